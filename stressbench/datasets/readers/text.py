"""Decoding text files, and reading the numbers and dates that people type."""

import codecs
import gzip
import re
import unicodedata
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser

from stressbench.common.errors import StressbenchError, reported_as
from stressbench.common.files import check_size
from stressbench.datasets.readers.signatures import RECIPE, check_signature

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = dict.fromkeys(["\r\r\n", "\r\n", "\r"], "\n") | {"\u2212": "-"}
_PLAIN |= dict.fromkeys("\u00a0\u202f\u2009", " ")  # spaces that are narrow or do not break
_PLAIN |= dict.fromkeys("\u200b\ufeff\x1a", "")  # marks that cannot be seen
MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "--", "#n/a"})
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # a decimal, or thousands?
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Read only the bytes that are not UTF-8 as Windows-1252: a file may mix the two."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("stressbench-cp1252", _as_cp1252)


def check_code_page(path: Path, value: str) -> None:
    """Refuse a value that reads as a run of accents only because its code page is not Western."""
    if (run := re.search(r"[^\x00-\x7f]{3,}|[\u0192\u201a\u2020\u2021\u2030]", value)) is None:
        return
    data = path.read_bytes()
    encodings = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
    forms = (unicodedata.normalize(form, run[0]) for form in ("NFC", "NFD"))
    if not any(form.encode(encoding) in data for form in forms for encoding in encodings):
        raise StressbenchError(
            f"'{run[0][:20]}' is in a legacy code page that cannot be told from others. Save the "
            "file with the UTF-8 encoding."
        )


def decode(data: bytes) -> str:
    """Decode by byte-order mark, else as UTF-16, UTF-8 or Windows-1252, and even out the text."""
    check_signature(data[:16])
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding == "utf-8" and b"\r\n" in head:
        bare = data.replace(b"\r", b"")  # far quicker than replacing pairs in text
        line_feeds = np.count_nonzero(np.frombuffer(bare, np.uint8) == 10)
        data = bare if len(data) - len(bare) == line_feeds else data  # unless a CR stood alone
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding in ("utf-16", "utf-32"):  # by its byte-order mark, so not a guess
            raise StressbenchError(f"The {encoding} text is truncated or damaged.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("utf-8", errors="stressbench-cp1252")
    text = text.rstrip("\0")
    if "\0" in text:
        raise StressbenchError(f"This is not a text file, nor in a format that is read. {RECIPE}")
    for odd, plain in _PLAIN.items():
        if odd[0] in text:
            text = text.replace(odd, plain)
    return unicodedata.normalize("NFC", text)


def read_text(path: Path, limit: int) -> str:
    """Read a text file of at most ``limit`` bytes, once any gzip is undone."""
    check_size(path, path.stat().st_size, limit)
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return decode(path.read_bytes())  # reading on after a peek would copy it all
        with reported_as("The gzip file is truncated or damaged ({})."), gzip.open(file) as packed:
            size = 0
            while size <= limit and (piece := packed.read(2**24)):  # measure before holding it
                size += len(piece)
            check_size(path, size, limit)
            packed.seek(0)
            return decode(packed.read())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the first unambiguous number shows, if there is one."""
    for cell in cells:
        if (match := re.fullmatch(r"[+-]?[\d.,]*\d([.,])\d+(?:[eE][+-]?\d+)?", cell)) and not (
            GROUPED.fullmatch(cell) or cell.count(match[1]) > 1
        ):
            return match[1]
    return None


def parse_number(text: str, mark: str | None = None) -> float:
    """Read a number. ``mark`` is the file's decimal mark, which settles cases like ``1,000``."""
    plain = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text.strip().removeprefix("'"))
    if grouped := GROUPED.fullmatch(plain):
        if mark is None:
            raise StressbenchError(
                f"'{text}' is ambiguous: '{grouped[1]}' may mark decimals or thousands. "
                "Write it without a thousands separator, or with another number of decimals."
            )
        plain = plain if grouped[1] == mark else plain.replace(grouped[1], "")
    elif match := _THOUSANDS.fullmatch(plain):
        plain = plain.replace(match[1], "")
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or abs(float(plain)) == float("inf"):
        raise StressbenchError(f"'{text[:40]}' is not a number.")
    return float(plain)


