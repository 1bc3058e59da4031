"""Training a method, and its floors, on whole datasets."""

import pickle
import platform
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from stressbench import __version__
from stressbench.bench.data import overlap
from stressbench.bench.data.board_data import BoardData
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.folds import MODEL_LIBRARIES, FoldTask
from stressbench.bench.inputs.building import Inputs
from stressbench.bench.methods import Method, make_method
from stressbench.bench.plan import floors_of
from stressbench.bench.runner import Runner
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import library_versions
from stressbench.common.wording import listed
from stressbench.execution.plugins import describe, importing_beside
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.models.fitting import FittedPipeline
from stressbench.protocols.splits import Fold
from stressbench.trained.model import MODEL_FORMAT, ModelCard, SavedFloor, TrainedModel, TrainedOn
from stressbench.trained.plain import PlainPipeline
from stressbench.trained.predicting import likeness_measures
from stressbench.trained.to_plain import answers_alike, to_plain

_CHECKED_ROWS = 2000  # on which a model's plain numbers must give its own answers


def _trained_on(cohort: Cohort, windows: pd.DataFrame) -> TrainedOn:
    card = {k: v for k, v in vars(cohort.dataset.card).items() if k in TrainedOn.model_fields}
    subjects = windows.loc[windows["dataset"] == cohort.name, "subject"].nunique()
    return TrainedOn(name=cohort.name, subjects=subjects, rate=cohort.rate, **card)


def _fit_a_copy(task: FoldTask) -> FittedPipeline | None:
    """Train in this process, but leave the user's own object as it was."""
    with suppress(Exception):  # an object that cannot be copied is trained as it is
        task = replace(task, pipeline=pickle.loads(pickle.dumps(task.pipeline)))
    with importing_beside(task.pipeline.file):
        return task.fit()


def _checked_plain_form(fitted: FittedPipeline, inputs: Inputs) -> FittedPipeline | None:
    """Convert a pipeline. Return None if that changes its answers for rows from all of its data."""
    rows = inputs.index[inputs.usable, 0]
    most = _CHECKED_ROWS if inputs.columns else 8  # rows of signals are large
    sample, converted = inputs.values[rows[:: 1 + len(rows) // most]], to_plain(fitted)
    return converted if answers_alike(converted, fitted, sample) else None


def _train_floors(whole: BoardData, runner: Runner) -> dict[str, SavedFloor]:
    """Train the floors now, so that ``evaluate`` needs neither training nor the training data."""
    floors = {}
    for name in floors_of([whole]):
        method = make_method(name)
        if name == "chance" or not runner.inputs(whole, method).usable.any():
            continue
        (task,) = runner.tasks(whole, method)
        fitted = task.fit()
        converted = _checked_plain_form(fitted, task.inputs) if fitted else None
        if converted and (numbers := PlainPipeline.of(converted)):
            floors[name] = SavedFloor(columns=task.inputs.columns, pipeline=numbers)
    return floors


def train(board_data: BoardData, method: Method, runner: Runner) -> TrainedModel:
    """Fit on every window of a board, exactly as a fold with those subjects would."""
    everything = Fold(np.arange(len(board_data.windows)), np.empty(0, int))
    whole = replace(board_data, folds=(everything,))
    (task,) = runner.tasks(whole, method)
    try:
        fitted = _fit_a_copy(task) if method.pipeline.has_users_code else task.fit()
    except StressbenchError:
        raise
    except (Exception, SystemExit) as error:
        raise StressbenchError(f"{method.name} failed: {describe(error)}") from error
    if fitted is None:
        raise StressbenchError(
            "The usable windows are all of one class. See 'stressbench inspect'."
        )
    limits = (
        likeness_measures(board_data, task.inputs, runner.workers)
        .quantile([0.005, 0.995])
        .dropna(axis=1)
    )
    notes = list(task.inputs.notes)
    if needed := sorted({Path(p).name for reads in task.inputs.reads for p in reads["weights"]}):
        notes.append(
            f"Its features are made with {listed(needed, 4)}, which the saved model does not "
            "hold. Keep that unchanged, where its code looks for it."
        )
    if fitted.details.get("learnt") is False:
        notes.append("It did not learn: it is no better than a constant on its own training data.")
    card = ModelCard(
        format_version=MODEL_FORMAT,
        name=method.name,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        parameters=method.parameters,
        task=board_data.board.task,
        window=board_data.board.window,
        step=board_data.board.step,
        columns=task.inputs.columns,
        threshold=fitted.threshold,
        seed=runner.seed,
        trained_on=[_trained_on(cohort, board_data.windows) for cohort in board_data.cohorts],
        windows=int(task.inputs.usable.sum()),
        ranges={name: tuple(limits[name]) for name in limits},
        feature_version=FEATURE_VERSION,
        versions={"stressbench": __version__, "python": platform.python_version()}
        | library_versions(*MODEL_LIBRARIES, "numba", "neurokit2"),
        notes=notes,
    )
    record = overlap.record_of(board_data, runner.workers)
    if (pool := runner.unlabelled(whole, method)) and pool.record:
        record = record.joined(pool.record)
    return TrainedModel(
        card,
        method.featurizer,
        fitted,
        plain_form=_checked_plain_form(fitted, task.inputs),
        floors=_train_floors(whole, runner),
        training=record,
    )
