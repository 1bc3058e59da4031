"""Any cohort, from a table with one row a labelled span (docs/your-data.md)."""

import re
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import partial
from itertools import pairwise
from pathlib import Path

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import resolve_typed_path
from stressbench.common.progress import track
from stressbench.datasets.readers import text
from stressbench.datasets.readers.channels import unit_key
from stressbench.datasets.readers.dispatch import files_of, main_file, read_signals
from stressbench.datasets.readers.table import Row, read_table
from stressbench.datasets.schema import Card, Dataset, Recording, Segment
from stressbench.datasets.summary import SPAN_SLACK, Summary, check_recordings, summarise

_OPTIONAL = ("condition", "stressor", "start", "stop", "rate", "channel", "unit", "resp_channel")
_ALIASES = {
    "participant": "subject",
    "subject_id": "subject",
    "filename": "file",
    "file_name": "file",
    "end": "stop",
    "start_s": "start",
    "stop_s": "stop",
    "end_s": "stop",
    "start_time": "start",
    "stop_time": "stop",
    "end_time": "stop",
    "fs": "rate",
    "rate_hz": "rate",
    "sampling_rate": "rate",
    "units": "unit",
}
_SECONDS = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0}
_LAST_BEAT_SLACK = 3.0  # seconds by which a span may pass the last given beat


@dataclass
class _File:
    """The rows that label one subject's signal in one file."""

    subject: str
    path: Path
    hints: dict[str, float | str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)


def locate(path: Path) -> Path | None:
    """Return the manifest that a file or folder stands for."""
    if path.is_dir():
        found = [p for p in path.iterdir() if p.name.lower() in ("manifest.csv", "manifest.xlsx")]
        return min(found, default=None)
    return path if path.is_file() else None


def load(
    path: Path, name: str | None = None, timezone: str | None = None, scored: bool = False
) -> Dataset:
    """Read a manifest. With ``scored``, a row with a score may leave its state empty."""
    required = ("subject", "file", "score" if scored else "state")
    rows = read_table(path, required, (*_OPTIONAL, "score", "state"), _ALIASES)
    if not rows:
        raise StressbenchError(f"{path}: there are no rows under the header.")
    name = name or (path.resolve().parent.name if path.stem.lower() == "manifest" else path.stem)
    zone = text.parse_zone(timezone) if timezone else None
    files = _group(rows, path.parent)
    summaries = dict(
        _recording(name, file, path.parent, zone, scored)
        for file in track(files, f"Reading {name}", len(files))
    )
    check_recordings(summaries)
    stressors = sorted({s.stressor for r in summaries for s in r.segments if s.stressor})
    card = Card(f"A cohort described by {path.name}", stressors=tuple(stressors), restricted=True)
    return Dataset(name, card, tuple(summaries))


def _group(rows: list[Row], base: Path) -> list[_File]:
    files: dict[tuple[str, Path, str], _File] = {}
    spellings: dict[str, str] = {}
    for row in rows:
        with located(row.place):
            for column in ("subject", "file"):
                if not row.cells.get(column):
                    raise StressbenchError(f"'{column}' is empty. Fill it in on every row.")
            # S1 and s1 are one person; as two they would leak across folds.
            subject = " ".join(row.cells["subject"].split())
            subject = spellings.setdefault(subject.casefold(), subject)
            path = main_file(resolve_typed_path(base, row.cells["file"]))
            key = (subject, path.resolve(), row.text("channel").lower())
            file = files.setdefault(key, _File(subject, path))
            file.rows.append(row)
            given = {
                "rate": row.value("rate", "hz"),
                "unit": unit_key(row.text("unit")) or row.text("unit") or None,
                **{c: row.text(c).lower() or None for c in ("channel", "resp_channel")},
            }
            for column, value in given.items():
                if value is not None and file.hints.setdefault(column, value) != value:
                    raise StressbenchError(
                        f"'{column}' is {value} here, but {file.hints[column]} on an earlier row "
                        "for the same file. Make them agree."
                    )
    return list(files.values())


