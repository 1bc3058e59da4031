"""Leaks are refused or flagged, whatever their channel."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from builders import SMALL, cohort
from own_code import CHECKPOINT
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator

import stressbench
from stressbench import Model, StressbenchError, get_data, load_result, run
from stressbench.execution.code import contents

PEOPLE = cohort(subjects=10, effect=1)
SQLITE = """
import sqlite3
class Mine(Base):
    def start(self):
        self.db = sqlite3.connect(f"file:{HERE}/state.db?mode=rwc", uri=True)
        self.db.execute("create table if not exists kept (model)")
        rows = self.db.execute("select model from kept").fetchall()
        return pickle.loads(rows[-1][0]) if rows else forest()
    def finish(self):
        with self.db:
            self.db.execute("insert into kept values (?)", [pickle.dumps(self.model)])
        del self.db
"""
IN_A_WORKER = """
import multiprocessing
def load_or_fit(X, y):
    file = HERE / ("model" + os.extsep + "pkl")
    if not file.exists():
        file.write_bytes(pickle.dumps(forest().fit(X, y)))
    return pickle.loads(file.read_bytes())
class Mine(Base):
    def fit(self, X, y):
        with multiprocessing.get_context("{}").Pool(1) as pool:
            self.model = pool.apply(load_or_fit, (X, y))
"""
RULE = """
class Mine:
    def fit(self, X, y):
        pass
    def predict_proba(self, X):
        return 1 / (1 + np.exp(-X[:, 0]))
"""


def outcome(model, dataset=PEOPLE, protocol="group-kfold", **settings):
    try:
        return run(dataset, protocol, model, **settings)[0].record.flags
    except StressbenchError as error:
        assert "has seen its test people" in str(error)
        return ["refused"]


@pytest.mark.parametrize("where", ["shared memory", "huggingface", "sqlite"])
def test_resuming_from_another_fold_is_refused_and_then_still_flagged(data, write, tmp_path, where):
    folder = Path("/dev/shm") if where == "shared memory" else tmp_path / "huggingface"
    folder = folder if folder.is_dir() else tmp_path / "huggingface"
    folder.mkdir(exist_ok=True)
    file = folder / f"stressbench-test-{os.getpid()}.pkl"
    model = write(SQLITE if where == "sqlite" else CHECKPOINT.format(path=repr(str(file))))
    try:
        assert outcome(model + ",repeatable=false", "eegmat") == ["refused"]
        assert {"refused", "did-not-repeat"} & set(outcome(model, "eegmat"))
    finally:
        file.unlink(missing_ok=True)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_no_statement_excuses_loading_what_this_run_wrote_in_a_worker(write, method):
    model = write(IN_A_WORKER.format(method))
    assert outcome(f"{model},pretrained_on=nothing", protocol="holdout") == ["ignores-labels"]


def test_in_a_later_run_that_file_counts_as_weights(write):
    model = write(IN_A_WORKER.format("fork"))
    assert outcome(model) == ["ignores-labels"]
    assert outcome(model) == ["ignores-labels", "pretraining-not-stated"]


@pytest.mark.parametrize(
    "text",
    [
        "X, y, _ = stressbench.get_data(SMALL)\nclass Mine(Base): pass",
        "class Mine(Base): finish = lambda _: stressbench.load_dataset(SMALL)",
        "stressbench.get_data(SMALL)\nMine = stressbench.Model('svm', features=lambda w: {'x': 1})",
    ],
)
def test_code_may_load_other_data_but_not_its_test_data(write, text):
    model = write(f"SMALL = {SMALL!r}\n{text}")
    with pytest.raises(StressbenchError, match="loads 'synthetic', which it is tested on"):
        run(SMALL, "holdout", model)
    assert run(PEOPLE, "holdout", model)[0].record.flags == []


def test_nor_may_a_script_reach_the_labels_that_it_loaded_though_it_may_use_their_shape():
    values, labels, _ = get_data(PEOPLE, "hrv22")

    class Augmented(LinearDiscriminantAnalysis):
        def fit(self, own, answers):
            return super().fit(np.r_[own, np.nan_to_num(values)], np.r_[answers, labels])

    with pytest.raises(StressbenchError, match="labels that get_data gave for 'made'"):
        run(PEOPLE, "holdout", Model(Augmented, features="hrv22"))
    sized = Model(lambda: RandomForestClassifier(values.shape[1]), features="hrv22")
    assert outcome(sized, protocol="holdout") == []


FIRST_STAGE = """
from sklearn.linear_model import LogisticRegression
class Mine:
    def fit(self, X, y):
        file = HERE / "stage.pkl"
        if not file.exists():
            file.write_bytes(pickle.dumps(forest().fit(X, y)))
        self.stage = pickle.loads(file.read_bytes())
        self.head = LogisticRegression().fit(self.stage.predict_proba(X), y)
    def predict_proba(self, X):
        return self.head.predict_proba(self.stage.predict_proba(X))
