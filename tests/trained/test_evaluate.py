"""Scoring a trained model on a labelled dataset."""

import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import cohort, ecg
from writers import write_rr_cohort

from stressbench import (
    Beats,
    Channel,
    Segment,
    Signals,
    StressbenchError,
    compare,
    evaluate,
    fit,
    run,
)
from stressbench.bench.folds import FoldTask
from stressbench.common.hashing import library_versions
from stressbench.datasets.adapters import gudb
from stressbench.trained import shipped

FIXTURES = Path(__file__).parents[1] / "fixtures"
KNOWN, NEW = cohort("known", subjects=4), cohort("new", subjects=4, first=20)
OPEN = ["eegmat", "gudb-beats", "e4-stress", "pilots", "mouse-tasks", "office-tasks"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return fit(KNOWN, "logistic,threshold=0.4,name=mine", out=tmp_path_factory.mktemp("m")).path


def renamed(dataset, name, **changes):
    recordings = [replace(r, dataset=name, **changes) for r in dataset]
    return replace(dataset, name=name, recordings=recordings)


def assert_same_answers(found, expected, atol=1e-7):
    pd.testing.assert_frame_equal(found.predictions, expected.predictions, rtol=0, atol=atol)


def test_the_model_and_its_floors_answer_as_across_datasets_with_no_training(tmp_path, monkeypatch):
    known, new = (cohort(n, 3, seconds=50, raw=True, first=k) for n, k in (("a", 0), ("b", 9)))
    model = "naive-bayes,threshold=0.4,name=mine"
    expected = run(known, "cross-dataset", model, test_dataset=new)
    fit(known, model, out=tmp_path / "m")
    monkeypatch.setattr(FoldTask, "fit", None)
    found = evaluate(tmp_path / "m", new)
    assert [floor.model for floor in found.floors] == ["chance", "heart-rate", "artefacts"]
    for result in found.results + found.floors:
        assert_same_answers(result, expected[result.model])


def test_the_command_writes_what_verify_compare_and_leaderboard_open(cli, tmp_path):
    manifest = write_rr_cohort(tmp_path / "lab")
    said = cli("evaluate hrv-robust --dataset", manifest).stdout
    assert "AUROC [95%]" in said and "On this dataset, hrv-robust" in said
    said = cli("evaluate heart-rate --dataset", manifest).stdout
    assert "heart-rate is not shown to beat guessing" in said  # four people are too few
    assert "3 verified, 0 rejected" in cli("verify results").stdout
    assert "hrv-robust" in cli("compare results").stdout
    assert "hrv-robust" in cli("leaderboard results").stdout
    (result,) = tmp_path.glob("results/*/hrv-robust")
    cli("verify --rerun", result, fails="nothing to retrain")
    cli("submit", result, fails="not an official board")
    cli("evaluate hrv-robust", fails="Give one --dataset")
    cli("evaluate hrv-robust --dataset a --dataset b", fails="Give one --dataset")
    cli("evaluate hrv-robust --task sitting --dataset", manifest, fails="Unknown task")
    cli("evaluate hrv-robust --task relax --dataset", manifest, fails="only one class")


def test_the_floor_learns_from_the_training_data_and_not_from_the_scored_data():
    slower = cohort("slower", subjects=4, effect=-15)
    found = evaluate(fit(slower, "logistic"), NEW)
    assert found["heart-rate"].metrics.loc["auroc", "value"] < 0.1


def test_the_verdict_agrees_with_compare():
    found = evaluate(fit(KNOWN, "chance"), NEW)
    (pair,) = compare(*found, *found.floors).itertuples()
    assert f"{pair.difference:+.3f} [{pair.low:+.3f}, {pair.high:+.3f}]" in found.verdict
    assert f"]   {pair.verdict}" in found.verdict
    assert "SIMULATED" in found.verdict


def test_spans_shorter_than_the_models_window_are_explained(saved):
    short = (Segment(0, 20, "a", "rest"), Segment(100, 200, "b", "stress"))
    with pytest.raises(StressbenchError, match=r"longest rest span is 20 s.*Fit a model with"):
        evaluate(saved, renamed(NEW, "new", segments=short))


def test_one_subject_gets_a_score_and_no_claim(saved):
    found = evaluate(saved, replace(NEW, recordings=NEW.recordings[:1]))
    assert found[0].record.subjects == 1 and "too few subjects" in found.verdict


def _cut(load):
    times = load().beats.times
    return Signals(beats=Beats.from_times(np.round(times[times > 70] - 70, 3)))


def _as_ecg(load):
    return Signals(Channel(ecg(load().beats.times, 250, 300), 250))


SPANS = (Segment(0, 60, "a", "rest"), Segment(60, 200, "b", "stress"))


@pytest.mark.parametrize("form", [lambda load: load(), _cut, _as_ecg], ids=["same", "cut", "ecg"])
def test_one_known_person_among_new_ones_is_refused_in_any_form(saved, form):
    one = KNOWN.recordings[2]
    kind, load = "ecg" if form is _as_ecg else "beats", partial(form, one.load)
    one = replace(one, dataset="new", subject="x", segments=SPANS, load=load, kind=kind)
    with pytest.raises(StressbenchError, match=r"1 subject \(x\) .* training data \(known\)"):
        evaluate(saved, replace(NEW, recordings=[*NEW, one]))


def test_other_recordings_of_known_people_are_refused_and_other_people_are_not(saved):
    later = replace(NEW, recordings=NEW.recordings[:1])
    with pytest.raises(StressbenchError, match=r"trained on 1 subject \(p01\) of 'known'"):
        evaluate(saved, renamed(later, "known", subject="p01"))
    assert evaluate(saved, renamed(NEW, "known"))[0].record.subjects == 4
    with pytest.raises(StressbenchError, match="'gudb-beats', which holds the same people"):
        evaluate("hrv-robust", replace(renamed(NEW, "gudb"), card=gudb.CARD))


def test_a_folder_of_format_1_gets_a_fixed_floor_and_says_what_was_not_checked():
    folder = FIXTURES / "model-v1" / "hrv-robust"
    found = evaluate(folder, NEW)
    assert "format 1" in found[0].record.notes[-1]
    assert "fixed rule" in found["heart-rate"].record.notes[0]
    assert found["heart-rate"].metrics.loc["subject_auroc", "value"] == 1
    with pytest.raises(StressbenchError, match="holds the same people"):
        evaluate(folder, renamed(NEW, found[0].board.train[0]))


def test_a_folder_of_format_2_keeps_its_floor_and_knows_its_training_data():
    folder = FIXTURES / "model-v2" / "logistic"
    expected = run(cohort(), "cross-dataset", "heart-rate", test_dataset=NEW)[0]
    assert_same_answers(evaluate(folder, NEW)["heart-rate"], expected, atol=1e-4)
    with pytest.raises(StressbenchError, match="trained on this data"):
        evaluate(folder, renamed(cohort(subjects=2), "other"))


@pytest.mark.parametrize("name", ["marks.npy", "training.json", "floors.json", "pipeline.json"])
def test_a_cut_or_missing_file_is_named(saved, tmp_path, name):
    file = shutil.copytree(saved, tmp_path / "m") / name
    for damage in (lambda: file.write_bytes(file.read_bytes()[:150]), file.unlink):
        damage()
        with pytest.raises(StressbenchError, match=name):
            evaluate(tmp_path / "m", NEW)


class Ranks:
    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        return X[:, 0].argsort().argsort() / len(X)


def test_own_code_needs_permission_and_may_not_look_at_other_windows(tmp_path):
    fit(KNOWN, Ranks(), out=tmp_path / "m")
    with pytest.raises(StressbenchError, match="allow_code"):
        evaluate(tmp_path / "m", NEW)
    with pytest.raises(StressbenchError, match="depends on the other test windows"):
        evaluate(tmp_path / "m", NEW, allow_code=True)


def test_a_manifest_of_a_real_training_file_is_refused(data, tmp_path):
    """The dataset cuts this file into spans, so the manifest's signal is not one that it has."""
    file = data / "office-tasks" / "T003_RR.csv"
    rows = [f"a,{file},RtoR,ms,rest,1500,1700", f"a,{file},RtoR,ms,stress,1700,1900"]
    (tmp_path / "mine.csv").write_text(
        "\n".join(["subject,file,channel,unit,state,start,stop", *rows])
    )
    old = shutil.copytree(FIXTURES / "model-v1" / "hrv-robust", tmp_path / "old")
    assert evaluate(old, tmp_path / "mine.csv")[0].record.subjects == 1
    card = json.loads((old / "model.json").read_text("utf-8"))
    card["trained_on"][0]["name"] = "office-tasks"
    (old / "model.json").write_text(json.dumps(card))
    for model in ("hrv-robust", old):
        with pytest.raises(StressbenchError, match=r"training data \(office-tasks\)"):
            evaluate(model, tmp_path / "mine.csv")


def test_hrv_robust_on_polar_cohort_equals_the_run_from_the_open_datasets(data, monkeypatch):
    polar = data / "polar-cohort"
    expected = run(OPEN, "cross-dataset", "hrv-robust", test_dataset=polar)
    monkeypatch.delenv("STRESSBENCH_DATA")
    found = evaluate("hrv-robust", polar)
    assert found[0].metrics.loc["auroc", "value"] == pytest.approx(0.638, abs=0.001)
    assert_same_answers(found["heart-rate"], expected["heart-rate"], atol=1e-5)
    then, now = shipped.load("hrv-robust").card.versions, library_versions("xgboost", "xgboost-cpu")
    if set(now.values()) <= {then.get("xgboost"), then.get("xgboost-cpu")}:
        assert_same_answers(found[0], expected[0], atol=1e-5)
    else:  # another release may draw other rows for its trees
        assert expected[0].metrics.loc["auroc", "value"] == pytest.approx(0.638, abs=0.02)


def test_training_data_is_known_under_a_wrong_rate():
    known = cohort("known", 3, seconds=40, raw=True)
    model = fit(known, "heart-rate")

    def slower(recording):
        signals = Signals(Channel(recording.load().ecg.samples, 120))
        return replace(recording, dataset="other", load=lambda: signals)

    with pytest.raises(StressbenchError, match="trained on this data"):
        evaluate(model, replace(known, name="other", recordings=map(slower, known)))
