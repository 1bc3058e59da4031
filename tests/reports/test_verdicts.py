"""One rule decides what differs, and every sentence follows it."""

import csv
import html
import io
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from stored import EEGMAT

from stressbench import compare, load_result
from stressbench.cli.output import show, show_notes
from stressbench.common.wording import OPEN
from stressbench.leaderboards import published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats.pairs import Pairs
from stressbench.leaderboards.suites import suite_file
from stressbench.reports import verdicts
from stressbench.reports.site import website

CLAIMS = ("on these datasets", "within a person", "in a new laboratory")


@cache
def ranking(name, access="strict"):
    suite = suite_file.find(name, access)
    return Ranking.of(suite, published.entries(suite.boards))


PUBLISHED = [s for s in suite_file.official_suites() if set(s.datasets) <= set(OPEN)]


def verdict(suite, model):
    return verdicts.verdict(ranking(suite), ranking(suite).table["model"].to_list().index(model))


def claim(lines, words):
    return next((line for line in lines if words in line.lower()[:35]), "")


def named(line, words):
    found = re.search(rf"{words} (.*?)\.", line)
    return found[1].split(", ") if found else []


def lines_of(page, start):
    block = page.read_text("utf-8").partition(start)[2].partition("</div>")[0]
    return [html.unescape(line).strip() for line in re.split("<[^>]*>", block) if line.strip()]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site") / "site"
    entries = published.entries({board for suite in PUBLISHED for board in suite.boards})
    website.build_site(entries, published.root(), out)
    return out


@pytest.mark.parametrize("suite", PUBLISHED, ids=lambda suite: suite.id)
def test_every_method_page_agrees_with_the_index_and_with_itself(site, suite):
    ranked = ranking(suite.name, suite.access)
    summary = verdicts.suite_summary(ranked).splitlines()
    if suite.access == "strict":
        assert set(summary) <= set(lines_of(site / "index.html", f'id="{suite.name}">'))
    for index, row in enumerate(ranked.table.to_dict("records")):
        name = row["model"]
        lines = lines_of(site / "methods" / f"{name}.html", f'id="{suite.id}">')
        assert sorted(lines) == sorted(verdicts.verdict(ranked, index).splitlines())
        for words in CLAIMS:
            mine, overall = claim(lines, words), claim(summary, words)
            assert ("beats heart rate" in mine) == (name in named(overall, "is beaten by"))
            assert ("worse than heart rate" in mine) == (name in named(overall, "Worse than it:"))
            assert not ("is worse than" in mine and "cannot be told" in mine)
        here = claim(lines, CLAIMS[0])
        if index == 0:
            behind = (~ranked.table["tied"]).sum()
            assert f"ahead of {behind} of" in here or "leads every other method" in here
        elif ranked.heart_rate == 0:
            assert here.endswith("heart rate alone, which is the leader.")
            assert (", and" in here, "cannot be told" in here) == (False, row["tied"])
        else:
            assert ("is worse than the leader" in here) != row["tied"]
        if name != "heart-rate":
            minus = next(line for line in lines if re.match("Minus.* heart-rate:", line))
            p = re.findall(r"corrected p = ([\d.e-]*\d)", minus + claim(lines, "subject auroc"))
            order = CLAIMS[:1] + (CLAIMS[2:] if ranked.enough_datasets else ()) + CLAIMS[1:2]
            for value, words in zip(p, order, strict=True):
                undecided = "cannot be told from heart rate" in claim(lines, words)
                assert undecided == (float(value) >= 0.05)


def test_the_site_shows_what_a_score_rests_on(site):
    board = "e4-stress_loso_everyday_30s-10s_calibrated_v1"
    for page in (f"boards/{board}.html", f"entries/{board}_logistic.html"):
        text = (site / page).read_text("utf-8")
        assert "On the grid: 63.7% of stress and 72.0% of no-stress windows" in text
        assert "93.8%" in text
    assert "states AUROC 0.889" in text
    assert "Stress windows" in text


def test_a_lead_that_the_correction_removes_is_not_claimed():
    assert "svm cannot be told from heart rate alone" in verdict("within", "svm")
    assert "beaten by hrv-robust, logistic." in verdicts.suite_summary(ranking("within"))


def test_a_lead_on_these_datasets_is_not_one_within_a_person_or_elsewhere():
    lines = verdict("within", "hrv-robust").splitlines()
    assert ["beats heart rate" in claim(lines, words) for words in CLAIMS] == [True, False, False]


def test_the_csv_has_both_intervals_and_the_score_within_a_person(cli):
    rows = csv.DictReader(io.StringIO(cli("leaderboard --suite transfer --format csv").stdout))
    table = {row["model"]: row for row in rows}

    def cells(model, *names):
        return [float(table[model][name]) for name in names]

    assert cells("heart-rate", "subject_auroc") == pytest.approx([0.744], abs=5e-4)
    assert cells("logistic", "subject_auroc") == pytest.approx([0.662], abs=5e-4)
    ends = cells("logistic", "minus_heart_rate_datasets_low", "minus_heart_rate_datasets_high")
    assert ends == pytest.approx([-0.056, 0.039], abs=5e-4)
    each = cells("logistic", *suite_file.find("transfer").datasets)
    assert cells("logistic", "datasets_low", "datasets_high") == pytest.approx(
        list(stats.ttest_1samp(each, 0).confidence_interval())
    )


