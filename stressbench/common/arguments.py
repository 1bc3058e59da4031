"""Arguments: lists of them, typed settings, and how messages name them.

A message names a Python argument in backticks, as `seed` or `access='strict'`. The command line
shows the flag in its place, and a TOML file its key.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any

from stressbench.common.errors import StressbenchError, located

_ARGUMENT = re.compile(r"`(?P<name>[a-z_]+)(?:=(?P<value>[^`]+))?`")
_FLAGS = {"download": "--yes", "settings": "--set"} | {
    name: f"--{name.replace('_', '-')}"
    for names in (
        "access allow_code channel dataset device fresh jobs model name out rate scheduler",
        "seed seeds step suite task test_dataset unit window",
        "column events mains marker overwrite pattern times timezone",
    )
    for name in names.split()
}


def is_list(value: Any) -> bool:
    """Tell a list, a tuple, a range or a flat array from a single thing."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1


def as_list(value: Any) -> list:
    """Wrap one dataset or model in a list."""
    return list(value) if is_list(value) else [value]


def split_settings(
    text: str, is_whole: Callable[[str], bool] = lambda _: False
) -> tuple[str, dict[str, str]]:
    """Split ``HEAD[,key=value...]``. ``is_whole`` spots a head that only looks like settings."""
    head, pairs = text.strip(), list[tuple[str, str]]()
    while (match := re.fullmatch(r"(.+),\s*(\w+)=([^,]*)", head)) and not is_whole(head):
        head = match[1]
        pairs.insert(0, (match[2], match[3]))
    with located(text):
        return head, as_settings(pairs)


def as_settings(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Collect typed keys and values, refusing a key that is given twice."""
    found: dict[str, str] = {}
    for key, value in pairs:
        if key.strip() in found:
            raise StressbenchError(
                f"'{key.strip()}' is given twice.",
                fix="Keep one. Where a setting takes several values, join them with +.",
            )
        found[key.strip()] = value.strip()
    return found


def join_settings(head: str, settings: dict[str, str]) -> str:
    """Undo ``split_settings``."""
    return head + "".join(f",{key}={value}" for key, value in settings.items())


def arguments_in(message: str) -> set[str]:
    """Return the arguments that a message names."""
    return {found["name"] for found in _ARGUMENT.finditer(message)}


def with_flags(message: str) -> str:
    """Reword a message for the command line."""

    def flag(found: re.Match) -> str:
        if found["name"] not in _FLAGS:
            return found[0]
        if found["value"] in (None, "True"):
            return _FLAGS[found["name"]]
        value = re.sub("['{}]", "", found["value"]).replace(": ", "=")
        return f"{_FLAGS[found['name']]} {value}"

    return _ARGUMENT.sub(flag, message)


def with_keys(message: str, keys: Iterable[str]) -> str:
    """Reword a message for a TOML file that has these ``keys``."""
    return re.sub(f"`({'|'.join(keys)})`", r"'\1'", message)
