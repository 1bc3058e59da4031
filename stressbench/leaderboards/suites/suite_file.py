"""Reading a suite from its TOML file (docs/suites.md). Ours are such files too."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from stressbench.common.arguments import as_list, with_keys
from stressbench.common.errors import StressbenchError, invalid_fields, located, unknown
from stressbench.common.progress import log
from stressbench.datasets import registry
from stressbench.datasets.registry import DatasetSpec
from stressbench.leaderboards import official
from stressbench.leaderboards.board import Board, name_board
from stressbench.leaderboards.suites.suite import BASELINES, REFERENCE, BoardSource, Suite
from stressbench.leaderboards.suites.toml_files import dataset_near, plain_keys, read_toml
from stressbench.models.catalog import BUILT_IN
from stressbench.protocols.grid import check_window
from stressbench.protocols.splits import PROTOCOLS
from stressbench.protocols.tasks import NEGATIVE_STATES
from stressbench.protocols.tiers import TIERS

NAMES = ("transfer", "within", "ecg", "stressor", "wesad", "wesad-swell", "lab-cohort")
MAX_BOARDS = 500
_ONE_OR_MORE = BeforeValidator(as_list)
Texts = Annotated[list[str], _ONE_OR_MORE, Field(min_length=1, max_length=MAX_BOARDS)]
Seconds = Annotated[list[float], _ONE_OR_MORE, Field(min_length=1, max_length=MAX_BOARDS)]


class _Table(BaseModel):
    """One ``[[board]]``. Without ``access``, it is in every tier."""

    model_config = ConfigDict(extra="forbid")

    dataset: Texts
    protocol: str
    test_dataset: Texts | None = None
    task: Texts = ["everyday"]
    access: Texts | None = None
    window: Seconds = [30.0]
    step: Seconds = [10.0]


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str = Field(min_length=1, max_length=100)
    question: str = Field("", max_length=300)
    version: int = Field(1, ge=1)
    baselines: Annotated[list[str], _ONE_OR_MORE] = list(BASELINES)
    reference: str | dict[str, str] | None = None  # one name, or one for each tier
    board: Annotated[list[dict[str, Any]], _ONE_OR_MORE, Field(max_length=MAX_BOARDS)]


def _validated(kind: Any, table: dict[str, Any]) -> Any:
    for key in table.keys() - kind.model_fields.keys():
        raise unknown("key", key, kind.model_fields)
    try:
        return kind(**table)
    except ValidationError as error:
        faults = re.sub(r"\.\d+'", "'", invalid_fields(error))  # not the place in a list
        raise StressbenchError(f"{faults}.") from None


def _known(key: str, what: str, typed: list[str], names: Any) -> list[str]:
    found = list(dict.fromkeys(word.strip().lower() for word in typed))
    with located(f"'{key}'"):
        for word in found:
            if word not in names:
                raise unknown(what, word, names)
    return found


def _read_table(given: dict[str, Any], folder: Path) -> _Table:
    """Check a ``[[board]]``, and spell out its datasets."""
    for key in plain_keys(given).keys() & _File.model_fields.keys():
        raise StressbenchError(
            f"'{key}' belongs at the top of the file, above the first [[board]]."
        )
    table = _validated(_Table, plain_keys(given))
    (table.protocol,) = _known("protocol", "protocol", [table.protocol], PROTOCOLS)
    table.task = _known("task", "task", table.task, NEGATIVE_STATES)
    table.access = table.access and _known("access", "tier", table.access, TIERS)
    if len(table.step) not in (1, len(table.window)):
        raise StressbenchError("Give one 'step', or one for each 'window'.")
    table.step *= len(table.window) // len(table.step)
    for window, step in zip(table.window, table.step, strict=True):
        check_window(window, step)
    for key in ("dataset", "test_dataset"):
        if typed := getattr(table, key):
            with located(f"'{key}'"):
                setattr(table, key, [dataset_near(folder, text) for text in registry.expand(typed)])
    PROTOCOLS[table.protocol].check_datasets(len(table.dataset), bool(table.test_dataset))
    return table


def _named(key: str, text: str) -> tuple[str, dict[str, str]]:
    with located(f"'{key}'"):
        spec = DatasetSpec.parse(text)
        return registry.name_of(spec), spec.options


def _sources(table: _Table, number: int) -> Iterator[BoardSource]:
    """Yield the datasets of each board. A test dataset is left out of its own training."""
    if table.test_dataset:
        for test in table.test_dataset:
            name = _named("test_dataset", test)[0]
            same = (name, f"{name}-beats")
            train = tuple(text for text in table.dataset if _named("dataset", text)[0] not in same)
            if not train:
                raise StressbenchError(
                    f"'dataset' and 'test_dataset' are both named '{name}'. If they are different "
                    "people, give them different names: NAME=PATH."
                )
            yield BoardSource(number, train, test)
    elif PROTOCOLS[table.protocol].pools:
        yield BoardSource(number, tuple(table.dataset), None)
    else:
        yield from (BoardSource(number, (text,), None) for text in table.dataset)


def _boards(table: _Table, number: int, access: str) -> Iterator[tuple[Board, BoardSource]]:
    lengths = list(zip(table.window, table.step, strict=True))
    for source in _sources(table, number):
        options = dict(_named("dataset", text) for text in source.train)
        if len(options) < len(source.train):
            raise StressbenchError("'dataset': two have the same name. Name them: NAME=PATH.")
        test = None
        if source.test:
            test, options[test] = _named("test_dataset", source.test)
        for task, (window, step) in product(table.task, lengths):
            yield name_board(options, test, table.protocol, task, access, window, step), source


def _tier(tables: list[_Table], access: str | None, name: str) -> str:
    tiers = [t for t in TIERS if any(t in (table.access or [t]) for table in tables)]
    if access is None:
        return tiers[0]
    if access not in tiers:
        raise StressbenchError(
            f"The suite '{name}' has no tier '{access}'. Choose from: {', '.join(tiers)}."
        )
    return access


def _reference(given: str | dict[str, str] | None, access: str, baselines: list[str]) -> str | None:
    """Return a tier's reference. The default is xgboost, or else the first of the baselines."""
    if isinstance(given, dict):
        names = {_known("reference", "tier", [t], TIERS)[0]: name for t, name in given.items()}
        given = names.get(access)
    if given is None:
        return REFERENCE if REFERENCE in baselines else next(iter(baselines), None)
    return _known("reference", "built-in model", [given], BUILT_IN)[0]


