"""A result, in memory and on disk (docs/results.md)."""

import json
import shutil
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, NonNegativeInt, model_validator

from stressbench.common.errors import StressbenchError
from stressbench.common.files import atomic_folder, find_files
from stressbench.common.notebook import html_table, html_text
from stressbench.common.wording import SIMULATED, UNENFORCED, estimate_text
from stressbench.execution.plugins import OBJECT
from stressbench.leaderboards.board import WINDOW, Board, Name
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.checks import Checks, Flag
from stressbench.leaderboards.results.formats import FORMATS, Format
from stressbench.leaderboards.results.logs import FILES as LOG_FILES
from stressbench.leaderboards.results.storage import Strict
from stressbench.leaderboards.stats import breakdown, metrics
from stressbench.leaderboards.stats.resampling import Resampled, estimate

if TYPE_CHECKING:
    from stressbench.common.plotting import Figure

RESULT_FILE, PREDICTIONS_FILE, ENTRY_FILE = "result.json", "predictions.parquet", "entry.json"
EXPLAIN_FOLDER, FOLDS_FOLDER = "explain", "folds"
CLASSES = ("stress", "no_stress")
_ORDER = ("seed", *WINDOW, "fold")


class Metric(Strict):
    """A value and its 95% interval; ``reason`` says why either is null."""

    value: float | None
    low: float | None
    high: float | None
    reason: str | None = None


class Time(Strict):
    """When the result was made (UTC), and the seconds that training took over all folds."""

    created: str
    train_seconds: NonNegativeFloat


class WindowCount(Strict):
    """One class's windows in the scored datasets: on the grid, and left off for lack of beats."""

    on_grid: NonNegativeInt
    left_off: NonNegativeInt

    @property
    def share(self) -> float | None:
        """The share that is on the grid."""
        total = self.on_grid + self.left_off
        return self.on_grid / total if total else None


WindowCounts = dict[str, WindowCount]  # for each of CLASSES


class Cost(Strict):
    """A method's size, and its milliseconds for a window on one core, in batches.

    ``input_ms`` makes the input from the signal, an encoder's work included; ``model_ms`` answers.
    """

    megabytes: NonNegativeFloat | None = None
    parameters: NonNegativeInt | None = None
    input_ms: NonNegativeFloat | None = None
    model_ms: NonNegativeFloat | None = None


class Metadata(Strict):
    """The content of ``result.json``. Its ``metrics`` follow the definitions of its own format."""

    format_version: Literal[1, 2, 3, 4]
    board: Board
    grid_fingerprint: str
    training_fingerprint: str
    data_fingerprint: str
    datasets: dict[str, str | None]
    simulated: bool
    restricted: bool
    model: Name
    model_argument: str | None
    parameters: dict[str, Any]
    code_digest: str | None
    input: Literal["none", "features", "encoder", "raw-ecg", "rr-series", "external"]
    columns: list[str]
    feature_version: int
    seed: NonNegativeInt
    versions: dict[str, str]
    time: Time
    subjects: NonNegativeInt
    windows: NonNegativeInt
    metrics: dict[str, Metric]
    coverage: dict[str, float | None]
    folds: list[dict[str, Any]]
    notes: list[str]
    format_1_data_fingerprint: str | None = None
    seeds: list[NonNegativeInt] = Field([], max_length=1000)
    auroc_by_seed: list[float | None] = Field([])
    processor: str = ""
    files: dict[str, str] = Field({})  # the base name and SHA-256 of each file of the method
    window_counts: WindowCounts = Field({})
    checks: Checks | None = None  # of a method that holds a user's code
    flags: list[Flag] = Field([])
    cost: Cost | None = None
    test_data_fingerprint: str | None = None  # of the test subjects' signals alone

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        for name in sorted(self.format.absent_fields):
            if getattr(self, name):
                raise ValueError(f"format {self.format_version} has no '{name}'")
        if "seeds" not in self.format.absent_fields and self.seeds[:1] != [self.seed]:
            raise ValueError("'seeds' must start with 'seed'")
        if "window_counts" not in self.format.absent_fields and {*self.window_counts} != {*CLASSES}:
            raise ValueError("'window_counts' must have 'stress' and 'no_stress'")
        if self.flags != (self.checks.flags if self.checks else []):
            raise ValueError("'flags' do not follow from 'checks'")
        return self

    @property
    def format(self) -> Format:
        """The rules of its format."""
        return FORMATS[self.format_version]

    @property
    def all_seeds(self) -> list[int]:
        """The seeds whose predictions are stored."""
        return self.seeds or [self.seed]

    @property
    def enforced(self) -> bool:
        """False for predictions that were made elsewhere, whose tier is taken on trust."""
        return self.input != "external"

    @property
    def marks(self) -> str:
        """What must follow its name wherever that is shown, with a space before it; or ''."""
        flagged = f" (flagged: {', '.join(self.flags)})" if self.flags else ""
        return flagged if self.enforced else f" {UNENFORCED}"

    @property
    def warnings(self) -> list[str]:
        """Each flag, with its meaning and remedy."""
        return [f"{flag}: {self.checks.explain(flag)}" for flag in self.flags if self.checks]

    @property
    def was_object(self) -> bool:
        """Whether some of the model was a Python object, which a result cannot store."""
        return OBJECT in json.dumps(self.parameters)

    @property
    def prediction_columns(self) -> list[str]:
        """The columns of the predictions; ``seed`` is among them where there are several."""
        return [name for name in storage.TYPES if name != "seed" or len(self.seeds) > 1]


