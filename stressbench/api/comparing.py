"""Paired differences between methods, on a board or on a suite."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path

import pandas as pd

from stressbench.api.results import Results
from stressbench.api.suites import SuiteResults
from stressbench.bench.stored import rank_suite, with_floors
from stressbench.common.arguments import as_list
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.progress import log
from stressbench.leaderboards import identity
from stressbench.leaderboards.methods import distinct_names
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import RESULT_FILE, Result, load_result
from stressbench.leaderboards.stats import metrics
from stressbench.leaderboards.submission import collecting
from stressbench.leaderboards.suites import suite_file
from stressbench.leaderboards.suites.suite import Suite

ResultsLike = Result | Results | str | Path | Sequence["ResultsLike"]


def gather(given: ResultsLike, suite: Suite | None = None) -> dict[Result, Entry]:
    """Return results that are in memory or, verified, in folders. Only a ``suite``'s, if given."""
    if isinstance(given, Result):
        return {given: Entry(given.path or Path(given.model), given, None)}
    if isinstance(given, str | Path):
        path = Path(given).expanduser()
        found, faults = collecting.collect(
            path.parent if path.is_file() else path, suite.boards if suite else None
        )
        if faults:
            raise StressbenchError(faults[0])
        if not found and not suite:
            raise StressbenchError(f"{path}: there are no results here.")
        return found
    if not isinstance(given, Results | list | tuple):
        raise StressbenchError(
            f"Give what a run returned, or folders of results, and not a {type(given).__name__}."
        )
    parts = [*given, *given.floors] if isinstance(given, SuiteResults) else given
    return {result: entry for part in parts for result, entry in gather(part, suite).items()}


def suite_of(
    given: Iterable[ResultsLike], suite: str | Path | None, access: str | None
) -> Suite | None:
    """Return the suite that is named, or else the one that ``run_suite`` gave these results for."""
    if suite is not None:
        return suite_file.find(suite, access)
    parts = [part for one in given for part in as_list(one)]
    suites = {part.ranking.suite for part in parts if isinstance(part, SuiteResults)}
    return suites.pop() if len(suites) == 1 else None


def own_indices(ranking: Ranking, results: Iterable[Result]) -> list[int]:
    """Return the indices of the methods that are the user's own: no entry, and no baseline."""
    mine = {result for result in results if not result.is_entry}
    return [
        index
        for index, method in enumerate(ranking.ranked)
        if mine & {*method.results.values()} and not ranking.is_local(method)
    ]


def indices_of(ranking: Ranking, models: Sequence[str]) -> list[int]:
    """Return the indices of some methods, given their names."""
    names = [method.name for method in ranking.ranked]
    for name in (name for name in models if name not in names):
        if faults := ranking.incomplete(name):
            raise StressbenchError(f"{faults[0]}.")
        raise unknown("model", name, names)
    return [names.index(name) for name in dict.fromkeys(models)]


def suite_pairs(
    ranking: Ranking, own: Sequence[int], models: Sequence[str] = ()
) -> list[tuple[int, int]]:
    """Choose pairs: among the named methods, else the user's own. A lone one meets all others."""
    everyone = range(len(ranking.ranked))
    chosen = indices_of(ranking, models) or own or everyone
    if len(chosen) == 1:
        return [(chosen[0], other) for other in everyone if other != chosen[0]]
    return list(combinations(chosen, 2))


def _check_same_test(results: Sequence[Result]) -> None:
    """Refuse results that were tested on different windows or signals."""
    pairs = list(combinations([group[0] for group in identity.by_board(results)], 2))
    for pair in pairs:
        if not identity.same_test(*pair):
            here, there = (
                f"{r.path or r.model} ({r.board.title}; grid {r.record.grid_fingerprint}, data "
                f"fingerprint {r.record.data_fingerprint})"
                for r in pair
            )
            raise StressbenchError(
                f"{here} and {there} are on different boards or data, and cannot be compared: "
                "they need the same test windows, test signals and tier. To compare over the "
                "boards of a suite, add `suite`."
            )
    if any(identity.signals_unchecked(*pair) for pair in pairs):
        log.warning(
            "An older result has no digest of its test signals alone. Its windows and dataset "
            "options match, so its signals are taken to be the same."
        )


