"""Running methods on boards, beside their floors."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.methods import Method, make_method
from stressbench.bench.runner import Runner
from stressbench.common.errors import UnsupportedError
from stressbench.common.progress import log
from stressbench.leaderboards.results.result import Result
from stressbench.models.catalog import FLOORS


class Scored(NamedTuple):
    """The results that were asked for, the floors that were not, and a message for each failure."""

    results: list[Result]
    floors: list[Result]
    failures: list[str]


def floors_of(board_data: BoardData) -> list[str]:
    """Return the floors that a board's data allows."""
    has_ecg = all(cohort.rate for cohort in board_data.cohorts)
    return [name for name in FLOORS if has_ecg or name != "artefacts"]


def run_boards(
    boards: Sequence[BoardData],
    methods: Sequence[Method],
    runner: Runner,
    out: Path | None,
    skip_unsupported: bool = False,
    as_suite: bool = False,
) -> Scored:
    """Run methods, and the floors that they lack. Each result is written as soon as it is known.

    A suite has floors of its own, and no use for a method that fails on one of its boards.
    """
    names, jobs = [method.name for method in methods], []
    for board_data in boards:
        missing = [] if as_suite else [name for name in floors_of(board_data) if name not in names]
        floors = [make_method(name, board_data.access) for name in lacking]
        jobs += [(board_data, method) for method in (*methods, *floors)]
    finished: dict[int, Result] = {}
    failed: dict[str, dict[str, None]] = defaultdict(dict)  # the names for each cause
    for index, outcome in runner.evaluate(jobs, all_or_none=as_suite):
        board, name = jobs[index][0].board, jobs[index][1].name
        if isinstance(outcome, Result):
            if out and name in names:
                outcome = outcome.save(board.result_folder(out, name))
            finished[index] = outcome
        elif skip_unsupported and isinstance(outcome, UnsupportedError):
            log.info("Skipped %s on %s: %s", name, board.data, outcome)
        elif name in names:
            failed[str(outcome)][name] = None
    in_order = [finished[index] for index in sorted(finished)]
    results = [result for result in in_order if result.model in names]
    scored = {result.board for result in results}
    return Scored(
        results,
        [result for result in in_order if result.model not in names and result.board in scored],
        [f"{', '.join(who)} failed: {why}" for why, who in failed.items()],
    )
