"""Rebuilding a stored result's data and model, and checking it by retraining."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from scipy.special import stdtrit

from stressbench.bench.data.board_data import BoardData, prepare_board
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.inputs.crops import Crops
from stressbench.bench.methods import Method, make_method
from stressbench.bench.options import RunOptions
from stressbench.bench.runner import Runner
from stressbench.common import cache
from stressbench.common.arguments import as_list
from stressbench.common.errors import StressbenchError
from stressbench.datasets import registry
from stressbench.datasets.registry import DatasetSpec
from stressbench.execution.plugins import OBJECT
from stressbench.execution.workers import Workers
from stressbench.featurizers.catalog import DESCRIPTIONS
from stressbench.leaderboards import official
from stressbench.leaderboards.results.entry import Rerun
from stressbench.leaderboards.results.result import Metadata, Result
from stressbench.models.catalog import BUILT_IN, PRETRAINING
from stressbench.models.spec import Model

# Room for the last digits, which other processors move, and for the odd tie that they break.
MAX_DIFFERENCE, MAX_MEAN_DIFFERENCE, MAX_AUROC_DIFFERENCE = 1e-3, 1e-4, 1e-4
_SPREAD_SEEDS = 3


def rebuild(
    result: Result, workers: Workers, datasets: Sequence[str], allow_code: bool
) -> tuple[BoardData, Method]:
    """Open a result's data and model again. Code that it names runs only with ``allow_code``."""
    record = result.record
    if not record.enforced:
        raise StressbenchError(
            "Its predictions were made elsewhere, so there is no model to retrain."
        )
    if record.board.is_of_saved_model:
        raise StressbenchError(
            "It scores a model that was trained beforehand, so there is nothing to retrain. To "
            "check it, evaluate that model again."
        )
    settings = record.format.model_settings(record.parameters, record.input, record.board.access)
    if OBJECT in json.dumps(settings):
        raise StressbenchError(
            "Its model was passed as a Python object, which a result cannot store. Put the model "
            "in a file and run it as file.py:name."
        )
    cohorts = {cohort.name: cohort for cohort in (open_cohort(spec, workers) for spec in datasets)}
    specs = {
        name: record.datasets.get(name) for name in record.board.datasets if name not in cohorts
    }
    opened = [*filter(None, specs.values()), *map(str, as_list(settings.get("pretrain_data", [])))]
    code = [spec for spec in opened if registry.is_plugin(DatasetSpec.parse(spec).name)]
    for key, built_in in (
        ("estimator", BUILT_IN),
        ("features", DESCRIPTIONS),
        ("pretrain", PRETRAINING),
    ):
        if key in settings and str(settings[key]) not in built_in:
            code.append(str(settings[key]))
    if code and not allow_code:
        raise StressbenchError(
            f"Retraining would run code: {', '.join(code)}. Read it, and if you trust it add "
            "`allow_code=True`."
        )
    method = make_method(Model(**settings), record.board.tier, len(record.all_seeds))
    if method.code_digest != record.code_digest and (
        record.code_digest or record.format.digests_objects
    ):
        raise StressbenchError(
            f"{', '.join(code)} is not the code that made this result: its digest differs."
        )
    for name, spec in specs.items():
        if spec is None:
            raise StressbenchError(
                f"The result does not say where '{name}' is. Give it with `dataset`."
            )
        cohorts[name] = open_cohort(spec, workers)
    board_data = prepare_board(record.board, cohorts)
    for name in official.PINNED:
        field = record.format.data_fingerprint_field if name == "data_fingerprint" else name
        if board_data.fingerprints[field] != getattr(record, name):
            raise StressbenchError(
                f"The data here is not the data of this result: the {name.replace('_', ' ')} "
                "differs. Point to the same files with `dataset='NAME=PATH'`."
            )
    return board_data, method


def _retrain(board_data: BoardData, method: Method, runner: Runner) -> Result:
    # An empty cache, or the rerun would be served the very predictions that it is to check.
    with cache.temporary():
        try:
            return runner.results([(board_data, method)])[0]
        finally:
            runner.forget()
            Crops.release()


def _probability_differences(one: Result, other: Result) -> np.ndarray:
    return np.abs(one.predictions["probability"] - other.predictions["probability"]).to_numpy()


