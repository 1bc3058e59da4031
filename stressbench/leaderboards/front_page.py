"""What the site's front page shows, beyond each suite's own table."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from stressbench.leaderboards import identity, official, resampling
from stressbench.leaderboards.overview import Contender, SuiteStanding, contenders, distinctly_named
from stressbench.leaderboards.resampling import Resampled
from stressbench.leaderboards.result import headline
from stressbench.leaderboards.standings import Standing, interval


def axis(values: Sequence[float | None]) -> dict[str, Any]:
    """Return the ends and the ticks of an axis that holds some scores, and chance."""
    known = [
        0.49,
        0.51,
        *(value for value in values if value is not None and not math.isnan(value)),
    ]
    low, high = math.floor(20 * min(known)), math.ceil(20 * max(known))
    ticks = [tick / 20 for tick in range(low + 1, high) if high - low <= 7 or tick % 2 == 0]
    return {"low": low / 20, "high": high / 20, "ticks": ticks}


def chart(standing: SuiteStanding) -> dict[str, Any]:
    """Return the axis of a suite's intervals, and where the floors lie on it."""
    floors = {
        m.floor: score.value
        for m, score in zip(standing.ranked, standing.scores, strict=True)
        if m.floor
    }
    return axis([*standing.table["low"], *standing.table["high"]]) | {
        "floors": {"chance": 0.5} | floors
    }


def summary(standing: SuiteStanding) -> str:
    """Answer a suite's question in a sentence."""
    rows = standing.table.query("not floor")
    if rows.empty or rows["minus_heart_rate"].isna().all():
        return f"{standing.ranked[0].name} leads."
    best, p = rows.iloc[0], standing.against_floor("heart-rate")
    ahead = [
        row.model for row in rows.itertuples() if row.minus_heart_rate > 0 and p[row.Index] < 0.05
    ]
    value, low, high = (best[f"minus_heart_rate{part}"] for part in ("", "_low", "_high"))
    gap = interval(value, low, high, "+")
    finding = (
        f"Ahead of heart rate alone: {', '.join(ahead)}"
        if ahead
        else "No method is ahead of heart rate alone"
    )
    return f"{finding}, once the comparisons are corrected. The best is {best['model']}, at {gap}."


def _on_shared_boards(method: Contender, standing: SuiteStanding, tests: set) -> Resampled:
    boards = [board for board in standing.suite.boards if board.test in tests]
    return resampling.mean_of([headline(method.results[board]) for board in boards])


def tiers(standings: Sequence[SuiteStanding]) -> list[dict[str, Any]]:
    """Set each method's score in a looser tier against its strict one, on the same datasets."""
    strict = {s.suite.name: s for s in standings if s.suite.access == "strict"}
    found = []
    for loose in (s for s in standings if s.suite.access != "strict" and s.suite.name in strict):
        base, tests = strict[loose.suite.name], {board.test for board in loose.suite.boards}
        twins = {identity.method_digest(m.first.record, across_tiers=True): m for m in base.ranked}
        rows = []
        for method, score in zip(loose.ranked, loose.scores, strict=True):
            twin = twins.get(identity.method_digest(method.first.record, across_tiers=True))
            if twin and method.floor != "chance":
                before = _on_shared_boards(twin, base, tests)
                after, before = resampling.on_the_same_people(score, before)
                gain = resampling.paired(after, before)
                rows.append(
                    {"method": method, "strict": before.value, "loose": score.value, "gain": gain}
                )
        if rows:
            found.append({"suite": loose.suite, "rows": rows})
    return found


def heat_map(boards: Sequence[Standing]) -> dict[str, Any]:
    """Return each method's AUROC by training and test dataset, with LOSO on the diagonal."""
    owners = {
        result: standing
        # Where a pair has several boards, the official one comes last and is drawn.
        for standing in sorted(boards, key=lambda s: s.results[0].board in official.boards())
        for result in standing.results
        if result.board.access == "strict"
        and result.board.protocol in ("loso", "cross-dataset")
        and len(result.board.train) == 1
    }
    methods = contenders(owners)
    fullest = max((len(method.results) for method in methods), default=0)
    cells: dict[str, dict[tuple[str, str], Any]] = defaultdict(dict)
    for method in distinctly_named([m for m in methods if len(m.results) >= fullest / 2]):
        for board, result in method.results.items():
            mark = " (simulated)" if result.record.simulated else ""
            name = method.name if result.record.enforced else f"{method.name} (tier not enforced)"
            cell = {
                "value": result.record.metrics["auroc"].value or 0.5,
                "standing": owners[result],
            }
            cells[name][board.train[0] + mark, board.test[0] + mark] = cell
    names = {name for found in cells.values() for pair in found for name in pair}
    return {"datasets": sorted(names), "cells": dict(sorted(cells.items()))}
