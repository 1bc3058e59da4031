"""Events, the tables that list them, and the spans that they make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

from stressbench.common.errors import StressbenchError, located, unknown
from stressbench.datasets.manifest import spans
from stressbench.datasets.readers.table import Row, column_key, read_table
from stressbench.datasets.readers.text import identifier
from stressbench.datasets.summary import Summary

_LABELS = "condition trial_type label phase task event marker annotation description activity"
_MORE_LABELS = "event_name event_type stage state name type code value trigger"
_ALIASES = {
    **dict.fromkeys(("participant", "participant_id", "subject_id"), "subject"),
    **dict.fromkeys(("filename", "file_name"), "file"),
}
_TIME = re.compile(
    r"((event|marker|elapsed|clock|unix|date)_?)?"
    rf"(time|time_?stamp|t|latency|elapsed|{spans.UNITS})(_?(in_)?({spans.UNITS}|number))?"
)
_ADJACENT = 1.001  # seconds; epochs may be written as 0-9, 10-19
_FAR_OUTSIDE = 10  # times a recording's length; then the unit or the origin is wrong


@dataclass(frozen=True)
class Event:
    """A label at ``start`` seconds. Without a ``stop``, it runs until the next event."""

    start: float
    stop: float | None
    label: str


def to_spans(events: Sequence[Event], duration: float) -> list[Event]:
    """Give each event its stop, and join adjacent ones that have one label.

    A moment inside an event that has its own length, such as a key press, starts no span. An event
    without a label only ends the one before it.
    """
    timed = [e for e in events if e.stop is not None and e.stop != e.start]
    moments = [e for e in events if e.stop in (None, e.start)]
    moments = [m for m in moments if not any(e.start <= m.start < (e.stop or 0) for e in timed)]
    ordered = sorted([*timed, *moments], key=lambda event: event.start)
    found: list[Event] = []
    latest: dict[str, int] = {}  # where each label's last span is in `found`
    for place, event in enumerate(ordered):
        stop = event.stop
        if stop is None or stop == event.start:
            later = (other.start for other in ordered[place + 1 :] if other.start > event.start)
            stop = next(later, duration)
            if stop <= event.start:  # such as a marker for the end of the recording
                continue
        before = found[latest[event.label]] if event.label in latest else None
        if before and stop > event.start and event.start - (before.stop or 0) <= _ADJACENT:
            found[latest[event.label]] = replace(before, stop=max(stop, before.stop or 0))
        elif event.label:
            latest[event.label] = len(found)
            found.append(replace(event, stop=stop))
    return found


def _time_as_start(key: str) -> str:
    """Read a header such as ``time`` as the onset, for a table that has no other."""
    return "start" if _TIME.fullmatch(key) else spans.meaning(key)


def _with_unit(row: Row) -> Row:
    """Rewrite the header of the onsets so that its unit is read: time_ms becomes start (ms)."""
    header = row.headers["start"]
    if spans.meaning(column_key(header)) == "start":
        return row
    unit = re.search(rf"(?:^|_)({spans.UNITS})(?:_|$)", re.sub(r"\W+", "_", header.lower()))
    return replace(row, headers=row.headers | {"start": f"start ({unit[1] if unit else 's'})"})


@dataclass(frozen=True)
class Table:
    """A table of events. ``label`` is the key of the column that names their conditions."""

    path: Path
    rows: list[Row]
    label: str

    @classmethod
    def read(cls, path: Path, column: str | None) -> "Table":
        """Read a table. ``column`` names its conditions, if the user has said which does."""
        faults = []
        for meaning in (spans.meaning, _time_as_start):
            try:
                rows = read_table(path, ["start"], spans.COLUMNS[1:], _ALIASES, meaning)
                break
            except StressbenchError as error:
                faults.append(error)
        else:
            raise next(
                (f for f in faults if "no header row" not in str(f)), None
            ) or StressbenchError(
                f"{path}: no header row names the times. Call their column 'onset' or 'start'."
            )
        if not rows:
            raise StressbenchError(f"{path}: there are no rows under the header.")
        with located(path):
            table = cls(path, [_with_unit(row) for row in rows], _label_column(rows, column))
            table._check_ends()
        return table

    @property
    def unused(self) -> list[str]:
        """The headers of the filled columns that are not read."""
        used = (*spans.COLUMNS, "subject", "file", self.label)
        others = {k: header for k, header in self.rows[0].headers.items() if k not in used}
        return [header for k, header in others.items() if any(row.text(k) for row in self.rows)]

    def _check_ends(self) -> None:
        """Refuse to run each event to the next where an unused column may say when it ends."""
        if not {"stop", "duration"} & self.rows[0].headers.keys():
            for header in self.unused:
                if re.search(r"(^|_)(end|stop|dur|len|offset|until|finish)", column_key(header)):
                    raise StressbenchError(
                        f"'{header}' may say when events end. If so, call it 'stop' or 'duration'."
                    )

    def rows_for(self, subject: str, file: str) -> list[Row]:
        """Return the rows of one recording. A table may have columns that say whose each is."""

        def is_its(row: Row) -> bool:
            typed = row.text("file").replace("\\", "/").casefold()
            is_its_file = not typed or f"/{file.casefold()}".endswith(f"/{typed}")
            return is_its_file and identifier(row.text("subject") or subject) == identifier(subject)

        return list(filter(is_its, self.rows))

    def events(
        self, rows: list[Row], summary: Summary, origin: str | None, zone: tzinfo | None
    ) -> list[Event]:
        """Place some rows in their recording, under the origin that puts most of them inside."""
        tried, faults = {}, []
        for candidate in [origin] if origin else spans.ORIGINS:
            try:
                tried[candidate] = [self._event(row, summary, candidate, zone) for row in rows]
            except StressbenchError as error:
                faults.append(error)
        inside = {name: _count_inside(events, summary.duration) for name, events in tried.items()}
        if not any(inside.values()):
            if any("time zone" in str(fault) for fault in faults):
                raise StressbenchError(
                    f"{self.path}: its times have no time zone, and the recording's clock is in "
                    "UTC. Give one, as in `timezone=America/Toronto`."
                )
            if not tried:
                raise faults[0]
            raise StressbenchError(
                f"{self.path}: its times do not fit the recording of {summary.duration:g} s. If "
                "they are not seconds, put the unit in the header, as in 'onset (ms)'."
            )
        if origin:
            return tried[origin]
        best = {n: [e.start for e in tried[n]] for n in tried if inside[n] == max(inside.values())}
        return tried[spans.choose_origin(best, [summary], self.path, "`times={}`")]

    def _event(self, row: Row, summary: Summary, origin: str, zone: tzinfo | None) -> Event:
        with located(row.place):
            start, stop = spans.times_of(row, summary, origin, zone)
            if start is None or not (
                row.text("start") or (row.text("stop") and row.text("duration"))
            ):
                raise StressbenchError("Its onset is not known. Give it, or remove the row.")
        label = row.cells.get(self.label, "")
        return Event(start, stop, label if label.lower() == "none" else row.text(self.label))


def _count_inside(events: list[Event], duration: float) -> int:
    """Count the events that start in a recording; 0 if any lies far outside it."""
    times = [time for event in events for time in (event.start, event.stop or 0)]
    if max(map(abs, times)) > _FAR_OUTSIDE * duration:
        return 0
    starting = sum(-3 <= event.start < duration for event in events)
    return starting or int(any(e.start < 0 < (e.stop or duration) for e in events))


def _label_column(rows: list[Row], asked: str | None) -> str:
    headers = {
        k: h for k, h in rows[0].headers.items() if k not in (*spans.COLUMNS, "subject", "file")
    }
    if asked is not None:
        if column_key(asked) not in headers:
            raise unknown("column", asked, headers.values())
        return column_key(asked)
    filled = [key for key in headers if any(row.text(key) for row in rows)]
    named = [key for key in f"{_LABELS} {_MORE_LABELS}".split() if key in filled]
    texts = [k for k in filled if any(re.search(r"[^\W\d]", row.text(k)) for row in rows)]
    for candidates in (named[:1], texts, filled):
        if len(candidates) == 1:
            return candidates[0]
    found = ", ".join(f"'{headers[key]}'" for key in filled) or "only times"
    raise StressbenchError(
        f"Cannot tell which column names the conditions. It has: {found}. Name one with `column`."
    )