def identifier(text: str) -> str:
    """Reduce an id to what survives a spreadsheet: ``S1`` is ``s1``, and ``01`` is ``1.0``."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    match = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", plain)
    return match[1] if match else plain


def date_readings(text: str) -> dict[str, datetime]:
    """Return every way to read a date and time, by order of its parts: dmy, mdy or ymd."""
    plain = re.sub(r"(:\d\d),(\d)", r"\1.\2", text.strip())
    readings: dict[str, datetime] = {}
    if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", plain):  # the usual form, done quickly
        with suppress(ValueError):
            return {"any": datetime.fromisoformat(plain)}
    if re.fullmatch(r"\d{5}[.,]\d+", plain):  # a spreadsheet's count of days
        seconds = round(float(plain.replace(",", ".")) * 86_400, 2)
        return {"any": datetime(1899, 12, 30) + timedelta(seconds=seconds)}
    if re.fullmatch(r"\d{9,10}([.,]\d+)?|\d{13}", plain):  # Unix seconds or ms
        unix = float(plain.replace(",", "."))
        return {"any": datetime.fromtimestamp(unix / 1000 if unix > 1e11 else unix, UTC)}
    plain = re.sub(r"^(\S+ )(\d{1,2})\.(\d\d)\.(\d\d)$", r"\1\2:\3:\4", plain)
    if match := re.match(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})(?!\d)[,/]?(.*)", plain):
        first, mark, middle, last, rest = match.groups()
        orders = {"dmy": (last, middle, first), "mdy": (last, first, middle)}
        if len(first) == 4:
            orders = {"any": (first, middle, last)}
        elif mark == ".":  # nobody writes the month first with dots
            orders = {"any": orders["dmy"]}
        elif len(last) <= 2 and mark == "-":
            orders["ymd"] = (first, middle, last)
        for order, (year, month, day) in orders.items():
            full = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 85 else 1900)
            if int(month) <= 12 and (value := _parse(f"{full:04}-{month:0>2}-{day:0>2} {rest}")):
                readings[order] = value
    elif value := _parse(plain):
        readings["any"] = value
    if not readings:
        raise StressbenchError(
            f"'{text[:40]}' is not a date with a time. Write it like 2024-03-01 14:05:00."
        )
    return readings


def _parse(text: str) -> datetime | None:
    """Parse with dateutil, refusing text that leaves out part of the date or the hour."""
    text = re.sub(r"(?:UTC|GMT)(?=[+-])", "", text[:100])  # dateutil would flip the sign
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            one = parser.parse(text, default=datetime(2000, 1, 1, 0))
            one.utcoffset()
            return one if one == parser.parse(text, default=datetime(2004, 3, 2, 1)) else None
    except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
        return None


def parse_zone(name: str) -> tzinfo:
    """Look up a time zone such as ``Europe/Paris``."""
    with reported_as(f"Unknown time zone '{name}'. Use a name such as America/Toronto or UTC."):
        return ZoneInfo(name)


class NoTimeZoneError(StressbenchError):
    """A typed moment has no time zone, and cannot be set against a clock that has one."""


def seconds_after(clock: datetime, moment: datetime, zone: tzinfo | None = None) -> float:
    """Return the seconds from a file's ``clock`` to a typed ``moment``, local to ``zone``."""
    if clock.tzinfo is None:
        local = moment.astimezone(zone) if moment.tzinfo and zone else moment
        return (local.replace(tzinfo=None) - clock).total_seconds()
    if moment.tzinfo is None:
        if zone is None:
            raise NoTimeZoneError(
                f"'{moment}' has no time zone, and the file's clock is in UTC. Add one to the "
                "dataset, as in ',timezone=America/Toronto'."
            )
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise StressbenchError(
                f"'{moment:%Y-%m-%d %H:%M}' is ambiguous in {zone}: the clocks changed then. "
                "Write it with its offset, such as +01:00."
            )
    return moment.timestamp() - clock.timestamp()


def offset_in_recording(
    text: str, clock: datetime, duration: float, zone: tzinfo | None = None
) -> float:
    """Read a date and time as seconds into a recording, which settles day or month first."""
    offsets = {seconds_after(clock, moment, zone) for moment in date_readings(text).values()}
    if sum(0 <= offset <= duration for offset in offsets) > 1:
        raise StressbenchError(f"'{text}' is ambiguous: day or month first? Write YYYY-MM-DD.")
    return min(offsets, key=lambda offset: abs(offset - duration / 2))
