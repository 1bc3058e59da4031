"""Any cohort, from a table with one row a span (docs/your-data.md)."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import resolve_typed_path
from stressbench.common.progress import log, track
from stressbench.datasets import kinds
from stressbench.datasets.manifest import people, spans, states
from stressbench.datasets.manifest.faults import Faults
from stressbench.datasets.readers import text
from stressbench.datasets.readers.dispatch import files_of, main_file, read_signals
from stressbench.datasets.readers.names import is_heart, unit_key
from stressbench.datasets.readers.table import Row, read_sheets, read_table
from stressbench.datasets.schema import (
    SENSORS,
    UNLABELLED,
    Attributes,
    Card,
    Dataset,
    Recording,
    Segment,
    extent,
)
from stressbench.datasets.summary import Summary, summarise
from stressbench.datasets.summary import faults as summary_faults
from stressbench.datasets.untidy import NOBODY, SKIPPED, Skip

_OPTIONAL = ("condition", "stressor", "start", "stop", "rate", "channel", "unit", "resp_channel")
_USED = ("subject", "file", "state", "score", "duration", "kind", "sensor", *_OPTIONAL)
_ALIASES = {
    "participant": "subject",
    "subject_id": "subject",
    "filename": "file",
    "file_name": "file",
    "fs": "rate",
    "rate_hz": "rate",
    "sampling_rate": "rate",
    "units": "unit",
}


@dataclass(eq=False)
class _File:
    """The rows that label one subject's signal in one file."""

    subject: str
    path: Path
    hints: dict[str, float | str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)

    @property
    def read(self) -> partial:
        """The call that reads its signals."""
        return partial(read_signals, self.path, **self.hints)  # type: ignore[arg-type]


def locate(path: Path) -> Path | None:
    """Return the manifest that a file or folder stands for."""
    if path.is_dir():
        found = [p for p in path.iterdir() if p.name.lower() in ("manifest.csv", "manifest.xlsx")]
        return min(found, default=None)
    return path if path.is_file() else None


def may_be_manifest(path: Path) -> bool:
    """Tell whether a file is a table that names files, even if it has other faults."""
    for column in ("file", "subject"):
        with suppress(StressbenchError):
            rows = read_table(path, [column], aliases=_ALIASES)
            if column == "file" or not any(map(is_heart, rows[0].headers if rows else ())):
                return True
    return "manifest" in path.name.lower()


def default_name(path: Path) -> str:
    """Return the name of a manifest's dataset: that of the file, or else of its folder."""
    return path.resolve().parent.name if path.stem.lower() == "manifest" else path.stem


