"""One pipeline on one fold: it gets the labels of training windows, and no others."""

import json
import time
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.bench.cost import size_of
from stressbench.bench.inputs.building import Inputs
from stressbench.bench.inputs.unlabelled import FoldCrops
from stressbench.bench.pretraining import pretrained
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest
from stressbench.common.seeding import seed_everything
from stressbench.execution.isolation import listening
from stressbench.execution.plugins import describe
from stressbench.execution.reuse import CachedWork
from stressbench.models import independence
from stressbench.models.fitting import FittedPipeline, Setting, Training, fit
from stressbench.models.pipeline import Pipeline
from stressbench.models.rows import Rows, Unlabelled
from stressbench.protocols.splits import Fold

MODEL_LIBRARIES = (
    *("numpy", "scipy", "scikit-learn", "xgboost", "xgboost-cpu", "imbalanced-learn", "optuna"),
    *("torch", "lightning", "aeon"),
)
# What of our own source can change a fold's answers, given its inputs.
_TRAINING_CODE = (
    "models",
    "bench/folds.py",
    "bench/pretraining.py",
    "bench/inputs/crops.py",
    "common/auroc.py",
    "common/seeding.py",
)


def distinct_rows(inputs: Inputs, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the usable input rows of ``windows``, each once, and the place of its window."""
    index = inputs.index[windows]
    rows, first = np.unique(index, return_index=True)
    return rows[rows >= 0], first[rows >= 0] // index.shape[1]


def window_answers(
    inputs: Inputs, windows: np.ndarray, rows: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """Average the probabilities ``found`` for ``rows`` over each window; NaN if it has none."""
    by_row = np.full(len(inputs.values) + 1, np.nan)  # the last is for index -1
    by_row[rows] = found
    answers = by_row[inputs.index[windows]]
    counts = np.count_nonzero(~np.isnan(answers), axis=1)
    return np.nansum(answers, axis=1) / np.where(counts, counts, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class FoldTask:
    """``labels``, ``subjects`` and ``domains`` are those of the training and validation windows.

    ``test_subjects`` is None except in the transductive tier. An ``audited`` fold checks that the
    model answers each row by itself. ``control`` names the control that it is, if it is one.
    ``unlabelled`` is what it pretrains on.
    """

    pipeline: Pipeline
    inputs: Inputs
    fold: Fold
    labels: np.ndarray
    subjects: np.ndarray
    domains: np.ndarray
    test_subjects: np.ndarray | None
    audited: bool
    seed: int
    device: str
    control: str = ""
    unlabelled: FoldCrops | None = None

    @cached_property
    def checkpoint(self) -> CachedWork:
        """Where a network is kept while it trains."""
        fold, pipeline = self.fold, self.pipeline
        code = [code_version(part, *MODEL_LIBRARIES) for part in _TRAINING_CODE]
        data = [self.inputs.key, fold.train, fold.validation]
        data += [self.labels, self.subjects, self.domains]
        if self.test_subjects is not None:
            data += [fold.test, self.test_subjects]
        if self.unlabelled:
            data.append(self.unlabelled.key)
        key = digest(
            pipeline, data, self.seed, pipeline.is_network and self.device, code, self.control
        )
        return CachedWork(
            "checkpoints", key, None if pipeline.is_self_contained else digest(pipeline)
        )

    @cached_property
    def predictions(self) -> CachedWork:
        """Where the answers are kept."""
        key = digest(self.checkpoint.key, self.fold.test, self.audited)
        return CachedWork("folds", key, self.checkpoint.owner)

    @property
    def output_folder(self) -> Path | None:
        """Where the files that the user's code writes are kept, until there is a result."""
        return None if self.control else cache.path_of("fold-files", self.predictions.key, "")

    def test_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the test rows, a window that holds each, and their subjects if the tier allows.

        They are shuffled, since the order of windows would give away their times.
        """
        rows, at = distinct_rows(self.inputs, self.fold.test)
        order = np.random.RandomState(self.seed).permutation(len(rows))
        subjects = None if self.test_subjects is None else self.test_subjects[at[order]]
        return rows[order], self.fold.test[at[order]], subjects

    def training(self) -> Training:
        """Gather the rows of training subjects."""
        rows, at = distinct_rows(self.inputs, np.r_[self.fold.train, self.fold.validation])
        labels, values = self.labels[at].astype(np.int64), self.inputs.values
        known, test = Rows(values[rows], labels, self.subjects[at], self.domains[at]), None
        test_rows, _, subjects = self.test_rows()
        if subjects is not None:
            test = Unlabelled(values[test_rows], subjects)
        return Training(known, at >= len(self.fold.train), self.inputs.columns, test)

    def fit(self, resume: bool = False) -> FittedPipeline | None:
        """Train, or return None if the usable training windows hold one class."""
        data = self.training()
        if len(np.unique(data.rows.labels[~data.validating])) < 2:
            return None
        if data.test is not None and not len(data.test.values):
            return None
        checkpoint = (
            self.checkpoint.path(".pt") if resume or self.pipeline.is_self_contained else None
        )
        encoder = None
        if crops := self.unlabelled:
            encoder = pretrained(self.pipeline, crops, self.seed, self.device, bool(self.control))
        return fit(self.pipeline, data, Setting(self.seed, self.device, checkpoint, encoder))

    def __call__(self) -> cache.Arrays | StressbenchError:
        """Return the fold's cache entry, or the model's failure as a value."""
        try:
            return self.predictions.fill(self._entry)
        except _ModelFailed as failure:
            return failure.args[0]

    def _entry(self) -> cache.Arrays:
        try:
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("default")
                probability, details = self.predict()
        except StressbenchError as error:
            raise _ModelFailed(error) from error
        except (Exception, SystemExit) as error:
            raise _ModelFailed(
                StressbenchError(". Note: ".join([describe(error), *self.inputs.notes]))
            ) from error
        shown = [w for w in raised if issubclass(w.category, UserWarning)]
        details["notes"] += dict.fromkeys(" ".join(str(w.message).split())[:200] for w in shown)
        details = json.loads(json.dumps(details, default=repr))
        reads = cache.pack(listening.reads())
        return {"probability": probability, "details": cache.pack(details), "reads": reads}

    def predict(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Train, and return the answer for each test window, with notes on the training."""
        started = time.perf_counter()
        fitted = self.fit(resume=True)
        details: dict[str, Any] = {"seconds": time.perf_counter() - started, "notes": []}
        if self.unlabelled:
            details["pretrained"] = {"crops": len(self.unlabelled.rows)}
        rows, _, subjects = self.test_rows()
        found = np.full(len(rows), np.nan)
        if fitted:
            details |= {"threshold": fitted.threshold, **fitted.details}
        if fitted and len(rows):
            if self.audited:
                labels = self.labels[: len(self.fold.train)]
                classes = [
                    distinct_rows(self.inputs, self.fold.train[labels == k])[0] for k in (0, 1)
                ]
                independence.check(fitted, self.inputs.values, rows, classes)
            seed_everything(self.seed)
            started = time.perf_counter()
            found = fitted.predict(self.inputs.values[rows], subjects)
            milliseconds = 1000 * (time.perf_counter() - started)
            size = size_of(getattr(fitted.estimator, "module_", fitted.estimator))
            windows = self.inputs.usable[self.fold.test].sum()
            details["cost"] = {"model_ms": float(milliseconds / windows), **size._asdict()}
        elif len(rows):
            details["notes"].append(
                "A fold had usable training windows of one class only, and abstained."
            )
        return window_answers(self.inputs, self.fold.test, rows, found), details


class _ModelFailed(Exception):
    """Tells a model's own failure, which spares the others, from one such as a full disk."""
