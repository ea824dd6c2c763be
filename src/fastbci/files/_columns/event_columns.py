"""The events in a file's columns. A column that seems to hold events, and gives none, gets a warning."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event
from fastbci.errors import InputError
from fastbci.files._columns import label_columns
from fastbci.files._columns.contents import Role, Samples
from fastbci.files._columns.limits import listing, warn
from fastbci.files._columns.loaded_columns import Loaded

_MOST_CLASSES = 64
_MOST_MARKERS = 100  # Beyond this many, markers on most rows are an analogue input.
_LATEST_ONSET = 10.0  # Seconds between an event's stated time and its row's. More shows another clock.


@dataclass
class UnevenSamples(Samples):
    """Some columns of codes were stored at another rate. At the rows' rate, short pulses would be lost or moved."""

    at_own_rate: dict[int, NDArray[np.float64]] = field(default_factory=dict)


def column_events(
    source: str, loaded: Loaded, sfreq: float, trial_starts: list[int], guesses: list[str], *, named_label: bool
) -> list[Event]:
    """Events that count rows. `named_label` says that the user chose the column of labels."""
    events = []
    for column in loaded.having(Role.MARKER):
        listed = _listed_events(loaded, column, sfreq)
        events += (
            _in_rows(loaded, column, _marker_events(source, loaded, column, guesses)) if listed is None else listed
        )
    for column in loaded.having(Role.LABEL):
        events += _in_rows(loaded, column, _label_events(source, loaded, column, trial_starts, named_label))
    if not loaded.having(Role.LABEL):
        events += _guessed_events(source, loaded, trial_starts, guesses, has_events=bool(events))
    return events


def _codes(loaded: Loaded, column: int) -> NDArray[np.float64]:
    uneven = loaded.samples.at_own_rate if isinstance(loaded.samples, UnevenSamples) else {}
    return uneven.get(column, loaded.values(column))


def _in_rows(loaded: Loaded, column: int, events: list[Event]) -> list[Event]:
    """Events that count a column's own samples, as events that count rows."""
    n_rows, n_own = loaded.samples.values.shape[1], len(_codes(loaded, column))
    if n_rows == n_own:
        return events
    return [Event(onset * n_rows / n_own, length * n_rows / n_own, label) for onset, length, label in events]


def _listed_events(loaded: Loaded, column: int, sfreq: float) -> list[Event] | None:
    """The events of a column that lists each row's, beside a column of their durations. None for any other."""
    about, words = loaded.columns[column], loaded.words(column)
    durations = [index for index in loaded.having(Role.DURATION) if loaded.words(index)]
    if not words or not (about.separator or (durations and about.name.lower() == "event")):
        return None
    separator = about.separator or "|"
    lengths = loaded.values(durations[0]) if durations else None
    events = label_columns.timed_events(loaded.values(column), lengths, words, sfreq, separator)
    onsets = [index for index in loaded.having(Role.ONSET) if loaded.words(index)]
    if not onsets or not loaded.having(Role.TIME):
        return events
    stamps = loaded.values(loaded.having(Role.TIME)[0])
    stated = {int(event.onset): words[int(loaded.values(onsets[0])[int(event.onset)])] for event in events}
    remaining = {row: iter(cell.split(separator)) for row, cell in stated.items()}
    placed = []
    for event in events:
        row = int(event.onset)
        delay = _seconds(next(remaining[row], "")) - stamps[row]
        onset = row + round(delay * sfreq) if abs(delay) < _LATEST_ONSET else row
        placed.append(event._replace(onset=min(max(onset, 0), len(stamps) - 1)))
    return placed


def _seconds(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _marker_events(source: str, loaded: Loaded, column: int, guesses: list[str]) -> list[Event]:
    name, values = loaded.columns[column].name, _codes(loaded, column)
    found, idle = label_columns.marker_events(values, loaded.words(column))
    if len(found) > max(_MOST_MARKERS, len(values) / 2):
        warn(
            source,
            f"The column {name} changes on most rows, so it gave no events. If it does hold them, "
            f"pass `label={name!r}`.",
        )
        return []
    if idle != "0":
        guesses.append(f"{name} rests at {idle}, so that level was taken as no event.")
    return found


def _label_events(source: str, loaded: Loaded, column: int, trial_starts: list[int], named: bool) -> list[Event]:
    values = _codes(loaded, column)
    cuts = [row * len(values) // loaded.samples.values.shape[1] for row in trial_starts]
    found = label_columns.label_events(values, loaded.words(column), cuts)
    distinct = list(dict.fromkeys(event.label for event in found))
    if len(found) <= len(values) / 2 or len(distinct) <= _MOST_CLASSES:
        return found
    message = (
        f"The column {loaded.columns[column].name} changes on most rows and has {len(distinct)} "
        f"values ({listing(distinct, 3)}), so it does not hold labels."
    )
    if named:
        raise InputError(f"{message} Name another column, or a file with one label a line.")
    warn(source, f"{message} It was left out.")
    return []


def _guessed_events(
    source: str, loaded: Loaded, trial_starts: list[int], guesses: list[str], *, has_events: bool
) -> list[Event]:
    """The events of the one column of words, in a file that has no others. Anything less clear gets a warning."""
    found: dict[str, list[Event]] = {}
    worded = []
    for column in loaded.having(Role.CANDIDATE):
        name, values = loaded.columns[column].name, loaded.values(column)
        events = label_columns.label_events(values, loaded.words(column), trial_starts)
        distinct = {event.label for event in events}
        has_words = any(math.isnan(_seconds(label)) for label in distinct)
        constant = len(events) == 1 and events[0].duration == len(values)
        lasting = len(events) < len(values) / (2 if has_words else 8)
        few = has_words or len(distinct) <= _MOST_CLASSES
        if events and lasting and few and (not constant or (has_words and not has_events)):
            found[name] = events
            worded += [name] * has_words
    varying = [name for name in worded if len(found[name]) > 1] or worded
    chosen = varying[0] if len(varying) == 1 and not has_events else None
    if chosen:
        guesses.append(f"{chosen} holds words, so it was taken as labels.")
        return found[chosen]
    if found:
        example = f"`label={(varying or list(found))[0]!r}`"
        warn(source, f"There may be labels in {listing(list(found))}. To make events of them, pass {example}.")
    return []
