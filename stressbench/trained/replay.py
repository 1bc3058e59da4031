"""A few inputs and answers that a saved model keeps, to show on opening that it is unchanged.

They come from simulated people, so they hold nothing of the training data. One recording is
clean. The other is rough, so that it also tests the finding and rejecting of beats.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from stressbench.common.cache import Arrays
from stressbench.common.errors import StressbenchError
from stressbench.common.seeding import seed_everything
from stressbench.datasets.schema import Beats, Channel, Segment, Signals
from stressbench.trained.model import TrainedModel
from stressbench.trained.predicting import as_trained, inputs_of

_CLEAN, _ROUGH = "", "rough_"  # what the names of each recording's arrays start with
_PARTS = ("ecg", "respiration", "beats", "inputs")
NAMES = {"rows", "answers"} | {kind + part for kind in (_CLEAN, _ROUGH) for part in _PARTS}
_SPARE_SECONDS = {_CLEAN: 3.0, _ROUGH: 150.0}  # beyond one window
_MOST_ROWS = {_CLEAN: 1, _ROUGH: 16}
_RATE, _BREATHING_RATE = 250.0, 25.0  # Hz
_LONGEST = 1800.0  # seconds of a window; beyond it, the stored recording would be too large
_MADE_UP_ROWS = 24
# Other processors move the last digits. An input may move by a share of its range in training.
_ANSWER_TOLERANCE, _INPUT_TOLERANCE = 1e-4, 0.01


def _recording(model: TrainedModel, kind: str) -> Arrays:
    """Simulate a recording: as ECG if the model was trained on any, and else as beats."""
    from stressbench.datasets.adapters.simulator import Device, simulate, simulate_faults

    device = Device(_RATE, 0.01, 50.0, 0.01, (0.12, -0.1, 1.1, -0.25, 0.3), 0.0)
    seconds = model.card.window + _SPARE_SECONDS[kind]
    signals, beats = simulate((1, 2, 3), (Segment(0, seconds, "rest", "rest"),), device)
    assert signals.ecg and signals.respiration
    ecg = signals.ecg.samples
    if kind == _ROUGH:
        ecg, beats = simulate_faults(seconds, device)
    if not any(dataset.rate for dataset in model.card.trained_on):
        return {f"{kind}beats": beats}
    channels = {"ecg": ecg, "respiration": signals.respiration.samples}
    return {kind + name: samples.astype(np.float16) for name, samples in channels.items()}


def _inputs(model: TrainedModel, stored: Mapping[str, np.ndarray], kind: str) -> np.ndarray:
    """Return some input rows from all along a stored recording, without the unusable ones."""
    if f"{kind}beats" in stored:
        signals = Signals(beats=Beats.from_times(stored[f"{kind}beats"]))
    else:
        breathing = Channel(stored[f"{kind}respiration"], _BREATHING_RATE)
        signals = Signals(Channel(stored[f"{kind}ecg"], _RATE), breathing)
    with inputs_of(model, signals, "the stored example") as (_, built):
        inputs = as_trained(built, model.card.columns)
        rows = inputs.index[inputs.index >= 0]
        return np.array(inputs.values[rows[:: max(math.ceil(len(rows) / _MOST_ROWS[kind]), 1)]])


def _ranges(model: TrainedModel) -> tuple[np.ndarray, np.ndarray]:
    limits = [model.card.ranges.get(name, (0.0, 0.0)) for name in model.card.columns]
    return np.array(limits)[:, 0], np.array(limits)[:, 1]


def _answers(model: TrainedModel, rows: np.ndarray) -> np.ndarray:
    seed_everything(model.card.seed)
    return model.fitted.predict(rows.copy())


def examples(model: TrainedModel) -> Arrays:
    """Make the examples. Rows of features also reach beyond the range of the training data."""
    found: Arrays = {}
    for kind in (_CLEAN, _ROUGH) if model.card.window <= _LONGEST else ():
        with suppress(StressbenchError):  # a user's featurizer may refuse a simulated person
            recording = _recording(model, kind)
            found |= recording | {f"{kind}inputs": _inputs(model, recording, kind)}
    candidates = [found["inputs"]] if len(found.get("inputs", ())) else []
    if model.card.columns:
        low, high = _ranges(model)
        shares = np.random.default_rng(0).uniform(-0.3, 1.3, (_MADE_UP_ROWS, len(low)))
        candidates.insert(0, low + shares * (high - low))
    for rows in candidates:
        with suppress(Exception):  # nor need a user's model answer made-up rows
            return found | {"rows": rows, "answers": _answers(model, rows)}
    return found


def what_changed(model: TrainedModel, stored: Mapping[str, np.ndarray]) -> str | None:
    """Say how a model now differs from its examples, if it does."""
    if "answers" in stored:
        moved = np.abs(_answers(model, stored["rows"]) - stored["answers"]).max()
        if not moved <= _ANSWER_TOLERANCE:
            return f"its answers to its stored examples have moved, by up to {moved:.4f}"
    for kind in (kind for kind in (_CLEAN, _ROUGH) if f"{kind}inputs" in stored):
        if change := _input_change(model, stored[f"{kind}inputs"], _inputs(model, stored, kind)):
            return change
    return None


def _input_change(model: TrainedModel, then: np.ndarray, now: np.ndarray) -> str | None:
    if then.shape != now.shape:
        return "its input is no longer computed as it was in training"
    if not model.card.columns:
        moved = np.sqrt(np.sum((now - then) ** 2) / max(np.sum(then**2), 1e-12))
        return None if moved <= _INPUT_TOLERANCE else "its input signal is now prepared differently"
    low, high = _ranges(model)
    room = _INPUT_TOLERANCE * (high - low) + 1e-9
    same = np.isclose(now, then, rtol=1e-6, atol=room, equal_nan=True).all(axis=0)
    if names := [name for name, kept in zip(model.card.columns, same, strict=True) if not kept]:
        listed = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
        return f"these features are no longer computed as they were in training: {listed}"
    return None
