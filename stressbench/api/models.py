"""Using a method: ``fit`` trains it on whole datasets, and ``predict`` applies it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.bench.data.board_data import check_settings, prepare
from stressbench.bench.data.cohorts import DatasetLike, open_cohort
from stressbench.bench.methods import make_methods
from stressbench.bench.options import RunOptions
from stressbench.common.arguments import as_list
from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, located
from stressbench.common.files import check_replaceable
from stressbench.common.progress import log
from stressbench.common.wording import SIMULATED
from stressbench.datasets.readers.dispatch import read_signals
from stressbench.datasets.registry import expand
from stressbench.datasets.schema import Signals
from stressbench.trained import saved_model, shipped, trust
from stressbench.trained.model import NO_DIAGNOSIS, TrainedModel
from stressbench.trained.predicting import apply
from stressbench.trained.training import train


@checked
def fit(
    dataset: DatasetLike | Sequence[DatasetLike],
    model: Any,
    *,
    task: str = "everyday",
    window: float = 30.0,
    step: float = 10.0,
    seed: int = 0,
    jobs: int = 1,
    device: str = "auto",
    out: str | Path | None = None,
) -> TrainedModel:
    """Train one model on every subject of some datasets, in the strict tier.

    Parameters
    ----------
    dataset, model, task, window, step, seed, jobs, device
        As for ``run``, but with one model, task and window. Several datasets are pooled.
    out : str or Path, optional
        Also save the model in this folder. A model that was saved there before is replaced.

    Returns
    -------
    TrainedModel
        What ``predict`` and ``evaluate`` take. Its ``card`` says what it was trained on.

    Raises
    ------
    StressbenchError
        If an argument or the data is wrong, training fails, or ``out`` holds other files.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> stressbench.fit(people, "logistic")
    <TrainedModel logistic, trained on synthetic>
    """
    check_settings("loso", task, "strict", window, step)
    folder, methods = None if out is None else Path(out).expanduser(), make_methods(model)
    if len(methods) > 1 or not as_list(dataset):
        raise StressbenchError("fit takes one model, and one or more datasets.")
    if folder:
        check_replaceable(folder, saved_model.MODEL_FILE)
    with RunOptions(seed, jobs=jobs, device=device).start() as runner:
        cohorts = [open_cohort(source, runner.workers) for source in expand(dataset)]
        board_data = prepare(cohorts, None, "pooled-loso", task, "strict", window, step)
        trained = train(board_data, methods[0], runner)
    card = trained.card.model_copy(update={"transfer": trust.published_transfer(trained.card)})
    trained = replace(trained, card=card)
    return saved_model.save(trained, folder) if folder else trained


@checked
def predict(
    model: TrainedModel | str | Path,
    recording: Signals | str | Path,
    *,
    rate: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    allow_code: bool = False,
    plot: str | Path | None = None,
) -> pd.DataFrame:
    """Give a recording's probability of stress, window by window. This is no diagnosis.

    Parameters
    ----------
    model : TrainedModel, str or Path
        What ``fit`` returned, the folder that it saved, or the name of a model that ships trained:
        ``"heart-rate"``, ``"logistic"`` or ``"hrv-robust"``.
    recording : Signals, str or Path
        An ECG or a list of beats. One that is unlike the training data gets a warning.
    rate, channel, unit
        How to read the file, as for ``read_signals``.
    allow_code : bool
        Whether a saved model that holds its author's own code may run that code.
    plot : str or Path, optional
        A ``.png``, ``.svg`` or ``.pdf`` file in which to draw the answers over the heart rate.

    Returns
    -------
    pandas.DataFrame
        A row a window: ``start`` and ``stop`` in seconds, ``probability`` and ``abstained``. A
        window with no usable heartbeat is marked as abstained, and has the probability 0.5.

    Raises
    ------
    StressbenchError
        If the model or the file cannot be read, or the recording is shorter than one window.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> signals = stressbench.load_dataset(people).recordings[0].load()
    >>> list(stressbench.predict("hrv-robust", signals).columns)
    ['start', 'stop', 'probability', 'abstained']
    """
    model = shipped.open_model(model, allow_code)
    name, signals = "the recording", recording
    if not isinstance(signals, Signals):
        name, signals = Path(signals).name, read_signals(signals, rate, channel, unit)
        signals.report(name)
    elif (rate, channel, unit) != (None, None, None):
        log.warning("`rate`, `channel` and `unit` are for reading a file, and are not used.")
    with located(name):
        table, unlike = apply(model, signals, name)
    simulated = any(dataset.simulated for dataset in model.card.trained_on)
    if simulated:
        log.warning("The model was trained on %s.", SIMULATED)
    if unlike:
        log.warning("%s is unlike the training data: %s.", name, "; ".join(unlike))
    if abstained := int(table["abstained"].sum()):
        log.warning("%d of %d windows hold no usable heartbeat.", abstained, len(table))
    log.info("%s", NO_DIAGNOSIS)
    log.info("%s", trust.in_brief(model.card))
    if plot:
        from stressbench.common import plotting
        from stressbench.reports.figures import timeline

        plotting.save(timeline.draw(table, signals, model.card, name), Path(plot), simulated)
    return table
