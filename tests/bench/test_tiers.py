"""Under strict and calibrated, a window's answer depends on no other test window."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from builders import cohort, needs_torch
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, scale
from sklearn.tree import DecisionTreeClassifier
from writers import write_rr_cohort

from stressbench import Model, StressbenchError, run
from stressbench.reports import caveats
from stressbench.testing import check_model

PEOPLE = cohort(subjects=8, effect=3)


def auroc(model, dataset=PEOPLE, protocol="loso", **settings):
    return run(dataset, protocol, model, **settings)[0].record.metrics["auroc"].value


def answering(change, base=LogisticRegression):
    """A classifier on heart rate whose answers pass through ``change(predict, values)``."""

    class Changed(base):
        def predict_proba(self, values):
            return change(lambda rows: base.predict_proba(self, rows)[:, 1], values)

    return Model(Changed, columns=["hr_mean"], steps=["zscore"])


def jittered(found, rng):
    return np.clip(found + rng.normal(0, 0.03, len(found)), 0, 1)


def drawn(found, rng):
    """Each row's answer from its own posterior, which uses up a varying number of draws."""
    return rng.beta(1 + 30 * found, 1 + 30 * (1 - found))


KEPT = {}
ADAPTING = {
    "centres": answering(lambda predict, x: predict(x - x.mean(0))),
    "centres for a tree": answering(
        lambda predict, x: predict(x - x.mean(0)), DecisionTreeClassifier
    ),
    "ranks": answering(lambda predict, x: rankdata(predict(x)) / len(x)),
    "smooths": answering(lambda predict, x: (predict(x) + np.roll(predict(x), 1)) / 2),
    "counts": answering(lambda predict, x: predict(x) * 10 / (10 + len(x) % 7 * 9)),
    "centres only many": answering(lambda predict, x: predict(x - x.mean(0) * (len(x) > 10))),
    "centres under seeded noise": answering(lambda p, x: jittered(p(x - x.mean(0)), np.random)),
    "centres under other noise": answering(
        lambda p, x: jittered(p(x - x.mean(0)), np.random.default_rng())
    ),
    "keeps its first scaler": answering(
        lambda predict, x: predict(x - KEPT.setdefault("mean", x.mean(0)))
    ),
    "centres under a posterior": answering(lambda p, x: drawn(p(x - x.mean(0)), np.random)),
    "scales in a pipeline": Model(make_pipeline(FunctionTransformer(scale), LogisticRegression())),
}
RANDOM = {
    "global": answering(lambda predict, x: jittered(predict(x), np.random)),
    "seeded": answering(lambda predict, x: jittered(predict(x), np.random.default_rng(0))),
    "unseeded": answering(lambda predict, x: jittered(predict(x), np.random.default_rng())),
    "posterior": answering(lambda predict, x: drawn(predict(x), np.random)),
    "seeded posterior": answering(lambda predict, x: drawn(predict(x), np.random.default_rng(0))),
    "one draw a call": answering(
        lambda predict, x: predict(x + np.random.default_rng().normal(0, 0.1))
    ),
}


@pytest.mark.parametrize("access", ["strict", "calibrated"])
@pytest.mark.parametrize("how", ADAPTING)
def test_a_model_that_uses_other_test_rows_is_refused(how, access):
    with pytest.raises(StressbenchError, match=r"other test windows.*access='transductive'"):
        run(PEOPLE, "loso", ADAPTING[how], access=access)


@pytest.mark.parametrize("how", RANDOM)
def test_an_honest_model_may_answer_at_random(how):
    assert auroc(RANDOM[how], cohort()) > 0.85


def test_the_transductive_tier_allows_it_and_is_ranked_apart():
    strict, loose = (
        run(PEOPLE, "loso", "heart-rate", access=a)[0] for a in ("strict", "transductive")
    )
    assert loose.record.parameters["steps"][0] == "subject-zscore"
    assert loose.record.metrics["auroc"].value > 0.95 > 0.8 > strict.record.metrics["auroc"].value
    assert loose.board.id != strict.board.id
    assert auroc(ADAPTING["centres"], access="transductive") > 0.95
    check_model(ADAPTING["centres"], access="transductive")
    with pytest.raises(StressbenchError, match="access='transductive'"):
        run(PEOPLE, "loso", "logistic,steps=subject-zscore+impute")


