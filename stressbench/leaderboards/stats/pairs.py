"""The one rule: a difference is shown where its 95% paired interval excludes 0.

So what is said of two methods never depends on who else is ranked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import nctdtrinc, stdtrit

from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.comparisons import holm
from stressbench.leaderboards.stats.resampling import Estimate, Resampled

ALPHA = 0.05
POWER = 0.8
WORDS = {1: "better", 0: "unclear", -1: "worse"}  # by `side`


def side(difference: Estimate) -> int:
    """Return 1 if a difference is shown to be above 0, -1 if below, and else 0."""
    if difference["low"] is None:
        return 0
    return int(difference["low"] > 0) - int(difference["high"] < 0)


def detectable(difference: Estimate) -> float | None:
    """Return the true difference that would be shown four times in five, given this one's error."""
    if not difference["error"] > 0:
        return None
    freedom = difference["freedom"]
    critical = stdtrit(freedom, 1 - ALPHA / 2)
    # The number of standard errors at which the t statistic passes `critical` often enough.
    return float(difference["error"] * nctdtrinc(freedom, 1 - POWER, critical))


def gains_after_holm(differences: Sequence[Estimate]) -> list[bool]:
    """Tell which differences are still shown to be above 0, given that all were tried."""
    corrected = holm([found["p"] for found in differences])
    return [side(found) > 0 and p < ALPHA for found, p in zip(differences, corrected, strict=True)]


@dataclass(frozen=True, eq=False)
class Pairs:
    """Paired t tests over subjects. Each matrix is for the row's method minus the column's."""

    value: np.ndarray
    error: np.ndarray
    freedom: np.ndarray

    @classmethod
    def of(cls, scores: Sequence[Resampled]) -> "Pairs":
        """Test every pair of scores on the same people, a row at a time."""
        values = np.array([score.value for score in scores])
        without = np.array([score.without for score in scores])
        variance, free = np.array([resampling.seed_variance(s.by_seed) for s in scores]).T
        rows = [
            resampling.standard_error(
                without[row] - without, score.people, [(variance[row], free[row]), (variance, free)]
            )
            for row, score in enumerate(scores)
        ]
        error, freedom = np.array(rows).swapaxes(0, 1)
        return cls(values[:, None] - values, error, freedom)

    def difference(self, one: int, other: int) -> Estimate:
        """Return one minus the other, with its interval and ``p``."""
        if one == other:
            return {"value": 0.0, "low": 0.0, "high": 0.0, "p": 1.0}
        cell = one, other
        return resampling.t_test(self.value[cell], self.error[cell], self.freedom[cell])

    @cached_property
    def p(self) -> np.ndarray:
        """The p-value of each pair. It is under ``ALPHA`` just where the interval excludes 0."""
        return resampling.p_value(self.value, self.error, self.freedom)

    def places(self, index: int, is_trusted: np.ndarray) -> tuple[int, int]:
        """Return the best and the worst rank that a method could hold. Only trusted gains count."""
        is_shown = self.p[index] < ALPHA
        above = is_shown & (self.value[index] < 0) & is_trusted
        below = is_shown & (self.value[index] > 0) & is_trusted[index]
        return 1 + int(above.sum()), len(self.value) - int(below.sum())

    def p_over_datasets(self, scores: np.ndarray) -> np.ndarray:
        """Return each pair's ``p`` as ``resampling.over_datasets`` does, from a row a method."""
        count = scores.shape[1]
        differences = scores[:, None] - scores
        mean, error = differences.mean(axis=2), differences.std(axis=2, ddof=1) / np.sqrt(count)
        p = np.maximum(resampling.p_value(mean, error, count - 1), self.p)
        return np.where((mean * self.value > 0) | np.isnan(p), p, 1.0)


def corrected_for_all_pairs(p: np.ndarray) -> np.ndarray:
    """Apply Holm's correction to a symmetric matrix of p-values. No verdict rests on this."""
    upper = np.triu_indices(len(p), 1)
    corrected = np.full(p.shape, np.nan)
    corrected[upper] = corrected[upper[::-1]] = holm(p[upper])
    return corrected
