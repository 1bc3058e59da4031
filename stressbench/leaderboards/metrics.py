"""Metrics on predictions, with intervals from resampling subjects.

A resample is a count for each subject, so all 2,000 are scored in one pass over the windows.
Row 0 of every array of scores is the data as observed.
"""

from functools import lru_cache

import numpy as np
import pandas as pd

from stressbench.common.auroc import ranking_scores

RESAMPLES = 2000
TITLES = {
    "auroc": "AUROC",
    "subject_auroc": "Subject AUROC",
    "auprc": "AUPRC",
    "macro_f1": "Macro F1",
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Precision",
    "f1": "F1 stress",
    "f1_negative": "F1 no stress",
    "mcc": "MCC",
    "brier": "Brier",
}
_WHY_UNDEFINED = {
    "subject_auroc": "no subject has both classes",
    "precision": "no window is predicted as stress",
    "mcc": "the labels or the predictions hold one class",
}

Estimate = dict[str, float | str | None]


@lru_cache(maxsize=8)
def resamples(subjects: int) -> np.ndarray:
    """Return how often each subject (row) is drawn in each resample (column).

    They depend on the number of subjects alone, so models on one board are paired. The legacy
    generator is used because its stream is frozen.
    """
    draws = np.random.RandomState(0).randint(subjects, size=(RESAMPLES, subjects), dtype=np.int64)
    counts = [np.ones(subjects), *(np.bincount(row, minlength=subjects) for row in draws)]
    return np.ascontiguousarray(np.array(counts, float).T)


def subject_numbers(predictions: pd.DataFrame) -> np.ndarray:
    """Number each row's subject, in the order of dataset and subject."""
    return predictions.groupby(["dataset", "subject"], sort=True).ngroup().to_numpy()


def auroc_by(predictions: pd.DataFrame, subjects: np.ndarray) -> np.ndarray:
    """Return the AUROC within each numbered subject; NaN for one with one class."""
    scores, labels = (predictions[name].to_numpy() for name in ("probability", "label"))
    return ranking_scores(scores, labels, subjects, np.eye(subjects.max() + 1))[0]


def confusion_scores(
    tp: np.ndarray, fn: np.ndarray, tn: np.ndarray, fp: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the metrics that follow from a confusion matrix."""
    with np.errstate(invalid="ignore", divide="ignore"):
        f1, f1_negative = 2 * tp / (2 * tp + fp + fn), 2 * tn / (2 * tn + fp + fn)
        return {
            "macro_f1": (f1 + f1_negative) / 2,
            "accuracy": (tp + tn) / (tp + fn + tn + fp),
            "sensitivity": tp / (tp + fn),
            "specificity": tn / (tn + fp),
            "precision": tp / (tp + fp),
            "f1": f1,
            "f1_negative": f1_negative,
            "mcc": (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)),
        }


def resampled_confusion(
    truth: np.ndarray, said: np.ndarray, subjects: np.ndarray
) -> list[np.ndarray]:
    """Return TP, FN, TN and FP in every resample."""
    weights = resamples(int(subjects.max()) + 1)
    cells = (truth & said, truth & ~said, ~truth & ~said, ~truth & said)
    return [np.bincount(subjects, cell) @ weights for cell in cells]


def resampled_scores(predictions: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return every metric on the observed data and on each resample."""
    subjects = subject_numbers(predictions)
    weights = resamples(int(subjects.max()) + 1)
    truth, probability = predictions["label"].to_numpy() == 1, predictions["probability"].to_numpy()
    scores = dict(
        zip(("auroc", "auprc"), ranking_scores(probability, truth, subjects, weights), strict=True)
    )
    within = auroc_by(predictions, subjects)
    with np.errstate(invalid="ignore"):
        scores["subject_auroc"] = (np.nan_to_num(within) @ weights) / (~np.isnan(within) @ weights)
    scores |= confusion_scores(
        *resampled_confusion(truth, predictions["predicted"].to_numpy(bool), subjects)
    )
    errors = np.bincount(subjects, (probability - truth) ** 2)
    scores["brier"] = (errors @ weights) / (np.bincount(subjects) @ weights)
    return {name: scores[name] for name in TITLES}


def estimate(scores: np.ndarray, subjects: int, level: float = 0.95, why: str = "") -> Estimate:
    """Return the observed value and a percentile interval; None and a reason where undefined."""
    if np.isnan(scores[0]):
        return {"value": None, "low": None, "high": None, "reason": why or "only one class"}
    drawn = scores[1:][~np.isnan(scores[1:])]
    # A score that rests on one subject is undefined in 25-37% of resamples, and the others all
    # hold that subject: their spread says nothing about people. With two, it is under 14%.
    if subjects < 2 or len(drawn) < 0.8 * RESAMPLES:
        reason = "too few subjects for an interval"
        return {"value": float(scores[0]), "low": None, "high": None, "reason": reason}
    low, high = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2])
    return {"value": float(scores[0]), "low": float(low), "high": float(high)}


def count_subjects(predictions: pd.DataFrame) -> int:
    """Count the people in a table."""
    return len(predictions[["dataset", "subject"]].drop_duplicates())


def compute_metrics(predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Return every metric with its 95% interval."""
    subjects = count_subjects(predictions)
    return {
        name: estimate(scores, subjects, why=_WHY_UNDEFINED.get(name, ""))
        for name, scores in resampled_scores(predictions).items()
    }


def coverage(predictions: pd.DataFrame) -> dict[str, float | None]:
    """Return the share of each class's windows that the model did not abstain on."""
    answered, truth = ~predictions["abstained"].to_numpy(bool), predictions["label"].to_numpy() == 1
    classes = {"stress": truth, "no_stress": ~truth}
    return {
        name: float(answered[rows].mean()) if rows.any() else None for name, rows in classes.items()
    }


def show(value: dict, digits: int = 3) -> str:
    """Write an estimate as ``0.741 [0.701, 0.783]``."""
    if value["value"] is None:
        return "n/a"
    interval = (
        "" if value["low"] is None else f" [{value['low']:.{digits}f}, {value['high']:.{digits}f}]"
    )
    return f"{value['value']:.{digits}f}{interval}"
