"""Analyses that both ``run`` and the studies use. Each returns a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench.data.board_data import BoardData, WindowedData
from stressbench.bench.inputs.building import build_inputs
from stressbench.bench.methods import Method, make_method
from stressbench.bench.runner import Runner
from stressbench.common.errors import UnsupportedError
from stressbench.datasets.schema import STATES, Dataset
from stressbench.featurizers.featurizer import Featurizer
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown, comparisons, metrics, resampling
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.models.catalog import BUILT_IN
from stressbench.models.spec import Model, Tuning
from stressbench.protocols import splits
from stressbench.protocols.grid import build_grid
from stressbench.protocols.tiers import STRICT
from stressbench.reports import alarms, subgroups
from stressbench.reports.briefs import Brief
from stressbench.reports.tables import estimate_columns

Named = Mapping[str, Result]


def scores(predictions: pd.DataFrame, *names: str, by_group: bool = False) -> dict[str, Any]:
    """Return some metrics of any rows, with their intervals, as cells of a table."""
    found = metrics.compute_metrics(predictions, by_group)
    cells: dict[str, Any] = {}
    for name in names:
        cells |= estimate_columns(metrics.TITLES[name], found[name])
    return cells


def count_columns(found: Estimate) -> dict[str, int]:
    """Return the counts behind an AUROC from ``breakdown``, as cells of a table."""
    return {"Stress windows": found["stress_windows"], "Subjects": found["stress_subjects"]}


def by_stressor(results: Named, column: str = "stressor") -> pd.DataFrame:
    """AUROC on each stressor, or each condition of stress, against the negatives."""
    rows = []
    for model, result in results.items():
        stressors = breakdown.by_stressor(result.predictions, column, result.board.by_group)
        for name, found in stressors.items():
            about = {"Model": model, "Stressor": name}
            rows.append(about | estimate_columns("AUROC", found) | count_columns(found))
    return pd.DataFrame(rows)


def by_activity(results: Named) -> pd.DataFrame:
    """Specificity in each state of the negative class."""
    return pd.DataFrame(
        {"Model": model, "State": state, "Windows": len(metrics.distinct_windows(rows))}
        | scores(rows, "specificity", by_group=result.board.by_group)
        | {"Subjects": metrics.count_subjects(rows)}
        for model, result in results.items()
        for state, rows in result.predictions.query("label == 0").groupby("state")
    )


def _pairs(results: Named) -> list[tuple[str, str]]:
    if len(results) < 2:
        raise UnsupportedError("It needs two or more models.")
    return list(combinations(results, 2))


def differences(results: Named) -> pd.DataFrame:
    """Paired differences in AUROC and AUPRC, with 95% and 99% intervals."""
    rows = []
    for first, second in _pairs(results):
        for name in ("auroc", "auprc"):
            one, other = (results[model].jackknife_scores[name] for model in (first, second))
            row = {"First": first, "Second": second, "Metric": metrics.TITLES[name]}
            for level in (0.95, 0.99):
                found = resampling.paired(one, other, level)
                row |= estimate_columns(f"Difference, {level:.0%}", found)
            rows.append(row)
    return pd.DataFrame(rows)


def agreement(results: Named) -> pd.DataFrame:
    """Cohen's kappa between each two models' decisions."""
    rows = []
    for first, second in _pairs(results):
        one, other = results[first], results[second]
        kappa = comparisons.kappa(one.predictions, other.predictions, one.board.by_group)
        rows.append({"First": first, "Second": second, **estimate_columns("Kappa", kappa)})
    return pd.DataFrame(rows)


def _on_board(result: Result, score: Callable[[pd.DataFrame], float]) -> float:
    """Score all of a result's rows, or take the mean over its groups where its board does."""
    if not result.board.by_group:
        return score(result.predictions)
    groups = [
        metrics.mean_where_defined([score(result.predictions.iloc[rows]) for rows in cells])
        for cells in metrics.group_cells(result.predictions)
    ]
    return float(metrics.mean_where_defined(groups))


def calibration(results: Named) -> pd.DataFrame:
    """Brier score, Brier skill score and ten-bin expected calibration error."""
    return pd.DataFrame(
        {
            "Model": model,
            **scores(result.predictions, "brier", by_group=result.board.by_group),
            "Brier skill": _on_board(result, comparisons.brier_skill),
            "ECE": _on_board(result, comparisons.calibration_error),
        }
        for model, result in results.items()
    )


def accuracy_by(predictions: pd.DataFrame, *columns: str) -> pd.Series:
    """Return the accuracy within each group."""
    right = predictions["predicted"] == (predictions["label"] == 1)
    return right.groupby([predictions[name] for name in columns]).mean()


def friedman(results: Named, blocks: Sequence[str] = ("dataset", "subject")) -> pd.DataFrame:
    """Friedman's test of accuracy, with subjects or folds as blocks, and Nemenyi's pairs."""
    accuracy = pd.DataFrame(
        {model: accuracy_by(result.predictions, *blocks) for model, result in results.items()}
    )
    if len(results) < 3 or len(accuracy) < 2:
        raise UnsupportedError(
            "Friedman's test needs three or more alternatives, and two or more blocks."
        )
    overall, pairs = comparisons.friedman_nemenyi(accuracy)
    return pairs.rename(columns={"p": "Nemenyi p"}).assign(**{"Friedman p": overall})


