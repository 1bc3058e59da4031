"""Figures that commands and studies share."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.common.plotting import Figure, new, series, short, style
from stressbench.leaderboards.methods import distinct_names
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown

_GREY = {"color": "#555555", "marker": "s"}


def forest(
    axes: Any, table: pd.DataFrame, reference: float | None = 0.5, grey: Collection[Hashable] = ()
) -> None:
    """Draw each ``value`` with its ``low`` and ``high``, any of which may be missing.

    There is a row for each ``label``, and a colour for each ``group``, except in the ``grey`` rows.
    """
    table = table.astype({"value": float, "low": float, "high": float})
    labels, groups = list(dict.fromkeys(table["label"])), table.groupby("group", sort=False)
    for number, (group, rows) in enumerate(groups):
        offset = 0.7 * ((number + 0.5) / len(groups) - 0.5)
        axes.plot([], [], linestyle="", label=short(group), **series(number))  # for a legend
        for row in rows.dropna(subset="value").to_dict("records"):
            height = labels.index(row["label"]) + offset
            look = _GREY if row["label"] in grey else series(number)
            axes.hlines(height, row["low"], row["high"], color=look["color"])
            axes.plot(row["value"], height, **look)
    for place in range(1, len(labels), 2) if len(groups) > 1 else ():
        axes.axhspan(place - 0.5, place + 0.5, color="#f1f3f4", zorder=0)
    if reference is not None:
        axes.axvline(reference, color="grey", linestyle=":", linewidth=1, zorder=1)
    axes.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.5, -0.5))


@style()
def intervals(table: pd.DataFrame, quantity: str, reference: float | None = 0.5) -> Figure:
    """Return a figure with the ``forest`` of a table."""
    rows, groups = table["label"].nunique(), table["group"].nunique()
    figure, axes = new(7.5, 1.3 + rows * (0.2 + 0.11 * groups))
    forest(axes, table, reference)
    axes.set_xlabel(quantity)
    labels = ", ".join(map(str, table["label"].unique()))
    figure.set_label(f"A forest plot of {quantity}, with a row for each of: {labels}.")
    if groups > 1:
        figure.legend(loc="outside upper center", ncols=min(3, groups))
    return figure


@style()
def by_subject(results: Sequence[Result]) -> Figure:
    """Draw each subject's AUROC under each model, in the order of their mean."""
    tables = [
        breakdown.by_subject(result.predictions, result.board.by_group).dropna(subset="auroc")
        for result in results
    ]
    labels = [
        f"{row.subject} ({row.stress_windows} / {row.windows - row.stress_windows})"
        for row in tables[0].itertuples()
    ]
    scores = np.array([table["auroc"] for table in tables])
    order = np.argsort(scores.mean(axis=0))
    figure, axes = new(float(np.clip(2 + 0.22 * len(order), 6, 18)), 5.0)
    axes.vlines(
        range(len(order)), scores.min(axis=0)[order], scores.max(axis=0)[order], color="#c8d0d4"
    )
    for number, (name, row) in enumerate(zip(distinct_names(results), scores, strict=True)):
        label = name[:40] + results[number].record.marks
        axes.plot(row[order], "osD^v"[number % 5], label=label, ms=5, alpha=0.85)
    axes.axhline(0.5, color="grey", linestyle=":", linewidth=1)
    axes.set_xticks(range(len(order)), [labels[i] for i in order], rotation=90, fontsize=8)
    axes.set_xlabel("Subject (windows of stress / no stress)")
    axes.set(ylabel="AUROC within the subject", ylim=(-0.03, 1.03))
    axes.set_title(results[0].board.title, fontsize=10)
    figure.legend(loc="outside upper center", ncols=min(4, len(results)))
    return figure
