"""A working folder for one task. It has a link to each file of the real one, and keeps new ones.

The folders above it are imitated too, so that ``../weights.pt`` is found.
"""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

_MOST_LINKS = 20_000


class Workspace:
    """Where no links can be made, ``cwd`` is the real folder and only ``temporary`` is private."""

    def __init__(self, real: Path, scratch: Path) -> None:
        self.real, self.cwd = real, real
        self.root = Path(tempfile.mkdtemp(dir=scratch)).resolve()
        self.temporary, self._mirror = self.root / "tmp", self.root / "cwd"
        self.temporary.mkdir()
        self._folders = [self.temporary]
        with suppress(OSError):
            self._folders += self._link()
            self.cwd = self._folders[-1]
        for folder in self._folders:
            os.utime(folder, (0, 0))  # so that any new file shows

    def _link(self) -> list[Path]:
        chain, names = [*reversed(self.real.parents), self.real], []
        for folder in chain:
            names.append(os.listdir(folder) if os.access(folder, os.R_OK) else [])  # noqa: PTH208
        if sum(map(len, names)) > _MOST_LINKS:
            raise OSError("too many files to link")
        copies = [self._mirror.joinpath(*folder.parts[1:]) for folder in chain]
        copies[-1].mkdir(parents=True)
        for folder, copy, inside in zip(chain, copies, names, strict=True):
            for name in inside:
                with suppress(FileExistsError):  # the next folder of the chain
                    (copy / name).symlink_to(folder / name)
        return copies

    def is_used(self) -> bool:
        """Tell whether a task has added or removed anything."""
        try:
            return any(folder.stat().st_mtime for folder in self._folders)
        except OSError:
            return True

    def discard(self, keep_in: Path | None = None) -> None:
        """Delete it, after moving what was written in the working folder to ``keep_in``."""
        if keep_in and self.cwd != self.real:
            found = (Path(top, name) for top, _, names in os.walk(self.cwd) for name in names)
            for file in [file for file in found if not file.is_symlink()]:
                with suppress(OSError):
                    target = keep_in / file.relative_to(self.cwd)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.move(file, target)
        shutil.rmtree(self.root, ignore_errors=True)
