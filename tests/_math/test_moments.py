import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.linear_model import Ridge

from fastbci._math import ensemble, erp, gaussian, moments


@pytest.mark.parametrize("n_columns", [3, 200])
def test_moments_are_those_of_all_rows_in_any_batches(rng, monkeypatch, n_columns):
    monkeypatch.setattr(moments, "BATCH_VALUES", 10 * n_columns)
    rows = 1e6 + rng.normal(size=(60, n_columns))
    found = moments.Moments(np.split(rows, [1, 13, 14, 16, 40]))
    assert_allclose(found.mean, rows.mean(axis=0))
    assert_allclose(found.scatter(), 59 * np.cov(rows.T), atol=1e-7)


@pytest.mark.parametrize("offset", [0, 0.5, 1e7])
def test_a_scatter_loses_no_digits_to_an_offset(rng, offset):
    signal = offset + rng.normal(size=(3, 500))
    assert_allclose(moments.scatter_of(signal)[0], 499 * np.cov(signal), atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 37])
def test_quantiles_are_numpys(rng, count):
    values, shares = rng.normal(size=(2, 3, count)), [0, 0.02, 0.5, 1]
    assert_allclose(moments.quantiles(values, shares), np.quantile(values, shares, axis=-1))


@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
def test_the_shrinkage_of_epochs_is_ledoit_and_wolfs(rng, shape):
    rows = rng.normal(size=shape).cumsum(axis=1)
    expected = ledoit_wolf_shrinkage(rows, assume_centered=True)
    assert erp._ledoit_wolf(rows) == pytest.approx(expected)


def test_a_ridge_on_products_is_scikit_learns(rng):
    features, labels = 5 + rng.normal(size=(30, 80)), np.arange(30) % 3
    train = np.arange(30) < 21
    expert = ensemble._wide_expert(features, labels, [(train, ~train)], np.eye(1))
    scores = []
    for own in (train, np.ones(30, dtype=bool)):
        penalty = ensemble.RIDGE * own.sum() * features[own].var(axis=0).sum()
        scores.append(Ridge(penalty).fit(features[own], np.eye(3)[labels[own]] - 1 / 3).predict(features))
    size = np.sqrt(np.sum(scores[0][~train] ** 2) / 90)
    assert_allclose(size * expert.held_out[~train], scores[0][~train])
    assert_allclose(size * (features @ expert.weights.T + expert.bias), scores[1])


def test_repeated_features_get_the_pseudo_inverse(rng):
    rows = rng.normal(size=(50, 6))[:, [0, 1, 2, 1, 3, 4, 5, 5, 0]]
    matrix, right = rows.T @ rows / 50, rng.normal(size=(9, 2))
    assert_allclose(gaussian._solve(matrix, right), np.linalg.pinv(matrix, 1e-10) @ right)
