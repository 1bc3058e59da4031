"""What a network's constructor is told of its input."""

import inspect
from typing import Any


def shape_arguments(source: Any, shape: tuple[int, ...]) -> dict[str, int]:
    """Return those of ``channels`` and ``length`` that a network's constructor asks for."""
    sizes = {"channels": shape[0] if len(shape) > 1 else 1, "length": shape[-1]}
    return {key: size for key, size in sizes.items() if key in inspect.signature(source).parameters}