def _read(path: Path, access: str | None, ours: bool) -> Suite:
    data = {"name": path.stem} | read_toml(path)
    if not data.get("board"):
        raise StressbenchError("a suite needs one or more tables headed [[board]].")
    for key in data.keys() & _Table.model_fields.keys():
        raise StressbenchError(f"'{key}' belongs under a [[board]] heading.")
    file, tables = _validated(_File, data), []
    baselines = _known("baselines", "built-in model", file.baselines, BUILT_IN)
    for number, given in enumerate(file.board, 1):
        with in_board(number):
            tables.append(_read_table(given, path.parent))
    access, boards = _tier(tables, access, file.name), dict[Board, BoardSource]()
    for number, table in enumerate(tables, 1):
        if access not in (table.access or [access]):
            if not ours:
                log.info("%s: board %d is not in the tier '%s'.", path.name, number, access)
            continue
        with in_board(number):
            for board, source in _boards(table, number, access):
                if board in boards:
                    raise StressbenchError(
                        f"it repeats board {boards[board].number}: {board.title}. If its data is "
                        "other data, give it another name: NAME=PATH."
                    )
                if len(boards) == MAX_BOARDS:
                    raise StressbenchError(f"a suite has at most {MAX_BOARDS} boards.")
                boards[board] = source
    reference = _reference(file.reference, access, baselines)
    if reference and reference not in baselines:
        baselines.append(reference)
    return Suite(
        file.name,
        file.question,
        tuple(boards),
        file.version,
        tuple(baselines),
        sources=tuple(boards.values()),
        file=None if ours else path,
        reference=reference,
    )


@contextmanager
def in_board(number: int) -> Iterator[None]:
    """Name the board in any error, and name its keys as they are written in a file."""
    try:
        yield
    except StressbenchError as error:
        cause, fix = (with_keys(part, _Table.model_fields) for part in (error.cause, error.fix))
        raise type(error)(f"board {number}: {cause}", fix=fix) from error


@cache
def _ours(name: str, access: str | None) -> Suite:
    return _read(official.packaged() / "suites" / f"{name}.toml", access, ours=True)


def official_suites() -> list[Suite]:
    """Return each of our suites in each of its tiers, the strict ones first."""
    found = []
    for access, name in product(TIERS, NAMES):
        with suppress(StressbenchError):  # it has no such tier
            found.append(_ours(name, access))
    return found


def is_path(suite: str | Path) -> bool:
    """Tell the path of a file from a name."""
    return isinstance(suite, Path) or bool(re.search(r"[./\\]", suite))


def find(suite: str | Path, access: str | None = None) -> Suite:
    """Return one tier of a suite, given its name or its file. The default is its strictest tier."""
    if not is_path(suite):
        if (name := str(suite).strip().lower()) not in NAMES:
            raise StressbenchError(f"{unknown('suite', suite, NAMES)} Or give a .toml file.")
        return _ours(name, access)
    if not (path := Path(suite).expanduser()).is_file():
        raise StressbenchError(
            f"{path}: no such file. A suite is a TOML file, or one of our names."
        )
    with located(path):
        found = _read(path, access, ours=False)
        name = found.name.strip().lower()
        if name in NAMES and not any(
            (ours.name, ours.boards) == (name, found.boards) for ours in official_suites()
        ):
            raise StressbenchError(f"'name': '{found.name}' is one of our suites. Choose another.")
    return found
