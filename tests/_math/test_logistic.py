import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from fastbci._math.logistic import logistic_regression


@pytest.mark.parametrize("shape", [(6, 136), (200, 20), (30, 30)])
@pytest.mark.parametrize("scale", [0, 0.01, 1, 50])
def test_the_scores_are_those_of_scikit_learn(rng, shape, scale):
    labels = (np.arange(shape[0]) % 5 == 0).astype(int)
    features = scale * (rng.normal(size=shape) + labels[:, None] + 3)
    costs = np.where(labels, 6.0, 0.5)
    weights, bias = logistic_regression(features, labels, costs)
    expected = LogisticRegression(solver="newton-cholesky", tol=1e-11, max_iter=1000).fit(features, labels, costs)
    scores = features @ weights.T + bias
    np.testing.assert_allclose(scores[:, 1] - scores[:, 0], expected.decision_function(features), atol=1e-5)


def test_large_features_that_repeat_each_other_need_no_penalty_to_be_fitted(rng):
    labels = np.arange(100) % 2
    features = 1e4 * (rng.normal(size=(100, 1)) + 10 * labels[:, None]) * np.ones(3)
    weights, bias = logistic_regression(features, labels, np.full(100, 1e8))
    np.testing.assert_array_equal((features @ weights.T + bias).argmax(axis=1), labels)
