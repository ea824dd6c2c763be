"""A source that gives an array, for tests of what listens."""

import numpy as np

from fastbci.sources import Source


class ArraySource(Source):
    """Gives `step` samples at a time, or cuts the signal at `edges`."""

    def __init__(self, data, channels=None, sfreq=250, step=7, edges=None):
        super().__init__()
        self.sfreq, self.channels = sfreq, channels or tuple(f"ch{k + 1}" for k in range(len(data)))
        self._chunks = iter(np.split(data, range(step, data.shape[1], step) if edges is None else edges, axis=1))

    def _read(self):
        chunk = next(self._chunks, None)
        return None if chunk is None else chunk.copy()
