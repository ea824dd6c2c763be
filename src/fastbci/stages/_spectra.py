"""Spectral features. Each stage gives every frequency of the first channel, then of the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastbci._math.spectra import TAPERS, make_taper, one_sided, segment_count
from fastbci._model.operations import Framing, Logarithm, Operation, Spectrum, SquareRoot
from fastbci._training.training import Fit, Training
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages._windows import POWER_FLOOR
from fastbci.stages.base import WindowStage

Band = tuple[float, float]
# In bins. It keeps a frequency that lies on an edge from rounding to the wrong side of it.
EDGE_SLACK = 1e-9


class Spectral(WindowStage):
    band: Band | None
    log: bool

    def __post_init__(self) -> None:
        if self.band is not None:
            self._store("band", self._band("band", self.band))
        self._flag("log")

    def check(self, sfreq: float, framing: Framing | None) -> None:
        self._bins(self._segments(sfreq, self._refuse_lags(framing).length)[0], sfreq)

    def feature_names(self, given: list[str], learned: Mapping[str, Any], n_channels: int) -> list[str]:
        bands = self._band_names(learned["freqs"])
        return [f"{channel} {band} Hz" for channel in self._channel_names(learned, n_channels) for band in bands]

    def _band_names(self, freqs: list[float]) -> list[str]:
        return [f"{freq:g}" for freq in freqs]

    def _segments(self, sfreq: float, window: int) -> tuple[int, int]:
        """The length of a segment and the step to the next, in samples."""
        return window, window

    def _bins(self, length: int, sfreq: float) -> list[tuple[int, int]]:
        """The first bin and the end of each of a channel's features."""
        first, end = self._bin_range(self.band or (0, sfreq / 2), length, sfreq, closed=True)
        return [(k, k + 1) for k in range(first, end)]

    def _bin_range(self, band: Band, length: int, sfreq: float, closed: bool) -> tuple[int, int]:
        (low, high), spacing = band, sfreq / length
        if high > sfreq / 2:
            raise InputError(
                f"{self._title('band')} ends at {high:g} Hz, above the Nyquist frequency of {sfreq:g} Hz samples. "
                f"Use at most {sfreq / 2:g} Hz."
            )
        first = int(np.ceil(low / spacing - EDGE_SLACK))
        end = int(np.floor(high / spacing + (EDGE_SLACK if closed else -EDGE_SLACK))) + 1
        if first >= end:
            nearest = min(round((low + high) / 2 / spacing), length // 2) * spacing
            raise InputError(
                f"{self._title('band')} from {low:g} to {high:g} Hz is empty: the frequencies are {spacing:g} Hz "
                f"apart, and the nearest is {nearest:g} Hz. Widen the band, or use a longer segment."
            )
        return first, end

    def _spectrum(
        self, training: Training, taper: Floats, step: int, detrend: bool, weights: Floats, root: bool = False
    ) -> Fit:
        """With `root`, magnitudes in the place of powers."""
        bins, length = self._bins(len(taper), training.sfreq), len(taper)
        n_segments = segment_count(training.framing.length, length, step)
        operations: list[Operation] = [Spectrum(taper, step, detrend, weights / n_segments, bins)]
        if root:
            operations.append(SquareRoot())
        if self.log:
            operations.append(Logarithm(POWER_FLOOR**0.5 if root else POWER_FLOOR))
        freqs = [(first + end - 1) / 2 * training.sfreq / length for first, end in bins]
        return Fit(operations, {"freqs": freqs, "channels": training.channels})


class _Segmented(Spectral):
    segment: float | None
    overlap: float | None
    taper: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._choice("taper", TAPERS)
        if self.segment is not None:
            self._number("segment")
        if self.overlap is not None:
            self._number("overlap", ends="[)")

    def _segments(self, sfreq: float, window: int) -> tuple[int, int]:
        length = self._samples("segment", self.segment or min(1.0, window / sfreq), sfreq)
        if length > window:
            raise InputError(
                f"{self._title('segment')} of {self.segment:g} s is longer than the window. "
                f"Use at most {window / sfreq:g} s, or a longer Window."
            )
        overlap = length // 2 if self.overlap is None else round(min(self.overlap * sfreq, length))
        if overlap >= length:
            raise InputError(
                f"{self._title('overlap')} of {self.overlap:g} s leaves no step between segments of "
                f"{length / sfreq:g} s. Use at most {(length - 1) / sfreq:g} s."
            )
        return length, length - overlap

    def _taper_and_step(self, training: Training) -> tuple[Floats, int]:
        length, step = self._segments(training.sfreq, training.framing.length)
        return make_taper(self.taper, length), step


@dataclass(frozen=True)
class Welch(_Segmented):
    """Compute each window's power spectral density in µV²/Hz, as `scipy.signal.welch`, or its band power.

    The features are every frequency of the first channel, then of the next. `Decoder.learned` lists the `freqs`.

    Args:
        segment: The length of the segments that are averaged, in seconds. The default is 1, or the window if that is
            shorter.
        overlap: The time that neighbouring segments share, in seconds. The default is half a segment.
        band: The frequencies to keep, as `(low, high)` in Hz, both included. None keeps all.
        bands: Instead of `band`, several `(low, high)` in Hz. Each gives the power in µV² from `low` up to, but not
            including, `high`.
        log: Whether to take the natural logarithm.
        taper: `"hann"`, `"hamming"`, `"blackman"` or `"boxcar"`.

    Examples:
        >>> x = np.sin(2 * np.pi * 10 * np.arange(500) / 250)[np.newaxis]  # 10 Hz, on one channel
        >>> decoder = fb.Decoder([fb.Window(2.0), fb.Welch(bands=[(8, 13), (13, 30)])], sfreq=250)
        >>> decoder.transform(x).round(2).tolist()
        [[0.5, 0.0]]
    """

    segment: float | None = None
    overlap: float | None = None
    band: Band | None = None
    bands: tuple[Band, ...] | None = None
    log: bool = False
    taper: str = "hann"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands is not None:
            self._bands("bands")
            if self.band is not None:
                raise InputError("Welch takes band, for each frequency in it, or bands, for their sums; not both.")

    def _band_names(self, freqs: list[float]) -> list[str]:
        return [f"{low:g}-{high:g}" for low, high in self.bands] if self.bands else super()._band_names(freqs)

    def _bins(self, length: int, sfreq: float) -> list[tuple[int, int]]:
        if self.bands is None:
            return super()._bins(length, sfreq)
        return [self._bin_range(band, length, sfreq, closed=False) for band in self.bands]

    def fit(self, training: Training) -> Fit:
        taper, step = self._taper_and_step(training)
        weights = one_sided(len(taper)) / np.sum(taper**2) / (len(taper) if self.bands else training.sfreq)
        return self._spectrum(training, taper, step, True, weights)


@dataclass(frozen=True)
class STFT(_Segmented):
    """Compute the power of the short-time Fourier transform in µV², averaged over each window's segments.

    It is the mean of `|Z|²` for the Z of `scipy.signal.stft` without padding, which subtracts no mean. The features are
    every frequency of the first channel, then of the next.

    Args:
        segment: The length of a segment, in seconds. The default is 1, or the window if that is shorter.
        overlap: The time that neighbouring segments share, in seconds. The default is half a segment.
        band: The frequencies to keep, as `(low, high)` in Hz, both included. None keeps all.
        log: Whether to take the natural logarithm.
        taper: `"hann"`, `"hamming"`, `"blackman"` or `"boxcar"`.

    Examples:
        >>> x = np.sin(2 * np.pi * 10 * np.arange(500) / 250)[np.newaxis]  # 10 Hz, on one channel
        >>> fb.Decoder([fb.Window(2.0), fb.STFT(band=(8, 12))], sfreq=250).transform(x).round(2).tolist()
        [[0.0, 0.05, 0.25, 0.05, 0.0]]
    """

    segment: float | None = None
    overlap: float | None = None
    band: Band | None = None
    log: bool = False
    taper: str = "hamming"

    def fit(self, training: Training) -> Fit:
        taper, step = self._taper_and_step(training)
        weights = np.full(len(taper) // 2 + 1, 1 / np.sum(taper) ** 2)
        return self._spectrum(training, taper, step, False, weights)


@dataclass(frozen=True)
class DFT(Spectral):
    """Compute the magnitudes of each whole window's discrete Fourier transform, `abs(numpy.fft.rfft(window))`.

    The features are every frequency of the first channel, then of the next.

    Args:
        band: The frequencies to keep, as `(low, high)` in Hz, both included. None keeps all.
        log: Whether to take the natural logarithm.

    Examples:
        >>> x = np.sin(2 * np.pi * 10 * np.arange(500) / 250)[np.newaxis]  # 10 Hz, on one channel
        >>> fb.Decoder([fb.Window(1.0), fb.DFT(band=(9, 11))], sfreq=250).transform(x)[0].round().tolist()
        [0.0, 125.0, 0.0]
    """

    band: Band | None = None
    log: bool = False

    def fit(self, training: Training) -> Fit:
        length = training.framing.length
        return self._spectrum(training, np.ones(length), length, False, np.ones(length // 2 + 1), root=True)
