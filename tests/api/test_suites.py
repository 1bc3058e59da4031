"""Suites: one command, one verdict."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import needs_torch

from stressbench import StressbenchError, leaderboard, load_result, run_suite
from stressbench.bench import folds
from stressbench.bench.methods import make_method
from stressbench.common.wording import OPEN
from stressbench.execution.workers import Workers
from stressbench.leaderboards import identity, official, published, ranking
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.suites import suite_file
from stressbench.models.catalog import BUILT_IN, FLOORS
from stressbench.reports import rankings, verdicts

ROOT = Path(__file__).parents[2]
TRANSFER = suite_file.find("transfer")


@pytest.fixture(scope="module")
def entries():
    return list(published.entries(TRANSFER.boards))


def renamed(results, **changes):
    return [replace(r, record=r.record.model_copy(update=changes)) for r in results]


@needs_torch
def test_the_packaged_lists_follow_the_code():
    names = {name: identity.settings_digest(make_method(name).parameters) for name in BUILT_IN}
    assert names == {n: known.versions[-1] for n, known in official.built_in_names().items()}
    assert ranking.FLOORS == FLOORS
    listed = json.loads((official.packaged() / "suites.json").read_text())
    assert listed == {
        suite.id: [board.id for board in suite.boards] for suite in suite_file.official_suites()
    }
    assert all(
        official.fixed_grid(board, None)
        for suite in suite_file.official_suites()
        for board in suite.boards
        if set(board.datasets) <= set(OPEN)
    )


def test_outside_a_checkout_the_published_entries_are_ranked(cli):
    table = pd.read_csv(io.StringIO(cli("leaderboard --suite transfer --format csv").stdout))
    assert list(table)[:4] == ["model", "auroc", "low", "high"]
    assert len(table) >= 13
    floor = table.set_index("model").loc["heart-rate"]
    assert floor["auroc"] == pytest.approx(np.mean([floor[name] for name in TRANSFER.datasets]))
    assert "211 people" in cli("leaderboard").stdout


def test_the_ecg_suite_holds_its_raw_ecg_models_and_three_floors():
    table = leaderboard("ecg").set_index("model")
    assert set(table.query("floor").index) == set(FLOORS)
    seeds = table.query("input == 'raw-ecg'")["seeds"].to_dict()
    thrice = ("deep-ecgnet", "resnet1d", "ecg-fusion", "inception-time", "ssl-resnet")
    assert seeds == dict.fromkeys(thrice, 3) | {"ecg-emotion-cnn": 1, "minirocket": 1}


def test_different_methods_under_one_name_are_not_one_method(entries):
    best = [
        max((r for r in entries if r.board == b), key=lambda r: r.record.metrics["auroc"].value)
        for b in TRANSFER.boards
    ]
    standing = Ranking.of(TRANSFER, renamed(best, model="mine"), entries)
    assert "mine" not in set(standing.table["model"])
    assert "no one method of that name has every board: mine" in rankings.suite_footnote(standing)


def test_one_method_under_several_names_is_one_and_its_seed_cannot_be_picked(entries):
    svm = [result for result in entries if result.model == "svm"]
    assert len(Ranking.of(TRANSFER, renamed(svm[:2], model="other") + svm[2:]).ranked) == 1
    assert not Ranking.of(TRANSFER, renamed(svm[:2], seed=1, seeds=[1]) + svm[2:]).ranked
    assert not Ranking.of(TRANSFER, renamed(svm[:1], data_fingerprint="0") + svm[1:]).ranked
    (borrowed,) = Ranking.of(TRANSFER, renamed(svm, model="heart-rate")).ranked
    assert (borrowed.name, borrowed.floor) == ("heart-rate (not the built-in)", None)


def test_the_verdict_follows_the_numbers(entries):
    standing = Ranking.of(TRANSFER, entries)
    index = {method.name: k for k, method in enumerate(standing.ranked)}
    chance, logistic = (str(verdicts.verdict(standing, [index[n]])) for n in ("chance", "logistic"))
    assert "chance is worse than heart rate. It is worse than the reference, dann." in chance
    assert "logistic is not shown to beat heart rate" in logistic


def test_the_command_ranks_a_users_model_and_its_results_can_be_submitted(data, cli, tmp_path):
    (tmp_path / "my.py").write_text("from sklearn.linear_model import RidgeClassifier as mine")
    output = cli("run --suite transfer --model my.py:mine --model heart-rate")
    assert all(words in output.stdout for words in ("mine minus it", "dann (reference)", "--full"))
    assert "Training mine, heart-rate on the 6 boards of 'transfer'" in output.stderr
    table = leaderboard("transfer", tmp_path / "results").set_index("model")
    assert (len(table) >= 14, table.loc["heart-rate", "auroc"]) == (
        True,
        pytest.approx(0.630, abs=0.002),
    )
    people = {
        r.board.test[0]: r.record.subjects
        for r in map(load_result, tmp_path.glob("results/*/mine"))
    }
    assert [people[name] for name in TRANSFER.datasets] == [32, 25, 34, 20, 48, 52]
    cli("submit results --suite transfer --to board")
    said = cli("verify board --suite transfer").stdout
    assert "With every board of 'transfer': mine" in said
    shutil.rmtree(next(tmp_path.glob("results/*to-pilots*/mine")))
    cli(
        "submit results --suite transfer --to other",
        fails="lacks these boards of 'transfer': pilots",
    )


def test_a_method_that_cannot_run_is_told_before_any_training(data, monkeypatch):
    monkeypatch.setattr(folds, "fit", None)
    with pytest.raises(StressbenchError, match="cannot run on gudb-beats: It needs raw ECG"):
        run_suite("within", "artefacts")


def cut(file):
    lines = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(b"".join(lines[: len(lines) // 2]))


def alter(file):
    lines = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(b"".join(lines[:40] + lines[41:]))


@pytest.mark.parametrize("damage", [Path.unlink, cut, alter])
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("gudb-beats", "subject_03/maths/annotation_cs.tsv"),
        ("e4-stress", "STRESS/S05/IBI.csv"),
        ("mouse-tasks", "3zg64W266.csv"),
        ("pilots", "P02Sc1MRF_mV.csv"),
    ],
)
def test_a_missing_cut_or_altered_file_is_named(data, tmp_path, name, file, damage):
    copy = shutil.copytree(
        data / name.removesuffix("-beats"), tmp_path / "copy", copy_function=shutil.copyfile
    )
    target = next(copy.rglob(file))
    target.parent.chmod(0o755)
    damage(target)
    with pytest.raises(StressbenchError, match=file):
        run_suite("transfer", "chance", dataset=f"{name}={copy}")


def test_it_asks_before_it_downloads(monkeypatch):
    fetched, questions = [], []
    monkeypatch.setattr("stressbench.datasets.download.whole_dataset.download", fetched.append)
    with pytest.raises(StressbenchError, match="download=True"):
        run_suite("ecg", "chance", download=questions.append)
    assert ("eegmat, pilots: about" in questions[0], fetched) == (True, [])
    with pytest.raises(StressbenchError, match="is not in"):
        run_suite("ecg", "chance", download=True)
    assert fetched == ["eegmat", "pilots"]


def test_all_the_boards_of_a_suite_share_the_workers(data, monkeypatch):
    batches, real = [], Workers.map

    def counting(self, tasks, description, *more):
        batches.extend([len(tasks)] * (description == "Training naive-bayes"))
        return real(self, tasks, description, *more)

    monkeypatch.setattr(Workers, "map", counting)
    run_suite("ecg", "naive-bayes", seeds=2)
    assert batches == [2 * (5 + 5 + 1 + 1)]


def test_a_dataset_in_two_places_is_refused():
    with pytest.raises(StressbenchError, match="'eegmat' is given in two places"):
        run_suite("transfer", "logistic", dataset=["eegmat=one", "eegmat=other"])
