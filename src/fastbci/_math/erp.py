"""Two classifiers of event-related potentials. Epochs are `(n_epochs, n_channels, n_times)` throughout."""

import numpy as np

from fastbci._ext import engine
from fastbci._math.moments import inverse_spread, principal_axes, scatter_of, with_fixed_signs
from fastbci._model.operations import Covariance, Framing
from fastbci._model.writer import build_model
from fastbci._utils.validation import Floats, Integers

LEAST_SHRINKAGE = 1e-6


def block_means(epochs: Floats, step: int) -> Floats:
    """The mean of each `step` samples. Those that are left over at the end are dropped."""
    count = epochs.shape[-1] // step
    return sum((epochs[..., k : count * step : step] for k in range(step)), np.zeros(())) / step


def xdawn(epochs: Floats, labels: Integers, n_filters: int) -> tuple[Floats, Floats]:
    """Spatial filters that raise each class's mean response above all else (Rivet and others, 2009).

    Returns the filters as rows of unit length, `n_filters` for each class in turn, and each one's mean response.
    """
    variances, axes = principal_axes(scatter_of(epochs.swapaxes(0, 1).reshape(epochs.shape[1], -1))[0])
    whitener = axes / np.sqrt(variances)
    filters, responses = [], []
    for label in np.unique(labels):
        mean = epochs[labels == label].mean(axis=0)
        whitened = whitener.T @ (mean - mean.mean(axis=1, keepdims=True))
        strongest = whitener @ np.linalg.eigh(whitened @ whitened.T)[1][:, ::-1][:, :n_filters]
        filters.append(with_fixed_signs(strongest / np.linalg.norm(strongest, axis=0)).T)
        responses.append(filters[-1] @ mean)
    return np.vstack(filters), np.vstack(responses)


def shrunk_covariances(epochs: Floats) -> Floats:
    """Each epoch's covariance matrix, with oracle approximating shrinkage, as the engine finds it."""
    count, n_rows, length = epochs.shape
    model = build_model([Framing(length, length), Covariance(1, oas=True, shrinkage=0)], n_rows)
    stream: engine.Stream[Floats] = engine.Stream(model)
    return stream.push(np.hstack(list(epochs))).reshape(count, n_rows, n_rows)


def toeplitz_lda(epochs: Floats, labels: Integers) -> tuple[Floats, Floats]:
    """Each class's weights `(n_channels, n_times)` and bias, for equal priors (Sosulski and Tangermann, 2022).

    The background is taken as stationary, so the covariance of two samples depends only on their distance in time.
    Each distance is estimated from all such pairs and tapered, which needs far fewer epochs than a free covariance.
    """
    from scipy.linalg import cho_factor, cho_solve

    count, n_channels, length = epochs.shape
    means = np.array([epochs[labels == label].mean(axis=0) for label in np.unique(labels)])
    background = epochs - means[labels]
    scale = inverse_spread(background.std(axis=(0, 2)), np.abs(means).max(axis=(0, 2)))[:, None]
    rows = (background * scale).swapaxes(1, 2).reshape(count, -1)  # time by time, with the channels side by side

    products = rows.T @ rows / count
    blocks = products.reshape(length, n_channels, length, n_channels)
    # The sum along a diagonal over the whole length is the mean of its blocks under a linear taper.
    by_distance = np.array([np.trace(blocks, distance, 0, 2) for distance in range(1 - length, length)]) / length
    in_a_row = np.hstack(list(by_distance))
    covariance = np.vstack([in_a_row[:, k * n_channels :][:, : rows.shape[1]] for k in reversed(range(length))])
    shrinkage = max(_ledoit_wolf(rows, products), LEAST_SHRINKAGE)
    covariance *= 1 - shrinkage
    covariance[np.diag_indices(len(covariance))] += shrinkage

    middle = means.mean(axis=0)
    departures = ((means - middle) * scale).swapaxes(1, 2).reshape(len(means), -1)
    factor = cho_factor(covariance.T, overwrite_a=True, check_finite=False)
    weights = (
        cho_solve(factor, departures.T, check_finite=False).T.reshape(-1, length, n_channels).swapaxes(1, 2) * scale
    )
    return weights, -np.sum(weights * (means + middle) / 2, axis=(1, 2))


def _ledoit_wolf(rows: Floats, covariance: Floats) -> float:
    """The shrinkage for centred rows whose covariance is known, as scikit-learn's `ledoit_wolf_shrinkage`."""
    squares = np.vdot(covariance, covariance)
    noise = (np.mean(np.vecdot(rows, rows) ** 2) - squares) / len(rows)
    distance = squares - np.trace(covariance) ** 2 / len(covariance)
    return float(min(noise / distance, 1)) if distance > 0 else 0.0
