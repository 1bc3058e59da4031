"""Making the analyses that a run was asked for, and writing their tables."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from stressbench.api.results import Results
from stressbench.bench.data.board_data import BoardData
from stressbench.bench.runner import Runner
from stressbench.bench.running import Outcome
from stressbench.common.arguments import as_list
from stressbench.common.errors import UnsupportedError, unknown
from stressbench.common.files import atomic_file
from stressbench.common.progress import log
from stressbench.common.safe_csv import to_csv
from stressbench.leaderboards.ranking import Ranking
from stressbench.reports.analyses import ANALYSES, OF_A_RANKING, Analysed

_NOT_RUN = "The analysis '%s' was not run on %s: %s"


def check_names(analyses: str | Sequence[str]) -> list[str]:
    """List each analysis once, and refuse an unknown one."""
    names, known = list(dict.fromkeys(as_list(analyses))), [*ANALYSES, *OF_A_RANKING]
    for name in (name for name in names if name not in known):
        raise unknown("analysis", name, known)
    return names


def _keep(
    done: Results, name: str, table: pd.DataFrame, board: str, folder: Path | None, simulated: bool
) -> None:
    table = table.assign(simulated=True) if simulated else table.copy()
    if folder:
        with atomic_file(folder / f"{name}.csv") as draft:
            draft.write_text(to_csv(table), encoding="utf-8")
    table.insert(0, "board", table.pop("board") if "board" in table else board)
    done.analyses[name] = pd.concat([done.analyses.get(name), table], ignore_index=True)


def analyse_boards(
    names: Sequence[str], outcome: Outcome, runner: Runner, done: Results, out: Path | None
) -> None:
    """Add to ``done`` the analyses that take one board at a time."""
    for data in outcome.plan.boards:
        board = data.board
        scored = [(t.job.method, t.result) for t in outcome.asked if t.job.data is data]
        for name in (name for name in names if name in ANALYSES and scored):
            try:
                table = ANALYSES[name](Analysed(runner, data, scored))
            except UnsupportedError as error:
                log.warning(_NOT_RUN, name, board.data, error)
                continue
            folder = board.folder_in(out) if out else None
            _keep(done, name, table, board.id, folder, scored[0][1].record.simulated)


def analyse_ranking(
    names: Sequence[str],
    ranking: Ranking,
    boards: Sequence[BoardData],
    done: Results,
    out: Path | None,
) -> None:
    """Add to ``done`` the analyses of a whole ranking. ``boards`` hold the data that is open."""
    suite, opened = ranking.suite, [cohort.dataset for data in boards for cohort in data.cohorts]
    if suite.is_plain_board:
        key, title = ranking.board.id, ranking.board.data
        folder = ranking.board.folder_in(out) if out else None
    else:
        key, title, folder = suite.id, suite.name, out / suite.id if out else None
    for name in (name for name in names if name in OF_A_RANKING):
        try:
            brief = OF_A_RANKING[name](ranking, ranking.indices(done), opened)
        except UnsupportedError as error:
            log.warning(_NOT_RUN, name, title, error)
            continue
        done.briefs.append(brief)
        _keep(done, name, brief.table, key, folder, ranking.simulated)
