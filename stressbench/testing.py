"""Contract tests for your own adapters and models. Each raises ``AssertionError`` on a breach."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.bench.data.board_data import prepare
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import make_method
from stressbench.bench.plan import Plan
from stressbench.bench.runner import Runner
from stressbench.bench.running import run_plans
from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.datasets import summary
from stressbench.datasets.registry import load_dataset
from stressbench.datasets.schema import Dataset, Signals
from stressbench.execution.workers import Workers
from stressbench.protocols.tiers import tier_named

__all__ = ["check_dataset", "check_model"]

_COHORT = "synthetic-office,subjects=5,scale=0.06,effect=3"


def _expect(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def check_dataset(dataset: Dataset | str | Path) -> None:
    """Check that a dataset keeps the promises of the schema. Every recording is read.

    Parameters
    ----------
    dataset : Dataset, str or Path
        A dataset, or anything that ``load_dataset`` takes.

    Raises
    ------
    AssertionError
        For the first promise that is broken.

    Examples
    --------
    >>> from stressbench.testing import check_dataset
    >>> check_dataset("synthetic,subjects=2,rate=125,scale=0.1")
    """
    import cloudpickle

    dataset = dataset if isinstance(dataset, Dataset) else load_dataset(dataset)
    _expect(dataset.recordings, "the dataset has no recordings")
    _expect(dataset.card.title, "the card has no title")
    _expect(all(what and why for what, why in dataset.exclusions), "an exclusion has no reason")
    summaries = {}
    for recording in dataset:
        place = recording.origin
        _expect(recording.dataset == dataset.name, f"{place}: it names another dataset")
        _expect(
            isinstance(recording.subject, str) and recording.subject,
            f"{place}: the subject id is not text",
        )
        _expect(recording.segments, f"{place}: it has no segments; list it among the exclusions")
        _expect(all(file.is_file() for file in recording.files), f"{place}: a file is missing")
        _expect(
            recording.files or dataset.card.simulated,
            f"{place}: list its files",
        )
        signals = recording.load()
        _expect(isinstance(signals, Signals), f"{place}: load must return Signals")
        if signals.ecg and signals.ecg.in_units:
            low, high = np.nanpercentile(signals.ecg.samples, [0.5, 99.5])
            _expect(
                high == low or 0.02 < high - low < 100,
                f"{place}: the ECG spans {high - low:g}, which is not mV",
            )
        first, again = (
            summary.from_entry(summary.measure(load))
            for load in (recording.load, cloudpickle.loads(cloudpickle.dumps(recording.load)))
        )
        _expect(
            first == again, f"{place}: load gives other signals in another process, or each time"
        )
        summaries[recording] = first
    try:
        summary.check_recordings(summaries)
    except StressbenchError as error:
        raise AssertionError(str(error)) from None
    named = {s.stressor for r in dataset for s in r.segments if s.stressor}
    _expect(
        named <= set(dataset.card.stressors),
        f"the card lacks some of these stressors: {sorted(named)}",
    )


def check_model(model: Any, access: str = "strict") -> None:
    """Check a model on a small simulated cohort.

    It must give a probability for every window, and the same ones for the same seed. Outside the
    transductive tier, its answer for a window must not depend on the other test windows. Any
    other flag that the controls for leaks would raise is given as a warning.

    Parameters
    ----------
    model : str, Model, classifier or torch module
        As for ``run``.
    access : {"strict", "calibrated", "transductive"}
        The tier whose rules it must keep.

    Raises
    ------
    AssertionError
        If it fails, or breaks a rule.

    Examples
    --------
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from stressbench.testing import check_model
    >>> check_model(GaussianNB())
    """
    method = make_method(model, tier_named(access))

    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        cache.using(Path(folder)),
        Workers() as workers,
    ):
        data = prepare([open_cohort(_COHORT, workers)], access=access, window=10, step=5)
        plan = Plan.of_board(replace(data, folds=data.folds[:1]), [method], floors=())
        (outcome,) = run_plans([plan], Runner(workers, device="cpu", audit_all=True))
    for failure in outcome.failures.values():
        raise AssertionError(f"{method.name} failed: {failure.error}")
    record = outcome.asked[0].result.record
    _expect(
        "did-not-repeat" not in record.flags,
        f"{method.name} gave other answers for the same seed. It may use an unseeded generator, "
        "or keep something between fits.",
    )
    for warning in record.warnings:
        warnings.warn(f"{method.name} would be flagged {warning}", stacklevel=2)
