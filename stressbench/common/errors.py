"""Errors that a user can fix, and helpers that word them."""

import difflib
import importlib.util
import platform
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class StressbenchError(Exception):
    """A mistake in the input. The message names the place, the cause and the fix.

    Examples
    --------
    >>> import stressbench
    >>> try:
    ...     stressbench.load_dataset("eegmatt")
    ... except stressbench.StressbenchError as error:
    ...     print(error)
    Unknown dataset 'eegmatt'. Did you mean 'eegmat'? ...
    """

    def __init__(self, cause: object = "", *more: object, fix: str = "") -> None:
        """Keep the fix apart where a caller may know a better one, or that none applies."""
        super().__init__(f"{cause} {fix}" if fix else cause, *more)
        self.cause, self.fix = str(cause), fix


class UnsupportedError(StressbenchError):
    """The data is sound but cannot support what was asked: one stressor, no ECG, and so on."""


class CodeFailed(StressbenchError):
    """A user's code crashed. That fails its model, and spares the others."""


def unknown(kind: str, name: object, known: Iterable[str]) -> StressbenchError:
    """Return the error for a wrong name, with the nearest right one."""
    names = list(known)
    near = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    return StressbenchError(f"Unknown {kind} '{name}'.{hint} Choose from: {', '.join(names)}.")


def require(module: str, extra: str, purpose: str) -> None:
    """Raise, naming the install command, unless an optional library is present."""
    if importlib.util.find_spec(module) is None:
        if extra == "deep" and (sys.platform, platform.machine()) == ("darwin", "x86_64"):
            raise UnsupportedError(
                f"{purpose} needs PyTorch, which has no current release for Intel Macs. Run the "
                "networks on another machine. (On Apple silicon, use an arm64 Python.)"
            )
        raise UnsupportedError(
            f"{purpose} needs the '{extra}' extra. Install it with: "
            f"pip install 'stressbench[{extra}]' (in a checkout: pip install '.[{extra}]')"
        )


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place`` (a file, a row) in front of any user error raised inside."""
    try:
        yield
    except StressbenchError as error:
        if str(error).startswith(str(place)):
            raise
        raise type(error)(f"{place}: {error.cause}", fix=error.fix) from error


def invalid_fields(error: Any) -> str:
    """Word a pydantic ``ValidationError`` as one line."""
    faults = []
    for fault in error.errors()[:4]:
        # A union adds the name of each member that it tried, such as "literal['loso']".
        parts = (str(part) for part in fault["loc"])
        field = ".".join(p for p in parts if not p.startswith(("literal[", "constrained-")))
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            cause = "not a known setting"
        faults.append(f"'{field}': {cause}" if field else cause)
    return "; ".join(faults)


@contextmanager
def validating(prefix: str = "") -> Iterator[None]:
    """Turn a pydantic ``ValidationError`` into a user error that starts with ``prefix``."""
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        raise StressbenchError(f"{prefix}{invalid_fields(error)}.") from None


@contextmanager
def reported_as(message: str) -> Iterator[None]:
    """Turn any error of a library that reads a file into ``message``, with its own words at {}."""
    try:
        yield
    except StressbenchError:
        raise
    except Exception as error:
        raise StressbenchError(message.replace("{}", str(error) or type(error).__name__)) from error
