"""MiniRocket (Dempster et al. 2021) from aeon, under a logistic head."""

from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


class MiniRocketClassifier:
    """Takes (rows, channels, time). ``C`` is small because features far outnumber people."""

    def __init__(self, n_kernels: int = 10_000, C: float = 0.001, random_state: int | None = None):
        self.n_kernels, self.C, self.random_state = n_kernels, C, random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, as scikit-learn does."""
        return {"n_kernels": self.n_kernels, "C": self.C, "random_state": self.random_state}

    def set_params(self, **params: Any) -> None:
        """Change some settings."""
        vars(self).update(params)

    def _draw_kernels(self, values: np.ndarray) -> None:
        from aeon.transformations.collection.convolution_based import MiniRocket

        self.shape_ = values.shape[1:]
        self.kernels_ = MiniRocket(self.n_kernels, random_state=self.random_state).fit(values)

    def learnt(self) -> dict[str, Any]:
        """Return all that ``restored`` needs, as numbers and a scikit-learn pipeline."""
        biases = self.kernels_.parameters[-1]
        return {
            "params": self.get_params(),
            "shape": self.shape_,
            "biases": biases,
            "head": self.head_,
        }

    @classmethod
    def restored(cls, learnt: dict[str, Any]) -> "MiniRocketClassifier":
        """Rebuild a trained one. But for their biases, the kernels follow from the settings."""
        found = cls(**learnt["params"])
        found._draw_kernels(np.random.default_rng(0).random((2, *learnt["shape"]), np.float32))
        found.kernels_.parameters[-1][:] = learnt["biases"]
        found.head_ = learnt["head"]
        return found

    def fit(self, values: np.ndarray, labels: np.ndarray) -> "MiniRocketClassifier":
        """Draw the kernels' biases from the training rows, and fit the head."""
        self._draw_kernels(values)
        head = LogisticRegression(C=self.C, class_weight="balanced", max_iter=2000)
        self.head_ = make_pipeline(StandardScaler(), head)
        self.head_.fit(self.kernels_.transform(values), labels)
        return self

    def predict_proba(self, values: np.ndarray) -> np.ndarray:
        """Return the probabilities of no stress and of stress."""
        return self.head_.predict_proba(self.kernels_.transform(values))
