"""Published beat detectors, beside our own in ``qrs``. Each takes an upright ECG."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from stressbench.featurizers.cleaning import butterworth, runs, zero_phase
from stressbench.featurizers.qrs import REFRACTORY


def online(ecg: np.ndarray, rate: float, h: float) -> np.ndarray:
    """Return beat indices by Algorithm 1 of Yaghoubi et al. 2025.

    After a 26 Hz low-pass and a 0.04 s average, a sample is a peak where it exceeds the mean of
    the surrounding 0.125 s by ``h`` SD. The paper lists every such sample; we keep the
    highest of each run, and the higher of two within 0.2 s.
    """
    smooth = zero_phase(butterworth(4, None, 26.0, rate), ecg, rate)
    smooth = ndimage.uniform_filter1d(smooth, round(0.02 * rate) * 2 + 1)
    size = round(0.0625 * rate) * 2 + 1
    mean = (ndimage.uniform_filter1d(smooth, size) * size - smooth) / (size - 1)
    power = (ndimage.uniform_filter1d(smooth**2, size) * size - smooth**2) / (size - 1)
    peaks: list[int] = []
    for start, stop in runs(smooth > mean + h * np.sqrt(np.maximum(power - mean**2, 0))):
        peak = int(start + smooth[start:stop].argmax())
        if not peaks or peak - peaks[-1] >= REFRACTORY * rate:
            peaks.append(peak)
        elif smooth[peak] > smooth[peaks[-1]]:
            peaks[-1] = peak
    return np.array(peaks, int)


def _neurokit(method: str, ecg: np.ndarray, rate: float) -> np.ndarray:
    import neurokit2

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = neurokit2.ecg_findpeaks(ecg, sampling_rate=rate, method=method)
        except (IndexError, UnboundLocalError):  # how it reports a signal without beats
            return np.empty(0, int)
    return np.asarray(found["ECG_R_Peaks"], int)


def _elgendi(ecg: np.ndarray, rate: float) -> np.ndarray:
    return _neurokit("elgendi2010", zero_phase(butterworth(2, 8.0, 20.0, rate), ecg, rate), rate)


def _sleepecg(ecg: np.ndarray, rate: float) -> np.ndarray:
    import sleepecg

    return sleepecg.detect_heartbeats(ecg, rate)


PUBLISHED: dict[str, Callable[..., np.ndarray]] = {
    "elgendi": _elgendi,
    "online": online,
    "neurokit": partial(_neurokit, "neurokit"),
    "sleepecg": _sleepecg,
}


def match_beats(found: np.ndarray, truth: np.ndarray, tolerance: float = 0.1) -> tuple[int, ...]:
    """Pair beat times one to one within ``tolerance`` s; return hits, extras and misses."""
    hits = i = j = 0
    while i < len(found) and j < len(truth):
        if abs(found[i] - truth[j]) <= tolerance:
            hits, i, j = hits + 1, i + 1, j + 1
        elif found[i] < truth[j]:
            i += 1
        else:
            j += 1
    return hits, len(found) - hits, len(truth) - hits
