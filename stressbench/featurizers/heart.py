"""One pass over an ECG recording: cleaning, polarity, beats and unusable spans."""

from dataclasses import dataclass, replace

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.schema import Beats, Channel
from stressbench.featurizers import cleaning, interference, qrs, quality
from stressbench.featurizers.detectors import PUBLISHED
from stressbench.featurizers.options import ONLINE_H

_EDGE = 0.15  # seconds beside a dead span in which a QRS may be cut
_RINGING = 0.25  # seconds for which the notch rings where a strong hum begins or ends
_SPIKES = (
    "the ECG has narrow spikes, such as a pacemaker's; they are removed, but a wave that one "
    "leaves can pass for a beat, so plot it with 'stressbench inspect'"
)
_SECOND_WAVE = (
    "a steep wave follows many beats, and is taken for their T wave; if these are small or ectopic "
    "beats (bigeminy), the heart rate is higher than it reads"
)


@dataclass(frozen=True, eq=False)
class Heart:
    """An analysed ECG.

    ``ecg`` is cleaned, upright and below 40 Hz, at ``rate`` Hz from ``offset`` s. ``beats`` holds
    those outside the ``unusable`` (start, stop) seconds; ``likeness`` is their median likeness.
    ``notes`` say what was wrong with the signal.
    """

    ecg: np.ndarray
    rate: float
    offset: float
    polarity: int
    beats: Beats
    unusable: np.ndarray
    likeness: float
    notes: tuple[str, ...] = ()

    def sample(self, times: np.ndarray) -> np.ndarray:
        """Interpolate the ECG at times in seconds."""
        position = (times - self.offset) * self.rate
        index = position.astype(np.int64)
        before, after = (self.ecg.take(index + k, mode="clip") for k in (0, 1))
        return before + (after - before) * (position - index)

    def usable_share(self, windows: np.ndarray) -> np.ndarray:
        """Return the share of each (start, stop) window that lies between trusted beats."""
        return self.beats.covered(windows) / (windows[:, 1] - windows[:, 0])


def analyse(
    channel: Channel, detector: str = "default", mains: float = 50.0, online_h: float = ONLINE_H
) -> Heart:
    """Find the beats of a whole recording. A typed rate is checked against what is found."""
    if channel.rate_typed:
        _check_rate(channel)
    heart = _find_beats(channel, detector, mains, online_h)
    samples = interference.remove_spikes(channel.samples, channel.rate, heart.beats.times)
    if samples is not None:
        heart = _find_beats(replace(channel, samples=samples), detector, mains, online_h)
        heart = replace(heart, notes=(*heart.notes, _SPIKES))
    other = 60.0 if mains == 50 else 50.0
    if interference.has_hum(channel, other):
        note = f"the ECG has a strong hum at {other:g} Hz; give `mains={other:g}` to remove it"
        heart = replace(heart, notes=(*heart.notes, note))
    elif np.diff(heart.unusable).sum() > channel.duration / 4 and interference.has_hum(
        channel, mains
    ):
        note = f"the ECG has a hum at {mains:g} Hz that may be too strong to remove"
        heart = replace(heart, notes=(*heart.notes, note))
    return heart


def _clean(samples: np.ndarray, rate: float, mains: float) -> tuple[np.ndarray, np.ndarray]:
    """Filter an ECG. Also return the (start, stop) seconds that fast noise leaves unusable."""
    samples = cleaning.remove_wander(samples, rate)
    notched = cleaning.remove_mains(samples, rate, mains)
    ecg = cleaning.zero_phase(cleaning.butterworth(4, None, 40.0, rate), notched, rate)
    humming = interference.swamped_spans(samples, ecg, rate)
    if not len(humming):
        return ecg, humming
    ringing = np.add.outer(humming.ravel(), [-_RINGING, _RINGING])
    return ecg, np.vstack([interference.swamped_spans(notched, ecg, rate), ringing])


def _find_beats(channel: Channel, detector: str, mains: float, online_h: float) -> Heart:
    dead = cleaning.dead_samples(channel.samples, channel.rate)
    dead_spans = cleaning.runs(dead) / channel.rate + [-_EDGE, _EDGE]
    whole = np.array([[0.0, channel.duration]])
    samples, rate, offset = cleaning.to_working_rate(
        cleaning.bridge(channel.samples, dead), channel.rate
    )
    nothing = Beats.from_times(np.empty(0))
    if dead.all():
        return Heart(np.zeros(len(samples)), rate, offset, 1, nothing, whole, 0.0)
    dead = dead[:: round(channel.rate / rate)][: len(samples)]

    ecg, swamped = _clean(samples, rate, mains)
    spans = np.vstack([dead_spans, swamped])
    del samples
    band, energy = qrs.slope_energy(ecg, rate)
    peaks, doubtful = qrs.detect(band, energy, rate, dead)
    notes = (_SECOND_WAVE,) if doubtful > 0.1 * len(peaks) else ()
    sign = qrs.polarity(ecg, rate, peaks)
    ecg *= sign
    band *= sign
    if detector != "default":
        settings = {"h": online_h} if detector == "online" else {}
        peaks = PUBLISHED[detector](ecg, rate, **settings)
    if len(peaks) < 3:
        return Heart(ecg, rate, offset, sign, nothing, whole, 0.0)

    exact = np.sort(qrs.refine(ecg, band, rate, peaks))
    exact = exact[np.r_[True, np.diff(exact) > 0.1 * rate]]
    times = exact / rate + offset
    contrast, likeness = quality.beat_quality(ecg, energy, rate, np.rint(exact).astype(int))
    good = quality.is_heartbeat(contrast, likeness)
    between = np.r_[0.0, (times[1:] + times[:-1]) / 2, channel.duration]
    spans = np.vstack([spans, between[cleaning.runs(~good)]])
    good &= ~cleaning.overlaps(spans, times, times)
    times = times[good]
    gaps = cleaning.overlaps(spans, times[:-1], times[1:]) | (np.diff(times) > 3.0)
    typical = float(np.median(likeness[good])) if good.any() else 0.0
    return Heart(ecg, rate, offset, sign, Beats(times, gaps), spans, typical, notes)


def _check_rate(channel: Channel) -> None:
    """Refuse a rate at which a clear, regular heartbeat would be impossibly fast or slow.

    The detector cannot see 500 beats a minute, so an excerpt is replayed at other speeds.
    """
    middle, reach = len(channel.samples) // 2, max(20_000, round(20 * channel.rate))
    excerpt = channel.samples[max(0, middle - reach) : middle + reach]
    found = []
    for speed in (1.0, 1 / 3, 1 / 8, 3.0, 8.0):
        if not 50 <= channel.rate * speed <= 20_000:
            continue
        heart = analyse(Channel(excerpt, channel.rate * speed))
        intervals = np.diff(heart.beats.times)[~heart.beats.gaps]
        if len(intervals) < 8 or heart.likeness < 0.85:
            continue
        low, typical, high = np.percentile(intervals, [20, 50, 80])
        covered = intervals.sum() * channel.rate * speed / len(excerpt)
        if covered > 0.7 and high - low < 0.3 * typical and 0.4 < typical < 1.7:
            found.append(60 / (typical * speed))
    # Replaying too fast only skips beats, so the highest reading is the true one.
    if found and not 28 <= max(found) <= 230:
        raise StressbenchError(
            f"The sampling rate looks wrong: at {channel.rate:g} Hz the heart would beat about "
            f"{max(found):.0f} times a minute. Give the rate at which the file was recorded."
        )
