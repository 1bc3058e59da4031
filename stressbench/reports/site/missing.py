"""What has no ranking on a site, why, and how to get one."""

from collections.abc import Sequence
from typing import Any

from stressbench.datasets import registry
from stressbench.leaderboards import official
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.suites import suite_file
from stressbench.leaderboards.suites.suite import Suite
from stressbench.protocols.tiers import STRICT
from stressbench.reports.site import commands


def _is_open(board: Board) -> bool:
    """Tell whether nobody has run an official board."""
    return not official.fixed_grid(board, None)


def open_boards(boards: Sequence[Ranking]) -> list[Board]:
    """Return the official boards that nobody has run. Others may have entries that are not here."""
    filled = {ranking.board for ranking in boards}
    return [board for board in official.boards() if board not in filled and _is_open(board)]


def _unranked(shown: Sequence[Ranking]) -> list[Suite]:
    names = {r.suite.name for r in shown if r.suite.tier == STRICT and not r.suite.file}
    return [s for s in suite_file.official_suites() if s.tier == STRICT and s.name not in names]


def hidden_suites(shown: Sequence[Ranking]) -> list[Suite]:
    """Return our suites that have published entries, but no ranking on this site."""
    return [suite for suite in _unranked(shown) if not any(map(_is_open, suite.boards))]


def empty_suites(shown: Sequence[Ranking]) -> list[dict[str, Any]]:
    """Return our suites that wait for their first entries, with their datasets and commands."""
    return [
        {
            "suite": suite,
            "cards": {name: registry.built_in(name)[1] for name in commands.closed_datasets(suite)},
            "commands": commands.fill_suite(suite),
        }
        for suite in _unranked(shown)
        if any(map(_is_open, suite.boards))
    ]
