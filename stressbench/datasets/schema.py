"""The one shape that every dataset takes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from stressbench.common.checking import expect
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.notebook import html_table, html_text
from stressbench.common.progress import log
from stressbench.common.wording import SIMULATED, count

if TYPE_CHECKING:
    import pandas as pd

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
UNLABELLED = "unlabelled"  # kept out of STATES, from which the tasks take their classes
ALL_STATES = (*STATES, UNLABELLED)
SENSORS = ("ECG", "chest strap", "wrist")
MIN_ECG_RATE, MAX_RATE = 50.0, 100_000.0

Attributes = Mapping[str, Mapping[str, str | float]]  # by subject, and then by name


@dataclass(frozen=True, eq=False)
class Channel:
    """One sampled signal.

    Parameters
    ----------
    samples : array
        One row of samples, kept as float32. NaN marks a gap. An ECG is in mV.
    rate : float
        The sampling rate in Hz.
    in_units : bool
        False if the source gives no unit.
    rate_typed : bool
        True if a person gave the rate. It is then checked against the heart rate.

    Raises
    ------
    StressbenchError
        If the rate is impossible, or the samples are not one row.

    Examples
    --------
    >>> import stressbench
    >>> stressbench.Channel([0.0] * 500, rate=250).duration
    2.0
    """

    samples: np.ndarray
    rate: float
    in_units: bool = True
    rate_typed: bool = False

    def __post_init__(self) -> None:
        expect("rate", self.rate, float)
        if not 0 < self.rate <= MAX_RATE:
            raise StressbenchError(
                f"A sampling rate of {self.rate:g} Hz is impossible. Give `rate` in Hz."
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
    """Heartbeats. ``from_times`` and ``from_intervals`` find the gaps for you.

    Parameters
    ----------
    times : array
        The time of each beat in seconds, increasing.
    gaps : array of bool
        One fewer than ``times``. ``gaps[i]`` is True if beats are missing after beat ``i``.

    Raises
    ------
    StressbenchError
        If the times do not increase, or the lengths do not fit.

    Examples
    --------
    >>> import stressbench
    >>> stressbench.Beats.from_times([0.0, 0.8, 9.0]).gaps.tolist()
    [False, True]
    """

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
        ends = np.asarray(ends, float)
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
    """What one recording holds: an ECG or beats, and perhaps respiration.

    Parameters
    ----------
    ecg, respiration : Channel, optional
        An ECG needs a rate of 50 Hz or more.
    beats : Beats, optional
        Give these or an ECG, not both.
    clock : datetime, optional
        The date and time of second 0.
    notes : tuple of str
        What the reader had to assume.
    reading : str
        How the reader took the file, in words.
    origin : float
        The first time in the file's time column, in seconds.

    Raises
    ------
    StressbenchError
        If there is not exactly one of ``ecg`` and ``beats``, or the ECG's rate is too low.

    Examples
    --------
    >>> import stressbench
    >>> stressbench.Signals(beats=stressbench.Beats.from_times([0.0, 0.8, 1.7])).duration
    1.7
    """

    ecg: Channel | None = None
    respiration: Channel | None = None
    beats: Beats | None = None
    clock: datetime | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""
    origin: float = 0.0

    def __post_init__(self) -> None:
        expect("ecg", self.ecg, Channel | None)
        expect("respiration", self.respiration, Channel | None)
        expect("beats", self.beats, Beats | None)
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
    """A span of a recording, with its label.

    Parameters
    ----------
    start, stop : float
        Seconds from the start of the recording.
    condition : str
        What the study called this span.
    state : str
        ``"stress"``, ``"rest"``, ``"recovery"``, ``"relax"``, ``"amusement"``, ``"work"``,
        ``"light_activity"``, ``"moderate_activity"`` or ``"vigorous_activity"``. A span that is
        ``"unlabelled"`` is never scored.
    stressor : str, optional
        What caused the stress. It defaults to ``condition``, and is None in other states.
    score : float, optional
        The person's own rating of their stress.

    Raises
    ------
    StressbenchError
        If the state is unknown, or the span does not stop after it starts.

    Examples
    --------
    >>> import stressbench
    >>> stressbench.Segment(60, 240, "stroop", "stress").stressor
    'stroop'
    """

    start: float
    stop: float
    condition: str
    state: str
    stressor: str | None = None
    score: float | None = None

    def __post_init__(self) -> None:
        expect("start", self.start, float)
        expect("stop", self.stop, float)
        if self.state not in ALL_STATES:
            raise unknown("state", self.state, ALL_STATES)
        if not 0 <= self.start < self.stop < math.inf:
            raise StressbenchError(
                f"The span '{self.condition}' runs from {self.start:g} s to {self.stop:g} s. "
                "It must start at 0 or later and stop after it starts."
            )
        stressor = (self.stressor or self.condition) if self.state == "stress" else None
        object.__setattr__(self, "stressor", stressor)


@dataclass(frozen=True, eq=False)
class Recording:
    """One continuous recording of one subject.

    Parameters
    ----------
    dataset, subject, id : str
        The names of its dataset, its subject and itself.
    segments : sequence of Segment
        Its labelled spans.
    load : function
        Takes no argument, and returns its ``Signals``.
    files : tuple of Path
        Every file that ``load`` reads. When one changes, cached work is done again.
    kind : {"ecg", "beats"}
        What ``load`` returns.
    origin : str
        Its name in messages. It defaults to the first file.

    Raises
    ------
    StressbenchError
        If two segments overlap.

    Examples
    --------
    >>> from stressbench import Beats, Recording, Segment, Signals
    >>> def load():
    ...     return Signals(beats=Beats.from_times(range(61)))
    >>> rest = Segment(0, 60, "sitting", "rest")
    >>> Recording("my-lab", "S1", "morning", [rest], load, kind="beats").load().duration
    60.0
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
        expect("segments", segments := list(self.segments), Sequence[Segment])
        if self.kind not in ("ecg", "beats"):
            raise unknown("kind of recording", self.kind, ("ecg", "beats"))
        object.__setattr__(self, "segments", tuple(sorted(segments, key=lambda s: s.start)))
        if not self.origin:
            origin = str(self.files[0]) if self.files else f"{self.dataset} {self.id}"
            object.__setattr__(self, "origin", origin)
        for first, second in pairwise(self.segments):
            if second.start < first.stop - 1e-6:
                raise StressbenchError(
                    f"{self.origin}: '{first.condition}' (to {first.stop:g} s) overlaps "
                    f"'{second.condition}' (from {second.start:g} s). Spans must not overlap."
                )

    def __repr__(self) -> str:
        spans = count(len(self.segments), "segment")
        return f"<Recording {self.id} of {self.subject} in {self.dataset}: {self.kind}, {spans}>"


