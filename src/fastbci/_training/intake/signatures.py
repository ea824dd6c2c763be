"""Bits that describe a stretch of signal, and that a copy of the stretch has too.

A waveform key is short, and survives cropping, scaling and rounding. A spectral code takes 17 s, and also survives
filtering, resampling and a new reference.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fastbci._utils.validation import Floats, Integers, Mask

Signal = NDArray[Any]
Keys = NDArray[np.uint64]
Codes = NDArray[np.uint32]

N_ROWS = 4  # channels that are looked at, so that the cost does not grow with their number
KEY_SAMPLES = 16  # of each of those channels, which makes 64 bits
LEAST_SIGN_CHANGES = 12  # in a key. Whitened noise has 30, and a slow wave has next to none.
PREDICTOR_SECONDS = 0.08
PREDICTOR_ORDERS = (4, 10)  # NumPy filters much faster with up to 11 taps, and a key has to outlast them.
PREDICTOR_EXAMPLES = 2000
RIDGE = 1e-6  # of the power. It keeps the predictor from raising a stop band's rounding errors to full size.
NOISE_FREE = 1e-9  # of the power. Where the predictor leaves less, the signal is a sum of sines.

BANDS_HZ = np.arange(6, 24, 2)  # Most filters for EEG pass most of these, and none of them is mains.
FRAME_RATE = 8  # spectra a second, each of one second
FRAME_STEP = 4  # frames from one bit to the next, so that their spectra are nearly independent
CODE_STEPS = 32
CODE_FRAMES = CODE_STEPS * FRAME_STEP + 1
CODE_SECONDS = CODE_STEPS * FRAME_STEP / FRAME_RATE + 1
MOST_FLAT_FRAMES = 12  # of a code
MOST_DIFFERENT = 0.25  # of a code's bits. Unrelated signals differ in 0.5, with a standard deviation below 0.04.
N_MONTAGES = 2  # two channels as they are, and two differences between channels


def chosen_rows(signals: Sequence[Signal]) -> list[int]:
    """Channels from all over the list, of those that vary. One comes twice where there are too few."""
    longest = max(signals, key=lambda signal: signal.shape[1])
    sample = longest[:, :: longest.shape[1] // 64 + 1]
    rises = (sample[:, 1:] > sample[:, :-1]).sum(axis=1)
    falls = (sample[:, 1:] < sample[:, :-1]).sum(axis=1)
    changes = np.minimum(rises, falls)
    varying = np.flatnonzero(changes >= changes.max() / 4)
    if len(varying) < N_ROWS:
        return [int(row) for row in np.resize(varying, N_ROWS)]
    return [int(varying[(2 * k + 1) * len(varying) // (2 * N_ROWS)]) for k in range(N_ROWS)]


def joined_steps(signals: Sequence[Signal], rows: Sequence[int]) -> tuple[Floats, Integers]:
    """The differences between samples, signal after signal with NaN between them, and where each starts and ends."""
    edges = np.cumsum([0, *(signal.shape[1] + 1 for signal in signals)])
    joined = np.full((len(rows), edges[-1] + 1), np.nan)
    for signal, start in zip(signals, edges, strict=False):
        joined[:, start : start + signal.shape[1]] = signal[rows]
    joined[np.isinf(joined)] = np.nan
    return np.diff(joined), edges


def whitening_taps(steps: Floats, sfreq: float) -> Floats:
    """A filter that leaves what the past does not predict. Hum, flicker and smooth responses are alike in any trial."""
    order = int(np.clip(PREDICTOR_SECONDS * sfreq, *PREDICTOR_ORDERS))
    if steps.shape[1] <= order:
        return np.zeros(1)
    spacing = steps.size // PREDICTOR_EXAMPLES + 1
    examples = sliding_window_view(steps, order + 1, axis=1)[:, ::spacing].reshape(-1, order + 1)
    with np.errstate(all="ignore"):
        examples = examples / np.sqrt(np.vecdot(examples, examples))[:, None]
    examples = examples[np.isfinite(examples @ np.ones(order + 1))]
    covariance = examples.T @ examples * (order + 1) / max(len(examples), 1)
    weights = np.linalg.solve(covariance[1:, 1:] + RIDGE * np.eye(order), covariance[1:, 0])
    taps = np.r_[1, -weights]
    return taps if taps @ covariance @ taps > NOISE_FREE else np.zeros(1)


def whitened(steps: Floats, taps: Floats) -> Floats:
    """Sample `t` of the result is made of the steps from `t` on."""
    white = np.zeros_like(steps)
    if steps.shape[1] >= len(taps):
        white[:, : steps.shape[1] - len(taps) + 1] = [np.correlate(row, taps, "valid") for row in steps]
    return white


def waveform_keys(white: Floats) -> Keys:
    """For each sample, the signs of the next 16 in each row. It is 0 where they are lost, flat or slow."""
    n_times = white.shape[1]
    is_usable, signs = np.zeros(n_times + KEY_SAMPLES, bool), np.zeros((len(white), n_times + KEY_SAMPLES), np.uint16)
    is_usable[:n_times], signs[:, :n_times] = (np.abs(white) > 0).any(axis=0), white > 0
    for width in (1, 2, 4, 8):
        signs = signs[:, :-width] | signs[:, width:] << np.uint16(width)
        is_usable = is_usable[:-width] & is_usable[width:]
    keys = np.ascontiguousarray(signs[:, :n_times].T).view(np.uint64)[:, 0]
    changes = np.bitwise_count((keys ^ keys >> np.uint64(1)) & np.uint64(0x7FFF_7FFF_7FFF_7FFF))
    return np.where(is_usable[:n_times] & (changes >= LEAST_SIGN_CHANGES), keys, np.uint64(0))


def positions_of(wanted: Keys, keys: Keys) -> Integers:
    """Where the keys are among those wanted. A table of their remainders rules out most in one pass."""
    size = np.uint64(64 * len(wanted) + 1001)
    is_possible = np.zeros(size, dtype=bool)
    is_possible[wanted % size] = True
    possible = np.flatnonzero(is_possible[keys % size])
    return possible[np.isin(keys[possible], wanted)]


def spectral_codes(signal: Signal, rows: Sequence[int], sfreq: float, montage: int) -> tuple[Codes, Integers]:
    """`(n_codes, 2, 8)` words for two traces and eight pairs of bands, and the sample in the middle of each code.

    A bit says whether the ratio of two neighbouring bands' powers rises over half a second. A filter multiplies each
    band by a constant, which cancels.
    """
    if signal.shape[1] < CODE_SECONDS * sfreq + 2 or sfreq <= 2 * BANDS_HZ[-1]:
        return np.empty((0, 2, len(BANDS_HZ) - 1), np.uint32), np.empty(0, np.int64)
    first, second, third, fourth = rows
    with np.errstate(all="ignore"):
        traces = signal[[first, third]].astype(float)
        if montage:
            traces -= signal[[second, fourth if fourth != third else first]]
        powers, starts = _band_powers(np.diff(traces), sfreq)
        ratios = powers[:, :, 1:] / powers[:, :, :-1]
    words = (ratios[:, FRAME_STEP:] > ratios[:, :-FRAME_STEP]).astype(np.uint32)
    for width in (1, 2, 4, 8, 16):
        words = words[:, : -width * FRAME_STEP] | words[:, width * FRAME_STEP :] << np.uint32(width)
    n_flat = np.cumsum(np.r_[0, ~np.isfinite(ratios[:, :, 0]).all(axis=0)])
    usable = np.flatnonzero(n_flat[CODE_FRAMES:] - n_flat[:-CODE_FRAMES] <= MOST_FLAT_FRAMES)
    return np.ascontiguousarray(words.swapaxes(0, 1)[usable]), starts[usable] + round(CODE_SECONDS * sfreq / 2)


def are_alike(codes: Codes, others: Codes) -> Mask:
    """For each code, whether both of its traces match the other's. One that repeats itself proves nothing."""
    n_bits = CODE_STEPS * codes.shape[2]
    different = (codes ^ others).view(np.uint64)
    alike: Mask = np.bitwise_count(different[:, 0]).sum(axis=1) <= MOST_DIFFERENT * n_bits
    alike[alike] = np.bitwise_count(different[alike, 1]).sum(axis=1) <= MOST_DIFFERENT * n_bits
    for shift in range(1, CODE_STEPS // 2 + 1):
        if not alike.any():
            break
        found = codes[alike]
        changed = np.bitwise_count(((found ^ found >> shift) << shift).view(np.uint64)).sum(axis=(1, 2))
        alike[alike] = changed > MOST_DIFFERENT * found[0].size * (CODE_STEPS - shift)
    return alike


@lru_cache(maxsize=4)
def _tapered_waves(sfreq: float) -> Floats:
    """One second of each band's cosine, and then of its sine, as columns."""
    phases = 2 * np.pi * np.outer(np.arange(int(sfreq)) / sfreq, BANDS_HZ)
    return np.hanning(int(sfreq))[:, None] * np.hstack([np.cos(phases), np.sin(phases)])


def _band_powers(steps: Floats, sfreq: float) -> tuple[Floats, Integers]:
    """`(n_traces, n_frames, n_bands)`, and each frame's first sample."""
    length = int(sfreq)
    n_frames = int((steps.shape[1] - length) * FRAME_RATE / sfreq) + 1
    starts = (np.arange(n_frames) * sfreq / FRAME_RATE).astype(np.int64)
    waves = _tapered_waves(sfreq)
    parts = np.array([sliding_window_view(trace, length)[starts] @ waves for trace in steps]) ** 2
    return parts[:, :, : len(BANDS_HZ)] + parts[:, :, len(BANDS_HZ) :], starts
