"""Networks, their trainer and their explanations."""

import numpy as np
import pandas as pd
import pytest
from builders import SMALL, cohort

from stressbench import Model, run
from stressbench.bench.data.board_data import prepare
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import make_method
from stressbench.bench.runner import Runner
from stressbench.execution.workers import Workers
from stressbench.models.rows import Rows
from stressbench.reports.diagnostics.explanation import beat_average, explain_folds

torch = pytest.importorskip("torch", reason="needs the 'deep' extra")
trainer = pytest.importorskip("stressbench.models.deep.trainer", reason="needs the 'deep' extra")
loop = pytest.importorskip("stressbench.models.deep.loop")
networks = pytest.importorskip("stressbench.models.deep.networks")
nn = torch.nn


def layers(module):
    """Each layer's kind and sizes, in order."""
    sizes = ("out_channels", "kernel_size", "out_features", "hidden_size", "p")
    leaves = [layer for layer in module.modules() if not list(layer.children())]
    return " ".join(
        type(layer).__name__
        + "".join(f":{np.ravel(getattr(layer, s))[0]}" for s in sizes if hasattr(layer, s))
        for layer in leaves
    )


def test_the_stated_layers():
    assert layers(networks.Mlp(22)) == "Dropout:0.2 Linear:12 ReLU Linear:6 ReLU Linear:1"
    assert (
        layers(networks.DeepEcgNet()) == "Conv1d:50:154 ReLU MaxPool1d:205 Dropout:0.2 BatchNorm1d "
        "LSTM:32 Dropout:0.2 BatchNorm1d LSTM:16 Linear:2"
    )
    blocks = [f"Conv1d:{size} ReLU " * 2 for size in ("32:32", "64:16", "128:8")]
    dense = "Linear:128 ReLU Dropout:0.6 " * 2
    assert (
        layers(networks.EcgEmotionCnn())
        == f"{'MaxPool1d:8 '.join(blocks)}AdaptiveMaxPool1d Flatten {dense}Linear:2"
    )
    assert [
        layer.stride for layer in networks.EcgEmotionCnn() if isinstance(layer, nn.MaxPool1d)
    ] == [2, 2]
    assert layers(networks.ResNet1d()).count("Conv1d") == 13
    assert layers(networks.RrLstm(3)) == "LSTM:24 Dropout:0.2 Linear:1"


def test_the_papers_recipe_is_a_preset():
    schedule = make_method("deep-ecgnet,preset=paper").pipeline.build({}, 0, None).schedule
    assert (
        schedule.optimizer,
        schedule.learning_rate,
        schedule.batch_size,
        schedule.epochs,
        schedule.patience,
    ) == ("adadelta", 1, 128, 200, 0)


