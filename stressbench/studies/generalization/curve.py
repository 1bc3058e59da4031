"""Would more people help? A learning curve over the people of the other datasets."""

from collections import defaultdict

import numpy as np
import pandas as pd

from stressbench.common.errors import UnsupportedError
from stressbench.common.wording import signed
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.metrics import count_subjects
from stressbench.leaderboards.stats.pairs import side
from stressbench.leaderboards.stats.resampling import Resampled
from stressbench.protocols import splits
from stressbench.protocols.splits import Fold
from stressbench.reports.document import Report
from stressbench.studies.generalization import drawing, matrix
from stressbench.studies.generalization.training import (
    Folds,
    Pool,
    answering,
    cells,
    marked,
    paired,
    summarise,
)

METHOD = (
    "For each test dataset, people are drawn at random from the other datasets, several times for "
    "each number. The intervals allow for the draws as well as for the test subjects."
)
_COLUMNS = ["model", "test", "people", "auroc", "low", "high", "draws"]
_EFFECTS = {1: "raises", 0: "is not shown to raise", -1: "lowers"}  # by `side`


def _sizes(everyone: int) -> list[int]:
    """Double the number of people, and stop well short of everyone."""
    first = 4 if everyone > 16 else 2
    return [first * 2**power for power in range(20) if first * 2**power <= 0.8 * everyone]


def plan(pool: Pool, draws: int, seed: int) -> Folds:
    """Within a draw, each training set holds the smaller ones."""
    person, found = splits.people(pool.windows), Folds()
    for number, (test, rows) in enumerate(pool.rows.items()):
        others = pool.without(test)
        for draw in range(draws):
            order = np.random.default_rng([seed, number, draw]).permutation(
                np.unique(person[others])
            )
            for size in _sizes(len(order)):
                train = others[np.isin(person[others], order[:size])]
                found.append(((test, size, draw), Fold(train, rows)))
    return found


def _curves(pool: Pool, model: str) -> dict[str, dict[int, Resampled]]:
    """Return the score for each test dataset and number of people, with draws in place of seeds."""
    drawn = defaultdict(list)
    for key, _ in pool.plans["curve"]:
        test, size, _ = key
        drawn[test, size].append(pool.score("curve", model, key, pool.rows[test]))
    found: dict[str, dict[int, Resampled]] = defaultdict(dict)
    for (test, size), scores in drawn.items():
        values = [np.r_[score.value, score.without] for score in scores]
        found[test][size] = Resampled.of(values, scores[0].people)
    for test, curve in found.items():
        everyone = count_subjects(pool.windows.iloc[pool.without(test)])
        curve[everyone] = matrix.cell(pool, model, matrix.OTHERS, test)
    return found


def _finding(
    model: str, datasets: list[str], curves: dict[str, dict[int, Resampled]]
) -> tuple[str, str]:
    """Return a sentence on the last part of the curves, and a clause for the summary."""
    shared = sorted(set.intersection(*({*list(curve)[:-1]} for curve in curves.values())))
    whole = [max(curve) for curve in curves.values()]
    half = min(shared, key=lambda size: abs(np.log(2 * size / np.mean(whole))))
    last = resampling.mean_of([curve[max(curve)] for curve in curves.values()])
    first, middle = (
        resampling.mean_of([c[size] for c in curves.values()]) for size in (shared[0], half)
    )
    gain = paired(last, middle)
    verdict = {
        1: "it was still improving, so more people may help",
        0: "that does not show whether more people would help",
        -1: "it got worse",
    }[side(gain)]
    where = "" if len(curves) == len(datasets) else f"On {', '.join(curves)} alone, "
    everyone = " to ".join(map(str, sorted({min(whole), max(whole)})))
    text = (
        f"{where}{model} averages {first.value:.3f} with {shared[0]} training people, and "
        f"{last.value:.3f} with all ({everyone}). From {half} people to all it changes by "
        f"{signed(gain)}: {verdict}."
    )
    effect = _EFFECTS[side(gain)]
    return text, f"going from {half} training people to all {effect} the score"


def answer(report: Report, pools: list[Pool]) -> None:
    """Write the section."""
    rows, clauses = [], {}
    for pool, model in answering(report, pools, "curve"):
        curves = _curves(pool, model)
        for test, curve in curves.items():
            for size, score in curve.items():
                row = {"model": model, "test": test, "people": size}
                rows.append(row | cells(resampling.estimate(score)) | {"draws": len(score.by_seed)})
        if model in pool.judged:
            sentence, clauses[model] = _finding(model, pool.datasets, curves)
            report.finding(sentence)
    summarise(report, clauses)
    report.data("curve", table := pd.DataFrame(rows, columns=_COLUMNS))
    if not any(pool.plans["curve"] for pool in pools):
        raise UnsupportedError("The other datasets have under three people, or draws is set to 0.")
    if rows:
        report.figure(
            drawing.curves(marked(table, pools)),
            "AUROC by the number of training people. Bands are 95% intervals, and may pass the "
            "axes.",
            "figures/curve",
        )
