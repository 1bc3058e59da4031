"""``stressbench.run``: datasets, a protocol and models in; ranked results out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.bench.analyses import ANALYSES, Analysed
from stressbench.bench.entrants import Entrant, enter, sweep
from stressbench.bench.evaluation import Evaluator
from stressbench.bench.executor import Executor
from stressbench.bench.experiment import (
    POOLED,
    DatasetLike,
    Experiment,
    check_settings,
    open_cohort,
    prepare,
    prepare_board,
)
from stressbench.common.errors import StressbenchError, UnsupportedError, unknown
from stressbench.common.files import atomic_file, slug
from stressbench.common.progress import log
from stressbench.datasets import registry
from stressbench.datasets.schema import Dataset
from stressbench.leaderboards import official, ranking
from stressbench.leaderboards.result import Result
from stressbench.leaderboards.tables import to_csv
from stressbench.models.catalog import FLOORS


@dataclass
class Results:
    """The results of a run. Iterate over it, or index it by position or by model name.

    ``floors`` holds those of ``chance`` and ``heart-rate`` that were not asked for: they are
    ranked in ``table`` but not written. ``failures`` has a message for each model that failed.
    ``analyses`` holds a table for each analysis that was asked for, with a ``board`` column.
    """

    results: list[Result] = field(default_factory=list)
    floors: list[Result] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    analyses: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """Every board's ranking, with intervals and coverage."""
        groups = ranking.by_board(self.results + self.floors)
        return pd.concat([ranking.rank(group) for group in groups], ignore_index=True)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, key: int | str) -> Result:
        if isinstance(key, int):
            return self.results[key]
        found = [result for result in self.results + self.floors if result.model == key]
        if not found:
            names = dict.fromkeys(result.model for result in self.results + self.floors)
            raise KeyError(f"No model is named '{key}'. There are: {', '.join(names)}")
        if len(found) > 1:
            raise KeyError(f"'{key}' ran on {len(found)} boards. Pick one from .results")
        return found[0]

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.results), *self.failures])


def as_list(value: Any) -> list:
    """Wrap one dataset or model in a list."""
    return list(value) if isinstance(value, list | tuple) else [value]


def enter_all(models: Any) -> list[Entrant]:
    """Resolve models, whose names must differ."""
    given = [one for m in as_list(models) for one in (sweep(m) if isinstance(m, str) else [m])]
    given = [m for i, m in enumerate(given) if not (isinstance(m, str) and m in given[:i])]
    entrants = [enter(model) for model in given]
    names = [slug(entrant.name).lower() for entrant in entrants]
    if not entrants:
        raise StressbenchError("Name at least one model, such as --model logistic.")
    for entrant, name in zip(entrants, names, strict=True):
        if names.count(name) > 1:
            raise StressbenchError(
                f"Two models are named '{entrant.name}'. Give one another name (',name=...')."
            )
        if name in FLOORS and entrant.identity != enter(name).identity:
            raise StressbenchError(f"The name '{name}' belongs to a floor. Choose another.")
    return entrants


def run_experiments(
    experiments: Iterable[Experiment],
    entrants: Sequence[Entrant],
    evaluator: Evaluator,
    out: Path | None,
    analyses: Sequence[str] = (),
    skip_unsupported: bool = False,
) -> Results:
    """Run entrants and floors on each experiment, writing every result as soon as it is known."""
    asked = [entrant.name for entrant in entrants]
    floors = [enter(name) for name in FLOORS if name not in asked]
    done = Results()
    failures: dict[str, list[str]] = {}
    for experiment in experiments:
        jobs = [(experiment, entrant) for entrant in (*entrants, *floors)]
        finished: dict[int, Result] = {}
        for index, outcome in evaluator.evaluate(jobs):
            name = jobs[index][1].name
            if isinstance(outcome, Result):
                folder = out and out / experiment.board.id / slug(name)
                finished[index] = outcome.save(folder) if folder and name in asked else outcome
            elif skip_unsupported and isinstance(outcome, UnsupportedError):
                log.info("Skipped %s on %s: %s", name, experiment.board.data, outcome)
            elif name in asked:
                failures.setdefault(str(outcome), []).append(name)
        for index, result in sorted(finished.items()):
            if min(finished) < len(entrants):
                (done.results if index < len(entrants) else done.floors).append(result)
        scored = [(entrants[i], finished[i]) for i in sorted(finished) if i < len(entrants)]
        for name in analyses if scored else ():
            _analyse(name, Analysed(evaluator, experiment, scored), done, out)
        evaluator.forget()
    done.failures = [
        f"{', '.join(dict.fromkeys(names))} failed: {why}" for why, names in failures.items()
    ]
    if not done.results:
        raise StressbenchError("\n".join(done.failures) or "No board here suits these models.")
    for failure in done.failures:
        log.error("%s", failure)
    return done


