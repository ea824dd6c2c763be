"""The ways in which public data sets lay out a MATLAB file, as a table. A new one is a row of `LAYOUTS`."""

import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event, Pause
from fastbci.errors import FileError, InputError, suggest
from fastbci.files._columns.cells import label_text
from fastbci.files._columns.contents import Column, Contents, Options, Samples
from fastbci.files._columns.label_columns import nonzero_runs, read_labels
from fastbci.files._columns.limits import MAX_CHANNELS, listing, warn, warn_of_outside
from fastbci.files._columns.roles import role_of
from fastbci.files._columns.stored_samples import contents_of, join_runs, join_trials
from fastbci.files._formats.array_variables import Arrays, load_mat, strings
from fastbci.files._formats.bci2000 import STIMULUS_STATES, state_events


class Layout(NamedTuple):
    """Variables are named from the structure that holds the signal. A file has the first layout that it fits."""

    name: str
    signal: str  # One run; or several, in a cell or along a first axis.
    needs: tuple[str, ...]  # The variables by which the layout is known,
    n_channels: int | None = None  # and the number of channels, where that tells two data sets apart.
    rate: str = "fs"
    usual_rate: float | None = None  # From the data set's description, for files that do not state it.
    names: tuple[str, ...] = ("channels", "clab")
    usual_names: str = ""
    microvolts: float = 1.0  # In one unit of the signal,
    integer_microvolts: float = 1.0  # and a further factor where the signal is stored as integers.
    starts: str = ""  # The sample of each event, counted from 1.
    classes: str = ""  # The class of each start. Without starts, that of each run.
    times: str = ""  # The seconds of each run's samples. Its event starts at time zero, after the baseline.
    markers: str = ""  # A code for each sample, with 0 for none.
    stimulations: str = ""  # A row for each event: its time on the clock of `times`, its code and its seconds.
    states: bool = False  # BCI2000's states lie beside the signal.
    channels_first: bool = False  # Otherwise time is the longer axis.


_BNCI = Layout("BNCI Horizon", "X", ("trial", "y", "fs"), starts="trial", classes="y")
_GRAZ = _BNCI._replace(needs=(*_BNCI.needs, "artifacts"))
_SPELLER = _BNCI._replace(needs=("trial", "y", "y_stim"), usual_rate=256, markers="y")
_GRAZ_22 = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
LAYOUTS = (
    # BCI Competition III, sets IVa to IVc, and IV, set 1.
    Layout(
        "Berlin",
        "cnt",
        ("nfo.fs",),
        rate="nfo.fs",
        names=("nfo.clab",),
        integer_microvolts=0.1,
        starts="mrk.pos",
        classes="mrk.y",
    ),
    # BCI Competition III, set IIIa, and whatever else BioSig loaded.
    Layout(
        "BioSig",
        "s",
        ("HDR.TRIG",),
        rate="HDR.SampleRate",
        names=("HDR.Label",),
        starts="HDR.TRIG",
        classes="HDR.Classlabel",
    ),
    # BCI Competition II, set IIb, and III, set II.
    Layout("Wadsworth", "signal", ("StimulusCode", "Flashing"), usual_rate=240, states=True),
    Layout("Wadsworth", "Signal", ("StimulusCode", "Flashing"), usual_rate=240, states=True),
    # BNCI 2014-001 and 2014-004, which are sets 2a and 2b of BCI Competition IV. Their EOG is not named.
    _GRAZ._replace(n_channels=25, usual_names=f"{_GRAZ_22} EOG1 EOG2 EOG3"),
    _GRAZ._replace(n_channels=6, usual_names="C3 Cz C4 EOG1 EOG2 EOG3"),
    # BNCI 2014-009, whose values are ten times too large, as MOABB also finds; then 2014-008 and the other spellers.
    _SPELLER._replace(n_channels=16, microvolts=0.1),
    _SPELLER,
    _BNCI,
    # BNCI 2015-013.
    Layout(
        "BNCI Horizon",
        "eeg",
        ("header.EVENT.POS",),
        rate="header.SampleRate",
        names=("header.Label",),
        starts="header.EVENT.POS",
        classes="header.EVENT.TYP",
    ),
    # What OpenViBE's convert_ov2mat saves.
    Layout(
        "OpenViBE",
        "samples",
        ("samplingFreq", "sampleTime"),
        rate="samplingFreq",
        names=("channelNames",),
        times="sampleTime",
        stimulations="stims",
    ),
    Layout("g.tec", "y", ("trig",), markers="trig"),
    Layout(
        "FieldTrip",
        "trial",
        ("label", "fsample"),
        rate="fsample",
        names=("label",),
        classes="trialinfo",
        times="time",
        channels_first=True,
    ),
)
# Keirn and Aunon's eegdata.mat states neither.
_FIVE_TASK_CHANNELS = ("C3", "C4", "P3", "P4", "O1", "O2", "EOG")
_FIVE_TASK_RATE = 250.0


