"""Stages for evoked responses."""

import numpy as np
from pyriemann.estimation import XdawnCovariances
from scipy import linalg

import fastbci as fb

from .base import merged
from .features import Logistic, TangentSpace
from .signals import FilterBank, notch
from .windows import Windowed


class FlickerBank(FilterBank):
    """The notches and the bands that `CCA` and `TDCA` put before their windows."""

    def prepare(self):
        lowest, top = min(self.stage.frequencies), min(90, 0.45 * self.layout.sfreq)
        self.stage = fb.FilterBank([(m * lowest - 2, top) for m in range(1, self.stage.bands + 1)])
        super().prepare()
        notches = [notch(hum, 30, self.layout.sfreq) for hum in (50, 60)]
        self.filters = [np.vstack([*notches, sos]) for sos in self.filters]


class Flicker(Windowed):
    def prepare(self):
        times = np.arange(self.layout.length - self.reach()) / self.layout.sfreq
        tones = np.outer(self.stage.frequencies, np.arange(1, self.stage.harmonics + 1))
        phases = 2 * np.pi * tones[:, None] * times[:, None]
        waves = np.concatenate([np.sin(phases), np.cos(phases)], axis=2)
        self.bases = np.linalg.qr(waves - waves.mean(axis=1, keepdims=True))[0]
        self.all_bases = np.hstack(self.bases)
        self.weights = np.arange(1, self.stage.bands + 1) ** -1.25 + 0.25
        self.weights /= self.weights.sum()

    def reach(self):
        return 0

    def in_bands(self, windows):
        return windows.reshape(*windows.shape[:-2], self.stage.bands, -1, windows.shape[-1])

    def by_target(self, projections):
        return projections.reshape(*projections.shape[:-1], len(self.bases), -1).swapaxes(-2, -3)


class CCA(Flicker):
    uses = "batched CCA by Cholesky, with no test of the peak"

    def features(self, windows):
        bands = self.in_bands(windows)
        sums = bands.sum(axis=-1, keepdims=True)
        factors = np.linalg.cholesky(bands @ bands.mT - sums * sums.mT / bands.shape[-1])
        each = self.by_target(np.linalg.solve(factors, bands @ self.all_bases))
        return self.weights @ np.linalg.eigvalsh(each.mT @ each)[..., -1]


class TDCA(Flicker):
    uses = "batched TDCA"

    def reach(self):
        return self.stage.lags * max(round(0.004 * self.layout.sfreq), 1)

    def delayed(self, windows):
        bands, reach = self.in_bands(windows), self.reach()
        starts = range(reach, -1, -reach // self.stage.lags)
        stacked = np.concatenate([bands[..., at : at + bands.shape[-1] - reach] for at in starts], axis=-2)
        stacked -= stacked.mean(axis=-1, keepdims=True)
        return stacked

    def fit(self, x, y):
        def scatter(responses, basis):
            projections = responses @ basis
            return (responses @ responses.mT + projections @ projections.mT).sum(axis=0)

        epochs = self.delayed(self.windows(x)[:, 0])
        means, common = np.array([epochs[y == label].mean(axis=0) for label in (0, 1)]), epochs.mean(axis=0)
        within = sum(scatter(epochs[y == k] - means[k], self.bases[k]) for k in (0, 1))
        between = sum(np.sum(y == k) * scatter((means[k] - common)[None], self.bases[k]) for k in (0, 1))
        n = within.shape[-1]
        within += 1e-9 * within.diagonal(0, 1, 2).mean(axis=1)[:, None, None] * np.eye(n)
        strongest = (n - self.stage.components, n - 1)
        pairs = zip(between, within, strict=True)
        self.filters = np.array([linalg.eigh(*pair, subset_by_index=strongest)[1].T for pair in pairs])
        self.common, responses = self.filters @ common, self.filters @ (means - common)
        projections = responses @ self.bases[:, None]
        sizes = np.sqrt(np.sum(responses**2, axis=(2, 3)) + np.sum(projections**2, axis=(2, 3)))
        templates = merged(responses + projections @ self.bases[:, None].mT) / sizes[..., None]
        self.templates = np.ascontiguousarray(templates.swapaxes(0, 1))

    def features(self, windows):
        responses = self.filters @ self.delayed(windows) - self.common
        flat, projections = merged(responses), merged(self.by_target(responses @ self.all_bases))
        sizes = np.sqrt(np.vecdot(flat, flat)[..., None] + np.vecdot(projections, projections))
        return self.weights @ (np.matvec(self.templates, flat) / sizes)


class ERP(Windowed):
    uses = "pyRiemann's Xdawn covariances, tangent space and `LogisticRegression`: no LDA, and no held-out fits"

    def coarse(self, windows):
        step = round(self.layout.sfreq / 128)
        count = windows.shape[-1] // step
        return sum(windows[..., at : count * step : step] for at in range(step)) / step

    def fit(self, x, y):
        epochs = self.coarse(self.windows(x)[:, 0])
        self.xdawn = XdawnCovariances(min(self.stage.filters, epochs.shape[1] // 2)).fit(epochs, y)
        self.tangent, self.logistic = TangentSpace(None, self.layout, {}), Logistic(fb.Logistic(), self.layout, {})
        covariances = self.covariances(epochs[:, None])
        self.tangent.fit(covariances, y)
        self.logistic.fit(self.tangent(covariances), y)

    def covariances(self, epochs):
        filtered = self.xdawn.Xd_.filters_ @ epochs
        stacked = np.concatenate([np.broadcast_to(self.xdawn.P_, filtered.shape), filtered], axis=-2)
        stacked -= stacked.mean(axis=-1, keepdims=True)
        matrices = stacked @ stacked.mT
        level = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / stacked.shape[-2]
        return merged(matrices + 0.05 * level * np.eye(stacked.shape[-2]))

    def features(self, windows):
        return self.logistic(self.tangent(self.covariances(self.coarse(windows))))
