"""Figures that only studies draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stressbench.common import plotting
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown, comparisons


@plotting.style()
def densities(windows: pd.DataFrame) -> Any:
    """Draw the density of mean heart rate in each state."""
    from scipy.stats import gaussian_kde

    figure, axes = plotting.new()
    rates = np.linspace(windows["hr_mean"].min() - 10, windows["hr_mean"].max() + 10, 200)
    for state, values in windows.groupby("state")["hr_mean"]:
        if values.std() > 0:
            axes.plot(
                rates,
                gaussian_kde(values)(rates),
                label=state,
                linewidth=3 if state == "stress" else 1.3,
            )
    axes.set(xlabel="Mean heart rate (bpm)", ylabel="Density")
    axes.legend()
    return figure


@plotting.style()
def curves(results: Mapping[str, Result], calibration: bool = False) -> Any:
    """Draw each model's ROC curve, or its calibration curve."""
    figure, axes = plotting.new(6.5, 4.2)
    points = {}
    for name, result in results.items():
        if calibration:
            bins = comparisons.calibration_curve(result.predictions)
            points[name] = bins[["probability", "observed"]].to_numpy()
        else:
            points[name] = breakdown.curves(result.predictions)[0]
    draw = plotting.calibration if calibration else plotting.roc
    draw(axes, points)
    axes.set_aspect("equal")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


@plotting.style()
def confusion(predictions: pd.DataFrame, negative: str) -> Any:
    """Draw a confusion matrix, shaded by the share of each true class."""
    counts = np.bincount(2 * predictions["label"] + predictions["predicted"], minlength=4).reshape(
        2, 2
    )
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figure, axes = plotting.new(4.2, 3.4)
    axes.imshow(shares, cmap="GnBu", vmin=0, vmax=1.4)
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, f"{count}\n{shares[row, column]:.0%}", ha="center", va="center")
    names = [negative, "stress"]
    axes.set(
        xticks=[0, 1],
        yticks=[0, 1],
        xticklabels=names,
        yticklabels=names,
        xlabel="Predicted",
        ylabel="True",
    )
    return figure


@plotting.style()
def lines(table: pd.DataFrame, x: str, y: str, series: str | None = None) -> Any:
    """Draw ``y`` against ``x``; a series with one point is a level."""
    figure, axes = plotting.new(7.5, 3.6)
    for number, (name, rows) in enumerate(
        table.groupby(series, sort=False) if series else [("", table)]
    ):
        if len(rows) == 1:
            axes.axhline(
                rows[y].iloc[0], label=name, color=plotting.COLOURS[number], linestyle="--"
            )
        else:
            axes.plot(rows[x], rows[y], "o-", label=name, color=plotting.COLOURS[number], ms=4)
    axes.set(xlabel=x, ylabel=y, xticks=sorted(set(table[x])))
    if series:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