class _Part(NamedTuple):
    """A structure that fits a layout. A file may hold a list of them, one for each run."""

    layout: Layout
    place: str  # Such as "data.0.", or empty for the file itself.
    arrays: Arrays
    runs: list[NDArray[Any]]  # Each is channels by samples.

    def get(self, name: str) -> NDArray[Any]:
        return self.arrays.get(self.place + name, np.empty(0))

    def named(self, label: object) -> NDArray[Any]:
        """The variable that the `label` option names, in this structure or in full. Empty if there is none."""
        return self.arrays.get(f"{self.place}{label}", self.arrays.get(str(label), np.empty(0)))

    @property
    def name(self) -> str:
        return self.place.rstrip(".") or self.layout.signal

    @property
    def n_times(self) -> int:
        return sum(run.shape[1] for run in self.runs)

    @property
    def sfreq(self) -> float | None:
        rate = self.get(self.layout.rate)
        return float(rate.item()) if rate.size == 1 else None

    @property
    def channels(self) -> tuple[str, ...]:
        n_channels = len(self.runs[0])
        for names in map(self.get, self.layout.names):
            if names.dtype.kind in "US" and names.size in (n_channels, n_channels + 1):  # One more names a trigger.
                return tuple(strings(names)[:n_channels])
        return tuple(self.layout.usual_names.split() or [""] * n_channels)


def read_layout(path: str, kind: str, arrays: Arrays, options: Options) -> Contents | None:
    """The runs of a file in a known layout, end to end, or the run that is selected. None for any other file."""
    if cells := _five_task_cells(arrays):
        return _five_task(cells, options)
    parts = _selected(_find_parts(arrays | _speller_rows(arrays)), arrays, options.select)
    if not parts:
        return None
    first = parts[0]
    if len({(part.layout, part.sfreq, part.channels, part.name.rstrip("0123456789")) for part in parts}) > 1:
        names = [part.name for part in parts]
        raise InputError(f"It holds several signals: {listing(names)}. Choose one, as in `select={names[0]!r}`.")
    given = _given_labels(options.label, sum(part.n_times for part in parts))
    runs = [run for part in parts for run in part.runs]
    ends = np.cumsum([run.shape[1] for run in runs]).tolist()
    factor = first.layout.microvolts * (first.layout.integer_microvolts if runs[0].dtype.kind in "iu" else 1)
    is_scaled = options.unit is None and factor != 1
    values = join_runs(runs) if len(runs) > 1 or is_scaled else runs[0]
    if is_scaled:
        values *= factor
    events, first_row, n_outside = [], 0, 0
    for part in parts:
        own = _events(part, part.named(options.label))
        inside = [event for event in own if 0 <= event.onset < part.n_times]
        events += [event._replace(onset=event.onset + first_row) for event in inside]
        n_outside += len(own) - len(inside)
        first_row += part.n_times
    warn_of_outside(path, n_outside)
    joins = [Pause(end, math.nan) for end in ends[:-1]]
    samples = Samples(values, first.sfreq, _classified(path, events, given), joins, usual_sfreq=first.layout.usual_rate)
    columns = [Column(name, role_of(name)) for name in first.channels]
    label_used = bool(given or first.named(options.label).size)
    return contents_of(f"{first.layout.name} {kind}", columns, samples, label_used=label_used)


