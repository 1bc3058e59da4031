"""Frozen encoders get what they ask for, once, and keep to their tier."""

import importlib.util
import runpy
from pathlib import Path

import numpy as np
import pytest
from builders import SMALL, Spy, cohort, from_the_hub, needs_torch

from stressbench import Encoder, Model, StressbenchError, evaluate, fit, get_data, predict, run

ECG, BEATS = cohort(subjects=5, seconds=50, raw=True), cohort(subjects=6, seconds=50)
FILE = """
import pathlib, numpy as np, stressbench
HERE = pathlib.Path(__file__).parent
def load():
    print("load", file=open(HERE / "calls", "a"), flush=True)
    weights = np.load(HERE / "weights.npy")
    return lambda series: series[:, 0] @ weights
encoder = stressbench.Encoder(load, signal="intervals"{stated})
probe = stressbench.Model("logistic", features=encoder)
"""


def level():
    return lambda series: series.mean(axis=2)


LEVEL = Encoder(level, signal="intervals")


def test_it_gets_its_rate_and_length_in_batches_and_a_window_is_the_mean_of_its_crops(tmp_path):
    seen = Spy(tmp_path / "seen")

    def load():
        return lambda crops: (seen.append(crops.shape), crops[:, 0, :3])[1]

    values, _, meta = get_data(ECG, Encoder(load, rate=500, seconds=10, batch_size=8))
    assert {shape[1:] for shape in seen.read()} == {(1, 5000)}
    assert max(shape[0] for shape in seen.read()) == 8
    crops, _, small = get_data(ECG, "raw-ecg", window=10, extraction={"rate": 500})
    assert meta["start"][0] == small["start"][0]
    assert values[0] == pytest.approx(crops[:3, 0, :3].mean(axis=0), abs=1e-5)


def test_intervals_are_in_ms_and_need_no_ecg():
    values = get_data(BEATS, LEVEL)[0][:, 0]
    assert values == pytest.approx(get_data(BEATS, "hrv22", as_frame=True)[0]["mean_nn"], rel=0.02)
    with pytest.raises(StressbenchError, match="needs raw ECG"):
        get_data(BEATS, Encoder(level))
    with pytest.raises(StressbenchError, match="takes 60 s, and a window has only 30 s"):
        get_data(BEATS, Encoder(level, signal="intervals", seconds=60))


def test_embeddings_are_cached_by_code_and_weights(tmp_path):
    file, calls = tmp_path / "my.py", tmp_path / "calls"
    file.write_text(FILE.format(stated=""))
    np.save(tmp_path / "weights.npy", np.ones((60, 2)))
    first = run(BEATS, "group-kfold", f"{file}:probe")[0].record
    assert (first.flags, list(first.files)) == (["pretraining-not-stated"], ["weights.npy"])
    file.write_text(file.read_text() + "other = stressbench.Model('svm', features=encoder)")
    second = run(BEATS, "group-kfold", f"{file}:other")[0].record
    assert (calls.read_text().split(), second.files) == (["load"], first.files)
    np.save(tmp_path / "weights.npy", np.eye(60, 2))
    assert run(BEATS, "group-kfold", f"{file}:other")[0].record.files != first.files
    assert calls.read_text().split() == ["load"] * 2
    file.write_text(FILE.format(stated=", pretrained_on='PTB-XL'"))
    assert run(BEATS, "holdout", f"{file}:probe")[0].record.flags == []
    file.write_text(FILE.format(stated=", pretrained_on=['made']"))
    with pytest.raises(StressbenchError, match="pretrained on 'made'"):
        run(BEATS, "holdout", f"{file}:probe")


def test_it_may_look_at_its_batch_only_in_the_transductive_tier():
    centred = Encoder(lambda: lambda x: x.mean(axis=2) - x.mean(), signal="intervals")
    with pytest.raises(StressbenchError, match="other crops of its batch"):
        get_data(BEATS, centred)
    assert get_data(BEATS, centred, access="transductive")[2]["usable"].all()


def test_it_may_remember_nothing():
    def load():
        seen = []
        return lambda x: (seen.append(x.mean()), x.mean(axis=2) - np.mean(seen))[1]

    with pytest.raises(StressbenchError, match="keeps state"):
        get_data(BEATS, Encoder(load, signal="intervals"), access="transductive")


def test_in_the_calibrated_tier_features_are_centred_on_rest():
    values, labels, _ = get_data(cohort(subjects=4, seconds=120), LEVEL, access="calibrated")
    assert abs(values[labels == 0].mean()) < 10 < -values[labels == 1].mean()