def test_subject_z_scores_keep_the_subjects_of_one_fold_apart():
    assert (
        auroc(
            "logistic,columns=hr_mean,tune=grid",
            protocol="holdout",
            dataset=cohort(subjects=20, effect=3),
            access="transductive",
        )
        > 0.95
    )


@needs_torch
def test_batch_normalisation_in_training_mode_is_refused_and_dropout_is_not():
    from torch import nn

    class Stuck(nn.Sequential):
        def train(self, mode=True):
            return super().train(True)

    def network(layer):
        return Model(
            Stuck(nn.Linear(22, 4), layer, nn.Linear(4, 1)), features="hrv22", params={"epochs": 2}
        )

    with pytest.raises(StressbenchError, match="batch normalisation"):
        run(PEOPLE, "holdout", network(nn.BatchNorm1d(4)))
    assert not run(PEOPLE, "holdout", network(nn.Dropout(0.3))).failures


def running_mean():
    seen = []

    def features(window):
        seen.append(window.rr.mean())
        return {"change": seen[-1] - np.mean(seen[-20:])}

    return features


def counter():
    calls = itertools.count()
    return lambda window: {"rr": window.rr.mean(), "n": next(calls) % 1000}


def first_as_baseline():
    class Features:
        baseline = None

        def __call__(self, window):
            Features.baseline = Features.baseline or window.rr.mean()
            return {"change": window.rr.mean() - Features.baseline}

    return Features()


@pytest.mark.parametrize(
    ("make", "jobs"), [(running_mean, 1), (counter, 1), (first_as_baseline, 1), (running_mean, 2)]
)
def test_a_featurizer_with_a_memory_is_refused(make, jobs):
    with pytest.raises(StressbenchError, match="keeps state"):
        run(PEOPLE, "loso", Model("logistic", features=make()), jobs=jobs)


def test_the_contract_and_the_looser_tier_treat_a_memory_alike():
    with pytest.raises(AssertionError, match="keeps state"):
        check_model(Model("logistic", features=counter()))
    assert auroc(Model("logistic", features=running_mean()), access="transductive") > 0.5


def test_a_featurizers_own_generator_cannot_number_the_windows():
    rng = np.random.default_rng(0)
    noise = Model("knn", features=lambda window: {"noise": rng.normal()})
    one, two = (run(PEOPLE, "loso", noise, jobs=jobs)[0] for jobs in (1, 2))
    assert one.predictions.equals(two.predictions)
    assert one.record.metrics["auroc"].value < 0.62


def test_a_featurizer_may_be_random_or_load_something_once():
    loaded = {}

    def features(window):
        weight = loaded.setdefault("weight", 2.0)
        return {"rr": weight * window.rr.mean() + np.random.default_rng().normal()}

    assert auroc(Model("logistic", features=features), cohort()) > 0.9


PEEKS = """
from sklearn.linear_model import LogisticRegression

class Peeks(LogisticRegression):
    def predict_proba(self, X):
        return super().predict_proba(X - X.mean(0))
"""


def test_a_rerun_applies_the_rule_to_a_result_that_escaped_it(cli, tmp_path, monkeypatch):
    (tmp_path / "my.py").write_text(PEEKS)
    with monkeypatch.context() as patch:
        patch.setattr("stressbench.bench.runner._AUDITED_FOLDS", 0)
        cli("run --protocol loso --model my.py:Peeks --dataset", write_rr_cohort(tmp_path / "c"))
    cli("verify results --rerun --allow-code", fails="adapts to the test subject")


def test_a_score_far_below_chance_under_loso_is_explained():
    uneven = [replace(r, segments=r.segments[: 2 + n % 2]) for n, r in enumerate(PEOPLE)]
    results = run(replace(PEOPLE, recordings=uneven), "loso", "chance,strategy=prior,name=prior")
    assert results["prior"].record.metrics["auroc"].value < 0.45
    assert caveats.BELOW_CHANCE in caveats.notes(results["prior"])
    assert caveats.notes(results["chance"]) == []


@pytest.mark.parametrize("access", ["strict", "transductive"])
def test_the_cases_on_real_data(data, access):
    if access == "strict":
        with pytest.raises(StressbenchError, match="adapts to the test subject"):
            run("eegmat", "loso", ADAPTING["centres"])
    else:
        assert auroc(ADAPTING["centres"], "eegmat", access=access) == pytest.approx(
            0.989, abs=0.005
        )
