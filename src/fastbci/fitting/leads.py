"""The limits of the check for swapped leads. The core's leads.hpp explains the method."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from fastbci.arguments.channels import plain_name
from fastbci.arguments.values import Floats, Integers
from fastbci.fitting.artifacts import MAINS_HZ
from fastbci.fitting.glitches import kept_parts
from fastbci.fitting.training import Training
from fastbci.fitting.trials import Trial
from fastbci.maths.levels import stretches
from fastbci.model.signal_check import Swaps

LEAST_LEADS, MOST_LEADS = 3, 128  # Two channels correlate alike in either order. The most is the core's.
SEGMENT_SECONDS = 0.2
LEAST_SEGMENT, MOST_SEGMENT = 10, 1 << 13  # samples
HALF_CYCLES = np.arange(2, 10)  # of the tapers in a segment: 5 to 22.5 Hz, above the eyes and below most muscle
BLOCK_SEGMENTS = 4
# A block costs more with many leads, and its vote is surer, so it can be taken less often.
MANY_LEADS, REST_SECONDS, LONG_REST_SECONDS = 24, 1.6, 3.2
LEAST_BLOCKS, MOST_BLOCKS = 8, 256  # of training
SHRINKAGE = 0.02  # It bounds the weight of a direction that training lacked, as after an average reference.
# A smaller fall in misfit never gives a whole vote. More leads give chance more pairs to try.
LEAST_FALL_A_LEAD, LEAST_MIRROR_FALL = 0.075, 0.12
LEAST_STANDARD_ERRORS = 4.0


def swap_limits(training: Training, trials: Iterable[Trial], rows: Integers) -> Swaps | None:
    """For the channels `rows`, or None where these trials cannot tell any two of them apart."""
    segment = max(round(SEGMENT_SECONDS * training.sfreq), LEAST_SEGMENT)
    if not LEAST_LEADS <= len(rows) <= MOST_LEADS or segment > MOST_SEGMENT:
        return None
    tapers = _tapers(segment, training.sfreq)
    classes = _blocks_by_class(training, trials, rows, tapers)
    if sum(map(len, classes)) < LEAST_BLOCKS or not len(tapers):
        return None
    blocks = np.concatenate(classes)
    sizes = np.sqrt(np.median(np.mean(blocks**2, axis=3), axis=(0, 1)))[:, None]  # Each band gets an equal say.
    if not sizes.all():
        return None
    correlations = _correlations((blocks / sizes).reshape(len(blocks), -1, len(rows)))
    names = training.trials.channels
    opposite = opposites([names[row] for row in rows]) if names else np.arange(len(rows))

    usual, precision = correlations.mean(axis=0), _precision(correlations)
    least = np.append(np.full(usual.size, LEAST_FALL_A_LEAD * len(rows)), LEAST_MIRROR_FALL)
    expected = np.maximum(_rises(precision, usual[None], opposite)[0], least)
    weights = _can_tell(correlations, [len(own) for own in classes], opposite) / expected
    if not weights.any():
        return None
    rest = round((REST_SECONDS if len(rows) <= MANY_LEADS else LONG_REST_SECONDS) * training.sfreq)
    residuals = np.diag(precision @ usual @ precision)
    return Swaps(rows, opposite, BLOCK_SEGMENTS, rest, tapers / sizes, precision, residuals, weights)


def opposites(names: Sequence[str]) -> Integers:
    """The index of each electrode's mirror image, or its own. In the 10-20 system, 1 faces 2 and 3 faces 4."""
    plain = [plain_name(name) for name in names]
    found = np.arange(len(names))
    for left, name in enumerate(plain):
        parts = re.fullmatch(r"([acfimopt]{1,3})(\d?[13579])(h?)", name)
        if parts and plain.count(name) == 1 and (other := f"{parts[1]}{int(parts[2]) + 1}{parts[3]}") in plain:
            right = plain.index(other)
            found[[left, right]] = right, left
    is_one_pair = np.count_nonzero(found != np.arange(len(names))) == 2  # It is better named as that pair.
    return np.arange(len(names)) if is_one_pair else found


