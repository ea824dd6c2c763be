"""The Riemannian mean of covariance matrices, and their tangent vectors."""

import numpy as np

from fastbci._ext import engine
from fastbci._math.moments import principal_axes
from fastbci._model.operations import Flatten, Framing, Tangent
from fastbci._model.writer import build_model
from fastbci._utils.validation import Floats

MEAN_TOLERANCE = 1e-10  # the length of the mean tangent vector
MOST_STEPS = 60


def tangent_vectors(matrices: Floats, whitener: Floats) -> Floats:
    """The engine's tangent vector of each matrix. A symmetric matrix is a window of as many samples as channels."""
    n = matrices.shape[1]
    # The engine takes samples up to 1e30 only. A power of four moves the scale to the whitener without rounding.
    root = 2.0 ** (np.frexp(matrices.max())[1] // 2)
    operations = [Framing(n, n), Flatten(), Tangent([(0, whitener * root)])]
    stream: engine.Stream[Floats] = engine.Stream(build_model(operations, n))
    return stream.push(matrices.reshape(-1, n).T / root**2)


def mean_whitener(matrices: Floats, tolerance: float = MEAN_TOLERANCE) -> Floats:
    """M^-½ for the Riemannian mean M, or `(rank, n)` with W M W' = I where the matrices share a lost rank.

    The mean is where the tangent vectors average to zero. Each step moves W along that average, by the
    length that the last step suggests (Barzilai and Borwein).
    """
    variances, axes = principal_axes(matrices.mean(axis=0))
    rank = len(variances)
    if rank == 0:
        return axes.T
    start = (axes / np.sqrt(variances)).T
    matrices = start @ matrices @ start.T
    upper = np.nonzero(np.arange(rank)[:, None] <= np.arange(rank))
    weights = np.where(upper[0] == upper[1], 1, np.sqrt(0.5))

    whitener, length, last = np.eye(rank), 1.0, None
    for _ in range(MOST_STEPS):
        average = tangent_vectors(matrices, whitener).mean(axis=0)
        if np.linalg.norm(average) < tolerance:
            break
        if last is not None:
            length = float(np.clip(length * (last @ last) / max(last @ (last - average), 1e-300), 0.05, 1))
        logarithm = np.zeros((rank, rank))
        logarithm[upper] = average * weights
        values, vectors = np.linalg.eigh(logarithm, UPLO="U")
        whitener, last = (vectors * np.exp(-length * values / 2)) @ vectors.T @ whitener, average

    # Any rotation of W whitens M. The symmetric one makes the features those of the usual definition.
    _, values, directions = np.linalg.svd(whitener @ start, full_matrices=False)
    turn = directions.T if rank == len(axes) else axes.T @ directions.T
    return (turn * values) @ directions
