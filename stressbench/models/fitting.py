"""Fitting one learner on one fold's training subjects. Nothing here ever sees a test row."""

import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.models import tuning
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.learner import Learner

_BATCH = 8192


@dataclass(frozen=True, eq=False)
class Training:
    """Rows of training subjects. ``validating`` marks those that the protocol set apart.

    ``values`` is an array, or anything else that row numbers index and ``np.asarray`` reads.
    """

    values: Any
    labels: np.ndarray
    subjects: np.ndarray
    validating: np.ndarray
    columns: list[str]


@dataclass(frozen=True)
class Setting:
    """The seed, and for networks the device and the file that training resumes from."""

    seed: int = 0
    device: str = "auto"
    checkpoint: Path | None = None


@dataclass
class Fitted:
    """A trained pipeline. ``details`` is JSON data on the choices that training made."""

    preprocessor: Preprocessor
    estimator: Any = None
    selected: list[int] | None = None
    calibrator: Any = None
    threshold: float = 0.5
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        """The names of what the estimator sees."""
        names = self.preprocessor.columns
        return names if self.selected is None else [names[i] for i in self.selected]

    def inputs(self, values: Any) -> Any:
        """Return rows as the estimator sees them."""
        return _take(self.preprocessor.transform(values), self.selected)

    def predict(self, values: Any) -> np.ndarray:
        """Return each row's probability of stress."""
        parts = np.array_split(np.arange(len(values)), -(-len(values) // _BATCH))
        found = np.concatenate([probability(self.estimator, self.inputs(values[p])) for p in parts])
        return found if self.calibrator is None else self.calibrator.predict(found)


def _take(values: Any, columns: list[int] | None) -> Any:
    return values if columns is None else values[:, columns]


def _flat(values: Any) -> np.ndarray:
    return np.asarray(values).reshape(len(values), -1)


def probability(estimator: Any, values: Any) -> np.ndarray:
    """Ask any classifier for probabilities; a margin goes through the logistic function."""
    from scipy.special import expit

    values = values if getattr(estimator, "reads_lazily", False) else _flat(values)
    if hasattr(estimator, "predict_proba"):
        found = np.asarray(estimator.predict_proba(values), float)
        found = found[:, -1] if found.ndim == 2 and found.shape[1] <= 2 else found
    elif hasattr(estimator, "decision_function"):
        found = expit(np.asarray(estimator.decision_function(values), float))
    else:
        found = np.asarray(estimator.predict(values), float)
    if found.shape != (len(values),):
        raise StressbenchError(
            f"Wrong output shape {found.shape} for {len(values)} rows. predict_proba must return "
            "one row each, with two columns."
        )
    if not ((found >= -1e-6) & (found <= 1 + 1e-6)).all():
        raise StressbenchError("The model returned NaN or probabilities outside 0-1.")
    return np.clip(found, 0, 1)


@dataclass(frozen=True)
class _Split:
    """Training rows and held-out rows, after steps that were fitted on the first."""

    preprocessor: Preprocessor
    train: tuple[Any, np.ndarray, np.ndarray]
    held: Any
    held_labels: np.ndarray


def _prepare(
    learner: Learner, data: Training, train: np.ndarray, held: np.ndarray, seed: int
) -> _Split:
    steps = Preprocessor(learner.model.steps or (), list(data.columns))
    rows = steps.fit((data.values[train], data.labels[train], data.subjects[train]), seed)
    return _Split(
        steps, rows, steps.transform(data.values[held]) if len(held) else None, data.labels[held]
    )


def _train(
    learner: Learner,
    split: _Split,
    params: dict[str, Any],
    columns: list[int] | None,
    setting: Setting,
    validate: bool = False,
) -> Any:
    values, labels, subjects = split.train
    random.seed(setting.seed)
    np.random.seed(setting.seed)  # for estimators that draw from the global generators
    estimator = learner.build(params, setting.seed, labels)
    if learner.is_network:
        given = (_take(split.held, columns), split.held_labels) if validate else None
        estimator.fit(
            _take(values, columns), labels, subjects, given, setting.device, setting.checkpoint
        )
    else:
        estimator.fit(_flat(_take(values, columns)), labels)
    return estimator


def fit(learner: Learner, data: Training, setting: Setting) -> Fitted:
    """Select, tune, train, calibrate and choose the threshold, all on training subjects."""
    model, seed = learner.model, setting.seed
    main = _prepare(
        learner, data, np.flatnonzero(~data.validating), np.flatnonzero(data.validating), seed
    )
    fitted, params = Fitted(main.preprocessor), {}
    needs_scores = model.calibrate or isinstance(model.threshold, str)
    inner = [main]
    if (model.select or model.tune or needs_scores) and main.held is None:
        splits = tuning.inner_splits(data.labels, data.subjects, model.inner_folds, seed)
        if not splits:
            raise UnsupportedError(
                "Tuning, selection, calibration and choosing a threshold need two or more "
                "training subjects."
            )
        inner = [_prepare(learner, data, train, held, seed) for train, held in splits]
    held_labels = [split.held_labels for split in inner]

    def held_out(params: dict[str, Any], columns: list[int] | None) -> list[np.ndarray]:
        trial = Setting(seed, setting.device)
        return [
            probability(_train(learner, split, params, columns, trial), _take(split.held, columns))
            for split in inner
        ]

    metric = model.tune.metric if model.tune else "auroc"
    if model.select:
        width = min(len(split.preprocessor.columns) for split in (main, *inner))
        fitted.selected = tuning.forward_selection(
            width,
            model.select,
            lambda columns: tuning.score(metric, held_labels, held_out({}, columns)),
        )
        fitted.details["selected"] = fitted.columns
    if model.tune:
        fitted.details["tuning"] = tuning.search(
            model.tune,
            lambda p: tuning.score(metric, held_labels, held_out(p, fitted.selected)),
            seed,
        )
        params = fitted.details["tuning"]["params"]
    fitted.estimator = _train(
        learner, main, params, fitted.selected, setting, main.held is not None
    )
    if learner.is_network:
        fitted.details |= fitted.estimator.history_

    if needs_scores:
        labels = np.concatenate(held_labels)
        if main.held is None:
            scores = np.concatenate(held_out(params, fitted.selected))
        else:
            scores = probability(fitted.estimator, _take(main.held, fitted.selected))
        if model.calibrate:
            from sklearn.isotonic import IsotonicRegression

            fitted.calibrator = IsotonicRegression(y_min=0, y_max=1, out_of_bounds="clip")
            scores = fitted.calibrator.fit_transform(scores, labels)
    if isinstance(model.threshold, str):
        fitted.threshold = tuning.best_threshold(model.threshold, labels, scores)
    else:
        fitted.threshold = model.threshold
    return fitted
