"""The one ranking: of methods on a suite, or of results on a board, which is a suite of one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stressbench.leaderboards import columns, identity, official, published
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.methods import MethodResults, by_method, distinctly_named
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import comparisons, metrics, resampling
from stressbench.leaderboards.stats.pairs import WORDS, Pairs, side
from stressbench.leaderboards.stats.resampling import Estimate, Resampled
from stressbench.leaderboards.suites.suite import Suite
from stressbench.models.catalog import FLOORS


def _best_first(
    suite: Suite, methods: list[MethodResults]
) -> tuple[list[MethodResults], list[Resampled]]:
    scored = [(method, method.score(suite)) for method in distinctly_named(methods)]
    scored.sort(key=lambda pair: (-round(np.nan_to_num(pair[1].value), 12), pair[0].name))
    return [pair[0] for pair in scored], [pair[1] for pair in scored]


def _on_one_data(results: Sequence[Result], present: Mapping[Board, dict[str, str]]) -> set[Result]:
    """Keep the results on each board's official data, else its present data, else its newest."""
    newest = {r.board: r for r in sorted(results, key=lambda r: r.record.time.created)}

    def holds(result: Result) -> bool:
        if official.fixed_grid(result.board, None):
            return identity.is_official(result)
        if result.board in present:
            return identity.has_fingerprints(result.record, present[result.board])
        return identity.comparable(result, newest[result.board])

    return set(filter(holds, results))


