"""Leaderboard entries: a result with a card, and the record of a rerun."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from stressbench.common.files import atomic_file
from stressbench.common.hashing import digest
from stressbench.leaderboards.board import Name
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.result import (
    ENTRY_FILE,
    PREDICTIONS_FILE,
    RESULT_FILE,
    Result,
    load_result,
)
from stressbench.leaderboards.results.storage import Strict

Text = Annotated[str, Field(max_length=4000)]


class EntryCard(Strict):
    """The content of ``entry.json``: what the submitter says of the model."""

    format_version: Literal[1] = 1
    authors: list[Name] = Field([], max_length=100)
    description: Text = ""
    code: Text = ""
    training_data: Text = ""
    tuning_budget: Text = ""


class Rerun(Strict):
    """How closely retraining reproduced an entry: its predictions, or only its score."""

    format_version: Literal[1, 2] = 2
    date: str
    versions: dict[str, str]
    auroc_difference: float
    mean_probability_difference: float
    exact: bool = True

    @property
    def mark(self) -> str:
        """The name of this check."""
        return "rerun" if self.exact else "rerun within seed spread"


@dataclass(frozen=True, eq=False)
class Entry:
    """A result on disk. ``card`` is None for a plain result that was never submitted."""

    path: Path
    result: Result
    card: EntryCard | None

    @classmethod
    def load(cls, folder: Path) -> "Entry":
        """Open a result or entry folder."""
        submitted = (
            folder / ENTRY_FILE
        ).exists() or folder.resolve().parent.parent.name == "entries"
        card = storage.read_json(folder / ENTRY_FILE, EntryCard) if submitted else None
        return cls(folder, load_result(folder), card)

    @property
    def root(self) -> Path | None:
        """The leaderboard that holds this entry as ``entries/BOARD/NAME``."""
        above = self.path.resolve().parent.parent
        return above.parent if above.name == "entries" else None

    def _rerun_file(self) -> Path | None:
        # Outside the entry, so that a submission cannot bring its own; named by content, so that
        # it lapses when the entry changes. The record is hashed as data: git may change line ends.
        if self.root is None:
            return None
        record = self.result.record
        stored = record.model_dump(mode="json", exclude=set(record.format.absent_fields))
        content = digest(stored, self.path / PREDICTIONS_FILE)
        return self.root / "reruns" / f"{content}.json"

    @property
    def mark(self) -> str:
        """How far it has been checked."""
        return rerun.mark if (rerun := self.rerun) else "recomputed"

    @property
    def rerun(self) -> Rerun | None:
        """The record of a successful rerun, if there is one."""
        file = self._rerun_file()
        return storage.read_json(file, Rerun, newest=2) if file and file.exists() else None

    def record_rerun(self, rerun: Rerun) -> None:
        """Keep the record in the leaderboard's ``reruns`` folder, if the entry is in one."""
        if file := self._rerun_file():
            with atomic_file(file) as draft:
                storage.write_json(draft, rerun)


ENTRY_FILES = (ENTRY_FILE, RESULT_FILE, PREDICTIONS_FILE)
