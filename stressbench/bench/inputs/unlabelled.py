"""The signal that a fold may pretrain on: its training subjects', and that of other datasets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stressbench.bench.data import overlap
from stressbench.bench.data.board_data import BoardData, WindowedData, whole_recordings
from stressbench.bench.data.cohorts import Cohort, DatasetLike, open_cohort
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.common.wording import count
from stressbench.datasets import registry
from stressbench.execution.workers import Workers
from stressbench.featurizers.catalog import RAW_ECG
from stressbench.featurizers.featurizer import Featurizer
from stressbench.leaderboards.board import WINDOW
from stressbench.protocols.grid import Person
from stressbench.protocols.splits import Fold, people

_PERSON, _RECORDING = WINDOW[:2], WINDOW[:3]
_CHECKED_SECONDS = 60.0  # about what a rhythm mark needs


@dataclass(frozen=True, eq=False)
class FoldCrops:
    """Some ``rows`` of ``inputs``, and the number of each one's subject."""

    inputs: Inputs
    rows: np.ndarray
    subjects: np.ndarray

    @cached_property
    def key(self) -> str:
        """Digests their content."""
        return digest(self.inputs.key, self.rows)


@dataclass(frozen=True, eq=False)
class UnlabelledCrops:
    """Crops that do not overlap, over every recording of a board and of its ``pretrain_data``.

    ``borrowed`` are the people of the latter, and ``record`` describes them.
    """

    crops: pd.DataFrame
    inputs: Inputs
    borrowed: set[Person]
    record: overlap.TrainingRecord | None

    @classmethod
    def of(
        cls,
        data: BoardData,
        featurizer: Featurizer,
        pretrain_data: Sequence[DatasetLike],
        workers: Workers,
    ) -> "UnlabelledCrops":
        """Cut up a board's recordings. Refuse ``pretrain_data`` that holds its test people."""
        seconds = data.grid.window
        if featurizer.kind == RAW_ECG:
            seconds = min(seconds, featurizer.options.crop)
        others = [open_cohort(source, workers) for source in registry.expand(pretrain_data)]
        for cohort in others:
            if featurizer.needs_ecg and cohort.rate is None:
                raise StressbenchError(
                    f"It pretrains on ECG, and its pretrain_data '{cohort.name}' holds only beats."
                )
        record = None
        if others:
            record = overlap.record_of(
                whole_recordings(others, data.tier, seconds, seconds), workers
            )
            _refuse_tested(record, data, workers)
        others = [new for cohort in others if (new := _not_on_board(cohort, data)).summaries]
        for cohort in others:
            _warn_of_short_recordings(cohort)
        own = [cohort for cohort in data.cohorts if cohort.name in data.board.datasets]
        whole = whole_recordings([*own, *others], data.tier, seconds, seconds)
        borrowed = {(r.dataset, r.subject) for cohort in others for r in cohort.summaries}
        return cls(whole.windows, build_inputs(whole, featurizer, workers), borrowed, record)

    def of_fold(self, data: BoardData, fold: Fold) -> FoldCrops:
        """Return the crops of a fold's training people, and of the borrowed ones.

        A training dataset's people who have no labelled window count too. What a fold holds out
        of its own training people, such as a stressor, is left out.
        """
        from stressbench.featurizers.cleaning import overlaps  # slow to import

        windows = data.windows
        trained = set(windows.iloc[fold.train][_PERSON].itertuples(index=False, name=None))
        datasets = {dataset for dataset, _ in trained}
        allowed = trained | self.borrowed | {p for p in data.grid.left_out if p[0] in datasets}
        keep = pd.MultiIndex.from_frame(self.crops[_PERSON]).isin(allowed) & self.inputs.usable
        # A crop that only touches a held-out window does not overlap it.
        starts, stops = self.crops["start"].to_numpy() + 1e-6, self.crops["stop"].to_numpy() - 1e-6
        rows_of = self._rows_by_recording
        for recording, held in windows.drop(windows.index[fold.train]).groupby(_RECORDING):
            if recording[:2] in allowed and (rows := rows_of.get(recording)) is not None:
                keep[rows] &= ~overlaps(
                    held[["start", "stop"]].to_numpy(), starts[rows], stops[rows]
                )
        if not keep.any():
            raise UnsupportedError("A fold's training people have no usable signal to pretrain on.")
        return FoldCrops(self.inputs, self.inputs.index[keep, 0], people(self.crops[keep]))

    @cached_property
    def _rows_by_recording(self) -> dict[tuple, np.ndarray]:
        return self.crops.groupby(_RECORDING).indices


def _refuse_tested(record: overlap.TrainingRecord, data: BoardData, workers: Workers) -> None:
    is_tested = any(len(fold.test) for fold in data.folds)  # nobody is, in `fit`
    for cohort in (c for c in data.cohorts if is_tested and c.name in data.board.test):
        try:
            overlap.refuse_seen(record, WindowedData((cohort,), data.grid, data.tier), workers)
        except StressbenchError as error:
            raise StressbenchError(
                f"Its pretrain_data holds people whom it is tested on. {error.cause}",
                fix="Leave them out. Each fold's training people are pretrained on anyway.",
            ) from error


def _warn_of_short_recordings(cohort: Cohort) -> None:
    if short := sum(found.duration < _CHECKED_SECONDS for found in cohort.summaries.values()):
        log.warning(
            "The pretrain_data '%s' has %s of under a minute, too short to be known by the "
            "heartbeats. Check yourself that none is of a test person.",
            cohort.name,
            count(short, "recording"),
        )


def _not_on_board(cohort: Cohort, data: BoardData) -> Cohort:
    """Drop the recordings that a board has itself."""
    signals = {summary.signals for summary in data.summaries.values()}
    new = {r: found for r, found in cohort.summaries.items() if found.signals not in signals}
    known = {(recording.dataset, recording.subject) for recording in data.summaries}
    if any((recording.dataset, recording.subject) in known for recording in new):
        raise StressbenchError(
            f"Its pretrain_data and the board both have a dataset named '{cohort.name}', with "
            "other recordings.",
            fix="Give it a name of its own: NAME=PATH.",
        )
    return replace(cohort, summaries=new)
