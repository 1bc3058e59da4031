"""An absolute measure of whether detections are heartbeats.

Both numbers are ratios, so they mean the same in every recording and unit, and noise scores
low however it is scaled.
"""

import numpy as np
from scipy import ndimage

from stressbench.featurizers.cleaning import runs
from stressbench.featurizers.qrs import snippets, unit_rows

_NEIGHBOURS = 9


def beat_quality(
    ecg: np.ndarray, energy: np.ndarray, rate: float, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each beat's contrast and likeness, as running medians over nine beats.

    Contrast is the slope energy of the QRS over the lower quartile of the 0.8 s around it:
    about 2 for noise. Likeness is the best correlation of its waveform with that of one of
    the two beats on either side, so that an alternating rhythm still scores high.
    """
    step = max(1, round(rate / 60))
    around = snippets(energy, peaks, np.arange(-round(0.4 * rate), round(0.4 * rate), step))
    middle = around.shape[1] // 2
    top = around[:, middle - 3 : middle + 4].max(axis=1)
    floor = np.partition(around, middle // 2, axis=1)[:, middle // 2]
    contrast = top / np.maximum(floor, 1e-3 * top + 1e-300)

    offsets = np.arange(-round(0.2 * rate), round(0.3 * rate), max(1, step // 2))
    shapes = unit_rows(snippets(ecg, peaks, offsets))
    likeness = np.zeros(len(peaks))
    for lag in (1, 2):
        correlation = np.einsum("ij,ij->i", shapes[lag:], shapes[:-lag])
        likeness[lag:] = np.maximum(likeness[lag:], correlation)
        likeness[:-lag] = np.maximum(likeness[:-lag], correlation)
    return _smooth(contrast), _smooth(likeness)


def _smooth(values: np.ndarray, size: int = _NEIGHBOURS) -> np.ndarray:
    return ndimage.median_filter(values, size, mode="mirror")


def is_heartbeat(contrast: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """Accept beats that stand well out, or that stand out less but repeat their shape."""
    good = (contrast >= 5) | ((contrast >= 3.2) & (likeness >= 0.7))
    good |= (contrast >= 2.2) & (likeness >= 0.9)
    if not good.all():  # noise passes now and then, but not for long
        for start, stop in runs(good):
            if stop - start < 12 and contrast[start:stop].max() < 8:
                good[start:stop] = False
    return good
