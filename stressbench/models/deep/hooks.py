"""Which parts of its own training a user's module defines."""

import warnings
from importlib import import_module

import torch

from stressbench.common.arguments import as_list

_FRAMEWORKS = {"torch", "lightning", "pytorch_lightning"}
_DATA_HOOKS = ("train_dataloader", "val_dataloader", "test_dataloader", "predict_dataloader")
_NEVER_CALLED = (*_DATA_HOOKS, "test_step", "predict_step")
_TRAINING_HOOKS = ("training_step", "configure_optimizers")


def defines(module: torch.nn.Module, name: str) -> bool:
    """Tell whether the user wrote a method, and not torch or Lightning."""
    owner = next((kind for kind in type(module).__mro__ if name in vars(kind)), None)
    return owner is not None and owner.__module__.partition(".")[0] not in _FRAMEWORKS


def lightning_package(module: torch.nn.Module) -> str | None:
    """Return the package whose ``LightningModule`` a module is; there are two."""
    for kind in type(module).__mro__:
        if kind.__name__ == "LightningModule":
            return kind.__module__.removesuffix(".core.module")
    return None


def _hooks(module: torch.nn.Module) -> list[str]:
    others = ("validation_step", "configure_callbacks", *_TRAINING_HOOKS)
    names = (name for name in dir(type(module)) if name.startswith("on_") or name in others)
    return [name for name in names if defines(module, name)]


def wants_lightning(module: torch.nn.Module) -> bool:
    """Tell whether a module has hooks that only Lightning's trainer calls."""
    hooks = _hooks(module)
    return bool(hooks if lightning_package(module) else set(hooks) & set(_TRAINING_HOOKS))


def validates(module: torch.nn.Module) -> bool:
    """Tell whether a module has a ``validation_step`` that Lightning will call."""
    return bool(lightning_package(module)) and defines(module, "validation_step")


def has_callback(module: torch.nn.Module, kind: str) -> bool:
    """Tell whether a module brings one of Lightning's callbacks, such as ``EarlyStopping``."""
    if not (package := lightning_package(module)):
        return False
    wanted = getattr(import_module(package).callbacks, kind)
    return any(isinstance(one, wanted) for one in as_list(module.configure_callbacks() or []))


def warn_of_unused(module: torch.nn.Module) -> None:
    """Name whatever a module defines that will not be called; it becomes a note of the result."""
    unused = [name for name in _NEVER_CALLED if defines(module, name)]
    if defines(module, "fit"):
        unused += _hooks(module)
        cause = "its own fit does the training"
    else:
        if not lightning_package(module):
            unused += [name for name in _hooks(module) if name not in _TRAINING_HOOKS]
        if hasattr(module, "batch_extras") and not defines(module, "training_step"):
            unused.append("batch_extras")
        cause = "the board supplies the batches, and forward or predict_proba the answers"
    if unused:
        warnings.warn(f"stressbench does not use its {', '.join(unused)}: {cause}.", stacklevel=1)
