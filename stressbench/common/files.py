"""Finding files as people store them, and writing them whole or not at all."""

import hashlib
import os
import re
import shutil
import unicodedata
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stressbench.common.errors import StressbenchError

MAX_ARCHIVE_MEMBERS = 100_000


def _sibling(path: Path, role: str) -> Path:
    return path.with_name(f".{role}-{uuid.uuid4().hex[:12]}")


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StressbenchError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "folder, then run the command again; finished work is kept."
        ) from error


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` only if the block succeeds."""
    draft = _sibling(path, "draft")
    try:
        with _explaining_failure(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def check_replaceable(path: Path, marker: str | None) -> bool:
    """Refuse a folder with other people's files. Return whether it holds our ``marker``."""
    ours = marker is not None and (path / marker).exists()
    if path.exists() and not ours and (path.is_file() or any(path.iterdir())):
        raise StressbenchError(f"{path} already exists and is left as it is. Choose a new folder.")
    return ours


@contextmanager
def atomic_folder(path: Path, marker: str | None = None) -> Iterator[Path]:
    """Yield a temporary folder that becomes ``path`` only if the block succeeds.

    An existing folder is replaced only if it is empty or holds the file ``marker``, which
    shows that we wrote it. Files in it that the new folder lacks are kept.
    """
    path = path.resolve()
    ours = check_replaceable(path, marker)
    new_parents = [parent for parent in path.parents if not parent.exists()]
    draft, old = _sibling(path, "draft"), _sibling(path, "old")
    try:
        with _explaining_failure(path):
            draft.mkdir(parents=True)
            yield draft
            if path.exists() and (not ours or Path.cwd().is_relative_to(path)):
                # Keep the folder itself: a shell may be standing in it.
                shutil.copytree(draft, path, dirs_exist_ok=True)
            else:
                _swap(draft, path, old)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        for parent in new_parents:
            with suppress(OSError):
                parent.rmdir()


def _swap(draft: Path, path: Path, old: Path) -> None:
    with suppress(FileNotFoundError):
        path.rename(old)
    try:
        draft.rename(path)
    except OSError:
        if not path.exists():  # otherwise another run has just put the same output there
            with suppress(FileNotFoundError):
                old.rename(path)
            raise
    for kept in old.glob("*"):
        if not (path / kept.name).exists():
            kept.rename(path / kept.name)
    shutil.rmtree(old, ignore_errors=True)


def is_litter(name: str) -> bool:
    """Tell hidden files, ``._*`` forks, Office locks and ``__MACOSX`` from real data."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in name.split("/"))


def find_files(root: Path, pattern: str) -> list[Path]:
    """Return the files below ``root`` whose whole name matches ``pattern``, in any case."""
    wanted = re.compile(pattern, re.IGNORECASE)
    found, seen = [], set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        real = Path(folder).resolve()
        subfolders[:] = [] if real in seen else sorted(s for s in subfolders if not is_litter(s))
        if real not in seen:
            found += [Path(folder, n) for n in names if wanted.fullmatch(n) and not is_litter(n)]
        seen.add(real)
    return sorted(found)


def resolve_typed_path(base: Path, typed: str) -> Path:
    """Find a path typed with backslashes or in another letter case, relative to ``base``."""

    def fold(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    path = Path(typed.replace("\\", "/"))
    if (base / path).exists():
        return base / path
    if re.match(r"[A-Za-z]:/|//", path.as_posix()):
        raise StressbenchError(
            f"'{typed}' is a path on another computer. Write it relative to {base}."
        )
    here = base
    for part in path.parts:
        if not (here / part).exists() and here.is_dir():
            matches = [p.name for p in here.iterdir() if fold(p.name) == fold(part)]
            part = matches[0] if len(matches) == 1 else part
        here = here / part
    return here


def check_size(name: object, size: int, limit: int) -> None:
    """Refuse input of more than ``limit`` bytes."""
    if size > limit:
        raise StressbenchError(
            f"{name}: oversized: {size / 2**20:,.1f} MiB, and the limit is {limit / 2**20:,.0f} "
            "MiB."
        )


@contextmanager
def open_zip(path: Path, limit: int, wanted: str = ".*") -> Iterator[zipfile.ZipFile]:
    """Open an archive none of whose ``wanted`` members unpacks to more than ``limit`` bytes."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if len(members) > MAX_ARCHIVE_MEMBERS:
                raise StressbenchError(
                    f"{path}: {len(members):,} members, and the limit is {MAX_ARCHIVE_MEMBERS:,}."
                )
            for member in members:
                if re.fullmatch(wanted, member.filename, re.IGNORECASE | re.DOTALL):
                    check_size(f"{path}, member {member.filename}", member.file_size, limit)
            yield archive
    except NotImplementedError as error:
        raise StressbenchError(
            f"{path}: it is packed in a way, such as Deflate64, that Python cannot read. Unpack it "
            "with 7-Zip or unzip, and name the folder."
        ) from error
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise StressbenchError(
            f"{path}: the archive is truncated or damaged ({error}). Fetch or save it again."
        ) from error


def slug(text: str, longest: int = 60) -> str:
    """Return a safe file name. Text that had to change gets a hash, so names stay distinct."""
    safe = re.sub(r"[^A-Za-z0-9_+-]+", "-", text).strip("-")[:longest]
    is_device = re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", safe.lower())  # on Windows
    if safe == text and safe and not is_device:
        return safe
    return f"{safe or 'x'}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:6]}"
