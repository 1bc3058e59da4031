"""Yaghoubi et al. 2025: stress from ECG and respiration together, with an online beat detector."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, DirectoryPath, PositiveFloat, PositiveInt, field_validator

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.data.cohorts import Cohort, open_cohort
from stressbench.common.errors import UnsupportedError
from stressbench.common.files import find_files
from stressbench.datasets import registry, scores
from stressbench.datasets.adapters import synthetic
from stressbench.datasets.readers.dispatch import read_signals
from stressbench.featurizers import detectors, respiration
from stressbench.featurizers.catalog import RESPIRATION_COLUMNS
from stressbench.featurizers.heart import analyse
from stressbench.featurizers.options import ONLINE_H
from stressbench.leaderboards.results.result import Result
from stressbench.models.spec import Model
from stressbench.protocols import grid, splits
from stressbench.reports import analyses
from stressbench.studies import plots
from stressbench.studies.context import Study, score_table, size

CLASSIFIERS = ("random-forest", "svm", "knn", "bagged-trees")
SIGNALS = {"respiration": "yaghoubi-resp", "ECG": "yaghoubi-hrv", "fusion": "yaghoubi-fusion"}
LEAKING, HONEST = "10-fold over windows (leaks)", "LOSO"
_REPORTED = [  # Table 4
    ("random-forest", 0.657, 0.727, 0.763),
    ("svm", 0.741, 0.869, 0.899),
    ("knn", 0.763, 0.884, 0.939),
    ("bagged-trees", 0.883, 0.899, 0.956),
]


class Settings(BaseModel):
    """The detector, the budgets, annotated WFDB records, and real respiration files (``a+b``)."""

    detector: str = "online"
    h: PositiveFloat = ONLINE_H
    select: PositiveInt | None = 6
    trees: PositiveInt = 30
    annotated: DirectoryPath | None = None
    respiration: str | None = None

    @field_validator("respiration")
    @classmethod
    def _files_exist(cls, files: str | None) -> str | None:
        for file in files.split("+") if files else ():
            if not Path(file).exists():
                raise ValueError(f"there is no file {file}")
        return files


QUICK = {"select": None, "trees": 8}


def _sweep(study: Study, settings: Settings) -> None:
    folder = settings.annotated or registry.find("mitdb")
    if folder and (marks := find_files(folder, r".*\.atr")):
        source = f"{len(marks)} annotated records of {folder.name}"
        pairs = ((read_signals(file.with_suffix(".hea")), read_signals(file)) for file in marks)
        records: Any = ((ecg, marked.beats.times) for ecg, marked in pairs if marked.beats)
    else:
        known = ((r, synthetic.true_beats(r)) for r in study.cohorts[0].dataset.recordings[:4])
        source, records = (
            "the simulator's true beats",
            ((r.load(), t) for r, t in known if t is not None),
        )
    levels = [*np.arange(0.9, 2.11, 0.2).round(1).tolist(), None]
    counts = np.zeros((len(levels), 3), int)
    for signals, truth in records:
        heart = analyse(signals.ecg)
        for row, h in zip(counts, levels, strict=True):
            found = (
                heart.beats.times
                if h is None
                else detectors.online(heart.ecg, heart.rate, h) / heart.rate
            )
            row += detectors.match_beats(found, truth)
    if not counts.any():
        raise UnsupportedError(
            "It needs annotated beats: run 'stressbench download mitdb', or give "
            "`settings={'annotated': DIR}`."
        )
    table = pd.DataFrame(counts, columns=["Hits", "Extra", "Missed"]).assign(
        CSI=counts[:, 0] / counts.sum(axis=1)
    )
    table.insert(0, "h", levels)
    table.insert(0, "Detector", ["default" if h is None else "online" for h in levels])
    study.report.text(
        f"Critical success index on {source}, within 100 ms. "
        "To classify with another threshold, use `settings={'h': VALUE}`."
    )
    study.report.table(table)
    study.report.reported("its own 15 people", ["Best h"], [(1.7,)])
    study.report.figure(plots.lines(table.dropna(), "h", "CSI"), "The online detector's threshold.")


def _breathing(study: Study, files: str) -> None:
    import neurokit2

    rows = []
    for file in map(Path, files.split("+")):
        channel = read_signals(file).respiration
        if channel is None:
            raise UnsupportedError(f"{file.name} has no respiration channel.")
        windows = grid.tile(0, channel.duration, 20, 5)
        features = pd.DataFrame(
            respiration.respiration(channel, windows), columns=list(RESPIRATION_COLUMNS)
        ).median()
        trace = np.interp(
            np.arange(0, channel.duration, 0.02),
            np.arange(len(channel.samples)) / channel.rate,
            channel.samples,
        )
        peaks = neurokit2.rsp_peaks(neurokit2.rsp_clean(trace, sampling_rate=50), sampling_rate=50)[
            1
        ]["RSP_Peaks"]
        rows.append(
            {
                "File": file.name,
                "Windows": len(windows),
                "Breaths a minute, by NeuroKit2": 60 * 50 / np.median(np.diff(peaks)),
                "By our spectrum": 60 * features["resp_frequency"],
                "By our peaks and troughs": 60
                / (features["inhale_mean"] + features["exhale_mean"]),
            }
        )
    study.report.table(pd.DataFrame(rows))


def _model(name: str, signal: str, settings: Settings, **changes: Any) -> Model:
    described = {
        "features": SIGNALS[signal],
        "extraction": {"detector": settings.detector, "online_h": settings.h, "hrv_span": 10},
        "steps": ["impute", "zscore", "lof:50", "pca:0.99"],
        "select": settings.select,
        "inner_folds": 2,
        "params": {"n_estimators": settings.trees}
        if name in ("random-forest", "bagged-trees")
        else {},
    }
    return Model(name, **described | changes)


def _classify(
    study: Study, cohort: Cohort, settings: Settings
) -> tuple[BoardData, dict[Any, Result]]:
    signals = list(SIGNALS) if cohort.has_respiration else ["ECG"]
    if not cohort.has_respiration:
        study.report.skip(f"Respiration and fusion ({cohort.name})", "The data has no respiration.")
    try:
        rated = scores.relabel(cohort.dataset, labels="extremes")
        cohort = replace(open_cohort(rated, study.runner.workers), spec=cohort.spec)
        study.report.text("Each subject's lowest-rated span is set against the highest.")
    except UnsupportedError as error:
        study.report.skip(
            f"Labels from scores ({cohort.name})", f"{error} Its own states are used."
        )
    honest = study.loso(
        [cohort], **(study.lengths(20, 5) if cohort.has_respiration else study.lengths(10, 2.5))
    )
    boards = {
        LEAKING: honest.resplit(splits.window_kfold(honest.windows), "window k-fold (leaking)"),
        HONEST: honest,
    }
    results = study.run(
        {
            (p, s, m): (board, _model(m, s, settings))
            for p, board in boards.items()
            for s in signals
            for m in CLASSIFIERS
        }
    )
    study.report.text(size(honest))
    study.report.text(
        "The 10-fold rows leak: overlapping windows of one person lie on both sides. Also, 10 s "
        "cannot resolve LF power (0.04-0.15 Hz); it is kept because the paper uses it.",
        warning=True,
    )
    names = ("accuracy", "precision", "sensitivity", "f1", "auroc")
    table = study.report.table(score_table(results, ("Protocol", "Signal", "Model"), *names))
    study.report.reported(
        "its own 15 people, by 10-fold over windows", ("Accuracy", *SIGNALS), _REPORTED
    )
    study.report.plot(
        table.assign(Setup=table["Signal"] + ", " + table["Model"]), "Accuracy", "Setup", "Protocol"
    )
    return honest, results


def _rank_tests(study: Study, results: dict[Any, Result]) -> None:
    signals, tables = list(dict.fromkeys(signal for _, signal, _ in results)), []
    for protocol in (LEAKING, HONEST):
        mine = {key[1:]: result for key, result in results.items() if key[0] == protocol}
        families = {
            f"classifiers, on {signals[-1]}": {
                m: r for (s, m), r in mine.items() if s == signals[-1]
            }
        }
        if len(signals) > 2:
            families["signals, with bagged-trees"] = {
                s: r for (s, m), r in mine.items() if m == "bagged-trees"
            }
        tables += [
            analyses.friedman(family, ["fold"]).assign(Protocol=protocol, Among=name)
            for name, family in families.items()
        ]
    table = pd.concat(tables, ignore_index=True)
    study.report.table(table[["Protocol", "Among", *table.columns[:-2]]])


def _selected(study: Study, board_data: BoardData, signal: str, settings: Settings) -> None:
    model = _model(
        "knn", signal, settings, steps=["impute", "zscore", "lof:50"], select=settings.select or 2
    )
    (result,) = study.run({"knn": (board_data, model)}).values()
    counts = Counter(name for fold in result.record.folds for name in fold.get("selected", []))
    study.report.table(
        pd.DataFrame(
            counts.most_common(), columns=["Feature", f"Folds of {len(result.record.folds)}"]
        )
    )
    chosen = "sdsd, lf_power, resp_rms, resp_sd, resp_power, resp_frequency"
    study.report.reported("its own 15 people", ["Chosen first"], [(chosen,)])


def run(study: Study, settings: Settings) -> None:
    """Classify each dataset under both protocols, then check the detector and the breathing."""
    for cohort in study.all_cohorts:
        results = None
        with study.analysis(f"Classification ({cohort.name})"):
            board_data, results = _classify(study, cohort, settings)
        if results:
            with study.analysis(
                f"Friedman and Nemenyi tests ({cohort.name})",
                "On the accuracy of each fold; rank 1 is best.",
            ):
                _rank_tests(study, results)
            with study.analysis(
                f"Selected features ({cohort.name})",
                "Forward selection without PCA, in each LOSO fold.",
            ):
                _selected(
                    study, board_data, "fusion" if cohort.has_respiration else "ECG", settings
                )
    with study.analysis("Detector threshold"):
        _sweep(study, settings)
    if settings.respiration:
        with study.analysis(
            "Respiration features on real signals", "Median breathing rates, three ways."
        ):
            _breathing(study, settings.respiration)
