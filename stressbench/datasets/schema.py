"""The one shape that every dataset takes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.progress import log

STATES = (
    "rest",
    "recovery",
    "relax",
    "amusement",
    "work",
    "light_activity",
    "moderate_activity",
    "vigorous_activity",
    "stress",
)
MIN_ECG_RATE, MAX_RATE = 50.0, 100_000.0


@dataclass(frozen=True, eq=False)
class Channel:
    """Samples at ``rate`` Hz, as float32; NaN marks a gap. ECG is in mV.

    ``in_units`` is False where the source gives no unit. ``rate_typed`` is True where the rate
    came from a person and not from the file, so that it is checked against the heart rate.
    """

    samples: np.ndarray
    rate: float
    in_units: bool = True
    rate_typed: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.rate <= MAX_RATE:
            raise StressbenchError(
                f"A sampling rate of {self.rate:g} Hz is impossible. Give the rate in Hz."
            )
        with np.errstate(over="ignore"):
            samples = np.asarray(self.samples, np.float32)
        if samples.ndim != 1:
            raise StressbenchError(f"A channel is one row of samples, not shape {samples.shape}.")
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "rate", float(self.rate))

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self.samples) / self.rate


@dataclass(frozen=True, eq=False)
class Beats:
    """Beat ``times`` in seconds. ``gaps[i]`` is True where beats are missing after beat ``i``."""

    times: np.ndarray
    gaps: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", np.asarray(self.times, float))
        object.__setattr__(self, "gaps", np.asarray(self.gaps, bool))
        if len(self.gaps) != max(len(self.times) - 1, 0):
            raise StressbenchError("Beats need one gap flag between each two times.")
        if not (np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()):
            raise StressbenchError("Beat times must be finite and must increase.")

    @classmethod
    def from_times(cls, times: np.ndarray) -> "Beats":
        """Build from times in seconds. A pause of over 3 s counts as a gap."""
        return cls(times, np.diff(times) > 3.0)

    @classmethod
    def from_intervals(cls, ends: np.ndarray, intervals: np.ndarray) -> "Beats":
        """Build from intervals and the times at which they end, in seconds."""
        if not len(ends):
            return cls.from_times(np.empty(0))
        starts = ends - intervals
        slack = starts - np.r_[-np.inf, ends[:-1]]
        opens_run = slack > 0.004
        times = np.column_stack([starts, ends]).ravel()
        # The span that ends at each time: a gap before a new run, or an overlap of two rows.
        gaps = np.column_stack([opens_run, slack < -0.004]).ravel()
        keep = np.column_stack([opens_run, np.ones(len(ends), bool)]).ravel()
        return cls(times[keep], gaps[keep][1:])

    def covered(self, windows: np.ndarray) -> np.ndarray:
        """Return the seconds of each (start, stop) window that lie inside known intervals."""
        if len(self.times) < 2:
            return np.zeros(len(windows))
        total = np.r_[0.0, np.cumsum(np.where(self.gaps, 0.0, np.diff(self.times)))]
        return np.diff(np.interp(windows, self.times, total), axis=1)[:, 0]


@dataclass(frozen=True, eq=False)
class Signals:
    """What one recording holds: ECG or beats, and perhaps respiration.

    ``clock`` is the date and time of second 0; ``notes`` say what a reader had to assume, and
    ``reading`` how it took the file. ``origin`` is the first time in its time column, in s.
    """

    ecg: Channel | None = None
    respiration: Channel | None = None
    beats: Beats | None = None
    clock: datetime | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""
    origin: float = 0.0

    def __post_init__(self) -> None:
        if (self.ecg is None) == (self.beats is None):
            raise StressbenchError("Signals hold either an ECG or beats.")
        if self.ecg is not None and self.ecg.rate < MIN_ECG_RATE:
            raise StressbenchError(
                f"A sampling rate of {self.ecg.rate:g} Hz is too low for ECG, which needs "
                f"{MIN_ECG_RATE:g} Hz or more. Check the rate (in Hz) and the channel."
            )

    def report(self, name: object) -> None:
        """Say on standard error how a file was read, and what was assumed."""
        if self.reading:
            log.info("%s: read %s; %s.", name, self.reading, extent(self.duration, *self.gaps()))
        for note in self.notes:
            log.warning("%s: %s.", name, note)

    def gaps(self) -> tuple[int, float]:
        """Return the number of gaps, and their seconds in all."""
        if self.ecg is not None:
            lost = np.isnan(self.ecg.samples)
            return int(np.sum(lost[1:] > lost[:-1]) + lost[:1].sum()), float(
                lost.sum() / self.ecg.rate
            )
        assert self.beats is not None
        return int(self.beats.gaps.sum()), float(np.diff(self.beats.times)[self.beats.gaps].sum())

    @property
    def duration(self) -> float:
        """Seconds to the last sample or beat."""
        if self.ecg is not None:
            return self.ecg.duration
        return float(self.beats.times[-1]) if self.beats and len(self.beats.times) else 0.0


def extent(duration: float, gaps: int, lost: float) -> str:
    """Describe a length in seconds, with the number of its gaps and their seconds."""
    missing = f"{gaps:,} gap{'s' if gaps > 1 else ''} of {lost:,.1f} s" if gaps else "no gaps"
    return f"{duration:,.1f} s, {missing}"


@dataclass(frozen=True)
class Segment:
    """A labelled span in seconds. For stress, ``stressor`` defaults to the ``condition``."""

    start: float
    stop: float
    condition: str
    state: str
    stressor: str | None = None
    score: float | None = None

    def __post_init__(self) -> None:
        if self.state not in STATES:
            raise unknown("state", self.state, STATES)
        if not 0 <= self.start < self.stop < math.inf:
            raise StressbenchError(
                f"The span '{self.condition}' runs from {self.start:g} s to {self.stop:g} s. "
                "It must start at 0 or later and stop after it starts."
            )
        stressor = (self.stressor or self.condition) if self.state == "stress" else None
        object.__setattr__(self, "stressor", stressor)


@dataclass(frozen=True, eq=False)
class Recording:
    """One continuous recording of one subject. ``load()`` reads its signals.

    ``files`` are all the files that ``load`` reads: their content keys the cache.
    ``origin`` names the recording in messages.
    """

    dataset: str
    subject: str
    id: str
    segments: tuple[Segment, ...]
    load: Callable[[], Signals]
    files: tuple[Path, ...] = ()
    kind: Literal["ecg", "beats"] = "ecg"
    origin: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "segments", tuple(sorted(self.segments, key=lambda s: s.start)))
        if not self.origin:
            origin = str(self.files[0]) if self.files else f"{self.dataset} {self.id}"
            object.__setattr__(self, "origin", origin)
        for first, second in pairwise(self.segments):
            if second.start < first.stop - 1e-6:
                raise StressbenchError(
                    f"{self.origin}: '{first.condition}' (to {first.stop:g} s) overlaps "
                    f"'{second.condition}' (from {second.start:g} s). Spans must not overlap."
                )


@dataclass(frozen=True)
class Card:
    """What a reader of the results should know of a dataset.

    ``restricted`` data may not be passed on. Datasets with one ``cohort`` hold the same people.
    """

    title: str
    citation: str = ""
    licence: str = ""
    access: str = ""
    device: str = ""
    stressors: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    simulated: bool = False
    restricted: bool = False
    cohort: str = ""


@dataclass(frozen=True, eq=False)
class Dataset:
    """Recordings, each subject's in the order of time, and what was left out, with the reason."""

    name: str
    card: Card
    recordings: tuple[Recording, ...]
    exclusions: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "recordings", tuple(self.recordings))
        object.__setattr__(self, "exclusions", tuple(self.exclusions))
        seen: dict[tuple[str, str], Recording] = {}
        for recording in self.recordings:
            first = seen.setdefault((recording.subject, recording.id), recording)
            if first is not recording:
                raise StressbenchError(
                    f"Duplicate recording '{recording.id}' of subject {recording.subject}: "
                    f"{first.origin} and {recording.origin}. Remove one."
                )

    def __iter__(self) -> Iterator[Recording]:
        return iter(self.recordings)

    @property
    def subjects(self) -> list[str]:
        """Subject ids, sorted."""
        return sorted({recording.subject for recording in self.recordings})