@dataclass(frozen=True)
class Card:
    """What a reader of the results should know of a dataset.

    Parameters
    ----------
    title, citation, licence : str
        What it is, whom to credit, and its terms.
    access : str
        How to get it.
    device : str
        What recorded it.
    stressors : tuple of str
        The names of its stressors.
    faults : tuple of str
        Known faults and confounds, a sentence each.
    simulated : bool
        True if it holds no real people. Its results are then marked, and cannot be submitted.
    restricted : bool
        True if it may not be passed on.
    cohort : str
        Datasets with the same ``cohort`` hold the same people, and cannot share a board.
    kinds : dict
        The kind of each stressor, such as ``{"serial sevens": "arithmetic"}`` (docs/datasets.md).
    sensor : str
        The type of sensor: ``"ECG"``, ``"chest strap"`` or ``"wrist"``. Empty if it is not known.
    ordered : bool
        True if the order of each subject's recordings is known to be that of time.

    Examples
    --------
    >>> import stressbench
    >>> stressbench.Card("Our Stroop study", device="Polar H10", restricted=True).restricted
    True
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
    kinds: Mapping[str, str] = field(default_factory=dict, hash=False)
    sensor: str = ""
    ordered: bool = False


@dataclass(frozen=True, eq=False)
class Dataset:
    """Recordings in the common schema. Iterate over it to get them.

    Parameters
    ----------
    name : str
        Its name on boards. Each recording's ``dataset`` must be the same.
    card : Card
        What it is.
    recordings : sequence of Recording
        List each subject's in the order of time.
    exclusions : sequence of (str, str)
        What was left out, and why.
    attributes : dict, optional
        What describes each subject, such as ``{"S1": {"sex": "F", "age": 21}}``. It is used to
        score subgroups, and never reaches a model or a result.

    Raises
    ------
    StressbenchError
        If a subject has two recordings with one id.

    Examples
    --------
    >>> import stressbench
    >>> people = stressbench.load_dataset("synthetic", subjects=3)
    >>> first = stressbench.Dataset(people.name, people.card, people.recordings[:1])
    >>> len(first.subjects)
    1
    """

    name: str
    card: Card
    recordings: tuple[Recording, ...]
    exclusions: tuple[tuple[str, str], ...] = ()
    attributes: Attributes = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "recordings", tuple(self.recordings))
        object.__setattr__(self, "exclusions", tuple(self.exclusions))
        expect("card", self.card, Card)
        expect("recordings", self.recordings, Sequence[Recording])
        _check_attributes(self.attributes)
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

    def __repr__(self) -> str:
        size = f"{count(len(self.subjects), 'subject')}, {count(len(self.recordings), 'recording')}"
        return f"<Dataset {self.name}: {size}{' (simulated)' if self.card.simulated else ''}>"

    def _repr_html_(self) -> str:
        card = self.card
        facts = [SIMULATED if card.simulated else "", card.title, card.device, card.citation]
        title = f"{self.name}: {count(len(self.subjects), 'subject')}"
        return html_table(minutes(self), title) + html_text(*filter(None, facts))


def _is_single(value: object) -> bool:
    return value is None or np.isscalar(value)


def _check_attributes(attributes: object) -> None:
    if not isinstance(attributes, Mapping) or not all(
        isinstance(subject, str)
        and isinstance(values, Mapping)
        and all(isinstance(name, str) and _is_single(value) for name, value in values.items())
        for subject, values in attributes.items()
    ):
        raise StressbenchError(
            "`attributes` takes a dict of texts and numbers for each subject's id, such as "
            "{'S1': {'sex': 'F', 'age': 21}}."
        )


def has_labels(dataset: Dataset) -> bool:
    """Tell whether the state of any span is known."""
    return any(s.state != UNLABELLED for recording in dataset for s in recording.segments)


def minutes(dataset: Dataset) -> "pd.DataFrame":
    """Return the subjects and minutes of each state and stressor."""
    import pandas as pd

    rows = [
        (ALL_STATES.index(s.state), s.state, s.stressor or "", r.subject, (s.stop - s.start) / 60)
        for r in dataset
        for s in r.segments
    ]
    spans = pd.DataFrame(rows, columns=["order", "State", "Stressor", "subject", "minutes"])
    table = spans.groupby(["order", "State", "Stressor"], as_index=False).agg(
        Subjects=("subject", "nunique"), Minutes=("minutes", "sum")
    )
    return table.drop(columns="order").round(1)
