"""fit and predict."""

import io
import json
import pickle
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import SMALL, beat_times, cohort, ecg, needs_torch, skip_without_extra
from writers import write_edf, write_rr_cohort

from stressbench import Beats, Signals, StressbenchError, fit, load_dataset, predict, run
from stressbench.models.catalog import BUILT_IN

PEOPLE = cohort(subjects=4, seconds=50, raw=True)
FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = [
    *(
        pytest.param(f"{n},epochs=1", marks=needs_torch) if m.is_network else n
        for n, m in BUILT_IN.items()
    ),
    "knn,columns=hr_mean+sdnn",
    "svm,features=hrv22,steps=knn-impute+robust+smote+pca:3,select=2,calibrate=isotonic,threshold=f1",
]


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_model_gives_what_run_gave_and_holds_no_pickle(model, tmp_path, monkeypatch):
    skip_without_extra(model)
    held, *others = PEOPLE.recordings
    training = replace(PEOPLE, recordings=others)
    tested = replace(PEOPLE, name="held", recordings=[replace(held, dataset="held")])
    expected = run(training, "cross-dataset", model, test_dataset=tested)[0].predictions
    assert not fit(training, model, out=tmp_path / "m").card.needs_code
    assert {file.suffix for file in (tmp_path / "m").iterdir()} <= {
        ".json",
        ".md",
        ".npy",
        ".npz",
        ".skops",
        ".safetensors",
    }
    if model != "chronos":  # an encoder's own process sends its answer back as a pickle
        monkeypatch.setattr(pickle, "loads", None)
    found = expected.merge(
        predict(tmp_path / "m", held.load()), on="start", suffixes=("", "_again")
    )
    assert len(found) == len(expected)
    np.testing.assert_allclose(found["probability_again"], found["probability"], atol=1e-6)


def test_predict_on_a_real_held_out_file_gives_what_loso_gave(data, tmp_path):
    everyone = load_dataset("eegmat")
    fit(
        replace(everyone, recordings=[r for r in everyone if r.subject != "Subject07"]),
        "xgboost",
        out=tmp_path / "m",
    )
    expected = run(everyone, "loso", "xgboost")[0].predictions.query("recording == 'Subject07_1'")
    found = predict(tmp_path / "m", data / "eegmat" / "Subject07_1.edf")
    assert list(found["probability"]) == pytest.approx(list(expected["probability"]), abs=1e-6)


def test_the_commands_warn_abstain_and_draw(cli, tmp_path):
    assert "SIMULATED" in cli(f"fit --dataset {SMALL} --model logistic --out m").stdout
    assert "no diagnosis" in (tmp_path / "m" / "README.md").read_text("utf-8")
    samples = ecg(beat_times(120, 165), 250, 120)
    samples[-50 * 250 :] = 0
    output = cli("predict m --plot p.png", write_edf(tmp_path / "fast.edf", samples, 250))
    table = pd.read_csv(io.StringIO(output.stdout))
    assert list(table) == ["start", "stop", "probability", "abstained"]
    assert list(table.iloc[-1]) == [90, 120, 0.5, True]
    assert all(
        words in output.stderr
        for words in ("no diagnosis", "unlike the training data: its heart rate")
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    cli("predict m", write_edf(tmp_path / "short.edf", samples[:2500], 250), fails="needs 30 s")
    cli("predict . fast.edf", fails="not a saved model")
    cli(f"fit --dataset {SMALL} --model logistic --out .", fails="already exists")


OWN = """
import stressbench
def pace(window):
    open("ran", "a").close()
    return {"rr": window.rr.mean()}
mine = stressbench.Model("logistic", features=pace)
"""


def test_a_users_code_runs_only_when_allowed(cli, tmp_path):
    (tmp_path / "my.py").write_text(OWN.replace('"ran"', repr(str(tmp_path / "ran"))))
    cli("fit --model my.py:mine --out m --dataset", write_rr_cohort(tmp_path / "c"))
    for file in ("my.py", "ran"):
        (tmp_path / file).unlink()
    cli("predict m c/r0.txt", fails="--allow-code")
    assert not (tmp_path / "ran").exists()
    assert "unlike" not in cli("predict m c/r0.txt --allow-code").stderr
    assert (tmp_path / "ran").exists()
    cli("fit --model logistic --out m --dataset c/manifest.csv")
    assert not (tmp_path / "m" / "code.pkl").exists()


def test_a_changed_folder_cannot_name_code(tmp_path):
    fit(cohort(), "naive-bayes", out=tmp_path / "m")
    signals, card = cohort().recordings[0].load(), tmp_path / "m" / "model.json"
    clean = card.read_text()
    card.write_text(clean.replace('"hrv55"', '"evil.py:f"'))
    with pytest.raises(StressbenchError, match="not built in"):
        predict(tmp_path / "m", signals)
    card.write_text(json.dumps(json.loads(clean) | {"format_version": 3}))
    with pytest.raises(StressbenchError, match="Upgrade"):
        predict(tmp_path / "m", signals)
    card.write_text(clean)
    with zipfile.ZipFile(tmp_path / "m" / "pipeline.skops") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(tmp_path / "m" / "pipeline.skops", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(b"sklearn.naive_bayes", b"subprocess"))
    with pytest.raises(StressbenchError, match="Untrusted types"):
        predict(tmp_path / "m", signals)


def test_plain_numbers_replace_a_librarys_files_and_are_checked_on_opening(tmp_path):
    fit(cohort(), "naive-bayes", out=tmp_path)
    assert fit(cohort(), "logistic", out=tmp_path).card.plain
    assert not (tmp_path / "pipeline.skops").exists()
    numbers = json.loads((tmp_path / "pipeline.json").read_text())
    numbers["steps"][0]["values"] = [0.0]
    (tmp_path / "pipeline.json").write_text(json.dumps(numbers))
    with pytest.raises(StressbenchError, match="do not fit its features"):
        predict(tmp_path, cohort().recordings[0].load())


@pytest.mark.parametrize("name", ["hrv-robust", "logistic"])
def test_model_format_2_stays_readable_without_the_libraries_that_trained_it(name, monkeypatch):
    for module in list(sys.modules):
        if module.partition(".")[0] in ("sklearn", "xgboost", "skops"):
            monkeypatch.setitem(sys.modules, module, None)
    signals = Signals(beats=Beats.from_times(np.r_[beat_times(60, 62), 60 + beat_times(60, 95)]))
    expected = pd.read_csv(FIXTURES / "model-v2" / f"{name}.csv")
    pd.testing.assert_frame_equal(
        predict(FIXTURES / "model-v2" / name, signals), expected, atol=1e-6
    )


@pytest.mark.parametrize("name", ["hrv-robust", pytest.param("rr-lstm", marks=needs_torch)])
def test_model_format_1_stays_readable(name):
    signals = Signals(beats=Beats.from_times(np.r_[beat_times(60, 62), 60 + beat_times(60, 95)]))
    expected = pd.read_csv(FIXTURES / "model-v1" / f"{name}.csv")
    pd.testing.assert_frame_equal(
        predict(FIXTURES / "model-v1" / name, signals), expected, atol=1e-5
    )


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="code is saved for one Python")
def test_model_format_1_with_a_users_code_stays_readable():
    signals = Signals(beats=Beats.from_times(np.r_[beat_times(60, 62), 60 + beat_times(60, 95)]))
    found = predict(FIXTURES / "model-v1" / "own-code", signals, allow_code=True)
    pd.testing.assert_frame_equal(found, pd.read_csv(FIXTURES / "model-v1" / "own-code.csv"))
