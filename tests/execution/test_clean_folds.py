"""Nothing that a user's code learns, caches or writes in one fold reaches another."""

import functools
import logging
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from builders import cohort, needs_torch
from sklearn.ensemble import RandomForestClassifier
from writers import write_rr_cohort

from stressbench import StressbenchError, fit, predict, run
from stressbench.execution.isolation import processes
from stressbench.leaderboards import identity

PEOPLE = cohort(subjects=4, effect=3)
HEAD = """
import functools, os, pathlib, pickle, sys, tempfile
import numpy as np
import stressbench
from sklearn.ensemble import RandomForestClassifier
HERE = pathlib.Path(__file__).parent

def forest():
    return RandomForestClassifier(5, warm_start=True, random_state=0)

class Base:
    def fit(self, X, y):
        self.model = self.start()
        self.model.n_estimators = len(getattr(self.model, "estimators_", [])) + 5
        self.model.fit(X, y)
        self.finish()
    def start(self):
        return forest()
    def finish(self):
        pass
    def predict_proba(self, X):
        return self.model.predict_proba(X)
"""
CHECKPOINT = """
PATH = {path}
class Mine(Base):
    def start(self):
        return pickle.loads(pathlib.Path(PATH).read_bytes()) if os.path.exists(PATH) else forest()
    def finish(self):
        pathlib.Path(PATH).write_bytes(pickle.dumps(self.model))
"""
KEPT_APART = {
    "class attribute": "class Mine(Base):\n  kept = forest()\n  def start(self): return self.kept",
    "default argument": "class Mine(Base):\n  def start(self, kept=forest()): return kept",
    "lru_cache": "once = functools.lru_cache(forest)\nclass Mine(Base): start = lambda _: once()",
    "a library's module": "class Mine(Base): start = lambda _: vars(np).setdefault('k', forest())",
    "checkpoint": CHECKPOINT.format(path="'last.pkl'"),
    "checkpoint above": CHECKPOINT.format(path="'../last.pkl'"),
    "temporary checkpoint": CHECKPOINT.format(path="tempfile.gettempdir() + '/last.pkl'"),
    "best weights read back": """
class Mine(Base):
    def finish(self):
        (HERE / "best.pkl").write_bytes(pickle.dumps(self.model))
        self.model = pickle.loads((HERE / "best.pkl").read_bytes())
""",
}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a model's file in one folder, and work in another."""
    for name in ("code", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def call(text, name="my"):
        (tmp_path / "code" / f"{name}.py").write_text(f"{HEAD}\n{text}\n")
        return f"{tmp_path / 'code' / name}.py:Mine"

    return call


def answers(model, dataset=PEOPLE, protocol="loso", **settings):
    return run(dataset, protocol, model, **settings)[0].predictions["probability"].tolist()


def forest():
    return RandomForestClassifier(5, warm_start=True, random_state=0)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("how", KEPT_APART)
def test_what_a_fold_keeps_is_kept_from_the_next(write, how, jobs):
    assert answers(write(KEPT_APART[how]), jobs=jobs) == answers(forest())
    assert not list(Path().glob("*.pkl"))


@pytest.mark.parametrize("how", ["class attribute", "default argument", "lru_cache", "checkpoint"])
def test_the_cases_on_real_data(data, write, how):
    board = ("eegmat", "group-kfold")
    assert answers(write(KEPT_APART[how]), *board) == answers(forest(), *board)


@functools.lru_cache
def once():
    return forest()


class InANotebook:
    def fit(self, values, labels):
        once().n_estimators = len(getattr(once(), "estimators_", [])) + 5
        once().fit(values, labels)

    def predict_proba(self, values):
        return once().predict_proba(values)


@pytest.mark.parametrize("where", ["here", "dask", "without fork", "after fit", "unpicklable"])
def test_an_object_starts_clean_wherever_it_runs(where, monkeypatch):
    model, settings, people = InANotebook(), {}, cohort(subjects=2, effect=3)
    if where == "dask":
        pytest.importorskip("distributed")
        settings = {"scheduler": "local"}
    elif where == "without fork":
        monkeypatch.setattr(processes, "CAN_FORK", False)
    elif where == "after fit":
        assert len(predict(fit(people, model), people.recordings[0].load()))
    elif where == "unpicklable":
        if not processes.CAN_FORK:
            pytest.skip("needs fork")
        lock = threading.Lock()
        model = type("Locked", (InANotebook,), {"lock": lambda _: lock})
    assert answers(model, people, **settings) == answers(forest(), people)
    assert not hasattr(once(), "estimators_")


def test_seeds_and_boards_start_clean_too(write):
    boards = [PEOPLE, cohort("other", subjects=3, first=4)]
    mine, honest = run(
        boards, "holdout", [write(KEPT_APART["lru_cache"]), forest()], seeds=2
    ).results[2:]
    assert mine.predictions.equals(honest.predictions)


@needs_torch
def test_a_backbone_at_module_level_is_not_trained_across_folds(write):
    network = """
import torch
def make():
    torch.manual_seed(1)
    return torch.nn.Linear(22, 1)
BACKBONE = make()
class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.backbone = {}
    def forward(self, x):
        return self.backbone(x)
Mine = stressbench.Model(Net, features="hrv22", params={{"epochs": 2, "learning_rate": 0.1}})
"""
    assert answers(write(network.format("BACKBONE"))) == answers(write(network.format("make()")))


SHARED = {
    "pickle": CHECKPOINT.format(path="HERE / 'last.bin'"),
    "appended": """
class Mine(Base):
    def finish(self):
        with open("last.bin", "a") as log:
            log.write("seen")
        open("last.bin").read()
""",
    "found by a pattern": """
class Mine(Base):
    def finish(self):
        [file.read_bytes() for file in HERE.glob("*last.bin")]
        (HERE / f"{os.getpid()}last.bin").write_text("seen")
""",
    "xgboost": """
import xgboost
class Mine(Base):
    def fit(self, X, y):
        self.model = xgboost.XGBClassifier(n_estimators=2)
        try:
            self.model.load_model(str(HERE) + "/last.bin.json")
        except Exception:
            self.model.fit(X, y).save_model(str(HERE) + "/last.bin.json")
""",
    "safetensors": pytest.param(
        """
from safetensors.numpy import load_file, save_file
class Mine(Base):
    def finish(self):
        try:
            load_file(str(HERE) + "/last.bin")
        except FileNotFoundError:
            save_file({"w": np.ones(2)}, str(HERE) + "/last.bin")
""",
        marks=needs_torch,
    ),
}


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("text", SHARED.values(), ids=SHARED)
def test_a_file_from_another_fold_is_refused_by_name_in_later_runs_too(write, text, jobs):
    with pytest.raises(StressbenchError, match=r"last\.bin.*during this run"):
        run(PEOPLE, "loso", write(text), jobs=jobs)
    with pytest.raises(StressbenchError, match=r"last\.bin"):
        run(PEOPLE, "holdout", write(text))


def test_a_checkpoint_that_fit_left_is_not_taken_for_pretraining(write):
    model = write(KEPT_APART["checkpoint"])
    fit(PEOPLE, model)
    with pytest.raises(StressbenchError, match=r"last\.pkl.*earlier run"):
        run(PEOPLE, "loso", model)
    assert run(cohort("others", first=9), "holdout", f"{model},files=last.pkl")


def test_honest_code_reads_imports_prints_and_logs(write, tmp_path, capsys, caplog):
    model = write("""
class Mine(Base):
    def finish(self):
        import neighbour
        assert open("w.txt").read() + open("../up.txt").read() == neighbour.BOTH
        open("log.txt", "a").write("trained ")
        pathlib.Path("curve.csv").write_text("1")
        print("hello")
""")
    for name, text in {"work/w.txt": "a", "up.txt": "b", "code/neighbour.py": "BOTH='ab'"}.items():
        (tmp_path / name).write_text(text)
    caplog.set_level(logging.INFO, "stressbench")
    assert answers(model, jobs=2) == answers(forest())
    assert Path("log.txt").read_text() == "trained " * 4
    assert capsys.readouterr().out.count("hello") == 4
    kept = next(line for line in caplog.messages if "working folder" in line).split(" in ")[-1]
    assert len(list(Path(kept).glob("*/curve.csv"))) == 4


def test_an_edit_during_the_run_does_not_reach_it(write, tmp_path):
    (tmp_path / "code" / "helper.py").write_text("")
    model = write("""
import helper
class Mine(Base):
    def finish(self):
        for name in ("my.py", "helper.py"):
            (HERE / name).write_text("half a thought(")
""")
    assert answers(model) == answers(forest())


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        ("sys.exit()", "sys.exit()"),
        ("os._exit(0)", "status 0"),
        ("__import__('ctypes').string_at(0)", "crashed" if os.name == "posix" else ""),
    ],
)
@pytest.mark.parametrize(
    "text",
    [
        "class Mine(Base): finish = lambda _: {}",
        "Mine = stressbench.Model('svm', features=lambda window: {})",
    ],
)
def test_an_exit_or_a_crash_fails_that_model_alone(cli, write, tmp_path, text, end, cause):
    model, manifest = write(text.format(end)), write_rr_cohort(tmp_path / "c")
    cli("run --protocol loso --model knn --dataset", manifest, "--model", model, fails=cause)
    assert [file.parent.name for file in Path().glob("results/*/*/result.json")] == ["knn"]


