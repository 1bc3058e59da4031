"""Metrics on a table of predictions. ``resampling`` gives them their intervals."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from stressbench.leaderboards.stats import ordering, resampling
from stressbench.leaderboards.stats.ordering import Answers
from stressbench.leaderboards.stats.resampling import Estimate, Resampled, Scorer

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
LOSSES = ("brier",)  # of these, less is better
POOLED_AUROC = "pooled_auroc"  # kept beside metrics that are means over held-out groups
_WHY_UNDEFINED = {
    "subject_auroc": "no subject has both classes",
    "precision": "no window is predicted as stress",
    "mcc": "the labels or the predictions hold one class",
}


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


def weighted_confusion(
    truth: np.ndarray, said: np.ndarray, subjects: np.ndarray, weights: np.ndarray
) -> list[np.ndarray]:
    """Return TP, FN, TN and FP under each column of subject weights."""
    cells = (truth & said, truth & ~said, ~truth & ~said, ~truth & said)
    return [np.bincount(subjects, cell, len(weights)) @ weights for cell in cells]


def decision_scores(
    table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the metrics of the confusion matrix, and Brier's, under each column of weights."""
    truth, said = table["label"].to_numpy() == 1, table["predicted"].to_numpy(bool)
    scores = confusion_scores(*weighted_confusion(truth, said, subjects, weights))
    errors = np.bincount(subjects, (table["probability"].to_numpy() - truth) ** 2, len(weights))
    with np.errstate(invalid="ignore"):
        brier = (errors @ weights) / (np.bincount(subjects, minlength=len(weights)) @ weights)
    return scores | {"brier": brier}


def subject_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average a value over the subjects who have one, under each column of weights."""
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(values) @ weights) / (~np.isnan(values) @ weights)


def mean_where_defined(scores: Sequence[np.ndarray | float]) -> np.ndarray:
    """Average the scores of several groups, passing over any that is NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # it is NaN in every group
        return np.nanmean(np.array(scores), axis=0)


def group_cells(table: pd.DataFrame) -> list[list[np.ndarray]]:
    """Return the row numbers of each held-out group, in a cell for each of its datasets."""
    groups = defaultdict(list)
    for (name, _), rows in table.groupby(["held_out", "dataset"]).indices.items():
        groups[name].append(rows)
    return list(groups.values())


def mean_over_groups(score: Scorer) -> Scorer:
    """Make ``score`` take each cell alone, and average within and then over the held-out groups.

    Pooling them would reward a guess at each one's share of stress.
    """

    def average(found: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: mean_where_defined([one[name] for one in found]) for name in found[0]}

    def mean(
        table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray
    ) -> dict[str, np.ndarray]:
        groups = [
            average([score(table.iloc[rows], subjects[rows], weights) for rows in cells])
            for cells in group_cells(table)
        ]
        return average(groups)

    return mean


def _aurocs(
    table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    auroc, within = ordering.aurocs(Answers.of(table, subjects), len(weights))
    return {"auroc": auroc, "subject_auroc": subject_mean(within, weights)}


def _every_metric(
    table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    auprc = {"auprc": ordering.auprc(Answers.of(table, subjects), weights)}
    return _aurocs(table, subjects, weights) | auprc | decision_scores(table, subjects, weights)


def resampled_scores(predictions: pd.DataFrame, by_group: bool = False) -> dict[str, Resampled]:
    """Resample every metric. With ``by_group``, each is the mean over the held-out groups."""
    if not by_group:
        return resampling.over_seeds(predictions, _every_metric)
    scores = resampling.over_seeds(predictions, mean_over_groups(_every_metric))
    return scores | {POOLED_AUROC: resampled_auroc(predictions)}


def resampled_aurocs(predictions: pd.DataFrame, by_group: bool = False) -> dict[str, Resampled]:
    """Resample ``auroc`` and ``subject_auroc`` alone, which is much quicker."""
    return resampling.over_seeds(predictions, mean_over_groups(_aurocs) if by_group else _aurocs)


def resampled_auroc(predictions: pd.DataFrame, by_group: bool = False) -> Resampled:
    """Resample the headline alone."""
    return resampled_aurocs(predictions, by_group)["auroc"]


def auroc_of_answers(windows: pd.DataFrame, answers: np.ndarray) -> Resampled:
    """Resample the AUROC of an answer for each labelled window. NaN is an abstention."""
    table = windows[["dataset", "subject", "label"]]
    return resampled_auroc(
        table.assign(probability=np.nan_to_num(answers), abstained=np.isnan(answers))
    )


def estimates(
    scores: dict[str, Resampled], estimate: Callable[..., Estimate] = resampling.estimate
) -> dict[str, Estimate]:
    """Give each resampled metric its 95% interval."""
    return {
        name: estimate(
            score,
            resampling.SIGNED if name == "mcc" else resampling.SHARE,
            _WHY_UNDEFINED.get(name, ""),
        )
        for name, score in scores.items()
    }


def count_subjects(predictions: pd.DataFrame) -> int:
    """Count the people in a table."""
    return len(predictions[["dataset", "subject"]].drop_duplicates())


def distinct_windows(predictions: pd.DataFrame) -> pd.DataFrame:
    """Keep one row of each window, which may be scored under several seeds or in several groups."""
    return predictions.drop_duplicates(["dataset", "subject", "recording", "start", "stop"])


def compute_metrics(predictions: pd.DataFrame, by_group: bool = False) -> dict[str, Estimate]:
    """Return every metric with its 95% interval."""
    return estimates(resampled_scores(predictions, by_group))


def coverage(predictions: pd.DataFrame) -> dict[str, float | None]:
    """Return the share of each class's windows that the model did not abstain on."""
    answered, truth = ~predictions["abstained"].to_numpy(bool), predictions["label"].to_numpy() == 1
    classes = {"stress": truth, "no_stress": ~truth}
    return {
        name: float(answered[rows].mean()) if rows.any() else None for name, rows in classes.items()
    }
