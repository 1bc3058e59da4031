"""What a column of numbers looks like, whatever it is called."""

import numpy as np
from scipy import ndimage

_ENOUGH = 10_000  # values to judge by


def _head(values: np.ndarray) -> np.ndarray:
    values = values[: 5 * _ENOUGH]
    return values[np.isfinite(values)][:_ENOUGH].astype(float)


def _persistence(values: np.ndarray) -> float:
    """The correlation of each value with the next."""
    centred = values - values.mean()
    return float(np.dot(centred[1:], centred[:-1]) / (np.dot(centred, centred) or 1))


def is_counter(values: np.ndarray) -> bool:
    """Tell whether values count rows: by one, or by one step until they wrap round."""
    values = _head(values)
    steps = np.diff(values)
    if len(values) < 8 or (values != np.rint(values)).any():
        return False
    step = np.median(steps)
    return bool(step > 0 and np.mean(steps == step) > 0.8 and (step == 1 or (steps < 0).any()))


def is_clock(values: np.ndarray) -> bool:
    """Tell whether values advance as time does, perhaps in bunches."""
    values = _head(values)
    steps = np.diff(values)
    if len(values) < 8:
        return False
    forward = steps[steps > 0]
    return bool(len(forward) > 3 and np.sum(steps < 0) <= 0.02 * len(forward))


def is_increasing(values: np.ndarray) -> bool:
    """Tell beat times from intervals or samples: nearly all of them rise, and far."""
    head = _head(values)
    if len(head) == _ENOUGH and np.mean(np.diff(head) < 0) > 0.2:  # spares a pass over a long ECG
        return False
    values = np.trim_zeros(values[np.isfinite(values)], "b")  # which pad a shorter column
    if len(values) < 3:
        return False
    steps = np.diff(values)
    if np.mean(steps > 0) <= 0.95:
        return False
    beat_sized = len(values) > 30 and (0.25 <= np.median(steps) <= 2.5 or np.median(steps) > 30)
    return bool(beat_sized or values[-1] > 2.5 * values[0])


def is_unbroken(values: np.ndarray) -> bool:
    """Tell whether a column is filled from the top, with any empty cells at its end."""
    filled = np.flatnonzero(np.isfinite(values) & (values != 0))
    return len(filled) >= 10 and len(filled) > 0.95 * filled[-1]


def is_spiky(values: np.ndarray) -> bool:
    """Tell whether spikes several samples wide recur far above their surroundings, as in an ECG."""
    values = _head(values)
    if len(values) < 500:
        return False
    rest = values - ndimage.median_filter(values, 61, mode="mirror")
    size = np.abs(rest)
    usual = ndimage.median_filter(size, 201, mode="mirror")
    spikes = size > np.maximum(10 * usual, max(0.025 * abs(np.median(values)), 0.3 * size.max()))
    pauses = np.diff(np.flatnonzero(spikes))
    pauses = pauses[pauses > 15]
    if len(pauses) < 2 or _persistence(rest) <= 0.5:
        return False
    regular = np.abs(pauses / np.median(pauses) - 1) < 0.3
    return bool(
        pauses[regular].sum() > 0.4 * len(values)
        and regular.mean() > 0.6
        and (regular.sum() > 2 or len(values) < 2000)
    )


def is_wave(values: np.ndarray) -> bool:
    """Tell whether values are samples of something smooth. Heartbeats differ one from the next."""
    values = _head(values)
    steps = np.diff(values)
    if len(values) < 200 or np.ptp(steps) < 1e-9 * np.abs(values).max():
        return False
    level = abs(np.median(values))
    moved = np.flatnonzero(steps)
    held = len(moved) > 20 and np.mean(np.diff(moved) == 1) < 0.05
    fine = np.abs(steps[moved]).min()
    steep = np.abs(steps[1:]) > 4 * fine
    ruled = steep.mean() > 0.3 and np.mean(np.abs(np.diff(steps))[steep] < 1.5 * fine) > 0.35
    still = len(values) > 500 and np.abs(steps).mean() < 0.0012 * level
    smooth = _persistence(steps) > 0.95 or _persistence(np.diff(steps, 2)) > 0.45
    return bool(held or ruled or still or smooth or _pulses(values, level))


