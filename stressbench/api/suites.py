"""Running a suite, and ranking on one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from stressbench.api import analysing
from stressbench.api.results import Results
from stressbench.bench.data.suite_data import prepare_suite
from stressbench.bench.debugging import train_one_fold
from stressbench.bench.methods import make_methods
from stressbench.bench.options import RunOptions
from stressbench.bench.plan import Plan
from stressbench.bench.running import run_plans
from stressbench.bench.stored import rank_suite
from stressbench.common.arguments import as_list
from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.leaderboards import published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.submission import collecting
from stressbench.leaderboards.suites import suite_file
from stressbench.reports import rankings
from stressbench.reports.analyses import ANALYSES

if TYPE_CHECKING:
    from stressbench.common.plotting import Figure


@dataclass(repr=False)
class SuiteResults(Results):
    """A suite's results. ``table`` ranks them among the published entries and local baselines."""

    ranking: Ranking = field(kw_only=True)

    @property
    def _rankings(self) -> list[Ranking]:
        return [self.ranking]

    @property
    def table(self) -> pd.DataFrame:
        """The suite's ranking, with intervals and paired differences."""
        return self.ranking.table

    def plot(self) -> "Figure":
        """Draw the suite's ranking with 95% intervals, and return the matplotlib figure."""
        from stressbench.common import plotting
        from stressbench.reports.figures import paper_figures

        figure = paper_figures.forest(self.ranking, self.ranking.indices(self), width=5.5)
        return plotting.marked(figure, self.ranking.simulated)

    def __repr__(self) -> str:
        reported = rankings.reported_table(self.ranking.suite)
        papers = [rankings.REPORTED, reported.to_string(index=False)] if len(reported) else []
        return "\n".join([self.verdict, *papers, *self.failures])


@checked
def run_suite(
    suite: str | Path,
    model: Any = None,
    *,
    dataset: str | Path | Sequence[str | Path] = (),
    download: bool | Callable[[str], bool] = False,
    access: str | None = None,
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
) -> SuiteResults:
    """Score models on every board of a suite, and rank them among its baselines.

    Where a board has no published entries, its baselines and floors are trained here, once.

    Parameters
    ----------
    suite : str or Path
        ``"transfer"``, ``"within"``, ``"ecg"``, ``"stressor"``, ``"wesad"``, ``"wesad-swell"``,
        ``"lab-cohort"``, or the path of your own TOML file (docs/suites.md).
    model : str, Model, classifier, torch module, or a list of them, optional
        As for ``run``. Without it, only the baselines are ranked.
    dataset : str or list of str
        Where datasets are, as ``"NAME=PATH"``, if they are not in the usual place.
    download : bool or function
        Whether missing data may be fetched. A function gets a sentence that says what is needed,
        and returns True to fetch it.
    access : {"strict", "calibrated", "transductive"}, optional
        The tier, as for ``run``. The default is the first of these that the suite has.
    analyses : list of str
        As for ``run``. ``"alarms"`` and ``"subgroups"`` give one table for the suite, which is
        written in ``out/SUITE-TIER``. The others give a table for each board, and need a ``model``.
    seed, seeds, fresh, jobs, scheduler, device, out, controls, debug
        As for ``run``.

    Returns
    -------
    Results
        Its ``table`` is the suite's ranking, and its ``verdict`` says in words where each model
        stands.

    Raises
    ------
    StressbenchError
        If the file has a mistake, if data is missing or altered, or if every model fails.

    Examples
    --------
    >>> import pathlib, stressbench
    >>> _ = pathlib.Path("mine.toml").write_text('''
    ... baselines = ["logistic"]
    ... [[board]]
    ... dataset = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    ... protocol = "loso"
    ... ''')
    >>> sorted(stressbench.run_suite("mine.toml", "naive-bayes").table["model"])
    ['artefacts', 'chance', 'heart-rate', 'logistic', 'naive-bayes']
    """
    chosen, analyses = suite_file.find(suite, access), analysing.check_names(analyses)
    options = RunOptions(seed, seeds, fresh, jobs, scheduler, device, out, controls, debug)
    methods = [] if model is None else make_methods(model, chosen.tier, seeds)
    for name in (name for name in analyses if name in ANALYSES and not methods):
        raise StressbenchError(f"The analysis '{name}' needs a `model`.")
    known = list(published.entries(chosen.boards))
    if not methods and (ranking := Ranking.of(chosen, known)).has_baselines:
        log.info("No `model` is given, and the baselines are published: nothing is trained.")
        done = SuiteResults(ranking=ranking)
        analysing.analyse_ranking(analyses, ranking, [], done, options.folder)
        return done
    with options.start() as runner:
        boards = prepare_suite(chosen, runner.workers, as_list(dataset), download)
        plan = Plan(chosen, boards, methods, known)
        if debug:
            train_one_fold(plan, runner)
            return SuiteResults(ranking=Ranking.of(chosen, known))
        (outcome,) = run_plans([plan], runner, options.folder)
        done = SuiteResults.of([outcome], ranking=outcome.rank())
        analysing.analyse_boards(analyses, outcome, runner, done, options.folder)
    analysing.analyse_ranking(analyses, done.ranking, boards, done, options.folder)
    return done


@checked
def leaderboard(
    suite: str | Path, path: str | Path | None = None, *, access: str | None = None
) -> pd.DataFrame:
    """Return the ranking of a suite.

    It needs no data, unless the suite's baselines are neither published nor in ``path``.

    Parameters
    ----------
    suite : str or Path
        A name or a file, as for ``run_suite``.
    path : str or Path, optional
        A leaderboard's folder, or a folder of your own results, which are then ranked among the
        published entries. Without it, the published entries are ranked.
    access : {"strict", "calibrated", "transductive"}, optional
        The tier, as for ``run_suite``.

    Returns
    -------
    pandas.DataFrame
        A row for each method, best first: ``model``, ``auroc`` with its 95% interval (``low``,
        ``high``), and its differences from heart rate and from the leader (docs/results.md).

    Raises
    ------
    StressbenchError
        If there is no such suite, tier or folder. A result that fails verification is left out,
        with a message.

    Examples
    --------
    >>> import stressbench
    >>> table = stressbench.leaderboard("transfer").set_index("model")
    >>> float(table.loc["chance", "auroc"])
    0.5
    """
    chosen = suite_file.find(suite, access)
    found, faults = collecting.collect(None if path is None else Path(path), chosen.boards)
    for fault in faults:
        log.error("Left out: %s", fault)
    return rank_suite(chosen, found)[0].table
