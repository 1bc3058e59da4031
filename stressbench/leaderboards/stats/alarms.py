"""Alarms from stored predictions. An alarm is a run of windows that are called stress.

A series is one recording's windows in the order of time, under one seed and one held-out group.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate, Resampled

SMOOTHINGS = (0, 30, 60, 120)  # seconds
LONGEST_GAP = 60.0  # seconds without a window; a longer gap ends an alarm, and a span of stress
# Each measure is the sum of one column of `events` over the sum of another.
MEASURES = {
    "false_alarms_per_hour": ("false_alarms", "calm_hours"),
    "calm_time_alarmed": ("calm_alarmed", "calm_windows"),
    "spans_detected": ("spans_found", "spans"),
    "seconds_to_detect": ("delay", "spans_found"),
}
SHARES = ("calm_time_alarmed", "spans_detected")
_RECORDING = ["dataset", "subject", "recording"]


def _previous(values: np.ndarray) -> np.ndarray:
    return np.r_[values[:1], values[:-1]]


def _is_alarmed(table: pd.DataFrame, is_first: np.ndarray, earlier: int) -> np.ndarray:
    """Call each window by the mean of its own answer and of the ``earlier`` ones in its series.

    They are counted in windows and not by the clock. The grid has a gap at each change of label,
    so the clock would empty the memory just where the label changes. An abstention takes no side.
    """
    if not earlier:
        return table["predicted"].to_numpy(bool)
    margin = (table["probability"] - table["threshold"]).to_numpy()
    total = np.r_[0.0, np.cumsum(np.where(table["abstained"], 0.0, margin))]
    rows = np.arange(len(table))
    oldest = np.maximum(rows - earlier, np.maximum.accumulate(np.where(is_first, rows, 0)))
    return total[rows + 1] - total[oldest] > 1e-9  # a tie stays a tie, despite rounding


def _new_seconds(
    start: np.ndarray, stop: np.ndarray, is_first: np.ndarray, step: float
) -> np.ndarray:
    """Return the time that each window adds to its series. A gap in the grid adds none."""
    since_last = np.where(is_first, np.inf, stop - _previous(stop))
    return np.minimum(since_last, np.maximum(stop - start, step))


def events(predictions: pd.DataFrame, smoothing: float, step: float) -> pd.DataFrame:
    """Return what each window adds to the sums of ``MEASURES``. Times are in seconds.

    A span is a run of stress windows of one condition. Its delay lasts from its start to the end
    of its first window under alarm, since no answer is known before that.
    """
    keys = [name for name in ("seed", "held_out", *_RECORDING) if name in predictions]
    table = predictions.sort_values([*keys, "start"], ignore_index=True)
    is_first = ~table.duplicated(keys).to_numpy()
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    stress, condition = table["label"].to_numpy() == 1, pd.factorize(table["condition"])[0]
    goes_on = ~is_first & (start - _previous(stop) <= max(LONGEST_GAP, step))

    alarmed = _is_alarmed(table, is_first, int(smoothing / step + 1e-6))
    begins = alarmed & ~(goes_on & _previous(alarmed))

    opens = stress & ~(goes_on & _previous(stress) & (condition == _previous(condition)))
    span, hits = np.cumsum(opens) - 1, np.flatnonzero(stress & alarmed)
    found, first_hits = np.unique(span[hits], return_index=True)
    finding = hits[first_hits]
    delay = np.zeros(len(table))
    delay[finding] = stop[finding] - start[opens][found]
    return table[[name for name in keys if name != "recording"]].assign(
        false_alarms=begins & ~stress,
        calm_hours=np.where(stress, 0.0, _new_seconds(start, stop, is_first, step) / 3600),
        calm_alarmed=alarmed & ~stress,
        calm_windows=~stress,
        spans=opens,
        spans_found=delay > 0,
        delay=delay,
    )


def _ratios(
    table: pd.DataFrame, subjects: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    def total(column: str) -> np.ndarray:
        return np.bincount(subjects, table[column].to_numpy(float), len(weights)) @ weights

    with np.errstate(invalid="ignore"):
        return {name: total(over) / total(under) for name, (over, under) in MEASURES.items()}


def _by_seed(table: pd.DataFrame) -> list[np.ndarray]:
    if "seed" not in table:
        return [np.arange(len(table))]
    return list(table.groupby("seed").indices.values())


def resampled(table: pd.DataFrame, by_group: bool = False) -> dict[str, Resampled]:
    """Resample each measure of some ``events``. A seed that finds nothing has no delay."""
    score = metrics.mean_over_groups(_ratios) if by_group else _ratios
    subjects, people = resampling.number_subjects(table)
    weights = resampling.leave_one_out(len(people))
    seeds = [score(table.iloc[rows], subjects[rows], weights) for rows in _by_seed(table)]
    found = {}
    for name in MEASURES:
        scores = [seed[name] for seed in seeds]
        mean = metrics.mean_where_defined(scores)
        by_seed = np.array([mean[0] if np.isnan(one[0]) else one[0] for one in scores])
        found[name] = Resampled(by_seed, mean[1:], people)
    return found


def totals(table: pd.DataFrame) -> dict[str, float]:
    """Return the counts behind the measures, as means over seeds."""
    seeds = len(_by_seed(table))
    return {name: table[name].sum() / seeds for name in ("false_alarms", "calm_hours", "spans")}


def mean_over_boards(scores: Sequence[Resampled]) -> Resampled:
    """Average a measure over the boards that have it."""
    return resampling.mean_of([s for s in scores if not np.isnan(s.value)] or scores)


def estimate(name: str, score: Resampled) -> Estimate:
    """Give a measure its 95% interval. That of a rate or a time is even on the log scale."""
    if name in SHARES:
        return resampling.estimate(score)
    error, freedom = resampling.error_of(score)
    if not (error > 0 and score.value > 0):
        return resampling.with_ends(score.value, np.full(2, np.nan))
    reach = stdtrit(freedom, 0.975) * error / score.value
    return resampling.with_ends(score.value, score.value * np.exp([-reach, reach]))


def in_separate_files(predictions: pd.DataFrame) -> list[str]:
    """Name the datasets in which most recordings with stress hold no calm window."""
    labels = predictions.groupby(_RECORDING)["label"].agg(["min", "max"])
    share = labels.loc[labels["max"] == 1, "min"].groupby("dataset").mean()
    return list(share.index[share > 0.5])
