"""Groups of people who share an attribute, and the AUROC in each."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate, Resampled

MIN_SUBJECTS = 5  # with windows of stress, and as many with calm ones
NOT_GIVEN = "(not given)"
_MOST_CODES = 4  # so few different numbers are codes or levels, and need no bands
_MOST_SMALL = 5  # more small groups share a row, so that a column of names is not printed


def _bands(values: Mapping[str, float]) -> dict[str, list[str]]:
    """Cut numbers into three bands of about equal size, or two if one would be too small."""
    numbers = np.sort(list(values.values()))
    tops = np.unique(numbers)
    if len(tops) > _MOST_CODES:
        up_to = np.searchsorted(numbers, tops, "right")
        for count in (3, 2):
            cuts = [np.abs(up_to - len(numbers) * k / count).argmin() for k in range(1, count + 1)]
            if np.diff(np.r_[0, up_to[cuts]]).min() >= MIN_SUBJECTS:
                break
        tops = np.unique(tops[cuts])
    found = {}
    for below, top in zip([-np.inf, *tops], tops, strict=False):
        members = [who for who, value in values.items() if below < value <= top]
        lowest = min(values[who] for who in members)
        found[f"{top:z.10g}" if lowest == top else f"{lowest:z.10g} to {top:z.10g}"] = members
    return found


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def groups(values: Mapping[str, object]) -> dict[str, list[str]]:
    """Sort subjects into named groups, by their values of one attribute. None is unknown."""
    given = {who: value for who, value in values.items() if not pd.isna(value) and value != ""}
    if given and all(map(_is_number, given.values())):
        found = _bands({who: float(str(value)) for who, value in given.items()})
    else:
        by_text = defaultdict(list)
        for who, value in given.items():
            by_text[str(value)].append(who)
        found = dict(sorted(by_text.items()))
    if unknown := [who for who in values if who not in given]:
        found[NOT_GIVEN] = unknown
    return found


@dataclass(frozen=True)
class Group:
    """One subgroup's counts, and its AUROC unless it is too small."""

    name: str
    subjects: int
    windows: int
    stress_windows: int
    auroc: Resampled | None


def _score(name: str, rows: pd.DataFrame, by_group: bool, is_scored: bool = True) -> Group:
    windows = metrics.distinct_windows(rows)
    stress = windows["label"] == 1
    fewest = min(metrics.count_subjects(windows[side]) for side in (stress, ~stress))
    is_scored = is_scored and fewest >= MIN_SUBJECTS
    auroc = metrics.resampled_auroc(rows, by_group) if is_scored else None
    return Group(name, metrics.count_subjects(windows), len(windows), int(stress.sum()), auroc)


def score(
    predictions: pd.DataFrame, members: Mapping[str, Sequence[str]], by_group: bool = False
) -> list[Group]:
    """Score each group of one dataset's subjects on its own windows."""

    def rows_of(subjects: Sequence[str]) -> pd.DataFrame:
        return predictions[predictions["subject"].isin(subjects)]

    small = [name for name, subjects in members.items() if len(subjects) < MIN_SUBJECTS]
    joined = small if len(small) > _MOST_SMALL else []
    found = [_score(n, rows_of(who), by_group) for n, who in members.items() if n not in joined]
    if joined:
        rows = rows_of([who for name in joined for who in members[name]])
        found.append(_score(f"({len(joined)} small groups)", rows, by_group, is_scored=False))
    return found


def difference(first: Resampled, second: Resampled) -> Estimate:
    """Return one group's score minus that of other people, with Welch's interval and ``p``."""
    parts = [resampling.error_of(first), resampling.error_of(second)]
    variance = sum(float(error) ** 2 for error, _ in parts)
    weight = sum(float(error) ** 4 / float(freedom) for error, freedom in parts)
    freedom = variance**2 / weight if weight else min(float(freedom) for _, freedom in parts)
    found = resampling.t_test(first.value - second.value, np.sqrt(variance), freedom)
    return resampling.within_one(found)