@dataclass(frozen=True, eq=False)
class Ranking:
    """The methods that have every board of a suite, best first, and the ``partial`` ones."""

    suite: Suite
    ranked: list[MethodResults]
    scores: list[Resampled]
    partial: list[MethodResults]
    on_other_data: list[Result] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        suite: Suite,
        results: Iterable[Result],
        known: Iterable[Result] = (),
        present: Mapping[Board, dict[str, str]] | None = None,
    ) -> "Ranking":
        """Rank results, beside any ``known`` methods that they lack.

        A baseline may have some of its boards from each. ``present`` has the fingerprints of
        the boards' data as it is now, where that is known.
        """
        results, known = ([r for r in part if r.board in suite.boards] for part in (results, known))
        usable = _on_one_data([*known, *results], present or {})
        others = {(m.name, m.digest): m for m in by_method(r for r in known if r in usable)}
        given = by_method(r for r in results if r in usable)
        whole, partial = list[MethodResults](), list[MethodResults]()
        for method in given:
            twin = others.pop((method.name, method.digest), None)
            if twin and len(method.results) < len(twin.results) == len(suite.boards):
                method = twin
            elif twin:
                method = replace(method, results=twin.results | method.results)
            (whole if len(method.results) == len(suite.boards) else partial).append(method)
        whole = [m for m in others.values() if len(m.results) == len(suite.boards)] + whole
        return cls(
            suite, *_best_first(suite, whole), partial, [r for r in results if r not in usable]
        )

    @classmethod
    def of_board(cls, results: Sequence[Result]) -> "Ranking":
        """Rank results that answered the same windows, each in a row of its own."""
        suite = Suite.of_board(results[0].board)
        methods = [replace(by_method([r])[0], results={suite.boards[0]: r}) for r in results]
        return cls(suite, *_best_first(suite, methods), [])

    @classmethod
    def per_board(cls, results: Iterable[Result]) -> list["Ranking"]:
        """Rank results on each of their boards."""
        return [cls.of_board(group) for group in identity.by_board(results)]

    def with_reference(self) -> "Ranking":
        """Add the published reference to a board's ranking that lacks it, if there is one."""
        if not self.suite.is_plain_board or self.reference is not None:
            return self
        known = (r for r in published.entries([self.board]) if r.model == self.suite.reference)
        same_data = [r for r in known if identity.comparable(r, self.results[0])]
        return Ranking.of_board([*self.results, *same_data]) if same_data else self

    @property
    def board(self) -> Board:
        """The board of a suite of one."""
        return self.suite.boards[0]

    @cached_property
    def results(self) -> list[Result]:
        """The results of every ranked method, the best method's first."""
        return [result for method in self.ranked for result in method.results.values()]

    @cached_property
    def ranks(self) -> list[int]:
        """Each method's rank from 1. Equal scores share one."""
        return comparisons.ranks([np.nan_to_num(score.value) for score in self.scores])

    @property
    def has_baselines(self) -> bool:
        """Whether the floors and the suite's baselines are all ranked."""
        present = {m.first.model for m in self.ranked if identity.is_built_in(m.first.record)}
        return present >= {"chance", "heart-rate", *self.suite.baselines}

    def indices(self, results: Iterable[Result]) -> list[int]:
        """Return the indices of the methods whose results are all among some."""
        given = set(results)
        return [i for i, method in enumerate(self.ranked) if {*method.results.values()} <= given]

    def incomplete(self, name: str | None = None) -> list[str]:
        """Say which boards each partial method lacks, or those of one name."""
        suite, names, found = self.suite, [method.name for method in self.partial], []
        for method in (method for method in self.partial if name in (None, method.name)):
            boards = ", ".join(suite.label(b) for b in suite.boards if b not in method.results)
            who = f"{method.name} (method {method.digest[:4]})"
            text = f"{who} lacks these boards of '{suite.name}': {boards}"
            if names.count(method.name) > 1:
                text += (
                    ". Other results of that name differ in their code, settings, seeds or files"
                )
            found.append(text)
        return found

    @cached_property
    def leader(self) -> int:
        """The index of the best method that is not flagged."""
        return next((index for index, method in enumerate(self.ranked) if not method.flags), 0)

    @cached_property
    def is_trusted(self) -> np.ndarray:
        """Whether each method is free of flags."""
        return np.array([not method.flags for method in self.ranked])

    @cached_property
    def heart_rate(self) -> int | None:
        """The index of the heart-rate floor in ``ranked``, if it is there."""
        return next((i for i, m in enumerate(self.ranked) if m.floor == "heart-rate"), None)

    @cached_property
    def chance(self) -> int | None:
        """The index of the chance floor, if it is there."""
        return next((i for i, m in enumerate(self.ranked) if m.floor == "chance"), None)

    @cached_property
    def reference(self) -> int | None:
        """The index of the suite's reference, if it is there. Other settings do not stand in."""
        for index, method in enumerate(self.ranked):
            record = method.first.record
            if record.model == self.suite.reference and identity.is_built_in(record):
                return index
        return None

    @cached_property
    def dataset_scores(self) -> np.ndarray:
        """Each method's AUROC on each test dataset, with a row a method."""
        return np.array([method.by_dataset(self.suite) for method in self.ranked])

    @cached_property
    def subject_scores(self) -> list[Resampled]:
        """Each method's AUROC within a person."""
        return [method.score(self.suite, "subject_auroc") for method in self.ranked]

    @cached_property
    def pairs(self) -> Pairs:
        """The test of each pair of methods, over subjects."""
        return Pairs.of(self.scores)

    def on_these_datasets(self, one: int, other: int) -> Estimate:
        """Return one method's AUROC minus another's, with its interval over subjects."""
        return resampling.within_one(self.pairs.difference(one, other))

    def within_person(self, one: int, other: int) -> Estimate:
        """Return the same difference for the AUROC within a person."""
        found = resampling.paired(self.subject_scores[one], self.subject_scores[other])
        return resampling.within_one(found)

    def in_new_laboratory(self, one: int, other: int) -> Estimate:
        """Return the difference in AUROC with its interval over datasets, if there are enough."""
        each = self.dataset_scores[one] - self.dataset_scores[other]
        return self._over_datasets(each, self.on_these_datasets(one, other))

    def _over_datasets(self, each: np.ndarray, over_subjects: Estimate) -> Estimate:
        if not self.enough_datasets:
            return {"value": float(each.mean()), "low": None, "high": None, "p": np.nan}
        return resampling.over_datasets(each, over_subjects)

    def versus(self, index: int, difference: Estimate) -> str:
        """Judge a method's difference from another. A flagged method is never ``better``."""
        found = side(difference)
        return WORDS[min(found, 0) if self.ranked[index].flags else found]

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

    def differences(self, pairs: Iterable[tuple[int, int]], metric: str = "auroc") -> pd.DataFrame:
        """Tabulate first minus second for pairs of indices, correcting for those pairs alone."""
        rows = []
        for one, other in pairs:
            first, second = self.ranked[one], self.ranked[other]
            found = resampling.paired(
                first.score(self.suite, metric), second.score(self.suite, metric)
            )
            found = found if metric == "mcc" else resampling.within_one(found)
            each = first.by_dataset(self.suite, metric) - second.by_dataset(self.suite, metric)
            spread = self._over_datasets(each, found)
            row = {"first": first.name, "second": second.name, "difference": found["value"]}
            row |= {"low": found["low"], "high": found["high"], "p": found["p"], "p_corrected": 1.0}
            row |= columns.spread("datasets", spread, "low", "high") | {"p_datasets": spread["p"]}
            lead = -side(found) if metric in metrics.LOSSES else side(found)
            winner = first if lead > 0 else second
            rows.append(row | {"verdict": WORDS[0 if winner.flags else lead]})
        table = pd.DataFrame(rows)
        if rows:
            table["p_corrected"] = comparisons.holm(table["p"])
            table["p_datasets"] = comparisons.holm(table["p_datasets"])
        return table

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a method: its scores, its differences from the floor and the leader, its boards."""
        return columns.suite_table(self)

    @cached_property
    def board_table(self) -> pd.DataFrame:
        """The same for one board, with more metrics and the shares of windows that are covered."""
        return columns.board_table(self)
