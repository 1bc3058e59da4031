"""Hearing about each file that code uses.

Python reports the files that it opens. Compiled libraries open files unseen, but the Python code
around them nearly always tidies the path first, and that call is overheard.
"""

import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from typing import Any, Literal, Protocol

from stressbench.execution.isolation.places import KNOWN_LIBRARIES, is_users_call, library_frames

# "check" asks whether a file is there, and "name" only tidies its path. "pass" gives the path to a
# library, which may read it. "update" changes a file in place, as a database does.
Use = Literal["read", "overwrite", "append", "update", "check", "name", "pass"]
_SAVES = re.compile(r"save|dump|write|export|^to_")
_LOADS = re.compile(r"load|read|restore|^from_")
_PROGRAMS = {"subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.spawn"}
_EVENTS = {"open", "os.rename", "os.remove", "os.link", "sqlite3.connect", "os.listdir"}
_EVENTS |= {"os.scandir", "import", "ctypes.dlopen", *_PROGRAMS}


class Listener(Protocol):
    """What is told of files."""

    def used(self, path: str, use: Use) -> None:
        """A file is about to be used."""

    def listed_folder(self) -> None:
        """The code looks through a folder."""

    def ran_unseen(self, what: str) -> None:
        """Something runs that could open files without our hearing of it."""


listeners: list[Listener] = []
_thread = threading.local()


@contextmanager
def deaf() -> Iterator[None]:
    """Report nothing that this thread does inside the block."""
    before, _thread.deaf = getattr(_thread, "deaf", False), True
    try:
        yield
    finally:
        _thread.deaf = before


def _tell(report: Callable[..., None], *arguments: Any) -> None:
    if not getattr(_thread, "deaf", False):
        with deaf():  # the listener looks at files too
            report(listeners[-1], *arguments)


def _used(listener: Listener, path: Any, *uses: Use) -> None:
    if isinstance(path, str | bytes | os.PathLike):
        for use in uses:
            listener.used(os.fsdecode(path), use)


def _named(listener: Listener, path: Any, otherwise: Use) -> None:
    """Take a path that a library's ``save`` handles as written, and one in its ``load`` as read."""
    functions = [function for _, function in library_frames(sys._getframe())]
    if otherwise == "name" and any(map(_SAVES.search, functions)):
        _used(listener, path, "overwrite")
    elif functions:
        _used(listener, path, "read" if _LOADS.search(functions[-1]) else "pass")
    else:
        _used(listener, path, otherwise)


def _uses_of(flags: int) -> list[Use]:
    if flags & (os.O_TRUNC | os.O_EXCL):
        return ["overwrite"]
    if flags & os.O_RDWR:
        return ["read", "append" if flags & os.O_APPEND else "update"]
    return ["append" if flags & os.O_WRONLY else "read"]


def _event(listener: Listener, event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        _used(listener, arguments[0], *_uses_of(arguments[2]))
    elif event in ("os.rename", "os.link"):
        _used(listener, arguments[0], "read")
        _used(listener, arguments[1], "overwrite")
    elif event == "os.remove":
        _used(listener, arguments[0], "overwrite")
    elif event == "sqlite3.connect":
        _used(listener, arguments[0], "read", "update")
    else:
        packages = [package for package, _ in library_frames(sys._getframe())]
        if KNOWN_LIBRARIES.intersection(packages):
            return
        if event in ("os.listdir", "os.scandir"):
            if is_users_call(sys._getframe(3)):  # the frame that raised the event
                listener.listed_folder()
        elif event == "import":  # its second argument is set for a compiled module
            top = arguments[0].partition(".")[0]
            if arguments[1] and top not in KNOWN_LIBRARIES and top not in sys.stdlib_module_names:
                listener.ran_unseen(packages[-1] if packages else top)
        elif event in _PROGRAMS or arguments[0]:
            what = "another program" if event in _PROGRAMS else "compiled code"
            listener.ran_unseen(packages[-1] if packages else what)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if listeners and event in _EVENTS:
        _tell(_event, event, arguments)


def _overhear(
    undo: ExitStack, owner: Any, name: str, report: Callable, use: Use, place: int = 0
) -> None:
    """Wrap a function whose argument at ``place`` is a path."""
    original = getattr(owner, name)

    @wraps(original)
    def wrapper(*arguments: Any, **named: Any) -> Any:
        if listeners and named.get("dir_fd") is None:
            path = arguments[place] if len(arguments) > place else named.get("filename")
            _tell(report, path, use)
        return original(*arguments, **named)

    setattr(owner, name, wrapper)
    undo.callback(setattr, owner, name, original)
    for group in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
        if original in group:
            group.add(wrapper)


@cache
def _add_audit_hook() -> None:
    sys.addaudithook(_audit)  # for good: Python cannot take one away


def install() -> ExitStack:
    """Wrap the functions that handle paths, unless that is done. Closing the stack undoes it."""
    _add_audit_hook()
    undo = ExitStack()
    if hasattr(os.fspath, "__wrapped__"):
        return undo
    _overhear(undo, os, "fspath", _named, "name")
    _overhear(undo, os, "stat", _named, "check")
    if os.name == "nt":  # where these do not go through os.stat
        _overhear(undo, os.path, "exists", _named, "check")
        _overhear(undo, os.path, "isfile", _named, "check")
    with suppress(ImportError):
        import safetensors

        _overhear(undo, safetensors, "safe_open", _used, "read")
        _overhear(undo, safetensors, "serialize_file", _used, "overwrite", place=1)
    return undo
