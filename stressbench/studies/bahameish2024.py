"""Bahameish et al. 2024: reliable stress recognition on small cohorts, by nested validation."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, PositiveInt

from stressbench.bench.data.board_data import BoardData, prepare
from stressbench.bench.methods import make_method
from stressbench.common.errors import UnsupportedError
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import metrics
from stressbench.models.spec import FoldCount, Model
from stressbench.protocols import grid
from stressbench.reports import analyses
from stressbench.studies import plots
from stressbench.studies.context import Study, size

_POWERS = [10.0**exponent for exponent in range(-4, 5)]
GRIDS: dict[str, dict[str, list[Any]]] = {  # Table A1
    "logistic": {"C": _POWERS},
    "decision-tree": {"max_depth": [1, 2, 3, 4], "min_samples_leaf": [0.02, 0.04, 0.06, 0.08]},
    "knn": {"n_neighbors": list(range(2, 10))},
    "naive-bayes": {"var_smoothing": [10.0**exponent for exponent in range(-9, 1)]},
    "random-forest": {"max_depth": [2, 3, None], "min_samples_leaf": [0.05, 0.1]},
    "svm": {"C": _POWERS},
}
# negative class: (task, features, the paper's F1 for each model, its external F1, accuracy and MCC)
TASKS = {
    "neutral": (
        "seated",
        ["mean_nn", "rmssd", "hf_power"],
        (0.431, 0.544, 0.563, 0.538, 0.562, 0.512),
        (0.658, 0.703, 0.536),
    ),
    "relaxation": (
        "relax",
        ["mean_nn", "sdnn", "sd2"],
        (0.872, 0.871, 0.840, 0.844, 0.892, 0.843),
        (0.863, 0.841, 0.707),
    ),
}
AUDIT_FEATURES = [
    "mean_nn",
    "rmssd",
    "sdnn",
    "pnn50",
    "lf_power",
    "hf_power",
    "lf_hf",
    "total_power",
]
_METRICS = ("f1", "accuracy", "precision", "sensitivity", "auroc", "mcc")
_FINE_STEP = 10.0  # seconds; the paper's windows are picked from a grid this fine


class Settings(BaseModel):
    """Budgets: the inner folds, values a parameter, the forest's trees, and the audit's trials."""

    inner_folds: FoldCount | Literal["loso"] = "loso"
    grid_points: PositiveInt = 10
    trees: PositiveInt = 100
    trials: PositiveInt = 5


QUICK = {"inner_folds": 2, "grid_points": 2, "trees": 10, "trials": 2}


def _model(name: str, columns: list[str], settings: Settings, rows: int, **changes: Any) -> Model:
    space = {
        key: [
            v
            for v in values[:: -(-len(values) // settings.grid_points)]
            if key != "n_neighbors" or v <= max(2, rows // 4)
        ]
        for key, values in GRIDS[name].items()
    }
    described = {
        "features": "bahameish",
        "columns": columns,
        "extraction": {"correction": "lipponen", "baseline": "rr"},
        "steps": ["impute", "zscore"],
        "params": {"n_estimators": settings.trees} if name == "random-forest" else {},
        "tune": {"space": space, "metric": "f1"},
        "inner_folds": settings.inner_folds,
    }
    return Model(name, **described | changes)


def _training(study: Study, task: str) -> BoardData:
    """Windows of 60 s with gaps of 10 s, outside the baseline that the intervals are divided by."""
    window = study.window or 60.0
    step = study.step or window + 10
    fine = study.loso(
        study.cohorts, task=task, access="calibrated", window=window, step=min(step, _FINE_STEP)
    )
    return fine.on(grid.spaced(fine.windows, step))


def _features(study: Study, board_data: BoardData, model: Model) -> None:
    from sklearn.ensemble import RandomForestClassifier

    table = study.runner.inputs(board_data, make_method(model.model_copy(update={"columns": None})))
    values = pd.DataFrame(table.values, columns=table.columns)[table.usable].dropna(axis=1)
    labels, chosen = (
        board_data.windows["label"][table.usable],
        [c for c in model.columns or [] if c in values],
    )
    subjects = metrics.count_subjects(board_data.windows)
    if len(chosen) * 10 > subjects:
        study.report.text(
            f"{len(chosen)} features for {subjects} subjects is more than one for ten: expect "
            "overfitting.",
            warning=True,
        )
    forest = RandomForestClassifier(random_state=study.runner.seed)
    importances = {
        title: pd.Series(forest.fit(values[columns], labels).feature_importances_, columns)
        for title, columns in (("Importance among all", list(values)), ("Among those used", chosen))
    }
    summary = pd.DataFrame(importances).join(
        values.corr("spearman")[chosen].add_prefix("Spearman with ")
    )
    summary = (
        summary.sort_values("Importance among all", ascending=False)
        .rename_axis("Feature")
        .reset_index()
    )
    study.report.table(summary, "features, described on all subjects and not used to choose any")


def _selection_row(name: str, result: Result) -> dict[str, Any]:
    table = result.predictions
    hits = (table["predicted"] * table["label"]).groupby(table["fold"]).sum()
    by_fold = 2 * hits / (table["predicted"] + table["label"]).groupby(table["fold"]).sum()
    return {
        "Model": name,
        **analyses.scores(table, *_METRICS),
        "Mean F1 of folds": by_fold.mean(),
        "SD": by_fold.std(),
    }


def _external(
    study: Study, training: BoardData, model: Model, negative: str, window: float
) -> None:
    """Refit on every training subject, and test on one window from the middle of each span."""
    if study.test is None:
        raise UnsupportedError("It needs `test_dataset`.")
    board: dict[str, Any] = {
        "task": training.board.task,
        "access": "calibrated",
        "step": _FINE_STEP,
    }
    tested = grid.middle(study.loso([study.test], window=window, **board).windows)
    both = prepare(
        study.cohorts, study.test, "cross-dataset", window=training.board.window, **board
    )
    (result,) = study.run(
        {"test": (both.on(pd.concat([training.windows, tested])), model)}
    ).values()
    row = {
        "Model": result.model,
        "Windows": len(tested),
        **analyses.scores(result.predictions, *_METRICS),
    }
    study.report.table(pd.DataFrame([row]))
    study.report.reported(
        "WESAD and SWELL-KW",
        ("Model", "F1 stress", "Accuracy", "MCC"),
        [("random-forest", *TASKS[negative][3])],
    )
    study.report.figure(
        plots.confusion(result.predictions, negative), f"{result.model} on {study.test.name}."
    )


def _audit(study: Study, board_data: BoardData, settings: Settings) -> None:
    inner = 3 if settings.inner_folds == "loso" else settings.inner_folds
    models = {
        name: _model(name, AUDIT_FEATURES, settings, len(board_data.windows), inner_folds=inner)
        for name in GRIDS
    }
    repeated = analyses.optimism(
        study.runner, board_data, [models.pop("random-forest")], settings.trials
    )
    audit = pd.concat(
        [analyses.optimism(study.runner, board_data, list(models.values())), repeated]
    )
    study.report.text(size(board_data))
    summary = study.report.table(analyses.optimism_summary(audit))
    study.report.text(
        f"On average, plain k-fold scores {100 * summary['Optimism'].mean():+.1f} points against "
        "nested LOSO."
    )
    rows = [("mean of six", 0.05), ("svm", 0.092), ("random-forest", 0.028)]
    study.report.reported("its own cohort, WESAD and SWELL-KW", ("Model", "Optimism"), rows)
    means = audit.groupby(["Model", "Protocol"], sort=False, as_index=False)["Accuracy"].mean()
    study.report.plot(means, "Accuracy", "Model", "Protocol", reference=None)
    study.report.table(repeated, "repeated trials")
    study.report.figure(
        plots.lines(repeated, "Trial", "Accuracy", "Protocol"),
        "The random forest over reshuffled trials.",
    )


def run(study: Study, settings: Settings) -> None:
    """Select a model for each task, test it on other data, and audit the protocols."""
    audited = None
    for negative, (task, columns, paper, _) in TASKS.items():
        best = None
        with study.analysis(
            f"Stress against {negative}",
            "Each model is tuned inside each leave-one-subject-out fold.",
        ):
            audited = training = _training(study, task)
            models = {
                name: _model(name, columns, settings, len(training.windows)) for name in GRIDS
            }
            results = study.run({name: (training, model) for name, model in models.items()})
            study.report.text(size(training))
            table = study.report.table(
                pd.DataFrame([_selection_row(*pair) for pair in results.items()])
            )
            study.report.reported(
                "its own 38 people",
                ("Model", "Mean F1 of folds"),
                list(zip(GRIDS, paper, strict=True)),
            )
            study.report.plot(
                table.rename(columns={"Model": "Classifier"}),
                "F1 stress",
                "Classifier",
                reference=None,
            )
            _features(study, training, models["logistic"])
            best = models[table["Model"][np.nanargmax(table["Mean F1 of folds"])]]
        title = f"External test against {negative}"
        if best is None:
            study.report.skip(title, "No model was selected for this task.")
            continue
        with study.analysis(title, "The best model, on one window from the middle of each span."):
            _external(study, training, best, negative, study.window or 300.0)
        if title in study.report.not_run and study.test and not study.window:
            with study.analysis(
                f"{title}, on 60 s", "The test spans are too short for the paper's 300 s."
            ):
                _external(study, training, best, negative, 60.0)
    with study.analysis(
        "Optimism audit",
        "Accuracy under four protocols. Three leak by design; only nested LOSO is honest.",
    ):
        _audit(study, audited or _training(study, "seated"), settings)
