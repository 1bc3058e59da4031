"""What else an ECG's leads pick up: a pacemaker's spikes, and the hum of the mains."""

import numpy as np
from scipy import ndimage

from stressbench.datasets.schema import Channel
from stressbench.featurizers import cleaning
from stressbench.featurizers.qrs import snippets

_SPIKE_RATE = 200.0  # Hz; at a lower rate, a QRS complex can be as narrow as a spike
_SWAMPED = 100.0  # power above 40 Hz over power below it


def _without_narrow_peaks(samples: np.ndarray, rate: float) -> np.ndarray:
    """Apply a median filter of about 16 ms along the last axis. A QRS complex outlasts it."""
    size = max(2, round(0.008 * rate)) * 2 + 1
    return ndimage.median_filter(samples, (*[1] * (samples.ndim - 1), size), mode="nearest")


def remove_spikes(samples: np.ndarray, rate: float, beats: np.ndarray) -> np.ndarray | None:
    """Return an ECG without its spikes, or None if few of the ``beats`` (seconds) have one."""
    if rate < _SPIKE_RATE or not len(beats):
        return None
    centres = np.rint(beats[:: 1 + len(beats) // 100] * rate).astype(int)
    rows = snippets(samples, centres, np.arange(-round(0.3 * rate), round(0.05 * rate)))
    rows, lag = rows[np.isfinite(rows).all(axis=1)], max(1, round(0.004 * rate))
    steps = np.abs(rows[:, lag:] - rows[:, :-lag])
    # Hum and muscle noise are steep too, but they fill the whole row.
    rows = rows[steps.max(axis=1) > np.maximum(0.5 * np.ptp(rows, axis=1), 10 * steps.mean(axis=1))]
    narrow = np.ptp(rows - _without_narrow_peaks(rows, rate), axis=1)
    spikes = narrow[narrow > 0.75 * np.ptp(rows, axis=1)]
    if len(spikes) < max(3, 0.04 * len(centres)):
        return None
    smooth = _without_narrow_peaks(samples, rate)
    near = ndimage.maximum_filter1d(np.abs(samples - smooth) > 0.2 * np.median(spikes), 4 * lag)
    return np.where(near, smooth, samples)


def swamped_spans(before: np.ndarray, after: np.ndarray, rate: float) -> np.ndarray:
    """Return the (start, stop) seconds in which filtering took nearly all of the power."""
    starts = np.arange(0, len(before), round(2 * rate))
    swamped = np.add.reduceat(before**2, starts) > _SWAMPED * np.add.reduceat(after**2, starts)
    return np.r_[starts, len(before)][cleaning.runs(swamped)] / rate


def has_hum(ecg: Channel, frequency: float) -> bool:
    """Tell whether ``frequency`` Hz holds most of the power, in two or more of eight seconds."""
    size = round(ecg.rate)
    seconds = ecg.samples[: len(ecg.samples) // size * size].reshape(-1, size)
    seconds = seconds[:: 1 + len(seconds) // 8].astype(float)
    seconds = seconds[np.isfinite(seconds).all(axis=1)]
    centred = seconds - seconds.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred * np.hanning(size))) ** 2
    hum = power[:, np.abs(np.fft.rfftfreq(size, 1 / ecg.rate) - frequency) < 2.5]
    return bool(np.sum(hum.sum(axis=1) > 0.9 * power.sum(axis=1)) >= 2)
