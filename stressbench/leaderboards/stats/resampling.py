"""Uncertainty from subjects and seeds, and from datasets.

Over subjects it is a jackknife within each dataset, with a t quantile. A percentile bootstrap of
ten subjects gives "95%" intervals that hold the truth 86% of the time. ``benchmarks/coverage.py``
measures these. Over datasets it is a t interval.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtr, stdtrit

Estimate = dict[str, Any]  # value, low, high, and the reason why any is None
Person = tuple[str, str]  # dataset and subject
# Takes rows, their subjects' numbers and `leave_one_out` weights. Gives a score for each column.
Scorer = Callable[[pd.DataFrame, np.ndarray, np.ndarray], dict[str, np.ndarray]]
Variance = tuple[Any, Any]  # a variance and its degrees of freedom: numbers, or arrays of them
SHARE, SIGNED = (0.0, 1.0), (-1.0, 1.0)
MIN_DATASETS = 3  # two leave one degree of freedom, which says next to nothing of their spread
# Near a limit, a small sample often lacks the rare person who scores badly. So the end that faces
# the middle allows for this much of a person who scores 0.5. Without it, a "95%" interval holds a
# true AUROC of 0.99 only 85% of the time. The value comes from `benchmarks/coverage.py`.
_UNMET_PEOPLE = 0.05
_NEARLY_ZERO = 1e-12
_NO_SPREAD = "the same in every subject"


@dataclass(frozen=True, eq=False)
class Resampled:
    """A score: under each seed, and (as a mean over seeds) without each of ``people`` in turn."""

    by_seed: np.ndarray
    without: np.ndarray
    people: tuple[Person, ...]

    @classmethod
    def of(cls, scores: Sequence[np.ndarray], people: tuple[Person, ...]) -> "Resampled":
        """Build from each seed's scores under ``leave_one_out`` weights."""
        table = np.array(scores)
        return cls(table[:, 0], table[:, 1:].mean(axis=0), people)

    @property
    def value(self) -> float:
        """The mean over seeds."""
        return float(self.by_seed.mean())


