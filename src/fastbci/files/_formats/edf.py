"""EDF and BDF, and what GDF shares with them.

edfio reads the header, once its common faults are mended. It would load every channel of such a file, or of any BDF
file, so the samples are mapped here.
"""

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event, Pause
from fastbci._utils.extras import require
from fastbci._utils.text_encoding import decode_field
from fastbci.errors import FileError
from fastbci.files._columns.contents import Column, Contents, Options, Role, Samples, voltage_unit
from fastbci.files._columns.limits import (
    check_channels,
    check_claim,
    check_size,
    parsing,
    warn_of_outside,
)
from fastbci.files._columns.mne_raw import in_samples
from fastbci.files._columns.roles import eeg_columns, role_of
from fastbci.files._columns.stored_samples import INT24, Records, Signal
from fastbci.files._formats.truncation import check_cut

INPUT_SENSOR = "EEG, input "  # and a number, in what fastbci records from an amplifier
_BIOSEMI_STATUS = "<u2"  # The lower two of its three bytes. The third reports the battery and the electrodes.
_RECORDING, _DATE, _TIME, _HEADER_BYTES = slice(88, 168), slice(168, 176), slice(176, 184), slice(184, 192)
_RECORD_COUNT, _RECORD_SECONDS, _SIGNAL_COUNT = slice(236, 244), slice(244, 252), slice(252, 256)
_SIGNAL_FIELDS = (0, 16, 96, 104, 112, 120, 128, 136, 216, 224, 256)  # where each starts, and the end
_NOTES = "Annotation list"  # edfio hides the signals of annotations. Under this label it lists them like any other.
_CODES = (Role.MARKER, Role.LABEL)
# `+onset[0x15 duration] 0x14 text 0x14 ... 0x00`. A record's first list has no text, and gives the record's own time.
_ANNOTATION_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14(?!\x14\0)([^\0]*)")
_RECORD_TIME = re.compile(rb"([+-][\d.]+)(?:\x15[\d.]+)?\x14\x14")


