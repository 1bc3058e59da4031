"""Columns of dates and times, as seconds."""

import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.text import date_readings

_TIME = (
    r"(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d?))?(?:[.,:](?P<part>\d+))?"
    r" ?(?P<half>[ap])?(?:\.?m\.?)? ?(?:utc|gmt)?(?P<zone>z|[+-]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(rf"^(?P<before>.*?)(?<!\d){_TIME}(?P<after>.*)$")
DAY = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}|\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}", re.IGNORECASE)
# 09.30.00, 09-30-00 or 093000, at the end of a cell
_WITHOUT_COLONS = r"(^|[ t_]|(?<=^\d{8}))(\d\d)([-._]?)(\d\d)\3(\d\d)(?:[-._,]?(\d+))?(z?)$"


def is_stamp(cell: str) -> bool:
    """Tell whether a cell of text holds a time."""
    return bool(re.search(r"\d:\d\d", cell) or re.search(_WITHOUT_COLONS, cell.lower()))


def _days(dates: pd.Series) -> tuple[np.ndarray, datetime | None]:
    """Return each row's whole days after the first, and the first date unless it is in doubt."""
    codes, distinct = pd.factorize(dates)
    if len(distinct) > 400:
        raise StressbenchError("its dates span over 400 days.")
    readings = [date_readings(f"{date} 12:00") for date in distinct]
    choices = []
    for order in ("dmy", "mdy", "ymd"):
        moments = [found.get(order) or found.get("any") for found in readings]
        known = [moment for moment in moments if moment]
        if len(known) == len(moments):
            days = np.array([(moment - known[0]).days for moment in known])
            choices.append((np.abs(days).max(), known[0], days))
    if not choices:
        raise StressbenchError("its dates mix day first and month first.")
    span, first, days = min(choices, key=lambda choice: choice[0])
    certain = all(other == first for length, other, _ in choices if length == span)
    return days[codes], first - timedelta(hours=12) if certain else None


def _unwound(seconds: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Carry a clock on where it starts again: at midnight, at 1 o'clock or on the hour."""
    steps = np.diff(seconds, prepend=seconds[0])
    turns = np.zeros(len(seconds))
    for period in periods:
        turns[(steps < -0.8 * period) & (steps >= -period)] = period
    return seconds + turns.cumsum()


def read_stamps(cells: list[str]) -> tuple[np.ndarray, datetime | None]:
    """Return seconds since the first day's midnight, and that midnight if the date is known.

    An empty cell gives NaN.
    """
    filled = np.array([bool(cell) for cell in cells])
    if not filled.any():
        raise StressbenchError("it is empty.")
    codes, distinct = pd.factorize(pd.Series(cells)[filled])
    text = pd.Series(distinct).str.lower()
    if ":" not in text[0]:
        text = text.map(lambda cell: re.sub(_WITHOUT_COLONS, r" \2:\4:\5.\g<6>0\7", cell))
    parts = text.str.extract(_STAMP).fillna("")
    if (parts["h"] == "").any():
        raise StressbenchError(f"'{distinct[(parts['h'] == '').argmax()][:40]}' is not a time.")
    hours, minutes, seconds = (parts[key].replace("", "0").astype(float) for key in "hms")
    hours = hours.where(parts["half"] == "", hours % 12 + 12 * (parts["half"] == "p"))
    dates = (parts["before"].str.removesuffix("t") + parts["after"]).str.strip(" ,/_-[]'")
    dated = bool(dates[0])
    short = not dated and (parts["s"] == "").all() and not parts["half"][0]  # mm:ss
    whole = 60 * hours + minutes if short else 3600 * hours + 60 * minutes + seconds
    found = (whole + ("0." + parts["part"]).astype(float)).to_numpy()
    if not dated:
        found, midnight = _unwound(found[codes], (3600,) if short else (43_200, 86_400)), None
    else:
        days, midnight = _days(dates)
        found = found + 86_400 * days
        if parts["zone"][0]:
            offsets = parts["zone"].map({zone: _offset(zone) for zone in parts["zone"].unique()})
            found = found - offsets.to_numpy() + offsets[0]
            zone = timezone(timedelta(seconds=int(offsets[0])))
            midnight = midnight and midnight.replace(tzinfo=zone)
        found = found[codes]
    every = np.full(len(cells), np.nan)
    every[filled] = found
    return every, midnight


def _offset(zone: str) -> int:
    """Read ``+01:00``, ``-0500`` or ``z`` as seconds."""
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    size = 3600 * int(digits[:2]) + 60 * int(digits[2:])
    if size >= 86_400:
        raise StressbenchError(f"'{zone}' is not a time zone.")
    return -size if zone.startswith("-") else size


def epoch_of(first: float, scale: float) -> datetime | None:
    """Return the moment that numbers count from, if their size shows it: Unix time or .NET's."""
    seconds = first * scale
    if 9.4e8 < seconds < 4.1e9:
        return datetime.fromtimestamp(0, UTC)
    if scale == 1e-7 and 6.2e10 < seconds < 6.7e10:
        return datetime(1, 1, 1)
    return datetime(1899, 12, 30) if scale == 86_400 and 30_000 < first < 80_000 else None


def packed_digits(values: np.ndarray) -> list[str] | None:
    """Return as text any numbers that spell a time: 93059 and then 93100, or 20250314093000."""
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    if (values[:: 1 + len(values) // 500] % 100 >= 60).any():
        return None
    whole = np.floor(values)
    steps = np.diff(whole)
    dated = 1.99e13 < whole[0] < 2.1e13
    spelt = (whole % 100 < 60).all() and (whole % 1e4 < 6000).all() and (whole >= 0).all()
    if not spelt or not (dated or (whole.max() < 240_000 and np.sum(steps >= 41) >= 2)):
        return None
    if not dated and np.mean(steps <= 3) < 0.9:
        return None
    return [f"{value:0{18 if dated else 10}.3f}" for value in values]
