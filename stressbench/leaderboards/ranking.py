"""A suite's ranking: results joined into methods, and their paired differences."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stressbench.leaderboards import identity, official, published
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.board_ranking import comparable, seed_columns
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import comparisons, resampling
from stressbench.leaderboards.stats.pairs import Pairs
from stressbench.leaderboards.stats.resampling import Estimate, Resampled
from stressbench.leaderboards.suites.suite import FLOORS, Suite

_LATER_COLUMNS = ("suite", "access", "method", "local")  # which a dataset's name must not replace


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


def _best_first(
    suite: Suite, methods: list[MethodResults]
) -> tuple[list[MethodResults], list[Resampled]]:
    scored = [(method, method.score(suite)) for method in distinctly_named(methods)]
    scored.sort(key=lambda pair: (-round(pair[1].value, 12), pair[0].name))
    return [pair[0] for pair in scored], [pair[1] for pair in scored]


def _on_one_data(results: Sequence[Result], present: Mapping[Board, dict[str, str]]) -> set[Result]:
    """Keep the results on each board's official data, else its present data, else its newest."""
    newest = {r.board: r for r in sorted(results, key=lambda r: r.record.time.created)}

    def holds(result: Result) -> bool:
        if official.fixed_grid(result.board, None):
            return identity.is_official(result)
        if result.board in present:
            return identity.has_fingerprints(result.record, present[result.board])
        return comparable(result, newest[result.board])

    return set(filter(holds, results))


