"""Ordinary code runs as it is, with no flag and no stray file in its method."""

import multiprocessing
import os
import sys
import time
from pathlib import Path

import pytest
from builders import SMALL, cohort, needs_torch
from own_code import HEAD
from sklearn.linear_model import LogisticRegression

from stressbench import run
from stressbench.common import progress

PEOPLE = cohort(subjects=5)
POOL = """
import multiprocessing
def double(x):
    return 2 * x
class Mine(Base):
    def finish(self):
        with multiprocessing.get_context("{}").Pool(1) as pool:
            assert pool.map(double, [1]) == [2]
"""
HONEST = {
    "spawn": POOL.format("spawn"),
    "forkserver": POOL.format("forkserver"),
    "data loader": pytest.param(
        """
import torch
class Rows(torch.utils.data.Dataset):
    __len__, __getitem__ = lambda _: 2, lambda _, index: index
class Mine(Base):
    def finish(self):
        rows = torch.utils.data.DataLoader(Rows(), num_workers=1, multiprocessing_context="spawn")
        assert len(list(rows)) == 2
""",
        marks=needs_torch,
    ),
    "matplotlib": """
class Mine(Base):
    def finish(self):
        os.environ["MPLCONFIGDIR"] = str(HERE / "mpl")
        import matplotlib.figure
        matplotlib.figure.Figure().savefig("loss.png")
""",
    "logs": """
import pandas as pd
class Mine(Base):
    def finish(self):
        with open(HERE / "train.log", "a+") as log:
            log.write("fit")
        file = HERE / "metrics.csv"
        old = [pd.read_csv(file)] if file.exists() else []
        pd.concat([*old, pd.DataFrame({"loss": [0.123456]})]).to_csv(file, index=False)
""",
    "optuna": """
import optuna
class Mine(Base):
    def finish(self):
        study = optuna.create_study(storage=f"sqlite:///{HERE}/studies.db")
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=1)
""",
    "memory": """
from sklearn.pipeline import make_pipeline
from sklearn.decomposition import PCA
Mine = make_pipeline(PCA(3), forest(), memory=str(HERE / "memory"))
""",
    "grid search": """
from sklearn.model_selection import GridSearchCV
Mine = GridSearchCV(forest(), {"max_depth": [1, 2]}, cv=2, n_jobs=2)
""",
    "openmp": """
import numba
@numba.njit(parallel=True)
def copy(X):
    return X + 0
class Mine(Base):
    def finish(self):
        copy(np.ones(9))
    def predict_proba(self, X):
        return self.model.predict_proba(X) * copy(np.ones(1))
""",
    "checkpoints": pytest.param(
        """
import lightning, torch
(HERE / "checkpoints").mkdir(exist_ok=True)
class Net(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(22, 1)
    def forward(self, x):
        return self.layer(x)
    def configure_callbacks(self):
        return lightning.pytorch.callbacks.ModelCheckpoint(HERE / "checkpoints")
Mine = stressbench.Model(Net, features="hrv22", params={"epochs": 3, "learning_rate": 0.1})
""",
        marks=needs_torch,
    ),
    "the safe check for a GPU": "class Mine(Base): finish = lambda _: os.environ[KEY]\n"
    "KEY = 'PYTORCH_NVML_BASED_CUDA_CHECK'",
}
TWICE = ("matplotlib", "logs", "optuna", "memory", "checkpoints")


@pytest.mark.parametrize("text", HONEST.values(), ids=HONEST)
def test_it_runs_unflagged_the_second_time_too(write, text, request):
    model = write(text)
    for _ in range(1 + (request.node.callspec.id in TWICE)):
        record = run(PEOPLE, "holdout", model)[0].record
        assert (record.flags, record.files, record.checks.controls) == ([], {}, "run")


def double(value):
    return 2 * value


class WithAPool(LogisticRegression):
    def fit(self, X, y):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            assert pool.map(double, [1]) == [2]
        return super().fit(X, y)


def test_an_object_can_send_its_functions_to_a_pool():
    assert run(PEOPLE, "holdout", WithAPool(), controls=False)[0].record.flags == ["unchecked"]


@pytest.mark.skipif(sys.platform != "linux", reason="looks into /dev/shm")
def test_a_pool_that_is_left_open_leaves_no_semaphores(write, tmp_path):
    model = write("""
import joblib
class Mine(Base):
    def finish(self):
        joblib.Parallel(2, backend="loky")(joblib.delayed(abs)(n) for n in range(2))
        (HERE / "pid").write_text(str(os.getpid()))
""")
    assert run(PEOPLE, "holdout", model, controls=False)[0].record.files == {}
    assert not list(Path("/dev/shm").glob(f"sem.loky-{(tmp_path / 'code/pid').read_text()}-*"))


@pytest.mark.parametrize("spec", ["pkg/model.py:Mine", "pkg.model:Mine"])
@pytest.mark.parametrize("has_init", [True, False])
def test_a_package_with_relative_imports(write, spec, has_init):
    Path("pkg").mkdir()
    if has_init:
        Path("pkg/__init__.py").write_text("")
    Path("pkg/model.py").write_text("from .base import Base\nclass Mine(Base): pass")
    digests = []
    for edit in ("", "# edited"):
        Path("pkg/base.py").write_text(HEAD + edit)
        result = run(PEOPLE, "holdout", spec)[0]
        assert (result.model, result.record.flags) == ("Mine", [])
        digests.append(result.record.code_digest)
    assert digests[0] != digests[1]


def test_a_library_on_the_python_path_is_no_part_of_the_method(write, tmp_path, monkeypatch):
    for name in ("library", "library-1.0.dist-info"):
        (tmp_path / "target" / name).mkdir(parents=True)
    (tmp_path / "target/library/__init__.py").write_text(
        "import pathlib; pathlib.Path(__file__).with_name('table.bin').read_bytes()"
    )
    (tmp_path / "target/library/table.bin").write_bytes(b"123")
    monkeypatch.syspath_prepend(tmp_path / "target")
    model = write("class Mine(Base): finish = lambda _: __import__('library')")
    assert run(PEOPLE, "holdout", model)[0].record.files == {}


def test_debug_trains_one_fold_in_this_process_and_stores_nothing(cli, write, monkeypatch):
    stops = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append(os.getpid()))
    model = write("class Mine(Base): finish = lambda _: breakpoint()")
    cli(f"run --dataset {SMALL} --protocol loso --debug --jobs 2 --model", model)
    assert stops == [os.getpid()]
    assert not list(Path().iterdir())


def test_a_long_fold_shows_that_it_is_alive(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_ALIVE_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    caplog.set_level("INFO", "stressbench")

    def slow():
        for _ in range(1000):
            if "has run for" in caplog.text:
                break
            time.sleep(0.01)
        yield 1

    list(progress.track(slow(), "Training mine", 1))
    assert "Training mine: 0 of 1; the next has run for" in caplog.text
