"""How a user describes a model."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, ValidationError, field_validator

from stressbench.common.arguments import as_list
from stressbench.common.errors import StressbenchError, invalid_fields

_ADVICE: dict[Any, str] = {
    "threshold": "Give a number between 0 and 1, 'f1' or 'youden'.",
    "tune": "Give 'grid', 'optuna' or a dict.",
}
STATEMENTS = ("pretrained_on", "repeatable")  # these describe a method, and do not change it
LATER_SETTINGS = (*STATEMENTS, "pretrain", "pretrain_data", "freeze")  # stored only if they are set
Name = Annotated[str, Field(min_length=1, max_length=200)]
FoldCount = Annotated[int, Field(ge=2)]


class Tuning(BaseModel):
    """A search over ``space`` on inner splits of the training subjects (docs/models.md)."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    method: Literal["grid", "optuna"] = "grid"
    space: dict[str, list[Any] | dict[str, float | int | bool]] | None = None
    trials: Annotated[int, Field(ge=1, le=10_000)] = 25
    metric: Literal["auroc", "f1", "accuracy"] = "auroc"
    sampler: Literal["gp", "tpe"] = "gp"


class Model(BaseModel):
    """A classifier or network, with its input and the steps around it (docs/models.md).

    A setting that is left out takes the estimator's default.

    Parameters
    ----------
    estimator : str, classifier or torch module
        A built-in name, an entry point, ``"file.py:name"``, ``"package.module:name"``, an object
        with ``fit`` and ``predict_proba``, or a torch module. A class or a function that makes one
        will do.
    name : str, optional
        Its name in tables and folders.
    features : str, function or Encoder, optional
        A feature set such as ``"hrv55"`` or ``"hrv22"``; ``"rr-series"``, ``"raw-ecg"`` or
        ``"ecg-and-rr"``; an ``Encoder``; or your own function from a window to its features.
    columns : list of str, optional
        Keep only these features.
    extraction : dict
        How the signal is processed, such as ``{"rate": 125}`` (docs/features.md).
    steps : list of str, optional
        What is done to the features before the estimator, such as ``["impute", "zscore"]``.
    params : dict
        The estimator's own arguments and, for a network, those of its training.
    select : int, optional
        Choose this many features by forward selection.
    tune : {"grid", "optuna"} or dict, optional
        Search for the best ``params``. A dict may set ``method``, ``space``, ``trials``,
        ``metric`` and ``sampler``.
    inner_folds : int or "loso"
        How the training subjects are split for selection, tuning, calibration and the threshold.
    calibrate : "isotonic", optional
        Calibrate the probabilities.
    threshold : float, "f1" or "youden"
        The probability above which a window is called stress, or the rule that chooses it.
    files : list of str or Path, optional
        The files or folders that its code reads, such as pretrained weights. Most are noticed
        without this, but not those that a compiled library finds by itself.
    pretrained_on : list of str, optional
        The data that it learnt from before the run, or ``"nothing"`` (docs/your-model.md).
    repeatable : bool, optional
        False says that two fits under one seed are expected to differ.
    pretrain : function or str, optional
        Gets a fold's unlabelled crops, and returns a torch module. ``estimator`` is then a function
        or class that gets that module, and returns the network (docs/guides/fine-tune.md).
    pretrain_data : list of datasets, optional
        More data for ``pretrain``, named as for ``run``.
    freeze : bool, optional
        Keep that module as it is, its batch statistics too. Without ``pretrain``, this holds the
        layers whose weights require no gradient, or else the network's ``encoder``.

    Raises
    ------
    StressbenchError
        If a setting is unknown or of the wrong type. Names, such as that of a feature set, are
        checked when the model is run.

    Examples
    --------
    >>> import stressbench
    >>> stressbench.Model("svm", features="hrv22", tune="grid").tune.method
    'grid'
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    estimator: Any
    name: Name | None = None
    features: Any = None
    columns: list[str] | None = None
    extraction: dict[str, Any] = {}
    steps: list[str] | None = None
    params: dict[str, Any] = {}
    select: PositiveInt | None = None
    tune: Tuning | None = None
    inner_folds: FoldCount | Literal["loso"] = 3
    calibrate: Literal["isotonic"] | None = None
    threshold: Annotated[float, Field(gt=0, lt=1)] | Literal["f1", "youden"] = 0.5
    files: list[str] | None = None
    pretrained_on: Annotated[list[Name], Field(max_length=50)] | None = None
    repeatable: bool | None = None
    pretrain: Any = None
    pretrain_data: list[Any] | None = None
    freeze: bool | None = None

    def __init__(self, estimator: Any = None, **settings: Any) -> None:
        if estimator is None:
            raise StressbenchError("A model needs an 'estimator', such as 'logistic'.")
        try:
            super().__init__(estimator=estimator, **settings)
        except ValidationError as error:
            advice = " ".join(
                _ADVICE.get(name, "") for name in {f["loc"][0] for f in error.errors()}
            )
            if settings.keys() - Model.model_fields.keys():
                advice = "The estimator's own arguments go in 'params'."
            message = f"Model {estimator}: {invalid_fields(error)}. {advice}"
            raise StressbenchError(message.strip()) from None

    @field_validator("files", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return None if value is None else [str(path) for path in as_list(value)]

    @field_validator("pretrained_on", mode="before")
    @classmethod
    def _as_names(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = [name.strip() for name in value.split("+") if name.strip()]
            if not value:
                raise ValueError("name the data, or say 'nothing'")
        return value if value is None else as_list(value) or ["nothing"]

    @field_validator("pretrain_data", mode="before")
    @classmethod
    def _as_datasets(cls, value: Any) -> Any:
        given = [] if value is None else as_list(value)
        return [str(one) if isinstance(one, Path) else one for one in given] or None

    @field_validator("tune", mode="before")
    @classmethod
    def _method_alone(cls, value: Any) -> Any:
        return {"method": value} if isinstance(value, str) else value
