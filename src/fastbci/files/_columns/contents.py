"""What every format's reader hands to `assemble`, and the options and units that they share."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.clock import PacketStamps
from fastbci._timing.events import Event, Pause
from fastbci._utils.validation import checked_rate
from fastbci.errors import InputError

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


class Role(Enum):
    """What a channel or column of a file is."""

    EEG = "EEG"
    UNKNOWN = "unknown"  # Taken for EEG only in a file that has no certain EEG.
    OTHER = "not EEG"
    TIME = "time stamps"
    COUNTER = "counter"
    INTERPOLATED = "marks lost samples"
    VALID = "marks samples that were not lost"
    LABEL = "labels"
    MARKER = "markers"
    DURATION = "event durations"
    ONSET = "event times"
    CANDIDATE = "perhaps labels"
    TRIAL = "trial numbers"


@dataclass
class Column:
    name: str
    role: Role
    unit: str = ""
    doubtful: bool = False  # Its name is weak evidence of EEG, so its values are judged too.
    bad: bool = False  # The data set marks this electrode as bad.
    separator: str = ""  # In a column of markers, parts those that share a row.


class Markers(NamedTuple):
    """One stream's markers, in the order in which they were sent."""

    name: str
    stamps: NDArray[np.float64]
    labels: list[str]


@dataclass
class Samples:
    """Columns of a file as rows of an array, each in the file's own unit.

    Events count rows of the file, not seconds. A column that was read as text holds indices into `words`.
    """

    values: NDArray[np.float64]
    sfreq: float | None = None
    events: list[Event] = field(default_factory=list)
    pauses: list[Pause] = field(default_factory=list)
    words: list[str] | None = None
    usual_sfreq: float | None = None  # The device's default, where the time stamps settle nothing.
    stale_repeats: bool = False  # A row that repeats the counter's number is half old, and no sample.
    packets: PacketStamps | None = None  # How its sender makes the time stamps, if from a counter.
    doubts: list[str] = field(default_factory=list)  # Sentences that the user gets as warnings.
    stamps: NDArray[np.float64] | None = None  # In seconds, where they are not one of the columns, as in XDF.
    markers: list[Markers] = field(default_factory=list)  # By the clock of `stamps`.
    # Columns of codes that were stored at another rate. At the rows' rate, short pulses would be lost or moved.
    at_own_rate: dict[int, NDArray[np.float64]] = field(default_factory=dict)


@dataclass
class Contents:
    """A file whose header has been read. `load(columns, as_text)` reads the samples of some columns."""

    format: str
    columns: list[Column]
    load: Callable[[list[int], set[int]], Samples]
    as_written: bool = False  # It has the form that `write` gives, so its channels and gaps are taken as they are.
    label_used: bool = False  # The reader has applied the `label` option itself.
    guesses: list[str] = field(default_factory=list)  # Sentences for `info`, on what the file did not state.
    date: datetime | None = None  # Of sample 0, from which the acquisition counts.
    first_sample: int = 0  # The number that MNE's files of events give to the first row.


@dataclass
class Options:
    """The arguments of `read`, checked."""

    channels: Any = None
    sfreq: float | None = None
    unit: str | None = None
    label: str | int | os.PathLike[str] | None = None
    orientation: str | None = None
    select: str | int | None = None
    events: str | os.PathLike[str] | None = None
    timestamps: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.channels, str | Mapping | None):
            self.channels = list(self.channels) if isinstance(self.channels, Iterable) else [self.channels]
        if self.channels is not None and not self.channels:
            raise InputError("The list of channels is empty. Name some, or leave it out to get the EEG.")
        if self.sfreq is not None:
            self.sfreq = checked_rate(self.sfreq)
        if self.unit is not None:
            given, self.unit = self.unit, voltage_unit(str(self.unit))
            if self.unit is None:
                raise InputError(f"There is no unit {given!r}. Choose from: {', '.join(MICROVOLTS_IN)}.")
        if isinstance(self.label, bool) or not isinstance(self.label, str | Integral | os.PathLike | None):
            raise InputError(f"`label` is a column's name or index, or a file of labels, not {self.label!r}.")


def voltage_unit(text: str) -> str | None:
    """The key of `MICROVOLTS_IN` that `text` spells, if any."""
    # casefold turns the micro sign into a Greek mu. The two-byte form is Shift JIS read as Latin-1.
    text = text.replace(" ", "").replace("\x83\xca", "u").replace("Âµ", "u").casefold().replace("\u03bc", "u")
    for long, short in (("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts", "v"), ("volt", "v")):
        text = text.replace(long, short)
    return next((unit for unit in MICROVOLTS_IN if unit.lower() == text), None)