def planted(shape, count=64, seed=0):
    """Noise in which stress adds a burst."""
    labels = np.arange(count) % 2
    values = np.random.default_rng(seed).normal(0, 0.5, (count, *shape)).astype("f4")
    start = shape[-1] // 3
    values[labels == 1, ..., start : start + max(4, shape[-1] // 4)] += 2 * np.cos(
        np.arange(max(4, shape[-1] // 4)) / 3
    )
    return Rows(values, labels, np.arange(count) // 8, np.zeros(count, int))


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("mlp", (22,)),
        ("deep-ecgnet", (1, 800)),
        ("ecg-emotion-cnn", (1, 256)),
        ("resnet1d", (1, 512)),
        ("rr-lstm", (3, 60)),
        ("ecg-fusion", (4, 1280)),
    ],
)
def test_each_network_learns_a_planted_signal_afresh_in_every_fit(name, shape):
    from sklearn.metrics import roc_auc_score

    rows = planted(shape)
    labels = rows.labels
    network = make_method(
        f"{name},epochs={20 if name == 'mlp' else 6},batch_size=8"
    ).pipeline.build({}, 0, labels)
    test = planted(shape, seed=1)[0]
    assert roc_auc_score(labels, network.fit(rows).predict_proba(test)[:, 1]) > 0.9
    assert (
        roc_auc_score(
            labels, network.fit(rows._replace(labels=1 - labels)).predict_proba(test)[:, 1]
        )
        < 0.1
    )


def linear(length):
    return nn.Sequential(nn.Flatten(), nn.Dropout(0.1), nn.Linear(length, 1))


def fit(source=linear, data=None, checkpoint=None, **params):
    return trainer.NetworkClassifier(source, params, 0).fit(
        data or planted((1, 30)), checkpoint=checkpoint
    )


def test_a_module_that_is_passed_in_is_never_trained_in_place():
    module = linear(30)
    before = module[2].weight.clone()
    assert not torch.equal(fit(module, epochs=2).module_[2].weight, before)
    assert torch.equal(module[2].weight, before)


def test_the_loss_is_class_weighted():
    data = Rows(
        np.zeros((200, 1, 4), "f4"),
        (np.arange(200) % 10 == 0).astype(int),
        np.arange(200) // 20,
        np.zeros(200, int),
    )
    network = fit(data=data, epochs=20, patience=0, learning_rate=0.02)
    assert network.predict_proba(data[0])[0, 1] == pytest.approx(0.5, abs=0.06)


def test_early_stopping_keeps_the_best_epoch():
    rows = planted((1, 200))
    noise = rows._replace(labels=np.random.default_rng(0).permutation(rows.labels))
    history = fit(data=noise, epochs=60, patience=3, min_epochs=1, learning_rate=0.02).history_
    assert len(history["train_loss"]) == history["best_epoch"] + 3 < 60
    assert np.argmin(history["validation_loss"]) + 1 == history["best_epoch"]


def test_training_resumes_exactly_and_survives_a_damaged_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    saves, real = [], loop.checkpoints.save

    def save_then_stop(path, state):
        real(path, state)
        saves.append(1)
        if len(saves) == 3:
            raise OSError("power cut")

    options = {"epochs": 8, "augment": True, "checkpoint": tmp_path / "state"}
    unbroken = fit(epochs=8, augment=True)
    monkeypatch.setattr(loop.checkpoints, "save", save_then_stop)
    with pytest.raises(OSError, match="power cut"):
        fit(**options)
    assert torch.equal(fit(**options).module_[2].weight, unbroken.module_[2].weight)
    assert len(saves) == 8
    options["checkpoint"].write_bytes(options["checkpoint"].read_bytes()[:-9])
    assert fit(**options).history_ == unbroken.history_
    assert len(saves) == 16


def tasks(model, protocol="loso", access="strict", **planting):
    board_data = prepare(
        [open_cohort(cohort(subjects=6, seconds=60, raw=True, **planting), Workers())],
        None,
        protocol,
        access=access,
    )
    return board_data, Runner(Workers()).tasks(board_data, make_method(model))


@pytest.mark.parametrize("protocol", ["loso", "holdout"])
def test_test_subjects_never_reach_validation(protocol, monkeypatch, empty_cache):
    seen, real = {}, loop.train

    def spy(module, batches, validation, *more):
        seen["train"], seen["validation"] = (
            set(b.rows.values.table[:, 0]) for b in (batches, validation)
        )
        return real(module, batches, validation, *more)

    monkeypatch.setattr(loop, "train", spy)
    board_data, found = tasks("resnet1d,epochs=1", protocol)
    for task in found:
        task.fit()
        tested = {int(subject[1:]) for subject in board_data.windows["subject"][task.fold.test]}
        assert sorted([*seen["train"], *seen["validation"], *tested]) == list(range(6))
        assert seen["validation"]


def test_crops_are_memory_mapped_shared_and_scaled_by_tier():
    board_data, found = tasks("resnet1d")
    inputs = found[0].inputs
    assert (inputs.values.shape, inputs.index.shape) == (
        (6 * 18, 1, 1280),
        (len(board_data.windows), 3),
    )
    np.testing.assert_allclose(np.asarray(inputs.values).std(axis=-1), 1, atol=1e-4)
    calibrated = np.asarray(
        tasks("resnet1d,baseline=minmax", access="calibrated")[1][0].inputs.values
    )
    assert -0.1 < calibrated.min() < 0.1 < 0.9 < calibrated.max() < 1.1


def test_a_window_is_the_mean_of_its_crops():
    _, (task, *_) = tasks("resnet1d,epochs=1")
    crops = task.inputs.values[task.inputs.index[task.fold.test[0]]]
    assert task()["probability"][0] == pytest.approx(task.fit().predict(crops).mean(), abs=1e-6)


def test_attributions_find_a_planted_t_wave():
    pytest.importorskip("captum")

    def shape_net():
        return nn.Sequential(
            nn.Conv1d(1, 6, 25), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(6, 1)
        )

    params = {"epochs": 25, "learning_rate": 0.03, "patience": 0}
    model = Model(
        shape_net, params=params, extraction={"rate": 128, "scaling": "none", "filter": "none"}
    )
    board_data, found = tasks(model, effect=0, t_effect=0.4)
    (fold,) = explain_folds(found[:1], Workers())
    labels = board_data.windows["label"].to_numpy()[fold["windows"]]
    average = beat_average(fold["values"][:, 0], fold["attribution"][:, 0], labels, 128)
    by_class = average.pivot_table("attribution", "time_s", "class")
    assert 0.2 < (by_class["stress"] - by_class["no stress"]).idxmax() < 0.32


@pytest.mark.parametrize("model", ["logistic", "xgboost", "random-forest", "svm"])
def test_shap_finds_the_planted_feature(cli, tmp_path, model):
    pytest.importorskip("shap")
    from writers import write_rr_cohort

    cli(
        f"run --protocol loso --model {model},columns=pip+hr_mean+apen --dataset",
        write_rr_cohort(tmp_path / "c"),
    )
    cli("explain results")
    table = pd.read_csv(next(tmp_path.rglob("importance.csv")))
    assert table["feature"][0] == "hr_mean"
    assert ("coefficient" in table) == (model == "logistic")
    assert next(tmp_path.rglob("shap_summary.png")).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("model", "files"), [("resnet1d", 3), ("rr-lstm", 1)])
def test_explain_draws_a_network(cli, tmp_path, model, files):
    pytest.importorskip("captum")
    cli(f"run --dataset {SMALL} --protocol holdout --model {model},epochs=1")
    assert cli("explain results").stdout.count("Wrote") == files


BROKEN = """
from torch import nn

class Wide(nn.Sequential):
    def __init__(self, length):
        super().__init__(nn.Flatten(), nn.Linear(length, 5))

class Log(Wide):
    def forward(self, x):
        return super().forward(x)[:, 0].log()
"""


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("bad.py:Wide", "Wrong output shape"),
        ("bad.py:Log", "loss is NaN"),
        ("resnet1d --device cuda:99", "Device 'cuda:99'"),
    ],
)
def test_a_failing_network_is_named_and_the_others_are_kept(cli, tmp_path, model, message):
    (tmp_path / "bad.py").write_text(BROKEN)
    cli(f"run --dataset {SMALL} --protocol loso --model logistic --model {model}", fails=message)
    assert [file.parent.name for file in tmp_path.rglob("result.json")] == ["logistic"]


