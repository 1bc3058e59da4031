"""The times in a manifest: its columns, their units, and what they count from."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import combinations
from pathlib import Path
from typing import Literal

from stressbench.common.errors import StressbenchError, located
from stressbench.common.progress import log
from stressbench.datasets.manifest.faults import Faults
from stressbench.datasets.readers import text
from stressbench.datasets.readers.devices import is_bids
from stressbench.datasets.readers.names import SECONDS, unit_key
from stressbench.datasets.readers.table import Row, column_key
from stressbench.datasets.summary import SPAN_SLACK, Summary

Origin = Literal["start", "column", "clock"]
Span = tuple[float, float]
Labelled = tuple[Row, Summary]

COLUMNS = ("start", "stop", "duration")
_MEANINGS = {
    "start": "start|begin|beginning|onset|from|t0",
    "stop": "stop|end|offset|to|until|finish|t1",
    "duration": "duration|length|dur",
}
UNITS = "s|secs?|seconds?|ms|msecs?|milliseconds?|mins?|minutes?|h|hrs?|hours?|samples?|idx|index"
_HEADER = (
    "(?:(?:t|time|span|segment|task|phase)_?)?(?:{})(?:_?(?:time|timestamp|at))?(?:_?(?:in_)?({}))?"
)
_TIMELIKE = re.compile(rf"time|{'|'.join(_MEANINGS.values())}|{UNITS}|t\d?|timestamp|clock")
_PERSONAL = re.compile(
    r"age|weight|height|bmi|sex|gender|session|trial|order|run|id|hr|rating|stai|pss|valence|arousal"
)
ORIGINS = {
    "start": "counted from the start of each recording",
    "column": "read on each file's own time column",
    "clock": "times of day",
}
_LAST_BEAT_SLACK = 3.0  # seconds by which a span may pass the last given beat
_SAME = 3.0  # seconds within which two origins are one


def meaning(key: str) -> str:
    """Return ``start``, ``stop`` or ``duration`` for a usual spelling of one, else the key."""
    found = (c for c, words in _MEANINGS.items() if re.fullmatch(_HEADER.format(words, UNITS), key))
    return next(found, key)


def check_unused(rows: Sequence[Row], unused: Sequence[str]) -> None:
    """Refuse where a span's times are missing and an unused column may hold them."""
    headers = rows[0].headers
    if "start" in headers and ("stop" in headers or "duration" in headers):
        return
    suspects, numbers = [], {}
    for key in unused:
        cells = [row.text(key) for row in rows]
        clocklike = any(re.fullmatch(r"\d+:\d\d(:\d\d)?([.,]\d+)?", cell) for cell in cells)
        if _PERSONAL.fullmatch(key.partition("_")[0]) or not re.search(r"\d", "".join(cells)):
            continue
        if clocklike or any(_TIMELIKE.fullmatch(word) for word in key.split("_")):
            suspects.append(key)
        elif all(re.fullmatch(r"\d+([.,]\d+)?", cell) for cell in cells):
            numbers[key] = [float(cell.replace(",", ".")) for cell in cells]
    # Two columns that could bound a span, or one that could end or begin a half-given one.
    for one, other in combinations(numbers, 2):
        pairs = list(zip(numbers[one], numbers[other], strict=True))
        if all(a < b for a, b in pairs) or all(b >= 60 for _, b in pairs):
            suspects += [one, other]
    if any(column in headers for column in COLUMNS):
        suspects += [key for key, values in numbers.items() if max(values) >= 10]
    if suspects:
        listed = ", ".join(f"'{headers[key]}'" for key in dict.fromkeys(suspects))
        raise StressbenchError(
            f"{listed} may hold times, but would not be used, and spans would run to the ends of "
            "their files. Name the times 'start' and 'stop'. If whole files are meant, add those "
            "two columns and leave them empty."
        )


def stated_origin(rows: Sequence[Row]) -> str | None:
    """Return what times count from, if every row says the same in a column ``times``."""
    said = {row.text("times").lower() for row in rows}
    return said.pop() if len(said) == 1 and said <= ORIGINS.keys() else None


def read_spans(
    labelled: Sequence[Labelled], origin: str | None, zone: tzinfo | None, faults: Faults
) -> dict[int, Span]:
    """Return each row's span in seconds of its recording, by its number. One origin serves all."""
    if not (labelled := _with_known_times(labelled, faults)):
        return {}
    rows = [row for row, _ in labelled]
    origin = origin or stated_origin(rows) or _bids_origin(labelled)
    tried: dict[str, tuple[dict[int, Span], Faults]] = {}
    for candidate in [origin] if origin else ORIGINS:
        spans, own = tried[candidate] = {}, Faults()
        for row, summary in labelled:
            with own.of(row):
                spans[row.number] = _span(row, summary, candidate, zone)
    fitting = {name: list(spans.values()) for name, (spans, own) in tried.items() if not own.found}
    if fitting and origin:
        return tried[origin][0]
    if fitting:
        starts = {name: [start for start, _ in spans] for name, spans in fitting.items()}
        return tried[choose_origin(starts, [s for _, s in labelled], rows[0].path, ",times={}")][0]

    def doubt(name: str) -> tuple[bool, int]:
        _, own = tried[name]
        return text.NoTimeZoneError not in own.kinds, len(own.found)

    spans, own = tried[min(tried, key=doubt)]
    faults.found += own.found
    return spans


