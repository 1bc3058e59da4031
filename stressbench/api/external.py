"""Predictions made elsewhere: ``windows`` hands out a board, and ``score`` takes the answers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.bench import external
from stressbench.bench.data.board_data import (
    BoardData,
    check_settings,
    check_sources,
    prepare,
)
from stressbench.bench.data.cohorts import DatasetLike, open_cohort
from stressbench.bench.options import RunOptions
from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, located
from stressbench.execution.workers import Workers
from stressbench.leaderboards import identity
from stressbench.leaderboards.results.result import Result
from stressbench.protocols.splits import PROTOCOLS


def _one_board(
    dataset: DatasetLike | Sequence[DatasetLike],
    test_dataset: DatasetLike | None,
    protocol: str,
    *settings: Any,
) -> BoardData:
    check_settings(protocol, *settings)
    sources = check_sources(dataset, protocol, test_dataset)
    if len(sources) > 1 and not PROTOCOLS[protocol].pools:
        raise StressbenchError(f"Under {protocol}, each dataset is a board of its own. Give one.")
    workers = Workers()
    test = None if test_dataset is None else open_cohort(test_dataset, workers)
    return prepare([open_cohort(source, workers) for source in sources], test, protocol, *settings)


@checked
def windows(
    dataset: DatasetLike | Sequence[DatasetLike],
    protocol: str,
    *,
    test_dataset: DatasetLike | None = None,
    task: str = "everyday",
    access: str = "strict",
    window: float = 30.0,
    step: float = 10.0,
) -> pd.DataFrame:
    """List a board's windows and folds, so that you can train a model elsewhere.

    Parameters
    ----------
    dataset, protocol, test_dataset, task, access, window, step
        As for ``run``. Together they must name one board.

    Returns
    -------
    pandas.DataFrame
        A row for each fold and window: ``fold``, ``role`` (train, validation or test),
        ``dataset``, ``subject``, ``recording``, ``start`` and ``stop`` in seconds, and ``label``,
        which is 1 for stress.

    Raises
    ------
    StressbenchError
        If an argument or the data is wrong.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> stressbench.windows(people, "loso")["fold"].nunique()
    4
    """
    return external.window_table(
        _one_board(dataset, test_dataset, protocol, task, access, window, step)
    )


@checked
def score(
    predictions: pd.DataFrame | str | Path,
    dataset: DatasetLike | Sequence[DatasetLike],
    protocol: str,
    *,
    name: str,
    test_dataset: DatasetLike | None = None,
    task: str = "everyday",
    access: str = "strict",
    window: float = 30.0,
    step: float = 10.0,
    out: str | Path | None = None,
) -> Result:
    """Score predictions that were made elsewhere.

    Parameters
    ----------
    predictions : pandas.DataFrame, str or Path
        The test rows of ``windows``, in any order, with a ``probability`` column; or a CSV, xlsx
        or Parquet file of them. An empty probability means that the model gave no answer.
    dataset, protocol, test_dataset, task, access, window, step
        The same as were given to ``windows``.
    name : str
        The model's name, of up to 200 characters. The names of built-in models are reserved.
    out : str or Path, optional
        Write the result to ``out/BOARD/NAME``.

    Returns
    -------
    Result
        It is marked as one whose tier could not be enforced.

    Raises
    ------
    StressbenchError
        If a row is missing, extra or repeated, or a probability is outside 0 to 1.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> rows = stressbench.windows(people, "loso").query("role == 'test'")
    >>> result = stressbench.score(rows.assign(probability=0.3), people, "loso", name="constant")
    >>> float(result.metrics.loc["auroc", "value"])
    0.5
    """
    if not 0 < len(name.strip()) <= 200:
        raise StressbenchError("The name must have 1 to 200 characters.")
    if identity.reserved(name):
        raise StressbenchError(f"The name '{name}' belongs to a built-in model. Choose another.")
    folder, mark, place = RunOptions(out=out).folder, ".", "The predictions"
    if not isinstance(predictions, pd.DataFrame):
        place = str(predictions)
        predictions, mark = external.read_predictions(Path(predictions).expanduser())  # type: ignore[assignment]
    board_data = _one_board(dataset, test_dataset, protocol, task, access, window, step)
    with located(place):
        result = external.score(board_data, predictions, name, mark)
    return result.save(result.board.result_folder(folder, name)) if folder else result
