"""The one rule that decides whether two methods differ.

Every pair of the ranked methods gets a paired t test. Two methods differ if their p-value is under
0.05 after Holm's correction for all those pairs. All pairs count because nobody knows beforehand
who will lead, and so that one pair has one answer wherever it is shown.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy.special import nctdtrinc, stdtrit

from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.comparisons import holm
from stressbench.leaderboards.stats.resampling import Estimate, Resampled

ALPHA = 0.05
POWER = 0.8
Score = TypeVar("Score")


@dataclass(frozen=True)
class Verdict:
    """A difference, and its ``side``: 1 if it is shown to be above 0, -1 if below, and else 0."""

    difference: Estimate
    side: int

    @classmethod
    def of(cls, difference: Estimate) -> "Verdict":
        """Judge a single comparison, which needs no correction, by its interval."""
        if difference["low"] is None:
            return cls(difference, 0)
        return cls(difference, int(difference["low"] > 0) - int(difference["high"] < 0))


@dataclass(frozen=True, eq=False)
class Pairs:
    """The test of each pair of methods, by their indices in a list, the earlier one first."""

    tests: dict[tuple[int, int], Estimate]

    @classmethod
    def over_subjects(cls, scores: Sequence[Resampled]) -> "Pairs":
        """Test the claim that two methods differ on these datasets."""
        return cls._of(scores, resampling.paired)

    @classmethod
    def over_datasets(cls, scores: Sequence[np.ndarray]) -> "Pairs":
        """Test the claim that they differ in a new laboratory, from a score for each dataset."""
        return cls._of(scores, lambda one, other: resampling.over_datasets(one - other))

    @classmethod
    def _of(cls, scores: Sequence[Score], test: Callable[[Score, Score], Estimate]) -> "Pairs":
        pairs = combinations(range(len(scores)), 2)
        tests = {(one, other): test(scores[one], scores[other]) for one, other in pairs}
        corrected = holm([found["p"] for found in tests.values()])
        for found, p in zip(tests.values(), corrected, strict=True):
            found["p_corrected"] = float(p)
        return cls(tests)

    def difference(self, one: int, other: int) -> Estimate:
        """Return one minus the other: ``value``, ``low``, ``high``, ``p`` and ``p_corrected``."""
        if one == other:
            return {"value": 0.0, "low": 0.0, "high": 0.0, "p": 1.0, "p_corrected": np.nan}
        if one < other:
            return self.tests[one, other]
        found = self.tests[other, one]
        mirrored = {"value": found["value"], "low": found["high"], "high": found["low"]}
        return found | {name: None if x is None else 0 - x for name, x in mirrored.items()}

    def verdict(self, one: int, other: int) -> Verdict:
        """Tell whether one is better than the other."""
        found = self.difference(one, other)
        differs = found["p_corrected"] < ALPHA
        return Verdict(found, int(np.sign(found["value"])) if differs else 0)

    def detectable(self, among: Collection[int]) -> float | None:
        """Return the true difference that the rule finds four times in five, in a typical pair.

        Typical is the median of the pairs ``among`` some methods. The pair has to pass Holm's
        first and strictest step, as it must when no other pair differs.
        """
        tested = {pair: found for pair, found in self.tests.items() if not np.isnan(found["p"])}
        chosen = [found for (a, b), found in tested.items() if a in among and b in among]
        if not chosen:
            return None
        error = np.median([found["error"] for found in chosen])
        freedom = np.median([found["freedom"] for found in chosen])
        critical = stdtrit(freedom, 1 - ALPHA / len(tested) / 2)
        # The number of standard errors at which the t statistic passes `critical` often enough.
        return float(error * nctdtrinc(freedom, 1 - POWER, critical))
