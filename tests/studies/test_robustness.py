"""The robustness study: the damage that it delivers, and what it says of planted models."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy import signal

from stressbench import Beats, Channel, Model, StressbenchError, load_dataset, run, study
from stressbench.bench import folds
from stressbench.datasets import noise
from stressbench.featurizers.heart import analyse
from stressbench.studies.robustness import corruptions

PEOPLE = "synthetic-office,subjects=6,scale=0.1,rate=250"
NOTHING = {"noise": [], "rate": [], "lost": [], "jitter": []}
CONTRACT = "model dataset corruption level auroc change low high answered"


def random(seed=0):
    return np.random.default_rng(seed)


@pytest.fixture(scope="module")
def ecg():
    return load_dataset(PEOPLE).recordings[0].load().ecg


@pytest.fixture
def made_up_noise(tmp_path, monkeypatch):
    (file := tmp_path / "noise.dat").write_bytes(random().bytes(3 * 360 * 100))
    monkeypatch.setattr(noise, "find", lambda: {"muscle": file})


@pytest.mark.parametrize("ratio", [6, 0, -6, -12])
def test_the_signal_to_noise_ratio_is_delivered(ratio):
    clock = np.arange(300 * 500) / 500
    wave, drift = np.sin(2 * np.pi * 10 * clock), 50 + 9 * np.sin(2 * np.pi * 0.02 * clock)
    source = Channel(7 + 30 * random().normal(size=360 * 40), 360, in_units=False)  # it must repeat
    noisy = corruptions.add_noise(Channel(wave + drift, 500), source, ratio, random())
    added = noisy.samples - wave - drift
    assert 10 * np.log10(wave.var() / added.var()) == pytest.approx(ratio, abs=0.1)


def test_real_noise_is_read_as_wfdb_reads_it(data):
    for file in noise.find().values():
        theirs = wfdb.rdrecord(file.with_suffix(""), physical=False, channels=[0])
        assert np.array_equal(noise.read(file).samples, theirs.d_signal[:, 0])
        assert theirs.fs == noise.RATE


def test_a_lower_rate_is_not_aliased_and_keeps_its_gaps():
    hum = np.sin(2 * np.pi * 60 * np.arange(5000) / 500)
    hum[2000:2500] = np.nan
    slow = corruptions.lower_rate(Channel(hum, 500), 50)
    assert (slow.rate, len(slow.samples)) == (50, 500)
    assert np.flatnonzero(np.isnan(slow.samples)).tolist() == list(range(200, 250))
    assert np.abs(slow.samples[20:180]).max() < 0.01


def test_beats_are_lost_in_bursts_that_no_interval_spans():
    lost = corruptions.lose_beats(Beats.from_times(np.arange(0, 3000, 0.8)), 0.25, random())
    assert len(lost.times) == pytest.approx(0.75 * 3750, rel=0.02)
    assert np.allclose(np.diff(lost.times)[~lost.gaps], 0.8)
    assert np.diff(lost.times)[lost.gaps].mean() > 4


def test_jitter_has_its_size_in_beats_and_in_an_ecg(ecg):
    steady = Beats.from_times(np.arange(0, 3000, 0.8))
    moves = corruptions.jitter_beats(steady, 20, random()).times - steady.times
    assert moves.std() == pytest.approx(0.020, rel=0.05)
    before = analyse(ecg).beats.times
    after = analyse(corruptions.jitter_ecg(ecg, 20, random())).beats.times
    moves = after[np.abs(after - before[:, None]).argmin(axis=1)] - before
    assert moves[np.abs(moves) < 0.1].std() == pytest.approx(0.020, rel=0.15)


def loudness(window):
    above = signal.butter(2, 40, "high", fs=window.raw_ecg.rate, output="sos")
    return {"loudness": np.std(signal.sosfiltfilt(above, window.raw_ecg.samples))}


class Louder:
    """A fixed rule: the louder a window, the more stress."""

    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        stress = 1 / (1 + np.exp(-np.asarray(X)[:, 0] / 100))
        return np.c_[1 - stress, stress]


def test_a_planted_noise_detector_is_exposed_and_heart_rate_is_not(made_up_noise):
    planted = Model(Louder, features=loudness, name="planted", pretrained_on="nothing")
    report = study("robustness", PEOPLE, model=planted, settings=NOTHING | {"noise": [6]})
    scores = report.tables["shortcut"].set_index(["model", "noisy"])["auroc"]
    assert scores["planted", "stress"] > 0.9 and scores["planted", "calm"] < 0.1
    assert abs(scores["heart-rate", "stress"] - scores["heart-rate", "calm"]) < 0.02
    said = "planted takes noise for stress, first at 6 dB."
    assert report.summary["Is noise a shortcut?"] == said
    (finding,) = (said for said in report.findings if said.startswith("planted takes noise"))
    assert "first with muscle at 6 dB (a gap of +1.000" in finding


def test_a_flagged_detector_is_exposed_too_under_its_mark(made_up_noise):
    planted = Model(Louder, features=loudness, name="planted")
    report = study("robustness", PEOPLE, model=planted, settings=NOTHING | {"noise": [6]})
    assert report.summary["Is noise a shortcut?"].startswith("(flagged) planted takes noise")
    assert any("as a first look" in said for said in report.findings)


def test_each_fold_is_trained_once_and_clean_scores_are_the_boards(
    empty_cache, monkeypatch, tmp_path
):
    fits, real = [], folds.FoldTask.fit
    monkeypatch.setattr(folds.FoldTask, "fit", lambda *a, **k: fits.append(1) or real(*a, **k))
    settings = NOTHING | {"lost": [0.1, 0.9], "rate": [500, 50]}
    report = study("robustness", PEOPLE, model="logistic", settings=settings, out=tmp_path)
    assert len(fits) == 2 * 5
    table = pd.read_csv(tmp_path / "robustness" / "robustness.csv")
    assert " ".join(table.columns[:9]) == CONTRACT
    assert set(table["model"]) == {"logistic", "heart-rate"}
    clean, slow, few_lost, most_lost = table.query("model == 'logistic'").itertuples()
    board = run(PEOPLE, "group-kfold", "logistic")
    assert clean.auroc == pytest.approx(board["logistic"].jackknife_auroc.value, abs=1e-5)
    assert (clean.corruption, clean.change, slow.level) == ("none", 0, 50)
    assert most_lost.answered < 0.1 < few_lost.answered
    assert most_lost.change == pytest.approx(most_lost.auroc - clean.auroc, abs=1e-5)
    assert most_lost.auroc == pytest.approx(0.5, abs=0.05) and most_lost.high < 0
    assert "It breaks with 90% of the time lost" in report.findings[0]
    assert "answering 0%" in report.findings[0]
    assert "Its own rate is 250 Hz." in report.not_run.values()
    fits.clear()
    again = study("robustness", PEOPLE, model="logistic", settings=settings)
    assert not fits
    pd.testing.assert_frame_equal(again.tables["robustness"], report.tables["robustness"])


def test_what_does_not_apply_is_said(data):
    beats = "gudb-beats,sample=6"
    report = study("robustness", beats, model=["logistic", "resnet1d"], quick=True)
    assert set(report.tables["robustness"]["corruption"]) == {"none", "lost-beats", "jitter"}
    said = " ".join(report.not_run)
    assert "resnet1d on gudb-beats" in said and "Noise and lower rates on gudb-beats" in said
    with pytest.raises(StressbenchError, match="None of these corruptions applies"):
        study("robustness", beats, model="logistic", settings=NOTHING | {"noise": [0]})


def test_without_the_noise_the_rest_runs_and_the_download_is_named(cli):
    levels = "--set rate=none --set lost=none --set jitter=10+30"
    said = cli(f"study robustness --dataset {PEOPLE} --model heart-rate {levels}").output
    assert "stressbench download nstdb" in said and "30 ms of jitter" in said
    cli(f"study robustness --dataset {PEOPLE} --model logistic --set lost=25", fails="lost")