def test_beat_only_data_refuses_raw_ecg_and_takes_the_interval_network():
    results = run(cohort(), "holdout", ["resnet1d", "rr-lstm"])
    assert "holds beat times only" in results.failures[0]
    assert results["rr-lstm"].record.metrics["auroc"].value > 0.9
    assert len(results["rr-lstm"].record.folds[0]["validation_loss"]) >= 5


def test_validation_subjects_move_no_weight():
    rows = planted((1, 30))
    network = fit(data=rows, epochs=2)
    rows.values[np.isin(rows.subjects, network.validation_subjects_)] *= -3
    again = fit(data=rows, epochs=2)
    assert torch.equal(again.module_[2].weight, network.module_[2].weight)
    assert again.history_["validation_loss"] != network.history_["validation_loss"]


@pytest.mark.parametrize("length", [2560, 901])
@pytest.mark.parametrize("kind", ["DeepEcgNet", "EcgEmotionCnn"])
def test_the_fast_layers_give_the_plain_outputs_and_gradients(kind, length, monkeypatch):
    torch.manual_seed(0)
    module = getattr(networks, kind)().double()
    ecg = torch.randn(3, 1, length, dtype=torch.float64, requires_grad=True)

    for layer in module.modules():
        if isinstance(layer, torch.nn.Dropout):
            layer.p = 0.0  # its draws follow the layout in memory

    def compute():
        output = module(ecg)
        return [output, *torch.autograd.grad(output.square().sum(), [ecg, *module.parameters()])]

    fast = compute()
    monkeypatch.setattr(networks, "_on_plain_cpu", lambda _: False)
    for one, other in zip(fast, compute(), strict=True):
        torch.testing.assert_close(one, other, rtol=1e-7, atol=1e-10)
    assert fast[2].abs().max() > 0


def test_bfloat16_trains():
    assert fit(epochs=10, learning_rate=0.02, bfloat16=True).history_["learnt"]


def test_a_network_that_learns_nothing_is_flagged():
    results = run(cohort(), "holdout", ["rr-lstm", "rr-lstm,epochs=1,learning_rate=1e-9,name=idle"])
    assert "did not learn: in 1 of 1 folds" in results["idle"].record.notes[0]
    assert results["rr-lstm"].record.notes == []


def test_fusion_gets_each_windows_own_ecg_and_intervals():
    board_data, (task, *_) = tasks("ecg-fusion")
    series = Runner(Workers()).inputs(board_data, make_method("rr-lstm")).values
    rows = np.asarray(task.inputs.values[task.inputs.index[:, 0]])
    np.testing.assert_array_equal(rows[:, 1:, ::64], series)
    beats = (np.diff((rows[:, 0] > 3).astype(int)) == 1).sum(axis=1)
    np.testing.assert_allclose(beats, 30 / (0.8 + 0.15 * series[:, 0].mean(axis=1)), atol=2)
