"""The baselines and floors of a suite, on the boards where none are published."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from stressbench.bench.boards import floors_of
from stressbench.bench.data.board_data import BoardData, prepare_board
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import Method, make_method
from stressbench.bench.runner import Runner, Job
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.common.wording import count
from stressbench.datasets import registry
from stressbench.datasets.registry import DatasetSpec
from stressbench.execution.workers import Workers
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.leaderboards import identity
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.result import RESULT_FILE, Metadata, Result
from stressbench.leaderboards.suites.suite import Suite


def lacking(suite: Suite, prepared: Sequence[BoardData], known: Sequence[Result]) -> list[Job]:
    """Return each baseline and floor, on each board where ``known`` has no result of it."""
    allowed = [floors_of(board_data) for board_data in prepared]
    floors = [name for name in allowed[0] if all(name in found for found in allowed)]
    jobs = []
    for name in dict.fromkeys((*floors, *suite.baselines)):
        mine = [r for r in known if r.model == name and identity.is_built_in(r.record)]
        if {result.board for result in mine} >= set(suite.boards):
            continue
        # To be joined with new results, old ones must be of the very same method.
        done = {r.board for r in mine if identity.is_baseline(r.record, FEATURE_VERSION)}
        method = make_method(name, suite.access)
        jobs += [(board_data, method) for board_data in prepared if board_data.board not in done]
    return jobs


def is_same(method: Method, baseline: Method, seed: int) -> bool:
    """Tell whether a method that was asked for gives the baseline's results."""
    return (method.parameters, method.seeds, seed) == (baseline.parameters, 1, 0)


def announce(
    suite: Suite, own: Sequence[Method], jobs: Sequence[Job], runner: Runner
) -> None:
    """Say what is about to be trained, which leaves out the baselines that are in the cache."""
    boards = defaultdict(list)
    for board_data, method in jobs:
        if not runner.is_cached(board_data, method):
            boards[suite.label(board_data.board)].append(method.name)
    if own:
        names = ", ".join(method.name for method in own)
        log.info(
            "Training %s on the %s of '%s'.", names, count(len(suite.boards), "board"), suite.name
        )
    alike = defaultdict(list)
    for label, models in boards.items():
        alike[", ".join(models)].append(label)
    for names, labels in alike.items():
        log.info(
            "No baselines are published for %s. These will be trained here, once: %s.",
            *("; ".join(labels), names),
        )


def _folder(result: Result, out: Path) -> Path:
    """Choose a place where a baseline replaces no other method of its name."""
    folder = result.board.result_folder(out, result.model)
    with suppress(StressbenchError):
        if not identity.is_baseline(storage.read_json(folder / RESULT_FILE, Metadata)):
            return folder.with_name(f"{result.model}-baseline")
    return folder


def run_baselines(jobs: Sequence[Job], runner: Runner, out: Path | None) -> list[Result]:
    """Train baselines, or take them from the cache. One that fails is left out, with a warning."""
    found = {}
    for index, outcome in runner.evaluate(jobs, all_or_none=True):
        if isinstance(outcome, Result):
            found[index] = outcome.save(_folder(outcome, out)) if out else outcome
        else:
            board_data, method = jobs[index]
            where = board_data.board.short_data
            log.warning("The baseline %s is left out. On %s: %s", method.name, where, outcome)
    return [found[index] for index in sorted(found)]


def lacking_floors(results: Sequence[Result]) -> list[Result]:
    """Train the floors that one board's results lack, if its data is here and needs no code."""
    record, present = results[0].record, {result.model for result in results}
    specs = [DatasetSpec.parse(spec) for spec in record.datasets.values() if spec]
    if present >= {"chance", "heart-rate"} or len(specs) < len(record.board.datasets):
        return []
    if any(registry.is_plugin(spec.name) for spec in specs):
        return []
    try:
        with Workers() as workers:
            cohorts = [open_cohort(str(spec), workers, announce=False) for spec in specs]
            board_data = prepare_board(record.board, {cohort.name: cohort for cohort in cohorts})
            if not identity.has_fingerprints(record, board_data.fingerprints):
                raise StressbenchError("Its data has changed.")
            names = [name for name in floors_of(board_data) if name not in present]
            jobs = [(board_data, make_method(name, record.board.access)) for name in names]
            return run_baselines(jobs, Runner(workers), None)
    except (StressbenchError, KeyError) as error:
        log.warning("The floors of %s cannot be trained. %s", record.board.title, error)
        return []
