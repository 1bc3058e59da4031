"""What a user defines is used: their training, their groups, their shapes."""

import numpy as np
import pytest
from builders import Spy, beat_times, cohort, ecg, needs_torch
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from stressbench import Channel, Model, Signals, StressbenchError, run
from stressbench.execution.plugins import Plugin
from stressbench.featurizers import custom
from stressbench.featurizers.extract import Extractor
from stressbench.featurizers.options import Extraction

PEOPLE, OTHERS = cohort(), cohort("other", 4, first=20)
SEEN = Spy()


@pytest.fixture(autouse=True)
def _forget(tmp_path):
    SEEN.path = str(tmp_path / "seen")


def auroc(result):
    return result.record.metrics["auroc"].value


class Grouped(LogisticRegression):
    def fit(self, values, labels, groups, domains):
        SEEN.append((values, labels, groups, domains))
        return super().fit(values, labels)


@pytest.mark.parametrize("estimator", [Grouped(), make_pipeline(StandardScaler(), Grouped())])
def test_groups_and_domains_follow_their_rows_through_sampling_and_inner_folds(estimator):
    apart = cohort("a", 3, effect=1), cohort("b", 3, first=3, effect=1)
    model = Model(estimator, columns=["hr_mean"], steps=["iqr", "smote"], threshold="f1")
    run(apart, "cross-dataset", model, test_dataset=OTHERS, controls=False)
    assert [len(set(groups)) for _, _, groups, _ in SEEN.read()] == [6, 4, 4, 4]
    for values, labels, groups, domains in SEEN.read():
        assert len(values) == len(groups) == len(domains) == 2 * labels.sum()
        assert set(groups) == set(range(groups.max() + 1))
        assert all(len(set(domains[groups == group])) == 1 for group in set(groups))
        assert np.median([values[groups == g].std() for g in set(groups)]) < values.std() / 2


def test_a_search_by_groups_gets_them():
    search = GridSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=GroupKFold(2))
    assert auroc(run(PEOPLE, "holdout", search)[0]) > 0.9


class Adapts(LogisticRegression):
    def fit(self, values, labels, X_test, test_groups):
        SEEN.append((len(X_test), len(set(test_groups))))
        return super().fit(values, labels)

    def predict_proba(self, values, groups):
        SEEN.append((len(values), len(set(groups))))
        return super().predict_proba(values)


def test_test_rows_are_given_in_the_transductive_tier_alone():
    result = run(PEOPLE, "cross-dataset", Adapts, test_dataset=OTHERS, access="transductive")[0]
    assert [(result.record.windows, 4)] * 6 == SEEN.read()
    with pytest.raises(StressbenchError, match="access='transductive'"):
        run(PEOPLE, "loso", Adapts)


class Series:
    def fit(self, values, labels):
        SEEN.append(values.shape[1:])

    def predict_proba(self, values):
        return np.clip(0.5 - values[:, 0].mean(axis=1, keepdims=True) / 10, 0, 1)


class Wrapper:
    def fit(self, values, labels):
        self.inner = LogisticRegression().fit(values, labels)

    def predict_proba(self, values):
        return self.inner.predict_proba(values)


def test_any_object_takes_channels_by_time_and_a_table_classifier_flat_rows():
    raw = cohort(subjects=4, seconds=40, raw=True)
    assert auroc(run(PEOPLE, "holdout", Model(Series, features="rr-series"))[0]) > 0.9
    run(raw, "holdout", Model(Series, features="raw-ecg"))
    assert SEEN.read() == [(3, 60)] * 3 + [(1, 2560)] * 3
    result = run(PEOPLE, "holdout", Model(Wrapper, features="rr-series"))[0]
    assert (auroc(result) > 0.9, "flat rows" in result.record.notes[0]) == (True, True)


def windows_seen(**settings):
    signals = Signals(Channel(3 - ecg(beat_times(60), 500, 60), 500))
    plugin = Plugin(lambda window: SEEN.append(window) or {"one": 1})
    cutter = custom.Cutter.of(Extractor(signals, Extraction(**settings)), np.array([[10.0, 40.0]]))
    custom.table(cutter, plugin, audit=False)
    return SEEN.read()[-1]


@pytest.mark.parametrize("kind", ["standard", "none", "qrs"])
def test_a_window_has_its_peaks_and_the_ecg_as_recorded(kind):
    window, truth = windows_seen(filter=kind), beat_times(60)
    np.testing.assert_allclose(window.beats, truth[(truth >= 10) & (truth < 40)] - 10, atol=0.002)
    assert window.ecg.samples[window.peaks].min() > np.percentile(window.ecg.samples, 97)
    assert (window.raw_ecg.rate, round(np.median(window.raw_ecg.samples))) == (500, 3)
    assert round(np.median(window.ecg.samples)) == (-3 if kind == "none" else 0)


