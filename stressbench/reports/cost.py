"""How large a method is, and how long it takes for a window."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.common.errors import UnsupportedError
from stressbench.common.wording import listed
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Cost
from stressbench.reports import briefs, rankings


def _row(method: MethodResults) -> dict[str, Any] | None:
    """Return the largest of each figure on any board, or None if nothing was recorded."""
    costs = [result.record.cost or Cost() for result in method.results.values()]
    largest = pd.DataFrame([cost.model_dump() for cost in costs], dtype=float).max()
    return None if largest.isna().all() else {"model": method.name, **largest}


def _number(value: float) -> str:
    """Write two significant digits, since a timing is no better than that."""
    if np.isnan(value):
        return "n/a"
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def _size(megabytes: float) -> str:
    if np.isnan(megabytes):
        return "n/a"
    return f"{_number(megabytes)} MB" if megabytes >= 1 else f"{_number(1000 * megabytes)} kB"


def _cells(label: str, row: dict[str, Any]) -> dict[str, str]:
    return {
        "Model": label,
        "Size": _size(row["megabytes"]),
        "Parameters": "n/a" if np.isnan(row["parameters"]) else f"{row['parameters']:,.0f}",
        "To make the input, ms": _number(row["input_ms"]),
        "To answer, ms": _number(row["model_ms"]),
    }


def _answer(label: str, row: dict[str, Any]) -> str:
    milliseconds = np.nansum([row["input_ms"], row["model_ms"]])
    size = "" if np.isnan(row["megabytes"]) else f", and its size is {_size(row['megabytes'])}"
    return f"{label} takes {_number(milliseconds)} ms for a window{size}."


def brief(ranking: Ranking, own: Sequence[int]) -> briefs.Brief:
    """Give the cost of some methods and of heart rate, as their results record it."""
    rows = {m: row for m in briefs.tabled_methods(ranking, own) if (row := _row(m))}
    methods = briefs.shown_methods(ranking, own)
    shown = {method: rows[method] for method in methods if method in rows}
    missing = listed([method.name for method in methods if method not in rows])
    why_missing = (
        f"No cost is recorded for {missing}. Older results have none, and nor have predictions "
        "that were made elsewhere."
    )
    if not shown:
        raise UnsupportedError(why_missing)
    cells = pd.DataFrame(_cells(method.label, row) for method, row in shown.items())
    table = pd.DataFrame(rows.values()).astype({"parameters": "Int64"})
    notes = [
        "Times are for one window, measured in batches on the machine that ran the method. Use "
        "them to compare methods that ran on one machine: a wearable will be slower. A model "
        "that uses part of a feature set, as heart-rate does, is timed on the whole set."
    ]
    if len(ranking.suite.boards) > 1:
        notes.append("Each figure is the largest on any board.")
    return briefs.Brief(
        f"Cost on {rankings.title(ranking)}",
        [_answer(method.label, row) for method, row in shown.items()],
        cells.drop(columns="Parameters") if table["parameters"].isna().all() else cells,
        [*notes, why_missing] if missing else notes,
        table,
    )
