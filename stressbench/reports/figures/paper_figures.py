"""Figures for a paper. They are legible at one column's width, and never rely on colour alone."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from stressbench.common import plotting
from stressbench.common.plotting import Figure
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown, comparisons
from stressbench.reports.figures import estimates

COLUMN = 3.4  # inches
_SMALL = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.1, "lines.markersize": 3.5}
_MOST_PANELS = 12


def in_small_print(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """Make a function draw in the style and size of a paper's figures."""
    return plotting.style()(matplotlib.rc_context(_SMALL)(draw))


def method_label(name: str, flags: Collection[str], width: int) -> str:
    """Shorten a name, but never its mark."""
    return f"{plotting.short(name, width - 10)} (flagged)" if flags else plotting.short(name, width)


def _draw_ranking(axes: Any, table: pd.DataFrame, own: Collection[int]) -> None:
    """Draw rows with ``model``, ``flags``, ``auroc``, ``low`` and ``high``."""
    places = range(len(table))  # they are the labels, since two names may be equal
    rows = table.assign(group="", label=places, value=table["auroc"])
    estimates.forest(axes, rows, grey=set(places) - set(own))
    for auroc in table.loc[table["model"] == "heart-rate", "auroc"]:
        axes.axvline(auroc, color=plotting.COLOURS[1], linestyle="--", zorder=0)
    names = [method_label(row["model"], row["flags"], 24) for row in table.to_dict("records")]
    ticks = axes.set_yticklabels(names)
    for place in own:
        ticks[place].set_fontweight("bold")
    axes.set_xlabel("AUROC, with its 95% interval")


@in_small_print
def forest(ranking: Ranking, own: Collection[int], width: float = COLUMN) -> Figure:
    """Draw a ranking. Lines mark chance and heart rate, and the ``own`` methods are in bold."""
    figure, axes = plotting.new(width, 0.8 + 0.16 * len(ranking.ranked))
    _draw_ranking(axes, ranking.table, own)
    return figure


@in_small_print
def forests(rankings: Sequence[Ranking]) -> Figure:
    """Draw the ranking of each of some boards."""
    rankings = rankings[:_MOST_PANELS]
    heights = [0.7 + 0.18 * len(ranking.results) for ranking in rankings]
    figure, panels = plotting.new(
        6.5, sum(heights) + 0.3, len(heights), squeeze=False, sharex=True, height_ratios=heights
    )
    for axes, ranking in zip(panels[:, 0], rankings, strict=True):
        table = ranking.board_table.rename(columns={"auroc_low": "low", "auroc_high": "high"})
        _draw_ranking(axes, table, ())
        axes.set_title(plotting.short(ranking.results[0].board.title, 90))
    return figure


def _parts(ranking: Ranking, results: dict[Any, Result]) -> dict[str, pd.DataFrame]:
    """Split a method's first seed into the sets of windows that its score ranks together."""
    found = {}
    for board in ranking.suite.boards:
        table = results[board].predictions[: results[board].record.windows]
        label = ranking.suite.label(board)
        if not board.by_group:
            found[label] = table
            continue
        for (group, dataset), rows in table.groupby(["held_out", "dataset"]):
            found[", ".join(dict.fromkeys((group, dataset)))] = rows
    return dict(list(found.items())[:_MOST_PANELS])


def _legend(figure: Figure, handles: list[Any], ranking: Ranking, shown: Sequence[int]) -> None:
    names = [method_label(ranking.ranked[i].name, ranking.ranked[i].flags, 22) for i in shown]
    figure.legend(handles, names, loc="outside upper center", ncols=2, columnspacing=1)


def _squares(
    ranking: Ranking,
    shown: Sequence[int],
    draw: Callable[..., list[Any]],
    points: Callable[[pd.DataFrame], np.ndarray],
) -> Figure:
    """Draw a unit square for each part of a suite. ``points`` gives a method's curve in it."""
    names = [ranking.ranked[index].name for index in shown]
    parts = [_parts(ranking, ranking.ranked[index].results) for index in shown]
    columns = min(len(parts[0]), 2)
    rows = -(-len(parts[0]) // columns)
    height = 0.5 + 0.16 * -(-len(shown) // 2) + rows * (2.7 if columns == 1 else 1.45)
    figure, panels = plotting.new(
        COLUMN, height, rows, columns, squeeze=False, sharex=True, sharey=True
    )
    for axes, title in zip(panels.ravel(), parts[0], strict=False):
        lines = draw(
            axes, {name: points(own[title]) for name, own in zip(names, parts, strict=True)}
        )
        axes.label_outer()
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], title=plotting.short(title, 50 // columns))
    for spare in panels.ravel()[len(parts[0]) :]:
        spare.set_axis_off()
    _legend(figure, lines, ranking, shown)
    return figure


@in_small_print
def roc(ranking: Ranking, shown: Sequence[int]) -> Figure:
    """Draw some methods' ROC curves."""
    return _squares(ranking, shown, plotting.roc, lambda rows: breakdown.curves(rows)[0])


@in_small_print
def calibration(ranking: Ranking, shown: Sequence[int]) -> Figure:
    """Draw the share of stress by predicted probability, in bins of ten or more windows."""

    def points(rows: pd.DataFrame) -> np.ndarray:
        bins = comparisons.calibration_curve(rows[~rows["abstained"]]).query("windows >= 10")
        return bins[["probability", "observed"]].to_numpy()

    return _squares(ranking, shown, plotting.calibration, points)


@in_small_print
def subjects(ranking: Ranking, shown: Sequence[int], table: pd.DataFrame) -> Figure:
    """Draw a dot for each subject's own AUROC in ``table``, and a bar at their mean."""
    boards = list(dict.fromkeys(table["board"]))[:_MOST_PANELS]
    figure, axes = plotting.new(
        COLUMN, 1 + 0.17 * len(shown) * (0.5 + len(boards)) + 0.1 * len(boards)
    )
    handles, random = [], np.random.default_rng(0)
    for number, index in enumerate(shown):
        own = table[(table["model"] == ranking.ranked[index].name) & table["board"].isin(boards)]
        own = own.dropna(subset="auroc")
        middle = 0.8 * ((number + 0.5) / len(shown) - 0.5)
        heights = own["board"].map(boards.index).astype(float) + middle
        spread = random.uniform(-0.25, 0.25, len(own)) / len(shown)
        look = plotting.series(number) | {"linestyle": "", "markeredgewidth": 0}
        handles += axes.plot(own["auroc"], heights + spread, ms=2.8, alpha=0.7, **look)
        means = own["auroc"].groupby(heights).mean()
        axes.plot(means, means.index, "|", color="black", ms=9, markeredgewidth=1.3)
    for place in range(1, len(boards), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="#f1f3f4", zorder=0)
    axes.axvline(0.5, color="grey", linestyle=":", zorder=1)
    axes.set_yticks(range(len(boards)), [plotting.short(name, 20) for name in boards])
    axes.set(xlim=(-0.03, 1.03), ylim=(len(boards) - 0.5, -0.5), xlabel="AUROC within each subject")
    _legend(figure, handles, ranking, shown)
    return figure
