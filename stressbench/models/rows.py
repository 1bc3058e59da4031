"""Rows as models get them."""

from typing import Any, NamedTuple

import numpy as np


class Rows(NamedTuple):
    """Labelled rows, with the number of each one's subject and dataset.

    ``values`` is an array, or anything else that row numbers index and ``np.asarray`` reads.
    """

    values: Any
    labels: np.ndarray
    subjects: np.ndarray
    domains: np.ndarray

    def take(self, rows: np.ndarray) -> "Rows":
        """Keep some rows, by their numbers."""
        return Rows(*(part[rows] for part in self))


class Unlabelled(NamedTuple):
    """Rows to answer. ``subjects`` is None except in the transductive tier."""

    values: Any
    subjects: np.ndarray | None = None


def codes(numbers: np.ndarray) -> np.ndarray:
    """Renumber from 0 without holes, as a layer with an output for each subject needs."""
    return np.unique(numbers, return_inverse=True)[1].astype(np.int64)


def offered(train: Rows, test: Unlabelled | None) -> dict[str, Any]:
    """Return what a user's code may ask for by name; None for what the tier forbids."""
    found = {"groups": codes(train.subjects), "domains": codes(train.domains)}
    if test is None or test.subjects is None:
        return found | {"X_test": None, "test_groups": None}
    return found | {"X_test": test.values, "test_groups": codes(test.subjects)}
