"""How networks' losses, and the values that they logged, moved from epoch to epoch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from stressbench.common import plotting
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.results import logs
from stressbench.reports.figures.paper_figures import COLUMN, in_small_print, method_label

MOST_FOLDS, MOST_LOGGED = 20, 3  # for each method
_LOOKS: dict[str, dict[str, Any]] = {
    "training": {"color": plotting.COLOURS[0], "linestyle": "-"},
    "validation": {"color": plotting.COLOURS[4], "linestyle": "--"},
    "logged": {"color": plotting.COLOURS[2], "linestyle": "-"},
    "epoch kept": {"color": "black", "linestyle": "", "marker": "o", "markersize": 2.5},
}


@dataclass
class Panel:
    """One quantity of one method. Each line is its kind, its epochs and its values."""

    method: MethodResults
    quantity: str
    lines: list[tuple[str, Sequence[int], Sequence[float]]] = field(default_factory=list)


def _numbers(value: Any) -> list[float]:
    """Return a list of numbers, or nothing: a stored fold is free-form data."""
    is_curve = isinstance(value, list) and all(isinstance(x, int | float) for x in value)
    return value if is_curve else []


def _evenly(items: list[Any]) -> list[Any]:
    """Thin a list out to ``MOST_FOLDS`` or fewer."""
    return items[:: max(1, -(-len(items) // MOST_FOLDS))]


def _losses(method: MethodResults) -> Panel:
    panel = Panel(method, "Loss")
    for fold in _evenly([f for result in method.results.values() for f in result.record.folds]):
        train, held = _numbers(fold.get("train_loss")), _numbers(fold.get("validation_loss"))
        for kind, losses in (("training", train), ("validation", held)):
            if losses:
                panel.lines.append((kind, range(1, len(losses) + 1), losses))
        if isinstance(best := fold.get("best_epoch"), int) and 0 < best <= len(held):
            panel.lines.append(("epoch kept", [best], [held[best - 1]]))
    return panel


def _logged(method: MethodResults) -> list[Panel]:
    """Return a few of the values that a method logged, those of validation first."""
    panels: dict[str, Panel] = {}
    for result in method.results.values():
        if not (text := result.log_text(logs.TRAINING_FILE)):
            continue
        try:
            table = logs.logged_by_epoch(text)
        except StressbenchError as error:
            log.warning("%s: %s Its values are not drawn.", result.path, error)
            continue
        for (name, _, _), rows in table.groupby(["name", "seed", "fold"], sort=False):
            panel = panels.setdefault(name, Panel(method, name))
            panel.lines.append(("logged", rows["epoch"].tolist(), rows["value"].tolist()))
    names = sorted(panels, key=lambda name: "val" not in name.lower())[:MOST_LOGGED]
    return [Panel(method, name, _evenly(panels[name].lines)) for name in names]


def panels_of(methods: Iterable[MethodResults]) -> list[Panel]:
    """Return what there is to draw, which is nothing for a method that has no epochs."""
    return [p for method in methods for p in (_losses(method), *_logged(method)) if p.lines]


@in_small_print
def draw(panels: Sequence[Panel]) -> plotting.Figure:
    """Draw each panel, with a line for each fold."""
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    height = 0.5 + rows * (2.1 if columns == 1 else 1.45)
    figure, grid = plotting.new(COLUMN, height, rows, columns, squeeze=False)
    for axes, panel in zip(grid.ravel(), panels, strict=False):
        for kind, epochs, values in panel.lines:
            dot = {"marker": "."} if len(values) == 1 else {}  # one epoch makes no line
            axes.plot(epochs, values, linewidth=0.7, alpha=0.75, **(dot | _LOOKS[kind]))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        axes.set(xlabel="Epoch", ylabel=plotting.short(panel.quantity, 18))
        axes.set_title(method_label(panel.method.name, panel.method.flags, 44 // columns))
    for spare in grid.ravel()[len(panels) :]:
        spare.set_axis_off()
    drawn = {kind for panel in panels for kind, _, _ in panel.lines}
    handles = [Line2D([], [], label=kind, **look) for kind, look in _LOOKS.items() if kind in drawn]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    return figure
