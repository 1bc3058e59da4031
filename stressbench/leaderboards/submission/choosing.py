"""Choosing what to submit: one method, and the baselines that its boards lack."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stressbench.common.errors import StressbenchError, unknown
from stressbench.leaderboards import identity, official, published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.submission.submit import Submission
from stressbench.leaderboards.suites.suite import BASELINES, Suite
from stressbench.models.catalog import BUILT_IN, FLOORS


def _is_new_baseline(result: Result) -> bool:
    return (
        result.model in (*FLOORS, *BASELINES)
        and identity.is_baseline(result.record)
        and not published.has(result.board, result.model)
    )


def _one_method(results: Sequence[Result], model: str | None, described: bool) -> list[Result]:
    own = [result for result in results if not _is_new_baseline(result)]
    if model is None and described and any(result.model not in FLOORS for result in own):
        own = [result for result in own if result.model not in FLOORS]  # which are published
    names = list(dict.fromkeys(result.model for result in own))
    if model is None and len(names) > 1 and described:
        raise StressbenchError(
            f"There are {len(names)} methods here: {', '.join(names)}. Each needs its own "
            "description, so choose one with `model`. Nothing was written."
        )
    if model is not None and not any(result.model == model for result in results):
        raise unknown("model", model, dict.fromkeys(result.model for result in results))
    return [result for result in own if model in (None, result.model)]


def choose(
    results: Sequence[Result],
    root: Path,
    suite: Suite | None,
    model: str | None,
    name: str | None,
    card: dict[str, Any],
    baselines_only: bool = False,
) -> list[Submission]:
    """Return what is to be written under ``root``. A ``suite`` must be whole."""
    for board in suite.boards if suite else ():
        if not official.current(board):
            raise StressbenchError(
                f"'{board.title}' is not an official board, so this suite cannot be submitted. To "
                "submit a result on one that is, name its folder, without `suite`."
            )
    described = bool(suite or name or any(card[key] for key in card if key != "authors"))
    own = [] if baselines_only else _one_method(results, model, described)
    baselines = [result for result in results if _is_new_baseline(result)]
    if not own and name:  # a baseline was asked for under another name
        own = _one_of(baselines, model)
    if suite and (faults := Ranking.of(suite, own or baselines).incomplete()):
        raise StressbenchError(f"{faults[0]}. Nothing was written.")
    found = [Submission(result, card, name) for result in own]
    alone = not own and len({result.model for result in baselines}) == 1
    for result in baselines:
        if result in own or (result.board.folder_in(root / "entries") / result.model).exists():
            continue
        about = {
            "authors": card.get("authors"),
            "description": f"Built in: {BUILT_IN[result.model].about}.",
            "code": "stressbench/models/catalog.py",
        }
        given = {key: value for key, value in card.items() if value and alone}
        found.append(Submission(result, about | given))
    if not found:
        raise StressbenchError(
            f"There is nothing new to submit: an entry of each baseline here already exists in "
            f"{root}, or is published."
        )
    return found


def _one_of(results: Sequence[Result], model: str | None) -> list[Result]:
    chosen = [result for result in results if model in (None, result.model)]
    if len({result.model for result in chosen}) > 1:
        raise StressbenchError("`name` renames one method. Choose it with `model`.")
    return chosen
