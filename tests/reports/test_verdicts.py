"""One rule decides what differs, and every sentence follows it."""

import csv
import html
import io
import re
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from stored import EEGMAT

from stressbench import Result, compare, load_result
from stressbench.cli.output import show, show_screen
from stressbench.common.wording import OPEN
from stressbench.leaderboards import published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.checks import Checks
from stressbench.leaderboards.stats import pairs, resampling
from stressbench.leaderboards.suites import suite_file
from stressbench.reports import caveats, rankings, verdicts
from stressbench.reports.site import website

VERBS = {"better": "beats", "unclear": "is not shown to beat", "worse": "is worse than"}


@cache
def ranking(name, access="strict"):
    suite = suite_file.find(name, access)
    return Ranking.of(suite, published.entries(suite.boards))


PUBLISHED = [s for s in suite_file.official_suites() if set(s.datasets) <= set(OPEN)]


def index_of(ranked, model):
    return [method.name for method in ranked.ranked].index(model)


def verdict(suite, model):
    return str(verdicts.verdict(ranking(suite), [index_of(ranking(suite), model)]))


def word_for(text):
    """Judge the first signed interval of some text by its printed ends."""
    low, high = map(float, re.search(r"\[([-+][\d.]+), ([-+][\d.]+)\]", text).groups())
    assert 0 not in (low, high)
    return "better" if low > 0 else "worse" if high < 0 else "unclear"


def variant(result, name, probability):
    record = result.record.model_copy(update={"model": name, "code_digest": name})
    return Result(record, result.predictions.assign(probability=probability))


@cache
def better_by(gain):
    """Heart rate on `transfer`, with errors of its own for each person, and raised under stress."""
    rng, found = np.random.default_rng(0), []
    for result in ranking("transfer").ranked[ranking("transfer").heart_rate].results.values():
        table = result.predictions
        person = rng.normal(0, 0.15, 100)[table["subject"].factorize()[0]]
        answers = table["probability"].rank(pct=True) + person
        tries = [variant(result, "mine", answers + lift * table["label"]) for lift in LIFTS]
        wanted = result.jackknife_auroc.value + gain
        found.append(min(tries, key=lambda one: abs(one.jackknife_auroc.value - wanted)))
    return found


LIFTS = np.linspace(0, 0.15, 40)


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
def test_no_sentence_disagrees_with_its_interval(suite):
    ranked = ranking(suite.name, suite.access)
    for index, row in enumerate(ranked.table.to_dict("records")):
        found = verdicts.verdict(ranked, [index])
        assert "-0.000" not in str(found)
        for *_, difference, word in found.table.to_numpy()[1:]:
            assert word == word_for(difference)
        for line in (line for line in found.details if "[" in line):
            assert VERBS[word_for(line)] in line
        if index != ranked.heart_rate:
            assert row["versus_heart_rate"] == word_for(rankings.minus_heart_rate(row))
            assert f"{row['model']} {VERBS[row['versus_heart_rate']]} heart rate." in found.lead[0]
        if "In a new laboratory it beats" in str(found):
            assert " beats " in found.lead[0].partition(".")[0]
        assert row["rank_best"] <= row["rank"] <= row["rank_worst"]
        assert row["minus_heart_rate_datasets_low"] <= row["minus_heart_rate_low"] or (
            not ranked.enough_datasets
        )


@pytest.mark.parametrize("suite", PUBLISHED, ids=lambda suite: suite.id)
def test_the_site_says_what_the_terminal_says(site, suite):
    ranked = ranking(suite.name, suite.access)
    if suite.access == "strict":
        page = html.unescape((site / "index.html").read_text("utf-8"))
        assert all(line in page for line in verdicts.verdict(ranked).sentences)
    for index, method in enumerate(ranked.ranked):
        lines = lines_of(site / "methods" / f"{method.name}.html", f'id="{suite.id}">')
        assert set(verdicts.verdict(ranked, [index]).sentences) <= set(lines)


def test_a_true_gain_of_three_hundredths_is_found_whoever_else_is_ranked():
    whole, mine = ranking("transfer"), better_by(0.03)
    rng = np.random.default_rng(1)
    others = [
        variant(result, f"other-{number}", rng.random(len(result.predictions)))
        for number in range(30)
        for result in mine
    ]
    few, many = (Ranking.of(whole.suite, [*mine, *more], whole.results) for more in ([], others))
    said = [str(verdicts.verdict(one, [index_of(one, "mine")])) for one in (few, many)]
    assert said[0] == said[1]
    assert said[0].startswith("On these datasets, mine beats heart rate.")
    assert "+0.030 [" in said[0]
    columns = ["versus_heart_rate", "versus_reference", "minus_reference_low"]
    before, after = (one.table.set_index("model")[columns] for one in (few, many))
    assert before.equals(after.loc[before.index])


