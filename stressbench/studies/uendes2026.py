"""Uendes et al. 2026: detecting mental stress amid everyday activities, from 55 ECG features."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, PositiveFloat, PositiveInt

from stressbench.bench.data.board_data import BoardData, prepare
from stressbench.bench.data.cohorts import Cohort
from stressbench.bench.methods import make_method
from stressbench.common.errors import UnsupportedError, require
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import breakdown
from stressbench.models.spec import Model
from stressbench.protocols import splits
from stressbench.reports import analyses
from stressbench.reports.diagnostics import explanation
from stressbench.reports.tables import estimate_columns
from stressbench.studies import plots
from stressbench.studies.context import Study, score_table, size

PAPER = "the VU Amsterdam lab cohort"
STEPS = ["zscore-counts", "knn-impute", "smote"]
PAIR = ("logistic", "xgboost")
_PAPER_TRAINING_WINDOWS = 19_000
_ROTATE_BELOW = 50  # subjects; with fewer, one test fifth is too small to say anything


class Settings(BaseModel):
    """Budgets: Optuna's trials and sampler, and the most features to select."""

    trials: PositiveInt = 25
    sampler: Literal["gp", "tpe"] = "gp"
    most_features: PositiveInt = 20
    tree_share: PositiveFloat = 1.0
    mains: Literal[50, 60] = 50


QUICK = {"trials": 2, "sampler": "tpe", "most_features": 2, "tree_share": 0.2}


def _span(low: float, high: float, log: bool = False) -> dict[str, Any]:
    return {"low": low, "high": high, "log": log}


