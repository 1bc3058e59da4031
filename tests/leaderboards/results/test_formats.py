"""Results of every format open, verify and rank."""

import json
import shutil

import pytest
from stored import ENTRIES, FIXTURES, ROOT, edit_json

from stressbench import StressbenchError, compare, load_result
from stressbench.leaderboards import coverage, identity, official
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.entry import Entry
from stressbench.leaderboards.results.result import result_folders


def test_format_version_1_stays_readable(cli):
    for name, auroc in (("result-v1", 0.7421), ("entry-v1", 0.7628)):
        result = load_result(FIXTURES / name)
        assert result.record.metrics["auroc"].value == pytest.approx(auroc, abs=1e-4)
        assert len(result.predictions) == result.record.windows
    assert "8 verified" in cli("verify", FIXTURES).stdout


def test_format_version_2_stays_readable():
    result = load_result(FIXTURES / "result-v2")
    assert result.predictions.groupby("seed").size().to_list() == [result.record.windows] * 2
    assert load_result(FIXTURES / "entry-v2").record.metrics["auroc"].low == pytest.approx(
        0.670, abs=1e-3
    )


def test_format_1_ranks_from_its_predictions_beside_format_2(cli, tmp_path, entry):
    old = load_result(FIXTURES / "entry-v1").save(tmp_path / "old")
    assert json.loads((old.path / "result.json").read_text()) == json.loads(
        (FIXTURES / "entry-v1" / "result.json").read_text()
    )
    (group,) = identity.by_board([old, load_result(FIXTURES / "entry-v2")])
    assert Ranking.of_board(group).board_table["auroc_low"].to_list() == pytest.approx(
        [0.670] * 2, abs=1e-3
    )
    cli("submit old --to board")
    cli("verify board")
    edit_json(old.path, lambda r: r.update(data_fingerprint="0"))
    cli("verify old", fails="data fingerprint")
    with pytest.raises(StressbenchError, match="different boards or data"):
        compare(old.path, entry)


def test_format_version_3_stays_readable():
    result = load_result(FIXTURES / "result-v3")
    assert (result.board.by_group, result.predictions["abstained"].any()) == (True, True)
    assert list(result.record.files) == ["enc.pt"]
    assert result.record.window_counts["stress"].left_off > 0
    for name, stated in result.record.metrics.items():
        assert result.metrics.loc[name, "value"] == pytest.approx(stated.value)


def test_format_version_4_stays_readable():
    record = load_result(FIXTURES / "result-v4").record
    assert (record.format_version, record.flags) == (4, ["ignores-labels"])
    assert record.checks.swapped_correlation == 1


def test_entries_of_all_formats_rank_together():
    results = [load_result(FIXTURES / f"entry-v{version}") for version in (1, 2, 3, 4)]
    assert [result.record.format_version for result in results] == [1, 2, 3, 4]
    (group,) = identity.by_board(results)
    table = Ranking.of_board(group).board_table
    assert table["auroc"].to_list() == pytest.approx([0.7628] * 4, abs=1e-3)
    assert table["tied"].all()
    assert table["on_grid_stress"].to_list() == [1] * 4


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_an_entry_of_any_format_can_fix_a_grid_for_the_others(cli, tmp_path, monkeypatch, version):
    monkeypatch.setattr(official, "_packaged_grid", lambda board: None)
    for each in sorted((1, 2, 3), key=lambda other: other != version):
        cli("submit --to board --name", f"v{each}", FIXTURES / f"entry-v{each}")
    assert "3 verified" in cli("verify board").stdout
    (file,) = tmp_path.glob("board/boards/*/grid.json")
    assert ("window_counts" in json.loads(file.read_text())) == (version == 3)


@pytest.mark.parametrize("name", ["result-v1", "result-v2", "result-v3"])
def test_saving_keeps_the_format(tmp_path, name):
    saved = load_result(FIXTURES / name).save(tmp_path / "copy")
    before, after = (folder / "result.json" for folder in (FIXTURES / name, saved.path))
    assert json.loads(after.read_text()) == json.loads(before.read_text())


def test_every_rerun_record_still_belongs_to_an_entry():
    rerun = [folder for folder in result_folders(ENTRIES) if Entry.load(folder).rerun]
    assert len(rerun) == len(list((ROOT / "leaderboards" / "reruns").glob("*.json")))


def test_edited_counts_of_windows_are_seen(cli, tmp_path):
    entry = shutil.copytree(FIXTURES / "entry-v3", tmp_path / "entry")
    edit_json(entry, lambda r: r["window_counts"]["stress"].update(left_off=5))
    cli("verify entry", fails="on and off the grid")


def test_an_older_private_result_does_not_claim_a_full_grid(cli):
    assert coverage.on_grid([load_result(FIXTURES / "result-v2")])["stress"] is None
    assert "On the grid: not recorded" in cli("leaderboard", FIXTURES / "result-v2").stdout


def test_an_older_figure_is_shown_only_with_its_reason(cli):
    folder = ENTRIES / "e4-stress_loso_everyday_30s-10s_calibrated_v1" / "logistic"
    result = load_result(folder)
    stated, today = result.record.metrics["auroc"].value, result.metrics.loc["auroc", "value"]
    assert stated == pytest.approx(0.889, abs=5e-4)
    assert today < stated - 0.001
    assert f"AUROC {today:.3f}" in repr(result)
    line = cli("verify", folder).stdout
    assert line.index(f"AUROC {today:.3f}") < line.index("result.json states AUROC 0.889")
    assert "older definitions of format 2" in line