def load(
    path: Path,
    name: str | None = None,
    timezone: str | None = None,
    scored: bool = False,
    times: spans.Origin | None = None,
    _skip: Skip = NOBODY,
) -> Dataset:
    """Read a manifest. With ``scored``, a row with a score may leave its state empty.

    Without a ``state`` column, its rows are unlabelled.
    """
    required = ("subject", "file", "score") if scored else ("subject", "file")
    preferred = () if scored else ("state",)
    sheets = read_sheets(path, required, _USED, _ALIASES, spans.meaning, preferred)
    title, rows = next(sheets)
    with suppress(StressbenchError):  # the other sheets may hold anything
        if others := [f"'{other}'" for other, found in sheets if found]:
            unread = ", ".join(others)
            log.warning("%s: only the sheet '%s' is read, and not %s.", path.name, title, unread)
    if not rows:
        raise StressbenchError(f"{path}: there are no rows under the header.")
    if "state" not in rows[0].headers and not (scored and all(row.text("score") for row in rows)):
        states.check_absent(rows, [key for key in rows[0].headers if key not in _USED])
        which = "rows without a score" if scored else "recordings"
        log.info("%s has no column 'state', so its %s are unlabelled.", path.name, which)
    name = name or default_name(path)
    zone = text.parse_zone(timezone) if timezone else None
    skipped = [row.cells["subject"] for row in rows if row.cells.get("subject", "") in _skip]
    rows = [row for row in rows if row.cells.get("subject", "") not in _skip]
    if not rows:
        raise StressbenchError(f"These options leave nobody of '{name}'.")
    faults = Faults()
    files = _group(rows, path.parent, faults)
    summaries = {}
    for file in track(files, f"Reading {name}", len(files)):
        with faults.of(file.rows[0]):
            summaries[file] = summarise(file.read, files_of(file.path))
    attributes = _other_columns(path, files, rows)
    _report_readings(name, list(summaries.values()))
    labelled = [(row, summary) for file, summary in summaries.items() for row in file.rows]
    found = spans.read_spans(labelled, times, zone, faults)
    segments = _segments(rows, found, scored, faults)
    recordings, first_rows = {}, {}
    for file, summary in summaries.items():
        own = [(segments[row.number], row) for row in file.rows if row.number in segments]
        recording = _recording(name, file, path.parent, summary, _apart(file, own, faults))
        recordings[recording], first_rows[recording] = summary, file.rows[0]
    for recording, fault in summary_faults(recordings):
        faults.add(first_rows[recording], fault)
    faults.raise_all(path)
    typed_kinds = [(segments[row.number].stressor, row.text("kind")) for row in rows]
    stressors = sorted({s.stressor for r in recordings for s in r.segments if s.stressor})
    card = Card(
        f"A cohort described by {path.name}",
        stressors=tuple(stressors),
        restricted=True,
        kinds=kinds.from_rows(typed_kinds, path.name),
        sensor=_sensor(rows),
    )
    exclusions = tuple((subject, SKIPPED) for subject in skipped)
    return Dataset(name, card, tuple(recordings), exclusions, attributes)


def _sensor(rows: list[Row]) -> str:
    typed = {re.sub(r"[\s_-]+", " ", row.text("sensor").lower()) for row in rows} - {""}
    known = {name.lower(): name for name in SENSORS}
    if len(typed) == 1 and typed <= set(known):
        return known[typed.pop()]
    if typed:
        log.warning(
            "%s: 'sensor' is not used. It must be the same in every row, and one of: %s.",
            *(rows[0].path.name, ", ".join(SENSORS)),
        )
    return ""


def _other_columns(path: Path, files: list[_File], every_row: list[Row]) -> Attributes:
    """Keep the other columns that describe the person, and say what became of each."""
    headers = every_row[0].headers
    used = (*_USED, "times") if spans.stated_origin(every_row) else _USED
    others = [k for k in headers if k not in used and any(row.text(k) for row in every_row)]
    with located(path):
        spans.check_unused(every_row, others)
    rows: dict[str, list[Row]] = defaultdict(list)
    for file in files:
        rows[file.subject] += file.rows
    attributes = people.attributes(rows, others) if rows else {}
    kept = {key for values in attributes.values() for key in values}
    if listed := ", ".join(f"'{headers[key]}'" for key in others if key in kept):
        log.info(
            "%s: these columns describe the person, and serve only for subgroups: %s.",
            *(path.name, listed),
        )
    if listed := ", ".join(f"'{headers[key]}'" for key in others if key not in kept):
        log.warning("%s: these columns are not used: %s.", path.name, listed)
    return attributes


def _report_readings(name: str, summaries: list[Summary]) -> None:
    alike = defaultdict(list)
    for summary in summaries:
        alike[re.sub(r"[\d.]+(?= Hz)", lambda x: f"{float(x[0]):.0f}", summary.reading)].append(
            summary
        )
    for reading, group in alike.items():
        gaps, lost = zip(*(summary.gaps for summary in group), strict=True)
        size = extent(sum(summary.duration for summary in group), sum(gaps), sum(lost))
        log.info("%s: in %d of its files, read %s; %s.", name, len(group), reading, size)


