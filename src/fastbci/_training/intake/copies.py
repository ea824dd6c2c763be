"""Finding where signals hold the same samples, in time proportional to their length."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastbci._training.intake import signatures
from fastbci._training.intake.signatures import KEY_SAMPLES, Keys, Signal
from fastbci._training.intake.trials import Trial
from fastbci._utils.validation import Floats, Integers, Mask

# Where two cuts of one signal overlap, the start of one lies in the other. So only early keys are looked for.
PROBE_OFFSETS = np.array([0, 2, 5, 9, 14, 20, 32, 48, 80, 128])
CHECKED_KEYS = 8  # after one that was found
LEAST_CHECKED_KEYS = 3  # With fewer, the samples have to be equal but for their gain.
MOST_WRONG_SIGNS = 0.05  # as at a correlation of 0.988
EQUAL = 1 - 1e-6  # a correlation
SCREENED_PAIRS = 16  # of neighbours, most of which have to overlap before the rest are tried
NEIGHBOUR_SAMPLES = (24, 1024)  # the lengths of the epochs that are tried
LEAST_INTERPOLATED = 0.7  # a correlation. White noise that is shifted by half a sample gives 0.9.
FILTER_DELAY_SECONDS = 0.3  # by which a filtered copy may seem to be shifted


class Copy(NamedTuple):
    """Sample `t` of signal `first` is sample `t + lag` of signal `second`."""

    first: int
    second: int
    lag: int


class Place(NamedTuple):
    """Where a signal starts, in samples from the start of the first signal that it is connected with."""

    origin: int
    start: int


def find_copies(signals: Sequence[Signal], sfreq: float) -> list[Copy]:
    """Of signals with the same channels. Where many share a stretch, enough pairs are listed to connect them."""
    rows = signatures.chosen_rows(signals)
    steps, edges = signatures.joined_steps(signals, rows)
    white = signatures.whitened(steps, signatures.whitening_taps(steps, sfreq))
    copies = _same_waveforms(white, edges)
    exact = {(first, second) for first, second, _ in copies}
    rough = [*_resampled_neighbours(white, edges), *_same_spectra(signals, rows, sfreq)]
    return copies + [copy for copy in rough if copy[:2] not in exact]


def in_trials(copies: Sequence[Copy], trials: Sequence[Trial], sfreq: float) -> Iterator[Copy]:
    """The copies by which a trial of one signal is also in a trial of the other."""
    spans = defaultdict(list)
    for signal, start, stop, _ in sorted(trials):
        margin = min(FILTER_DELAY_SECONDS * sfreq / 2, (stop - start) / 4)
        spans[signal].append((start + margin, stop - margin))
    for copy in copies:
        if spans[copy.first] and spans[copy.second]:
            moved, (starts, stops) = np.add(spans[copy.first], copy.lag), np.transpose(spans[copy.second])
            n_begun = np.searchsorted(starts, moved[:, 1])
            n_ended = np.searchsorted(np.sort(stops), moved[:, 0], side="right")
            if (n_begun > n_ended).any():
                yield copy


def places_of(copies: Sequence[Copy]) -> dict[int, Place]:
    """For each signal that shares samples with another, its place on their common time axis."""
    neighbours = defaultdict(list)
    for first, second, lag in copies:
        neighbours[first].append((second, -lag))
        neighbours[second].append((first, lag))
    places: dict[int, Place] = {}
    for origin in sorted(neighbours):
        places.setdefault(origin, Place(origin, 0))
        waiting = deque([origin])
        while waiting:
            signal = waiting.popleft()
            for other, shift in neighbours.pop(signal, ()):
                if other not in places:
                    places[other] = Place(origin, places[signal].start + shift)
                    waiting.append(other)
    return places


def in_time_order(trials: Sequence[Trial], places: dict[int, Place]) -> list[Trial]:
    """Trials that share samples become neighbours, so that folds of consecutive trials keep them together."""

    def place_of(trial: Trial) -> Place:
        origin, start = places.get(trial.signal, Place(trial.signal, 0))
        return Place(origin, start + trial.start)

    return sorted(trials, key=place_of) if places else list(trials)


def _same_waveforms(white: Floats, edges: Integers) -> list[Copy]:
    keys = signatures.waveform_keys(white)
    probes, found = _equal_keys(keys, edges)
    first, second = (np.searchsorted(edges, each, side="right") - 1 for each in (probes, found))
    lags = (found - edges[second]) - (probes - edges[first])
    room = np.minimum(edges[first + 1] - probes, edges[second + 1] - found)
    # Probes of one signal that are found at one lag need only one check.
    _, once = np.unique(first * len(keys) * 2 + (found - probes), return_index=True)
    kept = once[_go_on_alike(white, keys, probes[once], found[once], room[once])]
    return _listed(first[kept], second[kept], lags[kept], 1)


def _equal_keys(keys: Keys, edges: Integers) -> tuple[Integers, Integers]:
    """Pairs of positions: an early one of some signal, and one with the same key in another signal."""
    usable = np.flatnonzero(keys)
    firsts = np.searchsorted(usable, edges)
    early = firsts[:-1, None] + PROBE_OFFSETS
    probes = usable[early[early < firsts[1:, None]]]
    wanted, one_of_each = np.unique(keys[probes], return_index=True)
    found = signatures.positions_of(wanted, keys)
    which = np.searchsorted(wanted, keys[found])
    # A waveform that recurs within one signal is a stimulus or a test tone.
    pairs, counts = np.unique(which * len(edges) + np.searchsorted(edges, found, side="right"), return_counts=True)
    recurring = np.isin(which, pairs[counts > 1] // len(edges))
    probes = probes[one_of_each[which]]
    kept = ~recurring & (probes != found)
    return probes[kept], found[kept]


def _go_on_alike(white: Floats, keys: Keys, probes: Integers, found: Integers, room: Integers) -> Mask:
    """Whether what follows two equal keys shows that they are not equal by chance."""
    ahead = KEY_SAMPLES * np.arange(1, CHECKED_KEYS + 1)
    ones, others = (keys.take(each[:, None] + ahead, mode="clip") for each in (probes, found))
    checked = (ahead < room[:, None]) & (ones > 0) & (others > 0)
    n_wrong = (np.bitwise_count(ones ^ others) * checked).sum(axis=1)
    n_checked = checked.sum(axis=1)
    alike: Mask = n_wrong <= MOST_WRONG_SIGNS * 64 * n_checked
    short = alike & (n_checked < LEAST_CHECKED_KEYS)
    one, other = (white[:, each[short, None] + np.arange(KEY_SAMPLES)] for each in (probes, found))
    with np.errstate(all="ignore"):
        correlations = (one * other).sum(axis=2) / np.sqrt((one**2).sum(axis=2) * (other**2).sum(axis=2))
    alike[short] = np.fmin.reduce(correlations, axis=0) > EQUAL
    return alike


def _resampled_neighbours(white: Floats, edges: Integers) -> list[Copy]:
    """Overlapping epochs that were decimated or resampled lie between each other's samples, so their keys differ."""
    lengths = np.diff(edges)
    length = int(np.median(lengths))
    firsts = np.flatnonzero((lengths[:-1] == length) & (lengths[1:] == length))
    if len(firsts) < SCREENED_PAIRS or not NEIGHBOUR_SAMPLES[0] <= length <= NEIGHBOUR_SAMPLES[1]:
        return []
    screened = firsts[np.arange(SCREENED_PAIRS) * len(firsts) // SCREENED_PAIRS]
    if np.count_nonzero(_steps_to_next(white, edges[screened], length)) <= SCREENED_PAIRS / 2:
        return []
    steps = _steps_to_next(white, edges[firsts], length)
    return [Copy(first, first + 1, -step) for first, step in zip(firsts.tolist(), steps.tolist(), strict=True) if step]


def _steps_to_next(white: Floats, starts: Integers, length: int) -> Integers:
    """By how many samples each epoch's successor starts later, or 0 unless they share a third of their length."""
    pairs = np.nan_to_num(white[:, starts[:, None] + np.arange(2 * length)])
    one, other = pairs[:, :, :length], pairs[:, :, length:]

    def at_each_step(a: Floats, b: Floats) -> Floats:
        spectra = np.fft.rfft(a, 2 * length) * np.fft.rfft(b, 2 * length).conj()
        return np.fft.irfft(spectra)[:, :, : 2 * length // 3]

    with np.errstate(all="ignore"):
        powers = at_each_step(one**2, 1.0 * (other != 0)) * at_each_step(1.0 * (one != 0), other**2)
        correlations = np.nan_to_num(at_each_step(one, other) / np.sqrt(powers), posinf=0).mean(axis=0).clip(0)
    # A shift between two samples parts the correlation between them.
    interpolated = np.hypot(correlations[:, :-1], correlations[:, 1:])
    is_peak = interpolated > LEAST_INTERPOLATED
    steps = np.argmax(correlations, axis=1)
    # A periodic response gives several peaks, and one that follows each marker has its peak at 0.
    is_alone = ~(is_peak & (np.abs(np.arange(is_peak.shape[1]) - steps[:, None]) > 3)).any(axis=1)
    return np.where(is_peak.any(axis=1) & is_alone & (steps > 1), steps, 0)


def _same_spectra(signals: Sequence[Signal], rows: Sequence[int], sfreq: float) -> list[Copy]:
    """Sorting by one word of the codes makes neighbours of some that belong together, and one such pair is enough."""
    long = [k for k, signal in enumerate(signals) if signal.shape[1] > signatures.CODE_SECONDS * sfreq]
    pairs = []
    for montage in range(signatures.N_MONTAGES if long else 0):
        parts = [signatures.spectral_codes(signals[k], rows, sfreq, montage) for k in long]
        codes, middles = map(np.concatenate, zip(*parts, strict=True))
        owners = np.repeat(long, [len(own) for own, _ in parts])
        for band in range(1, codes.shape[2], 2):
            order = np.argsort(codes[:, 0, band])
            one, other = order[:-1], order[1:]
            lags = middles[other] - middles[one]
            apart = (owners[one] != owners[other]) | (np.abs(lags) > signatures.CODE_SECONDS * sfreq)
            kept = np.flatnonzero(apart)[signatures.are_alike(codes[one[apart]], codes[other[apart]])]
            pairs.append((owners[one[kept]], owners[other[kept]], lags[kept]))
    if not pairs:
        return []
    first, second, lags = map(np.concatenate, zip(*pairs, strict=True))
    return _listed(first, second, lags, sfreq)


def _listed(first: Integers, second: Integers, lags: Integers, resolution: float) -> list[Copy]:
    """Each pair with the earlier signal first. Lags that are closer than `resolution` count as their median."""
    table = np.array([np.minimum(first, second), np.maximum(first, second), np.where(first < second, lags, -lags)])
    table = table[:, np.lexsort(table[::-1])]
    changes = np.diff(table, prepend=-1)
    starts = np.flatnonzero(changes[:2].any(axis=0) | (changes[2] >= resolution))
    middles = starts + np.diff(starts, append=len(lags)) // 2
    return [Copy(*each) for each in table[:, middles].T.tolist()]