@dataclass(frozen=True, eq=False)
class SuiteRanking:
    """The methods that have every board of a suite, best first, and those that lack some."""

    suite: Suite
    ranked: list[MethodResults]
    scores: list[Resampled]
    lacking: list[MethodResults]
    on_other_data: list[Result] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        suite: Suite,
        results: Iterable[Result],
        known: Iterable[Result] = (),
        present: Mapping[Board, dict[str, str]] | None = None,
    ) -> "SuiteRanking":
        """Rank results, beside any ``known`` methods that they lack.

        A baseline may have some of its boards from each. ``present`` has the fingerprints of
        the boards' data as it is now, where that is known.
        """
        results, known = ([r for r in part if r.board in suite.boards] for part in (results, known))
        usable = _on_one_data([*known, *results], present or {})
        others = {(m.name, m.digest): m for m in by_method(r for r in known if r in usable)}
        given = by_method(r for r in results if r in usable)
        whole, lacking = list[MethodResults](), list[MethodResults]()
        for method in given:
            twin = others.pop((method.name, method.digest), None)
            if twin and len(method.results) < len(twin.results) == len(suite.boards):
                method = twin
            elif twin:
                method = replace(method, results=twin.results | method.results)
            (whole if len(method.results) == len(suite.boards) else lacking).append(method)
        whole = [m for m in others.values() if len(m.results) == len(suite.boards)] + whole
        return cls(
            suite, *_best_first(suite, whole), lacking, [r for r in results if r not in usable]
        )

    @classmethod
    def of_board(cls, suite: Suite, results: Iterable[Result]) -> "SuiteRanking":
        """Rank results that are known to be comparable, on a suite of their one board."""
        return cls(suite, *_best_first(suite, by_method(results)), [])

    @cached_property
    def heart_rate(self) -> int | None:
        """The place of the heart-rate floor in ``ranked``, if it is there."""
        return next((i for i, m in enumerate(self.ranked) if m.floor == "heart-rate"), None)

    @cached_property
    def dataset_scores(self) -> list[np.ndarray]:
        """Each method's AUROC on each test dataset."""
        return [method.by_dataset(self.suite) for method in self.ranked]

    @cached_property
    def subject_scores(self) -> list[Resampled]:
        """Each method's AUROC within a person."""
        return [method.score(self.suite, "subject_auroc") for method in self.ranked]

    @cached_property
    def over_subjects(self) -> Pairs:
        """Which methods differ on these datasets."""
        return Pairs.over_subjects(self.scores)

    @cached_property
    def over_datasets(self) -> Pairs:
        """Which methods would differ in a new laboratory."""
        return Pairs.over_datasets(self.dataset_scores)

    @cached_property
    def within_person(self) -> Pairs:
        """Which methods differ on these datasets in their AUROC within a person."""
        return Pairs.over_subjects(self.subject_scores)

    @property
    def simulated(self) -> bool:
        """Whether any of its data is simulated."""
        return any(result.record.simulated for result in self.ranked[0].results.values())

    @property
    def enough_datasets(self) -> bool:
        """Whether the suite can support any claim about a new laboratory."""
        suite = self.suite
        return len(suite.datasets) >= resampling.MIN_DATASETS and not suite.pools_datasets

    def is_local(self, method: MethodResults) -> bool:
        """Tell whether a method is a baseline that was trained here, since none was published."""
        record = method.first.record
        if not (record.model in (*FLOORS, *self.suite.baselines) and identity.is_baseline(record)):
            return False
        return not all(
            published.has(board, record.model) or result.is_entry
            for board, result in method.results.items()
        )

    def detectable(self, pairs: Pairs) -> float | None:
        """Return the true difference that two typical methods would show four times in five."""
        return pairs.detectable([i for i, m in enumerate(self.ranked) if m.floor != "chance"])

    def differences(self, pairs: Iterable[tuple[int, int]], metric: str = "auroc") -> pd.DataFrame:
        """Tabulate first minus second for pairs of places, with the tests of the whole ranking."""
        here = Pairs.over_subjects([method.score(self.suite, metric) for method in self.ranked])
        elsewhere = Pairs.over_datasets([m.by_dataset(self.suite, metric) for m in self.ranked])
        rows = []
        for one, other in pairs:
            found = here.difference(one, other)
            spread = elsewhere.difference(one, other) if self.enough_datasets else {}
            row: dict[str, Any] = {
                "first": self.ranked[one].name,
                "second": self.ranked[other].name,
            }
            row |= {
                "difference": found["value"],
                **{part: found[part] for part in ("low", "high", "p", "p_corrected")},
            }
            row |= _columns("datasets", spread, "low", "high")
            rows.append(row | {"p_datasets": spread.get("p_corrected", np.nan)})
        return pd.DataFrame(rows)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a method: its scores, its differences from the floor and the leader, its boards."""
        places = comparisons.places([score.value for score in self.scores])
        return pd.DataFrame([self._row(index, place) for index, place in enumerate(places)])

    def _row(self, index: int, place: int) -> dict[str, Any]:
        method, score = self.ranked[index], self.scores[index]
        found, record = resampling.estimate(score), method.first.record
        row = {"model": method.name, "auroc": found["value"]}
        row |= {"low": found["low"], "high": found["high"]}
        row |= {"rank": place, "tied": self.over_subjects.side(index, 0) == 0}
        minus_floor, minus_floor_datasets = {}, {}
        if self.heart_rate is not None:
            minus_floor = self.over_subjects.difference(index, self.heart_rate)
            minus_floor_datasets = self.over_datasets.difference(index, self.heart_rate)
        minus_leader = self.over_subjects.difference(index, 0)
        for name, difference in (("minus_heart_rate", minus_floor), ("minus_leader", minus_leader)):
            row[name] = difference.get("value", np.nan)
            row |= _columns(name, difference, "low", "high", "p")
        row |= {"p_leader": minus_leader["p_corrected"], **seed_columns(score)}
        row |= {"floor": bool(method.floor), "input": record.input, "enforced": record.enforced}
        for board in self.suite.boards:
            label = self.suite.label(board)
            label = f"on {label}" if label in row or label in _LATER_COLUMNS else label
            row[label] = method.results[board].jackknife_auroc.value
        row |= {"suite": self.suite.name, "access": self.suite.access, "method": method.digest}
        row["subject_auroc"] = self.subject_scores[index].value
        spread = resampling.over_datasets(self.dataset_scores[index])
        for name, end in _columns("datasets", spread, "low", "high").items():
            row[name] = float(np.clip(end, 0, 1))
        if not self.enough_datasets:
            minus_floor_datasets = {}
        row |= _columns("minus_heart_rate_datasets", minus_floor_datasets, "low", "high")
        row["p_heart_rate"] = minus_floor.get("p_corrected", np.nan)
        row["p_heart_rate_datasets"] = minus_floor_datasets.get("p_corrected", np.nan)
        row["local"] = self.is_local(method)
        return row


def _columns(name: str, found: Estimate, *parts: str) -> dict[str, float]:
    """Spread parts of an estimate over the columns ``name_part``, with NaN for what it lacks."""
    return {f"{name}_{k}": np.nan if found.get(k) is None else found[k] for k in parts}
