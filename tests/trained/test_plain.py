"""Models as plain numbers."""

import numpy as np
import pytest
from pydantic import ValidationError
from sklearn.linear_model import LogisticRegression

from stressbench.bench.methods import make_method
from stressbench.models.classical.steps import Preprocessor
from stressbench.models.fitting import FittedPipeline, Setting, Training, fit
from stressbench.models.rows import Rows
from stressbench.trained import plain
from stressbench.trained.to_plain import answers_alike, to_plain

STUMP = {
    "start": 0.5,
    "roots": [0],
    "column": [1, -1, -1],
    "value": [2.0, -1.0, 3.0],
    "below": [1, 0, 0],
    "above": [2, 0, 0],
    "missing": [1, 0, 0],
}


def rows(seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(300) % 2
    values = rng.standard_t(3, (300, 14)) * 5 + 4 * labels[:, None] + 70
    values[rng.random(values.shape) < 0.05] = np.nan
    values[:, -1] = 1.0
    return Rows(values, labels, np.arange(300) // 50, np.zeros(300, int))


def trained(model):
    data = Training(rows(0), np.zeros(300, bool), [f"x{n}" for n in range(14)])
    return fit(make_method(model).pipeline, data, Setting())


@pytest.mark.parametrize(
    "model",
    [
        "logistic",
        "hrv-robust",
        "logistic,steps=impute+minmax+smote,select=2",
        "logistic,steps=impute+robust+pca:3,calibrate=isotonic",
    ],
)
def test_the_numbers_give_the_librarys_answers_for_new_rows(model):
    fitted, new = trained(model), rows(1).values
    stored = plain.PlainPipeline.of(to_plain(fitted)).model_dump_json()
    found = plain.PlainPipeline.model_validate_json(stored).fitted().predict(new)
    np.testing.assert_allclose(found, fitted.predict(new), rtol=0, atol=1e-7)


@pytest.mark.parametrize("model", ["naive-bayes", "logistic,steps=knn-impute"])
def test_other_models_have_no_plain_form(model):
    assert plain.PlainPipeline.of(to_plain(trained(model))) is None


def test_numbers_that_give_other_answers_are_noticed():
    values = np.array([[0.0], [1.0], [2.0], [3.0]])
    odd = LogisticRegression().fit(values, [0, 0, 1, 1])
    odd.predict_proba = lambda asked: np.full((len(asked), 2), 0.5)
    fitted = FittedPipeline(Preprocessor((), ["x"]), odd)
    assert not answers_alike(to_plain(fitted), fitted, values)


def test_a_tree_sends_equal_values_above_and_missing_ones_their_own_way():
    asked = np.array([[0, 1.9], [0, 2.0], [0, np.nan]])
    assert plain.BoostedTrees(**STUMP).log_odds(asked).tolist() == [-0.5, 3.5, -0.5]


@pytest.mark.parametrize("fault", [{"below": [0, 0, 0]}, {"above": [3, 0, 0]}, {"roots": [3]}])
def test_a_tree_that_loops_or_points_outside_is_refused(fault):
    with pytest.raises(ValidationError, match="points outside itself"):
        plain.BoostedTrees(**STUMP | fault)
