"""The raw-ECG featurizer: one prepared trace a recording, and the crops that tile a window."""

import math

import numpy as np

from stressbench.datasets.schema import Channel
from stressbench.featurizers import cleaning
from stressbench.featurizers.heart import Heart
from stressbench.featurizers.options import Extraction

DEFAULT_RATE = 256.0  # Hz


def trace_rate(options: Extraction) -> float:
    """Return the rate of prepared traces, in Hz."""
    return options.rate or DEFAULT_RATE


def prepare(ecg: Channel, heart: Heart, options: Extraction) -> np.ndarray:
    """Return the ECG upright, resampled and filtered, with zeros in dead spans."""
    dead = cleaning.dead_samples(ecg.samples, ecg.rate)
    upright = heart.polarity * cleaning.bridge(ecg.samples, dead)
    target = trace_rate(options)
    trace, rate = cleaning.resample(upright, ecg.rate, target)
    if options.filter == "standard":
        trace = cleaning.remove_mains(cleaning.remove_wander(trace, rate), rate, options.mains)
        trace = cleaning.zero_phase(cleaning.butterworth(4, None, 40.0, rate), trace, rate)
    elif options.filter == "qrs":
        trace = cleaning.zero_phase(cleaning.butterworth(2, 8.0, 20.0, rate), trace, rate)
    if abs(rate - target) * ecg.duration > 1:  # an awkward ratio has drifted by over a sample
        positions = np.arange(round(ecg.duration * target)) * rate / target
        trace = np.interp(positions, np.arange(len(trace)), trace)
    for start, stop in np.rint(cleaning.runs(dead) * target / ecg.rate).astype(int):
        trace[start:stop] = 0
    return trace.astype(np.float32)


def crop_spans(windows: np.ndarray, crop: float) -> np.ndarray:
    """Return (window, crop, 2) spans in seconds: the fewest crops that cover each window."""
    length = windows[0, 1] - windows[0, 0]
    crop = min(crop, length)
    starts = windows[:, :1] + np.linspace(0, length - crop, math.ceil(length / crop - 1e-6))
    return np.stack([starts, starts + crop], axis=-1)


def distinct_crops(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each of one recording's ``crop_spans`` once, and (window, crop) indices into those."""
    distinct, slots = np.unique(spans.reshape(-1, 2).round(6), axis=0, return_inverse=True)
    return distinct, slots.reshape(spans.shape[:2])
