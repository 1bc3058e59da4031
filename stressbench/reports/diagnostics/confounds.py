"""What else predicts a dataset's label: the time in the session, missing data and artefacts."""

from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.methods import make_method
from stressbench.bench.runner import Runner
from stressbench.common.errors import UnsupportedError
from stressbench.common.wording import interval
from stressbench.datasets.schema import Recording
from stressbench.leaderboards.stats import changes, metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.protocols.splits import group_kfold
from stressbench.reports.caveats import NEAR_MODEL

Row = dict[str, Any]
TITLES = {
    "order": "Time in the session",
    "schedule": "Time, if stress is mid-session",
    "missing": "Missing data",
    "artefacts": "Artefacts",
}
_EDGE_SECONDS = 2.0  # a window may lack this much merely because it starts before the first beat
_TELLING = 0.55  # the least AUROC at which a confound is worth a warning


def is_still(windows: pd.DataFrame) -> pd.Series:
    """Mark the windows without physical activity."""
    return ~windows["state"].str.endswith("activity")


def _starts(cohort: Cohort, recordings: list[Recording]) -> list[float] | None:
    """Return when each of a subject's recordings starts in the session (s), if that is known."""
    found = [cohort.summaries[recording] for recording in recordings]
    if len(found) == 1 or cohort.dataset.card.ordered:
        return np.cumsum([0, *(summary.duration for summary in found[:-1])]).tolist()
    if not all(summary.clock for summary in found):
        return None
    clocks = [datetime.fromisoformat(str(summary.clock)).timestamp() for summary in found]
    spans = sorted(zip(clocks, (summary.duration for summary in found), strict=True))
    if any(after < start + length / 2 for (start, length), (after, _) in pairwise(spans)):
        return None  # recordings cannot overlap, so these clocks were reset or made anonymous
    return [clock - min(clocks) for clock in clocks]


def session_time(cohort: Cohort, data: BoardData) -> np.ndarray | None:
    """Return each window's seconds into its subject's session, or None if the order is unknown."""
    by_subject = defaultdict(list)
    for recording in cohort.dataset:
        if recording in data.rows:
            by_subject[recording.subject].append(recording)
    times = data.windows["start"].to_numpy().copy()
    for recordings in by_subject.values():
        if (starts := _starts(cohort, recordings)) is None:
            return None
        for recording, start in zip(recordings, starts, strict=True):
            times[data.rows[recording]] += start
    return times


def _auroc(windows: pd.DataFrame, values: np.ndarray) -> Estimate:
    return resampling.estimate(metrics.auroc_of_answers(windows, values))


def _either_way(windows: pd.DataFrame, values: np.ndarray) -> tuple[Estimate, bool]:
    """Score a measure in whichever direction suits it; also tell if it is higher under stress."""
    rising = _auroc(windows, values)
    return (rising, True) if rising["value"] >= 0.5 else (_auroc(windows, -values), False)


