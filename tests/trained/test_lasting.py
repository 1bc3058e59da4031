"""What users stored keeps its meaning when libraries, or our own source, change."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import beat_times, cohort, needs_torch
from stored import EEGMAT

from stressbench import Beats, Model, Signals, StressbenchError, fit, load_result, predict
from stressbench.featurizers import qrs
from stressbench.featurizers.extract import Extractor
from stressbench.leaderboards import official, ranking
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.submission.verify import verify
from stressbench.models.classical import robust
from stressbench.trained import plain, saved_model, to_plain

FIXTURES = Path(__file__).parents[1] / "fixtures"
SIGNALS = Signals(beats=Beats.from_times(np.r_[beat_times(60, 62), 60 + beat_times(60, 95)]))
PEOPLE = cohort(subjects=4)
PLAIN = ["heart-rate", "logistic", "xgboost", "hrv-robust", "random-forest", "decision-tree"]


@pytest.mark.parametrize("name", [*PLAIN, pytest.param("mlp,epochs=1", marks=needs_torch)])
def test_a_saved_model_needs_none_of_the_libraries_that_trained_it(name, tmp_path, monkeypatch):
    expected = predict(fit(PEOPLE, name, out=tmp_path / "m"), SIGNALS)
    for module in list(sys.modules):
        if module.partition(".")[0] in ("sklearn", "xgboost", "skops"):
            monkeypatch.setitem(sys.modules, module, None)
    pd.testing.assert_frame_equal(predict(tmp_path / "m", SIGNALS), expected, atol=1e-6)


def test_a_stored_model_does_not_follow_todays_source(monkeypatch):
    monkeypatch.setattr(robust, "_FAR", 0.1)
    for folder in (FIXTURES / "model-v1", FIXTURES / "model-v2"):
        expected = pd.read_csv(folder / "hrv-robust.csv")
        pd.testing.assert_frame_equal(predict(folder / "hrv-robust", SIGNALS), expected, atol=1e-5)


@pytest.mark.parametrize("fault", ["moves", "crashes"])
def test_a_model_that_a_library_changes_says_what_to_install(tmp_path, monkeypatch, fault):
    from sklearn.svm import SVC

    card = fit(PEOPLE, "svm", out=tmp_path / "m").path / "model.json"
    about = json.loads(card.read_text())
    about["versions"]["scikit-learn"] = "1.2.3"
    card.write_text(json.dumps(about))
    margin = SVC.decision_function
    changed = {"moves": lambda s, X: margin(s, X) + 0.1, "crashes": lambda s, X: s.gone}
    monkeypatch.setattr(SVC, "decision_function", changed[fault])
    with pytest.raises(StressbenchError, match=r"saved with \(scikit-learn==1\.2\.3\)"):
        predict(tmp_path / "m", SIGNALS)


@pytest.mark.parametrize("name", ["logistic", FIXTURES / "model-v2" / "logistic"])
def test_a_feature_that_has_changed_is_named(name, monkeypatch):
    table = Extractor.table

    def changed(extractor, windows, columns):
        values, usable = table(extractor, windows, columns)
        return values * np.where(np.array(columns) == "rmssd", 1.5, 1), usable

    monkeypatch.setattr(Extractor, "table", changed)
    with pytest.raises(StressbenchError, match=r"as they were in training: rmssd\."):
        predict(name, SIGNALS)


def test_a_change_in_how_beats_are_found_is_noticed(monkeypatch):
    monkeypatch.setattr(qrs, "_BAND", (8.0, 20.0))
    with pytest.raises(StressbenchError, match="no longer computed as"):
        predict("logistic", SIGNALS)


def test_a_change_in_how_beats_are_rejected_is_noticed(tmp_path):
    card = fit(PEOPLE, "logistic", out=tmp_path / "m").path / "model.json"
    about = json.loads(card.read_text())
    about["parameters"]["extraction"] = {"correction": "none"}
    card.write_text(json.dumps(about))
    with pytest.raises(StressbenchError, match="no longer computed as"):
        predict(tmp_path / "m", SIGNALS)


def test_a_pickle_holds_no_library_object_that_has_a_plain_form(tmp_path):
    def spread(window):
        return {"spread": float(np.std(window.rr))}

    trained = fit(PEOPLE, Model("logistic", features=spread), out=tmp_path / "m")
    assert b"sklearn" not in (tmp_path / "m" / "code.pkl").read_bytes()
    opened = predict(tmp_path / "m", SIGNALS, allow_code=True)
    pd.testing.assert_frame_equal(opened, predict(trained, SIGNALS))


def test_a_model_is_not_opened_in_a_plain_form_that_answers_differently(tmp_path):
    from xgboost import XGBClassifier

    trained = fit(PEOPLE, XGBClassifier(objective="binary:hinge"), out=tmp_path / "m")
    opened = predict(tmp_path / "m", SIGNALS, allow_code=True)
    pd.testing.assert_frame_equal(opened, predict(trained, SIGNALS))


def test_a_conversion_that_moves_the_answers_is_noticed_and_not_used(tmp_path, monkeypatch):
    def shifted(model):
        return plain.Linear(weights=model.coef_[0].tolist(), intercept=model.intercept_[0] + 1)

    monkeypatch.setitem(to_plain._CONVERTERS, ("sklearn", "LogisticRegression"), shifted)
    trained = fit(PEOPLE, "logistic", out=tmp_path / "m")
    opened = predict(tmp_path / "m", SIGNALS, allow_code=True)
    pd.testing.assert_frame_equal(opened, predict(trained, SIGNALS))
    assert (tmp_path / "m" / "code.pkl").exists()


def test_a_missing_file_is_named(tmp_path):
    (fit(PEOPLE, "svm", out=tmp_path / "m").path / "pipeline.skops").unlink()
    with pytest.raises(StressbenchError, match=r"pipeline\.skops: the file is missing"):
        predict(tmp_path / "m", SIGNALS)


@pytest.mark.parametrize("option", ["--jobs 0", "--device gpu", "--device cuda:99"])
def test_verify_blames_a_wrong_option_and_not_the_result(cli, option):
    assert "rejected" not in cli(f"verify {EEGMAT / 'svm'} --rerun {option}", fails="").stdout


@needs_torch
def test_a_network_that_has_changed_is_refused(tmp_path, monkeypatch):
    from stressbench.models.deep.networks import RrLstm

    fit(PEOPLE, "rr-lstm,epochs=1", out=tmp_path / "m")
    forward = RrLstm.forward
    monkeypatch.setattr(RrLstm, "forward", lambda self, rows: forward(self, 2 * rows))
    with pytest.raises(StressbenchError, match="answers to its stored examples have moved"):
        predict(tmp_path / "m", SIGNALS)


@needs_torch
def test_a_network_that_was_pickled_on_a_gpu_opens_without_one(tmp_path, monkeypatch):
    import torch

    network = torch.nn.Sequential(torch.nn.Linear(22, 1))
    model = Model(network, features="hrv22", params={"epochs": 1})
    trained = fit(PEOPLE, model)
    expected, trained.fitted.estimator.device_ = predict(trained, SIGNALS), torch.device("cuda")
    with monkeypatch.context() as patch:
        patch.setattr(torch.serialization, "location_tag", lambda storage: "cuda:0")
        saved_model.save(trained, tmp_path / "m")
    assert b"cuda:0" in (tmp_path / "m" / "code.pkl").read_bytes()
    pd.testing.assert_frame_equal(predict(tmp_path / "m", SIGNALS, allow_code=True), expected)


def test_an_entry_verifies_after_its_built_in_has_changed(monkeypatch):
    names = dict(official.built_in_names())
    names["svm"] = names["svm"].model_copy(update={"versions": [*names["svm"].versions, "new"]})
    monkeypatch.setattr(official, "built_in_names", lambda: names)
    entry = verify(EEGMAT / "svm")[0]
    assert ranking.by_method([entry.result])[0].name == "svm (version 1)"


def test_an_entry_verifies_after_its_name_was_reserved(entry):
    file = entry / "result.json"
    record = json.loads(file.read_text()) | {"model": "dann"}
    file.write_text(json.dumps(record))
    assert ranking.by_method([verify(entry)[0].result])[0].name == "dann (not the built-in)"
    record["versions"]["stressbench"] = "0.3.0"
    file.write_text(json.dumps(record))
    with pytest.raises(StressbenchError, match="belongs to a built-in"):
        verify(entry)


def test_paths_are_short_and_older_long_ones_are_still_found(tmp_path):
    long = Board(train=["a" * 150, "b"], test=["c" * 150], protocol="cross-dataset", options="x")
    for board in (*official.boards(), long):
        for name in ("logistic", "m" * 200):
            file = board.result_folder(tmp_path, name) / "predictions.parquet"
            assert len(file.relative_to(tmp_path).as_posix()) <= 130
    assert long.result_folder(tmp_path, "Con").name.startswith("Con-")  # a device on Windows
    assert len({board.id for board in official.boards()}) == len(official.boards())
    assert load_result(EEGMAT / "svm").board.id == EEGMAT.name
    (tmp_path / long.long_id).mkdir()
    assert long.result_folder(tmp_path, "svm") == tmp_path / long.long_id / "svm"
