"""The robustness study's sections and sentences."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from stressbench.common.references import citation
from stressbench.common.wording import count, interval, listed
from stressbench.studies.context import Study
from stressbench.studies.robustness import drawing, scoring
from stressbench.studies.robustness.corruptions import JITTER, LOST_BEATS, NOISES, RATE
from stressbench.studies.robustness.training import FLOOR, Tested

BREAKS = 0.02  # the loss of AUROC from which a model is said to break, if that loss is shown
UNCLEAR = 0.05  # the loss from which it may break, if that loss is not shown
SILENT, _MOST_WINDOWS = 0.5, 0.9  # shares of windows answered: it breaks; it is worth saying
HEARS = 0.05  # the gap in AUROC from which it is said to hear a noise, if that gap is shown
_FEW_PEOPLE = 20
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
    "AUROC or more, and the 95% interval of that change excludes 0, or where it answers under half "
    "as many windows.",
    SHORTCUT: "Noise is added to the calm windows alone, and then to the stress windows alone. A "
    "model that takes noise for stress scores higher with the second. It is said to do so where "
    f"the gap between the two AUROCs is {HEARS} or more, and its 95% interval excludes 0.",
}


def _level(kind: str, level: float) -> str:
    if kind == LOST_BEATS:
        return f"{level:.0%} of the time lost"
    return {RATE: f"{level:g} Hz", JITTER: f"{level:g} ms of jitter"}.get(
        kind, f"{kind} at {level:g} dB"
    )


def _curve(table: pd.DataFrame, model: str) -> pd.DataFrame:
    """Return a model's rows. Heart rate has several curves: take that of the most datasets."""
    rows = table[table["model"] == model]
    return rows[rows["dataset"] == max(rows["dataset"], key=len, default=None)]


def _first_break(curve: pd.DataFrame) -> pd.Series | None:
    """Return the mildest level that is shown to cost a model much, or that silences it."""
    broken = (curve["change"] <= -BREAKS) & (curve["high"] < 0)
    broken |= curve["answered"] < SILENT * curve["answered"].max()
    return curve[broken].iloc[0] if broken.any() else None


def _may_break(curve: pd.DataFrame) -> bool:
    """Tell whether a model that is not shown to break has a large loss all the same."""
    return _first_break(curve) is None and curve["change"].min() <= -UNCLEAR


def _loss(kind: str, row: pd.Series) -> str:
    change = interval(row["change"], row["low"], row["high"], "+")
    answers = f", answering {row['answered']:.0%}" if row["answered"] < _MOST_WINDOWS else ""
    return f"{_level(kind, row['level'])} (a change of {change}{answers})"


def _where_it_breaks(model: str, curves: dict[str, pd.DataFrame]) -> str:
    """Say how a model fares under each of some corruptions, which it met on the same datasets."""
    breaks, unclear, holds = [], [], []
    for kind, curve in curves.items():
        if (first := _first_break(curve)) is not None:
            breaks.append(_loss(kind, first))
        elif _may_break(curve):
            unclear.append(_loss(kind, curve.iloc[curve["change"].argmin()]))
        else:
            holds.append(_level(kind, curve["level"].iloc[-1]))
    clean = curve.iloc[0]
    names = clean["dataset"].split(" + ")
    datasets = listed(names) if len(names) < 4 else count(len(names), "dataset")
    text = f"On {datasets}, {model} has a clean AUROC of {clean['auroc']:.3f}."
    if not clean["auroc_low"] > 0.5:
        text += " That is not shown to beat chance, so it has little to lose."
    openings = ("It breaks with", "It may break with", "It is not shown to break with")
    for opening, found in zip(openings, (breaks, unclear, holds), strict=True):
        text += f" {opening} {listed(found)}." if found else ""
    return text


