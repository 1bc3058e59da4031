"""Training by a module's own ``training_step`` and ``configure_optimizers``, through Lightning."""

import inspect
import logging
import warnings
from importlib import import_module
from typing import Any

import torch

from stressbench.models.deep import hooks
from stressbench.models.deep.batches import Batches, balanced_loss
from stressbench.models.deep.following import Follower, as_callback, as_logger
from stressbench.models.deep.schedule import Schedule

_LOGGING = ("log", "log_dict")  # Lightning's, which a plain module is lent


def _host(module: torch.nn.Module, package: Any, schedule: Schedule, share: float) -> Any:
    """Return a ``LightningModule`` with the module's own steps, and ours where it has none."""
    host = module
    if not hooks.lightning_package(module):
        host = package.LightningModule()
        host.module = module
        for name in (name for name in _LOGGING if not hasattr(module, name)):
            setattr(module, name, getattr(host, name))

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
    """Train until our early stopping, or the module's own, ends it. Return the history."""
    name = hooks.lightning_package(module) or "lightning.pytorch"
    package = import_module(name)
    follower = Follower(module, batches, validation, schedule, seed, device)
    host = _host(module, package, schedule, batches.share)
    own_validation = validation if hooks.validates(module) else None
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
            limit_val_batches=None if own_validation else 0,
            num_sanity_val_steps=0,
            # A SLURM job must not pass for distributed training.
            plugins=[import_module(f"{name}.plugins.environments").LightningEnvironment()],
            callbacks=[as_callback(follower, name)],
            logger=as_logger(follower, name),
            log_every_n_steps=1,
            enable_checkpointing=hooks.has_callback(module, "Checkpoint"),
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        batches.begin_epoch(seed, 0)
        try:
            trainer.fit(host, batches, own_validation)
        except SystemExit:  # Lightning's answer to Ctrl-C and to SIGTERM
            raise KeyboardInterrupt from None
    lent = [name for name in _LOGGING if getattr(vars(module).get(name), "__self__", None) is host]
    for name in ("training_step", "configure_optimizers", *lent):
        vars(module).pop(name, None)  # ours, which would keep it from being saved
    return follower.history()
