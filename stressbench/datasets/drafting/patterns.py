"""Finding a study's files by a pattern such as ``{subject}/{condition}.csv``, or as BIDS."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from stressbench.common.errors import StressbenchError
from stressbench.common.files import find_files
from stressbench.datasets.readers.devices import is_bids
from stressbench.datasets.readers.text import identifier

_PART = re.compile(r"\{\s*(\w+)\s*\}|\*\*/|\*|.", re.DOTALL)
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*?"}
_MOST_WILDCARDS = 10  # more could take very long to match


@dataclass(frozen=True)
class Found:
    """A file, its ``name`` within the folder, and the text in the place of each ``{field}``."""

    path: Path
    name: str
    fields: dict[str, str]

    def goes_with(self, other: "Found") -> bool:
        """Tell whether the fields that both files have are the same."""
        shared = self.fields.keys() & other.fields.keys()
        return all(identifier(self.fields[key]) == identifier(other.fields[key]) for key in shared)


def _in_natural_order(name: str) -> list[str]:
    """Sort s2 before s10."""
    return [
        part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name.lower())
    ]


def files_in(folder: Path) -> list[Found]:
    """List every file below a folder, but for the hidden ones."""
    found = [
        Found(path, path.relative_to(folder).as_posix(), {}) for path in find_files(folder, ".*")
    ]
    return sorted(found, key=lambda file: _in_natural_order(file.name))


def _expression(pattern: str) -> re.Pattern[str]:
    parts, fields = [], set()
    for part in _PART.finditer(pattern):
        field = (part[1] or "").lower()
        if part[0] in "{}" or (field and not field.isidentifier()):
            raise StressbenchError(f"'{pattern}': braces must hold one word, as in {{subject}}.")
        if field:
            parts.append(f"(?P={field})" if field in fields else f"(?P<{field}>[^/]+?)")
            fields.add(field)
        else:
            parts.append(_WILDCARDS.get(part[0]) or re.escape(part[0]))
    if len(fields) + sum(map(parts.count, _WILDCARDS.values())) > _MOST_WILDCARDS:
        raise StressbenchError(f"A pattern takes at most {_MOST_WILDCARDS} fields and stars.")
    return re.compile("".join(parts), re.IGNORECASE)


def matching(files: list[Found], pattern: str) -> list[Found]:
    """Return the files whose whole name fits a pattern, in any letter case. Refuse if none does."""
    plain = unicodedata.normalize("NFC", pattern.strip().replace("\\", "/")).removeprefix("./")
    expression = _expression(plain)
    found = [
        Found(file.path, file.name, match.groupdict())
        for file in files
        if (match := expression.fullmatch(unicodedata.normalize("NFC", file.name)))
    ]
    if not found:
        raise StressbenchError(f"No file fits '{pattern}'. {examples(files)}")
    return found


def examples(files: list[Found]) -> str:
    """Name a few files, for a message."""
    if not files:
        return "The folder is empty."
    shown = ", ".join(file.name for file in files[:: max(1, len(files) // 4)][:4])
    return f"A pattern starts inside the folder, whose files have names such as: {shown}."


def _entities(file: Found) -> dict[str, str]:
    """Read the parts of a BIDS name, such as sub-01_task-math."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", file.path.name))


def _is_raw(file: Found) -> bool:
    return not {"derivatives", "sourcedata"} & set(file.name.split("/"))


def bids_recordings(files: list[Found]) -> list[Found]:
    """Return a BIDS folder's recordings. The task stands for the condition."""
    found = []
    for file in (file for file in files if is_bids(file.name) and _is_raw(file)):
        names = {"sub": "subject", "task": "condition"}
        fields = {names[key]: value for key, value in _entities(file).items() if key in names}
        found += [Found(file.path, file.name, fields)] if "subject" in fields else []
    return found


def _run_of(file: Found) -> set[tuple[str, str]]:
    """Return the parts of a BIDS name, with run-1 and run-01 alike."""
    return {(key, identifier(value)) for key, value in _entities(file).items()}


def _bids_tables(files: list[Found]) -> list[Found]:
    return [file for file in files if file.name.lower().endswith("events.tsv") and _is_raw(file)]


def bids_events(files: list[Found], recording: Found) -> Found | None:
    """Return the most specific ``events.tsv`` of a BIDS recording. It may lie with the EEG."""
    above = recording.path.parents
    tables = [
        file
        for file in _bids_tables(files)
        if _run_of(file) <= _run_of(recording)
        and (file.path.parent in above or "sub" in _entities(file))
    ]
    return max(
        tables,
        key=lambda t: (len(_entities(t)), t.path.parent in above, len(t.path.parts)),
        default=None,
    )


def bids_near_miss(files: list[Found], recording: Found) -> Found | None:
    """Return an ``events.tsv`` of the same person and task, whose name differs otherwise."""
    same = {part for part in _run_of(recording) if part[0] in ("sub", "task")}
    return next((file for file in _bids_tables(files) if same <= _run_of(file)), None)
