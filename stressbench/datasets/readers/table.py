"""Small tables with named columns, from CSV or xlsx: manifests, time stamps, self-reports."""

import csv
import difflib
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from stressbench.common.errors import StressbenchError, located, reported_as
from stressbench.common.files import check_size, open_zip
from stressbench.datasets.readers.text import (
    MISSING,
    check_code_page,
    decimal_mark,
    parse_number,
    read_text,
)

MAX_TABLE_BYTES = 32 * 2**20
MAX_ROWS = 1_100_000
_HEADER_SEARCH = 50  # rows
_UNIT = re.compile(r"\s*[\[(](.*)[\])]\s*$")

Cells = tuple[int, list[str]]


@dataclass(frozen=True)
class Row:
    """One row. ``headers`` are the columns' names as typed; ``mark`` is the decimal mark."""

    path: Path
    number: int
    cells: dict[str, str]
    headers: dict[str, str]
    mark: str | None

    @property
    def place(self) -> str:
        """The file and row, for messages."""
        return f"{self.path}, row {self.number}"

    def text(self, column: str) -> str:
        """Return a cell, or '' if it is absent or says that nothing is there."""
        value = self.cells.get(column, "")
        return "" if value.lower() in MISSING else value

    def value(self, column: str, unit: str = "") -> float | None:
        """Return a cell as a number, allowing ``unit`` after it; None if it is empty."""
        if not self.text(column):
            return None
        with located(f"column '{column}'"):
            return parse_number(self.text(column).lower().removesuffix(unit).strip(), self.mark)


def column_key(header: str) -> str:
    """Reduce a header to lower case and underscores, without a unit in brackets."""
    return re.sub(r"[\W_]+", "_", _UNIT.sub("", header).lower()).strip("_")


def split_text(text: str, delimiter: str) -> Iterator[Cells]:
    """Yield the line number and trimmed cells of each row that is not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [_unwrap(cell.strip()) for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise StressbenchError(f"line {reader.line_num}: {error}. Check its quotes.") from None


def _unwrap(cell: str) -> str:
    """Undo the ways of forcing a spreadsheet to keep ``007`` as text."""
    match = re.fullmatch(r'="(.*)"|\'([\d.,]+)', cell)
    return (match[1] or match[2] or "") if match else cell


def sheets(path: Path) -> dict[str, list[Cells]]:
    """Return the rows of each sheet of a workbook by its title, as the text that a person sees."""
    import openpyxl

    check_size(path, path.stat().st_size, MAX_TABLE_BYTES)
    with open_zip(path, 8 * MAX_TABLE_BYTES), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with reported_as(f"{path}: not a readable workbook ({{}})."):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            found = {}
            for sheet in sorted(book.worksheets, key=lambda s: s.sheet_state != "visible"):
                sheet.reset_dimensions()
                rows = enumerate(islice(sheet.iter_rows(), MAX_ROWS), 1)
                found[sheet.title] = [(n, c) for n, row in rows if any(c := [*map(_show, row)])]
    return found


def _show(cell: Any) -> str:
    value, style = cell.value, getattr(cell, "number_format", None) or ""
    if isinstance(value, time):
        if "s" not in style:  # typed as 5:30, which a spreadsheet takes for hours and minutes
            return f"{value.hour}:{value.minute:02}"
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, int | float) and float(value).is_integer():
        return str(int(value)).zfill(len(style) if set(style) == {"0"} else 0)
    text = "" if value is None else unicodedata.normalize("NFC", str(value))
    return " ".join(text.replace("\u200b", "").split())


def _split_each_line(text: str, delimiter: str) -> Iterator[Cells]:
    """Split so that a stray quote spoils only its own line."""
    for number, line in enumerate(text.splitlines(), 1):
        yield from ((number, cells) for _, cells in split_text(line, delimiter))


def _layouts(path: Path, by_line: bool) -> Iterator[tuple[str, str, Iterator[Cells]]]:
    """Yield each way to read a file: the title of a sheet or '', a delimiter, and the rows."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise StressbenchError("This is an old or protected workbook. Save it as .xlsx or CSV.")
    if start == b"PK\x03\x04":
        yield from ((title, "xlsx", iter(rows)) for title, rows in sheets(path).items())
    else:
        text, split = read_text(path, MAX_TABLE_BYTES), _split_each_line if by_line else split_text
        yield from (("", delimiter, split(text, delimiter)) for delimiter in ",;\t|")


