"""Lists of RR intervals or beat times, and the Empatica E4's ``IBI.csv``."""

import re
from datetime import datetime

import numpy as np
from scipy import ndimage

from stressbench.common.errors import StressbenchError, located
from stressbench.datasets.readers.channels import SECONDS
from stressbench.datasets.readers.table import split_text
from stressbench.datasets.readers.text import date_readings, parse_number
from stressbench.datasets.schema import Beats, Signals

_PLAUSIBLE = (0.25, 2.5)  # seconds, for a typical interval
# A start time and "IBI", or one date twice.
_E4_HEADER = re.compile(
    r'^[ "]*(\d[^\n;\t"]{8,40}?)[ "]*(?P<delimiter>[,;\t])[ "]*(?:IBI|(?=.*:)\1)[ ",;\t]*$',
    re.IGNORECASE | re.MULTILINE,
)


def _scale(intervals: np.ndarray, unit: str | None) -> float:
    """Return the seconds in one unit, from the size of the intervals if need be."""
    typical = float(np.median(intervals))
    fitting = [u for u in ("s", "ms") if _PLAUSIBLE[0] <= typical * SECONDS[u] <= _PLAUSIBLE[1]]
    if unit in SECONDS and not _PLAUSIBLE[0] <= typical * SECONDS[unit] <= _PLAUSIBLE[1]:
        raise StressbenchError(
            f"The unit is given as '{unit}', but a typical interval of {typical:g} {unit} is no "
            "heartbeat. Correct the unit (ms or s)."
        )
    if unit not in SECONDS and not fitting:
        raise StressbenchError(
            f"A typical value of {typical:g} is a heartbeat interval in neither ms nor s. If this "
            "is an ECG, give its sampling rate with --rate HZ or in the manifest's 'rate' column."
        )
    return SECONDS[unit if unit in SECONDS else fitting[0]]


def is_increasing(values: np.ndarray) -> bool:
    """Tell beat times from intervals or samples: nearly all of them rise, and far."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    beat_sized = len(values) > 30 and (0.25 <= np.median(steps) <= 2.5 or np.median(steps) > 30)
    return bool(np.mean(steps > 0) > 0.95 and (beat_sized or values[-1] > 2.5 * values[0]))


def looks_like_ecg(values: np.ndarray) -> bool:
    """Tell samples from intervals: they go negative, or hold many spikes several samples wide."""
    values = values[np.isfinite(values)][:50_000]
    if len(values) < 500 or np.mean(values < 0) > 0.01:
        return bool(len(values) and np.mean(values < 0) > 0.01)
    rest = values - ndimage.median_filter(values, 61, mode="mirror")
    size = np.abs(rest)
    smooth = np.dot(rest[1:], rest[:-1]) > 0.5 * np.dot(rest, rest)
    return bool(smooth and np.percentile(size, 99) > 12 * np.median(size))


def from_beat_times(values: np.ndarray, unit: str | None, rate: float | None) -> Signals:
    """Read beat times in s or ms, or as sample numbers at ``rate`` Hz."""
    steps = np.diff(values)
    if not len(steps) or not (steps > 0).all():
        place = int(np.argmin(steps > 0)) + 2 if len(steps) else 1
        raise StressbenchError(f"Beat times must increase, and value number {place} does not.")
    if rate and unit not in SECONDS and (values == np.rint(values)).all():
        if not _PLAUSIBLE[0] <= np.median(steps) / rate <= _PLAUSIBLE[1]:
            raise StressbenchError(
                f"As sample numbers at a rate of {rate:g} Hz, these are no beats."
            )
        return Signals(beats=Beats.from_times(values / rate))
    if unit not in SECONDS and np.median(steps) > 30 and (values == np.rint(values)).all():
        raise StressbenchError(
            "These beat times are ambiguous: ms or sample numbers? Give the unit (--unit ms) or "
            "the sampling rate (--rate HZ), or the same in the manifest."
        )
    times = values * _scale(steps, unit)
    return Signals(beats=Beats.from_times(times - times[0] if times[0] > 1e8 else times))


def from_intervals(
    values: np.ndarray, unit: str | None, stamps: np.ndarray | None = None
) -> Signals:
    """Read RR intervals. ``stamps``, in seconds, reveal spans in which intervals were lost."""
    known = np.isfinite(values) & (values != 0)
    if not known.any() or (values < 0).any():
        raise StressbenchError("RR intervals must be positive numbers.")
    seconds = values * _scale(values[known], unit)
    odd = known & ((seconds < 0.003) | (seconds > 250))
    if odd.sum() > (0 if (seconds[odd] < 1).any() or np.median(values[known]) < 3 else 2):
        raise StressbenchError(
            f"Value number {odd.argmax() + 1} is {values[odd][0]:g}, beside a typical "
            f"{np.median(values[known]):g}: the list mixes ms and s. Use one unit."
        )
    seconds[~known] = np.median(seconds[known])
    ends = np.cumsum(seconds)
    if stamps is not None and len(ends) > 1 and np.isfinite(stamps).all():
        # A stamp may mark either end of its interval, or its late arrival at a phone.
        lags = min(
            (stamps - ends, stamps - ends + seconds), key=lambda x: np.median(abs(np.diff(x)))
        )
        jumps = np.diff(np.minimum.accumulate(lags[::-1])[::-1], prepend=lags.min())
        exact = np.percentile(abs(np.diff(lags)), 80) < 0.005
        ends += np.cumsum(np.where(jumps > (0.25 if exact else 2.5), jumps, 0))
    known &= seconds <= 3.0
    notes = (f"{(~known).sum()} empty, zero or overlong intervals are taken as gaps",)
    beats = Beats.from_intervals(ends[known], seconds[known])
    return Signals(beats=beats, notes=() if known.all() else notes)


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
    return Signals(beats=Beats.from_intervals(np.array(ends[1:]), np.array(intervals)), clock=clock)
