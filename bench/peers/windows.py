"""Stages from a signal to each window's features. They cut their own windows, so that windows can share work."""

from collections import deque
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from .base import History, Peer, embedded, merged, sliding

LARGE_STEP = 500  # values
MOST_PRODUCT_BINS = 48  # Up to about here, a product with the wanted sinusoids is faster than an FFT.


class Windowed(Peer):
    """`features` takes windows `(..., n_dims, length)`."""

    def windows(self, x):
        layout = self.layout
        return sliding(embedded(x[..., layout.start :], layout.lags), layout.length, layout.hop)

    def __call__(self, x):
        return self.features(self.windows(x))

    def live(self):
        layout = self.layout
        if layout.hop >= layout.span:
            return lambda chunk: self.features(embedded(chunk[:, layout.start : layout.span], layout.lags))
        history = History(layout.span - layout.hop)
        return lambda chunk: self.features(embedded(history.add(chunk)[:, -layout.span :], layout.lags))


class Flatten(Windowed):
    def features(self, windows):
        return merged(np.array(windows, order="C"))


class STPCA(Windowed):
    uses = "`np.linalg.svd`"

    def features(self, windows):
        vectors = np.linalg.svd(windows, full_matrices=False)[0].mT
        if self.stage.vectors:
            vectors = vectors[..., self.stage.vectors, :]
        return merged(vectors * np.copysign(1, vectors[..., :1]))


def accumulated(steps, axis):
    """`np.cumsum` in place. Where a step is large, a loop is faster, as it adds in the order of memory."""
    each = np.moveaxis(steps, axis, 0)
    if each[0].size < LARGE_STEP:
        return np.cumsum(steps, axis=axis, out=steps)
    for earlier, later in pairwise(each):
        later += earlier
    return steps


class RunningSums(Windowed):
    """Adds the `sums` of the samples that enter a window, and takes off those of the samples that leave."""

    uses = "running sums"

    def __call__(self, x):
        length, hop = self.layout.length, self.layout.hop
        if x.shape[-1] < length + hop:
            return self.finish(*self.sums(self.windows(x)))
        first = self.sums(x[..., None, :, :length])
        entering, leaving = (
            self.sums(sliding(x[..., length:], hop, hop)),
            self.sums(sliding(x[..., :-length], hop, hop)),
        )
        axis, totals = x.ndim - 2, []
        for start, new, old in zip(first, entering, leaving, strict=True):
            steps = np.concatenate([start, new - old], axis=axis)
            totals.append(accumulated(steps, axis))
        return self.finish(*totals)

    def live(self):
        length, hop = self.layout.length, self.layout.hop
        history, totals = History(length), []
        signs = np.repeat([1.0, -1.0], hop)

        def push(chunk):
            recent = history.add(chunk)
            if not totals:
                totals.extend(self.sums(chunk))
            else:
                changed = np.concatenate([chunk, recent[:, :hop]], axis=1)
                first, second = self.change(changed, signs)
                totals[0] += first
                totals[1] += second
            return self.finish(*totals)

        return push


class LogVariance(RunningSums):
    def sums(self, blocks):
        return np.einsum("...t->...", blocks), np.einsum("...t,...t->...", blocks, blocks)

    def __call__(self, x):
        length, hop = self.layout.length, self.layout.hop
        if hop > 1:
            return super().__call__(x)
        totals = np.zeros((2, *x.shape[:-1], x.shape[-1] + 1))
        np.cumsum(x, axis=-1, out=totals[0, ..., 1:])
        np.cumsum(x * x, axis=-1, out=totals[1, ..., 1:])
        return self.finish(*(totals[..., length:] - totals[..., :-length])).mT

    def change(self, samples, signs):
        return samples @ signs, (samples * samples) @ signs

    def finish(self, sums, squares):
        length = self.layout.length
        return np.log(squares / length - (sums / length) ** 2)


class Covariance(RunningSums):
    def in_bands(self, x):
        return x.reshape(*x.shape[:-2], self.layout.bands, -1, x.shape[-1])

    def sums(self, blocks):
        bands = self.in_bands(blocks)
        return bands.sum(axis=-1), bands * bands.mT if bands.shape[-1] == 1 else bands @ bands.mT

    def change(self, samples, signs):
        bands = self.in_bands(samples)
        return bands @ signs, (bands * signs) @ bands.mT

    def finish(self, sums, products):
        length, n, shrinkage = self.layout.length, sums.shape[-1], self.stage.shrinkage
        matrices = sums[..., None] * (sums[..., None, :] / -length)
        matrices += products
        flat = merged(matrices)
        flat *= 1 / length
        if shrinkage:
            diagonal = flat[..., :: n + 1]
            level = diagonal.mean(axis=-1, keepdims=True)
            if shrinkage == "oas":
                squares = np.vecdot(flat, flat)[..., None] / n**2
                shrinkage = np.minimum((squares + level**2) / ((length + 1) * (squares - level**2 / n)), 1)
            flat *= 1 - shrinkage
            diagonal += shrinkage * level
        return merged(flat)


