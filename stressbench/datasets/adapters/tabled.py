"""Cohorts kept as CSV files in a GitHub repository, and described by two tables.

``tables/NAME/files.csv`` pins each file: ``file, source_path, bytes, sha256``. An optional
``values`` digests the signal's column alone, which admits a copy whose other columns are rounded.
``tables/NAME/spans.csv`` labels rows: ``subject, file, condition, state, stressor, first_row,
last_row, score``. Rows count from 0 after the header, and both ends are included.
"""

import csv
import gzip
import hashlib
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.common.files import find_files
from stressbench.common.hashing import stable_digest
from stressbench.datasets.schema import Beats, Card, Channel, Dataset, Recording, Segment, Signals
from stressbench.datasets.summary import summarise
from stressbench.datasets.untidy import Exclusions

TABLES = Path(__file__).with_name("tables")


def read_rows(name: str, table: str) -> list[dict[str, str]]:
    """Read one of a dataset's packaged tables."""
    with (TABLES / name / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@dataclass(frozen=True)
class Tabled:
    """``column`` holds ECG in mV at ``rate`` Hz or, with no rate, intervals in ms."""

    name: str
    card: Card
    repository: str
    commit: str
    column: str
    delimiter: str = ","
    decimal: str = "."
    rate: float | None = None

    def cache_identity(self) -> tuple:
        """Return all that decides how its files are read."""
        return self.name, self.column, self.delimiter, self.decimal, self.rate

    def load(self, path: Path) -> Dataset:
        """Make a recording of each span whose pinned file is there, gzipped or not."""
        present = {
            f.name.lower().removesuffix(".gz"): f for f in find_files(path, r".*\.csv(\.gz)?")[::-1]
        }
        pins = {row["file"]: row for row in read_rows(self.name, "files")}
        recordings, exclusions = [], Exclusions()
        for row in read_rows(self.name, "spans"):
            with exclusions.if_faulty(f"{row['subject']}/{row['condition']}"):
                if not (file := present.get(row["file"].lower())):
                    raise StressbenchError(f"{row['file']} is missing.")
                recordings.append(self._recording(row, file, pins[row["file"]]))
        return Dataset(self.name, self.card, tuple(recordings), tuple(exclusions))

    def _recording(self, row: dict[str, str], file: Path, pin: dict[str, str]) -> Recording:
        first, last = int(row["first_row"]), int(row["last_row"])
        read = partial(_read_span, self, file, pin, first, last)
        seconds = (last + 1 - first) / self.rate if self.rate else summarise(read, [file]).duration
        labels = (row["condition"], row["state"], row["stressor"] or None)
        segment = Segment(0.0, seconds, *labels, float(row["score"]) if row["score"] else None)
        names = self.name, row["subject"], row["condition"]
        return Recording(*names, (segment,), read, (file,), "ecg" if self.rate else "beats")

    def values(self, content: bytes) -> np.ndarray:
        """Return the signal's column of a file."""
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        wanted = arrow_csv.ConvertOptions(
            column_types={self.column: pa.float64()},
            include_columns=[self.column],
            decimal_point=self.decimal,
        )
        layout = arrow_csv.ParseOptions(delimiter=self.delimiter)
        one_thread = arrow_csv.ReadOptions(use_threads=False)
        return arrow_csv.read_csv(pa.BufferReader(content), one_thread, layout, wanted)[
            0
        ].to_numpy()


def read_pinned(cohort: Tabled, file: Path, pin: dict[str, str]) -> np.ndarray:
    """Return the signal's column of a file, or raise if it is not the pinned one."""
    try:
        with gzip.open(file) if file.suffix.lower() == ".gz" else file.open("rb") as stream:
            content = stream.read(2 * int(pin["bytes"]))
        values = cohort.values(content)
        whole = hashlib.sha256(content).hexdigest() == pin["sha256"]
        whole = whole or stable_digest(values) == pin.get("values")
    except (ValueError, KeyError, EOFError, gzip.BadGzipFile, zlib.error):
        whole = False
    if not whole:
        raise StressbenchError(
            f"{file}: it is cut short or altered, and not the file that '{cohort.name}' pins. "
            f"{cohort.card.access}"
        )
    return values


def _read_span(cohort: Tabled, file: Path, pin: dict[str, str], first: int, last: int) -> Signals:
    values = read_pinned(cohort, file, pin)[first : last + 1]
    if cohort.rate:
        return Signals(Channel(values, cohort.rate))
    # A 0 is a packet without a beat. Intervals of many seconds are dropouts, and become gaps.
    return Signals(beats=Beats.from_times(np.r_[0, np.cumsum(values[values > 0])] / 1000))
