"""A trained model's folder (docs/trained-models.md). It writes format 2, and reads 1 and 2."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import RootModel

from stressbench import __version__
from stressbench.bench.data.overlap import SeenData, TrainingRecord
from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import atomic_folder, check_size, open_zip
from stressbench.common.hashing import file_digest, library_versions
from stressbench.common.progress import log
from stressbench.execution.plugins import Plugin, describe
from stressbench.featurizers import rhythm_marks
from stressbench.featurizers.catalog import DESCRIPTIONS
from stressbench.featurizers.featurizer import Featurizer
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.submission.submit import without_folders
from stressbench.models.fitting import FittedPipeline
from stressbench.trained import library_files, pickles, replay, trust
from stressbench.trained.model import MODEL_FORMAT, ModelCard, SavedFloor, TrainedModel
from stressbench.trained.plain import Network, PlainPipeline

MODEL_FILE, _CODE = "model.json", "code.pkl"
_NUMBERS, _FLOORS, _TRAINING, _MARKS = "pipeline.json", "floors.json", "training.json", "marks.npy"
_EXAMPLES, _MAX_EXAMPLE_BYTES = "examples.npz", 64 * 2**20
_PIPELINE_FILES = (_NUMBERS, _CODE, library_files.PIPELINE, library_files.WEIGHTS, "trees-*.json")
_Floors = RootModel[dict[Literal["heart-rate", "artefacts"], SavedFloor]]


def _save_pipeline(model: TrainedModel, folder: Path) -> None:
    """Write plain numbers if it has that form, else its libraries' files, else a pickle."""
    # Without a plain form that answers alike, it needs a pickle: the other files open in that form.
    if model.plain_form and not isinstance(model.featurizer.source, Plugin):
        if numbers := PlainPipeline.of(model.plain_form):
            storage.write_json(folder / _NUMBERS, numbers)
            if isinstance(numbers.estimator, Network):
                library_files.save_weights(model.fitted.estimator, folder)
            return
        if library_files.save(model.fitted, folder):
            return
    pickles.save(model.plain_form or model.fitted, model.featurizer, folder / _CODE)


def _pipeline_files(folder: Path) -> list[Path]:
    return [file for part in _PIPELINE_FILES for file in sorted(folder.glob(part))]


def _digests(folder: Path) -> dict[str, str]:
    return {file.name: file_digest(file) for file in _pipeline_files(folder)}


def _save_examples(folder: Path) -> None:
    """Keep the answers of the model as it opens. One that answers at random keeps none."""
    found = replay.examples(_open(folder, allow_code=True))
    if replay.what_changed(_open(folder, allow_code=True), found):
        found = {}
    np.savez_compressed(folder / _EXAMPLES, **found)  # type: ignore[arg-type]


def save(model: TrainedModel, folder: Path) -> TrainedModel:
    """Write a trained model, replacing an earlier one. Only a user's own code makes it a pickle."""
    assert model.training is not None, "only a model that was just trained is saved"
    with atomic_folder(folder, MODEL_FILE) as draft:
        _save_pipeline(model, draft)
        stored = {
            "needs_code": (draft / _CODE).exists(),
            "plain": (draft / _NUMBERS).exists(),
            "parameters": without_folders(model.card.parameters),
        }
        card = model.card.model_copy(update=stored)
        storage.write_json(draft / MODEL_FILE, card)
        storage.write_json(draft / _FLOORS, _Floors.model_validate(model.floors))
        storage.write_json(draft / _TRAINING, model.training.seen)
        np.save(draft / _MARKS, model.training.marks)
        _save_examples(draft)
        (draft / "README.md").write_text(trust.readme(card), encoding="utf-8")
        written = {file.name for file in draft.iterdir()}
    for earlier in _pipeline_files(folder):
        if earlier.name not in written:
            earlier.unlink()
    return replace(model, card=card, path=folder, files=_digests(folder))


def _check_numbers(numbers: PlainPipeline, columns: list[str], file: Path) -> None:
    try:
        if columns:
            numbers.check(len(columns))
    except ValueError as error:
        raise StressbenchError(f"{file}: the saved model is damaged ({error}).") from error


def _read_plain(folder: Path, card: ModelCard) -> FittedPipeline:
    numbers = storage.read_json(folder / _NUMBERS, PlainPipeline, limit=library_files.MAX_BYTES)
    _check_numbers(numbers, card.columns, folder / _NUMBERS)
    if isinstance(numbers.estimator, Network):
        return numbers.fitted(library_files.load_network(numbers.estimator, folder))
    return numbers.fitted()


def _read_floors(folder: Path) -> dict[str, SavedFloor]:
    floors = storage.read_json(folder / _FLOORS, _Floors).root
    for floor in floors.values():
        _check_numbers(floor.pipeline, floor.columns, folder / _FLOORS)
    return {str(name): floor for name, floor in floors.items()}


