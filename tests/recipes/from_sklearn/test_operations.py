"""The kinds of operation that only imports use, at sizes around every vector's width."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh, expm
from sklearn.covariance import empirical_covariance, ledoit_wolf, oas

from fastbci._ext import engine
from fastbci._model import operations as op
from fastbci._model.writer import build_model
from fastbci.errors import ModelError

SIZES, N_TIMES = [1, 2, 3, 4, 5, 7, 8, 9, 16, 17], 21
ESTIMATORS = {
    "scm": empirical_covariance,
    "oas": lambda x: oas(x)[0],
    "lwf": lambda x: ledoit_wolf(x)[0],
    "corr": lambda x: np.corrcoef(x.T),
}


def run(windows, *operations):
    _, n_channels, n_times = windows.shape
    model = build_model([op.Framing(n_times, n_times), *operations], n_channels)
    return engine.run_whole(model, np.hstack(list(windows)), 1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_stacked_covariances_are_scikit_learns(estimator, isa, rng):
    for n_channels in SIZES:
        for n_rows in (0, 1, 6):
            rows = rng.normal(size=(n_rows, N_TIMES))
            windows = rng.normal(size=(3, n_channels, N_TIMES)) * rng.lognormal(size=(n_channels, 1)) + 1e4
            expected = [ESTIMATORS[estimator](np.vstack([rows, window]).T).ravel() for window in windows]
            ours = run(windows, op.StackedCovariance(rows, True, estimator))
            np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_flat_window_has_a_covariance_of_zeros(estimator, isa):
    assert not run(np.full((2, 3, N_TIMES), 7.0), op.StackedCovariance(np.empty((0, N_TIMES)), True, estimator)).any()


def test_mean_squares_keep_the_mean(isa, rng):
    for n_channels in SIZES:
        windows = rng.normal(3, size=(3, n_channels, N_TIMES))
        np.testing.assert_allclose(run(windows, op.MeanSquare()), np.mean(windows**2, axis=2), rtol=1e-13)


@pytest.mark.parametrize("weakest", [1, 1e-4])
def test_squared_distances_are_those_of_the_generalized_eigenvalues(weakest, isa, rng):
    for n in SIZES:
        windows = rng.normal(size=(3, n, 50)) * np.geomspace(1, weakest, n)[:, None]
        means = [empirical_covariance(rng.normal(size=(50, n))) for _ in range(2)]
        tangent = op.Tangent([(0, np.linalg.inv(np.linalg.cholesky(mean))) for mean in means])
        values = np.array([[eigvalsh(empirical_covariance(x.T), mean) for mean in means] for x in windows])
        ours = run(windows, op.Covariance(1, False, 0), op.TangentSquares(tangent))
        np.testing.assert_allclose(ours, (np.log(values) ** 2).sum(axis=2), rtol=1e-10 if weakest == 1 else 1e-7)


def test_the_matrix_exponential_is_scipys(isa, rng):
    for n in SIZES:
        halves = rng.normal(size=(4, n, n)) * np.array([1e-3, 0.1, 3, 0])[:, None, None]
        matrices, (rows, columns) = halves + halves.mT, np.triu_indices(n)
        vectors = matrices[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
        for ours, matrix in zip(run(vectors[:, None], op.Flatten(), op.MatrixExponential(n)), matrices, strict=True):
            np.testing.assert_allclose(ours, expm(matrix).ravel(), atol=1e-12 * expm(matrix).max())


@pytest.mark.parametrize(
    "operations",
    [
        [op.Framing(4, 4), op.Flatten(), op.MatrixExponential(3)],
        [op.Framing(4, 4, lags=1), op.MeanSquare()],
        [op.Framing(4, 4, lags=1), op.StackedCovariance(np.empty((0, 4)), True, "scm")],
        [op.Framing(4, 4), op.Flatten(), op.PairWins(3)],
    ],
)
def test_sizes_that_do_not_fit_are_refused(operations):
    with pytest.raises(ModelError, match="damaged"):
        build_model(operations, 2)
