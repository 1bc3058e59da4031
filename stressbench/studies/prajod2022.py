"""Prajod and André 2022: how raw-ECG networks and HRV models carry over to other datasets."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, PositiveInt

from stressbench.bench.data.board_data import BoardData
from stressbench.common.errors import UnsupportedError
from stressbench.leaderboards.results.result import Result
from stressbench.models.spec import FoldCount, Model
from stressbench.protocols import splits
from stressbench.reports import analyses
from stressbench.studies.context import Study, size

Parts = dict[tuple[str, str], pd.DataFrame]  # predictions by data and model
RAW = ("ecg-emotion-cnn", "deep-ecgnet")
MODELS = ("random-forest", "svm", "mlp", *RAW)
_UNTRAINED_LOSS = 0.65
_REPORTED = {  # macro F1 in Tables II-VI, in the order of MODELS
    "WESAD": (0.813, 0.832, 0.859, 0.858, 0.857),
    "SWELL-KW": (0.644, 0.609, 0.668, 0.627, 0.688),
    "WESAD to SWELL-KW": (0.467, 0.535, 0.478, 0.395, 0.391),
    "SWELL-KW to WESAD": (0.581, 0.509, 0.490, 0.342, 0.392),
    "pooled, WESAD": (0.758, 0.732, 0.758, 0.609, 0.692),
    "pooled, SWELL-KW": (0.647, 0.605, 0.657, 0.593, 0.695),
    "pooled, all": (0.692, 0.657, 0.698, 0.599, 0.694),
}


class Settings(BaseModel):
    """Budgets. ``folds`` is for the raw-ECG networks; the paper has LOSO and 200 epochs for all."""

    folds: FoldCount | Literal["loso"] = 5
    mlp_epochs: PositiveInt = 200
    ecgnet_epochs: PositiveInt = 200
    cnn_epochs: PositiveInt = 10
    batch_size: PositiveInt = 128
    ecg_baseline: Literal["minmax", "center"] = "center"


QUICK = {"folds": 2, "mlp_epochs": 20, "ecgnet_epochs": 1, "cnn_epochs": 1, "batch_size": 32}


def _models(settings: Settings) -> dict[str, Model]:
    hrv: dict[str, Any] = {
        "features": "hrv22",
        "extraction": {"rate": 256, "detector": "elgendi", "baseline": "minmax"},
        "steps": ["impute"],
    }
    raw = {"baseline": settings.ecg_baseline}
    recipe = {"preset": "paper", "batch_size": settings.batch_size}
    forest = {"n_estimators": 100, "min_samples_split": 20, "min_samples_leaf": 1}
    return {
        "random-forest": Model("random-forest", params=forest, **hrv),
        "svm": Model("svm", **hrv),
        "mlp": Model("mlp", params=recipe | {"epochs": settings.mlp_epochs}, **hrv),
        "ecg-emotion-cnn": Model(
            "ecg-emotion-cnn", params=recipe | {"epochs": settings.cnn_epochs}, extraction=raw
        ),
        "deep-ecgnet": Model(
            "deep-ecgnet", params=recipe | {"epochs": settings.ecgnet_epochs}, extraction=raw
        ),
        "heart-rate (floor)": Model("heart-rate"),
    }


def _folds(windows: pd.DataFrame, groups: dict[str, np.ndarray], k: int | str) -> list[splits.Fold]:
    """Leave subjects out of each group of rows; each fold also tests on all rows outside it."""
    folds = []
    for group, rows in groups.items():
        part, others = windows.iloc[rows], np.setdiff1d(np.arange(len(windows)), rows)
        for fold in splits.loso(part) if k == "loso" else splits.group_kfold(part, k=int(k)):
            test = np.r_[rows[fold.test], others]
            folds.append(splits.Fold(rows[fold.train], test, held_out=group))
    return folds


def _train(
    study: Study, board_data: BoardData, settings: Settings, groups: dict[str, np.ndarray]
) -> dict[str, Result]:
    jobs = {}
    for name, model in _models(settings).items():
        folds = _folds(board_data.windows, groups, settings.folds if name in RAW else "loso")
        jobs[name] = (board_data.resplit(folds, "subjects left out"), model)
    results = study.run(jobs)
    for name, result in results.items():
        losses = [fold["train_loss"][-1] for fold in result.record.folds if "train_loss" in fold]
        if losses and np.median(losses) > _UNTRAINED_LOSS:
            study.report.text(
                f"{name} hardly learnt its training data: its last loss is {np.median(losses):.2f} "
                "in the median fold, and guessing has 0.69. Its scores say little about the "
                "network. Try more epochs, or for raw ECG `settings={'ecg_baseline': 'center'}`.",
                warning=True,
            )
    return results


def _show(study: Study, parts: Parts, paper: list[str]) -> None:
    rows = [
        {"Data": data, "Model": model, **analyses.scores(part, "macro_f1", "accuracy", "auroc")}
        for (data, model), part in sorted(parts.items(), key=lambda item: item[0][0])
    ]
    table = study.report.table(pd.DataFrame(rows))
    study.report.reported(
        "WESAD and SWELL-KW", ("Macro F1", *MODELS), [(name, *_REPORTED[name]) for name in paper]
    )
    study.report.plot(table, "Macro F1", "Model", "Data")


def run(study: Study, settings: Settings) -> None:
    """Validate within each dataset, test those same models on the others, then pool."""
    board = {"task": "seated", "access": "calibrated", **study.lengths(60, 10)}
    within: Parts = {}
    across: Parts = {}
    scheme = "LOSO" if settings.folds == "loso" else f"{settings.folds} folds of subjects"
    with study.analysis(
        "Within each dataset", f"HRV models use LOSO, and raw-ECG networks {scheme}."
    ):
        board_data = study.loso(study.all_cohorts, **board)
        study.report.text(f"{size(board_data)} A network averages its 10 s crops in each window.")
        datasets = board_data.windows.groupby("dataset").indices
        for model, result in _train(study, board_data, settings, datasets).items():
            for (trained, tested), part in result.predictions.groupby(["held_out", "dataset"]):
                if trained == tested:
                    within[tested, model] = part
                else:
                    across[f"{trained} to {tested}", model] = part
        _show(study, within, ["WESAD", "SWELL-KW"])
    alone = "It needs two datasets with usable windows: give each with `dataset`."
    with study.analysis(
        "Across datasets", "Every model from above, on the other dataset; their answers are pooled."
    ):
        if not across:
            raise UnsupportedError(alone)
        _show(study, across, ["WESAD to SWELL-KW", "SWELL-KW to WESAD"])
    with study.analysis("Both datasets pooled"):
        if not across:
            raise UnsupportedError(alone)
        pooled, everyone = {}, {"pooled": np.arange(len(board_data.windows))}
        for model, result in _train(study, board_data, settings, everyone).items():
            pooled["all", model] = result.predictions
            pooled |= {(name, model): part for name, part in result.predictions.groupby("dataset")}
        _show(study, pooled, [name for name in _REPORTED if name.startswith("pooled")])
