"""Two more fits of one fold, which show a leak by its effect, whatever its channel.

Under swapped labels, a model that learns from its fold answers differently. Fitted as it was once
more, a model that keeps nothing between fits repeats itself. That fit comes last, so that what the
user's code leaves on disk is a real one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.folds import FoldTask
from stressbench.bench.jobs import Job, Trained
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.execution.isolation.listening import Reads
from stressbench.execution.workers import Workers
from stressbench.leaderboards.results.checks import MOST_DIFFERENCE
from stressbench.leaderboards.stats import metrics, resampling

_ENOUGH_WINDOWS = 15  # for a rank correlation of 0.9 not to come by chance
_FEWEST_BLOCKS = 5
# "Clearly higher" is by this much AUROC, and by this share of what the first fit lacked of 1.
_LEAST_GAIN, _LEAST_SHARE = 0.05, 0.4


class Control(NamedTuple):
    """The fold that a method's controls use, and its board."""

    task: FoldTask
    data: BoardData

    def swapped(self) -> FoldTask:
        """Return the fold with stress and no stress exchanged in its training labels."""
        return replace(self.task, labels=1 - self.task.labels, audited=False, control="swapped")

    def repeated(self) -> FoldTask:
        """Return the fold as it was."""
        return replace(self.task, control="repeated")

    def refuse_gain(self, first: np.ndarray, second: np.ndarray) -> None:
        """Raise if the second fit did not repeat the first, and scores clearly higher."""
        if largest_difference(first, second) <= MOST_DIFFERENCE:
            return
        table = self.data.windows.iloc[self.task.fold.test][["dataset", "subject", "label"]]
        if metrics.count_subjects(table) < _FEWEST_BLOCKS:  # stretches of time stand in for people
            along = table.groupby("label")["label"].rank(method="first", pct=True)
            table["subject"] = np.ceil(along * _FEWEST_BLOCKS).astype(str)
        table = table.assign(dataset="")
        before, after = (metrics.auroc_of_answers(table, one) for one in (first, second))
        gain = resampling.paired(after, before)
        least = max(_LEAST_GAIN, _LEAST_SHARE * (1 - before.value))
        if gain["low"] is not None and gain["low"] > 0 and gain["value"] >= least:
            raise StressbenchError(
                f"It has seen its test people. One fold scored {before.value:.3f}, and "
                f"{after.value:.3f} when it was trained again after the others.",
                fix="Look for a checkpoint, a database or a cache that outlives a fit, and make "
                "each fit start afresh.",
            )


def choose(tasks: Mapping[Job, Sequence[FoldTask]]) -> Control:
    """Return the fold with the least to train on, among those whose test can show a difference."""

    def cost(control: Control) -> tuple[bool, int, int]:
        fold, usable = control.task.fold, control.task.inputs.usable
        labels = control.data.windows["label"].to_numpy()
        train, test = (labels[rows[usable[rows]]] for rows in (fold.train, fold.test))
        can_train = len(set(train)) == 2 and len(test) > 0
        shortfall = max(_ENOUGH_WINDOWS - len(test), 0) + (len(set(test)) < 2)
        return not can_train, shortfall, len(train)

    first_seed = ((job.data, own[: len(job.data.folds)]) for job, own in tasks.items())
    return min((Control(task, data) for data, own in first_seed for task in own), key=cost)


def run(trained: Sequence[Trained], workers: Workers) -> tuple[dict[str, Any], list[Reads]]:
    """Run the controls of one method. Return their fields of ``Checks``, and what they read."""
    control = choose({one.job: one.tasks for one in trained})
    owner = next(one for one in trained if control.task in one.tasks)
    first = owner.folds[owner.tasks.index(control.task)]["probability"]
    swapped, repeated = _fit(control.swapped(), workers), _fit(control.repeated(), workers)
    if not (swapped and repeated):
        return {"controls": "not run"}, []
    control.refuse_gain(first, repeated["probability"])
    found = {
        "controls": "run",
        "swapped_correlation": rank_correlation(first, swapped["probability"]),
        "repeat_difference": largest_difference(first, repeated["probability"]),
    }
    return found, [cache.unpack(output["reads"]) for output in (swapped, repeated)]


def _fit(task: FoldTask, workers: Workers) -> cache.Arrays | None:
    """Return a control's output, or None if the model failed in it."""
    pipeline = task.pipeline
    if pipeline.is_self_contained and (output := task.predictions.load()):
        return output
    workers.cache_use.until_done(task.predictions)
    workers.cache_use.until_done(task.checkpoint, ".pt")
    ((_, output),) = workers.map([task], f"Checking {pipeline.name} for leaks", pipeline.family)
    if isinstance(output, StressbenchError):
        log.warning("%s failed in its %s control: %s", pipeline.name, task.control, output)
        return None
    return output


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float | None:
    """Return Spearman's correlation, or None if either gives one answer for all windows."""
    ranks = pd.DataFrame({"first": first, "second": second}).dropna().rank()
    if ranks.nunique().min() < 2:
        return None
    return round(float(np.corrcoef(ranks["first"], ranks["second"])[0, 1]), 4)


def largest_difference(first: np.ndarray, second: np.ndarray) -> float:
    """Return how far any probability moved."""
    return round(float(np.abs(np.nan_to_num(first - second)).max(initial=0)), 6)
