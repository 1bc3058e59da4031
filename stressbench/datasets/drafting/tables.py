"""Tables of events: their columns, whose each row is, and what their times count from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path

from stressbench.common.errors import StressbenchError, located, unknown
from stressbench.common.wording import listed
from stressbench.datasets.drafting.events import CLOSING, OPENING, Event
from stressbench.datasets.drafting.patterns import Found
from stressbench.datasets.manifest import spans
from stressbench.datasets.readers.table import NoHeaderError, Row, column_key, read_sheets
from stressbench.datasets.readers.text import NoTimeZoneError, date_readings, identifier
from stressbench.datasets.summary import Summary

_LABELS = (
    "condition trial_type label phase task event marker annotation description activity "
    "event_name event_type behavior stage state name type code value trigger"
)
_ELAN = {"begin_time_ss_msec": "start", "end_time_ss_msec": "stop"}
_ALIASES = {"filename": "file", "file_name": "file", **_ELAN}
_PERSON = re.compile(r"(subject|subj|sub|participant|person|patient|pp|vp)(_?(id|nr|no|code))?")
_TIME = re.compile(
    r"((event|marker|elapsed|clock|unix|date)_?)?"
    rf"(time|time_?stamp|t|latency|elapsed|{spans.UNITS})(_?(in_)?({spans.UNITS}|number))?"
)
_LENGTH = re.compile(r"(.*_)?(end|stop|dur|len|offset|until|finish).*|s|sec(ond)?s?|ms|min(ute)?s?")
_FAR_OUTSIDE = 10  # times a recording's length; then the unit or the origin is wrong
_DAY = 86_400
_SHEET = "(sheet)"  # the key of a column that no header can have


def _time_as_start(key: str) -> str:
    """Read a header such as ``time`` as the onset."""
    return "start" if _TIME.fullmatch(key) else spans.meaning(key)


def _joined(sheets: dict[str, list[Row]]) -> list[Row]:
    """Join the sheets of a workbook. If several have rows, a column gives each row's sheet."""
    filled = {title: rows for title, rows in sheets.items() if rows}
    if len(filled) < 2:
        return next(iter(filled.values()), [])
    if len({frozenset(rows[0].headers) for rows in filled.values()}) > 1:
        raise StressbenchError(
            f"The sheets {listed(list(filled), 4)} hold events under different headers. Make those "
            "the same, or remove the sheets that are not meant."
        )
    return [
        replace(row, cells=row.cells | {_SHEET: title}, headers=row.headers | {_SHEET: "sheet"})
        for title, rows in filled.items()
        for row in rows
    ]


def _read_rows(path: Path) -> list[Row]:
    """Read a table. If it has both ``time`` and ``onset``, the second is the onset."""
    faults = []
    for meaning in (_time_as_start, spans.meaning):
        try:
            rows = _joined(dict(read_sheets(path, ["start"], spans.COLUMNS[1:], _ALIASES, meaning)))
        except NoHeaderError:
            continue
        except StressbenchError as error:
            faults.append(error)
            continue
        if not rows:
            raise StressbenchError(f"{path}: there are no rows under the header.")
        # An event may be called 'start', and its row is no header.
        if not any(re.fullmatch(r"[\d.,:/ -]+", name) for name in rows[0].headers.values()):
            return [_with_unit(row) for row in rows]
    if faults:
        raise faults[-1]
    raise StressbenchError(f"{path}: no header row names the times. Call their column 'onset'.")


def _with_unit(row: Row) -> Row:
    """Repeat the unit in a header such as ``time_ms`` in brackets, where it is looked for."""
    header = row.headers["start"]
    if not _TIME.fullmatch(column_key(header)):
        return row
    unit = re.search(rf"(?:^|_)({spans.UNITS})(?:_|$)", re.sub(r"\W+", "_", header.lower()))
    return replace(row, headers=row.headers | {"start": f"{header} ({unit[1] if unit else 's'})"})


def _check_units(headers: dict[str, str]) -> None:
    """Ask for the unit of an end or a length that has none, if the onset's is not seconds."""
    units = {
        key: re.search(rf"(?<![a-z])({spans.UNITS})(?![a-z])", headers[key].lower())
        for key in spans.COLUMNS
        if key in headers
    }
    unit, bare = units["start"], [headers[key] for key, found in units.items() if not found]
    if unit and bare and not re.fullmatch("s|secs?|seconds?", unit[0]):
        raise StressbenchError(
            f"'{headers['start']}' has a unit, and '{bare[0]}' has none. Give it one, as in "
            f"'{bare[0]} ({unit[0]})' or '{bare[0]} (s)'."
        )


