"""Beats from lists of intervals or of beat times, checked against the file's clock."""

from dataclasses import dataclass, replace

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.channels import Reading
from stressbench.datasets.readers.clocks import Clock, runs_backwards
from stressbench.datasets.readers.names import SECONDS
from stressbench.datasets.schema import Beats, Signals

BLUETOOTH = "1/1024 s"
_UNITS = SECONDS | {BLUETOOTH: 1 / 1024}
_LATE = 2.5  # seconds by which a coarse stamp may be late without any beat being lost
_SET_BACK = 30.0  # seconds by which a phone may correct its clock
_DRIFT = 0.001  # seconds a beat by which a sensor's clock and a phone's may part


def _plausible(seconds: float) -> bool:
    return 0.25 <= seconds <= 2.5  # for a typical interval


def _unit(typical: float, unit: str | None, rate: float | None) -> tuple[float, str]:
    """Return the seconds in one unit and its name, from a typical interval if need be."""
    if unit == "samples":
        if not rate:
            raise StressbenchError("Sample numbers need the sampling rate. Give it with `rate=HZ`.")
        if not _plausible(typical / rate):
            raise StressbenchError(f"As samples at a rate of {rate:g} Hz, these are no beats.")
        return 1 / rate, f"samples at {rate:g} Hz"
    if unit in _UNITS:
        if not _plausible(typical * _UNITS[unit]):
            raise StressbenchError(
                f"The unit is given as '{unit}', but a typical interval of {typical:g} {unit} is "
                "no heartbeat. Correct the unit (ms or s)."
            )
        return _UNITS[unit], unit
    for name in ("s", "ms"):
        if _plausible(typical * SECONDS[name]):
            return SECONDS[name], name
    rate_like = " It may be a heart rate, which holds no beats." if 35 < typical < 220 else ""
    raise StressbenchError(
        f"A typical value of {typical:g} is a heartbeat interval in neither ms nor s.{rate_like} "
        "If this is an ECG, give its rate with `rate=HZ` or in the manifest's 'rate' column."
    )


def unit_of_beat_times(values: np.ndarray, unit: str | None, rate: float | None) -> str | None:
    """Return "samples" where a rate shows that beat times of no stated unit are sample numbers."""
    if unit in (*SECONDS, "samples") or not rate or len(values) < 2:
        return unit
    whole = (values == np.rint(values)).all()
    return "samples" if whole or _plausible(float(np.median(np.diff(values))) / rate) else unit


def from_beat_times(values: np.ndarray, unit: str | None, rate: float | None) -> Signals:
    """Read beat times in s or ms, or as sample numbers at ``rate`` Hz."""
    steps = np.diff(values)
    if not len(steps) or not (steps > 0).all():
        place = int(np.argmin(steps > 0)) + 2 if len(steps) else 1
        raise StressbenchError(f"Beat times must increase, and value number {place} does not.")
    typical, whole, notes = float(np.median(steps)), (values == np.rint(values)).all(), []
    if unit not in (*SECONDS, "samples") and typical > 30:
        if whole and values[0] < 1e12:
            raise StressbenchError(
                "These beat times are ambiguous: ms or sample numbers? Give the unit (`unit='ms'`) "
                "or the sampling rate (`rate=HZ`), or the same in the manifest."
            )
        notes.append("the beat times are taken as ms; if they count samples, give the rate")
    scale, name = _unit(typical, unit, rate)
    times = values / rate if rate and unit == "samples" else values * scale
    clock = None
    if times[0] > 1e8:
        clock, _ = Clock("", values).start(scale)
        times = times - times[0]
    beats = Beats.from_times(times)
    return Signals(beats=beats, clock=clock, notes=tuple(notes), reading=f"beat times in {name}")


@dataclass(frozen=True, eq=False)
class _Fit:
    """Intervals against a clock. ``lags`` are the seconds by which each stamp follows its beat."""

    scale: float
    lags: np.ndarray
    pace: float  # the clock's advance over the sum of the intervals, typically
    exact: bool
    tick: int  # 1 or 60 if the stamps are the times of the beats, cut to that many seconds


def _longest_fall(lags: np.ndarray) -> float:
    """Return the most by which lags fall: the clock's error, since lost beats raise them."""
    lags = lags + _DRIFT * np.arange(len(lags))
    return float((np.maximum.accumulate(lags) - lags).max())


