"""The numbers and axes that the site's charts are drawn from."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressbench.common.wording import UNENFORCED
from stressbench.leaderboards import identity, official
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.methods import MethodResults, by_method, distinctly_named
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Metadata, Result
from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.resampling import Resampled
from stressbench.protocols.tiers import STRICT


def axis(values: Sequence[float | None]) -> dict[str, Any]:
    """Return the ends and the ticks of an axis that holds some scores, and chance."""
    known = np.array([0.49, 0.51, *values], float)
    low, high = math.floor(20 * np.nanmin(known)), math.ceil(20 * np.nanmax(known))
    ticks = [tick / 20 for tick in range(low + 1, high) if high - low <= 4 or tick % 2 == 0]
    return {"low": low / 20, "high": high / 20, "ticks": ticks}


def suite_chart(ranking: Ranking) -> dict[str, Any]:
    """Return the axis of a suite's intervals, and where the floors lie on it."""
    floors = {
        m.floor: s.value for m, s in zip(ranking.ranked, ranking.scores, strict=True) if m.floor
    }
    ends = (
        ranking.table[["low", "high", "datasets_low", "datasets_high"]]
        .to_numpy(float)
        .ravel()
        .tolist()
    )
    return axis(ends) | {"floors": {"chance": 0.5} | floors}


class Column(NamedTuple):
    """A test dataset in a suite's table. ``part`` is what was held out of it, if anything."""

    label: str
    part: str
    board: Board


def parts(result: Result) -> dict[Column, pd.DataFrame]:
    """Split a result's predictions by test dataset, and by what was held out of it."""
    return {
        Column(dataset, "" if held_out == dataset else held_out, result.board): rows
        for (dataset, held_out), rows in result.predictions.groupby(["dataset", "held_out"])
    }


def by_dataset(ranking: Ranking) -> dict[Column, list[float]]:
    """Return the ranked methods' AUROC on each board, or on each part of the only board."""
    suite, found = ranking.suite, defaultdict(list)
    only = suite.boards[0]
    if len(suite.boards) > 1 or not (only.by_group or len(only.test) > 1):
        for board in suite.boards:
            column = Column(suite.label(board), "", board)
            found[column] = [method.on(board).value for method in ranking.ranked]
        return dict(found)
    for method in ranking.ranked:
        for column, rows in parts(method.first).items():
            found[column].append(metrics.resampled_auroc(rows).value)
    return dict(found)


def _on_shared_boards(method: MethodResults, ranking: Ranking, tests: set) -> Resampled:
    boards = [board for board in ranking.suite.boards if board.test in tests]
    return resampling.mean_of([method.results[board].jackknife_auroc for board in boards])


def tiers(rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """Set each method's score in a looser tier against its strict one, on the same datasets."""
    strict = {s.suite.name: s for s in rankings if s.suite.tier == STRICT}
    found = []
    for loose in (s for s in rankings if s.suite.tier != STRICT and s.suite.name in strict):
        base, tests = strict[loose.suite.name], {board.test for board in loose.suite.boards}
        twins = {identity.method_digest(m.first.record, across_tiers=True): m for m in base.ranked}
        rows = []
        for method, score in zip(loose.ranked, loose.scores, strict=True):
            twin = twins.get(identity.method_digest(method.first.record, across_tiers=True))
            if twin and method.floor != "chance":
                before = _on_shared_boards(twin, base, tests)
                after, before = resampling.on_the_same_people(score, before)
                gain = resampling.paired(after, before)
                flags = list(dict.fromkeys([*method.flags, *twin.flags]))
                row = {"method": method, "flags": flags, "gain": gain}
                rows.append(row | {"strict": before.value, "loose": score.value})
        if rows:
            found.append({"suite": loose.suite, "rows": rows})
    return found


def _learnt_first(method: MethodResults) -> tuple:
    """Heart rate alone ranks windows alike whatever it was trained on, so its rows say little."""
    return bool(method.floor), method.floor == "chance", -len(method.results), method.name


def heat_map(boards: Sequence[Ranking]) -> dict[str, Any]:
    """Return each method's AUROC by training and test dataset, with LOSO on the diagonal.

    It has only the datasets that some method crossed from or to.
    """
    owners = {
        result: ranking
        # Where a pair has several boards, the official one comes last and is drawn.
        for ranking in sorted(boards, key=lambda s: s.results[0].board in official.boards())
        for result in ranking.results
        if result.board.tier == STRICT
        and result.board.protocol in ("loso", "cross-dataset")
        and len(result.board.train) == 1
    }
    crossed = {name for r in owners if r.board.train != r.board.test for name in r.board.datasets}
    methods = sorted(by_method(r for r in owners if r.board.test[0] in crossed), key=_learnt_first)
    fullest = max((len(method.results) for method in methods if not method.floor), default=0)
    cells: dict[str, dict[tuple[str, str], Any]] = defaultdict(dict)
    for method in distinctly_named([m for m in methods if len(m.results) >= fullest / 2]):
        name = method.label if method.first.record.enforced else f"{method.label} {UNENFORCED}"
        for board, result in method.results.items():
            mark = " (simulated)" if result.record.simulated else ""
            cell = {
                "value": float(np.nan_to_num(result.jackknife_auroc.value, nan=0.5)),
                "ranking": owners[result],
            }
            cells[name][board.train[0] + mark, board.test[0] + mark] = cell
    names = {name for found in cells.values() for pair in found for name in pair}
    return {"datasets": sorted(names), "cells": dict(cells)}


def learning_curves(record: Metadata) -> list[tuple[str, list[tuple[float, float]]]]:
    """Loss by epoch in up to eight folds, as shares of the axes; folds are free-form data."""
    curves = [
        (phase, losses)
        for fold in record.folds[:8]
        for phase in ("train", "validation")
        if isinstance(losses := fold.get(f"{phase}_loss"), list)
        and all(isinstance(x, float) for x in losses)
    ]
    longest = max((len(losses) for _, losses in curves), default=1)
    return [
        (phase, [(n / longest, min(max(loss / 1.5, 0), 1)) for n, loss in enumerate(losses, 1)])
        for phase, losses in curves
        if losses
    ]


def method_chart(ranking: Ranking, index: int) -> dict[str, Any]:
    """Return a method's score on each board of a suite, beside the floors."""
    boards, ends = [], []
    for board in ranking.suite.boards:
        floors = {
            m.floor: m.results[board].jackknife_auroc.value for m in ranking.ranked if m.floor
        }
        result, label = ranking.ranked[index].results[board], ranking.suite.label(board)
        score, floors = resampling.estimate(result.jackknife_auroc), {"chance": 0.5} | floors
        stress = int(result.predictions["label"][: result.record.windows].sum())
        boards.append(
            {"label": label, "result": result, "score": score, "floors": floors}
            | {"within": result.jackknife_aurocs["subject_auroc"].value}
            | {"windows": (stress, result.record.windows - stress)}
        )
        ends += [score["low"], score["high"], *floors.values()]
    return {"ranking": ranking, "boards": boards, "chart": axis(ends)}
