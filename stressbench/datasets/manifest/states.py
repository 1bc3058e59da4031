"""The states in a manifest: the words that mean one, and a column of them that is missing."""

import difflib
import re
from collections.abc import Sequence

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.datasets.readers import text
from stressbench.datasets.readers.table import Row
from stressbench.datasets.schema import STATES, UNLABELLED

# Each pattern is matched against a state with its spaces and hyphens taken out.
_SYNONYMS = {
    "rest": r"(no|non|not|un)stress(ed|ful)?|base(line)?|neutral|calm|control|resting|0|no|false",
    "stress": r"stress(ed|ful|or)|1|yes|true",
    "relax": r"relax(ed|ing|ation)|meditation",
    "recovery": r"recover(ing)?",
    "amusement": r"amused",
    UNLABELLED: r"unlabeled",
}
_LABEL_HEADER = re.compile(r"(states?|labels?|class(es)?|targets?|y|stress(ed)?|truth)")


def meanings(rows: list[Row]) -> dict[str, str]:
    """Return the state that each typed one means, and say where it is another word."""
    typed = list(dict.fromkeys(row.text("state") for row in rows))
    found = {word: re.sub(r"[\s_-]+", "_", word.lower()) for word in typed}
    plain = {word: text.identifier(found[word]).replace("_", "") for word in typed}
    coded = {word for word in plain.values() if word.isdecimal()} - {"0", "1"}  # 1 may be rest
    taken = {}
    for word in typed:
        for state, pattern in _SYNONYMS.items():
            if re.fullmatch(pattern, plain[word]) and not (coded and plain[word].isdecimal()):
                taken[word] = state
    if taken:
        listed = ", ".join(f"'{word}' as {state}" for word, state in taken.items())
        log.warning("%s: took the state %s.", rows[0].path.name, listed)
    return found | taken


def _names_a_state(cell: str) -> bool:
    word = re.sub(r"[\s_-]+", "", cell.lower())
    if word in ("0", "1", "yes", "no", "true", "false", "control"):  # any column may hold these
        return False
    patterns = [*(state.replace("_", "") for state in STATES), *_SYNONYMS.values()]
    return any(re.fullmatch(pattern, word) for pattern in patterns)


def check_absent(rows: Sequence[Row], unused: Sequence[str]) -> None:
    """Refuse a manifest with no ``state`` column if another column seems meant as that."""
    for key in (*unused, "condition", "stressor"):
        cells = [cell for row in rows if (cell := row.text(key))]
        is_misspelt = difflib.get_close_matches(key, ["state"], cutoff=0.7)
        is_named_so = any(map(_LABEL_HEADER.fullmatch, key.split("_"))) or key == "stressor"
        if is_misspelt or (cells and is_named_so) or any(map(_names_a_state, set(cells))):
            raise StressbenchError(
                f"{rows[0].path}: there is no column 'state', but '{rows[0].headers[key]}' seems "
                "to hold labels. Give them in a column named 'state'. If the recordings have no "
                f"labels, write '{UNLABELLED}' in that column."
            )