def all_states(runner: Runner, board_data: BoardData) -> pd.DataFrame:
    """Return windows of every state, whatever the task, with ``hr_mean`` and ``mean_nn``."""
    board, beats = board_data.board, {r: s.beats for r, s in board_data.summaries.items()}
    grid = build_grid(beats, STATES, board.window, board.step, beats_of=beats.get)
    data = WindowedData(board_data.cohorts, grid, STRICT)
    inputs = build_inputs(data, Featurizer.of("hrv22", {}), runner.workers)
    values = inputs.only(["hr_mean", "mean_nn"]).values
    return grid.windows.assign(hr_mean=values[:, 0], mean_nn=values[:, 1]).dropna()


def reactivity(windows: pd.DataFrame) -> pd.DataFrame:
    """Each stress condition's change in mean NN from rest, in ms, with a paired t test."""
    from scipy import stats

    person = ["dataset", "subject"]
    rest = windows[windows["state"] == "rest"].groupby(person)["mean_nn"].mean()
    rows = []
    for condition, part in windows[windows["state"] == "stress"].groupby("condition"):
        change = (part.groupby(person)["mean_nn"].mean() - rest).dropna()
        if len(change) > 1:
            test = stats.ttest_1samp(change, 0)
            low, high = test.confidence_interval()
            found = {"value": change.mean(), "low": low, "high": high}
            cells = estimate_columns("Change in mean NN (ms)", found)
            about = {"Condition": condition, "Subjects": len(change)}
            rows.append(about | cells | {"t": test.statistic, "p": test.pvalue})
    if not rows:
        raise UnsupportedError("It needs two or more subjects with both rest and stress.")
    return pd.DataFrame(rows)


def optimism(
    runner: Runner,
    board_data: BoardData,
    models: Sequence[Model],
    trials: int = 1,
    k: int = 10,
) -> pd.DataFrame:
    """Accuracy under window k-fold and LOSO, each plain and nested. Only nested LOSO is honest.

    A plain score is the best that the search saw, as papers often report it. Each trial shuffles
    the windows anew; LOSO has no shuffle.
    """
    windows = board_data.windows
    everything = np.arange(len(windows))
    orders = [np.random.RandomState(trial).permutation(len(windows)) for trial in range(trials)]
    nested = [
        replace(f, held_out=str(t))
        for t in range(trials)
        for f in splits.window_kfold(windows, k, t)
    ]
    designs: dict[str, tuple[list[splits.Fold], int | str | None]] = {
        "Plain k-fold (leaks)": (
            [splits.Fold(order, everything, leaking=True) for order in orders],
            k,
        ),
        "Nested k-fold (leaks)": (nested, None),
        "Plain LOSO (leaks)": ([splits.Fold(everything, everything)], "loso"),
        "Nested LOSO": (splits.loso(windows), None),
    }
    jobs = []
    for model in models:
        tune = (model.tune or Tuning()).model_copy(update={"metric": "accuracy"})
        for name, (folds, inner) in designs.items():
            changes = {"tune": tune, "inner_folds": inner or model.inner_folds}
            method = make_method(model.model_copy(update=changes), board_data.tier)
            jobs.append((board_data.resplit(folds, name), method))
    rows = []
    for result, (name, (_, plain)) in zip(
        runner.results(jobs), [*designs.items()] * len(models), strict=True
    ):
        if plain:
            found = [fold["tuning"]["inner_score"] for fold in result.record.folds]
        else:
            found = list(accuracy_by(result.predictions.query("not abstained"), "held_out"))
        rows += [(result.model, name, trial + 1, value) for trial, value in enumerate(found)]
    return pd.DataFrame(rows, columns=["Model", "Protocol", "Trial", "Accuracy"])


def optimism_summary(audit: pd.DataFrame) -> pd.DataFrame:
    """Set the protocols side by side, with the gap from the most to the least leaking."""
    table = audit.pivot_table("Accuracy", "Model", "Protocol", sort=False).rename_axis(columns=None)
    return table.assign(Optimism=table.iloc[:, 0] - table.iloc[:, -1]).reset_index()


@dataclass(frozen=True)
class Analysed:
    """What a run hands to an analysis."""

    runner: Runner
    board_data: BoardData
    scored: list[tuple[Method, Result]]

    @property
    def results(self) -> Named:
        """Results by model name."""
        return {result.model: result for _, result in self.scored}


def _audit(run: Analysed) -> pd.DataFrame:
    spaces = {name for name, model in BUILT_IN.items() if model.space}
    models = [e.given for e, _ in run.scored if e.given.tune or str(e.given.estimator) in spaces]
    if not models:
        raise UnsupportedError("It needs a model with a search space.")
    return optimism_summary(optimism(run.runner, run.board_data, models))


ANALYSES: dict[str, Callable[[Analysed], pd.DataFrame]] = {
    "stressor": lambda run: by_stressor(run.results),
    "activity": lambda run: by_activity(run.results),
    "differences": lambda run: differences(run.results),
    "agreement": lambda run: agreement(run.results),
    "calibration": lambda run: calibration(run.results),
    "friedman": lambda run: friedman(run.results),
    "reactivity": lambda run: reactivity(all_states(run.runner, run.board_data)),
    "optimism": _audit,
}
# These need only a ranking's stored predictions, so a suite gets one table for all its boards.
# Each takes the ranking, the indices of one's own methods, and the datasets that are open.
OF_A_RANKING: dict[str, Callable[[Ranking, Sequence[int], Sequence[Dataset]], Brief]] = {
    "alarms": lambda ranking, own, _: alarms.brief(ranking, own),
    "subgroups": subgroups.brief,
}
