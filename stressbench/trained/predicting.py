"""A trained model's answers for a recording without labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import WindowedData
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.folds import distinct_rows, window_answers
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.bench.inputs.crops import Crops
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.seeding import seed_everything
from stressbench.datasets.schema import Card, Dataset, Recording, Signals
from stressbench.execution.workers import Workers
from stressbench.featurizers.featurizer import Featurizer
from stressbench.protocols.grid import Grid, check_window, tile
from stressbench.protocols.tiers import STRICT
from stressbench.trained.model import ModelCard, TrainedModel

_VITALS = {"hr_mean": "heart rate", "rmssd": "beat-to-beat variation"}
_FAR_SHARE = 0.15  # of a table's cells outside the training range; 1% are expected


def likeness_measures(data: WindowedData, inputs: Inputs, workers: Workers) -> pd.DataFrame:
    """Return what shows whether two sets of windows are alike: vital signs, and any features."""
    vitals = build_inputs(data, Featurizer.of("hrv22", {}), workers).only(list(_VITALS))
    table = pd.DataFrame(vitals.values, columns=[f"vital {name}" for name in _VITALS])
    if inputs.columns:
        table = table.join(pd.DataFrame(inputs.values, columns=inputs.columns))
    return table


def as_trained(inputs: Inputs, columns: list[str]) -> Inputs:
    """Pick a model's features by name: beat-only data lacks one, and it may have kept a few."""
    if not columns:
        return inputs
    table = pd.DataFrame(inputs.values, columns=inputs.columns).reindex(columns=columns)
    return replace(inputs, values=table.to_numpy(float), columns=columns)


def _cut_into_windows(
    signals: Signals, card: ModelCard, name: str, workers: Workers
) -> WindowedData:
    """Lay a model's windows over the whole of a recording."""
    check_window(card.window, card.step)
    times = tile(0.0, signals.duration, card.window, card.step)
    if not len(times):
        raise StressbenchError(
            f"{name} lasts {signals.duration:g} s, and the model needs {card.window:g} s or more."
        )
    quiet = replace(signals, notes=())
    kind: Any = "ecg" if signals.ecg else "beats"
    recording = Recording(name, "", "", (), lambda: quiet, kind=kind, origin=name)
    cohort = open_cohort(Dataset(name, Card(name), (recording,)), workers)
    windows = pd.DataFrame(times, columns=["start", "stop"]).assign(
        dataset=name, subject="", recording=""
    )
    return WindowedData((cohort,), Grid(windows, card.window, card.step), STRICT)


def _unlike(card: ModelCard, signals: Signals, measures: pd.DataFrame) -> list[str]:
    """Say how a recording differs from the training data."""
    found = []
    rates = [dataset.rate for dataset in card.trained_on if dataset.rate]
    if signals.ecg is None and len(rates) == len(card.trained_on):
        found.append("it holds beats only, and the model was trained on ECG")
    elif signals.ecg and rates and signals.ecg.rate < min(min(rates), 250) * 0.6:
        found.append(
            f"its rate is {signals.ecg.rate:g} Hz, and training had {min(rates):g} or more"
        )
    for name, words in _VITALS.items():
        low, high = card.ranges.get(f"vital {name}", (-np.inf, np.inf))
        values = measures[f"vital {name}"].dropna()
        if (~values.between(low, high)).mean() > 1 / 3:
            found.append(f"its {words} ({values.median():.0f}) is outside {low:.0f}-{high:.0f}")
    far = [~measures[n].dropna().between(*card.ranges[n]) for n in card.columns if n in card.ranges]
    if far and (share := pd.concat(far).mean()) > _FAR_SHARE:
        found.append(f"{share:.0%} of its feature values lie outside the training range")
    return found


@contextmanager
def inputs_of(
    model: TrainedModel, signals: Signals, name: str
) -> Iterator[tuple[WindowedData, Inputs]]:
    """Compute a model's inputs for a whole recording, in a cache that lasts for the block."""
    with cache.temporary():
        data = _cut_into_windows(signals, model.card, name, Workers())
        try:
            yield data, build_inputs(data, model.featurizer, Workers())
        finally:
            Crops.release()


def apply(model: TrainedModel, signals: Signals, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Answer every window of a recording. Also return how it is unlike the training data."""
    card = model.card
    with inputs_of(model, signals, name) as (data, built):
        inputs, windows = as_trained(built, card.columns), np.arange(len(data.windows))
        rows = distinct_rows(inputs, windows)[0]
        seed_everything(card.seed)
        found = model.fitted.predict(inputs.values[rows]) if len(rows) else np.empty(0)
        unlike = _unlike(card, signals, likeness_measures(data, inputs, Workers()))
    if missing := [name for name in card.columns if name not in built.columns]:
        unlike.append(f"it does not give these features: {', '.join(missing)}")
    probability = window_answers(inputs, windows, rows, found)
    abstained = np.isnan(probability)
    answers = {"probability": np.where(abstained, 0.5, probability), "abstained": abstained}
    return data.windows[["start", "stop"]].assign(**answers), unlike
