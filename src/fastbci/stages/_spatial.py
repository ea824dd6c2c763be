"""Maps on channels that are learned from the signal's covariance."""

from dataclasses import dataclass

import numpy as np

from fastbci._math.moments import (
    Moments,
    csp_filters,
    inverse_spread,
    mean_and_variance,
    principal_axes,
    scatter_of,
    with_fixed_signs,
)
from fastbci._model.operations import ChannelMap
from fastbci._training.training import Fit, Rows, Training
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages._reduction import PrincipalComponents
from fastbci.stages.base import SignalStage

# How many times the largest channel's spread an amplifier's rail may be.
HIDDEN_OFFSET = 1e4


@dataclass(frozen=True)
class ZScore(SignalStage):
    """Give each channel zero mean and unit variance over the training trials. A flat channel becomes zero.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> fb.Decoder([fb.ZScore()], sfreq=250).fit([20 * x]).transform(20 * x).std(axis=1).round(2).tolist()
        [1.0, 1.0, 1.0]
    """

    learns = True

    def fit(self, training: Training) -> Fit:
        mean, variance = mean_and_variance(signal for signal, _ in training.signals())
        spread = np.sqrt(variance)
        # Filters leave a railed channel the rounding errors of its offset, which a high-pass then hides.
        scale = inverse_spread(spread, np.maximum(np.abs(mean), HIDDEN_OFFSET * spread.max()))
        return Fit(ChannelMap(np.diag(scale), -scale * mean), {"flat": np.flatnonzero(scale == 0)})


@dataclass(frozen=True)
class SpatialPCA(PrincipalComponents, SignalStage):
    """Replace the channels by their principal components. The strongest comes first.

    Args:
        components: The number of components, or as a float the share of the variance to keep. None keeps as many as the
            rank.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> fb.Decoder([fb.SpatialPCA(2)], sfreq=250).fit([x]).transform(x).shape
        (2, 500)
    """

    learns = True

    def fit(self, training: Training) -> Fit:
        moments = Moments(signal.T for signal, _ in training.signals())
        matrix, offset, shares = self._projection(moments, "the training signal")
        return Fit(ChannelMap(matrix, offset), {"variance_shares": shares}, Rows())


@dataclass(frozen=True)
class CSP(SignalStage):
    """Common spatial patterns: replace the channels by the mixtures whose variance differs most between the classes.

    These are the filters w for which `w' A w / w' (A + B) w` is furthest from one half, where A is one class's
    covariance and B the other's. With more classes, B is the mean of the rest, and the classes give their best filters
    in turn. Directions in which the signal is flat are left out first.

    Args:
        components: The number of filters, for each band of a filter bank. None gives 6, or the rank if that is lower.
        shrinkage: How far, from 0 to 1, to move each covariance towards a multiple of the identity.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> fb.Decoder([fb.CSP(2)], sfreq=250).fit(trials, labels).transform(trials[0]).shape
        (2, 250)
    """

    components: int | None = None
    shrinkage: float = 0.0
    learns = True
    needs_labels = True

    def __post_init__(self) -> None:
        if self.components is not None:
            self._count("components")
        self._number("shrinkage", 0, 1, "[]")

    def fit(self, training: Training) -> Fit:
        from scipy.linalg import block_diag

        covariances, level = _class_covariances(training)
        axes = [principal_axes(band.mean(axis=0), level)[1] for band in covariances]
        rank = min(basis.shape[1] for basis in axes)
        count = self._within_rank(self.components or min(6, rank), rank, "the training signal")
        filters = []
        for band, basis in zip(covariances, axes, strict=True):
            own = csp_filters(basis.T @ band @ basis, count, self.shrinkage) @ basis.T
            filters.append(with_fixed_signs(own.T).T)
        return Fit(ChannelMap(block_diag(*filters)), {"filters": filters}, Rows(n_groups=training.n_groups))


def _class_covariances(training: Training) -> tuple[Floats, float]:
    """`(n_bands, n_classes, n, n)`, with each trial's own mean taken off, and the largest of those means."""
    n = training.n_channels // training.n_groups
    scatters = np.zeros((training.n_groups, len(training.classes), n, n))
    counts, level = np.zeros(len(training.classes)), 0.0
    for signal, label in training.signals():
        scatter, mean = scatter_of(signal.reshape(training.n_groups, n, -1))
        scatters[:, label] += scatter
        counts[label] += signal.shape[1]
        level = max(level, np.abs(mean).max())
    if not counts.all():
        raise InputError(f"Every sample of class {training.classes[counts.argmin()]!r} is lost. Record it again.")
    return scatters / counts[:, None, None], level
