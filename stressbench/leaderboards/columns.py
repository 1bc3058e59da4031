"""A ranking as numbers: the columns of its CSV files (docs/results.md)."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stressbench.leaderboards import coverage
from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.pairs import corrected_for_all_pairs, side
from stressbench.leaderboards.stats.resampling import Estimate, Resampled

if TYPE_CHECKING:
    from stressbench.leaderboards.ranking import Ranking

HEADLINE = ("auroc", "subject_auroc", "auprc", "macro_f1")
Row = dict[str, Any]


def spread(name: str, found: Estimate, *parts: str) -> Row:
    """Spread parts of an estimate over the columns ``name_part``, with NaN for what it lacks."""
    return {f"{name}_{k}": np.nan if found.get(k) is None else found[k] for k in parts}


def _seeds(score: Resampled) -> Row:
    found = score.by_seed
    return {"seeds": len(found), "worst_seed": float(found.min()), "best_seed": float(found.max())}


def _minus(ranking: "Ranking", index: int, other: int | None, name: str, *more: str) -> Row:
    """Return the columns of a difference, which are NaN if the other method is not ranked."""
    found = {} if other is None else ranking.on_these_datasets(index, other)
    value = np.nan if found.get("value") is None else found["value"]
    return {name: value} | spread(name, found, "low", "high", *more)


def _is_tied(ranking: "Ranking", index: int) -> bool:
    return side(ranking.on_these_datasets(index, ranking.leader)) == 0


def _verdicts(ranking: "Ranking", index: int) -> Row:
    row: Row = {"versus_heart_rate": "", "versus_reference": ""}
    for name, other in zip(row, (ranking.heart_rate, ranking.reference), strict=True):
        if other is not None:
            row[name] = ranking.versus(index, ranking.on_these_datasets(index, other))
    row |= _minus(ranking, index, ranking.reference, "minus_reference")
    row["rank_best"], row["rank_worst"] = ranking.pairs.places(index, ranking.is_trusted)
    return row | {"flags": " ".join(ranking.ranked[index].flags)}


def board_table(ranking: "Ranking") -> pd.DataFrame:
    """Return a row for each result on one board."""
    on_grid = coverage.on_grid(ranking.results)
    p_leader = corrected_for_all_pairs(ranking.pairs.p)[ranking.leader]
    rows = []
    for index, result in enumerate(ranking.results):
        record = result.record
        row = {"board": record.board.id, "rank": ranking.ranks[index], "model": record.model}
        shown = metrics.estimates({name: result.jackknife_scores[name] for name in HEADLINE})
        for name, found in shown.items():
            row |= {name: found["value"], **spread(name, found, "low", "high")}
        row |= {"tied": _is_tied(ranking, index), "p_leader": p_leader[index]}
        row |= {f"coverage_{name}": share for name, share in record.coverage.items()}
        row |= {f"on_grid_{name}": share for name, share in on_grid.items()}
        row |= {"access": record.board.access, "input": record.input, "simulated": record.simulated}
        row |= {"train_seconds": record.time.train_seconds, "enforced": record.enforced}
        row |= _seeds(ranking.scores[index])
        row |= _minus(ranking, index, ranking.heart_rate, "minus_heart_rate")
        rows.append(row | _verdicts(ranking, index))
    return pd.DataFrame(rows)


def with_check(table: pd.DataFrame, marks: list[str]) -> pd.DataFrame:
    """Add to a board's table how each result was verified. Newer columns stay after that one."""
    table = table.copy()
    table.insert(list(table.columns).index("minus_heart_rate"), "check", marks)
    return table


def _over_datasets(ranking: "Ranking", index: int, auroc: Estimate) -> Row:
    score = resampling.over_datasets(ranking.dataset_scores[index], auroc)
    row = spread("datasets", score, "low", "high")
    row = {name: float(np.clip(end, 0, 1)) for name, end in row.items()}
    floor = ranking.heart_rate
    gain = {} if floor is None else ranking.in_new_laboratory(index, floor)
    return row | spread("minus_heart_rate_datasets", gain, "low", "high")


def suite_table(ranking: "Ranking") -> pd.DataFrame:
    """Return a row for each method on a suite."""
    suite, floor = ranking.suite, ranking.heart_rate
    p = corrected_for_all_pairs(ranking.pairs.p)
    p_floor = p_floor_datasets = np.full(len(p), np.nan)
    if floor is not None:
        p_floor = p[floor]
    if floor is not None and ranking.enough_datasets:
        uncorrected = ranking.pairs.p_over_datasets(ranking.dataset_scores)
        p_floor_datasets = corrected_for_all_pairs(uncorrected)[floor]
    rows = []
    for index, (method, score) in enumerate(zip(ranking.ranked, ranking.scores, strict=True)):
        auroc, record = resampling.estimate(score), method.first.record
        row = {"model": method.name, "auroc": auroc["value"]}
        row |= {end: np.nan if auroc[end] is None else auroc[end] for end in ("low", "high")}
        row |= {"rank": ranking.ranks[index], "tied": _is_tied(ranking, index)}
        row |= _minus(ranking, index, floor, "minus_heart_rate", "p")
        row |= _minus(ranking, index, ranking.leader, "minus_leader", "p")
        row |= {"p_leader": p[ranking.leader, index], **_seeds(score)}
        row |= {"floor": bool(method.floor), "input": record.input, "enforced": record.enforced}

        later: Row = {"suite": suite.name, "access": suite.access, "method": method.digest}
        later["subject_auroc"] = ranking.subject_scores[index].value
        later |= _over_datasets(ranking, index, auroc)
        later |= {"p_heart_rate": p_floor[index], "p_heart_rate_datasets": p_floor_datasets[index]}
        later |= {"local": ranking.is_local(method)} | _verdicts(ranking, index)
        for board in suite.boards:
            label = suite.label(board)
            label = f"on {label}" if label in row or label in later else label
            row[label] = method.results[board].jackknife_auroc.value
        rows.append(row | later)
    return pd.DataFrame(rows)
