"""Events in a file of their own: a table of onsets, or one of MNE's files of events."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import chain, takewhile

import numpy as np
from numpy.typing import NDArray

from fastbci._utils.extras import require
from fastbci._utils.text_encoding import read_text
from fastbci.errors import FileError
from fastbci.files._columns.contents import Contents, Samples
from fastbci.files._columns.label_columns import label_text
from fastbci.files._columns.limits import listing, parsing, warn
from fastbci.files._columns.timeline import JOIN_LABEL, SKIP_LABEL
from fastbci.files._formats.truncation import warn_of_outside
from fastbci.files._tables.dialect import SPACES, Dialect, find_decimal, is_number
from fastbci.files._tables.preamble import is_comment
from fastbci.recording import Event, Recording

_MNE_EVENTS = re.compile(r".*(\.fif(\.gz)?|\.eve|[-_]eve\.(txt|lst))", re.IGNORECASE)
# Headings in order of preference, in lower case and without a unit.
_ONSETS = ("onset", "onsets", "onset_time", "start", "start_time", "time", "times", "timestamp", "seconds", "t")
_SAMPLES = ("sample", "samples", "onset_sample", "onset_samples", "sample_index")
_DURATIONS = ("duration", "durations", "length")
_ENDS = ("end", "stop", "offset", "end_time", "stop_time")
_LABELS = ("trial_type", "label", "class", "condition", "description", "event_type", "event", "marker", "type", "value")
_HEADLESS = {1: ["onset"], 2: ["onset", "label"], 3: ["onset", "duration", "label"]}
_LISTED = "\0listed:"  # Before a label, it tells a table's event from the file's own while both are laid out.
_QUOTED_CELL = re.compile(r'(?<![^\s,;])"[^"]*(""[^"]*)*"(?![^\s,;])')
_WITH_UNIT = re.compile(r"(.+?)_(s|sec|seconds|ms)")


@dataclass
class Onsets:
    """The events of the file `name`, in seconds from a recording's first sample or in rows of its file."""

    name: str
    events: list[Event]
    in_samples: bool = False
    from_mne: bool = False  # MNE counts from the start of the acquisition, which may be before the first row.
    label_used: bool = False
    n_untimed: int = 0

    def add_to_rows(self, source: str, contents: Contents) -> None:
        """Let `contents` load these events with its own, so that they move with their samples."""
        load = contents.load
        first = self._first_sample(contents)

        def load_with_events(wanted: list[int], as_text: set[int]) -> Samples:
            samples = load(wanted, as_text)
            events = [Event(onset - first, length, _LISTED + label) for onset, length, label in self.events]
            samples.events = samples.events + self._inside(source, events, samples.values.shape[1], "samples")
            return samples

        contents.load = load_with_events

    def add_to(self, source: str, recording: Recording, contents: Contents) -> Recording:
        """The recording with these events."""
        if self.n_untimed:
            warn(source, f"{self.name} has no onset for {self.n_untimed} of its events. Give one, or they are lost.")
        own = [event for event in recording.events if not event.label.startswith(_LISTED)]
        if self.in_samples:
            marked = (event for event in recording.events if event.label.startswith(_LISTED))
            added = [event._replace(label=event.label.removeprefix(_LISTED)) for event in marked]
        else:
            onsets = np.array([event.onset for event in self.events]) - self._first_sample(contents) / recording.sfreq
            stops = onsets + [event.duration for event in self.events]
            starts, stops = _on_time_line(onsets, recording, "right"), _on_time_line(stops, recording, "left")
            lengths = np.maximum(stops - starts, 0).round(12).tolist()
            events = list(map(Event, starts.tolist(), lengths, (event.label for event in self.events)))
            added = self._inside(source, events, recording.duration, "seconds")
        return replace(recording, events=self._merged(source, own, added, recording.sfreq))

    def _first_sample(self, contents: Contents) -> int:
        return getattr(contents, "first_sample", 0) if self.from_mne else 0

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
    if _are_mne_annotations(path):
        mne = require("mne", "files", "Reading MNE's annotations")
        with parsing(f"a recording with the annotations of {name}"):
            notes = mne.read_annotations(path)
        events = map(Event, notes.onset.tolist(), notes.duration.tolist(), notes.description.tolist())
        return Onsets(name, _without_gaps(events), from_mne=notes.orig_time is not None)
    if _MNE_EVENTS.fullmatch(name):
        mne = require("mne", "files", "Reading MNE's events")
        with parsing(f"a recording with the events of {name}"):
            rows = mne.read_events(path, verbose="error").tolist()
        return Onsets(name, [Event(sample, 0, str(code)) for sample, _, code in rows if code], True, True)
    rows = read_table(path, (*_ONSETS, *_SAMPLES))
    if rows and is_number(rows[0][0]) and len(rows[0]) in _HEADLESS:
        rows.insert(0, _HEADLESS[len(rows[0])])
    return _Table(name, rows[0], rows[1:]).onsets(label) if rows else Onsets(name, [])


