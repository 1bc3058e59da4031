"""Damaging a recording as a wearable would, before any cleaning or beat detection."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stressbench.datasets import noise
from stressbench.datasets.schema import Beats, Channel, Signals
from stressbench.featurizers import cleaning
from stressbench.featurizers.heart import analyse

NOISES = tuple(noise.FILES)
RATE, LOST_BEATS, JITTER = "rate", "lost-beats", "jitter"
_BURST_SECONDS = 5.0  # the mean length of a burst of lost beats
_QRS_SECONDS = 0.06  # on each side of a beat; jitter moves this part whole


@dataclass(frozen=True)
class Corruption:
    """``level`` is a signal-to-noise ratio in dB, a rate in Hz, a share of time, or an SD in ms."""

    kind: str
    level: float
    noise_file: Path | None = None

    def applies_to(self, rate: float | None) -> bool:
        """Tell whether it can be done to an ECG at some rate in Hz, or to beats if that is None."""
        if self.kind in (LOST_BEATS, JITTER):
            return True
        return rate is not None and (self.kind != RATE or self.level < rate)

    def apply(self, load: Callable[[], Signals], seed: int) -> Signals:
        """Load a recording and damage it. One seed gives the same draws at every level."""
        signals, random = load(), np.random.default_rng(seed)
        if (ecg := signals.ecg) is None:
            assert signals.beats is not None
            damage = lose_beats if self.kind == LOST_BEATS else jitter_beats
            return replace(signals, beats=damage(signals.beats, self.level, random))
        if self.noise_file:
            ecg = add_noise(ecg, noise.read(self.noise_file), self.level, random)
        elif self.kind == RATE:
            ecg = lower_rate(ecg, self.level)
        else:
            ecg = (lose_ecg if self.kind == LOST_BEATS else jitter_ecg)(ecg, self.level, random)
        return replace(signals, ecg=replace(ecg, rate_typed=False))  # it was checked when clean


def add_noise(ecg: Channel, source: Channel, ratio: float, random: np.random.Generator) -> Channel:
    """Add noise from a random place in ``source``, at a signal-to-noise ``ratio`` in dB.

    That is the variance of the high-passed ECG over that of the noise, in the whole recording.
    """
    dead = cleaning.dead_samples(ecg.samples, ecg.rate)
    if dead.all():
        return ecg
    power = cleaning.remove_wander(cleaning.bridge(ecg.samples, dead), ecg.rate)[~dead].var()
    there_and_back = np.r_[source.samples, source.samples[::-1]]  # it repeats without a jump
    start, count = random.integers(len(source.samples)), int((ecg.duration + 1) * source.rate)
    piece = there_and_back.take(start + np.arange(count), mode="wrap")
    added = np.resize(cleaning.resample(piece, source.rate, ecg.rate)[0], len(ecg.samples))
    added -= added[~dead].mean()
    added *= np.sqrt(power / added[~dead].var() / 10 ** (ratio / 10))
    return replace(ecg, samples=np.where(dead, ecg.samples, ecg.samples + added))


def lower_rate(ecg: Channel, rate: float) -> Channel:
    """Resample to ``rate`` Hz, behind a filter against aliasing. Gaps stay gaps."""
    gaps = np.isnan(ecg.samples)
    samples, exact = cleaning.resample(cleaning.bridge(ecg.samples, gaps), ecg.rate, rate)
    for start, stop in np.rint(cleaning.runs(gaps) * exact / ecg.rate).astype(int):
        samples[start:stop] = np.nan
    return replace(ecg, samples=samples, rate=max(exact, rate))


def bursts(seconds: float, share: float, random: np.random.Generator) -> np.ndarray:
    """Return the edges of bursts that fill a ``share`` of some seconds: start, stop, start, ..."""
    count = max(1, round(share * seconds / _BURST_SECONDS))
    lengths = np.empty(2 * count + 1)
    lengths[1::2] = random.dirichlet(np.full(count, 2.0)) * share * seconds
    lengths[0::2] = random.dirichlet(np.ones(count + 1)) * (1 - share) * seconds
    return np.cumsum(lengths)[:-1]


def lose_ecg(ecg: Channel, share: float, random: np.random.Generator) -> Channel:
    """Blank a ``share`` of an ECG in bursts."""
    samples = ecg.samples.copy()
    for start, stop in np.rint(bursts(ecg.duration, share, random) * ecg.rate).reshape(-1, 2):
        samples[int(start) : int(stop)] = np.nan
    return replace(ecg, samples=samples)


def lose_beats(beats: Beats, share: float, random: np.random.Generator) -> Beats:
    """Drop the beats in bursts that fill a ``share`` of the time, and mark the gaps."""
    if len(beats.times) < 2:
        return beats
    edges = beats.times[0] + bursts(np.ptp(beats.times), share, random)
    kept = np.flatnonzero(np.searchsorted(edges, beats.times) % 2 == 0)
    return Beats(beats.times[kept], (np.diff(kept) > 1) | beats.gaps[kept[:-1]])


def _moves(times: np.ndarray, sd: float, random: np.random.Generator, room: float) -> np.ndarray:
    """Draw a move in seconds for each beat, of ``sd`` ms. Beats stay over ``room`` s apart."""
    spaces = np.r_[np.inf, np.diff(times), np.inf]
    limit = 0.49 * np.maximum(np.minimum(spaces[:-1], spaces[1:]) - room, 0)
    return np.clip(random.normal(0, sd / 1000, len(times)), -limit, limit)


def jitter_beats(beats: Beats, sd: float, random: np.random.Generator) -> Beats:
    """Move each beat at random, with a standard deviation of ``sd`` ms."""
    if len(beats.times) < 2:
        return beats
    return Beats(beats.times + _moves(beats.times, sd, random, 0.0), beats.gaps)


def jitter_ecg(ecg: Channel, sd: float, random: np.random.Generator) -> Channel:
    """Move each QRS complex likewise, by stretching or squeezing the ECG between them."""
    times = analyse(ecg).beats.times
    if len(times) < 2:
        return ecg
    before = (times[:, None] + [-_QRS_SECONDS, _QRS_SECONDS]).ravel()
    moves = np.repeat(_moves(times, sd, random, 2 * _QRS_SECONDS), 2)
    clock = np.arange(len(ecg.samples)) / ecg.rate
    source = clock - np.interp(clock, before + moves, moves)
    return replace(ecg, samples=np.interp(source, clock, ecg.samples))
