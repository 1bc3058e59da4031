"""Results joined into methods, by what was run and not by name."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stressbench.leaderboards import identity, official
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.resampling import Resampled
from stressbench.leaderboards.suites.suite import Suite
from stressbench.models.catalog import FLOORS


@dataclass(frozen=True, eq=False)
class MethodResults:
    """One method's results, joined by what was run. ``name`` is only for people."""

    name: str
    digest: str
    results: dict[Board, Result]

    @property
    def first(self) -> Result:
        """Any one of its results."""
        return next(iter(self.results.values()))

    @cached_property
    def floor(self) -> str | None:
        """The floor that it is, whatever it was called."""
        return next((n for n in FLOORS if identity.built_in_version(self.first.record, n)), None)

    @cached_property
    def flags(self) -> list[str]:
        """Those of any of its results."""
        return list(
            dict.fromkeys(f for result in self.results.values() for f in result.record.flags)
        )

    @property
    def warnings(self) -> list[str]:
        """Each flag, with its meaning and remedy."""
        records = [result.record for result in self.results.values()]
        return list(
            {f: w for r in records for f, w in zip(r.flags, r.warnings, strict=True)}.values()
        )

    @property
    def label(self) -> str:
        """Its name, marked if it is flagged."""
        return f"{self.name} (flagged)" if self.flags else self.name

    def on(self, board: Board, metric: str = "auroc") -> Resampled:
        """Return a metric on one board."""
        result = self.results[board]
        return (result.jackknife_aurocs if "auroc" in metric else result.jackknife_scores)[metric]

    def score(self, suite: Suite, metric: str = "auroc") -> Resampled:
        """Return the mean of a metric over a suite's boards."""
        return resampling.mean_of([self.on(board, metric) for board in suite.boards])

    def by_dataset(self, suite: Suite, metric: str = "auroc") -> np.ndarray:
        """Return a metric on each test dataset: the mean of the boards that test on it."""
        scores = defaultdict(list)
        for board in suite.boards:
            scores[board.test].append(self.on(board, metric).value)
        return np.array([np.mean(found) for found in scores.values()])


def by_method(results: Iterable[Result]) -> list[MethodResults]:
    """Join results into methods. One that is on a board twice is told apart by its names."""
    methods: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        methods[identity.method_digest(result.record)].append(result)
    found = []
    for digest, mine in methods.items():
        copies = {"": mine}
        if len({result.board for result in mine}) < len(mine):
            copies = {r.model: [other for other in mine if other.model == r.model] for r in mine}
        for copy in copies.values():
            name = Counter(result.model for result in copy).most_common(1)[0][0]
            record = next(result.record for result in copy if result.model == name)
            if identity.borrows_name(record):
                name += " (not the built-in)"
            elif name in official.built_in_names() and not identity.is_built_in(record):
                name += f" (version {identity.built_in_version(record)})"
            found.append(MethodResults(name, digest, {result.board: result for result in copy}))
    return found


def distinctly_named(methods: Sequence[MethodResults]) -> list[MethodResults]:
    """Add the start of its digest to each name that was used before."""
    seen, found = set(), []
    for method in methods:
        repeated = method.name in seen
        seen.add(method.name)
        found.append(
            replace(method, name=f"{method.name} #{method.digest[:4]}") if repeated else method
        )
    return found


def distinct_names(results: Sequence[Result]) -> list[str]:
    """Return model names. Those that repeat get their training data, or else a number."""
    names = [result.model for result in results]
    if len({result.board for result in results}) > 1:
        names = [f"{result.model} ({_training(result.board)})" for result in results]
    return [
        n if names.count(n) == 1 else f"{n} ({names[: i + 1].count(n)})"
        for i, n in enumerate(names)
    ]


def _training(board: Board) -> str:
    how = board.short_data.rpartition(" to ")[0] if board.train != board.test else board.protocol
    how = f"trained on {how}" if board.train != board.test else how
    return f"{how}; {board.options}" if board.options else how
