"""How every figure is styled, made and saved. No window is ever opened."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import figure as matplotlib_figure

from stressbench.common.errors import StressbenchError
from stressbench.common.files import atomic_file
from stressbench.common.wording import SIMULATED, printable

# Okabe and Ito's colours, which colour-blind readers can tell apart, with grey and brown for more.
COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"),
    *("#56b4e9", "#000000", "#8c8c8c", "#8a5a3c"),
)
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", "-.", ":")
_STYLE = {
    "text.parse_math": False,  # a name with $ in it stays text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "legend.frameon": False,
    "font.size": 10,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


class Figure(matplotlib_figure.Figure):
    """A figure that shows itself in a notebook, without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, simulated=False, dpi=110)


def style() -> Any:
    """Return the context, or decorator, under which figures are built."""
    return matplotlib.rc_context(_STYLE)


def series(number: int) -> dict[str, str]:
    """Return the colour and the marker of a series, so that colour alone never tells two apart."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def short(name: object, longest: int = 32) -> str:
    """Fit a name into a figure."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest - 7]}...{text[-4:]}"


def new(
    width: float = 7.5, height: float = 4.0, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, Any]:
    """Return a figure of a size in inches, and its axes."""
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **shared)


def roc(axes: Any, curves: Mapping[str, np.ndarray]) -> list[Any]:
    """Draw ROC curves, each a name with its (x, y) points. Return their lines."""
    axes.plot([0, 1], [0, 1], color="#bbbbbb", linewidth=0.6)
    for number, (name, points) in enumerate(curves.items()):
        dashes = _DASHES[number % len(_DASHES)]
        axes.plot(*points.T, label=name, color=series(number)["color"], linestyle=dashes)
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity")
    return axes.lines[1:]


def calibration(axes: Any, curves: Mapping[str, np.ndarray]) -> list[Any]:
    """Draw calibration curves, each a name with its (x, y) points. Return their lines."""
    axes.plot([0, 1], [0, 1], color="#bbbbbb", linewidth=0.6)
    for number, (name, points) in enumerate(curves.items()):
        axes.plot(*points.T, label=name, markersize=3, **series(number))
    axes.set(xlabel="Predicted probability", ylabel="Share of stress")
    return axes.lines[1:]


def marked(figure: Figure, simulated: bool) -> Figure:
    """Say on a figure that it shows simulated data, if it does."""
    if simulated:
        figure.supxlabel(SIMULATED, color="#a8501c", fontsize=8)
    return figure


@style()
def render(figure: Figure, simulated: bool, kind: str = "png", dpi: int = 150) -> bytes:
    """Return a figure as an image, marked if it shows simulated data."""
    buffer = io.BytesIO()
    marked(figure, simulated).savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def save(figure: Figure, path: Path, simulated: bool) -> Path:
    """Write a figure as PNG, SVG or PDF."""
    if (kind := path.suffix.lower().lstrip(".")) not in ("png", "svg", "pdf"):
        raise StressbenchError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    with atomic_file(path) as draft:
        draft.write_bytes(render(figure, simulated, kind))
    return path
