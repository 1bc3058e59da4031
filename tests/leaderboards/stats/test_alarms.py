"""Alarms, on series that were worked out by hand and on the published entries."""

import numpy as np
import pandas as pd
import pytest
from stored import EEGMAT

from stressbench import load_result
from stressbench.leaderboards.stats import alarms

ANSWERS = {"#": 0.9, "+": 0.6, ".": 0.3, "?": 0.5}  # '?' is an abstention


def span(start, label, answers, step=10, **columns):
    """Windows of 30 s, with a character of ``answers`` for each."""
    starts = start + step * np.arange(len(answers), dtype=float)
    probability = np.array([ANSWERS[mark] for mark in answers])
    table = {
        "dataset": "lab",
        "subject": "a",
        "recording": "r",
        "held_out": "",
        "start": starts,
        "stop": starts + 30,
        "condition": "task" if label else "rest",
        "label": label,
        "probability": probability,
        "threshold": 0.5,
        "abstained": [mark == "?" for mark in answers],
        "predicted": probability > 0.5,
    }
    return pd.DataFrame(table | columns)


def measure(*spans, smoothing=0, step=10):
    events = alarms.events(pd.concat(spans, ignore_index=True), smoothing, step)
    scores = alarms.resampled(events)
    return {name: score.value for name, score in scores.items()} | alarms.totals(events)


# Rest to 120 s, stress to 200 s, rest to 260 s, and stress to 310 s.
SESSION = (
    span(0, 0, ".++...+..."),
    span(120, 1, "..####"),
    span(200, 0, "+..."),
    span(260, 1, "..."),
)


def test_a_session_without_smoothing():
    assert measure(*SESSION) == pytest.approx(
        {
            "false_alarms": 2,  # the alarm that lasts into the second rest began in stress
            "calm_hours": 180 / 3600,
            "false_alarms_per_hour": 40,
            "calm_time_alarmed": 4 / 14,
            "spans": 2,
            "spans_detected": 0.5,
            "seconds_to_detect": 50,  # the third window ends at 170 s
        }
    )


def test_smoothing_removes_short_alarms_but_is_late_at_both_ends():
    # Sums of four margins: -.5 -.8 -.2 .4 1 1.6 in stress, and 1.3 .7 .1 -.5 in the rest after it.
    found = measure(*SESSION, smoothing=30)
    assert found["false_alarms"] == 0
    assert found["seconds_to_detect"] == 60
    assert found["calm_time_alarmed"] == pytest.approx(3 / 14)


@pytest.mark.parametrize("smoothing", alarms.SMOOTHINGS)
def test_an_alarm_depends_on_no_label_no_later_window_and_no_other_recording(smoothing):
    def alarmed(table):
        return alarms.events(table.assign(label=0), smoothing, 10)["calm_alarmed"].tolist()

    table = pd.concat(SESSION, ignore_index=True)
    whole = alarmed(table)
    assert all(alarmed(table[:count]) == whole[:count] for count in range(1, len(table)))
    assert alarmed(pd.concat([span(0, 0, "####", recording="a"), table]))[4:] == whole
    labelled = alarms.events(table.sample(frac=1, random_state=0), smoothing, 10)
    assert labelled["calm_alarmed"].tolist() == (np.array(whole) & (table["label"] == 0)).tolist()


def test_a_pause_between_two_labels_does_not_empty_the_memory():
    found = measure(span(0, 0, "...."), span(600, 1, "+++++"), smoothing=30)
    assert found["seconds_to_detect"] == 50


def test_always_on_has_few_alarms_but_all_the_calm_time():
    found = measure(span(0, 0, "#" * 10), span(120, 1, "###"))
    assert (found["false_alarms"], found["calm_time_alarmed"]) == (1, 1)


def test_an_abstention_raises_no_alarm_and_smoothing_bridges_it():
    assert measure(span(0, 0, "#?#"))["false_alarms"] == 2
    assert measure(span(0, 0, "#?#"), smoothing=30)["false_alarms"] == 1
    unanswered = span(0, 1, "???", threshold=0.2)
    assert measure(unanswered, smoothing=30)["spans_detected"] == 0


@pytest.mark.parametrize(("resumes", "count"), [(80, 1), (1000, 2)])
def test_a_gap_is_not_calm_time_and_a_long_one_ends_an_alarm(resumes, count):
    found = measure(span(0, 0, "##"), span(resumes, 0, "##"))
    assert found["false_alarms"] == count
    assert found["calm_hours"] == pytest.approx(80 / 3600)


def test_windows_that_are_far_apart_each_stand_for_a_step():
    found = measure(span(0, 0, "##.#", step=120), step=120)
    assert (found["false_alarms"], found["calm_hours"]) == (2, pytest.approx(480 / 3600))


def test_seeds_are_averaged_and_not_joined():
    found = measure(span(0, 0, "#.#.", seed=0), span(0, 0, "....", seed=1))
    assert (found["false_alarms"], found["false_alarms_per_hour"]) == (1, pytest.approx(60))


def test_separate_files_are_noticed():
    assert alarms.in_separate_files(pd.concat(SESSION)) == []
    apart = pd.concat([span(0, 0, ".."), span(0, 1, "##", recording="task")])
    assert alarms.in_separate_files(apart) == ["lab"]


@pytest.mark.parametrize(
    ("model", "started", "found"), [("logistic", 48, 0.78), ("heart-rate", 14, 0.75)]
)
def test_the_published_entries_give_the_reference_figures(model, started, found):
    events = alarms.events(load_result(EEGMAT / model).predictions, 0, 10)
    totals, scores = alarms.totals(events), alarms.resampled(events)
    assert totals["false_alarms"] == started
    assert totals["calm_hours"] == pytest.approx(1.56, abs=0.005)
    assert scores["spans_detected"].value == pytest.approx(found, abs=0.005)
    for name, score in scores.items():
        estimate = alarms.estimate(name, score)
        assert 0 < estimate["low"] < estimate["value"] < estimate["high"]