def _tapers(length: int, sfreq: float) -> Floats:
    """`(n_tapers, length)`: windowed cosines that pass no offset, drift or mains, even a little off its frequency."""
    place = (np.arange(length) + 0.5) / length
    cosines = np.cos(np.pi * np.outer(HALF_CYCLES, place)) * np.sin(np.pi * place)
    phases = 2 * np.pi * np.outer([0, *MAINS_HZ], np.arange(length) / sfreq)
    steady = np.vstack([np.cos(phases), np.sin(phases)])
    unwanted = np.vstack([steady, steady * place])
    tapers = cosines - cosines @ np.linalg.pinv(unwanted, 1e-9) @ unwanted
    # At a low sampling rate, mains folds into the band and takes a taper's place.
    return np.asarray(tapers[np.linalg.norm(tapers, axis=1) > 0.3 * np.linalg.norm(cosines, axis=1)])


def _blocks_by_class(training: Training, trials: Iterable[Trial], rows: Integers, tapers: Floats) -> list[Floats]:
    """`(n_blocks, n_segments, n_tapers, n_leads)` each. A block may span trials, and a segment has no gap."""
    length = tapers.shape[1]
    values: dict[int, list[Floats]] = {}
    covered: dict[int, int] = {}  # Epochs overlap, and a sample counts once.
    for signal, start, stop, label in sorted(trials):
        start = max(start, covered.get(signal, 0))
        covered[signal] = start + (stop - start) // length * length if stop > start else start
        for part, places in kept_parts(training.trials.signals[signal][:, start : covered[signal]], rows, length):
            for run in np.split(part, np.flatnonzero(np.diff(places) > 1) + 1, axis=1):
                values.setdefault(label, []).append((stretches(run, length) @ tapers.T).transpose(1, 2, 0))
    classes = [np.concatenate(own) for own in values.values()]
    every = max(-(-sum(map(len, classes)) // (BLOCK_SEGMENTS * MOST_BLOCKS)), 1)
    counts = [len(own) // BLOCK_SEGMENTS for own in classes]
    return [
        own[: count * BLOCK_SEGMENTS].reshape(count, BLOCK_SEGMENTS, *own.shape[1:])[::every]
        for own, count in zip(classes, counts, strict=True)
        if count
    ]


def _correlations(blocks: Floats) -> Floats:
    """`(n_blocks, n_leads, n_leads)`, from `(n_blocks, n_values, n_leads)`."""
    norms = np.linalg.norm(blocks, axis=1, keepdims=True)
    unit = np.divide(blocks, norms, out=np.zeros_like(blocks), where=norms > 0)
    return np.asarray(unit.transpose(0, 2, 1) @ unit)


def _precision(correlations: Floats) -> Floats:
    return np.asarray(np.linalg.inv(correlations.mean(axis=0) + SHRINKAGE * np.eye(correlations.shape[1])), float)


def _rises(precision: Floats, correlations: Floats, opposite: Integers) -> Floats:
    """How far each exchange raises each block's misfit, as in LeadCheck::vote: all pairs, and then the mirror."""
    product, diagonal = precision @ correlations, np.diag(precision)
    linear = product - np.einsum("bii->bi", product)[:, :, None]
    pairs = 2 * (
        linear + linear.transpose(0, 2, 1) + (1 - correlations) * (diagonal[:, None] + diagonal - 2 * precision)
    )
    mirror = np.einsum("ij,bij->b", precision[np.ix_(opposite, opposite)] - precision, correlations)
    return np.column_stack([pairs.reshape(len(pairs), -1), mirror])


def _can_tell(correlations: Floats, counts: Sequence[int], opposite: Integers) -> Floats:
    """1 for each exchange that clearly fits held-out blocks worse, and fits no class better; otherwise 0.

    Without this, chance would tell the channels of noise apart, and a task that is another's mirror image would alarm.
    """
    labels = np.repeat(np.arange(len(counts)), counts)
    later = np.concatenate([np.arange(count) >= (count + k % 2) // 2 for k, count in enumerate(counts)])
    rises = np.empty((len(labels), correlations[0].size + 1))
    for held in (later, ~later):
        rises[held] = _rises(_precision(correlations[~held]), correlations[held], opposite)
    # Squashed as votes are, so that no burst decides.
    scale = np.abs(rises).mean(axis=0)
    votes = np.clip(rises, -scale, scale)
    clear = votes.mean(axis=0) > LEAST_STANDARD_ERRORS * votes.std(axis=0) / np.sqrt(len(votes))
    in_each_class = [votes[labels == k].mean(axis=0) > 0 for k, count in enumerate(counts) if count >= BLOCK_SEGMENTS]
    return np.asarray(np.all([clear, *in_each_class], axis=0), float)
