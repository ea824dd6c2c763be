"""Sequential forward selection of features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastbci._math.moments import inverse_spread
from fastbci._model.operations import FeatureScale
from fastbci._training.inner_folds import inner_folds
from fastbci._training.training import Fit, Training
from fastbci.errors import InputError
from fastbci.stages.base import FeatureStage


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
