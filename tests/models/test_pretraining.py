"""Pretraining sees a fold's training people alone, and is done once for all who share it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from builders import Spy, cohort

from stressbench import Model, StressbenchError, evaluate, fit, get_data, predict, run
from stressbench.bench.data.board_data import prepare
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import make_method
from stressbench.bench.options import RunOptions
from stressbench.protocols.splits import PROTOCOLS

torch = pytest.importorskip("torch", reason="needs the 'deep' extra")
nn = torch.nn
ONE, TWO, MORE = (
    cohort(name, size, seconds=40, raw=True, first=10 * k)
    for k, (name, size) in enumerate({"a": 10, "b": 6, "c": 2}.items())
)
QUICK = {"params": {"epochs": 2, "patience": 0}, "extraction": {"rate": 64}}


def trunk():
    layers = [nn.Conv1d(1, 4, 9, 4), nn.BatchNorm1d(4), nn.ReLU(), nn.AdaptiveAvgPool1d(1)]
    return nn.Sequential(*layers, nn.Flatten())


def build(encoder):
    return nn.Sequential(encoder, nn.Linear(4, 1))


def spying(spy):
    def pretrain(crops):
        spy.append(np.array(crops))
        return trunk()

    return pretrain


@cache
def crops_by_content():
    """Every crop of every person, by its samples."""
    settings = {"window": 10, "extraction": {"rate": 64}, "labelled": False}
    values, _, meta = get_data([ONE, TWO, MORE], "raw-ecg", **settings)
    return {crop.tobytes(): row for crop, row in zip(values, meta.itertuples(), strict=True)}


@pytest.mark.parametrize("access", ["strict", "transductive"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_test_subjects_signal_reaches_pretrain(protocol, access, tmp_path):
    spy = Spy(tmp_path / "seen")
    method = make_method(Model(build, pretrain=spying(spy), pretrain_data=[MORE], **QUICK))
    with RunOptions().start() as runner:
        one, two = (open_cohort(dataset, runner.workers) for dataset in (ONE, TWO))
        train = [one, two] if PROTOCOLS[protocol].pools and protocol != "cross-dataset" else [one]
        data = prepare(train, two if protocol == "cross-dataset" else None, protocol, access=access)
        tasks = runner.tasks(data, method)
    for task in tasks[:: 1 + len(tasks) // 5]:
        task.fit()
        seen = [crops_by_content()[crop.tobytes()] for crop in spy.read()[-1]]
        spy.path.unlink()
        trained, tested = (data.windows.iloc[rows] for rows in (task.fold.train, task.fold.test))
        people = {row.subject for row in seen}
        assert people == {*trained["subject"], *(r.subject for r in MORE)}
        assert people.isdisjoint(tested["subject"])
        assert len({row.Index for row in seen}) == len(seen)
        own = {row.condition for row in seen if row.dataset != "c"}
        assert own == set(trained["condition"])  # so not a stressor that is held out


def test_it_gets_signal_that_has_no_label_as_an_array_on_disk(tmp_path):
    spy = Spy(tmp_path / "seen")

    def pretrain(crops, groups):
        spy.append((type(crops), torch.from_numpy(crops).shape, len(set(groups))))
        return trunk()

    recordings = [replace(r, segments=r.segments[:2]) for r in ONE]
    model = Model(build, pretrain=pretrain, **QUICK)
    run(replace(ONE, recordings=recordings), "cross-dataset", model, test_dataset=TWO)
    assert set(spy.read()) == {(np.memmap, (10 * 12, 1, 640), 10)}


def test_a_probe_and_a_tuned_model_share_it_in_one_run_and_the_next(tmp_path, caplog):
    caplog.set_level("INFO", "stressbench")
    spy = Spy(tmp_path / "seen")
    probe, tuned, later = (
        Model(build, pretrain=spying(spy), freeze=name == "probe", name=name, **QUICK)
        for name in ("probe", "tuned", "later")
    )
    results = run(ONE, "cross-dataset", [probe, tuned], test_dataset=TWO, jobs=2)
    assert len(spy.read()) == 1 + 1  # the fold, and the controls
    again = run(ONE, "cross-dataset", later, test_dataset=TWO)[0]
    assert len(spy.read()) == 2 and caplog.text.count("pretraining (1 fold)") == 1
    assert again.predictions.equals(results["tuned"].predictions)
    assert not again.predictions.equals(results["probe"].predictions)


def test_pretraining_that_resumes_from_another_fold_is_flagged(tmp_path):
    file = tmp_path / "encoder.pt"

    def pretrain(crops):
        encoder = trunk()
        if file.exists():
            encoder.load_state_dict(torch.load(file))
        else:
            torch.save(encoder.state_dict(), file)
        return encoder

    record = run(ONE, "group-kfold", Model(build, pretrain=pretrain, **QUICK))[0].record
    assert record.flags and record.checks.passed_on == ["encoder.pt"]


def test_other_data_that_holds_test_people_is_refused_under_any_name():
    copy = replace(
        TWO, name="x", recordings=[replace(r, dataset="x", subject=f"x{r.subject}") for r in TWO]
    )
    model = Model(build, pretrain=lambda crops: trunk(), pretrain_data=copy, **QUICK)
    with pytest.raises(StressbenchError, match="pretrain_data holds people whom it is tested on"):
        run(ONE, "cross-dataset", model, test_dataset=TWO)
    with pytest.raises(StressbenchError, match="was trained on this data"):
        evaluate(fit(ONE, model), TWO)


class Loaded(nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder, self.head = trunk(), nn.Linear(4, 1)

    def forward(self, ecg):
        return self.head(self.encoder(ecg))


@pytest.mark.parametrize("pretrained", [True, False])
@pytest.mark.parametrize("freeze", [True, False])
def test_freezing_holds_weights_and_batch_statistics(pretrained, freeze):
    how = {"pretrain": lambda crops: trunk()} if pretrained else {}
    model = Model(build if pretrained else Loaded, freeze=freeze, **how, **QUICK)
    scaling = next(iter(fit(ONE, model).fitted.estimator.module_.children()))[1]
    is_as_made = [(scaling.running_mean == 0).all().item(), (scaling.weight == 1).all().item()]
    assert is_as_made == [freeze] * 2


def test_the_built_in_is_saved_without_code(tmp_path):
    model = fit(ONE, "ssl-resnet,epochs=1", out=tmp_path / "m")
    signals = TWO.recordings[0].load()
    assert not model.card.needs_code
    assert predict(tmp_path / "m", signals).equals(predict(model, signals))


def test_every_transformation_keeps_the_shape_and_changes_the_signal():
    from stressbench.models.deep.self_supervision import TRANSFORMATIONS

    crops = torch.randn(3, 1, 1280)
    made = [transform(crops) for transform in TRANSFORMATIONS]
    assert [torch.equal(one, crops) for one in made] == [True] + [False] * 6
    assert {one.shape for one in made} == {crops.shape}
    assert 10 * torch.log10(crops.var() / (made[1] - crops).var()) == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Model(build, pretrain=lambda crops: None), "pretrain returned NoneType"),
        (Model(Loaded, pretrain=lambda crops: trunk()), "takes the pretrained module"),
        (Model(build, pretrain=lambda crops: trunk(), features="hrv22"), "not a table"),
        (Model("logistic", freeze=True), "is for networks"),
        (Model("resnet1d", freeze=True), "nothing to freeze"),
        (Model("resnet1d", pretrain_data="eegmat"), "needs 'pretrain'"),
    ],
)
def test_a_mistake_is_named(model, cause):
    with pytest.raises(StressbenchError, match=cause):
        run(ONE, "holdout", model)


def test_whole_recordings_have_windows_where_they_have_no_label():
    short = replace(ONE, recordings=[replace(r, segments=r.segments[1:2]) for r in ONE])
    _, labels, meta = get_data(short, "hrv22", labelled=False)
    assert list(labels[:10]) == [-1] * 4 + [1] * 2 + [-1] * 4
    assert set(meta["state"]) == {"unlabelled", "stress"}


def copying(encoder):
    own = trunk()
    own.load_state_dict(encoder.state_dict())
    return build(own)


def test_freeze_follows_weights_that_are_copied_and_an_unused_encoder_is_named():
    from stressbench.models.deep.freezing import starting_from

    network = starting_from(copying, trunk(), frozen=True)().train()
    network(torch.randn(4, 1, 64))
    assert [w.requires_grad for w in network.parameters()] == [False] * 4 + [True] * 2
    assert network[0][1].num_batches_tracked == 0
    with pytest.raises(StressbenchError, match="nothing to hold"):
        starting_from(lambda encoder: nn.Linear(4, 1), trunk(), frozen=True)()
    with pytest.warns(UserWarning, match="may have trained from scratch"):
        starting_from(lambda encoder: nn.Linear(4, 1), trunk(), frozen=False)()


def test_fit_pretrains_on_one_thread_as_a_run_does(tmp_path):
    spy, before = Spy(tmp_path / "seen"), torch.get_num_threads()

    def pretrain(crops):
        spy.append(torch.get_num_threads())
        return trunk()

    torch.set_num_threads(2)
    try:
        fit(TWO, Model(build, pretrain=pretrain, **QUICK))
        assert (spy.read(), torch.get_num_threads()) == ([1], 2)
    finally:
        torch.set_num_threads(before)


def test_other_data_that_is_too_short_to_check_gets_a_warning(caplog):
    strips = cohort("strips", subjects=2, first=40, seconds=15, raw=True)
    model = Model(build, pretrain=lambda _: trunk(), pretrain_data=[strips], **QUICK)
    run(ONE, "cross-dataset", model, test_dataset=TWO, controls=False)
    assert "'strips' has" in caplog.text and "too short to be known" in caplog.text
