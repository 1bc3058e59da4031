"""A file's time column, and the positions that it gives to samples."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers import shapes, stamps
from stressbench.datasets.readers.channels import GIVE_RATE, Source, check_samples
from stressbench.datasets.readers.names import SECONDS, unit_key

_SCALES = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 1e-7, 3600.0, 86_400.0)  # the likeliest first
_RATES = (10.0, 20_000.0)  # Hz


@dataclass(frozen=True, eq=False)
class Clock:
    """A value a row. ``scale`` is the seconds in one unit if known; ``epoch`` is the time at 0."""

    name: str
    values: np.ndarray
    scale: float | None = None
    epoch: datetime | None = None

    @classmethod
    def of(cls, source: Source) -> "Clock":
        """Take a column of numbers, unwinding a counter that wraps round."""
        values = source.read().astype(float, copy=False)
        unit = unit_key(source.unit) or unit_key(source.name)
        if unit not in SECONDS and (spelt := stamps.packed_digits(values)):
            seconds, midnight = stamps.read_stamps(spelt)
            return cls(source.name, seconds, 1.0, midnight)
        if unit not in SECONDS and shapes.is_counter(values) and np.isfinite(values).all():
            steps = np.diff(values, prepend=values[0])
            turn = np.ptp(values) + np.median(steps[:1000])
            values = values + turn * np.cumsum(steps < 0)
        return cls(source.name, values, SECONDS.get(unit or ""))

    @property
    def runs(self) -> bool:
        """False for a column that gives at most the start."""
        return bool(len(self.values) and np.fmax.reduce(self.values) > np.fmin.reduce(self.values))

    def filled(self) -> np.ndarray:
        """Return the values, with a row that has none taking that of the row before."""
        known = np.isfinite(self.values)
        if known.all():
            return self.values
        return self.values[known][np.maximum(known.cumsum() - 1, 0)]

    def scales(self) -> tuple[float, ...]:
        """Return the units that it may be in, as seconds. A date's size settles it."""
        if self.scale:
            return (self.scale,)
        first = self.filled()[0]
        return tuple(sorted(_SCALES, key=lambda scale: stamps.epoch_of(first, scale) is None))

    def start(self, scale: float, lead: float = 0.0) -> tuple[datetime | None, float]:
        """Return the moment ``lead`` s before the first row, as a date or else in seconds."""
        first = float(self.filled()[0])
        epoch = self.epoch or stamps.epoch_of(first, scale)
        seconds = round(first * scale - lead, 4)
        return (epoch + timedelta(seconds=seconds), 0.0) if epoch else (None, seconds)


@dataclass(frozen=True, eq=False)
class Sampling:
    """``period`` is in the clock's units. ``positions`` number the samples, if some are lost."""

    period: float
    positions: np.ndarray | None = None


def sampling(clock: Clock) -> Sampling:
    """Fit one period and any gaps to a whole time column, or say why none fits."""
    times = clock.filled()
    times = times - times[0]
    if len(times) > 2 and np.isnan(clock.values[0]) and np.isfinite(clock.values[1:]).all():
        times[1:] += times[2]  # the first row has no time, and comes one step before the second
    steps = np.diff(times)
    if len(steps) < 2 or not times[-1] > 0:
        backwards = len(steps) and steps.min() < 0
        raise StressbenchError(runs_backwards(clock, steps) if backwards else _silent(clock))
    if steps.min() < 0:
        if steps.min() < -5 * times[-1] / len(steps):  # more than jitter
            raise StressbenchError(runs_backwards(clock, steps))
        times = np.maximum.accumulate(times)
        steps = np.diff(times)
    period = times[-1] / len(steps)
    if np.abs(times - period * np.arange(len(times))).max() <= 1.1 * period:
        return Sampling(period)
    lost = _lost_on_a_grid(clock, steps)
    if lost is None:
        lost = _lost_among_bunches(times, steps)
    check_samples(len(times) + lost.sum())
    positions = np.r_[0, np.cumsum(1 + lost)].astype(int)
    return Sampling(_period(clock, times, steps, positions), positions if lost.any() else None)


def _silent(clock: Clock) -> str:
    return f"Cannot tell the sampling rate from column '{clock.name}'. {GIVE_RATE}"


def runs_backwards(clock: Clock, steps: np.ndarray) -> str:
    """Say where a clock takes its longest step back."""
    return (
        f"Column '{clock.name}' runs backwards at row {steps.argmin() + 2} of the data. Sort the "
        "rows, or split the file there."
    )


def _changes(clock: Clock, row: int, ratio: float) -> StressbenchError:
    return StressbenchError(
        f"The sampling rate changes: by column '{clock.name}', rows near row {row:,} come "
        f"{ratio:.3g} times as fast as others. Split the file where it changes."
    )


