"""What goes into a network, and what comes out."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from stressbench.common.errors import StressbenchError, unknown
from stressbench.models.calling import forbidden
from stressbench.models.rows import Rows, Unlabelled, offered


def stress_logit(output: Any, rows: int) -> torch.Tensor:
    """Reduce a network's output to one logit a row; of two, softmax uses their difference."""
    shape = tuple(output.shape) if isinstance(output, torch.Tensor) else type(output).__name__
    if shape not in ((rows,), (rows, 1), (rows, 2)):
        raise StressbenchError(
            f"Wrong output shape: the network returned {shape} for a batch of {rows}. It must "
            "return logits of shape (batch,), (batch, 1) or (batch, 2)."
        )
    return output[:, 1] - output[:, 0] if shape == (rows, 2) else output.reshape(rows)


def as_tensor(values: Any) -> torch.Tensor:
    """Read rows, lazy or not, as float32."""
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


def _augment(batch: torch.Tensor) -> torch.Tensor:
    """Vary the waveform, gain and noise, as another person or lead would.

    Time is never stretched: heart rate is the signal.
    """
    size = (len(batch), 1, 1)
    mean, spread = batch.mean(dim=-1, keepdim=True), batch.std(dim=-1, keepdim=True)
    shaped = batch - mean
    for lag in (-4, -2, -1, 1, 2, 4):  # a random short filter
        shaped = shaped + 0.5 * torch.randn(size) * (batch - mean).roll(lag, dims=-1)
    shaped = shaped / shaped.std(dim=-1, keepdim=True).clamp(min=1e-9)
    shaped += 0.25 * torch.rand(size) * torch.randn(batch.shape)
    return mean + spread * torch.exp(0.25 * torch.randn(size)) * shaped


def balanced_loss(output: Any, labels: torch.Tensor, share: float) -> torch.Tensor:
    """Return the cross-entropy in which both classes weigh alike; ``share`` of rows are stress."""
    labels = labels.float()
    weight = 0.5 * (labels / share + (1 - labels) / (1 - share))
    logit = stress_logit(output, len(labels)).float()
    return torch.nn.functional.binary_cross_entropy_with_logits(logit, labels, weight)


class Batches:
    """Nearly equal batches, so that none has a single row: ``(x, y)``, then any ``extras``.

    The first ``augmented`` channels are varied at random.
    """

    def __init__(
        self,
        rows: Rows,
        size: int,
        augmented: int = 0,
        label_type: torch.dtype = torch.float32,
        extras: Sequence[str] = (),
        test: Unlabelled | None = None,
    ) -> None:
        self.rows, self.size, self.augmented, self.extras = rows, size, augmented, extras
        self.labels = torch.from_numpy(rows.labels).to(label_type)
        self.share = float(rows.labels.mean())
        self.order = np.arange(len(rows.labels))
        self.available = offered(rows, test)
        for name in extras:
            if name not in self.available:
                raise unknown("name in batch_extras", name, self.available)
            if self.available[name] is None:
                raise forbidden(name)

    def begin_epoch(self, seed: int, epoch: int) -> None:
        """Shuffle and seed by the epoch, so that a resumed run repeats an unbroken one exactly."""
        seed = (seed * 100_003 + epoch + 1) % 2**32
        self.order = np.random.RandomState(seed).permutation(len(self.order))
        torch.manual_seed(seed)

    def __len__(self) -> int:
        return max(1, min(math.ceil(len(self.order) / self.size), len(self.order) // 2))

    def __iter__(self) -> Iterator[tuple[torch.Tensor, ...]]:
        for index in range(len(self)):
            rows = self.order[index :: len(self)]
            batch = as_tensor(self.rows.values[rows])
            if self.augmented:
                batch[:, : self.augmented] = _augment(batch[:, : self.augmented])
            yield batch, self.labels[rows], *self._extras(rows)

    def _extras(self, rows: np.ndarray) -> Iterator[torch.Tensor]:
        drawn = rows
        if {"X_test", "test_groups"} & set(self.extras):
            drawn = torch.randint(len(self.available["X_test"]), rows.shape).numpy()
        for name in self.extras:
            part = self.available[name][drawn if "test" in name else rows]
            yield as_tensor(part) if name == "X_test" else torch.from_numpy(part)
