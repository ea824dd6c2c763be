"""Task-discriminant component analysis (Liu and others, 2021), on one band."""

import numpy as np

from fastbci._math.moments import principal_axes
from fastbci._model.operations import GroupTemplates
from fastbci._utils.validation import Floats, Integers

RIDGE = 1e-9  # of the mean variance. Delayed copies of a band-passed signal are nearly dependent.


def fit_templates(
    epochs: Floats, labels: Integers, bases: Floats, lags: int, delay: int, n_components: int
) -> GroupTemplates:
    """Filters over channels and delays that set the classes' mean responses apart, and each class's template.

    `epochs` is `(n_epochs, n_channels, n_times)`. `bases` is `(n_classes, n_sinusoids, n_times - lags * delay)`.
    Each response X stands beside its projection X P on its class's sinusoids, so its scatter is X X' + X P X'.
    """
    counts = np.bincount(labels)
    means, within = [], np.zeros(())
    for label, basis in enumerate(bases):
        own = _embedded(epochs[labels == label], lags, delay)
        means.append(own.mean(axis=0))
        within = within + _scatter(own - means[-1], basis)
    common = np.average(means, axis=0, weights=counts)
    departures = np.array(means) - common
    between = sum(n * _scatter(own[None], basis) for n, own, basis in zip(counts, departures, bases, strict=True))

    variances, axes = principal_axes(within)
    whitener = axes / np.sqrt(variances + RIDGE * np.trace(within) / len(within))
    strongest = np.linalg.eigh(whitener.T @ between @ whitener)[1][:, ::-1][:, :n_components]
    filters = np.zeros((n_components, len(within)))
    filters[: strongest.shape[1]] = (whitener @ strongest).T

    responses = filters @ departures
    projections = responses @ bases.swapaxes(1, 2)
    sizes = np.sqrt(np.sum(responses**2, axis=(1, 2)) + np.sum(projections**2, axis=(1, 2)))
    templates = (responses + projections @ bases) / np.where(sizes > 0, sizes, 1)[:, None, None]
    return GroupTemplates(filters, -filters @ common, templates)


def _embedded(epochs: Floats, lags: int, delay: int) -> Floats:
    """Each sample stacked on earlier ones, newest first, and centred in time."""
    end = epochs.shape[2]
    stacked = np.concatenate([epochs[..., (lags - lag) * delay : end - lag * delay] for lag in range(lags + 1)], axis=1)
    return stacked - stacked.mean(axis=2, keepdims=True)


def _scatter(responses: Floats, basis: Floats) -> Floats:
    columns = np.hstack([*responses, *(responses @ basis.T)])
    return columns @ columns.T
