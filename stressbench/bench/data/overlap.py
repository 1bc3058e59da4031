"""What is remembered of training data, so that a model is never scored on those people."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stressbench.bench.data.board_data import BoardData, WindowedData
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, located
from stressbench.common.hashing import code_version, digest
from stressbench.common.wording import count
from stressbench.datasets import registry
from stressbench.datasets.schema import Beats, Recording
from stressbench.datasets.summary import Summary
from stressbench.execution.workers import Workers
from stressbench.featurizers import rhythm_marks
from stressbench.leaderboards.board import Name
from stressbench.leaderboards.results.storage import Strict

_WHY = "A score on people that a model has learnt from says nothing about new people."


class SeenDataset(Strict):
    """One training dataset, with digests of its subjects' ids and of its recordings' signals."""

    name: Name
    cohort: str
    people: list[str]
    signals: list[str]


class SeenData(Strict):
    """The content of ``training.json``. ``fingerprint`` digests the windows, labels and signals."""

    fingerprint: str
    datasets: list[SeenDataset]


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """A row of ``marks`` is a dataset's index in ``seen.datasets``, and then a rhythm mark."""

    seen: SeenData
    marks: np.ndarray

    def only(self, names: list[str]) -> "TrainingRecord":
        """Keep the datasets with these names."""
        indices = [index for index, seen in enumerate(self.seen.datasets) if seen.name in names]
        marks = self.marks[np.isin(self.marks[:, 0], indices)]
        marks[:, 0] = np.searchsorted(indices, marks[:, 0])
        datasets = [self.seen.datasets[index] for index in indices]
        return TrainingRecord(self.seen.model_copy(update={"datasets": datasets}), marks)

    def joined(self, other: "TrainingRecord") -> "TrainingRecord":
        """Add the datasets of another record."""
        marks = other.marks.copy()
        marks[:, 0] += len(self.seen.datasets)
        fingerprint = digest(self.seen.fingerprint, other.seen.fingerprint)[:16]
        seen = SeenData(fingerprint=fingerprint, datasets=self.seen.datasets + other.seen.datasets)
        return TrainingRecord(seen, np.vstack([self.marks, marks]))


def _short(text: str) -> str:
    return digest(text)[:12]


def _detect(recording: Recording, key: str) -> cache.Arrays:
    from stressbench.featurizers.heart import analyse

    def detect() -> cache.Arrays:
        with located(recording.origin):
            ecg = recording.load().ecg
            assert ecg is not None
            return dict(vars(analyse(ecg).beats))

    return cache.remember("features", key, detect)


def _beats(data: WindowedData, workers: Workers) -> dict[Recording, Beats]:
    """Return the beats of each recording that has windows: those given, or those in its ECG."""
    code = code_version("featurizers", "numpy", "scipy")
    found = {recording: data.summaries[recording].beats for recording in data.rows}
    ecgs = [recording for recording, beats in found.items() if beats is None]
    tasks = [partial(_detect, r, digest("beats", data.summaries[r].content, code)) for r in ecgs]
    for position, entry in workers.map(tasks, "Finding beats"):
        found[ecgs[position]] = Beats(**entry)
    return {recording: beats for recording, beats in found.items() if beats is not None}


def _keys(summary: Summary) -> set[str]:
    """Digest a recording's signals, and its samples alone, which a wrong rate does not change."""
    return {_short(digested) for digested in (summary.signals, summary.heart) if digested}


def record_of(data: WindowedData, workers: Workers) -> TrainingRecord:
    """Note enough of some training data to know it again: a board's spans, or whole recordings."""
    beats, datasets, marks = _beats(data, workers), [], []
    for index, cohort in enumerate(data.cohorts):
        used = [recording for recording in cohort.dataset if recording in beats]
        summaries = [cohort.summaries[recording] for recording in used]
        datasets.append(
            SeenDataset(
                name=cohort.name,
                cohort=cohort.dataset.card.cohort,
                people=sorted({_short(recording.subject) for recording in used}),
                # Blank signals have no `heart`, and are alike whoever they are from.
                signals=sorted({key for found in summaries if found.heart for key in _keys(found)}),
            )
        )
        for recording in used:
            spans = [(segment.start, segment.stop) for segment in recording.segments]
            if not isinstance(data, BoardData):
                spans = [(0.0, data.summaries[recording].duration)]
            marks.append(np.insert(rhythm_marks.take(beats[recording], spans), 0, index, axis=1))
    fingerprint = digest([seen.signals for seen in datasets])[:16]
    if isinstance(data, BoardData):
        prints = data.fingerprints
        fingerprint = digest(prints["training_fingerprint"], prints["data_fingerprint"])[:16]
    return TrainingRecord(SeenData(fingerprint=fingerprint, datasets=datasets), np.vstack(marks))


def _people(subjects: list[str]) -> str:
    more = ", ..." if len(subjects) > 6 else ""
    return f"{count(len(subjects), 'subject')} ({', '.join(subjects[:6])}{more})"


def _same_content(
    record: TrainingRecord, data: WindowedData, workers: Workers
) -> dict[Recording, str]:
    """Return the recordings that were trained on, each with the name of its dataset then."""
    datasets = record.seen.datasets
    by_signals = {signals: seen.name for seen in datasets for signals in seen.signals}
    found = {}
    for recording, beats in _beats(data, workers).items():
        indices = record.marks[rhythm_marks.found_in(record.marks[:, 1:], beats), 0]
        if known := _keys(data.summaries[recording]) & by_signals.keys():
            found[recording] = by_signals[min(known)]
        elif len(indices):
            found[recording] = datasets[indices[0]].name
    return found


def refuse_seen(record: TrainingRecord, data: WindowedData, workers: Workers) -> None:
    """Raise if one dataset holds recordings or people that a model was trained on."""
    (cohort,) = data.cohorts
    if same := _same_content(record, data, workers):
        subjects = sorted({recording.subject for recording in same})
        raise StressbenchError(
            f"The model was trained on this data: in '{cohort.name}', the heartbeats of "
            f"{_people(subjects)} are those of its training data "
            f"({', '.join(sorted(set(same.values())))}). {_WHY}",
            fix="Give a `dataset` without them.",
        )
    for seen in record.seen.datasets:
        if seen.name == cohort.name:
            if known := sorted({r.subject for r in data.rows if _short(r.subject) in seen.people}):
                raise StressbenchError(
                    f"The model was trained on {_people(known)} of '{cohort.name}'. {_WHY} If "
                    "these are other people with the same ids, name their dataset: NAME=PATH."
                )
        elif seen.cohort and seen.cohort == cohort.dataset.card.cohort:
            raise StressbenchError(
                f"The model was trained on '{seen.name}', which holds the same people as "
                f"'{cohort.name}'. {_WHY} Give another `dataset`."
            )


def refuse_named(names: list[str], data: WindowedData) -> None:
    """Raise if one dataset has a name, or the people, of those that a model was trained on.

    This is all that can be checked for a model without a ``TrainingRecord``.
    """
    (cohort,) = data.cohorts
    for name in names:
        people = registry.built_in(name)[1].cohort if name in registry.BUILT_IN else ""
        if name == cohort.name or (people and people == cohort.dataset.card.cohort):
            raise StressbenchError(
                f"The model was trained on '{name}', and '{cohort.name}' holds the same people. "
                f"{_WHY} Give another `dataset`."
            )
