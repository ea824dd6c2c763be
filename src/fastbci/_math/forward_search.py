"""The search inside forward selection, compiled with Numba.

An LDA's score is a sum over uncorrelated features of (x m_k - m_k² / 2) / variance. So each fold keeps
every feature with the selected ones regressed out. Trying a feature then adds one term to the scores
that the fold has so far, and no classifier is ever fitted.
"""

from collections.abc import Sequence

import numba
import numpy as np

from fastbci._math.gaussian import LOST_VARIANCE
from fastbci._math.probability import class_weights
from fastbci._utils.validation import Floats, Integers, Mask

# Accuracies closer than this are equal: it is far less than one window's share.
TIE = 1e-12


class _Fold:
    def __init__(self, features: Floats, labels: Integers, train: Mask, test: Mask) -> None:
        known, counts = labels[train], np.bincount(labels[train])
        means = np.array([features[train & (labels == k)].mean(axis=0) for k in range(len(counts))])
        deviations = (features[train] - means[known]) / np.sqrt(counts[known, None] * len(counts))
        # A row for each feature: the training deviations, then the class means, then the test values.
        self.columns = np.ascontiguousarray(np.vstack([deviations, means, features[test]]).T)
        self.n_train, self.labels = len(known), labels[test].astype(np.int64)
        self.weights = class_weights(self.labels)
        self.scores = np.zeros((len(self.labels), len(counts)))


def forward_search(
    features: Floats, labels: Integers, splits: Sequence[tuple[Mask, Mask]], gain: float, most: int
) -> tuple[list[int], list[float]]:
    """The selected features, and the folds' mean balanced accuracy after each. `features` are standardised."""
    folds = [_Fold(features, labels, train, test) for train, test in splits]
    selected: list[int] = []
    reached: list[float] = []
    while len(selected) < most:
        accuracy = np.mean([_accuracies(f.columns, f.n_train, f.labels, f.weights, f.scores) for f in folds], axis=0)
        best = int(np.argmax(accuracy >= accuracy.max() - TIE))
        if accuracy[best] < (reached[-1] + gain - TIE if reached else 0):
            break
        selected.append(best)
        reached.append(float(accuracy[best]))
        for fold in folds:
            _select(fold.columns, fold.n_train, best, fold.scores)
    return selected, reached


@numba.njit(cache=True, nogil=True)
def _accuracies(columns: Floats, n_train: int, labels: Integers, weights: Floats, scores: Floats) -> Floats:
    """The weighted test accuracy with each feature added, or -inf for one that adds nothing new."""
    n_test, n_classes = scores.shape
    accuracy = np.full(len(columns), -np.inf)
    for j in range(len(columns)):
        column, variance = columns[j], 0.0
        for t in range(n_train):
            variance += column[t] * column[t]
        if variance <= LOST_VARIANCE:
            continue
        right, precision = 0.0, 1 / variance
        for t in range(n_test):
            best, top = 0, -np.inf
            for k in range(n_classes):
                mean = column[n_train + k]
                score = scores[t, k] + (column[n_train + n_classes + t] - mean / 2) * mean * precision
                if score > top:
                    best, top = k, score
            right += weights[t] * (best == labels[t])
        accuracy[j] = right
    return accuracy


@numba.njit(cache=True, nogil=True)
def _select(columns: Floats, n_train: int, feature: int, scores: Floats) -> None:
    """Add the feature's term to the scores, and regress it out of every feature, itself included."""
    n_test, n_classes = scores.shape
    chosen, variance = columns[feature].copy(), 0.0
    for t in range(n_train):
        variance += chosen[t] * chosen[t]
    for t in range(n_test):
        for k in range(n_classes):
            mean = chosen[n_train + k]
            scores[t, k] += (chosen[n_train + n_classes + t] - mean / 2) * mean / variance
    for j in range(len(columns)):
        slope = 0.0
        for t in range(n_train):
            slope += columns[j, t] * chosen[t]
        slope /= variance
        for t in range(len(chosen)):
            columns[j, t] -= slope * chosen[t]
