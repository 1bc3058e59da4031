"""What makes scores comparable, and the fingerprint of a board's windows."""

import hashlib
import re
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from stressbench.common.files import slug
from stressbench.common.wording import OPEN
from stressbench.protocols.tiers import STRICT, TIERS, Tier

Name = Annotated[str, Field(min_length=1, max_length=200)]
WINDOW = ["dataset", "subject", "recording", "start", "stop"]
LABELS = ["condition", "state", "stressor", "label"]
GRID = [*WINDOW, *LABELS, "fold", "held_out"]
# From version 2 of a board under these, the headline is the mean over what is held out.
GROUPED_PROTOCOLS = ("leave-one-dataset-out", "leave-one-stressor-out")
# In a board's options. It keeps these results apart from those that were trained on the board.
SAVED_MODEL = "saved model, training data"

_LONGEST_ID, _LONGEST_PATH = 78, 130  # characters; Windows allows 260 for a whole path


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:6]


def current_version(protocol: str) -> int:
    """Return the version that a new board under a protocol has."""
    return 2 if protocol in GROUPED_PROTOCOLS else 1


class Board(BaseModel):
    """Datasets, protocol, task, window and step (s), access tier and version.

    ``options`` holds dataset options that differ from the defaults.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    train: tuple[Name, ...] = Field(min_length=1)
    test: tuple[Name, ...] = Field(min_length=1)
    protocol: Name
    task: Name = "everyday"
    window: float = 30.0
    step: float = 10.0
    access: Literal[*TIERS] = STRICT.name  # type: ignore[valid-type]
    version: int = 1
    options: str = ""

    @property
    def datasets(self) -> tuple[str, ...]:
        """Every dataset on the board."""
        return tuple(dict.fromkeys(self.train + self.test))

    @property
    def tier(self) -> Tier:
        """What a model may know of a test subject."""
        return TIERS[self.access]

    @property
    def is_of_saved_model(self) -> bool:
        """Whether its results come from ``evaluate``."""
        return SAVED_MODEL in self.options

    @property
    def by_group(self) -> bool:
        """Whether each metric is a mean over the held-out stressors, kinds or datasets."""
        if self.protocol == "leave-one-kind-out":
            return True
        return self.protocol in GROUPED_PROTOCOLS and self.version >= 2

    @property
    def data(self) -> str:
        """The datasets in a few words: ``a``, ``a + b`` or ``a to b``."""
        train, test = " + ".join(self.train), " + ".join(self.test)
        return train if train == test else f"{train} to {test}"

    @property
    def short_data(self) -> str:
        """The same, with ``open`` for the six open datasets."""
        return self.data.replace(" + ".join(sorted(OPEN)), "open")

    @property
    def training_data(self) -> str:
        """What every method on it learns from, as an entry's card says it."""
        return f"the board's windows of {', '.join(self.train)}"

    def _id(self, data: str) -> str:
        parts = [data, slug(self.protocol), slug(self.task), f"{self.window:g}s-{self.step:g}s"]
        parts += [self.access, f"v{self.version}"]
        if self.options:
            parts.append(_short_hash(self.options))
        return "_".join(parts)

    @property
    def long_id(self) -> str:
        """The id with every dataset spelled out, as releases up to 0.2 named its folders."""
        return self._id(slug(self.data.replace(" + ", "+").replace(" to ", "-to-"), 80))

    @property
    def id(self) -> str:
        """A name that is safe for a folder, and short enough for Windows."""
        if len(self.long_id) <= _LONGEST_ID:
            return self.long_id
        train = self.train[0] if len(self.train) == 1 else f"{len(self.train)}-sets"
        words = train if self.train == self.test else f"{train[:12]}-to-{self.test[0]}"
        safe = re.sub(r"[^A-Za-z0-9]+", "-", words)[:22].strip("-") or "data"
        return self._id(f"{safe}-{_short_hash(self.data)}")

    def folder_in(self, parent: Path) -> Path:
        """Return its folder below ``parent``: an older one with the long id, if that is there."""
        return parent / (self.long_id if (parent / self.long_id).is_dir() else self.id)

    def result_folder(self, out: Path, model: str) -> Path:
        """Return where a model's result goes. A long name is cut, for Windows."""
        folder = self.folder_in(out)
        if (folder / slug(model)).is_dir():
            return folder / slug(model)
        room = _LONGEST_PATH - len(f"{self.id}//predictions.parquet")
        name = slug(model)
        return folder / (name if len(name) <= room else slug(model, max(room - 7, 4)))

    @property
    def title(self) -> str:
        """One line for people."""
        return (
            f"{self.short_data} · {self.protocol} · {self.task} · "
            f"{self.window:g} s / {self.step:g} s · "
            f"{self.access}{f' · {self.options}' if self.options else ''}"
        )


def fingerprint(table: pd.DataFrame) -> str:
    """Digest the windows, labels and folds of a table, in any order of rows; times to 1 ms."""
    columns = [
        np.rint(table[name].to_numpy(float) * 1000).astype(np.int64).astype(str).tolist()
        if name in ("start", "stop")
        else table[name].astype(str).tolist()
        for name in GRID
        if name in table
    ]
    rows = sorted(map("\x1f".join, zip(*columns, strict=True)))
    return hashlib.sha256("\x1e".join(rows).encode()).hexdigest()[:16]


def name_board(
    options: dict[str, dict[str, str]],
    test: str | None,
    protocol: str,
    task: str,
    access: str,
    window: float,
    step: float,
) -> Board:
    """Return the board of some datasets, given the ``options`` of each by its name."""
    train = tuple(sorted(name for name in options if name != test))
    names = (*train, test) if test else train
    return Board(
        train=train,
        test=(test,) if test else train,
        protocol=protocol,
        task=task,
        window=window,
        step=step,
        access=access,
        version=current_version(protocol),
        options=", ".join(f"{name}:{k}={v}" for name in names for k, v in options[name].items()),
    )
