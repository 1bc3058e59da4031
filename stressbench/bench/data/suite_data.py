"""Finding, fetching and opening the datasets of a suite, and laying out its boards."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from stressbench.bench.data.board_data import BoardData, prepare_board
from stressbench.bench.data.cohorts import Cohort, open_cohort
from stressbench.common.errors import StressbenchError, located
from stressbench.common.wording import OPEN
from stressbench.datasets import pins, registry
from stressbench.datasets.registry import DatasetSpec
from stressbench.execution.workers import Workers
from stressbench.leaderboards import official
from stressbench.leaderboards.suites.suite import Suite
from stressbench.leaderboards.suites.suite_file import in_board

Permission = bool | Callable[[str], bool]
Place = tuple[int, str]  # a board's number in the file, and the key


class DataAbsent(StressbenchError):
    """A dataset of the suite is not on this machine."""


@contextmanager
def _at(suite: Suite, number: int, key: str | None = None) -> Iterator[None]:
    """Say where in a user's file the cause of an error is."""
    with ExitStack() as stack:
        if suite.file:
            stack.enter_context(located(suite.file))
            stack.enter_context(in_board(number))
            if key:
                stack.enter_context(located(f"'{key}'"))
        yield


def _datasets(suite: Suite) -> dict[str, Place]:
    """Return the text of each dataset, with the first place that names it."""
    found: dict[str, Place] = {}
    for source in suite.sources:
        if source.test:
            found.setdefault(source.test, (source.number, "test_dataset"))
        for text in source.train:
            found.setdefault(text, (source.number, "dataset"))
    return found


def _dataset_specs(suite: Suite, given: Sequence[str]) -> dict[str, DatasetSpec]:
    """Return each dataset as it is to be opened, with the paths that ``given`` replaces."""
    specs = {text: DatasetSpec.parse(text) for text in _datasets(suite)}
    names = {text: registry.name_of(spec) for text, spec in specs.items()}
    paths: dict[str, Path | None] = {}
    for typed in map(DatasetSpec.parse, given):
        if typed.name not in names.values() or typed.options:
            raise StressbenchError(
                f"A suite fixes its datasets, so '{typed}' can only say where one is: NAME=PATH, "
                f"with a name among {', '.join(dict.fromkeys(names.values()))}."
            )
        if paths.setdefault(typed.name, typed.path) != typed.path:
            raise StressbenchError(f"'{typed.name}' is given in two places.", fix="Keep one.")
        for text, spec in specs.items():
            if names[text] == typed.name:
                specs[text] = replace(spec, name=spec.name or typed.name, path=typed.path)
    homes: dict[str, tuple] = {}
    for text, (number, key) in _datasets(suite).items():
        if list(names.values()).count(names[text]) == 1:
            continue
        found = [held.path for held in registry.holdings(names[text])]
        home = (specs[text].path or next(iter(found), Path())).resolve()
        if homes.setdefault(names[text], (home, number))[0] != home:
            with _at(suite, number, key):
                raise StressbenchError(
                    f"other data is named '{names[text]}' in board {homes[names[text]][1]}. Give "
                    "each its own name: NAME=PATH."
                )
    return specs


def _is_here(spec: DatasetSpec) -> bool:
    """Tell whether a bare name can be used as it is. Official boards need all of an open one."""
    found = registry.holdings(spec.name)
    if not found or not found[0].usable:
        return False
    return not (found[0].missing and spec.name in OPEN and not spec.options)


def _fetch_missing(suite: Suite, specs: dict[str, DatasetSpec], download: Permission) -> None:
    missing: dict[str, Place] = {}
    for text, place in _datasets(suite).items():
        spec = specs[text]
        with _at(suite, *place):
            if spec.path and not spec.path.exists():
                raise DataAbsent(f"{spec.path}: no such file or folder. Check the path.")
            card = registry.built_in(spec.name)[1] if spec.name in registry.BUILT_IN else None
            if not card or card.simulated or spec.path or _is_here(spec):
                continue
            from stressbench.datasets.download import whole_dataset as downloads

            if spec.name not in downloads.SOURCES:
                raise DataAbsent(
                    f"The suite needs '{spec.name}', which has no public download. {card.access} "
                    f"Then put it in {registry.search_paths(spec.name)[0]}, or add "
                    f"`dataset='{spec.name}=PATH'`."
                )
        missing.setdefault(spec.name, place)
    if not missing:
        return
    first = next(iter(missing))
    needs = [f"the rest of {name}" if registry.holdings(name) else name for name in missing]
    homes = dict.fromkeys(str(downloads.destination(name).parent) for name in missing)
    question = (
        f"The suite needs {', '.join(needs)}: about {downloads.megabytes([*missing]):,} MB, for "
        f"{' and '.join(homes)}."
    )
    if not (download(question) if callable(download) else download):
        with _at(suite, *missing[first]):
            raise DataAbsent(
                question,
                fix="Add `download=True` to fetch them. If you have them, set STRESSBENCH_DATA to "
                f"the folder that holds them, or add `dataset='{first}=PATH'`.",
            )
    for name in missing:
        downloads.download(name)


def _check_official(board_data: BoardData) -> None:
    grid = official.fixed_grid(board_data.board, None)
    if grid and any(getattr(grid.record, n) != board_data.fingerprints[n] for n in official.PINNED):
        raise StressbenchError(
            f"The data here does not give the official board {board_data.board.title}. Look "
            "for extra files in its folders, or download them again."
        )


def prepare_suite(
    suite: Suite, workers: Workers, given: Sequence[str] = (), download: Permission = False
) -> list[BoardData]:
    """Lay out every board, or raise before anything is trained. ``given`` says where data is."""
    specs = _dataset_specs(suite, given)
    _fetch_missing(suite, specs, download)
    cohorts: dict[str, Cohort] = {}
    for text, place in _datasets(suite).items():
        spec = specs[text]
        with _at(suite, *place):
            is_pinned = spec.name in OPEN and not spec.options
            cohorts[text] = cohort = open_cohort(str(spec), workers, announce=not is_pinned)
            if is_pinned:
                pins.check(cohort.dataset, cohort.summaries)
    prepared = []
    for board, source in zip(suite.boards, suite.sources, strict=True):
        mine = [cohorts[text] for text in (*source.train, source.test) if text]
        with _at(suite, source.number):
            prepared.append(prepare_board(board, {cohort.name: cohort for cohort in mine}))
            _check_official(prepared[-1])
    return prepared
