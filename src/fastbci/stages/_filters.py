"""Causal filters in time. Each starts in the steady state of the first sample, so an offset causes no transient."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastbci._ext import engine
from fastbci._model.operations import Biquads, ChannelMap, Convolution, Framing
from fastbci._training.training import Fit, Operations, Rows, Training
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages.base import SignalStage

MOST_ORDER = 32


def _sections(sos: Floats, n_channels: int) -> Floats:
    """SciPy's sections in the engine's form. Those that block an offset go first, so the rest never see it."""
    gain = sos[:, :1]
    sections = np.hstack([gain, sos[:, 1:3] / gain, sos[:, 4:]])
    passes_offset = 1 + sections[:, 1] + sections[:, 2] != 0
    ordered = sections[np.argsort(passes_offset, kind="stable")]
    return np.repeat(ordered[:, :, None], n_channels, axis=2)


@lru_cache(maxsize=64)
def _butterworth(order: int, edges: float | tuple[float, float], kind: str, sfreq: float) -> Floats:
    """Folds and sweeps ask for the same designs again, and each takes as long as a small fit."""
    from scipy.signal import butter

    return np.asarray(butter(order, edges, kind, fs=sfreq, output="sos"))


@dataclass(frozen=True)
class _Butterworth(SignalStage):
    def _design(self, order: int, edges: float | tuple[float, float], kind: str, training: Training) -> Floats:
        sos = _butterworth(order, edges, kind, training.sfreq)
        if not np.all((sos[:, 0] != 0) & (sos[:, 5] < 1) & (np.abs(sos[:, 4]) < 1 + sos[:, 5])):
            raise InputError(
                f"{type(self).__name__} at {edges} Hz is too narrow to be stable at {training.sfreq:g} Hz. "
                "Raise its lower edge, widen it, or lower its order."
            )
        return _sections(sos, training.n_channels)


@dataclass(frozen=True)
class Bandpass(_Butterworth):
    """A causal Butterworth band-pass filter, as `scipy.signal.butter(order, [low, high], "bandpass")`.

    Args:
        low: The lower edge, in Hz.
        high: The upper edge, in Hz, below half the sampling rate.
        order: The order of the Butterworth design, from 1 to 32.

    Examples:
        >>> times = np.arange(1000) / 250
        >>> x = np.sin(2 * np.pi * np.outer([10, 50], times))  # 10 Hz on one channel, and 50 Hz on the other
        >>> filtered = fb.Decoder([fb.Bandpass(5, 20)], sfreq=250).transform(x)
        >>> filtered[:, 500:].std(axis=1).round(1).tolist()
        [0.7, 0.0]
    """

    low: float
    high: float
    order: int = 4

    def __post_init__(self) -> None:
        self._number("low")
        self._number("high")
        self._band("band", (self.low, self.high))
        self._count("order", most=MOST_ORDER)

    def check(self, sfreq: float, framing: Framing | None) -> None:
        self._below_nyquist("high", self.high, sfreq)

    def fit(self, training: Training) -> Operations:
        return Biquads(self._design(self.order, (self.low, self.high), "bandpass", training))


@dataclass(frozen=True)
class _OneEdge(_Butterworth):
    cutoff: float
    order: int = 4

    def __post_init__(self) -> None:
        self._number("cutoff")
        self._count("order", most=MOST_ORDER)

    def check(self, sfreq: float, framing: Framing | None) -> None:
        self._below_nyquist("cutoff", self.cutoff, sfreq)


@dataclass(frozen=True)
class Highpass(_OneEdge):
    """A causal Butterworth high-pass filter, which removes offsets and drift.

    Args:
        cutoff: The edge, in Hz.
        order: The order of the Butterworth design, from 1 to 32.

    Examples:
        >>> times = np.arange(1000) / 250
        >>> x = np.sin(2 * np.pi * np.outer([10, 50], times))  # 10 Hz on one channel, and 50 Hz on the other
        >>> filtered = fb.Decoder([fb.Highpass(30)], sfreq=250).transform(x)
        >>> filtered[:, 500:].std(axis=1).round(1).tolist()
        [0.0, 0.7]
    """

    def fit(self, training: Training) -> Biquads:
        return Biquads(self._design(self.order, self.cutoff, "highpass", training))


@dataclass(frozen=True)
class Lowpass(_OneEdge):
    """A causal Butterworth low-pass filter. An amplifier's offsets pass through it.

    Args:
        cutoff: The edge, in Hz.
        order: The order of the Butterworth design, from 1 to 32.

    Examples:
        >>> times = np.arange(1000) / 250
        >>> x = np.sin(2 * np.pi * np.outer([10, 50], times))  # 10 Hz on one channel, and 50 Hz on the other
        >>> filtered = fb.Decoder([fb.Lowpass(20)], sfreq=250).transform(x)
        >>> filtered[:, 500:].std(axis=1).round(1).tolist()
        [0.7, 0.0]
    """

    def fit(self, training: Training) -> Biquads:
        return Biquads(self._design(self.order, self.cutoff, "lowpass", training))


@dataclass(frozen=True)
class FilterBank(_Butterworth):
    """Split every channel into frequency bands, with a causal Butterworth band-pass filter for each.

    The output has all channels in the first band, then all in the next. `CAR`, `CSP` and `Covariance` then treat each
    band separately.

    Args:
        bands: The `(low, high)` edges of each band, in Hz.
        order: The order of the Butterworth design, from 1 to 32.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> fb.Decoder([fb.FilterBank([(8, 13), (13, 30)])], sfreq=250).transform(x).shape
        (6, 500)
    """

    bands: tuple[tuple[float, float], ...]
    order: int = 4

    def __post_init__(self) -> None:
        self._bands("bands")
        self._count("order", most=MOST_ORDER)
        if min(low for low, _ in self.bands) == 0:
            raise InputError("FilterBank's bands have to start above 0 Hz. Use an edge such as 0.5.")

    def check(self, sfreq: float, framing: Framing | None) -> None:
        self._below_nyquist("highest edge", max(high for _, high in self.bands), sfreq)

    def fit(self, training: Training) -> Fit:
        engine.within_limit("number of channels", training.n_channels * len(self.bands), engine.MAX_CHANNELS)
        sections = np.concatenate([self._design(self.order, band, "bandpass", training) for band in self.bands], axis=2)
        copies = np.tile(np.eye(training.n_channels), (len(self.bands), 1))
        names = tuple(f"{name} {low:g}-{high:g} Hz" for low, high in self.bands for name in training.channels or ())
        return Fit(
            [ChannelMap(copies), Biquads(sections)], rows=Rows(names or None, training.n_groups * len(self.bands))
        )


@dataclass(frozen=True)
class Notch(SignalStage):
    """A notch filter that removes mains interference, as `scipy.signal.iirnotch`.

    Args:
        mains: The frequency to remove, in Hz.
        quality: The quality factor. The notch is `mains / quality` Hz wide.

    Examples:
        >>> times = np.arange(1000) / 250
        >>> x = np.sin(2 * np.pi * np.outer([10, 50], times))  # 10 Hz on one channel, and 50 Hz on the other
        >>> filtered = fb.Decoder([fb.Notch(50)], sfreq=250).transform(x)
        >>> filtered[:, 500:].std(axis=1).round(1).tolist()
        [0.7, 0.0]
    """

    mains: float = 50.0
    quality: float = 30.0

    def __post_init__(self) -> None:
        self._number("mains")
        self._number("quality", 1, 1e6, "[]")

    def check(self, sfreq: float, framing: Framing | None) -> None:
        self._below_nyquist("mains", self.mains, sfreq)

    def fit(self, training: Training) -> Operations:
        from scipy.signal import iirnotch

        sos = np.concatenate(iirnotch(self.mains, self.quality, training.sfreq))[None]
        return Biquads(_sections(sos, training.n_channels))


@dataclass(frozen=True)
class SincBandpass(SignalStage):
    """A Hamming-windowed sinc band-pass filter, as `scipy.signal.firwin` with an odd number of taps.

    Its edges are about `3.3 / length` Hz wide, so a `low` under half of that weakens an offset without removing it.

    Args:
        low: The lower edge, in Hz.
        high: The upper edge, in Hz.
        length: The length of the filter, in seconds. Every frequency is delayed by half of it.

    Examples:
        >>> times = np.arange(1000) / 250
        >>> x = np.sin(2 * np.pi * np.outer([10, 50], times))  # 10 Hz on one channel, and 50 Hz on the other
        >>> filtered = fb.Decoder([fb.SincBandpass(5, 20)], sfreq=250).transform(x)
        >>> filtered[:, 500:].std(axis=1).round(1).tolist()
        [0.7, 0.0]
    """

    low: float
    high: float
    length: float = 1.0

    def __post_init__(self) -> None:
        self._number("low")
        self._number("high")
        self._band("band", (self.low, self.high))
        self._number("length", 0, 60, "(]")

    def check(self, sfreq: float, framing: Framing | None) -> None:
        self._below_nyquist("high", self.high, sfreq)
        self._samples("length", self.length, sfreq)

    def fit(self, training: Training) -> Operations:
        from scipy.signal import firwin

        count = self._samples("length", self.length, training.sfreq) | 1
        taps = firwin(count, [self.low, self.high], pass_zero=False, fs=training.sfreq)
        return Convolution(taps[::-1])
