"""AUROC and average precision, under many weightings of the subjects at once."""

import numpy as np

_CELLS = 2**17  # windows times weightings at a time, which stay in a CPU's cache


def ranking_scores(
    scores: np.ndarray, labels: np.ndarray, subjects: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return both scores for each column of ``weights``, which has a row a subject.

    They are NaN where a column leaves one class.
    """
    order = np.argsort(-scores, kind="stable")
    ranked, stress, owner = -scores[order], labels[order] == 1, subjects[order]
    # For each stress window: the others above it, and the windows of each class down to its level.
    above = np.searchsorted(ranked[~stress], ranked[stress], "left")
    level = np.searchsorted(ranked[~stress], ranked[stress], "right")
    hit_level = np.searchsorted(ranked[stress], ranked[stress], "right") - 1
    found = []
    for part in np.array_split(weights.T, -(-weights.shape[1] * len(scores) // _CELLS) or 1):
        mine = part.take(owner[stress], axis=1)
        alarms = np.pad(part.take(owner[~stress], axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
        hits, reached = mine.cumsum(axis=1).take(hit_level, axis=1), alarms.take(level, axis=1)
        positives = np.where(mine.any(axis=1) & (alarms[:, -1] > 0), mine.sum(axis=1), np.nan)
        lost = (mine * (alarms.take(above, axis=1) + reached)).sum(axis=1) / 2
        precision = (mine * hits / np.maximum(hits + reached, 1e-300)).sum(axis=1)
        found.append((1 - lost / (positives * alarms[:, -1]), precision / positives))
    return tuple(np.concatenate(found, axis=1))


def auroc(scores: np.ndarray, labels: np.ndarray) -> float:
    """Return the AUROC of some rows; NaN if they hold one class."""
    return float(ranking_scores(scores, labels, np.zeros(len(scores), int), np.ones((1, 1)))[0][0])