def test_a_setting_is_applied_to_a_users_featurizer_or_refused():
    assert 8000 < windows_seen(hrv_span=10).rr.sum() <= 10_000
    with pytest.raises(StressbenchError, match="'crop' does not apply"):
        run(PEOPLE, "loso", Model("logistic", features=len, extraction={"crop": 5}))


def network(base, **methods):
    from torch import nn

    class Own(base):
        def __init__(self, length):
            super().__init__()
            self.layer = nn.Linear(length, 2)

        def forward(self, x):
            return self.layer(x)

    made = type("Own", (Own,), methods)
    return Model(made, features="hrv22", params={"epochs": 15, "learning_rate": 0.05})


def backwards(self, batch, batch_idx):
    import torch

    SEEN.append([(part.dtype, int(part.max())) for part in batch[1:]])
    return torch.nn.functional.cross_entropy(self(batch[0]), 1 - batch[1])


def frozen(self):
    import torch

    return torch.optim.SGD(self.parameters(), 0.0)


@needs_torch
@pytest.mark.parametrize("base", ["lightning", "pytorch_lightning", "torch.nn"])
def test_a_modules_own_step_and_optimizer_are_used(base):
    package = pytest.importorskip(base)
    base = package.Module if base == "torch.nn" else package.LightningModule
    assert auroc(run(PEOPLE, "holdout", network(base, training_step=backwards))[0]) < 0.1
    still = run(PEOPLE, "holdout", network(base, configure_optimizers=frozen))[0].record
    assert np.ptp(still.folds[0]["train_loss"]) < 0.05
    assert any("learning_rate had no effect" in note for note in still.notes)


@needs_torch
def test_a_module_gets_codes_validation_and_word_of_what_is_not_used():
    import lightning
    import torch

    def validation_step(self, batch, _index):
        self.log("held", float(len(batch[0])))
        SEEN.append("validated")

    hooks = {
        "training_step": backwards,
        "validation_step": validation_step,
        "train_dataloader": len,
    }
    model = network(lightning.LightningModule, batch_extras=("groups", "domains"), **hooks)
    record = run([PEOPLE, OTHERS], "cross-dataset", model, test_dataset=cohort("c", 2, first=40))[
        0
    ].record
    assert "validated" in SEEN.read()
    assert max(s for s in SEEN.read() if s != "validated") == [
        (torch.int64, 1),
        (torch.int64, 9),
        (torch.int64, 1),
    ]
    assert any("does not use its train_dataloader" in note for note in record.notes)


@needs_torch
def test_a_modules_own_fit_is_used():
    import torch

    def fit(self, values, labels, groups):
        SEEN.append(len(set(groups)))
        with torch.no_grad():
            self.layer.weight.zero_()[0, 0] = 1  # a higher heart rate for no stress

    assert auroc(run(PEOPLE, "loso", network(torch.nn.Module, fit=fit))[0]) < 0.2
    assert SEEN.read() == [7] * (8 + 2)


WRAPPED = """
import random
import numpy as np

class Wrapped:
    def fit(self, X, y):
        import torch
        self.weights = torch.randn(X.shape[1]).numpy() + np.random.rand() + random.random()

    def predict_proba(self, X):
        return 1 / (1 + np.exp(-X @ self.weights / 50))
"""


@needs_torch
def test_torch_is_seeded_even_if_it_is_first_imported_inside_fit(tmp_path):
    (tmp_path / "my.py").write_text(WRAPPED)
    found = [
        run(PEOPLE, "group-kfold", f"{tmp_path / 'my.py'}:Wrapped", **how)[0].predictions
        for how in ({}, {"jobs": 2}, {"seed": 1})
    ]
    assert (found[0].equals(found[1]), found[0].equals(found[2])) == (True, False)


def test_hrv_robust_chooses_on_training_datasets_alone():
    three = [cohort(name, 3, first=3 * k, seconds=60) for k, name in enumerate("abc")]
    folds = [
        run(three, "cross-dataset", "hrv-robust", test_dataset=cohort("d", 3, effect, first=30))[
            0
        ].record.folds
        for effect in (15, -15)
    ]
    assert folds[0] == folds[1]
    assert len(folds[0][0]["chosen"]) == 3
