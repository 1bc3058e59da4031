"""Nothing that a user's code learns, caches or writes in one fold reaches another."""

import functools
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from builders import cohort, needs_torch
from own_code import CHECKPOINT
from sklearn.ensemble import RandomForestClassifier
from writers import write_rr_cohort

from stressbench import fit, load_result, predict, run
from stressbench.execution.isolation import processes
from stressbench.leaderboards import identity

PEOPLE = cohort(subjects=4, effect=3)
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


def test_honest_code_reads_imports_prints_and_logs(write, tmp_path, capsys):
    model = write("""
class Mine(Base):
    def finish(self):
        import neighbour
        assert open("w.txt").read() + open("../up.txt").read() == neighbour.BOTH
        open("log.txt", "a").write("trained ")
        pathlib.Path("curve.csv").write_text("1")
        pathlib.Path("result.json").write_text("{}")
        print("hello")
""")
    for name, text in {"work/w.txt": "a", "up.txt": "b", "code/neighbour.py": "BOTH='ab'"}.items():
        (tmp_path / name).write_text(text)
    result = run(PEOPLE, "loso", model, jobs=2, out="out", seeds=2)[0]
    assert (result.record.flags, list(result.record.files)) == ([], ["neighbour.py"])
    assert capsys.readouterr().out.count("hello") == 4 * 2 + 2
    kept = sorted(file.parent.name for file in result.path.glob("folds/*/curve.csv"))
    assert kept == [f"fold-{fold}-seed-{seed}" for fold in range(4) for seed in (0, 1)]
    assert (result.path / "folds" / kept[0] / "log.txt").read_text() == "trained "
    assert load_result("out").path == result.path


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
SAFETENSORS = "import safetensors.numpy as s; s.load_file('w' + os.extsep + 'dat')"


@pytest.mark.parametrize(
    ("read", "declared"),
    [
        ("open('w' + os.extsep + 'dat', 'rb').read()", ""),
        pytest.param(SAFETENSORS, "", marks=needs_torch),
        ("assert 'w.dat' not in sys.argv  # as if compiled code read it", ""),
        ("pass", ",files=w.dat"),
    ],
)
@pytest.mark.parametrize("swapped", [False, True])
def test_a_stopped_run_resumes_only_on_the_same_files(
    write, tmp_path, empty_cache, read, declared, swapped
):
    def weights(value):
        header = b'{"w":{"dtype":"U8","shape":[1],"data_offsets":[0,1]}}'
        Path("w.dat").write_bytes(len(header).to_bytes(8, "little") + header + bytes([value]))

    weights(1)
    model = write(READS.format(read=read)) + declared
    with pytest.raises(KeyboardInterrupt):
        run(PEOPLE, "loso", model)
    weights(2 if swapped else 1)
    record = run(PEOPLE, "loso", model, controls=False)[0].record
    assert len((tmp_path / "code" / "fits").read_text()) - 3 == (4 if swapped else 2)
    assert list(record.files) == ["w.dat"]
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
    assert "flag pretraining-not-stated" in cli("submit results --to flagged").stderr
    assert "flagged: pretraining-not-stated" in cli("verify flagged").stdout
    assert "flag" not in cli("submit results --to board --training-data 'simulated ECG'").stderr
    assert "flagged" not in cli("verify board").stdout
    assert str(Path.cwd().parent) not in next(Path("board").rglob("result.json")).read_text()
    np.save("enc.npy", 2.0)
    cli("verify results --rerun --allow-code", fails="other files than the result did: enc.npy")


def test_saving_pretrained_weights_unchanged_does_not_spoil_them(write, tmp_path):
    (tmp_path / "code" / "given.bin").write_bytes(os.urandom(1000))
    model = write("""
class Mine(Base):
    def finish(self):
        pathlib.Path("copy.bin").write_bytes((HERE / "given.bin").read_bytes())
""")
    assert list(run(PEOPLE, "loso", model)[0].record.files) == ["given.bin"]
