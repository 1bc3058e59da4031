"""Each study with --quick: a planted effect is found, and leaks show as leaks."""

import re
from dataclasses import replace

import numpy as np
import pytest
from builders import cohort, needs_torch, subject_noise
from writers import write_rr_cohort

from stressbench import Channel, Signals, run, study
from stressbench.bench import folds

OFFICE = "synthetic-office,subjects=6,effect=2,scale=0.5"
OTHER = "synthetic-office,subjects=4,effect=2,seed=1"


def table(report, title, *index):
    (found,) = (
        t for name, t in report.tables.items() if re.fullmatch(rf"{title}( \([\w-]+\))?", name)
    )
    return found.set_index(list(index)) if index else found


def assert_complete(report):
    assert report.not_run == {}
    page = report.path.read_text("utf-8")
    assert all(
        words in page
        for words in ("SIMULATED", "Quick run", "Reported by the paper on", "data:image/png")
    )
    assert not re.search(r'(src|<link[^>]* href)="(?!data:)', page)  # it loads nothing
    links = re.findall(r'<a href="(?!#|https?:)(.*?)"', page)
    assert all((report.path.parent / link).is_file() for link in links)
    assert len(list(report.path.parent.glob("tables/*.csv"))) == len(report.tables)


def test_uendes2026(tmp_path):
    pytest.importorskip("shap", reason="needs the 'explain' extra")
    report = study(
        "uendes2026", "synthetic,subjects=5,rate=250,scale=0.5,effect=2", quick=True, out=tmp_path
    )
    assert_complete(report)
    scores = table(report, "Performance", "Model")["AUROC"]
    assert scores["logistic"] > max(0.7, scores["heart-rate (floor)"])
    assert (table(report, "Heart rate and reactivity")["Change in mean NN (ms)"] < 0).all()
    rates = table(report, "Sampling rate", "Model").loc["logistic", "AUROC"]
    assert rates.max() - rates.min() < 0.05
    tasks = table(report, "Easier tasks", "Model", "Task")["AUROC"]["logistic"]
    assert tasks["seated"] > tasks["everyday"]
    unseen = table(report, "Leave one stressor out", "Model", "Left out")["Left-out AUROC"][
        "logistic"
    ]
    assert unseen["pasat"] > unseen["ssst"]  # the simulated ssst has another pattern


def test_bahameish2024(tmp_path):
    report = study("bahameish2024", OFFICE, test_dataset=OTHER, quick=True, out=tmp_path)
    assert_complete(report)
    assert table(report, "Stress against relaxation")["F1 stress"].max() > 0.9
    assert table(report, "Stress against neutral")["AUROC"].max() > 0.85
    assert table(report, "External test against relaxation")["Accuracy"][0] > 0.8
    assert "more than one for ten" in report.path.read_text("utf-8")


def test_benchekroun2023(tmp_path):
    report = study(
        "benchekroun2023",
        "synthetic-office,subjects=6,effect=2",
        test_dataset=OTHER,
        quick=True,
        out=tmp_path,
    )
    assert_complete(report)
    for title in ("Within the laboratory data", "From the laboratory to daily life"):
        assert table(report, title, "Model").loc["random-forest", "AUROC"] > 0.8


def test_yaghoubi2025(tmp_path):
    report = study(
        "yaghoubi2025",
        "synthetic-office,subjects=5,effect=2,scale=0.25,rate=250",
        quick=True,
        out=tmp_path,
    )
    assert_complete(report)
    accuracy = table(report, "Classification", "Protocol", "Signal", "Model")["Accuracy"]
    assert accuracy["LOSO"]["fusion"].max() > 0.8
    assert accuracy["10-fold over windows (leaks)"].mean() > accuracy["LOSO"].mean()
    assert table(report, "Detector threshold")["CSI"].iloc[-1] > 0.99
    assert "cannot resolve LF" in report.path.read_text("utf-8")


