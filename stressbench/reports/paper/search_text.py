"""A search for settings, in the words of a methods section."""

from typing import Any

from stressbench.common.wording import count, listed
from stressbench.leaderboards.results.result import Metadata

_METRICS = {"auroc": "AUROC", "f1": "F1"}


def _choices(name: str, values: Any) -> str:
    """Describe a list of values, or a range."""
    if isinstance(values, dict):
        scale = " on a log scale" if values.get("log") else ""
        return f"{name} from {values.get('low')} to {values.get('high')}{scale}"
    return f"{name} in {{{', '.join(map(str, values))}}}"


def _trials(record: Metadata) -> str:
    """Count the trials that were run. For a grid, that is not the setting ``trials``."""
    for fold in record.folds:
        if isinstance(search := fold.get("tuning"), dict) and "trials" in search:
            return count(search["trials"], "trial")
    return "an unrecorded number of trials"


def search_details(record: Metadata) -> str:
    """Say how long a search ran, what it looked for, and over which values."""
    tune = record.parameters["tune"]
    metric = tune.get("metric", "auroc")
    space = [_choices(name, values) for name, values in (tune.get("space") or {}).items()]
    return (
        f"ran {_trials(record)} in each fold, and kept the settings with the best "
        f"{_METRICS.get(metric, metric)}. Its search space was {listed(space) or 'empty'}"
    )
