"""The official boards and their fixed grids.

``boards/boards.json`` lists them. ``boards/<id>/`` holds the windows, labels and folds of one
whose data has been met; a board without that folder is open, and its first entry fixes them.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field, RootModel

from stressbench.common.errors import StressbenchError
from stressbench.leaderboards.board import GRID, Board, current_version, fingerprint
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.result import Result, WindowCounts
from stressbench.leaderboards.results.storage import Strict

PINNED = ("grid_fingerprint", "training_fingerprint", "data_fingerprint")


class Fingerprints(Strict):
    """The content of ``grid.json``. Its format is that of the result which fixed the grid."""

    format_version: Literal[1, 2, 3, 4]
    grid_fingerprint: str
    training_fingerprint: str
    data_fingerprint: str
    format_1_data_fingerprint: str | None = None
    window_counts: WindowCounts = Field(default_factory=dict)


class BuiltInName(Strict):
    """The release that reserved a name, and the digest of each version of its model's settings.

    Versions are only ever added, so an entry that once verified always does.
    """

    since: str
    versions: list[str]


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

    record: Fingerprints
    file: Path

    @property
    def rows(self) -> pd.DataFrame:
        """The windows, labels and folds, which are read only to name a difference."""
        rows = storage.read_rows(self.file, GRID)
        if fingerprint(rows) != self.record.grid_fingerprint:
            raise StressbenchError(
                f"{self.file}: the board's own grid does not match its fingerprint."
            )
        return rows


def packaged() -> Path:
    """Return the folder of definitions: inside an installed package, else in the checkout."""
    inside = Path(__file__).with_name("official")
    return inside if inside.is_dir() else Path(__file__).parents[2] / "leaderboards" / "boards"


@cache
def boards() -> tuple[Board, ...]:
    """Return every official board, in its current version."""
    listed = storage.read_json(packaged() / "boards.json", RootModel[list[Board]]).root
    return tuple(listed)


def current(board: Board) -> Board | None:
    """Return the official board of which this is a version, if there is one."""
    latest = board.model_copy(update={"version": current_version(board.protocol)})
    return latest if latest in boards() else None


@cache
def built_in_names() -> dict[str, BuiltInName]:
    """Return the names that belong to built-in models."""
    return storage.read_json(packaged() / "names.json", RootModel[dict[str, BuiltInName]]).root


def reported() -> list[Reported]:
    """Return the published figures."""
    return storage.read_json(packaged() / "reported.json", RootModel[list[Reported]]).root


def check_official(board: Board, superseded_ok: bool = False) -> None:
    """Raise, naming what differs, unless a board is official."""
    if known := current(board):
        if board == known or (superseded_ok and 1 <= board.version < known.version):
            return
        raise StressbenchError(
            f"it is on board version {board.version}, and the official board is version "
            f"{known.version}. Run it again with the current stressbench."
        )
    raise StressbenchError(
        f"'{board.title}' is not an official board. 'stressbench list boards' shows those, and "
        "'stressbench run --official' runs them."
    )


def _read_grid(folder: Path) -> FixedGrid | None:
    if not folder.is_dir():
        return None
    return FixedGrid(storage.read_json(folder / "grid.json", Fingerprints), folder / "grid.parquet")


@cache
def _packaged_grid(board: Board) -> FixedGrid | None:
    return _read_grid(packaged() / board.id)


def fixed_grid(board: Board, root: Path | None) -> FixedGrid | None:
    """Return a board's grid from the package, else from the leaderboard at ``root``."""
    grid = _packaged_grid(board)
    if grid is None and root:
        return _read_grid(board.folder_in(root / "boards"))
    return grid


def write_grid(result: Result, folder: Path) -> None:
    """Fix a board's grid from its first entry, in an existing folder."""
    shared = {name: getattr(result.record, name) for name in Fingerprints.model_fields}
    absent = set(result.record.format.absent_fields)
    storage.write_json(folder / "grid.json", Fingerprints(**shared), absent)
    storage.write_rows(folder / "grid.parquet", result.predictions[: result.record.windows], GRID)
