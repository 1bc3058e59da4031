"""The suites of WESAD, SWELL-KW and the lab cohort, on real ECG in their official layouts."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import writers
from scipy.signal import resample_poly

from stressbench import load_dataset

BASELINES = {"chance", "heart-rate", "logistic", "xgboost", "hrv-robust"}


@pytest.fixture
def stand_ins(data, tmp_path, monkeypatch):
    """Where a writer asks for a fast heart, it gets real arithmetic; elsewhere, real rest."""
    cohort = load_dataset(data / "polar-cohort")

    @cache
    def real(person, condition):
        mine = (r for r in cohort if r.subject == cohort.subjects[person])
        return next(r for r in mine if r.segments[0].condition == condition).load().ecg.samples

    def session(rate, rates, seconds, seed):
        parts = []
        for number, bpm in enumerate(rates):
            samples = real(seed % 5, "arithmetic" if bpm > 80 else "baseline")
            piece = np.resize(np.roll(samples, -130 * (seed % 97 + 11 * number)), 130 * seconds)
            parts.append(resample_poly(np.nan_to_num(piece), rate, 130))
        return np.concatenate(parts).astype(float)

    monkeypatch.setattr(writers, "session", session)
    writers.write_wesad(tmp_path / "wesad", seconds=60)
    (tmp_path / "swell").mkdir()
    writers.write_swell(tmp_path / "swell")
    writers.write_lab_cohort(tmp_path / "lab-cohort")


@pytest.mark.parametrize(
    ("suite", "datasets", "paper", "boards"),
    [
        ("wesad", ["wesad"], "Prajod and André 2022", 2),
        ("wesad-swell", ["wesad", "swell"], "Prajod and André 2022", 4),
        ("lab-cohort", ["lab-cohort"], "Uendes et al. 2026", 2),
    ],
)
def test_one_command_gives_a_verdict_and_another_fills_the_boards(
    cli, stand_ins, suite, datasets, paper, boards
):
    places = " ".join(f"--dataset {name}={name}" for name in datasets)
    shown = cli(f"run --suite {suite} --model naive-bayes {places}").stdout
    assert "naive-bayes minus it" in shown and "xgboost (reference, local)" in shown
    assert paper in shown.partition("As reported")[2]
    cli(f"submit results --suite {suite} --baselines --author A --yes")
    entered = {folder.name for folder in Path("leaderboards/entries").glob("*/*")}
    assert entered == BASELINES | (set() if suite == "wesad" else {"artefacts"})
    assert len(list(Path("leaderboards/boards").iterdir())) == boards
    cli(f"submit results --suite {suite} --author A --yes")
    assert ", 0 rejected" in cli(f"verify leaderboards --suite {suite}").stdout
    ranked = pd.read_csv(io.StringIO(cli(f"leaderboard --suite {suite} --format csv").stdout))
    assert set(ranked["model"]) == entered | {"naive-bayes"}
    assert not ranked["local"].any()


def test_without_the_data_it_says_how_to_get_it(cli):
    cli("run --suite wesad-swell", fails="needs wesad, swell: about 9,750 MB")
    cli("run --suite lab-cohort", fails="Ask the authors")
    cli("leaderboard --suite wesad", fails="run a model with --suite wesad")
