"""The operations for pyRiemann's steps. Each function takes a fitted step and the shape of its input."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import exprel

from fastbci._model import operations as op
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.recipes._from_sklearn.features import Operations, Shape, doubles, each_feature, feature_map, require
from fastbci.stages._windows import POWER_FLOOR

METRICS = ("riemann", "logeuclid", "euclid")


def covariances(step: Any, shape: Shape) -> Operations:
    """Also those with the classes' mean responses above the window."""
    estimator = require(step, "estimator", ("scm", "cov", "oas", "lwf", "corr"))
    if unknown := sorted(set(step.kwds) - {"assume_centered", "block_size", "bias", "ddof"}):
        raise InputError(f"fastbci cannot import {type(step).__name__} with {unknown[0]}. Fit it without that setting.")
    n_channels, n_times = shape
    rows, centred = doubles(getattr(step, "P_", np.empty((0, n_times)))), not step.kwds.get("assume_centered")
    if len(rows) or not centred or estimator in ("lwf", "corr"):
        estimate: op.Operation = op.StackedCovariance(rows, centred, "scm" if estimator == "cov" else estimator)
    else:
        estimate = op.Covariance(1, oas=estimator == "oas", shrinkage=0)
    if estimator != "cov":
        return [estimate]
    lost = step.kwds.get("ddof", 0 if step.kwds.get("bias") else 1)
    return [estimate, each_feature((len(rows) + n_channels) ** 2, n_times / (n_times - lost))]


def xdawn(step: Any, shape: Shape) -> Operations:
    return [op.ChannelMap(doubles(step.filters_))]


def xdawn_covariances(step: Any, shape: Shape) -> Operations:
    if not step.applyfilters:
        return covariances(step, shape)
    return [*xdawn(step.Xd_, shape), *covariances(step, (len(step.Xd_.filters_), shape[1]))]


def csp(step: Any, shape: Shape) -> Operations:
    filters = doubles(step.filters_)
    if step.log:
        return [feature_map([np.kron(row, row) for row in filters]), op.Logarithm(POWER_FLOOR)]
    return [feature_map(np.kron(filters, filters))]


def tangent_space(step: Any, shape: Shape) -> Operations:
    require(step, "tsupdate", (False,))  # It would move the reference to each window itself.
    metric, reference = _metric(step, "map"), doubles(step.reference_)
    if metric == "riemann":
        return [op.Tangent([(0, _of_eigenvalues(_inverse_root, reference))])]
    flat, (origin,) = _flat_coordinates(metric, reference[None])
    centred = [*flat, each_feature(len(origin), 1.0, -origin)]
    return centred if metric == "euclid" else [*centred, feature_map(_exp_derivative(reference))]


def mdm(step: Any, shape: Shape) -> Operations:
    """Each class scores minus its squared distance, whose softmax is `predict_proba`."""
    return [*_squared_distances(step), each_feature(len(step.covmeans_), -1.0)]


def mdm_distances(step: Any, shape: Shape) -> Operations:
    return [*_squared_distances(step), op.SquareRoot()]


def fgmdm(step: Any, shape: Shape) -> Operations:
    """The tangent vector is projected onto the discriminant directions and led back, and MDM takes that matrix."""
    require(step, "tsupdate", (False,))
    space, metric = step._fgda._ts, _metric(step._mdm, "distance", step)
    require(step, "metric", (metric,), _metric(space, "map", step))
    reference, means = doubles(space.reference_), doubles(step._mdm.covmeans_)
    basis = np.linalg.qr(doubles(step._fgda._lda.coef_).T)[0]
    reduced, restored = [*tangent_space(space, shape), feature_map(basis.T)], step._fgda._W.T @ basis
    if metric == "riemann":
        whiteners = _of_eigenvalues(_inverse_root, means) @ _of_eigenvalues(np.sqrt, reference)
        distances = [feature_map(restored), op.MatrixExponential(len(reference)), *_riemann_distances(whiteners)]
    else:
        if metric == "logeuclid":
            restored = np.linalg.solve(_exp_derivative(reference), restored)
        points = _flat_coordinates(metric, np.array([reference, *means]))[1]
        distances = [feature_map(restored), op.Distances(points[1:] - points[0])]
    return [*reduced, *distances, each_feature(len(means), -1.0)]


def _metric(step: Any, use: str, owner: Any = None) -> str:
    """A step may have one metric for its mean, which only fitting needs, and another for this use."""
    metric = step.metric[use] if isinstance(step.metric, dict) else step.metric
    return require(owner or step, "metric", METRICS, metric)


def _squared_distances(step: Any) -> Operations:
    metric, means = _metric(step, "distance"), doubles(step.covmeans_)
    if metric == "riemann":
        return _riemann_distances(_of_eigenvalues(_inverse_root, means))
    flat, points = _flat_coordinates(metric, means)
    return [*flat, op.Distances(points)]


def _riemann_distances(whiteners: Floats) -> Operations:
    return [op.TangentSquares(op.Tangent([(0, whitener) for whitener in whiteners]))]


def _flat_coordinates(metric: str, matrices: Floats) -> tuple[Operations, Floats]:
    """From a matrix to a vector in which the metric is Euclidean, and the vectors of these matrices."""
    n = matrices.shape[1]
    if metric == "euclid":
        index, weights = _triangle(n)
        return [op.FeatureScale(n * n, index, weights)], _vectors(matrices)
    size = np.trace(matrices[0]) / n  # Dividing by it moves every logarithm alike, and the engine expects about 1.
    return [op.Tangent([(0, np.eye(n) / np.sqrt(size))])], _vectors(_of_eigenvalues(np.log, matrices / size))


def _exp_derivative(reference: Floats) -> Floats:
    """The derivative of the matrix exponential at the reference's logarithm, as a map of such vectors.

    In the eigenvectors' basis it multiplies element (i, j) by (λi - λj) / (log λi - log λj).
    """
    values, axes = np.linalg.eigh(reference)
    n, slopes = len(values), values * exprel(np.log(values[:, None] / values))
    index, weights = _triangle(n)
    rows, columns = np.divmod(index, n)
    pairs = axes.T[rows, :, None] * axes.T[columns, None, :]
    turn = _vectors(pairs + pairs.mT) * weights[:, None] / 2
    return turn.T * slopes[rows, columns] @ turn


def _triangle(n: int) -> tuple[Any, Floats]:
    """The indices of a flattened matrix's upper triangle, and the weights that keep its norm."""
    rows, columns = np.triu_indices(n)
    return rows * n + columns, np.where(rows == columns, 1, np.sqrt(2))


def _vectors(matrices: Floats) -> Floats:
    index, weights = _triangle(matrices.shape[1])
    return matrices.reshape(len(matrices), -1)[:, index] * weights


def _inverse_root(values: Floats) -> Floats:
    return 1 / np.sqrt(values)


def _of_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrices)
    if not np.all(values > 0):
        raise InputError(
            "The pipeline's mean covariance is singular, as after an average reference, so its distances are rounding "
            'errors. Fit it with estimator="oas", or without one channel.'
        )
    return axes * function(values)[..., None, :] @ axes.mT
