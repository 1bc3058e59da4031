"""Seeding every generator that a user's code is likely to draw from."""

import random
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np


def seed_everything(seed: int, generators: Iterable[Any] = ()) -> None:
    """Seed ``random``, numpy, any ``generators``, and torch and Keras if they are loaded."""
    if hasattr(getattr(sys.modules.get("keras"), "utils", None), "set_random_seed"):
        sys.modules["keras"].utils.set_random_seed(seed)
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        if torch.cuda.is_available() or torch.backends.mps.is_available():
            torch.manual_seed(seed)
        else:
            torch.default_generator.manual_seed(seed)  # a hundred times as quick
    for number, generator in enumerate(generators, 1):
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)([seed, number]).state
        else:
            generator.seed((seed + number) % 2**32)
