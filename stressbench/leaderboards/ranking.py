"""The one ranking: of methods on a suite, or of results on a board, which is a suite of one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stressbench.leaderboards import coverage, identity, official, published
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.methods import MethodResults, by_method, distinctly_named
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import comparisons, metrics, resampling
from stressbench.leaderboards.stats.pairs import Pairs
from stressbench.leaderboards.stats.resampling import Estimate, Resampled
from stressbench.leaderboards.suites.suite import Suite
from stressbench.models.catalog import FLOORS

HEADLINE = ("auroc", "subject_auroc", "auprc", "macro_f1")
_LATER_COLUMNS = ("suite", "access", "method", "local", "flags")  # no dataset may replace them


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
    def heart_rate(self) -> int | None:
        """The index of the heart-rate floor in ``ranked``, if it is there."""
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
        """Tabulate first minus second for pairs of indices, with the tests of the whole ranking."""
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
        return pd.DataFrame(map(self._row, range(len(self.ranked))))

    @cached_property
    def board_table(self) -> pd.DataFrame:
        """The same for one board, with more metrics and the shares of windows that are covered."""
        on_grid = coverage.on_grid(self.results)
        return pd.DataFrame(self._board_row(index, on_grid) for index in range(len(self.ranked)))

    def _board_row(self, index: int, on_grid: dict[str, float | None]) -> dict[str, Any]:
        result = self.ranked[index].first
        record, leader = result.record, self.over_subjects.verdict(index, self.leader)
        row = {"board": record.board.id, "rank": self.ranks[index], "model": record.model}
        shown = metrics.estimates({name: result.jackknife_scores[name] for name in HEADLINE})
        for name, found in shown.items():
            row |= {name: found["value"], **_columns(name, found, "low", "high")}
        row |= {"tied": leader.side == 0, "p_leader": leader.difference["p_corrected"]}
        row |= {f"coverage_{name}": share for name, share in record.coverage.items()}
        row |= {f"on_grid_{name}": share for name, share in on_grid.items()}
        row |= {"access": record.board.access, "input": record.input, "simulated": record.simulated}
        row |= {"train_seconds": record.time.train_seconds, "enforced": record.enforced}
        return row | _seed_columns(self.scores[index]) | {"flags": " ".join(record.flags)}

    def _row(self, index: int) -> dict[str, Any]:
        method, score = self.ranked[index], self.scores[index]
        found, record = resampling.estimate(score), method.first.record
        row = {"model": method.name, "auroc": found["value"]}
        row |= {"low": found["low"], "high": found["high"]}
        row |= {
            "rank": self.ranks[index],
            "tied": self.over_subjects.verdict(index, self.leader).side == 0,
        }
        minus_floor, minus_floor_datasets = {}, {}
        if self.heart_rate is not None:
            minus_floor = self.over_subjects.difference(index, self.heart_rate)
            minus_floor_datasets = self.over_datasets.difference(index, self.heart_rate)
        minus_leader = self.over_subjects.difference(index, self.leader)
        for name, difference in (("minus_heart_rate", minus_floor), ("minus_leader", minus_leader)):
            row[name] = difference.get("value", np.nan)
            row |= _columns(name, difference, "low", "high", "p")
        row |= {"p_leader": minus_leader["p_corrected"], **_seed_columns(score)}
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
        row["flags"] = " ".join(method.flags)
        return row


def _columns(name: str, found: Estimate, *parts: str) -> dict[str, float]:
    """Spread parts of an estimate over the columns ``name_part``, with NaN for what it lacks."""
    return {f"{name}_{k}": np.nan if found.get(k) is None else found[k] for k in parts}


def _seed_columns(score: Resampled) -> dict[str, float]:
    found = score.by_seed
    return {"seeds": len(found), "worst_seed": float(found.min()), "best_seed": float(found.max())}
