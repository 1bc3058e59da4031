"""``compare`` on a suite, and ``report``."""

import io
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from stored import EEGMAT
from writers import write_rr_cohort

from stressbench import Model, compare, leaderboard, load_result, report, run
from stressbench.common import references
from stressbench.datasets import registry
from stressbench.leaderboards import published
from stressbench.reports.latex import latex_text

NAMES = ["β-VAE", "a_b%", "=1+\\input{x} <b>[é]$--中"]


def test_published_methods_are_compared_as_the_ranking_does(cli):
    shown = cli("compare --suite transfer --model logistic --model heart-rate --format csv")
    (pair,) = pd.read_csv(io.StringIO(shown.stdout)).to_dict("records")
    row = leaderboard("transfer").set_index("model").loc["logistic"]
    assert (pair["first"], pair["second"]) == ("logistic", "heart-rate")
    found = [pair[name] for name in ("difference", "low", "high", "p", "p_corrected")]
    expected = [row[f"minus_heart_rate{end}"] for end in ("", "_low", "_high", "_p", "_p")]
    assert found == pytest.approx(expected)  # one pair needs no correction
    assert (pair["datasets_low"], pair["datasets_high"]) == pytest.approx((-0.056, 0.039), abs=1e-3)
    assert len(compare(suite="transfer", model="svm")) == len(leaderboard("transfer")) - 1
    cli("compare --suite transfer --model svn", fails="Did you mean 'svm'")


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    root = tmp_path_factory.mktemp("paper")
    models = [Model("logistic", name=name, params={"C": 10.0**-i}) for i, name in enumerate(NAMES)]
    run(write_rr_cohort(root / "lab", 5), "loso", models, window=20, out=root / "results")
    report(root / "results", root / "paper")
    return root / "paper"


