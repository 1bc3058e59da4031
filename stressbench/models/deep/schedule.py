"""How and where a network trains."""

import platform
from collections.abc import Iterable
from typing import Literal

import torch
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt

from stressbench.common.errors import StressbenchError


class Schedule(BaseModel):
    """With ``patience`` 0 a network runs every epoch and sets no subject apart.

    No epoch before ``min_epochs`` is kept: on a few validation subjects, an untrained network
    that answers 0.5 often has the lowest loss.
    """

    epochs: PositiveInt = 30
    batch_size: int = Field(32, ge=2)
    optimizer: Literal["adamw", "adadelta"] = "adamw"
    learning_rate: float = Field(1e-3, gt=0)
    anneal: bool = False
    patience: NonNegativeInt = 6
    min_epochs: PositiveInt = 5
    validation_share: float = Field(0.2, gt=0, lt=1)
    augment: bool = False
    bfloat16: bool = False
    threads: PositiveInt = 1  # sums depend on it, so it is a setting and not the core count

    def make_optimizer(self, weights: Iterable[torch.Tensor]) -> torch.optim.Optimizer:
        """Return a new optimizer."""
        if self.optimizer == "adadelta":  # with Keras's constants, as in the paper
            return torch.optim.Adadelta(weights, self.learning_rate, rho=0.95, eps=1e-7)
        return torch.optim.AdamW(weights, self.learning_rate)


def pick_device(name: str) -> torch.device:
    """Return the named device; ``auto`` takes CUDA, then MPS, then the CPU."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    usable = [*(kind for kind in present if present[kind]), "cpu"]
    kind, _, index = (usable[0] if name == "auto" else name).partition(":")
    known_index = index.isdecimal() and int(index) < torch.cuda.device_count()
    if kind not in usable or (index and not known_index):
        raise StressbenchError(
            f"Device '{name}' is not available. Choose from: auto, {', '.join(usable)}."
        )
    return torch.device(kind, int(index)) if index else torch.device(kind)


def processor(device: torch.device) -> str:
    """Name the kind of processor, on which a network's rounding and so its training depend."""
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    kind = torch.backends.cpu.get_cpu_capability() if device.type == "cpu" else device.type
    return f"{platform.machine()} {kind}"
