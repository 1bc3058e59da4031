"""The one way to run: floors, failures, and what the cache keeps."""

import shutil
from pathlib import Path

import pytest
from builders import SMALL, cohort
from sklearn.linear_model import LogisticRegression

from stressbench import Model, StressbenchError, run
from stressbench.bench import folds
from stressbench.bench.data.board_data import prepare
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.jobs import Job
from stressbench.bench.methods import make_method, make_methods
from stressbench.bench.options import RunOptions
from stressbench.bench.plan import Plan
from stressbench.bench.running import run_plans
from stressbench.common import hashing

PEOPLE = cohort(subjects=4)


def test_a_board_is_ranked_as_a_suite_of_one_and_its_floors_are_trained_once():
    with RunOptions().start() as runner:
        data = prepare([open_cohort(PEOPLE, runner.workers)])
        (outcome,) = run_plans([Plan.of_board(data, make_methods(["logistic", "chance"]))], runner)
    assert [one.job.method.name for one in outcome.baselines] == ["heart-rate"]
    ranking = outcome.rank()
    for table in (ranking.table, ranking.board_table):
        assert sorted(table["model"]) == ["chance", "heart-rate", "logistic"]
    assert ranking.table["low"].equals(ranking.board_table["auroc_low"])


@pytest.mark.parametrize(
    ("dataset", "model", "key"),
    [
        (SMALL, "logistic,C=1,C=100", "C"),
        (SMALL, "logistic,C=1+2, C=1", "C"),
        ("synthetic,subjects=4,subjects=9", "logistic", "subjects"),
    ],
)
def test_a_setting_that_is_given_twice_is_refused(dataset, model, key):
    with pytest.raises(StressbenchError, match=f"'{key}' is given twice"):
        run(dataset, "loso", model)


def test_so_is_a_setting_of_a_study(cli):
    cli("study generalization --model logistic --set draws=1 --set draws=2", fails="given twice")


def test_a_failed_model_does_not_erase_what_an_interrupted_run_keeps_of_others(empty_cache):
    class Sound(LogisticRegression):
        pass

    class Broken(LogisticRegression):
        def fit(self, X, y):
            raise ValueError("no")

    methods = [make_method(Model(Broken)), make_method(Model(Sound))]
    with pytest.raises(KeyboardInterrupt), RunOptions().start() as runner:
        data = prepare([open_cohort(PEOPLE, runner.workers)])
        list(runner.train([Job(data, method) for method in methods]))
        raise KeyboardInterrupt
    assert runner.is_cached(Job(data, methods[1]))


@pytest.mark.parametrize(
    ("file", "is_kept"),
    [("bench/plan.py", True), ("bench/folds.py", False), ("models/tuning.py", False)],
)
def test_only_an_edit_to_the_code_that_trains_discards_folds(file, is_kept, tmp_path, monkeypatch):
    source = Path(folds.__file__).parents[1]
    copy = shutil.copytree(source, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    with (copy / file).open("a") as edited:
        edited.write("# edited\n")
    with RunOptions().start() as runner:
        job = Job(prepare([open_cohort(PEOPLE, runner.workers)]), make_method("logistic"))
        list(runner.train([job]))
        monkeypatch.setattr(hashing, "_PACKAGE", copy)
        monkeypatch.setattr(folds, "code_version", hashing.code_version.__wrapped__)
        assert runner.is_cached(job) == is_kept
