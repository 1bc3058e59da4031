"""What ``compare`` takes and refuses without a suite."""

from dataclasses import replace

import pytest
from builders import cohort
from stored import EEGMAT

from stressbench import StressbenchError, compare, run

A, B = cohort("a", 3, seconds=60), cohort("b", 3, first=3, seconds=60)
TEST, ALTERED = (cohort("c", 3, effect, first=9, seconds=60) for effect in (15, 2))


def across(train, test):
    return run(train, "cross-dataset", "logistic", test_dataset=test)[0]


def older(result):
    return replace(result, record=result.record.model_copy(update={"test_data_fingerprint": None}))


def without_options(result):
    """As for a manifest, whose board is the same whatever its files hold."""
    board = result.board.model_copy(update={"options": ""})
    return replace(result, record=result.record.model_copy(update={"board": board}))


@pytest.mark.parametrize("stored", [lambda result: result, older])
def test_training_data_may_differ_and_test_signals_may_not(stored):
    first = stored(across(A, TEST))
    assert len(compare(first, across(B, TEST), run(TEST, "loso", "logistic")[0])) == 3
    for other in (across(A, ALTERED), across(B, ALTERED), run(ALTERED, "loso", "logistic")[0]):
        with pytest.raises(StressbenchError, match="same test windows, test signals"):
            compare(first, other)


def test_signals_are_told_apart_where_no_option_says_so():
    first = without_options(across(A, TEST))
    with pytest.raises(StressbenchError, match="test signals"):
        compare(first, without_options(across(B, ALTERED)))
    retrained = without_options(across(cohort("a", 3, effect=5, seconds=60), TEST))
    assert len(compare(first, retrained)) == 1
    one, other = run(TEST, "loso", "chance")[0], run(ALTERED, "group-kfold", "chance")[0]
    with pytest.raises(StressbenchError, match="test signals"):
        compare(*(older(without_options(result)) for result in (one, other)))


def test_one_model_meets_every_other_on_a_board(cli):
    folders = [EEGMAT / name for name in ("chance", "logistic", "heart-rate")]
    pairs = compare(*folders, model="logistic")[["first", "second"]].to_numpy().tolist()
    assert pairs == [["logistic", "chance"], ["logistic", "heart-rate"]]
    assert cli("compare --model logistic --format csv", *folders).stdout.count("\nlogistic,") == 2


def test_published_entries_can_be_named_on_a_board():
    mine = EEGMAT / "logistic"
    assert compare(mine, model=["logistic", "chance"])["second"].tolist() == ["chance"]
    assert len(compare(mine, model="logistic")) == len(list(EEGMAT.iterdir())) - 1


@pytest.mark.parametrize("metric", ["auroc", "brier"])
def test_a_real_model_is_better_than_guessing_whichever_way_a_metric_points(metric):
    (row,) = compare(EEGMAT / "xgboost", EEGMAT / "chance", metric=metric).itertuples()
    assert (row.verdict, row.difference > 0) == ("better", metric == "auroc")
