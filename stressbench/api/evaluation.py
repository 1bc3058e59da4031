"""``evaluate``: scoring a model that is already trained."""

from dataclasses import dataclass
from pathlib import Path

from stressbench.api.results import Results
from stressbench.bench import provenance
from stressbench.bench.data import overlap
from stressbench.bench.data.board_data import BoardData, check_settings
from stressbench.bench.data.cohorts import DatasetLike, open_cohort
from stressbench.bench.options import RunOptions
from stressbench.common.checking import checked
from stressbench.execution.workers import Workers
from stressbench.trained import evaluating, shipped
from stressbench.trained.model import TrainedModel


@dataclass(repr=False)
class Evaluation(Results):
    """A trained model's result, and those of its floors."""

    def __repr__(self) -> str:
        return self.verdict


def _refuse_training_data(model: TrainedModel, data: BoardData, workers: Workers) -> None:
    provenance.refuse_stated(model.card.parameters.get("pretrained_on") or (), data.board.test)
    if model.training:
        overlap.refuse_seen(model.training, data, workers)
        return
    # Format 1 only names its datasets. The content of the open ones is known from a shipped model.
    names = [dataset.name for dataset in model.card.trained_on]
    overlap.refuse_named(names, data)
    if open_data := shipped.load("heart-rate").training:
        overlap.refuse_seen(open_data.only(names), data, workers)


@checked
def evaluate(
    model: TrainedModel | str | Path,
    dataset: DatasetLike,
    *,
    task: str | None = None,
    allow_code: bool = False,
    jobs: int = 1,
    out: str | Path | None = None,
) -> Evaluation:
    """Score a trained model on a labelled dataset, beside the floors.

    Nothing is trained or downloaded. The floors were trained with the model, on its own data.

    Parameters
    ----------
    model : TrainedModel, str or Path
        What ``fit`` returned, the folder that it saved, or the name of a model that ships trained:
        ``"heart-rate"``, ``"logistic"`` or ``"hrv-robust"``.
    dataset : str, Path or Dataset
        One dataset, as for ``run``. It is cut into the windows that the model was trained on.
    task : {"everyday", "seated", "no-recovery", "relax"}, optional
        Which states count as "no stress". It defaults to the task that the model was trained for.
    allow_code : bool
        Whether a saved model that holds its author's own code may run that code.
    jobs : int
        The number of processes, or -1 for one on each core.
    out : str or Path, optional
        Write the model's result and the floors' to ``out/BOARD/MODEL``.

    Returns
    -------
    Results
        The model's result, with its ``floors``, the ranking as ``table``, and a ``verdict``.

    Raises
    ------
    StressbenchError
        If the model or the data cannot be read, or the model was trained on any of these people.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> results = stressbench.evaluate("hrv-robust", people)
    >>> sorted(results.table["model"])
    ['chance', 'heart-rate', 'hrv-robust']
    >>> print(results.verdict)
    On this dataset, hrv-robust ...
    """
    options, model = RunOptions(jobs=jobs, out=out), shipped.open_model(model, allow_code)
    task = model.card.task if task is None else task
    check_settings("cross-dataset", task, "strict", model.card.window, model.card.step)
    with options.start() as runner:
        workers = runner.workers
        data = evaluating.lay_out(model, open_cohort(dataset, workers), task)
        _refuse_training_data(model, data, workers)
        results = evaluating.score(model, data, workers)
    if folder := options.folder:
        results = [r.save(data.board.result_folder(folder, r.model)) for r in results]
    return Evaluation(results[:1], results[1:])
