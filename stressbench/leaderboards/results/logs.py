"""The CSV files beside a result that say how its training went (docs/results.md)."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.common.safe_csv import to_csv

TRAINING_FILE, TRIALS_FILE = "training.csv", "trials.csv"
FILES = (TRAINING_FILE, TRIALS_FILE)
OURS, MODULE = "stressbench", "module"  # who measured a value

Row = dict[str, Any]


def _training_rows(fold: dict[str, Any]) -> Iterator[Row]:
    for name in ("train_loss", "validation_loss"):
        for epoch, value in enumerate(fold.get(name, ()), 1):
            yield {"epoch": epoch, "step": None, "source": OURS, "name": name, "value": value}
    for epoch, step, name, value in fold.pop("logged", ()):
        yield {"epoch": epoch, "step": step, "source": MODULE, "name": name, "value": value}


def _trial_rows(fold: dict[str, Any]) -> Iterator[Row]:
    tried = fold.get("tuning", {}).pop("tried", [])
    scores = [score for score, _ in tried]
    best = scores.index(max(scores)) if scores else None
    for number, (score, params) in enumerate(tried):
        settings = {f"param_{name}": str(value) for name, value in params.items()}
        yield {"trial": number, "inner_score": score, "chosen": number == best, **settings}


def take_from(
    folds: Sequence[dict[str, Any]], places: Sequence[Row], simulated: bool
) -> dict[str, str]:
    """Return the text of each file that has rows. ``places`` has the columns that name each fold.

    What is too long for ``result.json`` is removed from ``folds``.
    """
    texts = {}
    for file, rows_of in ((TRAINING_FILE, _training_rows), (TRIALS_FILE, _trial_rows)):
        rows = [
            place | row for fold, place in zip(folds, places, strict=True) for row in rows_of(fold)
        ]
        if rows:  # as objects, whole numbers stay whole beside empty cells
            texts[file] = to_csv(pd.DataFrame(rows, dtype=object), simulated)
    return texts


def logged_by_epoch(text: str) -> pd.DataFrame:
    """Read ``training.csv``, and return the mean of each of the module's values in each epoch."""
    keys = ["name", "seed", "fold", "epoch"]
    types = {"name": str, "epoch": int, "value": float}
    try:
        table = pd.read_csv(
            io.StringIO(text), dtype=types, keep_default_na=False, na_values={"value": [""]}
        )
        table = table[table["source"] == MODULE]
        return table.groupby(keys, sort=False, as_index=False)["value"].mean()
    except (ValueError, KeyError) as error:
        raise StressbenchError(f"{TRAINING_FILE} is damaged ({error}).") from error
