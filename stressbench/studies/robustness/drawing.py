"""The figures of the robustness study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from stressbench.common import plotting
from stressbench.studies.robustness.corruptions import JITTER, LOST_BEATS, RATE
from stressbench.studies.robustness.training import FLOOR

_AXES = {RATE: "Sampling rate (Hz)", LOST_BEATS: "Share of time lost", JITTER: "Jitter (SD, ms)"}
Labels = dict[str, str]  # each model's name in a figure, in the order of their colours


def _line(axes: Any, rows: pd.DataFrame, column: str, labels: Labels, shift: float) -> None:
    """Draw one model's values from the mildest level on, with the intervals of a change."""
    model, places = rows["model"].iloc[0], np.arange(len(rows)) + shift
    look: dict[str, Any] = plotting.series(list(labels).index(model))
    if model == FLOOR:
        look |= {"color": "black", "marker": "x", "linestyle": "--"}
    axes.plot(places, rows[column], label=labels[model], markersize=4, linewidth=1.2, **look)
    if column == "change":
        axes.vlines(places, rows["low"], rows["high"], color=look["color"], linewidth=1)


def _panel(axes: Any, table: pd.DataFrame, column: str, labels: Labels) -> None:
    models = table.groupby("model", sort=False)
    for number, (_, rows) in enumerate(models):
        _line(axes, rows, column, labels, 0.06 * (number - (len(models) - 1) / 2))
    ticks = ["clean" if pd.isna(level) else f"{level:g}" for level in rows["level"]]
    axes.set_xticks(range(len(ticks)), [tick.replace("-", "−") for tick in ticks])
    kind = table["corruption"].iloc[-1]
    axes.set_xlabel(_AXES.get(kind, f"Signal to {kind} noise (dB)"))
    if column == "change":
        axes.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
    # Always show this much, so that a tiny change does not look large.
    axes.update_datalim([(0, y) for y in {"auroc": [0.5], "change": [-0.1, 0.02]}.get(column, [])])
    axes.autoscale_view()


def _datasets(joined: str) -> str:
    names = joined.split(" + ")
    return plotting.short(joined, 34) if len(names) < 3 else f"Mean of {len(names)} datasets"


def _legend(figure: Any) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    named = {name: line for name, line in lines.items() if not name.startswith("_child")}
    figure.legend(named.values(), list(named), loc="outside upper center", ncols=min(len(named), 4))


@plotting.style()
def curves(table: pd.DataFrame, labels: Labels) -> Any:
    """Draw AUROC, its change and the share answered, in a row for each set of datasets."""
    groups = table.groupby("dataset", sort=False)
    figure, grid = plotting.new(9.5, 0.6 + 2.5 * len(groups), len(groups), 3, squeeze=False)
    for (auroc, change, answered), (datasets, rows) in zip(grid, groups, strict=True):
        for axes, column in ((auroc, "auroc"), (change, "change"), (answered, "answered")):
            _panel(axes, rows, column, labels)
        auroc.set_ylabel("AUROC")
        auroc.set_title(_datasets(datasets), loc="left", fontsize=10)
        change.set_ylabel("Change in AUROC")
        answered.set(ylabel="Windows answered", ylim=(0, 1.05))
        answered.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure)
    figure.set_label("Lines of AUROC, its change and the share answered, as the damage grows.")
    return figure


@plotting.style()
def shortcuts(table: pd.DataFrame, labels: Labels) -> Any:
    """Draw the change in AUROC, in a column a kind of noise and a row for where it is added."""
    rows_of = table.groupby(["dataset", "noisy"], sort=False)
    kinds, count = list(dict.fromkeys(table["corruption"])), len(rows_of)
    figure, grid = plotting.new(
        9.5, 0.6 + 2.4 * count, count, len(kinds), squeeze=False, sharey=True
    )
    for row, ((datasets, noisy), rows) in zip(grid, rows_of, strict=True):
        for axes, kind in zip(row, kinds, strict=True):
            _panel(axes, rows[rows["corruption"] == kind], "change", labels)
            axes.set_title(f"{kind.capitalize()} on {noisy} alone", fontsize=10)
        row[0].set_ylabel(f"Change in AUROC\n{_datasets(datasets)}")
    _legend(figure)
    figure.set_label("Lines of the change in AUROC, with noise on calm or on stress alone.")
    return figure
