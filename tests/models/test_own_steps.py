"""A module with its own steps gets our validation, early stopping and annealing."""

import numpy as np
import pytest

from stressbench.models.rows import Rows

torch = pytest.importorskip("torch", reason="needs the 'deep' extra")
lightning = pytest.importorskip("lightning", reason="needs the 'deep' extra")
trainer = pytest.importorskip("stressbench.models.deep.trainer")
batches = pytest.importorskip("stressbench.models.deep.batches")

RANDOM = np.random.RandomState(0)
NOISE = Rows(RANDOM.randn(100, 30), np.arange(100) % 2, np.arange(100) // 10, np.zeros(100, int))


def step(self, batch, _index):
    return batches.balanced_loss(self(batch[0]), batch[1], 0.5)


def fit(base, methods, **settings):
    class Network(base):
        def __init__(self, length):
            super().__init__()
            self.layers = torch.nn.Sequential(torch.nn.Dropout(0.1), torch.nn.Linear(length, 1))

        def forward(self, x):
            return self.layers(x)

    usual = {"epochs": 40, "patience": 3, "min_epochs": 1, "learning_rate": 0.05}
    made = type("Own", (Network,), methods)
    return trainer.NetworkClassifier(made, usual | settings, 0).fit(NOISE, device="cpu")


@pytest.mark.parametrize("anneal", [False, True])
@pytest.mark.parametrize(
    ("base", "more"),
    [
        (torch.nn.Module, {}),
        (lightning.LightningModule, {}),
        (lightning.LightningModule, {"validation_step": step}),
    ],
)
def test_our_loss_as_its_own_step_trains_as_our_loop_does(base, more, anneal):
    ours = fit(torch.nn.Module, {}, anneal=anneal)
    own = fit(base, {"training_step": step, **more}, anneal=anneal)
    history = own.history_
    assert len(history["train_loss"]) == history["best_epoch"] + 3 < 40
    assert history["validation_loss"] == pytest.approx(ours.history_["validation_loss"], abs=1e-4)
    assert own.predict_proba(NOISE.values) == pytest.approx(
        ours.predict_proba(NOISE.values), abs=1e-5
    )


def test_without_patience_it_trains_every_epoch_on_everyone():
    own = fit(torch.nn.Module, {"training_step": step}, patience=0, epochs=7)
    assert (len(own.history_["train_loss"]), len(own.validation_subjects_)) == (7, 0)


def test_its_own_early_stopping_replaces_ours():
    methods = {
        "training_step": step,
        "validation_step": lambda self, *_: self.log("flat", 1.0),
        "configure_callbacks": lambda _: lightning.pytorch.callbacks.EarlyStopping(
            "flat", patience=11
        ),
    }
    with pytest.warns(UserWarning, match="patience had no effect.*EarlyStopping"):
        history = fit(lightning.LightningModule, methods).history_
    assert (len(history["train_loss"]), "best_epoch" in history) == (12, False)
