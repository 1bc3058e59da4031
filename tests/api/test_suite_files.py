"""A suite in a user's own file, with baselines that are trained on the spot."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest
from stored import FIXTURES
from writers import write_rr_cohort

from stressbench import StressbenchError, compare, leaderboard, load_result, run_suite
from stressbench.bench import folds
from stressbench.leaderboards.suites import suite_file

ROOT = Path(__file__).parents[2]
LOSO = '[[board]]\ndataset = "lab/manifest.csv"\nprotocol = "loso"\n'
TWO = f'name = "ours"\nbaselines = "logistic"\n{LOSO}{LOSO.replace("loso", "group-kfold")}'


@pytest.fixture
def write(tmp_path, empty_cache):
    write_rr_cohort(tmp_path / "study" / "lab", subjects=6)

    def suite(text):
        (tmp_path / "study" / "ours.toml").write_text(text)
        return tmp_path / "study" / "ours.toml"

    return suite


@pytest.fixture
def trained(monkeypatch):
    names, fit = [], folds.FoldTask.fit

    def noting(task, *arguments, **named):
        names.append(task.pipeline.name)
        return fit(task, *arguments, **named)

    monkeypatch.setattr(folds.FoldTask, "fit", noting)
    return names


def table(result):
    return pd.read_csv(io.StringIO(result.stdout)).set_index("model")


def test_baselines_are_announced_trained_once_and_marked(cli, write, trained):
    file = write(TWO)
    first = cli("run --model knn --suite", file)
    assert "trained here, once: chance, heart-rate, logistic" in first.stderr
    assert "logistic (reference, local)" in first.stdout and "knn minus it" in first.stdout
    assert set(trained) == {"knn", "chance", "heart-rate", "logistic"}
    trained.clear()
    assert "trained here" not in cli("run --model svm --seed 5", file).stderr
    assert set(trained) == {"svm"}
    shutil.rmtree(file.parent / "lab")  # ranking needs no data
    ranked = table(cli("leaderboard --format csv --site site --suite", file))
    local = {"knn": False, "svm": False, "chance": True, "heart-rate": True, "logistic": True}
    assert ranked["local"].to_dict() == local
    assert list(ranked["auroc"]) == pytest.approx(
        list(ranked[["lab, loso", "lab, group-kfold"]].mean(axis=1))
    )
    assert Path("site/index.html").read_text().count('"tag">local<') == 3
    pair = pd.read_csv(io.StringIO(cli("compare results --format csv --suite", file).stdout))
    assert list(pair)[:6] == ["first", "second", "difference", "low", "high", "p"]
    ((one, other, difference),) = pair.iloc[:, :3].to_numpy()
    assert difference == pytest.approx(ranked["auroc"][one] - ranked["auroc"][other])


def test_ranking_trains_the_baselines_that_it_lacks(write):
    assert set(leaderboard(write(TWO))["model"]) == {"chance", "heart-rate", "logistic"}


def test_results_of_a_suite_are_compared_on_it(write):
    results = run_suite(write(TWO), ["knn", "svm"])
    assert {*compare(results).iloc[0, :2]} == {"knn", "svm"}
    assert list(compare(results, model=["svm", "chance"])["difference"]) == pytest.approx(
        [results.table.set_index("model")["auroc"]["svm"] - 0.5]
    )


def test_a_baseline_replaces_no_other_method_of_its_name(write, tmp_path):
    run_suite(write(TWO), "logistic", seeds=2, out=tmp_path / "out")
    board = next((tmp_path / "out").iterdir())
    assert load_result(board / "logistic").record.seeds == [0, 1]
    assert load_result(board / "logistic-baseline").record.seeds == [0]


def test_results_on_older_data_are_not_ranked_with_the_new(cli, write):
    file = write(TWO)
    cli("run --model knn --suite", file)
    manifest = file.parent / "lab" / "manifest.csv"
    whole = manifest.read_text()
    manifest.write_text("".join(whole.splitlines(True)[:-2]))
    assert "To rank your earlier results" in cli("run --model svm --suite", file).stdout
    assert "not ranked, since their data differs: knn" in cli("leaderboard --suite", file).stdout
    manifest.write_text(whole)
    assert set(leaderboard(file, "results")["model"]) == {"knn", "logistic", "chance", "heart-rate"}
    cli("submit results --model knn --suite", file, fails="is not an official board")


CROSS = '[[board]]\ndataset = "lab/manifest.csv"\nprotocol = "cross-dataset"\n'
MISTAKES = {
    LOSO + LOSO.replace("loso", "losso"): "board 2: 'protocol': Unknown protocol 'losso'. Did you",
    LOSO + LOSO + "windwo = 3": "board 2: Unknown key 'windwo'. Did you mean 'window'",
    LOSO + 'window = "long"': "board 1: 'window': Input should be a valid number",
    LOSO + "window = 1": "board 1: A window of 1 s.*'window' must",
    LOSO + 'task = "sitting"': "board 1: 'task': Unknown task",
    LOSO + LOSO: "board 2: it repeats board 1",
    LOSO + CROSS: "board 2: cross-dataset needs 'test_dataset'",
    LOSO + CROSS + 'test_dataset = "gone/manifest.csv"': "board 2: 'test_dataset': .*no such file",
    LOSO + CROSS + 'test_dataset = "wesad"': "board 2: 'test_dataset': .*2,250 MB.*download",
    LOSO + CROSS + 'test_dataset = "lab-cohort"': "board 2: 'test_dataset': .*Ask the authors",
    LOSO + CROSS + 'test_dataset = "wesadd"': "board 2: 'test_dataset': .*Did you mean 'wesad'",
    LOSO + LOSO.replace(".csv", ".csv,exclude=x"): "board 2: 'dataset': Unknown subject",
    LOSO + LOSO.replace("loso", "leave-one-stressor-out"): "board 2: This needs two or more",
    '[[board]]\nprotocol = "loso"': "board 1: 'dataset': Field required",
    'baselines = ["my.py:net"]\n' + LOSO: "'baselines': Unknown built-in model",
    'name = "transfer"\n' + LOSO: "'name': 'transfer' is one of our suites",
    'protocol = "loso"\n' + LOSO: "'protocol' belongs under a",
    LOSO + "baselines = []": "board 1: 'baselines' belongs at the top",
    'name = "x"': "one or more tables headed",
    "name = x": "not valid TOML",
}


@pytest.mark.parametrize(("text", "message"), MISTAKES.items(), ids=range(len(MISTAKES)))
def test_a_mistake_is_named_before_anything_is_trained(write, trained, text, message):
    with pytest.raises(StressbenchError, match=rf"ours\.toml: .*{message}"):
        run_suite(write(text), "knn")
    assert not trained


def test_tiers_are_kept_apart(write):
    file = write(f'{LOSO}access = "calibrated"\n{LOSO}access = "transductive"\nwindow = [20, 30]')
    assert [board.access for board in suite_file.find(file).boards] == ["calibrated"]
    assert [board.window for board in suite_file.find(file, "transductive").boards] == [20, 30]
    with pytest.raises(StressbenchError, match="no tier 'strict'"):
        suite_file.find(file, "strict")


def test_the_example_runs_on_a_real_cohort(cli, data, tmp_path):
    shutil.copytree(data / "polar-cohort", tmp_path / "mmsd")
    shutil.copy(ROOT / "examples" / "our-lab.toml", tmp_path)
    shutil.copy(ROOT / "examples" / "mmsd" / "manifest.csv", tmp_path / "mmsd")
    cli("run --suite our-lab.toml --model naive-bayes")
    ranked = table(cli("leaderboard --suite our-lab.toml --format csv"))
    assert set(ranked.index) == {"naive-bayes", "logistic", "xgboost", "heart-rate", "chance"}
    assert ranked.loc["heart-rate", "mmsd"] == pytest.approx(0.546, abs=0.02)


@pytest.mark.parametrize(
    ("suite", "access", "reference"), [("stressor", None, 0.631), ("transfer", "calibrated", 0.733)]
)
def test_heart_rate_is_near_an_independent_script(suite, access, reference):
    ranked = leaderboard(suite, access=access).set_index("model")
    assert ranked.loc["heart-rate", "auroc"] == pytest.approx(reference, abs=0.015)
    assert not ranked["local"].any()


def test_a_suite_file_of_format_1_gives_the_boards_that_it_always_did():
    suite = suite_file.find(FIXTURES / "suite-v1.toml")
    assert (suite.name, suite.version) == ("two-labs", 2)
    assert suite.baselines == ("logistic", "naive-bayes")
    assert [board.id for board in suite.boards] == [
        "synthetic_group-kfold_everyday_30s-10s_strict_v1_5f8748",
        "synthetic_group-kfold_everyday_20s-10s_strict_v1_5f8748",
        "synthetic_group-kfold_seated_30s-10s_strict_v1_5f8748",
        "synthetic_group-kfold_seated_20s-10s_strict_v1_5f8748",
        "synthetic-to-synthetic-office_cross-dataset_everyday_30s-10s_strict_v1_05b5ad",
    ]
