"""For whom a method works: its AUROC among people of one sex, of one age, and so on."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressbench.common.errors import UnsupportedError
from stressbench.common.wording import count, interval, signed
from stressbench.datasets.schema import Attributes, Dataset
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import comparisons, resampling, subgroups
from stressbench.leaderboards.stats.pairs import ALPHA
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.leaderboards.suites.suite import Suite
from stressbench.reports import attributes, briefs, rankings


class _Split(NamedTuple):
    """One method's scores in the groups of one attribute, in one dataset of one board."""

    board: Board
    dataset: str
    attribute: str
    groups: list[subgroups.Group]

    def place(self, suite: Suite) -> str:
        """Name its dataset, and its board if the suite tests that dataset twice."""
        is_repeated = sum(self.dataset in board.test for board in suite.boards) > 1
        return f"{self.dataset} ({suite.label(self.board)})" if is_repeated else self.dataset


def _has_several_places(suite: Suite) -> bool:
    return len(suite.boards) > 1 or suite.pools_datasets


def _splits(method: MethodResults, known: Mapping[str, Attributes]) -> Iterator[_Split]:
    for board, result in method.results.items():
        for dataset in (name for name in board.test if name in known):
            rows = result.predictions[result.predictions["dataset"] == dataset]
            people = {who: known[dataset].get(who, {}) for who in rows["subject"].unique()}
            for name in dict.fromkeys(name for values in people.values() for name in values):
                members = subgroups.groups({who: own.get(name) for who, own in people.items()})
                yield _Split(board, dataset, name, subgroups.score(rows, members, board.by_group))


def _row(method: MethodResults, split: _Split, group: subgroups.Group) -> dict[str, Any]:
    found = resampling.estimate(group.auroc) if group.auroc else {}
    value, low, high = (
        np.nan if found.get(key) is None else found[key] for key in ("value", "low", "high")
    )
    return {
        "model": method.name,
        "attribute": split.attribute,
        "group": group.name,
        "subjects": group.subjects,
        "auroc": value,
        "low": low,
        "high": high,
        "windows": group.windows,
        "stress_windows": group.stress_windows,
        "dataset": split.dataset,
        "board": split.board.id,
        "flags": " ".join(method.flags),
    }


def _gaps(splits: Sequence[_Split], suite: Suite) -> Iterator[tuple[str, Estimate]]:
    """Compare each two scored groups of an attribute, the higher first."""
    for split in splits:
        scores = [
            (g.name, g.auroc) for g in split.groups if g.auroc and g.name != subgroups.NOT_GIVEN
        ]
        scores.sort(key=lambda pair: -pair[1].value)
        where = f" in {split.place(suite)}" if _has_several_places(suite) else ""
        for (one, higher), (other, lower) in combinations(scores, 2):
            if (gap := subgroups.difference(higher, lower))["value"] is not None:
                yield f"{split.attribute}{where}, '{one}' minus '{other}'", gap


def _answer(label: str, gaps: Sequence[tuple[str, Estimate]]) -> str:
    if not gaps:
        return f"No two subgroups are large enough to compare {label} in them."
    p = np.nan_to_num([gap["p"] for _, gap in gaps], nan=1.0)
    name, gap = gaps[int(p.argmin())]
    clearest = f"The clearest gap is by {name}: {signed(gap)}."
    if p.min() >= ALPHA:
        return f"{label} is not shown to score differently between subgroups. {clearest}"
    if min(comparisons.holm(pd.Series(p))) < ALPHA:
        return f"{label} scores differently between subgroups. {clearest}"
    return (
        f"{label} may score differently between subgroups. {clearest} That could be luck: it does "
        f"not pass Holm's correction for {count(len(gaps), 'comparison')}."
    )


def _shown(splits: Mapping[MethodResults, list[_Split]], suite: Suite) -> pd.DataFrame:
    """Return a row for each group, and a column for each method."""
    rows: dict[tuple[str, str, str], dict[str, str]] = {}
    for method, own in splits.items():
        for split, group in ((one, group) for one in own for group in one.groups):
            key = split.place(suite), split.attribute, group.name
            about = dict(zip(("Dataset", "Attribute", "Group"), key, strict=True))
            cells = rows.setdefault(key, about | {"Subjects": str(group.subjects)})
            row = _row(method, split, group)
            score = interval(row["auroc"], row["low"], row["high"]) if group.auroc else "too few"
            cells[f"AUROC of {method.label}"] = score
    table = pd.DataFrame(rows.values())
    return table if _has_several_places(suite) else table.drop(columns="Dataset")


def brief(ranking: Ranking, own: Sequence[int], opened: Sequence[Dataset] = ()) -> briefs.Brief:
    """Score some methods and heart rate in each subgroup. Data not ``opened`` is looked up."""
    suite, methods = ranking.suite, briefs.shown_methods(ranking, own)
    results = [result for method in methods for result in method.results.values()]
    known, reasons = attributes.look_up(results, opened)
    splits = {m: list(_splits(m, known)) for m in briefs.tabled_methods(ranking, own)}
    shown = {method: splits[method] for method in methods}
    if not any(shown.values()):
        raise UnsupportedError(" ".join(reasons) or "No tested person has any attribute.")
    table = pd.DataFrame(
        _row(method, split, group)
        for method, found in splits.items()
        for split in found
        for group in split.groups
    )
    notes = ["Small groups have wide intervals, so a gap that is not shown may still be large."]
    if table["auroc"].isna().any():
        notes.append(
            f"A score needs {subgroups.MIN_SUBJECTS} people with stress windows, and as many with "
            "calm ones."
        )
    return briefs.Brief(
        f"Subgroups on {rankings.title(ranking)}",
        [_answer(method.label, list(_gaps(found, suite))) for method, found in shown.items()],
        _shown(shown, suite),
        notes + reasons,
        table,
    )
