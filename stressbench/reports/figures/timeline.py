"""A recording's probability of stress over time, above its heart rate."""

from typing import Any

import pandas as pd

from stressbench.common import plotting
from stressbench.datasets.schema import Signals
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.options import Extraction
from stressbench.trained.model import ModelCard


@plotting.style()
def draw(table: pd.DataFrame, signals: Signals, card: ModelCard, name: str) -> Any:
    """Draw each window's answer at its middle. Windows without one are shaded."""
    figure, (top, bottom) = plotting.new(10, 5.5, 2, sharex=True)
    per, unit = (60, "Minutes") if signals.duration > 300 else (1, "Seconds")
    middle = (table["start"] + table["stop"]) / 2 / per
    top.plot(
        middle, table["probability"].mask(table["abstained"]), "o-", ms=3, label=card.name[:40]
    )
    top.axhline(card.threshold, color="grey", linestyle=":", label="threshold")
    if table["abstained"].any():
        spans = [
            (time - card.step / per / 2, card.step / per) for time in middle[table["abstained"]]
        ]
        top.broken_barh(spans, (0, 1), color="#c8d0d4", linewidth=0, label="no usable heartbeat")
    top.set(ylabel="Probability of stress", ylim=(-0.02, 1.02))
    top.set_title(f"{name}: a model's guess, and no diagnosis", loc="left")
    nn = Extractor(signals, Extraction()).nn
    bottom.plot(nn.ends / per, 60_000 / nn.values, ".", color="#1b262c", markersize=2.5)
    bottom.set(xlabel=unit, ylabel="Heart rate (bpm)", xlim=(0, signals.duration / per))
    figure.legend(loc="outside upper right", ncols=3)
    return figure
