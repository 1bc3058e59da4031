"""The built-in networks. Each returns logits; the trainer applies the softmax or sigmoid."""

import torch
from torch import nn


class Mlp(nn.Sequential):
    """Prajod and André 2022: input dropout, hidden layers of 12 and 6, one sigmoid output."""

    def __init__(self, length: int) -> None:
        super().__init__(
            nn.Dropout(0.2),
            nn.Linear(length, 12),
            nn.ReLU(),
            nn.Linear(12, 6),
            nn.ReLU(),
            nn.Linear(6, 1),
        )


class DeepEcgNet(nn.Module):
    """Deep ECGNet (Hwang et al.) as Prajod and André 2022 set it for 256 Hz."""

    def __init__(self) -> None:
        super().__init__()
        self.convolution = nn.Sequential(
            nn.Conv1d(1, 50, 154),
            nn.ReLU(inplace=True),
            nn.MaxPool1d(205),
        )
        self.pooled = nn.Sequential(nn.Dropout(0.2), nn.BatchNorm1d(50))
        self.first = nn.LSTM(50, 32, batch_first=True)
        self.between = nn.Sequential(nn.Dropout(0.2), nn.BatchNorm1d(32))
        self.second = nn.LSTM(32, 16, batch_first=True)
        self.output = nn.Linear(16, 2)

    def forward(self, ecg: torch.Tensor) -> torch.Tensor:
        """Map (batch, 1, time) to (batch, 2)."""
        # Before pooling a row takes 0.5 MB; a few at a time stay in a CPU's cache.
        parts = ecg.split(8) if ecg.is_cpu else [ecg]
        steps = self.pooled(torch.cat([self.convolution(part) for part in parts]))
        steps = self.first(steps.transpose(1, 2))[0]
        steps = self.between(steps.transpose(1, 2)).transpose(1, 2)
        return self.output(self.second(steps)[0][:, -1])


class EcgEmotionCnn(nn.Sequential):
    """Sarkar and Etemad's network as Prajod and André 2022 use it; convolutions are unpadded."""

    def __init__(self) -> None:
        layers: list[nn.Module] = []
        for before, filters, kernel in ((1, 32, 32), (32, 64, 16), (64, 128, 8)):
            for channels in (before, filters):
                layers += [nn.Conv1d(channels, filters, kernel), nn.ReLU(inplace=True)]
            layers.append(nn.MaxPool1d(8, 2) if filters < 128 else nn.AdaptiveMaxPool1d(1))
        layers.append(nn.Flatten())
        for _ in range(2):
            layers += [nn.Linear(128, 128), nn.ReLU(), nn.Dropout(0.6)]
        super().__init__(*layers, nn.Linear(128, 2))
        for layer in self:  # as Keras starts them; torch's default fades through nine layers
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)


class _Residual(nn.Module):
    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.Conv1d(before, after, 7, stride=2, padding=3, bias=False),
            nn.BatchNorm1d(after),
            nn.ReLU(inplace=True),
            nn.Conv1d(after, after, 5, padding=2, bias=False),
            nn.BatchNorm1d(after),
        )
        self.shortcut = nn.Conv1d(before, after, 1, stride=2, bias=False)

    def forward(self, steps: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.body(steps) + self.shortcut(steps))


class ResNet1d(nn.Sequential):
    """A strided stem and four residual blocks. At 128 Hz each output sees about 3 s."""

    def __init__(self, channels: int = 1, width: int = 8) -> None:
        super().__init__(
            nn.Conv1d(channels, width, 15, stride=2, padding=7, bias=False),
            nn.BatchNorm1d(width),
            nn.ReLU(inplace=True),
            nn.MaxPool1d(2),
            _Residual(width, width),
            _Residual(width, 2 * width),
            _Residual(2 * width, 2 * width),
            _Residual(2 * width, 2 * width),
            nn.AdaptiveAvgPool1d(1),
            nn.Flatten(),
            nn.Dropout(0.2),
            nn.Linear(2 * width, 1),
        )


class RrLstm(nn.Module):
    """An LSTM over the interval series, averaged over time."""

    def __init__(self, channels: int, hidden: int = 24) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, hidden, batch_first=True)
        self.output = nn.Sequential(nn.Dropout(0.2), nn.Linear(hidden, 1))

    def forward(self, series: torch.Tensor) -> torch.Tensor:
        """Map (batch, channels, time) to (batch, 1)."""
        return self.output(self.lstm(series.transpose(1, 2))[0].mean(dim=1))
