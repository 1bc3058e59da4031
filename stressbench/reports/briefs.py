"""An analysis of a ranking, in the form that both a terminal and a report show."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.ranking import Ranking


@dataclass(frozen=True, eq=False)
class Brief:
    """The ``answer`` comes first, then ``shown``, then the ``notes``. ``table`` has the numbers."""

    title: str
    answer: list[str]
    shown: pd.DataFrame
    notes: list[str]
    table: pd.DataFrame


def shown_methods(ranking: Ranking, own: Sequence[int]) -> list[MethodResults]:
    """Return one's ``own`` methods, or else the leader, and then heart rate.

    The other floors are left out: nobody would wear them.
    """
    floor = [] if ranking.heart_rate is None else [ranking.heart_rate]
    chosen = [index for index in own or [ranking.leader] if index not in floor]
    return [ranking.ranked[index] for index in (*chosen, *floor)]


def tabled_methods(ranking: Ranking, own: Sequence[int]) -> list[MethodResults]:
    """Return the methods that are shown. Where none is one's own, add every other model."""
    others = [] if own else [method for method in ranking.ranked if not method.floor]
    return list(dict.fromkeys([*shown_methods(ranking, own), *others]))
