"""Training once on clean people, and testing the others under every corruption.

A corrupted copy of a dataset is one more dataset on the board, whose windows are only ever tested.
So a fold is trained once, by the same path as any other.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.inputs.building import check_input_available
from stressbench.bench.methods import Method
from stressbench.bench.plan import Plan
from stressbench.bench.running import Outcome, failure_messages, run_plans
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.hashing import code_version, digest
from stressbench.common.progress import log
from stressbench.common.wording import count, listed
from stressbench.leaderboards.stats import metrics
from stressbench.leaderboards.stats.resampling import Resampled
from stressbench.studies.context import Study
from stressbench.studies.robustness.corruptions import Corruption

FLOOR = "heart-rate"


@dataclass(eq=False)
class Tested:
    """One dataset's clean board, the corruptions that apply to it, and the models' answers.

    ``answers`` has a model's probabilities: a row for the clean windows, then one a corruption.
    """

    clean: BoardData
    corruptions: list[Corruption]
    answers: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The dataset's name."""
        return self.clean.board.test[0]

    def probability(
        self, model: str, corruption: Corruption | None, only_label: int | None = None
    ) -> np.ndarray:
        """Return a model's answers, with all windows corrupted or with those of one label."""
        found = self.answers[model]
        damaged = found[1 + self.corruptions.index(corruption) if corruption else 0]
        if only_label is None:
            return damaged
        return np.where(self.clean.windows["label"] == only_label, damaged, found[0])

    def auroc(self, probability: np.ndarray) -> Resampled:
        """Score answers to the dataset's windows. NaN is an abstention."""
        return metrics.auroc_of_answers(self.clean.windows, probability)


def _corrupted(cohort: Cohort, corruption: Corruption, seed: int) -> Cohort:
    """Return a copy whose recordings are damaged as they are loaded. Nothing is read yet."""
    name, summaries = f"{cohort.name} ({corruption.kind} {corruption.level:g})", {}
    code = code_version("studies/robustness/corruptions.py", "numpy", "scipy")
    for recording, summary in cohort.summaries.items():
        own_seed = zlib.crc32(f"{seed} {recording.subject} {recording.id}".encode())
        load = partial(corruption.apply, recording.load, own_seed)
        content = digest(summary.content, corruption.kind, corruption.level, own_seed, code)
        origin = f"{recording.origin}, damaged by {corruption.kind} {corruption.level:g}"
        copy = replace(recording, dataset=name, load=load, origin=origin)
        summaries[copy] = replace(summary, content=content)
    return Cohort(replace(cohort.dataset, name=name, recordings=tuple(summaries)), None, summaries)


def with_copies(clean: BoardData, corruptions: Sequence[Corruption], seed: int) -> BoardData:
    """Add a copy of a board's windows for each corruption, and test each fold on those too."""
    copies = [_corrupted(clean.cohorts[0], corruption, seed) for corruption in corruptions]
    tables = [clean.windows, *(clean.windows.assign(dataset=copy.name) for copy in copies)]
    starts = len(clean.windows) * np.arange(len(tables))
    folds = [replace(fold, test=(starts[:, None] + fold.test).ravel()) for fold in clean.folds]
    grid = replace(clean.grid, windows=pd.concat(tables, ignore_index=True))
    return replace(clean, cohorts=(*clean.cohorts, *copies), grid=grid).resplit(folds, "robustness")


def _suited(study: Study, datasets: Sequence[Tested]) -> dict[Tested, list[Method]]:
    """Return the methods that can read each dataset, and say which cannot."""
    suited: dict[Tested, list[Method]] = {}
    for method in study.methods:
        refused = {}
        for tested in datasets:
            try:
                check_input_available(method.featurizer, tested.clean.cohorts, tested.clean.tier)
                suited.setdefault(tested, []).append(method)
            except UnsupportedError as error:
                refused[tested.name] = error
        if refused:
            reason = next(iter(refused.values()))
            study.report.skip(f"{method.name} on {listed(list(refused))}", reason)
    return {tested: suited[tested] for tested in datasets if tested in suited}


def _keep(study: Study, tested: Tested, outcome: Outcome) -> None:
    """Keep the answers of each model, and report its flags and notes."""
    rows = np.concatenate([fold.test for fold in outcome.plan.boards[0].folds])
    for trained in (*outcome.asked, *outcome.baselines):
        name = trained.job.method.name
        found = np.empty(len(rows))
        found[rows] = trained.probability
        tested.answers[name] = found.reshape(1 + len(tested.corruptions), -1)
        study.note_flags(trained)
        if untrained := sum(fold.get("learnt") is False for fold in trained.details()):
            folds = count(len(trained.folds), "fold")
            study.report.notes.append(
                f"{name}: in {untrained} of {folds} of {tested.name}, it did not learn."
            )


def train(study: Study, datasets: Sequence[Tested]) -> list[Tested]:
    """Train every model, and heart rate, on each dataset. Return those that have answers."""
    plans = {}
    for tested, methods in _suited(study, datasets).items():
        data = with_copies(tested.clean, tested.corruptions, study.runner.seed)
        plans[tested] = Plan.of_board(data, methods, floors=(FLOOR,))
    if not plans:
        raise UnsupportedError(next(reversed(study.report.not_run.values())))
    copies = sum(len(tested.corruptions) for tested in plans)
    log.info("Testing %s clean, and in %d damaged copies.", count(len(plans), "dataset"), copies)
    study.runner.warns = False  # the report gives the share of windows that is answered
    outcomes = run_plans(list(plans.values()), study.runner)
    for tested, outcome in zip(plans, outcomes, strict=True):
        _keep(study, tested, outcome)
    study.report.failures += failure_messages(outcomes)
    done = [tested for tested in plans if FLOOR in tested.answers]
    if not done:
        raise StressbenchError("\n".join(study.report.failures))
    for failure in study.report.failures:
        log.error("%s", failure)
        what, _, why = failure.partition(": ")
        study.report.skip(what, why)
    return done
