"""The columns of a table that describe the person, such as sex and age."""

from collections.abc import Mapping, Sequence

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.datasets.readers.table import Row

RowsBySubject = Mapping[str, Sequence[Row]]
_PERSONAL = ("age", "sex", "gender", "height", "weight", "bmi", "handedness", "ethnicity")


def read_column(people: RowsBySubject, column: str) -> dict[str, list[str | float]]:
    """Return the different values of each subject who has any.

    They are numbers if every cell is one. Text keeps the letter case in which it first appears.
    """
    filled = [(who, row) for who, rows in people.items() for row in rows if row.text(column)]
    values: list[str | float]
    try:
        values = [row.value(column) or 0.0 for _, row in filled]
    except StressbenchError:
        spellings: dict[str, str] = {}
        texts = [" ".join(row.text(column).split()) for _, row in filled]
        values = [spellings.setdefault(text.casefold(), text) for text in texts]
    found: dict[str, list[str | float]] = {}
    for (who, _), value in zip(filled, values, strict=True):
        if value not in found.setdefault(who, []):
            found[who].append(value)
    return found


def attributes(people: RowsBySubject, columns: Sequence[str]) -> dict[str, dict[str, str | float]]:
    """Keep those of ``columns`` that have one value for each person. An empty cell says nothing.

    A column that is the same in everyone is more likely a misspelt setting, so it is kept only
    under a name such as ``sex``.
    """
    kept: dict[str, dict[str, str | float]] = {}
    for column in filter(None, columns):
        found = read_column(people, column)
        is_personal = column.partition("_")[0] in _PERSONAL
        varying = [who for who, values in found.items() if len(values) > 1]
        if varying and is_personal:
            row = people[varying[0]][0]
            log.warning(
                "%s: '%s' differs between the rows of subject %s. To score its subgroups, give "
                "each person one value.",
                *(row.path.name, row.headers[column], varying[0]),
            )
        is_uniform = len(found) == len(people) and len({v[0] for v in found.values()}) == 1
        if not varying and (is_personal or not is_uniform):
            for who, (value,) in found.items():
                kept.setdefault(who, {})[column] = value
    return kept
