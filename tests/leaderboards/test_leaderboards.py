"""Submitting, verifying, comparing and tabulating."""

import csv
import io
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from builders import SMALL
from stored import EEGMAT, ENTRIES, ROOT, edit_json
from writers import write_lab_cohort, write_rr_cohort

from stressbench import StressbenchError, compare, load_result, run
from stressbench.bench.data.board_data import prepare_board
from stressbench.bench.data.cohorts import open_cohort
from stressbench.execution.workers import Workers
from stressbench.leaderboards import official
from stressbench.leaderboards.board import fingerprint
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.result import result_folders
from stressbench.leaderboards.stats import metrics
from stressbench.leaderboards.suites import suite_file


def edit_rows(folder, change):
    """Tamper as a careful cheat would, bringing the counts, fingerprint and scores along."""
    table = change(pd.read_parquet(folder / "predictions.parquet")).reset_index(drop=True)
    table.to_parquet(folder / "predictions.parquet")
    scores = metrics.compute_metrics(table.fillna({"probability": 0.5}))
    edit_json(
        folder,
        lambda r: r.update(
            windows=len(table),
            grid_fingerprint=fingerprint(table),
            metrics=scores,
            auroc_by_seed=[scores["auroc"]["value"]],
        ),
    )


def first_row(**values):
    return lambda table: pd.concat([table[:1].assign(**values), table[1:]])


def test_every_entry_in_the_repository_verifies(cli):
    assert (
        f"{len(result_folders(ENTRIES))} verified, 0 rejected"
        in cli("verify", ROOT / "leaderboards").stdout
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t[1:], "a window of the board is missing"),
        (lambda t: pd.concat([t, t[:1].assign(start=1.0, stop=31.0)]), "an extra window"),
        (lambda t: pd.concat([t, t[:1]]), "a window is repeated"),
        (first_row(label=1), "a label is flipped"),
        (first_row(label=1, state="stress"), "a label is flipped"),
        (first_row(fold=5), "a fold is changed"),
        (first_row(probability=1.2), "a probability is outside 0-1"),
        (first_row(probability=float("nan")), "'probability' has empty or NaN"),
        (first_row(abstained=True), "abstention's probability"),
        (lambda t: t.assign(predicted=t["label"] == 1), "a decision does not follow"),
        (
            lambda t: t.assign(threshold=1.0 - t["label"], predicted=t["label"] == 1),
            "threshold changes within a fold",
        ),
        (lambda t: t.assign(ecg=0.0), "extra column 'ecg'"),
    ],
)
def test_verify_names_what_was_done_to_the_predictions(cli, entry, change, cause):
    edit_rows(entry, change)
    cli("verify entry", fails=cause)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: r["metrics"]["auroc"].update(value=0.9), "score auroc.value is edited"),
        (lambda r: r["metrics"]["macro_f1"].update(low=0.7), "score macro_f1.low is edited"),
        (lambda r: r["coverage"].update(stress=0.5), "coverage.stress is edited"),
        (lambda r: r["board"].update(version=2), "board version 2"),
        (lambda r: r["board"].update(task="seated"), "not an official board"),
        (lambda r: r["board"].update(access="calibrated"), "an extra window"),
        (lambda r: r["board"].update(protocol="window-kfold"), "leaking protocol"),
        (lambda r: r.update(simulated=True), "simulated data"),
        (lambda r: r.update(training_fingerprint="0"), "training fingerprint"),
        (lambda r: r.update(format_version=5), "Upgrade stressbench"),
        (lambda r: r.update(format_version=3), "'window_counts' must have"),
        (lambda r: r.update(files={"enc.pt": "0"}), "has no 'files'"),
        (lambda r: r.update(data_fingerprint="0"), "data fingerprint"),
        (lambda r: r.update(auroc_by_seed=[0.9]), "auroc_by_seed.0 is edited"),
        (lambda r: r["parameters"]["params"].update(C=9), "belongs to a built-in"),
        (lambda r: r.pop("seed"), "'seed': Field required"),
    ],
)
def test_verify_names_what_was_done_to_the_record(cli, entry, change, cause):
    edit_json(entry, change)
    cli("verify entry", fails=cause)