def _analyse(name: str, analysed: Analysed, done: Results, out: Path | None) -> None:
    board = analysed.experiment.board
    try:
        table = ANALYSES[name](analysed)
    except UnsupportedError as error:
        log.warning("The analysis '%s' was not run on %s: %s", name, board.data, error)
        return
    if analysed.scored[0][1].record.simulated:
        table["simulated"] = True
    if out:
        with atomic_file(out / board.id / f"{name}.csv") as draft:
            draft.write_text(to_csv(table), encoding="utf-8")
    table.insert(0, "board", board.id)
    done.analyses[name] = pd.concat([done.analyses.get(name), table], ignore_index=True)


def _output(out: str | Path | None) -> Path | None:
    folder = None if out is None else Path(out).expanduser()
    if folder and (blocker := next((p for p in (folder, *folder.parents) if p.is_file()), None)):
        raise StressbenchError(f"{blocker} is a file, and results need a folder. Change --out.")
    return folder


def run(
    dataset: DatasetLike | Sequence[DatasetLike],
    protocol: str,
    model: Any,
    *,
    test_dataset: DatasetLike | None = None,
    task: str | Sequence[str] = "everyday",
    access: str = "strict",
    window: float | Sequence[float] = 30.0,
    step: float | Sequence[float] = 10.0,
    analyses: Sequence[str] = (),
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "auto",
    out: str | Path | None = None,
) -> Results:
    """Score one or more models on a board; ``window`` and ``step`` are in seconds.

    Under a protocol for one dataset, several datasets give a board each; so do several tasks
    or windows (with one step, or a step each). docs/running.md lists ``analyses``. With ``out``,
    each result is written to ``out/BOARD/MODEL``. A model that fails is reported in ``failures``
    and the others go on; if all fail, ``StressbenchError`` is raised.
    """
    windows, steps, analyses = as_list(window), as_list(step), as_list(analyses)
    if len(steps) not in (1, len(windows)):
        raise StressbenchError("Give one --step, or one for each --window.")
    lengths = list(zip(windows, steps * len(windows), strict=False))
    grids = list(
        dict.fromkeys((protocol, t, access, *pair) for t in as_list(task) for pair in lengths)
    )
    for settings in grids:
        check_settings(*settings)
    for name in set(analyses) - set(ANALYSES):
        raise unknown("analysis", name, ANALYSES)
    sources = [dataset] if isinstance(dataset, Dataset) else as_list(dataset)
    if (protocol == "cross-dataset") != (test_dataset is not None):
        raise StressbenchError(
            "cross-dataset needs --test-dataset."
            if test_dataset is None
            else f"--test-dataset goes with cross-dataset, not with {protocol}."
        )
    if len(sources) < (2 if protocol in POOLED else 1):
        raise StressbenchError(
            f"{protocol} needs {'two or more datasets' if protocol in POOLED else 'a dataset'}: "
            "give each with --dataset."
        )
    folder, entrants = _output(out), enter_all(model)
    with Executor(jobs, scheduler) as executor:
        evaluator = Evaluator(executor, seed, device)
        cohorts = [open_cohort(source, executor) for source in sources]
        test = None if test_dataset is None else open_cohort(test_dataset, executor)
        together = [cohorts] if test or protocol in POOLED else [[cohort] for cohort in cohorts]
        experiments = [prepare(train, test, *settings) for train in together for settings in grids]
        if len({experiment.board.id for experiment in experiments}) < len(experiments):
            raise StressbenchError("Two datasets have the same name. Name them: NAME=PATH.")
        return run_experiments(experiments, entrants, evaluator, folder, analyses)


def run_official(
    model: Any,
    dataset: Sequence[str] = (),
    protocol: str | None = None,
    access: str | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "auto",
    out: str | Path | None = None,
) -> Results:
    """Run models on every official board whose data is present, or among ``dataset``."""
    check_settings(protocol or "loso", "everyday", access or "strict", 30, 10)
    folder, entrants = _output(out), enter_all(model)
    boards = [
        b
        for b in official.boards()
        if protocol in (None, b.protocol) and access in (None, b.access)
    ]
    with Executor(jobs, scheduler) as executor:
        cohorts = {c.name: c for c in (open_cohort(source, executor) for source in dataset)}
        for name in dict.fromkeys(name for board in boards for name in board.datasets):
            if not dataset and registry.find(name):
                try:
                    cohorts[name] = open_cohort(name, executor)
                except StressbenchError as error:
                    log.warning("Skipped %s: %s", name, error)
        present = [board for board in boards if set(board.datasets) <= set(cohorts)]
        if not present:
            raise StressbenchError(
                "No official board has its data here. Start with: stressbench download eegmat"
            )
        experiments = (prepare_board(board, cohorts) for board in present)
        return run_experiments(
            experiments, entrants, Evaluator(executor, seed, device), folder, skip_unsupported=True
        )
