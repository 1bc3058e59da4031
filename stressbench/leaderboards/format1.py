"""The intervals that results of format 1 hold, so that those still verify.

They are percentiles of 2,000 bootstraps of subjects. Rankings do not use them.
"""

import numpy as np
import pandas as pd

from stressbench.leaderboards import metrics
from stressbench.leaderboards.resampling import Estimate, number_subjects

_RESAMPLES = 2000


def _weights(subjects: int) -> np.ndarray:
    # The legacy generator, because its stream is frozen.
    draws = np.random.RandomState(0).randint(subjects, size=(_RESAMPLES, subjects), dtype=np.int64)
    counts = [np.ones(subjects), *(np.bincount(row, minlength=subjects) for row in draws)]
    return np.array(counts, float).T


def compute_metrics(predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Return every metric as format 1 states it."""
    subjects, people = number_subjects(predictions)
    found = {}
    for name, scores in metrics.weighted(predictions, subjects, _weights(len(people))).items():
        drawn = scores[1:][~np.isnan(scores[1:])]
        value, low, high = None if np.isnan(scores[0]) else float(scores[0]), None, None
        if value is not None and len(people) > 1 and len(drawn) >= 0.8 * _RESAMPLES:
            low, high = np.quantile(drawn, [0.025, 0.975]).tolist()
        found[name] = {"value": value, "low": low, "high": high}
    return found