def _speller_rows(arrays: Arrays) -> Arrays:
    """BNCI 2015-003 as the other spellers. Its rows are time, eight channels, the flash's code and a target flag."""
    found: Arrays = {}
    for name, rows in arrays.items():
        if re.fullmatch(r"s\d+\.(train|test)", name) and rows.ndim == 2 and len(rows) == 11:
            codes, is_target = rows[9:]
            fields = {
                "X": rows[1:9],
                "channels": np.array(["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]),
                "trial": np.empty(0),
                "y": np.where(codes > 0, 1 + is_target, 0),
                "y_stim": codes,
            }
            found |= {f"{name}.{field}": array for field, array in fields.items()}
    return found


def _find_parts(arrays: Arrays) -> list[_Part]:
    parts: dict[str, _Part] = {}
    for name, array in arrays.items():
        field = name.rpartition(".")[2]
        place = name.removesuffix(field)
        for layout in LAYOUTS:
            if field == layout.signal and all(place + needed in arrays for needed in layout.needs):
                runs = _runs(array, layout)
                part = _Part(layout, place, arrays, runs)
                if runs and layout.n_channels in (None, len(runs[0])) and _has_events_as_described(part):
                    parts.setdefault(place, part)
    return list(parts.values())


def _runs(signal: NDArray[Any], layout: Layout) -> list[NDArray[Any]]:
    """The runs as channels by samples, or none if `signal` is not what the layout describes."""
    if layout.stimulations and signal.ndim == 1:
        signal = signal[None]
    several = signal.dtype.hasobject or (signal.ndim == 3 and layout.states)
    runs = [np.asarray(run) for run in signal] if several and signal.ndim else [signal]
    if not all(run.ndim == 2 and run.dtype.kind in "fiu" for run in runs):
        return []
    runs = [run.T if len(run) > run.shape[1] and not layout.channels_first else run for run in runs]
    return runs if all(len(run) == len(runs[0]) <= MAX_CHANNELS for run in runs) else []


def _has_events_as_described(part: _Part) -> bool:
    """Anyone's file may have variables named X and trial, such as a trial's number for each sample."""
    layout = part.layout
    starts, classes = part.get(layout.starts), part.get(layout.classes)
    if layout.markers:
        return part.get(layout.markers).size == part.n_times
    if layout.starts:
        one_class_each = classes.size in (0, starts.size) or classes.shape[1:] == (starts.size,)
        return starts.dtype.kind in "fiu" and starts.size < part.n_times and one_class_each
    return True


def _selected(parts: list[_Part], arrays: Arrays, select: str | int | None) -> list[_Part]:
    if select is None or not parts:
        return parts
    wanted = str(select)
    found = [part for part in parts if f".{wanted}." in f".{part.place}{part.layout.signal}."]
    if not found and wanted not in arrays:
        raise InputError(f"It has no run {wanted!r}. {suggest(wanted, [part.name for part in parts])}")
    return found


def _given_labels(label: object, n_times: int) -> list[str]:
    """The classes of the trials, if `label` names a file of them and not of a label for each sample."""
    if not (isinstance(label, str | os.PathLike) and os.path.isfile(label)):
        return []
    if os.fspath(label).lower().endswith(".mat"):
        return strings(max(load_mat(os.fspath(label)).values(), key=np.size))
    labels = read_labels(label)
    return [] if len(labels) == n_times else labels


def _events(part: _Part, named: NDArray[Any]) -> list[Event]:
    """The events of a part, with an empty label where the class is withheld. `named` overrules its classes."""
    layout = part.layout
    markers = named if named.size else part.get(layout.markers)
    if markers.size == part.n_times:
        return nonzero_runs(markers.ravel())
    if layout.stimulations:
        rows, sfreq = np.atleast_2d(part.get(layout.stimulations)), part.sfreq or math.nan
        start = float(part.get(layout.times).flat[0])
        listed = rows.tolist() if rows.size else []
        return [Event((at - start) * sfreq, sum(rest[:1]) * sfreq, label_text(code)) for at, code, *rest in listed]
    if layout.states:
        states = {name: part.get(name).ravel() for name in STIMULUS_STATES}
        return state_events({name: values for name, values in states.items() if values.size == part.n_times})
    if layout.starts:
        starts = (part.get(layout.starts).ravel().astype(np.float64) - 1).tolist()
        lengths = [0] * len(starts)
    else:
        sizes, times = np.array([run.shape[1] for run in part.runs]), part.get(layout.times)
        baselines = np.zeros_like(sizes)
        if times.size:
            n_before_zero = [
                np.count_nonzero(run < -1e-9) for run in (times if times.dtype.hasobject else np.atleast_2d(times))
            ]
            baselines = n_before_zero % sizes
        lengths = (sizes - baselines).tolist()
        starts = (np.cumsum(sizes) - lengths).tolist()
    classes = named if named.size else part.get(layout.classes)
    if classes.ndim == 2 and layout.starts:  # A row for each class, with 1 under its events.
        classes = np.where(classes.any(axis=0), classes.argmax(axis=0) + 1, np.nan)
    elif classes.ndim == 2:
        classes = classes[:, 0]
    if not layout.starts and not classes.size:
        return [Event(start, length, "trial") for start, length in zip(starts, lengths, strict=True) if len(starts) > 1]
    labels = [label_text(text) for text in strings(classes)] if classes.size == len(starts) else [""] * len(starts)
    return list(map(Event, starts, lengths, labels))


def _classified(path: str, events: list[Event], given: list[str]) -> list[Event]:
    """The events that have a class. A competition gives out the classes of its test trials in another file."""
    if given and len(given) != len(events):
        raise InputError(f"It has {len(events)} trials, but there are {len(given)} labels. Give one for each trial.")
    if given:
        events = [event._replace(label=label_text(label)) for event, label in zip(events, given, strict=True)]
    if n_withheld := sum(not event.label for event in events):
        warn(
            path,
            f"{n_withheld} of its {len(events)} trials have no class, and get no event. "
            f"Name a file with the classes of all, as in `label='true_labels.mat'`.",
        )
    return [event for event in events if event.label]


def _five_task_cells(arrays: Arrays) -> list[Any]:
    """The cells of Keirn and Aunon's layout: subject, task, trial, and a matrix of channels by samples."""
    data = arrays.get("data")
    if data is None or not data.dtype.hasobject:
        return []
    table = data.ndim == 2 or (data.shape == (4,) and not isinstance(data[1], np.ndarray))
    cells = list(data.reshape(-1, data.shape[-1])) if table else list(data.flat)
    fits = (np.shape(cell) == (4,) and np.ndim(cell[3]) == 2 and cell[3].dtype.kind in "fiu" for cell in cells)
    return cells if all(fits) else []


def _five_task(cells: list[Any], options: Options) -> Contents:
    subjects = list(dict.fromkeys(label_text(cell[0]) for cell in cells))
    if options.select is None and len(subjects) > 1:
        raise InputError(f"It has several people: {listing(subjects)}. Choose one, as in `select={subjects[0]!r}`.")
    wanted = subjects[0] if options.select is None else str(options.select)
    if _subject(wanted) not in map(_subject, subjects):
        raise InputError(f"It has no subject {wanted!r}. {suggest(wanted, subjects)}")
    cells = [cell for cell in cells if _subject(label_text(cell[0])) == _subject(wanted)]
    heights = {len(cell[3]) for cell in cells}
    if len(heights) > 1 or max(heights) > MAX_CHANNELS:
        raise FileError(f"Its trials have {listing(sorted(heights))} rows. Give all the same channels.")
    samples = join_trials([cell[3] for cell in cells], [str(cell[1]) for cell in cells], None)
    names: Sequence[str] = [""] * len(samples.values)
    if len(names) == len(_FIVE_TASK_CHANNELS):
        names, samples.usual_sfreq = _FIVE_TASK_CHANNELS, _FIVE_TASK_RATE
    return contents_of("five-task MATLAB", [Column(name, role_of(name)) for name in names], samples)


def _subject(name: str) -> str:
    return re.sub(r"^subject|[\s_]", "", name.lower())
