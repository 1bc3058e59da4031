"""What clean folds cost, and how well a suite uses two cores. Each figure is the best of three."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from scale import COMMAND, Row, measure

from stressbench.leaderboards.suites import suite_file

_MODEL = """
from sklearn.linear_model import LogisticRegression

class Mine:
    def fit(self, X, y):
        self.model = LogisticRegression(C=0.1, max_iter=2000, class_weight="balanced").fit(X, y)

    def predict_proba(self, X):
        return self.model.predict_proba(X)
"""
_COUNTING = """
def fit(self, X, y, fit=Mine.fit):
    with open(__file__.replace("my.py", "fits"), "a") as count:
        count.write("x")
    fit(self, X, y)

Mine.fit = fit
"""
# The same command, with the model's folds in shared workers, as those of built-in models are.
_SHARED_WORKERS = """
from stressbench.cli.app import main
from stressbench.execution.isolation import processes
from stressbench.models.pipeline import Pipeline

Pipeline.family, processes.CAN_FORK = "classical", False
main()
"""
_BARE = """
import sys, pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

threadpool_limits(1)  # twice as quick as the default on a problem this small
table = pd.concat(pd.read_parquet(f"{folder}/data") for folder in sys.argv[1:]).query("usable")
columns = list(table.loc[:, "hr_mean":"pas"])
for name, test in table.groupby("dataset"):
    train = table[table.dataset != name]
    classifier = LogisticRegression(C=0.1, max_iter=2000, class_weight="balanced")
    model = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), classifier)
    model.fit(train[columns], train.label)
    print(name, roc_auc_score(test.label, model.predict_proba(test[columns])[:, 1]))
"""


def _best(folder: Path, *commands: tuple) -> list[float]:
    """Time commands in turn, with features in the cache and no finished fold."""
    seconds: list[list[float]] = [[] for _ in commands]
    for _ in range(3):
        for found, command in zip(seconds, commands, strict=True):
            shutil.rmtree(folder / "cache" / "folds", ignore_errors=True)
            found.append(measure(folder, *command).seconds)
    return [min(found) for found in seconds]


def _run(folder: Path, suite: str, model: str, jobs: int = 2) -> tuple:
    options = ("--suite", suite, "--model", model, "--jobs", jobs, "--out", folder / "out")
    return (*COMMAND, "run", *options)


def _ratio(folder: Path, *commands: tuple) -> str:
    first, second = _best(folder, *commands)
    return f"{first:.1f} s and {second:.1f} s: {first / second:.2f}×"


def cores(folder: Path) -> Iterator[Row]:
    """A suite whose boards have one fold each, on one core and on two."""
    commands = [_run(folder, "transfer", "random-forest", jobs) for jobs in (1, 2)]
    yield "`random-forest` on `transfer`, one core against two", _ratio(folder, *commands)


def own_models(folder: Path) -> Iterator[Row]:
    """A user's logistic regression with and without clean folds, and against a bare script."""
    (folder / "my.py").write_text(_MODEL)
    mine = f"{folder / 'my.py'}:Mine"
    exports = [folder / name for name in suite_file.find("transfer").datasets]
    for export in exports:
        measure(folder, *COMMAND, "export", export.name, "--out", export)
    clean = (*_run(folder, "within", mine), "--no-controls")
    checked = _run(folder, "transfer", mine)
    unchecked = (*checked, "--no-controls")
    yield (
        "A user's logistic regression on `within`, with clean folds and without",
        _ratio(folder, clean, (sys.executable, "-c", _SHARED_WORKERS, *clean[len(COMMAND) :])),
    )
    yield (
        "The same on `transfer` without controls, against a bare script",
        _ratio(folder, unchecked, (sys.executable, "-c", _BARE, *exports)),
    )
    yield "The same with controls and without", _ratio(folder, checked, unchecked)
    (folder / "my.py").write_text(_MODEL + _COUNTING)
    fits = []
    for command in (checked, unchecked):
        (folder / "fits").write_text("")
        measure(folder, *command)
        fits.append(len((folder / "fits").read_text()))
    yield "Its fits with controls and without", f"{fits[0]} and {fits[1]}"


