"""Starting a network from a pretrained module, and holding that module still."""

import copy
import inspect
import warnings
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

from torch import nn

from stressbench.common.errors import StressbenchError


def _stay_in_evaluation(layer: nn.Module, _inputs: Any) -> None:
    layer.training = False


def freeze(module: nn.Module) -> None:
    """Fix a module's weights and batch statistics, and turn its dropout off, whoever trains it."""
    module.requires_grad_(False)
    for layer in module.modules():  # each by itself, since a network may call only some
        layer.register_forward_pre_hook(_stay_in_evaluation)


def _freeze_marked(network: nn.Module) -> None:
    """Freeze each part whose weights require no gradient, or else the network's ``encoder``."""
    if all(weight.requires_grad for weight in network.parameters()):
        if not isinstance(encoder := getattr(network, "encoder", None), nn.Module):
            raise StressbenchError(
                "With 'freeze', there is nothing to freeze. Name the pretrained part self.encoder, "
                "or call requires_grad_(False) on it."
            )
        freeze(encoder)
    for part in network.modules():
        weights = list(part.parameters())
        if weights and not any(weight.requires_grad for weight in weights):
            freeze(part)


def _content(module: nn.Module) -> tuple:
    return tuple(w.detach().cpu().float().numpy().tobytes() for w in module.parameters())


def _follow_copies(network: nn.Module, encoder: nn.Module, frozen: bool) -> None:
    """Find the parts that were given copies of an encoder's weights, and freeze them if asked."""
    pretrained = {_content(part) for part in encoder.modules()} - {()}
    copies = [part for part in network.modules() if _content(part) in pretrained]
    if not copies:
        fault = "None of the pretrained weights is in the network that was built from them"
        if frozen:
            raise StressbenchError(f"{fault}, so 'freeze' has nothing to hold.")
        warnings.warn(f"{fault}, so it may have trained from scratch.", stacklevel=1)
    for part in copies if frozen else ():
        freeze(part)


def starting_from(source: Any, encoder: nn.Module | None, frozen: bool) -> Callable[..., nn.Module]:
    """Wrap what makes a network, so that each network gets its own copy of ``encoder``, if any."""

    def make(**arguments: Any) -> nn.Module:
        if encoder is None:
            network = (
                copy.deepcopy(source) if isinstance(source, nn.Module) else source(**arguments)
            )
            _freeze_marked(network)
            return network
        own = copy.deepcopy(encoder)
        if frozen:
            freeze(own)
        weights = [weakref.ref(weight) for weight in own.parameters()]
        if not isinstance(network := source(own, **arguments), nn.Module):
            raise StressbenchError(
                f"Given the pretrained module, it returned {type(network).__name__}. It must "
                "return a torch module."
            )
        del own
        if weights and all(weight() is None for weight in weights):  # the network holds none
            _follow_copies(network, encoder, frozen)
        return network

    if not isinstance(source, nn.Module):
        unbound = source if encoder is None else partial(source, encoder)
        make.__signature__ = inspect.signature(unbound)  # type: ignore[attr-defined]
    return make