@dataclass(frozen=True, eq=False)
class Result:
    """One model's answers on one board. ``run``, ``score`` and ``load_result`` make these.

    Attributes
    ----------
    record : Metadata
        The content of ``result.json``: the settings, versions and scores (docs/results.md).
    predictions : pandas.DataFrame
        A row for each test window, with its ``label`` and ``probability``.
    path : Path or None
        The folder that holds it, if it was written.
    logs : dict or None
        The text of ``training.csv`` and ``trials.csv`` after a run. It is not public API.
    metrics : pandas.DataFrame
        Each metric with its 95% interval, computed from the predictions as rankings do. A result
        of an older format may state other figures in ``record.metrics``.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> result = stressbench.run(people, "loso", "chance")[0]
    >>> float(result.metrics.loc["auroc", "value"])
    0.5
    """

    record: Metadata
    predictions: pd.DataFrame
    path: Path | None = None
    logs: dict[str, str] | None = None

    @property
    def model(self) -> str:
        """The model's name."""
        return self.record.model

    @property
    def board(self) -> Board:
        """The board."""
        return self.record.board

    @property
    def is_entry(self) -> bool:
        """Whether it has been submitted. It is not public API."""
        return bool(self.path and (self.path / ENTRY_FILE).is_file())

    @property
    def metrics(self) -> pd.DataFrame:
        """One row a metric, with ``value``, ``low``, ``high`` and ``reason``."""
        found = metrics.estimates(self.jackknife_scores)
        return pd.DataFrame([Metric(**score).model_dump() for score in found.values()], list(found))

    @cached_property
    def jackknife_scores(self) -> dict[str, Resampled]:
        """Every metric, with and without each subject. It is not public API."""
        return metrics.resampled_scores(self.predictions, self.board.by_group)

    @cached_property
    def jackknife_aurocs(self) -> dict[str, Resampled]:
        """``auroc`` and ``subject_auroc`` alone, which is quicker. It is not public API."""
        return metrics.resampled_aurocs(self.predictions, self.board.by_group)

    @property
    def jackknife_auroc(self) -> Resampled:
        """The headline. It is not public API."""
        return self.jackknife_aurocs["auroc"]

    def log_text(self, file: str) -> str | None:
        """Return ``training.csv`` or ``trials.csv``, if it has that. It is not public API."""
        if self.logs is not None:
            return self.logs.get(file)
        if self.path and (self.path / file).is_file():
            return (self.path / file).read_text("utf-8", errors="replace")
        return None

    def save(self, folder: str | Path) -> "Result":
        """Write the result into ``folder``, replacing an earlier result there."""
        path = Path(folder)
        extras = [path / name for name in (EXPLAIN_FOLDER, FOLDS_FOLDER) if (path / name).is_dir()]
        has_extras = extras and (path / PREDICTIONS_FILE).is_file()
        before = (path / PREDICTIONS_FILE).read_bytes() if has_extras else None
        logs = {file: text for file in LOG_FILES if (text := self.log_text(file))}
        with atomic_folder(path, marker=RESULT_FILE) as draft:
            write_result(self, draft)
            for file, text in logs.items():
                (draft / file).write_text(text, "utf-8", newline="\n")
        for file in set(LOG_FILES) - set(logs):  # those of the result that was replaced
            (path / file).unlink(missing_ok=True)
        if before and before != (path / PREDICTIONS_FILE).read_bytes():
            for extra in extras:  # they belong to the model that was replaced
                shutil.rmtree(extra)
        return replace(self, path=path)

    def plot(self) -> "Figure":
        """Draw the ROC curve of each held-out group, or of all windows. Return the figure."""
        from stressbench.common import plotting

        table = self.predictions[: self.record.windows]  # the first seed's
        parts = table.groupby("held_out") if self.board.by_group else [("", table)]
        curves = {str(name): breakdown.curves(rows)[0] for name, rows in parts}
        with plotting.style():
            figure, axes = plotting.new(4.4, 4.2)
            lines = plotting.roc(axes, curves)
            auroc = estimate_text(estimate(self.jackknife_auroc))
            name = plotting.short(self.model) + (" (flagged)" if self.record.flags else "")
            axes.set_title(
                f"{name}: AUROC {auroc}",
                fontsize=10,
            )
            if self.board.by_group:
                axes.legend(lines, map(plotting.short, curves))
        return plotting.marked(figure, self.record.simulated)

    def _repr_html_(self) -> str:
        found = metrics.estimates(self.jackknife_scores)
        rows = [(title, estimate_text(found[name])) for name, title in metrics.TITLES.items()]
        table = pd.DataFrame(rows, columns=["Metric", "Value [95%]"])
        marks = [SIMULATED] * self.record.simulated + self.record.warnings
        title = f"{self.model}{self.record.marks} on {self.board.title}"
        return html_table(table, title) + html_text(*marks, *self.record.notes)

    def __repr__(self) -> str:
        auroc = estimate_text(estimate(self.jackknife_auroc))
        mark = " (simulated)" if self.record.simulated else ""
        mark += self.record.marks
        return f"<Result {self.model} on {self.board.title}{mark}: AUROC {auroc}>"


