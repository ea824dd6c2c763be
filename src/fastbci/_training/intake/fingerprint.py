"""What a model keeps of its training signal, to know it again: hashes of signs, and the ups and downs of band powers.

It holds no sample, amplitude or phase, so no EEG can be recovered from it.
"""

from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastbci._training.intake import signatures
from fastbci._training.intake.copies import FILTER_DELAY_SECONDS
from fastbci._training.intake.signatures import BANDS_HZ, N_MONTAGES, Codes, Keys, Signal
from fastbci._training.intake.trials import Trial, Trials
from fastbci._utils.validation import Floats, Integers
from fastbci.errors import ModelError

N_HASHES = 128  # of 8 bytes
N_CODES = 32  # of 64 bytes
HASHED_KEYS = (0, 12, 24)  # where they start, which covers 40 samples
PIECE_SAMPLES = 64  # that a hash is made from, with the whitening filter's memory
LEAST_HASHES = 2  # that have to be found. One may be equal by chance where the channels are nearly the same.
MIXER = np.uint64(0x9E37_79B9_7F4A_7C15)  # odd, so that multiplying by it loses nothing

Stretch = tuple[Signal, int, int]


def fingerprint_of(sets: Sequence[Trials], sfreq: float) -> dict[str, Any]:
    """As JSON, from places that are evenly spaced over the trials. The first set has half of them, or all."""
    own, *others = ([(each.signals[signal], start, stop) for signal, start, stop, _ in each.trials] for each in sets)
    groups = [own, [stretch for other in others for stretch in other]] if others else [own]
    rows = signatures.chosen_rows([signal for signal, _, _ in own])

    pieces = []
    for group in groups:
        for (signal, _, stop), sample in _spaced(group, N_HASHES // len(groups), PIECE_SAMPLES):
            pieces.append(signal[:, sample : min(sample + PIECE_SAMPLES, stop)])
    steps, edges = signatures.joined_steps(pieces, rows)
    taps = signatures.whitening_taps(steps, sfreq)
    hashes = _hashes(steps, taps)[edges[:-1]]

    codes: list[list[bytes]] = [[] for _ in range(N_MONTAGES)]
    half = int(signatures.CODE_SECONDS * sfreq / 2) + 2
    for group in groups:
        inside = []
        for signal, start, stop in group:
            margin = min(round(2 * FILTER_DELAY_SECONDS * sfreq), (stop - start) // 3)
            inside.append((signal, max(start + margin, half), min(stop - margin, signal.shape[1] - half)))
        for k, ((signal, _, _), middle) in enumerate(_spaced(inside, N_CODES // len(groups), 0)):
            found, _ = signatures.spectral_codes(signal[:, middle - half : middle + half], rows, sfreq, k % N_MONTAGES)
            codes[k % N_MONTAGES].append(found[:1].astype("<u4").tobytes())
    return {
        "rows": rows,
        "taps": taps.tolist(),
        "hashes": b64encode(np.unique(hashes[hashes > 0]).astype("<u8").tobytes()).decode(),
        "codes": [b64encode(b"".join(own)).decode() for own in codes],
    }


def trained_on(
    fingerprint: Mapping[str, Any], signals: Sequence[Signal], trials: Sequence[Trial], sfreq: float
) -> int | None:
    """One of the signals whose trials hold a place of the fingerprint."""
    rows, taps, hashes, codes = _unpacked(fingerprint, len(signals[0]))
    steps, edges = signatures.joined_steps(signals, rows)
    in_trials = np.zeros(edges[-1], dtype=bool)
    for signal, start, stop, _ in trials:
        in_trials[edges[signal] + start : min(edges[signal] + stop, edges[signal + 1])] = True

    own = _hashes(steps, taps)
    found = signatures.positions_of(hashes, own)
    found = found[in_trials[found]]
    if len(np.unique(own[found])) >= LEAST_HASHES:
        return int(np.searchsorted(edges, found[0], side="right") - 1)

    for number, samples in enumerate(signals):
        for middle in _middles_of(codes, samples, rows, sfreq):
            if in_trials[edges[number] + middle]:
                return number
    return None


def _spaced(stretches: Sequence[Stretch], count: int, length: int) -> Iterator[tuple[Stretch, int]]:
    """Where pieces of this length start. A stretch that is shorter has one place, at its start."""
    stretches = [stretch for stretch in stretches if stretch[1] < stretch[2]]
    ends = np.cumsum([max(stop - start - length, 1) for _, start, stop in stretches])
    for place in np.unique((2 * np.arange(count) + 1) * ends[-1] // (2 * count)) if stretches else ():
        index = int(np.searchsorted(ends, place, side="right"))
        yield stretches[index], stretches[index][1] + int(place - (ends[index - 1] if index else 0))


def _hashes(steps: Floats, taps: Floats) -> Keys:
    """For each sample, of the keys that follow it. It is 0 where one of them is."""
    keys = np.pad(signatures.waveform_keys(signatures.whitened(steps, taps)), (0, HASHED_KEYS[-1]))
    hashes, is_usable = np.zeros(steps.shape[1], np.uint64), np.ones(steps.shape[1], dtype=bool)
    for offset in HASHED_KEYS:
        own = keys[offset : offset + len(hashes)]
        hashes = (hashes ^ hashes >> np.uint64(32) ^ own) * MIXER
        is_usable &= own > 0
    return np.where(is_usable, hashes, np.uint64(0))


def _middles_of(wanted: Sequence[Codes], signal: Signal, rows: Sequence[int], sfreq: float) -> Iterator[int]:
    """For each of the codes that the signal has, the sample in its middle."""
    for montage, own in enumerate(wanted):
        codes, middles = signatures.spectral_codes(signal, rows, sfreq, montage)
        for code in own if len(codes) else ():
            found: Integers = middles[signatures.are_alike(codes, code)]
            if len(found):
                yield int(found[len(found) // 2])


def _unpacked(fingerprint: Mapping[str, Any], n_channels: int) -> tuple[list[int], Floats, Keys, list[Codes]]:
    try:
        rows = np.arange(n_channels)[fingerprint["rows"]].reshape(signatures.N_ROWS).tolist()
        taps = np.array([float(tap) for tap in fingerprint["taps"]] or [0.0])
        hashes = np.frombuffer(b64decode(fingerprint["hashes"]), "<u8")
        codes = [np.frombuffer(b64decode(own), "<u4").reshape(-1, 2, len(BANDS_HZ) - 1) for own in fingerprint["codes"]]
    except (ValueError, TypeError, LookupError):
        raise ModelError(
            "The model is damaged: its fingerprint cannot be read. Copy it again, or train it again."
        ) from None
    return rows, taps, hashes, codes
