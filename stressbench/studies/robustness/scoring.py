"""How far each corruption moves each model's AUROC, as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.leaderboards.columns import spread
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.resampling import Resampled
from stressbench.studies.robustness.corruptions import NOISES, Corruption
from stressbench.studies.robustness.training import FLOOR, Tested

NOISY = {"calm": 0, "stress": 1}  # the label of the windows that alone get the noise


def _mean_auroc(
    datasets: Sequence[Tested], model: str, corruption: Corruption | None, label: int | None = None
) -> Resampled:
    return resampling.mean_of([t.auroc(t.probability(model, corruption, label)) for t in datasets])


def _change(after: Resampled, before: Resampled) -> dict[str, Any]:
    if after.value == before.value and np.array_equal(after.without, before.without):
        return {"auroc": after.value, "change": 0.0, "low": 0.0, "high": 0.0}
    found = resampling.within_one(resampling.paired(after, before))
    ends = {end: np.nan if found[end] is None else found[end] for end in ("low", "high")}
    return {"auroc": after.value, "change": found["value"], **ends}


def _rows(datasets: Sequence[Tested], model: str, corruptions: Sequence[Corruption]) -> list[dict]:
    """Return a model's mean over some datasets: clean, and then under each corruption."""
    clean, rows = _mean_auroc(datasets, model, None), []
    for corruption in (None, *corruptions):
        answered = [np.mean(~np.isnan(t.probability(model, corruption))) for t in datasets]
        row = {"model": model, "dataset": " + ".join(t.name for t in datasets)}
        row["corruption"] = corruption.kind if corruption else "none"
        level = {"level": corruption.level if corruption else np.nan}
        score = _mean_auroc(datasets, model, corruption)
        ends = spread("auroc", resampling.estimate(score), "low", "high")
        rows.append(row | level | _change(score, clean) | {"answered": np.mean(answered)} | ends)
    return rows


def by_dataset(datasets: Sequence[Tested]) -> pd.DataFrame:
    """Return ``robustness.csv``: a row for each model, dataset, corruption and level."""
    return pd.DataFrame(
        row
        for tested in datasets
        for model in tested.answers
        for row in _rows([tested], model, tested.corruptions)
    )


def _groups(datasets: Sequence[Tested], models: Sequence[str], kind: str) -> dict[tuple, list[str]]:
    """Group models by the datasets on which they met a kind of corruption. Each has heart rate."""
    groups: dict[tuple, list[str]] = {}
    for model in models:
        met = [t for t in datasets if model in t.answers and _of_kind([t], kind)]
        if met:
            groups.setdefault(tuple(met), []).append(model)
    return {met: list(dict.fromkeys([*names, FLOOR])) for met, names in groups.items()}


def _of_kind(datasets: Sequence[Tested], kind: str) -> list[Corruption]:
    """Return the levels of a kind of corruption that apply to all of some datasets."""
    shared = (c for c in datasets[0].corruptions if all(c in t.corruptions for t in datasets))
    return [corruption for corruption in shared if corruption.kind == kind]


def curves(datasets: Sequence[Tested], models: Sequence[str], kind: str) -> pd.DataFrame:
    """Return the same as means over datasets, for one kind of corruption."""
    return pd.DataFrame(
        row
        for met, names in _groups(datasets, models, kind).items()
        for model in names
        for row in _rows(met, model, _of_kind(met, kind))
    )


def shortcuts(datasets: Sequence[Tested], models: Sequence[str]) -> pd.DataFrame:
    """Return the mean AUROC with noise on one class alone.

    ``gap`` is the AUROC with noise on stress minus that with noise on calm, in both of their rows.
    """
    rows = []
    for kind in NOISES:
        for met, names in _groups(datasets, models, kind).items():
            for model in names:
                rows += [row for c in _of_kind(met, kind) for row in _shortcut(met, model, c)]
    return pd.DataFrame(rows)


def _shortcut(datasets: Sequence[Tested], model: str, corruption: Corruption) -> list[dict]:
    clean = _mean_auroc(datasets, model, None)
    scores = {name: _mean_auroc(datasets, model, corruption, k) for name, k in NOISY.items()}
    gap = _change(scores["stress"], scores["calm"])
    about = {"model": model, "dataset": " + ".join(tested.name for tested in datasets)}
    about |= {"corruption": corruption.kind}
    return [
        about
        | {"level": corruption.level, "noisy": name, **_change(score, clean)}
        | {"gap": gap["change"], "gap_low": gap["low"], "gap_high": gap["high"]}
        for name, score in scores.items()
    ]
