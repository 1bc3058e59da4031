"""Long delimited files of numbers, whatever their delimiter, decimal mark and preamble."""

import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.names import is_heart, is_interval, is_peak, is_time, unit_key
from stressbench.datasets.readers.signatures import RECIPE
from stressbench.datasets.readers.table import split_text
from stressbench.datasets.readers.text import GROUPED, MISSING, decimal_mark, parse_number

_SNIFF = 3000  # lines
_MAX_COLUMNS = 4096
_NUMERIC = re.compile(r"'?[+-]?(?:[.,]?\d[\d.,' ]*(?:[eE][+-]?\d+)?|inf)", re.IGNORECASE)
_LIST = re.compile(r"[\[({]? ?\d[\d.,]*(?:(?:[,;|/ ]|, |; )\d[\d.,]*)* ?[\])}]?|\[\]")
_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{2}(?:\d\d)?(?: .*)?")
_ZEROS = str.maketrans("123456789", "0" * 9)
_NO_NUMBERS = f"Found no rows of numbers. Is it in another format? {RECIPE}"
_ONE_COLUMN = "\x1f"  # a delimiter that no line holds
_NA = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})


@dataclass(frozen=True)
class Columns:
    """A sniffed file. ``sample`` holds the cells of some early rows, from line ``first``."""

    text: str
    delimiter: str
    first: int
    preamble: list[str]
    names: list[str]
    sample: list[list[str]]
    numeric: list[bool]
    titles: list[str]  # the whole header, which may be wider than the usual row
    spare: tuple[int, ...] = ()  # columns that are unlikely to be wanted
    _parsed: dict[tuple[int, str], np.ndarray | None] = field(default_factory=dict)

    @cached_property
    def _rows(self) -> list[tuple[int, list[str]]]:
        """The line number and cells of every row, without comments and repeated headers."""
        header, found = self.names[0].lower(), []
        for number, line in enumerate(self.text.split("\n")[self.first - 1 :], self.first):
            cells = _split(line, self.delimiter)
            if not any(cells) and line.strip() != '""':
                continue
            again = cells[0][:1].isalpha() and cells[0].lower() == header
            if not (again or _is_comment(cells[0])):
                found.append((number, cells))
        return found

    def cells(self, column: int) -> list[tuple[int, str]]:
        """Return the line number and text of a column's cell in every row."""
        return [(n, cells[column] if column < len(cells) else "") for n, cells in self._rows]

    @cached_property
    def texts(self) -> dict[int, list[str]]:
        """The sampled cells of each column of text, without the empty ones."""
        columns = [i for i, number in enumerate(self.numeric) if not number]
        return {i: [row[i] for row in self.sample if row[i:] and row[i]] for i in columns}

    def _mark(self, column: int) -> tuple[str, bool]:
        """Return a column's decimal mark, and whether it is free of thousands separators."""
        sample = list({row[column]: 0 for row in self.sample if column < len(row)})
        mark = decimal_mark(sample)
        grouped = [m[1] for cell in sample if len(cell) < 9 and (m := GROUPED.fullmatch(cell))]
        if mark is None:
            # Among plain whole numbers of three digits, 1,114 is a thousand and not a fraction.
            thousands = grouped and any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in sample)
            mark = "," if grouped and (grouped[0] == ",") != bool(thousands) else "."
        return mark, set(grouped) <= {mark}

    def values(self, column: int) -> np.ndarray:
        """Return a column as numbers, with NaN for an empty cell."""
        mark, plain = self._mark(column)
        if plain and (fast := self._fast(column, mark)) is not None:
            return fast
        return np.array([_number(line, cell, mark) for line, cell in self.cells(column)])

    def lists(self, column: int) -> np.ndarray:
        """Return a column of intervals; as a grid if a cell, or the end of a row, holds more."""
        stem = re.sub(r"[\W_\d]+", "", self.names[column].lower())
        later = [re.sub(r"[\W_\d]+", "", name.lower()) for name in self.titles[column + 1 :]]
        open_ended = all(name in ("", stem) for name in later)
        if len(self.names) > column + 1:
            # A column without holes holds another series, and not more of this one.
            open_ended = open_ended and not _is_series(self.sample, column + 1)
        mark, whole = self._mark(column)[0], self._mostly_whole(column)
        rows = []
        for number, cells in self._rows:
            own = cells[column : None if open_ended else column + 1]
            own = own[:1] + [cell for cell in own[1:] if _LIST.fullmatch(cell)]
            parts = [part for cell in own for part in _parts(cell, whole)]
            rows.append([_number(number, part, mark) for part in parts])
        grid = np.full((len(rows), max(1, *map(len, rows))), np.nan)
        if grid.size > 2**27:
            raise StressbenchError("One of its rows holds far more values than the others.")
        for row, found in zip(grid, rows, strict=True):
            row[: len(found)] = found
        return grid[:, 0] if grid.shape[1] == 1 else grid

    def _mostly_whole(self, column: int) -> bool:
        """Tell whether a comma between long numbers parts them, since it marks no fraction."""
        cells = [row[column] for row in self.sample if column < len(row)]
        fraction = r",(\d{1,2}|[01]\d\d|[04-9]\d{3}|\d{5,})\b|\b0,"  # no interval in ms
        return not any(re.search(fraction, cell) for cell in cells)

    def _fast(self, column: int, mark: str) -> np.ndarray | None:
        """Parse with pandas, the few other columns too, since splitting the lines is the cost."""
        if (column, mark) not in self._parsed:
            few = [i for i, ok in enumerate(self.numeric) if ok] if sum(self.numeric) <= 4 else []
            few = [i for i in few if i not in self.spare]
            for wanted in dict.fromkeys((tuple(sorted({column, *few})), (column,))):
                table = self._read_csv(list(wanted), mark)
                if table is not None and set(wanted) <= set(table):
                    self._parsed.update({(i, mark): table[i].to_numpy() for i in wanted})
                    break
        values = self._parsed.setdefault((column, mark), None)
        blank_rows = r"(?m)^[ \t,;|]+$"  # which pandas would count
        if values is None or (np.isnan(values).any() and re.search(blank_rows, self.text)):
            return None
        return values

    def _read_csv(self, columns: list[int], mark: str) -> pd.DataFrame | None:
        data = self.text.encode(errors="replace")
        if mark == self.delimiter or (b'"' in data and b'""' in data):
            return None
        body = io.BytesIO(data)
        for _ in range(self.first - 1):
            body.readline()
        if len(data) > 2**20 and self.delimiter not in (" ", _ONE_COLUMN):
            with suppress(pa.ArrowException):  # it is quicker, but takes only even rows
                return _read_even(pa.py_buffer(data)[body.tell() :], self.delimiter, columns, mark)
        try:
            return pd.read_csv(
                body,
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                header=None,
                usecols=None if self.delimiter == " " and len(self.names) == 1 else columns,
                dtype=float,
                decimal=mark,
                skipinitialspace=True,
                na_values=_NA,
            )
        except (ValueError, IndexError):
            return None


