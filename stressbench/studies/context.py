"""What a study's recipe works with."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from stressbench.bench.data.board_data import BoardData, prepare
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.jobs import Trained
from stressbench.bench.methods import Method, make_method
from stressbench.bench.plan import Plan
from stressbench.bench.runner import Runner
from stressbench.bench.running import run_plans
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.progress import log
from stressbench.leaderboards.coverage import on_grid
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats.metrics import count_subjects
from stressbench.models.spec import Model
from stressbench.reports.analyses import scores
from stressbench.reports.caveats import size_warning
from stressbench.reports.document import Report

Key = TypeVar("Key", bound=Hashable)
_MANY_ABSTENTIONS = 0.1  # a share of windows


@dataclass(frozen=True)
class Study:
    """The data, the means to train on it, the report, and the user's window, step and models."""

    cohorts: list[Cohort]
    test: Cohort | None
    runner: Runner
    report: Report
    window: float | None
    step: float | None
    methods: Sequence[Method] = ()

    @property
    def flagged(self) -> set[str]:
        """The names of the methods that are flagged."""
        return set(self.report.flags)

    def note_flags(self, trained: Trained) -> None:
        """Put a method's flags at the top of the report, once."""
        name, checks = trained.job.method.name, trained.checks
        if checks and checks.flags and name not in self.flagged:
            self.report.flags[name] = " ".join(checks.flags)
            self.report.flagged += [
                f"{name} is flagged {f}: {checks.explain(f)}" for f in checks.flags
            ]

    @property
    def all_cohorts(self) -> list[Cohort]:
        """Every dataset that was given, the test dataset last."""
        return [*self.cohorts, self.test] if self.test else self.cohorts

    def lengths(self, window: float, step: float) -> dict[str, Any]:
        """Return the paper's window and step, or the user's; the overlap stays unless given."""
        chosen = self.window or window
        return {"window": chosen, "step": self.step or step * chosen / window}

    def loso(self, cohorts: Sequence[Cohort], **board: Any) -> BoardData:
        """Leave one subject out of one or more cohorts."""
        return prepare(cohorts, None, "loso" if len(cohorts) == 1 else "pooled-loso", **board)

    @contextmanager
    def analysis(self, title: str, text: str = "") -> Iterator[None]:
        """Open a section. If the data cannot support it, it is listed as not run."""
        log.info("%s", title)
        self.report.section(title, text)
        try:
            yield
        except UnsupportedError as error:
            self.report.skip(title, error)

    def run(self, jobs: Mapping[Key, tuple[BoardData, Model]]) -> dict[Key, Result]:
        """Train everything together. Jobs that the data cannot support are listed as not run."""
        plans, refused = {}, {}
        for key, (board_data, model) in jobs.items():
            try:
                _check_scorable(board_data)
                plans[key] = Plan.of_board(board_data, [make_method(model)], floors=())
            except UnsupportedError as error:
                refused[key] = error
        outcomes = dict(zip(plans, run_plans(list(plans.values()), self.runner), strict=True))
        for key, outcome in outcomes.items():
            for failure in outcome.failures.values():
                if not isinstance(failure.error, UnsupportedError):
                    raise StressbenchError(f"{_label(key)} failed: {failure.error}")
                refused[key] = failure.error
        if len(refused) == len(jobs):
            raise next(iter(refused.values()))
        for key, reason in refused.items():
            self.report.skip(f"{self.report.current}: {_label(key)}", reason)
        results = {key: done.asked[0].result for key, done in outcomes.items() if done.asked}
        self.report.notes += [
            f"{result.board.data}: {note}"
            for result in results.values()
            for note in result.record.notes
        ]
        abstained = max(result.predictions["abstained"].mean() for result in results.values())
        if abstained > _MANY_ABSTENTIONS:
            self.report.text(
                f"Up to {abstained:.0%} of the windows were unusable. They count as abstentions, "
                "which pulls the scores toward chance.",
                warning=True,
            )
        return results


def _check_scorable(board_data: BoardData) -> None:
    for label, windows in board_data.scored.groupby("label"):
        if count_subjects(windows) == 1 < count_subjects(board_data.scored):
            raise UnsupportedError(
                f"Only one test subject has a {board_data.board.window:g} s window "
                f"{'of' if label else 'without'} stress, so a score would describe that person. "
                "A shorter `window` may keep more."
            )


def _label(key: Hashable) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _coverage(result: Result) -> dict[str, float | None]:
    """Return the shares of each class that are answered, and that are on the grid."""
    cells: dict[str, float | None] = {}
    for title, shares in (("Answered", result.record.coverage), ("On grid", on_grid([result]))):
        cells |= {f"{title}, {name.replace('_', ' ')}": share for name, share in shares.items()}
    return cells


def score_table(results: Mapping[Any, Result], keys: Sequence[str], *names: str) -> pd.DataFrame:
    """Tabulate metrics with a row a result; ``keys`` name the parts of each result's key."""
    return pd.DataFrame(
        dict(zip(keys, key if isinstance(key, tuple) else (key,), strict=True))
        | scores(result.predictions, *names, by_group=result.board.by_group)
        | _coverage(result)
        for key, result in results.items()
    )


def size(board_data: BoardData) -> str:
    """Describe a board's subjects, windows and lengths."""
    board = board_data.board
    windows = board_data.windows[board_data.windows["dataset"].isin(board.test)]
    people, tested = count_subjects(windows), "tested on " if board.test != board.train else ""
    return (
        f"{board.data}: {tested}{people} subjects, {len(windows):,} windows of {board.window:g} s "
        f"({windows['label'].mean():.0%} stress); task {board.task}, tier {board.access}."
        f"{size_warning(people)}"
    )