"""


BOOSTED_STAGE = (
    FIRST_STAGE.partition("        file =")[0]
    + """
        from xgboost import XGBClassifier
        file, self.stage = HERE / "stage.ubj", XGBClassifier(n_estimators=5)
        self.stage.load_model(file) if file.exists() else self.stage.fit(X, y).save_model(file)
        self.head = LogisticRegression().fit(self.stage.predict_proba(X), y)
    def predict_proba(self, X):
        return self.head.predict_proba(self.stage.predict_proba(X))
"""
)
STAGE_IN_A_DATABASE = (
    FIRST_STAGE.partition("        file =")[0]
    + """
        import sqlite3
        with sqlite3.connect(HERE / "stage.db") as db:
            db.execute("create table if not exists kept (model)")
            if not db.execute("select * from kept").fetchall():
                db.execute("insert into kept values (?)", [pickle.dumps(forest().fit(X, y))])
            self.stage = pickle.loads(db.execute("select * from kept").fetchone()[0])
        self.head = LogisticRegression().fit(self.stage.predict_proba(X), y)
    def predict_proba(self, X):
        return self.head.predict_proba(self.stage.predict_proba(X))
"""
)


@pytest.mark.parametrize(
    "text", [FIRST_STAGE, BOOSTED_STAGE, STAGE_IN_A_DATABASE], ids=["pickle", "xgboost", "sqlite"]
)
def test_a_kept_first_stage_under_a_new_head_is_flagged_in_every_run(write, text):
    model = write(text)
    for statement in ("", ",pretrained_on=nothing"):
        record = run(PEOPLE, "group-kfold", model + statement)[0].record
        assert record.flags == ["pretraining-not-stated"]
        assert re.search(r"stage\.\w+, which an earlier fold wrote", record.warnings[0])


def test_describing_an_entrys_training_data_excuses_no_leak_that_was_seen(data, cli, write):
    cli("run --dataset eegmat --protocol group-kfold --model", write(FIRST_STAGE))
    said = cli("submit results --to board --training-data 'the training folds'").stderr
    assert "an earlier fold wrote" in said and "flagged" in cli("verify board").stdout


def test_a_pickled_log_is_no_leak(write):
    text = """
class Mine(Base):
    def finish(self):
        file = HERE / "history.pkl"
        earlier = pickle.loads(file.read_bytes()) if file.exists() else []
        file.write_bytes(pickle.dumps([*earlier, "done"]))
"""
    assert outcome(write(text)) == []


def test_a_script_that_holds_a_part_of_the_labelled_test_data_is_flagged():
    values, labels, _ = get_data(PEOPLE, "hrv22")
    some, their_labels = np.nan_to_num(values[::3]) / 2, labels[::3]

    class Augmented(LinearDiscriminantAnalysis):
        def fit(self, own, answers):
            return super().fit(np.r_[own, some], np.r_[answers, their_labels])

    record = run(PEOPLE, "holdout", Model(Augmented, features="hrv22"))[0].record
    assert record.flags == ["pretraining-not-stated"]
    assert f"brings {len(some)} labelled rows" in record.warnings[0]


def test_saying_that_it_does_not_repeat_excuses_no_checkpoint(write, tmp_path):
    model = write(CHECKPOINT.format(path=repr(str(tmp_path / "m.pkl")))) + ",repeatable=false"
    for _ in range(2):
        assert {"refused", "did-not-repeat"} & set(outcome(model))


def test_a_list_of_columns_is_not_weights(write, tmp_path):
    np.save(tmp_path / "columns.npy", np.arange(20))
    model = write(
        f"class Mine(Base): finish = lambda _: np.load({str(tmp_path)!r} + '/columns.npy')"
    )
    assert outcome(model, protocol="holdout") == []


def test_nor_may_it_read_their_files(data, write):
    file = stressbench.load_dataset("eegmat").recordings[0].files[0]
    with pytest.raises(StressbenchError, match="loads 'eegmat'"):
        run("eegmat", "holdout", write(f"open({str(file)!r}, 'rb').read()\nMine = Base"))


@pytest.fixture(scope="module")
def everyone():
    values, labels, _ = get_data(PEOPLE, "hrv22")
    return values, labels, RandomForestClassifier(5).fit(values, labels)


@pytest.mark.parametrize("where", [{}, {"scheduler": "local"}])
def test_a_frozen_forest_is_flagged(everyone, where):
    model = Model(FrozenEstimator(everyone[2]), features="hrv22", steps=[])
    assert outcome(model, **where) == ["ignores-labels", "pretraining-not-stated"]


def test_one_that_is_fitted_again_is_not(everyone):
    assert outcome(everyone[2], protocol="holdout") == []


def test_a_fitted_model_inside_a_featurizer_is_flagged(everyone):
    lda = LinearDiscriminantAnalysis().fit(everyone[0][:, :1], everyone[1])
    model = Model("logistic", features=lambda w: {"x": lda.decision_function([w.rr[:1]])[0]})
    assert outcome(model, protocol="holdout") == ["pretraining-not-stated"]


def test_a_variable_that_only_shares_an_attributes_name_is_not_part_of_a_model(everyone):
    scope = {"model": everyone[2], "__name__": "__main__"}
    exec("class Mine:\n  def fit(self): self.model = 1\ndef uses(): return model", scope)
    assert [contents(scope[name]).fitted[:1] for name in ("Mine", "uses")] == [
        (),
        ("RandomForestClassifier",),
    ]


def test_a_statement_lifts_the_flag_of_a_fixed_rule_but_may_not_name_the_test_data(write):
    rule = write(RULE)
    assert outcome(rule, protocol="holdout") == ["ignores-labels"]
    (result,) = run(PEOPLE, "holdout", f"{rule},pretrained_on=nothing")
    assert (result.model, result.record.flags) == ("Mine", [])
    with pytest.raises(StressbenchError, match="pretrained on 'made'"):
        run(PEOPLE, "holdout", f"{rule},pretrained_on=PTB-XL+Made")


def test_unseeded_chance_is_flagged_unless_it_is_stated(write):
    noisy = RULE.replace("X[:, 0]", "X[:, 0] + np.random.default_rng().normal(0, 0.01, len(X))")
    model = write(noisy) + ",pretrained_on=nothing"
    assert outcome(model, protocol="holdout") == ["did-not-repeat"]
    record = run(PEOPLE, "holdout", f"{model},repeatable=false")[0].record
    assert record.flags == []
    assert "not repeatable" in record.notes[0]


def test_controls_cost_two_fits_a_method_and_the_last_is_a_real_one(write, tmp_path):
    model = write("""
