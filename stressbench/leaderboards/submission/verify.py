"""Checking a result or an entry without its dataset."""

import re
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import is_litter
from stressbench.leaderboards import identity, official
from stressbench.leaderboards.board import LABELS, WINDOW, fingerprint
from stressbench.leaderboards.results.entry import ENTRY_FILES, Entry
from stressbench.leaderboards.results.result import Metadata, Result
from stressbench.leaderboards.stats import metrics
from stressbench.protocols.splits import PROTOCOLS

_TOLERANCE = 1e-6
_KEY = [*WINDOW, "held_out"]  # a window is scored once for each thing held out


def _refuse(rows: pd.DataFrame, cause: str) -> None:
    """Raise, naming the first of ``rows``, if there are any."""
    if len(rows):
        row = rows.iloc[0]
        more = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        raise StressbenchError(
            f"{cause}: subject {row['subject']}, recording {row['recording']}, "
            f"{row['start']:g}-{row['stop']:g} s{more}."
        )


def _check_rows(table: pd.DataFrame) -> None:
    _refuse(table[~table["probability"].between(0, 1)], "a probability is outside 0-1")
    _refuse(table[table.duplicated(_KEY)], "a window is repeated")
    flipped = table["label"] != (table["state"] == "stress")
    _refuse(table[flipped], "a label is flipped against its state")


def _check_answers(table: pd.DataFrame) -> None:
    abstained, probability, threshold = table["abstained"], table["probability"], table["threshold"]
    _refuse(table[abstained & (probability != 0.5)], "an abstention's probability is not 0.5")
    wrong = table["predicted"] != ((probability > threshold) & ~abstained)
    _refuse(table[wrong], "a decision does not follow from its probability and threshold")
    changed = threshold != threshold.groupby(table["fold"]).transform("median")
    _refuse(table[changed], "the threshold changes within a fold")


def _check_folds(result: Result, table: pd.DataFrame) -> None:
    board, folds = result.board, table.groupby(["dataset", "subject", "held_out"])["fold"]
    moved = table["fold"] != folds.transform("median")
    _refuse(table[moved], "a fold is changed: one subject is in two, which leaks")
    if board.protocol.endswith("loso") and table["fold"].nunique() != folds.ngroups:
        raise StressbenchError("a fold is changed: it holds two subjects under LOSO.")
    _refuse(table[~table["dataset"].isin(board.test)], "an extra window is of another dataset")
    odd = (table["stop"] - table["start"] - board.window).abs() > 1e-3
    _refuse(table[odd], "a window is not of the board's length")


def _check_grid(result: Result, table: pd.DataFrame, found: str, grid: official.FixedGrid) -> None:
    if found != grid.record.grid_fingerprint:
        theirs, ours = (t.round({"start": 3, "stop": 3}) for t in (table, grid.rows))
        both = ours.merge(theirs, "outer", _KEY, suffixes=("", "_given"), indicator=True)
        _refuse(both[both["_merge"] == "left_only"], "a window of the board is missing")
        _refuse(both[both["_merge"] == "right_only"], "an extra window is not on the board")
        _refuse(both[both["label"] != both["label_given"]], "a label is flipped")
        for column in ("fold", *LABELS):
            _refuse(both[both[column] != both[f"{column}_given"]], f"a {column} is changed")
    for name in official.PINNED[:2]:
        if getattr(result.record, name) != getattr(grid.record, name):
            raise StressbenchError(
                f"its {name.replace('_', ' ')} is not the board's. Run it on the whole, unchanged "
                "dataset."
            )
    if not identity.same_data(result.record, grid.record):
        raise StressbenchError(
            "its data fingerprint is not the board's: the windows are the same, but the signals "
            "are not. Download the data again, or give your copy another name (NAME=PATH)."
        )
    stated, pinned = result.record.window_counts, grid.record.window_counts
    if stated and pinned and stated != pinned:
        raise StressbenchError(
            "its counts of the windows on and off the grid are not the board's. Run it on the "
            "whole, unchanged dataset."
        )


def _differ(stated: object, found: object) -> bool:
    if isinstance(stated, float | int) and isinstance(found, float | int):
        return not np.isclose(stated, found, rtol=0, atol=_TOLERANCE)
    return stated != found


