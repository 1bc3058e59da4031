"""Running models on boards."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stressbench.api import analysing
from stressbench.api.results import Results
from stressbench.bench.data.board_data import (
    check_settings,
    check_sources,
    prepare,
    prepare_board,
)
from stressbench.bench.data.cohorts import Cohort, DatasetLike, open_cohort
from stressbench.bench.debugging import train_one_fold
from stressbench.bench.methods import make_methods
from stressbench.bench.options import RunOptions
from stressbench.bench.plan import Plan
from stressbench.bench.running import Outcome, run_plans
from stressbench.common.arguments import as_list
from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.progress import log
from stressbench.datasets import pins, registry
from stressbench.execution.workers import Workers
from stressbench.leaderboards import official
from stressbench.leaderboards.ranking import Ranking
from stressbench.protocols.splits import PROTOCOLS
from stressbench.protocols.tiers import TIERS


@checked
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
    analyses: str | Sequence[str] = (),
    seed: int = 0,
    seeds: int = 1,
    fresh: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "auto",
    out: str | Path | None = None,
    controls: bool = True,
    debug: bool = False,
) -> Results:
    """Train and score models on a board: some data, split in one way.

    Parameters
    ----------
    dataset : str, Path, Dataset, or a list of them
        A name such as ``"eegmat"``, ``"NAME=PATH"``, or the path of a manifest. Options follow as
        ``",key=value"``. ``"open"`` stands for the six open datasets. Under a protocol for one
        dataset, several datasets give a board each.
    protocol : str
        Who is tested. ``"loso"`` leaves one subject out at a time, ``"group-kfold"`` a fifth of
        them, and ``"holdout"`` splits them 60/20/20. ``"leave-one-stressor-out"`` also leaves out
        a stressor. ``"cross-dataset"`` tests on ``test_dataset``. ``"pooled-loso"`` and
        ``"leave-one-dataset-out"`` take two or more datasets. ``"leave-one-kind-out"`` pools the
        datasets, and leaves out a kind of stressor and a fifth of the subjects.
    model : str, Model, classifier, torch module, or a list of them
        A built-in name such as ``"logistic"``, or ``"file.py:name"``; settings follow as
        ``",key=value"``. Or any object with ``fit`` and ``predict_proba``, a torch module, or a
        class or function that makes either. Wrap it in a ``Model`` to choose its input.
    test_dataset : str, Path or Dataset, optional
        The data to test on, for ``"cross-dataset"`` only.
    task : {"everyday", "seated", "no-recovery", "relax"}, or a list of them
        Which states count as "no stress" (docs/running.md). Several give a board each.
    access : {"strict", "calibrated", "transductive"}
        What a model may know of a test subject: nothing, the start of their first rest, or all of
        their windows without labels.
    window : float, or a list of them
        The length of a window in seconds, 2 or more. Several give a board each.
    step : float, or a list of them
        Seconds from one window to the next. Give one, or one for each ``window``.
    analyses : list of str
        More tables to make: ``"stressor"``, ``"activity"``, ``"differences"``, ``"agreement"``,
        ``"calibration"``, ``"friedman"``, ``"reactivity"``, ``"optimism"``, ``"alarms"`` or
        ``"subgroups"``.
    seed : int
        Seeds the models. The folds do not depend on it.
    seeds : int
        Train each model this many times, from ``seed`` on. At most 100.
    fresh : bool
        Take nothing from the cache of earlier runs.
    jobs : int
        The number of processes, or -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, ``"tcp://HOST:PORT"``, or ``"local"``.
    device : {"auto", "cpu", "cuda", "cuda:N", "mps"}
        Where networks train.
    out : str or Path, optional
        Write each result to ``out/BOARD/MODEL``. Without it, nothing is written.
    controls : bool
        Fit one fold of your own model twice more, to test for leaks (docs/your-model.md). Without
        that, its results are flagged ``unchecked``.
    debug : bool
        Train only one fold, in this process, so that ``breakpoint()`` works. It gives no results.

    Returns
    -------
    Results
        A result for each model and board. A model that failed is listed in ``failures``.

    Raises
    ------
    StressbenchError
        If an argument or the data is wrong, or if every model fails.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> results = stressbench.run(people, "loso", "logistic")
    >>> sorted(results.table["model"])  # the floors are ranked beside it
    ['artefacts', 'chance', 'heart-rate', 'logistic']
    """
    windows, steps, analyses = as_list(window), as_list(step), analysing.check_names(analyses)
    if len(steps) not in (1, len(windows)):
        raise StressbenchError("Give one `step`, or one for each `window`.")
    lengths = list(zip(windows, steps * len(windows), strict=False))
    grids = list(
        dict.fromkeys((protocol, t, access, *pair) for t in as_list(task) for pair in lengths)
    )
    for settings in grids:
        check_settings(*settings)
    sources = check_sources(dataset, protocol, test_dataset)
    options = RunOptions(seed, seeds, fresh, jobs, scheduler, device, out, controls, debug)
    folder, methods = options.folder, make_methods(model, TIERS[access], seeds)
    with options.start() as runner:
        workers = runner.workers
        cohorts = [open_cohort(source, workers) for source in sources]
        test = None if test_dataset is None else open_cohort(test_dataset, workers)
        together = [cohorts] if PROTOCOLS[protocol].pools else [[cohort] for cohort in cohorts]
        prepared = [prepare(train, test, *settings) for train in together for settings in grids]
        if len({board_data.board.id for board_data in prepared}) < len(prepared):
            raise StressbenchError("Two datasets have the same name. Name them: NAME=PATH.")
        plans = [Plan.of_board(board_data, methods) for board_data in prepared]
        if debug:
            train_one_fold(plans[0], runner)
            return Results()
        outcomes = run_plans(plans, runner, folder)
        done = Results.of(outcomes)
        for outcome in (outcome for outcome in outcomes if analyses and outcome.asked):
            analysing.analyse_boards(analyses, outcome, runner, done, folder)
            ranking = Ranking.of_board([t.result for t in (*outcome.asked, *outcome.baselines)])
            analysing.analyse_ranking(analyses, ranking, outcome.plan.boards, done, folder)
    return done


def run_official(
    model: Any,
    dataset: Sequence[str] = (),
    protocol: str | None = None,
    access: str | None = None,
    **run_options: Any,
) -> Results:
    """Run models on every official board whose data is present, or among ``dataset``."""
    check_settings(protocol or "loso", "everyday", access or "strict", 30, 10)
    tiers = [TIERS[access]] if access else list(TIERS.values())
    options = RunOptions(**run_options)
    folder, methods = options.folder, {t: make_methods(model, t, options.seeds) for t in tiers}
    boards = [b for b in official.boards() if protocol in (None, b.protocol) and b.tier in tiers]
    with options.start() as runner:
        workers = runner.workers
        cohorts = {
            c.name: c for c in (_open_whole(source, workers) for source in registry.expand(dataset))
        }
        for name in dict.fromkeys(name for board in boards for name in board.datasets):
            if not dataset and registry.find(name):
                try:
                    cohorts[name] = _open_whole(name, workers)
                except StressbenchError as error:
                    log.warning("Skipped %s: %s", name, error)
        present = [board for board in boards if set(board.datasets) <= set(cohorts)]
        if not present:
            raise StressbenchError(
                "No official board has its data here. Start with: stressbench download eegmat"
            )
        outcomes = []
        for board in present:
            plan = Plan.of_board(prepare_board(board, cohorts), methods[board.tier])
            outcomes += run_plans([plan], runner, folder)
            _skip_unsupported(outcomes[-1])
            runner.forget()
    return Results.of(outcomes)


def _skip_unsupported(outcome: Outcome) -> None:
    """Nobody chose this board, so a model that does not suit it has not failed."""
    for method, failure in list(outcome.failures.items()):
        if isinstance(failure.error, UnsupportedError):
            where = outcome.plan.boards[0].board.data
            log.info("Skipped %s on %s: %s", method.name, where, failure.error)
            del outcome.failures[method]


def _open_whole(source: str, workers: Workers) -> Cohort:
    cohort = open_cohort(source, workers, announce=False)
    pins.check(cohort.dataset, cohort.summaries)
    return cohort
