"""The official boards and their fixed grids.

``boards/boards.json`` lists them. ``boards/<id>/`` holds the windows, labels and folds of one
whose data has been met; a board without that folder is open, and its first entry fixes them.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import RootModel

from stressbench.common.errors import StressbenchError
from stressbench.leaderboards import storage
from stressbench.leaderboards.board import GRID, Board, fingerprint
from stressbench.leaderboards.result import Result, Strict


class GridRecord(Strict):
    """The content of ``grid.json``."""

    format_version: Literal[1]
    grid_fingerprint: str
    training_fingerprint: str
    data_fingerprint: str


class Reported(Strict):
    """A published figure. It comes from other windows and splits, so it is never ranked."""

    source: str
    train: str
    test: str
    model: str
    metric: str
    value: float


@dataclass(frozen=True, eq=False)
class FixedGrid:
    """What a board's entries must match."""

    record: GridRecord
    rows: pd.DataFrame


def packaged() -> Path:
    """Return the folder of definitions: inside an installed package, else in the checkout."""
    inside = Path(__file__).with_name("official")
    return inside if inside.is_dir() else Path(__file__).parents[2] / "leaderboards" / "boards"


@cache
def boards() -> tuple[Board, ...]:
    """Return every official board."""
    return tuple(storage.read_json(packaged() / "boards.json", RootModel[list[Board]]).root)


def reported() -> list[Reported]:
    """Return the published figures."""
    return storage.read_json(packaged() / "reported.json", RootModel[list[Reported]]).root


def check_official(board: Board) -> None:
    """Raise, naming what differs, unless a board is official."""
    if board in boards():
        return
    for known in boards():
        if board.model_copy(update={"version": known.version}) == known:
            raise StressbenchError(
                f"it is on board version {board.version}, and the official board is version "
                f"{known.version}. Run it again with the current stressbench."
            )
    raise StressbenchError(
        f"'{board.title}' is not an official board. 'stressbench list boards' shows those, and "
        "'stressbench run --official' runs them."
    )


def fixed_grid(board: Board, root: Path | None) -> FixedGrid | None:
    """Return a board's grid from the package, else from the leaderboard at ``root``."""
    for folder in (packaged(), *([root / "boards"] if root else [])):
        if (folder / board.id).is_dir():
            record = storage.read_json(folder / board.id / "grid.json", GridRecord)
            return _load(folder / board.id / "grid.parquet", record)
    return None


@cache
def _load(file: Path, record: GridRecord) -> FixedGrid:
    rows = storage.read_rows(file, GRID)
    if fingerprint(rows) != record.grid_fingerprint:
        raise StressbenchError(f"{file}: the board's own grid does not match its fingerprint.")
    return FixedGrid(record, rows)


def write_grid(result: Result, folder: Path) -> None:
    """Fix a board's grid from its first entry, in an existing folder."""
    shared = {name: getattr(result.record, name) for name in GridRecord.model_fields}
    storage.write_json(folder / "grid.json", GridRecord(**shared))
    storage.write_rows(folder / "grid.parquet", result.predictions, GRID)