def generalization(folder: Path) -> Iterator[Row]:
    """The study with features in the cache, against a suite with nothing in it."""
    shutil.rmtree(folder / "cache", ignore_errors=True)
    cold = measure(folder, *_run(folder, "transfer", "logistic")).seconds
    study = (*COMMAND, "study", "generalization", "--model", "logistic", "--out", folder / "study")
    measure(folder, *study, "--quick")  # extracts the features that only the study needs
    shutil.rmtree(folder / "cache" / "folds")
    warm = measure(folder, *study).seconds
    yield (
        "The generalization study of `logistic`, against a cold run on `transfer`",
        f"{warm:.1f} s and {cold:.1f} s: {warm / cold:.2f}×",
    )


_ENCODER = """
import sys, time
import numpy as np, stressbench, torch
from torch import nn

def load():
    layers = [nn.Conv1d(1, 64, 15, 2), nn.ReLU()]
    for _ in range(4):
        layers += [nn.Conv1d(64, 64, 9, 2), nn.BatchNorm1d(64), nn.ReLU()]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1), nn.Flatten())

class Timed(nn.Module):  # notes when each batch starts and ends, so that start-up can be left out
    def __init__(self):
        super().__init__()
        self.network, self.log = load(), open(sys.argv[1], "a", buffering=1)
    def forward(self, crops):
        start, found = time.time(), self.network(crops)
        print(start, time.time(), file=self.log)
        return found

if __name__ == "__main__":
    torch.set_num_threads(1)
    if sys.argv[3] == "bare":
        crops = stressbench.get_data(sys.argv[2], "raw-ecg", window=10, extraction={"rate": 500})[0]
        network = Timed().eval()
        with torch.no_grad():  # on a CPU, small batches are the faster
            [network(batch) for batch in torch.from_numpy(crops).split(16)]
    else:
        stressbench.get_data(sys.argv[2], stressbench.Encoder(Timed, rate=500, seconds=10))
"""


def encoder(scratch: Path) -> Iterator[Row]:
    """A frozen network on `eegmat` against a bare loop over the same crops; and its memory."""
    (script := scratch / "encoder.py").write_text(_ENCODER)

    def embed(dataset: str, how: str, number: int) -> tuple[float, float]:
        log = scratch / f"{how}-{number}.log"
        (folder := scratch / f"{how}-{number}").mkdir()
        memory = measure(folder, sys.executable, script, log, dataset, how).memory
        times = [float(word) for word in log.read_text().split()]
        first = 6 if how == "ours" else 0  # its three checks of the encoder are start-up
        return times[-1] - times[first], memory

    pairs = [[embed("eegmat", how, number)[0] for how in ("ours", "bare")] for number in range(3)]
    ours, bare = sorted(pairs, key=lambda pair: pair[0] / pair[1])[1]
    yield (
        "Embedding eegmat, and a bare batched loop",
        f"{ours:.1f} s and {bare:.1f} s: {ours / bare:.2f}×",
    )
    few, many = (
        embed(f"synthetic,subjects={n},rate=250,scale=0.25", "ours", n)[1] for n in (10, 100)
    )
    yield (
        "Its memory for 10 simulated people, and for 100",
        f"{few:.2f} and {many:.2f} GB: {many / few:.2f}×",
    )


def robustness(folder: Path) -> Iterator[Row]:
    """The whole study with nothing in the cache, against a suite with nothing in it."""
    cold = measure(folder, *_run(folder, "transfer", "logistic")).seconds
    shutil.rmtree(folder / "cache")
    study = (*COMMAND, "study", "robustness", "--model", "logistic", "--jobs", 2)
    cost = measure(folder, *study, "--out", folder / "study")
    yield (
        "The robustness study of `logistic`, against a cold run on `transfer`",
        f"{cost.seconds:.0f} s and {cold:.0f} s: {cost.seconds / cold:.1f}×; {cost.memory:.2f} GB",
    )