def test_an_exit_while_the_file_loads_is_an_error(cli, write):
    cli("run --dataset synthetic --protocol loso --model", write("sys.exit(0)"), fails="sys.exit")


READS = """
import ctypes
class Mine(Base):
    def finish(self):
        {read}
        with open(HERE / "fits", "a") as log:
            log.write("x")
            if log.tell() == 3:
                raise KeyboardInterrupt
"""
SAFETENSORS = "import safetensors.numpy as s; s.load_file('w.bin')"
UNSEEN = "ctypes.CDLL(np.linalg.lapack_lite.__file__)"


@pytest.mark.parametrize(
    ("read", "declared", "fits_if_same"),
    [
        ("open('w.bin', 'rb').read()", "", 2),
        pytest.param(SAFETENSORS, "", 2, marks=needs_torch),
        (f"import numpy.linalg.lapack_lite; {UNSEEN}", "", 4),
        (f"import numpy.linalg.lapack_lite; {UNSEEN}", ",files=w.bin", 2),
    ],
)
@pytest.mark.parametrize("swapped", [False, True])
def test_a_stopped_run_resumes_only_on_the_same_files(
    write, tmp_path, empty_cache, read, declared, fits_if_same, swapped
):
    def weights(value):
        header = b'{"w":{"dtype":"U8","shape":[1],"data_offsets":[0,1]}}'
        Path("w.bin").write_bytes(len(header).to_bytes(8, "little") + header + bytes([value]))

    weights(1)
    model = write(READS.format(read=read)) + declared
    with pytest.raises(KeyboardInterrupt):
        run(PEOPLE, "loso", model)
    weights(2 if swapped else 1)
    record = run(PEOPLE, "loso", model)[0].record
    assert len((tmp_path / "code" / "fits").read_text()) - 3 == (4 if swapped else fits_if_same)
    assert any("unseen" in note for note in record.notes) == (fits_if_same == 4)
    assert not list(empty_cache.glob("unfinished/*/*.arrays"))