class _Header:
    def __init__(self, path: str, kind: str) -> None:
        edfio, self.held = require("edfio", "files", f"Reading {kind}"), os.path.getsize(path)
        with open(path, "rb") as file:
            start = file.read(256)
            check_start(kind, start)
            self.start = start.replace(b"\0", b" ").decode("latin-1")
            table = signal_table(file, int(self.start[_SIGNAL_COUNT]), self.held)
        size = 256 + len(table)
        if (stated := int(self.start[_HEADER_BYTES])) != size:
            raise FileError(
                f"Its header states {stated} bytes and has {size}, so it is unknown where the samples "
                "start. Export it again."
            )
        # Programs pad with zeros, and write a record's length as 0.
        mended = f"{self.start[: _RECORD_COUNT.start]}{0:<8}{1:<8}{self.start[_SIGNAL_COUNT]}"
        for offset, end in pairwise(_SIGNAL_FIELDS):
            mended += "".join(text.ljust(end - offset) for text in fields(table, offset, end - offset))
        read = edfio.read_bdf if kind == "BDF" else edfio.read_edf
        self.edf = read(re.sub("[EB]DF Annotations", _NOTES, mended).encode("latin-1"), header_encoding="latin-1")
        self.names = [signal.label for signal in self.edf.signals]
        self.counts = [signal.samples_per_data_record for signal in self.edf.signals]
        # Programs also write `-32768.0`, `-32767.5` and `0,5` as limits, which edfio refuses.
        self.limits = list(zip(*(fields(table, offset, 8) for offset in _SIGNAL_FIELDS[3:7]), strict=True))
        check_counts(self.counts)
        self.width = 3 if kind == "BDF" else 2
        self.first_bytes = [0, *accumulate(self.width * count for count in self.counts)]
        self.records = Records(path, size, self.first_bytes[-1], (self.held - size) // self.first_bytes[-1])
        self.n_stated = int(self.start[_RECORD_COUNT])
        self.seconds = _number(self.start[_RECORD_SECONDS]) or 1.0

    def check_length(self) -> None:
        """A recorder that was not stopped leaves a count of -1 or a wrong one, and perhaps a part of a record."""
        path, start, size, n_whole = self.records
        due = start + max(self.n_stated, math.ceil((self.held - start) / size)) * size
        if n_whole < 1:
            check_claim(due, self.held)
        check_cut(path, due, self.held)

    def signal(self, index: int) -> Signal:
        stored = Signal(self.first_bytes[index], INT24 if self.width == 3 else "<i2", self.counts[index], self.width)
        if self.width == 3 and self.names[index] == "Status":
            return stored._replace(dtype=_BIOSEMI_STATUS)
        return calibrated(stored, *map(_number, self.limits[index]))

    def date(self) -> datetime | None:
        """To the whole second, which MNE takes for the time of the first sample."""
        with suppress(ValueError):
            day, month, year = map(int, re.findall(r"\d+", self.start[_DATE].replace("yy", "0")))
            hour, minute, second = map(int, re.findall(r"\d+", self.start[_TIME]))
            in_full = re.match(r"Startdate \d\d-\w{3}-(\d{4})", self.start[_RECORDING])
            year = int(in_full[1]) if in_full else year + (2000 if year < 85 else 1900)
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def open_edf(path: str, options: Options) -> Contents:
    kind = os.path.splitext(path)[1][1:].upper()
    with parsing(kind):
        header = _Header(path, kind)
    header.check_length()
    of_notes = [index for index, name in enumerate(header.names) if name == _NOTES]
    indices = [index for index, name in enumerate(header.names) if name != _NOTES]
    if not (indices and header.records.n_records):
        raise FileError("It holds no samples. Check that the recording ran.")
    listed_signals = header.edf.signals
    sensors = [listed_signals[index].transducer_type for index in indices]
    units = [listed_signals[index].physical_dimension for index in indices]
    columns = signal_columns([header.names[i] for i in indices], sensors, units, [header.counts[i] for i in indices])
    discontinuous = header.edf.reserved[3:5] == "+D"

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        with parsing(kind):
            signals = {column: header.signal(indices[column]) for column in wanted}
            lists = [header.records.raw_bytes(header.first_bytes[i], header.width * header.counts[i]) for i in of_notes]
            samples = read_signals(header.records, signals, columns, as_text, lists)
            count = samples.values.shape[1] // header.records.n_records
            samples.sfreq = sfreq = count / header.seconds
            zero = np.zeros((header.records.n_records, 1), np.uint8)  # It ends a list that fills its signal.
            notes = np.hstack([zero, *(part for _, cells in lists for part in (cells, zero))])
            listed = _annotations(notes.tobytes())
            if discontinuous:
                samples.events, samples.pauses = _discontinuities(list(map(_record_time, notes)), listed, count, sfreq)
                return samples
            start = _record_time(notes[0])
            inside = _inside(listed, start if math.isfinite(start) else 0, samples.values.shape[1] / sfreq)
        warn_of_outside(path, len(listed) - len(inside))
        samples.events = in_samples(inside, sfreq)
        return samples

    as_written = not discontinuous and all(map(_is_our_sensor, sensors))
    return Contents(kind, columns, load, as_written=as_written, date=header.date())


def calibrated(signal: Signal, low: float, high: float, digital_low: float, digital_high: float) -> Signal:
    gain = (high - low or 1) / (digital_high - digital_low or 1)
    return signal._replace(gain=gain, shift=low - digital_low * gain)


def read_signals(
    records: Records,
    signals: dict[int, Signal],
    columns: list[Column],
    helpers: set[int],
    more: Sequence[tuple[Signal, NDArray[Any]]] = (),
) -> Samples:
    """The signals of some columns, at the rate of the fastest. The `helpers`, which only give events, set no rate.

    `more` is read in the same pass over the file.
    """
    n_times = records.n_records * max(signal.n_samples for column, signal in signals.items() if column not in helpers)
    check_size(len(signals), n_times)
    values = np.empty((len(signals), n_times))
    lengths = [records.n_records * signal.n_samples for signal in signals.values()]
    own_rows = [row if length == n_times else np.empty(length) for row, length in zip(values, lengths, strict=True)]
    records.read([*zip(signals.values(), own_rows, strict=True), *more])
    samples = Samples(values)
    for column, row, own in zip(signals, values, own_rows, strict=True):
        if len(own) == n_times:
            continue
        if columns[column].role in _CODES:
            samples.at_own_rate[column] = own
            row[:] = own[np.arange(n_times) * len(own) // n_times]
        else:
            from scipy.signal import resample

            row[:] = resample(own, n_times)
    return samples


def _record_time(notes: NDArray[np.uint8]) -> float:
    found = _RECORD_TIME.search(notes.tobytes())
    return float(found[1]) if found else math.nan


def _annotations(notes: bytes) -> list[Event]:
    """The events, in seconds."""
    events: list[Event] = []
    of_channels: dict[Event, None] = {}  # MNE writes an event once for each of its channels, as `label@@C3`.
    for onset, duration, texts in _ANNOTATION_LIST.findall(notes):
        for text in filter(None, texts.split(b"\x14")):
            label, has_channel, _ = decode_field(text).partition("@@")
            event = Event(float(onset), float(duration or 0), label)
            if has_channel:
                of_channels[event] = None
            else:
                events.append(event)
    return sorted([*events, *of_channels], key=lambda event: event[:2])


def _inside(events: list[Event], start: float, length: float) -> list[Event]:
    """The events that touch a recording, cut to it and counting from its start."""
    inside = []
    for onset, duration, label in events:
        onset = round(onset - start, 6)
        if -duration <= onset <= length:
            inside.append(Event(max(onset, 0), min(duration + min(onset, 0), length - max(onset, 0)), label))
    return inside


def _discontinuities(
    starts: list[float], events: list[Event], count: int, sfreq: float
) -> tuple[list[Event], list[Pause]]:
    """The events and pauses of an EDF+D file, in rows. Time may pass between its records."""
    times = np.array(starts) * sfreq
    if np.isnan(times).any():
        raise FileError("It has pauses, but not every record states its time. Export it again.")

    def row_at(seconds: float) -> float:
        record = max(0, int(np.searchsorted(times, seconds * sfreq + 1e-6)) - 1)
        return record * count + min(seconds * sfreq - float(times[record]), count)

    lost = np.rint(np.diff(times) - count)
    pauses = [Pause((int(record) + 1) * count, float(lost[record])) for record in np.flatnonzero(lost > 0)]
    return [Event(row_at(at), row_at(at + length) - row_at(at), label) for at, length, label in events], pauses


def recorded_inputs(path: str) -> dict[str, int]:
    """The amplifier's input that each channel was on, for a BDF file that says so."""
    if not (path.lower().endswith(".bdf") and os.path.isfile(path)):
        return {}
    pattern = re.compile(rf"{INPUT_SENSOR}(\d+)", re.ASCII)
    signals = _Header(path, "BDF").edf.signals
    matches = {signal.label: pattern.fullmatch(signal.transducer_type) for signal in signals}
    return {name: int(match[1]) for name, match in matches.items() if match}


def signal_columns(names: list[str], sensors: list[str], units: list[str], counts: list[int]) -> list[Column]:
    """Signals that share a name are numbered from 0, as MNE does. `counts` are their samples in a record."""
    columns = []
    for index, (name, sensor, unit) in enumerate(zip(names, sensors, units, strict=True)):
        role = role_of(name, Role.EEG if _is_our_sensor(sensor) else Role.UNKNOWN)
        if role is Role.UNKNOWN and unit and voltage_unit(unit) is None:
            role = Role.OTHER
        columns.append(Column(f"{name}-{names[:index].count(name)}" if names.count(name) > 1 else name, role, unit))
    eeg_count = max((counts[index] for index in eeg_columns(columns)), default=0)
    for column, count in zip(columns, counts, strict=True):
        # These formats keep their own time, and a counter of another rate does not count the EEG's samples.
        if column.role is Role.TIME or (count != eeg_count and column.role not in (Role.EEG, Role.UNKNOWN, *_CODES)):
            column.role = Role.OTHER
    return columns


def _is_our_sensor(sensor: str) -> bool:
    return sensor == "EEG" or sensor.startswith(INPUT_SENSOR)


def check_start(kind: str, start: bytes) -> None:
    check_claim(256, len(start))
    if not start.startswith({"EDF": b"0", "BDF": b"\xff", "GDF": b"G"}[kind]):
        raise FileError(f"It does not start as {kind} files do. Check its ending.")


def check_counts(counts: list[int]) -> None:
    if min(counts) < 1:
        raise FileError("Its header gives a signal no samples. The file is damaged: export it again.")


def signal_table(file: BinaryIO, n_signals: int, held: int) -> bytes:
    check_claim(256 * (n_signals + 1), held)
    check_channels(n_signals)
    return file.read(256 * n_signals)


def fields(table: bytes, offset: int, width: int) -> list[str]:
    """One field of every signal. `offset` is where it would start in a file of one signal."""
    n_signals = len(table) // 256
    starts = range(offset * n_signals, (offset + width) * n_signals, width)
    return [table[at : at + width].partition(b"\0")[0].strip().decode("latin-1") for at in starts]
