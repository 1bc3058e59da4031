"""Steps before the classifier. All are fitted on training rows; samplers act on those alone."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError, unknown

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # values, labels, subjects
_COUNTS = ("nn20", "nn50", "rqa_wmax")
# name: default of the number that may follow a colon
STEPS = {
    "impute": None,
    "knn-impute": 5,
    "zscore": None,
    "zscore-counts": None,
    "minmax": None,
    "robust": None,
    "pca": 0.95,
    "smote": 5,
    "iqr": 1.5,
    "lof": 50,
}


def parse_step(text: str) -> tuple[str, float]:
    """Split a step such as ``pca:0.9`` into its name and number."""
    name, _, number = text.partition(":")
    if name not in STEPS:
        raise unknown("step", name, STEPS)
    if number and (
        STEPS[name] is None or not number.replace(".", "", 1).isdecimal() or not float(number)
    ):
        raise StressbenchError(f"Step '{text}': '{number}' is not a setting of '{name}'.")
    return name, float(number or STEPS[name] or 0)


def _transformer(name: str, number: float, shape: tuple[int, ...]) -> Any:
    from sklearn import decomposition, impute, preprocessing

    if name == "impute":
        return impute.SimpleImputer(strategy="median", keep_empty_features=True)
    if name == "knn-impute":
        return impute.KNNImputer(n_neighbors=int(number), keep_empty_features=True)
    if name == "pca":
        components = number if number < 1 else min(int(number), *shape)
        return decomposition.PCA(components, svd_solver="full")
    scalers = {"minmax": preprocessing.MinMaxScaler, "robust": preprocessing.RobustScaler}
    return scalers.get(name, preprocessing.StandardScaler)()


def _smote(rows: Rows, neighbours: float, seed: int) -> Rows:
    from imblearn.over_sampling import SMOTE

    values, labels, subjects = rows
    usable = min(int(neighbours), int(np.bincount(labels, minlength=2).min()) - 1)
    if usable < 1:
        return rows
    values, labels = SMOTE(k_neighbors=usable, random_state=seed).fit_resample(values, labels)
    return values, labels, np.r_[subjects, np.full(len(labels) - len(subjects), -1)]


def _without(rows: Rows, outlier: np.ndarray) -> Rows:
    """Drop outliers, except from a class of which fewer than six rows would remain."""
    labels = rows[1]
    keep = ~outlier | (np.bincount(labels[~outlier], minlength=2) < 6)[labels]
    return rows[0][keep], labels[keep], rows[2][keep]


def _iqr(rows: Rows, factor: float, _seed: int) -> Rows:
    low, high = np.nanpercentile(rows[0], [25, 75], axis=0)
    reach = np.where(high > low, factor * (high - low), np.inf)
    return _without(rows, ((rows[0] < low - reach) | (rows[0] > high + reach)).any(axis=1))


def _lof(rows: Rows, neighbours: float, _seed: int) -> Rows:
    from sklearn.neighbors import LocalOutlierFactor

    detector = LocalOutlierFactor(min(int(neighbours), len(rows[1]) - 1))
    return _without(rows, detector.fit_predict(rows[0]) < 0)


_SAMPLERS: dict[str, Callable[[Rows, float, int], Rows]] = {
    "smote": _smote,
    "iqr": _iqr,
    "lof": _lof,
}


@dataclass
class Preprocessor:
    """Runs ``steps`` in order. After ``fit``, ``columns`` names what comes out."""

    steps: Sequence[str]
    columns: list[str]
    fitted: list[Any] = field(default_factory=list)

    def fit(self, rows: Rows, seed: int) -> Rows:
        """Fit on training rows, and return them as the classifier should see them."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # columns that are all NaN
            for name, number in map(parse_step, self.steps):
                if name in ("smote", "lof", "pca") and np.isnan(rows[0]).any():
                    raise StressbenchError(f"Step '{name}' met missing values. Put 'impute' first.")
                if name in _SAMPLERS:
                    rows = _SAMPLERS[name](rows, number, seed)
                    continue
                step = _transformer(name, number, rows[0].shape).fit(rows[0])
                if name == "zscore-counts":
                    counts = np.isin(self.columns, _COUNTS)
                    step.mean_[counts] = np.nanmin(rows[0][:, counts], axis=0)
                    spans = np.nanmax(rows[0][:, counts], axis=0) - step.mean_[counts]
                    step.scale_[counts] = np.where(spans > 0, spans, 1.0)
                if name == "pca":
                    self.columns = [f"pc{index + 1}" for index in range(step.n_components_)]
                self.fitted.append(step)
                rows = (step.transform(rows[0]), *rows[1:])
        return rows

    def transform(self, values: Any) -> Any:
        """Apply what was fitted; no row is added or dropped."""
        for step in self.fitted:
            values = step.transform(values)
        return values
