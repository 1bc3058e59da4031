"""The on-disk cache: arrays under content keys, written atomically and checked when read.

An entry is a CRC-32, a line of JSON with each array's type and shape, and then their bytes. A run
opens thousands, and this takes a tenth of the time of numpy's zip files. No entry is a pickle, and
a damaged one counts as absent, so runs can share the folder.
"""

import hashlib
import json
import math
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from filelock import FileLock

from stressbench.common.files import atomic_file

Arrays = dict[str, np.ndarray]
SUFFIX = ".arrays"
KINDS = (
    "digests",
    "summaries",
    "signals",
    "features",
    "tensors",
    "folds",
    "baselines",
    "scores",
    "checkpoints",
    "pretrained",
    "unfinished",
    "fold-files",
    "written",
)

_override: ContextVar[Path | None] = ContextVar("cache_root", default=None)
_since: ContextVar[float] = ContextVar("cache_since", default=0.0)


def lasting_root() -> Path:
    """Return ``$STRESSBENCH_CACHE``, else the user's cache folder."""
    chosen = os.environ.get("STRESSBENCH_CACHE") or platformdirs.user_cache_path("stressbench")
    return Path(chosen).expanduser().absolute()


def root() -> Path:
    """Return the cache folder that is in use."""
    return (_override.get() or lasting_root()).expanduser().absolute()


@contextmanager
def using(folder: Path, since: float = 0.0) -> Iterator[None]:
    """For the length of the block, use ``folder``, and only what was written after a Unix time."""
    tokens = _override.set(folder), _since.set(since)
    try:
        yield
    finally:
        _override.reset(tokens[0])
        _since.reset(tokens[1])


@contextmanager
def temporary() -> Iterator[None]:
    """For the length of the block, use an empty cache, in a place that all workers can see."""
    try:
        (parent := path_of("unfinished", "00", "").parent).mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True)
    except OSError:  # the cache is read-only
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    # Windows cannot delete a file that a worker still has mapped. Clearing the cache removes it.
    with folder, using(Path(folder.name)):
        yield


def in_force() -> tuple[Path, float]:
    """Return the arguments of ``using`` that give another process the same cache."""
    return root(), _since.get()


def now() -> float:
    """Return the time by the clock that stamps the cache's files, which may be a server's."""
    with atomic_file(path_of("unfinished", "00-clock", "")) as draft:
        draft.touch()
        return draft.stat().st_mtime


def is_current(path: Path) -> bool:
    """Tell whether a file is there, and new enough to be used."""
    with suppress(OSError):
        return path.stat().st_mtime > _since.get() or not _since.get()
    return False


def path_of(kind: str, key: str, suffix: str = SUFFIX) -> Path:
    """Return where an entry lives."""
    return root() / kind / key[:2] / f"{key}{suffix}"


def lock(*names: object) -> FileLock:
    """Return the lock that all processes with this cache get for the same ``names``."""
    key = hashlib.sha256(repr(names).encode()).hexdigest()[:16]
    file = lasting_root() / "locks" / f"{key}.lock"
    file.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(file)


def load(kind: str, key: str) -> Arrays | None:
    """Return an entry, or None if it is absent or fails its checksum."""
    path = path_of(kind, key)
    try:
        content = path.read_bytes() if is_current(path) else b""
    except OSError:
        return None
    if len(content) <= 4 or zlib.crc32(content[4:]).to_bytes(4) != content[:4]:
        return None
    arrays, offset = {}, content.index(b"\n", 4) + 1
    for name, (dtype, shape) in json.loads(content[4:offset]).items():
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    return arrays


def store(kind: str, key: str, arrays: Arrays) -> Arrays:
    """Write an entry and return it."""
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    content = b"".join(
        [json.dumps(layout).encode(), b"\n", *(a.tobytes() for a in arrays.values())]
    )
    with atomic_file(path_of(kind, key)) as draft:
        draft.write_bytes(zlib.crc32(content).to_bytes(4) + content)
    return arrays


def remember(kind: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
    """Return an entry, computing it first if need be."""
    return load(kind, key) or store(kind, key, compute())


def pack(value: Any) -> np.ndarray:
    """Encode JSON data as an array, to travel inside an entry."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def unpack(array: np.ndarray) -> Any:
    """Undo ``pack``."""
    return json.loads(array.tobytes())


def store_tensor(key: str, tensor: np.ndarray) -> int:
    """Write an array for memory-mapping and return its checksum."""
    with atomic_file(path_of("tensors", key, ".npy")) as draft:
        with draft.open("wb") as file:
            np.save(file, tensor)
        return _checksum(draft)


def tensor_is_whole(key: str, checksum: int) -> bool:
    """Tell whether a stored tensor is present and unchanged."""
    with suppress(OSError):
        return _checksum(path_of("tensors", key, ".npy")) == checksum
    return False


def _checksum(path: Path) -> int:
    value = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            value = zlib.crc32(block, value)
    return value


def usage() -> dict[str, tuple[int, int]]:
    """Return the number of files and of bytes for each kind of entry."""
    totals = {}
    for kind in KINDS:
        sizes = []
        for path in (root() / kind).glob("??/**/*"):
            with suppress(FileNotFoundError):
                sizes += [path.stat().st_size] if path.is_file() else []
        totals[kind] = (len(sizes), sum(sizes))
    return totals


def clear() -> None:
    """Delete our entries, and nothing else that the folder may hold."""
    for kind in KINDS:
        for shard in (root() / kind).glob("[0-9a-f][0-9a-f]"):
            shutil.rmtree(shard, ignore_errors=True)
        with suppress(OSError):
            (root() / kind).rmdir()
