"""Reading the numbers out of a fitted pipeline, through its libraries' public interfaces.

To store another kind of model, add its class to ``plain.py`` and its converter here.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stressbench.models.catalog import BUILT_IN
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.fitting import FittedPipeline
from stressbench.trained import plain

_TOLERANCE = 1e-6
_NODES = ("roots", "column", "value", "below", "above", "missing")


class _NoPlainForm(Exception):
    """A part of the pipeline cannot be written as numbers."""


def _scale(centre: np.ndarray, spread: np.ndarray) -> plain.Scale:
    return plain.Scale(centre=centre.tolist(), spread=spread.tolist())


def _linear(model: Any) -> plain.Linear:
    return plain.Linear(weights=model.coef_[0].tolist(), intercept=float(model.intercept_[0]))


def _boosted_trees(model: Any) -> plain.BoostedTrees:
    """Read XGBoost's documented JSON."""
    learner = json.loads(model.get_booster().save_raw("json"))["learner"]
    if learner["objective"]["name"] not in ("binary:logistic", "reg:logistic"):
        raise _NoPlainForm
    base = np.float32(learner["learner_model_param"]["base_score"].strip("[]"))
    nodes: dict[str, Any] = {name: [] for name in _NODES}
    for tree in learner["gradient_booster"]["model"]["trees"]:
        root = len(nodes["column"])
        left, right = np.array(tree["left_children"]), np.array(tree["right_children"])
        is_leaf = left < 0
        nodes["roots"].append(root)
        nodes["column"] += np.where(is_leaf, plain.LEAF, tree["split_indices"]).tolist()
        nodes["value"] += tree["split_conditions"]
        missing = np.where(tree["default_left"], left, right)
        for name, child in (("below", left), ("above", right), ("missing", missing)):
            nodes[name] += np.where(is_leaf, 0, root + child).tolist()
    return plain.BoostedTrees(start=float(-np.log(1 / base - 1)), **nodes)


def _forest(trees: list[Any]) -> plain.Forest:
    """Read the arrays that scikit-learn documents for a tree."""
    nodes: dict[str, Any] = {name: [] for name in _NODES}
    for tree in (model.tree_ for model in trees):
        root, is_leaf = len(nodes["column"]), tree.children_left < 0
        shares = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1)
        # scikit-learn goes left at the threshold too, and splits off NaN by an infinite one.
        threshold = np.nextafter(np.minimum(tree.threshold, 1e300), np.inf)
        left, right = tree.children_left, tree.children_right
        missing = np.where(tree.missing_go_to_left, left, right)
        nodes["roots"].append(root)
        nodes["column"] += np.where(is_leaf, plain.LEAF, tree.feature).tolist()
        nodes["value"] += np.where(is_leaf, shares, threshold).tolist()
        for name, child in (("below", left), ("above", right), ("missing", missing)):
            nodes[name] += np.where(is_leaf, 0, root + child).tolist()
    return plain.Forest(**nodes)


def _average(model: Any) -> plain.Average:
    parts = zip(model.chosen_, model.widths_, model.members_, strict=True)
    members = [plain.Member(name=n, columns=width, model=_convert(m)) for n, width, m in parts]
    return plain.Average(limit=model.limit_, members=members)


def network_of(model: Any) -> plain.Network | None:
    """Describe a trained network, if it is a built-in one."""
    path = ":".join(getattr(model.source, part, "") for part in ("__module__", "__name__"))
    name = next((name for name, known in BUILT_IN.items() if known.path == path), None)
    if name is None:
        return None
    return plain.Network(
        name=name, shape=model.shape_, counts=model.counts_, arguments=model.arguments
    )


# By package and class name, so that no library is imported and no user's subclass matches.
_CONVERTERS: dict[tuple[str, str], Callable[[Any], Any]] = {
    ("sklearn", "SimpleImputer"): lambda step: plain.Fill(values=step.statistics_.tolist()),
    ("sklearn", "StandardScaler"): lambda step: _scale(step.mean_, step.scale_),
    ("sklearn", "RobustScaler"): lambda step: _scale(step.center_, step.scale_),
    ("sklearn", "MinMaxScaler"): lambda step: _scale(step.data_min_, 1 / step.scale_),
    ("sklearn", "PCA"): lambda step: plain.Project(
        centre=step.mean_.tolist(), axes=step.components_.tolist()
    ),
    ("sklearn", "IsotonicRegression"): lambda curve: plain.Curve(
        raw=curve.X_thresholds_.tolist(), calibrated=curve.y_thresholds_.tolist()
    ),
    ("sklearn", "LogisticRegression"): _linear,
    ("sklearn", "DecisionTreeClassifier"): lambda tree: _forest([tree]),
    ("sklearn", "RandomForestClassifier"): lambda forest: _forest(forest.estimators_),
    ("sklearn", "ExtraTreesClassifier"): lambda forest: _forest(forest.estimators_),
    ("xgboost", "XGBClassifier"): _boosted_trees,
    ("stressbench", "NetworkClassifier"): network_of,
    ("stressbench", "RobustClassifier"): _average,
}


def _convert(part: Any) -> Any:
    key = (type(part).__module__.partition(".")[0], type(part).__name__)
    try:
        found = _CONVERTERS[key](part)
    except (ValueError, KeyError, TypeError) as error:  # no converter, a NaN, or a rare setting
        raise _NoPlainForm from error
    if found is None:
        raise _NoPlainForm
    return found


def _plain_or_same(part: Any) -> Any:
    with suppress(_NoPlainForm):
        if not isinstance(found := _convert(part), plain.Network):
            return found
    return part


def where_possible(fitted: FittedPipeline) -> FittedPipeline:
    """Return a pipeline in which each part that has a plain form is in that form."""
    steps = [_plain_or_same(step) for step in fitted.preprocessor.fitted]
    return replace(
        fitted,
        preprocessor=Preprocessor((), fitted.preprocessor.columns, steps),
        estimator=_plain_or_same(fitted.estimator),
        calibrator=_plain_or_same(fitted.calibrator),
    )


def checked_where_possible(fitted: FittedPipeline, rows: Any) -> FittedPipeline | None:
    """Do the same, but return None if that changes the answers for ``rows``."""
    found = where_possible(fitted)
    if found.estimator is fitted.estimator:  # it may answer at random, so ask only the steps
        is_same = np.allclose(found.inputs(rows), fitted.inputs(rows), equal_nan=True)
    else:
        is_same = np.abs(found.predict(rows) - fitted.predict(rows)).max() <= _TOLERANCE
    return found if is_same else None


def convert(fitted: FittedPipeline) -> plain.PlainPipeline | None:
    """Return a pipeline as numbers, or None if some part has no such form."""
    try:
        return plain.PlainPipeline(
            steps=[_convert(step) for step in fitted.preprocessor.fitted],
            columns=fitted.preprocessor.columns,
            selected=fitted.selected,
            estimator=_convert(fitted.estimator),
            calibrator=None if fitted.calibrator is None else _convert(fitted.calibrator),
        )
    except _NoPlainForm:
        return None


def to_plain(fitted: FittedPipeline, rows: Any) -> plain.PlainPipeline | None:
    """Return a pipeline as numbers, or None unless those give its own answers for ``rows``."""
    if (numbers := convert(fitted)) is None:
        return None
    network = fitted.estimator if isinstance(numbers.estimator, plain.Network) else None
    moved = np.abs(numbers.fitted(network).predict(rows) - fitted.predict(rows))
    return numbers if moved.max() <= _TOLERANCE else None
