"""Rebuilding a stored result's experiment and model, and checking it by retraining."""

import json
import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from stressbench.bench.evaluation import Evaluator
from stressbench.bench.executor import Executor
from stressbench.bench.experiment import Experiment, open_cohort, prepare_board
from stressbench.bench.methods import OBJECT, Method, make_method
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.plugins import split_file_spec
from stressbench.datasets.registry import DatasetSpec
from stressbench.featurizers.catalog import DESCRIPTIONS
from stressbench.leaderboards.entry import Rerun
from stressbench.leaderboards.result import Result
from stressbench.models.catalog import BUILT_IN
from stressbench.models.spec import Model

# Other processors and library versions move the last digits, and with them a few trees.
MAX_AUROC_DIFFERENCE, MAX_MEAN_DIFFERENCE = 0.005, 0.02
_NETWORK_HINT = (
    " A network's training also depends on the kind of processor. To repeat an AVX2 run on "
    "AVX-512, set ATEN_CPU_CAPABILITY=avx2 and ONEDNN_MAX_CPU_ISA=AVX2."
)


def rebuild(
    result: Result, executor: Executor, datasets: Sequence[str], allow_code: bool
) -> tuple[Experiment, Method]:
    """Open a result's data and model again. Code that it names runs only with ``allow_code``."""
    record = result.record
    settings = {key: value for key, value in record.parameters.items() if value is not None}
    if OBJECT in json.dumps(settings):
        raise StressbenchError(
            "Its model was passed as a Python object, which a result cannot store. Put the model "
            "in a file and run it as file.py:name."
        )
    cohorts = {cohort.name: cohort for cohort in (open_cohort(spec, executor) for spec in datasets)}
    specs = {
        name: record.datasets.get(name) for name in record.board.datasets if name not in cohorts
    }
    code = [
        spec for spec in specs.values() if spec and split_file_spec(DatasetSpec.parse(spec).name)
    ]
    for key, built_in in (("estimator", BUILT_IN), ("features", DESCRIPTIONS)):
        if key in settings and str(settings[key]) not in built_in:
            code.append(str(settings[key]))
    if code and not allow_code:
        raise StressbenchError(
            f"Retraining would run code: {', '.join(code)}. Read it, and if you trust it add "
            "--allow-code."
        )
    method = make_method(Model(**settings))
    if method.code_digest != record.code_digest:
        raise StressbenchError(
            f"{', '.join(code)} is not the code that made this result: its digest differs."
        )
    for name, spec in specs.items():
        if spec is None:
            raise StressbenchError(
                f"The result does not say where '{name}' is. Give it with --dataset."
            )
        cohorts[name] = open_cohort(spec, executor)
    experiment = prepare_board(record.board, cohorts)
    for name, found in experiment.fingerprints.items():
        if found != getattr(record, name):
            raise StressbenchError(
                f"The data here is not the data of this result: the {name.replace('_', ' ')} "
                "differs. Point to the same files with --dataset NAME=PATH."
            )
    return experiment, method


def rerun(
    result: Result, executor: Executor, datasets: Sequence[str] = (), allow_code: bool = False
) -> Rerun:
    """Retrain from a result's configuration, and raise unless the predictions agree."""
    experiment, method = rebuild(result, executor, datasets, allow_code)
    # An empty cache, or the rerun would be served the very predictions that it is to check.
    cache.root().mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix="rerun-", dir=cache.root()) as folder,
        cache.using(Path(folder)),
    ):
        ((_, fresh),) = Evaluator(executor, result.record.seed).evaluate([(experiment, method)])
    if isinstance(fresh, StressbenchError):
        raise fresh
    stored, found = result.predictions, fresh.predictions
    moved = float(np.abs(stored["probability"] - found["probability"]).mean())
    flipped = float((stored["predicted"] != found["predicted"]).mean())
    auroc = abs(
        (result.record.metrics["auroc"].value or 0) - (fresh.record.metrics["auroc"].value or 0)
    )
    if auroc > MAX_AUROC_DIFFERENCE or max(moved, flipped) > MAX_MEAN_DIFFERENCE:
        raise StressbenchError(
            f"the rerun gives other predictions: AUROC differs by {auroc:.4f}, probabilities by "
            f"{moved:.4f} on average, and {flipped:.1%} of decisions."
            + (_NETWORK_HINT if method.learner.is_network else "")
        )
    return Rerun(
        date=date.today().isoformat(),
        versions=fresh.record.versions,
        auroc_difference=auroc,
        mean_probability_difference=moved,
    )