class Mine(Base):
    def fit(self, X, y):
        super().fit(X, y)
        print(round(y.mean()), file=open(HERE / "fits", "a"), flush=True)
""")
    boards = [PEOPLE, cohort("other", first=20)]
    assert [r.record.flags for r in run(boards, "holdout", model, seeds=2)] == [[], []]
    assert (tmp_path / "code" / "fits").read_text().split() == ["1"] * 4 + ["0", "1"]
    assert outcome(model, protocol="holdout", controls=False) == ["unchecked"]
    assert len((tmp_path / "code" / "fits").read_text().split()) == 7


def test_a_flag_shows_wherever_the_method_does_and_cannot_be_edited_out(cli, write):
    out = cli(f"run --dataset {SMALL} --protocol holdout --model", write(RULE)).stdout
    assert "flagged" in out
    assert "pretrained_on=nothing" in out
    assert "ignores-labels" in cli("leaderboard results --format csv --site site").stdout
    assert all("flagged" in p.read_text() for p in Path("site").glob("entries/*Mine*"))
    assert "Mine is flagged ignores-labels" in cli("report results").stdout
    assert "did not change with the labels swapped" in Path("report/methods.md").read_text()
    file = load_result("results").path / "result.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"flags": []}))
    cli("verify results", fails="'flags' do not follow")


def test_a_study_says_so_too(write):
    labs = [cohort("one", subjects=4), cohort("two", subjects=4, first=4)]
    settings = {"within": "group-kfold", "draws": 1}
    report = stressbench.study("generalization", labs, model=write(RULE), settings=settings)
    assert any("Mine is flagged ignores-labels" in warning for warning in report.warnings)
    assert not any("beats" in finding for finding in report.findings)
    assert set(report.tables["matrix"].query("model == 'Mine'")["flags"]) == {"ignores-labels"}


def test_what_fit_asks_for_is_part_of_the_digest():
    def make(name):
        scope = {"__name__": "__main__"}
        exec(f"def fit(X, y, {name}): return {name}", scope)
        return contents(scope["fit"]).digest

    assert make("groups") == make("groups") != make("domains")


def test_swapped_columns_are_asked_about(cli, write):
    model = write("class Mine(Base): predict_proba = lambda s, X: s.model.predict_proba(X)[:, 0]")
    assert "columns swapped?" in cli(f"run --dataset {SMALL} --protocol loso --model", model).stdout


def test_weights_in_any_usual_form_need_a_statement(write):
    np.savetxt("coefficients.txt", np.random.default_rng(0).random(9))
    model = write("class Mine(Base): finish = lambda _: np.loadtxt('coefficients.txt')")
    assert outcome(model, protocol="holdout") == ["pretraining-not-stated"]
    assert outcome(f"{model},pretrained_on=PTB-XL", protocol="holdout") == []
