"""Windows as arrays, and a board's folds for scikit-learn."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import (
    WindowedData,
    check_apart,
    check_settings,
    grid_of,
    name_board,
    whole_recordings,
    with_kinds,
)
from stressbench.bench.data.cohorts import DatasetLike, open_cohort
from stressbench.bench.inputs.building import build_inputs
from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.datasets.registry import expand
from stressbench.datasets.schema import Dataset
from stressbench.execution.fitted import LABELS_GIVEN
from stressbench.execution.workers import Workers
from stressbench.featurizers.catalog import RAW_ECG
from stressbench.featurizers.encoder import Encoder
from stressbench.featurizers.featurizer import Featurizer
from stressbench.protocols.splits import PROTOCOLS
from stressbench.protocols.tasks import NEGATIVE_STATES
from stressbench.protocols.tiers import TIERS


def _self_reports(windows: pd.DataFrame, datasets: Sequence[Dataset]) -> np.ndarray:
    """Return the score of the span that holds each window, or NaN."""
    scores = np.full(len(windows), np.nan)
    rows_of = windows.groupby(["dataset", "subject", "recording"]).indices
    starts, stops = windows["start"].to_numpy(), windows["stop"].to_numpy()
    for recording in (recording for dataset in datasets for recording in dataset):
        rows = rows_of.get((recording.dataset, recording.subject, recording.id), np.empty(0, int))
        for span in (span for span in recording.segments if span.score is not None):
            inside = (starts[rows] > span.start - 1e-4) & (stops[rows] < span.stop + 1e-4)
            scores[rows[inside]] = span.score
    return scores


def _with_attributes(windows: pd.DataFrame, datasets: Sequence[Dataset]) -> pd.DataFrame:
    """Add a column for each attribute. One whose name is taken gets the prefix ``person_``."""
    people = pd.MultiIndex.from_frame(windows[["dataset", "subject"]])
    known = {(d.name, who): dict(values) for d in datasets for who, values in d.attributes.items()}
    numbers, distinct = people.factorize()
    table = pd.DataFrame([known.get(person, {}) for person in distinct]).iloc[numbers]
    table = table.rename(columns={name: f"person_{name}" for name in windows})
    return windows.join(table.set_axis(windows.index))


@checked
def get_data(
    dataset: DatasetLike | Sequence[DatasetLike],
    features: str | Callable | Encoder = "hrv55",
    *,
    task: str = "everyday",
    access: str = "strict",
    window: float = 30.0,
    step: float = 10.0,
    extraction: Mapping[str, Any] | None = None,
    as_frame: bool = False,
    labelled: bool = True,
    jobs: int = 1,
) -> tuple[Any, np.ndarray, pd.DataFrame]:
    """Return the windows of a board as ``X``, ``y`` and ``meta``, for exploring.

    Windows overlap, so never split them at random: use ``splits``.

    Parameters
    ----------
    dataset, task, access, window, step, jobs
        As for ``run``. Several datasets are pooled.
    features : str, function or Encoder
        A feature set such as ``"hrv55"``, ``"rr-series"``, ``"raw-ecg"``, or your own featurizer.
    extraction : dict, optional
        Settings of the featurizer, such as ``{"rate": 128}`` (docs/features.md).
    as_frame : bool
        Return a feature set as a pandas table, with the features' names as its columns.
    labelled : bool
        With False, the windows cover whole recordings, whether those have labels or not.

    Returns
    -------
    X : numpy.ndarray
        A feature set has the shape (windows, features). It is in its own units, is not scaled, and
        has NaN where a value is undefined. ``"rr-series"`` is (windows, 3, 2 x seconds): the
        interval as (ms - 800) / 150, its step as ms / 30, and 1 where it was measured.
        ``"raw-ecg"`` is (windows, 1, 256 x seconds), filtered, upright and z-scored in each window.
    y : numpy.ndarray
        1 for stress, and 0 for no stress. With ``labelled=False``, -1 for any other window.
    meta : pandas.DataFrame
        A row a window: ``dataset``, ``subject``, ``recording``, ``start`` and ``stop`` in seconds,
        ``condition``, ``state``, ``stressor``, ``label``, ``kind``, ``usable``, the self-report
        ``score``, and whatever describes the person, such as ``sex`` and ``age``. A window that is
        not usable has too few beats, and holds NaN as features or zeros as a signal.
        ``meta.attrs["features"]`` names the columns of a feature set.

    Raises
    ------
    StressbenchError
        If an argument or the data is wrong, or the data lacks that input.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> X, y, meta = stressbench.get_data(people, features="hrv22")
    >>> X.shape[1], len(X) == len(y) == len(meta)
    (22, True)
    """
    check_settings("loso", task, access, window, step)
    whole = {"crop": window} if features == RAW_ECG else {}
    if "crop" in (extraction or {}):
        raise StressbenchError("A row is a whole window, so there is no 'crop'. Change `window`.")
    featurizer = Featurizer.of(features, {**(extraction or {}), **whole})
    featurizer.refuse_idle(dict(extraction or {}))
    if as_frame and featurizer.kind != "features":
        raise StressbenchError(f"`as_frame=True` is for feature sets, and not for {features}.")
    if not (sources := expand(dataset)):
        raise StressbenchError("No `dataset` is given.")
    with Workers(jobs) as workers:
        cohorts = tuple(open_cohort(source, workers) for source in sources)
        check_apart(cohorts)
        if labelled:
            options = {cohort.name: cohort.options for cohort in cohorts}
            grid = grid_of(cohorts, name_board(options, None, "loso", task, access, window, step))
            data = WindowedData(cohorts, grid, TIERS[access])
        else:
            data = whole_recordings(cohorts, TIERS[access], window, step, NEGATIVE_STATES[task])
        inputs = build_inputs(data, featurizer, workers)
        usable, is_table = inputs.usable, featurizer.kind == "features"
        shape = (len(usable), *inputs.values.shape[1:])
        values = np.full(shape, np.nan) if is_table else np.zeros(shape, np.float32)
        values[usable] = np.asarray(inputs.values[inputs.index[usable, 0]])
    for note in inputs.notes:
        log.info("%s", note)
    meta = with_kinds(data.windows, cohorts).assign(usable=usable)
    datasets = [cohort.dataset for cohort in cohorts]
    meta = _with_attributes(meta.assign(score=_self_reports(meta, datasets)), datasets)
    meta.attrs["features"] = inputs.columns if is_table else []
    meta.attrs["simulated"] = any(cohort.dataset.card.simulated for cohort in cohorts)
    table = pd.DataFrame(values, columns=inputs.columns) if as_frame else values
    labels = meta["label"].to_numpy(np.int64)
    people = LABELS_GIVEN.setdefault(digest(labels), set())
    people.update(zip(meta["dataset"], meta["subject"], strict=True))
    return table, labels, meta


@checked
def splits(
    meta: pd.DataFrame, protocol: str, *, test_dataset: str | None = None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return a board's folds, in the form that scikit-learn takes as ``cv=``.

    Parameters
    ----------
    meta : pandas.DataFrame
        From ``get_data``. If you drop rows, drop the same rows of ``X`` and ``y``.
    protocol : str
        As for ``run``. Under ``"holdout"``, the validation subjects are in neither part.
    test_dataset : str, optional
        The name of the dataset in ``meta`` to test on, for ``"cross-dataset"`` only.

    Returns
    -------
    list of (numpy.ndarray, numpy.ndarray)
        The positions of each fold's training rows and test rows. The mean of the folds' AUROCs is
        not the board's score, which ranks the test windows of all folds together.

    Raises
    ------
    StressbenchError
        If the protocol is unknown, or these rows cannot be split in that way.

    Examples
    --------
    >>> import stressbench
    >>> from sklearn.ensemble import HistGradientBoostingClassifier
    >>> from sklearn.model_selection import cross_val_score
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> X, y, meta = stressbench.get_data(people, features="hrv22")
    >>> folds = stressbench.splits(meta, "loso")
    >>> len(cross_val_score(HistGradientBoostingClassifier(max_iter=5), X, y, cv=folds))
    4
    """
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if missing := [n for n in ("dataset", "subject", "stressor", "label", "kind") if n not in meta]:
        raise StressbenchError(f"`meta` lacks the column '{missing[0]}'. Take it from get_data.")
    names = sorted(set(meta["dataset"]))
    if (protocol == "cross-dataset") != (test_dataset is not None):
        raise StressbenchError("`test_dataset` goes with cross-dataset, and that needs it.")
    if test_dataset is not None and test_dataset not in names:
        raise unknown("dataset in `meta`", test_dataset, names)
    if protocol in ("cross-dataset", "leave-one-dataset-out") and len(names) < 2:
        raise StressbenchError(f"{protocol} needs two or more datasets. Give them all to get_data.")
    folds = PROTOCOLS[protocol].split(meta.reset_index(drop=True), test_dataset)
    return [(fold.train, fold.test) for fold in folds]