def _lost_on_a_grid(clock: Clock, steps: np.ndarray) -> np.ndarray | None:
    """Count the samples lost at each step of a clock that stamps every sample, if it does."""
    usual = np.median(steps)
    plain = steps < 1.6 * usual
    if not usual > 0 or np.mean(steps > 0.6 * usual) < 0.99 or plain.mean() < 0.4:
        return None
    ratio = steps / steps[plain].mean()
    if np.mean(~plain) > 0.02 and np.mean(np.abs(ratio - np.rint(ratio))[~plain] < 0.25) < 0.9:
        return None
    if np.sum(~plain) >= 8 and np.median(ratio[~plain] - 1) * np.mean(~plain) > 0.25:
        return None  # the short steps are those within bunches
    blocks = plain[: len(plain) // 100 * 100].reshape(-1, 100).mean(axis=1)
    if len(blocks) and blocks.min() < 0.2:
        row = 100 * int(blocks.argmin())
        raise _changes(clock, row + 1, 1 / np.median(ratio[row : row + 100]))
    return np.where(plain, 0, np.rint(ratio) - 1)


def _bunch_ends(steps: np.ndarray) -> np.ndarray:
    """Return the last row of each bunch of rows that were stamped together, or nearly."""
    longest = np.percentile(steps[steps > 0], 99.8, method="lower")
    pace = np.minimum(steps, longest).mean()
    return np.flatnonzero(steps > 0.5 * pace)


def _lost_among_bunches(times: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Count lost samples where stamps mark packets or arrivals: a delay that is never made up."""
    lost = np.zeros(len(steps))
    ends = _bunch_ends(steps)
    if len(ends) < 4:
        return lost
    reach = max(1, min(len(ends) // 8, 50))
    period = np.median(
        (times[ends[reach:]] - times[ends[:-reach]]) / (ends[reach:] - ends[:-reach])
    )
    late = np.diff(times[ends] - period * ends)
    jitter = 1.5 * np.median(np.abs(late))
    least = max(0.6 * np.median(steps[ends]), 6 * jitter, 1.5 * period)
    sound = np.abs(late) < least
    if sound.any():
        period = np.diff(times[ends])[sound].sum() / np.diff(ends)[sound].sum()
    lags = times[ends] - period * ends
    look = max(8, round(2500 / np.median(np.diff(ends))))
    since = 0
    for at in (np.flatnonzero(late > least) + 1).tolist():
        before = lags[max(since, at - look) : at].min()
        soon = at + 1 + np.flatnonzero(late[at : at + look] > least)
        if lags[at : at + look].min() - before > least:
            after = lags[at : soon[0] if len(soon) else at + look].min()
            lost[ends[at - 1]], since = np.rint((after - before) / period), at
    return lost


def _period(clock: Clock, times: np.ndarray, steps: np.ndarray, positions: np.ndarray) -> float:
    """Fit the period, and check it against each part of the column."""
    ends = _bunch_ends(steps)
    if len(ends) < 4:
        raise StressbenchError(_silent(clock))
    x, y = positions[ends].astype(float), times[ends]
    period = float(np.dot(x - x.mean(), y - y.mean()) / np.dot(x - x.mean(), x - x.mean()))
    if len(ends) > 0.9 * len(steps):
        whole = np.diff(positions) == 1
        period = float(steps[whole].mean())
    # The least lag in each part is free of delays in arrival.
    parts = np.array_split(np.arange(len(x)), min(12, len(x) // 2))
    lags = y - period * x
    best = np.array([part[lags[part].argmin()] for part in parts])
    middles = np.array([x[part].mean() for part in parts])
    drift = np.diff(lags[best]) / np.diff(middles) / period
    allowed = max(25 * period, 1.5 * np.median(np.diff(y)), 2e-4 * y[-1])
    if np.ptp(lags[best]) > allowed and np.ptp(drift) > 0.01:
        worst = int(np.abs(drift - np.median(drift)).argmax())
        ratio = (1 + np.median(drift)) / max(1 + drift[worst], 1e-9)
        raise _changes(clock, int(ends[parts[worst + 1][0]]) + 1, ratio)
    return period


def scale_of(clock: Clock, period: float, samples: np.ndarray, rate: float | None) -> float | None:
    """Return the clock's unit in seconds, or None if it only counts.

    Of the units that give a rate, a stated ``rate`` chooses, or else the length of a heartbeat.
    """
    if clock.scale:
        return clock.scale
    fitting = [s for s in clock.scales() if _RATES[0] <= 1 / (period * s) <= _RATES[1]]
    if agreeing := [s for s in fitting if rate and abs(rate * period * s - 1) <= 0.02]:
        return agreeing[0]
    dated = bool(fitting and stamps.epoch_of(clock.filled()[0], fitting[0]))
    if not fitting or (abs(period - 1) < 1e-9 and not dated):
        return None
    if len(fitting) > 1 and not dated and (length := shapes.beat_length(samples)):
        return next((s for s in fitting if 0.15 <= length * period * s <= 3), fitting[0])
    return fitting[0]