def _auroc_difference(one: Result, other: Result) -> float:
    return float(np.nan_to_num(abs(one.jackknife_auroc.value - other.jackknife_auroc.value)))


def _match(one: Result, other: Result) -> bool:
    differences = _probability_differences(one, other)
    thresholds = np.abs(one.predictions["threshold"] - other.predictions["threshold"])
    return bool(
        max(differences.max(), thresholds.max()) <= MAX_DIFFERENCE
        and differences.mean() <= MAX_MEAN_DIFFERENCE
        and _auroc_difference(one, other) <= MAX_AUROC_DIFFERENCE
        and one.predictions["abstained"].equals(other.predictions["abstained"])
    )


def _within_spread(stored: Result, spread: Result) -> bool:
    """Tell whether the stored AUROC is one that our own seeds could have given, at 95%."""
    found = np.array([value or 0 for value in spread.record.auroc_by_seed])
    error = found.std(ddof=1) * np.sqrt(1 / len(found) + 1 / len(stored.record.all_seeds))
    return _auroc_difference(stored, spread) <= stdtrit(len(found) - 1, 0.975) * error


def _what_differs(stored: Metadata, fresh: Metadata) -> str:
    then, now = ({**r.versions, "features": r.feature_version} for r in (stored, fresh))
    changed = [f"{k} {v} (here {now[k]})" for k, v in then.items() if now.get(k, v) != v]
    return f" It was made with {', '.join(changed)}." if changed else ""


def rerun(
    result: Result,
    workers: Workers,
    datasets: Sequence[str] = (),
    allow_code: bool = False,
    device: str = "auto",
) -> Rerun:
    """Retrain from a result's configuration, and raise unless the predictions agree.

    Two kinds of method cannot repeat exactly: a network on another kind of processor, and a model
    that does not even repeat here. Their AUROC is judged against the spread of fresh seeds.
    """
    record = result.record
    board_data, method = rebuild(result, workers, datasets, allow_code)
    runner = Runner(workers, record.seed, RunOptions(device=device).device)
    runner.controls = bool(record.checks and record.checks.controls == "run")
    fresh = _retrain(board_data, method, runner)
    for name in ("input", "columns"):
        if getattr(record, name) != getattr(fresh.record, name):
            raise StressbenchError(f"the rerun has another '{name}' than the result states.")
    then, now = record.files, fresh.record.files
    if "checks" in record.format.absent_fields:  # it lists more files than we would now, or none
        then, now = ({n: one[n] for n in then.keys() & now.keys()} for one in (then, now))
    if sorted(then.values()) != sorted(now.values()):
        names = sorted({name for name, _ in then.items() ^ now.items()})
        raise StressbenchError(
            f"the rerun read other files than the result did: {', '.join(names)}."
        )
    if record.checks and fresh.record.checks:
        checks = fresh.record.checks.model_copy(
            update={"pretrained_on": record.checks.pretrained_on}
        )
        if new := [flag for flag in checks.flags if flag not in record.flags]:
            raise StressbenchError(f"the rerun is flagged {new[0]}. {checks.explain(new[0])}")
    exact = agrees = _match(result, fresh)
    if not exact and (
        (method.pipeline.is_network and record.processor != fresh.record.processor)
        or (method.code_digest and not _match(fresh, _retrain(board_data, method, runner)))
    ):
        spread = fresh
        if method.seeds < _SPREAD_SEEDS:
            spread = _retrain(board_data, replace(method, seeds=_SPREAD_SEEDS), runner)
        agrees = _within_spread(result, spread)
    auroc, differences = _auroc_difference(result, fresh), _probability_differences(result, fresh)
    if not agrees:
        raise StressbenchError(
            f"the rerun gives other predictions: AUROC differs by {auroc:.4f}, and probabilities "
            f"by {differences.mean():.4f} on average and {differences.max():.4f} at most."
            + _what_differs(record, fresh.record)
        )
    return Rerun(
        date=date.today().isoformat(),
        versions=fresh.record.versions,
        auroc_difference=auroc,
        mean_probability_difference=float(differences.mean()),
        exact=exact,
    )
