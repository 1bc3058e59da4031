"""Training by a module's own ``training_step`` and ``configure_optimizers``, through Lightning."""

import inspect
import logging
import warnings
from importlib import import_module
from typing import Any

import numpy as np
import torch

from stressbench.common.arguments import as_list
from stressbench.models.deep import hooks
from stressbench.models.deep.batches import Batches, balanced_loss
from stressbench.models.deep.loop import check_loss
from stressbench.models.deep.schedule import Schedule


def _host(module: torch.nn.Module, package: Any, schedule: Schedule, share: float) -> Any:
    """Return a ``LightningModule`` with the module's own steps, and ours where it has none."""
    host = module
    if not hooks.lightning_package(module):
        host = package.LightningModule()
        host.module = module

    def training_step(batch: tuple[torch.Tensor, ...], batch_idx: int) -> Any:
        if not hooks.defines(module, "training_step"):
            return balanced_loss(module(batch[0]), batch[1], share)
        count = len(inspect.signature(module.training_step).parameters)
        return module.training_step(*(batch, batch_idx)[:count])

    def configure_optimizers() -> Any:
        if hooks.defines(module, "configure_optimizers"):
            return module.configure_optimizers()
        return schedule.make_optimizer(module.parameters())

    for step in (training_step, configure_optimizers):
        if not hooks.defines(host, step.__name__):
            setattr(host, step.__name__, step)
    return host


def train(
    module: torch.nn.Module,
    batches: Batches,
    validation: Batches | None,
    schedule: Schedule,
    seed: int,
    device: torch.device,
) -> dict[str, Any]:
    """Train for ``schedule.epochs``, unless the module's own callbacks stop it sooner."""
    name = hooks.lightning_package(module) or "lightning.pytorch"
    package = import_module(name)
    epochs: list[list[float]] = []

    class Follow(package.Callback):  # type: ignore[name-defined]
        def on_train_epoch_start(self, *_: Any) -> None:
            epochs.append([])

        def on_train_batch_end(self, _trainer: Any, _host: Any, outputs: Any, *_: Any) -> None:
            if outputs and "loss" in outputs:
                epochs[-1].append(check_loss(float(outputs["loss"]), "train", len(epochs)))

        def on_train_epoch_end(self, *_: Any) -> None:
            batches.begin_epoch(seed, len(epochs))

    host = _host(module, package, schedule, batches.share)
    own = as_list(host.configure_callbacks() or [])
    saves_checkpoints = any(isinstance(one, package.callbacks.Checkpoint) for one in own)
    for logger in (name, "lightning.fabric", "lightning_fabric"):
        logging.getLogger(logger).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="(pytorch_)?lightning")
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")
        # A new trainer every time: one that has finished would leave the next fold untrained.
        trainer = package.Trainer(
            accelerator=device.type,
            devices=[device.index] if device.index else 1,
            precision="bf16-mixed" if schedule.bfloat16 else None,
            max_epochs=schedule.epochs,
            limit_val_batches=None if validation else 0,
            num_sanity_val_steps=0,
            # A SLURM job must not pass for distributed training.
            plugins=[import_module(f"{name}.plugins.environments").LightningEnvironment()],
            callbacks=[Follow()],
            logger=False,
            enable_checkpointing=saves_checkpoints,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        batches.begin_epoch(seed, 0)
        try:
            trainer.fit(host, batches, validation)
        except SystemExit:  # Lightning's answer to Ctrl-C and to SIGTERM
            raise KeyboardInterrupt from None
    for step in ("training_step", "configure_optimizers"):
        vars(module).pop(step, None)  # ours, which would keep it from being saved
    return {"train_loss": [float(np.mean(losses)) for losses in epochs if losses]}
