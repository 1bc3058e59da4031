"""Long delimited files of numbers, whatever their delimiter, decimal mark and preamble."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.channels import unit_key
from stressbench.datasets.readers.table import split_text
from stressbench.datasets.readers.text import GROUPED, MISSING, decimal_mark, parse_number

_SNIFF = 3000  # lines
_MAX_COLUMNS = 4096
_NUMERIC = re.compile(r"'?[+-]?(?:[.,]?\d[\d.,' ]*(?:[eE][+-]?\d+)?|inf)", re.IGNORECASE)
_ONE_COLUMN = "\x1f"  # a delimiter that no line holds
_NA = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})


@dataclass(frozen=True)
class Columns:
    """A sniffed file. ``sample`` holds the cells of its first rows, from line ``first``."""

    text: str
    delimiter: str
    first: int
    preamble: list[str]
    names: list[str]
    sample: list[list[str]]
    numeric: list[bool]

    def cells(self, column: int) -> list[tuple[int, str]]:
        """Return the line number and text of a column's cell in every row."""
        found = []
        for number, line in enumerate(self.text.split("\n")[self.first - 1 :], self.first):
            cells = _split(line, self.delimiter)
            if any(cells) or line.strip() == '""':
                found.append((number, cells[column] if column < len(cells) else ""))
        return found

    def values(self, column: int) -> np.ndarray:
        """Return a column as numbers, with NaN for an empty cell."""
        sample = [row[column] for row in self.sample if column < len(row)]
        mark = decimal_mark(sample)
        grouped = [match[1] for cell in sample if (match := GROUPED.fullmatch(cell))]
        if mark is None:
            # Among plain whole numbers of three digits, 1,114 is a thousand and not a fraction.
            thousands = grouped and any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in sample)
            mark = "," if grouped and (grouped[0] == ",") != bool(thousands) else "."
        if set(grouped) <= {mark} and (fast := self._fast(column, mark)) is not None:
            return fast
        values = []
        for number, cell in self.cells(column):
            try:
                values.append(np.nan if cell.lower() in MISSING else parse_number(cell, mark))
            except StressbenchError as error:
                if cell.startswith("#") or cell.lower() == self.names[column].lower():
                    continue  # a comment, or the header again where two exports were joined
                raise StressbenchError(f"line {number}: {error} Correct or remove it.") from None
        return np.array(values)

    def _fast(self, column: int, mark: str) -> np.ndarray | None:
        body = self.text.split("\n", self.first - 1)[-1]
        if mark == self.delimiter or '""' in body:
            return None
        try:
            values = pd.read_csv(
                io.StringIO(body),
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                header=None,
                usecols=None if self.delimiter == " " and len(self.names) == 1 else [column],
                dtype=float,
                decimal=mark,
                skipinitialspace=True,
                na_values=_NA,
            ).to_numpy()[:, 0]
        except (ValueError, IndexError):
            return None
        blank_rows = np.isnan(values).any() and re.search(r"(?m)^[ \t,;|]+$", body)
        return None if blank_rows else values


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return next((cells for _, cells in split_text(line, delimiter)), [""])


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter from the last lines of the sample, which are surely data."""
    tail = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[len(lines) // 2 :]]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in tail) > len(tail) / 2

    for delimiter in ";\t|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if mostly(r"^[^\s,]+(,\d+)? +[^\s,]") and not mostly(r"\d:\d\d|^\d \d{3}$"):
        return " "
    if not any("," in line for line in tail):
        return _ONE_COLUMN
    data = [line for line in tail if re.match(r"[+-]?\d", line)]
    if not data or not all(re.fullmatch(r"[+-]?[\d.]+(,\d+([eE][+-]?\d+)?)?", x) for x in data):
        return ","
    # Every line reads like 12,5: one column with decimal commas, or two of whole numbers?
    if not all("," in line for line in data) or any(re.search(r"^-0,|,0\d", x) for x in data):
        return _ONE_COLUMN
    header = next((x for x in reversed(lines) if re.search(r"[a-df-z]", x, re.IGNORECASE)), None)
    wholes = [float(line.partition(",")[0].replace(".", "") or 0) for line in data]
    steps = [later - earlier for earlier, later in pairwise(wholes)]
    if any("." in line for line in data) or (header is not None and "," in header):
        return ","
    counting = steps and min(steps) > 0 and (len(set(steps)) == 1 or min(steps) > 200)
    return "," if counting and header is None else _ONE_COLUMN


def sniff(text: str) -> Columns:
    """Find the layout of a file from its first lines."""
    head = text[: 2**21].split("\n")
    head = head[:-1] if len(text) > 2**21 else head
    filled = ((n, line) for n, line in enumerate(head, 1) if line.strip(' \t,;|"'))
    lines = list(islice(filled, _SNIFF))
    if not lines:
        raise StressbenchError("The file is empty, or its first line is endless.")
    delimiter = _delimiter([line for _, line in lines])
    rows = [_split(line, delimiter) for _, line in lines]
    if len(rows) <= 2 and len(rows[-1]) > 30:  # a list typed along one line
        return sniff("\n".join(rows[-1]))

    def pattern(cells: list[str]) -> tuple[bool, ...]:
        cells = cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
        return tuple(bool(_NUMERIC.fullmatch(cell)) for cell in cells[:_MAX_COLUMNS])

    shapes = Counter(shape for row in rows[len(rows) // 2 :] if any(shape := pattern(row)))
    if not shapes:
        raise StressbenchError("Found no rows of numbers. See docs/your-data.md for the formats.")
    usual = shapes.most_common(1)[0][0]

    def is_data(cells: list[str]) -> bool:
        wanted = [cell for cell, number in zip(cells, usual, strict=False) if number]
        fits = all(_NUMERIC.fullmatch(cell) or cell.lower() in MISSING for cell in wanted)
        return fits and any(cell.strip("-") for cell in wanted) and (len(cells) >= len(usual))

    start = next(i for i, row in enumerate(rows) if is_data(row))
    preamble = [line for _, line in lines[:start]]
    names = _names(preamble, delimiter, len(usual))
    return Columns(text, delimiter, lines[start][0], preamble, names, rows[start:], list(usual))


def _names(preamble: list[str], delimiter: str, width: int) -> list[str]:
    """Take names from the line above the data, or from above a line of units."""
    rows = [_split(line.lstrip("#% "), delimiter) for line in preamble[-2:]]
    rows = [[cell.strip("'") for cell in row] for row in rows if len(row) >= width]
    if not rows:
        return [str(index) for index in range(width)]
    names = rows[-1]
    units = [cell.strip("[]()") for cell in names]
    bracketed = all(re.fullmatch(r"[\[(].*[\])]|-*", cell) for cell in names)
    if len(rows) == 2 and (bracketed or any(map(unit_key, units))):
        pairs = zip(rows[0], units, strict=False)
        names = [f"{name} [{unit}]" if unit_key(unit) else name for name, unit in pairs]
    return names[:width]