def _read_even(data: pa.Buffer, delimiter: str, columns: list[int], mark: str) -> pd.DataFrame:
    names = [f"f{column}" for column in columns]
    table = csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(autogenerate_column_names=True, block_size=2**19),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.float64()),
            include_columns=names,
            null_values=_NA,
            decimal_point=mark,
        ),
    )
    found = {i: table[name].to_numpy() for i, name in zip(columns, names, strict=True)}
    return pd.DataFrame(found, copy=False)


def _number(line: int, cell: str, mark: str) -> float:
    try:
        return np.nan if cell.lower() in MISSING else parse_number(cell, mark)
    except StressbenchError as error:
        raise StressbenchError(f"line {line}: {error} Correct or remove it.") from None


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not re.fullmatch(r"#N/A|#n/a|#[A-Z/0]+[!?]", cell)  # Excel's


def _parts(cell: str, commas: bool) -> list[str]:
    """Split a cell that lists intervals: ``793 840``, ``[793, 840]``, but not ``1 024``."""
    if cell.isdecimal() or not _LIST.fullmatch(cell):
        return [cell]
    inner = cell.strip("[](){} ")
    if re.fullmatch(r"\d[ ,]\d{3}([.,]\d+)?", inner):
        return [inner]
    return re.split(r"[,;|/ ]+" if commas else r"[,;]? +|[;|/]", inner)