def _are_mne_annotations(path: str) -> bool:
    """Whether MNE must read them. Those that it saves as text without an origin are a plain table."""
    with open(path, "rb") as file:
        start = file.read(64)
    return bool(re.search(r"[-_]annot\.fif(\.gz)?$", path) or re.match(rb"# MNE-Annotations\s+# orig_time", start))


def _without_gaps(events: Iterable[Event]) -> list[Event]:
    """The recording itself knows its joins and lost samples, which a table made from it only repeats."""
    return [each for each in events if not (JOIN_LABEL.fullmatch(each.label) or SKIP_LABEL.fullmatch(each.label))]


def read_table(path: str, known_keys: Collection[str]) -> list[list[str]]:
    """The cells of a small table. Titles may stand above a heading that has one of `known_keys`."""
    text = re.sub(r"(?m)^# *(?=onset,)", "", read_text(path))  # MNE writes the heading as a comment.
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = [line for line in text.split("\n") if line.strip(" \t,;") and not is_comment(line)]
    if not lines:
        return []
    rows = map(_dialect(lines[-1]).cells, lines)
    above_numbers = takewhile(lambda cells: not any(map(is_number, cells)), rows)
    first = next((index for index, cells in enumerate(above_numbers) if _has_key(cells, known_keys)), 0)
    return list(map(_dialect(lines[first]).cells, lines[first:]))


def _dialect(line: str) -> Dialect:
    """These tables may be mostly words, so a count of numbers would not show their delimiter."""
    return Dialect(next((mark for mark in "\t;," if mark in line), SPACES))


def _has_key(cells: list[str], keys: Collection[str]) -> bool:
    return any(_key(cell)[0] in keys for cell in cells)


def _key(heading: str) -> tuple[str, float]:
    """A heading in lower case without its unit, and the seconds in that unit."""
    key = re.sub(r"[\W_]+", "_", heading.lower()).strip("_")
    found = _WITH_UNIT.fullmatch(key)
    return (found[1], 1e-3 if found[2] == "ms" else 1.0) if found else (key, 1.0)


class _Table:
    def __init__(self, name: str, heading: list[str], rows: list[list[str]]) -> None:
        self.name, self.heading = name, heading
        self.rows = [row + [""] * (len(heading) - len(row)) for row in rows]
        self.keys, self.factors = zip(*map(_key, heading), strict=True)

    def onsets(self, label: object) -> Onsets:
        times, samples = self._columns(_ONSETS), self._columns(_SAMPLES)
        if not times and not samples:
            raise FileError(
                f"The events in {self.name} have no column of onsets, only {listing(self.heading)}. "
                "Name one `onset`, for seconds from the first sample, or `sample`, for samples from 0."
            )
        starts = self._numbers((times or samples)[0])
        lengths = np.zeros(len(starts))
        if durations := self._columns(_DURATIONS):
            lengths = self._numbers(durations[0])
        elif ends := self._columns(_ENDS):
            lengths = self._numbers(ends[0]) - starts
        if (lengths < 0).any():
            raise FileError(f"Event {np.argmax(lengths < 0) + 1} of {self.name} ends before it starts. Correct it.")
        label_used = label in self.heading
        labels = self._labels([self.heading.index(str(label))] if label_used else self._label_columns())
        events = _without_gaps(map(Event, starts.tolist(), np.nan_to_num(lengths).tolist(), labels))
        timed = [event for event in events if math.isfinite(event.onset)]
        return Onsets(self.name, timed, not times, label_used=label_used, n_untimed=len(events) - len(timed))

    def _columns(self, keys: tuple[str, ...]) -> list[int]:
        return [self.keys.index(key) for key in keys if key in self.keys]

    def _label_columns(self) -> list[int]:
        timing = self._columns((*_ONSETS, *_SAMPLES, *_DURATIONS, *_ENDS))
        others = [index for index, key in enumerate(self.keys) if key and index not in timing]
        if (known := self._columns(_LABELS)) or len(others) < 2:
            return known or others
        names = [self.heading[index] for index in others]
        warn(
            self.name,
            f"Any of {listing(names)} could hold the labels, and {names[0]} is used. "
            f"Choose one, as in `label={names[-1]!r}`.",
        )
        return others[:1]

    def _labels(self, columns: list[int]) -> list[str]:
        """For each row, the first of these columns that is filled."""
        return [next((row_label for i in columns if (row_label := _label(row[i]))), "event") for row in self.rows]

    def _numbers(self, column: int) -> NDArray[np.float64]:
        decimal, grouped = find_decimal([row[column] for row in self.rows]) or (",", False)
        dialect = Dialect(decimal=decimal, grouped=grouped)
        numbers = np.full(len(self.rows), np.nan)
        for index, row in enumerate(self.rows):
            try:
                numbers[index] = dialect.number(row[column])
            except ValueError:
                raise FileError(
                    f"Event {index + 1} of {self.name} has the {self.heading[column]} {row[column][:40]!r}. "
                    "Give a number, counting from the recording's first sample."
                ) from None
        return numbers * self.factors[column]


def _label(cell: str) -> str:
    """As `label_text`, but with the spaces of a label such as BrainVision's `S  1`, so that it equals the file's."""
    return cell if "  " in cell else label_text(cell)
