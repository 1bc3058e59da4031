"""Calling a frozen encoder on crops, and checking that it takes each crop by itself."""

import sys
from contextlib import nullcontext
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.common.seeding import seed_everything
from stressbench.featurizers.custom import as_array
from stressbench.featurizers.encoder import Encoder

_CHECKED_CROPS = 2
_ROUNDING = 1e-3  # of the largest feature; sums depend a little on the size of a batch


class Frozen:
    """A loaded encoder, in evaluation mode and on its device."""

    def __init__(self, encoder: Encoder, device: str) -> None:
        had_torch = "torch" in sys.modules
        seed_everything(0)
        self.function = encoder.load()
        self.torch = sys.modules.get("torch")
        if self.torch and not had_torch:  # it may have drawn weights, unseeded
            seed_everything(0)
            self.function = encoder.load()
        if not callable(self.function):
            raise StressbenchError(
                f"The Encoder's load returned {type(self.function).__name__}. It must return a "
                "torch module or a function."
            )
        self.batch_size, self.device, self.dtype = encoder.batch_size, None, None
        self.takes_tensors = bool(self.torch and isinstance(self.function, self.torch.nn.Module))
        if self.takes_tensors:
            from stressbench.models.deep.devices import pick_device

            self.device = pick_device(device)
            self.function.to(self.device).eval()
            weights = (w for w in self.function.parameters() if w.is_floating_point())
            self.dtype = next((weight.dtype for weight in weights), None)

    def _call(self, crops: np.ndarray) -> Any:
        if not self.takes_tensors:
            try:
                return self.function(crops.copy())
            except (TypeError, AttributeError):
                if not self.torch:
                    raise
                self.takes_tensors = True
        assert self.torch
        return self.function(self.torch.from_numpy(crops.copy()).to(self.device, self.dtype))

    def batch(self, crops: np.ndarray) -> np.ndarray:
        """Return the features of one batch."""
        seed_everything(0)
        with self.torch.no_grad() if self.torch else nullcontext():
            output = self._call(crops)
        shape = tuple(output.shape) if hasattr(output, "shape") else type(output).__name__
        if isinstance(shape, str) or shape[:1] != (len(crops),) or len(shape) > 2:
            raise StressbenchError(
                f"The encoder returned {shape} for a batch of shape {crops.shape}. It must return "
                "(batch, width): take the mean over time, or pick one of its outputs."
            )
        return as_array(output).reshape(len(crops), -1)

    def embed(self, crops: Any) -> np.ndarray:
        """Return the features of any number of crops, which are read a batch at a time."""
        parts = np.array_split(np.arange(len(crops)), -(-len(crops) // self.batch_size))
        return np.concatenate([self.batch(np.asarray(crops[rows], np.float32)) for rows in parts])

    def check(self, crops: Any, may_use_batch: bool) -> None:
        """Refuse an encoder that remembers earlier crops, or looks at the rest of its batch."""
        own = np.asarray(crops[np.arange(_CHECKED_CROPS) % len(crops)], np.float32)
        strange = np.ascontiguousarray(own[:, :, ::-1] * np.float32(1.5) + own.std())
        size = min(self.batch_size, 2 * len(own))
        usual, mixed = np.r_[own, own][:size], np.r_[own[:1], strange, strange][:size]
        answers = self.batch(usual)
        first, twin = answers[0], answers[len(own) if size > len(own) else 0]
        beside_others, again = self.batch(mixed)[0], self.batch(usual)[0]
        rounding = _ROUNDING * np.abs(np.nan_to_num(first)).max()

        def moved(features: np.ndarray) -> float:
            return float(np.abs(np.nan_to_num(features - first)).max())

        if moved(again) > rounding:
            raise StressbenchError(
                "The encoder keeps state: its features for a crop depend on the crops that it saw "
                "before. Call eval() on its networks, and seed any generator of your own."
            )
        if not may_use_batch and moved(twin) > rounding:
            raise StressbenchError(
                "The encoder gives one crop different features each time, as dropout does. Call "
                "eval() on its networks."
            )
        if not may_use_batch and moved(beside_others) > rounding:
            raise StressbenchError(
                "The encoder's features for a crop depend on the other crops of its batch, which "
                "are the same person's. Call eval() on its networks, and scale each crop by "
                "itself. If that is the method, run it with `access='transductive'`."
            )
