"""The array functions. They count in samples, and take signals as `(n_channels, n_times)`."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastbci._ext import engine
from fastbci.arguments.values import Floats, as_signal, real_number, whole_number
from fastbci.errors import InputError, suggest
from fastbci.maths.gsvd import gsvd
from fastbci.maths.spectra import check_taper, make_taper, one_sided, segment_count
from fastbci.model.operations import STPCA, Framing, Spectrum
from fastbci.model.writer import build_model

__all__ = ["embed", "gsvd", "stpca", "welch"]

_RUNS_PER_THREAD = 16
_Kernel = Callable[[engine.Model, NDArray[Any], Floats], int]


def embed(x: ArrayLike, lags: int, delay: int = 1) -> Floats:
    """Stack each sample on the `lags` samples before it, `delay` apart, newest block first.

    Column t is x[:, t + lags * delay], ..., x[:, t + delay], x[:, t], so the result is
    `(n_channels * (lags + 1), n_times - lags * delay)`.
    """
    framing = Framing(1, 1, whole_number("lags", lags, 0), whole_number("delay", delay, 1))
    signal = _long_enough(x, framing)
    count = signal.shape[1] - framing.span + 1
    starts = range(framing.span - 1, -1, -framing.delay)
    return np.concatenate([signal[:, start : start + count] for start in starts], dtype=np.float64)


def stpca(x: ArrayLike, window: int, hop: int, lags: int = 0, threads: int = 1) -> Floats:
    """Short-time PCA: the left singular vectors of each window, `(n_windows, n_vectors, n_dims)`.

    Window j is columns `j * hop` to `j * hop + window` of `embed(x, lags)`, not centred, and `[j, k]` is
    its vector k. Vectors come in order of falling singular value, with the first element not negative.
    One whose singular value is below 1e-10 of the largest is all zeros. `n_vectors = min(n_dims, window)`.
    The result does not depend on `threads`.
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
    """Welch's power spectrum of each window, as `(freqs, power)` with power `(n_windows, n_channels, n_freqs)`.

    Each equals `scipy.signal.welch(x[:, j * hop : j * hop + window], sfreq, taper, segment, overlap)`.
    `detrend` takes each segment's mean off, and `scaling` is "density" (µV²/Hz) or "spectrum" (µV²).
    A segment that several windows share is transformed once.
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
