"""Seeding every generator that a user's code is likely to draw from."""

import random
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

# With this, asking torch whether there is a GPU does not take the GPU from later forks.
SAFE_GPU_CHECK = {"PYTORCH_NVML_BASED_CUDA_CHECK": "1"}


def seed_everything(seed: int, generators: Iterable[Any] = ()) -> None:
    """Seed ``random``, numpy, any ``generators``, and torch and Keras if they are loaded."""
    if hasattr(getattr(sys.modules.get("keras"), "utils", None), "set_random_seed"):
        sys.modules["keras"].utils.set_random_seed(seed)
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        if torch.backends.cuda.is_built() or torch.backends.mps.is_built():
            torch.manual_seed(seed)
        else:
            torch.default_generator.manual_seed(seed)  # a hundred times as quick
    for number, generator in enumerate(generators, 1):
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)([seed, number]).state
        else:
            generator.seed((seed + number) % 2**32)
