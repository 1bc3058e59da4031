"""The pickle of a model that holds a user's code, and opening one from an earlier release."""

import io
import pickle
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from stressbench.common.errors import StressbenchError
from stressbench.execution.code import contents, snapshot
from stressbench.execution.plugins import Plugin, describe
from stressbench.featurizers.featurizer import Featurizer
from stressbench.models.fitting import FittedPipeline

# A pickle names each class and function by its module. This table says where those of earlier
# releases are now, as `module` or `module:name`, without the leading `stressbench.`.
NEW_PLACES = {
    # What a pipeline is made of.
    "common.code": "execution.code",
    "common.plugins": "execution.plugins",
    "models.fitting:Fitted": "models.fitting:FittedPipeline",
    "models.plain": "trained.plain",
    # What a user's code can hold: our public names, and the objects that they return.
    "bench.overlap": "bench.data.overlap",
    "bench.runner:Results": "api.results:Results",
    "bench.trained": "trained.model",
    "datasets.manifest": "datasets.manifest.loading",
    "datasets.spans": "datasets.manifest.spans",
    "leaderboards.ranking:compare": "api.comparing:compare",
    "leaderboards.result": "leaderboards.results.result",
}


def _new_module(module: str) -> str:
    package, _, path = module.partition(".")
    if package == "stressbench" and path in NEW_PLACES:
        return f"{package}.{NEW_PLACES[path]}"
    return module


def _import_module(module: str) -> ModuleType:
    return import_module(_new_module(module))


def _tensor_on_cpu(content: bytes) -> Any:
    import torch

    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=False)


class Unpickler(pickle.Unpickler):
    """Finds our code under the names that it had, and puts what was on a GPU on the CPU."""

    def find_class(self, module: str, name: str) -> Any:
        """Return the class or function that a pickle names."""
        if (module, name) == ("torch.storage", "_load_from_bytes"):
            return _tensor_on_cpu
        if (module, name) == ("cloudpickle.cloudpickle", "subimport"):  # it restores a module
            return _import_module
        package, _, path = module.partition(".")
        if package == "stressbench" and (place := NEW_PLACES.get(f"{path}:{name}")):
            return super().find_class(*f"{package}.{place}".split(":"))
        return super().find_class(_new_module(module), name)


def save(fitted: FittedPipeline, featurizer: Featurizer, file: Path) -> None:
    """Write a pipeline and its featurizer, with their own copy of the user's code."""
    source = featurizer.source
    whole = (fitted, source.target if isinstance(source, Plugin) else source)
    try:
        file.write_bytes(snapshot(whole, contents(whole).modules))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise StressbenchError(f"The model cannot be saved: {describe(error)}") from error


def load(file: Path) -> tuple[FittedPipeline, Any]:
    """Return a pipeline, and its featurizer's name or function. This runs the file's code."""
    fitted, features = Unpickler(io.BytesIO(file.read_bytes())).load()
    if type(fitted.estimator).__name__ == "NetworkClassifier":
        fitted.estimator.device_ = sys.modules["torch"].device("cpu")
    return fitted, features
