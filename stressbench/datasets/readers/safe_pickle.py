"""Pickles of numeric arrays in plain containers, loaded without running anything they name.

Even numpy's own constructors are not called: arrays are rebuilt from their bytes, and only for
numeric types.
"""

import pickle
import re
from typing import IO, Any

import numpy as np

from stressbench.common.errors import StressbenchError, reported_as

MAX_PICKLE_BYTES = 2 * 2**30


def _text(value: Any) -> Any:
    return value.decode("latin-1") if isinstance(value, bytes) else value


class _DataType:
    def __init__(self, code: Any = None, *_: Any) -> None:
        if not re.fullmatch(r"[biuf][1248]", str(_text(code))):
            raise StressbenchError(
                f"Refused: it holds an array of type {_text(code)!r}, not numbers."
            )
        self.dtype = np.dtype(_text(code))

    def __setstate__(self, state: tuple) -> None:
        self.dtype = self.dtype.newbyteorder(_text(state[1]))


class _Array:
    def __init__(self, *_: Any) -> None:
        self.array: np.ndarray | None = None

    def __setstate__(self, state: tuple) -> None:
        shape, kind, fortran, data = state[-4:]
        self.array = _from_buffer(data, kind, shape, "F" if fortran else "C")


def _from_buffer(data: Any, kind: _DataType, shape: tuple, order: Any) -> np.ndarray:
    return np.frombuffer(data, kind.dtype).reshape(shape, order=_text(order))


_ALLOWED = {
    ("numpy", "ndarray"): _Array,
    ("numpy", "dtype"): _DataType,
    ("numpy.core.multiarray", "_reconstruct"): _Array,
    ("numpy.core.multiarray", "scalar"): lambda kind, data: np.frombuffer(data, kind.dtype)[0],
    ("numpy.core.numeric", "_frombuffer"): _from_buffer,
    ("_codecs", "encode"): lambda text, _: str.encode(text, "latin-1"),  # bytes, in protocol 2
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        target = _ALLOWED.get((module.replace("numpy._core", "numpy.core"), name))
        if target is None:
            raise StressbenchError(
                f"Refused: the pickle calls {module[:60]}.{name[:60]}, and only numpy arrays and "
                "plain containers are allowed. Nothing was run. Use the official download."
            )
        return lambda *arguments: target(*arguments)  # type: ignore[operator]


def load_pickle(file: IO[bytes]) -> Any:
    """Load a Python 2 or 3 pickle; read arrays out of it with ``array_at``."""
    with reported_as("The pickle is truncated or damaged ({}). Download it again."):
        return _Unpickler(file, encoding="bytes").load()


def array_at(tree: Any, *keys: str) -> np.ndarray:
    """Return the flattened array under a path of dict keys, matched in any letter case."""
    for key in keys:
        entries = tree.items() if isinstance(tree, dict) else ()
        tree = next((v for k, v in entries if str(_text(k)).lower() == key.lower()), None)
    array = tree.array if isinstance(tree, _Array) else tree
    if not isinstance(array, np.ndarray):
        raise StressbenchError(f"The pickle has no array at {'/'.join(keys)}.")
    return array.ravel()
