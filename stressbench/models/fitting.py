"""Fitting one pipeline on one fold's training subjects.

No test label ever comes here, and test rows only in the transductive tier.
"""

import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common.errors import UnsupportedError
from stressbench.common.seeding import seed_everything
from stressbench.models import calling, tuning
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.pipeline import Pipeline
from stressbench.models.rows import Rows, Unlabelled

_BATCH = 8192


@dataclass(frozen=True, eq=False)
class Training:
    """Rows of training subjects; ``validating`` marks those that the protocol set apart.

    ``test`` is None except in the transductive tier.
    """

    rows: Rows
    validating: np.ndarray
    columns: list[str]
    test: Unlabelled | None = None


@dataclass(frozen=True)
class Setting:
    """The seed, and for networks the device, a file to resume from and a pretrained module."""

    seed: int = 0
    device: str = "auto"
    checkpoint: Path | None = None
    encoder: Any = None


@dataclass
class FittedPipeline:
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

    def inputs(self, values: Any, subjects: np.ndarray | None = None) -> Any:
        """Return rows as the estimator sees them."""
        return _take(self.preprocessor.transform(values, subjects), self.selected)

    def predict(self, values: Any, subjects: np.ndarray | None = None) -> np.ndarray:
        """Return each row's probability of stress. ``subjects`` is for the transductive tier."""
        if subjects is None:
            parts = np.array_split(np.arange(len(values)), -(-len(values) // _BATCH))
            asked = (Unlabelled(self.inputs(values[part])) for part in parts)
            found = np.concatenate([calling.probability(self.estimator, part) for part in asked])
        else:
            together = Unlabelled(self.inputs(values, subjects), subjects)
            found = calling.probability(self.estimator, together)
        return found if self.calibrator is None else self.calibrator.predict(found)


def _take(values: Any, columns: list[int] | None) -> Any:
    return values if columns is None else values[:, columns]


@dataclass(frozen=True)
class _Split:
    """Training rows, held-out rows and test rows, after steps that were fitted on the first."""

    preprocessor: Preprocessor
    train: Rows
    held: Rows | None
    test: Unlabelled | None

    def only(self, columns: list[int] | None) -> "_Split":
        """Keep some columns of every part; None keeps them all."""

        def narrow(part: Any) -> Any:
            return None if part is None else part._replace(values=_take(part.values, columns))

        return _Split(self.preprocessor, narrow(self.train), narrow(self.held), narrow(self.test))

    def held_as_test(self) -> Unlabelled:
        """Return the held-out rows as the tier lets a model see its test rows."""
        assert self.held is not None
        return Unlabelled(self.held.values, None if self.test is None else self.held.subjects)


def _prepare(
    pipeline: Pipeline, data: Training, train: np.ndarray, held: np.ndarray, seed: int
) -> _Split:
    steps = Preprocessor(pipeline.model.steps or (), list(data.columns))
    rows, apart, test = steps.fit(data.rows.take(train), seed), None, data.test
    if len(held):
        apart = data.rows.take(held)
        apart = apart._replace(values=steps.transform(apart.values, apart.subjects))
    if test is not None:
        test = test._replace(values=steps.transform(*test))
    return _Split(steps, rows, apart, test)


def _train(
    pipeline: Pipeline,
    train: Rows,
    validation: Rows | None,
    test: Unlabelled | None,
    params: dict[str, Any],
    setting: Setting,
) -> Any:
    had_torch = "torch" in sys.modules
    seed_everything(setting.seed)
    estimator = pipeline.build(params, setting.seed, train.labels, setting.encoder)
    if pipeline.is_network:
        estimator.fit(train, validation, test, setting.device, setting.checkpoint)
        estimator.source = pipeline.load()  # which holds no second copy of a pretrained module
        return estimator
    calling.fit(estimator, train, test)
    if not had_torch and "torch" in sys.modules:  # it came too late to be seeded
        return _train(pipeline, train, validation, test, params, setting)
    return estimator


def fit(pipeline: Pipeline, data: Training, setting: Setting) -> FittedPipeline:
    """Select, tune, train, calibrate and choose the threshold, all on training subjects."""
    pipeline.load()  # before any seeding, which running a user's file would undo
    model, seed = pipeline.model, setting.seed
    train, held = np.flatnonzero(~data.validating), np.flatnonzero(data.validating)
    main = _prepare(pipeline, data, train, held, seed)
    fitted, params = FittedPipeline(main.preprocessor), {}
    needs_scores = model.calibrate or isinstance(model.threshold, str)
    inner = [main]
    if (model.select or model.tune or needs_scores) and main.held is None:
        splits = tuning.inner_splits(data.rows.labels, data.rows.subjects, model.inner_folds, seed)
        if not splits:
            raise UnsupportedError(
                "Tuning, selection, calibration and choosing a threshold need two or more "
                "training subjects."
            )
        inner = [_prepare(pipeline, data, train, held, seed) for train, held in splits]
    held_labels = [split.held.labels for split in inner if split.held]

    def held_out(params: dict[str, Any], columns: list[int] | None) -> list[np.ndarray]:
        found, trial = [], replace(setting, checkpoint=None)
        for split in (split.only(columns) for split in inner):
            test = None if data.test is None else split.held_as_test()
            estimator = _train(pipeline, split.train, None, test, params, trial)
            found.append(calling.probability(estimator, split.held_as_test()))
        return found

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
    main = main.only(fitted.selected)
    fitted.estimator = _train(pipeline, main.train, main.held, main.test, params, setting)
    if pipeline.is_network or pipeline.plugin is None:
        fitted.details |= getattr(fitted.estimator, "history_", {})

    if needs_scores:
        labels = np.concatenate(held_labels)
        if main.held is None:
            scores = np.concatenate(held_out(params, fitted.selected))
        else:
            scores = calling.probability(fitted.estimator, main.held_as_test())
        if model.calibrate:
            from sklearn.isotonic import IsotonicRegression

            fitted.calibrator = IsotonicRegression(y_min=0, y_max=1, out_of_bounds="clip")
            scores = fitted.calibrator.fit_transform(scores, labels)
    if isinstance(model.threshold, str):
        fitted.threshold = tuning.best_threshold(model.threshold, labels, scores)
    else:
        fitted.threshold = model.threshold
    return fitted
