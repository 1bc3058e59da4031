"""Checking that a trained model answers each row without regard to the other test rows.

Some test rows are predicted twice: among the other test rows, and among training rows. Each time
it is a copy of the model that answers, one that has seen no test row. If the answers differ, more
batches tell a model that draws at random from one that adapts.
"""

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.common.seeding import seed_everything
from stressbench.execution.code import contents, snapshot
from stressbench.models.fitting import FittedPipeline

Ask = Callable[[np.ndarray, int], np.ndarray]  # from row numbers and a seed to probabilities
_ROUNDING = 1e-4  # by which float32 sums move with the size of a batch
_GPU_ROUNDING = 5e-3
_MOST_ROWS = 512
_FALSE_ALARM = 1e-5


def _breach(cause: str) -> StressbenchError:
    return StressbenchError(
        f"Its answer for a window depends on {cause}, so it adapts to the test subject. Look for "
        "a mean, a rank or a scaler taken over the rows in predict_proba, or for batch "
        "normalisation in training mode. If that is the method, run it with "
        "`access='transductive'`."
    )


def _asking_copies(fitted: FittedPipeline, values: Any, training: np.ndarray) -> Ask:
    """Return a way to predict in which no call can affect the next."""

    def predict(model: FittedPipeline, rows: np.ndarray, seed: int) -> np.ndarray:
        seed_everything(seed)
        return model.predict(values[rows])

    with suppress(Exception):
        copy = snapshot(fitted, contents(fitted).modules)
        predict(pickle.loads(copy), training[:2], 0)
        return lambda rows, seed: predict(pickle.loads(copy), rows, seed)
    predict(fitted, training[:_MOST_ROWS], 0)  # what it keeps of a first call is then harmless
    return partial(predict, fitted)


def check(
    fitted: FittedPipeline, values: Any, test: np.ndarray, classes: Sequence[np.ndarray]
) -> None:
    """Raise unless the answers for rows ``test`` of ``values`` hold in other batches.

    ``classes`` has the training rows of each class. A batch of one class is unlike a test subject.
    """
    ask, rng = _asking_copies(fitted, values, classes[0]), np.random.RandomState(0)
    answers, kept = ask(test, 0), np.arange(len(test))[::-2][:16]
    for training in classes:
        others = rng.choice(training, 4 * len(kept) + 1)
        again = ask(np.r_[others, test[kept]], 0)[len(others) :]
        moved = np.abs(again - answers[kept]).max()
        if moved <= _ROUNDING:
            continue
        if _is_random(ask, test) or _is_random(ask, np.r_[others, test[kept]]):
            if _differ_on_average(ask, test, training, rng):
                raise _breach("the other test windows, or their order")
        elif moved > _GPU_ROUNDING or _differ_on_average(ask, test, training, rng):
            raise _breach("the other test windows, or their number")


def _is_random(ask: Ask, rows: np.ndarray) -> bool:
    """Tell whether the answers change with the seed, or with each row's place in the batch."""
    first, orders = (
        ask(rows, 0),
        [np.random.RandomState(n).permutation(len(rows)) for n in (1, 2, 3)],
    )
    moves = (ask(rows[order], seed) - first[order] for seed, order in enumerate(orders, 1))
    return any(np.abs(moved).max() > _ROUNDING for moved in moves)


def _differ_on_average(
    ask: Ask, test: np.ndarray, training: np.ndarray, rng: np.random.RandomState
) -> bool:
    """Test whether some rows get other answers among training rows than among test rows.

    Both batches have one size and one seed, with those rows at the same random places. Chance then
    averages out, even if its generator is fixed. The first pairs give the direction to test along.
    """
    from scipy.special import stdtr

    own = np.resize(test, int(np.clip(len(test), 4, _MOST_ROWS)))
    kept = np.arange(1, len(own), 3)

    def differences(count: int) -> np.ndarray:
        found = []
        for _ in range(count):
            mixed, order, seed = (
                rng.choice(training, len(own)),
                rng.permutation(len(own)),
                rng.randint(2**31),
            )
            mixed[kept] = own[kept]
            moved = (ask(own[order], seed) - ask(mixed[order], seed))[np.argsort(order)[kept]]
            found.append(np.where(np.abs(moved) > _ROUNDING, moved, 0))
        return np.array(found)

    direction, along = differences(3).mean(axis=0), np.empty(0)
    for count in (4, 6, 10, 20) if direction.any() else ():
        along = np.r_[along, differences(count) @ direction]
        t = along.mean() / max(along.std(ddof=1), 1e-12) * np.sqrt(len(along))
        if t < 1:
            return False
        if stdtr(len(along) - 1, -t) < _FALSE_ALARM:
            return True
    return False