def number_subjects(predictions: pd.DataFrame) -> tuple[np.ndarray, tuple[Person, ...]]:
    """Number each row's subject, in the order of dataset and subject, and list them."""
    dataset, datasets = predictions["dataset"].array.factorize()
    subject, subjects = predictions["subject"].array.factorize()
    numbers, pairs = pd.factorize(dataset * len(subjects) + subject)
    datasets, subjects = datasets.tolist(), subjects.tolist()
    people = [(datasets[pair // len(subjects)], subjects[pair % len(subjects)]) for pair in pairs]
    place = {person: index for index, person in enumerate(sorted(people))}
    return np.array([place[person] for person in people], int)[numbers], tuple(place)


def leave_one_out(subjects: int) -> np.ndarray:
    """Return weights with a row a subject: column 0 has everyone, and each other lacks one."""
    return np.column_stack([np.ones(subjects), 1 - np.eye(subjects)])


def on_the_same_people(*scores: Resampled) -> list[Resampled]:
    """Extend scores to everyone in any of them. Leaving out a stranger changes nothing."""
    people = tuple(sorted({person for score in scores for person in score.people}))
    place = {person: index for index, person in enumerate(people)}
    without = np.array([np.full(len(people), score.value) for score in scores])
    for row, score in zip(without, scores, strict=True):
        row[[place[person] for person in score.people]] = score.without
    return [
        Resampled(score.by_seed, row, people) for score, row in zip(scores, without, strict=True)
    ]


def mean_of(scores: Sequence[Resampled]) -> Resampled:
    """Average the scores of several boards. A person leaves all of them at once."""
    aligned = on_the_same_people(*scores)
    by_seed = np.mean([score.by_seed for score in aligned], axis=0)
    return Resampled(
        by_seed, np.mean([score.without for score in aligned], axis=0), aligned[0].people
    )


def seed_variance(by_seed: np.ndarray) -> Variance:
    """Return the variance of a mean over seeds, and its degrees of freedom. One seed has none."""
    count = len(by_seed)
    return (by_seed.var(ddof=1) / count, count - 1) if count > 1 else (0.0, 1)


def standard_error(
    without: np.ndarray, people: tuple[Person, ...], seeds: Sequence[Variance]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a standard error and its degrees of freedom, by Satterthwaite's rule.

    The last axis of ``without`` has the score without each person. Any other axis holds several
    scores. The error is NaN where a score rests on one subject.
    """
    parts: list[Variance] = []
    start = 0
    for size in Counter(dataset for dataset, _ in people).values():  # people are in order
        if size > 1:
            parts.append(((size - 1) * without[..., start : start + size].var(axis=-1), size - 1))
        start += size
    is_unknown = np.isnan(without).any(axis=-1) | (not parts)
    parts += seeds
    variance = np.where(is_unknown, np.nan, sum(part for part, _ in parts))
    is_zero = variance < _NEARLY_ZERO**2
    with np.errstate(invalid="ignore", divide="ignore"):
        freedom = variance**2 / sum(part**2 / free for part, free in parts)
    return np.where(is_zero, 0.0, np.sqrt(variance)), np.where(is_zero, len(people) - 1, freedom)


def error_of(score: Resampled) -> tuple[np.ndarray, np.ndarray]:
    """Return one score's standard error, over people and seeds, and its degrees of freedom."""
    return standard_error(score.without, score.people, [seed_variance(score.by_seed)])


def with_ends(value: float, ends: np.ndarray, why_undefined: str = "") -> Estimate:
    """Return a value with the ends of its interval. Either may be NaN."""
    if np.isnan(value):
        return _without_interval(None, why_undefined or "only one class")
    if np.isnan(ends).any():
        return _without_interval(value, "too few subjects for an interval")
    return {"value": value, "low": float(min(ends[0], value)), "high": float(max(ends[1], value))}


def _without_interval(value: float | None, reason: str) -> Estimate:
    return {"value": value, "low": None, "high": None, "reason": reason}


def estimate(score: Resampled, limits: tuple[float, float] = SHARE, why: str = "") -> Estimate:
    """Return a score with its 95% interval.

    The error is taken on the score's own scale, and carried over to the logit by its slope there.
    A jackknife of logits would explode where leaving out one person gives a score of nearly 1.
    """
    error, freedom = error_of(score)
    lowest, width = limits[0], limits[1] - limits[0]
    share = (score.value - lowest) / width
    if np.isnan(share) or np.isnan(error):
        return with_ends(score.value, np.full(2, np.nan), why)
    if error == 0 or not _NEARLY_ZERO < share < 1 - _NEARLY_ZERO:
        return _without_interval(score.value, _NO_SPREAD)
    reach = stdtrit(freedom, 0.975) * error / width / (share * (1 - share))
    count = len(score.people)
    cautious = (count * share + _UNMET_PEOPLE * 0.5) / (count + _UNMET_PEOPLE)
    lower, upper = np.sort(logit([share, cautious]))
    return with_ends(score.value, lowest + width * expit(np.array([lower - reach, upper + reach])))


def p_value(value: Any, error: Any, freedom: Any) -> np.ndarray:
    """Return the two-sided p-value of t tests against 0, or of sign tests where nothing varies."""
    by_t = 2 * stdtr(freedom, -np.abs(value) / np.maximum(error, _NEARLY_ZERO))
    by_sign = np.where(np.abs(value) < _NEARLY_ZERO, 1.0, 0.5**freedom)
    return np.where(error < _NEARLY_ZERO, by_sign, by_t)


def t_test(value: float, error: float, freedom: float, level: float = 0.95) -> Estimate:
    """Test a value against 0. The interval excludes 0 just where ``p`` is under ``1 - level``."""
    value, error, freedom = float(value), float(error), float(freedom)
    if not error < _NEARLY_ZERO:
        reach = stdtrit(freedom, (1 + level) / 2) * error
        found = with_ends(value, value + reach * np.array([-1, 1]))
    elif abs(value) < _NEARLY_ZERO:
        found = _without_interval(0.0, _NO_SPREAD)
    else:
        # Everyone shows the same difference, as between a perfect model and chance. At least this
        # share of all people would, and the others may show its opposite.
        share = ((1 - level) / 2) ** (1 / (freedom + 1))
        found = with_ends(value, np.sort([value, value * (2 * share - 1)]))
    return found | {"error": error, "freedom": freedom, "p": float(p_value(value, error, freedom))}


def paired(first: Resampled, second: Resampled, level: float = 0.95) -> Estimate:
    """Return the difference of two scores on the same people, its interval, ``error`` and ``p``."""
    seeds = [seed_variance(first.by_seed), seed_variance(second.by_seed)]
    error, freedom = standard_error(first.without - second.without, first.people, seeds)
    return t_test(first.value - second.value, float(error), float(freedom), level)


def within_one(difference: Estimate) -> Estimate:
    """Cut the interval of a difference between two shares, which cannot pass -1 or 1."""
    if difference["low"] is None:
        return difference
    return difference | {"low": max(difference["low"], -1.0), "high": min(difference["high"], 1.0)}


def t_interval(values: np.ndarray) -> Estimate:
    """Return the mean of independent values, its interval, ``error`` and ``p``."""
    count = len(values)
    if count < 2:
        return t_test(values[0] if count else np.nan, np.nan, np.nan)
    return t_test(values.mean(), values.std(ddof=1) / np.sqrt(count), count - 1)


def over_datasets(values: np.ndarray, over_subjects: Estimate) -> Estimate:
    """Return the mean of one value from each dataset, with its interval over datasets.

    That is a t interval, widened to hold the one ``over_subjects``: a few datasets can agree by
    luck, and a new laboratory is never more certain than these. ``p`` is the larger of the two.
    """
    if len(values) < MIN_DATASETS:
        found = _without_interval(float(values.mean()), "too few datasets for an interval")
        return found | {"p": np.nan}
    if over_subjects["low"] is None:
        return over_subjects | {"value": float(values.mean())}
    found = t_interval(values)
    if found["low"] is None:  # it is 0 on every dataset
        return over_subjects | {"value": 0.0, "p": 1.0}
    found["low"] = min(found["low"], over_subjects["low"])
    found["high"] = max(found["high"], over_subjects["high"])
    is_same_side = found["value"] * over_subjects["value"] > 0
    return found | {"p": max(found["p"], over_subjects.get("p", 0)) if is_same_side else 1.0}


def over_seeds(predictions: pd.DataFrame, score: Scorer) -> dict[str, Resampled]:
    """Resample what ``score`` makes of one seed's rows, their subjects' numbers and the weights."""
    subjects, people = number_subjects(predictions)
    weights = leave_one_out(len(people))
    if "seed" in predictions:
        parts = predictions.groupby("seed").indices.values()
        found = [score(predictions.iloc[rows], subjects[rows], weights) for rows in parts]
    else:
        found = [score(predictions, subjects, weights)]
    return {name: Resampled.of([seed[name] for seed in found], people) for name in found[0]}
