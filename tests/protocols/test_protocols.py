"""The grid, the splits, and that nothing of a test subject reaches a model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from builders import Spy, cohort, subject_noise
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from stressbench import Beats, Model, Recording, Segment, Signals, run
from stressbench.bench.data.board_data import prepare
from stressbench.bench.data.cohorts import open_cohort
from stressbench.bench.methods import make_method
from stressbench.bench.runner import Runner
from stressbench.datasets.schema import STATES
from stressbench.execution.workers import Workers
from stressbench.protocols import splits
from stressbench.protocols.grid import build_grid, tile
from stressbench.protocols.tasks import NEGATIVE_STATES

SEVERAL = ("cross-dataset", "pooled-loso", "leave-one-dataset-out")
EVERYTHING = Model(
    "logistic",
    features="hrv22",
    columns=["hr_mean", "sdnn", "rmssd"],
    steps=["knn-impute", "zscore", "iqr", "lof:10", "smote", "pca:2"],
    select=1,
    tune={"space": {"C": [0.01, 1]}},
    inner_folds=2,
    calibrate="isotonic",
    threshold="f1",
)


@pytest.fixture(autouse=True)
def _small_cells(monkeypatch):
    monkeypatch.setattr(splits, "CELL_PEOPLE", 2)


def board_data(protocol, datasets=None, **board):
    datasets = datasets or [cohort("a", 5), cohort("b", 4, first=10)]
    first, second = (open_cohort(dataset, Workers()) for dataset in datasets)
    if protocol == "cross-dataset":
        return prepare([first], second, protocol, **board)
    return prepare([first, second] if protocol in SEVERAL else [first], None, protocol, **board)


@given(st.floats(0, 1000), st.floats(0, 500), st.floats(2, 100), st.floats(0.5, 100))
def test_windows_lie_inside_their_span_and_fill_it(start, length, window, step):
    found = tile(start, start + length, window, step)
    assert (found[:, 0] >= start - 1e-5).all()
    assert (found[:, 1] <= start + length + 1e-3).all()
    assert start + len(found) * step + window > start + length - 1e-3


def test_tasks_and_a_grid_that_never_reads_the_ecg():
    segments = [Segment(30 * k, 30 * k + 30, state, state) for k, state in enumerate(STATES)]
    recording = Recording("d", "s", "r", segments, lambda: 1 / 0)
    found = {
        task: set(build_grid([recording], states, 30, 10).windows["state"]) - {"stress"}
        for task, states in NEGATIVE_STATES.items()
    }
    seated, moving = (
        {"rest", "recovery", "amusement", "work"},
        {"light_activity", "moderate_activity"},
    )
    assert found == {
        "everyday": seated | moving,
        "seated": seated,
        "no-recovery": (seated | moving) - {"recovery"},
        "relax": {"relax"},
    }


def test_given_beats_must_cover_half_of_a_window():
    beats = Beats.from_times(np.r_[np.arange(0.0, 36), np.arange(76.0, 101)])
    recording = Recording(
        "d", "s", "r", [Segment(0, 100, "rest", "rest")], lambda: Signals(beats=beats), kind="beats"
    )
    assert list(build_grid([recording], ["rest"], 30, 10).windows["start"]) == [0, 10, 20, 70]


@pytest.mark.parametrize(("seconds", "span"), [(100, 50), (700, 300)])
def test_the_calibration_span_leaves_the_grid(seconds, span):
    grid = build_grid(
        cohort(subjects=2, seconds=seconds).recordings, ["rest"], 30, 10, calibrated=True
    )
    assert {(s.start, s.stop) for s in grid.calibration.values()} == {(0, span)}
    assert grid.windows["start"].min() == span


@pytest.mark.parametrize("access", ["strict", "calibrated"])
@pytest.mark.parametrize("protocol", splits.PROTOCOLS)
def test_no_subject_stressor_or_calibration_span_is_on_both_sides(protocol, access):
    made = board_data(protocol, access=access)
    windows = made.windows
    for fold in made.folds:
        train, validation, test = (
            set(splits.people(windows)[rows]) for rows in (fold.train, fold.validation, fold.test)
        )
        assert train and test
        assert not (train & test or train & validation or validation & test)
        if protocol == "leave-one-stressor-out":
            assert fold.held_out not in set(windows["stressor"][fold.train])
            assert set(windows["stressor"][fold.test]) == {"", fold.held_out}
        if protocol in ("cross-dataset", "leave-one-dataset-out"):
            assert not set(windows["dataset"][fold.train]) & set(windows["dataset"][fold.test])
    assert windows["start"].min() == (50 if access == "calibrated" else 0)


def test_holdout_is_60_20_20():
    windows = build_grid(cohort(subjects=20, seconds=30).recordings, ["rest"], 25, 10).windows
    (fold,) = splits.holdout(windows)
    assert [
        windows["subject"][rows].nunique() for rows in (fold.train, fold.validation, fold.test)
    ] == [12, 4, 4]


def _racing(load):
    return Signals(beats=Beats.from_times(np.cumsum(np.tile(0.6 * np.diff(load().beats.times), 2))))


def _tampered(dataset, people):
    """Give some subjects other signals, and swap their rest with their first stressor."""

    def change(recording):
        rest, maths, speech = recording.segments
        swapped = (
            replace(rest, state="stress", stressor="maths"),
            replace(maths, state="rest"),
            speech,
        )
        return replace(recording, segments=swapped, load=partial(_racing, recording.load))

    return replace(
        dataset, recordings=[change(r) if (r.dataset, r.subject) in people else r for r in dataset]
    )


@pytest.mark.parametrize("access", ["strict", "calibrated"])
@pytest.mark.parametrize("protocol", splits.PROTOCOLS)
def test_a_test_subjects_labels_and_signals_change_no_fitted_model(protocol, access):
    probe = np.random.default_rng(0).normal(
        [0 if access == "calibrated" else 75, 20, 20], 10, (50, 3)
    )

    def fitted(datasets):
        made = board_data(protocol, datasets, access=access)
        model = Runner(Workers()).tasks(made, make_method(EVERYTHING))[0].fit()
        state = (
            model.predict(probe).tolist(),
            model.estimator.coef_.tolist(),
            model.threshold,
            model.details,
        )
        return made, state

    datasets = [cohort("a", 5), cohort("b", 4, first=10)]
    made, before = fitted(datasets)
    tested, trained = (
        set(made.windows.iloc[rows, :2].itertuples(False, None))
        for rows in (made.folds[0].test, made.folds[0].train[:1])
    )
    assert fitted([_tampered(dataset, tested) for dataset in datasets])[1] == before
    assert fitted([_tampered(dataset, trained) for dataset in datasets])[1] != before


@pytest.mark.parametrize("protocol", splits.PROTOCOLS)
def test_labels_by_subject_on_subject_noise_score_no_better_than_chance(protocol):
    def half(name, recordings):
        def rename(number, recording):
            (segment,) = recording.segments
            stressor = ("maths", "speech")[number // 2 % 2]
            return replace(recording, dataset=name, segments=[replace(segment, stressor=stressor)])

        return replace(
            subject_noise(), name=name, recordings=[rename(*pair) for pair in enumerate(recordings)]
        )

    people = subject_noise(80).recordings
    made = board_data(protocol, [half("a", people[:40]), half("b", people[40:])])
    model = make_method(
        Model("knn", features="hrv22", columns=["mean_nn"], params={"n_neighbors": 3})
    )
    leaking = made.resplit(splits.window_kfold(made.windows), "leaking")
    honest, leaked = (
        r.record.metrics["auroc"]
        for r in Runner(Workers()).results([(made, model), (leaking, model)])
    )
    assert honest.low < 0.5
    assert leaked.low > 0.6  # the same data is easy once subjects leak


def test_a_model_gets_test_windows_without_labels_and_out_of_order(tmp_path):
    seen = Spy(str(tmp_path / "seen"))

    class Watched(LogisticRegression):
        def predict_proba(self, values):
            seen.append(values[:, 0])
            return super().predict_proba(values)

    run(cohort(effect=40), "holdout", Model(Watched(), columns=["hr_mean"], steps=[]))
    assert np.count_nonzero(np.diff(seen.read()[-1] > 88)) > 4  # in order, it would cross once


def test_the_seed_decides_predictions_and_never_the_folds(tmp_path, monkeypatch):
    def forest(seed, folder):
        monkeypatch.setenv("STRESSBENCH_CACHE", str(tmp_path / folder))
        return run(cohort(effect=4), "holdout", "random-forest,n_estimators=20", seed=seed)[0]

    first, again, other = forest(1, "a"), forest(1, "b"), forest(2, "c")
    assert first.predictions.equals(again.predictions)
    assert not first.predictions["probability"].equals(other.predictions["probability"])
    assert first.record.grid_fingerprint == other.record.grid_fingerprint


def _half_dead(load):
    signals = load()
    signals.ecg.samples[80 * 128 :] = 0
    return signals


def test_unusable_windows_are_abstentions_and_stay_on_the_board():
    whole = cohort(subjects=4, seconds=40, raw=True)
    broken = replace(whole.recordings[0], load=partial(_half_dead, whole.recordings[0].load))
    results = run(replace(whole, recordings=[broken, *whole.recordings[1:]]), "loso", "logistic")
    table = results[0].predictions
    assert (
        table[table["abstained"]][
            ["subject", "condition", "probability", "predicted"]
        ].values.tolist()
        == [["p00", "speech", 0.5, False]] * 2
    )
    assert results[0].record.coverage == {"stress": 14 / 16, "no_stress": 1}
    assert (
        results[0].record.grid_fingerprint
        == run(whole, "loso", "chance")[0].record.grid_fingerprint
    )


@pytest.mark.parametrize(
    ("dataset", "test", "task", "subjects", "windows", "reference"),
    [
        ("eegmat", None, "everyday", 32, 627, 0.761),
        ("gudb-beats", None, "seated", 25, 500, 0.644),
        ("gudb-beats", None, "everyday", 25, 990, 0.490),
        ("polar-cohort", None, "everyday", 5, 549, 0.546),
        ("eegmat", "gudb-beats", "seated", 25, 500, 0.656),
    ],
)
def test_heart_rate_lands_on_the_reference_figures(
    data, dataset, test, task, subjects, windows, reference
):
    record = run(
        dataset, "cross-dataset" if test else "loso", "heart-rate", test_dataset=test, task=task
    )[0].record
    assert (record.subjects, record.windows) == (subjects, windows)
    assert record.metrics["auroc"].value == pytest.approx(reference, abs=0.02)
