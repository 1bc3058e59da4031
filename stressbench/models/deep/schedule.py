"""How a network trains."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import torch
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt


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

    def annealed_rate(self, epoch: int) -> float:
        """Return the learning rate of an epoch, counted from 1, on half a cosine."""
        left = (1 + math.cos(math.pi * (epoch - 1) / self.epochs)) / 2
        return self.learning_rate * left

    def keeps(self, epoch: int, best_epoch: int, losses: Sequence[float]) -> bool:
        """Tell whether the latest epoch replaces the best, given each one's validation loss."""
        return epoch <= self.min_epochs or not losses or losses[-1] < losses[best_epoch - 1]

    def stops(self, epoch: int, best_epoch: int) -> bool:
        """Tell whether training ends after an epoch."""
        return epoch >= self.epochs or 0 < self.patience <= epoch - best_epoch

    def make_optimizer(self, weights: Iterable[torch.Tensor]) -> torch.optim.Optimizer:
        """Return a new optimizer."""
        if self.optimizer == "adadelta":  # with Keras's constants, as in the paper
            return torch.optim.Adadelta(weights, self.learning_rate, rho=0.95, eps=1e-7)
        return torch.optim.AdamW(weights, self.learning_rate)
