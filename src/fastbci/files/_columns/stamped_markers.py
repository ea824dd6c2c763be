"""Markers that were stamped apart from the signal, as on the Lab Streaming Layer, and their place in it."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event
from fastbci.files._columns.contents import Markers
from fastbci.files._columns.limits import listing, warn
from fastbci.files._columns.timeline import StampedEvent

_OTHER_CLOCK_S = 3600.0  # Markers that all lie further from the signal were not stamped by its clock.
_LEAST_OVERLAP = 2  # Periods. A smaller step back moves no marker by more than a sample.


def place(source: str, markers: Markers, times: NDArray[np.float64], sfreq: float) -> list[Event]:
    """The markers as events that count rows, given each sample's time. A warning tells of any that do not fit."""
    period = 1 / sfreq
    cuts = np.flatnonzero(np.diff(times) < -_LEAST_OVERLAP * period) + 1
    choices: list[list[float]] = [[] for _ in markers.labels]
    for start, stop in pairwise([0, *cuts.tolist(), len(times)] if len(times) else []):
        stretch = np.maximum.accumulate(times[start:stop])
        inside = np.flatnonzero((markers.stamps >= stretch[0] - period) & (markers.stamps <= stretch[-1] + period))
        rows = np.interp(markers.stamps[inside], stretch, np.arange(start, stop))
        for index, row in zip(inside.tolist(), rows.tolist(), strict=True):
            choices[index].append(row)

    # Where the clock was set back, a time comes twice. A marker then follows the one that was sent before it.
    events: list[Event] = []
    previous, n_unsure = 0.0, 0
    for possible, label in zip(choices, markers.labels, strict=True):
        if possible:
            in_order = [row for row in possible if row >= previous] or possible[-1:]
            n_unsure += len(in_order) > 1
            previous = in_order[0]
            events.append(StampedEvent(previous, 0.0, label))

    among = f"of the {len(choices)} markers in the stream {markers.name!r}"
    by_table = "give their onsets in a table, as in `events='events.tsv'`"
    if n_unsure:
        warn(
            source,
            f"The signal's clock was set back, so the time of {n_unsure} {among} comes twice. "
            f"The earlier was taken. If that is wrong, {by_table}.",
        )
    if left_out := [label for possible, label in zip(choices, markers.labels, strict=True) if not possible]:
        distance = abs(np.median(markers.stamps) - np.median(times)) if len(times) else 0.0
        if not events and distance > _OTHER_CLOCK_S:
            cause = (
                f"They are stamped {distance:,.0f} s away from the signal, so by another clock. Record again with "
                f"both stamped by LSL's clock (for a Muse, `muselsl stream --lsltime`), or {by_table}."
            )
        else:
            cause = (
                "They are stamped before the signal starts or after it ends. If they belong in it, check that "
                f"both programs stamp by LSL's clock, or {by_table}."
            )
        labels = listing(list(dict.fromkeys(left_out)), 3)
        warn(source, f"It has no place for {len(left_out)} {among} ({labels}), which were left out. {cause}")
    return events
