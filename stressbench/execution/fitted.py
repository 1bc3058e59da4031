"""Telling whether an object has already met data: it is trained, or holds a dataset's labels."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

_FEWEST_ROWS = 20
_MOST_UPDATES = 5  # that setting a network up, or trying its shapes, can count for
# The dataset and subject of everyone in each array of labels that `get_data` returned, by digest.
LABELS_GIVEN: dict[str, set[tuple[str, str]]] = {}


def datasets_given() -> set[str]:
    """Name the datasets whose labels ``get_data`` has returned in this process."""
    return {dataset for people in LABELS_GIVEN.values() for dataset, _ in people}


def count_labelled_rows(arrays: Sequence[np.ndarray]) -> int:
    """Return the length of the longest list of 0s and 1s that has a table of its length by it."""
    lengths = {length for array in arrays if array.ndim > 1 for length in array.shape[:2]}
    labels = (a for a in arrays if a.ndim == 1 and a.dtype.kind in "iuf" and len(a) in lengths)
    counts = (len(a) for a in labels if len(a) >= _FEWEST_ROWS and set(np.unique(a)) == {0, 1})
    return max(counts, default=0)


def is_fitted(value: Any) -> bool:
    """Look for the marks that training leaves on an object. It may miss some, but invents none."""
    state = getattr(value, "__dict__", None)
    if not isinstance(state, dict):
        return False
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.nn.Module):
        return _is_trained_module(value, torch)
    if type(value).__name__ == "Booster" or state.get("_Booster") is not None:
        return True
    if not hasattr(type(value), "fit"):
        return False
    # By scikit-learn's convention, what is learnt has a name that ends in an underscore.
    learnt = [v for name, v in state.items() if name.endswith("_") and name != "classes_"]
    return "n_features_in_" in state or any(isinstance(v, np.ndarray) and v.any() for v in learnt)


def _is_trained_module(module: Any, torch: Any) -> bool:
    if vars(module).get("name_or_path"):  # from Hugging Face's ``from_pretrained``
        return True
    batches = vars(module).get("_buffers", {}).get("num_batches_tracked")
    if batches is not None and not batches.is_meta and int(batches) > _MOST_UPDATES:
        return True
    weights = [w for w in vars(module).get("_parameters", {}).values() if w is not None]
    known = [w for w in weights if not (torch.nn.parameter.is_lazy(w) or w.is_inference())]
    return any(w._version > 2 * _MOST_UPDATES for w in known)  # it counts changes in place
