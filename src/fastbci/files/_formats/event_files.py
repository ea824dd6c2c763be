"""Events in a file of their own: a table of onsets, or one of MNE's files of events."""

import math
import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fastbci._utils.extras import require
from fastbci._utils.text_encoding import read_text
from fastbci.errors import FileError
from fastbci.files._columns.contents import Contents, Samples
from fastbci.files._columns.limits import parsing, warn, warn_of_outside
from fastbci.files._columns.mne_raw import listed_events
from fastbci.files._columns.timeline import JOIN_LABEL, SKIP_LABEL
from fastbci.files._tables.dialect import parse_date
from fastbci.files._tables.event_table import EventTable
from fastbci.recording import Event, Recording, with_events

_MNE_EVENTS = re.compile(r".*(\.fif(\.gz)?|\.eve|[-_]eve\.(txt|lst))", re.IGNORECASE)
_MNE_ORIGIN = re.compile(r"(?m)^# orig_time :[ \t]*(\d[^\n,;\t]*)")
_NO_ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)  # From which MNE's CSV counts annotations that have none.
_NO_DATE = date(1985, 1, 1)  # In an EDF file whose date is unknown or withheld.
_LISTED = "\0listed:"  # Before a label, it tells a table's event from the file's own while both are laid out.


@dataclass
class Onsets:
    """The events of the file `name`, in seconds or in rows of a recording's file."""

    name: str
    events: list[Event]
    in_samples: bool = False
    from_mne: bool = False  # MNE counts samples from the start of the acquisition, which may be before the first row.
    label_used: bool = False
    origin: datetime | None = None  # From which the seconds count. Without one, they count from the first sample.
    only_dates: bool = False  # The origin is an event's date, and says nothing of when the recording began.

    def __post_init__(self) -> None:
        # The recording itself knows its joins and lost samples, which a table made from it only repeats.
        listed = [each for each in self.events if not (JOIN_LABEL.fullmatch(each[2]) or SKIP_LABEL.fullmatch(each[2]))]
        self.events = [event for event in listed if math.isfinite(event.onset)]
        self._n_untimed = len(listed) - len(self.events)

    def add_to_rows(self, source: str, contents: Contents) -> None:
        """Let `contents` load these events with its own, so that they move with their samples."""
        load = contents.load
        first = contents.first_sample if self.from_mne else 0

        def load_with_events(wanted: list[int], as_text: set[int]) -> Samples:
            samples = load(wanted, as_text)
            events = [Event(onset - first, length, _LISTED + label) for onset, length, label in self.events]
            samples.events = samples.events + self._inside(source, events, samples.values.shape[1], "samples")
            return samples

        contents.load = load_with_events

    def add_to(self, source: str, recording: Recording, contents: Contents) -> Recording:
        """The recording with these events."""
        if self._n_untimed:
            warn(source, f"{self.name} has no onset for {self._n_untimed} of its events. Give one, or they are lost.")
        own = [event for event in recording.events if not event.label.startswith(_LISTED)]
        if self.in_samples:
            marked = (event for event in recording.events if event.label.startswith(_LISTED))
            added = [event._replace(label=event.label.removeprefix(_LISTED)) for event in marked]
        else:
            onsets = np.array([event.onset for event in self.events]) + self._delay(source, contents, recording.sfreq)
            stops = onsets + [event.duration for event in self.events]
            starts, stops = _on_time_line(onsets, recording, "right"), _on_time_line(stops, recording, "left")
            lengths = np.maximum(stops - starts, 0).round(12).tolist()
            events = list(map(Event, starts.tolist(), lengths, (event.label for event in self.events)))
            added = self._inside(source, events, recording.duration, "seconds")
        return with_events(recording, self._merged(source, own, added, recording.sfreq))

    def _delay(self, source: str, contents: Contents, sfreq: float) -> float:
        """The seconds from the first sample to the origin."""
        if self.origin is None:
            return 0.0
        began, skipped = contents.date, contents.first_sample / sfreq
        if began and (began.date() != _NO_DATE or self.origin.date() == _NO_DATE):
            return (self.origin - began).total_seconds() - skipped
        if self.only_dates:
            raise FileError(f"It has no date, but the onsets in {self.name} are dates. Give seconds from its start.")
        warn(
            source,
            f"It has no date, so it was taken to begin at the orig_time of {self.name}. If it did, remove that.",
        )
        return -skipped

    def _merged(self, source: str, own: list[Event], added: list[Event], sfreq: float) -> tuple[Event, ...]:
        """An event that both have is there once. Its onsets may differ by a sample, since tables round them."""
        unmatched: defaultdict[int, list[Event]] = defaultdict(list)
        for event in own:
            unmatched[round(event.onset * sfreq)].append(event)
        merged, doubled = [], []
        for event in added:
            sample = round(event.onset * sfreq)
            near = [other for step in (0, -1, 1) for other in unmatched[sample + step]]
            if twin := next((other for other in near if other.label == event.label), None):
                unmatched[round(twin.onset * sfreq)].remove(twin)
            elif near:
                doubled.append(event.label)
            merged.append(twin if twin and not event.duration else event)
        if len(doubled) > len(added) / 2:  # Fewer may meet by chance.
            warn(
                source,
                f"{len(doubled)} events of {self.name} are among its own markers too, under other labels. Both are "
                f"kept, so choose one set as the classes, as in `classes={sorted(set(doubled))[:4]!r}`.",
            )
        return (*chain.from_iterable(unmatched.values()), *merged)

    def _inside(self, source: str, events: list[Event], end: float, unit: str) -> list[Event]:
        inside = [event for event in events if event.onset < end and event.onset + event.duration >= 0]
        remedy = f"Check that {self.name} belongs to it, and that its onsets are {unit} from the first sample."
        warn_of_outside(source, len(events) - len(inside), remedy)
        return inside