class Spectrum(Windowed):
    """`Welch`, `STFT` and `DFT`. A segment is transformed once, and at a hop of one sample the transform slides."""

    def prepare(self):
        stage, layout, self.kind = self.stage, self.layout, type(self.stage).__name__
        if self.kind == "DFT":
            self.size, self.step, self.taper = layout.length, layout.length, np.ones(layout.length)
        else:
            self.size = round(stage.segment * layout.sfreq)
            self.step = self.size - round(stage.overlap * layout.sfreq)
            self.taper = signal.get_window(stage.taper, self.size)
        self.offsets = np.arange(0, layout.length - self.size + 1, self.step)
        low, high = np.multiply(stage.band or (0, layout.sfreq / 2), self.size / layout.sfreq)
        self.bins = np.arange(int(np.ceil(low)), int(high) + 1)
        sides = np.where((self.bins == 0) | (2 * self.bins == self.size), 1, 2)
        weights = {"Welch": sides / layout.sfreq / np.sum(self.taper**2), "STFT": self.taper.sum() ** -2, "DFT": 1}
        self.weights = weights[self.kind] / len(self.offsets)

        self.basis, self.uses = None, "`rfft` of each segment once"
        if layout.hop == 1:
            self.uses = "a sliding DFT"
            self.prepare_sliding()
        if len(self.bins) <= MOST_PRODUCT_BINS:
            basis = self.taper[:, None] * self.waves(np.arange(self.size), self.bins)
            self.basis = (basis - basis.mean(axis=0) * (self.kind == "Welch")).view(float)
            self.uses = self.uses.replace("`rfft`", "a DFT by product")

    def prepare_sliding(self):
        """A taper of one cosine mixes each bin with its two neighbours, and a mean is all in bin 0."""
        self.wider = np.arange(self.bins[0] - 1, self.bins[-1] + 2)
        self.centre, self.side = fft.rfft(self.taper)[:2].real / self.size
        self.kept = (self.wider != 0) | (self.kind != "Welch")

    def waves(self, times, bins):
        return np.exp(-2j * np.pi / self.size * np.outer(times, bins))

    def power(self, segments):
        if self.basis is not None:
            spectra = (segments @ self.basis).view(complex)
        else:
            if self.kind == "Welch":
                segments = segments - segments.mean(axis=-1, keepdims=True)
            tapered = segments if self.kind == "DFT" else segments * self.taper
            spectra = fft.rfft(tapered)[..., self.bins[0] : self.bins[-1] + 1]
        return spectra.real**2 + spectra.imag**2

    def tapered_power(self, plain):
        spectra = plain[..., 1:-1]
        if self.kind != "DFT":
            spectra = self.centre * spectra + self.side * (plain[..., :-2] + plain[..., 2:])
        return spectra.real**2 + spectra.imag**2

    def finish(self, total):
        features = np.sqrt(total) if self.kind == "DFT" else total * self.weights
        return merged(np.log(features) if self.stage.log else features)

    def features(self, window):
        return self.finish(sum(self.power(window[:, at : at + self.size]) for at in self.offsets))

    def __call__(self, x):
        starts = np.arange(0, x.shape[-1] - self.layout.length + 1, self.layout.hop)
        if self.layout.hop == 1:
            waves = (self.waves(np.arange(x.shape[-1] + 1), self.wider) * self.kept)[:, None]
            sums = np.zeros((*x.shape[:-2], len(waves), x.shape[-2], len(self.wider)), complex)
            np.multiply(x.mT[..., None], waves[:-1], out=sums[..., 1:, :, :])
            accumulated(sums, -3)
            plain = (sums[..., self.size :, :, :] - sums[..., : -self.size, :, :]) * waves[: -self.size].conj()
            powers = self.tapered_power(plain)
            return self.finish(sum(powers[..., at : at + len(starts), :, :] for at in self.offsets))
        distinct, places = np.unique(np.add.outer(self.offsets, starts), return_inverse=True)
        powers = self.power(sliding(x, self.size, 1)[..., distinct, :, :])
        return self.finish(sum(powers.take(own, axis=-3) for own in places))

    def live(self):
        hop, size = self.layout.hop, self.size
        if len(self.offsets) > 1 and self.step % hop:
            return super().live()  # No two windows share a segment.
        history, powers = History(self.layout.length), deque(maxlen=int(self.offsets[-1]) // hop + 1)
        places, last = (self.offsets // hop).tolist(), int(self.offsets[-1]) - self.layout.length
        if hop == 1:
            turn, plain = self.waves([-1], self.wider) * self.kept, None

        def push(chunk):
            nonlocal plain
            recent = history.add(chunk)
            newest = recent.shape[1] + last
            if not powers:
                powers.extend(self.power(sliding(chunk[:, : self.offsets[-1] + size], size, hop)))
                if hop == 1:
                    plain = recent[:, newest : newest + size] @ self.waves(np.arange(size), self.wider)
            elif hop == 1:
                plain += (recent[:, newest + size - 1] - recent[:, newest - 1])[:, None]
                plain *= turn
                powers.append(self.tapered_power(plain))
            else:
                powers.append(self.power(recent[:, newest : newest + size]))
            return self.finish(sum((powers[place] for place in places[1:]), powers[0]))

        return push
