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
    by_time = np.ascontiguousarray((background * scale).transpose(2, 0, 1))
    shrinkage = max(_ledoit_wolf(by_time.swapaxes(0, 1).reshape(count, -1)), LEAST_SHRINKAGE)

    # The sum over all pairs at one distance, divided by the whole length, is their mean under a linear taper.
    samples = by_time.reshape(-1, n_channels)
    by_distance = np.hstack([samples[: len(samples) - k * count].T @ samples[k * count :] for k in range(length)])
    by_distance *= (1 - shrinkage) / len(samples)
    by_distance[np.diag_indices(n_channels)] += shrinkage
    size = length * n_channels
    covariance = np.zeros((size, size))  # time by time, with the channels side by side; only its upper half is read
    for first in range(0, size, n_channels):
        covariance[first : first + n_channels, first:] = by_distance[:, : size - first]

    middle = means.mean(axis=0)
    departures = ((means - middle) * scale).swapaxes(1, 2).reshape(len(means), -1)
    factor = cho_factor(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    weights = (
        cho_solve(factor, departures.T, check_finite=False).T.reshape(-1, length, n_channels).swapaxes(1, 2) * scale
    )
    return weights, -np.sum(weights * (means + middle) / 2, axis=(1, 2))


def _ledoit_wolf(rows: Floats) -> float:
    """The shrinkage for centred rows, as scikit-learn's `ledoit_wolf_shrinkage`."""
    # The smaller of the two has the same trace and the same sum of squares as the covariance.
    products = (rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows) / len(rows)
    squares = np.vdot(products, products)
    noise = (np.mean(np.vecdot(rows, rows) ** 2) - squares) / len(rows)
    distance = squares - np.trace(products) ** 2 / rows.shape[1]
    return float(min(noise / distance, 1)) if distance > 0 else 0.0


def roc_area(own: Floats, others: Floats) -> float:
    """The share of pairs in which the own score is the higher. A tie counts half."""
    below = [np.searchsorted(np.sort(others), own, side) for side in ("left", "right")]
    return float(np.mean(below) / len(others))
