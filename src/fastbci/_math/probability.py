"""Turning held-out scores into probabilities."""

import numpy as np

from fastbci._utils.validation import Floats, Integers

LEAST_FACTOR = 0.01  # for scores with a spread of 1. It keeps their order where held-out trials are at chance.


def class_weights(labels: Integers) -> Floats:
    """A weight for each row, summing to 1, with which every class counts equally."""
    counts = np.bincount(labels)
    return 1 / (counts[labels] * np.count_nonzero(counts))


def balanced_accuracy(scores: Floats, labels: Integers) -> float:
    return float(class_weights(labels) @ (scores.argmax(axis=1) == labels))


def softmax_factor(scores: Floats, labels: Integers, independent: float) -> float:
    """The positive factor that makes the softmax of these held-out scores each class's probability."""
    factor, _ = calibrate(scores, labels, independent, biased=False)
    return max(factor, LEAST_FACTOR / _spread(scores))


def calibrate(scores: Floats, labels: Integers, independent: float, biased: bool) -> tuple[float, Floats]:
    """The factor, not negative, and the bias with which softmax(factor * scores + bias) is most likely.

    The rows are worth `independent` separate observations. As in Platt's method, each label is doubted by
    one part in that many, so that a few rows without an error do not claim certainty.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    n_classes, weights = scores.shape[1], class_weights(labels)[:, None]
    targets = (np.eye(n_classes)[labels] * independent + 1) / (independent + n_classes)
    spread = _spread(scores)
    centred = (scores - scores.mean(axis=1, keepdims=True)) / spread

    def loss(parameters: Floats) -> tuple[float, Floats]:
        logs = log_softmax(parameters[0] * centred + parameters[1:], axis=1)
        slope = weights * (np.exp(logs) - targets)
        return -np.sum(weights * targets * logs), np.r_[np.sum(slope * centred), slope.sum(axis=0)]

    bounds = [(0, None)] + [(None, None) if biased else (0, 0)] * n_classes
    best = minimize(loss, np.zeros(1 + n_classes), jac=True, bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-9}).x
    return float(best[0] / spread), best[1:]


def _spread(scores: Floats) -> float:
    centred = scores - scores.mean(axis=1, keepdims=True)
    return float(np.sqrt(np.mean(centred**2))) or 1.0
