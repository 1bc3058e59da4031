"""Metrics against scikit-learn, and statistics against worked values."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from sklearn import metrics as sk
from sklearn.calibration import calibration_curve
from stored import EEGMAT

from stressbench import load_result
from stressbench.common.wording import interval
from stressbench.leaderboards.stats import comparisons, metrics, pairs, resampling


def predictions(seed=0, subjects=12, skill=1.0):
    subject = np.repeat(np.arange(subjects), np.random.default_rng(0).integers(10, 40, subjects))
    label = (np.random.default_rng(1).random(len(subject)) < 0.35).astype(int)
    rng = np.random.default_rng(100 + seed)
    score = skill * label + rng.normal(size=len(label)) + rng.normal(0, 0.5, subjects)[subject]
    probability = np.round(1 / (1 + np.exp(-score)), 1)  # with many ties
    return pd.DataFrame(
        {
            "dataset": "d",
            "subject": [f"s{k:02}" for k in subject],
            "label": label,
            "probability": probability,
            "predicted": probability > 0.5,
        }
    )


def by_scikit_learn(people):
    table = pd.concat(people)
    truth, probability, said = table["label"], table["probability"], table["predicted"]
    return {
        "auroc": sk.roc_auc_score(truth, probability),
        "subject_auroc": np.mean(
            [
                sk.roc_auc_score(p["label"], p["probability"])
                for p in people
                if p["label"].nunique() > 1
            ]
        ),
        "auprc": sk.average_precision_score(truth, probability),
        "macro_f1": sk.f1_score(truth, said, average="macro"),
        "accuracy": sk.accuracy_score(truth, said),
        "sensitivity": sk.recall_score(truth, said),
        "specificity": sk.recall_score(truth, said, pos_label=0),
        "precision": sk.precision_score(truth, said),
        "f1": sk.f1_score(truth, said),
        "f1_negative": sk.f1_score(truth, said, pos_label=0),
        "mcc": sk.matthews_corrcoef(truth, said),
        "brier": sk.brier_score_loss(truth, probability),
    }


@pytest.mark.parametrize("absent", [None, 0, 3, 11])
def test_every_metric_on_the_data_and_without_a_subject(absent):
    table = predictions()
    table.loc[table["subject"] == "s03", "label"] = 0
    people = [rows for k, (_, rows) in enumerate(table.groupby("subject")) if k != absent]
    ours = {
        name: score.value if absent is None else score.without[absent]
        for name, score in metrics.resampled_scores(table).items()
    }
    assert ours == pytest.approx(by_scikit_learn(people))


def test_an_interval_is_a_t_interval_of_the_jackknife_on_the_logit_scale():
    table = predictions()
    without = np.array(
        [
            by_scikit_learn([table[table["subject"] != name]])["auroc"]
            for name in table["subject"].unique()
        ]
    )
    found = metrics.compute_metrics(table)["auroc"]
    value = found["value"]
    reach = stats.t.ppf(0.975, 11) * np.sqrt(11 * without.var()) / (value * (1 - value))
    cautious = (12 * value + 0.05 / 2) / 12.05
    assert [found["low"], found["high"]] == pytest.approx(
        expit([logit(cautious) - reach, logit(value) + reach])
    )


def test_intervals_cover_and_equal_models_tie():
    simulation = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "coverage.py"))
    coverage = simulation["coverage"]
    assert 0.925 <= coverage(10, 0.76, boards=600)[0] <= 0.975
    assert 0.925 <= coverage(32, 0.76, boards=400)[0] <= 0.975
    assert 0.915 <= coverage(32, 0.99, boards=400)[0] <= 0.975  # it falls short here; see the docs
    assert simulation["claims"](subjects=12, gain=0, boards=300) <= 0.06


def test_an_interval_and_its_p_value_agree():
    first = metrics.resampled_auroc(predictions(0))
    found = [
        resampling.paired(first, metrics.resampled_auroc(predictions(k, skill=0.2)))
        for k in range(1, 60)
    ]
    assert [f["p"] < 0.05 for f in found] == [f["low"] > 0 or f["high"] < 0 for f in found]
    assert 5 < sum(f["p"] < 0.05 for f in found) < 55


def test_guessing_each_groups_share_of_stress_earns_nothing():
    table = predictions().assign(held_out=lambda t: np.where(t.index % 2, "a", "b"))
    table.loc[(table["held_out"] == "a") & (table.index % 3 > 0), "label"] = 1
    table["probability"] = table.groupby("held_out")["label"].transform("mean")
    found = metrics.compute_metrics(table, by_group=True)
    assert (found["auroc"]["value"], found["pooled_auroc"]["value"] > 0.65) == (0.5, True)


def test_seeds_give_their_mean_and_widen_the_interval_by_their_spread():
    def seeded(*skills):
        parts = [predictions(skill=skill).assign(seed=k) for k, skill in enumerate(skills)]
        return metrics.compute_metrics(pd.concat(parts, ignore_index=True))["auroc"]

    alone = [seeded(skill) for skill in (0.2, 1.0, 1.8)]
    assert seeded(1.0, 1.0, 1.0) == pytest.approx(alone[1])
    mixed = seeded(0.2, 1.0, 1.8)
    assert mixed["value"] == pytest.approx(np.mean([one["value"] for one in alone]))
    assert mixed["high"] - mixed["low"] > 2 * (alone[1]["high"] - alone[1]["low"])


def test_a_person_on_two_boards_is_left_out_of_both_at_once():
    score, other = (metrics.resampled_auroc(predictions().assign(dataset=name)) for name in "de")
    assert resampling.estimate(resampling.mean_of([score, score])) == pytest.approx(
        resampling.estimate(score)
    )
    apart = resampling.estimate(resampling.mean_of([score, other]))
    assert apart["low"] > resampling.estimate(score)["low"] + 0.01


def test_copies_of_windows_do_not_narrow_an_interval():
    table = predictions()
    assert metrics.compute_metrics(pd.concat([table] * 5, ignore_index=True))[
        "auroc"
    ] == pytest.approx(metrics.compute_metrics(table)["auroc"])


def test_an_undefined_metric_is_null_with_a_reason():
    found = metrics.compute_metrics(predictions().assign(label=0, predicted=False))
    for name in ("auroc", "auprc", "subject_auroc", "precision", "mcc"):
        assert found[name]["value"] is None
        assert found[name]["reason"]
    alone = metrics.compute_metrics(predictions(subjects=1))["auroc"]
    assert (alone["value"] > 0, alone["low"], alone["reason"]) == (
        True,
        None,
        "too few subjects for an interval",
    )


@pytest.mark.parametrize("subjects", [3, 25])
def test_a_class_held_by_one_subject_gets_no_interval(subjects):
    table = predictions(subjects=subjects)
    for holders in (1, 2):
        stressed = table["subject"].isin(table["subject"].unique()[:holders])
        found = metrics.compute_metrics(table.assign(label=table["label"] * stressed))["auroc"]
        assert found["value"] is not None
        assert (found["low"] is None) == (holders == 1)


def test_the_confusion_matrices_of_bahameish():
    found = metrics.confusion_scores(*np.array([[41, 12, 28, 1], [26, 27, 38, 0]]).T)
    assert found["f1"] == pytest.approx([0.863, 0.658], abs=5e-4)
    assert found["mcc"] == pytest.approx([0.707, 0.536], abs=5e-4)
    assert found["accuracy"][0] == pytest.approx(0.841, abs=5e-4)


def test_paired_tests_find_a_real_difference_and_few_false_ones():
    def auroc(seed, skill=1.0):
        return metrics.resampled_scores(predictions(seed, 20, skill))["auroc"]

    assert resampling.paired(auroc(0, 2.0), auroc(1, 0.5))["p"] < 0.001
    assert resampling.paired(auroc(0), auroc(0))["p"] == 1
    assert (
        np.mean([resampling.paired(auroc(2 * k), auroc(2 * k + 1))["p"] < 0.05 for k in range(100)])
        <= 0.1
    )


def test_holm():
    np.testing.assert_allclose(
        comparisons.holm([0.01, 0.04, np.nan, 0.03, 0.005]), [0.03, 0.06, np.nan, 0.06, 0.02]
    )


def test_agreement_and_calibration():
    one, other = predictions(0), predictions(1)
    assert comparisons.kappa(one, other)["value"] == pytest.approx(
        sk.cohen_kappa_score(one["predicted"], other["predicted"])
    )
    one["probability"] = one["probability"] * 0.97 + 0.011  # off the edges of bins
    observed, predicted = calibration_curve(one["label"], one["probability"], n_bins=10)
    np.testing.assert_allclose(
        comparisons.calibration_curve(one)[["observed", "probability"]].T, [observed, predicted]
    )
    small = pd.DataFrame({"label": [0, 0, 1, 1], "probability": [0.25, 0.25, 0.25, 0.95]})
    assert comparisons.calibration_error(small) == pytest.approx(
        0.75 * (1 / 3 - 0.25) + 0.25 * 0.05
    )
    assert comparisons.brier_skill(small) == pytest.approx(1 - 0.1725 / 0.25)


def test_friedman_and_nemenyi():
    scores = pd.DataFrame({"a": [3.0] * 10, "b": [2.0] * 10, "c": [1.0] * 10})
    overall, pairs = comparisons.friedman_nemenyi(scores)
    assert overall == pytest.approx(stats.chi2.sf(20, 2))
    # For three columns and ten blocks, the critical difference in rank at 0.05 is 1.048.
    assert 0.05 < pairs["p"][0] < 0.07
    assert pairs["p"][1] < 0.001


def test_an_interval_near_one_does_not_explode():
    found = load_result(EEGMAT / "heart-rate").metrics.loc["subject_auroc"]
    assert found["value"] == pytest.approx(0.989, abs=5e-4)
    assert 0.9 < found["low"] < 0.967  # where a t interval starts


def test_a_score_that_is_the_same_in_everyone_has_no_interval():
    perfect = resampling.Resampled(np.ones(1), np.ones(2), (("d", "a"), ("d", "b")))
    for found in (resampling.estimate(perfect), resampling.paired(perfect, perfect)):
        assert (found["low"], found["high"]) == (None, None)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((-0.0002, -0.02, 0.02), "+0.000 [-0.020, +0.020]"),
        ((0.01, -0.0001, 0.02), "+0.010 [-0.001, +0.020]"),
        ((0.0003, 0.0001, 0.0004), "+3.0e-04 [+1.0e-04, +4.0e-04]"),
    ],
)
def test_rounding_never_hides_the_side_of_an_end(numbers, text):
    assert interval(*numbers, "+") == text


@pytest.mark.parametrize(("people", "side"), [(5, 0), (6, 1)])
def test_a_gain_that_is_the_same_in_everyone_follows_the_sign_test(people, side):
    everyone = tuple(("d", str(number)) for number in range(people))
    scores = [resampling.Resampled(np.full(1, v), np.full(people, v), everyone) for v in (1, 0.5)]
    found = resampling.paired(*scores)
    assert found["p"] == pytest.approx(stats.binomtest(people, people).pvalue)
    assert (pairs.side(found), found["low"] < found["high"]) == (side, True)
