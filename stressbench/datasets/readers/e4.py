"""The Empatica E4's ``IBI.csv``."""

import re
from datetime import datetime

import numpy as np

from stressbench.common.errors import StressbenchError, located
from stressbench.datasets.readers.table import split_text
from stressbench.datasets.readers.text import date_readings, parse_number
from stressbench.datasets.schema import Beats, Signals

# A start time and "IBI", or one date twice.
_E4_HEADER = re.compile(
    r'^[ "]*(\d[^\n;\t"]{8,40}?)[ "]*(?P<delimiter>[,;\t])[ "]*(?:IBI|(?=.*:)\1)[ ",;\t]*$',
    re.IGNORECASE | re.MULTILINE,
)


def is_e4(text: str) -> bool:
    """Tell whether text starts as an E4's ``IBI.csv`` does."""
    return bool(_E4_HEADER.search(text[:1000]))


def _e4_start(cell: str) -> set[datetime]:
    if re.fullmatch(r"[\d.,' eE+]+", cell):
        cell = f"{parse_number(cell):.6f}"
    return set(date_readings(cell).values())


def read_e4(text: str) -> Signals:
    """Read ``IBI.csv``. Rejected beats stay gaps, and a later header restarts the time."""
    header = _E4_HEADER.search(text[:1000])
    if header is None and text.strip():
        raise StressbenchError("Not an E4's IBI.csv: its first row should be the start and 'IBI'.")
    first = text.count("\n", 0, header.start()) + 1 if header else 0
    starts: set[datetime] = set()
    origin, ends, intervals = 0.0, [0.0], []
    for number, cells in split_text(text, header["delimiter"] if header else ","):
        if number < first:
            continue
        with located(f"line {number}"):
            if len(cells) < 2 or not cells[1]:
                raise StressbenchError("Truncated: a row needs a time and an interval.")
            if not starts or cells[1].upper() == "IBI" or ":" in cells[1]:
                again = _e4_start(cells[0])
                starts = starts or again
                naive = [[moment.replace(tzinfo=None) for moment in s] for s in (starts, again)]
                origin = min(((b - a).total_seconds() for a in naive[0] for b in naive[1]), key=abs)
                continue
            end, interval = (parse_number(c, "." if "." in c else ",") for c in cells[:2])
            if origin + end <= ends[-1] or interval <= 0:
                raise StressbenchError("Time runs backwards here. The export may be duplicated.")
            ends.append(origin + end)
            intervals.append(interval)
    clock = starts.pop() if len(starts) == 1 else None  # none if day and month are in doubt
    beats = Beats.from_intervals(np.array(ends[1:]), np.array(intervals))
    return Signals(beats=beats, clock=clock, reading="an Empatica E4's intervals, in s")
