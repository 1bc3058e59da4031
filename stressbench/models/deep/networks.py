"""The built-in networks. Each returns logits; the trainer applies the softmax or sigmoid."""

import torch
from torch import nn

from stressbench.models.deep import fast

_PART = 16  # rows at a time, whose activations then stay in the cache


def _on_plain_cpu(batch: torch.Tensor) -> bool:
    """A GPU, and a CPU in bfloat16, are quicker with the plain layers."""
    return batch.is_cpu and not torch.is_autocast_enabled("cpu")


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
        if _on_plain_cpu(ecg):
            layer, _, pool = self.convolution
            steps = torch.relu(fast.pooled_convolution(ecg, layer, pool.kernel_size))
        else:
            steps = self.convolution(ecg)
        steps = self.pooled(steps)
        steps = self.first(steps.transpose(1, 2))[0]
        steps = self.between(steps.transpose(1, 2)).transpose(1, 2)
        return self.output(self.second(steps)[0][:, -1])


class EcgEmotionCnn(nn.Sequential):
    """Sarkar and Etemad's network as Prajod and André 2022 use it; convolutions are unpadded.

    Its pooled maxima share an offset six times their variation, which holds training at chance
    for many epochs. ``centred`` standardises them; once trained, that is part of the next layer.
    """

    def __init__(self, centred: bool = False) -> None:
        layers: list[nn.Module] = []
        for before, filters, kernel in ((1, 32, 32), (32, 64, 16), (64, 128, 8)):
            for channels in (before, filters):
                layers += [nn.Conv1d(channels, filters, kernel), nn.ReLU(inplace=True)]
            layers.append(nn.MaxPool1d(8, 2) if filters < 128 else nn.AdaptiveMaxPool1d(1))
        centring = [nn.BatchNorm1d(128, affine=False)] if centred else []
        layers.append(nn.Sequential(nn.Flatten(), *centring))
        for _ in range(2):
            layers += [nn.Linear(128, 128), nn.ReLU(), nn.Dropout(0.6)]
        super().__init__(*layers, nn.Linear(128, 2))
        for layer in self:  # as Keras starts them; torch's default fades through nine layers
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)

    def forward(self, ecg: torch.Tensor) -> torch.Tensor:
        """Map (batch, 1, time) to (batch, 2)."""
        if not _on_plain_cpu(ecg):
            return super().forward(ecg)
        layers = list(self)
        last = next(i for i, layer in enumerate(layers) if isinstance(layer, nn.AdaptiveMaxPool1d))
        found = torch.cat([self._convolve(part, layers[:last]) for part in ecg.split(_PART)])
        for layer in layers[last + 1 :]:
            found = layer(found)
        return found

    @staticmethod
    def _convolve(ecg: torch.Tensor, layers: list[nn.Module]) -> torch.Tensor:
        steps = ecg.permute(2, 1, 0).contiguous()
        for layer in layers:
            if isinstance(layer, nn.Conv1d):
                steps = fast.convolution(steps, layer)
            else:
                steps = (
                    fast.max_pool(steps, layer) if isinstance(layer, nn.MaxPool1d) else layer(steps)
                )
        return steps.max(dim=0)[0].T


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


class _Inception(nn.Module):
    """Three lengths of convolution behind a bottleneck, beside a max-pooled path."""

    def __init__(self, before: int, filters: int) -> None:
        super().__init__()
        self.bottleneck = nn.Conv1d(before, filters, 1, bias=False)
        self.branches = nn.ModuleList(
            nn.Conv1d(filters, filters, size, padding="same", bias=False) for size in (39, 19, 9)
        )
        self.pooled = nn.Sequential(
            nn.MaxPool1d(3, 1, 1), nn.Conv1d(before, filters, 1, bias=False)
        )
        self.scale = nn.BatchNorm1d(4 * filters)

    def forward(self, steps: torch.Tensor) -> torch.Tensor:
        narrow = self.bottleneck(steps)
        parts = [*(branch(narrow) for branch in self.branches), self.pooled(steps)]
        return torch.relu(self.scale(torch.cat(parts, dim=1)))


class _InceptionBlock(nn.Module):
    def __init__(self, before: int, filters: int) -> None:
        super().__init__()
        after = 4 * filters
        self.body = nn.Sequential(*(_Inception(size, filters) for size in (before, after, after)))
        self.shortcut = nn.Sequential(
            nn.Conv1d(before, after, 1, bias=False), nn.BatchNorm1d(after)
        )

    def forward(self, steps: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.body(steps) + self.shortcut(steps))


class InceptionTime(nn.Sequential):
    """One network of Ismail Fawaz et al. 2020: six inception modules in two residual blocks.

    The paper has no stem. Ours shortens the signal four times, which a CPU needs.
    """

    def __init__(self, channels: int = 1, filters: int = 4) -> None:
        super().__init__(
            nn.Conv1d(channels, 2 * filters, 9, stride=4, padding=4, bias=False),
            nn.BatchNorm1d(2 * filters),
            nn.ReLU(inplace=True),
            _InceptionBlock(2 * filters, filters),
            _InceptionBlock(4 * filters, filters),
            nn.AdaptiveAvgPool1d(1),
            nn.Flatten(),
            nn.Linear(4 * filters, 1),
        )


class EcgFusion(nn.Module):
    """Adds the log odds of three views of a window: its waveform, its rhythm and its rate.

    The waveform could tell a few dozen people apart and learn them by heart, so its branch is
    narrow, starts at zero and is left out of half the training rows. ``rate`` is the ECG's, in Hz.
    """

    ecg_channels = 1  # only these are augmented

    def __init__(self, rate: int = 128, width: int = 8) -> None:
        super().__init__()
        self.stride = rate // 2  # at which the interval series was stretched
        self.waveform = ResNet1d(width=width)
        self.rhythm = nn.Sequential(
            nn.Conv1d(1, width, 9), nn.ReLU(), nn.Conv1d(width, width, 5, dilation=2), nn.ReLU()
        )
        self.scale = nn.BatchNorm1d(3 + width, affine=False, momentum=0.2)
        self.output = nn.Linear(3 + width, 1)
        for layer in (self.waveform[-1], self.output):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, window: torch.Tensor) -> torch.Tensor:
        """Map (batch, 4, time), the ECG and then the interval series, to (batch, 1)."""
        seconds = (0.8 + 0.15 * window[:, 1:2, :: self.stride]).clamp(min=0.2)
        level = seconds.mean(dim=-1, keepdim=True)
        swing = seconds / level - 1
        spread, step = (
            (part.square().mean(dim=-1) + 1e-5).sqrt() for part in (swing, swing.diff())
        )
        pattern = self.rhythm(swing / spread[:, :, None]).mean(dim=-1)
        summary = torch.cat([level[:, 0].log(), spread.log(), step.log(), pattern], dim=1)
        shape = self.waveform(window[:, :1])
        kept = (torch.rand_like(shape) < 0.5) if self.training else 0.5
        return self.output(self.scale(summary)) + kept * shape


class RrLstm(nn.Module):
    """An LSTM over the interval series, averaged over time."""

    def __init__(self, channels: int, hidden: int = 24) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, hidden, batch_first=True)
        self.output = nn.Sequential(nn.Dropout(0.2), nn.Linear(hidden, 1))

    def forward(self, series: torch.Tensor) -> torch.Tensor:
        """Map (batch, channels, time) to (batch, 1)."""
        return self.output(self.lstm(series.transpose(1, 2))[0].mean(dim=1))
