"""A fitted pipeline as plain numbers, and the arithmetic that applies them.

Nothing here depends on the library that trained a model, or on today's training code. These
classes are a stored format: add a new ``kind`` rather than change what one means.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)
from scipy.special import expit

from stressbench.models.catalog import BUILT_IN
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.fitting import FittedPipeline

LEAF = -1


class _Numbers(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _same_length(*parts: list | np.ndarray) -> None:
    if len({len(part) for part in parts}) > 1:
        raise ValueError("its lists of numbers differ in length")


class Fill(_Numbers):
    """Replaces each column's missing values."""

    kind: Literal["fill"] = "fill"
    values: list[float]

    def transform(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows without gaps."""
        _same_length(rows.T, self.values)
        return np.where(np.isnan(rows), self.values, rows)


class Scale(_Numbers):
    """Subtracts each column's centre, and divides by its spread."""

    kind: Literal["scale"] = "scale"
    centre: list[float]
    spread: list[PositiveFloat]

    def transform(self, rows: np.ndarray) -> np.ndarray:
        """Return the scaled rows."""
        _same_length(rows.T, self.centre, self.spread)
        return (rows - np.array(self.centre)) / np.array(self.spread)


class Project(_Numbers):
    """Subtracts each column's centre, and gives a column for each axis."""

    kind: Literal["project"] = "project"
    centre: list[float]
    axes: list[list[float]]

    def transform(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows' positions along the axes."""
        _same_length(rows.T, self.centre, *self.axes)
        return (rows - np.array(self.centre)) @ np.array(self.axes).T


class _Classifier(_Numbers):
    def log_odds(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's log odds of stress."""
        raise NotImplementedError

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        """Return the probabilities of no stress and of stress."""
        stress = expit(self.log_odds(rows.reshape(len(rows), -1)))
        return np.column_stack([1 - stress, stress])


class Linear(_Classifier):
    """The log odds are a weighted sum of the columns."""

    kind: Literal["linear"] = "linear"
    weights: list[float]
    intercept: float

    def log_odds(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's log odds of stress."""
        return rows @ np.array(self.weights) + self.intercept


class _Trees(_Classifier):
    """The nodes of all trees are numbered together, and ``roots`` has the first of each tree.

    A row goes to ``below`` if its ``column``, as a 32-bit number, is under the node's ``value``. It
    goes to ``missing`` if that is NaN, and otherwise to ``above``. In a leaf, ``column`` is -1 and
    ``value`` is the answer.
    """

    roots: list[NonNegativeInt]
    column: list[Annotated[int, Field(ge=LEAF)]]
    value: list[float]
    below: list[NonNegativeInt]
    above: list[NonNegativeInt]
    missing: list[NonNegativeInt]

    @model_validator(mode="after")
    def _every_path_ends(self) -> Self:
        _same_length(self.column, self.value, self.below, self.above, self.missing)
        count, inner = len(self.column), np.flatnonzero(np.array(self.column) != LEAF)
        children = np.array([self.below, self.above, self.missing])[:, inner]
        if max(self.roots, default=0) >= count or ((children <= inner) | (children >= count)).any():
            raise ValueError("a tree points outside itself")
        return self

    def leaves(self, rows: np.ndarray, kind: type) -> Iterator[np.ndarray]:
        """Yield each tree's answers. ``kind`` is the type of number that the values are."""
        rows = rows.astype(np.float32)
        value: np.ndarray = np.array(self.value, kind)
        column, below, above, missing = map(
            np.array, (self.column, self.below, self.above, self.missing)
        )
        for root in self.roots:
            nodes = np.full(len(rows), root)
            while len(moving := np.flatnonzero(column[nodes] != LEAF)):
                here = nodes[moving]
                seen = rows[moving, column[here]]
                child = np.where(seen < value[here], below[here], above[here])
                nodes[moving] = np.where(np.isnan(seen), missing[here], child)
            yield value[nodes]


class BoostedTrees(_Trees):
    """The log odds are ``start`` plus one leaf of each tree, all in 32-bit numbers."""

    kind: Literal["boosted-trees"] = "boosted-trees"
    start: float

    def log_odds(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's log odds of stress."""
        start = np.full(len(rows), self.start, np.float32)
        return sum(self.leaves(rows, np.float32), start).astype(float)


class Forest(_Trees):
    """The probability of stress is the mean of one leaf of each tree."""

    kind: Literal["forest"] = "forest"

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        """Return the probabilities of no stress and of stress."""
        stress = np.mean([*self.leaves(rows.reshape(len(rows), -1), np.float64)], axis=0)
        return np.column_stack([1 - stress, stress])


class Network(_Numbers):
    """How to build a built-in network again. Its weights are in a file of their own."""

    kind: Literal["network"] = "network"
    name: str
    shape: list[PositiveInt]
    counts: list[PositiveInt] = []  # of training subjects and datasets
    arguments: dict[str, Any]

    @classmethod
    def of(cls, estimator: Any) -> Self | None:
        """Describe an estimator, if it is a built-in network."""
        kind = f"{type(estimator).__module__}.{type(estimator).__name__}"
        if kind != "stressbench.models.deep.trainer.NetworkClassifier":
            return None
        path = ":".join(getattr(estimator.source, part, "") for part in ("__module__", "__name__"))
        name = next((name for name, known in BUILT_IN.items() if known.path == path), None)
        if name is None:
            return None
        shape, counts = estimator.shape_, estimator.counts_
        return cls(name=name, shape=shape, counts=counts, arguments=estimator.arguments)


class Member(_Numbers):
    """One model of an ``Average``. It sees the first ``columns`` columns, or all of them."""

    name: str
    columns: NonNegativeInt | None
    model: Annotated[Linear | BoostedTrees, Field(discriminator="kind")]


class Average(_Classifier):
    """The mean log odds of some models, which see values that are clipped at ``±limit``."""

    kind: Literal["average"] = "average"
    limit: PositiveFloat
    members: list[Member] = Field(min_length=1)

    def log_odds(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's log odds of stress."""
        rows = np.clip(rows, -self.limit, self.limit)
        return np.mean([m.model.log_odds(rows[:, : m.columns]) for m in self.members], axis=0)


class Curve(_Numbers):
    """Calibration: straight lines through some points, and level beyond the first and last."""

    kind: Literal["curve"] = "curve"
    raw: list[float] = Field(min_length=1)
    calibrated: list[Annotated[float, Field(ge=0, le=1)]]

    def predict(self, probability: np.ndarray) -> np.ndarray:
        """Return the calibrated probabilities."""
        return np.interp(probability, self.raw, self.calibrated)


Step = Annotated[Fill | Scale | Project, Field(discriminator="kind")]
Estimator = Annotated[
    Linear | BoostedTrees | Forest | Average | Network, Field(discriminator="kind")
]


class PlainPipeline(_Numbers):
    """Rows pass through ``steps``, giving ``columns``. The estimator sees those ``selected``."""

    steps: list[Step]
    columns: list[str]
    selected: list[NonNegativeInt] | None = None
    estimator: Estimator
    calibrator: Curve | None = None

    @classmethod
    def of(cls, converted: FittedPipeline) -> Self | None:
        """Gather the parts that ``to_plain`` returned. Return None unless all are plain."""
        try:
            return cls(
                steps=converted.preprocessor.fitted,
                columns=converted.preprocessor.columns,
                selected=converted.selected,
                estimator=Network.of(converted.estimator) or converted.estimator,
                calibrator=converted.calibrator,
            )
        except ValidationError:
            return None

    def fitted(self, network: Any = None) -> FittedPipeline:
        """Return it in the form that predicts. A ``Network`` must be given, built and loaded."""
        steps = Preprocessor((), self.columns, list(self.steps))
        return FittedPipeline(steps, network or self.estimator, self.selected, self.calibrator)

    def check(self, width: int) -> None:
        """Raise ``ValueError`` unless its parts fit each other, and rows of this width."""
        try:
            if isinstance(self.estimator, Network):
                self.fitted().inputs(np.zeros((1, width)))
            else:
                self.fitted().predict(np.zeros((1, width)))
        except (ValueError, IndexError) as error:
            raise ValueError("its numbers do not fit its features") from error