def test_a_flagged_method_is_never_called_better():
    whole, unchecked = ranking("transfer"), {"checks": Checks(controls="not run")}
    mine = [
        replace(r, record=r.record.model_copy(update=unchecked | {"flags": ["unchecked"]}))
        for r in better_by(0.1)
    ]
    ranked = Ranking.of(whole.suite, mine, whole.results)
    assert (ranked.ranked[0].name, ranked.leader) == ("mine", 1)
    assert list(ranked.table.loc[:1, "rank_best"]) == [1, 1]
    assert ranked.table.loc[0, "rank_worst"] == len(ranked.ranked)
    assert list(ranked.table.loc[0, ["versus_heart_rate", "versus_reference"]]) == ["unclear"] * 2
    for own in ([0], [0, 1], []):
        text = str(verdicts.verdict(ranked, own))
        assert text.startswith("mine is flagged unchecked") == bool(own)
        assert "better" not in text and "mine beats" not in text
    assert "better" not in rankings.differences_table(ranked.differences([(0, 1)])).to_string()


def test_each_of_our_suites_keeps_its_reference():
    references = {s.id: ranking(s.name, s.access).reference for s in PUBLISHED}
    assert {s.id: s.reference for s in PUBLISHED if s.access == "strict"} == {
        "transfer-strict": "dann",
        "within-strict": "hrv-robust",
        "ecg-strict": "random-forest",
        "stressor-strict": "random-forest",
    }
    assert None not in references.values()


@pytest.mark.parametrize(
    ("keys", "reference", "baselines"),
    [
        ("", "xgboost", ("logistic", "xgboost", "hrv-robust")),
        ('baselines = ["knn"]', "knn", ("knn",)),
        ('baselines = ["knn"]\nreference = "SVM"', "svm", ("knn", "svm")),
        ("baselines = []", None, ()),
    ],
)
def test_a_suite_file_chooses_its_reference(tmp_path, keys, reference, baselines):
    file = tmp_path / "mine.toml"
    file.write_text(f'{keys}\n[[board]]\ndataset = "synthetic"\nprotocol = "loso"')
    assert (suite_file.find(file).reference, suite_file.find(file).baselines) == (
        reference,
        baselines,
    )


def test_a_run_fits_one_screen_and_leads_with_its_answer(capsys):
    whole, mine = ranking("transfer"), better_by(0.03)
    ranked = Ranking.of(whole.suite, mine, whole.results)
    show_screen(ranked, mine)
    short = capsys.readouterr().out
    assert short.split()[:5] == ["On", "these", "datasets,", "mine", "beats"]
    assert len(short.split()) < 200
    rows = re.findall(r"(?m)^\d+ (?:\(\d+-\d+\))? +([\w-]+)", short)
    assert rows == ["mine", "dann", "heart-rate", "chance"]
    show_screen(ranked, mine, full=True)
    full = capsys.readouterr().out
    assert all(method.name in full for method in ranked.ranked)


def test_the_site_shows_what_a_score_rests_on(site):
    board = "e4-stress_loso_everyday_30s-10s_calibrated_v1"
    for page in (f"boards/{board}.html", f"entries/{board}_logistic.html"):
        text = (site / page).read_text("utf-8")
        assert "On the grid: 63.7% of stress and 72.0% of no-stress windows" in text
        assert "93.8%" in text
    assert "states AUROC 0.889" in text
    assert "Stress windows" in text


def test_the_correction_is_said_once_where_methods_are_counted():
    assert "svm beats heart rate" in verdict("within", "svm")
    assert "Holm" not in verdict("within", "svm")
    ranked = ranking("within")
    for own in ([], [index_of(ranked, name) for name in ("hrv-robust", "svm", "knn")]):
        text = str(verdicts.verdict(ranked, own))
        assert text.count("Holm") == 1
        assert ("svm" in text.partition("Holm")[2]) == bool(own)  # three tries cost less than all


def test_a_lead_on_these_datasets_need_not_hold_within_a_person_or_elsewhere():
    lines = [line for line in verdict("within", "xgboost").splitlines() if "heart rate" in line]
    assert ["beats heart rate" in line for line in lines] == [True, False, False]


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


