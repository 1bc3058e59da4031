"""Making a fresh, seeded classifier."""

import copy
import inspect
from typing import Any


def make_classifier(source: Any, params: dict[str, Any], seed: int) -> Any:
    """Call a class or a function, or copy an instance; ``seed`` fills each unset random state."""
    from sklearn.base import clone

    if inspect.isclass(source) or not hasattr(source, "fit"):
        estimator = source(**params)
    else:
        estimator = clone(source) if hasattr(source, "get_params") else copy.deepcopy(source)
        if params:
            estimator.set_params(**params)
    if hasattr(estimator, "get_params"):
        given = estimator.get_params()
        unset = [key for key in given if key.endswith("random_state") and given[key] is None]
        estimator.set_params(**dict.fromkeys(unset, seed))
    return estimator
