"""What a text file says above its data: the rate, the unit, the columns and the start."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.names import SECONDS, is_other, unit_key
from stressbench.datasets.readers.text import date_readings, parse_number

_NUMBER = r"(\d+(?:[.,]\d+)*(?:e[+-]?\d+)?)"
_IS = r'[ "]*(?::=|[:=,;\t])[ "\t]*'
_RATE = (
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|sfreq|srate)|^[# ]*(?:rate|frequency))"
    r"(?: \((?:ecg|ekg)\))?(?:[ _]?[\[(]?(k?)hz[\])]?)?"
)
_PHYSIOZOO = {"electrography": "ecg", "interval": "rr", "beating rate": "heart rate"}


@dataclass(frozen=True)
class Stated:
    """``names`` and ``units`` are those of the last columns; any before them tell the time."""

    rate: float | None = None
    unit: str | None = None
    names: list[str] = field(default_factory=list)
    units: list[str | None] = field(default_factory=list)
    clock: datetime | None = None


def read_preamble(lines: list[str]) -> Stated:
    """Read the headers of Biopac, LabChart, BioSPPy and PhysioZoo, and lines like ``Fs: 512``."""
    text = "\n".join(line[:2000] for line in lines)
    unit = re.search(rf"\bunits?{_IS}(\w+)", text, re.IGNORECASE)
    if re.search(r"(?m)^ChannelTitle=", text):
        return _labchart(text)
    if biopac := re.search(r"(?m)^([\d.,]*[1-9][\d.,]*) msec/sample\W*\n(\d+) channel.*\n", text):
        listed = [line.strip(" \t,") for line in text[biopac.end() :].split("\n")]
        count, rate = int(biopac[2]), 1000 / parse_number(biopac[1].replace(",", "."), ".")
        listed = [line for line in listed if not re.search(r"[\t,]CH\d", line)]
        listed = listed if len(listed) == 2 * count else []  # a name, then its unit
        return Stated(rate, None, listed[::2], [unit_key(cell) for cell in listed[1::2]])
    if channels := re.split(r"(?m)^\s*-\s+(?=\w+:)", text)[1:]:
        return _physiozoo(channels, _rate(text))
    labels, clock = _cells(text, r"# *Labels:="), None
    with suppress(StressbenchError, ValueError):
        (clock,) = set(date_readings(" ".join(_cells(text, r"# *Date:="))).values())
    return Stated(_rate(text), unit_key(unit[1]) if unit else None, labels, clock=clock)


def _cells(text: str, label: str) -> list[str]:
    """Return the values that follow a label, between tabs or else commas."""
    match = re.search(rf"(?m)^{label}[ ,;]?\t?(.*)$", text)
    if not match or not match[1].strip():
        return []
    return [cell.strip() for cell in match[1].split("\t" if "\t" in match[0] else ",")]


def _rate(text: str) -> float | None:
    flags = re.IGNORECASE | re.MULTILINE
    found = list(re.finditer(rf"^.*?{_RATE}(?:{_IS}| +){_NUMBER} ?(khz)?", text, flags))
    ours = [rate for rate in found if re.search("ecg|ekg", rate[0], flags)]
    ours = ours or [rate for rate in found if not is_other(rate[0])] or found
    if len({rate[2] for rate in ours}) == 1:  # of several rates, none is taken
        rate = ours[0]
        number = rate[2].partition(",")[0] if rate[0].endswith(f",{rate[2]}") else rate[2]
        mark = "." if re.fullmatch(r"\d+\.\d+", number) and float(number) >= 10 else None
        return parse_number(number, mark) * (1000 if rate[1] or rate[3] else 1)
    label = r"(?:^[# ]*|sampl\w* )(?:interval|period)"
    if period := re.search(rf"{label}{_IS}{_NUMBER} ?(ms|s|[u\u00b5\u03bc]s)", text, flags):
        seconds = parse_number(period[1].replace(",", "."), ".") * SECONDS[str(unit_key(period[2]))]
        return float(f"{1 / seconds:.6g}") if seconds else None
    return None


def _labchart(text: str) -> Stated:
    names = _cells(text, "ChannelTitle=")
    ranges = [cell.rpartition(" ")[2] for cell in _cells(text, "Range=")] + [""] * len(names)
    given = _cells(text, "UnitName=") + [""] * len(names)
    units = [unit_key(given[i].strip("*") or ranges[i]) for i in range(len(names))]
    clock = None
    with suppress(StressbenchError, ValueError, IndexError, OverflowError):
        days, *written = _cells(text, "ExcelDateTime=")
        clock = datetime(1899, 12, 30) + timedelta(days=float(days.replace(",", ".")))
        counted = clock  # it may be rounded, but it settles the order of day and month
        clock = min(date_readings(written[0]).values(), key=lambda moment: abs(moment - counted))
    return Stated(_rate(text), None, names, units, clock)


def _physiozoo(channels: list[str], rate: float | None) -> Stated:
    names, units = [], []
    for channel in channels:
        found = dict(re.findall(r"(?m)^\s*(\w+):[ \t]*(.*?)\s*$", channel.lower()))
        kind = found.get("type", "").replace("_", " ")
        disabled = found.get("enable") in ("no", "false")
        names.append("marker (not enabled)" if disabled else _PHYSIOZOO.get(kind, kind))
        units.append("samples" if found.get("unit") == "index" else unit_key(found.get("unit")))
    return Stated(rate, None, names, units) if all(names) else Stated(rate)