def _recording(
    name: str, file: _File, base: Path, zone: tzinfo | None, scored: bool
) -> tuple[Recording, Summary]:
    read = partial(read_signals, file.path, **file.hints)  # type: ignore[arg-type]
    with located(file.rows[0].place):
        files = files_of(file.path)
        summary = summarise(read, files)
    spans = []
    for row in file.rows:
        with located(row.place):
            spans.append((_segment(row, file.path, summary, zone, scored), row))
    spans.sort(key=lambda span: span[0].start)
    for (one, first), (other, second) in pairwise(spans):
        if other.start < one.stop - 1e-6:
            same = (one.start, one.stop) == (other.start, other.stop)
            raise StressbenchError(
                f"{second.place}: the span {other.start:g}-{other.stop:g} s of {file.path.name} "
                f"{'is a duplicate of, and so ' if same else ''}overlaps row {first.number} "
                f"({one.start:g}-{one.stop:g} s). Give each row its own start and stop."
            )
    inside = file.path.is_relative_to(base)
    identity = file.path.relative_to(base).as_posix() if inside else "/".join(file.path.parts[-2:])
    recording = Recording(
        dataset=name,
        subject=file.subject,
        id=identity,
        segments=tuple(segment for segment, _ in spans),
        load=read,
        files=files,
        kind="ecg" if summary.rate else "beats",
        origin=f"{file.rows[0].place} ({identity})",
    )
    return recording, summary


def _segment(row: Row, path: Path, summary: Summary, zone: tzinfo | None, scored: bool) -> Segment:
    score = row.value("score")
    state = re.sub(r"[\s_-]+", "_", row.text("state").lower())
    if not state and not (scored and score is not None):
        raise StressbenchError(
            "'state' is empty. Fill it in, or take labels from scores with ',threshold=N'."
        )
    start, stop = (_seconds(row, column, summary, zone) for column in ("start", "stop"))
    start, stop = start or 0.0, summary.duration if stop is None else stop
    slack = SPAN_SLACK if summary.rate else _LAST_BEAT_SLACK
    if start < 0 or start >= summary.duration or stop > summary.duration + slack:
        raise StressbenchError(
            f"the span {start:g}-{stop:g} s lies outside the recording {path.name}, which lasts "
            f"{summary.duration:g} s. Check the times and the rate, and that it is not truncated."
        )
    condition = " ".join(row.text("condition").lower().split()) or state or "rated"
    stressor = " ".join(row.text("stressor").lower().split()) or None
    stop = min(stop, summary.duration) if summary.rate else stop
    return Segment(start, stop, condition, state or "stress", stressor, score)


def _seconds(row: Row, column: str, summary: Summary, zone: tzinfo | None) -> float | None:
    typed = row.text(column)
    if not typed:
        return None
    if (seconds := text.parse_clock_time(typed)) is not None:
        return seconds
    if re.fullmatch(r"[+-]?[\d.,' ]+([eE][+-]?\d+)?\s*s?", typed) and typed.count(".") < 2:
        value = (row.value(column, "s") or 0.0) * _SECONDS.get(row.units.get(column, ""), 1.0)
        # Otherwise it is a Unix time, or a spreadsheet's count of days.
        if value < 1e8 and not (
            summary.clock and value > max(summary.duration + 3, 30_000) and value % 1
        ):
            return value
    with located(f"column '{column}' takes seconds, mm:ss, hh:mm:ss or a date and time"):
        text.date_readings(typed)
    if summary.clock is None:
        raise StressbenchError(
            f"'{column}' is a date, but the file has no clock. Give seconds from its start."
        )
    clock = datetime.fromisoformat(summary.clock)
    return text.offset_in_recording(typed, clock, summary.duration, zone)
