"""Ranking the results on a board, and comparing them in pairs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError, unknown
from stressbench.leaderboards import metrics, statistics
from stressbench.leaderboards.result import Result, load_result, resampled

HEADLINE = ("auroc", "subject_auroc", "auprc", "macro_f1")


def comparable_key(result: Result) -> tuple[str, str, str]:
    """Results can be ranked together only if they share this."""
    return result.board.id, result.record.grid_fingerprint, result.record.training_fingerprint


def by_board(results: Iterable[Result]) -> list[list[Result]]:
    """Group results that can be ranked together, each group with its best first."""
    groups = defaultdict(list)
    for result in results:
        groups[comparable_key(result)].append(result)
    return [sorted(group, key=lambda r: (-_auroc(r), r.model)) for group in groups.values()]


def _auroc(result: Result) -> float:
    return result.record.metrics["auroc"].value or 0.0


def rank(results: Sequence[Result]) -> pd.DataFrame:
    """Tabulate one group from ``by_board``. ``tied`` marks what cannot be told from the leader."""
    leader, subjects = resampled(results[0])["auroc"], results[0].record.subjects
    p = statistics.holm(
        [statistics.paired(leader, resampled(r)["auroc"], subjects)["p"] for r in results[1:]]
    )
    rows = []
    for result, p_value in zip(results, [np.nan, *p], strict=True):
        record = result.record
        place = 1 + sum(_auroc(other) > _auroc(result) + 1e-12 for other in results)
        row = {"board": record.board.id, "rank": place, "model": record.model}
        for name in HEADLINE:
            found = record.metrics[name]
            row |= {name: found.value, f"{name}_low": found.low, f"{name}_high": found.high}
        row |= {"tied": not p_value < statistics.ALPHA, "p_leader": p_value}
        row |= {f"coverage_{name}": share for name, share in record.coverage.items()}
        row |= {"access": record.board.access, "input": record.input, "simulated": record.simulated}
        rows.append(row | {"train_seconds": record.time.train_seconds})
    return pd.DataFrame(rows)


def distinct_names(results: Sequence[Result]) -> list[str]:
    """Return model names, numbering those that repeat."""
    names = [result.model for result in results]
    return [
        n if names.count(n) == 1 else f"{n} ({names[: i + 1].count(n)})"
        for i, n in enumerate(names)
    ]


def compare(*results: Result | str | Path, metric: str = "auroc") -> pd.DataFrame:
    """Compare results of one board in pairs, on the same resamples of subjects.

    Returns a row a pair: ``first``, ``second``, their ``difference`` with its 95% interval
    (``low``, ``high``), ``p`` and Holm's ``p_corrected``.
    """
    if metric not in metrics.TITLES:
        raise unknown("metric", metric, metrics.TITLES)
    loaded = [r if isinstance(r, Result) else load_result(r) for r in results]
    if len(loaded) < 2:
        raise StressbenchError("Comparing needs two or more results.")
    for other in loaded[1:]:
        if comparable_key(other) != comparable_key(loaded[0]):
            here, there = (
                f"{r.path or r.model} ({r.board.title}; grid {r.record.grid_fingerprint})"
                for r in (loaded[0], other)
            )
            raise StressbenchError(
                f"{here} and {there} are on different boards and cannot be compared."
            )
    rows = []
    for (name, one), (other_name, two) in combinations(
        zip(distinct_names(loaded), loaded, strict=True), 2
    ):
        found = statistics.paired(
            resampled(one)[metric], resampled(two)[metric], one.record.subjects
        )
        rows.append((name, other_name, found["value"], found["low"], found["high"], found["p"]))
    table = pd.DataFrame(rows, columns=["first", "second", "difference", "low", "high", "p"])
    return table.assign(p_corrected=statistics.holm(table["p"]))


def transfer_ranking(
    groups: Sequence[Sequence[Result]],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Rank models by mean AUROC on the cross-dataset boards that they share.

    The boards are the set on which the most results stand. Returns the table, those boards'
    ids, and the models left out for lacking one of them.
    """
    scores: dict[str, dict[str, float]] = defaultdict(dict)
    real = [group for group in groups if not group[0].record.simulated] or groups
    for group in real:
        board = group[0].board
        if board.access == "strict" and board.protocol == "cross-dataset":
            for name, result in zip(distinct_names(group), group, strict=True):
                scores[name][board.id] = _auroc(result)
    if not scores:
        return pd.DataFrame(), [], []

    def covered(boards: list[str]) -> list[str]:
        return [name for name, found in scores.items() if set(boards) <= set(found)]

    shared = max(
        (sorted(found) for found in scores.values()), key=lambda b: len(b) * len(covered(b))
    )
    matrix = pd.DataFrame(scores).loc[shared, covered(shared)]
    table = pd.DataFrame(
        {
            "mean_auroc": matrix.mean(),
            "worst_auroc": matrix.min(),
            "mean_rank": matrix.rank(axis=1, ascending=False).mean(),
        }
    )
    table = table.sort_values("mean_auroc", ascending=False).rename_axis("model").reset_index()
    return table, shared, sorted(set(scores) - set(matrix.columns))
