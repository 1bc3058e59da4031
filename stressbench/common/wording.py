"""Writing numbers and users' text for people."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

# What the word "open" stands for.
OPEN = ("eegmat", "gudb-beats", "e4-stress", "pilots", "mouse-tasks", "office-tasks")
SIMULATED = "SIMULATED DATA: not evidence about people"
UNENFORCED = "(tier not enforced)"
NUMERIC = re.compile(r"-?[\d.]+( \[-?[\d.]+, -?[\d.]+\])?")  # a number, with any interval


def count(number: int, noun: str) -> str:
    """Write ``1 subject`` or ``2 subjects``."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def interval(
    value: float | None,
    low: float | None = None,
    high: float | None = None,
    sign: str = "",
    digits: int = 3,
) -> str:
    """Write ``0.741 [0.701, 0.783]``. None and NaN both mean that there is no such number."""
    if value is None or math.isnan(value):
        return "n/a"
    if low is None or high is None or math.isnan(low):
        return f"{value:{sign}z.{digits}f}"
    if sign and low != high and max(abs(low), abs(high)) < 1.5 * 10**-digits:  # all would be alike
        return f"{value:+.1e} [{low:+.1e}, {high:+.1e}]"
    if sign and low * high > 0:
        value = _clear_of_zero(value, digits)
    return f"{value:{sign}z.{digits}f} {ends(low, high, sign, digits)}"


def _clear_of_zero(value: float, digits: int) -> float:
    return math.copysign(max(abs(value), 10**-digits), value) if value else value


def ends(low: float | None, high: float | None, sign: str = "", digits: int = 3) -> str:
    """Write ``[0.701, 0.783]``. A signed end is never rounded to 0: its side decides a verdict."""
    if low is None or high is None or math.isnan(low):
        return "n/a"
    if sign:
        low, high = _clear_of_zero(low, digits), _clear_of_zero(high, digits)
    return f"[{low:{sign}z.{digits}f}, {high:{sign}z.{digits}f}]"


def signed(found: Mapping[str, Any]) -> str:
    """Write a difference with its interval: ``-0.008 [-0.028, +0.012]``."""
    return interval(found["value"], found["low"], found["high"], "+")


def listed(names: Sequence[str], most: int | None = None) -> str:
    """Write ``a, b and c``, or, past ``most`` names, ``a, b, c, d and 9 more``."""
    if most and len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def estimate_text(found: Mapping[str, Any], digits: int = 3) -> str:
    """Write the ``value``, ``low`` and ``high`` of an estimate."""
    return interval(found["value"], found["low"], found["high"], digits=digits)


def percent(share: float | None) -> str:
    """Write a share; anything short of all is never shown as 100%."""
    if share is None or math.isnan(share):
        return "n/a"
    return f"{share:.0%}" if share == 1 else f"{min(share, 0.999):.1%}"


def printable(value: object) -> str:
    """Return one line without control or direction characters, which could drive a terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", " ", str(value))


def markdown_text(value: object) -> str:
    """Escape what Markdown would take for markup or a link."""
    text = printable(value)
    if NUMERIC.fullmatch(text):
        return text
    text = re.sub(r"[\\`*_\[\]|#!~$]|:(?=\S)|(?<=www)\.|@", r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def sentences(*parts: str) -> str:
    """Join texts into a paragraph, giving each a full stop unless it has its own ending."""
    kept = [part.strip() for part in parts if part.strip()]
    return " ".join(part if part.endswith((".", "?", "!")) else f"{part}." for part in kept)
