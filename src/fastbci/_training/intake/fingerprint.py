"""What a model keeps of its training signal, to know it again: hashes of signs, and the ups and downs of band powers.

It holds no sample, amplitude or phase, so no EEG can be recovered from it.
"""

from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastbci._ext import engine
from fastbci._training.intake import signatures
from fastbci._training.intake.copies import FILTER_DELAY_SECONDS
from fastbci._training.intake.signatures import BANDS_HZ, N_MONTAGES, Codes, Keys, Signal
from fastbci._training.intake.stretches import as_table, lengths_of
from fastbci._training.intake.trials import Trial, Trials
from fastbci._utils.validation import Floats, Integers
from fastbci.errors import ModelError

N_HASHES = 128  # of 8 bytes
N_CODES = 32  # of 64 bytes
HASHED_KEYS = (0, 12, 24)  # where they start, which covers 40 samples
PIECE_SAMPLES = 64  # that a hash is made from, with the whitening filter's memory
LEAST_HASHES = 2  # that have to be found. One may be equal by chance where the channels are nearly the same.
MIXER = np.uint64(0x9E37_79B9_7F4A_7C15)  # odd, so that multiplying by it loses nothing


def fingerprint_of(sets: Sequence[Trials], sfreq: float) -> dict[str, Any]:
    """As JSON, from places that are evenly spaced over the trials. The first set has half of them, or all."""
    signals = [signal for each in sets for signal in each.signals]
    firsts = np.cumsum([0, *(len(each.signals) for each in sets)])
    own, *others = (as_table(each.trials)[:, :3] + [first, 0, 0] for each, first in zip(sets, firsts, strict=False))
    groups = [own, np.concatenate(others)] if others else [own]
    rows = signatures.chosen_rows([signals[number] for number in own[:, 0].tolist()])

    places = np.concatenate([_spaced(group, N_HASHES // len(groups), PIECE_SAMPLES) for group in groups])
    places[:, 2] = np.minimum(places[:, 2], places[:, 1] + PIECE_SAMPLES)
    pieces = engine.cut(signals, places, rows, PIECE_SAMPLES + 1)  # So NaN stands between them.
    steps, _ = signatures.joined_steps([pieces.swapaxes(0, 1).reshape(len(rows), -1)], range(len(rows)))
    taps = signatures.whitening_taps(steps[:, :-1], sfreq)
    hashes = _hashes(steps, taps)[: -1 : PIECE_SAMPLES + 1]

    codes = [b""] * N_MONTAGES
    half, sizes = int(signatures.CODE_SECONDS * sfreq / 2) + 2, np.array([signal.shape[1] for signal in signals])
    for group in groups if sizes.max() > 2 * half else ():
        numbers, starts, stops = group.T
        margins = np.minimum(round(2 * FILTER_DELAY_SECONDS * sfreq), (stops - starts) // 3)
        inside = [numbers, np.maximum(starts + margins, half), np.minimum(stops - margins, sizes[numbers] - half)]
        middles = _spaced(np.transpose(inside), N_CODES // len(groups), 0)
        for montage in range(N_MONTAGES):
            found = _codes_at(signals, middles[montage::N_MONTAGES], half, rows, sfreq, montage)
            codes[montage] += b"".join(code.astype("<u4").tobytes() for code in found)
    return {
        "rows": rows,
        "taps": taps.tolist(),
        "hashes": b64encode(np.unique(hashes[hashes > 0]).astype("<u8").tobytes()).decode(),
        "codes": [b64encode(own).decode() for own in codes],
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


def _spaced(stretches: Integers, count: int, length: int) -> Integers:
    """The stretches from where pieces of this length start. One that is shorter has one place, at its start."""
    stretches = stretches[lengths_of(stretches) > 0]
    if not len(stretches):
        return stretches
    rooms = np.maximum(lengths_of(stretches) - length, 1)
    ends = rooms.cumsum()
    places = np.unique((2 * np.arange(count) + 1) * ends[-1] // (2 * count))
    owners = np.searchsorted(ends, places, side="right")
    found = stretches[owners]
    found[:, 1] += places - (ends - rooms)[owners]
    return found


def _codes_at(
    signals: Sequence[Signal], places: Integers, half: int, rows: Sequence[int], sfreq: float, montage: int
) -> Iterator[Codes]:
    """The code around the start of each place, which takes `half` samples to each side. Neighbours share spectra."""
    places = places[np.lexsort(places.T[1::-1])]
    is_apart = (np.diff(places[:, 0]) > 0) | (np.diff(places[:, 1]) > 2 * half)
    for near in np.split(places, np.flatnonzero(is_apart) + 1) if len(places) else ():
        first, last = near[0, 1] - half, near[-1, 1] + half
        codes, middles = signatures.spectral_codes(signals[near[0, 0]][:, first:last], rows, sfreq, montage)
        if len(codes):
            distances = np.abs(first + middles - near[:, 1:2])
            yield from codes[distances.argmin(axis=1)[distances.min(axis=1) <= sfreq / signatures.FRAME_RATE]]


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
