"""The robustness study's sections and sentences."""

from collections.abc import Sequence

import pandas as pd

from stressbench.common.references import citation
from stressbench.common.wording import interval, listed
from stressbench.reports.caveats import size_warning
from stressbench.studies.context import Study
from stressbench.studies.robustness import drawing, scoring
from stressbench.studies.robustness.corruptions import JITTER, LOST_BEATS, NOISES, RATE
from stressbench.studies.robustness.training import FLOOR, Tested

BREAKS = 0.02  # the loss of AUROC from which a model is said to break, if that loss is shown
HEARS = 0.05  # the gap in AUROC from which it is said to hear a noise, if that gap is shown
SECTIONS = {
    "motion": "Does electrode motion hurt?",
    "muscle": "Does muscle noise hurt?",
    "wander": "Does baseline wander hurt?",
    RATE: "Does a lower sampling rate hurt?",
    LOST_BEATS: "Do lost beats hurt?",
    JITTER: "Does jitter hurt?",
}
OVERVIEW, SHORTCUT = "Where does each model break?", "Is noise a shortcut?"
_REAL_NOISE = "Real noise from the MIT-BIH Noise Stress Test Database (Moody et al. 1984) is added"
_METHODS = {
    "motion": f"{_REAL_NOISE}: that of electrodes that move. At 0 dB it is as strong as the ECG.",
    "muscle": f"{_REAL_NOISE}: that of muscles at work.",
    "wander": f"{_REAL_NOISE}: a slow drift.",
    RATE: "The ECG is resampled to a lower rate.",
    LOST_BEATS: "The signal is lost in bursts of about 5 s, as on a wrist.",
    JITTER: "Each beat is moved at random. An ECG is stretched between its beats to fit.",
    OVERVIEW: "Each model is trained once in each of five folds of subjects, on clean signals. The "
    "other people are then tested under each damage, on the same windows. A window that becomes "
    f"unusable is an abstention. A model breaks at the mildest level where it loses {BREAKS} of "
    "AUROC or more, and the 95% interval of that change excludes 0.",
    SHORTCUT: "Noise is added to the calm windows alone, and then to the stress windows alone. A "
    "model that takes noise for stress scores higher with the second. It is said to do so where "
    f"the gap between the two AUROCs is {HEARS} or more, and its 95% interval excludes 0.",
}


def _level(kind: str, level: float) -> str:
    if kind == LOST_BEATS:
        return f"{level:.0%} of beats lost"
    return {RATE: f"{level:g} Hz", JITTER: f"{level:g} ms of jitter"}.get(
        kind, f"{kind} at {level:g} dB"
    )


def _curve(table: pd.DataFrame, model: str) -> pd.DataFrame:
    """Return a model's rows. Heart rate has several curves: take that of the most datasets."""
    rows = table[table["model"] == model]
    return rows[rows["dataset"] == max(rows["dataset"], key=len, default=None)]


def _first_break(curve: pd.DataFrame) -> pd.Series | None:
    """Return the row of the mildest level that is shown to cost a model much."""
    broken = curve[(curve["change"] <= -BREAKS) & (curve["high"] < 0)]
    return None if broken.empty else broken.iloc[0]


def _where_it_breaks(model: str, curves: dict[str, pd.DataFrame]) -> str:
    """Say at which level of each corruption a model breaks, with its change in AUROC there."""
    breaks, holds = [], []
    for kind, table in curves.items():
        curve = _curve(table, model)
        if (first := _first_break(curve)) is not None:
            change = interval(first["change"], first["low"], first["high"], "+")
            breaks.append(f"{_level(kind, first['level'])} (AUROC {change})")
        elif len(curve):
            holds.append(_level(kind, curve["level"].iloc[-1]))
    if not breaks:
        return f"{model} is not shown to break, even with {listed(holds)}."
    rest = f" It is not shown to break with {listed(holds)}." if holds else ""
    return f"{model} breaks with {listed(breaks)}.{rest}"


def _who_breaks(models: Sequence[str], kind: str, table: pd.DataFrame) -> str:
    """Say which models break under one kind of corruption, and at which level."""
    at_level: dict[float, list[str]] = {}
    for model in models:
        if (first := _first_break(_curve(table, model))) is not None:
            at_level.setdefault(first["level"], []).append(model)
    if not at_level:
        return "No model is shown to break."
    return " ".join(
        f"{listed(names)} {'break' if names[1:] else 'breaks'} with {_level(kind, level)}."
        for level in table["level"].dropna().unique()
        if (names := at_level.get(level))
    )


def _first_gap(model: str, table: pd.DataFrame) -> pd.Series | None:
    """Return the largest gap at the mildest level where one is shown."""
    rows = _curve(table, model)
    shown = rows[(rows["gap"].abs() >= HEARS) & (rows["gap_low"] * rows["gap_high"] > 0)]
    mildest = shown[shown["level"] == shown["level"].max()]
    return None if shown.empty else mildest.iloc[mildest["gap"].abs().argmax()]


def _what_it_hears(model: str, table: pd.DataFrame) -> str:
    if (row := _first_gap(model, table)) is None:
        return f"{model} is not shown to take noise for stress, or for calm."
    gap = interval(row["gap"], row["gap_low"], row["gap_high"], "+")
    return (
        f"{model} takes noise for {'stress' if row['gap'] > 0 else 'calm'}, from "
        f"{_level(row['corruption'], row['level'])} on (a gap in AUROC of {gap})."
    )


def _who_hears(models: Sequence[str], table: pd.DataFrame) -> str:
    gaps = {model: _first_gap(model, table) for model in models}
    found = [f"{m} from {row['level']:g} dB" for m, row in gaps.items() if row is not None]
    return f"It is for {listed(found)}." if found else "It is not shown to be."


def answer(study: Study, datasets: Sequence[Tested]) -> None:
    """Write the report."""
    report = study.report
    names = [m.name for m in study.methods if any(m.name in t.answers for t in datasets)]
    models = list(dict.fromkeys([*names, FLOOR]))
    judged = [model for model in models if model not in study.flagged]
    labels = {m: m if m in judged else f"(flagged) {m}" for m in models}
    curves = {kind: scoring.curves(datasets, names, kind) for kind in SECTIONS}
    curves = {kind: table for kind, table in curves.items() if len(table)}

    report.section(OVERVIEW, _METHODS[OVERVIEW])
    report.data("robustness", scoring.by_dataset(datasets))
    for model in judged:
        report.finding(_where_it_breaks(model, curves))
    people = sum(tested.clean.windows["subject"].nunique() for tested in datasets)
    if warning := size_warning(people).strip():
        report.finding(warning, warning=True)
        report.summarise(warning)
    for kind, table in curves.items():
        report.section(SECTIONS[kind], _METHODS[kind])
        report.data(kind, table)
        report.summarise(_who_breaks(judged, kind, table))
        caption = "Means over the datasets that it applies to. The change has 95% paired intervals."
        report.figure(drawing.curves(table, labels), caption, f"figures/{kind}")
    if curves.keys() & set(NOISES):
        report.references = [citation("moody1984")]
        report.section(SHORTCUT, _METHODS[SHORTCUT])
        report.data("shortcut", table := scoring.shortcuts(datasets, names))
        on_ecg = [model for model in judged if model in set(table["model"])]
        for model in on_ecg:
            report.finding(_what_it_hears(model, table))
        report.summarise(_who_hears(on_ecg, table))
        caption = "The change from the clean AUROC, with 95% paired intervals."
        report.figure(drawing.shortcuts(table, labels), caption, "figures/shortcut")
