"""All the windows of one recording, from one pass over its signal."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stressbench.common.errors import UnsupportedError
from stressbench.datasets.schema import Beats, Channel, Signals
from stressbench.featurizers import cleaning, intervals, spectrum, time_domain, waveform
from stressbench.featurizers.alternans import alternans
from stressbench.featurizers.artefacts import artefacts
from stressbench.featurizers.batch import Batch
from stressbench.featurizers.catalog import FEATURE_SETS, RESPIRATION_COLUMNS
from stressbench.featurizers.heart import Heart, analyse
from stressbench.featurizers.nonlinear import nonlinear
from stressbench.featurizers.options import Extraction
from stressbench.featurizers.portable import portable
from stressbench.featurizers.respiration import respiration
from stressbench.featurizers.unusable import (
    FASTEST,
    FEW_BEATS,
    NO_FEATURES,
    SLOWEST,
    TOO_FAST,
    TOO_SLOW,
)

# Each family, with a column that only sets which need the family contain.
_FAMILIES = {
    time_domain.statistics: None,
    spectrum.welch: "hf_power",
    nonlinear: "apen",
    time_domain.triangle: "tinn",
    time_domain.distribution: "skewness",
    spectrum.fourier: "fft_hf",
    portable: "log_step",
}
_BATCH_SECONDS = 30_000  # of windows at a time, which bounds memory
SERIES_RATE = 2.0  # Hz


@dataclass(frozen=True, eq=False)
class Extractor:
    """Turns one recording into model inputs. ``rr_scale`` multiplies its intervals."""

    signals: Signals
    options: Extraction
    rr_scale: float = 1.0

    @cached_property
    def heart(self) -> Heart | None:
        """The analysed ECG, or None for beat-only data."""
        ecg, target = self.signals.ecg, self.options.rate
        if ecg is None:
            return None
        if target and target != ecg.rate:
            dead = cleaning.dead_samples(ecg.samples, ecg.rate)
            samples, rate = cleaning.resample(cleaning.bridge(ecg.samples, dead), ecg.rate, target)
            for start, stop in np.rint(cleaning.runs(dead) * rate / ecg.rate).astype(int):
                samples[start:stop] = np.nan
            ecg = replace(ecg, samples=samples, rate=rate)
        return analyse(ecg, self.options.detector, self.options.mains, self.options.online_h)

    @cached_property
    def beats(self) -> Beats:
        """The detected or the given beats."""
        beats = self.heart.beats if self.heart else self.signals.beats
        assert beats is not None
        return beats

    @cached_property
    def measured(self) -> intervals.Intervals:
        """Intervals after artefact correction."""
        return intervals.correct(self.beats, self.options.correction)

    @cached_property
    def nn(self) -> intervals.Intervals:
        """The intervals that features are computed on: corrected, filled and scaled."""
        nn = self.measured
        nn = intervals.fill_gaps(nn) if self.options.correction == "pchip" else nn
        return replace(nn, values=nn.values * self.rr_scale)

    def usable(self, windows: np.ndarray) -> np.ndarray:
        """Tell which windows have 12 beats, 40-220 bpm, and a third of their time in intervals.

        A window under 30 s needs proportionally fewer beats.
        """
        first, last = self.measured.bounds(windows)
        total = np.r_[0.0, np.cumsum(self.measured.values)] / 1000
        seconds, length = total[last] - total[first], windows[:, 1] - windows[:, 0]
        rate = 60 * (last - first) / np.maximum(seconds, 1e-9)
        usable = last - first + 1 >= np.clip(np.ceil(0.4 * length - 1e-6), 3, 12)
        usable &= (rate >= SLOWEST - 1e-6) & (rate <= FASTEST) & (seconds >= length / 3)
        if self.options.correction == "pchip":
            usable &= intervals.missing_share(self.measured, windows) <= 0.5
        return usable

    def why_unusable(self, windows: np.ndarray) -> Counter[str]:
        """Count the reasons why some windows gave no input."""
        windows = self.central(windows)
        seconds = self.beats.covered(windows)
        intervals = np.diff(np.searchsorted(self.beats.times[1:][~self.beats.gaps], windows))[:, 0]
        is_covered = seconds >= (windows[:, 1] - windows[:, 0]) / 3
        rate = 60 * intervals / np.maximum(seconds, 1e-9)
        # Whole intervals give the rate only to within a beat or so.
        tests = [self.usable(windows), ~is_covered, rate < 1.05 * SLOWEST, rate > 0.98 * FASTEST]
        reasons = np.select(tests, [NO_FEATURES, FEW_BEATS, TOO_SLOW, TOO_FAST], FEW_BEATS)
        return Counter(reasons.tolist())

    def _batches(
        self, windows: np.ndarray, usable: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Batch]]:
        rows = np.flatnonzero(usable)
        if len(rows):
            size = max(1, int(_BATCH_SECONDS / (windows[0, 1] - windows[0, 0])))
            for part in np.array_split(rows, math.ceil(len(rows) / size)):
                yield part, Batch(self.nn, windows[part])

    def table(self, windows: np.ndarray, columns: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return built-in features, one row a window, and which windows are usable."""
        if tuple(columns) == FEATURE_SETS["artefacts"]:
            out = artefacts(self._ecg(), windows)
            return out, ~np.isnan(out).all(axis=1)
        out = np.full((len(windows), len(columns)), np.nan)
        usable = np.ones(len(windows), bool)
        position = {name: index for index, name in enumerate(columns)}
        if breathing := [position[name] for name in RESPIRATION_COLUMNS if name in position]:
            if self.signals.respiration is None:
                raise UnsupportedError("These features need respiration, and there is none.")
            out[:, breathing] = respiration(self.signals.respiration, windows)
            usable &= ~np.isnan(out).all(axis=1)
        if len(breathing) < len(columns):
            windows = self.central(windows)
            usable &= self.usable(windows)
            families = [f for f, mark in _FAMILIES.items() if mark is None or mark in position]
            for rows, batch in self._batches(windows, usable):
                found = [family(batch) for family in families]
                if "qt" in position:
                    found.append(self._waveform(batch.windows))
                for name, values in (pair for family in found for pair in family.items()):
                    if name in position:
                        out[rows, position[name]] = values
            ecg = self.signals.ecg
            if "twa" in position and self.heart and ecg and ecg.in_units and usable.any():
                out[usable, position["twa"]] = alternans(self.heart, self.measured, windows[usable])
        out[~usable] = np.nan
        return out, usable

    def _ecg(self) -> Channel:
        if self.signals.ecg is None:
            raise UnsupportedError("These features need raw ECG, and there are beat times only.")
        return self.signals.ecg

    def _waveform(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        in_units = self._ecg().in_units
        assert self.heart is not None
        found = waveform.shape(self.heart, self.measured, windows)
        if not in_units:
            del found["qrs_height"]
        return found | waveform.breathing(self.heart, self.measured, windows)

    def central(self, windows: np.ndarray) -> np.ndarray:
        """Return the part of each window that HRV is computed on."""
        if self.options.hrv_span is None:
            return windows
        trim = np.maximum(np.diff(windows) - self.options.hrv_span, 0) / 2
        return windows + trim * [1, -1]

    def tachograms(self, windows: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Return (window, 1, time) intervals in ms at ``rate`` Hz, and which windows are usable."""
        usable = self.usable(windows)
        length = round((windows[0, 1] - windows[0, 0]) * rate)
        out = np.zeros((len(windows), 1, length), np.float32)
        for rows, batch in self._batches(windows, usable):
            out[rows, 0] = batch.tachogram(rate)
        return out, usable

    def series(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (window, channel, time) interval series, and which windows are usable.

        The channels are the interval, its step and a mask of measured time. Fixed constants
        scale them, so nothing is learned from any subject.
        """
        usable = self.usable(windows)
        length = round((windows[0, 1] - windows[0, 0]) * SERIES_RATE)
        out = np.zeros((len(windows), 3, length), np.float32)
        for rows, batch in self._batches(windows, usable):
            values = batch.tachogram(SERIES_RATE)
            times = batch.windows[:, :1] + np.arange(length) / SERIES_RATE
            latest = np.maximum(np.searchsorted(self.measured.starts, times) - 1, 0)
            out[rows, 0] = (values - 800) / 150
            out[rows, 1] = np.diff(values, axis=1, prepend=values[:, :1]) / 30
            out[rows, 2] = (self.measured.starts[latest] <= times) & (
                times <= self.measured.ends[latest]
            )
        return out, usable
