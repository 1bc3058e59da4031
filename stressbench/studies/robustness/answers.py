"""The robustness study's sections and sentences."""

from collections.abc import Sequence

import pandas as pd

from stressbench.common.wording import interval, listed
from stressbench.reports.caveats import size_warning
from stressbench.studies.context import Study
from stressbench.studies.robustness import drawing, scoring
from stressbench.studies.robustness.corruptions import JITTER, LOST_BEATS, NOISES, RATE
from stressbench.studies.robustness.training import FLOOR, Tested

BREAKS = 0.02  # the loss of AUROC from which a model is said to break, if that loss is shown
HEARS = 0.05  # the gap in AUROC from which it is said to hear a noise, if that gap is shown
SECTIONS = {
    "motion": "Electrode motion",
    "muscle": "Muscle noise",
    "wander": "Baseline wander",
    RATE: "A lower sampling rate",
    LOST_BEATS: "Lost beats",
    JITTER: "Jitter",
}
OVERVIEW, SHORTCUT = "Where does each model break?", "Is noise a shortcut?"
_REAL_NOISE = "Real noise from the MIT-BIH Noise Stress Test Database (Moody et al. 1984) is added"
_METHODS = {
    "motion": f"{_REAL_NOISE}: that of electrodes that move. At 0 dB it is as strong as the ECG.",
    "muscle": f"{_REAL_NOISE}: that of muscles at work.",
    "wander": f"{_REAL_NOISE}: a slow drift.",
    RATE: "The ECG is resampled to a lower rate.",
    LOST_BEATS: "The signal is lost in bursts of about 5 s, as on a wrist.",
    JITTER: "Each beat is moved at random. In an ECG, the signal between beats is stretched to fit.",
    OVERVIEW: "Each model is trained once in each of five folds of subjects, on clean signals. The "
    "other people are then tested under each damage, on the same windows. A window that becomes "
    f"unusable is an abstention. A model breaks at the mildest level where it loses {BREAKS} of "
    "AUROC or more, and the 95% interval of that change excludes 0.",
    SHORTCUT: "Noise is added to the calm windows alone, and then to the stress windows alone. A "
    "model that takes noise for stress scores higher with the second. It is said to do so where "
    f"the gap between the two is {HEARS} or more, and its 95% interval excludes 0.",
}


def _level(kind: str, level: float) -> str:
    if kind == LOST_BEATS:
        return f"{level:.0%} of beats lost"
    return {RATE: f"{level:g} Hz", JITTER: f"{level:g} ms of jitter"}.get(
        kind, f"{kind} at {level:g} dB"
    )


def _where_it_breaks(model: str, curves: dict[str, pd.DataFrame]) -> str:
    """Name the mildest level of each corruption that costs a model much. Give each one's loss."""
    breaks, holds = [], []
    for kind, table in curves.items():
        rows = table[table["model"] == model]
        if rows.empty:
            continue
        rows = rows[rows["dataset"] == max(rows["dataset"], key=len)]  # heart rate has several
        broken = rows[(rows["change"] <= -BREAKS) & (rows["high"] < 0)]
        if broken.empty:
            holds.append(_level(kind, rows["level"].iloc[-1]))
            continue
        first = broken.iloc[0]
        change = interval(first["change"], first["low"], first["high"], "+")
        breaks.append(f"{_level(kind, first['level'])}, {change}")
    if not breaks:
        return f"{model} is not shown to break, even with {listed(holds)}."
    rest = f" It is not shown to break with {listed(holds)}." if holds else ""
    return f"{model} breaks with {'; '.join(breaks)}.{rest}"


def _what_it_hears(model: str, table: pd.DataFrame) -> str:
    """Give the largest gap that is shown between noise on stress and noise on calm."""
    rows = table[table["model"] == model]
    shown = rows[(rows["gap"].abs() >= HEARS) & (rows["gap_low"] * rows["gap_high"] > 0)]
    if shown.empty:
        return f"{model} is not shown to take noise for stress, or for calm."
    row = shown.iloc[shown["gap"].abs().argmax()]
    gap = interval(row["gap"], row["gap_low"], row["gap_high"], "+")
    return (
        f"{model} takes noise for {'stress' if row['gap'] > 0 else 'calm'}: with "
        f"{_level(row['corruption'], row['level'])}, its AUROC with the noise on stress minus that "
        f"with the noise on calm is {gap}."
    )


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
    for kind, table in curves.items():
        report.section(SECTIONS[kind], _METHODS[kind])
        report.data(kind, table)
        caption = "Means over the datasets that it applies to. The change has 95% paired intervals."
        report.figure(drawing.curves(table, labels), caption, f"figures/{kind}")
    if curves.keys() & set(NOISES):
        report.section(SHORTCUT, _METHODS[SHORTCUT])
        report.data("shortcut", table := scoring.shortcuts(datasets, names))
        for model in (model for model in judged if model in set(table["model"])):
            report.finding(_what_it_hears(model, table))
        caption = "The change from the clean AUROC, with 95% paired intervals."
        report.figure(drawing.shortcuts(table, labels), caption, "figures/shortcut")
