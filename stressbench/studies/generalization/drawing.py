"""The figures of the generalization study. A figure's label is its alt text on the site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.common import plotting
from stressbench.common.wording import ends, interval
from stressbench.reports.diagnostics.confounds import TITLES
from stressbench.reports.figures.estimates import intervals

_SHADES = "PuOr"  # orange to purple, which colour-blind readers can tell apart


def _cells(
    axes: Any,
    table: pd.DataFrame,
    keys: Sequence[str],
    columns: Sequence[str],
    middle: float,
    reach: float,
    marked: Any = False,
    mark: str = "*",
) -> None:
    """Draw a long table as a grid, shaded by the distance from ``middle``.

    ``columns`` name the value and, if wanted, its interval.
    """
    rows, heads = (list(dict.fromkeys(table[key])) for key in keys)
    values = table.pivot(index=keys[0], columns=keys[1], values=columns[0]).loc[rows, heads]
    axes.imshow(
        values.to_numpy(float),
        cmap=_SHADES,
        vmin=middle - reach,
        vmax=middle + reach,
        aspect="auto",
    )
    axes.set_xticks(range(len(heads)), map(plotting.short, heads), rotation=30, ha="right")
    axes.set_yticks(range(len(rows)), map(plotting.short, rows))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    sign = "" if middle else "+"
    for row in table.assign(marked=marked).dropna(subset=columns[0]).to_dict("records"):
        x, y, value = heads.index(row[keys[1]]), rows.index(row[keys[0]]), row[columns[0]]
        look = {"ha": "center", "va": "center"}
        look["color"] = "white" if abs(value - middle) > 0.55 * reach else "black"
        low, high = [row[name] for name in columns[1:]] or [None, None]
        text = interval(value, low, high, sign, 2).partition(" ")[0] + mark * row["marked"]
        axes.text(x, y - 0.14 * pd.notna(low), text, fontsize=9, **look)
        if pd.notna(low):
            axes.text(x, y + 0.2, ends(low, high, sign, 2)[1:-1], fontsize=6, **look)


@plotting.style()
def matrix(table: pd.DataFrame) -> Any:
    """Draw one model's train-by-test matrix, and the same minus heart rate."""
    size, keys = table["test"].nunique(), ("train", "test")
    figure, (left, right) = plotting.new(
        2.2 + 1.45 * max(size, 3), 1.8 + 0.5 * size, 1, 2, sharey=True
    )
    _cells(left, table, keys, ("auroc", "low", "high"), 0.5, 0.5)
    gain = ["minus_heart_rate" + end for end in ("", "_low", "_high")]
    _cells(right, table, keys, gain, 0, 0.35, table[gain[1]] * table[gain[2]] > 0)
    left.set(
        title=f"{plotting.short(table['model'].iloc[0])}: AUROC",
        xlabel="Tested on",
        ylabel="Trained on",
    )
    right.set(title="Minus heart rate", xlabel="Tested on")
    figure.set_label("Two shaded tables, with a row a training set and a column a test dataset.")
    return figure


