"""Noting which files a user's code reads, so that resumed work can be checked against them.

Python reports each file that it opens. One that a compiled library opens by itself goes unseen.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from stressbench.common import cache as store
from stressbench.common.code import installed_folders

Stamps = dict[str, list[int] | None]
_WRITES = os.O_WRONLY | os.O_RDWR


class _Watch:
    def __init__(self) -> None:
        self.read: Stamps = {}
        self.written: set[str] = set()
        self.ignored: tuple[str, ...] = ()


# By owner, for as long as the process lives: code may read a file once and remember it.
_watches: dict[str, _Watch] = {}
_active: list[_Watch] = []


def stamp(path: str) -> list[int] | None:
    """Return what any edit of a file changes; None if it is absent."""
    try:
        found = Path(path).stat()
    except (OSError, ValueError):
        return None
    return [found.st_size, found.st_mtime_ns, found.st_ctime_ns]


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _active or isinstance(arguments[0], int):
        return
    watch, path = _active[-1], str(Path(os.fsdecode(arguments[0])).absolute())
    if path.startswith(watch.ignored):
        return
    if arguments[2] & _WRITES:
        watch.written.add(path)
    else:
        watch.read[path] = stamp(path)


@cache
def _install() -> None:
    sys.addaudithook(_note)


@contextmanager
def watching(owner: str) -> Iterator[None]:
    """Note the files that are opened inside the block."""
    _install()
    watch = _watches.setdefault(owner, _Watch())
    ours = (f"{folder}{os.sep}" for folder in (store.root(), Path(__file__).parents[1]))
    watch.ignored = (*installed_folders(), *ours, "/proc/", "/sys/", "/dev/")
    _active.append(watch)
    try:
        yield
    finally:
        _active.pop()


def files_read() -> Stamps:
    """Return what the code being watched has read, apart from files that it writes itself."""
    if not _active:
        return {}
    return {
        path: found for path, found in _active[-1].read.items() if path not in _active[-1].written
    }


def unchanged(stamps: Stamps) -> bool:
    """Tell whether those files are as they were."""
    return all(stamp(path) == found for path, found in stamps.items())