def in_order(predictions: pd.DataFrame) -> pd.DataFrame:
    """Sort predictions by seed, window and fold."""
    keys = [name for name in _ORDER if name in predictions]
    return predictions.sort_values(keys, ignore_index=True)


def write_result(result: Result, folder: Path) -> None:
    """Write the two files into an existing folder."""
    storage.write_json(folder / RESULT_FILE, result.record, set(result.record.format.absent_fields))
    storage.write_rows(
        folder / PREDICTIONS_FILE, result.predictions, result.record.prediction_columns
    )


def load_result(folder: str | Path) -> Result:
    """Open a result or a leaderboard entry. Nothing in it is run.

    Parameters
    ----------
    folder : str or Path
        The folder that holds ``result.json``, or a folder with only one result below it.

    Returns
    -------
    Result
        It is not verified. The command ``stressbench verify`` does that.

    Raises
    ------
    StressbenchError
        If a file is missing, damaged, too large, or of a newer format.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> _ = stressbench.run(people, "loso", "logistic", out="my-results")
    >>> stressbench.load_result("my-results").model
    'logistic'
    """
    path = Path(folder)
    path = path.parent if path.name == RESULT_FILE else path
    if not (path / RESULT_FILE).exists():
        below = result_folders(path)
        if len(below) != 1:
            hint = f" Name one of those below it, such as {below[0]}." if below else ""
            raise StressbenchError(f"{path}: not a result folder: it has no {RESULT_FILE}.{hint}")
        path = below[0]
    record = storage.read_json(path / RESULT_FILE, Metadata)
    if "auroc" not in record.metrics:
        raise StressbenchError(f"{path / RESULT_FILE}: the score 'auroc' is missing.")
    columns = record.prediction_columns
    keys = [name for name in _ORDER if name in columns]
    predictions = storage.read_rows(path / PREDICTIONS_FILE, columns, sort_by=keys)
    times = [predictions[name].to_numpy() for name in ("start", "stop")]
    if predictions.empty or not np.isfinite(times).all():
        raise StressbenchError(f"{path / PREDICTIONS_FILE}: the windows are missing.")
    return Result(record, predictions, path)


def result_folders(root: Path) -> list[Path]:
    """Return the folders at or below ``root`` that hold any part of a result."""
    if not root.exists():
        raise StressbenchError(f"{root}: no such folder. Check the path.")
    files = find_files(root, r"result\.json|predictions\.parquet|entry\.json")
    folders = {file.parent for file in files}
    written = {folder / FOLDS_FOLDER for folder in folders}  # by a model, under any name
    return sorted(folder for folder in folders if written.isdisjoint(folder.parents))
