"""Suites: versioned lists of boards that give one score, the mean of their headline AUROCs."""

from dataclasses import dataclass

from stressbench.common.errors import StressbenchError, unknown
from stressbench.leaderboards.board import Board

_SIX = ("eegmat", "gudb-beats", "e4-stress", "pilots", "mouse-tasks", "office-tasks")
_WITH_REST = ("eegmat", "gudb-beats", "e4-stress", "office-tasks")
_WITH_ECG = ("eegmat", "pilots")


@dataclass(frozen=True)
class Suite:
    """A change to its boards needs a new ``version``."""

    name: str
    question: str
    boards: tuple[Board, ...]
    version: int = 1

    @property
    def access(self) -> str:
        """The tier of its boards."""
        return self.boards[0].access

    @property
    def datasets(self) -> tuple[str, ...]:
        """Every dataset that it tests on."""
        return tuple(dict.fromkeys(board.test[0] for board in self.boards))

    @property
    def id(self) -> str:
        """A name that is safe for a file."""
        return f"{self.name}-{self.access}"

    @property
    def title(self) -> str:
        """One line for people."""
        return f"{self.name} (version {self.version}, {self.access}): {self.question}"

    def label(self, board: Board) -> str:
        """Tell one of its boards from the others in a few words."""
        alike = [other for other in self.boards if other.test == board.test]
        return board.test[0] if len(alike) == 1 else board.data


def _each_held_out(names: tuple[str, ...], access: str) -> tuple[Board, ...]:
    shared = {"protocol": "cross-dataset", "access": access}
    return tuple(
        Board.model_validate(shared | {"train": sorted(set(names) - {name}), "test": [name]})
        for name in names
    )


def _each_alone(names: tuple[str, ...], protocol: str, access: str) -> tuple[Board, ...]:
    shared = {"protocol": protocol, "access": access}
    return tuple(Board.model_validate(shared | {"train": [n], "test": [n]}) for n in names)


_ELSEWHERE, _NEW_PERSON = "does it work in another laboratory?", "does it work on a new person?"
SUITES = (
    Suite("transfer", _ELSEWHERE, _each_held_out(_SIX, "strict")),
    Suite("within", _NEW_PERSON, _each_alone(_SIX, "loso", "strict")),
    Suite(
        "ecg",
        "does the waveform add anything?",
        _each_alone(_WITH_ECG, "group-kfold", "strict") + _each_held_out(_WITH_ECG, "strict"),
    ),
    Suite("transfer", _ELSEWHERE, _each_held_out(_SIX, "transductive")),
    Suite("within", _NEW_PERSON, _each_alone(_WITH_REST, "loso", "calibrated")),
    Suite("within", _NEW_PERSON, _each_alone(_SIX, "loso", "transductive")),
)


def find(name: str, access: str = "strict") -> Suite:
    """Return a suite in one tier."""
    tiers = {suite.access: suite for suite in SUITES if suite.name == name.strip().lower()}
    if not tiers:
        raise unknown("suite", name, dict.fromkeys(suite.name for suite in SUITES))
    if access not in tiers:
        raise StressbenchError(
            f"The suite '{name}' has no tier '{access}'. Choose from: {', '.join(tiers)}."
        )
    return tiers[access]
