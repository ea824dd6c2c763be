"""Tapers and weights, which `welch` and the spectral stages share."""

import numpy as np

from fastbci._utils.validation import Floats
from fastbci.errors import InputError, suggest

# Periodic sums of cosines: w[t] = sum over k of (-1)^k a[k] cos(2 pi k t / length).
TAPERS = {"hann": (0.5, 0.5), "hamming": (0.54, 0.46), "blackman": (0.42, 0.5, 0.08), "boxcar": (1.0,)}


def check_taper(name: str) -> None:
    if not isinstance(name, str) or name not in TAPERS:
        raise InputError(f"There is no taper {name!r}. {suggest(str(name), TAPERS)}")


def make_taper(name: str, length: int) -> Floats:
    check_taper(name)
    if length == 1:
        return np.ones(1)
    angle = 2 * np.pi * np.arange(length) / length
    return np.sum([(-1) ** k * weight * np.cos(k * angle) for k, weight in enumerate(TAPERS[name])], axis=0)


def one_sided(length: int) -> Floats:
    """Each bin's weight when the negative frequencies are folded onto the positive ones."""
    weights = np.full(length // 2 + 1, 2.0)
    weights[0] = 1
    if length % 2 == 0:
        weights[-1] = 1
    return weights


def segment_count(window: int, segment: int, step: int) -> int:
    return (window - segment) // step + 1
