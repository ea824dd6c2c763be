"""NumPy and MATLAB files: one continuous signal, or trials, with the arrays that describe it."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event
from fastbci.errors import FileError, InputError, suggest
from fastbci.files._columns.contents import Column, Contents, Options, Role, Samples
from fastbci.files._columns.label_columns import label_events, nonzero_runs, read_labels
from fastbci.files._columns.limits import MAX_CHANNELS, listing, parsing, warn
from fastbci.files._columns.roles import role_of
from fastbci.files._columns.stored_samples import contents_of, join_trials
from fastbci.files._formats.array_variables import Arrays, load_mat, load_numpy, strings
from fastbci.files._formats.mat_layouts import read_layout
from fastbci.files._formats.orientation import find_orientation

_RATE_NAMES: tuple[str, ...] = ("sfreq", "fs", "srate", "sampling_rate", "samplingrate", "sample_rate", "samplerate")
_RATE_NAMES += ("fsample", "fs_hz", "sampfreq", "samplingfreq", "sampling_frequency", "samplingfrequency")
_CHANNEL_NAMES = ("channels", "ch_names", "channel_names", "clab", "chnames", "channelnames")
_LABEL_NAMES = ("y", "labels", "label", "classlabel", "classes", "target", "targets")
_MARKER_NAMES = ("trig", "trigger", "triggers", "marker", "markers", "stim")
_EVENT_NAMES = ("event_onsets", "event_durations", "event_labels")
_EVENT_LIST = re.compile(r"(.+?\.)??(events?|mrk|(event_)?onsets?)(?=\.|$)", re.IGNORECASE)
_PICKLED = (
    "are pickled objects, which are never loaded because they can run code. "
    "Save plain arrays of numbers or text instead, with trials of one length."
)


def open_arrays(path: str, options: Options) -> Contents:
    kind = "MATLAB" if path.lower().endswith(".mat") else "NumPy"
    with parsing(kind):
        arrays, pickled = (load_mat(path), []) if kind == "MATLAB" else load_numpy(path)
        if known := read_layout(path, kind, arrays, options):
            return known
    unread = [found[0] for name, array in arrays.items() if array.size and (found := _EVENT_LIST.match(name))]
    arrays = _without_lists(arrays, options.select)
    name = _choose_signal(arrays, options.select, pickled)
    signal = arrays[name] if arrays[name].ndim > 1 else arrays[name][None]
    names = _beside(arrays, name, _CHANNEL_NAMES)
    names = names.ravel() if names is not None and names.dtype.kind in "US" else None
    labels = _labels(arrays, name, options)
    if labels is None and (refused := [each for each in pickled if each.lower() in _LABEL_NAMES]):
        warn(path, f"Its labels, {refused[0]}, {_PICKLED}")
    counts = (None if found is None else found.size for found in (names, labels))
    axes = find_orientation(signal.shape, options.orientation, *counts)
    signal = signal.transpose([axes.index(axis) for axis in ("trials", "channels", "times") if axis in axes])
    n_channels = signal.shape[-2]
    if n_channels > MAX_CHANNELS or (names is not None and len(names) != n_channels):
        expected = f"at most {MAX_CHANNELS} can be read" if names is None else f"it names {len(names)}"
        raise InputError(
            f"Read as {','.join(axes)}, {name} has {n_channels} channels, but {expected}. Check the orientation."
        )

    rate = _beside(arrays, name, _RATE_NAMES)
    sfreq = float(rate.item()) if rate is not None and rate.size == 1 and rate.dtype.kind in "fiu" else None
    n_labelled = len(signal) if signal.ndim == 3 else signal.shape[1]
    if labels is not None and labels.size != n_labelled:
        raise InputError(
            f"{name} has {n_labelled} {'trials' if signal.ndim == 3 else 'samples'}, but there are "
            f"{labels.size} labels. Name the right array, as in `label='y'`."
        )
    if signal.ndim == 3:
        samples = join_trials(signal, ["trial"] * len(signal) if labels is None else strings(labels), sfreq)
    else:
        markers = _beside(arrays, name, _MARKER_NAMES) if options.label is None else None
        events = _listed_events(arrays, sfreq or options.sfreq)
        if labels is not None:
            events = _sample_events(labels, _field(str(options.label)) in _MARKER_NAMES) + events
        if markers is not None and markers.size == n_labelled:
            events += _sample_events(markers, True)
        samples = Samples(signal, sfreq, events)
        if unread and not events and options.label is None and options.events is None:
            samples.doubts.append(
                f"Its variable {unread[0]} may hold events, in a layout that is not known, and is not read. "
                f"Save their onsets and labels as a table, and name it, as in `events='cues.csv'`."
            )
    declared = Role.EEG if "event_labels" in arrays else Role.UNKNOWN
    headings = [""] * n_channels if names is None else strings(names)
    columns = [Column(item, role_of(item, declared)) for item in headings]
    return contents_of(kind, columns, samples, label_used=labels is not None, as_written=declared is Role.EEG)


def _without_lists(arrays: Arrays, select: str | int | None) -> Arrays:
    """The fields of a list of structures count only if they are selected, or if no signal lies outside them."""
    outside = {name: array for name, array in arrays.items() if not re.search(r"\.\d+\.", name)}
    has_signal = any(array.ndim > 1 and array.dtype.kind in "fiu" for array in outside.values())
    return outside if select in outside or (select is None and has_signal) else arrays


def _choose_signal(arrays: Arrays, select: str | int | None, pickled: list[str]) -> str:
    real = [name for name, array in arrays.items() if array.dtype.kind in "fiu" and array.size > 1]
    described = (*_LABEL_NAMES, *_MARKER_NAMES, *_EVENT_NAMES, "events")
    signals = [name for name in real if arrays[name].ndim in (2, 3) and _field(name) not in described]
    signals = [name for name in signals if min(arrays[name].shape) > 1] or signals
    signals = signals or [name for name in real if arrays[name].ndim == 1 and _field(name) not in described]
    if select in pickled or (pickled and select is None and not signals):
        raise FileError(f"The contents of {select or listing(pickled)} {_PICKLED}")
    if select is not None:
        if str(select) not in real or arrays[str(select)].ndim > 3:
            raise InputError(f"It has no signal {select!r}. {suggest(str(select), signals)}")
        return str(select)
    if not signals:
        held = listing([f"{name} {array.shape}" for name, array in arrays.items()]) or "nothing readable"
        raise FileError(f"It has no numeric array of two or three axes. It holds {held}.")
    largest = max(arrays[name].size for name in signals)
    signals = [name for name in signals if arrays[name].size > largest / 100]  # Not electrode positions.
    if len(signals) > 1:
        held = listing([f"{name} {arrays[name].shape}" for name in signals])
        raise InputError(f"It holds several signals: {held}. Choose one, as in `select={signals[0]!r}`.")
    return signals[0]


def _sample_events(labels: NDArray[Any], are_markers: bool) -> list[Event]:
    """The events of an array with a value for each sample. Among markers, 0 is no class."""
    if labels.dtype.kind in "fiub":
        pulses = nonzero_runs(labels.ravel())
        are_single = all(pulse.duration == 0 for pulse in pulses) and 0 < len(pulses) < labels.size / 4
        if are_markers or are_single:
            return pulses
    return label_events(np.arange(labels.size, dtype=np.float64), strings(labels))


def _field(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _beside(arrays: Arrays, signal: str, fields: Iterable[str]) -> NDArray[Any] | None:
    """The array with one of these names: in the signal's own structure, or else the only one."""
    for field in fields:
        found = [name for name in arrays if _field(name) == field]
        own = [name for name in found if name.rpartition(".")[0] == signal.rpartition(".")[0]]
        if own or len(found) == 1:
            return arrays[(own or found)[0]]
    return None