def _bids_origin(labelled: Sequence[Labelled]) -> str | None:
    """In BIDS, an onset counts from the start of the run, which ``StartTime`` places."""
    is_onset = column_key(labelled[0][0].headers.get("start", "")) == "onset"
    shifted = [row for row, summary in labelled if summary.origin]
    if not (is_onset and shifted and all(is_bids(row.cells["file"]) for row in shifted)):
        return None
    log.info(
        "%s: onsets allow for each file's StartTime, as in BIDS. If they count from the first "
        "sample, add ',times=start'.",
        shifted[0].path.name,
    )
    return "column"


def choose_origin(
    starts: Mapping[str, Sequence[float]], summaries: Sequence[Summary], table: Path, option: str
) -> str:
    """Choose among the origins that fit a table, given the ``starts`` in seconds under each.

    ``option`` is how the user names an origin, with {} in its place.
    """
    taken, *rest = starts
    others = [
        name
        for name in rest
        if any(abs(a - b) > _SAME for a, b in zip(starts[taken], starts[name], strict=True))
    ]
    # That times of day fall inside short recordings is no accident.
    if "clock" in others and min(summary.duration for summary in summaries) < 43_200:
        raise StressbenchError(
            f"{table}: its times fit both as times of day and as time since the start. Say which, "
            f"by adding '{option.format('clock')}' or '{option.format('start')}'."
        )
    if others:
        log.warning(
            "%s: times are %s. If they are %s, add '%s'.",
            *(table.name, ORIGINS[taken], ORIGINS[others[0]], option.format(others[0])),
        )
    elif taken != "start" or any(abs(summary.origin) > _SAME for summary in summaries):
        log.info("%s: times are %s.", table.name, ORIGINS[taken])
    return taken


def _with_known_times(labelled: Sequence[Labelled], faults: Faults) -> list[Labelled]:
    """Refuse a time such as ``n/a``: it is unknown, whereas an empty cell means the file's edge."""
    uses = Counter(row.cells["file"] for row, _ in labelled)
    known, whole = [], []
    for row, summary in labelled:
        given = [column for column in COLUMNS if row.text(column)]
        unknown = [column for column in COLUMNS if row.cells.get(column) and column not in given]
        is_unknown = unknown and len(given) < 2  # any two give the third
        if is_unknown and (given or uses[row.cells["file"]] > 1):
            faults.add(
                row,
                f"{row.place}: '{row.headers[unknown[0]]}' is '{row.cells[unknown[0]]}', so the "
                "span is not known. Give the time, or remove the row. To use the start or the end "
                "of the file, leave the cell empty.",
            )
            continue
        known.append((row, summary))
        whole += [row] if is_unknown else []
    if whole:
        log.warning(
            "%s: the whole file is used where a row gives no times (row %s).",
            *(whole[0].path.name, ", ".join(str(row.number) for row in whole[:20])),
        )
    return known


def times_of(
    row: Row, summary: Summary, origin: str, zone: tzinfo | None
) -> tuple[float | None, float | None]:
    """Return a row's start and stop in seconds of its recording, or None for one that is empty."""
    start, stop = (_moment(row, column, summary, origin, zone) for column in ("start", "stop"))
    if not row.text("duration"):
        return start, stop
    length = parse_clock_time(row.text("duration"))
    length = _amount(row, "duration", summary) if length is None else length
    if length is None:
        raise StressbenchError("The duration takes seconds, mm:ss or hh:mm:ss.")
    if start is not None and stop is not None and abs(stop - start - length) > 1:
        raise StressbenchError(
            f"Start and stop are {stop - start:g} s apart, against a duration of {length:g} s."
        )
    start = stop - length if start is None and stop is not None else start
    return start, (start or 0.0) + length if stop is None else stop


