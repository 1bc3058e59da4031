"""A method trained on whole datasets, and its answers for a recording without labels."""

import pickle
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Final, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from stressbench import __version__
from stressbench.bench.boards import floors_of
from stressbench.bench.data.board_data import BoardData, WindowedData
from stressbench.bench.data.cohorts import Cohort, open_cohort
from stressbench.bench.folds import MODEL_LIBRARIES, FoldTask, distinct_rows, window_answers
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.bench.inputs.crops import Crops
from stressbench.bench.methods import Method, make_method
from stressbench.bench.runner import Runner
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import library_versions
from stressbench.common.seeding import seed_everything
from stressbench.datasets.schema import Card, Dataset, Recording, Signals
from stressbench.execution.isolation import watching
from stressbench.execution.plugins import describe, importing_beside
from stressbench.execution.workers import Workers
from stressbench.featurizers.featurizer import Featurizer
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.leaderboards.board import Name
from stressbench.leaderboards.results.result import Strict
from stressbench.models.fitting import FittedPipeline
from stressbench.protocols.grid import Grid, check_window, tile
from stressbench.protocols.splits import Fold
from stressbench.protocols.tiers import STRICT
from stressbench.trained import overlap
from stressbench.trained.plain import PlainPipeline
from stressbench.trained.to_plain import checked_where_possible, to_plain

MODEL_FORMAT: Final = 2
NO_DIAGNOSIS = (
    "This is a research model's guess, and no diagnosis. Movement, speech, posture and illness "
    "change the heart as stress does."
)
_VITALS = {"hr_mean": "heart rate", "rmssd": "beat-to-beat variation"}
_FAR_SHARE = 0.15  # of a table's cells outside the training range; 1% are expected
_CHECKED_ROWS = 2000  # on which a model's plain numbers must give its own answers


class TrainedOn(Strict):
    """One training dataset. ``rate`` is its ECG's in Hz, or None for beats."""

    name: Name
    citation: str
    licence: str
    device: str
    subjects: int
    rate: float | None
    simulated: bool
    restricted: bool


class Transfer(Strict):
    """A method's published AUROCs on the suite ``transfer``, beside those of heart rate alone."""

    people: int
    auroc: float
    low: float
    high: float
    subject_auroc: float
    by_dataset: dict[Name, float] = Field(min_length=1)
    heart_rate_auroc: float
    heart_rate_subject_auroc: float


class SavedFloor(Strict):
    """A floor that was trained on the same windows as a model, and the features that it takes."""

    columns: list[str]
    pipeline: PlainPipeline


class ModelCard(Strict):
    """The content of ``model.json``. ``ranges`` hold 99% of the training windows.

    A ``plain`` model is stored as numbers. Format 1 has neither that nor ``transfer``.
    """

    format_version: Literal[1, 2]
    name: Name
    created: str
    parameters: dict[str, Any]
    needs_code: bool = False
    plain: bool = False
    task: Name
    window: float
    step: float
    columns: list[str]
    threshold: float
    seed: int
    trained_on: list[TrainedOn]
    windows: int
    ranges: dict[str, tuple[float, float]]
    feature_version: int
    versions: dict[str, str]
    notes: list[str]
    transfer: Transfer | None = None


def _measures(data: WindowedData, inputs: Inputs, workers: Workers) -> pd.DataFrame:
    """Return what shows whether two sets of windows are alike: vital signs, and any features."""
    vitals = build_inputs(data, Featurizer.of("hrv22", {}), workers).only(list(_VITALS))
    table = pd.DataFrame(vitals.values, columns=[f"vital {name}" for name in _VITALS])
    if inputs.columns:
        table = table.join(pd.DataFrame(inputs.values, columns=inputs.columns))
    return table