@pytest.mark.parametrize("name", ["result.json", "entry.json", "predictions.parquet"])
def test_verify_rejects_truncated_oversized_and_missing_files(cli, entry, name):
    (entry / name).write_bytes((entry / name).read_bytes()[:-40])
    cli("verify entry", fails=f"{name}: truncated")
    with (entry / name).open("wb") as file:
        file.truncate(storage.MAX_PARQUET_BYTES + 1)
    cli("verify entry", fails=f"{name}: oversized")
    (entry / name).unlink()
    (entry / name).mkdir()
    cli("verify entry", fails=f"{name}: the file is missing")


def test_an_entry_cannot_bring_other_files(cli, entry):
    (entry / "rerun.json").write_text("{}")
    cli("verify entry", fails="'rerun.json' does not belong")


def test_a_failed_submit_leaves_nothing_and_overwrites_nothing(cli, tmp_path, entry):
    run(SMALL, "loso", "chance", out=tmp_path / "simulated")
    cli("submit simulated --to board", fails="simulated data")
    cli("verify simulated", fails="simulated data")
    assert not (tmp_path / "board").exists()

    cli("submit entry --to board --author First")
    before = {
        file: file.is_file() and file.read_bytes() for file in (tmp_path / "board").rglob("*")
    }
    for name in ("chance", "logistic"):
        shutil.copytree(EEGMAT / name, tmp_path / "two" / name)
    cli("submit two --to board --author Second", fails="already exists")
    assert before == {
        file: file.is_file() and file.read_bytes() for file in (tmp_path / "board").rglob("*")
    }


def test_the_first_entry_fixes_an_open_board_and_a_rerun_checks_the_model(cli, tmp_path):
    write_lab_cohort(tmp_path / "lab")
    (tmp_path / "my.py").write_text(
        "open('ran', 'w')\nfrom sklearn.naive_bayes import GaussianNB as mine\n"
    )
    cli(
        "run --official --protocol loso --access strict --dataset lab-cohort=lab --model my.py:mine"
    )
    asked = " ".join(cli("submit results", fails="--yes").stderr.split())
    people = load_result(result_folders(tmp_path / "results")[0]).record.subjects
    assert "restricted" in asked and f"for everyone. It has {people} test subjects" in asked
    cli("submit results --yes")
    (folder,) = result_folders(tmp_path / "leaderboards")
    assert str(tmp_path) not in (folder / "result.json").read_text()
    assert " recomputed" in cli("leaderboard").stdout

    (tmp_path / "ran").unlink()
    cli("verify leaderboards --rerun --dataset lab-cohort=lab", fails="--allow-code")
    cli("explain results", fails="--allow-code" if find_spec("shap") else "'explain' extra")
    assert not (tmp_path / "ran").exists()
    cli("verify leaderboards --rerun --dataset lab-cohort=lab --allow-code")
    assert " rerun" in cli("leaderboard").stdout

    # Predictions copied from the labels recompute, but lose the mark and fail a rerun.
    edit_rows(
        folder, lambda t: t.assign(probability=0.3 + 0.4 * t["label"], predicted=t["label"] == 1)
    )
    assert " recomputed" in cli("leaderboard").stdout
    cli(
        "verify leaderboards --rerun --dataset lab-cohort=lab --allow-code",
        fails="other predictions",
    )

    next((tmp_path / "lab").rglob("*.edf")).unlink()
    cli("run --protocol loso --dataset lab-cohort=lab --model chance --out fewer")
    cli("submit fewer --yes", fails="a window of the board is missing")


@pytest.mark.parametrize("model", ["chance", "heart-rate"])
def test_a_committed_floor_reruns(data, cli, tmp_path, model):
    shutil.copytree(EEGMAT / model, tmp_path / "entry")
    assert cli("verify entry --rerun").stdout.startswith("rerun")


def test_the_submission_guide(data, cli, tmp_path):
    page = (ROOT / "docs" / "submitting.md").read_text("utf-8")
    for board in suite_file.find("transfer").boards:
        floor = Path(board.id, "heart-rate")
        shutil.copytree(ENTRIES / floor, tmp_path / "leaderboards" / "entries" / floor)
    (tmp_path / "my.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    commands = [
        line
        for line in re.findall(r"(?m)^stressbench (.*)", page.replace("\\\n", ""))
        if "download" not in line and "--official" not in line
    ]
    outputs = {line.split()[0]: cli(line).stdout for line in commands}
    assert re.search(r"\d+ \(\d+-\d+\) +lda +0\.6\d\d \[", outputs["leaderboard"])


