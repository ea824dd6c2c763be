"""The live loop that a careful NumPy user would write, as the peer that speed is measured beside."""

from collections.abc import Callable

import numpy as np

from fastbci._model.operations import Framing
from fastbci._utils.validation import Floats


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
