"""How far a fading sum of windows' log-likelihoods can be trusted."""

import numpy as np

from fastbci._math.probability import class_weights
from fastbci._utils.validation import Floats, Integers

LEAST_ERROR = 1e-9  # keeps a separation finite where the stretches of each class are all alike


def fading_sums(steps: Floats, trials: Integers, retention: float) -> Floats:
    """s[t] = retention * s[t - 1] + steps[t], started anew in each trial. Both are `(n_windows, n_classes)`."""
    from scipy.signal import lfilter

    by_trial = np.split(steps, np.flatnonzero(np.diff(trials)) + 1)
    return np.vstack([lfilter([1], [1, -retention], own, axis=0) for own in by_trial])


def unseen_overlap(labels: Integers, trials: Integers, retention: float, hop_share: float) -> float:
    """The factor, at most 1, that takes a weight for sums within these trials to one for an endless stream.

    Windows j hops apart share max(1 - j * hop_share, 0) of their samples, which is taken as the correlation of
    their errors. A sum of them is a log-likelihood once it is multiplied by its mean over its variance. A trial
    of one window shows none of that correlation, and a long one all of it.
    """
    from scipy.signal import lfilter

    places = np.concatenate([np.arange(count) for count in np.bincount(trials)])
    lags = np.arange(max(places.max(), int(1 / hop_share)) + 1)
    shared = np.maximum(1 - lags * hop_share, 0)
    # Each window adds its own variance, and twice its covariance with what is left of those before it.
    added = 2 * np.cumsum(retention**lags * shared) - 1
    means = np.cumsum(retention**lags)[places]
    variances = lfilter([1], [1, -(retention**2)], added)[places]

    weights = class_weights(labels) * means
    within_trials = (weights @ means) / (weights @ variances)
    endless = (1 + retention) / added[-1]  # The mean is 1 / (1 - retention), the variance added / (1 - retention²).
    return min(float(endless / within_trials), 1.0)


def separation(scores: Floats, labels: Integers, stretches: Integers) -> float:
    """By how many standard errors the right class outscores the mean of all: Welch's t, for two classes.

    Each stretch is one observation, however many windows it has, and each class needs two. Classes count
    equally, so a bias towards one adds nothing.
    """
    margins = scores[np.arange(len(labels)), labels] - scores.mean(axis=1)
    _, firsts, owners = np.unique(stretches, return_index=True, return_inverse=True)
    means = np.bincount(owners, margins) / np.bincount(owners)
    by_class = [means[labels[firsts] == label] for label in np.unique(labels)]
    total = sum(own.mean() for own in by_class)
    error = np.sqrt(sum(own.var(ddof=1) / len(own) for own in by_class))
    return float(total / max(error, LEAST_ERROR))
