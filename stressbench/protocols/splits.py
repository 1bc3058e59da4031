"""The folds of each protocol. They depend on the grid alone, not on a model or its seed."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError, UnsupportedError

GROUP_FOLDS = 5
# The fewest who must have met a kind of stressor in a dataset, for it to be scored.
CELL_PEOPLE = 10


@dataclass(frozen=True, eq=False)
class Fold:
    """Row numbers of the grid. Where ``validation`` is empty, a model draws its own from ``train``.

    ``held_out`` names the stressor, kind or dataset that training lacks. ``leaking`` marks folds
    that put one subject on both sides.
    """

    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    held_out: str = ""
    leaking: bool = False


def people(windows: pd.DataFrame) -> np.ndarray:
    """Number each window's subject, in the order of dataset and subject."""
    return windows.groupby(["dataset", "subject"], sort=True).ngroup().to_numpy()


def _shuffled_ranks(windows: pd.DataFrame, needed: int, protocol: str) -> np.ndarray:
    """Give each window its subject's rank in a shuffle that the ids alone decide."""
    person = people(windows)
    ids = windows["subject"].to_numpy()[np.unique(person, return_index=True)[1]]
    if len(ids) < needed:
        raise UnsupportedError(
            f"{protocol} needs at least {needed} subjects with windows, and there "
            f"{'is only 1 subject' if len(ids) == 1 else f'are {len(ids)}'}.",
            fix="Add subjects, or use this data as the `test_dataset` of cross-dataset.",
        )
    order = np.argsort([hashlib.sha256(name.encode()).hexdigest() for name in ids], kind="stable")
    return np.argsort(order)[person]


def _each(groups: np.ndarray) -> Iterator[Fold]:
    for group in np.unique(groups):
        yield Fold(np.flatnonzero(groups != group), np.flatnonzero(groups == group))


def loso(windows: pd.DataFrame, _test: str | None = None) -> list[Fold]:
    """Leave out one subject at a time."""
    _shuffled_ranks(windows, 2, "Leaving one subject out")
    return list(_each(people(windows)))


def group_kfold(
    windows: pd.DataFrame, _test: str | None = None, k: int = GROUP_FOLDS
) -> list[Fold]:
    """Leave out a ``k``-th of the subjects at a time."""
    return list(_each(_shuffled_ranks(windows, 2, "group-kfold") % k))


def rotating_holdout(windows: pd.DataFrame) -> list[Fold]:
    """Split subjects 60/20/20 in all five ways, so that each is tested once."""
    part = _shuffled_ranks(windows, 3, "holdout") % GROUP_FOLDS
    count, folds = part.max() + 1, []
    for test in range(count):
        # The later fifths are the smaller ones, so the first fold keeps most for training.
        tested, validating = part == count - 1 - test, part == (count - 2 - test) % count
        train = np.flatnonzero(~tested & ~validating)
        folds.append(Fold(train, np.flatnonzero(tested), np.flatnonzero(validating)))
    return folds


def holdout(windows: pd.DataFrame, _test: str | None = None) -> list[Fold]:
    """Split subjects 60/20/20 into training, validation and test."""
    return rotating_holdout(windows)[:1]


def cross_dataset(windows: pd.DataFrame, test: str | None) -> list[Fold]:
    """Train on the other datasets and test on ``test``."""
    tested = (windows["dataset"] == test).to_numpy()
    return [Fold(np.flatnonzero(~tested), np.flatnonzero(tested), held_out=str(test))]


def leave_one_dataset_out(windows: pd.DataFrame, _test: str | None = None) -> list[Fold]:
    """Test on each dataset in turn."""
    return [cross_dataset(windows, name)[0] for name in sorted(set(windows["dataset"]))]


def stressors(windows: pd.DataFrame) -> list[str]:
    """Return the stressors, of which there must be two or more."""
    names = sorted(set(windows["stressor"]) - {""})
    if len(names) < 2:
        raise UnsupportedError(
            f"This needs two or more stressors, and the only one is '{''.join(names)}'. "
            "Choose a dataset with several."
        )
    return names


def without_stressor(windows: pd.DataFrame, fold: Fold, name: str) -> Fold:
    """Take a stressor out of a fold's training, and test on it alone against the negatives."""
    stressor = windows["stressor"].to_numpy()
    known, asked = stressor != name, (stressor == name) | (stressor == "")
    train, validation = (rows[known[rows]] for rows in (fold.train, fold.validation))
    return Fold(train, fold.test[asked[fold.test]], validation, name)


def leave_one_stressor_out(windows: pd.DataFrame, _test: str | None = None) -> list[Fold]:
    """Hold out a stressor and a fifth of the subjects. Negatives are scored once a stressor."""
    names = stressors(windows)
    by_subject = list(_each(_shuffled_ranks(windows, 2, "leave-one-stressor-out") % GROUP_FOLDS))
    folds = [without_stressor(windows, fold, name) for name in names for fold in by_subject]
    return [fold for fold in folds if len(fold.test)]


def cells(windows: pd.DataFrame) -> pd.Series:
    """Count the people who have stress windows of each ``kind`` in each dataset."""
    return windows[windows["label"] == 1].groupby(["kind", "dataset"])["subject"].nunique()


