"""Sorting people into groups, and scoring each."""

import pytest
from sklearn.metrics import roc_auc_score
from stored import EEGMAT

from stressbench import load_result
from stressbench.leaderboards.stats import subgroups


def sizes(values):
    found = subgroups.groups({f"p{number}": value for number, value in enumerate(values)})
    return {name: len(members) for name, members in found.items()}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (range(20, 35), {"20 to 24": 5, "25 to 29": 5, "30 to 34": 5}),
        (range(20, 32), {"20 to 25": 6, "26 to 31": 6}),
        ([0, 1, 1, 2.5], {"0": 1, "1": 2, "2.5": 1}),
        (["M", "F", None, "", float("nan"), "F"], {"F": 2, "M": 1, "(not given)": 3}),
    ],
)
def test_numbers_are_banded_and_nobody_is_lost(values, expected):
    assert sizes(values) == expected


def test_a_group_is_scored_on_its_own_windows_unless_it_is_too_small():
    table = load_result(EEGMAT / "logistic").predictions
    people = list(table["subject"].unique())
    small, large = subgroups.score(table, {"small": people[:4], "large": people[4:9]})
    rows = table[table["subject"].isin(people[4:9])]
    assert (small.subjects, small.auroc) == (4, None)
    assert (large.subjects, large.windows) == (5, len(rows))
    assert large.auroc.value == pytest.approx(roc_auc_score(rows["label"], rows["probability"]))


def test_a_group_needs_enough_people_in_each_class():
    table = load_result(EEGMAT / "logistic").predictions
    people = list(table["subject"].unique())
    table = table[(table["label"] == 0) | table["subject"].isin(people[:4])]
    (group,) = subgroups.score(table, {"all": people})
    assert (group.subjects, group.auroc) == (32, None)


def test_a_column_of_names_is_not_printed():
    table = load_result(EEGMAT / "logistic").predictions
    (group,) = subgroups.score(table, {who: [who] for who in table["subject"].unique()})
    assert (group.name, group.subjects, group.auroc) == ("(32 small groups)", 32, None)
