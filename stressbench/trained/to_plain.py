"""Reading the numbers out of a fitted pipeline, through its libraries' public interfaces.

To store another kind of model, add its class to ``plain.py`` and its converter here.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stressbench.models.classical.steps import Preprocessor
from stressbench.models.fitting import FittedPipeline
from stressbench.trained import plain

_TOLERANCE = 1e-6
_NODES = ("roots", "column", "value", "below", "above", "missing")


def _scale(centre: np.ndarray, spread: np.ndarray) -> plain.Scale:
    return plain.Scale(centre=centre.tolist(), spread=spread.tolist())


def _linear(model: Any) -> plain.Linear:
    return plain.Linear(weights=model.coef_[0].tolist(), intercept=float(model.intercept_[0]))


def _boosted_trees(model: Any) -> plain.BoostedTrees:
    """Read XGBoost's documented JSON."""
    learner = json.loads(model.get_booster().save_raw("json"))["learner"]
    if learner["objective"]["name"] not in ("binary:logistic", "reg:logistic"):
        raise ValueError("its trees do not add up to log odds")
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
    ("stressbench", "RobustClassifier"): _average,
}


def _convert(part: Any) -> Any:
    """Return the plain form of a part, or the part itself if it has none."""
    key = (type(part).__module__.partition(".")[0], type(part).__name__)
    try:
        return _CONVERTERS[key](part)
    except (ValueError, KeyError, TypeError):  # no converter, a NaN, or a rare setting
        return part


def to_plain(fitted: FittedPipeline) -> FittedPipeline:
    """Return a pipeline in which each part that has a plain form is in that form."""
    steps = [_convert(step) for step in fitted.preprocessor.fitted]
    return replace(
        fitted,
        preprocessor=Preprocessor((), fitted.preprocessor.columns, steps),
        estimator=_convert(fitted.estimator),
        calibrator=_convert(fitted.calibrator),
    )


def answers_alike(converted: FittedPipeline, fitted: FittedPipeline, rows: np.ndarray) -> bool:
    """Tell whether converting a pipeline has kept its answers for some rows."""
    if converted.estimator is fitted.estimator:  # it may answer at random, so ask only the steps
        return np.allclose(converted.inputs(rows), fitted.inputs(rows), equal_nan=True)
    return bool(np.abs(converted.predict(rows) - fitted.predict(rows)).max() <= _TOLERANCE)