def _trained_on(cohort: Cohort, windows: pd.DataFrame) -> TrainedOn:
    card = {k: v for k, v in vars(cohort.dataset.card).items() if k in TrainedOn.model_fields}
    subjects = windows.loc[windows["dataset"] == cohort.name, "subject"].nunique()
    return TrainedOn(name=cohort.name, subjects=subjects, rate=cohort.rate, **card)


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A trained model with its featurizer. ``card`` says what it is; ``path`` where it is saved.

    ``numbers`` is the pipeline in plain form, if it has one. ``partly_plain`` has those of its
    parts in plain form that can be, unless its answers would change. ``floors`` and ``training``
    are what ``evaluate`` needs, and format 1 lacks. ``files`` has the SHA-256 of the pipeline's
    saved files.
    """

    card: ModelCard
    featurizer: Featurizer
    fitted: FittedPipeline
    path: Path | None = None
    numbers: PlainPipeline | None = None
    floors: dict[str, SavedFloor] = field(default_factory=dict)
    training: overlap.TrainingRecord | None = None
    files: dict[str, str] = field(default_factory=dict)
    partly_plain: FittedPipeline | None = None

    def __repr__(self) -> str:
        names = ", ".join(dataset.name for dataset in self.card.trained_on)
        return f"<TrainedModel {self.card.name}, trained on {names}>"


def _fit_a_copy(task: FoldTask) -> FittedPipeline | None:
    """Train in this process, but leave nothing behind that a later run could learn from."""
    with suppress(Exception):  # an object that cannot be copied is trained as it is
        task = replace(task, pipeline=pickle.loads(pickle.dumps(task.pipeline)))
    rules = watching.Rules(time.time_ns(), cache.lasting_root())
    with watching.watching(rules), importing_beside(task.pipeline.file):
        return task.fit()


def _some_rows(inputs: Inputs) -> np.ndarray:
    """Return rows from all of a model's data, on which its plain form is checked."""
    rows = inputs.index[inputs.usable, 0]
    most = _CHECKED_ROWS if inputs.columns else 8  # rows of signals are large
    return inputs.values[rows[:: 1 + len(rows) // most]]


def _train_floors(whole: BoardData, runner: Runner) -> dict[str, SavedFloor]:
    """Train the floors now, so that ``evaluate`` needs neither training nor the training data."""
    floors = {}
    for name in floors_of(whole):
        method = make_method(name)
        if name == "chance" or not runner.inputs(whole, method).usable.any():
            continue
        (task,) = runner.tasks(whole, method)
        if (fitted := task.fit()) and (numbers := to_plain(fitted, _some_rows(task.inputs))):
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
        _measures(board_data, task.inputs, runner.workers).quantile([0.005, 0.995]).dropna(axis=1)
    )
    notes = list(task.inputs.notes)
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
    return TrainedModel(
        card,
        method.featurizer,
        fitted,
        numbers=to_plain(fitted, _some_rows(task.inputs)),
        partly_plain=checked_where_possible(fitted, _some_rows(task.inputs)),
        floors=_train_floors(whole, runner),
        training=overlap.record_of(board_data, runner.workers),
    )


def as_trained(inputs: Inputs, columns: list[str]) -> Inputs:
    """Pick a model's features by name: beat-only data lacks one, and it may have kept a few."""
    if not columns:
        return inputs
    table = pd.DataFrame(inputs.values, columns=inputs.columns).reindex(columns=columns)
    return replace(inputs, values=table.to_numpy(float), columns=columns)


def _cut_into_windows(
    signals: Signals, card: ModelCard, name: str, workers: Workers
) -> WindowedData:
    """Lay a model's windows over the whole of a recording."""
    check_window(card.window, card.step)
    times = tile(0.0, signals.duration, card.window, card.step)
    if not len(times):
        raise StressbenchError(
            f"{name} lasts {signals.duration:g} s, and the model needs {card.window:g} s or more."
        )
    quiet = replace(signals, notes=())
    kind: Any = "ecg" if signals.ecg else "beats"
    recording = Recording(name, "", "", (), lambda: quiet, kind=kind, origin=name)
    cohort = open_cohort(Dataset(name, Card(name), (recording,)), workers)
    windows = pd.DataFrame(times, columns=["start", "stop"]).assign(
        dataset=name, subject="", recording=""
    )
    return WindowedData((cohort,), Grid(windows, card.window, card.step), STRICT)


def _unlike(card: ModelCard, signals: Signals, measures: pd.DataFrame) -> list[str]:
    """Say how a recording differs from the training data."""
    found = []
    rates = [dataset.rate for dataset in card.trained_on if dataset.rate]
    if signals.ecg is None and len(rates) == len(card.trained_on):
        found.append("it holds beats only, and the model was trained on ECG")
    elif signals.ecg and rates and signals.ecg.rate < min(min(rates), 250) * 0.6:
        found.append(
            f"its rate is {signals.ecg.rate:g} Hz, and training had {min(rates):g} or more"
        )
    for name, words in _VITALS.items():
        low, high = card.ranges.get(f"vital {name}", (-np.inf, np.inf))
        values = measures[f"vital {name}"].dropna()
        if (~values.between(low, high)).mean() > 1 / 3:
            found.append(f"its {words} ({values.median():.0f}) is outside {low:.0f}-{high:.0f}")
    far = [~measures[n].dropna().between(*card.ranges[n]) for n in card.columns if n in card.ranges]
    if far and (share := pd.concat(far).mean()) > _FAR_SHARE:
        found.append(f"{share:.0%} of its feature values lie outside the training range")
    return found


@contextmanager
def inputs_of(
    model: TrainedModel, signals: Signals, name: str
) -> Iterator[tuple[WindowedData, Inputs]]:
    """Compute a model's inputs for a whole recording, in a cache that lasts for the block."""
    with cache.temporary():
        data = _cut_into_windows(signals, model.card, name, Workers())
        try:
            yield data, build_inputs(data, model.featurizer, Workers())
        finally:
            Crops.release()


def apply(model: TrainedModel, signals: Signals, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Answer every window of a recording. Also return how it is unlike the training data."""
    card = model.card
    with inputs_of(model, signals, name) as (data, built):
        inputs, windows = as_trained(built, card.columns), np.arange(len(data.windows))
        rows = distinct_rows(inputs, windows)[0]
        seed_everything(card.seed)
        found = model.fitted.predict(inputs.values[rows]) if len(rows) else np.empty(0)
        unlike = _unlike(card, signals, _measures(data, inputs, Workers()))
    if lacking := [name for name in card.columns if name not in built.columns]:
        unlike.append(f"it does not give these features: {', '.join(lacking)}")
    probability = window_answers(inputs, windows, rows, found)
    abstained = np.isnan(probability)
    answers = {"probability": np.where(abstained, 0.5, probability), "abstained": abstained}
    return data.windows[["start", "stop"]].assign(**answers), unlike
