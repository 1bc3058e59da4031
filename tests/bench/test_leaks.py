"""Leaks, by their consequences: change what must not matter, and nothing may move."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from builders import cohort, subject_noise
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import roc_auc_score

from stressbench import Beats, Model, Signals, run
from stressbench.bench.data.board_data import prepare
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import make_method
from stressbench.bench.runner import Runner
from stressbench.execution.workers import Workers
from stressbench.protocols import splits


def first_task(dataset, model, protocol="loso", **board):
    board_data = prepare([open_cohort(dataset, Workers())], None, protocol, **board)
    return board_data, Runner(Workers()).tasks(board_data, make_method(model))[0]


def changed(dataset, subjects, change):
    def edit(recording):
        return replace(recording, load=partial(change, recording.load))

    return replace(dataset, recordings=[edit(r) if r.subject in subjects else r for r in dataset])


def racing_between(start, stop, load):
    times = load().beats.times
    inside = np.arange(start, stop, 0.45 + times[0] / 100)
    return Signals(
        beats=Beats.from_times(np.r_[times[times < start - 0.4], inside, times[times > stop + 0.4]])
    )


@pytest.mark.parametrize("baseline", ["center", "minmax", "rr"])
def test_the_calibrated_baseline_reads_no_window_that_is_scored(baseline):
    model = Model("logistic", columns=["hr_mean"], extraction={"baseline": baseline})

    def late_answers(dataset):
        table = run(dataset, "loso", model, access="calibrated")[0].predictions
        return table.query("subject == 'p00' and start >= 150")["probability"].to_list()

    people = cohort(subjects=4)  # the span is 0-50 s; the rest goes on, scored, to 100 s
    before = late_answers(people)
    assert late_answers(changed(people, ["p00"], partial(racing_between, 52, 98))) == before
    assert late_answers(changed(people, ["p00"], partial(racing_between, 5, 30))) != before


def louder_between(start, stop, load):
    signals = load()
    signals.ecg.samples[start * 128 : stop * 128] *= 3
    return signals


def test_the_baseline_of_raw_ecg_reads_no_window_that_is_scored():
    model = Model("logistic", features="raw-ecg", steps=[], extraction={"filter": "none"})

    def last_crop(dataset):
        inputs = first_task(dataset, model, access="calibrated")[1].inputs
        return np.asarray(inputs.values[inputs.index[-1]])

    people = cohort(subjects=2, raw=True)
    after, during = (
        last_crop(changed(people, ["p01"], partial(louder_between, *span)))
        for span in ((55, 95), (5, 45))
    )
    np.testing.assert_allclose(after, last_crop(people), atol=1e-4)
    assert not np.allclose(during, last_crop(people), atol=0.01)


def memoriser(**settings):
    """It knows its training subjects perfectly, and nobody else at all."""
    return Model("knn", columns=["mean_nn"], params={"n_neighbors": 1}, **settings)


@pytest.mark.parametrize("steps", [["zscore"], ["zscore", "smote"]])
@pytest.mark.parametrize("protocol", ["group-kfold", "holdout"])
def test_tuning_scores_only_subjects_that_it_did_not_train_on(protocol, steps):
    people = subject_noise(90)
    unbalanced = replace(people, recordings=[r for n, r in enumerate(people) if n % 6 != 1])
    model = memoriser(tune={"space": {"n_neighbors": [1]}}, steps=steps)
    fitted = first_task(unbalanced, model, protocol)[1].fit()
    assert fitted.details["tuning"]["inner_score"] < 0.7


class Recognises(ClassifierMixin, BaseEstimator):
    """Near certain of a row that it was trained on, and close to 0.3 for any other."""

    def fit(self, values, labels):
        self.seen_ = dict(zip(values[:, 0], labels, strict=True))
        return self

    def predict_proba(self, values):
        unseen = 0.3 + values[:, 0] / 1e4
        stress = np.array(
            [
                0.9 + self.seen_[v] / 20 if v in self.seen_ else u
                for v, u in zip(values[:, 0], unseen, strict=True)
            ]
        )
        return np.column_stack([1 - stress, stress])


@pytest.mark.parametrize("protocol", ["loso", "holdout"])
def test_the_threshold_and_the_calibration_come_from_held_out_answers(protocol):
    def fitted(**settings):
        model = Model(Recognises, columns=["hr_mean"], steps=[], **settings)
        return first_task(cohort(), model, protocol)[1].fit()

    assert 0.3 < fitted(threshold="youden").threshold < 0.32
    calm, racing = fitted(calibrate="isotonic").predict(np.array([[55.0], [110.0]]))
    assert (calm, racing) == (0, 1)


def test_validation_subjects_change_neither_the_scaling_nor_the_weights():
    people, probe = cohort(subjects=10), np.array([[60.0], [80.0]])
    board_data, task = first_task(people, "heart-rate", "holdout")
    validating = set(board_data.windows["subject"][task.fold.validation])
    other = changed(people, validating, partial(racing_between, 5, 95))
    again = first_task(other, "heart-rate", "holdout")[1]
    assert list(again.fit().predict(probe)) == list(task.fit().predict(probe))


@pytest.mark.parametrize("protocol", ["loso", "holdout", "group-kfold", "leave-one-stressor-out"])
def test_a_subject_with_several_recordings_stays_on_one_side(protocol):
    people = cohort(subjects=18, seconds=40)
    thirds = [replace(r, subject=f"p{n // 3}", id=f"day{n}") for n, r in enumerate(people)]
    board_data = first_task(replace(people, recordings=thirds), "chance", protocol)[0]
    subjects = board_data.windows["subject"]
    for fold in board_data.folds:
        assert not set(subjects[fold.train]) & set(subjects[np.r_[fold.test, fold.validation]])


def test_an_unseen_stressor_is_not_validated_on():
    board_data, task = first_task(cohort(), "chance", "holdout")
    fold = splits.without_stressor(board_data.windows, task.fold, "maths")
    assert set(board_data.windows["stressor"][fold.validation]) == {"", "speech"}


def test_each_window_is_decided_by_the_threshold_of_its_own_fold():
    result = run(cohort(effect=5), "loso", "logistic,threshold=youden")[0]
    chosen = [fold["threshold"] for fold in result.record.folds]
    assert len(set(chosen)) > 2
    assert list(result.predictions.groupby("fold")["threshold"].first()) == chosen


def silent_under_stress(load):
    signals = load()
    signals.ecg.samples[40 * 128 :] = 0
    return signals


def test_abstaining_does_not_raise_a_score():
    people = changed(cohort(subjects=4, seconds=40, raw=True), ["p00"], silent_under_stress)
    result = run(people, "loso", "heart-rate")[0]
    table = result.predictions
    assert table["abstained"].sum() == 4
    assert result.record.metrics["sensitivity"].value <= 12 / 16
    answered = table.query("not abstained")
    assert roc_auc_score(answered["label"], answered["probability"]) == 1
    assert result.record.metrics["auroc"].value == pytest.approx((12 + 4 / 2) / 16)


def test_equal_ids_in_two_datasets_are_two_people():
    other = cohort("b", 4, first=10)
    renamed = [replace(r, subject=f"p{n:02}") for n, r in enumerate(other)]

    def interval(second):
        return run([cohort("a", 4), second], "pooled-loso", "heart-rate")[0].record.metrics["auroc"]

    assert interval(replace(other, recordings=renamed)) == interval(other)