def test_boards_that_share_a_test_dataset_count_once_and_two_datasets_are_too_few():
    ranked = ranking("ecg")
    row = ranked.table.iloc[0]
    assert ranked.dataset_scores[0][0] == pytest.approx(
        row[["eegmat", "pilots to eegmat"]].astype(float).mean()
    )
    assert ranked.table.filter(like="datasets").isna().all(axis=None)
    assert "only 2 test datasets" in verdict("ecg", "heart-rate")
    assert "In a new laboratory" not in verdict("ecg", "heart-rate")


def test_no_impossible_difference_is_called_detectable(monkeypatch):
    monkeypatch.setattr(pairs, "detectable", lambda *_: 28.01)
    text = verdict("transfer", "logistic")
    assert "so few people" in text and "28.01" not in text


def test_a_note_names_its_boards_unless_it_holds_on_all():
    results = list(ranking("transfer").ranked[0].results.values())
    noted = [replace(r, record=r.record.model_copy(update={"notes": ["Look."]})) for r in results]
    assert caveats.notes_by_model(noted) == [f"Note ({results[0].model}): Look."]
    lines = caveats.notes_by_model([noted[0], *results[1:]])
    assert f"Note ({results[0].model}; on {results[0].board.short_data}): Look." in lines


def test_a_detectable_gain_is_shown_four_times_in_five():
    rng = np.random.default_rng(0)
    size = pairs.detectable(resampling.t_test(0, 1 / np.sqrt(12), 11))
    found = [pairs.side(resampling.t_interval(rng.normal(size, 1, 12))) for _ in range(1000)]
    assert np.mean(found) == pytest.approx(0.8, abs=0.04)


def test_a_board_marks_as_tied_what_compare_cannot_tell_apart():
    results = Ranking.per_board(map(load_result, EEGMAT.iterdir()))[0].results
    with_leader = compare(*results)["verdict"][: len(results) - 1]
    tied = Ranking.of_board(results).board_table["tied"][1:]
    assert tied.to_list() == (with_leader == "unclear").to_list()


def test_all_pairs_at_once_are_tested_as_each_pair_alone():
    ranked = ranking("transfer")
    elsewhere = ranked.pairs.p_over_datasets(ranked.dataset_scores)
    for one, other in permutations(range(len(ranked.ranked)), 2):
        alone = resampling.paired(ranked.scores[one], ranked.scores[other])
        assert ranked.on_these_datasets(one, other) == pytest.approx(alone)
        assert elsewhere[one, other] == pytest.approx(ranked.in_new_laboratory(one, other)["p"])


def test_a_method_without_rivals_or_floors_gets_no_claim():
    whole = ranking("transfer")
    for names in (["svm"], ["svm", "knn"]):
        ranked = Ranking.of(whole.suite, [r for r in whole.results if r.model in names])
        assert "heart rate" not in str(verdicts.verdict(ranked, [0]))
        assert "not ranked" in str(verdicts.verdict(ranked))
        assert len(rankings.suite_table(ranked)) == len(names)


def test_published_entries_rank_as_if_they_were_read_whole():
    boards = suite_file.find("ecg").boards[:1]
    assert all(result.jackknife_aurocs for result in published.entries(boards))  # fills the cache
    for result in published.entries(boards):
        quick, whole = result.jackknife_auroc, load_result(result.path)
        assert "predictions" not in vars(result)
        assert quick.without == pytest.approx(whole.jackknife_scores["auroc"].without)
        assert replace(result, path=None).predictions.equals(whole.predictions)


@pytest.mark.parametrize("suite", PUBLISHED, ids=lambda suite: suite.id)
def test_a_suites_table_fits_a_terminal_of_100_columns(suite, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    table = rankings.suite_table(ranking(suite.name, suite.access))
    show(table)
    lines = re.sub(r"\x1b\[\d*m", "", capsys.readouterr().out).splitlines()
    assert max(map(len, lines)) <= 100
    for line, cells in zip(lines[-len(table) :], table.to_numpy(), strict=True):
        assert all(cell in line for cell in cells)


def test_only_a_method_that_scores_like_noise_is_warned():
    found = ranking("ecg")
    scores = found.table.set_index("model")["auroc"]
    warned = [bool(caveats.noise_warning(found, [index])) for index in range(len(scores))]
    assert warned == list(scores <= scores["artefacts"] + 0.02)
    assert any(warned) and not all(warned)


def test_a_suite_that_trains_at_home_claims_nothing_of_an_unseen_laboratory():
    assert "Trained in a new laboratory it beats heart rate" in verdict("within", "hrv-robust")
