"""What we do while Lightning trains: record, validate, stop early and keep the best epoch."""

import copy
import math
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import torch

from stressbench.common.errors import StressbenchError
from stressbench.models.deep import hooks
from stressbench.models.deep.batches import Batches
from stressbench.models.deep.loop import check_loss, run_epoch
from stressbench.models.deep.schedule import Schedule


@dataclass
class Follower:
    """Follows one training. It stops it early unless the module has its own ``EarlyStopping``."""

    module: torch.nn.Module
    batches: Batches
    validation: Batches | None
    schedule: Schedule
    seed: int
    device: torch.device
    step_losses: list[list[float]] = field(default_factory=list)  # a list for each epoch
    validation_losses: list[float] = field(default_factory=list)
    logged: list[tuple[int, int | None, str, float | None]] = field(default_factory=list)
    best_epoch: int = 0
    best_weights: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        own_stopping = hooks.has_callback(self.module, "EarlyStopping")
        self.stops_early = bool(self.validation and self.schedule.patience and not own_stopping)

    @property
    def epoch(self) -> int:
        """The present epoch, counted from 1."""
        return len(self.step_losses)

    def begin_epoch(self, trainer: Any) -> None:
        """Start an epoch, and anneal the learning rate if the optimizer is ours."""
        self.step_losses.append([])
        if self.schedule.anneal and not hooks.defines(self.module, "configure_optimizers"):
            trainer.optimizers[0].param_groups[0]["lr"] = self.schedule.annealed_rate(self.epoch)

    def end_step(self, outputs: Any) -> None:
        """Note the loss that ``training_step`` returned, if it returned one."""
        if outputs and "loss" in outputs:
            self.step_losses[-1].append(check_loss(float(outputs["loss"]), "train", self.epoch))

    def end_epoch(self, trainer: Any) -> None:
        """Validate, decide whether to go on, and shuffle for the next epoch."""
        is_automatic = getattr(self.module, "automatic_optimization", True)
        if is_automatic and not any(self.step_losses):
            raise StressbenchError("Its training_step never returned a loss. Add 'return loss'.")
        if self.validation:
            self.validation_losses.append(self._validate(self.validation))
        if self.stops_early:
            if self.schedule.keeps(self.epoch, self.best_epoch, self.validation_losses):
                self.best_epoch = self.epoch
                self.best_weights = copy.deepcopy(self.module.state_dict())
            if self.schedule.stops(self.epoch, self.best_epoch):
                trainer.should_stop = True
        self.batches.begin_epoch(self.seed, self.epoch)

    def _validate(self, validation: Batches) -> float:
        modes = [(part, part.training) for part in self.module.modules()]
        share = self.batches.share
        loss = run_epoch(self.module, validation, share, self.schedule, self.device, None)
        for part, mode in modes:  # the module may keep some of its parts in evaluation mode
            part.training = mode
        return check_loss(loss, "validation", self.epoch)

    def end_training(self) -> None:
        """Put the best epoch's weights back."""
        if self.best_weights is not None:
            self.module.load_state_dict(self.best_weights)

    def log(self, metrics: dict[str, Any], step: int | None) -> None:
        """Keep what the module gave to ``self.log``."""
        for name, value in metrics.items():
            if name != "epoch":  # which Lightning adds
                number = float(f"{float(value):.6g}") if math.isfinite(value) else None
                self.logged.append((self.epoch, step, name, number))

    def history(self) -> dict[str, Any]:
        """Return the losses of each epoch, and what was ``logged``."""
        found: dict[str, Any] = {
            "train_loss": [float(np.mean(losses)) for losses in self.step_losses if losses],
            "validation_loss": self.validation_losses,
            "logged": self.logged,
        }
        return found | ({"best_epoch": self.best_epoch} if self.stops_early else {})


def as_callback(follower: Follower, package: str) -> Any:
    """Return the callback through which one of Lightning's two packages calls a follower."""

    class Follow(import_module(package).Callback):  # type: ignore[misc]
        def on_train_epoch_start(self, trainer: Any, _host: Any) -> None:
            follower.begin_epoch(trainer)

        def on_train_batch_end(self, _trainer: Any, _host: Any, outputs: Any, *_: Any) -> None:
            follower.end_step(outputs)

        def on_train_epoch_end(self, trainer: Any, _host: Any) -> None:
            follower.end_epoch(trainer)

        # This precedes the module's own hooks, so one that averages weights has the last word.
        def on_train_end(self, *_: Any) -> None:
            follower.end_training()

    return Follow()


def as_logger(follower: Follower, package: str) -> Any:
    """Return a logger that hands numbers to a follower, and ignores images and the like."""

    class Keep(import_module(f"{package}.loggers.logger").DummyLogger):  # type: ignore[misc]
        def log_metrics(self, metrics: dict[str, Any], step: int | None = None) -> None:
            follower.log(metrics, step)

    return Keep()