def _check_windows(result: Result, table: pd.DataFrame, found: str) -> None:
    record = result.record
    if len(table) != record.windows:
        cause = "missing" if len(table) < record.windows else "extra"
        raise StressbenchError(
            f"there are {cause} windows: {len(table)} rows, and result.json says {record.windows}."
        )
    if found != record.grid_fingerprint:
        raise StressbenchError(
            "a window, label or fold is changed: they do not match the grid fingerprint."
        )


def _check_scores(result: Result) -> None:
    record, table = result.record, result.predictions
    pairs: dict[str, tuple] = {"subjects": (record.subjects, metrics.count_subjects(table))}
    pairs |= {
        f"coverage.{k}": (record.coverage.get(k), v) for k, v in metrics.coverage(table).items()
    }
    scores, by_seed = record.format.stated_scores(table, record.board.by_group)
    for seed, (stated, found) in enumerate(zip_longest(record.auroc_by_seed, by_seed)):
        pairs[f"auroc_by_seed.{seed}"] = (stated, None if pd.isna(found) else found)
    if odd := set(record.metrics) ^ set(scores):
        raise StressbenchError(f"the score '{min(odd)}' is missing, or is not one of ours.")
    for name, score in scores.items():
        for part in ("value", "low", "high"):
            pairs[f"{name}.{part}"] = (getattr(record.metrics[name], part), score[part])
    for name, (stated, recomputed) in pairs.items():
        if _differ(stated, recomputed):
            raise StressbenchError(
                f"the score {name} is edited: result.json says {stated}, and the predictions give "
                f"{recomputed}."
            )


def _each_seed(result: Result) -> list[pd.DataFrame]:
    if "seed" not in result.predictions:
        return [result.predictions]
    tables = dict(list(result.predictions.groupby("seed")))
    if list(tables) != result.record.seeds:
        raise StressbenchError("the seeds of the predictions are not those of result.json.")
    return list(tables.values())


def check_name(record: Metadata) -> None:
    """Refuse the name of a built-in model for anything else."""
    if identity.borrows_name(record):
        raise StressbenchError(
            f"the name '{record.model}' belongs to a built-in model with its default settings. "
            "Submit it under another --name."
        )


def check_result(
    result: Result, root: Path | None = None, public: bool = False, simulated_ok: bool = False
) -> bool:
    """Raise the first fault of a result. Return whether an official grid vouched for it.

    A ``public`` result must be on an official board; ``root`` is the leaderboard that it is for.
    """
    record, board = result.record, result.board
    simulated = record.simulated or any(
        re.fullmatch(r"synthetic(-office)?(-\d+)?", n) for n in board.datasets
    )
    if simulated and (public or not simulated_ok or not record.simulated):
        raise StressbenchError("it is from simulated data, which never enters a board.")
    if board.protocol not in PROTOCOLS:
        raise StressbenchError(
            f"'{board.protocol}' is a leaking protocol, or none of ours; it cannot be ranked."
        )
    grid = None
    if public or official.current(board):
        official.check_official(board, superseded_ok=True)
        grid = official.fixed_grid(board, root)
    # A private run on part of a dataset has the board's name, and honestly another grid.
    if grid and not public and not identity.same_windows(record, grid.record):
        grid = None
    for table in _each_seed(result):
        _check_rows(table)
        found = fingerprint(table)
        if grid:
            _check_grid(result, table, found, grid)
        _check_folds(result, table)
        _check_answers(table)
        _check_windows(result, table, found)
    _check_scores(result)
    return grid is not None


def verify(folder: Path, simulated_ok: bool = False) -> tuple[Entry, bool]:
    """Open and check a result or entry; also return whether it is on an official grid."""
    with located(folder):
        entry = Entry.load(folder)
        if entry.card:
            for file in folder.iterdir():
                if file.is_symlink() or not (file.name in ENTRY_FILES or is_litter(file.name)):
                    raise StressbenchError(
                        f"'{file.name}' does not belong: an entry holds only "
                        f"{', '.join(ENTRY_FILES)}."
                    )
        vouched = check_result(entry.result, entry.root, entry.card is not None, simulated_ok)
        record = entry.result.record
        if entry.card and record.format.reserves_names and not identity.predates_name(record):
            check_name(record)
        if entry.card and entry.root and not vouched:
            raise StressbenchError(
                "its board has no grid in boards/. Add the folder that 'submit' wrote there."
            )
    return entry, vouched