def _sheet_owner(titles: set[str], recordings: Sequence[Found]) -> str:
    """Return the field of the pattern whose values the sheets of a workbook are named by."""
    for field in sorted(recordings[0].fields.keys() - {"condition"}, key="subject".__ne__):
        if any(_is_person(title, one.fields[field]) for title in titles for one in recordings):
            return field
    raise StressbenchError(
        f"Several sheets hold events: {listed(sorted(titles), 4)}. Name each after its person, or "
        "give them a column 'subject'."
    )


def _on_the_day_of(rows: list[Row], summary: Summary) -> list[Row]:
    """Of rows with several dates in a column of their own, keep those of a recording's days."""
    if len({row.text("date") for row in rows} - {""}) < 2:
        return rows
    days = set()
    if summary.clock:
        start = datetime.fromisoformat(summary.clock)
        days = {start.date(), (start + timedelta(seconds=summary.duration)).date()}

    def is_then(row: Row) -> bool:
        with located(row.place):
            readings = date_readings(f"{row.text('date').removesuffix(' 00:00:00')} 12:00:00")
        return any(moment.date() in days for moment in readings.values())

    if not (kept := list(filter(is_then, _filled_down(rows, ["date"])))):
        raise StressbenchError(
            f"{rows[0].path}: its events are of several dates, and none is known to be this "
            "recording's. Give it a column 'file'."
        )
    return kept


def _is_person(typed: str, subject: str) -> bool:
    """Tell whether an id in a table is a file's. It may be the number alone: 1 for P01."""
    numbers = [identifier(number) for number in re.findall(r"\d+", subject)]
    return identifier(typed) == identifier(subject) or [identifier(typed)] == numbers


def _person_column(values: dict[str, set[str]], subjects: set[str], is_shared: bool) -> str | None:
    """Find the column that says whose a row is, by its name or else by its ids."""
    named = [key for key in values if _PERSON.fullmatch(key)]
    ids = set(map(identifier, subjects))
    for key in values if is_shared else ():
        known = {cell for cell in values[key] if identifier(cell) in ids}
        if key in ("id", "pid") or any(not cell.isdecimal() for cell in known):
            named.append(key)
    return next(iter(named), None)


def _label_column(values: dict[str, set[str]], headers: dict[str, str], asked: str | None) -> str:
    if asked is not None:
        if column_key(asked) not in values:
            raise unknown("column", asked, [headers[key] for key in values])
        return column_key(asked)
    named = [key for key in _LABELS.split() if key in values]
    texts = [key for key, cells in values.items() if re.search(r"[^\W\d]", "".join(cells))]
    for candidates in (named[:1], texts, list(values)):
        if len(candidates) == 1:
            return candidates[0]
    found = ", ".join(f"'{headers[key]}'" for key in values) or "only times"
    raise StressbenchError(
        f"Cannot tell which column names the conditions. It has: {found}. Name one with `column`."
    )


def _filled_down(rows: list[Row], columns: Sequence[str]) -> list[Row]:
    """Give a blank cell the value above it, as merged cells of a spreadsheet mean."""
    above: dict[str, str] = {}
    filled = []
    for row in rows:
        above |= {key: row.cells[key] for key in columns if row.cells.get(key)}
        filled.append(replace(row, cells=row.cells | above))
    return filled


