"""Scaling features, and reducing them by PCA or by selection."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from fastbci._math.moments import Moments, inverse_spread, mean_and_variance
from fastbci._model.operations import FeatureMap, FeatureScale
from fastbci._training.inner_folds import inner_folds
from fastbci._training.training import Fit, Operations, Training
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages.base import FeatureStage, Stage


@dataclass(frozen=True)
class Scale(FeatureStage):
    """Scale each feature over the training windows. A constant feature becomes zero.

    Args:
        method: `"zscore"` for zero mean and unit variance, or `"range"` for values from -1 to 1.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> decoder = fb.Decoder([fb.Window(0.2), fb.LogVariance(), fb.Scale("range")], sfreq=250).fit([x])
        >>> decoder.transform(x).max(axis=0).round(6).tolist()
        [1.0, 1.0, 1.0]
    """

    method: str = "zscore"

    def __post_init__(self) -> None:
        self._choice("method", ["zscore", "range"])

    def fit(self, training: Training) -> Operations:
        centre, spread = self._zscore(training) if self.method == "zscore" else self._range(training)
        scale = inverse_spread(spread, centre)
        return FeatureScale(len(scale), np.arange(len(scale)), scale, -scale * centre)

    def feature_names(self, given: list[str], learned: Mapping[str, Any], n_channels: int) -> list[str]:
        return given

    @staticmethod
    def _zscore(training: Training) -> tuple[Floats, Floats]:
        mean, variance = mean_and_variance(block.T for block, _, _ in training.features())
        return mean, np.sqrt(variance)

    @staticmethod
    def _range(training: Training) -> tuple[Floats, Floats]:
        low, high = np.array(np.inf), np.array(-np.inf)
        for block, _, _ in training.features():
            low, high = np.minimum(low, block.min(axis=0)), np.maximum(high, block.max(axis=0))
        return (low + high) / 2, (high - low) / 2


@dataclass(frozen=True)
class PrincipalComponents(Stage):
    """What PCA on features and on channels share."""

    components: int | float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.components, Integral):
            self._count("components")
        elif self.components is not None:
            self._number("components", 0, 1, "(]")

    def _projection(self, moments: Moments, what: str) -> tuple[Floats, Floats, Floats]:
        """The matrix and the offset, and each component's share of the variance."""
        variances, axes = moments.principal_axes()
        shares, wanted = variances / variances.sum(), self.components
        if isinstance(wanted, float):
            wanted = min(int(np.searchsorted(np.cumsum(shares), wanted, side="right")) + 1, len(shares))
        count = self._within_rank(wanted or len(shares), len(shares), what)
        return axes[:, :count].T, -moments.mean @ axes[:, :count], shares[:count]


@dataclass(frozen=True)
class PCA(PrincipalComponents, FeatureStage):
    """Reduce the features by principal component analysis. The strongest component comes first.

    Args:
        components: The number of components, or as a float the share of the variance to keep. None keeps as many as the
            rank.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> decoder = fb.Decoder([fb.Window(0.2), fb.LogVariance(), fb.PCA(2)], sfreq=250).fit([x])
        >>> decoder.transform(x).shape
        (10, 2)
    """

    def fit(self, training: Training) -> Fit:
        moments = Moments(block for block, _, _ in training.features())
        matrix, offset, shares = self._projection(moments, "the table of training features")
        return Fit(FeatureMap(matrix, offset), {"variance_shares": shares})


@dataclass(frozen=True)
class SFS(FeatureStage):
    """Keep a few features by sequential forward selection, in the order in which they were found.

    Each step adds the feature that most raises the cross-validated balanced accuracy of an `LDA`. Of equally good
    features, the first is taken. `Decoder.learned` has their indices as `selected`.

    Args:
        gain: The least gain in balanced accuracy, from 0 to 1, for which the search goes on.
        folds: The number of inner folds. They keep trials whole.
        max_features: The most features to keep, or None for no limit.

    Examples:
        >>> stages = [fb.Window(2.0), fb.Welch(band=(8, 30), log=True), fb.SFS(max_features=5), fb.LDA()]
        >>> fb.Decoder(stages, sfreq=250).stages[2]
        SFS(gain=0.01, folds=3, max_features=5)
    """

    gain: float = 0.01
    folds: int = 3
    max_features: int | None = None
    needs_labels = True

    def __post_init__(self) -> None:
        self._number("gain", 0, 1, "[]")
        self._count("folds", 2)
        if self.max_features is not None:
            self._count("max_features")

    def feature_names(self, given: list[str], learned: Mapping[str, Any], n_channels: int) -> list[str]:
        return [given[index] for index in learned["selected"]] if given else []

    def fit(self, training: Training) -> Fit:
        from fastbci._math.forward_search import forward_search

        features, labels, trials = training.table()
        n_features, mean = features.shape[1], features.mean(axis=0)
        standard = (features - mean) * inverse_spread(features.std(axis=0), mean)
        folds = inner_folds(labels, trials, self.folds, training.overlap, "SFS")
        selected, accuracies = forward_search(standard, labels, folds, self.gain, self.max_features or n_features)
        if not selected:
            raise InputError("SFS has nothing to select: no feature varies within a class. Check the electrodes.")
        return Fit(FeatureScale(n_features, np.array(selected)), {"selected": selected, "accuracies": accuracies})