def _learnt_schedule(windows: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """Predict from time with a small tree, which also finds stress in the middle of a session."""
    from sklearn.tree import DecisionTreeClassifier

    found, labels = np.full(len(times), np.nan), windows["label"].to_numpy()
    for fold in group_kfold(windows):
        if len(set(labels[fold.train])) == 2:
            tree = DecisionTreeClassifier(max_leaf_nodes=8, class_weight="balanced", random_state=0)
            tree.fit(times[fold.train, None], labels[fold.train])
            found[fold.test] = tree.predict_proba(times[fold.test, None])[:, 1]
    return found


def _artefacts(data: BoardData, runner: Runner) -> Estimate:
    folded = data.resplit(group_kfold(data.windows), "group-kfold")
    try:
        result = runner.results([(folded, make_method("artefacts"))])[0]
    except UnsupportedError:
        return {}
    return resampling.estimate(result.jackknife_auroc)


def _cells(name: str, found: Estimate) -> Row:
    parts = {name: "value", f"{name}_low": "low", f"{name}_high": "high"}
    return {key: np.nan if found.get(part) is None else found[part] for key, part in parts.items()}


def measure(data: BoardData, runner: Runner) -> Row:
    """Measure the confounds on the windows of one dataset. What cannot be known is NaN."""
    (cohort,), windows = data.cohorts, data.windows
    rate = runner.inputs(data, make_method("heart-rate"))
    bpm = np.where(rate.usable, rate.values[:, 0], np.nan)
    still = is_still(windows)
    change = changes.within_person(pd.DataFrame({"bpm": bpm})[still], windows[still])["bpm"]
    row: Row = {"dataset": cohort.name, **_cells("heart_rate_change", change)}
    row |= _cells("heart_rate_auroc", _auroc(windows, bpm))

    found: dict[str, Estimate] = {name: {} for name in TITLES}
    stress_comes = ""
    if (times := session_time(cohort, data)) is not None:
        found["order"], later = _either_way(windows, times)
        found["schedule"] = _auroc(windows, _learnt_schedule(windows, times))
        stress_comes = "later" if later else "earlier"
    series = runner.inputs(data, make_method("logistic,features=rr-series,steps="))
    missing = data.board.window * (1 - series.values[:, 2].mean(axis=1))
    found["missing"] = _either_way(windows, np.where(missing > _EDGE_SECONDS, missing, 0))[0]
    if cohort.rate:
        found["artefacts"] = _artefacts(data, runner)
    for name, estimate in found.items():
        row |= _cells(f"{name}_auroc", estimate)
    both = float((windows.groupby("subject")["label"].nunique() == 2).mean())
    return row | {"stress_comes": stress_comes, "share_with_both_classes": both}


def _text(row: Row, name: str, sign: str = "", digits: int = 2) -> str:
    return interval(row[name], row[f"{name}_low"], row[f"{name}_high"], sign=sign, digits=digits)


def as_text(rows: list[Row]) -> pd.DataFrame:
    """Tabulate what ``measure`` returned, for people."""
    table = []
    for row in rows:
        cells = {"Dataset": row["dataset"]}
        cells["Heart rate change (bpm)"] = _text(row, "heart_rate_change", "+", 1)
        cells["Heart rate alone"] = _text(row, "heart_rate_auroc")
        for name, title in TITLES.items():
            absent = "no ECG" if name == "artefacts" else "order unknown"
            known = pd.notna(row[f"{name}_auroc"])
            cells[title] = _text(row, f"{name}_auroc") if known else absent
        table.append(cells)
    return pd.DataFrame(table)


def warnings(row: Row, models: dict[str, float] | None = None) -> list[str]:
    """Warn if heart rate does not rise, or if a confound rivals the ``models``' AUROCs."""
    name, change, found = row["dataset"], _text(row, "heart_rate_change", "+", 1), []
    if row["heart_rate_change"] < 0:
        surely = "" if row["heart_rate_change_high"] < 0 else ", though not surely"
        found.append(
            f"In {name}, heart rate falls under 'stress'{surely}: {change} bpm. Check that the "
            "labels are not swapped. Models may score below chance from this dataset to others, "
            "and back."
        )
    elif row["heart_rate_change_low"] <= 0:
        found.append(f"In {name}, heart rate does not clearly rise under stress: {change} bpm.")
    if (both := row["share_with_both_classes"]) < 0.5:
        found.append(
            f"In {name}, {'only ' * (both > 0)}{both:.0%} of the people have windows both with and "
            "without stress. A score here may reflect who a person is, and not stress."
        )
    scores = models or {"heart rate alone": row["heart_rate_auroc"]}
    order = max(
        "order", "schedule", key=lambda key: row[f"{key}_auroc"] + NEAR_MODEL * (key == "order")
    )
    causes = {order: "the time in the session", "missing": "missing data"}
    for key, cause in (causes | {"artefacts": "the noise in the ECG"}).items():
        value = row[f"{key}_auroc"]
        rivals = [
            f"{model} ({score:.2f})"
            for model, score in scores.items()
            if value >= score - NEAR_MODEL
        ]
        if rivals and value >= _TELLING and not row[f"{key}_auroc_low"] <= 0.5:
            found.append(
                f"In {name}, {cause} predicts the label with AUROC {value:.2f}, which rivals or "
                f"exceeds {' and '.join(rivals)}. A score here may reflect that confound, and not "
                "stress."
            )
    return found


METHOD = (
    "The change in heart rate is within a person, with physical activity left out. The other "
    "figures are the AUROC of one thing alone, where 0.5 is chance. Time and missing data are "
    "scored in whichever direction is higher."
)
