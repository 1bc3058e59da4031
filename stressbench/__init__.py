"""A benchmark for detecting mental stress from ECG.

The names in ``__all__`` and ``stressbench.testing`` are the public API. They load on first
use, so that the command line starts without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

_NAMES_BY_MODULE = {
    "api.arrays": ["get_data", "splits"],
    "api.boards": ["run"],
    "api.comparing": ["compare"],
    "api.evaluation": ["evaluate"],
    "api.external": ["score", "windows"],
    "api.manifests": ["manifest"],
    "api.models": ["fit", "predict"],
    "api.reporting": ["report"],
    "api.results": ["Results"],
    "api.suites": ["leaderboard", "run_suite"],
    "common.errors": ["StressbenchError"],
    "datasets.readers.dispatch": ["read_signals"],
    "datasets.registry": ["load_dataset"],
    "datasets.schema": ["Beats", "Card", "Channel", "Dataset", "Recording", "Segment", "Signals"],
    "featurizers.encoder": ["Encoder"],
    "leaderboards.results.result": ["Result", "load_result"],
    "models.spec": ["Model"],
    "studies.catalog": ["study"],
}

if TYPE_CHECKING:  # 'X as X' tells a type checker that X is public
    from stressbench.api.arrays import get_data as get_data
    from stressbench.api.arrays import splits as splits
    from stressbench.api.boards import run as run
    from stressbench.api.comparing import compare as compare
    from stressbench.api.evaluation import evaluate as evaluate
    from stressbench.api.external import score as score
    from stressbench.api.external import windows as windows
    from stressbench.api.manifests import manifest as manifest
    from stressbench.api.models import fit as fit
    from stressbench.api.models import predict as predict
    from stressbench.api.reporting import report as report
    from stressbench.api.results import Results as Results
    from stressbench.api.suites import leaderboard as leaderboard
    from stressbench.api.suites import run_suite as run_suite
    from stressbench.common.errors import StressbenchError as StressbenchError
    from stressbench.datasets.readers.dispatch import read_signals as read_signals
    from stressbench.datasets.registry import load_dataset as load_dataset
    from stressbench.datasets.schema import Beats as Beats
    from stressbench.datasets.schema import Card as Card
    from stressbench.datasets.schema import Channel as Channel
    from stressbench.datasets.schema import Dataset as Dataset
    from stressbench.datasets.schema import Recording as Recording
    from stressbench.datasets.schema import Segment as Segment
    from stressbench.datasets.schema import Signals as Signals
    from stressbench.featurizers.encoder import Encoder as Encoder
    from stressbench.leaderboards.results.result import Result as Result
    from stressbench.leaderboards.results.result import load_result as load_result
    from stressbench.models.spec import Model as Model
    from stressbench.studies.catalog import study as study
else:
    __all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"stressbench.{module}"), name)
    raise AttributeError(f"module 'stressbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals()["__all__"], "__version__"]
