"""The sinusoids that flicker evokes, as orthonormal bases."""

from collections.abc import Sequence

import numpy as np

from fastbci._model.operations import Sinusoids
from fastbci._utils.validation import Floats

# A sinusoid that the others explain but for this share, or that has no whole sample off zero, adds no direction.
LEAST_SHARE = 1e-6


def sinusoid_bases(frequencies: Sequence[float], n_harmonics: int, sfreq: float, length: int) -> Floats:
    """`(n_frequencies, 2, n_harmonics, length)`: centred, orthonormal cosines and sines about the window's middle.

    Harmonics from the Nyquist frequency on would alias, and are zero. So is all of a frequency of 0.
    """
    times = (np.arange(length) - (length - 1) / 2) / sfreq
    bases = np.zeros((len(frequencies), 2, n_harmonics, length))
    for own, frequency in zip(bases, frequencies, strict=True):
        tones = frequency * np.arange(1, n_harmonics + 1)
        phases = 2 * np.pi * np.outer(tones[tones < sfreq / 2], times)
        for basis, waves in zip(own, (np.cos(phases), np.sin(phases)), strict=True):
            _, sizes, directions = np.linalg.svd(waves - waves.mean(axis=1, keepdims=True), full_matrices=False)
            kept = directions[sizes > LEAST_SHARE * np.sqrt(length)]
            basis[: len(kept)] = kept
    return bases


def folded(bases: Floats) -> Sinusoids:
    """Those bases as the engine takes them. Half of the samples hold all of an even or an odd function."""
    length = bases.shape[-1]
    pairs = length // 2
    even = bases[:, 0, :, : length - pairs].copy()
    even[..., :pairs] *= np.sqrt(2)  # A middle sample has no partner.
    odd = bases[:, 1, :, :pairs] * np.sqrt(2)
    return Sinusoids(even.T, odd.T)
