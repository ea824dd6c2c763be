"""The untrained test for a clear peak, in NumPy: for the tests, and as the benchmark's peer."""

import numpy as np
from scipy import stats


class PeakTest:
    """For one target that is no harmonic of another, at about 250 Hz, in windows of `length` samples."""

    def __init__(self, frequency, targets, sfreq, length, n_channels):
        def passes(tone):
            return min(targets) - 2 <= tone <= 90 and min(abs(tone - 50), abs(tone - 60)) > 1.5

        steps = length - 1
        tones = []
        for tone in filter(passes, frequency * np.arange(1, 4)):
            beside = [tone + side * k * sfreq / steps for k in range(1, 9) for side in (-1, 1)]
            tones.append([tone, *list(filter(passes, beside))[:6]])
        phases = 2 * np.pi / sfreq * np.multiply.outer(np.arange(steps), tones)
        self.waves = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(steps, -1)
        freedom = (np.sqrt(n_channels) + np.sqrt([2 * len(tones), 2]) - 1) ** 2
        self.least = stats.f.isf(0.005 / len(targets), freedom[0], 6 * freedom[1])

    def is_clear(self, window):
        steps = np.diff(window)
        steps -= steps.mean(axis=1, keepdims=True)
        whitened = np.linalg.solve(np.linalg.cholesky(steps @ steps.T), steps @ self.waves)
        each = whitened.reshape(len(window), -1, 2, 7)
        each /= np.sqrt(np.sum(each[..., 1:] ** 2, axis=(0, 2, 3), keepdims=True))
        each = each.reshape(len(window), -1, 7).T
        powers = np.linalg.eigvalsh(each @ each.mT)[:, -1]
        return powers[0] > self.least * powers[1:].mean()
