"""What a first look at each channel shows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import runs
from fastbci.recording import Recording

_FLAT_SECONDS = 0.25  # Coarsely quantised EEG repeats a value for a few samples, but not for this long.
_CLIPPED_SAMPLES = 3
_FAULTY_SHARE = 0.05
_LOWEST_RAIL = 990.0  # µV. A constant nearer to zero is a channel that is off, or shorted.


class Quality(NamedTuple):
    """Mean and standard deviation are in µV. `flat` and `railed` are shares of the samples."""

    name: str
    mean: float
    std: float
    flat: float
    railed: float

    @property
    def fault(self) -> str | None:
        if max(self.flat, self.railed) < _FAULTY_SHARE:
            return None
        return "railed" if self.railed >= self.flat else "flat"


def channel_quality(recording: Recording) -> list[Quality]:
    """A channel is railed while it sticks at its highest or lowest value, and flat while at another."""
    with np.errstate(all="ignore"):
        return [
            _quality(name, values[np.isfinite(values)], recording.sfreq)
            for name, values in zip(recording.channels, recording.data, strict=True)
        ]


def _quality(name: str, values: NDArray[np.float64], sfreq: float) -> Quality:
    if not len(values):
        return Quality(name, math.nan, math.nan, 0.0, 0.0)
    starts, stops = runs(values[1:] == values[:-1])
    lengths, levels = stops - starts + 1, values[starts]
    low, high = values.min(), values.max()
    extreme = (levels == low) | (levels == high) if high > low else np.abs(levels) >= _LOWEST_RAIL
    railed = extreme & (lengths >= _CLIPPED_SAMPLES)
    flat = ~railed & (lengths >= min(max(_CLIPPED_SAMPLES, _FLAT_SECONDS * sfreq), len(values)))
    shares = (int(lengths[which].sum()) / len(values) for which in (flat, railed))
    return Quality(name, float(values.mean()), float(values.std()), *shares)
