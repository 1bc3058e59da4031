"""Features meant to survive a change of device: logs and ratios, corrected for heart rate.

Medians stand in for sums of squares where one missed beat would swamp those, and nothing above
0.5 Hz is used, where a wrist's pulse and an ECG differ most.
"""

import numpy as np

from stressbench.featurizers import batch as b

_RATE, _POINTS = 2.0, 256
_JITTER = 0.004  # of the mean interval; below it, devices differ by their clocks' ticks alone


def portable(batch: b.Batch) -> b.Columns:
    """Return the set ``hrv-portable``, apart from ``hr_mean``."""
    level = b.quantile(batch.values, 0.5)[:, None]
    nn, steps = batch.values / level, batch.differences / level
    spread = np.log(b.quantile(nn, 0.9) - b.quantile(nn, 0.1) + _JITTER)
    step = np.log(b.quantile(np.abs(steps), 0.75) + _JITTER)
    series = b.centred(batch.tachogram(_RATE) / level)
    points, taper = max(_POINTS, series.shape[1]), np.hanning(series.shape[1] + 2)[1:-1]
    power = np.abs(np.fft.rfft(series * taper, points)) ** 2 * 2 / (points * (taper**2).sum())
    frequencies = np.fft.rfftfreq(points, 1 / _RATE)

    def band(low: float, high: float) -> np.ndarray:
        return power * ((frequencies >= low) & (frequencies < high))

    low, high = (
        np.log(band(*edges).sum(axis=1) + _JITTER**2) for edges in ((0.04, 0.15), (0.15, 0.5))
    )
    breaths = band(0.12, 0.5)
    turning = np.where(
        np.isnan(steps[:, 1:] * steps[:, :-1]), np.nan, steps[:, 1:] * steps[:, :-1] < 0
    )
    return {
        "log_spread": spread,
        "log_step": step,
        "step_over_spread": step - spread,
        "log_lf": low,
        "log_hf": high,
        "log_lf_hf": low - high,
        "rsa_rate": 60 * b.ratio(breaths @ frequencies, breaths.sum(axis=1)),
        "rsa_entropy": b.entropy(breaths),
        "turning_share": b.mean(turning),
        "slowing_share": b.mean(np.where(np.isnan(steps), np.nan, (1 + np.sign(steps)) / 2)),
    }
