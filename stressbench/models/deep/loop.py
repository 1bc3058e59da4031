"""Our own training: a class-weighted loss, early stopping and checkpoints."""

import copy
import math
import time
from pathlib import Path
from typing import Any

import torch

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.execution.isolation import listening
from stressbench.models.deep import checkpoints
from stressbench.models.deep.batches import Batches, balanced_loss
from stressbench.models.deep.schedule import Schedule

CHECKPOINT_SECONDS = 15.0
_REPORT_SECONDS = 30.0


def check_loss(value: float, phase: str, epoch: int) -> float:
    """Refuse a loss that is not finite."""
    if not math.isfinite(value):
        raise StressbenchError(
            f"The {phase} loss is NaN in epoch {epoch}. Lower the learning_rate, and check the "
            "network for a log or a division that can meet zero."
        )
    return value


def run_epoch(
    module: torch.nn.Module,
    batches: Batches,
    share: float,
    schedule: Schedule,
    device: torch.device,
    optimizer: torch.optim.Optimizer | None,
) -> float:
    """Pass over the batches once, learning if there is an optimizer; return the mean loss."""
    module.train(optimizer is not None)
    total = 0.0
    with torch.set_grad_enabled(optimizer is not None):
        for values, labels, *_ in batches:
            with torch.autocast(device.type, torch.bfloat16, schedule.bfloat16):
                output = module(values.to(device))
            loss = balanced_loss(output, labels.to(device), share)
            if optimizer:
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
            total += loss.item() * len(labels)
    return total / len(batches.order)


def train(
    module: torch.nn.Module,
    batches: Batches,
    validation: Batches | None,
    schedule: Schedule,
    seed: int,
    device: torch.device,
    file: Path | None,
) -> dict[str, Any]:
    """Train, resuming from ``file``; leave the best epoch's weights and return the history."""
    state = checkpoints.load(file)
    if not state or not listening.unchanged(state["files"]):
        state = {"train_loss": [], "validation_loss": [], "done": False}
    optimizer = schedule.make_optimizer(module.to(device).parameters())
    if "weights" in state:
        module.load_state_dict(state.pop("weights"))
        optimizer.load_state_dict(state.pop("optimizer"))
    saved = reported = time.monotonic()
    while not state["done"]:
        epoch, losses = len(state["train_loss"]) + 1, state["validation_loss"]
        batches.begin_epoch(seed, epoch - 1)
        if schedule.anneal:
            optimizer.param_groups[0]["lr"] = schedule.annealed_rate(epoch)
        loss = run_epoch(module, batches, batches.share, schedule, device, optimizer)
        state["train_loss"].append(check_loss(loss, "train", epoch))
        if validation:
            held = run_epoch(module, validation, batches.share, schedule, device, None)
            losses.append(check_loss(held, "validation", epoch))
        if schedule.keeps(epoch, state.get("best_epoch", 0), losses):
            state |= {"best": copy.deepcopy(module.state_dict()), "best_epoch": epoch}
        state["done"] = schedule.stops(epoch, state["best_epoch"])
        state["files"] = listening.reads()["files"]
        now = time.monotonic()
        if state["done"]:
            checkpoints.save(file, state)
        elif now - saved >= CHECKPOINT_SECONDS:
            latest = {"weights": module.state_dict(), "optimizer": optimizer.state_dict()}
            checkpoints.save(file, state | latest)
            saved = now
        if now - reported >= _REPORT_SECONDS:
            log.info("epoch %d of at most %d: loss %.3f", epoch, schedule.epochs, loss)
            reported = now
    module.load_state_dict(state["best"])
    return {key: state[key] for key in ("train_loss", "validation_loss", "best_epoch")}
