"""Scoring a trained model and its floors on one dataset, without training anything."""

from typing import Any

import numpy as np

from stressbench.bench import scoring
from stressbench.bench.data.board_data import BoardData, WindowTooLong, grid_of
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.folds import distinct_rows, window_answers
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.bench.methods import make_method
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.common.seeding import seed_everything
from stressbench.execution.plugins import describe
from stressbench.execution.workers import Workers
from stressbench.leaderboards.board import SAVED_MODEL, Board
from stressbench.leaderboards.results.result import Result
from stressbench.models import independence
from stressbench.models.catalog import BUILT_IN
from stressbench.models.fitting import FittedPipeline
from stressbench.protocols.splits import Fold
from stressbench.trained import plain
from stressbench.trained.model import ModelCard, SavedFloor, TrainedModel
from stressbench.trained.predicting import as_trained

_UNCHECKED = (
    "This model's folder is of format 1, which does not record its training data. That this data "
    "is new to it was checked by name, and by content for the open datasets only. Fit it again "
    "for a full check."
)
_FIXED_RULE = (
    "No floor was saved with the model, so this is a fixed rule: the faster the heart, the "
    "likelier is stress, with even odds at 80 beats a minute."
)
_FIXED_HEART_RATE = SavedFloor(
    columns=["hr_mean"],
    pipeline=plain.PlainPipeline(
        steps=[plain.Fill(values=[80]), plain.Scale(centre=[80], spread=[20])],
        columns=["hr_mean"],
        estimator=plain.Linear(weights=[1], intercept=0),
    ),
)


def lay_out(model: TrainedModel, cohort: Cohort, task: str) -> BoardData:
    """Lay a model's windows over a dataset, as one fold that is all test."""
    card = model.card
    if model.training:
        trained_on = model.training.seen.fingerprint
    else:
        trained_on = digest(card.model_dump_json(include={"trained_on", "task", "windows"}))
    options = [f"{cohort.name}:{key}={value}" for key, value in cohort.options.items()]
    board = Board(
        train=tuple(dataset.name for dataset in card.trained_on),
        test=(cohort.name,),
        protocol="cross-dataset",
        task=task,
        window=card.window,
        step=card.step,
        options=", ".join([*options, f"{SAVED_MODEL} {trained_on[:8]}"]),
    )
    try:
        grid = grid_of([cohort], board)
    except WindowTooLong as error:  # a trained model's window cannot be changed
        raise WindowTooLong(error.cause, fix="Fit a model with a shorter `window`.") from error
    fold = Fold(np.empty(0, int), np.arange(len(grid.windows)), held_out=cohort.name)
    return BoardData((cohort,), grid, board.tier, board, (fold,))


def _answers(fitted: FittedPipeline, inputs: Inputs, seed: int) -> np.ndarray:
    """Answer every window. Rows are shuffled, since their order would give away their times."""
    windows = np.arange(len(inputs.index))
    rows = np.random.RandomState(seed).permutation(distinct_rows(inputs, windows)[0])
    seed_everything(seed)
    found = fitted.predict(inputs.values[rows]) if len(rows) else np.empty(0)
    return window_answers(inputs, windows, rows, found)


def _audit(fitted: FittedPipeline, inputs: Inputs, labels: np.ndarray) -> None:
    """Refuse a user's model whose answer for a window depends on the other windows."""
    classes = [distinct_rows(inputs, np.flatnonzero(labels == label))[0] for label in (0, 1)]
    if all(map(len, classes)):
        independence.check(fitted, inputs.values, np.union1d(*classes), classes)


def _result(
    card: ModelCard, data: BoardData, answers: np.ndarray, threshold: float, **about: Any
) -> Result:
    simulated = data.cohorts[0].dataset.card.simulated
    simulated |= any(dataset.simulated for dataset in card.trained_on)
    about = {"model_argument": None, "code_digest": None, "simulated": simulated} | about
    folds = [{"threshold": threshold}]
    return scoring.assemble(data, [card.seed], answers, folds, 0.0, about)


def _score_model(model: TrainedModel, data: BoardData, workers: Workers) -> Result:
    card, built = model.card, build_inputs(data, model.featurizer, workers)
    built.require_usable(data.board.test[0])
    for warning in built.warnings():
        log.warning("%s", warning)
    inputs, notes = as_trained(built, card.columns), list(card.notes)
    if missing := [name for name in card.columns if name not in built.columns]:
        notes.append(f"It was trained with features that this data lacks: {', '.join(missing)}.")
    if data.board.task != card.task:
        notes.append(f"It was trained for the task '{card.task}'.")
    if model.training is None:
        notes.append(_UNCHECKED)
    try:
        if card.needs_code or card.parameters.get("estimator") not in list(BUILT_IN):
            _audit(model.fitted, inputs, data.windows["label"].to_numpy())
        answers = _answers(model.fitted, inputs, card.seed)
    except StressbenchError:
        raise
    except (Exception, SystemExit) as error:
        raise StressbenchError(f"{card.name} failed: {describe(error)}") from error
    return _result(
        card,
        data,
        answers,
        card.threshold,
        model=card.name,
        parameters=card.parameters,
        files=model.files,
        input=model.featurizer.input,
        columns=card.columns,
        notes=notes,
    )


def _score_floor(name: str, model: TrainedModel, data: BoardData, workers: Workers) -> Result:
    method, answers = make_method(name), np.full(len(data.windows), 0.5)
    columns: list[str] = []
    notes = []
    if name != "chance":
        floor = model.floors.get(name, _FIXED_HEART_RATE)
        columns = floor.columns
        if floor is _FIXED_HEART_RATE:
            notes.append(_FIXED_RULE)
        inputs = as_trained(build_inputs(data, method.featurizer, workers), columns)
        answers = _answers(floor.pipeline.fitted(), inputs, 0)
    return _result(
        model.card,
        data,
        answers,
        0.5,
        model=name,
        parameters=method.parameters,
        input=method.featurizer.input,
        columns=columns,
        notes=notes,
    )


def score(model: TrainedModel, data: BoardData, workers: Workers) -> list[Result]:
    """Return a model's result, and then those of the floors that were trained on the same data."""
    floors = ["chance", "heart-rate"]
    if "artefacts" in model.floors and data.cohorts[0].rate:
        floors.append("artefacts")
    result = _score_model(model, data, workers)
    floors = [name for name in floors if name != model.card.name]
    return [result, *(_score_floor(name, model, data, workers) for name in floors)]
