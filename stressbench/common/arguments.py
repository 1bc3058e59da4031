"""Arguments that may be one thing or several."""

from typing import Any


def as_list(value: Any) -> list:
    """Wrap one dataset or model in a list."""
    return list(value) if isinstance(value, list | tuple) else [value]
