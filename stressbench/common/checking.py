"""Checking the types of a public function's arguments against its annotations."""

import inspect
import os
from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

from stressbench.common.arguments import as_list, is_list
from stressbench.common.errors import StressbenchError

P = ParamSpec("P")
T = TypeVar("T")
_ACCEPTED: dict[Any, Any] = {float: Real, int: Integral, Path: os.PathLike, bool: object}
_WORDS = {float: "a number", int: "a whole number", str: "text", Path: "a path", NoneType: "None"}


def _fits(value: Any, kind: Any) -> bool:
    if isinstance(kind, UnionType):
        return any(_fits(value, choice) for choice in get_args(kind))
    if get_origin(kind) is Sequence:
        return is_list(value) and all(_fits(item, get_args(kind)[0]) for item in value)
    kind = get_origin(kind) or kind
    return kind is Any or not isinstance(kind, type) or isinstance(value, _ACCEPTED.get(kind, kind))


def expect(name: str, value: Any, kind: Any) -> None:
    """Raise, naming the argument, unless a value is of a type such as ``float | None``."""
    if not _fits(value, kind):
        words = [
            "a list of them" if get_origin(k) is Sequence else _WORDS.get(k, f"a {k.__name__}")
            for k in (get_args(kind) if isinstance(kind, UnionType) else (kind,))
        ]
        if words == ["a list of them"]:
            words = [f"a list of {get_args(kind)[0].__name__}"]
        shown = repr(value) if len(repr(value)) <= 40 else f"this {type(value).__name__}"
        raise StressbenchError(f"`{name}` must be {' or '.join(words)}, and not {shown}.")


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """Make a wrong type, or an empty list, an error that names the argument."""
    signature = inspect.signature(function)

    @wraps(function)
    def wrapper(*arguments: P.args, **named: P.kwargs) -> T:
        for name, value in signature.bind(*arguments, **named).arguments.items():
            parameter = signature.parameters[name]
            if parameter.kind is parameter.VAR_KEYWORD:
                continue
            expect(name, value, parameter.annotation)
            if name in ("task", "window", "step") and not as_list(value):
                raise StressbenchError(f"`{name}` is empty. Give at least one.")
        return function(*arguments, **named)

    return wrapper