def leave_one_kind_out(windows: pd.DataFrame, _test: str | None = None) -> list[Fold]:
    """Hold out a ``kind`` of stressor and a fifth of each dataset's subjects.

    A kind is tested in the datasets where enough people met it, against their negatives.
    """
    missing = windows.query("label == 1 and kind == ''")[["stressor", "dataset"]].drop_duplicates()
    if len(missing):
        listed = ", ".join(f"'{name}' in {dataset}" for name, dataset in missing.to_numpy())
        raise UnsupportedError(
            f"leave-one-kind-out needs the kind of every stressor, and none is known for {listed}. "
            "Add a column 'kind' to the manifest, or 'kinds' to the card: arithmetic, "
            "interference, speech, workload, or a new one."
        )
    sizes = cells(windows)
    kinds, tested = sizes.index.unique("kind"), sizes[sizes >= CELL_PEOPLE].reset_index()
    if len(kinds) < 2:
        raise UnsupportedError(
            f"leave-one-kind-out needs two or more kinds of stressor, and the only one is "
            f"'{kinds[0]}'. Add datasets, for example with `dataset='open'`."
        )
    if tested.empty:
        raise UnsupportedError(
            f"leave-one-kind-out scores a kind where {CELL_PEOPLE} or more people of one dataset "
            f"met it, and the most here is {sizes.max()}. Use leave-one-stressor-out."
        )
    ranks = pd.Series(_shuffled_ranks(windows, 2, "leave-one-kind-out"))
    in_dataset = ranks.groupby(windows["dataset"].to_numpy()).rank(method="dense")
    part, kind = in_dataset.to_numpy(int) % GROUP_FOLDS, windows["kind"].to_numpy()
    folds = []
    for name, datasets in tested.groupby("kind")["dataset"]:
        asked = windows["dataset"].isin(datasets).to_numpy() & ((kind == name) | (kind == ""))
        for number in range(GROUP_FOLDS):
            train, test = (part != number) & (kind != name), (part == number) & asked
            folds.append(Fold(np.flatnonzero(train), np.flatnonzero(test), held_out=str(name)))
    return [fold for fold in folds if len(fold.test)]


def window_kfold(windows: pd.DataFrame, k: int = 10, seed: int = 0) -> list[Fold]:
    """Shuffle windows into ``k`` folds. This leaks by design, and is for studies only."""
    order = np.random.RandomState(seed).permutation(len(windows))
    order = order[np.argsort(windows["label"].to_numpy()[order], kind="stable")]
    return [Fold(f.train, f.test, leaking=True) for f in _each(np.argsort(order) % k)]


@dataclass(frozen=True)
class Protocol:
    """A way to split. ``about`` is for a list, and ``in_methods`` for a paper.

    With ``pools``, several datasets give one board, and not a board each.
    """

    name: str
    split: Callable[[pd.DataFrame, str | None], list[Fold]]
    about: str
    in_methods: str
    pools: bool = False
    fewest_datasets: int = 1

    def check_datasets(self, count: int, has_test: bool) -> None:
        """Refuse a number of training datasets, or a test dataset, that does not suit it."""
        if self.name == "cross-dataset" and not has_test:
            raise StressbenchError("cross-dataset needs `test_dataset`.")
        if self.name != "cross-dataset" and has_test:
            raise StressbenchError(f"`test_dataset` goes with cross-dataset, not with {self.name}.")
        if count < self.fewest_datasets:
            needed = "two or more datasets" if self.fewest_datasets > 1 else "a dataset"
            raise StressbenchError(f"{self.name} needs {needed}: give each with `dataset`.")


_PROTOCOLS = (
    Protocol(
        "loso",
        loso,
        "leave one subject out",
        "Each subject was left out in turn, and the model was trained on the others",
    ),
    Protocol(
        "holdout",
        holdout,
        "subjects split 60/20/20 into training, validation and test",
        "Subjects were split 60/20/20 into training, validation and test sets",
    ),
    Protocol(
        "group-kfold",
        group_kfold,
        "five folds of subjects",
        "Subjects were split into five folds, and each fold was tested in turn",
    ),
    Protocol(
        "cross-dataset",
        cross_dataset,
        "train on every --dataset, test on --test-dataset",
        "The model was tested on a dataset that it was not trained on",
        pools=True,
    ),
    Protocol(
        "pooled-loso",
        loso,
        "leave one subject out of several datasets together",
        "The datasets were pooled, and each subject was left out in turn",
        pools=True,
        fewest_datasets=2,
    ),
    Protocol(
        "leave-one-dataset-out",
        leave_one_dataset_out,
        "test on each dataset, train on the others",
        "Each dataset was tested in turn, after training on the others",
        pools=True,
        fewest_datasets=2,
    ),
    Protocol(
        "leave-one-stressor-out",
        leave_one_stressor_out,
        "test on an unseen stressor in unseen subjects",
        "Each stressor was tested in five folds of subjects, after training without that stressor "
        "and those subjects",
    ),
    Protocol(
        "leave-one-kind-out",
        leave_one_kind_out,
        "pool the datasets, and test on an unseen kind of stressor in unseen subjects",
        "Each kind of stressor was tested in five folds of subjects, after training without that "
        "kind and those subjects",
        pools=True,
    ),
)
PROTOCOLS = {protocol.name: protocol for protocol in _PROTOCOLS}