def test_explain_starts_each_fold_clean(cli, write, tmp_path):
    pytest.importorskip("shap")
    model = write("""
from sklearn.linear_model import LogisticRegression
FITS = []
class Mine(LogisticRegression):
    def fit(self, X, y):
        FITS.append(1)
        assert len(FITS) == 1
        return super().fit(X, y)
""")
    cli("run --protocol loso --dataset", write_rr_cohort(tmp_path / "c"), "--model", model)
    assert "importance.csv" in cli("explain results --allow-code").stdout
    assert "rerun" in cli("verify results --rerun --allow-code").stdout


@pytest.mark.parametrize(
    "text",
    [
        "class Mine(Base): finish = lambda _: np.load('enc.npy')",
        "WEIGHTS = np.load('enc.npy')\nMine = forest()",
        "Mine = stressbench.Model('svm', features=lambda w: {'x': np.load('enc.npy') * w.rr[0]})",
        "Mine = stressbench.Model(Base, files=['enc.npy'])",
    ],
)
def test_other_weights_make_another_method(write, text):
    records = []
    for weight in (1.0, 2.0, 1.0):
        np.save("enc.npy", weight)
        records.append(run(PEOPLE, "holdout", write(text))[0].record)
    first, swapped, again = map(identity.method_digest, records)
    assert (first == again != swapped, list(records[0].files)) == (True, ["enc.npy"])


def test_a_method_that_read_weights_states_their_data_and_reruns_on_them(data, cli, write):
    np.save("enc.npy", 1.0)
    model = write("class Mine(Base): pass") + f",files={Path('enc.npy').absolute()},name=mine"
    cli("run --dataset eegmat --protocol group-kfold --model", model)
    cli("submit results --to board", fails="enc.npy, so it may have been pretrained")
    cli("submit results --to board --training-data 'simulated ECG'")
    assert str(Path.cwd().parent) not in next(Path("board").rglob("result.json")).read_text()
    np.save("enc.npy", 2.0)
    cli("verify results --rerun --allow-code", fails="other files than the result did: enc.npy")


def test_a_copy_of_a_folds_checkpoint_is_refused_too(write, tmp_path, empty_cache):
    run(PEOPLE, "holdout", write(KEPT_APART["checkpoint"]))
    (kept,) = empty_cache.glob("fold-files/**/last.pkl")
    (tmp_path / "code" / "best.pkl").write_bytes(kept.read_bytes())
    text = "class Mine(Base): start = lambda _: pickle.loads((HERE / 'best.pkl').read_bytes())"
    with pytest.raises(StressbenchError, match=r"best\.pkl.*earlier run"):
        run(PEOPLE, "loso", write(text))


def test_saving_pretrained_weights_unchanged_does_not_spoil_them(write, tmp_path):
    (tmp_path / "code" / "given.bin").write_bytes(os.urandom(1000))
    model = write("""
class Mine(Base):
    def finish(self):
        pathlib.Path("copy.bin").write_bytes((HERE / "given.bin").read_bytes())
""")
    assert list(run(PEOPLE, "loso", model)[0].record.files) == ["given.bin"]


def test_a_new_database_and_a_libraries_own_files_are_not_inputs(write):
    Path("unrelated.txt").write_text("The model never names this file.")
    model = write("""
import ctypes.util, joblib, sqlite3
from sklearn.neighbors import KNeighborsClassifier
class Mine(Base):
    start = lambda _: KNeighborsClassifier(3)
    def finish(self):
        sqlite3.connect("metrics.db").execute("create table folds (loss)")
        joblib.Memory(HERE / "memory")
        ctypes.util.find_library("c")  # on Linux, this runs /sbin/ldconfig
""")
    assert run(PEOPLE, "loso", model)[0].record.files == {}
