"""The eleven respiration features of Yaghoubi et al. 2025 (Table 3)."""

import numpy as np
from scipy import ndimage, signal

from stressbench.datasets.schema import Channel
from stressbench.featurizers import cleaning
from stressbench.featurizers.catalog import RESPIRATION_COLUMNS

_RATE = 10.0  # Hz, as in the paper


def respiration(channel: Channel, windows: np.ndarray) -> np.ndarray:
    """Return one row of features a window; NaN where the signal is missing or flat."""
    missing = ~np.isfinite(channel.samples)
    bridged = cleaning.bridge(channel.samples, missing).astype(float)
    trace, rate = cleaning.resample(bridged, channel.rate, _RATE)
    peaks, troughs = turning_points(trace, rate)
    out = np.full((len(windows), len(RESPIRATION_COLUMNS)), np.nan)
    broken = cleaning.overlaps(cleaning.runs(missing) / channel.rate, *windows.T)
    for row, (start, stop), skip in zip(out, windows, broken, strict=True):
        piece = trace[round(start * rate) : round(stop * rate)]
        source = bridged[round(start * channel.rate) : round(stop * channel.rate)]
        if skip or len(piece) < 0.9 * (stop - start) * rate or np.ptp(source) == 0:
            continue
        tops, bottoms = (t[slice(*np.searchsorted(t, (start, stop)))] for t in (peaks, troughs))
        pace = 60 / np.diff(tops)
        inhale, exhale = _waits(bottoms, tops), _waits(tops, bottoms)
        frequencies, density = signal.periodogram(piece, rate, "hann", max(2048, len(piece)))
        band = (frequencies >= 0.05) & (frequencies <= 0.5)
        row[:] = (
            _sd(pace),
            np.sqrt(_mean(np.diff(pace) ** 2)),
            piece.std(),
            np.sqrt(np.mean(piece**2)),
            _mean(inhale),
            _mean(exhale),
            _sd(inhale),
            _sd(exhale),
            _mean(inhale) / _mean(exhale),
            frequencies[band][density[band].argmax()],
            density[band].sum() * frequencies[1],
        )
    return out


def turning_points(trace: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times in seconds of peaks and troughs after a 3 s moving average."""
    smooth = ndimage.uniform_filter1d(trace, round(1.5 * rate) * 2 + 1)
    # The paper takes every local extreme; a small prominence keeps ripple from counting.
    swing = np.median(np.abs(smooth - ndimage.uniform_filter1d(smooth, round(10 * rate))))
    peaks, troughs = (
        signal.find_peaks(sign * smooth, prominence=0.2 * swing, wlen=round(30 * rate))[0] / rate
        for sign in (1, -1)
    )
    return peaks, troughs


def _waits(origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    following = np.searchsorted(targets, origins, side="right")
    return targets[following[following < len(targets)]] - origins[following < len(targets)]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


def _sd(values: np.ndarray) -> float:
    return float(values.std()) if len(values) > 1 else np.nan
