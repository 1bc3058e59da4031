"""Ranking stored results, after training any floor or baseline that is missing beside them."""

from collections.abc import Sequence
from pathlib import Path

from stressbench.bench.data.board_data import prepare_board
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.data.suite_data import DataAbsent, prepare_suite
from stressbench.bench.options import RunOptions
from stressbench.bench.plan import Plan
from stressbench.bench.running import run_plans
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.datasets import registry
from stressbench.datasets.registry import DatasetSpec
from stressbench.leaderboards import identity, official, published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.suites.suite import Suite


def rank_suite(
    suite: Suite, found: dict[Result, Entry], jobs: int = 1
) -> tuple[Ranking, dict[Result, Entry]]:
    """Rank stored results among the published ones. Also return the entry of each ranked result."""
    known = published.entries(suite.boards)
    ranking = Ranking.of(suite, found, known)
    can_change = suite.file and not all(official.fixed_grid(b, None) for b in suite.boards)
    if can_change or not ranking.has_baselines:
        try:
            ranking = _rank_on_present_data(suite, list(found), list(known), jobs)
        except DataAbsent as error:
            advice = (
                f"The baselines of '{suite.name}' are not published, and need its data. "
                f"{error.cause} To train them, run a model with "
                f"`suite='{suite.file or suite.name}'`."
            )
            if not ranking.ranked:
                raise StressbenchError(advice) from error
            if not ranking.has_baselines:
                log.warning("%s", advice)
    entries = known | found
    return ranking, {
        r: entries.get(r) or Entry(r.path or Path(r.model), r, None) for r in ranking.results
    }


def _rank_on_present_data(
    suite: Suite, found: list[Result], known: list[Result], jobs: int
) -> Ranking:
    with RunOptions(jobs=jobs).start() as runner:
        boards = prepare_suite(suite, runner.workers)
        present = {data.board: data.fingerprints for data in boards}
        ranked = Ranking.of(suite, found, known, present).results
        kept = cache.path_of("baselines", digest(list(present.values())), "")
        (outcome,) = run_plans([Plan(suite, boards, [], [*known, *ranked])], runner, kept)
    made = [trained.result for trained in outcome.baselines]
    return Ranking.of(suite, [*found, *made], known, present)


def with_floors(entries: dict[Result, Entry]) -> dict[Result, Entry]:
    """Add the floors that some boards lack. A leaderboard's own entries are left as they are."""
    groups = [g for g in identity.by_board(entries) if not all(r.is_entry for r in g)]
    floors = [floor for group in groups for floor in missing_floors(group)]
    return entries | {floor: Entry(Path(floor.model), floor, None) for floor in floors}


def missing_floors(results: Sequence[Result]) -> list[Result]:
    """Train the floors that one board's results lack, if its data is here and needs no code."""
    record = results[0].record
    specs = [DatasetSpec.parse(spec) for spec in record.datasets.values() if spec]
    if {result.model for result in results} >= {"chance", "heart-rate"}:
        return []
    if len(specs) < len(record.board.datasets) or any(registry.is_plugin(s.name) for s in specs):
        return []
    try:
        with RunOptions().start() as runner:
            cohorts = [open_cohort(str(spec), runner.workers, announce=False) for spec in specs]
            data = prepare_board(record.board, {cohort.name: cohort for cohort in cohorts})
            if not identity.has_fingerprints(record, data.fingerprints):
                raise StressbenchError("Its data has changed.")
            (outcome,) = run_plans([Plan.of_board(data, [], results)], runner)
    except (StressbenchError, KeyError) as error:
        log.warning("The floors of %s cannot be trained. %s", record.board.title, error)
        return []
    return [trained.result for trained in outcome.baselines]