def _read_training(folder: Path) -> TrainingRecord:
    seen, file = storage.read_json(folder / _TRAINING, SeenData), folder / _MARKS
    damaged = StressbenchError(f"{file}: the file is missing or damaged. Fit the model again.")
    try:
        with file.open("rb") as stream:
            marks = np.lib.format.read_array(stream, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise damaged from error
    is_table = marks.dtype.kind == "u" and marks.shape[1:] == (1 + rhythm_marks.LENGTH,)
    if not is_table or (marks[:, 0] >= len(seen.datasets)).any():
        raise damaged
    return TrainingRecord(seen, marks)


def _versions_advice(card: ModelCard, folder: Path) -> str:
    """Name the versions that a model was saved with, where those here are others."""
    here = library_versions(*card.versions) | {"stressbench": __version__}
    here["python"] = platform.python_version()
    idle = {"optuna", "lightning", "imbalanced-learn"}  # they only train
    if not (card.needs_code or (folder / library_files.WEIGHTS).exists()):
        idle.add("torch")
    changed = {
        name: then.partition("+")[0]
        for name, then in card.versions.items()
        if name not in idle and here.get(name, then).partition("+")[0] != then.partition("+")[0]
    }
    if not changed and card.needs_code:
        return "Put back any file that its code reads, such as its weights, or fit it again."
    if not changed:
        return (
            f"It was saved with stressbench {card.versions.get('stressbench')} and the libraries "
            "that are here, so its files or stressbench's own have been changed. Install that "
            "release again, or fit the model again."
        )
    wanted = " ".join(f"{name}=={then}" for name, then in changed.items())
    return f"Install the versions that it was saved with ({wanted}), or fit it again."


def _open(folder: Path, allow_code: bool) -> TrainedModel:
    card = storage.read_json(folder / MODEL_FILE, ModelCard, newest=MODEL_FORMAT)
    for file in _pipeline_files(folder):
        check_size(file, file.stat().st_size, library_files.MAX_BYTES)
    if card.needs_code and not allow_code:
        raise StressbenchError(
            f"{folder} is a pickle, which can run its author's code with your rights. If you "
            "trust it, add `allow_code=True`."
        )
    features = card.parameters.get("features")
    if not card.needs_code and features not in (None, *DESCRIPTIONS):
        raise StressbenchError(f"{folder}: it names a featurizer that is not built in.")
    with _explaining(folder, card):
        if card.needs_code:
            fitted, features = pickles.load(folder / _CODE)
        elif card.plain:
            fitted = _read_plain(folder, card)
        else:
            fitted = library_files.load(folder)
    featurizer = Featurizer.of(features, card.parameters.get("extraction") or {})
    return TrainedModel(card, featurizer, fitted, folder, files=_digests(folder))


@contextmanager
def _explaining(folder: Path, card: ModelCard) -> Iterator[None]:
    """Turn a library's error into a message that says what to install."""
    try:
        yield
    except StressbenchError:
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError) and Path(error.filename or "").parent == folder:
            raise StressbenchError(f"{error.filename}: the file is missing.") from error
        cause = " ".join(describe(error).partition("Stack trace")[0].split())[:200]
        raise StressbenchError(
            f"{folder}: the saved model is damaged, or cannot be opened here ({cause}). "
            f"{_versions_advice(card, folder)}"
        ) from error


def _read_examples(file: Path) -> dict[str, np.ndarray]:
    try:
        with open_zip(file, _MAX_EXAMPLE_BYTES), np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in replay.NAMES & {*stored.files}}
    except (OSError, ValueError, EOFError) as error:
        raise StressbenchError(f"{file}: the file is missing or damaged.") from error


def _check_format_1(model: TrainedModel, folder: Path) -> None:
    """It has no examples. See that it answers, and that its features are today's."""
    card = model.card
    if card.columns:
        middle = [np.mean(card.ranges.get(name, 0.0)) for name in card.columns]
        model.fitted.predict(np.array([middle, middle]))
    if card.feature_version != FEATURE_VERSION:
        advice = _versions_advice(card, folder)
        log.warning("Some features have changed since this model was trained. %s", advice)
    else:
        log.info(
            "%s is of format 1, so its answers cannot be checked against those that it gave when "
            "it was saved. Fit it again to have that check.",
            folder,
        )


def load(folder: Path, allow_code: bool = False) -> TrainedModel:
    """Open a trained model, and refuse it unless it gives its stored answers.

    One that holds a user's code opens only with ``allow_code``.
    """
    folder = folder.parent if folder.name == MODEL_FILE else folder
    if not (folder / MODEL_FILE).is_file():
        raise StressbenchError(
            f"{folder}: not a saved model: it has no {MODEL_FILE}. Make one with fit."
        )
    model = _open(folder, allow_code)
    with located(folder), _explaining(folder, model.card):
        if model.card.format_version == 1:
            _check_format_1(model, folder)
            return model
        changed = replay.what_changed(model, _read_examples(folder / _EXAMPLES))
    if changed:
        raise StressbenchError(
            f"{folder}: this is no longer the model that was saved: {changed}. "
            f"{_versions_advice(model.card, folder)}"
        )
    return replace(model, floors=_read_floors(folder), training=_read_training(folder))
