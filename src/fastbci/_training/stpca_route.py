"""Choosing the route of short-time PCA. Both keep the contract, so the choice changes only what a window costs."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from operator import itemgetter

import numpy as np

from fastbci._model.operations import Biquads, Convolution
from fastbci._training.intake.trials import Trial, Trials
from fastbci._training.training import Training
from fastbci._utils.validation import Floats, Integers

# As in the engine's simd/stpca/gram.hpp.
RANK_CUT, ACCEPTED_ERROR, REFINABLE_ERROR = 1e-10, 2e-7, 1e-4

MOST_WINDOWS = 8
FAILING_SHARE = 1 / 3  # of the windows. About here, the failed attempts cost what the others save.
WEAKEST_COMPONENT = 0.02  # of the strongest, in amplitude
SETTLING_SECONDS = 2.0  # for the filters, before noise is looked at


def gram_often_fails(training: Training, vectors: Integers) -> bool:
    """Whether the Gram matrices of these windows are too ill-conditioned for these vectors, as behind a band-pass.

    Without a classifier, a decoder may be fitted on no samples at all, and has to give the same bits either way.
    Then noise stands in for the signal.
    """
    if not training.classifies:
        if not any(isinstance(each, Biquads | Convolution) for each in training.pipeline.on_signal):
            return False
        training = replace(training, trials=_noise(training))
    failed = [_gram_fails(window, vectors) for window in islice(_windows(training), MOST_WINDOWS)]
    return sum(failed) > FAILING_SHARE * len(failed)


def _noise(training: Training) -> Trials:
    """Two trials of one window. The channels' sizes fall as those of the principal components of EEG roughly do."""
    start, span = round(SETTLING_SECONDS * training.sfreq), training.framing.span
    n_channels = training.trials.n_channels
    sizes = np.maximum(np.arange(1, n_channels + 1) ** -1.5, WEAKEST_COMPONENT)
    noise = sizes[:, None] * np.random.default_rng(0).normal(size=(n_channels, start + 2 * span))
    return Trials([noise], [Trial(0, first, first + span, 0) for first in (start, start + span)], (), None)


def _windows(training: Training) -> Iterator[Floats]:
    """The last window of each part in which the trials pass through."""
    framing = training.framing
    for _, parts in groupby(training.samples(), key=itemgetter(0)):
        samples = np.empty((0, training.n_channels))
        for _, part in parts:
            samples = np.vstack([samples, part.values[-framing.span :]])[-framing.span :]
            if len(samples) == framing.span:
                lagged = [samples[lag * framing.delay :][: framing.length] for lag in range(framing.lags + 1)]
                yield np.hstack(lagged).T


def _gram_fails(window: Floats, vectors: Integers) -> bool:
    """Whether the Gram matrix's rounding errors are too large for the gap of a vector that is not zero."""
    powers = np.linalg.svd(window, compute_uv=False) ** 2
    live = powers > RANK_CUT**2 * powers[0]
    steps = -np.diff(powers, prepend=np.inf, append=0)
    gaps = np.where(live, np.minimum(steps[:-1], steps[1:]), np.inf)
    allowed = np.full(len(powers), ACCEPTED_ERROR)
    n_dims = len(window)
    if np.count_nonzero(vectors < live.sum()) == n_dims:  # Then a weak quarter is cheaper to refine.
        allowed[n_dims - n_dims // 4 :] = REFINABLE_ERROR
    rounding = np.finfo(float).eps * window.var(axis=1).sum() * window.shape[1]
    return bool(np.any((gaps * allowed)[vectors[vectors < len(gaps)]] < rounding))
