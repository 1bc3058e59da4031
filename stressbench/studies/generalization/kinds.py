"""Does the kind of stressor, or the type of sensor, govern transfer?"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from stressbench.common.wording import count, signed
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.pairs import side
from stressbench.leaderboards.stats.resampling import on_the_same_people
from stressbench.protocols import splits
from stressbench.protocols.splits import Fold
from stressbench.reports.document import Report
from stressbench.studies.generalization import drawing
from stressbench.studies.generalization.training import (
    Folds,
    Pool,
    answering,
    cells,
    marked,
    summarise,
)

METHOD = (
    "A model is trained on one kind of stressor, and tested on each kind in a dataset that it was "
    "not trained on. Then, for each test dataset, training sets that match it are set against "
    "those that do not. Datasets differ in much else, so a gain here is a hint and not a proof. "
    "Kinds are stressbench's own grouping. A kind counts in a dataset where "
    f"{splits.CELL_PEOPLE} people met it, or half of a smaller dataset."
)
_COLUMNS = ["model", "train_kind", "test_kind", "auroc", "low", "high", "test_datasets"]


def _kinds(pool: Pool) -> dict[str, list[str]]:
    """Return the kinds that enough people met in each dataset."""
    people = pool.windows.groupby("dataset")["subject"].nunique()
    found: dict[str, list[str]] = {name: [] for name in pool.datasets}
    for (kind, dataset), size in splits.cells(pool.windows).items():
        if kind and size >= min(splits.CELL_PEOPLE, people[dataset] / 2):
            found[dataset].append(kind)
    return found


def _rows(pool: Pool, kind: str, datasets: list[str]) -> np.ndarray:
    """Return the windows of a kind in some datasets, with all of their negatives."""
    windows = pool.windows
    wanted = (windows["kind"] == kind) | (windows["label"] == 0)
    return np.flatnonzero(wanted & windows["dataset"].isin(datasets))


def plan(pool: Pool) -> Folds:
    """For each kind and test dataset, train on that kind in the other datasets."""
    kinds, found = _kinds(pool), Folds()
    names = sorted({kind for own in kinds.values() for kind in own})
    for kind in names if len(names) > 1 else ():
        for test in (name for name in pool.datasets if kinds[name]):
            if sources := [name for name in pool.datasets if name != test and kind in kinds[name]]:
                found.append(((kind, test), Fold(_rows(pool, kind, sources), pool.rows[test])))
    return found


def _kind_by_kind(pool: Pool, model: str) -> Iterator[dict]:
    kinds, scores = _kinds(pool), defaultdict(dict)  # type: ignore[var-annotated]
    for key, _ in pool.plans["kinds"]:
        trained, test = key
        for kind in kinds[test]:
            scores[trained, kind][test] = pool.score("kinds", model, key, _rows(pool, kind, [test]))
    for (trained, kind), found in sorted(scores.items()):
        mean = resampling.estimate(resampling.mean_of(list(found.values())))
        row = {"model": model, "train_kind": trained, "test_kind": kind, **cells(mean)}
        yield row | {"test_datasets": " + ".join(found)}


def _matching(pool: Pool, model: str, by: str) -> dict:
    """Set matched training sets against unmatched ones, on the same test windows."""
    traits = _kinds(pool)
    if by == "sensor":
        cards = {cohort.name: cohort.dataset.card for cohort in pool.data.cohorts}
        traits = {name: [card.sensor] if card.sensor else [] for name, card in cards.items()}
    means, pairs = defaultdict(list), {True: 0, False: 0}
    for test, own in traits.items():
        for trait in own:
            rows = _rows(pool, trait, [test]) if by == "kind" else pool.rows[test]
            scores = defaultdict(list)
            for train in (name for name in traits if name != test and traits[name]):
                score = pool.score("matrix", model, ("away", train), rows)
                scores[trait in traits[train]].append(score)
            if len(scores) == 2:
                means[test].append([resampling.mean_of(scores[m]) for m in (True, False)])
                pairs = {matched: size + len(scores[matched]) for matched, size in pairs.items()}
    by_test = [
        [resampling.mean_of(s) for s in zip(*found, strict=True)] for found in means.values()
    ]
    each = np.array([matched.value - unmatched.value for matched, unmatched in by_test])
    found = dict.fromkeys(("value", "low", "high"))
    if by_test:
        alike, unlike = on_the_same_people(*map(resampling.mean_of, zip(*by_test, strict=True)))
        found = resampling.over_datasets(each, resampling.paired(alike, unlike))
    row = {"model": model, "by": by, **cells(found, "difference"), "test_datasets": len(each)}
    return row | {"matched_pairs": pairs[True], "unmatched_pairs": pairs[False]}


def _effect(row: dict) -> str:
    return {1: "helps", 0: "is not shown to help", -1: "harms"}[side(row)]


def _in_short(row: dict) -> str:
    if row["low"] is None:
        return "there are too few datasets to tell"
    return f"training on the same kind of stressor {_effect(row)}"


def _sentence(row: dict) -> str:
    what = {"kind": "kind of stressor", "sensor": "type of sensor"}[row["by"]]
    size = count(row["test_datasets"], "test dataset")
    if row["low"] is None:
        return (
            f"There are too few pairs to tell whether training on the same {what} helps. A test "
            f"dataset counts if one other dataset shares its {what} and one does not. "
            f"{resampling.MIN_DATASETS} are needed, and there are {row['test_datasets']}."
        )
    found = row | {"value": row["difference"]}
    text = (
        f"Training on the same {what} {_effect(row)} {row['model']}: matched minus unmatched is "
        f"{signed(found)}, over {size} ({row['matched_pairs']} and {row['unmatched_pairs']} pairs)."
    )
    return text if side(found) else f"{text} These are too few pairs to rule an effect out."


def answer(report: Report, pools: list[Pool]) -> None:
    """Write the section."""
    rows = [
        r for pool, name in answering(report, pools, "kinds") for r in _kind_by_kind(pool, name)
    ]
    report.data("kinds", table := pd.DataFrame(rows, columns=_COLUMNS))
    unnamed = pools[0].windows.query("label == 1 and kind == ''")
    if len(unnamed):
        listed = ", ".join(
            sorted({f"'{s}' in {d}" for s, d in unnamed[["stressor", "dataset"]].to_numpy()})
        )
        report.skip(
            "Stressors without a kind",
            f"No kind is known for {listed}, so this section leaves them out.",
        )
    if rows:
        caption = (
            "AUROC by kind, with 95% intervals. A cell is empty if no other dataset has its "
            "training kind. A dagger marks one that rests on fewer test datasets than its column "
            "has; compare it only with the same cell of heart rate."
        )
        report.figure(drawing.kinds(marked(table, pools)), caption, "figures/kinds")
    elif not any(pool.plans["kinds"] for pool in pools):
        report.skip("Kind by kind", "These datasets have fewer than two kinds of stressor.")
    matching = [
        _matching(pool, model, by)
        for by in ("kind", "sensor")
        for pool in pools
        for model in pool.models
    ]
    report.data("matching", pd.DataFrame(matching))
    judged = [row for row in matching if any(row["model"] in pool.judged for pool in pools)]
    for sentence in dict.fromkeys(map(_sentence, judged)):
        report.finding(sentence)
    summarise(report, {row["model"]: _in_short(row) for row in judged if row["by"] == "kind"})
    if unknown := [name for name, card in report.cards.items() if not card.sensor]:
        report.text(
            f"The type of sensor is not known for {', '.join(unknown)}, so that comparison leaves "
            "it out."
        )
    known = marked(pd.DataFrame(matching), pools).dropna(subset="low")
    if len(known):
        figure = drawing.estimates(known, "difference", "by", "AUROC, matched minus unmatched", 0)
        report.figure(
            figure,
            "The gain from a matching training set, with 95% intervals over test datasets.",
            "figures/matching",
        )