def _on_time_line(times: NDArray[np.float64], recording: Recording, side: str) -> NDArray[np.float64]:
    """Times that really passed, on a time line whose long gaps are shortened. An unknown pause took no time."""
    placed, shift = times.copy(), 0.0
    for onset, duration, true_duration in recording.gaps:
        if true_duration == duration:
            continue
        start = onset - shift + (-1e-9 if side == "right" else 1e-9)
        end = start + (true_duration or 0)
        shift += duration - (true_duration or 0)
        within = (times > start) & (times <= end)
        placed[within] = np.minimum(placed[within], onset + duration)
        placed[times > end] = times[times > end] + shift
    return placed.round(12)


def read_onsets(path: str, label: object) -> Onsets:
    """`label` is the option of `read`, which may name the table's column of labels."""
    name = os.path.basename(path)
    if not os.path.isfile(path):
        raise FileError(f"There is no file of events {path}. Check the path.")
    if _MNE_EVENTS.fullmatch(name):
        return _read_with_mne(name, path)
    text = read_text(path)
    table = EventTable(name, text, label)
    onsets = Onsets(name, table.events, table.in_samples, label_used=table.label_used)
    if stated := _MNE_ORIGIN.search(text):  # MNE's own reader overlooks one that is a whole second.
        with parsing(f"a recording with the annotations of {name}"):
            onsets.origin = parse_date(stated[1].strip())
    elif table.origin and abs(table.origin.year - _NO_ORIGIN.year) <= 1:
        first = (table.origin - _NO_ORIGIN).total_seconds()
        onsets.events = [event._replace(onset=first + event.onset) for event in onsets.events]
    elif table.origin:
        onsets.origin, onsets.only_dates = table.origin, True
    return onsets


def _read_with_mne(name: str, path: str) -> Onsets:
    """A FIF file holds events or annotations, whatever its name."""
    mne = require("mne", "files", "Reading MNE's events")
    with parsing(f"a recording with the events of {name}"), mne.use_log_level("error"):
        if name.endswith((".fif", ".fif.gz")):
            with suppress(OSError):
                notes = mne.read_annotations(path)
                return Onsets(name, listed_events(notes), origin=notes.orig_time)
        rows = mne.read_events(path).tolist()
    return Onsets(name, [Event(sample, 0, str(code)) for sample, _, code in rows if code], True, True)
