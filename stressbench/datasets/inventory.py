"""Which files a dataset's folder should hold, and whether a download left it unfinished.

A download writes a marker before its first file and removes it after its last. Earlier releases
wrote none, so their unfinished folders are told from hand-filled ones by what they hold.
"""

import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from stressbench.common.errors import StressbenchError
from stressbench.common.files import find_files, is_litter
from stressbench.common.wording import count
from stressbench.datasets import pins
from stressbench.datasets.adapters import gudb

SWELL_ZIP = "0_SWELL.zip"
SWELL_MEMBERS = r".*\.s00|.*D - Physiology features[^/]*\.csv"
_DRIVES = [f"drive{number:02}" for number in range(1, 17)] + ["drive17a", "drive17b"]
_LABELLED_DRIVES = [f"drive{number:02}" for number in (*range(5, 13), 15, 16)]
_MITDB = (
    *(100, 101, 102, 103, 104, 105, 106, 107, 108, 109, 111, 112, 113, 114, 115, 116),
    *(117, 118, 119, 121, 122, 123, 124, 200, 201, 202, 203, 205, 207, 208, 209, 210),
    *(212, 213, 214, 215, 217, 219, 220, 221, 222, 223, 228, 230, 231, 232, 233, 234),
)


def _records(records: Iterable[object], *endings: str) -> list[str]:
    return [f"{record}.{ending}" for record in records for ending in endings]


def gudb_files(*names: str) -> list[str]:
    """Return the paths of some of the files of every recording."""
    return [
        f"experiment_data/subject_{subject:02}/{task}/{name}"
        for subject in range(25)
        for task in gudb.STATES
        for name in names
    ]


def fetched_files(name: str) -> list[str]:
    """Return the files that downloads put in a dataset's folder. Archives are not listed."""
    if name in ("gudb", "gudb-beats"):  # they share a folder
        return gudb_files("ECG.tsv", "annotation_cs.tsv")
    if name == "drivedb":
        return _records(_DRIVES, "dat", "hea")
    if name == "mitdb":
        return _records(_MITDB, "atr", "dat", "hea")
    return list(pins.file_pins(name))


def needed_files(name: str) -> list[str]:
    """Return those without which the dataset is not whole, in the order of their download."""
    if pinned := pins.file_pins(name):
        return [pin.name for pin in pinned.values() if pin.needed]
    if name == "gudb":
        return gudb_files("ECG.tsv")
    if name == "drivedb":
        return _records(_LABELLED_DRIVES, "dat", "hea")
    return fetched_files(name)


def inside(folder: Path, name: str) -> Path:
    """Return the place of a file whose name a server or an archive gave."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    if not parts or parts[0] == "/" or ".." in parts or ":" in parts[0]:
        raise StressbenchError(f"Refused a file named '{name}', which lies outside {folder}.")
    return folder.joinpath(*parts)


def locate(name: str, folder: Path, files: Iterable[str]) -> dict[str, Path]:
    """Return where each of a dataset's files is, or else where it belongs.

    Like the adapters, this finds a file in any subfolder and letter case. It is known by its name
    or, where the dataset has subfolders, by the last three parts of its path.
    """
    present: dict[tuple[str, ...], Path] = {}
    for path in find_files(folder, ".*"):
        parts = [part.lower() for part in path.parts[len(folder.parts) :]]
        if name in pins.TABLED:
            parts[-1] = parts[-1].removesuffix(".gz")
        present.setdefault(tuple(parts[-1:]), path)
        present.setdefault(tuple(parts[-3:]), path)
    tails = {file: PurePosixPath(file).parts[-3:] for file in files}
    found = {file: present.get(tuple(map(str.lower, tail))) for file, tail in tails.items()}
    # Missing files join those that are there, since some are read from beside each other.
    roots = {len(tails[file]): at.parents[len(tails[file]) - 1] for file, at in found.items() if at}

    def belongs(file: str) -> Path:
        usual, tail = inside(folder, file), tails[file]
        return roots[len(tail)].joinpath(*tail) if len(tail) in roots else usual

    return {file: found[file] or belongs(file) for file in tails}


def marker(name: str, folder: Path) -> Path:
    """Return the file that is there while a download is unfinished."""
    return folder / f".{name}.unfinished"


@dataclass(frozen=True)
class Holding:
    """What a folder has of a dataset. One that a user cut down lacks files, but is ``usable``."""

    name: str
    path: Path
    missing: tuple[str, ...] = ()
    usable: bool = True

    def advice(self) -> str:
        """Say what is missing, and how to get it."""
        more = f" and {count(len(self.missing) - 1, 'other file')}" if self.missing[1:] else ""
        return (
            f"'{self.name}' is incomplete: {self.path} lacks {self.missing[0]}{more}. Finish it "
            f"with: stressbench download {self.name}"
        )


def _packed_files(folder: Path, pattern: str) -> list[str]:
    """Return the names of some of the files in SWELL's archive, if it is there."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / SWELL_ZIP) as archive:
        names = [name for name in archive.namelist() if not is_litter(name)]
        return [PurePosixPath(name).name for name in names if re.fullmatch(pattern, name, re.I)]
    return []


def _was_cut_short(name: str, folder: Path, needed: list[str], missing: list[str]) -> bool:
    """Tell whether a folder with no marker is what an earlier release left when it stopped."""
    if name == "swell" or any(folder.rglob(".*.part")):
        return True
    present = {file.relative_to(folder).as_posix() for file in find_files(folder, ".*")}
    if not present <= set(fetched_files(name)):
        return False  # a person put something else there
    # Part of a dataset without pins, such as a few records of mitdb, is often kept on purpose.
    # A download went in order, so it lacks just the last files.
    return bool(pins.file_pins(name)) or missing == needed[-len(missing) :]


def holding(name: str, path: Path) -> Holding | None:
    """Return what a folder or a zip holds of a dataset; None if that is nothing."""
    if path.is_file():
        return Holding(name, path)
    is_marked = marker(name, path).exists()
    if not any(not is_litter(entry.name) for entry in path.iterdir()):
        parts = (re.fullmatch(r"\.part\.(.+)|\.(.+)\.part", e.name) for e in path.iterdir())
        begun = [match[1] or match[2] for match in parts if match]
        if not begun:
            return None
        return Holding(name, path, tuple(needed_files(name) or begun), usable=False)
    # A download that has begun must also bring the files that are optional, such as ratings.
    if name == "swell":
        needed = _packed_files(path, SWELL_MEMBERS if is_marked else r".*\.s00")
    elif is_marked:
        needed = list(pins.file_pins(name)) or needed_files(name)
    else:
        needed = needed_files(name)
    if not needed:
        return Holding(name, path)
    missing = [file for file, place in locate(name, path, needed).items() if not place.is_file()]
    if not missing:
        return Holding(name, path)
    if missing == needed and not is_marked and name != "swell":
        return None
    unfinished = is_marked or _was_cut_short(name, path, needed, missing)
    return Holding(name, path, tuple(missing), usable=not unfinished)