class NoHeaderError(StressbenchError):
    """No row of a table names the columns that are required."""


def read_sheets(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    meaning: Callable[[str], str] = str,
    preferred: Sequence[str] = (),
    leave_out: Callable[[str, str], None] | None = None,
) -> Iterator[tuple[str, list[Row]]]:
    """Yield the title and rows of each sheet whose header holds the ``required`` columns.

    A text file is one sheet, titled ''. Column names are given as ``column_key`` makes them, and
    then ``aliases`` or ``meaning``. A header that also holds the ``preferred`` columns goes first.
    With ``leave_out``, a row that cannot be split is passed to that, with the reason, and skipped.
    """
    nearest: list[str] = []
    done, known = set[str](), [*required, *optional]
    with located(path):
        demands = [{*required, *preferred}, {*required}] if preferred else [{*required}]
        attempts = ((one, *way) for one in demands for way in _layouts(path, bool(leave_out)))
        for wanted, title, delimiter, rows in attempts:
            for number, header in islice(rows, 0 if title in done else _HEADER_SEARCH):
                keys = [(aliases or {}).get(key) or meaning(key) for key in map(column_key, header)]
                if wanted <= set(keys):
                    _check_header(f"{path}, row {number}", keys, known)
                    found = _rows(path, header, keys, list(rows), delimiter, leave_out)
                    for row in found if delimiter != "xlsx" else ():
                        with located(row.place):
                            check_code_page(path, " ".join(map(row.text, known)))
                    done.add(title)
                    yield title, found
                    break
                if len(set(keys) & set(required)) > len(set(nearest) & set(required)):
                    nearest = keys
        if not done:
            missing = ", ".join(f"'{name}'" for name in required if name not in nearest)
            raise NoHeaderError(
                f"no header row with the column {missing}. The table needs: {', '.join(required)}."
            )


def read_table(path: Path, required: Sequence[str], *more: Any, **named: Any) -> list[Row]:
    """Return the rows of the first sheet that ``read_sheets`` finds."""
    return next(read_sheets(path, required, *more, **named))[1]


def _check_header(place: str, keys: list[str], known: list[str]) -> None:
    absent = [name for name in known if name not in keys]
    for key in keys:
        if key in known and keys.count(key) > 1:
            raise StressbenchError(f"{place}: two columns mean '{key}'. Remove or rename one.")
        if key not in known and (near := difflib.get_close_matches(key, absent, 1, 0.85)):
            raise StressbenchError(
                f"{place}: is the column '{key}' meant to be '{near[0]}'? Rename it, to that or to "
                "something unlike it."
            )


def _rows(
    path: Path,
    header: list[str],
    keys: list[str],
    body: list[Cells],
    delimiter: str,
    leave_out: Callable[[str, str], None] | None,
) -> list[Row]:
    # Columns such as 'Age (y)' and 'Age (months)' have one key, and both must be kept.
    keys = [f"{key}_{i + 1}" if key and key in keys[:i] else key for i, key in enumerate(keys)]
    headers = dict(zip(keys, header, strict=True))
    mark = "." if delimiter == "xlsx" else decimal_mark(c for _, cells in body for c in cells)
    rows = []
    for number, cells in body:
        if [cell.lower() for cell in cells] == [name.lower() for name in header]:
            continue
        if cells[0].startswith("# ") and not any(cells[1:]):
            continue
        if any(cells[len(keys) :]) and delimiter != "xlsx":
            fault = f"{len(cells)} cells under {len(keys)} headers"
            if leave_out:
                leave_out(f"row {number} of {path.name}", f"it has {fault}")
                continue
            raise StressbenchError(
                f"{path}, row {number}: {fault}. Put quotes around any value that holds "
                f"{delimiter!r}."
            )
        usual = "," if delimiter == ";" else "." if "," not in "".join(cells) else None
        rows.append(Row(path, number, dict(zip(keys, cells, strict=False)), headers, mark or usual))
    return rows
