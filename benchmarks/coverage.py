"""Do the statistics mean what they say? ``python benchmarks/coverage.py``, on simulated scores.

A subject has a level and a response of their own, and a window adds noise to those. The true
AUROC then has a closed form.
"""

import argparse

import numpy as np
from scipy.special import ndtri

from stressbench.common.auroc import ranking_scores
from stressbench.leaderboards.stats import pairs, resampling

WINDOWS, STRESSED = 20, 5  # a subject, as in eegmat
IS_STRESS = np.arange(WINDOWS) < STRESSED
LEVEL, RESPONSE, NOISE = 1.0, 0.6, 0.5  # standard deviations
SPREAD = np.sqrt(2 * LEVEL**2 + RESPONSE**2 + 2 * NOISE**2)  # of a stress minus a calm window
OWN_ERROR = 0.6  # of each model, beside the scores that all models share
SUBJECTS, AUROCS, GAINS = (6, 10, 20, 32, 52), (0.59, 0.76, 0.93, 0.99), (0.0, 0.03, 0.1)


def _scores(rng: np.random.Generator, subjects: int, effect: float = 0.0) -> np.ndarray:
    response = (effect + rng.normal(0, RESPONSE, (subjects, 1))) * IS_STRESS
    return rng.normal(0, LEVEL, (subjects, 1)) + response + rng.normal(0, NOISE, response.shape)


def _resampled(scores: np.ndarray) -> resampling.Resampled:
    subjects = len(scores)
    labels = np.tile(IS_STRESS, subjects)
    owners, weights = np.repeat(np.arange(subjects), WINDOWS), resampling.leave_one_out(subjects)
    people = tuple(("simulated", f"{number:04}") for number in range(subjects))
    return resampling.Resampled.of(
        [ranking_scores(scores.ravel(), labels, owners, weights)[0]], people
    )


def coverage(subjects: int, auroc: float, boards: int) -> tuple[float, float]:
    """Return the share of the 95% intervals that hold the true AUROC, and their median width.

    A board with a perfect score has no interval, and is not counted.
    """
    rng, effect = np.random.default_rng(0), ndtri(auroc) * SPREAD
    found = [resampling.estimate(_resampled(_scores(rng, subjects, effect))) for _ in range(boards)]
    low, high = np.array([(one["low"], one["high"]) for one in found if one["low"] is not None]).T
    return float(np.mean((low <= auroc) & (auroc <= high))), float(np.median(high - low))


def claims(subjects: int, gain: float, boards: int, auroc: float = 0.7) -> float:
    """Return how often a model that is truly ``gain`` better is shown to be. With 0: to differ."""
    rng, spread = np.random.default_rng(0), SPREAD * np.hypot(1, OWN_ERROR)
    sides = []
    for _ in range(boards):
        shared = _scores(rng, subjects)
        better, worse = (
            _resampled(shared + OWN_ERROR * _scores(rng, subjects) + ndtri(a) * spread * IS_STRESS)
            for a in (auroc + gain, auroc)
        )
        sides.append(pairs.side(resampling.paired(better, worse)))
    return float(np.mean(np.array(sides) > 0 if gain else np.array(sides) != 0))


def _row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    """Print two Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=2000)
    boards = parser.parse_args().boards
    _row("Subjects", *(f"AUROC {auroc}" for auroc in AUROCS))
    print("|---" * (1 + len(AUROCS)) + "|")
    for subjects in SUBJECTS:
        found = [coverage(subjects, auroc, boards) for auroc in AUROCS]
        _row(subjects, *(f"{share:.1%} ({width:.2f})" for share, width in found))
    print()
    _row("Subjects", "False claims", *(f"A gain of {gain} is shown" for gain in GAINS[1:]))
    print("|---" * (1 + len(GAINS)) + "|")
    for subjects in (*SUBJECTS, 211):
        _row(subjects, *(f"{claims(subjects, gain, boards):.1%}" for gain in GAINS))


if __name__ == "__main__":
    main()
