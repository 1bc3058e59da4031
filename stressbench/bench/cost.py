"""What a method costs: its size, and its time for a window."""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import cloudpickle
import numpy as np


class Size(NamedTuple):
    """``parameters`` are counted for a network alone."""

    megabytes: float | None = None
    parameters: int | None = None


class _ByteCounter:
    def __init__(self) -> None:
        self.count = 0

    def write(self, data: Any) -> None:
        self.count += memoryview(data).nbytes


def size_of(model: Any) -> Size:
    """Measure a network by its weights, and anything else by its pickle, if it has one."""
    torch = sys.modules.get("torch")
    if torch and isinstance(model, torch.nn.Module):
        weights = [w for w in model.state_dict().values() if isinstance(w, torch.Tensor)]
        parameters = sum(weight.numel() for weight in model.parameters())
        return Size(sum({w.data_ptr(): w.nbytes for w in weights}.values()) / 1e6, parameters)
    counter = _ByteCounter()
    try:
        cloudpickle.dump(model, counter)
    except Exception:
        return Size()
    return Size(counter.count / 1e6)


def typical(values: Iterable[float | None]) -> float | None:
    """Return the median of what was measured, to three digits. It passes over a slow first call."""
    known = [value for value in values if value is not None]
    return float(f"{np.median(known):.3g}") if known else None
