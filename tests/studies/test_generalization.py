"""The generalization study, on simulated cohorts whose truth is known."""

import json
import runpy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from builders import cohort
from stored import ROOT

from stressbench import (
    Beats,
    Card,
    Dataset,
    Recording,
    Segment,
    Signals,
    StressbenchError,
    compare,
    run,
    study,
)
from stressbench.bench import folds

SMALL = {"within": "group-kfold", "draws": 2}


def _beats(seed, bpm, swing, stress_first, lost):
    """Two minutes each of rest and stress, which adds ``bpm`` and multiplies the variability."""
    rng, times = np.random.default_rng(seed), [0.0]
    rate, size = rng.normal(70, 3), rng.normal(0.03, 0.002)
    while times[-1] < 240:
        stressed = (times[-1] < 120) == stress_first
        wave = np.sin(2 * np.pi * 0.25 * times[-1]) + 0.5 * rng.normal()
        times.append(times[-1] + 60 / (rate + bpm * stressed) * (1 + size * swing**stressed * wave))
    times = np.array(times)
    gone = lost & ((times < 120) == stress_first) & (times % 20 > 14)
    return Signals(beats=Beats.from_times(times[~gone]))


def lab(name, bpm=6, swing=0.5, stressor="maths", sensor="", balanced=True, lost=False):
    recordings = []
    for person in range(12):
        first = balanced and person % 2 == 0
        spans = [("rest", "rest"), (stressor, "stress")][:: -1 if first else 1]
        segments = [Segment(120 * i, 120 * i + 120, *span) for i, span in enumerate(spans)]
        load = partial(_beats, [person, *name.encode()], bpm, swing, first, lost)
        recordings.append(Recording(name, f"p{person}", "r", segments, load, kind="beats"))
    return Dataset(name, Card(name, simulated=True, sensor=sensor), recordings)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    labs = [lab(name, sensor="wrist") for name in "ab"]
    labs += [lab(name, swing=2, stressor="speech", sensor="ECG") for name in "cd"]
    out = tmp_path_factory.mktemp("study")
    return labs, study("generalisation", labs, model="logistic", settings=SMALL, out=out)


def test_a_planted_reversal_is_found_and_explained(planted):
    report = planted[1]
    shift = report.tables["shift"].set_index(["feature", "dataset"])
    assert shift.loc[("log_hf", "a"), "high"] < 0 < shift.loc[("log_hf", "c"), "low"]
    assert shift.loc["log_hf", "reversed"].all() and not shift.loc["hr_mean", "reversed"].any()
    said = " ".join(report.findings)
    assert "Reversal of sign between datasets" in said
    assert "same kind of stressor helps logistic" in said
    assert "same type of sensor helps logistic" in said
    assert len(report.summary) == 5
    assert "same kind of stressor helps." in report.summary["Does the kind of stressor govern it?"]
    kinds = (
        report.tables["kinds"].query("model == 'logistic'").set_index(["train_kind", "test_kind"])
    )
    assert (
        kinds.loc[("speech", "speech"), "auroc"]
        > 0.9
        > kinds.loc[("arithmetic", "speech"), "auroc"]
    )


def test_the_cells_are_those_of_the_boards(planted):
    labs, report = planted
    matrix = report.tables["matrix"].query("model == 'logistic'").set_index(["train", "test"])
    runs = {
        ("a", "c"): run(labs[0], "cross-dataset", "logistic", test_dataset=labs[2])[0],
        ("all others", "c"): run(
            [*labs[:2], labs[3]], "cross-dataset", "logistic", test_dataset=labs[2]
        )[0],
        ("c", "c"): run(labs[2], "group-kfold", "logistic")[0],
    }
    for cell, result in runs.items():
        expected = result.metrics.loc["auroc", ["value", "low", "high"]]
        assert list(matrix.loc[cell, ["auroc", "low", "high"]]) == pytest.approx(
            list(expected), nan_ok=True
        )
    pairs = compare(*runs.values())  # three training sets, tested on the same windows
    assert pairs["second"][0].startswith("logistic (trained on a + b + d")
    assert pairs["difference"][0] == pytest.approx(
        matrix["auroc"]["a", "c"] - matrix["auroc"]["all others", "c"]
    )


def test_the_report_has_the_promised_tables(planted):
    folder = planted[1].path.parent
    promised = {
        "matrix": "model train test auroc low high",
        "kinds": "model train_kind test_kind auroc low high",
        "curve": "model test people auroc",
        "shift": "feature dataset effect low high",
        "confounds": "dataset heart_rate_change order_auroc missing_auroc",
    }
    for name, columns in promised.items():
        table = pd.read_csv(folder / f"{name}.csv")
        assert set(columns.split()) <= set(table) and table["simulated"].all()
    assert list(pd.read_csv(folder / "curve.csv")["people"][:4]) == [4, 8, 16, 36]
    assert (
        planted[1].path.read_text().count("<figure>")
        == len(list(folder.glob("figures/*.pdf")))
        == 8
    )