def test_a_boards_report_has_its_floors_and_the_stored_settings(paper):
    ranking = pd.read_csv(paper / "ranking.csv")
    assert set(ranking["model"]) == {*NAMES[:2], f"'{NAMES[2]}", "chance", "heart-rate"}
    assert len(pd.read_csv(paper / "differences.csv")) == 6
    methods = (paper / "methods.md").read_text()
    for fact in ("5 subjects", "Windows of 20 s", "C = 0.01", "median imputation", "seed 0"):
        assert fact in methods
    keys = set(re.findall(r"(?m)^@\w+\{(\w+),", (paper / "references.bib").read_text()))
    assert keys == set(re.findall(r"@(\w+)", methods)) >= {"pedregosa2011"}
    assert "zyma2019" not in keys
    assert "<b>[" not in (paper / "report.html").read_text() + methods
    for name in ("forest", "roc", "calibration", "subjects"):
        assert b"/Subtype /Image" not in (paper / f"{name}.pdf").read_bytes()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_its_latex_compiles(paper, tmp_path):
    report([], tmp_path / "suite", suite="transfer", model=["dann", "erm"])
    files = [*paper.glob("*.tex"), *(tmp_path / "suite").glob("*.tex")]
    body = "".join(f"{file.read_text('ascii')}\\clearpage\n" for file in files)
    start = "\\documentclass[twocolumn]{article}\\begin{document}\n"
    (tmp_path / "main.tex").write_text(f"{start}{body}\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "main"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert b"Overfull \\hbox" not in done.stdout and "?." not in body


def test_latex_is_ascii():
    assert latex_text("β-VAE a_b% é--") == r"$\beta$-VAE a\_b\% {\'{e}}-{}-"


def test_an_official_board_is_always_ranked_among_the_published(cli, tmp_path):
    cli("submit --name mine", EEGMAT / "svm")
    ranked = pd.read_csv(io.StringIO(cli("leaderboard --format csv").stdout))
    assert set(ranked["model"]) == {"mine", *(folder.name for folder in EEGMAT.iterdir())}
    assert ranked["model"][0] != "mine"
    cli("report leaderboards --model mine --out paper")
    assert len(pd.read_csv("paper/ranking.csv")) == len(ranked)
    assert "@article{zyma2019" in Path("paper/references.bib").read_text()


def test_submitting_takes_one_method_at_a_time(cli, tmp_path):
    for name in ("svm", "knn"):
        shutil.copytree(EEGMAT / name, tmp_path / "results" / name)
    cli("submit results --name mine", fails="choose one with --model")
    cli("submit results --model knn --name mine")
    assert load_result("leaderboards").record.parameters["estimator"] == "knn"


def test_a_model_that_was_an_object_is_submitted_with_a_word(cli, data):
    from sklearn.naive_bayes import GaussianNB

    run("gudb-beats", "loso", GaussianNB(), out="results")
    assert "nobody can rerun this entry" in cli("submit results --author A").stderr


def test_a_replaced_result_loses_its_explanation(tmp_path):
    one, other = load_result(EEGMAT / "svm"), load_result(EEGMAT / "knn")
    (one.save(tmp_path / "r").path / "explain").mkdir()
    assert (one.save(tmp_path / "r").path / "explain").exists()
    assert not (other.save(tmp_path / "r").path / "explain").exists()


@pytest.mark.parametrize("name", [n for n in registry.BUILT_IN if not n.startswith("synthetic")])
def test_every_card_has_a_whole_citation(name):
    first = references.cited_for(name)[0]
    assert references.works()[first]["title"] in registry.built_in(name)[1].citation


def test_a_report_says_what_the_signals_were_and_keeps_every_conclusion(tmp_path):
    report(published.root(), tmp_path, suite="transfer", model="logistic")
    assert "e4-stress was Empatica E4 wrist pulse" in (tmp_path / "methods.md").read_text()
    in_short = (tmp_path / "report.html").read_text().partition("In short")[2].partition("<h2")[0]
    sentences = re.findall("<li>(.*?)</li>", in_short)
    assert sentences[0].startswith("On these datasets, logistic is not shown to beat heart rate.")
    assert "Within a person it is worse than heart rate" in sentences[1]
    assert len(" ".join(sentences).split()) < 60
    assert r"\label{tab:ranking}" in (tmp_path / "ranking.tex").read_text()


def test_the_page_links_its_files_and_numbers_its_figures_and_references(paper):
    page = (paper / "report.html").read_text("utf-8")
    files = {file.name for file in paper.iterdir() if not file.name.startswith(".")}
    assert set(re.findall(r'href="([\w.-]+)"', page)) == files - {"report.html"}
    assert re.findall(r"<b>Figure (\d)\.", page) == ["1", "2", "3", "4"]
    keys = re.findall(r"(?m)^@\w+\{(\w+),", (paper / "references.bib").read_text())
    methods, _, rest = page.partition(">Methods</h2>")[2].partition('id="references"')
    works = re.findall("<li>(.*?)</li>", rest.partition("</ol>")[0])
    cited = {n for group in re.findall(r"\[([\d, ]+)\]", methods) for n in group.split(", ")}
    assert cited == {str(number + 1) for number in range(len(works))}
    assert len(works) == len(keys) and not any(key in methods for key in keys)
    number = re.search(r"scikit-learn \S+ \[(\d+)\]", methods)[1]
    assert works[int(number) - 1].startswith("Pedregosa")


def test_the_methods_give_a_search_its_space_and_trials(tmp_path):
    ranged = {"method": "optuna", "sampler": "tpe", "trials": 2}
    ranged["space"] = {"C": {"low": 0.01, "high": 10.0, "log": True}}
    models = [
        Model("logistic", name="grid", tune={"space": {"C": [0.1, 1, 10]}}, inner_folds=2),
        Model("logistic", name="ranged", tune=ranged, inner_folds=2),
    ]
    run(write_rr_cohort(tmp_path / "lab", 4), "loso", models, window=20, out=tmp_path / "results")
    page = report(tmp_path / "results", tmp_path / "paper").path.read_text("utf-8")
    assert re.search(r"ran 3 trials in each fold[^<]*space was C in \{0.1, 1, 10\}", page)
    assert re.search(r"ran 2 trials in each fold[^<]*C from 0.01 to 10.0 on a log scale", page)


def test_the_planned_comparisons_of_one_method_are_not_corrected(tmp_path):
    page = report([], tmp_path / "paper", suite="transfer", model="knn").path.read_text("utf-8")
    assert "is worse than heart rate" in page and "Holm" not in page
