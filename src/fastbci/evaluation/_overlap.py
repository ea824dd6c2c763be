"""Which of MNE's epochs were cut from the same samples. Events alone cannot tell: an EpochsArray's may be made up."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fastbci._training.intake.from_mne import Segment
from fastbci.recording import Recording

LEAST_SHARED = 4  # samples. Fewer are alike by chance.
ALIGNED = 0.1  # samples. Decimation puts some epochs between the samples of others.
MOST_NEIGHBOURS = 256
WITHIN_EPOCHS = 0.8  # the least correlation of shared samples, which resampling changes a little
BETWEEN_EPOCHS = 1 - 1e-6  # Two Epochs are mostly two runs, whose hum may happen to be in phase.


def placed(recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings, where Epochs of one Raw have the same origin, and those that share no samples have none."""
    origins: dict[int | None, int | None] = {}
    for first, second in _pairs_to_try(each for each in recordings if isinstance(each, Segment)):
        if _correlation(first, second) > (WITHIN_EPOCHS if first.origin == second.origin else BETWEEN_EPOCHS):
            kept, joined = (origins.setdefault(each.origin, each.origin) for each in (first, second))
            origins = {own: kept if origin == joined else origin for own, origin in origins.items()}
    return [
        replace(each, origin=origins.get(each.origin)) if isinstance(each, Segment) else each for each in recordings
    ]


def place_of(recording: Recording) -> tuple[int, int] | None:
    """Of an epoch that `placed` found to overlap: its origin, and the sample at which it starts there."""
    if isinstance(recording, Segment) and recording.origin is not None:
        return recording.origin, round(recording.start)
    return None


def order_in_time(recordings: Sequence[Recording]) -> list[int]:
    """Their indices, with overlapping epochs in the order of their Raw, so that a fold has few neighbours."""
    first_of: dict[int, int] = {}
    keys = []
    for index, place in enumerate(map(place_of, recordings)):
        keys.append((first_of.setdefault(place[0], index), place[1]) if place else (index, 0))
    return sorted(range(len(keys)), key=keys.__getitem__)


def _pairs_to_try(segments: Iterable[Segment]) -> list[tuple[Segment, Segment]]:
    """For every two Epochs, and each with itself, the two epochs that would show best that they overlap."""
    in_order = sorted(segments, key=lambda each: each.start)
    best: dict[frozenset[int | None], tuple[tuple[bool, float], Segment, Segment]] = {}
    for index, first in enumerate(in_order, 1):
        for second in in_order[index : index + MOST_NEIGHBOURS]:
            step = second.start - first.start
            if step > first.data.shape[1] - LEAST_SHARED:
                break
            if first.origin == second.origin and step <= 1:  # as an EpochsArray's default events are
                continue
            rank = abs(step - round(step)) > ALIGNED, step
            origins = frozenset([first.origin, second.origin])
            if origins not in best or rank < best[origins][0]:
                best[origins] = rank, first, second
    return [(first, second) for _, first, second in best.values()]


def _correlation(first: Segment, second: Segment) -> float:
    """Of the samples that they would share, apart from each epoch's own baseline and trend."""
    from scipy.signal import detrend

    tail = first.data[:, round(second.start - first.start) :]
    length = min(tail.shape[1], second.data.shape[1])
    shared = np.array([tail[:, :length], second.data[:, :length]], dtype=float)
    shared = shared[:, :, np.isfinite(shared).all(axis=(0, 1))]
    if shared.shape[2] < LEAST_SHARED:
        return 0.0
    one, other = detrend(shared)
    return float(np.sum(one * other) / (np.linalg.norm(one) * np.linalg.norm(other) or np.inf))
