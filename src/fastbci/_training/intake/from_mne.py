"""MNE's Raw and Epochs as recordings: in µV, and without the channels that are marked bad."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastbci._training.intake.copies import Copy
from fastbci._training.intake.trials import Trials
from fastbci._utils.channel_names import find_channels
from fastbci._utils.validation import Floats, as_real_array
from fastbci.errors import FastBCIWarning, InputError
from fastbci.files._columns.contents import Role
from fastbci.files._columns.roles import role_of
from fastbci.recording import Event, Recording


@dataclass(frozen=True, eq=False, repr=False)
class Segment(Recording):
    """One of MNE's epochs. Its one event lasts from time 0 to its end, and is its trial."""

    origin: int | None = None  # which Epochs it is of, if they were cut from a Raw. Other events may be made up
    start: float = 0.0  # where it begins in that Raw, in samples at its own rate
    listed: tuple[str, ...] = ()  # the names of the Epochs' events, if somebody has put them in an order

    @property
    def event(self) -> Event:
        return self.events[0]


def is_raw(x: object) -> bool:
    return "mne" in sys.modules and isinstance(x, sys.modules["mne"].io.BaseRaw)


def is_epochs(x: object) -> bool:
    return "mne" in sys.modules and isinstance(x, sys.modules["mne"].BaseEpochs)


def bad_channels(data: Any) -> set[str]:
    """The names that any of MNE's objects in `data` marks bad."""
    items = data if isinstance(data, list | tuple) else [data]
    return {name for item in items if is_raw(item) or is_epochs(item) for name in item.info["bads"]}


def from_mne(data: Any, channels: Sequence[Any] | None, marked: bool = False, also_bad: Iterable[str] = ()) -> Any:
    """`data` as it is, unless it is or lists MNE's objects. The default channels are those that are good in all.

    `marked` says that it is for a decoder with an Epoch.
    """
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not any(is_raw(item) or is_epochs(item) for item in items):
        return data
    bad = bad_channels(items).union(also_bad)
    converted: list[Any] = []
    for item in items:
        if is_raw(item):
            converted.append(_of_raw(item, channels, bad))
        else:
            converted += segments(item, channels, bad, marked) if is_epochs(item) else [item]
    return converted[0] if is_raw(data) else converted


def markers_in_raw(raw: Any, markers: Any) -> Any:
    """`markers` as samples of the Raw's data. MNE's events count from the start of acquisition instead."""
    if markers is None:
        return None
    given = as_real_array(markers, "list of markers")
    if given.shape[1:] == (3,):
        return given[:, 0] - raw.first_samp
    if raw.first_samp and given.size and given.min() >= raw.first_samp:
        warnings.warn(
            f"markers count from the Raw's first sample, but MNE's events call that one {raw.first_samp}. If these are "
            "events[:, 0], pass the whole events array instead.",
            FastBCIWarning,
            stacklevel=4,
        )
    return markers


def labels_of(data: Any) -> list[str] | None:
    """The labels that Epochs have brought."""
    if isinstance(data, list) and data and all(isinstance(item, Segment) for item in data):
        return [item.event.label for item in data]
    return None


def with_epochs_order(trials: Trials, items: Sequence[Any]) -> Trials:
    """With what Epochs know of the order of their classes, and of their own order in time."""
    if not all(isinstance(item, Segment) for item in items):
        return trials
    names = dict.fromkeys(name for item in items for name in item.listed if name in trials.classes)
    listed = trials.listed or (tuple(names) if len(names) == len(trials.classes) else ())
    in_turn = all(a.origin and a.origin == b.origin and a.start <= b.start for a, b in pairwise(items))
    return replace(trials, listed=listed, of_one_recording=in_turn)


def overlapping_epochs(items: Sequence[Any]) -> list[Copy]:
    """By their events, which still tell once decimating or resampling has made the samples differ."""
    timed = sorted((each.origin, each.start, k) for k, each in enumerate(items) if getattr(each, "origin", None))
    return [
        Copy(first, second, round(start - later))
        for (origin, start, first), (other, later, second) in pairwise(timed)
        if origin == other and later - start < items[first].data.shape[1] - 1
    ]


