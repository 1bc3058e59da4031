"""``report``: from results to the results section of a paper."""

from collections.abc import Sequence
from pathlib import Path

from stressbench.api.comparing import ResultsLike, gather, indices_of, own_indices, suite_of
from stressbench.api.results import Results
from stressbench.bench.stored import missing_floors, rank_suite
from stressbench.common.arguments import as_list
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.files import check_replaceable
from stressbench.common.progress import log
from stressbench.leaderboards import identity
from stressbench.leaderboards.methods import by_method
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.submission import collecting
from stressbench.reports.document import MARKER, Report
from stressbench.reports.paper import sections

MAX_BOARDS = 20


def _boards(
    found: dict[Result, Entry], floors: list[Result], models: list[str]
) -> list[sections.Part]:
    """Rank each board as a suite of its own, with its published entries or its floors."""
    for name in set(models) - {result.model for result in collecting.with_published(found)}:
        raise unknown("model", name, dict.fromkeys(result.model for result in found))
    groups = identity.by_board([*collecting.with_published(found), *floors])
    if len(groups) > MAX_BOARDS:
        raise StressbenchError(
            f"These results are on {len(groups)} boards, and a report takes {MAX_BOARDS}. Give "
            "`suite`, or the folders of fewer boards."
        )
    parts = []
    for group in groups:
        methods = by_method([*group, *missing_floors(group)])  # which drops exact copies
        ranking = Ranking.of_board([method.first for method in methods])
        present = [name for name in models if name in (m.name for m in ranking.ranked)]
        own = indices_of(ranking, present) if models else own_indices(ranking, found)
        parts.append(sections.Part(ranking, own))
    return parts


def report(
    results: ResultsLike,
    out: str | Path | None = None,
    *,
    suite: str | Path | None = None,
    model: str | Sequence[str] = (),
    access: str | None = None,
) -> Report:
    """Make the tables, figures, methods paragraph and references for a paper.

    Parameters
    ----------
    results : Result, Results, str or Path, or a list of them
        What ``run`` or ``run_suite`` returned, or folders of results.
    out : str or Path, optional
        The folder to write (docs/paper.md). Without it, nothing is written.
    suite : str or Path, optional
        Report on this suite. It is implied by results of ``run_suite``. Without one, each board
        gets a section.
    model : str or list of str
        The methods to compare and draw, by name. The default is your own.
    access : {"strict", "calibrated", "transductive"}, optional
        The suite's tier.

    Returns
    -------
    Report
        Its ``tables`` are pandas tables by name, and its ``path`` is the page.

    Raises
    ------
    StressbenchError
        If there are no results, one fails verification, or ``out`` holds other files.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> results = stressbench.run(people, "loso", "logistic")
    >>> list(stressbench.report(results, "paper").tables)
    ['ranking', 'differences', 'subjects', 'alarms', 'cost']
    """
    folder = None if out is None else Path(out).expanduser()
    if folder:
        check_replaceable(folder, MARKER)
    chosen, models = suite_of([results], suite, access), as_list(model)
    found = gather(results, chosen)
    if chosen:
        ranking = rank_suite(chosen, found)[0]
        for fault in ranking.incomplete():
            log.warning("%s.", fault)
        own = indices_of(ranking, models) or own_indices(ranking, found)
        if not own:
            log.warning("None of your methods has every board of '%s'.", chosen.name)
        parts = [sections.Part(ranking, own)]
    else:
        given = [part for part in as_list(results) if isinstance(part, Results)]
        parts = _boards(found, [floor for part in given for floor in part.floors], models)
    if not parts:
        raise StressbenchError("There are no results to report on.")
    made = sections.build(parts)
    if folder:
        made.save(folder)
    return made
