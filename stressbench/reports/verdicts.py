"""Is it better? Every sentence that answers this is made here, by the rule of ``stats.pairs``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from stressbench.common.wording import SIMULATED, count, ends, interval, listed, signed
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import pairs
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.reports import caveats, rankings

Difference = Callable[[int, int], Estimate]  # one of a ranking's ways to compare two methods
_VERBS = {1: "beats", 0: "is not shown to beat", -1: "is worse than"}  # by `pairs.side`
_PLURAL_VERBS = {1: "beat", 0: "are not shown to beat", -1: "are worse than"}


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer, the figures that it rests on, and what else may be concluded."""

    lead: list[str]
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: list[str] = field(default_factory=list)

    @property
    def sentences(self) -> list[str]:
        """All of it but the table."""
        return [*self.lead, *self.details]

    def __str__(self) -> str:
        parts = ["\n".join(self.lead), _aligned(self.table), "\n".join(self.details)]
        return "\n\n".join(filter(None, parts))


def _aligned(table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def verb(difference: Estimate) -> str:
    """Word a difference, to stand between the names of two methods."""
    return _VERBS[pairs.side(difference)]


def _floor(ranking: Ranking, own: Sequence[int]) -> tuple[int | None, str]:
    """Return the floor that some methods must beat, and its name. Heart rate must beat chance."""
    if list(own) == [ranking.heart_rate]:
        return ranking.chance, "guessing"
    return ranking.heart_rate, "heart rate"


def _here(ranking: Ranking) -> str:
    return "On this dataset" if len(ranking.suite.datasets) == 1 else "On these datasets"


def _elsewhere(ranking: Ranking) -> str:
    """Begin a claim about a new laboratory. It needs training there, if the suite had that."""
    trains_at_home = all(set(board.test) <= set(board.train) for board in ranking.suite.boards)
    return "Trained in a new laboratory" if trains_at_home else "In a new laboratory"


def _no_new_laboratory(ranking: Ranking) -> list[str]:
    """Say why a gain on a suite cannot be claimed elsewhere. One board never suggests that."""
    if ranking.suite.is_plain_board:
        return []
    why = f"With only {count(len(ranking.suite.datasets), 'test dataset')},"
    if ranking.suite.pools_datasets:
        why = "This suite pools its datasets, so"
    return [f"{why} nothing can be said about a new laboratory."]


def _figures(ranking: Ranking, index: int, others: Sequence[int]) -> pd.DataFrame:
    """Tabulate one method against each of some others."""
    method = ranking.ranked[index]
    rows = [[method.label, interval(ranking.scores[index].value), "", ""]]
    for other in others:
        found = ranking.on_these_datasets(index, other)
        word = rankings.word_for(ranking, index, found)
        score = interval(ranking.scores[other].value)
        rows.append([rankings.name_of(ranking, other), score, signed(found), word])
    return pd.DataFrame(rows, columns=["", "AUROC", f"{method.name} minus it", " "])


def _can_detect(difference: Estimate, floor: float) -> str:
    if difference["low"] is None:
        return f"The difference has no interval ({difference['reason']})."
    size = pairs.detectable(difference)
    if size is None or floor + size > 1:
        return "With so few people, or so high a floor, even a perfect score might not be shown."
    return f"With this spread, a true gain of {size:.3f} would be shown four times in five."


def _of_one(ranking: Ranking, index: int) -> Verdict:
    name, (floor, floor_name) = ranking.ranked[index].name, _floor(ranking, [index])
    reference = None if ranking.reference in (index, floor) else ranking.reference
    table = _figures(ranking, index, [other for other in (floor, reference) if other is not None])
    if ranking.ranked[index].flags:
        return Verdict([], table)
    if floor is None:
        return Verdict([f"No floor is ranked, so nothing can be concluded about {name}."], table)

    gain = ranking.on_these_datasets(index, floor)
    lead = f"{_here(ranking)}, {name} {verb(gain)} {floor_name}."
    if reference is not None:
        found = ranking.on_these_datasets(index, reference)
        if pairs.side(gain) > 0 or pairs.side(found):
            lead += f" It {verb(found)} the reference, {ranking.ranked[reference].name}."
    details = []
    if (within := ranking.within_person(index, floor))["low"] is not None:
        details.append(f"Within a person it {verb(within)} {floor_name}: {signed(within)}.")
    if pairs.side(gain) == 0:
        details.append(_can_detect(gain, ranking.scores[floor].value))
    elif ranking.enough_datasets:
        found = ranking.in_new_laboratory(index, floor)
        spread = ends(found["low"], found["high"], "+")
        details.append(
            f"{_elsewhere(ranking)} it {verb(found)} {floor_name}: {spread} over datasets."
        )
    elif pairs.side(gain) > 0:
        details += _no_new_laboratory(ranking)
    return Verdict([lead], table, details)


def _standing(ranking: Ranking, sides: dict[int, int], rival: str) -> str:
    """Say which of some methods beat a rival, and which are worse. ``sides`` is by their index."""
    names = {s: [ranking.ranked[i].name for i in sides if sides[i] == s] for s in _VERBS}
    clauses = []
    if not names[1] and names[0] and len(sides) > 2:
        clauses.append(f"none of the {len(sides)} methods is shown to beat {rival}")
        names[0] = []
    for side, some in names.items():
        if some:
            who = listed(some, rankings.MOST_NAMED)
            if len(some) == len(sides) > rankings.MOST_NAMED:
                who = f"all {len(some)} methods"
            elif side == 0 and len(some) > 3:
                who = f"{len(some)} others"
            verbs = _VERBS if len(some) == 1 else _PLURAL_VERBS
            clauses.append(f"{who} {verbs[side]} {'it' if clauses else rival}")
    return "; ".join(clauses)


def _of_several(ranking: Ranking, group: Sequence[int], with_reference: bool) -> Verdict:
    """Judge methods that were all tried, and say once what is left after correcting for that."""
    floor, reference = ranking.heart_rate, ranking.reference
    if floor is None:
        leader = ranking.ranked[ranking.leader].name
        return Verdict([f"{leader} leads. Heart rate is not ranked."])
    claims: list[tuple[str, Difference, int, str]] = [
        (_here(ranking), ranking.on_these_datasets, floor, "heart rate"),
        ("Within a person", ranking.within_person, floor, "heart rate"),
    ]
    gains = any(pairs.side(ranking.on_these_datasets(index, floor)) > 0 for index in group)
    if gains and ranking.enough_datasets:
        claims.append((_elsewhere(ranking), ranking.in_new_laboratory, floor, "heart rate"))
    if gains and with_reference and reference not in (None, floor):
        name = ranking.ranked[reference].name
        claims.insert(1, ("Against the reference", ranking.on_these_datasets, reference, name))
    lines, remaining = [], {}
    for where, difference, rival, name in claims:
        found = {index: difference(index, rival) for index in group if index != rival}
        sides = {index: pairs.side(one) for index, one in found.items()}
        lines.append(f"{where}, {_standing(ranking, sides, name)}.")
        if 1 in sides.values():
            kept = pairs.gains_after_holm(list(found.values()))
            names = [ranking.ranked[i].name for i, stays in zip(found, kept, strict=True) if stays]
            remaining[where.lower()] = listed(names, rankings.MOST_NAMED)
    if remaining and len(group) > 1:
        left = "; ".join(f"{where}, {who or 'none'}" for where, who in remaining.items())
        outcome = f"these gains remain: {left}" if any(remaining.values()) else "no gain remains"
        lines.append(f"After Holm's correction for trying {len(group)} methods, {outcome}.")
    if gains and not ranking.enough_datasets:
        lines += _no_new_laboratory(ranking)
    return Verdict(lines[:1], details=lines[1:])


def _figures_of_several(ranking: Ranking, own: Sequence[int]) -> pd.DataFrame:
    """Tabulate each of some methods against heart rate and the reference."""
    rows = []
    for index in own:
        method = ranking.ranked[index]
        cells = {"": method.label}
        for other in (ranking.heart_rate, ranking.reference):
            if other is not None:
                found = ranking.on_these_datasets(index, other)
                word = rankings.word_for(ranking, index, found)
                text = "" if index == other else f"{signed(found)} {word}"
                cells[f"minus {ranking.ranked[other].name}"] = text
        rows.append(cells)
    return pd.DataFrame(rows)


def verdict(ranking: Ranking, own: Sequence[int] = ()) -> Verdict:
    """Say whether one's ``own`` methods are better. Without any, say which of all methods are."""
    models = [index for index in own if not ranking.ranked[index].floor]
    own = models or [index for index in own if index == ranking.heart_rate] or own[:1]
    judged = own or [i for i, method in enumerate(ranking.ranked) if not method.floor]
    honest = [index for index in judged if not ranking.ranked[index].flags]
    if len(own) == 1:
        found = _of_one(ranking, own[0])
    elif honest:
        found = _of_several(ranking, honest, with_reference=bool(own))
    else:
        found = Verdict([] if judged else ["Only the floors are ranked."])
    flags = [
        f"{method.name} is flagged {warning}"
        for method in (ranking.ranked[index] for index in own)
        for warning in method.warnings
    ]
    if not own and (names := [m.name for m in ranking.ranked if m.flags]):
        found.details.append(f"Flagged, and so not judged: {listed(names, rankings.MOST_NAMED)}.")
    table = _figures_of_several(ranking, own) if len(own) > 1 else found.table
    warnings = caveats.noise_warning(ranking, own or [ranking.leader])
    if ranking.simulated:
        warnings.append(f"{SIMULATED}.")
    return Verdict([*flags, *found.lead], table, [*found.details, *warnings])
