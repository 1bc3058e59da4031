"""Calling anyone's ``fit`` and ``predict_proba`` with what they ask for."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.models.rows import Rows, Unlabelled, codes, offered

_TABULAR = {"sklearn", "xgboost", "imblearn", "lightgbm", "catboost"}
_FLATTENED = "_stressbench_flattened"


def forbidden(name: str) -> UnsupportedError:
    """Return the error for asking about test rows in a tier that hides them."""
    return UnsupportedError(
        f"It asks for '{name}', which tells of the other test windows.",
        fix="Run it with `access='transductive'`.",
    )


def asked_for(function: Callable, available: dict[str, Any]) -> dict[str, Any]:
    """Return those of the ``available`` values that a function names as parameters."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # compiled code
        return {}
    found = {}
    for name in available.keys() & parameters.keys():
        if available[name] is not None:
            found[name] = available[name]
        elif parameters[name].default is inspect.Parameter.empty:
            raise forbidden(name)
        else:
            warnings.warn(f"'{name}' is given only in the transductive tier.", stacklevel=1)
    return found


def _is_tabular(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _TABULAR


def _wants_table(estimator: Any) -> bool:
    """Tell whether it takes a row of numbers a window, and not channels by time."""
    if getattr(estimator, "steps", None) and _is_tabular(type(estimator)):
        return _wants_table(estimator.steps[0][1])
    fitters = (kind for kind in type(estimator).__mro__ if "fit" in vars(kind))
    inherited = any(map(_is_tabular, fitters))
    return inherited or getattr(estimator, _FLATTENED, False)


def _shaped(estimator: Any, values: Any) -> np.ndarray:
    values = np.asarray(values)
    return values.reshape(len(values), -1) if _wants_table(estimator) else values


def _extras(estimator: Any, available: dict[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of ``fit``, also for what a pipeline or a search wraps."""
    found = asked_for(estimator.fit, available)
    if not _is_tabular(type(estimator)):
        return found
    for name, step in getattr(estimator, "steps", ()):
        if hasattr(step, "fit"):
            found |= {f"{name}__{key}": value for key, value in _extras(step, available).items()}
    if hasattr(estimator, "cv"):
        if hasattr(getattr(estimator, "estimator", None), "fit"):
            found |= _extras(estimator.estimator, available)
        if "Group" in type(estimator.cv).__name__:
            found["groups"] = available["groups"]
    return found


def fit(estimator: Any, train: Rows, test: Unlabelled | None) -> None:
    """Call ``fit(X, y)``, with whatever else of ``offered`` it names."""

    def call() -> None:
        extras = _extras(estimator, offered(train, test))
        for name in extras:
            if name.endswith("X_test"):
                extras[name] = _shaped(estimator, extras[name]).copy()
        estimator.fit(_shaped(estimator, train.values), train.labels, **extras)

    try:
        call()
    except (ValueError, IndexError) as error:
        if len(train.values.shape) < 3 or _wants_table(estimator):
            raise
        setattr(estimator, _FLATTENED, True)  # it may wrap a classifier of tables
        try:
            call()
        except Exception:
            raise error from None
        warnings.warn("Its fit refused (rows, channels, time), and got flat rows.", stacklevel=1)


def raw_answers(estimator: Any, test: Unlabelled) -> np.ndarray:
    """Call whichever way of answering a classifier has; a margin becomes a probability."""
    from scipy.special import expit

    lazy = getattr(estimator, "reads_lazily", False)
    values = test.values if lazy else _shaped(estimator, test.values)
    name = next(
        n for n in ("predict_proba", "decision_function", "predict") if hasattr(estimator, n)
    )
    function = getattr(estimator, name)
    groups = None if test.subjects is None else codes(test.subjects)
    found = function(
        values, **{"groups": groups} if lazy else asked_for(function, {"groups": groups})
    )
    found = np.asarray(found.detach().cpu() if hasattr(found, "detach") else found, float)
    if found.ndim == 2 and found.shape[1] <= 2:
        found = found[:, -1]
    return expit(found) if name == "decision_function" else found


def probability(estimator: Any, test: Unlabelled) -> np.ndarray:
    """Return each row's probability of stress, checked."""
    found, rows = raw_answers(estimator, test), len(test.values)
    if found.shape != (rows,):
        raise StressbenchError(
            f"Wrong output shape {found.shape} for {rows} rows. predict_proba must return one row "
            "each, with two columns."
        )
    if not ((found >= -1e-6) & (found <= 1 + 1e-6)).all():
        raise StressbenchError("The model returned NaN or probabilities outside 0-1.")
    return np.clip(found, 0, 1)