def test_more_pairs_differ_over_subjects_than_over_datasets():
    ranked = ranking("transfer")
    chance = len(ranked.ranked) - 1
    uncorrected = [
        sum(found["p"] < 0.05 for pair, found in pairs.tests.items() if chance not in pair)
        for pairs in (ranked.over_subjects, ranked.over_datasets)
    ]
    assert uncorrected == [25, 1]


def test_boards_that_share_a_test_dataset_count_once_and_two_datasets_are_too_few():
    ranked = ranking("ecg")
    row = ranked.table.iloc[0]
    assert ranked.dataset_scores[0][0] == pytest.approx(
        row[["eegmat", "pilots to eegmat"]].astype(float).mean()
    )
    assert ranked.table.filter(like="datasets").isna().all(axis=None)
    for text in (verdicts.suite_summary(ranked), verdict("ecg", "logistic")):
        assert "only 2 test datasets" in text
        assert "In a new laboratory" not in text


def test_no_impossible_difference_is_called_detectable(monkeypatch):
    monkeypatch.setattr(Pairs, "detectable", lambda *_: 28.01)
    text = verdicts.suite_footnote(ranking("transfer"))
    assert "too few people" in text and "28.01" not in text


def test_a_loss_that_fails_only_the_correction_is_not_passed_off_as_a_tie():
    ranked, said = ranking("ecg"), []
    for index in range(len(ranked.ranked)):
        found = ranked.over_subjects.difference(index, ranked.heart_rate)
        said.append("probably behind" in verdicts.verdict(ranked, index))
        assert said[-1] == (found["high"] < 0 and found["p_corrected"] >= 0.05)
    assert any(said)


def test_a_note_names_its_boards_unless_it_holds_on_all(capsys):
    results = list(ranking("transfer").ranked[0].results.values())
    noted = [replace(r, record=r.record.model_copy(update={"notes": ["Look."]})) for r in results]
    show_notes(noted)
    assert f"Note ({results[0].model}): Look." in capsys.readouterr().out
    show_notes([noted[0], *results[1:]])
    assert f"; on {results[0].board.short_data}): Look." in capsys.readouterr().out


def test_what_a_suite_can_detect_follows_the_rule():
    ranked = ranking("transfer")
    assert ranked.detectable(ranked.over_subjects) == pytest.approx(0.047, abs=0.001)
    rng, spread = np.random.default_rng(0), 0.02
    size = Pairs.over_datasets(list(rng.normal(0, spread, (4, 4000)))).detectable(range(4))
    found = []
    for _ in range(400):
        scores = rng.normal(0, spread, (4, 4000))
        scores[:2] += [[size / 2], [-size / 2]]
        found.append(Pairs.over_datasets(list(scores)).verdict(0, 1).side)
    assert np.mean(found) == pytest.approx(0.8, abs=0.06)


def test_a_board_marks_as_tied_what_compare_cannot_tell_apart():
    results = Ranking.per_board(map(load_result, EEGMAT.iterdir()))[0].results
    with_leader = compare(*results)["p_corrected"][: len(results) - 1]
    assert (
        Ranking.of_board(results).board_table["tied"][1:].to_list()
        == (with_leader >= 0.05).to_list()
    )


def test_a_method_without_rivals_or_floors_gets_no_claim():
    whole = ranking("transfer")
    results = [r for method in whole.ranked for r in method.results.values()]
    for names in (["svm"], ["svm", "knn"]):
        ranked = Ranking.of(whole.suite, [r for r in results if r.model in names])
        assert "heart rate" not in verdicts.verdict(ranked, 0)
        assert "not ranked" in verdicts.suite_summary(ranked)
        assert len(verdicts.suite_table(ranked)) == len(names)


def test_published_entries_rank_as_if_they_were_read_whole():
    for result in published.entries(suite_file.find("ecg").boards[:1]):
        quick, whole = result.jackknife_auroc, load_result(result.path)
        assert "predictions" not in vars(result)
        assert quick.without == pytest.approx(whole.jackknife_scores["auroc"].without)
        assert replace(result, path=None).predictions.equals(whole.predictions)


@pytest.mark.parametrize("suite", PUBLISHED, ids=lambda suite: suite.id)
def test_a_suites_table_fits_a_terminal_of_100_columns(suite, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    table = verdicts.suite_table(ranking(suite.name, suite.access))
    show(table)
    lines = re.sub(r"\x1b\[\d*m", "", capsys.readouterr().out).splitlines()
    assert max(map(len, lines)) <= 100
    for line, cells in zip(lines[-len(table) :], table.to_numpy(), strict=True):
        assert all(cell in line for cell in cells)


def test_only_a_method_that_scores_like_noise_is_warned():
    found = ranking("ecg")
    scores = found.table.set_index("model")["auroc"]
    warned = [bool(verdicts.noise_warning(found, index)) for index in range(len(scores))]
    assert warned == list(scores <= scores["artefacts"] + 0.02)
    assert any(warned) and not all(warned)
