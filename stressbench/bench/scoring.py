"""From probabilities to a ``Result``."""

import platform
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from stressbench import __version__
from stressbench.bench.cost import typical
from stressbench.bench.data.board_data import BoardData
from stressbench.bench.folds import MODEL_LIBRARIES
from stressbench.bench.inputs.building import Inputs
from stressbench.bench.methods import Method
from stressbench.common.hashing import library_versions
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.leaderboards.results import logs
from stressbench.leaderboards.results.result import Cost, Metadata, Result, in_order
from stressbench.leaderboards.results.storage import FORMAT_VERSION
from stressbench.leaderboards.stats import metrics
from stressbench.protocols.grid import TOO_SHORT


def _cost(inputs: Inputs, folds: list[dict[str, Any]]) -> Cost:
    """Take the typical fold, and add the size of any encoder."""
    found = {name: typical(fold[name] for fold in folds) for name in ("megabytes", "model_ms")}
    if found["megabytes"] is not None:
        found["megabytes"] = typical([found["megabytes"] + (inputs.size.megabytes or 0)])
    own = max((fold["parameters"] or 0 for fold in folds), default=0)
    parameters = own + (inputs.size.parameters or 0) or None
    return Cost(**found, parameters=parameters, input_ms=inputs.milliseconds)


def of_method(
    board_data: BoardData,
    method: Method,
    inputs: Inputs,
    seeds: list[int],
    probability: np.ndarray,
    folds: list[dict[str, Any]],
    checked: dict[str, Any],
) -> Result:
    """Build the result of a method that we trained; ``folds`` has each seed's in turn.

    ``checked`` holds its ``files``, ``checks`` and ``flags``.
    """
    notes = [*inputs.notes, *(note for fold in folds for note in fold.pop("notes"))]
    if untrained := sum(fold.get("learnt") is False for fold in folds):
        notes.insert(
            0,
            f"It did not learn: in {untrained} of {len(folds)} folds the network ended no better "
            "than a constant on its own training data.",
        )
    if (checks := checked["checks"]) and not checks.repeatable:
        moved = (
            "" if checks.repeats else f" A second fit differed by {checks.repeat_difference:.3f}."
        )
        notes.insert(0, f"Its author states that it is not repeatable.{moved}")
    processors = sorted({fold.pop("processor") for fold in folds if "processor" in fold})
    encoder = method.featurizer.encoder
    about = {
        "model": method.name,
        "model_argument": method.typed,
        "parameters": method.parameters,
        "code_digest": method.code_digest,
        "input": method.featurizer.input,
        "columns": inputs.columns,
        "encoder_input": encoder and encoder.describe_input(board_data.grid.window),
        "cost": _cost(inputs, [fold.pop("cost") for fold in folds if "cost" in fold]),
        "processor": ", ".join(processors) or platform.machine(),
        "notes": list(dict.fromkeys(notes))[:20],
    }
    seconds = sum(fold.pop("seconds") for fold in folds)
    places = [
        {"fold": number, "held_out": fold.held_out, "seed": seed}
        for seed in seeds
        for number, fold in enumerate(board_data.folds)
    ]
    simulated = any(cohort.dataset.card.simulated for cohort in board_data.cohorts)
    texts = logs.take_from(folds, places, simulated)
    result = assemble(board_data, seeds, probability, folds, seconds, about | checked)
    return replace(result, logs=texts)


def assemble(
    board_data: BoardData,
    seeds: list[int],
    probability: np.ndarray,
    folds: list[dict[str, Any]],
    seconds: float,
    about: dict[str, Any],
) -> Result:
    """Score answers to ``board_data.scored`` under each seed in turn. NaN is an abstention."""
    scored, board = board_data.scored, board_data.board
    table = pd.concat([scored] * len(seeds), ignore_index=True)
    thresholds = np.reshape([fold.get("threshold", 0.5) for fold in folds], (len(seeds), -1))
    threshold, abstained = thresholds[:, scored["fold"]].ravel(), np.isnan(probability)
    table = table.assign(
        probability=np.where(abstained, 0.5, probability),
        abstained=abstained,
        threshold=threshold,
        predicted=probability > threshold,
    )
    if len(seeds) > 1:
        table["seed"] = np.repeat(seeds, len(scored)).astype(np.int32)
    table = in_order(table)
    scores = metrics.resampled_scores(table, board.by_group)
    cards = [cohort.dataset.card for cohort in board_data.cohorts]
    libraries = library_versions(*MODEL_LIBRARIES, "numba", "pandas", "neurokit2")
    created = datetime.now(UTC).isoformat(timespec="seconds")
    record = {
        "format_version": FORMAT_VERSION,
        "board": board,
        **board_data.fingerprints,
        "test_data_fingerprint": board_data.test_data_fingerprint,
        "datasets": {c.name: c.spec and str(c.spec) for c in board_data.cohorts},
        "simulated": any(card.simulated for card in cards),
        "restricted": any(card.restricted for card in cards),
        "feature_version": FEATURE_VERSION,
        "seed": seeds[0],
        "seeds": seeds,
        "versions": {"stressbench": __version__, "python": platform.python_version(), **libraries},
        "time": {"created": created, "train_seconds": round(seconds, 2)},
        "subjects": len(scores["auroc"].people),
        "windows": len(scored),
        "metrics": metrics.estimates(scores),
        "auroc_by_seed": [None if np.isnan(value) else value for value in scores["auroc"].by_seed],
        "coverage": metrics.coverage(table),
        "window_counts": board_data.grid.window_counts(board.test),
        "spans_without_window": sum(
            len(board_data.grid.empty.get((name, TOO_SHORT), ())) for name in board.test
        ),
        "folds": folds,
    }
    return Result(Metadata.model_validate(record | about), table)
