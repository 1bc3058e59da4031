"""One model on one fold. This is the only place where test rows meet a model."""

import json
import time
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.bench.inputs import Inputs
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest
from stressbench.common.plugins import describe
from stressbench.models.fitting import Fitted, Setting, Training, fit
from stressbench.models.learner import Learner
from stressbench.protocols.splits import Fold

MODEL_LIBRARIES = (
    "numpy",
    "scikit-learn",
    "xgboost",
    "xgboost-cpu",
    "imbalanced-learn",
    "optuna",
    "torch",
    "lightning",
)
_CODE = digest(Path(__file__), Path(__file__).with_name("crops.py"))


def distinct_rows(inputs: Inputs, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the usable input rows of some windows, each once, and a window that holds each."""
    index = inputs.index[windows]
    rows, first = np.unique(index, return_index=True)
    return rows[rows >= 0], windows[first[rows >= 0] // index.shape[1]]


@dataclass(frozen=True, eq=False)
class FoldTask:
    """``labels`` and ``subjects`` are those of the fold's training and validation windows only."""

    learner: Learner
    identity: str
    inputs: Inputs
    fold: Fold
    labels: np.ndarray
    subjects: np.ndarray
    seed: int
    device: str

    @property
    def known(self) -> np.ndarray:
        """The windows that training may see."""
        return np.r_[self.fold.train, self.fold.validation]

    @cached_property
    def training_key(self) -> str:
        """Digests everything that decides the fitted model."""
        fold, code = self.fold, code_version("models", *MODEL_LIBRARIES)
        data = (self.inputs.key, fold.train, fold.validation, self.labels, self.subjects)
        return digest(
            self.identity, data, self.seed, self.learner.is_network and self.device, code, _CODE
        )

    @cached_property
    def key(self) -> str:
        """Digests everything that decides the predictions."""
        return digest(self.training_key, self.fold.test)

    def training(self) -> Training:
        """Gather the rows of training subjects."""
        rows, owners = distinct_rows(self.inputs, self.known)
        place = np.zeros(len(self.inputs.index), int)
        place[self.known] = np.arange(len(self.known))
        at = place[owners]
        labels, validating = self.labels[at].astype(np.int64), at >= len(self.fold.train)
        return Training(
            self.inputs.values[rows], labels, self.subjects[at], validating, self.inputs.columns
        )

    def fit(self) -> Fitted | None:
        """Train, or return None if the usable training windows hold one class."""
        data = self.training()
        if len(np.unique(data.labels[~data.validating])) < 2:
            return None
        checkpoint = cache.path_of("checkpoints", self.training_key, ".pt")
        return fit(self.learner, data, Setting(self.seed, self.device, checkpoint))

    def __call__(self) -> cache.Arrays | StressbenchError:
        """Return the fold's cache entry, or the model's failure as a value."""
        try:
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("default")
                probability, details = self._predict()
        except StressbenchError as error:
            return error
        except Exception as error:
            return StressbenchError(describe(error))
        shown = [w for w in raised if issubclass(w.category, UserWarning)]
        details["notes"] += list(
            dict.fromkeys(" ".join(str(w.message).split())[:200] for w in shown)
        )
        details = json.loads(json.dumps(details, default=repr))
        return cache.store(
            "folds", self.key, {"probability": probability, "details": cache.pack(details)}
        )

    def _predict(self) -> tuple[np.ndarray, dict[str, Any]]:
        started = time.perf_counter()
        fitted = self.fit()
        details: dict[str, Any] = {"seconds": time.perf_counter() - started, "notes": []}
        index = self.inputs.index[self.fold.test]
        by_row = np.full(len(self.inputs.values) + 1, np.nan)  # the last is for index -1
        # Shuffled, since the order of windows would give away their times.
        rows = np.random.RandomState(self.seed).permutation(
            distinct_rows(self.inputs, self.fold.test)[0]
        )
        if fitted is None:
            details["notes"].append(
                "A fold had usable training windows of one class only, and abstained."
            )
        else:
            details |= {"threshold": fitted.threshold, **fitted.details}
            if len(rows):
                by_row[rows] = fitted.predict(self.inputs.values[rows])
            if self.learner.plugin and len(rows) > 8:
                few = rows[-3:]
                if not np.allclose(fitted.predict(self.inputs.values[few]), by_row[few], atol=1e-3):
                    details["notes"].append(
                        "The answer for a window changes with the test windows beside it: the "
                        "model is random when it predicts, or adapts to the test subject."
                    )
        answers = by_row[index]
        counts = np.count_nonzero(~np.isnan(answers), axis=1)
        return np.nansum(answers, axis=1) / np.where(counts, counts, np.nan), details
