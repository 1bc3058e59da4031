"""The site, driven in headless Chromium."""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from builders import SMALL, beat_times, cohort
from stored import EEGMAT, ROOT

from stressbench import run
from stressbench.cli.app import app
from stressbench.leaderboards import official, published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.checks import Checks
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.suites import suite_file
from stressbench.reports import rankings
from stressbench.reports.site import commands, networks, stored, website
from stressbench.reports.verdicts import verdict

LEADERBOARDS = ROOT / "leaderboards"
HOSTILE = "=</title><img src=x onerror=alert(1)>../{{7*7}}" + "W" * 50
REPOSITORY = "https://example.org/lab/stressbench"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("needs Chromium on PATH")
    trouble = []
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=QUIET).new_page(
            offline=True
        )
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: request.url.startswith("http") and trouble.append(request.url),
        )
        yield page
    assert trouble == []


def column(page, number):
    return page.locator(f".filtered tbody tr:visible td:nth-child({number})").all_inner_texts()


def fits_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def clipped(page):
    """Count the tables that a laptop's screen cuts off."""
    page.set_viewport_size({"width": 1366, "height": 768})
    return page.locator(".scroll").evaluate_all(
        "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
    )


def cells(rows):
    return [row.locator("th, td").all_inner_texts() for row in rows.all()]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A few of the published entries: enough for a page of every kind."""
    suites = [("transfer", "strict"), ("transfer", "calibrated"), ("stressor", "strict")]
    boards = [board for suite in suites for board in suite_file.find(*suite).boards]
    for board in official.boards():
        if board.access == "strict" and set(board.datasets) <= {"eegmat", "e4-stress"}:
            boards.append(board)
    boards += [board for board in suite_file.find("within").boards if board.test == ("pilots",)]
    entries = {
        result: entry
        for result, entry in published.entries(boards).items()
        if result.model in ("heart-rate", "logistic", "resnet1d")
    }
    out = tmp_path_factory.mktemp("site") / "site"
    website.build_site(entries, published.root(), out, repository=f"{REPOSITORY}.git")
    return out


def test_sort_filter_and_open_an_entry(site, page):
    page.goto((site / "index.html").as_uri())
    assert page.locator("#transfer .row").count() == 2 + 1  # and the scale
    assert "211 people" in page.inner_text("#transfer")
    page.click("#transfer a:has-text('logistic')")
    assert "office-tasks" in page.inner_text("main")
    assert fits_a_phone(page)
    page.go_back()
    assert "not comparable" in page.inner_text("#reported")
    assert "stroop" in page.inner_text("#stressors")
    assert page.locator("#heat-model option").all_inner_texts() == ["logistic", "heart-rate"]
    assert page.locator(".heat:visible td").all_inner_texts() == [
        "0.748",
        "0.753",
        "0.657",
        "0.774",
    ]
    assert fits_a_phone(page)
    page.click("#boards summary:has-text('with entries')")
    page.get_by_label("Protocol").select_option("loso")
    page.get_by_label("Tier").select_option("strict")
    page.get_by_label("Filter boards").fill("eegmat")
    assert column(page, 1) == ["eegmat"]

    page.click("#boards tbody tr:visible a")
    scores = column(page, 3)
    assert scores == sorted(scores, reverse=True)
    for order in (scores, sorted(scores)):  # the best comes first, and then last
        page.get_by_role("button", name="AUROC", exact=True).click()
        assert column(page, 3) == order
    page.get_by_role("button", name="Rank").click()
    assert column(page, 3) == scores
    page.get_by_label("Input").select_option("raw ECG")
    assert [name.split()[0] for name in column(page, 2)] == ["resnet1d"]
    assert fits_a_phone(page)

    page.click("tbody tr:visible a")
    assert page.inner_text("h1").startswith("resnet1d")
    assert page.locator("figure polyline.curve").count() == 3
    assert "stressbench run --dataset eegmat --protocol loso --model resnet1d" in page.inner_text(
        "main"
    )
    assert fits_a_phone(page)
    page.go_back()
    assert page.get_by_label("Input").input_value() == "raw ECG"
    page.wait_for_function("document.querySelectorAll('tbody tr:not([hidden])').length == 1")


def test_every_kind_of_page_fits_a_laptop_and_a_phone(site, page):
    files = [*site.glob("*.html"), *site.glob("s*/*.html"), *site.glob("boards/*e4-stress_*.html")]
    files += [site / "datasets" / name for name in ("e4-stress.html", "wesad.html")]
    files += [site / "methods" / "logistic.html", *site.glob("entries/*kind*logistic.html")]
    for file in files:
        page.goto(file.as_uri())
        page.locator("details").evaluate_all("all => all.forEach(one => one.open = true)")
        assert (clipped(page), fits_a_phone(page)) == (0, True), file.name


def test_every_link_leads_to_a_file_of_the_site(site):
    for file in site.rglob("*.html"):
        text = file.read_text("utf-8")
        assert not re.search(r">[^<]*-0\.0+\b", text), file.name
        for link, anchor in re.findall(r'(?:href|src)="(?!https:|data:)([^"#]*)#?([^"]*)', text):
            target = file.parent / link if link else file
            assert target.is_file(), (file.name, link)
            assert not anchor or f'id="{anchor}"' in target.read_text("utf-8"), (link, anchor)
        for path in re.findall(rf'href="{REPOSITORY}/blob/HEAD/([^"#]+)', text):
            assert (ROOT / path).is_file(), (file.name, path)


def test_methods_by_datasets_sorts_and_downloads(site, page):
    page.goto((site / "index.html").as_uri())
    rows = page.locator("#transfer .by-dataset tr")
    head, floor, _ = cells(rows)
    assert head[:4] == ["Method", "Suite", "eegmat", "gudb-beats"]
    assert floor[:4] == ["heart-rate", "0.630", "0.776", "0.503"]
    page.click("#transfer button:has-text('eegmat')")
    assert [row[2] for row in cells(rows)[1:]] == ["0.776", "0.735"]
    with page.expect_download() as download:
        page.click("#transfer a:has-text('the ranking')")
    table = pd.read_csv(download.value.path()).set_index("model")
    assert table["auroc"].round(3).to_dict() == {"heart-rate": 0.630, "logistic": 0.621}

    page.click("#tiers a:has-text('transfer, calibrated')")
    assert cells(rows)[1] == ["heart-rate", "0.726", "0.956", "0.474", "0.849", "0.625"]
    assert "--suite transfer --access calibrated" in page.inner_text("main")


def test_the_cells_of_a_pooled_board_average_to_its_score(site):
    table = pd.read_csv(site / "downloads" / "stressor-strict-by-dataset.csv").set_index("model")
    parts = table.loc["logistic"].filter(like=": ").astype(float)
    assert len(parts) == 8
    by_kind = parts.groupby(lambda name: name.partition(": ")[2]).mean()
    assert by_kind.mean() == pytest.approx(table.loc["logistic", "auroc"])


def test_a_dataset_has_its_card_protocol_confounds_and_bibtex(site, page):
    page.goto((site / "datasets" / "eegmat.html").as_uri())
    for words in ("doi:10.3390/data4010014", "ODC-By 1.0", "500 Hz", "(kind: arithmetic)"):
        assert words in page.inner_text("#card")
    assert cells(page.locator("#protocol tbody tr")) == [
        ["rest", "rest", "", "32", "3.0", "499"],
        ["arithmetic", "stress", "arithmetic", "32", "1.0", "128"],
    ]
    assert "session predicts the label with AUROC 0.99" in page.inner_text("#confounds")
    assert page.locator("#card a[href='https://doi.org/10.3390/data4010014']").count() == 1
    headings = page.locator("#confounds th").all_inner_texts()
    (explained,) = re.findall("“(.*?)”", page.inner_text("#confounds"))
    assert explained in headings
    assert "+15.1 [+11.7, +18.4]" in page.inner_text("#confounds")
    assert "eegmat · loso" in page.text_content("#boards")
    assert page.inner_text("#cite pre").startswith("@article{zyma2019,")


def test_the_study_has_its_command_findings_and_figures(site, page):
    page.goto((site / "studies" / "generalization.html").as_uri())
    assert page.inner_text("pre").endswith("generalization --model logistic --model xgboost")
    assert "logistic has a mean AUROC of 0.662 at home" in page.inner_text("#matrix")
    summary = page.locator("#summary li").all_inner_texts()
    assert len(summary) == 5 and "is not shown to beat heart rate" in summary[0]
    assert "0.579 in the study and 0.613 on its board" in page.inner_text("#matrix .two-scores")
    images = page.locator("figure img")
    assert images.count() == 9
    assert images.evaluate_all("all => all.every(image => image.naturalWidth && image.alt)")
    links = page.locator("figcaption a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert len(links) == 9 and all((site / "studies" / link).is_file() for link in links)
    assert ">0.74</text>" in (site / "studies" / "generalization-matrix-1-logistic.svg").read_text(
        "utf-8"
    )
    assert clipped(page) == 0
    assert fits_a_phone(page)


def test_the_robustness_study_has_its_page(site, page):
    page.goto((site / "index.html").as_uri())
    page.click("nav >> text=Wearables")
    assert "resnet1d" in page.inner_text("pre")
    assert len(page.locator("#summary li").all_inner_texts()) == 7
    assert "logistic takes noise for stress" in page.inner_text("#shortcut")
    images = page.locator("figure img")
    assert images.count() == 7
    assert images.evaluate_all("all => all.every(image => image.naturalWidth && image.alt)")
    links = page.locator("figcaption a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert all((site / "studies" / link).is_file() for link in links)
    assert fits_a_phone(page)


def test_the_stored_numbers_are_small_and_agree_with_the_entries(site):
    sizes = {file: file.stat().st_size for file in LEADERBOARDS.glob("site-data/**/*.*")}
    robustness = sum(size for file, size in sizes.items() if file.parent.name == "robustness")
    assert robustness < 400_000 and sum(sizes.values()) - robustness < 400_000
    ranked = pd.read_csv(site / "downloads" / "transfer-strict-ranking.csv").set_index("model")
    away = stored.table("generalization/matrix").query(
        "train == 'all others' and model == 'logistic'"
    )
    expected = ranked.loc["logistic", away["test"]].tolist()
    assert away["auroc"].tolist() == pytest.approx(expected, abs=1e-3)
    windows = stored.table("conditions").groupby("dataset")["windows"].sum()
    for board in suite_file.find("within").boards:
        assert windows[board.test[0]] == len(official.fixed_grid(board, None).rows)


def test_the_page_on_submitting_has_the_steps_of_the_guide(site, page):
    guide = " ".join((ROOT / "docs" / "submitting.md").read_text("utf-8").replace("\\", "").split())
    page.goto((site / "submit.html").as_uri())
    steps = page.locator("#model, .command").all_inner_texts()
    assert len(steps) == 5
    assert all(" ".join(step.split()) in guide for step in steps)


def test_a_submitted_method_stays_text_among_the_published_entries(cli, tmp_path, page):
    card = ["--name", HOSTILE, "--author", HOSTILE, "--description", HOSTILE]
    cli("submit --to board --code javascript:alert(1)", EEGMAT / "svm", *card)
    cli("leaderboard board --site site")
    assert all(file.is_relative_to(tmp_path / "site") for file in tmp_path.rglob("*.html"))
    (board,), (own,) = tmp_path.glob("site/boards/*"), tmp_path.glob("site/entries/*onerror*")
    for file in (own, board):
        page.goto(file.as_uri())
        assert HOSTILE in page.text_content("main")
        assert page.locator("img, a[href^='javascript']").count() == 0
        assert (clipped(page), fits_a_phone(page)) == (0, True)
    assert len(column(page, 1)) == len(list(EEGMAT.iterdir())) + 1
    assert re.fullmatch(r"1 \(1-\d+\)", column(page, 1)[0])  # the highest score may be luck
    (download,) = tmp_path.glob("site/downloads/eegmat*")
    assert f"'{HOSTILE}" in set(pd.read_csv(download)["model"])


def test_a_suite_file_with_odd_names_and_a_borrowed_one(cli, tmp_path, page):
    rows = []
    for person in range(4):
        for state, bpm in (("rest", 65), ("stress", 80)):
            intervals = 1000 * np.diff(beat_times(90, bpm + 3 * person, seed=bpm + person))
            pd.DataFrame({"rr_ms": intervals}).to_csv(f"{state}{person}.csv", index=False)
            rows.append((person, f"{state}{person}.csv", state, f"<img src=x>{state}"))
    pd.DataFrame(rows, columns=["subject", "file", "state", "condition"]).to_csv(
        "wesad.csv", index=False
    )
    board = '[[board]]\ndataset = "wesad.csv"\nprotocol = "loso"'
    Path("my suite.toml").write_text(f'name = "{HOSTILE}"\nbaselines = ["logistic"]\n{board}')
    cli("leaderboard --suite 'my suite.toml' --site site")

    page.goto((tmp_path / "site" / "index.html").as_uri())
    assert page.inner_text("#suites h2").startswith(HOSTILE)
    assert "leaderboard --suite transfer" in page.inner_text("#other-suites")
    assert all(str(tmp_path) not in file.read_text("utf-8") for file in tmp_path.rglob("*.html"))
    assert page.locator("#suites .tag:text-is('local')").count() == 3
    assert "--suite 'my suite.toml'" in page.inner_text("#suites")
    assert page.locator("img, #reported, nav a:text('Generalization')").count() == 0
    assert fits_a_phone(page)
    page.click("#datasets a")
    assert page.inner_text("h1") == "wesad (not the built-in)"
    assert page.locator("img, #card, #cite").count() == 0
    assert [row[:4] for row in cells(page.locator("#protocol tbody tr"))] == [
        ["<img src=x>rest", "rest", "", "4"],
        ["<img src=x>stress", "stress", "<img src=x>stress", "4"],
    ]


def test_a_board_of_a_suite_file_shows_every_published_entry(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('[[board]]\ndataset = "eegmat"\nprotocol = "group-kfold"')
    suite = suite_file.find(file)
    entries = published.entries(suite.boards)
    one = {result: entry for result, entry in entries.items() if result.model == "logistic"}
    website.build_site(one, tmp_path, tmp_path / "site", suite)
    table = pd.read_csv(tmp_path / "site" / "downloads" / f"{suite.boards[0].id}.csv")
    assert set(table["model"]) == {result.model for result in entries}


def test_a_model_that_is_alone_on_its_board_is_no_leader(cli, tmp_path):
    # The floors cannot be trained later for data that was put together in Python.
    run(cohort(), "loso", "logistic", out=tmp_path / "results")
    cli("leaderboard --site site")
    (board,) = (file.read_text("utf-8") for file in tmp_path.glob("site/boards/*"))
    assert ">better<" not in board and "Heart rate alone is not ranked here" in board
    assert "only entry" in (tmp_path / "site" / "index.html").read_text("utf-8")


def test_a_private_folder_of_results_marks_simulated_data_and_spares_other_folders(cli, tmp_path):
    run(SMALL, "leave-one-stressor-out", ["chance", "logistic"], out=tmp_path / "results")
    for _ in range(2):
        assert "SIMULATED" in cli("leaderboard --site site").stdout
    with_scores = set(tmp_path.rglob("*.html")) - {tmp_path / "site" / "submit.html"}
    assert all("SIMULATED" in file.read_text("utf-8") for file in with_scores)
    cli("leaderboard --site results", fails="already exists")


@pytest.mark.parametrize("width", [1280, 1000, 390])
def test_a_ranking_shows_places_inputs_and_verdicts_at_any_width(site, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((site / "index.html").as_uri())
    rows = pd.read_csv(site / "downloads" / "transfer-strict-ranking.csv").to_dict("records")

    def shown(name):
        return page.locator(f"#transfer .row:not(.head) .{name}:visible").all_inner_texts()

    assert shown("place") == [rankings.places(row) for row in rows]
    assert shown("input") == ["heart rate", "HRV features"]
    assert shown("gain") == [rankings.minus_heart_rate(rows[1])]
    assert shown("word") == [rows[1]["versus_heart_rate"]]
    text = page.inner_text("main")
    assert (text.count(rankings.AUROC), text.count(rankings.RULE)) == (1, 1)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_keyboard_can_skip_the_menu_and_always_sees_its_focus(site, page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((site / "index.html").as_uri())
    page.keyboard.press("Tab")
    assert page.locator(".skip:focus").bounding_box()["y"] >= 0
    page.keyboard.press("Enter")
    assert page.locator("main:focus").count() == 1
    row = page.locator("#transfer .by-dataset tbody tr").first
    row.locator("a").last.focus()
    for _ in range(5):
        page.keyboard.press("Shift+Tab")
        sticky = row.locator("td").first.bounding_box()
        assert row.locator(":focus").bounding_box()["x"] >= sticky["x"] + sticky["width"]


def test_a_cell_of_a_pooled_board_leads_to_its_figure(site, page):
    page.goto((site / "index.html").as_uri())
    links = page.locator("#stressor .by-dataset tr:has-text('logistic') td.n a")
    figures = links.all_inner_texts()
    links.first.click()
    shown = page.locator("#parts table").first.locator("td:nth-child(3)").all_inner_texts()
    assert [text.split()[0] for text in shown] == figures


def test_a_method_is_not_said_to_train_on_its_test_data(site, page):
    page.goto((site / "methods" / "logistic.html").as_uri())
    assert "trained anew for each board" in page.inner_text("#about")
    assert "pilots" not in page.inner_text("#about")
    row = page.locator(".boards .row:has(a:text-is('pilots'))").first
    assert row.locator(".input").inner_text() == "5 other datasets"
    assert "pilots" not in row.locator(".input").get_attribute("title")


@pytest.mark.parametrize("name", ["wesad", "swell", "lab-cohort", "drivedb"])
def test_an_empty_dataset_has_a_reason_and_commands_of_its_own(site, page, name):
    page.goto((site / "datasets" / f"{name}.html").as_uri())
    assert "nobody has submitted" in page.inner_text("#boards")
    lines = "\n".join(page.locator("#boards pre").all_inner_texts()).splitlines()
    assert any(" run " in line and f"--dataset {name}=" in line for line in lines)
    for _, command, *words in map(shlex.split, lines):
        typer.main.get_command(app).commands[command].make_context(command, words)  # it parses
        assert "transfer" not in words


def test_the_repository_is_linked_and_must_be_a_web_address(site, cli):
    assert f'<a href="{REPOSITORY}">Code</a>' in (site / "index.html").read_text("utf-8")
    for address in ("javascript:alert(1)", "ftp://example.org/a", "https://me:word@example.org"):
        cli("leaderboard --site site --repository", address, fails="http or https")
    cli("leaderboard --repository", REPOSITORY, fails="needs --site")
    assert "--repository" in (ROOT / ".github/workflows/leaderboards.yml").read_text("utf-8")


def test_no_folder_of_the_author_is_shown():
    settings = {
        "estimator": "/home/me/my work/my.py:net,files=/home/me/a.onnx+C:\\me\\b.onnx",
        "params": {"data": ["wesad=/home/me/WESAD,channel=5", "mmsd/manifest.csv", 0.5]},
    }
    assert commands.hide_folders(settings) == {
        "estimator": "my.py:net,files=a.onnx+b.onnx",
        "params": {"data": ["wesad=WESAD,channel=5", "mmsd/manifest.csv", 0.5]},
    }
    note = "It read /home/me/a.pt and/or https://example.org/b."
    assert commands.hide_folders_in_text(note) == "It read a.pt and/or https://example.org/b."


def altered(entry, *, perfect=False, flagged=False):
    """Return an entry whose answers are the labels, or whose controls were skipped."""
    record, table = entry.result.record, entry.result.predictions
    if perfect:
        table = table.assign(probability=table["label"] * 1.0)
    if flagged:
        checks = Checks(controls="not run")
        record = record.model_copy(update={"checks": checks, "flags": checks.flags})
    return replace(entry, result=Result(record, table))  # a published one has cached scores


@pytest.mark.parametrize(
    ("perfect", "flagged", "answer"),
    [
        (False, False, "No network here is shown to beat HRV features."),
        (True, False, "HRV features are beaten by resnet1d on ecg."),
        (True, True, "No network here is shown to beat HRV features."),
    ],
)
def test_whether_networks_beat_hrv_follows_from_the_entries(perfect, flagged, answer):
    suite = suite_file.find("ecg")
    results = [
        altered(entry, perfect=perfect, flagged=flagged).result if r.model == "resnet1d" else r
        for r, entry in published.entries(suite.boards).items()
        if r.model in ("resnet1d", "rr-lstm", "mlp", suite.reference)
    ]
    compared = networks.compare([Ranking.of(suite, results)])
    assert {one.network.name for one in compared} == {"resnet1d", "rr-lstm"}
    assert networks.answer(compared).startswith(answer)


def test_a_method_that_is_flagged_on_one_board_is_marked_and_never_better(tmp_path, page):
    suite, entries = suite_file.find("ecg"), {}
    for result, entry in published.entries(suite.boards).items():
        if result.model == "resnet1d":
            entry = altered(entry, perfect=True, flagged=result.board == suite.boards[-1])
        if result.model in ("resnet1d", "heart-rate", suite.reference):
            entries[entry.result] = entry
    page.goto(website.build_site(entries, published.root(), tmp_path / "site").as_uri())
    sentences = verdict(Ranking.of(suite, entries)).sentences
    assert page.locator("#ecg .answer li").all_inner_texts() == sentences
    assert "reference" in page.inner_text(f"#ecg .row:has-text('{suite.reference}')")
    rows = page.locator(":is(#ecg, #networks) :is(.row, tr):has-text('resnet1d')").all_inner_texts()
    assert len(rows) == 3
    assert all("flagged: unchecked" in row and "better" not in row for row in rows)
    assert "resnet1d (flagged)" in page.locator("#heat-model option").all_inner_texts()
    page.click("#ecg a:text-is('resnet1d')")
    assert "flagged" in page.inner_text("h1") and "beats" not in page.inner_text("main")