def _pulses(values: np.ndarray, level: float) -> bool:
    """Tell whether a large swing repeats every 22 values or more, which is slower than breath."""
    from scipy import signal

    swing = values - ndimage.uniform_filter1d(values, min(len(values) // 4, 1500))
    if swing.std() < 0.01 * level:
        return False
    echo = signal.correlate(swing, swing)[len(swing) - 1 :][: len(swing) // 5]
    lags, found = signal.find_peaks(echo / echo[0], height=0.6, prominence=0.6)
    return bool(len(lags) and lags[found["peak_heights"].argmax()] >= 22 and lags[0] >= 22)


def is_marks(values: np.ndarray) -> bool:
    """Tell whether values are 0 or empty, but for a 1 now and then."""
    head = values[: 5 * _ENOUGH]
    return bool(0 < np.mean(head == 1) < 0.2 and np.isin(head[np.isfinite(head)], (0, 1)).all())


def is_featureless(values: np.ndarray, beat: float) -> bool:
    """Tell whether values are steps, smooth or white noise, within a beat of this many samples."""
    values = _head(values)
    if len(values) < 2 or np.mean(np.diff(values) == 0) > 0.9:
        return True
    fast = values - ndimage.uniform_filter1d(values, round(beat / 20) * 2 + 1)
    slow = values - ndimage.uniform_filter1d(values, round(beat) * 4 + 1)
    return bool(fast.var() < 0.01 * slow.var() or abs(_persistence(fast)) < 0.15)


def sharpness(samples: np.ndarray, rate: float) -> float:
    """Return the 10-24 Hz peaks over the 0.7-5 Hz swing, in the sharper of 20 pieces of 4 s."""
    size = round(4 * rate)
    pieces = samples[: len(samples) // size * size].reshape(-1, size)
    pieces = pieces[:: 1 + len(pieces) // 20].astype(float)
    pieces = pieces[np.isfinite(pieces).all(axis=1)]
    if rate >= 100:  # a glitch of one sample is no QRS complex
        pieces = ndimage.median_filter(pieces, (1, 3))
    pieces = pieces[np.ptp(pieces, axis=1) > 0]
    if len(pieces) < 2:
        return np.nan
    for piece in pieces:  # nor are the steps of a slower signal that is held between its samples
        moved = np.flatnonzero(np.diff(piece, prepend=np.nan))
        piece[:] = np.interp(np.arange(size), moved, piece[moved])
    spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(size))
    hertz = np.fft.rfftfreq(size, 1 / rate)
    quick, slow = (
        np.abs(np.fft.irfft(spectra * ((hertz >= low) & (hertz <= high))))
        for low, high in ((10, 24), (0.7, 5))
    )
    noise = 4 * np.median(quick[:, size // 4 : -size // 4], axis=1)
    peaks = np.maximum(quick.max(axis=1) - noise, 0.3 * noise)
    swing = slow.max(axis=1)
    pulsing = swing > 0.05 * np.ptp(pieces, axis=1)  # and not the drift or hum of a loose lead
    return float(np.percentile(np.where(pulsing, peaks / (swing + 1e-30), 1), 75))


def beat_length(samples: np.ndarray) -> float:
    """Return roughly how many samples of an ECG lie between two beats; 0 if there are none."""
    samples = samples[:100_000]
    samples = samples[np.isfinite(samples)].astype(float)
    if len(samples) < 500:
        return 0.0
    size = np.abs(samples - ndimage.uniform_filter1d(samples, 61))
    pauses = np.sort(np.diff(np.flatnonzero(size > 0.5 * np.percentile(size, 99.5))))
    if not len(pauses):
        return 0.0
    return float(pauses[np.searchsorted(pauses.cumsum(), pauses.sum() / 2)])