def segments(
    epochs: Any, channels: Sequence[Any] | None, bad: Iterable[str] = (), marked: bool = False
) -> list[Segment]:
    names, sfreq = good_channels(epochs, bad) if channels is None else channels, epochs.info["sfreq"]
    rows = find_channels(names, epochs.ch_names)
    names = [name if isinstance(name, str) else epochs.ch_names[row] for name, row in zip(names, rows, strict=True)]
    _warn_of_bad([epochs.ch_names[row] for row in rows], epochs)
    signals = 1e6 * epochs.get_data(rows, verbose="error")
    if not len(signals):
        raise InputError("The Epochs are empty. Check why they were dropped with plot_drop_log.")
    zero = round(-epochs.tmin * sfreq)
    starts = _event_samples(epochs) - max(zero, 0)  # Only now have bad epochs been dropped.
    if zero < 0:  # What lies between time 0 and the first sample is unknown.
        signals, zero = np.pad(signals, [(0, 0), (0, 0), (-zero, 0)], constant_values=np.nan), 0
    elif zero >= signals.shape[2] - 1:  # They end where their event begins, or before.
        if marked:  # Time 0 is the marker, however little follows it.
            unknown = zero + 1 - signals.shape[2]
            signals = np.pad(signals, [(0, 0), (0, 0), (0, unknown)], constant_values=np.nan)
        else:
            zero = 0
    label_of = {code: name for name, code in epochs.event_id.items()}
    timing = zero / sfreq, (signals.shape[2] - zero) / sfreq
    shared: dict[str, Any] = {
        "origin": id(epochs) if isinstance(epochs, sys.modules["mne"].Epochs) else None,
        "listed": () if [*epochs.event_id] == sorted(epochs.event_id) else tuple(map(str, epochs.event_id)),
    }
    return [
        Segment(signal, sfreq, tuple(names), (Event(*timing, label_of[code]),), start=start, **shared)
        for signal, code, start in zip(signals, epochs.events[:, 2], starts.tolist(), strict=True)
    ]


def _event_samples(epochs: Any) -> Floats:
    """At the Epochs' own rate. Events keep the samples of their Raw when the Epochs are decimated or resampled."""
    raw_sfreq = np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0]
    return np.asarray(epochs.events[:, 0] * (epochs.info["sfreq"] / raw_sfreq), dtype=float)


def good_channels(epochs: Any, bad: Iterable[str] = ()) -> list[str]:
    rows = sys.modules["mne"].pick_types(epochs.info, eeg=True, ecog=True, seeg=True, dbs=True, exclude="bads")
    # MNE calls every channel of an EDF file EEG, counters and markers too.
    names = [name for row in rows if role_of(name := epochs.ch_names[row], Role.EEG) is Role.EEG and name not in bad]
    if not names:
        raise InputError("The Epochs have no good EEG channel. Name those to use as channels, or pass an array.")
    return names


def _of_raw(raw: Any, channels: Sequence[str] | None, bad: set[str]) -> Recording:
    recording = Recording.from_mne(raw, channels)
    if channels is not None:
        _warn_of_bad(recording.channels, raw)
        return recording
    if not (good := [name for name in recording.channels if name not in bad]):
        raise InputError("Every EEG channel of the Raw is marked bad. Name those to use as channels.")
    return recording if len(good) == len(recording.channels) else recording.pick(good)


def _warn_of_bad(used: Iterable[str], source: Any) -> None:
    if marked := [name for name in used if name in source.info["bads"]]:
        warnings.warn(
            f"The decoder takes {', '.join(marked)}, which MNE has marked bad, and uses the samples as they are. "
            "Train without them, or interpolate them first.",
            FastBCIWarning,
            stacklevel=5,
        )