def _with_rivals(found: dict[Result, Entry]) -> list[Result]:
    return list(with_floors(collecting.with_published(found)))


def board_pairs(
    found: dict[Result, Entry], models: Sequence[str]
) -> tuple[list[Result], list[tuple[int, int]]]:
    """Choose results, and pairs of their indices: those named, or all. A lone one meets the rest.

    A board's floors and published entries join in if one is named, or if a result is alone.
    """
    given = list(found)
    chosen = [] if models else given
    for name in dict.fromkeys(models):
        known = given if name in (r.model for r in given) else _with_rivals(found)
        if not (matches := [result for result in known if result.model == name]):
            raise unknown("model", name, dict.fromkeys(result.model for result in known))
        chosen += matches
    if not models or len(chosen) > 1:
        return chosen, list(combinations(range(len(chosen)), 2))
    others = [result for result in given if result is not chosen[0]]
    others = others or [r for r in _with_rivals(found) if r is not chosen[0]]
    return [*chosen, *others], [(0, index) for index in range(1, len(others) + 1)]


def on_board(
    results: Sequence[Result], pairs: Sequence[tuple[int, int]], metric: str
) -> pd.DataFrame:
    """Compare some pairs of results, which must all have been tested on the same data."""
    if len(results) < 2:
        raise StressbenchError("Comparing needs two or more results.")
    _check_same_test(results)
    ranking, names = Ranking.of_board(results), distinct_names(results)
    places = [ranking.results.index(result) for result in results]
    table = ranking.differences([(places[one], places[other]) for one, other in pairs], metric)
    table[["first", "second"]] = [(names[one], names[other]) for one, other in pairs]
    return table.drop(columns=["datasets_low", "datasets_high", "p_datasets"])


def _is_one_result(given: ResultsLike) -> bool:
    return isinstance(given, str | Path) and (Path(given) / RESULT_FILE).is_file()


def check_metric(metric: str) -> None:
    """Refuse a name that is not one of our metrics."""
    if metric not in metrics.TITLES:
        raise unknown("metric", metric, metrics.TITLES)


def compare(
    *results: ResultsLike,
    metric: str = "auroc",
    suite: str | Path | None = None,
    model: str | Sequence[str] = (),
    access: str | None = None,
) -> pd.DataFrame:
    """Compare methods in pairs, subject by subject.

    Parameters
    ----------
    *results : Result, Results, str or Path, or lists of them
        What ``run`` or ``run_suite`` returned, or folders of results. Without a suite, all must
        have been tested on the same windows and signals; their training data may differ.
    metric : str
        ``"auroc"``, ``"subject_auroc"``, ``"auprc"``, ``"macro_f1"``, or another row of
        ``Result.metrics``.
    suite : str or Path, optional
        Compare the mean over this suite's boards. It is implied by results of ``run_suite``.
    model : str or list of str
        The methods to compare, by name. They may be published ones, and a single method is
        compared with every other. The default is your own methods.
    access : {"strict", "calibrated", "transductive"}, optional
        The suite's tier.

    Returns
    -------
    pandas.DataFrame
        A row a pair: ``first``, ``second``, first minus second as ``difference`` with its 95%
        interval (``low``, ``high``), and the ``verdict`` that follows from it: ``better``,
        ``unclear`` or ``worse``. ``p_corrected`` is ``p`` after Holm's correction for the pairs of
        this table. On a suite, ``datasets_low``, ``datasets_high`` and ``p_datasets`` are over
        datasets.

    Raises
    ------
    StressbenchError
        If there are fewer than two results, or they were tested on different windows or data.

    Examples
    --------
    >>> import stressbench
    >>> table = stressbench.compare(suite="transfer", model=["xgboost", "logistic"])
    >>> table[["first", "second"]].values.tolist()
    [['xgboost', 'logistic']]
    """
    check_metric(metric)
    chosen = suite_of(results, suite, access)
    if chosen is None:
        # A path to one result is only opened, as `load_result` does it.
        results = tuple(load_result(r) if _is_one_result(r) else r for r in results)  # type: ignore[arg-type]
    found = gather(results, chosen)
    if chosen is None:
        return on_board(*board_pairs(found, as_list(model)), metric)
    ranking = rank_suite(chosen, found)[0]
    return ranking.differences(
        suite_pairs(ranking, own_indices(ranking, found), as_list(model)), metric
    )