@dataclass(frozen=True)
class Table:
    """A table of events. ``label`` is the column of conditions, and ``edge`` says start or end.

    ``owners`` are the columns that say whose each row is, by the pattern's field that they match.
    """

    path: Path
    rows: list[Row]
    label: str
    edge: str | None
    owners: dict[str, str]
    unused: list[str]

    @classmethod
    def read(cls, file: Found, column: str | None, recordings: Sequence[Found]) -> "Table":
        """Read a table. ``column`` names its conditions, if the user has said which does."""
        rows = _read_rows(file.path)
        headers, subjects = rows[0].headers, {one.fields["subject"] for one in recordings}
        values = {key: {row.text(key) for row in rows} - {""} for key in headers}
        values = {key: cells for key, cells in values.items() if cells and key not in spans.COLUMNS}
        titles = values.pop(_SHEET, None)
        fields = {"file", *recordings[0].fields} - {"condition", "subject"}
        owners = {field: field for field in sorted(fields & values.keys())}
        if person := _person_column(values, subjects, "subject" not in file.fields):
            owners["subject"] = person
        either = re.compile(f"{OPENING}|{CLOSING}", re.IGNORECASE)
        edges = [
            k for k, cells in values.items() if len(cells) > 1 and all(map(either.fullmatch, cells))
        ]
        edge = edges[0] if edges and len(values) - len(owners) > 1 else None
        values = {k: cells for k, cells in values.items() if k not in (*owners.values(), edge)}
        with located(file.path):
            _check_units(headers)
            if titles and not owners:
                owners[_sheet_owner(titles, recordings)] = _SHEET
            label = _label_column(values, headers, column)
            unused = [key for key in values if key not in (label, "date")]
            if not {"stop", "duration"} & headers.keys():
                for key in filter(_LENGTH.fullmatch, unused):
                    raise StressbenchError(
                        f"'{headers[key]}' may say when events end. If so, call it 'stop' or "
                        "'duration'. If not, remove it."
                    )
        rows = _filled_down(rows, list(owners.values()))
        return cls(file.path, rows, label, edge, owners, [headers[key] for key in unused])

    def people(self) -> list[str]:
        """List the ids that it names."""
        column = self.owners.get("subject")
        return list(dict.fromkeys(row.text(column) for row in self.rows)) if column else []

    def strangers(self, recordings: Sequence[Found]) -> list[str]:
        """List those of its ids that have no recording."""
        subjects = {recording.fields["subject"] for recording in recordings}
        return [who for who in self.people() if not any(_is_person(who, s) for s in subjects)]

    def rows_for(self, recording: Found) -> list[Row]:
        """Return the rows of one recording, or refuse if there are none."""

        def fits(field: str, typed: str) -> bool:
            if field == "file":
                name = typed.replace("\\", "/").casefold()
                return f"/{recording.name.casefold()}".endswith(f"/{name}")
            return _is_person(typed, recording.fields[field])

        owners = self.owners.items()
        rows = [row for row in self.rows if all(fits(f, row.text(key)) for f, key in owners)]
        if not rows:
            ids = f" Its ids are {listed(self.people(), 6)}." if self.people() else ""
            raise StressbenchError(f"{self.path.name} has no row for it.{ids}")
        return rows

    def events(
        self, rows: list[Row], summary: Summary, origin: str | None, zone: tzinfo | None
    ) -> list[Event]:
        """Place some rows in their recording, under the origin that puts most of them inside."""
        rows, tried, inside, faults = _on_the_day_of(rows, summary), {}, {}, []
        for name in [origin] if origin else spans.ORIGINS:
            try:
                tried[name] = [self._event(row, summary, name, zone) for row in rows]
                inside[name] = _count_inside(
                    tried[name], summary.duration, _is_dated(rows[0], name)
                )
            except StressbenchError as error:
                faults.append(error)
        if not any(inside.values()):
            if any(isinstance(fault, NoTimeZoneError) for fault in faults):
                raise StressbenchError(
                    f"{self.path}: its times have no time zone, and the recording's clock is in "
                    "UTC. Give one, as in `timezone=America/Toronto`."
                )
            if not tried:
                raise faults[0]
            raise StressbenchError(
                f"{self.path}: its times do not fit the recording of {summary.duration:g} s. Check "
                "that they are of this recording. If they are numbers, but not seconds, put the "
                "unit in the header, as in 'onset (ms)'."
            )
        if origin:
            return tried[origin]
        best = {n: [e.start for e in tried[n]] for n in tried if inside[n] == max(inside.values())}
        return tried[spans.choose_origin(best, [summary], self.path, "`times={}`")]

    def _event(self, row: Row, summary: Summary, origin: str, zone: tzinfo | None) -> Event:
        with located(row.place):
            start, stop = spans.times_of(row, summary, origin, zone)
            is_known = row.text("start") or (row.text("stop") and row.text("duration"))
            if start is None or not is_known:
                raise StressbenchError("Its onset is not known. Give it, or remove the row.")
        if origin == "clock" and summary.duration < _DAY / 2:
            start, stop = _same_day(start), stop and _same_day(stop)
        label = row.cells.get(self.label, "")
        label = label if label.lower() == "none" else row.text(self.label)
        edge = row.text(self.edge) if self.edge and label else ""
        return Event(start, stop, f"{label} {edge}".strip())


def _same_day(seconds: float) -> float:
    """Take a time of day from before a short recording as that, and not as tomorrow's."""
    return seconds - _DAY if _DAY / 2 < seconds < _DAY else seconds


def _is_dated(row: Row, origin: str) -> bool:
    """Tell whether a row gives a date or a time of day, so that its unit is beyond doubt."""
    typed = row.text("start")
    return bool(re.search(r"\d[-/]\d|\d{9}", typed)) or (origin == "clock" and ":" in typed)


def _count_inside(events: list[Event], duration: float, is_dated: bool) -> float:
    """Count the events that start in a recording; 0 if their unit seems wrong."""
    farthest = max(abs(time) for event in events for time in (event.start, event.end))
    if farthest > _FAR_OUTSIDE * duration and not is_dated:
        return 0
    starting = sum(-3 <= event.start < duration for event in events)
    is_covered = min(e.start for e in events) < 0 < max(e.end for e in events)
    return starting or 0.5 * is_covered


def starts_again(events: Sequence[Event]) -> bool:
    """Tell whether events go back in time and repeat, as those of several people would."""
    steps_back = any(later.start < earlier.start for earlier, later in pairwise(events))
    return steps_back and len({event.label for event in events}) <= len(events) / 2
