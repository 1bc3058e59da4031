"""The entries that travel with the package, so that ranking works offline."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest
from stressbench.leaderboards import identity
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.entry import ENTRY_FILE, Entry, EntryCard
from stressbench.leaderboards.results.packaging import packaged_folder_name
from stressbench.leaderboards.results.result import (
    PREDICTIONS_FILE,
    RESULT_FILE,
    Metadata,
    Result,
    load_result,
)
from stressbench.leaderboards.stats import metrics
from stressbench.leaderboards.stats.resampling import Resampled


class PublishedResult(Result):
    """A result that reads its predictions only when they are used.

    Every run of a suite ranks dozens of these, and that needs only their cached scores.
    """

    path: Path

    def __init__(
        self,
        record: Metadata,
        path: Path,
        predictions: pd.DataFrame | None = None,
        logs: dict[str, str] | None = None,
    ) -> None:
        # A frozen class allows no plain assignment.
        vars(self).update(record=record, path=path, logs=logs)
        if predictions is not None:
            vars(self).update(predictions=predictions)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each test window."""
        return load_result(self.path).predictions

    @cached_property
    def jackknife_aurocs(self) -> dict[str, Resampled]:
        """``auroc`` and ``subject_auroc``, from the cache."""

        def compute() -> cache.Arrays:
            scores = metrics.resampled_aurocs(self.predictions, self.board.by_group)
            arrays = {name: np.r_[score.by_seed, score.without] for name, score in scores.items()}
            return arrays | {"people": cache.pack(scores["auroc"].people)}

        code = code_version("leaderboards/stats")
        try:
            key = digest(self.path / PREDICTIONS_FILE, self.board.by_group, code)
            arrays = cache.remember("scores", key, compute)
        except (StressbenchError, OSError):  # the cache is read-only
            arrays = compute()
        people = tuple(map(tuple, cache.unpack(arrays.pop("people"))))
        return {
            n: Resampled(a[: -len(people)], a[-len(people) :], people) for n, a in arrays.items()
        }


def root() -> Path:
    """Return the leaderboard folder: inside an installed package, else in the checkout."""
    inside = Path(__file__).with_name("baselines")
    return inside if inside.is_dir() else Path(__file__).parents[2] / "leaderboards"


def _folder(board: Board) -> Path:
    is_packaged = root().name == "baselines"
    name = packaged_folder_name(board.id) if is_packaged else board.id
    return root() / "entries" / name


def entries(boards: Iterable[Board]) -> dict[Result, Entry]:
    """Open the entries of some boards. They were verified before they were published."""
    found: dict[Result, Entry] = {}
    for board in boards:
        for file in sorted(_folder(board).glob(f"*/{RESULT_FILE}")):
            result = PublishedResult(storage.read_json(file, Metadata), file.parent)
            card = storage.read_json(file.parent / ENTRY_FILE, EntryCard)
            found[result] = Entry(file.parent, result, card)
    return found


def has(board: Board, name: str) -> bool:
    """Tell whether a board has a published entry of a built-in model, as that is today."""
    file = _folder(board) / name / RESULT_FILE
    return file.is_file() and identity.is_built_in(storage.read_json(file, Metadata))
