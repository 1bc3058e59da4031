"""Checking a built-in dataset against our own record of it, so that a fault names its file.

``tables/NAME/files.csv`` pins each file, and decides what a mirror may send. A tabled cohort also
checks its files against it as it reads them. The other open datasets have ``pins.csv`` for that,
which pins each recording with its labels.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import digest, file_digest
from stressbench.datasets.adapters import mouse_tasks, office_tasks, pilots
from stressbench.datasets.adapters.tabled import TABLES, read_pinned, read_rows
from stressbench.datasets.readers.dispatch import read_signals
from stressbench.datasets.schema import Dataset, Recording
from stressbench.datasets.summary import Summary, from_entry, measure

TABLED = {c.name: c for c in (pilots.COHORT, mouse_tasks.COHORT, office_tasks.COHORT)}


@dataclass(frozen=True)
class FilePin:
    """One row of a dataset's ``files.csv``."""

    dataset: str
    row: dict[str, str]

    @property
    def name(self) -> str:
        """The file's path in the dataset's folder."""
        return self.row["file"]

    @property
    def size(self) -> int:
        """The bytes of the original. A copy that holds the same signal may have fewer."""
        return int(self.row["bytes"])

    @property
    def needed(self) -> bool:
        """Whether the official boards use it."""
        return self.row.get("needed") != "no"

    def accepts(self, file: Path) -> bool:
        """Tell whether a file holds what is pinned."""
        try:
            if self.dataset not in TABLED:
                return content_digest(file) == self.row["values"]
            read_pinned(TABLED[self.dataset], file, self.row)
        except StressbenchError:
            return False
        return True


def file_pins(name: str) -> dict[str, FilePin]:
    """Return the pins of a dataset's files by name; none if we have never held all of it."""
    if not (TABLES / name / "files.csv").is_file():
        return {}
    return {row["file"]: FilePin(name, row) for row in read_rows(name, "files")}


def content_digest(file: Path) -> str:
    """Digest an EDF file's decoded ECG, a file of samples, or lines of text however they end."""
    if file.suffix.lower() == ".dat":
        return file_digest(file)[:16]
    if file.suffix.lower() == ".edf":
        return from_entry(measure(partial(read_signals, file))).signals[:16]
    return digest(file.read_bytes().rstrip().splitlines())[:16]


def pin(recording: Recording, summary: Summary) -> str:
    """Digest a recording's signals and labels."""
    spans = [(round(1000 * s.start), round(1000 * s.stop), s.state) for s in recording.segments]
    return digest(summary.signals, spans)[:12]


def _absent_files(dataset: Dataset) -> list[str]:
    """Name the files of a tabled dataset whose spans are not all in it. Reading checks the rest."""
    present = {(recording.subject, recording.id) for recording in dataset}
    spans = read_rows(dataset.name, "spans")
    return sorted(
        {row["file"] for row in spans if (row["subject"], row["condition"]) not in present}
    )


def lacks_recordings(dataset: Dataset) -> bool:
    """Tell whether a dataset is only a part of the one that its official boards use."""
    if dataset.name in TABLED:
        return bool(_absent_files(dataset))
    if not (TABLES / dataset.name / "pins.csv").is_file():
        return False
    present = {recording.id for recording in dataset}
    return any(row["recording"] not in present for row in read_rows(dataset.name, "pins"))


def check(dataset: Dataset, summaries: dict[Recording, Summary]) -> None:
    """Raise, naming the files, unless a dataset is the one that its official boards use."""
    faults = []
    if dataset.name in TABLED:
        faults = [f"{file} is missing, cut short or altered" for file in _absent_files(dataset)]
    is_pinned = (TABLES / dataset.name / "pins.csv").is_file()
    found = {recording.id: recording for recording in dataset}
    reasons = dict(dataset.exclusions)
    for row in read_rows(dataset.name, "pins") if is_pinned else ():
        recording = found.get(row["recording"])
        if recording is None:
            why = f" ({reasons[row['recording']]})" if row["recording"] in reasons else ""
            faults.append(f"{row['files']} is missing or empty{why}")
        elif pin(recording, summaries[recording]) != row["digest"]:
            faults.append(f"{row['files']} is cut short or altered")
    if faults:
        more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
        raise StressbenchError(
            f"'{dataset.name}' is not the official data: {'; '.join(faults[:3])}{more}. "
            f"{dataset.card.access}."
        )
