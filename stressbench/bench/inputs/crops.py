"""Crops of ECG that stay on disk until a batch is read, so a cohort need not fit in memory."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common import cache
from stressbench.common.errors import StressbenchError


@lru_cache(maxsize=128)
def _mapped(path: Path, _inode: int) -> np.ndarray:
    return np.load(path, mmap_mode="r", allow_pickle=False)


@dataclass(frozen=True, eq=False)
class Crops:
    """Acts as an array of shape (crops, channels, length): indexing is lazy, ``np.asarray`` reads.

    ``table`` gives each crop's source and first sample. A source is a tensor's cache key with
    the offset and divisor for its subject. With ``standardise``, each crop becomes z-scores of
    itself, which needs nothing else of its subject. With ``series``, a third column of ``table``
    picks a row of it, whose channels are stretched to the crop's length and follow the ECG.
    """

    root: Path
    sources: tuple[tuple[Any, ...], ...]
    table: np.ndarray
    length: int
    rate: float
    standardise: bool
    series: np.ndarray | None = None

    @staticmethod
    def trace(path: Path) -> np.ndarray:
        """Memory-map one recording's prepared ECG."""
        try:
            return _mapped(path, path.stat().st_ino)
        except FileNotFoundError:
            raise StressbenchError(
                f"{path} is gone from the cache. If this is a cluster, the workers must share that "
                "folder; otherwise run the command again."
            ) from None

    @staticmethod
    def release() -> None:
        """Close every map of this process, since Windows cannot delete a file that is mapped."""
        _mapped.cache_clear()

    @property
    def shape(self) -> tuple[int, int, int]:
        """Crops, channels and samples."""
        return len(self.table), 1 if self.series is None else 1 + self.series.shape[1], self.length

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: np.ndarray) -> "Crops":
        return replace(self, table=self.table[rows])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        out = np.zeros(self.shape, np.float32)
        for source in np.unique(self.table[:, 0]):
            key, offset, divisor = self.sources[source]
            with cache.using(self.root):
                trace = self.trace(cache.path_of("tensors", key, ".npy")).view(np.ndarray)
            for row in np.flatnonzero(self.table[:, 0] == source):
                piece = trace[self.table[row, 1] : self.table[row, 1] + self.length]
                out[row, 0, : len(piece)] = (piece - offset) / divisor
        if self.standardise:
            out[:, 0] -= out[:, 0].mean(axis=-1, keepdims=True)
            out[:, 0] /= np.maximum(out[:, 0].std(axis=-1, keepdims=True), 1e-12)
        if self.series is not None:
            held = np.bincount(np.arange(self.length) * self.series.shape[2] // self.length)
            out[:, 1:] = np.repeat(self.series[self.table[:, 2], :, : len(held)], held, axis=2)
        return out if dtype is None else out.astype(dtype, copy=False)