@needs_torch
def test_prajod2022(tmp_path):
    cohorts = [
        "synthetic-office,subjects=3,effect=3,scale=0.1",
        "synthetic,subjects=3,effect=3,scale=0.1,rate=250",
    ]
    report = study("prajod2022", cohorts, quick=True, window=10, step=5, out=tmp_path)
    assert_complete(report)
    for title, rows in (
        ("Within each dataset", 12),
        ("Across datasets", 12),
        ("Both datasets pooled", 18),
    ):
        scores = table(report, title, "Model")["AUROC"]
        assert len(scores) == rows
        assert scores["random-forest"].mean() > 0.65
    assert "ecg-emotion-cnn hardly learnt" in report.path.read_text("utf-8")


def test_leaking_protocols_win_on_data_with_only_subject_differences():
    noise = subject_noise(24, 200)
    accuracy = table(study("yaghoubi2025", noise, quick=True), "Classification", "Protocol")[
        "Accuracy"
    ]
    assert accuracy["10-fold over windows (leaks)"].mean() > accuracy["LOSO"].mean() + 0.08
    audit = run(noise, "loso", "knn,columns=mean_nn", analyses=["optimism"]).analyses["optimism"]
    assert audit["Nested LOSO"][0] < 0.7 < audit["Nested k-fold (leaks)"][0]
    assert audit["Plain LOSO (leaks)"][0] >= audit["Nested LOSO"][0]
    assert audit["Optimism"][0] > 0.15


def test_what_the_data_cannot_support_is_listed_with_the_reason(cli, tmp_path):
    manifest = write_rr_cohort(tmp_path / "cohort")
    output = cli("study benchekroun2023 --quick --dataset", manifest).stdout
    assert "under the 300 s window" in output
    assert "It needs --test-dataset" in (
        tmp_path / "studies/benchekroun2023/report.html"
    ).read_text("utf-8")
    assert "Macro F1" in cli("study benchekroun2023 --quick --window 40 --dataset", manifest).stdout
    assert "no respiration" in cli("study yaghoubi2025 --quick --dataset", manifest).stdout


def test_a_report_warns_of_abstentions_and_of_few_subjects(tmp_path):
    few = cohort(subjects=4, raw=True)
    noise = Signals(Channel(np.random.default_rng(0).normal(size=300 * 128), 128))
    recordings = [*few.recordings[:3], replace(few.recordings[3], load=lambda: noise)]
    few = replace(few, recordings=recordings)
    page = study("benchekroun2023", few, quick=True, window=60, out=tmp_path).path.read_text(
        "utf-8"
    )
    assert "Up to 25% of the windows were unusable" in page
    assert "intervals are rough" in page


def test_one_stressed_subject_is_not_scored():
    people = cohort(subjects=4)
    first, *others = people.recordings
    resting = [replace(recording, segments=recording.segments[:1]) for recording in others]
    lone = replace(people, recordings=[first, *resting])
    report = study("benchekroun2023", lone, quick=True, window=60)
    assert "Only one test subject" in report.not_run["Within the laboratory data"]
    assert report.tables == {}


@pytest.mark.parametrize(
    ("name", "setting", "message"),
    [
        ("prajod2022", "folds=1", "'folds': Input should be greater than or equal to 2"),
        ("uendes2026", "mains=55", "'mains': Input should be 50 or 60"),
        ("yaghoubi2025", "annotated=nowhere", "'annotated': Path does not point to a directory"),
        ("yaghoubi2025", "respiration=none.hea", "there is no file none.hea"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_data_is_read(cli, name, setting, message):
    cli(f"study {name} --dataset missing.csv --set {setting}", fails=message)


def test_a_stopped_study_resumes_from_the_cache(empty_cache, monkeypatch):
    fits, real = [], folds.fit

    def fit_until_stopped(*arguments):
        fits.append(1)
        if len(fits) == 8:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(folds, "fit", fit_until_stopped)
    with pytest.raises(KeyboardInterrupt):
        study("benchekroun2023", cohort(subjects=4), quick=True, window=60)
    study("benchekroun2023", cohort(subjects=4), quick=True, window=60)
    assert len(fits) == 3 * 4 + 1
