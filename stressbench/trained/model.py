"""A trained model, and the card that says what it is."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, Literal

from pydantic import Field

from stressbench.bench.data import overlap
from stressbench.featurizers.featurizer import Featurizer
from stressbench.leaderboards.board import Name
from stressbench.leaderboards.results.storage import Strict
from stressbench.models.fitting import FittedPipeline
from stressbench.trained.plain import PlainPipeline

MODEL_FORMAT: Final = 2
NO_DIAGNOSIS = (
    "This is a research model's guess, and no diagnosis. Movement, speech, posture and illness "
    "change the heart as stress does."
)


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


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A trained model with its featurizer. ``card`` says what it is; ``path`` where it is saved.

    ``plain_form`` is what ``to_plain`` made of the pipeline after training, unless that changed its
    answers. ``floors`` and ``training`` are what ``evaluate`` needs, and format 1 lacks. ``files``
    has the SHA-256 of the pipeline's saved files.
    """

    card: ModelCard
    featurizer: Featurizer
    fitted: FittedPipeline
    path: Path | None = None
    plain_form: FittedPipeline | None = None
    floors: dict[str, SavedFloor] = field(default_factory=dict)
    training: overlap.TrainingRecord | None = None
    files: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        names = ", ".join(dataset.name for dataset in self.card.trained_on)
        return f"<TrainedModel {self.card.name}, trained on {names}>"