def test_without_a_reversal_it_finds_none_and_says_what_it_cannot_answer(monkeypatch, empty_cache):
    trained, fit = [], folds.FoldTask.fit

    def noting(task, *arguments, **named):
        trained.append((task.pipeline.name, set(task.fold.train) & set(task.fold.test)))
        return fit(task, *arguments, **named)

    monkeypatch.setattr(folds.FoldTask, "fit", noting)
    report = study(
        "generalization", [lab("a"), lab("b")], model="knn", settings=SMALL | {"draws": 0}
    )
    said = " ".join(report.findings)
    assert "No reversal of sign" in said and "too few pairs" in said
    assert "do not show whether the datasets" in said and "Warning" not in said
    assert set(report.not_run) == {"Kind by kind", "Would more people help?"}
    assert trained.count(("knn", set())) == 2 * (1 + 1 + 5)  # a row, all others, and the diagonal


def test_planted_confounds_are_named():
    labs = [lab("falls", bpm=-6), lab("ordered", balanced=False), lab("gaps", lost=True)]
    report = study("generalization", labs, model="heart-rate", settings=SMALL | {"draws": 0})
    found = report.tables["confounds"].set_index("dataset")
    assert list(found["heart_rate_change"][["falls", "ordered"]]) == pytest.approx([-6, 6], abs=0.7)
    assert list(found["order_auroc"][["falls", "ordered"]]) == pytest.approx([0.5, 1])
    assert found["missing_auroc"]["gaps"] > 0.95 and found["missing_auroc"]["falls"] == 0.5
    warnings = [text for text in report.findings if text.startswith("Warning")]
    assert len(warnings) == 3
    for text, cause in zip(warnings, ("falls under", "missing data", "the time"), strict=True):
        assert cause in text


def test_a_raw_ecg_model_is_studied_where_there_is_ecg():
    ecg = [
        cohort(name, 3, seconds=40, raw=True, first=first) for name, first in (("a", 0), ("b", 5))
    ]
    report = study("generalization", [*ecg, lab("c")], model=["artefacts", "knn"], quick=True)
    tested = report.tables["matrix"].groupby("model")["test"].agg(set)
    assert (tested["artefacts"], tested["knn"]) == ({"a", "b"}, {"a", "b", "c"})
    assert "needs raw ECG" in report.not_run["artefacts on c"]
    assert list(report.tables["confounds"]["artefacts_auroc"].notna()) == [True, True, False]


def test_a_failing_model_spares_the_others_and_an_inverted_floor_is_no_bar():
    class Broken:
        def fit(self, X, y):
            raise ValueError("no")

        predict_proba = fit

    models = ["chance", Broken, "knn"]
    labs, settings = [lab("a"), lab("b", bpm=-6)], SMALL | {"draws": 0}
    report = study("generalization", labs, model=models, settings=settings)
    assert len(report.failures) == 1 and "Broken" in report.not_run
    said = " ".join(report.findings)
    assert "no fair floor" in said and "beats heart rate" not in said
    assert list(report.tables["models"].iloc[0, :2]) == ["knn", "chance"]


def test_mistakes():
    with pytest.raises(StressbenchError, match="two or more datasets"):
        study("generalization", lab("a"), model="knn")
    with pytest.raises(StressbenchError, match="at least one model"):
        study("generalization")
    with pytest.raises(StressbenchError, match="paper's own models"):
        study("prajod2022", lab("a"), model="knn")


def test_inspect_shows_the_confounds(cli, data):
    shown = cli("inspect eegmat").stdout
    assert "+15." in shown and "Warning: In eegmat, the time in the session" in shown
    assert "order unknown" in cli("inspect", data / "polar-cohort").stdout


def test_the_site_can_store_every_figure_of_the_report(planted, tmp_path):
    script = runpy.run_path(str(ROOT / "scripts" / "store_site_data.py"))
    script["store_study"]("generalization", planted[1], tmp_path)
    answers = json.loads((tmp_path / "study.json").read_bytes())["answers"]
    figures = [figure for answer in answers.values() for figure in answer["figures"]]
    assert len(figures) == planted[1].path.read_text().count("<figure>")
    for figure in figures:
        assert figure["alt"] != figure["caption"]
        assert "</text>" in (tmp_path / figure["file"]).read_text("utf-8")
        assert (tmp_path / f"{figure['table']}.csv").is_file()
