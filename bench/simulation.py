"""The shapes that rows are measured at, and the simulated signal of each."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import fastbci as fb

CLASSES = (13, 17)  # Hz


class Shape(NamedTuple):
    channels: int
    sfreq: int
    n_trials: int = 16
    seconds: float = 4  # of a trial

    def __str__(self):
        return f"{self.channels}x{self.sfreq}"

    @property
    def trial_samples(self):
        return round(self.seconds * self.sfreq)


SMALL, LARGE, FAST, WIDE = Shape(8, 250), Shape(64, 500), Shape(64, 1000), Shape(256, 500, 8)


@lru_cache(maxsize=8)
def trials_of(shape, seed=0):
    """Trials and their labels. Each class adds a sinusoid with a pattern of its own to mixed red noise.

    The sinusoid starts with its trial, so decoders of rhythms and of evoked responses all have something to learn.
    """
    head, rng = np.random.default_rng(shape.channels), np.random.default_rng(seed)
    mixing = np.eye(shape.channels) + head.normal(0, 0.5 / shape.channels**0.5, (shape.channels,) * 2)
    patterns = head.normal(size=(2, shape.channels, 1))
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    white = rng.normal(size=(shape.channels, shape.n_trials * shape.trial_samples))
    retention = np.exp(-2 * np.pi * 5 / shape.sfreq)
    noise = mixing @ lfilter([10 * (1 - retention**2) ** 0.5], [1, -retention], white)
    waves = np.sin(2 * np.pi * np.outer(CLASSES, np.arange(shape.trial_samples)) / shape.sfreq)
    indices = np.arange(shape.n_trials) % 2
    trials = np.array(np.split(noise, shape.n_trials, axis=1)) + 20 * (patterns * waves[:, None])[indices]
    return trials, np.take(CLASSES, indices)


def signal_of(shape):
    """Other trials than those to train on, end to end."""
    return np.hstack(trials_of(shape, seed=1)[0])


def recording_of(shape):
    trials, labels = trials_of(shape)
    events = [(i * shape.seconds, shape.seconds, str(label)) for i, label in enumerate(labels)]
    return fb.Recording(np.hstack(trials), shape.sfreq, [f"E{i + 1}" for i in range(shape.channels)], events)
