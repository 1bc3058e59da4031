"""The state that the user gives each condition."""

import difflib
import re
from collections.abc import Mapping

from stressbench.common.errors import unknown
from stressbench.common.progress import log
from stressbench.datasets.drafting.events import CLOSING, OPENING, without_word
from stressbench.datasets.readers.text import identifier
from stressbench.datasets.schema import ALL_STATES, UNLABELLED

IGNORE = "ignore"  # in place of a state: drop these events before the spans are made


def _fits(condition: str, name: str) -> bool:
    """A name may have stars, or be that of the marker that opens the condition."""
    with_stars = ".*".join(map(re.escape, name.split("*")))
    return bool(re.fullmatch(with_stars, condition)) or without_word(name, OPENING) == condition


class States:
    """Looks up conditions, and remembers which it has met."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self.given = {}
        for condition, state in given.items():
            plain = re.sub(r"[\s-]+", "_", state.strip().lower())
            if plain not in (*ALL_STATES, IGNORE):
                raise unknown("state", state, [*ALL_STATES, IGNORE])
            self.given[identifier(condition)] = plain
        self.met: dict[str, str] = {}

    def of(self, condition: str) -> str:
        """Return a condition's state. Its own name goes before any other that fits it."""
        if condition not in self.met:
            names = [name for name in (condition, *self.given) if name in self.given]
            fitting = (self.given[name] for name in names if _fits(condition, name))
            self.met[condition] = next(fitting, UNLABELLED)
        return self.met[condition]

    def has_state(self, condition: str) -> bool:
        """Tell whether a condition is labelled."""
        return self.of(condition) != UNLABELLED

    def check_all_met(self) -> None:
        """Warn of a state for a condition that no file has. Refuse it if it looks like a slip."""
        stateless = [name for name, state in self.met.items() if name and state == UNLABELLED]
        for name in self.given:
            if any(_fits(met, name) or without_word(name, CLOSING) == met for met in self.met):
                continue
            if difflib.get_close_matches(name, stateless, cutoff=0.75):
                raise unknown("condition", name, stateless[:60])
            log.warning("No recording has the condition '%s'.", name)
