"""The parts of a recording: its events, its gaps, and finding the runs of lost samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SCAN_SAMPLES = 4096  # Looking for gaps a stretch at a time needs no mask the size of the signal.


class Event(NamedTuple):
    """A labelled stretch of a recording, such as a trial or a stimulus.

    Attributes:
        onset: Its start, in seconds from the first sample.
        duration: Its length in seconds, or 0 for a marker on one sample.
        label: Its label, which is always text. In a file, `7`, `7.0` and `7e0` all give `"7"`. Case matters.

    Examples:
        >>> onset, duration, label = fb.Event(1.0, 4.0, "left")
        >>> onset + duration
        5.0
    """

    onset: float
    duration: float
    label: str


class Pause(NamedTuple):
    """Samples that a file has no rows for: `lost` of them, or NaN if unknown, before row `row`."""

    row: int
    lost: float


class Gap(NamedTuple):
    """A run of lost samples, as `Recording.gaps` lists it.

    `read` shortens a pause of over a second to one second of NaN, so that it costs no memory, and later events move
    with their samples. If such gaps would take over 32 MB and twice the room of the signal, each is cut to 50 ms.
    Stretches that the file itself stores as NaN or `BAD_ACQ_SKIP` keep their length.

    Attributes:
        onset: Its start, in seconds from the first sample of `data`.
        duration: Its length in `data`, in seconds.
        true_duration: The seconds that really passed. It is more than `duration` where a pause was shortened, and None
            where the file does not say, as between trials.

    Examples:
        >>> fb.Recording([[1, np.nan, np.nan, 4]], 10, ["Cz"]).gaps
        (Gap(onset=0.1, duration=0.2, true_duration=0.2),)
    """

    onset: float
    duration: float
    true_duration: float | None


class Parts(NamedTuple):
    """The arguments of a `Recording`."""

    data: NDArray[np.float64]
    sfreq: float
    channels: tuple[str, ...]
    events: tuple[Event, ...]
    gaps: tuple[Gap, ...]


def runs(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The start and the stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[0::2], edges[1::2]


def lost_samples(data: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which columns hold a value that is not finite."""
    # A finite sum of squares shows in one quick pass that nothing is lost.
    if data.flags.c_contiguous and np.isfinite(np.vdot(data, data)):
        return np.zeros(data.shape[1], bool)
    lost = np.empty(data.shape[1], bool)
    for start in range(0, len(lost), _SCAN_SAMPLES):
        stretch = slice(start, start + _SCAN_SAMPLES)
        lost[stretch] = ~np.isfinite(data[:, stretch]).all(axis=0)
    return lost
