"""Noise, wander and clipping: what movement does to an ECG, with nothing of the heart's rhythm."""

import numpy as np

from stressbench.datasets.schema import Channel
from stressbench.featurizers import cleaning

_NOISE_FROM, _WANDER_TO = 30.0, 0.4  # Hz; no heart beats as slowly as the second
_BLOCK = 0.05  # seconds
# Uneven beats alone make a wander of a few µV, so anything smaller must not count. In mV, and mV/s.
_SMALLEST = np.array([0.001, 0.001, 0.01, 0.04])


def artefacts(ecg: Channel, windows: np.ndarray) -> np.ndarray:
    """Return the columns of the set ``artefacts``, a row a window; NaN beyond the signal."""
    dead = cleaning.dead_samples(ecg.samples, ecg.rate)
    samples, rate, _ = cleaning.to_working_rate(cleaning.bridge(ecg.samples, dead), ecg.rate)
    fast = cleaning.butterworth(4, min(_NOISE_FROM, 0.35 * rate), None, rate)
    size = max(2, round(_BLOCK * rate))
    count = len(samples) // size
    noise = (
        cleaning.zero_phase(fast, samples, rate)[: count * size].reshape(count, size).std(axis=1)
    )
    slow = cleaning.butterworth(6, None, _WANDER_TO, rate)
    wander = cleaning.zero_phase(slow, samples, rate)[: count * size : size]
    out = np.full((len(windows), 5), np.nan)
    for row, (start, stop) in zip(out, windows, strict=True):
        blocks = slice(round(start * rate / size), round(stop * rate / size))
        if len(noise[blocks]) < 20:
            continue
        # The quietest third of each second lies between QRS complexes, however many there are.
        seconds = np.array_split(noise[blocks], len(noise[blocks]) // 20)
        quiet = np.array([np.partition(part, len(part) // 6)[len(part) // 6] for part in seconds])
        sizes = (
            np.median(quiet),
            quiet.max(),
            wander[blocks].std(),
            np.abs(np.diff(wander[blocks])).max() / _BLOCK,
        )
        row[:4] = np.log(np.hypot(sizes, _SMALLEST))
        row[4] = dead[round(start * ecg.rate) : round(stop * ecg.rate)].mean()
    return out
