"""Where does it transfer? The train-by-test matrix."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from stressbench.common.files import slug
from stressbench.common.wording import ends, signed
from stressbench.leaderboards.stats import resampling
from stressbench.leaderboards.stats.comparisons import holm
from stressbench.leaderboards.stats.pairs import ALPHA, WORDS, side
from stressbench.leaderboards.stats.resampling import Resampled
from stressbench.protocols.splits import PROTOCOLS, Fold
from stressbench.reports import rankings, verdicts
from stressbench.reports.document import Report
from stressbench.studies.generalization import drawing
from stressbench.studies.generalization.training import (
    FLOOR,
    Folds,
    Pool,
    answering,
    cells,
    marked,
    paired,
    summarise,
)

OTHERS = "all others"
_INVERTED = 0.45  # an AUROC under which a model points the wrong way
METHOD = (
    "Each row is one trained model, and each column is a dataset that it is tested on. On the "
    "diagonal, it is trained and tested on different people of one dataset. In the last row, it is "
    "trained on all the other datasets together. Heart rate alone is trained in the same way. "
    "Every cell uses only the features that all the datasets have, so that cells can be compared. "
    "A dataset's own board may have more features, and so another score than the diagonal."
)


def plan(pool: Pool) -> Folds:
    """Train once for each row, once for each cell of the last row, and in folds on the diagonal."""
    found: Folds = []
    for name, rows in pool.rows.items():
        found.append((("away", name), Fold(rows, pool.without(name))))
        found.append((("into", name), Fold(pool.without(name), rows)))
        for fold in PROTOCOLS[pool.within].split(pool.windows.iloc[rows], None):
            found.append((("home", name), Fold(rows[fold.train], rows[fold.test])))
    return found


def cell(pool: Pool, model: str, train: str, test: str) -> Resampled:
    """Return one cell's AUROC."""
    key = ("into", test) if train == OTHERS else ("home" if train == test else "away", train)
    return pool.score("matrix", model, key, pool.rows[test])


def _matrix(pool: Pool, model: str) -> pd.DataFrame:
    rows = []
    for train, test in product([*pool.datasets, OTHERS], pool.datasets):
        score = cell(pool, model, train, test)
        gain = paired(score, cell(pool, FLOOR, train, test))
        rows.append(
            {"model": model, "train": train, "test": test, **cells(resampling.estimate(score))}
            | {"minus_heart_rate": gain["value"], "p": gain["p"]}
            | {f"minus_heart_rate_{end}": gain[end] for end in ("low", "high")}
        )
    table = pd.DataFrame(rows)
    table["p_corrected"] = holm(list(table.pop("p")))
    return table


def _loss(pool: Pool, model: str) -> tuple[list[dict], str]:
    """Set the score at home against that after training elsewhere. Also put it in a sentence."""
    home, away = (
        {test: cell(pool, model, train or test, test) for test in pool.datasets}
        for train in (None, OTHERS)
    )
    each = np.array([home[test].value - away[test].value for test in pool.datasets])
    for scores in (home, away):
        scores["mean"] = resampling.mean_of(list(scores.values()))
    lost = {test: paired(home[test], away[test]) for test in home}
    rows = [
        {"model": model, "test": test, "home": home[test].value, "away": away[test].value}
        | cells(lost[test], "loss")
        for test in home
    ]
    verdict = {1: "It loses", 0: "It is not shown to lose", -1: "It gains"}[side(lost["mean"])]
    text = (
        f"{model} has a mean AUROC of {home['mean'].value:.3f} at home, and "
        f"{away['mean'].value:.3f} after training on the other datasets. {verdict} by leaving "
        "home: the loss is "
        f"{signed(lost['mean'])} over subjects"
    )
    if (spread := resampling.over_datasets(each, lost["mean"]))["low"] is not None:
        text += f", or {ends(spread['low'], spread['high'], '+')} over datasets"
    return rows, f"{text}."


def _away(pool: Pool, model: str) -> Resampled:
    return resampling.mean_of([cell(pool, model, OTHERS, test) for test in pool.datasets])


def _inverted(pool: Pool) -> list[str]:
    """Return the datasets where heart rate, trained elsewhere, points the wrong way."""
    return [test for test in pool.datasets if cell(pool, FLOOR, OTHERS, test).value < _INVERTED]


def _against_floor(pool: Pool, model: str) -> str:
    own, floor = _away(pool, model), _away(pool, FLOOR)
    gain = paired(own, floor)
    if inverted := _inverted(pool):
        return (
            f"Away from home, heart rate alone is below chance on {', '.join(inverted)}, so it is "
            f"no fair floor here. It has {floor.value:.3f}, and {model} minus it is "
            f"{signed(gain)}."
        )
    verb = verdicts.verb(gain)
    return (
        f"Away from home it {verb} heart rate alone, which has {floor.value:.3f}: {signed(gain)}."
    )


