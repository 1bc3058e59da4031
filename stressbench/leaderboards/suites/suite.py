"""A suite: a versioned list of boards that gives one score, the mean of their headline AUROCs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stressbench.common.files import slug
from stressbench.leaderboards import official
from stressbench.leaderboards.board import Board
from stressbench.models.catalog import FLOORS
from stressbench.protocols.tiers import Tier

BASELINES = ("logistic", "xgboost", "hrv-robust")
REFERENCE = "xgboost"


@dataclass(frozen=True)
class BoardSource:
    """The ``[[board]]`` that a board came from, counting from 1, and its datasets as written."""

    number: int
    train: tuple[str, ...]
    test: str | None


@dataclass(frozen=True)
class Suite:
    """One tier of a suite. ``file`` is None for ours. New boards need a new ``version``."""

    name: str
    question: str
    boards: tuple[Board, ...]
    version: int = 1
    baselines: tuple[str, ...] = BASELINES
    sources: tuple[BoardSource, ...] = ()  # one for each board
    file: Path | None = None
    floors: tuple[str, ...] = FLOORS
    reference: str | None = REFERENCE  # methods are set against it, and against heart rate

    @classmethod
    def of_board(cls, board: Board, floors: tuple[str, ...] = FLOORS) -> "Suite":
        """Return a board as a suite of one, with no baselines but its floors."""
        return cls(board.title, "", (board,), baselines=(), floors=floors)

    @property
    def is_plain_board(self) -> bool:
        """Whether it stands for one board, and came from no file."""
        return not self.sources

    @property
    def tier(self) -> Tier:
        """The tier of its boards."""
        return self.boards[0].tier

    @property
    def access(self) -> str:
        """The name of that tier."""
        return self.tier.name

    @property
    def datasets(self) -> tuple[str, ...]:
        """Every dataset that it tests on."""
        return tuple(dict.fromkeys(name for board in self.boards for name in board.test))

    @property
    def pools_datasets(self) -> bool:
        """Whether some board gives one score for several datasets."""
        return any(len(board.test) > 1 for board in self.boards)

    @property
    def id(self) -> str:
        """A name that is safe for a file."""
        return f"{slug(self.name)}-{self.access}"

    @property
    def title(self) -> str:
        """One line for people."""
        if self.is_plain_board:
            return self.name
        head = f"{self.name} (version {self.version}, {self.access})"
        return f"{head}: {self.question}" if self.question else head

    @property
    def reported(self) -> list[official.Reported]:
        """The papers' figures for its datasets."""
        pairs = {(board.train, board.test) for board in self.boards if not board.options}
        return [row for row in official.reported() if ((row.train,), (row.test,)) in pairs]

    @cached_property
    def _labels(self) -> dict[Board, str]:
        found = {}
        for board in self.boards:
            alike = [other for other in self.boards if other.test == board.test]
            if len(alike) == 1:
                found[board] = board.test[0] if len(board.test) == 1 else board.protocol
                continue
            twins = [other for other in alike if other.train == board.train]
            details = [
                text
                for text, *others in zip(*map(_details, (board, *twins)), strict=True)
                if text and len(set(others)) > 1
            ]
            found[board] = ", ".join([board.short_data, *details])
        return found

    def label(self, board: Board) -> str:
        """Tell one of its boards from the others in a few words."""
        return self._labels[board]


def _details(board: Board) -> tuple[str, ...]:
    return board.protocol, board.task, f"{board.window:g} s / {board.step:g} s", board.options
