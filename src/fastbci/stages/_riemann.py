"""Covariance matrices, and their tangent space."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from fastbci._math.riemann import mean_whitener
from fastbci._model import operations as op
from fastbci._model.operations import Framing
from fastbci._training.training import Fit, Training
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages.base import FeatureStage, WindowStage

# Past this many values, the mean is taken over evenly spaced windows, which bounds the memory of a fit.
MOST_VALUES = 1 << 25


@dataclass(frozen=True)
class Covariance(WindowStage):
    """Compute each window's centred covariance matrix, in µV².

    The features are the matrix `(n_dims, n_dims)`, row after row, and after a filter bank one matrix for each band.
    With few channels, `lags` and `delay` in `Window` add each channel's spectrum to the covariance.

    Args:
        shrinkage: How far, from 0 to 1, to move the matrix towards a multiple of the identity. `"oas"` estimates that
            for each window, as `sklearn.covariance.oas`.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> fb.Decoder([fb.Window(1.0), fb.Covariance()], sfreq=250).transform(x).shape
        (2, 9)
    """

    shrinkage: float | str = 0.0
    gives = "covariances"

    def __post_init__(self) -> None:
        self._share_or("shrinkage", "oas")

    def check(self, sfreq: float, framing: Framing | None) -> None:
        if framing is not None and framing.length < 2:
            raise InputError("Covariance needs at least two samples, but Window has one. Use a longer window.")

    def fit(self, training: Training) -> Fit:
        if isinstance(self.shrinkage, str):
            operation = op.Covariance(training.n_groups, oas=True, shrinkage=0)
        else:
            operation = op.Covariance(training.n_groups, oas=False, shrinkage=self.shrinkage)
        return Fit(operation, {"n_bands": training.n_groups})


@dataclass(frozen=True)
class TangentSpace(FeatureStage):
    """Map each covariance matrix to a vector in the Riemannian tangent space. It follows `Covariance`.

    For a covariance C, the features are the upper triangle of `log(M^-½ C M^-½)`, with weight √2 off the diagonal. The
    reference M is the Riemannian mean of the training covariances.

    Directions in which the training signal is flat are left out. If a channel goes flat later, eigenvalues are raised
    to 1e-12 of the largest, so the features stay finite.

    Args:
        adapt: The time constant, in seconds, with which a stream moves M towards the covariances that it sees. It needs
            no labels, and assumes that the classes stay mixed over that time. None keeps M fixed.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> decoder = fb.Decoder([fb.Window(0.5), fb.Covariance(), fb.TangentSpace()], sfreq=250).fit([x])
        >>> decoder.transform(x).shape
        (4, 6)
    """

    adapt: float | None = None
    takes = ("covariances",)
    centres_others = True

    def __post_init__(self) -> None:
        if self.adapt is not None:
            self._number("adapt")

    @property
    def carries_over(self) -> bool:
        return self.adapt is not None

    def fit(self, training: Training) -> Fit:
        n_dims = isqrt(training.n_features // training.n_groups)
        bands = _sample(training).reshape(-1, training.n_groups, n_dims, n_dims).swapaxes(0, 1)
        whiteners = [mean_whitener(band) for band in bands]
        ranks = [len(whitener) for whitener in whiteners]
        self._within_rank(0, min(ranks), "the training signal")
        return Fit(op.Tangent(list(enumerate(whiteners)), adaptation_rate(training, self.adapt)), {"ranks": ranks})


def adaptation_rate(training: Training, seconds: float | None) -> float:
    """The share of the way that each window moves the reference, for this time constant."""
    assert training.framing is not None
    return float(-np.expm1(-training.framing.hop / training.sfreq / seconds)) if seconds else 0.0


def _sample(training: Training) -> Floats:
    """Every window's features, or where they are too many those of evenly spaced ones."""
    every = -(-training.n_windows * training.n_features // MOST_VALUES) or 1
    kept, seen = [], 0
    for block, _, _ in training.features():
        kept.append(block if every == 1 else block[-seen % every :: every].copy())
        seen += len(block)
    return np.concatenate(kept)
