"""Holm's correction, agreement, calibration and rank tests."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate


def holm(p_values: Sequence[float] | np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's step-down method; NaN stays NaN."""
    p = np.asarray(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)))
    return adjusted


def _kappa(table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    one, other = (table[name].to_numpy(bool) for name in ("predicted", "other"))
    both, first, neither, second = metrics.weighted_confusion(one, other, subjects, weights)
    spread = (both + second) * (second + neither) + (both + first) * (first + neither)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {"kappa": 2 * (both * neither - first * second) / spread}


def kappa(first: pd.DataFrame, second: pd.DataFrame, by_group: bool = False) -> Estimate:
    """Return Cohen's kappa between two models' decisions on the same rows."""
    both = first.assign(other=second["predicted"].to_numpy())
    score = resampling.over_seeds(both, metrics.mean_over_groups(_kappa) if by_group else _kappa)
    return resampling.estimate(score["kappa"], resampling.SIGNED, "both give one answer")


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
    mean = scores.rank(axis=1, ascending=False).mean()
    tied = bool((scores.nunique(axis=1) == 1).all())
    overall = 1.0 if tied else float(stats.friedmanchisquare(*scores.to_numpy().T).pvalue)
    error, rows = np.sqrt(count * (count + 1) / (12 * blocks)), []
    for a, b in combinations(scores.columns, 2):
        p = stats.studentized_range.sf(abs(mean[a] - mean[b]) / error, count, np.inf)
        rows.append((a, b, mean[a], mean[b], p))
    columns = ["First", "Second", "First's rank", "Second's rank", "p"]
    return overall, pd.DataFrame(rows, columns=columns)


def ranks(scores: Sequence[float]) -> list[int]:
    """Return each score's rank from 1; equal scores share one."""
    return [1 + sum(other > score + 1e-12 for other in scores) for score in scores]