@dataclass
class _Analysis:
    """The paper's analyses on one cohort."""

    study: Study
    cohort: Cohort
    settings: Settings

    def board(self, task: str = "everyday", longer: int = 1) -> BoardData:
        lengths = {key: longer * value for key, value in self.study.lengths(30, 10).items()}
        board_data = prepare([self.cohort], None, "holdout", task, **lengths)
        if board_data.windows["subject"].nunique() >= _ROTATE_BELOW:
            return board_data
        return board_data.resplit(splits.rotating_holdout(board_data.windows), "rotating holdout")

    @cached_property
    def main(self) -> BoardData:
        return self.board()

    def model(self, name: str, rate: float | None = None, **changes: Any) -> Model:
        """One of the paper's three models, with its search space."""
        # The paper's penalties suit its 19,000 training windows, and would flatten a small cohort.
        scale = len(self.main.folds[0].train) / _PAPER_TRAINING_WINDOWS
        penalty, weights = _span(15 * scale, 25 * scale), ["balanced", None]

        def trees(low: int, high: int) -> dict[str, Any]:
            share = self.settings.tree_share
            return _span(max(1, round(low * share)), max(1, round(high * share)))

        spaces = {
            "logistic": {"C": _span(0.01, 1.0, log=True), "class_weight": weights},
            "xgboost": {
                "n_estimators": trees(75, 150),
                "max_depth": _span(2, 4),
                "learning_rate": _span(0.005, 0.05, log=True),
                "subsample": _span(0.3, 0.6),
                "colsample_bytree": _span(0.3, 0.7),
                "reg_alpha": penalty,
                "reg_lambda": penalty,
            },
            "random-forest": {
                "n_estimators": trees(50, 300),
                "max_depth": _span(5, 50),
                "min_samples_split": _span(5, 25),
                "min_samples_leaf": _span(5, 25),
                "class_weight": weights,
            },
        }
        tune = {
            "method": "optuna",
            "space": spaces[name],
            **self.settings.model_dump(include={"trials", "sampler"}),
        }
        # Forward selection runs before the search, with these.
        untuned = (
            {"class_weight": None, "n_estimators": trees(50, 50)["low"]}
            if name == "xgboost"
            else {}
        )
        extraction = {"rate": rate, "mains": self.settings.mains}
        described = {"steps": STEPS, "tune": tune, "threshold": "f1", "params": untuned}
        return Model(name, **described | {"extraction": extraction} | changes)

    @cached_property
    def results(self) -> dict[str, Result]:
        return self.study.run(
            {name: (self.main, self.model(name)) for name in (*PAIR, "random-forest")}
        )

    def reported(self, heading: str, rows: list[tuple[str, float, float]]) -> None:
        """Add the paper's own figures for both main models."""
        self.study.report.reported(PAPER, (heading, *PAIR), rows)

    def sweep(
        self, axis: str, variants: Mapping[Any, tuple[BoardData, dict[str, Any]]]
    ) -> dict[Any, Result]:
        """Score both main models under each variant, in a table and a figure."""
        jobs = {
            (label, m): (board, self.model(m, **changes))
            for label, (board, changes) in variants.items()
            for m in PAIR
        }
        results = self.study.run(jobs)
        table = self.study.report.table(score_table(results, (axis, "Model"), "auroc", "auprc"))
        self.study.report.plot(table, "AUROC", axis)
        return results

    def performance(self) -> None:
        report = self.study.report
        text = f"{size(self.main)} Subjects are split 60/20/20."
        if len(self.main.folds) > 1:
            text += " The split is made five ways, so that every subject is tested."
        report.text(text)
        floor = self.study.run({"heart-rate (floor)": (self.main, Model("heart-rate"))})
        shown = ("auroc", "auprc", "f1", "sensitivity", "specificity")
        report.table(score_table(self.results | floor, ["Model"], *shown))
        search = self.results["logistic"].record.folds[0].get("tuning", {})
        report.text(
            f"Tuned by {search.get('trials')} Optuna trials ({search.get('sampler')} sampler); the "
            "threshold maximises validation F1."
        )
        report.reported(
            PAPER,
            ("Model", "AUROC", "AUROC low", "AUROC high", "AUPRC", "Sensitivity", "Specificity"),
            [
                ("logistic", 0.724, 0.678, 0.772, 0.691, 0.782, 0.509),
                ("xgboost", 0.741, 0.701, 0.783, 0.706, 0.800, 0.512),
            ],
        )
        report.figure(plots.curves(self.results | floor), "ROC curves on test subjects.")

    def comparison(self) -> None:
        self.study.report.table(analyses.differences(self.results), "paired differences")
        self.study.report.table(analyses.agreement(self.results), "agreement")
        self.study.report.reported(
            PAPER, ("xgboost minus logistic, AUROC", "AUPRC", "Kappa"), [(0.017, 0.015, 0.735)]
        )

    def heart_rate(self) -> None:
        windows = analyses.all_states(self.study.runner, self.main)
        self.study.report.figure(plots.densities(windows), "Mean heart rate of windows, by state.")
        table = self.study.report.table(analyses.reactivity(windows))
        self.study.report.plot(table, "Change in mean NN (ms)", "Condition", reference=0)
        t = {
            "PASAT": -7.66,
            "PASAT repeat": -12.02,
            "Raven": -3.19,
            "SSST": -11.92,
            "TA": -8.20,
            "TA repeat": -13.09,
        }
        self.study.report.reported(PAPER, ("Condition", "t"), list(t.items()))

    def rates(self) -> None:
        native = self.cohort.rate
        lower = [rate for rate in (1000, 500, 250, 125) if native and rate < native]
        if not native or not lower:
            raise UnsupportedError("It needs ECG at more than 125 Hz.")
        variants: dict[str, Any] = {f"{native:g} Hz, as recorded": (self.main, {})}
        self.sweep("Rate", variants | {f"{rate} Hz": (self.main, {"rate": rate}) for rate in lower})
        self.study.report.text(
            "Beats are timed between samples at 250-499 Hz, so rates above that differ very "
            "little here."
        )

    def windows(self) -> None:
        boards = (self.main, self.board(longer=2))
        self.sweep(
            "Window", {f"{b.board.window:g} s / {b.board.step:g} s": (b, {}) for b in boards}
        )
        self.reported("AUROC", [("30 s / 10 s", 0.724, 0.741), ("60 s / 20 s", 0.747, 0.759)])

    def tasks(self) -> None:
        boards = {task: self.board(task) for task in ("seated", "no-recovery")}
        boards = {
            task: board
            for task, board in boards.items()
            if len(board.windows) < len(self.main.windows)
        }
        if not boards:
            raise UnsupportedError(
                "With no activity and no recovery, all three tasks have the same windows."
            )
        self.sweep(
            "Task",
            {task: (board, {}) for task, board in ({"everyday": self.main} | boards).items()},
        )
        rows = [("everyday", 0.724, 0.741), ("seated", 0.752, 0.766), ("no-recovery", 0.728, 0.751)]
        self.reported("AUROC", rows)

    def smote(self) -> None:
        self.sweep(
            "SMOTE", {"with": (self.main, {}), "without": (self.main, {"steps": STEPS[:-1]})}
        )
        self.reported("AUROC", [("with", 0.724, 0.741), ("without", 0.724, 0.742)])

    def parsimony(self) -> None:
        counts = sorted({min(count, self.settings.most_features) for count in (5, 10, 20)})
        variants: dict[Any, Any] = {count: (self.main, {"select": count}) for count in counts}
        results = self.sweep("Features", variants | {"all": (self.main, {})})
        chosen = [
            (m, ", ".join(results[counts[0], m].record.folds[0].get("selected", []))) for m in PAIR
        ]
        self.study.report.table(
            pd.DataFrame(chosen, columns=["Model", "Chosen first, in the first split"]), "selected"
        )
        self.reported("AUROC", [("10 features", 0.707, 0.729), ("all 55", 0.724, 0.741)])

    def explanations(self) -> None:
        require("shap", "explain", "SHAP")
        for name in PAIR:
            tasks = self.study.runner.tasks(self.main, make_method(self.model(name)))
            folds = explanation.explain_folds(tasks, self.study.runner.workers)
            self.study.report.table(explanation.importance(folds).head(10), name)
            self.study.report.figure(
                explanation.shap_summary(folds, name, 10), f"SHAP values of {name} on test windows."
            )

    def calibration(self) -> None:
        isotonic = self.study.run(
            {f"{m}, isotonic": (self.main, self.model(m, calibrate="isotonic")) for m in PAIR}
        )
        results = {name: self.results[name] for name in PAIR} | isotonic
        self.study.report.table(analyses.calibration(results))
        self.reported("Score", [("Brier", 0.215, 0.209)])
        self.study.report.figure(
            plots.curves(results, calibration=True), "Calibration in ten bins."
        )

    def stressors(self) -> None:
        splits.stressors(self.main.windows)
        table = self.study.report.table(analyses.by_stressor(self.results, "condition"))
        self.study.report.plot(table, "AUROC", "Stressor")
        rows = [
            ("SSST", 0.5902, 0.5726),
            ("Raven", 0.6657, 0.6829),
            ("PASAT", 0.7087, 0.7231),
            ("TA", 0.7998, 0.8176),
        ]
        self.reported("AUROC", rows)

    def unseen_stressors(self) -> None:
        windows = self.main.windows
        folds = [
            replace(splits.without_stressor(windows, fold, name), test=fold.test)
            for name in splits.stressors(windows)
            for fold in self.main.folds
        ]
        board, rows = self.main.resplit(folds, "leave one stressor out"), []
        for model, result in self.study.run(
            {m: (board, self.model(m)) for m in self.results}
        ).items():
            for name, part in result.predictions.groupby("held_out"):
                known = estimate_columns(
                    "Known AUROC", breakdown.auroc(part[part["stressor"] != name])
                )
                for condition, found in breakdown.by_stressor(
                    part[part["stressor"].isin(["", name])], "condition"
                ).items():
                    rows.append(
                        {"Model": model, "Left out": condition}
                        | known
                        | estimate_columns("Left-out AUROC", found)
                        | analyses.count_columns(found)
                    )
        self.study.report.plot(
            self.study.report.table(pd.DataFrame(rows)), "Left-out AUROC", "Left out"
        )
        self.study.report.reported(
            PAPER,
            (
                "AUROC",
                "logistic, known",
                "logistic, left out",
                "xgboost, known",
                "xgboost, left out",
            ),
            [
                ("SSST", 0.7218, 0.5620, 0.7360, 0.5600),
                ("Raven", 0.7146, 0.6365, 0.7365, 0.6595),
                ("PASAT", 0.7219, 0.7035, 0.7322, 0.7125),
                ("TA", 0.7123, 0.7731, 0.7107, 0.7594),
            ],
        )

    def single_stressors(self) -> None:
        variants: dict[str, Any] = {}
        for name in splits.stressors(self.main.windows):
            keep = self.main.windows["stressor"].isin(["", name]).to_numpy()
            folds = [
                splits.Fold(
                    f.train[keep[f.train]], f.test[keep[f.test]], f.validation[keep[f.validation]]
                )
                for f in self.main.folds
            ]
            variants[name] = (self.main.resplit(folds, f"only {name}"), {})
        self.sweep("Stressor", variants)
        self.reported("AUROC", [("SSST", 0.73, 0.76)])

    def activity(self) -> None:
        if not self.main.windows["state"].str.endswith("activity").any():
            raise UnsupportedError("The data has no physical activity.")
        self.study.report.plot(
            self.study.report.table(analyses.by_activity(self.results)),
            "Specificity",
            "State",
            reference=None,
        )
        rows = [("light activity", 0.794, 0.787), ("moderate activity", 0.444, 0.418)]
        self.reported("Specificity", rows)


_SECTIONS: dict[str, Callable[[_Analysis], None]] = {
    "Performance": _Analysis.performance,
    "Differences and agreement": _Analysis.comparison,
    "Heart rate and reactivity": _Analysis.heart_rate,
    "Sampling rate": _Analysis.rates,
    "Window length": _Analysis.windows,
    "Easier tasks": _Analysis.tasks,
    "SMOTE": _Analysis.smote,
    "Fewer features": _Analysis.parsimony,
    "SHAP and coefficients": _Analysis.explanations,
    "Calibration": _Analysis.calibration,
    "Scores by stressor": _Analysis.stressors,
    "Leave one stressor out": _Analysis.unseen_stressors,
    "Training on one stressor": _Analysis.single_stressors,
    "Specificity by activity": _Analysis.activity,
}


def run(study: Study, settings: Settings) -> None:
    """Run every analysis on each dataset."""
    for cohort in study.all_cohorts:
        analysis = _Analysis(study, cohort, settings)
        for title, section in _SECTIONS.items():
            with study.analysis(f"{title} ({cohort.name})"):
                section(analysis)
        study.runner.forget()
