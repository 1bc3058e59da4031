"""The models that ship trained."""

import io

import numpy as np
import pandas as pd
import pytest
from builders import beat_times, cohort

from stressbench import Beats, Signals, fit, predict
from stressbench.bench.methods import make_method
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.trained import shipped, trust

CALM_THEN_FAST = np.r_[beat_times(60, 62), 60 + beat_times(61, 105)]


@pytest.fixture
def intervals(tmp_path):
    np.savetxt(tmp_path / "rr.txt", 1000 * np.diff(CALM_THEN_FAST), "%.0f")
    return tmp_path / "rr.txt"


@pytest.mark.parametrize("name", shipped.NAMES)
def test_each_is_current_and_its_card_quotes_the_published_figures(name):
    """If this fails, run scripts/train_shipped.py."""
    card = shipped.load(name).card
    assert card.plain and card.feature_version == FEATURE_VERSION
    assert card.parameters == make_method(name).parameters
    assert sum(dataset.subjects for dataset in card.trained_on) == 211
    assert card.transfer == trust.published_transfer(card)
    stated = {"heart-rate": "0.630", "logistic": "0.621", "hrv-robust": "0.636"}[name]
    assert f"AUROC: {stated} [" in (shipped.FOLDER / name / "README.md").read_text("utf-8")
    found = predict(name, Signals(beats=Beats.from_times(CALM_THEN_FAST)))["probability"]
    assert found.iloc[0] < found.iloc[-1]


def test_they_are_small():
    assert sum(file.stat().st_size for file in shipped.FOLDER.glob("*/*")) < 800_000


def test_other_settings_or_windows_borrow_no_published_figures():
    card = shipped.load("logistic").card
    for change in ({"window": 60.0}, {"parameters": make_method("logistic,C=5").parameters}):
        assert trust.published_transfer(card.model_copy(update=change)) is None


def test_predict_says_how_little_to_trust_it(cli, intervals):
    said = cli("predict hrv-robust", intervals).stderr
    assert "AUROC 0.64. Guessing scores 0.50, and heart rate alone 0.63." in said
    cli("predict xgboost", intervals, fails="ships trained: heart-rate, logistic, hrv-robust")
    cli("predict ./logistic", intervals, fails="no such folder")


def test_a_folder_of_the_same_name_is_never_passed_over_or_used_in_silence(cli, intervals):
    def answers(saved):
        output = cli(f"predict {saved}", intervals)
        return list(pd.read_csv(io.StringIO(output.stdout))["probability"]), output.stderr

    ours, _ = answers("logistic")
    (intervals.parent / "logistic").mkdir()
    found, said = answers("logistic")
    assert found == ours and "holds no saved model" in said
    fit(cohort(subjects=3), "logistic", out="logistic")
    theirs, said = answers("./logistic")
    assert theirs != ours and "ships with" not in said
    found, said = answers("logistic")
    assert found == theirs and "Warning: Using your folder ./logistic" in said
