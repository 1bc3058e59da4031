"""Ranking the results on a board."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressbench.leaderboards import coverage, identity
from stressbench.leaderboards.board import LABELS, WINDOW, Board, fingerprint
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import comparisons, metrics
from stressbench.leaderboards.stats.pairs import Pairs
from stressbench.leaderboards.stats.resampling import Resampled

HEADLINE = ("auroc", "subject_auroc", "auprc", "macro_f1")


def comparable(one: Result, other: Result) -> bool:
    """Results can be ranked together only on the same board, windows and signals."""
    records = one.record, other.record
    return (
        one.board == other.board
        and identity.same_windows(*records)
        and identity.same_data(*records)
    )


def by_board(results: Iterable[Result]) -> list[list[Result]]:
    """Group results that can be ranked together, each group with its best first."""
    groups: list[list[Result]] = []
    for result in results:
        for group in groups:
            if group[0].board == result.board and all(comparable(result, r) for r in group):
                group.append(result)
                break
        else:
            groups.append([result])
    return [sorted(group, key=lambda r: (-_auroc(r), r.model)) for group in groups]


def _auroc(result: Result) -> float:
    return round(float(np.nan_to_num(result.jackknife_auroc.value)), 12)


def rank(results: Sequence[Result]) -> pd.DataFrame:
    """Tabulate one group from ``by_board``. ``tied`` marks what cannot be told from the leader.

    Every figure comes from the predictions, so results of all formats rank alike.
    """
    pairs = Pairs.over_subjects([result.jackknife_auroc for result in results])
    places, on_grid = comparisons.ranks([*map(_auroc, results)]), coverage.on_grid(results)
    rows = []
    for index, result in enumerate(results):
        record = result.record
        row = {"board": record.board.id, "rank": places[index], "model": record.model}
        shown = metrics.estimates({name: result.jackknife_scores[name] for name in HEADLINE})
        for name, found in shown.items():
            row[name] = found["value"]
            row |= {f"{name}_{end}": found[end] for end in ("low", "high")}
        row["tied"] = pairs.verdict(index, 0).side == 0
        row["p_leader"] = pairs.difference(index, 0)["p_corrected"]
        row |= {f"coverage_{name}": share for name, share in record.coverage.items()}
        row |= {f"on_grid_{name}": share for name, share in on_grid.items()}
        row |= {"access": record.board.access, "input": record.input, "simulated": record.simulated}
        row |= {"train_seconds": record.time.train_seconds, "enforced": record.enforced}
        rows.append(row | seed_columns(result.jackknife_auroc))
    return pd.DataFrame(rows)


@dataclass(frozen=True, eq=False)
class Ranking:
    """One board's results, best first, with their table."""

    results: list[Result]
    table: pd.DataFrame

    @classmethod
    def all_of(cls, results: list[Result]) -> list["Ranking"]:
        """Rank results on each of their boards."""
        return [cls(group, rank(group)) for group in by_board(results)]


def seed_columns(score: Resampled) -> dict[str, float]:
    """Return the number of seeds, and the lowest and highest score of one."""
    found = score.by_seed
    return {"seeds": len(found), "worst_seed": float(found.min()), "best_seed": float(found.max())}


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


def same_test(one: Result, other: Result) -> bool:
    """Tell whether two results answered the same windows in one tier, whatever they trained on."""
    if one.board == other.board:
        return comparable(one, other)
    if one.board.access != other.board.access or one.board.by_group or other.board.by_group:
        return False
    windows = [r.predictions[: r.record.windows][[*WINDOW, *LABELS]] for r in (one, other)]
    return fingerprint(windows[0]) == fingerprint(windows[1])