@needs_torch
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_module_is_in_evaluation_mode_and_a_function_may_want_tensors(wrapped):
    from torch import nn

    def load():
        network = nn.Sequential(nn.BatchNorm1d(1), nn.Dropout(), nn.AdaptiveAvgPool1d(2))
        network.append(nn.Flatten())
        return (lambda series: network.eval()(series)) if wrapped else network

    values = get_data(BEATS, Encoder(load, signal="intervals"))[0]
    assert values.mean(axis=1) == pytest.approx(get_data(BEATS, LEVEL)[0][:, 0], rel=1e-3)


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (lambda: None, "returned NoneType"),
        (lambda: lambda x: x, "take the mean over time"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_encoder_is_named(load, cause):
    with pytest.raises(StressbenchError, match=cause):
        get_data(BEATS, Encoder(load, signal="intervals"))


def test_a_model_on_an_encoder_is_saved_and_used(tmp_path):
    fit(BEATS, Model("logistic", features=LEVEL), out=tmp_path / "m")
    new = cohort("new", first=20, seconds=50)
    answers = predict(tmp_path / "m", new.recordings[0].load(), allow_code=True)["probability"]
    assert answers.iloc[0] < answers.iloc[-1]
    assert evaluate(tmp_path / "m", new, allow_code=True)[0].record.metrics["auroc"].value > 0.8


def test_a_featurizer_gets_the_rate_that_it_asks_for_and_may_return_an_array():
    def features(window):
        return np.array([window.ecg.rate, len(window.ecg.samples), window.ecg.samples.argmax()])

    for rate in (100, 500):
        values, _, meta = get_data(ECG, features, extraction={"rate": rate})
        assert list(values[0, :2]) == [rate, 30 * rate]
        assert meta.attrs["features"] == ["x0", "x1", "x2"]


def test_chronos_finds_stress_and_names_its_weights():
    from_the_hub("amazon/chronos-bolt-tiny")
    record = run(BEATS, "group-kfold", "chronos,C=1")[0].record
    assert (list(record.files), record.flags) == (["amazon/chronos-bolt-tiny"], [])
    assert (len(record.columns), record.metrics["auroc"].value > 0.6) == (258, True)


def test_without_its_weights_chronos_says_what_to_do(tmp_path, monkeypatch):
    chronos = pytest.importorskip("chronos", reason="needs the 'pretrained' extra")
    from stressbench.featurizers.chronos import ChronosEncoder

    def offline(*_):
        raise OSError("no route")

    monkeypatch.setattr(chronos.ChronosBoltPipeline, "from_pretrained", offline)
    with pytest.raises(StressbenchError, match="once with a connection"):
        ChronosEncoder()


@pytest.mark.parametrize(("model", "extra"), [("chronos", "pretrained"), ("minirocket",) * 2])
def test_a_missing_extra_is_named(monkeypatch, model, extra):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n, *a: None if n in ("chronos", "aeon") else find(n, *a)
    )
    with pytest.raises(StressbenchError, match=rf"stressbench\[{extra}\]"):
        run(SMALL, "loso", model)


def test_the_example_wraps_a_transformers_encoder_from_a_folder(tmp_path):
    transformers = pytest.importorskip("transformers", reason="needs the 'pretrained' extra")
    sizes = {"hidden_size": 16, "intermediate_size": 16, "conv_dim": (8,) * 7}
    config = transformers.Wav2Vec2Config(num_hidden_layers=1, num_attention_heads=1, **sizes)
    transformers.Wav2Vec2Model(config).save_pretrained(tmp_path / "tiny")
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "any_transformer.py"))
    encoder = example["wrap"](str(tmp_path / "tiny"), rate=250, pretrained_on="nothing")
    record = run(ECG, "holdout", Model("logistic", features=encoder))[0].record
    assert (list(record.files), len(record.columns)) == (["config.json", "model.safetensors"], 16)


@pytest.mark.parametrize(
    ("function", "says"),
    [
        (lambda x: x[:, 0] * (np.random.random(x[:, 0].shape) > 0.5), "as dropout does"),
        (lambda x: x[:, 0] * np.nan, "every feature came out as NaN"),
    ],
    ids=["dropout", "nan"],
)
def test_a_faulty_encoder_is_blamed_and_not_the_data(function, says):
    encoder = Encoder(lambda: function, signal="intervals")
    with pytest.raises(StressbenchError, match=says):
        run(BEATS, "holdout", Model("logistic", features=encoder))


def test_ordinary_slips_are_named():
    with pytest.raises(StressbenchError, match="a function that returns the network"):
        Encoder(lambda crops: crops)
    with pytest.raises(StressbenchError, match="Every window needs the same number"):
        get_data(BEATS, lambda window: window.rr)


def test_a_script_still_sees_its_own_command_line(monkeypatch):
    monkeypatch.setattr("sys.argv", ["train.py", "3"])

    def load():
        import sys

        return lambda series: series[:, 0, : int(sys.argv[1])]

    assert get_data(BEATS, Encoder(load, signal="intervals"))[0].shape[1] == 3


def test_an_edit_to_a_module_that_a_scripts_encoder_imports_late_is_noticed(tmp_path, monkeypatch):
    def load():
        import late_helper

        return late_helper.embed

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for value in (1, 22):
        (tmp_path / "late_helper.py").write_text(f"embed = lambda x: 0 * x[:, 0, :1] + {value}")
        assert get_data(BEATS, Encoder(load, signal="intervals"))[0].max() == value
