"""Logistic regression of two classes, by Newton's method."""

import numpy as np

from fastbci._utils.validation import Floats, Integers

MOST_STEPS = 100
LEAST_GAIN = 1e-14  # of the loss, that a further step has to promise


def binary_logistic(features: Floats, labels: Integers) -> tuple[Floats, Floats]:
    """Each class's weights and bias, which minimise the sum of the log-losses plus `|w|² / 2`."""
    from scipy.special import expit

    mean = features.mean(axis=0)
    centred, basis = features - mean, np.eye(len(mean))
    if len(centred) < len(mean):  # The weights lie in the span of the rows.
        basis, factor = np.linalg.qr(centred.T)
        centred = factor.T
    signed = np.column_stack([centred, np.ones(len(centred))]) * (2 * labels - 1)[:, None]
    penalty = np.append(np.ones(centred.shape[1]), 0)  # The bias is free.

    def loss(weights: Floats) -> float:
        return float(np.logaddexp(0, -signed @ weights).sum() + penalty @ weights**2 / 2)

    weights = np.zeros(len(penalty))
    least = loss(weights)
    for _ in range(MOST_STEPS):
        errors = expit(-signed @ weights)
        gradient = penalty * weights - errors @ signed
        scaled = signed * np.sqrt(errors * (1 - errors))[:, None]
        step = np.linalg.solve(scaled.T @ scaled + np.diag(penalty), gradient)
        if gradient @ step < LEAST_GAIN * least:
            break
        while (reached := loss(weights - step)) > least:
            step /= 2
        weights, least = weights - step, reached
    half = basis @ weights[:-1] / 2
    bias = weights[-1] / 2 - half @ mean
    return np.array([-half, half]), np.array([-bias, bias])
