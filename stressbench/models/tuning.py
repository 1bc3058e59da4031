"""Inner splits by subject, and the searches that run on them."""

import importlib.util
import itertools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stressbench.common.auroc import auroc
from stressbench.common.errors import StressbenchError
from stressbench.models.spec import Tuning

Split = tuple[np.ndarray, np.ndarray]


def inner_splits(
    labels: np.ndarray, subjects: np.ndarray, folds: int | str, seed: int
) -> list[Split]:
    """Split training rows by subject, keeping the splits that can be trained on."""
    names, person = np.unique(subjects, return_inverse=True)
    count = len(names) if folds == "loso" else min(int(folds), len(names))
    part = (np.random.RandomState(seed).permutation(len(names)) % count)[person]
    splits = [(np.flatnonzero(part != k), np.flatnonzero(part == k)) for k in range(count)]
    return [(train, held) for train, held in splits if len(np.unique(labels[train])) == 2]


def score(metric: str, labels: list[np.ndarray], probabilities: list[np.ndarray]) -> float:
    """Score held-out predictions, pooled over the inner splits."""
    truth, probability = np.concatenate(labels) == 1, np.concatenate(probabilities)
    said = probability > 0.5
    if metric == "accuracy":
        return float(np.mean(said == truth))
    if metric == "f1":
        return float(2 * (said & truth).sum() / max(said.sum() + truth.sum(), 1))
    return float(np.nan_to_num(auroc(probability, truth), nan=0.5))


def grid(space: dict[str, Any]) -> list[dict[str, Any]]:
    """List every combination of a search space."""
    if not all(isinstance(values, list) and values for values in space.values()):
        raise StressbenchError("A grid search needs a list of values for each parameter.")
    return [dict(zip(space, values, strict=True)) for values in itertools.product(*space.values())]


def search(
    tuning: Tuning, objective: Callable[[dict[str, Any]], float], seed: int
) -> dict[str, Any]:
    """Return the best parameters, their inner score, what the search cost, and all it ``tried``."""
    space = tuning.space or {}
    if tuning.method == "grid":
        trials, sampler = [(objective(params), params) for params in grid(space)], "grid"
    else:
        trials, sampler = _optuna(tuning, space, objective, seed)
    best, params = max(trials, key=lambda trial: trial[0])
    return {
        "params": params,
        "inner_score": best,
        "trials": len(trials),
        "sampler": sampler,
        "tried": trials,
    }


def sampler_name(wanted: str) -> str:
    """The Gaussian-process sampler needs torch, which on macOS must stay apart from xgboost."""
    usable = sys.platform != "darwin" and importlib.util.find_spec("torch") is not None
    return wanted if usable else "tpe"


def _optuna(
    tuning: Tuning, space: dict[str, Any], objective: Callable[[dict[str, Any]], float], seed: int
) -> tuple[list[tuple[float, dict[str, Any]]], str]:
    import optuna

    def suggest(trial: Any, name: str, values: Any) -> Any:
        if isinstance(values, list):
            return values[trial.suggest_categorical(name, list(range(len(values))))]
        if not {"low", "high"} <= set(values) <= {"low", "high", "log"}:
            raise StressbenchError(f"The range of '{name}' takes low, high and perhaps log.")
        drawn = trial.suggest_float(name, **values)
        # Rounded here: the sampler's search over integers costs more than a small cohort's fits.
        return round(drawn) if isinstance(values["low"] + values["high"], int) else drawn

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kind, trials = sampler_name(tuning.sampler), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "gp":
            import torch

            torch.set_num_threads(1)
        sampler = optuna.samplers.GPSampler if kind == "gp" else optuna.samplers.TPESampler
        study = optuna.create_study(direction="maximize", sampler=sampler(seed=seed))
        for _ in range(tuning.trials):
            trial = study.ask()
            params = {name: suggest(trial, name, values) for name, values in space.items()}
            trials.append((objective(params), params))
            study.tell(trial, trials[-1][0])
    return trials, kind


def forward_selection(width: int, count: int, objective: Callable[[list[int]], float]) -> list[int]:
    """Add, ``count`` times, the column that raises the objective most."""
    chosen: list[int] = []
    while len(chosen) < min(count, width):
        rest = [column for column in range(width) if column not in chosen]
        chosen.append(max(rest, key=lambda column: objective([*chosen, column])))
    return chosen


def best_threshold(rule: str, labels: np.ndarray, probability: np.ndarray) -> float:
    """Return the cut, midway between two scores, that maximises F1 or Youden's J."""
    levels, level = np.unique(probability, return_inverse=True)
    hits, said = (
        np.bincount(level, w)[::-1].cumsum()[::-1] for w in (labels, np.ones(len(labels)))
    )
    if len(levels) < 2 or hits[0] in (0, said[0]):
        return 0.5
    if rule == "f1":
        merit = 2 * hits / (said + hits[0])
    else:
        merit = hits / hits[0] - (said - hits) / (said[0] - hits[0])
    best = int(merit.argmax())
    return float((levels[best] + (levels[best - 1] if best else 0.0)) / 2)
