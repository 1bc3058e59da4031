"""Losses, logged values and trials are kept beside a result."""

import pandas as pd
import pytest
from builders import cohort, needs_torch

from stressbench import Model, load_result, report, run

PEOPLE = cohort(subjects=4, seconds=60)
LOGGING = """
import lightning, stressbench, torch

class Net(lightning.LightningModule):
    def __init__(self, length):
        super().__init__()
        self.layer = torch.nn.Linear(length, 2)

    def forward(self, x):
        return self.layer(x)

    def training_step(self, batch, index):
        self.log("=index", float(index))
        self.log_dict({"train_loss": 7.0}, on_step=False, on_epoch=True)
        return torch.nn.functional.cross_entropy(self(batch[0]), batch[1])

Mine = stressbench.Model(Net, features="hrv22", params={"epochs": 3, "batch_size": 8})
"""


@pytest.mark.parametrize(
    "tune",
    [
        {"method": "grid", "space": {"C": [1e-3, 0.1, 10.0]}},
        {
            "method": "optuna",
            "sampler": "tpe",
            "trials": 3,
            "space": {"C": {"low": 1e-3, "high": 10.0}},
        },
    ],
)
def test_every_trial_is_kept_even_from_the_cache(tune, tmp_path):
    model = Model("logistic", tune=tune, inner_folds=2)
    first, again = (run(PEOPLE, "loso", model, seeds=2, out=tmp_path / out)[0] for out in "ab")
    assert again.record.time.train_seconds == first.record.time.train_seconds
    trials = pd.read_csv(again.path / "trials.csv")
    assert trials.groupby(["seed", "fold"]).size().tolist() == [3] * 8
    chosen = [fold["tuning"]["params"]["C"] for fold in again.record.folds]
    assert trials.query("chosen")["param_C"].tolist() == pytest.approx(chosen)
    assert "tried" not in (again.path / "result.json").read_text()

    copy = load_result(again.path).save(tmp_path / "copy").path
    assert (copy / "trials.csv").read_bytes() == (first.path / "trials.csv").read_bytes()
    run(PEOPLE, "loso", "chance")[0].save(copy)
    assert not (copy / "trials.csv").exists()


@needs_torch
@pytest.mark.parametrize("base", ["lightning.LightningModule", "torch.nn.Module"])
def test_what_a_module_logs_is_kept_and_drawn(write, tmp_path, base):
    model = write(LOGGING.replace("lightning.LightningModule", base))
    result = run(PEOPLE, "holdout", model, out=tmp_path / "out", controls=False)[0]
    table = pd.read_csv(result.path / "training.csv")
    values = table.groupby(["source", "name"])["value"].agg(list)
    assert values["module", "train_loss"] == [7.0] * 3
    assert values["module", "'=index"] == [0, 1, 2] * 3
    assert values["stressbench", "validation_loss"] == result.record.folds[0]["validation_loss"]
    assert "=index" not in (result.path / "result.json").read_text()
    if base == "torch.nn.Module":
        return

    report(tmp_path / "out", tmp_path / "paper")
    assert (tmp_path / "paper" / "learning.png").read_bytes().startswith(b"\x89PNG")
    (result.path / "training.csv").write_text("damaged")
    assert "Learning curves" in report(tmp_path / "out", tmp_path / "paper").path.read_text("utf-8")
