"""Logistic regression."""

import numpy as np

from fastbci._utils.validation import Floats, Integers

MOST_STEPS = 100
LEAST_GAIN = 1e-14  # of the loss, that a further step has to promise
MOST_DIMENSIONS = 200  # of the span of the rows, for Newton's method. Its work grows with their square.
MOST_CONDITION = 1e12


def logistic_regression(features: Floats, labels: Integers, costs: Floats) -> tuple[Floats, Floats]:
    """Each class's weights and bias, which minimise the sum of the rows' log-losses times `costs`, plus `|w|² / 2`."""
    mean = features.mean(axis=0)  # The bias is free, so centring changes only how fast it converges.
    centred = features - mean
    # Rounding must not swamp the penalty, which is all that keeps the Hessian of dependent features regular.
    is_mild = costs @ np.vecdot(centred, centred) < MOST_CONDITION
    suits_newton = labels.max() == 1 and min(features.shape) <= MOST_DIMENSIONS and is_mild
    weights, bias = (_by_newton if suits_newton else _by_conjugate_gradients)(centred, labels, costs)
    if len(weights) == 1:
        weights, bias = np.vstack([-weights, weights]) / 2, np.concatenate([-bias, bias]) / 2
    return weights, bias - weights @ mean


def _by_conjugate_gradients(centred: Floats, labels: Integers, costs: Floats) -> tuple[Floats, Floats]:
    from sklearn.linear_model import LogisticRegression

    fitted = LogisticRegression(solver="newton-cg", tol=1e-7, max_iter=1000).fit(centred, labels, sample_weight=costs)
    return fitted.coef_, fitted.intercept_


def _by_newton(centred: Floats, labels: Integers, costs: Floats) -> tuple[Floats, Floats]:
    """For two classes: one row of weights, and one bias."""
    from scipy.special import expit

    basis = None
    if len(centred) < centred.shape[1]:  # The weights lie in the span of the rows.
        basis, factor = np.linalg.qr(centred.T)
        centred = factor.T
    signed = np.column_stack([centred, np.ones(len(centred))]) * (2 * labels - 1)[:, None]
    penalty = np.append(np.ones(centred.shape[1]), 0)  # The bias is free.

    def loss(weights: Floats) -> float:
        return float(costs @ np.logaddexp(0, -signed @ weights) + penalty @ weights**2 / 2)

    weights = np.zeros(len(penalty))
    least = loss(weights)
    for _ in range(MOST_STEPS):
        errors = expit(-signed @ weights)
        gradient = penalty * weights - (costs * errors) @ signed
        scaled = signed * np.sqrt(costs * errors * (1 - errors))[:, None]
        step = np.linalg.solve(scaled.T @ scaled + np.diag(penalty), gradient)
        if gradient @ step < LEAST_GAIN * least:
            break
        while (reached := loss(weights - step)) > least:
            step /= 2
        weights, least = weights - step, reached
    return (weights[:-1] if basis is None else basis @ weights[:-1])[None], weights[-1:]
