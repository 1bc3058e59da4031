"""Windows that are left off the grid are counted, stored and shown."""

from dataclasses import replace
from functools import partial

import pytest
from builders import cohort
from stored import ENTRIES

from stressbench import Beats, Signals, load_result, run
from stressbench.leaderboards.ranking import Ranking


def until_250_s(load):
    times = load().beats.times
    return Signals(beats=Beats.from_times(times[times < 250]))


def cut_short(name, first=0):
    """Each person's last stressor, from 200 to 300 s, loses four of its eight windows."""
    whole = cohort(name, 4, first=first)
    return replace(whole, recordings=[replace(r, load=partial(until_250_s, r.load)) for r in whole])


@pytest.mark.parametrize("protocol", ["loso", "holdout", "leave-one-stressor-out"])
def test_both_shares_are_stored_and_shown_by_class(cli, tmp_path, protocol):
    results = run(cut_short("a"), protocol, "heart-rate", out=tmp_path / "results")
    counts = load_result(results[0].path).record.window_counts
    assert (counts["stress"].on_grid, counts["stress"].left_off) == (48, 16)
    assert results.table.loc[0, ["on_grid_stress", "on_grid_no_stress"]].to_list() == [0.75, 1]
    output = cli("leaderboard results").stdout
    assert "100% / 100%" in output
    assert "On the grid: 75.0% of stress and 100% of no-stress windows; 16 and 0 were" in output


def test_only_the_scored_dataset_counts():
    (result,) = run(cut_short("a"), "cross-dataset", "chance", test_dataset=cohort("b", first=10))
    assert result.record.window_counts["stress"].share == 1


def test_an_older_entry_takes_the_shares_from_its_official_board():
    result = load_result(ENTRIES / "e4-stress_loso_everyday_30s-10s_strict_v1" / "heart-rate")
    assert not result.record.window_counts
    assert Ranking.of_board([result]).board_table["on_grid_stress"][0] == pytest.approx(
        564 / (564 + 321)
    )
