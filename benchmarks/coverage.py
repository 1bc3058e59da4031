"""Do the statistics mean what they say? ``python benchmarks/coverage.py``, on simulated scores.

A subject has a level and a response of their own, and a window adds noise to those. The true
AUROC then has a closed form.
"""

import argparse

import numpy as np
from scipy.special import ndtr

from stressbench.common.auroc import ranking_scores
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.pairs import Pairs

WINDOWS, STRESSED = 20, 5  # a subject, as in eegmat
LEVEL, RESPONSE, NOISE = 1.0, 0.6, 0.5  # standard deviations


def _scores(rng: np.random.Generator, subjects: int, effect: float) -> np.ndarray:
    response = (effect + rng.normal(0, RESPONSE, (subjects, 1))) * (np.arange(WINDOWS) < STRESSED)
    return rng.normal(0, LEVEL, (subjects, 1)) + response + rng.normal(0, NOISE, response.shape)


def _resampled(scores: np.ndarray) -> resampling.Resampled:
    subjects = len(scores)
    labels = np.tile(np.arange(WINDOWS) < STRESSED, subjects)
    owners, weights = np.repeat(np.arange(subjects), WINDOWS), resampling.leave_one_out(subjects)
    people = tuple(("simulated", f"{number:04}") for number in range(subjects))
    return resampling.Resampled.of(
        [ranking_scores(scores.ravel(), labels, owners, weights)[0]], people
    )


def coverage(subjects: int, boards: int, effect: float = 1.2) -> float:
    """Return the share of 95% intervals that hold the true AUROC."""
    rng = np.random.default_rng(0)
    truth = ndtr(effect / np.sqrt(2 * LEVEL**2 + RESPONSE**2 + 2 * NOISE**2))
    found = [resampling.estimate(_resampled(_scores(rng, subjects, effect))) for _ in range(boards)]
    return float(np.mean([one["low"] <= truth <= one["high"] for one in found]))


def false_leads(subjects: int, models: int, boards: int) -> float:
    """Return the share of boards of equal models on which any is told from the leader."""
    rng, wrong = np.random.default_rng(0), 0
    for _ in range(boards):
        shared = _scores(rng, subjects, 1.2)
        scores = [_resampled(shared + 0.6 * _scores(rng, subjects, 0.0)) for _ in range(models)]
        scores.sort(key=lambda score: -score.value)
        pairs = Pairs.over_subjects(scores)
        wrong += any(pairs.verdict(0, other).side for other in range(1, models))
    return wrong / boards


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=2000)
    boards = parser.parse_args().boards
    print("| Subjects | Covered at AUROC 0.59 | 0.76 | 0.93 | False leads: 3 models | 12 models |")
    print("|---" * 6 + "|")
    for subjects in (10, 12, 20, 32, 52):
        shares = [coverage(subjects, boards, effect) for effect in (0.4, 1.2, 2.5)]
        shares += [false_leads(subjects, models, boards) for models in (3, 12)]
        print(f"| {subjects} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
