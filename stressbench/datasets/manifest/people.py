"""The columns of a table that describe the person, such as sex and age."""

import re
from collections.abc import Mapping, Sequence

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.common.wording import listed
from stressbench.datasets.readers.table import Row

RowsBySubject = Mapping[str, Sequence[Row]]
_PERSONAL = ("age", "sex", "gender", "height", "weight", "bmi", "handedness", "ethnicity")
_INITIALS = {"female": "f", "woman": "f", "w": "f", "male": "m", "man": "m"}
_ANSWERS = {"yes": "y", "true": "y", "no": "n", "false": "n"}
_MOSTLY = 0.75  # of the filled cells; with this share of numbers, the column is one of numbers


def _number(row: Row, column: str) -> float | None:
    if column == "age" and (top := re.fullmatch(r"[>≥]=? ?(\d\d)|(\d\d) ?\+", row.text(column))):
        return float(top[1] or top[2])  # the oldest are often given so, to hide who they are
    try:
        unit = re.search(r"(?<=[\d ])(y|yrs?|years?( old)?|kg|cm)$", row.text(column).lower())
        value = row.value(column, unit[0] if unit else "")
    except StressbenchError:
        return None
    return None if column == "age" and not 0 <= (value or 0) <= 120 else value  # such as 999


def _numbers(rows: Sequence[Row], column: str) -> list[float | None]:
    """Read a column of numbers, in which a word such as 'unknown' counts as an empty cell."""
    numbers = [_number(row, column) for row in rows]
    words = [row.text(column) for row, n in zip(rows, numbers, strict=True) if n is None]
    if quoted := [f"'{word}'" for word in dict.fromkeys(words) if word]:
        log.warning(
            "%s: '%s' holds numbers, so these count as not given: %s.",
            *(rows[0].path.name, rows[0].headers[column], listed(quoted, 5)),
        )
    return numbers


def _texts(rows: Sequence[Row], column: str) -> list[str | None]:
    """Read a column of text. Spellings that differ in case or spaces become the first of them."""
    spellings: dict[str, str] = {}
    found = []
    for row in rows:
        cell = row.cells.get(column, "")
        # Of a person's medication, say, 'none' is an answer and not an empty cell.
        text = cell if cell.lower() == "none" else " ".join(row.text(column).split())
        key = text.casefold()
        key = (_INITIALS if column in ("sex", "gender") else _ANSWERS).get(key, key)
        found.append(spellings.setdefault(key, text) or None)
    return found


def _read_column(people: RowsBySubject, column: str) -> dict[str, set[str | float]]:
    """Return the different values of each subject who has any."""
    subjects = [who for who, rows in people.items() for _ in rows]
    rows = [row for own in people.values() for row in own]
    numbers = sum(_number(row, column) is not None for row in rows)
    is_numeric = numbers >= _MOSTLY * sum(bool(row.text(column)) for row in rows)
    values = _numbers(rows, column) if is_numeric else _texts(rows, column)
    found: dict[str, set[str | float]] = {}
    for who, value in zip(subjects, values, strict=True):
        if value is not None:
            found.setdefault(who, set()).add(value)
    return found


def attributes(people: RowsBySubject, columns: Sequence[str]) -> dict[str, dict[str, str | float]]:
    """Keep those of ``columns`` that have one value for each person. An empty cell says nothing.

    A column that is the same in everyone is more likely a misspelt setting, so it is kept only
    under a name such as ``sex``.
    """
    kept: dict[str, dict[str, str | float]] = {}
    for column in filter(None, columns):
        found = _read_column(people, column)
        is_personal = column.partition("_")[0] in _PERSONAL
        varying = [who for who, values in found.items() if len(values) > 1]
        if varying and is_personal:
            row = people[varying[0]][0]
            log.warning(
                "%s: '%s' differs between the rows of subject %s. To score its subgroups, give "
                "each person one value.",
                *(row.path.name, row.headers[column], varying[0]),
            )
        is_uniform = len(found) == len(people) and len(set().union(*found.values())) == 1
        if not varying and (is_personal or not is_uniform):
            for who, (value,) in found.items():
                kept.setdefault(who, {})[column] = value
    return kept