def _findings(model: str, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Return a paragraph for each set of datasets on which a model met some corruptions."""
    by_datasets: dict[str, dict[str, pd.DataFrame]] = {}
    for kind, table in tables.items():
        if len(curve := _curve(table, model)):
            by_datasets.setdefault(curve["dataset"].iloc[0], {})[kind] = curve
    return [_where_it_breaks(model, curves) for curves in by_datasets.values()]


def _who_breaks(models: Sequence[str], kind: str, table: pd.DataFrame) -> str:
    """Say which models break under one kind of corruption, and at which level."""
    at_level: dict[float, list[str]] = {}
    for model in models:
        if (first := _first_break(_curve(table, model))) is not None:
            at_level.setdefault(first["level"], []).append(model)
    found = [
        f"{listed(names)} {'break' if names[1:] else 'breaks'} with {_level(kind, level)}."
        for level in table["level"].dropna().unique()
        if (names := at_level.get(level))
    ]
    if unclear := [model for model in models if _may_break(_curve(table, model))]:
        found.append(f"For {listed(unclear)}, the loss is large but uncertain.")
    return " ".join(found) or "No model is shown to break."


def _first_gaps(model: str, table: pd.DataFrame) -> dict[str, list[pd.Series]]:
    """Return each noise's mildest level with a gap that is shown, by what it is taken for."""
    rows = _curve(table, model)
    shown = rows[(rows["gap"].abs() >= HEARS) & (rows["gap_low"] * rows["gap_high"] > 0)]
    sides = {"stress": shown[shown["gap"] > 0], "calm": shown[shown["gap"] < 0]}
    return {
        taken_for: [row for _, row in side.drop_duplicates("corruption").iterrows()]
        for taken_for, side in sides.items()
        if len(side)
    }


def _gap(row: pd.Series) -> str:
    gap = interval(row["gap"], row["gap_low"], row["gap_high"], "+")
    return f"{_level(row['corruption'], row['level'])} (a gap of {gap})"


def _what_it_hears(model: str, table: pd.DataFrame) -> str:
    found = [
        f"{model} takes noise for {taken_for}, first with {listed([_gap(row) for row in rows])}."
        for taken_for, rows in _first_gaps(model, table).items()
    ]
    return " ".join(found) or f"{model} is not shown to take noise for stress, or for calm."


def _who_hears(models: Sequence[str], table: pd.DataFrame) -> str:
    alike: dict[str, list[str]] = {}
    for model in models:
        for taken_for, rows in _first_gaps(model, table).items():
            mildest = max(row["level"] for row in rows)
            alike.setdefault(f"{taken_for}, first at {mildest:g} dB", []).append(model)
    found = [
        f"{listed(names)} {'take' if names[1:] else 'takes'} noise for {what}."
        for what, names in alike.items()
    ]
    return " ".join(found) or "It is not shown to be."


def _small_samples(datasets: Sequence[Tested], curves: Iterable[pd.DataFrame]) -> Iterator[str]:
    """Warn of each set of datasets that some figures rest on, if it has few people."""
    sizes = {tested.name: tested.clean.windows["subject"].nunique() for tested in datasets}
    for joined in dict.fromkeys(joined for table in curves for joined in table["dataset"]):
        names = joined.split(" + ")
        if (people := sum(sizes.get(name, 0) for name in names)) < _FEW_PEOPLE:
            few = count(people, "subject")
            yield f"With only {few}, take the figures on {listed(names)} as a first look."


def answer(study: Study, datasets: Sequence[Tested]) -> None:
    """Write the report."""
    report = study.report
    names = [m.name for m in study.methods if any(m.name in t.answers for t in datasets)]
    labels = {m: f"(flagged) {m}" if m in study.flagged else m for m in (*names, FLOOR)}
    models = list(labels.values())
    curves = {kind: scoring.curves(datasets, names, kind) for kind in SECTIONS}
    curves = {kind: table for kind, table in curves.items() if len(table)}

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(model=table["model"].map(labels))

    report.section(OVERVIEW, _METHODS[OVERVIEW])
    report.data("robustness", scoring.by_dataset(datasets))
    marked = {kind: labelled(table) for kind, table in curves.items()}
    for finding in (finding for model in models for finding in _findings(model, marked)):
        report.finding(finding)
    for warning in _small_samples(datasets, curves.values()):
        report.finding(warning, warning=True)
        report.summarise(warning)
    for kind, table in curves.items():
        report.section(SECTIONS[kind], _METHODS[kind])
        report.data(kind, table)
        report.summarise(_who_breaks(models, kind, marked[kind]))
        caption = "Means over the datasets that it applies to. The change has 95% paired intervals."
        report.figure(drawing.curves(table, labels), caption, f"figures/{kind}")
    if curves.keys() & set(NOISES):
        report.references = [citation("moody1984")]
        report.section(SHORTCUT, _METHODS[SHORTCUT])
        report.data("shortcut", table := scoring.shortcuts(datasets, names))
        gaps = labelled(table)
        on_ecg = [model for model in models if model in set(gaps["model"])]
        for model in on_ecg:
            report.finding(_what_it_hears(model, gaps))
        report.summarise(_who_hears(on_ecg, gaps))
        caption = "The change from the clean AUROC, with 95% paired intervals."
        report.figure(drawing.shortcuts(table, labels), caption, "figures/shortcut")
