"""Content digests of files, values and our own code, for cache keys and fingerprints."""

import dataclasses
import functools
import hashlib
import time
import types
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common import cache

_SMALL_FILE = 1 << 20
_PACKAGE = Path(__file__).parents[1]


def file_digest(path: Path) -> str:
    """Return a file's SHA-256. That of a large file is remembered until the file changes."""

    def read() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    stat = path.stat()
    # A file this new could change again within the resolution of its time stamps.
    if stat.st_size < _SMALL_FILE or abs(time.time() - stat.st_ctime) < 2:
        return read()
    key = digest(str(path.resolve()), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino)
    return str(cache.remember("digests", key, lambda: {"sha256": np.array(read())})["sha256"])


@functools.cache
def code_version(part: str, *libraries: str) -> str:
    """Digest the source of one of our files or folders, with the versions of some libraries."""
    path = _PACKAGE / part
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    sources = [file.read_bytes() for file in files]
    return digest(sources, library_versions(*libraries))


@functools.cache
def library_versions(*libraries: str) -> dict[str, str]:
    """Return the versions of those libraries that are installed."""
    versions = {}
    for name in libraries:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def digest(*values: Any) -> str:
    """Digest values by content. A ``Path`` stands for its file."""
    state = hashlib.sha256()
    _feed(state, values)
    return state.hexdigest()[:32]


def stable_digest(values: np.ndarray) -> str:
    """Digest measurements to a millionth of their unit, alike on every machine.

    The last bit of a parsed or summed number can differ between libraries. Rounding at an odd
    fraction keeps decimal data away from the edges where that would show.
    """
    state = hashlib.sha256()
    for start in range(0, len(values), _SMALL_FILE):
        part = np.asarray(values[start : start + _SMALL_FILE], float)
        steps = np.floor(np.clip(part, -1e12, 1e12) * 1e6 + 1 / np.pi)
        state.update(np.nan_to_num(steps, nan=-2e18).astype("<i8"))
    return state.hexdigest()[:16]


def _feed(state: Any, value: Any) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        state.update(f"{value!r};".encode(errors="backslashreplace"))
    elif isinstance(value, bytes):
        state.update(b"b%d:" % len(value) + value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        state.update(f"{value.dtype.str}{value.shape}".encode())
        state.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, list | tuple):
        state.update(b"[%d:" % len(value))
        for item in value:
            _feed(state, item)
    elif isinstance(value, dict):
        _feed(state, sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, Path):
        _feed(state, (value.suffix, file_digest(value)) if value.is_file() else str(value))
    elif isinstance(value, functools.partial):
        _feed(state, (value.func, value.args, value.keywords))
    elif hasattr(value, "cache_identity") and not isinstance(value, type):
        _feed(state, value.cache_identity())
    elif is_ours(value) and "<" not in value.__qualname__:
        _feed(state, (value.__module__, value.__qualname__))  # code_version covers the body
    elif dataclasses.is_dataclass(value) and is_ours(type(value)):
        _feed(state, {f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    else:
        raise TypeError(
            f"No digest of {type(value).__name__}; execution.code has one for any object."
        )


def is_ours(value: Any) -> bool:
    """Tell whether a function or a class belongs to this package."""
    named = isinstance(value, type | types.FunctionType)
    return named and value.__module__.startswith("stressbench.")
