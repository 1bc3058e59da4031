"""Pretraining a network to recognise what was done to an ECG (Sarkar and Etemad 2020).

The sizes of the transformations are those of the authors' code. docs/models.md lists the rest.
"""

import numpy as np
import torch
from torch import nn

from stressbench.models.deep.batches import as_tensor
from stressbench.models.deep.networks import ResNet1d

_NOISE_DB, _GAIN, _SHUFFLED_PIECES, _WARPED_PIECES, _STRETCH = 15.0, 1.1, 20, 9, 1.05
_EPOCHS, _BATCH_SIZE, _LEARNING_RATE = 20, 64, 0.002
_WIDTH = 16  # of the features of `ResNet1d`


def _add_noise(crops: torch.Tensor) -> torch.Tensor:
    power = crops.square().mean(dim=-1, keepdim=True)
    return crops + (power / 10 ** (_NOISE_DB / 10)).sqrt() * torch.randn(crops.shape)


def _shuffle(crops: torch.Tensor) -> torch.Tensor:
    pieces = crops.tensor_split(_SHUFFLED_PIECES, dim=-1)
    return torch.cat([pieces[place] for place in torch.randperm(len(pieces))], dim=-1)


def _warp(crops: torch.Tensor) -> torch.Tensor:
    """Stretch half of some pieces and squeeze the others, keeping the whole length."""
    factors = torch.where(torch.randperm(_WARPED_PIECES) % 2 == 0, _STRETCH, 1 / _STRETCH)
    length = crops.shape[-1]
    edges = (factors.cumsum(0) / factors.sum() * length).round().long()
    sizes = edges.diff(prepend=torch.zeros(1, dtype=torch.long)).tolist()
    pieces = zip(crops.tensor_split(_WARPED_PIECES, dim=-1), sizes, strict=True)
    return torch.cat([nn.functional.interpolate(p, size, mode="linear") for p, size in pieces], -1)


TRANSFORMATIONS = (
    lambda crops: crops,
    _add_noise,
    lambda crops: _GAIN * crops,
    torch.neg,
    lambda crops: crops.flip(-1),
    _shuffle,
    _warp,
)


def _trunk(channels: int = 1) -> nn.Module:
    """Return ``ResNet1d`` without its dropout and its output layer."""
    return nn.Sequential(*list(ResNet1d(channels))[:-2])


def recognise_transformations(crops: np.ndarray, device: torch.device) -> nn.Module:
    """Train the trunk of ``ResNet1d`` to tell which transformation each crop has had."""
    trunk, kinds = _trunk(crops.shape[1]), len(TRANSFORMATIONS)
    network = nn.Sequential(trunk, nn.Linear(_WIDTH, kinds)).to(device)
    optimizer = torch.optim.AdamW(network.parameters(), _LEARNING_RATE)
    for _ in range(_EPOCHS):
        order = torch.randperm(len(crops)).numpy()
        for rows in np.array_split(order, max(1, len(order) // _BATCH_SIZE)):
            batch, kind = as_tensor(crops[rows]), torch.arange(len(rows)) % kinds
            for number, transform in enumerate(TRANSFORMATIONS[: len(rows)]):
                batch[kind == number] = transform(batch[kind == number])
            loss = nn.functional.cross_entropy(network(batch.to(device)), kind.to(device))
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    return trunk


def with_head(encoder: nn.Module | None = None) -> nn.Module:
    """Complete a trunk as ``ResNet1d``. Without one, make the layers that saved weights go into."""
    return nn.Sequential(encoder or _trunk(), nn.Dropout(0.2), nn.Linear(_WIDTH, 1))
