"""Laying a file's rows and events out in time, with NaN where samples were lost."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event, Gap, Parts, Pause, lost_samples, runs
from fastbci.files._columns.limits import check_size

LONGEST_GAP = 1.0  # Seconds of NaN that stand for a longer pause.
CROWDED_GAP = 0.05  # The same, where gaps would dwarf the signal. Still more than a decoder bridges.
_FREE_VALUES = 1 << 22  # So much NaN (32 MB) is never worth saving.

# MNE's name for samples that were not acquired. It matches by prefix, so a note may follow.
SKIP = "BAD_ACQ_SKIP"
PADDING = f"{SKIP} padding"
SKIP_LABEL = re.compile(rf"{SKIP}(?: (?:(unknown)|(\d+(?:\.\d+)?) s|padding))?", re.IGNORECASE)
# Where MNE, EEGLAB, BrainVision and GDF (0x7FFE) say that two stretches were joined.
JOIN_LABEL = re.compile(r"(BAD |EDGE )?boundary|New Segment/.*|32766")


class StampedEvent(Event):
    """An event that was placed by its time. Between the two rows around a pause, it lies within that pause."""

    __slots__ = ()


def gap_annotations(gaps: Iterable[Gap]) -> list[Event]:
    """The gaps as annotations that `lay_out` turns back into gaps."""
    return [Event(gap.onset, gap.duration, SKIP + _note(gap)) for gap in gaps]


def _note(gap: Gap) -> str:
    if gap.true_duration is None:
        return " unknown"
    return "" if gap.true_duration == gap.duration else f" {gap.true_duration:.6f} s"


def lay_out(
    data: NDArray[np.float64],
    sfreq: float,
    channels: list[str],
    events: list[Event],
    pauses: list[Pause],
    *,
    holds_gaps: bool = False,
) -> Parts:
    """A recording's parts from a file's rows, which are overwritten. `events` count rows.

    With `holds_gaps`, a pause after rows of NaN only says how long that gap really was.
    """
    data, events, joins, skips = _apply_annotations(data, events)
    lost = lost_samples(data) if joins or pauses else np.zeros(data.shape[1], bool)  # Only pauses need them.
    by_row = {row: count for row, count in [*joins, *pauses] if 0 < row < len(lost)}
    rows = np.array(sorted(by_row), dtype=np.intp)
    missing = np.array([by_row[row] for row in rows.tolist()], dtype=np.float64)
    fill = _fill(rows, missing, lost, sfreq, len(data), holds_gaps)
    shifts = np.concatenate([[0], np.cumsum(fill)])
    if shifts[-1]:
        data = _spread(data, rows, shifts)

    def seconds(row: float, *, ending: bool = False) -> float:
        before = np.searchsorted(rows, row - 0.5 if ending else row + 1e-6, side="right") if len(rows) else 0
        return (row + int(shifts[before])) / sfreq

    placed = []
    for event in events:
        onset, duration, label = event
        start = seconds(onset)
        if isinstance(event, StampedEvent):
            row, share = divmod(onset, 1)
            start = (1 - share) * seconds(row) + share * seconds(row + 1)
        length = max(duration / sfreq, seconds(onset + duration, ending=True) - start) if duration else 0.0
        placed.append(Event(round(start, 12), round(length, 12), label))
    gaps = [Gap(seconds(row), count / sfreq, true_duration) for row, count, true_duration in skips]
    for row, shift, count, true in zip(rows, shifts[:-1], fill, missing, strict=True):
        # A pause that needed no columns of its own belongs to the gap that ends at its row.
        first = int(row + shift) - (count == 0)
        gaps.append(Gap(first / sfreq, count / sfreq, true / sfreq if math.isfinite(true) else None))
    return Parts(data, sfreq, tuple(channels), tuple(placed), tuple(gaps))


def _apply_annotations(
    data: NDArray[np.float64], annotations: list[Event]
) -> tuple[NDArray[np.float64], list[Event], list[Pause], list[tuple[int, int, float | None]]]:
    """Blank the samples that annotations call lost. Returns the data, events, joins and shortened gaps."""
    events, joins = [], []
    skips: list[tuple[int, int, float | None]] = []
    for annotation in annotations:
        onset, duration, label = annotation
        if not (math.isfinite(onset) and 0 <= duration < math.inf):
            continue
        start, stop = max(0, round(onset)), max(0, round(onset + duration))
        if label == PADDING and stop >= data.shape[1]:
            data = data[:, :start]
        elif (skip := SKIP_LABEL.fullmatch(label)) and stop > start:
            data[:, start:stop] = np.nan
            if skip[1] or skip[2]:
                skips.append((start, stop - start, float(skip[2]) if skip[2] else None))
        elif skip or JOIN_LABEL.fullmatch(label):
            joins.append(Pause(math.ceil(onset - 0.25), math.nan))  # EEGLAB puts it between two samples.
        else:
            events.append(annotation)
    return data, events, joins, skips


def _fill(
    rows: NDArray[np.intp],
    missing: NDArray[np.float64],
    lost: NDArray[np.bool_],
    sfreq: float,
    height: int,
    holds_gaps: bool,
) -> NDArray[np.intp]:
    """How many columns of NaN each pause gets."""
    starts, stops = runs(lost)
    ending_at = dict(zip(stops.tolist(), (stops - starts).tolist(), strict=True))
    already = np.array([ending_at.get(row, 0) for row in rows.tolist()], dtype=np.intp)
    if holds_gaps:
        missing = np.where(already > 0, 0, missing)
    for longest in (LONGEST_GAP, CROWDED_GAP):
        fill = np.fmin(missing, np.maximum(math.ceil(longest * sfreq) - already, 0)).astype(np.intp)
        if fill.sum() <= max(2 * len(lost), _FREE_VALUES / height):
            break
    check_size(height, len(lost) + int(fill.sum()))
    return fill


def _spread(data: NDArray[np.float64], rows: NDArray[np.intp], shifts: NDArray[np.intp]) -> NDArray[np.float64]:
    spread = np.full((len(data), data.shape[1] + shifts[-1]), np.nan)
    for start, stop, shift in zip([0, *rows], [*rows, data.shape[1]], shifts, strict=True):
        spread[:, start + shift : stop + shift] = data[:, start:stop]
    return spread