def _panels(count: int, width: float, height: float, **shared: Any) -> tuple[Any, list[Any]]:
    columns = min(count, 3)
    rows = -(-count // columns)
    figure, axes = plotting.new(
        1 + width * columns, 0.7 + height * rows, rows, columns, squeeze=False, **shared
    )
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


@plotting.style()
def kinds(table: pd.DataFrame) -> Any:
    """Draw each model's matrix of kinds."""
    size = max(table["train_kind"].nunique(), table["test_kind"].nunique())
    figure, panels = _panels(table["model"].nunique(), 1.1 + 0.62 * size, 0.8 + 0.5 * size)
    for axes, (model, rows) in zip(panels, table.groupby("model", sort=False), strict=True):
        tested = rows["test_datasets"].str.split(" + ", regex=False)
        in_column = tested.groupby(rows["test_kind"]).transform(lambda own: own.explode().nunique())
        fewer = tested.map(len) < in_column
        _cells(
            axes, rows, ("train_kind", "test_kind"), ("auroc", "low", "high"), 0.5, 0.5, fewer, "†"
        )
        axes.set(title=plotting.short(model), xlabel="Tested on")
    panels[0].set_ylabel("Trained on")
    figure.set_label(
        "A shaded table for each model, by the kind trained on and the kind tested on."
    )
    return figure


@plotting.style()
def curves(table: pd.DataFrame) -> Any:
    """Draw the learning curves, with a panel for each test dataset."""
    figure, panels = _panels(table["test"].nunique(), 2.6, 2.2, sharey=True)
    models, lines = list(dict.fromkeys(table["model"])), {}
    for axes, (test, own) in zip(panels, table.groupby("test"), strict=True):
        for model, rows in own.groupby("model", sort=False):
            look = plotting.series(models.index(model))
            (lines[model],) = axes.plot(rows["people"], rows["auroc"], ms=4, **look)
            ends = rows[["low", "high"]].to_numpy(float).T
            axes.fill_between(rows["people"], *ends, color=look["color"], alpha=0.1, linewidth=0)
        axes.axhline(0.5, color="grey", linestyle=":", linewidth=1)
        axes.set(xscale="log", title=plotting.short(test), xlabel="Training people")
        ticks = [
            size
            for size in (2, 4, 16, 64, 256, 1024)
            if own["people"].min() <= size <= 0.7 * own["people"].max()
        ]
        axes.set_xticks(ticks := [*ticks, own["people"].max()], ticks)
        axes.minorticks_off()
    panels[0].set_ylim(min(table["auroc"].min(), 0.5) - 0.06, min(table["auroc"].max() + 0.1, 1.01))
    for axes in panels[::3]:
        axes.set_ylabel("AUROC")
    figure.legend(
        lines.values(),
        map(plotting.short, lines),
        loc="outside upper center",
        ncols=min(4, len(lines)),
    )
    figure.set_label("A line chart for each test dataset, with a line and a band for each model.")
    return figure


@plotting.style()
def shifts(table: pd.DataFrame, features: Sequence[str]) -> Any:
    """Draw some features' changes under stress, by dataset."""
    rows = table.set_index("feature").loc[list(features)].reset_index()
    rows["feature"] += np.where(rows["reversed"], " (reversed)", "")
    figure, axes = plotting.new(3 + 0.75 * rows["dataset"].nunique(), 1.5 + 0.27 * len(features))
    _cells(
        axes, rows, ("feature", "dataset"), ["effect"], 0, 1.3, rows["low"] * rows["high"] > 0, "•"
    )
    axes.set_title("Change within a person under stress, in SD")
    figure.set_label("A shaded table, with a row a feature and a column a dataset.")
    return figure


@plotting.style()
def bars(values: pd.Series, label: str) -> Any:
    """Draw shares from 0 to 1, the first on top."""
    figure, axes = plotting.new(6.5, 0.9 + 0.24 * len(values))
    axes.barh(values.index[::-1], values[::-1])
    axes.set(xlabel=label, xlim=(0, 1))
    figure.set_label(f"A bar for each of: {', '.join(values.index)}.")
    return figure


def estimates(table: pd.DataFrame, value: str, row: str, label: str, reference: float) -> Any:
    """Draw a table's ``value``, ``low`` and ``high``, with a colour for each model."""
    rows = table.rename(columns={"model": "group", row: "label", value: "value"})
    return intervals(rows, label, reference)


def confounds(rows: list[dict]) -> Any:
    """Draw the AUROC of heart rate and of each confound."""
    points = [
        (title, row["dataset"], *(row[f"{name}_auroc{end}"] for end in ("", "_low", "_high")))
        for name, title in ({"heart_rate": "Heart rate"} | TITLES).items()
        if any(pd.notna(row[f"{name}_auroc"]) for row in rows)
        for row in rows
    ]
    table = pd.DataFrame(points, columns=["group", "label", "value", "low", "high"])
    return intervals(table, "AUROC")
