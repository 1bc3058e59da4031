"""A domain-adversarial network (Ganin et al. 2016): it must find stress, and not the dataset.

stressbench run --suite transfer --model adversarial.py:dann
"""

import lightning
import torch
from torch import nn
from torch.nn.functional import cross_entropy

import stressbench


class Adversarial(lightning.LightningModule):
    batch_extras = ("domains",)  # batches are now (x, y, domains)

    def __init__(self, length: int, n_domains: int, strength: float = 0.3) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(length, 32), nn.Tanh(), nn.Dropout(0.2))
        self.stress, self.domain = nn.Linear(32, 2), nn.Linear(32, n_domains)
        self.strength = strength

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.stress(self.encode(x))

    def training_step(self, batch: tuple, batch_idx: int) -> torch.Tensor:
        x, y, domains = batch
        code = self.encode(x)
        # The same values, whose gradient reaches the encoder reversed.
        reversed_code = code.detach() - self.strength * (code - code.detach())
        balance = 1 / torch.bincount(y, minlength=2).clamp(min=1)
        task = cross_entropy(self.stress(code), y, balance)
        return task + cross_entropy(self.domain(reversed_code), domains)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), 2e-3, weight_decay=0.1)


dann = stressbench.Model(Adversarial, features="hrv22", params={"epochs": 8, "batch_size": 256})
