"""Finding the same samples in two sets of signals, also where they are cropped, scaled or rounded."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbci._training.artifacts import MAINS_HZ
from fastbci._training.intake.trials import Trials
from fastbci._utils.validation import Floats

PROBE_SAMPLES = 48  # Their signs fit another stretch by chance about once in 2^48, and the values are then compared.
MOST_PROBES = 400  # of a channel
PROBED_CHANNELS = 2
LEAST_CORRELATION = 0.999


class Probes:
    """Short stretches from every trial, to look for in other signals with the same channels."""

    def __init__(self, trials: Trials, sfreq: float) -> None:
        # Offsets, drift and mains are alike in any two recordings, so this filter takes them out.
        self._taps = np.array([1.0, -1.0])
        for mains in MAINS_HZ:
            self._taps = np.convolve(self._taps, [1, -2 * np.cos(2 * np.pi * mains / sfreq), 1])
        self._length = PROBE_SAMPLES + len(self._taps) - 1
        self._probes = {row: list(self._of_channel(trials, row)) for row in _live_rows(trials)[:PROBED_CHANNELS]}

    def are_in(self, signals: Sequence[NDArray[Any]]) -> bool:
        for row, probes in self._probes.items():
            wanted = np.array([key for key, _ in probes], dtype=np.uint64)
            for signal in signals:
                keys = self._keys(signal[row])
                for start in np.flatnonzero(np.isin(keys, wanted)):
                    found = signal[:, start : start + self._length]
                    if any(self._are_alike(found, probes[k][1]) for k in np.flatnonzero(wanted == keys[start])):
                        return True
        return False

    def _of_channel(self, trials: Trials, row: int) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each probe's key and samples. A stretch that repeats itself, as a flat one does, proves nothing."""
        count = max(MOST_PROBES // len(trials.trials), 1)
        keys = [self._keys(signal[row]) for signal in trials.signals]
        values, counts = np.unique(np.concatenate(keys), return_counts=True)
        for signal, start, stop, _ in trials.trials:
            if stop - start >= self._length:
                for first in np.unique(np.linspace(start, stop - self._length, count).astype(int)):
                    key = keys[signal][first]
                    if counts[np.searchsorted(values, key)] <= len(trials.signals):
                        yield int(key), trials.signals[signal][:, first : first + self._length]

    def _keys(self, channel: NDArray[Any]) -> NDArray[np.uint64]:
        """For each sample, the signs of the filtered stretch that starts there, as the bits of a number."""
        if len(channel) < self._length:
            return np.empty(0, dtype=np.uint64)
        signs = (self._filtered(channel) > 0).astype(np.float64)
        return np.convolve(signs, 2.0 ** np.arange(PROBE_SAMPLES), "valid").astype(np.uint64)

    def _filtered(self, channel: NDArray[Any]) -> Floats:
        return np.convolve(channel.astype(np.float64), self._taps, "valid")

    def _are_alike(self, first: NDArray[Any], second: NDArray[Any]) -> bool:
        """Whether most channels that vary in both are the same but for their gain."""
        with np.errstate(all="ignore"):
            pairs = ((self._filtered(a - a[0]), self._filtered(b - b[0])) for a, b in zip(first, second, strict=True))
            correlations = np.array([a @ b / np.sqrt((a @ a) * (b @ b)) for a, b in pairs])
        measured = correlations[np.isfinite(correlations)]
        return bool(len(measured) and np.median(measured) > LEAST_CORRELATION)


def _live_rows(trials: Trials) -> list[int]:
    """The channels, with those first that change at most samples of the longest trial."""
    signal, start, stop, _ = max(trials.trials, key=lambda trial: trial.stop - trial.start)
    samples = trials.signals[signal][:, start:stop]
    changes = (samples[:, 1:] > samples[:, :-1]).sum(axis=1)
    return np.argsort(-changes, kind="stable").tolist()