def _labels(arrays: Arrays, signal: str, options: Options) -> NDArray[Any] | None:
    """The labels that the option names, or those whose name goes with the signal's: y_train for x_train."""
    label, shape = options.label, arrays[signal].shape
    if isinstance(label, str) and label in arrays:
        return arrays[label]
    if isinstance(label, str | os.PathLike) and os.path.isfile(label):
        return np.array(read_labels(label))
    if label is not None and len(shape) == 3:
        raise InputError(f"It has no array of labels {label!r}. {suggest(str(label), arrays)}")
    if label is not None:
        return None  # One of the signal's own columns.
    stem = r"(?<![a-z])(x|data|eeg|signals?|trials|epochs)(?![a-z])|^x(?=train|test)"
    paired = [re.sub(stem, name, _field(signal)) for name in _LABEL_NAMES if re.search(stem, _field(signal))]
    for field in (*paired, *_LABEL_NAMES):
        found = _beside(arrays, signal, [field])
        if found is not None and found.size in (shape if len(shape) == 3 else [max(shape)]):
            return found
    return None


def _listed_events(arrays: Arrays, sfreq: float | None) -> list[Event]:
    if sfreq is None or "event_onsets" not in arrays or "event_labels" not in arrays:
        return []
    arrays = {"event_durations": np.zeros(arrays["event_onsets"].size), **arrays}
    with parsing("a list of events"):
        onsets, durations, labels = (arrays[name].ravel().tolist() for name in _EVENT_NAMES)
        found = zip(map(float, onsets), map(float, durations), map(str, labels), strict=True)
        return [Event(onset * sfreq, duration * sfreq, label) for onset, duration, label in found]
