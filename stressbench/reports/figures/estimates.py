"""Figures that commands and studies share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stressbench.common.plotting import Figure, new, series, short, style
from stressbench.leaderboards.methods import distinct_names
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown


@style()
def intervals(
    groups: Mapping[str, Mapping[str, Mapping[str, Any]]], label: str, reference: float | None = 0.5
) -> Figure:
    """Draw estimates with their intervals: a colour for each group, a row for each of its keys."""
    rows = list(dict.fromkeys(row for estimates in groups.values() for row in estimates))
    figure, axes = new(7.5, 1.3 + len(rows) * (0.2 + 0.11 * len(groups)))
    for number, (name, estimates) in enumerate(groups.items()):
        known = {row: found for row, found in estimates.items() if found["value"] is not None}
        heights = [rows.index(row) + 0.7 * ((number + 0.5) / len(groups) - 0.5) for row in known]
        values, look = [found["value"] for found in known.values()], series(number)
        axes.plot(values, heights, linestyle="", label=short(name), ms=5, **look)
        for height, found in zip(heights, known.values(), strict=True):
            if found.get("low") is not None:
                axes.hlines(height, found["low"], found["high"], color=look["color"])
    for row in range(1, len(rows), 2) if len(groups) > 1 else ():
        axes.axhspan(row - 0.5, row + 0.5, color="#f1f3f4", zorder=0)
    if reference is not None:
        axes.axvline(reference, color="grey", linestyle=":", linewidth=1)
    axes.set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5), xlabel=label)
    if len(groups) > 1:
        figure.legend(loc="outside upper center", ncols=min(3, len(groups)))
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
        axes.plot(row[order], "osD^v"[number % 5], label=name[:40], ms=5, alpha=0.85)
    axes.axhline(0.5, color="grey", linestyle=":", linewidth=1)
    axes.set_xticks(range(len(order)), [labels[i] for i in order], rotation=90, fontsize=8)
    axes.set_xlabel("Subject (windows of stress / no stress)")
    axes.set(ylabel="AUROC within the subject", ylim=(-0.03, 1.03))
    axes.set_title(results[0].board.title, fontsize=10)
    figure.legend(loc="outside upper center", ncols=min(4, len(results)))
    return figure