def _in_short(pool: Pool, model: str) -> str:
    home = resampling.mean_of([cell(pool, model, test, test) for test in pool.datasets])
    away = _away(pool, model)
    effect = {1: "lowers", 0: "is not shown to lower", -1: "raises"}[side(paired(home, away))]
    text = f"training on the other datasets {effect} the mean score"
    if model == FLOOR or _inverted(pool):
        return text
    return f"{text}, which then {verdicts.verb(paired(away, _away(pool, FLOOR)))} heart rate alone"


def _pairs(model: str, table: pd.DataFrame) -> str:
    pairs = table[(table["train"] != table["test"]) & (table["train"] != OTHERS)]
    shown = {1: pairs["minus_heart_rate_low"] > 0, -1: pairs["minus_heart_rate_high"] < 0}
    parts = []
    for chosen in shown.values():
        rows = pairs[chosen].sort_values("p_corrected")
        named = [
            f"{r.train} to {r.test}, {r.minus_heart_rate:+z.2f}" for r in rows[:3].itertuples()
        ]
        listed = "; ".join(named) + ("; and more" if len(rows) > 3 else "")
        parts.append(f"{len(rows)} ({listed})" if named else "none")
    text = (
        f"There are {len(pairs)} ways to train on one dataset and test on another. {model} beats "
        f"heart rate alone in {parts[0]}, and is worse than it in {parts[1]}."
    )
    gains, losses = ((pairs[chosen]["p_corrected"] < ALPHA).sum() for chosen in shown.values())
    if (shown[1] | shown[-1]).any():
        text += f" After Holm's correction for all cells, those counts are {gains} and {losses}."
    return text


def _between_models(report: Report, pools: list[Pool]) -> None:
    """Compare the models that share their datasets, after training on all the other datasets."""
    rows = []
    for pool in pools:
        found = []
        for earlier, later in combinations(pool.models, 2):
            test = paired(_away(pool, later), _away(pool, earlier))
            winner = later if side(test) > 0 else earlier
            row = {"first": later, "second": earlier, **cells(test, "difference"), "p": test["p"]}
            rows.append(row | {"verdict": WORDS[0 if winner in pool.flagged else side(test)]})
            if earlier == pool.models[0] and not pool.flagged & {earlier, later}:
                found.append(f"{later} {verdicts.verb(test)} {earlier}: {signed(test)}")
        if found:
            report.finding(f"After training on the other datasets, {'; '.join(found)}.")
    if rows:
        table = pd.DataFrame(rows)
        table.insert(len(table.columns) - 1, "p_corrected", holm(table["p"]))
        report.data("models", table)
        title = "The models against each other, away from home"
        flagged = [name for pool in pools for name in pool.flagged]
        report.show(rankings.differences_table(table, flagged), title)
        if corrected := rankings.after_correction(table):
            report.text(corrected)


def answer(report: Report, pools: list[Pool]) -> None:
    """Write the section."""
    tables, losses = [], []
    for number, (pool, model) in enumerate(answering(report, pools, "matrix"), 1):
        tables.append(table := _matrix(pool, model))
        rows, sentence = _loss(pool, model)
        losses += rows
        if model in pool.flagged:
            report.finding(f"{model} is flagged, so nothing is concluded from its scores.")
        elif model != FLOOR:
            report.finding(f"{sentence} {_against_floor(pool, model)}")
            if not _inverted(pool):  # beating such a floor would mean nothing
                report.finding(_pairs(model, table))
        elif pool.models == [FLOOR]:
            report.finding(sentence)
        else:
            continue
        diagonal = (
            "leaves one subject out" if pool.within == "loso" else "has five folds of subjects"
        )
        caption = (
            f"{model}: AUROC, and the same minus heart rate alone, with 95% intervals. A star "
            "marks a difference whose interval excludes 0. The diagonal "
            f"{diagonal}."
        )
        figure = drawing.matrix(marked(table, pools))
        report.figure(figure, caption, f"figures/matrix-{number}-{slug(model, 30)}")
    summarise(report, {model: _in_short(pool, model) for pool in pools for model in pool.judged})
    _between_models(report, pools)
    report.data("matrix", pd.concat(tables, ignore_index=True))
    report.data("loss", loss := pd.DataFrame(losses))
    caption = (
        "What is lost by leaving home: the diagonal minus the last row, with 95% intervals. Heart "
        "rate's small gain comes from pooling the folds on the diagonal, which lowers AUROC a "
        "little."
    )
    report.figure(
        drawing.estimates(marked(loss, pools), "loss", "test", "AUROC at home minus away", 0),
        caption,
        "figures/loss",
    )