def _span(row: Row, summary: Summary, origin: str, zone: tzinfo | None) -> Span:
    start, stop = times_of(row, summary, origin, zone)
    start, stop = start or 0.0, summary.duration if stop is None else stop
    if stop <= start < summary.duration:
        raise StressbenchError(
            f"the span runs from {start:g} s to {stop:g} s. It must stop after it starts."
        )
    early = 0.0 if origin == "start" else 1.5  # a stamp may follow the true start
    slack = SPAN_SLACK if summary.rate else _LAST_BEAT_SLACK
    if not -early <= start < summary.duration or stop > summary.duration + slack:
        raise StressbenchError(
            f"the span {start:g}-{stop:g} s lies outside the recording {row.cells['file']}, "
            f"which lasts {summary.duration:g} s. Check the times and the rate, and that it "
            "is not truncated."
        )
    return max(start, 0.0), min(stop, summary.duration) if summary.rate else stop


def parse_clock_time(text: str) -> float | None:
    """Read ``mm:ss`` or ``hh:mm:ss`` as seconds; return None for any other form."""
    match = re.fullmatch(r"(?:(\d{1,6}):)?(\d{1,6}):(\d{1,2}(?:[.,]\d+)?)", text)
    if not match:
        return None
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    if seconds >= 60 or (match[1] and minutes >= 60):
        raise StressbenchError(f"'{text}' is not a time: minutes and seconds stay below 60.")
    return 3600 * hours + 60 * minutes + seconds


def _amount(row: Row, column: str, summary: Summary) -> float | None:
    """Read a number as seconds, by the unit in its cell or header; None if it is no number."""
    typed = row.text(column).lower()
    match = re.fullmatch(rf"[+-]?[\d.,' ]+(?:e[+-]?\d+)?\s*({UNITS})?", typed)
    if not match or typed.count(".") > 1:
        return None
    header = row.headers[column].lower()
    bracketed = re.search(r"[\[(]\s*(?:in )?(.*?)\.?\s*[\])]\s*$", header)
    spelt = _HEADER.format(_MEANINGS[column], UNITS)
    suffix = re.fullmatch(spelt, re.sub(r"[\W_]+", "_", header).strip("_"))
    word = match[1] or (bracketed and bracketed[1]) or (suffix and suffix[1]) or "s"
    unit = {"hr": "h", "hrs": "h", "idx": "samples", "index": "samples"}.get(word, unit_key(word))
    value = row.value(column, match[1] or "") or 0.0
    if unit == "samples" and (rate := summary.rate or row.value("rate", "hz")):
        return value / rate
    if unit not in SECONDS and not re.search(r":|unix|utc|epoch", word):
        raise StressbenchError(
            f"The unit of column '{row.headers[column]}' is not known for this file. Use s, ms, "
            "min or h, or samples where there is a rate."
        )
    return value * SECONDS.get(unit or "", 1.0)


def _moment(
    row: Row, column: str, summary: Summary, origin: str, zone: tzinfo | None
) -> float | None:
    typed = row.text(column)
    if not typed:
        return None
    clock = datetime.fromisoformat(summary.clock) if summary.clock else None
    day = re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?", typed.lower())
    if day and (origin == "clock" or day[4]):
        return _time_of_day(day, clock, summary, zone)
    seconds = parse_clock_time(typed)
    seconds = _amount(row, column, summary) if seconds is None else seconds
    if seconds is not None and seconds < 1e8:
        days = clock and seconds > max(summary.duration + 3, 30_000) and seconds % 1
        if ":" in typed or not days:  # otherwise it is Unix time, or a spreadsheet's days
            return seconds - (summary.origin if origin == "column" else 0.0)
    with located(
        f"column '{row.headers[column]}' takes seconds, mm:ss, hh:mm:ss or a date and time"
    ):
        text.date_readings(typed)
    if clock is None:
        raise StressbenchError(
            f"'{column}' is a date, but the file has no clock. Give seconds from its start."
        )
    return text.offset_in_recording(typed, clock, summary.duration, zone)


def _time_of_day(
    day: re.Match, clock: datetime | None, summary: Summary, zone: tzinfo | None
) -> float:
    hours = int(day[1]) % 12 + 12 * (day[4] == "p") if day[4] else int(day[1])
    seconds = 3600 * hours + 60 * int(day[2]) + float((day[3] or "0").replace(",", "."))
    if hours > 24 or (clock is None and not summary.origin):
        raise StressbenchError(
            f"'{day[0]}' cannot be placed as a time of day: the file has no clock. Give seconds "
            "from its start."
        )
    if clock is None:
        return (seconds - summary.origin + _SAME) % 86_400 - _SAME
    local = clock.astimezone(zone) if zone and clock.tzinfo else clock
    # A clock with an offset of its own is local already; one in UTC needs the zone.
    own = local.tzinfo if clock.utcoffset() and not zone else None
    midnight = local.replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=own)
    moments = (midnight + timedelta(days=later, seconds=seconds) for later in (0, 1))
    today, tomorrow = (text.seconds_after(clock, moment, zone) for moment in moments)
    return today if today >= -_SAME else tomorrow
