"""Benchekroun et al. 2023: HRV models trained in the laboratory and tested in daily life."""

from typing import Any

import pandas as pd
from pydantic import BaseModel, PositiveInt

from stressbench.bench.data.board_data import BoardData, prepare
from stressbench.common.errors import UnsupportedError
from stressbench.leaderboards.results.result import Result
from stressbench.models.spec import FoldCount, Model
from stressbench.studies import plots
from stressbench.studies.context import Study, score_table, size

_METRICS = ("macro_f1", "specificity", "auroc", "f1", "f1_negative")
_COLUMNS = ("Model", "Macro F1", "Specificity", "AUROC", "F1 stress", "F1 no stress")
_REPORTED = {  # Tables 4, 5 and 7
    "MMSD": [
        ("random-forest", 0.63, 0.54, 0.70, 0.58, 0.68),
        ("logistic", 0.71, 0.66, 0.76, 0.71, 0.71),
    ],
    "UWS": [
        ("random-forest", 0.75, 0.70, 0.79, 0.63, 0.86),
        ("logistic", 0.61, 0.69, 0.70, 0.45, 0.76),
    ],
    "MMSD to UWS": [
        ("random-forest", 0.63, 0.41, 0.65, 0.41, 0.85),
        ("logistic", 0.57, 0.62, 0.64, 0.39, 0.70),
    ],
}


class Settings(BaseModel):
    """Budgets: the forest's trees, and the folds of its grid search."""

    trees: PositiveInt = 200
    inner_folds: FoldCount = 10


QUICK = {"trees": 20, "inner_folds": 2}


def _models(settings: Settings, search: bool = False) -> dict[str, Model]:
    shared: dict[str, Any] = {
        "features": "hrv60",
        "extraction": {"correction": "pchip"},
        "steps": ["impute", "iqr", "smote", "robust"],
    }
    forest = {
        "criterion": "entropy",
        "max_depth": 6,
        "n_estimators": settings.trees,
        "min_samples_leaf": 1,
        "class_weight": None,
    }
    models = {
        "random-forest": Model("random-forest", params=forest, **shared),
        "logistic": Model("logistic", params={"C": 1.0, "class_weight": None}, **shared),
        "heart-rate (floor)": Model(
            "heart-rate", features="hrv60", extraction=shared["extraction"]
        ),
    }
    if search:
        space = {
            "max_depth": [3, 6, 9],
            "min_samples_split": [2, 10],
            "max_features": ["sqrt", 0.3],
        }
        searched = {"tune": {"space": space}, "inner_folds": settings.inner_folds}
        models["random-forest, searched"] = Model(
            "random-forest", params=forest, **shared | searched
        )
    return models


def _compare(
    study: Study, board_data: BoardData, models: dict[str, Model], paper: str
) -> dict[str, Result]:
    study.report.text(size(board_data))
    results = study.run({name: (board_data, model) for name, model in models.items()})
    study.report.table(score_table(results, ["Model"], *_METRICS))
    study.report.reported(paper, _COLUMNS, _REPORTED[paper])
    study.report.figure(plots.curves(results), "ROC curves on test subjects.")
    return results


def run(study: Study, settings: Settings) -> None:
    """LOSO in each dataset, then from the laboratory to daily life: the last dataset given."""
    *lab, daily = study.all_cohorts
    lab, in_lab = lab or [daily], study.lengths(300, 60)
    in_life = in_lab | {"step": in_lab["window"]}
    alone = "It needs `test_dataset`."
    with study.analysis("Within the laboratory data"):
        _compare(study, study.loso(lab, **in_lab), _models(settings), "MMSD")
    with study.analysis("Within the daily-life data", "Windows do not overlap here."):
        if daily in lab:
            raise UnsupportedError(alone)
        _compare(study, study.loso([daily], **in_life), _models(settings), "UWS")
    with study.analysis("From the laboratory to daily life"):
        if daily in lab:
            raise UnsupportedError(alone)
        both = prepare(lab, daily, "cross-dataset", **in_lab)
        trained = both.windows[both.windows["dataset"] != daily.name]
        tested = study.loso([daily], **in_life).windows
        board_data = both.on(pd.concat([trained, tested]))
        results = _compare(study, board_data, _models(settings, search=True), "MMSD to UWS")
        if searched := results.get("random-forest, searched"):
            params = searched.record.folds[0]["tuning"]["params"]
            chosen = ", ".join(f"{key} = {value}" for key, value in params.items())
            study.report.text(
                f"The grid search on the laboratory subjects chose {chosen}; the paper's chose "
                "depth 6."
            )
