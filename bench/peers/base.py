"""What the peers of all stages share."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


@dataclass
class Layout:
    """What a stage has to know of those before it. Lengths are in samples."""

    sfreq: float
    bands: int = 1
    length: int = 0
    hop: int = 0
    lags: int = 0
    start: int = 0  # of an epoch, after its marker

    @property
    def span(self):
        return self.start + self.length + self.lags


class Peer:
    """One stage. Calling it takes whole signals or tables, with any leading axes, and `live` gives a `push`.

    A stage that learns has `fit(x, y)`: the first axis of `x` is the trials, and `y` is 0 or 1 for each. It learns for
    itself, except for what it finds in `learned`, by which a race of decoding gives both sides the same model.
    """

    uses = "NumPy"
    fit = None

    def __init__(self, stage, layout, learned):
        self.stage, self.layout, self.learned = stage, layout, learned
        self.prepare()

    def prepare(self):
        pass

    def live(self):
        return self.__call__


class History:
    """The last `length` samples and the new ones, in a buffer that is moved only when it is full."""

    def __init__(self, length):
        self.length, self.end, self.buffer = length, length, None

    def add(self, chunk):
        count = chunk.shape[1]
        if self.buffer is None:
            self.buffer = np.repeat(chunk[:, :1], 4 * (self.length + count), axis=1)
        if self.end + count > self.buffer.shape[1]:
            self.buffer[:, : self.length] = self.buffer[:, self.end - self.length : self.end]
            self.end = self.length
        start, self.end = self.end, self.end + count
        self.buffer[:, start : self.end] = chunk
        return self.buffer[:, start - self.length : self.end]


def sliding(x, length, hop):
    """A view `(..., n_windows, n_channels, length)`."""
    return sliding_window_view(x, length, axis=-1)[..., ::hop, :].swapaxes(-2, -3)


def embedded(x, lags):
    end = x.shape[-1]
    return np.concatenate([x[..., lags - lag : end - lag] for lag in range(lags + 1)], axis=-2) if lags else x


def merged(x, n_axes=2):
    return x.reshape(*x.shape[:-n_axes], -1)


def with_signs(rows):
    """Each row with its largest element positive."""
    return rows * np.sign(np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], 1))
