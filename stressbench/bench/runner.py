"""Running methods on one board, beside its floors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from stressbench.bench.evaluation import Evaluator
from stressbench.bench.experiment import Experiment
from stressbench.bench.methods import Method, make_method
from stressbench.common.errors import UnsupportedError
from stressbench.common.files import slug
from stressbench.common.progress import log
from stressbench.leaderboards import ranking
from stressbench.leaderboards.result import Result
from stressbench.models.catalog import FLOORS


@dataclass
class Results:
    """The results of a run. Iterate over it, or index it by position or by model name.

    ``floors`` holds the floors that were not asked for: they are
    ranked in ``table`` but not written. ``failures`` has a message for each model that failed.
    ``analyses`` holds a table for each analysis that was asked for, with a ``board`` column.
    """

    results: list[Result] = field(default_factory=list)
    floors: list[Result] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    analyses: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """Every board's ranking, with intervals and coverage."""
        groups = ranking.by_board(self.results + self.floors)
        return pd.concat([ranking.rank(group) for group in groups], ignore_index=True)

    def extend(self, other: "Results") -> None:
        """Add the results of another board."""
        self.results += other.results
        self.floors += other.floors
        self.failures += [failure for failure in other.failures if failure not in self.failures]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, key: int | str) -> Result:
        if isinstance(key, int):
            return self.results[key]
        found = [result for result in self.results + self.floors if result.model == key]
        if not found:
            names = dict.fromkeys(result.model for result in self.results + self.floors)
            raise KeyError(f"No model is named '{key}'. There are: {', '.join(names)}")
        if len(found) > 1:
            raise KeyError(f"'{key}' ran on {len(found)} boards. Pick one from .results")
        return found[0]

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.results), *self.failures])


def floors_of(experiment: Experiment) -> list[str]:
    """Return the floors that a board's data allows."""
    has_ecg = all(cohort.rate for cohort in experiment.cohorts)
    return [name for name in FLOORS if has_ecg or name != "artefacts"]


def run_board(
    experiment: Experiment,
    methods: Sequence[Method],
    evaluator: Evaluator,
    out: Path | None,
    skip_unsupported: bool = False,
    with_floors: bool = True,
) -> Results:
    """Run methods, and the floors that they lack. Each result is written as soon as it is known."""
    names = [method.name for method in methods]
    floors = [
        make_method(name, experiment.board.access)
        for name in floors_of(experiment)
        if with_floors and name not in names
    ]
    everything = [*methods, *floors]
    finished: dict[str, Result] = {}
    failed: dict[str, list[str]] = defaultdict(list)
    for index, outcome in evaluator.evaluate([(experiment, method) for method in everything]):
        name = everything[index].name
        if isinstance(outcome, Result):
            if out and name in names:
                outcome = outcome.save(out / experiment.board.id / slug(name))
            finished[name] = outcome
        elif skip_unsupported and isinstance(outcome, UnsupportedError):
            log.info("Skipped %s on %s: %s", name, experiment.board.data, outcome)
        elif name in names:
            failed[str(outcome)].append(name)
    done = Results([finished[name] for name in names if name in finished])
    if done.results:
        done.floors = [finished[floor.name] for floor in floors if floor.name in finished]
    done.failures = [f"{', '.join(who)} failed: {why}" for why, who in failed.items()]
    return done
