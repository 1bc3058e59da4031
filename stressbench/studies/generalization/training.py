"""Training the study's models on the folds that its questions need."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import BoardData, prepare, with_kinds
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.inputs.building import check_input_available
from stressbench.bench.jobs import Trained
from stressbench.bench.methods import Method
from stressbench.bench.plan import Plan
from stressbench.bench.running import run_plans
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.progress import log
from stressbench.common.wording import count, listed
from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate, Resampled
from stressbench.protocols.splits import Fold
from stressbench.protocols.tiers import STRICT
from stressbench.reports.document import Report
from stressbench.studies.context import Study

FLOOR = "heart-rate"
Folds = list[tuple[tuple, Fold]]  # the folds of one key are scored together


@dataclass(eq=False)
class Pool:
    """Datasets on one grid, the methods that can read them all, and their answers."""

    data: BoardData
    methods: list[Method]
    within: str = "loso"
    plans: dict[str, Folds] = field(default_factory=dict)
    failures: dict[tuple[str, str], str] = field(default_factory=dict)  # by question and model
    flagged: set[str] = field(default_factory=set)
    _answers: dict[tuple[str, str, Hashable], np.ndarray] = field(default_factory=dict)

    @cached_property
    def windows(self) -> pd.DataFrame:
        """Every window, with the kind of its stressor."""
        return with_kinds(self.data.windows, self.data.cohorts)

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """The rows of each dataset."""
        return self.windows.groupby("dataset").indices

    @property
    def datasets(self) -> list[str]:
        """The datasets' names."""
        return list(self.rows)

    @property
    def models(self) -> list[str]:
        """The names of the user's models."""
        return [method.name for method in self.methods]

    @property
    def judged(self) -> list[str]:
        """Those that are not flagged. Nothing is concluded of the others."""
        return [name for name in self.models if name not in self.flagged]

    @property
    def with_floor(self) -> list[str]:
        """The user's models, and heart rate alone."""
        return list(dict.fromkeys([*self.models, FLOOR]))

    def without(self, dataset: str) -> np.ndarray:
        """Return the rows of every other dataset."""
        return np.flatnonzero(self.windows["dataset"] != dataset)

    def keep(self, question: str, model: str, entries: list[cache.Arrays]) -> None:
        """Keep each fold's probabilities, in an array over all windows for each key."""
        for (key, fold), entry in zip(self.plans[question], entries, strict=True):
            blank = np.full(len(self.windows), np.nan)
            self._answers.setdefault((question, model, key), blank)[fold.test] = entry[
                "probability"
            ]

    def score(self, question: str, model: str, key: Hashable, rows: np.ndarray) -> Resampled:
        """Return the AUROC on some rows of the model that was trained for a key."""
        found = self._answers[question, model, key][rows]
        return metrics.auroc_of_answers(self.windows.iloc[rows], found)


def _readable(study: Study, method: Method) -> tuple[Cohort, ...]:
    """Return the datasets that have a method's input, and say which do not."""
    suited, reasons = [], {}
    for cohort in study.all_cohorts:
        try:
            check_input_available(method.featurizer, [cohort], STRICT)
            suited.append(cohort)
        except UnsupportedError as error:
            reasons[cohort.name] = str(error)
    if len(suited) < 2:
        cause = next(iter(reasons.values()))
        raise UnsupportedError(f"{method.name} can read fewer than two of these datasets. {cause}")
    if reasons:
        title, cause = f"{method.name} on {', '.join(reasons)}", next(iter(reasons.values()))
        log.warning("Left out: %s. %s", title, cause)
        study.report.skip(title, cause)
    return tuple(suited)


def pools(study: Study, everything: BoardData, board: dict[str, Any]) -> list[Pool]:
    """Group the methods by the datasets that they can read, the largest group first."""
    groups = defaultdict(list)
    for method in study.methods:
        groups[_readable(study, method)].append(method)
    return [
        Pool(prepare(cohorts, None, everything.board.protocol, **board), groups[cohorts])
        for cohorts in sorted(groups, key=len, reverse=True)
    ]


