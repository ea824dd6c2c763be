"""How large a signal is in each short stretch, as the engine's signal check measures it."""

from typing import NamedTuple

import numpy as np

from fastbci._utils.validation import Floats

TICK_SECONDS = 0.1
LEAST_TICK = 8  # samples; a standard deviation of fewer says little
BLOCK_TICKS = 4  # Two blocks and the part of one before them take 1.2 s, so a fault is found within 1.5 s.


class Levels(NamedTuple):
    """`(n_channels, n_stretches)` each."""

    steps: Floats  # the standard deviation of the differences between neighbouring samples
    levels: Floats  # that of the samples
    means: Floats


def tick_samples(sfreq: float) -> int:
    return max(round(min(TICK_SECONDS * sfreq, 2.0**20)), LEAST_TICK)


def stretches(signal: Floats, length: int) -> Floats:
    """`(n_channels, n_stretches, length)`. What is left over at the end is dropped."""
    count = signal.shape[1] // length
    return signal[:, : count * length].reshape(len(signal), count, length)


def differences(signal: Floats) -> Floats:
    """The step to each sample from the one before it, and zero for the first."""
    return np.diff(signal, prepend=signal[:, :1])


def tick_steps(signal: Floats, tick: int) -> Floats:
    """The steps alone, which is all that the check takes of a tick."""
    return np.asarray(stretches(differences(signal), tick).std(axis=2))


def measure(signal: Floats, length: int) -> Levels:
    samples = stretches(signal, length)
    from_first = samples - samples[:, :, :1]  # so that a flat channel gives exactly zero
    return Levels(tick_steps(signal, length), from_first.std(axis=2), samples.mean(axis=2))
