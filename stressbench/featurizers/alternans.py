"""T-wave alternans by modified moving average (Nearing and Verrier's method, as in Uendes 2026)."""

import numpy as np
from numba import njit
from scipy import ndimage

from stressbench.featurizers.heart import Heart
from stressbench.featurizers.intervals import Intervals

_T_WAVE = np.linspace(0.14, 0.45, 32)  # seconds after R at 60 bpm; scaled by the root of RR
_BASELINE = np.linspace(-0.09, -0.06, 4)  # the PR segment


def alternans(heart: Heart, nn: Intervals, windows: np.ndarray) -> np.ndarray:
    """Return each window's largest difference between odd and even T waves, in µV."""
    usual = ndimage.median_filter(nn.values, 31, mode="mirror") / 1000

    def sample(offsets: np.ndarray) -> np.ndarray:
        position = (nn.starts[:, None] + offsets - heart.offset) * heart.rate
        index = position.astype(np.int64)
        before, after = (heart.ecg.take(index + k, mode="clip") for k in (0, 1))
        return 1000 * (before + (after - before) * (position - index))

    waves = sample(_T_WAVE * np.sqrt(usual)[:, None]) - sample(_BASELINE).mean(1, keepdims=True)
    # Across a gap, count the beats that fit in it, so that odd beats stay odd.
    advance = np.where(nn.linked[1:], 1, np.rint(np.diff(nn.starts) / usual[1:])).astype(np.int64)
    return modified_moving_average(waves, np.r_[0, np.cumsum(advance)] % 2, *nn.bounds(windows))


@njit(cache=True)
def modified_moving_average(
    waves: np.ndarray, parity: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Track an odd and an even template in steps of an eighth, held within 1-32 µV."""
    out = np.zeros(len(first))
    for window in range(len(first)):
        templates, seen = np.zeros((2, waves.shape[1])), np.zeros(2)
        for beat in range(first[window], last[window]):
            side = parity[beat]
            for k in range(waves.shape[1]):
                step = waves[beat, k] - templates[side, k]
                if seen[side] > 0:
                    step = np.sign(step) * min(max(abs(step) / 8, 1.0), 32.0)
                templates[side, k] += step
            seen[side] += 1
        for k in range(waves.shape[1]):
            out[window] = max(out[window], abs(templates[0, k] - templates[1, k]))
        if min(seen[0], seen[1]) < 2:
            out[window] = np.nan
    return out