def train(study: Study, pools: list[Pool]) -> None:
    """Train every model, and heart rate alone, on every plan. Drop a model without a matrix."""
    questions, plans = [], []
    for pool in pools:
        for question, folds in pool.plans.items():
            if folds:
                data = pool.data.resplit([fold for _, fold in folds], question)
                questions.append((pool, question))
                plans.append(Plan.of_board(data, pool.methods, floors=(FLOOR,)))
    names = ", ".join(dict.fromkeys(name for pool in pools for name in pool.with_floor))
    fits = sum(len(pool.plans[question]) * len(pool.with_floor) for pool, question in questions)
    log.info("Training %s: %s in all.", names, count(fits, "fit"))
    for (pool, question), outcome in zip(questions, run_plans(plans, study.runner), strict=True):
        for method, failure in outcome.failures.items():
            pool.failures[question, method.name] = str(failure.error)
        done = {one.job.method.name: one for one in (*outcome.asked, *outcome.baselines)}
        if FLOOR not in done:
            if question == "matrix" and done:
                raise StressbenchError(f"{FLOOR} failed, so there is no floor to compare with.")
            pool.failures.setdefault((question, FLOOR), "no model could be trained beside it.")
        for name, trained in done.items():
            pool.keep(question, name, trained.folds)
            study.note_flags(trained)
            pool.flagged |= study.flagged & {name}
            study.report.notes += [f"{name}: {note}" for note in _notes(trained, question)]
    _drop_failed(study.report, pools)


def _notes(trained: Trained, question: str) -> list[str]:
    details = trained.details()
    notes = [*trained.inputs.notes, *(note for fold in details for note in fold["notes"])]
    if untrained := sum(fold.get("learnt") is False for fold in details):
        notes.append(f"In {untrained} of {len(details)} fits for the {question}, it did not learn.")
    return list(dict.fromkeys(notes))


def _drop_failed(report: Report, pools: list[Pool]) -> None:
    for pool in pools:
        for name in pool.models:
            if cause := pool.failures.get(("matrix", name)):
                report.failures.append(f"{name} failed: {cause}")
                report.skip(name, f"It failed: {cause}")
        pool.methods = [m for m in pool.methods if ("matrix", m.name) not in pool.failures]
    pools[:] = [pool for pool in pools if pool.methods]
    if not pools:
        raise StressbenchError("\n".join(report.failures))
    for failure in report.failures:
        log.error("%s", failure)


def answering(report: Report, pools: list[Pool], question: str) -> Iterator[tuple[Pool, str]]:
    """Yield each model that has answers to a question, and heart rate once. Report failures."""
    for pool in pools:
        for name in pool.models if pool is not pools[0] else pool.with_floor:
            if failure := pool.failures.get((question, name)):
                report.skip(f"{report.current} ({name})", f"It failed: {failure}")
            elif pool.plans[question]:
                yield pool, name


def summarise(report: Report, clauses: dict[str, str]) -> None:
    """Add a short answer from a clause for each model. Models that agree share a sentence."""
    for clause in dict.fromkeys(clauses.values()):
        models = [model for model in clauses if clauses[model] == clause]
        report.summarise(f"For {listed(models)}, {clause}.")


def marked(table: pd.DataFrame, pools: list[Pool]) -> pd.DataFrame:
    """Return a table to draw, with a mark on each flagged model."""
    labels = {name: f"(flagged) {name}" for pool in pools for name in pool.flagged}
    return table.replace({"model": labels})


def cells(found: Estimate, name: str = "auroc") -> dict[str, float | None]:
    """Spread an estimate over the columns ``name``, ``low`` and ``high``."""
    return {name: found["value"], "low": found["low"], "high": found["high"]}


def paired(first: Resampled, second: Resampled) -> Estimate:
    """Return the difference of two AUROCs, whose interval cannot pass -1 or 1."""
    return resampling.within_one(resampling.paired(first, second))
