"""Beat shape, and the breathing that shows in the QRS. Definitions: docs/features.md."""

import numpy as np

from stressbench.featurizers import batch as b
from stressbench.featurizers.heart import Heart
from stressbench.featurizers.intervals import Intervals

_STEP = 0.004  # seconds
_AROUND = np.arange(-75, 151) * _STEP  # -0.3 to 0.6 s from the R peak
_BREATH_RATE, _BREATH_POINTS = 4.0, 512
_BREATH_BAND = (0.1, 0.6)  # Hz


def _between(low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return np.less_equal(np.reshape(low, (-1, 1)), _AROUND) & np.greater_equal(
        np.reshape(high, (-1, 1)), _AROUND
    )


def _top(rows: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return np.where(inside, rows, -np.inf).argmax(axis=1)


def _mean(rows: np.ndarray, low: float, high: float) -> np.ndarray:
    return rows[:, _between(low, high)[0]].mean(axis=1)


def shape(heart: Heart, nn: Intervals, windows: np.ndarray) -> b.Columns:
    """Measure each window's mean beat. Heights are shares of the QRS, so they need no unit."""
    first, last = nn.bounds(windows)
    beats = heart.sample(nn.starts[first.min() : last.max(), None] + _AROUND)
    total = np.vstack([np.zeros(len(_AROUND)), np.cumsum(beats, axis=0)])
    beat = (total[last - first.min()] - total[first - first.min()]) / (last - first)[:, None]
    seconds = np.r_[0, np.cumsum(nn.values)] / 1000
    rr, row = (seconds[last] - seconds[first]) / (last - first), np.arange(len(windows))

    beat -= _mean(beat, -0.09, -0.06)[:, None]  # the PR segment
    size = np.ptp(beat[:, _between(-0.06, 0.06)[0]], axis=1)
    beat = b.ratio(beat, size[:, None])
    slope = np.gradient(beat, _STEP, axis=1)
    q, s = _top(-beat, _between(-0.06, 0)), _top(-beat, _between(0, 0.08))
    p = _top(beat, _between(np.maximum(-0.26, -0.35 * rr), -0.09))
    st = _mean(beat, 0.08, 0.11)
    t = _top(np.abs(beat - st[:, None]), _between(0.13, np.clip(0.42 * np.sqrt(rr), 0.2, 0.5)))
    # The T wave ends where the tangent at its steepest return meets the baseline.
    sign = np.sign(beat[row, t] - st)[:, None]
    steep = _top(-sign * slope, _between(_AROUND[t], _AROUND[t] + 0.12))
    run = b.ratio(sign[:, 0] * beat[row, steep], -sign[:, 0] * slope[row, steep])
    end = _AROUND[steep] + np.clip(run, 0, 0.12)
    energy = slope**2 * _between(-0.08, 0.08)
    width = np.sqrt(b.ratio(energy @ _AROUND**2, energy.sum(axis=1)))
    qt = end + 2.5 * width
    return {
        "qrs_height": size,
        "qrs_width": 5000 * width,
        "p_height": beat[row, p],
        "q_depth": -beat[row, q],
        "s_depth": -beat[row, s],
        "st_level": st,
        "st_slope": _mean(slope, 0.08, 0.13),
        "t_height": beat[row, t],
        "t_fall": np.abs(slope[row, steep]),
        "pr_peaks": -1000 * _AROUND[p],
        "qt": 1000 * qt,
        "qtc": 1000 * qt / np.cbrt(rr),
        "t_peak_to_end": 1000 * (end - _AROUND[t]),
    }


def breathing(heart: Heart, nn: Intervals, windows: np.ndarray) -> b.Columns:
    """Describe how the QRS's height, and the intervals with it, swing with each breath."""
    first, last = nn.bounds(windows)
    height = np.ptp(heart.sample(nn.ends[:, None] + np.arange(-12, 13) * _STEP), axis=1)
    length = round((windows[0, 1] - windows[0, 0]) * _BREATH_RATE)
    times = windows[:, :1] + np.arange(length) / _BREATH_RATE
    times = np.clip(times, nn.ends[first, None], nn.ends[last - 1, None])
    heights, intervals = (np.interp(times, nn.ends, values) for values in (height, nn.values))
    heights = b.centred(b.ratio(heights, b.mean(heights)[:, None]))
    points, taper = max(_BREATH_POINTS, length), np.hanning(length + 2)[1:-1]
    frequencies = np.fft.rfftfreq(points, 1 / _BREATH_RATE)
    band = (frequencies >= _BREATH_BAND[0]) & (frequencies <= _BREATH_BAND[1])
    breath, pulse = (
        np.fft.rfft(rows * taper, points)[:, band] for rows in (heights, b.centred(intervals))
    )
    power, frequencies = np.abs(breath) ** 2, frequencies[band]
    total, peak = power.sum(axis=1), frequencies[power.argmax(axis=1)]
    near = np.abs(frequencies - peak[:, None]) <= 0.05
    scale = 2 / (points * (taper**2).sum())
    together = np.abs((breath * pulse.conj()).sum(axis=1))
    return {
        "edr_rate": np.where(total > 0, 60 * peak, np.nan),
        "edr_mean_rate": 60 * b.ratio(power @ frequencies, total),
        "edr_depth": 100 * np.sqrt(scale * total),
        "edr_regularity": b.ratio((power * near).sum(axis=1), total),
        "edr_entropy": b.entropy(power),
        "edr_coupling": b.ratio(together, np.sqrt(total * (np.abs(pulse) ** 2).sum(axis=1))),
        "edr_rsa": np.sqrt(scale * (np.abs(pulse) ** 2 * near).sum(axis=1)),
    }
