"""What a run shows, in a terminal or a notebook: the verdict first, and then a short ranking."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from stressbench.common.notebook import html_table, html_text
from stressbench.leaderboards import coverage
from stressbench.leaderboards.ranking import Ranking
from stressbench.reports import caveats, rankings
from stressbench.reports.verdicts import Verdict, verdict

_ALL_ANSWERED = "100% / 100%"


@dataclass(frozen=True, eq=False)
class Screen:
    """A verdict, tables by their titles, and the lines under them."""

    verdict: Verdict
    tables: dict[str, pd.DataFrame]
    footnotes: list[str]

    def html(self) -> str:
        """Return it for a notebook."""
        found = self.verdict
        parts = [html_text(*found.lead)]
        parts += [] if found.table.empty else [html_table(found.table, "")]
        parts += [html_text(*found.details)]
        parts += [html_table(table, title) for title, table in self.tables.items()]
        return "".join([*parts, html_text(*self.footnotes)])


def _board(ranking: Ranking, full: bool) -> tuple[pd.DataFrame, list[str]]:
    table = rankings.board_table(ranking)
    notes = [rankings.board_footnote(ranking) if full else rankings.size(ranking)]
    if not full:
        if ranking.board.by_group:
            notes.append("Every metric is the mean over the held-out groups.")
        if any((share or 1) < 1 for share in coverage.on_grid(ranking.results).values()):
            notes.append(caveats.on_grid(ranking.results))
        if (table["Answered"] == _ALL_ANSWERED).all():
            return table.drop(columns="Answered"), notes
    return table, [*notes, rankings.ANSWERED]


def _suite(ranking: Ranking, own: Sequence[int], full: bool) -> tuple[pd.DataFrame, list[str]]:
    table = rankings.suite_table(ranking)
    if full:
        return table, [rankings.suite_footnote(ranking)]
    if own:  # the verdict has their differences
        table = table.loc[:, :"Subject AUROC"]
    return table, [rankings.size(ranking), rankings.not_ranked(ranking)]


def screen(ranking: Ranking, own: Sequence[int], full: bool = False, more: str = "") -> Screen:
    """Lay out a ranking for the author of the ``own`` methods. ``more`` says where the rest is."""
    is_board = ranking.suite.is_plain_board
    table, notes = _board(ranking, full) if is_board else _suite(ranking, own, full)
    if not full:
        table = table.iloc[rankings.main_rows(ranking, own)]
    notes.append(rankings.PLACES)
    if len(table) < len(ranking.ranked):
        notes.append(f"{len(table)} of {len(ranking.ranked)} methods are shown; {more}.")
    tables = {rankings.title(ranking): table}
    if full and not is_board:
        tables |= rankings.beside_ranking(ranking)
    elif not is_board and ranking.suite.reported:
        tables[rankings.REPORTED] = rankings.reported_table(ranking.suite)
    mine = [ranking.ranked[index] for index in own]
    noted = ranking.results if is_board else [r for m in mine for r in m.results.values()]
    said = [warning for method in mine for warning in method.warnings]
    footnotes = [" ".join(filter(None, notes)), *caveats.notes_by_model(noted, said)]
    return Screen(verdict(ranking, own), tables, footnotes)
