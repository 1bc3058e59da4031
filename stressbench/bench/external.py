"""A board's windows for those who train elsewhere, and the scoring of what they bring back."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench import scoring
from stressbench.bench.data.board_data import BoardData
from stressbench.common.errors import StressbenchError, located
from stressbench.common.wording import count
from stressbench.datasets.readers.table import read_table
from stressbench.datasets.readers.text import MISSING, identifier, parse_number
from stressbench.leaderboards.board import WINDOW
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.result import Result

_NAMES = ("dataset", "subject", "recording")
_REQUIRED = ("subject", "recording", "start", "probability")
_OPTIONAL = ("dataset", "stop", "fold", "role")
_SLACK = 0.0051  # seconds; a spreadsheet may keep two decimals


def window_table(board_data: BoardData) -> pd.DataFrame:
    """Return a row for each fold and window."""
    parts = [
        (number, role, getattr(fold, role))
        for number, fold in enumerate(board_data.folds)
        for role in ("train", "validation", "test")
    ]
    folds, roles, rows = zip(*parts, strict=True)
    sizes = [len(part) for part in rows]
    table = board_data.windows[[*WINDOW, "label"]].iloc[np.concatenate(rows)].reset_index(drop=True)
    table.insert(0, "role", np.repeat(roles, sizes))
    table.insert(0, "fold", np.repeat(folds, sizes))
    return table


def read_predictions(path: Path) -> tuple[pd.DataFrame, str | None]:
    """Read CSV, xlsx or Parquet. Return its cells, indexed by row number, and its decimal mark."""
    if not path.is_file():
        raise StressbenchError(f"{path}: no such file. Check the path.")
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    if is_parquet:
        table = storage.read_any_rows(path, (*_REQUIRED, *_OPTIONAL))
        return table.set_axis(range(1, len(table) + 1)), "."
    rows = read_table(path, _REQUIRED, _OPTIONAL)
    if not rows:
        raise StressbenchError(f"{path}: there are no rows under the header.")
    wanted = [name for name in (*_REQUIRED, *_OPTIONAL) if any(name in row.cells for row in rows)]
    cells = {name: [row.cells.get(name, "") for row in rows] for name in {*wanted, *_REQUIRED}}
    return pd.DataFrame(cells, [row.number for row in rows]), rows[0].mark


def _numbers(column: pd.Series, mark: str | None) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    found = []
    for row, cell in column.items():
        text = "" if pd.isna(cell) else str(cell).strip()
        with located(f"row {row}, column '{column.name}'"):
            value = (
                np.nan if text.lower() in MISSING else parse_number(text.removesuffix("%"), mark)
            )
        found.append(value / 100 if text.endswith("%") else value)
    return np.array(found)


def _as_on_board(given: pd.Series, known: pd.Series) -> list[str]:
    """Undo what a spreadsheet does to a name, where only one name on the board can be meant."""
    names = set(known)
    keys = pd.Series({name: identifier(name) for name in names}).drop_duplicates(keep=False)
    by_key = dict(zip(keys, keys.index, strict=True))

    def restore(cell: object) -> str:
        text = str(cell).strip()
        return text if text in names else by_key.get(identifier(re.sub(r"^'", "", text)), text)

    restored = {cell: restore(cell) for cell in given.unique()}
    return [restored.get(cell, "") for cell in given]


def _refuse(rows: list[str], noun: str, cause: str, fix: str = "") -> None:
    if rows:
        more = f"; and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        raise StressbenchError(
            f"{count(len(rows), noun)} {cause}: {'; '.join(rows[:3])}{more}.{fix}"
        )


def _answers(scored: pd.DataFrame, table: pd.DataFrame, mark: str | None) -> np.ndarray:
    """Put each row's probability at its window's place among the ``scored`` ones."""
    table = table.rename(columns=lambda name: str(name).strip().lower())
    needed = list(_REQUIRED)
    needed += ["dataset"] if scored["dataset"].nunique() > 1 else []
    needed += ["fold"] if scored.duplicated(WINDOW).any() else []
    for name in (*needed, *_OPTIONAL):
        if (found := list(table.columns).count(name)) > 1 or (not found and name in needed):
            cause = "is there twice" if found else "is missing"
            raise StressbenchError(f"The column '{name}' {cause}. It needs: {', '.join(needed)}.")
    names = [name for name in _NAMES if name in table]
    given = list(zip(*(_as_on_board(table[name], scored[name]) for name in names), strict=True))
    numbers = {
        n: _numbers(table[n], mark) for n in ("start", "stop", "fold", "probability") if n in table
    }
    board = {name: scored[name].to_numpy() for name in ("start", "stop", "fold")}
    rows_of = scored.groupby(names).indices

    def describe(row: int) -> str:
        return f"row {table.index[row]} ({', '.join(given[row][-2:])}, {numbers['start'][row]:g} s)"

    taken: dict[int, int] = {}
    extra, repeated = [], []
    tested = (
        table["role"].astype(str).str.strip().str.lower().eq("test").to_numpy()
        if "role" in table
        else None
    )
    for row, key in enumerate(given):
        near = rows_of.get(key, np.empty(0, int))
        for name in board.keys() & numbers.keys():
            near = near[np.abs(board[name][near] - numbers[name][row]) <= _SLACK]
        if not len(near) or (tested is not None and not tested[row]):
            extra.append(describe(row))
        elif taken.setdefault(int(near[0]), row) != row:
            repeated.append(describe(row))
    fix = " Give the rows from 'windows' whose role is test, for the same board."
    _refuse(extra, "extra row", "with no test window of that name, time and fold", fix)
    _refuse(repeated, "repeated row", "for a window that has one already")
    absent = scored[~np.isin(np.arange(len(scored)), list(taken))].itertuples()
    fix = " To abstain, keep the row and leave its probability empty."
    _refuse(
        [f"{w.subject}, {w.recording}, {w.start:g} s" for w in absent],
        "test window",
        "missing",
        fix,
    )
    probability = numbers["probability"]
    impossible = np.flatnonzero((probability < 0) | (probability > 1)).tolist()
    _refuse(
        [f"{describe(r)} has {probability[r]:g}" for r in impossible],
        "row",
        "with a probability outside 0-1",
    )
    return probability[[taken[place] for place in range(len(scored))]]


def score(board_data: BoardData, table: pd.DataFrame, name: str, mark: str | None = ".") -> Result:
    """Make a result of probabilities for the test windows; an empty one is an abstention."""
    probability = _answers(board_data.scored, table, mark)
    if np.isnan(probability).all():
        raise StressbenchError("Every probability is empty.")
    about: dict[str, Any] = {
        "model": name,
        "model_argument": None,
        "parameters": {},
        "code_digest": None,
        "input": "external",
        "columns": [],
        "notes": [],
    }
    return scoring.assemble(
        board_data, [0], probability, [{} for _ in board_data.folds], 0.0, about
    )