def test_the_official_grids_are_what_the_real_data_gives(data, cli, tmp_path):
    cohorts = {name: open_cohort(name, Workers()) for name in suite_file.find("within").datasets}
    for board in official.boards():
        if set(board.datasets) <= set(cohorts):
            pinned = official.fixed_grid(board, None).record.model_dump(exclude={"format_version"})
            made = prepare_board(board, cohorts)
            counts = {"window_counts": made.grid.window_counts(board.test)}
            assert made.fingerprints | counts == pinned, board.id
    cli("run --official --model chance --protocol group-kfold")
    assert "2 verified" in (output := cli("verify results").stdout)
    assert "own grid" not in output


def test_open_boards_are_defined():
    open_boards = [board for board in official.boards() if not official.fixed_grid(board, None)]
    assert {"wesad", "swell", "lab-cohort"} <= {
        b.train[0] for b in open_boards if b.protocol == "loso"
    }
    assert len({board.id for board in official.boards()}) == len(official.boards())


def test_compare(cli, tmp_path):
    names = ("logistic", "heart-rate", "chance")
    table = compare(*(EEGMAT / name for name in names))
    scores = [load_result(EEGMAT / name).record.metrics["auroc"].value for name in names]
    assert table["difference"][0] == pytest.approx(scores[0] - scores[1])
    assert list(table["p_corrected"] < 0.05) == [False, True, True]
    assert "p_corrected" in cli("compare", *(EEGMAT / name for name in names)).stdout
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(StressbenchError, match="different boards"):
        compare(EEGMAT / "chance", next(ENTRIES.glob("gudb-beats_loso*/chance")))


def test_ties():
    tied = Ranking.per_board(map(load_result, EEGMAT.iterdir()))[0].board_table.set_index("model")[
        "tied"
    ]
    assert (tied["heart-rate"], tied["chance"]) == (True, False)


@pytest.mark.parametrize(
    "name",
    [
        "<script>alert(1)</script>",
        "=HYPERLINK(1)",
        "\\input{x}$&_",
        "../../up",
        "[x](javascript:1)|b",
        "[red]\x1b[2J",
    ],
)
def test_a_name_stays_text_everywhere(cli, tmp_path, entry, name):
    cli("submit entry --to in/board --name", name)
    (folder,) = result_folders(tmp_path / "in")
    assert folder.parent == tmp_path / "in" / "board" / "entries" / EEGMAT.name
    shown = name.replace("\x1b", " ")
    assert shown in cli("leaderboard in/board").stdout
    rows = csv.DictReader(io.StringIO(cli("leaderboard in/board --format csv").stdout))
    assert (f"'{shown}" if name.startswith("=") else shown) in [row["model"] for row in rows]
    markdown = cli("leaderboard in/board --format markdown").stdout
    assert not re.search(r"<script|(?<!\\)\]\(|(?<!\\)\|b", markdown)
    latex = cli("leaderboard in/board --format latex").stdout
    assert not re.search(r"\\input|(?<!\\)_|(?<!\\)\$\\?&", latex)
    cli("compare in/board entry")


def test_rankings_and_comparisons_are_corrected_for_their_number():
    results = Ranking.per_board(map(load_result, EEGMAT.iterdir()))[0].results
    pairs = compare(*results)
    assert pairs["p_corrected"].min() == pytest.approx(len(pairs) * pairs["p"].min(), abs=0)
    alone = pairs["p"][: len(results) - 1].to_numpy()
    ranked = Ranking.of_board(results).board_table[1:]
    assert (ranked["p_leader"].to_numpy() >= alone).all()
    assert list(ranked["tied"]) == list(alone >= 0.05)


@pytest.mark.parametrize("part", ["value", "low", "high"])
def test_a_small_edit_to_any_part_of_a_score_is_seen(cli, entry, part):
    edit_json(
        entry, lambda r: r["metrics"]["auroc"].update({part: r["metrics"]["auroc"][part] + 1e-4})
    )
    cli("verify entry", fails=f"auroc.{part} is edited")


def test_a_private_result_with_a_subject_in_two_folds_is_rejected(cli, tmp_path):
    (result,) = run(write_rr_cohort(tmp_path / "c"), "group-kfold", "chance", out=tmp_path / "r")
    edit_rows(result.path, lambda t: first_row(fold=t["fold"][0] + 1)(t))
    cli("verify r", fails="one subject is in two")


def test_new_columns_of_a_board_follow_the_older_ones(cli, entry):
    header = cli("leaderboard entry --format csv").stdout.partition("\n")[0].split(",")
    assert header.index("check") == 29 and header[-1] == "flags"
