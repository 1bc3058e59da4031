"""Paired comparisons, agreement, calibration and rank tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.leaderboards import metrics

ALPHA = 0.05


def paired(
    first: np.ndarray, second: np.ndarray, subjects: int, level: float = 0.95
) -> dict[str, Any]:
    """Compare two models' scores on the same resamples: difference, interval and p.

    p is a t test of the difference over its bootstrap standard error. Unlike counting resamples
    it has no floor, so it survives correction for hundreds of entries, and it allows for having
    few subjects.
    """
    from scipy.special import stdtr

    differences = first - second
    found: dict[str, Any] = metrics.estimate(differences, subjects, level)
    if found["low"] is None:
        return found | {"p": np.nan}
    error = np.nanstd(differences[1:]) * np.sqrt(subjects / (subjects - 1))
    t = abs(differences[0]) / max(error, 1e-9)
    return found | {"p": float(2 * stdtr(subjects - 1, -t))}


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Adjust p-values by Holm's step-down method; NaN stays NaN."""
    p = np.asarray(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)))
    return adjusted


def kappa(first: pd.DataFrame, second: pd.DataFrame) -> metrics.Estimate:
    """Return Cohen's kappa between two models' decisions on the same rows."""
    one, other = (table["predicted"].to_numpy(bool) for table in (first, second))
    cells = metrics.resampled_confusion(one, other, metrics.subject_numbers(first))
    both, only_first, neither, only_second = cells
    spread = (both + only_second) * (only_second + neither) + (both + only_first) * (
        only_first + neither
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = 2 * (both * neither - only_first * only_second) / spread
    return metrics.estimate(scores, metrics.count_subjects(first), why="both give one answer")


def calibration_curve(predictions: pd.DataFrame, bins: int = 10) -> pd.DataFrame:
    """Return the mean probability, share of stress and count in each filled, equally wide bin."""
    slot = np.minimum((predictions["probability"].to_numpy() * bins).astype(int), bins - 1)
    return predictions.groupby(slot).agg(
        probability=("probability", "mean"), observed=("label", "mean"), windows=("label", "size")
    )


def calibration_error(predictions: pd.DataFrame) -> float:
    """Return the expected calibration error over ten bins."""
    curve = calibration_curve(predictions)
    return float(
        np.average((curve["probability"] - curve["observed"]).abs(), weights=curve["windows"])
    )


def brier_skill(predictions: pd.DataFrame) -> float:
    """Return the Brier score's gain over always answering the share of stress."""
    labels = predictions["label"].to_numpy(float)
    return float(1 - np.mean((predictions["probability"] - labels) ** 2) / labels.var())


def friedman_nemenyi(scores: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """Test whether columns differ, with rows as blocks. Return Friedman's p and Nemenyi's pairs."""
    from scipy import stats

    blocks, count = scores.shape
    ranks = scores.rank(axis=1, ascending=False).mean()
    tied = bool((scores.nunique(axis=1) == 1).all())
    overall = 1.0 if tied else float(stats.friedmanchisquare(*scores.to_numpy().T).pvalue)
    error = np.sqrt(count * (count + 1) / (12 * blocks))
    rows = [
        (
            a,
            b,
            ranks[a],
            ranks[b],
            stats.studentized_range.sf(abs(ranks[a] - ranks[b]) / error, count, np.inf),
        )
        for index, a in enumerate(scores.columns)
        for b in scores.columns[index + 1 :]
    ]
    return overall, pd.DataFrame(
        rows, columns=["First", "Second", "First's rank", "Second's rank", "p"]
    )