def _group(rows: list[Row], base: Path, faults: Faults) -> list[_File]:
    files: dict[tuple[str, Path, str], _File] = {}
    spellings: dict[str, str] = {}
    merged: dict[str, str] = {}
    for row in rows:
        with faults.of(row):
            for column in ("subject", "file"):
                if not row.cells.get(column):
                    raise StressbenchError(f"'{column}' is empty. Fill it in on every row.")
            if re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", row.cells["subject"]):
                raise StressbenchError("'subject' holds a spreadsheet's error. Correct it.")
            if not row.text("subject") and row.cells["subject"] != "NA":  # which may be initials
                raise StressbenchError(
                    f"'subject' is '{row.cells['subject']}', so the person is not known. Fill it "
                    "in, or remove the row."
                )
            # S1 and s1 are one person, and so are 01 and 1.0; as two they would leak across folds.
            typed = " ".join(row.cells["subject"].split())
            subject = spellings.setdefault(text.identifier(typed), typed)
            if typed.casefold() != subject.casefold():
                merged[typed] = subject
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
    if merged:
        listed = ", ".join(f"'{typed}' is '{subject}'" for typed, subject in merged.items())
        log.warning(
            "%s: ids that differ only in zeros are one person: %s.", rows[0].path.name, listed
        )
    return list(files.values())


def _apart(file: _File, segments: list[tuple[Segment, Row]], faults: Faults) -> list[Segment]:
    """Return a file's segments in the order of time. One that overlaps an earlier is a fault."""
    kept: list[tuple[Segment, Row]] = []
    for other, second in sorted(segments, key=lambda pair: pair[0].start):
        if not kept or other.start >= kept[-1][0].stop - 1e-6:
            kept.append((other, second))
            continue
        one, first = kept[-1]
        same = (one.start, one.stop) == (other.start, other.stop)
        faults.add(
            second,
            f"{second.place}: the span {other.start:g}-{other.stop:g} s of {file.path.name} "
            f"{'is a duplicate of, and so ' if same else ''}overlaps row {first.number} "
            f"({one.start:g}-{one.stop:g} s). Give each row its own start and stop.",
        )
    return [segment for segment, _ in kept]


def _recording(
    name: str, file: _File, base: Path, summary: Summary, segments: list[Segment]
) -> Recording:
    inside = file.path.is_relative_to(base)
    identity = file.path.relative_to(base).as_posix() if inside else "/".join(file.path.parts[-2:])
    return Recording(
        dataset=name,
        subject=file.subject,
        id=identity,
        segments=tuple(segments),
        load=file.read,
        files=files_of(file.path),
        kind="ecg" if summary.rate else "beats",
        origin=f"{file.rows[0].place} ({identity})",
    )


def _segments(
    rows: list[Row], found: dict[int, spans.Span], scored: bool, faults: Faults
) -> dict[int, Segment]:
    """Return the segments by the numbers of their rows. Rows without a span are checked too."""
    meanings, segments = states.meanings(rows), {}
    for row in rows:
        with faults.of(row):
            segments[row.number] = _segment(row, found.get(row.number, (0, 1)), meanings, scored)
    return {number: segment for number, segment in segments.items() if number in found}


def _segment(row: Row, span: spans.Span, meanings: dict[str, str], scored: bool) -> Segment:
    score = row.value("score")
    state = meanings[row.text("state")] if "state" in row.headers else UNLABELLED
    if scored and score is not None:
        state = "" if state == UNLABELLED else state  # its score will label it
    elif not state:
        raise StressbenchError(
            f"'state' is empty. Fill it in, write '{UNLABELLED}', or take labels from scores "
            "with ',threshold=N'."
        )
    condition = " ".join(row.text("condition").lower().split()) or state or "rated"
    stressor = " ".join(row.text("stressor").lower().split()) or None
    return Segment(*span, condition, state or "stress", stressor, score)
