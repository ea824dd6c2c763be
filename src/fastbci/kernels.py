"""The array functions. They count in samples, and take signals as `(n_channels, n_times)`."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastbci._ext import engine
from fastbci._math.gsvd import GSVD, gsvd
from fastbci._math.spectra import check_taper, make_taper, one_sided, segment_count
from fastbci._model.operations import STPCA, Framing, Spectrum
from fastbci._model.writer import build_model
from fastbci._utils.stored_pickles import publish
from fastbci._utils.validation import Floats, as_signal, real_number, whole_number
from fastbci.errors import InputError, suggest

__all__ = ["embed", "gsvd", "stpca", "welch"]
publish(__name__, GSVD)

_RUNS_PER_THREAD = 16
_Kernel = Callable[[engine.Model, NDArray[Any], Floats], int]


def embed(x: ArrayLike, lags: int, delay: int = 1) -> Floats:
    """Embed a signal in time, by stacking each sample on those before it.

    Args:
        x: The signal, `(n_channels, n_times)`.
        lags: The number of earlier samples to stack.
        delay: The number of samples from one lag to the next.

    Returns:
        An array `(n_channels * (lags + 1), n_times - lags * delay)`, with the newest block first: column `t` is
            `x[:, t + lags * delay]`, ..., `x[:, t + delay]`, `x[:, t]`.

    Examples:
        >>> fb.embed([[1, 2, 3, 4]], lags=1).tolist()
        [[2.0, 3.0, 4.0], [1.0, 2.0, 3.0]]
    """
    framing = Framing(1, 1, whole_number("lags", lags, 0), whole_number("delay", delay, 1))
    signal = _long_enough(x, framing)
    count = signal.shape[1] - framing.span + 1
    starts = range(framing.span - 1, -1, -framing.delay)
    return np.concatenate([signal[:, start : start + count] for start in starts], dtype=np.float64)


def stpca(x: ArrayLike, window: int, hop: int, lags: int = 0, threads: int = 1) -> Floats:
    """Compute the short-time principal component analysis (STPCA): the left singular vectors of each window.

    Window `j` is columns `j * hop` to `j * hop + window` of `embed(x, lags)`. It is not centred.

    Args:
        x: The signal, `(n_channels, n_times)`, in any unit and without lost samples.
        window: The length of a window, in samples.
        hop: The number of samples from one window to the next.
        lags: The number of earlier samples to stack on each sample.
        threads: The number of threads to use. The result does not depend on it.

    Returns:
        An array `(n_windows, n_vectors, n_dims)`, in which `[j, k]` is vector `k` of window `j`, in order of falling
            singular value. `n_dims` is `n_channels * (lags + 1)`, and `n_vectors` is `min(n_dims, window)`.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> fb.stpca(x, window=50, hop=10, lags=2).shape
        (45, 9, 9)
    """
    framing = Framing(whole_number("window", window, 1), whole_number("hop", hop, 1), whole_number("lags", lags, 0))
    threads = whole_number("threads", threads, 1)
    signal = _long_enough(x, framing)
    model = _stpca_model(len(signal), framing.length, framing.hop, framing.lags, engine.instruction_set())
    n_dims = len(signal) * (framing.lags + 1)
    out = _room_for(signal, framing, min(n_dims, framing.length), n_dims)
    # A few windows would leave most of the batch kernel's lanes idle.
    batched = len(out) >= 8 and framing.hop <= framing.span and engine.has_batch_kernel(model)
    kernel: _Kernel = _fill_batch if batched else engine.fill
    if _fill(kernel, model, signal, out, threads):
        # The vectors do not depend on scale, so a finite signal past the engine's range is scaled into it.
        _refuse_gaps(signal)
        _fill(kernel, model, np.ldexp(signal, -np.frexp(np.abs(signal).max())[1]), out, threads)
    return out


def welch(
    x: ArrayLike,
    sfreq: float,
    window: int,
    hop: int,
    segment: int,
    overlap: int,
    *,
    taper: str = "hann",
    detrend: bool = True,
    scaling: str = "density",
) -> tuple[Floats, Floats]:
    """Compute Welch's power spectrum of each window of a signal.

    Window `j` gives `scipy.signal.welch(x[:, j * hop : j * hop + window], sfreq, taper, segment, overlap)`. A segment
    that several windows share is transformed only once.

    Args:
        x: The signal, `(n_channels, n_times)`, without lost samples.
        sfreq: The sampling rate, in Hz.
        window: The length of a window, in samples.
        hop: The number of samples from one window to the next.
        segment: The length of the segments that are averaged within a window, in samples.
        overlap: The number of samples that neighbouring segments share.
        taper: `"hann"`, `"hamming"`, `"blackman"` or `"boxcar"`.
        detrend: Whether to subtract each segment's mean.
        scaling: `"density"` for µV²/Hz or `"spectrum"` for µV², if the signal is in µV.

    Returns:
        The frequencies in Hz, `(n_freqs,)`, and the spectra, `(n_windows, n_channels, n_freqs)`.

    Examples:
        >>> x = np.sin(2 * np.pi * 10 * np.arange(500) / 250)[np.newaxis]  # 10 Hz, on one channel
        >>> freqs, power = fb.welch(x, 250, window=500, hop=250, segment=250, overlap=125)
        >>> float(freqs[power[0, 0].argmax()])
        10.0
    """
    sfreq = real_number("sfreq", sfreq)
    framing = Framing(whole_number("window", window, 1), whole_number("hop", hop, 1))
    segment, overlap = whole_number("segment", segment, 1), whole_number("overlap", overlap, 0)
    if segment > window:
        raise InputError(f"segment is {segment} samples, which is longer than the window. Use at most {window}.")
    if overlap >= segment:
        raise InputError(f"overlap is {overlap} samples, which leaves no step. Use at most {segment - 1}.")
    check_taper(taper)
    if scaling not in ("density", "spectrum"):
        raise InputError(f"There is no scaling {scaling!r}. {suggest(str(scaling), ['density', 'spectrum'])}")
    if detrend not in (True, False, "constant"):
        raise InputError(f"detrend is True, to take each segment's mean off, or False, but not {detrend!r}.")
    signal = _long_enough(x, framing)

    spectrum = _Welch(sfreq, segment, overlap, taper, bool(detrend), scaling)
    model = _welch_model(len(signal), framing.length, framing.hop, spectrum, engine.instruction_set())
    n_bins = segment // 2 + 1
    out = _room_for(signal, framing, len(signal), n_bins)
    if _fill(engine.fill, model, signal, out, 1):
        _refuse_gaps(signal)
        raise InputError(f"The signal reaches {np.abs(signal).max():g}, and the limit is 1e30. Scale it down.")
    return np.arange(n_bins, dtype=np.float64) * (sfreq / segment), out


@lru_cache(maxsize=16)
def _stpca_model(n_channels: int, length: int, hop: int, lags: int, instruction_set: str) -> engine.Model:
    return build_model([Framing(length, hop, lags), STPCA(n_channels)], n_channels)


class _Welch(NamedTuple):
    sfreq: float
    segment: int
    overlap: int
    taper: str
    detrend: bool
    scaling: str


@lru_cache(maxsize=16)
def _welch_model(n_channels: int, length: int, hop: int, spectrum: _Welch, instruction_set: str) -> engine.Model:
    shape, step = make_taper(spectrum.taper, spectrum.segment), spectrum.segment - spectrum.overlap
    energy = spectrum.sfreq * np.sum(shape**2) if spectrum.scaling == "density" else np.sum(shape) ** 2
    weights = one_sided(spectrum.segment) / (energy * segment_count(length, spectrum.segment, step))
    operation = Spectrum(shape, step, spectrum.detrend, weights, [(k, k + 1) for k in range(len(weights))])
    return build_model([Framing(length, hop), operation], n_channels)


def _long_enough(x: ArrayLike, framing: Framing) -> NDArray[Any]:
    signal = as_signal(x, "signal")
    if len(signal) == 0:
        raise InputError(f"The signal has shape {signal.shape}, and so no channels.")
    if signal.shape[1] < framing.span:
        remedy = "pass x.T" if len(signal) >= framing.span else "use a longer signal or a shorter window"
        raise InputError(
            f"One window needs {framing.span} samples, but the signal has shape {signal.shape}. "
            f"Signals are (n_channels, n_times): {remedy}."
        )
    return signal


def _room_for(signal: NDArray[Any], framing: Framing, *shape: int) -> Floats:
    return np.empty(((signal.shape[1] - framing.span) // framing.hop + 1, *shape))


def _fill(kernel: _Kernel, model: engine.Model, signal: NDArray[Any], out: Floats, threads: int) -> int:
    """Write each window's features to `out`, and return more than 0 if the engine found a sample lost."""

    def fill(windows: tuple[int, int]) -> int:
        first, end = windows
        return kernel(model, _samples_of(model, signal, first, end), out[first:end])

    groups = -(-len(out) // engine.BATCH_MULTIPLE)
    threads = min(threads, groups)
    if threads == 1:
        return fill((0, len(out)))
    from concurrent.futures import ThreadPoolExecutor

    # Each thread takes the next run when it is free, so a core that is slower or busy holds up little.
    n_runs = min(groups, _RUNS_PER_THREAD * threads)
    runs = iter(list(pairwise(groups * i // n_runs * engine.BATCH_MULTIPLE for i in range(n_runs + 1))))
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(lambda: sum(map(fill, runs))) for _ in range(threads - 1)]
        return sum(map(fill, runs)) + sum(other.result() for other in others)


def _fill_batch(model: engine.Model, signal: NDArray[Any], out: Floats) -> int:
    """The batch kernel reads rows of doubles. Any other signal is converted a part at a time."""
    if signal.dtype == np.float64 and signal.strides[1] == signal.itemsize and signal.flags.aligned:
        return engine.fill_batch(model, signal, out)
    step = 16 * engine.BATCH_MULTIPLE
    parts = ((_samples_of(model, signal, i, i + step), out[i : i + step]) for i in range(0, len(out), step))
    return sum(engine.fill_batch(model, samples.astype(np.float64, order="C"), room) for samples, room in parts)


def _samples_of(model: engine.Model, signal: NDArray[Any], first: int, end: int) -> NDArray[Any]:
    return signal[:, first * model.hop : (end - 1) * model.hop + model.span]


def _refuse_gaps(signal: NDArray[Any]) -> None:
    lost = np.flatnonzero(~np.isfinite(signal).all(axis=0))
    if len(lost):
        raise InputError(
            f"The signal is not finite at sample {lost[0]} ({len(lost)} samples in all). "
            "Cut it at its gaps, or use a Decoder, which handles them."
        )
