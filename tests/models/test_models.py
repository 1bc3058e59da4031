"""Classical models, the steps around them, and users' own files."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import SMALL, cohort, needs_torch, skip_without_extra
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import f1_score
from writers import session, write_edf, write_rr_cohort

from stressbench import Model, StressbenchError, load_result, run
from stressbench.models import tuning
from stressbench.models.catalog import BUILT_IN, CLASSICAL
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.rows import Rows
from stressbench.testing import check_dataset, check_model

EXAMPLES = Path(__file__).parents[2] / "examples"


def auroc(result):
    return result.record.metrics["auroc"].value


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=needs_torch if m.is_network else ()) for n, m in BUILT_IN.items()],
)
@pytest.mark.filterwarnings("error:.*would be flagged")
def test_contract(name):
    skip_without_extra(name)
    epochs = {"mlp": 30, "resnet1d": 8, "ssl-resnet": 8, "inception-time": 8, "rr-lstm": 15}.get(
        name, 1
    )  # enough to begin to learn
    check_model(f"{name},epochs={epochs}" if BUILT_IN[name].is_network else name)


def test_the_contract_catches_unseeded_draws_and_peeking_at_test_rows():
    class Unseeded(LogisticRegression):
        def fit(self, values, labels):
            return super().fit(values * np.random.default_rng().uniform(1, 9), labels)

    class Peeks(LogisticRegression):
        def predict_proba(self, values):
            return super().predict_proba(values - values.mean(axis=0))

    for model, breach in ((Unseeded, "unseeded"), (Peeks, "adapts to the test subject")):
        with pytest.raises(AssertionError, match=breach):
            check_model(model)


def test_classical_models_find_a_planted_effect():
    results = run(
        cohort(), "group-kfold", [*(n for n in CLASSICAL if n != "artefacts"), RidgeClassifier()]
    )
    assert auroc(results["chance"]) == 0.5
    assert min(auroc(result) for result in results if result.model != "chance") > 0.8
    assert len(results["logistic"].record.columns) == 54
    assert "only 54 features" in results["logistic"].record.notes[0]


@pytest.mark.parametrize("baseline", ["center", "minmax", "rr"])
def test_the_calibrated_tier_removes_differences_between_people(baseline):
    small = cohort(subjects=10, effect=3)
    model = Model("heart-rate", name="mine", extraction={"baseline": baseline})
    assert (
        auroc(run(small, "loso", model, access="calibrated")[0])
        > auroc(run(small, "loso", "heart-rate")[0]) + 0.15
    )
    with pytest.raises(StressbenchError, match="access='calibrated'"):
        run(small, "loso", model)


def _rows(minority):
    values = np.random.default_rng(0).normal(size=(40, 3))
    values[:, 2], values[5, 0] = np.nan, 50
    return Rows(values, (np.arange(40) < minority).astype(int), np.arange(40), np.zeros(40, int))


@pytest.mark.parametrize(("minority", "rows"), [(1, 40), (3, 74), (10, 60)])
def test_smote_copes_with_few_rows_and_an_empty_feature(minority, rows):
    values, *_ = Preprocessor(["knn-impute", "zscore", "smote"], list("abc")).fit(
        _rows(minority), 0
    )
    assert values.shape == (rows, 3)
    assert np.isfinite(values).all()


@pytest.mark.parametrize("step", ["iqr", "lof:10"])
def test_outliers_leave_training_but_never_the_test(step):
    steps = Preprocessor(["impute", step], list("abc"))
    assert 5 not in steps.fit(_rows(20), 0)[2]
    assert len(steps.transform(_rows(20)[0])) == 40


def test_counts_are_scaled_to_their_range_and_the_rest_to_z_scores():
    values = Preprocessor(["zscore-counts"], ["nn20", "sdnn", "twa"]).fit(_rows(20), 0)[0]
    assert (values[:, 0].min(), values[:, 0].max(), values[:, 1].std()) == pytest.approx((0, 1, 1))


def test_the_threshold_maximises_f1():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, 80)
    scores = np.round(0.2 * labels + 0.7 * rng.random(80), 2) + 0.01
    best = max(f1_score(labels, scores >= level) for level in scores)
    assert f1_score(labels, scores > tuning.best_threshold("f1", labels, scores)) == pytest.approx(
        best
    )


@pytest.mark.parametrize("search", [{}, {"method": "optuna", "trials": 11}])
def test_selection_and_tuning_find_what_works(search):
    tune = {"space": {"min_samples_leaf": [10_000, 2]}, **search}
    model = Model("decision-tree", columns=["apen", "hr_mean", "pip"], select=1, tune=tune)
    (fold,) = run(cohort(), "holdout", model)[0].record.folds
    assert (fold["selected"], fold["tuning"]["params"]) == (["hr_mean"], {"min_samples_leaf": 2})


def test_inner_splits_keep_subjects_apart():
    subjects = np.repeat(np.arange(7), 4)
    for folds, count in ((3, 3), ("loso", 7)):
        found = tuning.inner_splits(np.arange(28) % 2, subjects, folds, 0)
        assert len(found) == count
        assert all(not set(subjects[train]) & set(subjects[held]) for train, held in found)


@pytest.mark.parametrize(
    "spec",
    [
        "my_classifier.py:extra_trees",
        "my_features.py:two_logs",
        "svm,features=my_features.py:logs",
        pytest.param("my_network.py:tiny_cnn,epochs=2", marks=needs_torch),
    ],
)
def test_example_models(cli, tmp_path, spec):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    cli(f"run --dataset {SMALL} --protocol holdout --model {spec}")
    assert load_result(tmp_path / "results").predictions["probability"].nunique() > 10


def test_example_config_and_adapter(cli, tmp_path):
    output = cli("run --out results", EXAMPLES / "tuned.toml").stdout
    assert "tuned-svm" in output
    assert len(list(tmp_path.glob("results/*/*.csv"))) == 2
    for seed, name in enumerate(("a_rest", "a_maths")):
        write_edf(tmp_path / "mine" / f"{name}.edf", session(125, [70], 40, seed), 125)
    check_dataset(f"{EXAMPLES / 'my_dataset.py'}:load={tmp_path / 'mine'}")


def test_knn_copes_with_fewer_rows_than_neighbours():
    result = run(cohort(subjects=3, seconds=40), "loso", "knn")["knn"]
    assert result.record.windows == 18
    assert result.predictions["probability"].to_numpy() == pytest.approx(2 / 3)


def test_entry_points(cli, tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "outside-1.dist-info").mkdir(parents=True)
    (site / "outside-1.dist-info" / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: outside\nVersion: 1\n"
    )
    (site / "outside-1.dist-info" / "entry_points.txt").write_text(
        "[stressbench.models]\nlda = sklearn.discriminant_analysis:LinearDiscriminantAnalysis\n"
        "[stressbench.featurizers]\npace = outside:pace\n[stressbench.datasets]\ntheirs = "
        "outside:load\n"
    )
    (site / "outside.py").write_text(
        "import stressbench\n"
        "def pace(window): return {'pace': window.rr.mean()}\n"
        "def load(path): return stressbench.load_dataset(path / 'manifest.csv')\n"
    )
    monkeypatch.syspath_prepend(site)
    monkeypatch.delitem(sys.modules, "outside", raising=False)
    folder = write_rr_cohort(tmp_path / "cohort").parent
    assert all(name in cli("list").stdout for name in ("lda", "pace", "theirs"))
    (result,) = run(f"theirs={folder}", "loso", "lda,features=pace")
    assert (result.record.columns, auroc(result)) == (["pace"], 1)


def test_the_imputer_learns_each_columns_median():
    from sklearn.impute import SimpleImputer

    rng = np.random.default_rng(0)
    values = np.where(rng.random((30, 11)) < np.linspace(0, 1, 11), np.nan, rng.random((30, 11)))
    found = Preprocessor(["impute"], []).fit(Rows(values, *[np.zeros(30)] * 3), 0).values
    peer = SimpleImputer(strategy="median", keep_empty_features=True)
    np.testing.assert_array_equal(found, peer.fit_transform(values))
