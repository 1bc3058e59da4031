"""The files that a task uses: which belong to its method, and which came from another task."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from stressbench.common import cache
from stressbench.common.errors import CodeFailed
from stressbench.common.hashing import digest, file_digest
from stressbench.execution.isolation import hooks, places
from stressbench.execution.isolation.workspace import Workspace

Files = dict[str, str | None]  # the SHA-256 at each path; None where the file is absent or empty
Stamp = tuple[int, int]  # a file's size, and when it last changed in ns
UNSEEN = "<unseen>"  # a key in ``Files`` that says what may have read others
_TELLING_BYTES = 256  # two files this large are not alike by chance
_WHY = "What one fold learnt must not reach another, whose test subjects it has seen."


class MustRunAlone(CodeFailed):
    """A task read back a file which one that runs at the same time may also have written."""


@dataclass(frozen=True)
class Rules:
    """``since`` is when the run began, in ns. ``alone`` says that no other task runs meanwhile.

    What a task that ``trains`` writes is noted in the cache at ``memory``, for later runs.
    """

    since: int
    memory: Path
    alone: bool = True
    trains: bool = True


def _stamp(path: str) -> Stamp | None:
    with suppress(OSError, ValueError):
        found = Path(path).stat()
        if stat.S_ISREG(found.st_mode):
            return found.st_size, found.st_mtime_ns if os.name == "nt" else found.st_ctime_ns
    return None


def _content(path: str) -> str | None:
    with suppress(OSError):
        if (found := _stamp(path)) and found[0]:
            return file_digest(Path(path))
    return None


@dataclass
class _File:
    """How one task has used one file."""

    first: Stamp | None
    left_by_fold: bool | None = None  # in an earlier run; None until it matters
    replaced: bool = False
    appended: bool = False
    checked: bool = False
    passed: bool = False
    read_as_found: bool = False
    read_back: bool = False


class Watch:
    """Listens to one task. Files that are new in its ``workspace`` are its own affair."""

    def __init__(self, rules: Rules, workspace: Workspace | None = None) -> None:
        self.rules, self.workspace = rules, workspace
        self.files: dict[str, _File] = {}
        self.declared: set[str] | None = None
        self.mentioned: dict[str, Stamp | None] = {}
        self.unseen: list[str] = []
        self.listed = False
        self._modules = set(sys.modules)
        self._cache = tuple(f"{cache.root() / kind}{os.sep}" for kind in cache.KINDS)

    def _locate(self, path: str, appending: bool = False) -> str | None:
        """Return where a file really is, or None if it is of no interest."""
        if not path or "\0" in path or len(path) > 4096 or places.is_ignored(path):
            return None
        real: str | None = os.path.realpath(path)
        if real and self.workspace:
            real = self.workspace.outside(real, appending)
        return None if not real or real.startswith(self._cache) or places.is_ignored(real) else real

    def _memory(self, path: str) -> Path:
        """Return the note that training wrote a file. Unless it is tiny, copies share the note."""
        found = _stamp(path)
        place = None if found and found[0] >= _TELLING_BYTES else path
        with cache.using(self.rules.memory):
            return cache.path_of("written", digest(place, _content(path)), "")

    def used(self, path: str, use: hooks.Use) -> None:
        """Note that a file is about to be used."""
        real = self._locate(path, appending=use == "append")
        if real is None:
            return
        now = _stamp(real)
        file = self.files.setdefault(real, _File(now))
        if file.left_by_fold is None and use != "overwrite" and now and now == file.first:
            file.left_by_fold = self._memory(real).exists()
        file.replaced |= use == "overwrite"
        file.appended |= use in ("append", "update")
        file.checked |= use in ("check", "read")
        file.passed |= use == "pass"
        if use == "read" and now:
            kept = bool(file.first) and (now == file.first or (file.appended and not file.replaced))
            file.read_as_found |= kept
            file.read_back |= now != file.first

    def listed_folder(self) -> None:
        """Note that the answers may depend on which files a folder has."""
        self.listed = True

    def ran_unseen(self, what: str) -> None:
        """Note code that opens files without our hearing of it."""
        self.unseen.append(what)

    def expect(self, declared: Iterable[str] | None, mentioned: Iterable[str]) -> None:
        """Take the files that the user declared, and any text in the code that could be a path."""
        with hooks.deaf():
            for path in declared or ():
                self.used(path, "read")
            if declared is not None:
                self.declared = {*(self.declared or ()), *map(os.path.realpath, declared)}
            for real in filter(None, map(self._locate, mentioned)):
                self.mentioned.setdefault(real, _stamp(real))

    def _inputs(self) -> dict[str, _File]:
        """Return the files whose earlier content may have been read, or whose absence was seen."""
        for path, first in self.mentioned.items() if self.unseen and self.declared is None else ():
            if path not in self.files:
                self.files[path] = _File(first, bool(first) and self._memory(path).exists())
        found = {}
        for path, file in self.files.items():
            maybe = (file.passed or self.unseen) if file.first else file.checked
            if file.read_as_found or (maybe and not (file.replaced or file.appended)):
                found[path] = file
        return found

    def check(self) -> None:
        """Raise if the task read what another task wrote."""
        with hooks.deaf():
            for path, file in self._inputs().items():
                if places.is_download(path) or not (file.first and file.first[0]):
                    continue
                reads, advice = f"It reads {path}", "Remove the file"
                if not file.read_as_found and self.unseen:
                    reads = f"It names {path}, and {self.unseen[0]} may read that file unseen"
                    advice = "Take that name out of your code, or remove the file"
                if file.first[1] > self.rules.since:
                    self._remember(path)
                    how = ", in mode 'w' and not 'a'," if file.appended else ""
                    raise CodeFailed(
                        f"{reads}. It was written during this run. {_WHY} {advice}. Write such "
                        f"files{how} under a new relative name or with tempfile."
                    )
                if file.left_by_fold and path not in (self.declared or ()):
                    raise CodeFailed(
                        f"{reads}. A model wrote it, or a file just like it, while training in an "
                        f"earlier run. {_WHY} {advice}. If it holds nothing of these people, list "
                        "it in the model's 'files'."
                    )
        for path, file in self.files.items():
            if file.read_back and not (self.rules.alone or places.is_download(path)):
                raise MustRunAlone(
                    f"It writes {path} and reads it back, which is safe only with `jobs=1`. "
                    "A new relative name, or tempfile, is safe with any number."
                )

    def _remember(self, path: str) -> None:
        with suppress(OSError):
            (note := self._memory(path)).parent.mkdir(parents=True, exist_ok=True)
            note.touch()

    def remember_writes(self) -> None:
        """Note what training has written, so that no later run takes it for pretrained weights."""
        with hooks.deaf():
            self._inputs()
            if not self.rules.trains:
                return
            written = [p for p, file in self.files.items() if _stamp(p) not in (None, file.first)]
            written += map(str, self.workspace.kept_files() if self.workspace else ())
            # A fold may save pretrained weights unchanged, and that does not spoil the original.
            given = {_content(p) for p in self.files if p not in written} if written else set()
            for path in written:
                if not places.is_download(path) and _content(path) not in given:
                    self._remember(path)

    def files_read(self) -> Files:
        """Return all that the task has read so far, with modules that it imported on the way."""
        with hooks.deaf():
            paths = [*self._inputs(), *filter(places.is_download, self.files)]
            paths = [p for p in paths if places.is_part_of_method(p) and not Path(p).is_dir()]
            for name in sys.modules.keys() - self._modules:
                about = getattr(sys.modules[name], "__dict__", {})
                file = about.get("__file__")
                from_disk = about.get("__spec__") and not hasattr(about["__loader__"], "frozen")
                if from_disk and isinstance(file, str) and places.package_of(file) is None:
                    paths += [file] if Path(file).is_absolute() else []
            found: Files = {path: _content(path) for path in paths}
        if self.declared is None and (self.unseen or self.listed):
            found[UNSEEN] = self.unseen[0] if self.unseen else ""
        return found


@contextmanager
def watching(rules: Rules, workspace: Workspace | None = None) -> Iterator[Watch]:
    """Listen to the files that are used inside the block."""
    watch = Watch(rules, workspace)
    with hooks.install():
        hooks.listeners.append(watch)
        try:
            yield watch
        finally:
            hooks.listeners.pop()
            watch.remember_writes()


def current() -> Watch | None:
    """Return the watch on this process, if it runs a user's code."""
    return cast(Watch, hooks.listeners[-1]) if hooks.listeners else None


def files_read() -> Files:
    """Return what the watched code has read so far. Raise if any of it came from another task."""
    if not (watch := current()):
        return {}
    watch.check()
    return watch.files_read()


def unchanged(files: Files) -> bool:
    """Tell whether the same code would certainly read the same again."""
    if watch := current():  # work that is resumed has read these too
        for path in files.keys() - {UNSEEN}:
            with hooks.deaf():
                watch.used(path, "read")
    with hooks.deaf():
        return UNSEEN not in files and all(_content(p) == then for p, then in files.items())