@lru_cache(maxsize=4096)
def _is_number(shape: str) -> bool:
    """Judge a cell whose digits are all 0."""
    return bool(_NUMERIC.fullmatch(shape) or _LIST.fullmatch(shape)) and not (
        _DATE.fullmatch(shape) or re.fullmatch(r"0+/00?/0+", shape)
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return next((cells for _, cells in split_text(line, delimiter)), [""])


def _ragged_delimiter(lines: list[str]) -> str | None:
    """Find the delimiter of columns of different lengths, with no padding under the shorter."""
    for delimiter in ";\t,":
        first, *widths = (line.count(delimiter) for line in lines)
        if not any(widths):
            continue
        is_ragged = len(widths) > 10 and widths[9] > widths[-1] and first >= widths[0]
        # With decimal commas, one column whose last value is whole looks the same.
        may_be_decimal = delimiter == "," and re.fullmatch(r"\d+,\d+", lines[0].strip())
        if is_ragged and widths == sorted(widths, reverse=True) and not may_be_decimal:
            return delimiter
        return None
    return None


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter from the last lines of the sample, which are surely data."""
    tail = [line.strip(" ") for line in lines[len(lines) // 2 :][-200:]]
    tail = [re.sub(r'"[^"]*"|\[[^\]]*\]', "0", line) for line in tail]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in tail) > len(tail) / 2

    def counts(mark: str) -> set[int]:
        return {line.count(mark) for line in tail}

    if delimiter := _ragged_delimiter(lines):
        return delimiter
    for delimiter in ";\t|":
        inner = len(counts(delimiter)) > 1 and len(counts(",")) == 1 and "," in lines[0]
        if mostly(re.escape(delimiter)) and not inner:
            return delimiter
    if counts(",") == {lines[0].count(",")} != {0} and not re.search(r"\d,\d", lines[0]):
        return ","
    if mostly(r"^[^\s,]+(,\d+)? +[^\s,]") and not mostly(r"\d:\d\d|^\d \d{3}$"):
        return " "
    if mostly(r"\d:\d\d(\.\d+)?( [AP]M)? +-?[\d.]+$") and not mostly(","):
        return " "
    if not any("," in line for line in tail):
        return _ONE_COLUMN
    data = [line for line in tail if re.match(r"[+-]?\d", line)]
    if not data or not all(re.fullmatch(r"[+-]?[\d.]+(,\d+([eE][+-]?\d+)?)?", x) for x in data):
        return ","
    # Every line reads like 12,5: one column with decimal commas, or two of whole numbers?
    if all(re.fullmatch(r"\d{3,4}(,(1\d|[2-9])\d\d)?", line) for line in data) and not mostly(","):
        return ","  # now and then two intervals in a row
    if not all("," in line for line in data) or any(re.search(r"^-0,|,0\d", x) for x in data):
        return _ONE_COLUMN
    header = next((x for x in reversed(lines) if re.search(r"[a-df-z]", x, re.IGNORECASE)), None)
    wholes = [float(line.partition(",")[0].replace(".", "") or 0) for line in data]
    steps = [later - earlier for earlier, later in pairwise(wholes)]
    if any("." in line for line in data) or (header is not None and "," in header):
        return ","
    parts = np.array([line.partition(",")[2] for line in data if "e" not in line.lower()], float)
    if len(parts) == len(wholes) > 30:
        rises = np.diff(parts)
        timed = any(np.mean(steps == side) > 0.9 for side in (parts[1:], parts[:-1]))
        if timed or np.mean(rises > 0) > 0.95 or (len(set(steps)) == 1 and steps[0] > 0):
            return ","  # one side counts the rows, or times the other
    counting = steps and min(steps) > 0 and (len(set(steps)) == 1 or min(steps) > 200)
    return "," if counting and header is None else _ONE_COLUMN


def sniff(text: str) -> Columns:
    """Find the layout of a file from its first lines."""
    wide = text.count("\n", 0, 2**16) < 500
    head = io.StringIO(text[: 2**21 if wide else 2**17])
    filled = ((n, line.rstrip("\n")) for n, line in enumerate(head, 1) if line.strip(' \t,;|"\n'))
    lines = list(islice(filled, _SNIFF))
    if head.tell() < len(text):
        lines = lines[:-1]  # it may be cut
    if not lines:
        raise StressbenchError("The file is empty, or its first line is endless.")
    delimiter = _delimiter([line for _, line in lines])
    if len(lines) <= 2 and len(last := _split(lines[-1][1], delimiter)) > 30:
        return sniff("\n".join(last))  # a list typed along one line

    def pattern(line: str) -> tuple[bool, ...]:
        cells = _split(line, delimiter)
        cells = cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
        return tuple(map(_is_number, cells[:_MAX_COLUMNS]))

    shapes: Counter[tuple[bool, ...]] = Counter()
    later = "\n".join(line for _, line in lines[len(lines) // 2 :][-400:]).translate(_ZEROS)
    for line, count in Counter(re.sub("0{6,}", "00000", later).split("\n")).items():
        if any(shape := pattern(line)):
            shapes[shape] += count
    if not shapes:
        raise StressbenchError(_NO_NUMBERS)
    usual = shapes.most_common(1)[0][0]
    # Rows may end early or run on, as they hold fewer or more intervals.
    kin = [s for s, n in shapes.items() if n > 2 and usual[: len(s)] == s[: len(usual)]]
    least, usual = min(map(len, [usual, *kin])), max([usual, *kin], key=len)

    def is_data(cells: list[str]) -> bool:
        wanted = [cell for cell, number in zip(cells, usual, strict=False) if number]
        fits = all(_is_number(c.translate(_ZEROS)) or c.lower() in MISSING for c in wanted)
        return fits and any(cell.strip("-") for cell in wanted) and len(cells) >= least

    start = next((i for i, (_, x) in enumerate(lines) if is_data(_split(x, delimiter))), None)
    if start is None:
        raise StressbenchError(_NO_NUMBERS)
    while start and _lacks_numbers(
        *(_split(x, delimiter) for _, x in lines[start - 1 : start + 1])
    ):
        start -= 1
    shift = _shift_of_start([_split(x, delimiter) for _, x in lines[: start + 1][-3:]])
    start = min(start + shift, len(lines) - 1)
    some = lines[start : start + 300] + lines[start + 300 :: 11]
    sample = [_split(line, delimiter) for _, line in some]
    preamble = [line for _, line in lines[: start - (shift > 0)]]
    titles = _names(preamble, delimiter, least)
    width = max(least, min(len(titles), len(usual)))
    short = _names(preamble, delimiter, 2)
    if not titles and short and is_interval(short[-1]):  # most rows run on past the header
        titles, width = short, len(short)
    numeric = _numeric(usual[:width], titles, sample)
    names = (titles or [str(index) for index in range(len(numeric))])[: len(numeric)]
    names = [name or f"unnamed column {index}" for index, name in enumerate(names)]
    return Columns(text, delimiter, lines[start][0], preamble, names, sample, numeric, titles)


def _lacks_numbers(row: list[str], data: list[str]) -> bool:
    """Tell whether a row is like a row of data, but for numbers that are empty or damaged."""
    if len(row) != len(data):
        return False
    shapes = [(a.translate(_ZEROS), b.translate(_ZEROS)) for a, b in zip(row, data, strict=True)]
    is_empty = all(own.lower() in MISSING for own, usual in shapes if _is_number(usual))
    alike = [own for own, usual in shapes if own and own[:12] == usual[:12] and not _is_number(own)]
    return any(is_empty or own.count("0") >= 6 for own in alike)  # a time stamp is proof enough


def _is_series(sample: list[list[str]], column: int) -> bool:
    """Tell whether a column has a number in each row, until it ends."""
    rows = [
        i for i, row in enumerate(sample) if row[column:] and row[column].lower() not in MISSING
    ]
    are_numbers = all(_is_number(sample[i][column].translate(_ZEROS)) for i in rows[:20])
    return len(rows) >= min(10, len(sample)) and len(rows) > 0.98 * rows[-1] and are_numbers


def _shift_of_start(rows: list[list[str]]) -> int:
    """Return the rows to go on by from the last of these, the first that looks like data."""
    counted = [str(index) for index in range(len(rows[-1]))]
    if len(counted) > 1 and rows[-1] in (counted, ["", *counted[:-1]]):
        return 1  # pandas' names for columns that have none
    if len(rows) < 3 or not any(_is_number(cell.translate(_ZEROS)) for cell in rows[1]):
        return 0
    header = any(map(is_heart, rows[0])) and (any(map(is_time, rows[0])) or len(rows[0]) > 2)
    return -1 if header and len(rows[1]) == len(rows[0]) else 0  # a row with a damaged cell


def _numeric(usual: tuple[bool, ...], titles: list[str], sample: list[list[str]]) -> list[bool]:
    """Tell which columns hold numbers. A named one may be blank or False in most rows."""
    found = dict(enumerate(usual))
    if len(sample[0]) <= 256:  # a column may end long before the others
        found |= {
            i: True
            for i in range(len(titles) or len(sample[0]))
            if not found.get(i) and _is_series(sample, i)
        }
    for i, title in enumerate(titles):
        cells = [row[i].lower().rstrip("-") for row in sample if row[i:]]  # 5- is refused later
        if is_peak(title) and cells.count("false") > 0.8 * len(sample):
            found[i] = True
        elif is_heart(title) and not found.get(i):
            first = not any(found.get(j) for j, name in enumerate(titles) if is_heart(name))
            found[i] = first and all(c in MISSING or _is_number(c.translate(_ZEROS)) for c in cells)
    return [found.get(i, False) for i in range(max(found) + 1)]


def _names(preamble: list[str], delimiter: str, width: int) -> list[str]:
    """Take names from the line above the data, or from above a line of units."""
    rows = [_split(line.lstrip("#% "), delimiter) for line in preamble[-2:]]
    rows = [[cell.strip("'") for cell in row] for row in rows if len(row) >= width]
    if not rows or (preamble and re.search(r":=|^\w+=|^ *-{3}|: *\d", preamble[-1])):
        return []
    names = rows[-1]
    units = [cell.strip("[]()") for cell in names]
    bracketed = all(re.fullmatch(r"[\[(].*[\])]|-*", cell) for cell in names)
    if len(rows) == 2 and (bracketed or any(map(unit_key, units))):
        pairs = zip(rows[0], units, strict=False)
        names = [f"{name} [{unit}]" if unit_key(unit) else name for name, unit in pairs]
    return names