def _fit(clock: Clock, rows: np.ndarray, seconds: np.ndarray, scale: float) -> _Fit:
    times = clock.filled()
    times, ends = (times[rows] - times[0]) * scale, np.cumsum(seconds)
    # A stamp may mark either end of its interval, or its late arrival at a phone.
    both = (times - ends, times - ends + seconds)
    tick = next((n for n in (60, 1) if np.abs(times - n * np.rint(times / n)).max() < 1e-4), 0)
    lags = min(both, key=_longest_fall if tick else lambda x: np.median(abs(np.diff(x))))
    reach = max(1, min(len(ends) // 4, 40))
    paces = (times[reach:] - times[:-reach]) / (ends[reach:] - ends[:-reach])
    near = abs(paces - np.median(paces)) < 0.2  # coarse stamps err both ways, so they need a mean
    pace = paces[near].mean() if tick and near.any() else np.median(paces)
    tick = tick if _longest_fall(lags) < tick + 0.02 else 0
    exact = bool(np.mean(abs(np.diff(lags)) < 0.005) > 0.5)
    return _Fit(scale, lags, 1.0 if exact else float(pace), exact, tick)


def _best_fit(clock: Clock, rows: np.ndarray, seconds: np.ndarray) -> _Fit:
    fits = [_fit(clock, rows, seconds, scale) for scale in clock.scales()]
    return min(fits, key=lambda fit: abs(np.log(max(fit.pace, 1e-30))))


def _items(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and value of each interval, where ``values`` may have several in a row."""
    grid = values.reshape(len(values), -1)
    known = np.isfinite(grid) & (grid != 0)
    known[:, 0] |= ~known.any(axis=1)
    return np.nonzero(known)[0], grid[known].astype(float)


def _trial_fit(values: np.ndarray, clock: Clock) -> _Fit | None:
    """Fit values to a clock, if they can be intervals in ms or s."""
    rows, values = _items(values)
    known = values > 0
    if known.sum() < 4 or (values < 0).any():
        return None
    seconds = values[known] * (1.0 if np.median(values[known]) < 3 else 1e-3)
    return _best_fit(clock, rows[known], seconds) if _plausible(np.median(seconds)) else None


def add_up(values: np.ndarray, clock: Clock) -> bool:
    """Tell whether values, as intervals, add up to a clock."""
    fit = _trial_fit(values[:1000], replace(clock, values=clock.filled()[:1000]))
    return fit is not None and abs(fit.pace - 1) < 0.04


def drift(values: np.ndarray, clock: Clock) -> float:
    """Return the seconds by which a clock departs from the running sum of intervals."""
    return float(np.ptp(fit.lags)) if (fit := _trial_fit(values, clock)) else 0.0


def _set_forward(clock: Clock, fit: _Fit, rows: np.ndarray, seconds: np.ndarray) -> Clock:
    """Undo a clock's small steps back, unless the rows after one repeat earlier rows."""
    times = clock.filled().copy()
    steps = np.diff(times[rows]) * fit.scale
    for at in np.flatnonzero((steps < -_LATE) & (steps > -_SET_BACK))[:10] + 1:
        after = seconds[at : at + 3]
        earlier = (seconds[i : i + len(after)] for i in range(max(at - 100, 0), at))
        if any(np.array_equal(after, run) for run in earlier):
            continue
        back = np.median(fit.lags[max(at - 5, 0) : at]) - np.median(fit.lags[at : at + 5])
        jumps = np.diff(fit.lags, prepend=fit.lags[0])
        ahead = np.flatnonzero(abs(jumps + jumps[at]) < (0.1 if fit.exact else -jumps[at] / 5))
        if len(near := ahead[abs(ahead - at) < 100]):  # the clock was wrong only between the two
            back = -jumps[at]
            times[rows[near[abs(near - at).argmin()]] :] -= back / fit.scale
        times[rows[at] :] += max(back, 0) / fit.scale
    return replace(clock, values=times)


def _rises(lags: np.ndarray, slack: float) -> np.ndarray:
    """Return the seconds lost before each row, where runs of beats vary by less than ``slack``."""
    starts, least = [0], lags[0]
    for row, lag in enumerate(lags.tolist()):
        if lag >= least + slack:
            starts.append(row)
        least = lag if starts[-1] == row else min(least + _DRIFT, lag)
    lost = np.zeros(len(lags))
    lost[starts[1:]] = np.maximum(np.diff(np.minimum.reduceat(lags, starts)), 0.05)
    return lost


def _lost_time(clock: Clock, fit: _Fit, seconds: np.ndarray) -> np.ndarray:
    """Return the seconds lost before each interval; refuse a clock that they cannot fill."""
    steps = np.diff(clock.filled()) * fit.scale
    if (steps < -_LATE).any() or steps.sum() < 0:
        raise StressbenchError(runs_backwards(clock, steps))
    if steps.max() > 400 * 86_400:
        raise StressbenchError(f"Column '{clock.name}' leaps years at row {steps.argmax() + 2}.")
    floor = np.minimum.accumulate(fit.lags[::-1])[::-1]
    jumps = np.diff(floor, prepend=floor[0])
    lost = np.where(jumps > (0.25 if fit.exact else _LATE), jumps, 0)
    step = float(np.median(steps))
    paced = step > 0 and np.mean(abs(steps - step) < 0.02 * step) > 0.97
    left = fit.lags - np.cumsum(lost)
    slack = max(_LATE + step, 0.002 * seconds.sum())
    if paced and not fit.exact and len(seconds) <= len(steps) + 1 and np.ptp(left) > slack:
        raise StressbenchError(
            f"By column '{clock.name}' the rows come at a steady {1 / step:.3g} Hz, so they are "
            "not one for each beat: the interval series was resampled, and its beats are lost. "
            "Export the intervals beat by beat."
        )
    if fit.tick and not paced:  # the clock's error is known, so even one lost beat shows
        found = _rises(fit.lags, fit.tick + 0.02)
        lags, positions = fit.lags, found.nonzero()[0]  # a loss is sudden, unlike a clock's drift
        sudden = [lags[at:][:16].mean() - lags[:at][-16:].mean() for at in positions]
        if not sudden or (fit.tick == 1 and np.median(sudden) > 0.6 * np.median(seconds)):
            return found
    early = np.median(left[: 1 + len(left) // 8]) - np.median(left[-1 - len(left) // 8 :])
    # Many beats may be lost, if the runs between the dropouts keep pace with the clock.
    gained = (fit.lags[8:] - fit.lags[:-8]) / (8 * np.median(seconds))
    if fit.pace > 1.1 and len(gained) > 8 and abs(np.percentile(gained, 10)) < 0.15:
        lost, slack = np.zeros(len(lost)), 1.1  # more than whole-second stamps can explain
    elif not 0.9 <= fit.pace <= 1.25 or early > max(slack, 0.02 * seconds.sum()):
        span = np.ptp(clock.filled()) * fit.scale
        raise StressbenchError(
            f"The intervals add up to {seconds.sum():.0f} s, but column '{clock.name}' spans "
            f"{span:.4g} s, so rows are repeated or lost, or the clock is too coarse to place "
            "them. Export every beat with its exact time, or remove that column if it is no clock."
        )
    return lost + _rises(floor - np.cumsum(lost), slack)  # small losses show as they mount up


def from_intervals(
    values: np.ndarray,
    unit: str | None,
    rate: float | None = None,
    clock: Clock | None = None,
    non_beats: np.ndarray | None = None,
) -> Signals:
    """Read intervals: a value a row, or a grid with NaN to spare. A clock reveals lost spans."""
    every_row = np.arange(len(values))
    rows, values = _items(values)
    known = np.isfinite(values) & (values != 0)
    if not known.any() or (values < 0).any():
        raise StressbenchError("The intervals are empty, or are not positive numbers.")
    scale, name = _unit(float(np.median(values[known])), unit, rate)
    seconds = values * scale
    odd = known & ((seconds < 0.003) | (seconds > 250))
    if odd.sum() > (0 if (seconds[odd] < 1).any() or np.median(values[known]) < 3 else 2):
        raise StressbenchError(
            f"Value number {odd.argmax() + 1} is {values[odd][0]:g}, beside a typical "
            f"{np.median(values[known]):g}: the list mixes ms and s. Use one unit."
        )
    seconds[~known] = np.median(seconds[known])
    lost, start, origin, reading = np.zeros(len(seconds)), None, 0.0, f"intervals in {name}"
    notes = []
    if clock is not None and known.sum() > 3:
        fit, filled = _best_fit(clock, rows, seconds), _best_fit(clock, rows[known], seconds[known])
        if not known.all() and abs(filled.pace - 1) + 0.005 < abs(fit.pace - 1) + 0.01 * (
            filled.exact and not fit.exact
        ):
            # An empty row is then a moment without a beat, and not a beat that was lost.
            fit, rows, seconds, known = filled, rows[known], seconds[known], known[known]
        if (np.diff(clock.filled()) * fit.scale < -0.1).any():
            notes.append(f"column '{clock.name}' steps back, and the intervals are trusted there")
            clock = _set_forward(clock, fit, rows, seconds)
            fit = _best_fit(clock, rows, seconds)
        if unit is None and name == "ms" and abs(fit.pace * 1.024 - 1) < 0.004:
            seconds, reading = seconds / 1.024, f"intervals in {BLUETOOTH}"
            fit = _best_fit(clock, rows, seconds)
        lost = _lost_time(clock, fit, seconds)
        lead = -float(fit.lags[0] if fit.exact else np.median((fit.lags - np.cumsum(lost))[:50]))
        lead = -float(fit.lags.max()) if fit.tick == 60 else lead
        if not fit.exact and ((lost > 0) & (lost < 2 * _LATE)).any():
            notes.append(f"beats were lost, and column '{clock.name}' only shows roughly where")
        start, origin = clock.start(fit.scale, lead)
        reading += f", checked against '{clock.name}'"
    ends = np.cumsum(seconds) + np.cumsum(lost)
    known &= seconds <= 3.0
    if not known.all():
        notes.append(f"{(~known).sum()} empty, zero or overlong intervals are taken as gaps")
    if non_beats is not None:  # neither the interval before such a row nor the next is true
        known &= ~(non_beats[rows] | np.r_[False, non_beats[rows][:-1]])
    with_beats, firsts = np.unique(rows, return_index=True)
    return Reading(
        row_seconds=lambda: np.interp(every_row, with_beats, (ends - seconds)[firsts]),
        beats=Beats.from_intervals(ends[known], seconds[known]),
        clock=start,
        notes=tuple(notes),
        reading=reading,
        origin=origin,
    )
