"""The live loop that a careful NumPy user would write, as the peer that speed is measured beside."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastbci._model.operations import Framing
from fastbci._utils.validation import Floats
from fastbci.decoder import Decoder, model_in
from fastbci.stages import DFT, ERP, STFT, STPCA, TDCA, Auto, LogVariance, Welch
from fastbci.stages.base import WindowStage


class NumpyLoop:
    """A buffer of one window, its features, a matrix product and a running vote."""

    def __init__(
        self,
        n_channels: int,
        framing: Framing,
        features: Callable[[Floats], Floats],
        weights: Floats,
        bias: Floats,
        vote: int,
    ) -> None:
        self._buffer = np.zeros((n_channels, framing.span))
        starts = range(framing.lags * framing.delay, -1, -framing.delay)
        self._blocks = [self._buffer[:, start : start + framing.length] for start in starts]
        self._features, self._weights, self._bias = features, weights, bias
        self._counts, self._labels, self._seen = [0] * len(bias), [0] * vote, 0

    def push(self, chunk: Floats) -> int:
        """Take the first window or one hop, and give the voted class's index."""
        buffer, counts, labels = self._buffer, self._counts, self._labels
        count = chunk.shape[1]
        if count < buffer.shape[1]:
            buffer[:, :-count] = buffer[:, count:]
            buffer[:, -count:] = chunk
        else:
            buffer[:] = chunk[:, -buffer.shape[1] :]
        label = int((self._weights @ self._features(np.concatenate(self._blocks)) + self._bias).argmax())
        slot = self._seen % len(labels)
        counts[labels[slot]] -= self._seen >= len(labels)
        counts[label] += 1
        labels[slot] = label
        self._seen += 1
        return counts.index(max(counts))


def stpca_features(window: Floats) -> Floats:
    u = np.linalg.svd(window, full_matrices=False)[0]
    return (u * np.copysign(1, u[0])).T.ravel()


def _eigenvectors(n_bands: int, window: Floats) -> Floats:
    bands = window.reshape(n_bands, -1, window.shape[1])
    return np.linalg.eigh(bands @ bands.mT)[1].ravel()


def _components(filters: Floats, lags: int, window: Floats) -> Floats:
    bands = window.reshape(len(filters), -1, window.shape[1])
    delayed = np.concatenate([bands[..., lag : window.shape[1] - lags + lag] for lag in range(lags + 1)], axis=1)
    return (filters @ delayed).ravel()


def numpy_loop_for(decoder: Decoder) -> tuple[NumpyLoop, str]:
    """A loop for the costly core of this decoder, and that core's name.

    Filters are left out and any classifier is one matrix product, so a full NumPy version would be slower.
    """
    framing, n_channels = Framing(*model_in(decoder).framing), model_in(decoder).window_channels
    at = next(i for i, stage in enumerate(decoder.stages) if isinstance(stage, WindowStage | Auto))
    stage = decoder.stages[at]
    n_bands = len(decoder.learned[at]["bands"]) if isinstance(stage, Auto) else decoder.learned[at].get("n_bands")
    features: Callable[[Floats], Floats]
    if isinstance(stage, STPCA):
        features, name = stpca_features, "np.linalg.svd"
    elif isinstance(stage, Welch | STFT | DFT):
        length = stage._segments(decoder.sfreq, framing.length)[0]
        features, name = (
            lambda x: np.abs(np.fft.rfft(x[:, -length:])).ravel(),
            "np.fft.rfft of the new segment",
        )
    elif isinstance(stage, TDCA):
        n_bands = n_bands or 1
        filters = np.ones((n_bands, stage.components, (stage.lags + 1) * n_channels // n_bands))
        features, name = partial(_components, filters, stage.lags), "spatial filters"
    elif n_bands or isinstance(stage, ERP):
        features, name = partial(_eigenvectors, n_bands or 1), "np.linalg.eigh"
    elif isinstance(stage, LogVariance):
        features, name = lambda x: x.var(axis=1), "np.var"
    else:
        features, name = np.ravel, "the samples"
    n_features = len(features(np.ones((n_channels * (framing.lags + 1), framing.length))))
    n_classes = len(decoder.classes) or 1
    return NumpyLoop(n_channels, framing, features, np.ones((n_classes, n_features)), np.zeros(n_classes), 40), name
