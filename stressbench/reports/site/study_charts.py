"""The figures of the stored generalization study, as numbers that a template can draw."""

from typing import Any

import numpy as np
import pandas as pd

from stressbench.leaderboards.stats.pairs import ALPHA
from stressbench.reports.site import charts, stored

_STRONGEST, _MOST_DIFFERENT = 8, 10  # features that are drawn


def _grid(table: pd.DataFrame, row: str, column: str, value: str) -> dict[str, Any]:
    """Lay a long table out as rows and columns. Its cells have ``low``, ``high`` and ``mark``."""
    records = table.dropna(subset=value).rename(columns={value: "value"}).to_dict("records")
    return {
        "rows": list(dict.fromkeys(table[row])),
        "columns": sorted(set(table[column])),
        "cells": {(record[row], record[column]): record for record in records},
    }


def _by_model(table: pd.DataFrame, learnt: list[str]) -> dict[str, pd.DataFrame]:
    """Split a table by model, with the learnt ones before the floor."""
    names = dict.fromkeys([*learnt, *table["model"]])
    return {name: table[table["model"] == name] for name in names}


def _matrix(rows: pd.DataFrame) -> dict[str, Any]:
    arrows = np.where(rows["minus_heart_rate"] > 0, "▲", "▼")
    marks = np.where(rows["p_corrected"] < ALPHA, arrows, "")
    return _grid(rows.assign(mark=marks), "train", "test", "auroc")


def _kinds(rows: pd.DataFrame) -> dict[str, Any]:
    tested = rows["test_datasets"].str.split(" + ", regex=False)
    in_column = tested.groupby(rows["test_kind"]).transform(lambda own: own.explode().nunique())
    marks = np.where(tested.map(len) < in_column, "†", "")
    return _grid(rows.assign(mark=marks), "train_kind", "test_kind", "auroc")


def _shift(table: pd.DataFrame) -> dict[str, Any]:
    strongest = table.groupby("feature")["effect"].mean().abs().nlargest(_STRONGEST).index
    drawn = dict.fromkeys([*strongest, *table.loc[table["reversed"], "feature"]])
    rows = table.set_index("feature").loc[list(drawn)].reset_index()
    rows["feature"] += np.where(rows["reversed"], " (reversed)", "")
    rows["mark"] = np.where(rows["low"] * rows["high"] > 0, "•", "")
    return _grid(rows, "feature", "dataset", "effect")


def _differences(table: pd.DataFrame, label: str, value: str) -> dict[str, Any]:
    """Put each model's differences on one axis that holds 0."""
    rows = table.rename(columns={label: "label", value: "value"})
    return {
        "axis": charts.axis([*rows["low"], *rows["high"]], reference=0),
        "models": {name: own.to_dict("records") for name, own in rows.groupby("model", sort=False)},
    }


def _curves(table: pd.DataFrame, learnt: list[str]) -> dict[str, Any]:
    """Return the learning curves as shares of shared axes. The number of people is on a log one."""
    banded = table[table["model"].isin(learnt)]  # the floor's wide bands would flatten the rest
    axis = charts.axis([*banded["low"], *banded["high"], *table["auroc"]])
    fewest, most = table["people"].min(), table["people"].max()

    def across(people: Any) -> Any:
        return np.log(people / fewest) / np.log(most / fewest)

    def upward(score: Any) -> Any:
        return (score - axis["low"]) / (axis["high"] - axis["low"])

    def line(rows: pd.DataFrame) -> dict[str, list]:
        middle, low, high = (
            list(zip(across(rows["people"]), upward(rows[name]), strict=True))
            for name in ("auroc", "low", "high")
        )
        return {
            "points": middle,
            "band": low + high[::-1] if rows["model"].iloc[0] in learnt else [],
        }

    return {
        "x_ticks": {n: across(n) for n in (4, 16, 64, 256) if fewest <= n <= most},
        "y_ticks": {tick: upward(tick) for tick in axis["ticks"]},
        "chance": upward(0.5),
        "models": list(_by_model(table, learnt)),
        "panels": {
            test: [line(rows) for rows in _by_model(own, learnt).values()]
            for test, own in table.groupby("test")
        },
    }


def figures(learnt: list[str]) -> dict[str, Any]:
    """Return the study's figures, by the names of their tables."""
    matrices, kinds = (_by_model(stored.table(name), learnt) for name in ("matrix", "kinds"))
    loss = stored.table("loss")
    return {
        "matrix": {model: _matrix(rows) for model, rows in matrices.items()},
        "loss": _differences(loss[loss["model"].isin(learnt)], "test", "loss"),
        "kinds": {model: _kinds(rows) for model, rows in kinds.items()},
        "matching": _differences(stored.table("matching"), "by", "difference"),
        "curve": _curves(stored.table("curve"), learnt),
        "shift": _shift(stored.table("shift")),
        "datasets": stored.table("datasets")[:_MOST_DIFFERENT].to_dict("records"),
        "confounds": stored.table("confounds").to_dict("records"),
    }
