"""What a network's constructor is told of its input."""

import inspect
from typing import Any


def shape_arguments(
    source: Any, shape: tuple[int, ...], groups: int = 2, domains: int = 2
) -> dict[str, int]:
    """Return those of ``channels``, ``length``, ``n_groups`` and ``n_domains`` that it names."""
    sizes = {"channels": shape[0] if len(shape) > 1 else 1, "length": shape[-1]}
    sizes |= {"n_groups": groups, "n_domains": domains}
    return {key: size for key, size in sizes.items() if key in inspect.signature(source).parameters}
