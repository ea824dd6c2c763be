"""EDF and BDF, read with edfio. It keeps to the standard, so a header's common faults are mended first."""

import io
import math
import os
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event, Pause
from fastbci._utils.extras import require
from fastbci.errors import FileError
from fastbci.files._columns.contents import Column, Contents, Options, Role, Samples, voltage_unit
from fastbci.files._columns.limits import MAX_CHANNELS, check_claim, check_size, parsing
from fastbci.files._columns.mne_raw import in_samples
from fastbci.files._columns.roles import eeg_columns, role_of
from fastbci.files._formats.truncation import check_cut, warn_of_outside

INPUT_SENSOR = "EEG, input "  # and a number, in what fastbci records from an amplifier
_BIOSEMI_TRIGGER_BITS = 0xFFFF  # The higher bits of Status report the battery and the electrodes.
_HEADER_BYTES = slice(184, 192)
_RECORD_COUNT, _RECORD_SECONDS, _SIGNAL_COUNT = slice(236, 244), slice(244, 252), slice(252, 256)
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)  # Their widths.
_LIMIT_FIELDS = range(3, 7)
_PIECE_BYTES = 1 << 22
# edfio decodes the annotation signals only as UTF-8, and keeps their records' times to itself.
# Under this label it hands them over like any other signal.
_NOTES = "Annotation list"
# `+onset[0x15 duration] 0x14 text 0x14 ... 0x00`. A record's first list has no text, and gives the record's own time.
_ANNOTATION_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")


class _File:
    """edfio needs five times a BDF file's size in memory, so it is given a few records at a time."""

    def __init__(self, path: str, kind: str) -> None:
        edfio = require("edfio", "files", f"Reading {kind}")
        self.path, self.held = path, os.path.getsize(path)
        self._read = edfio.read_bdf if kind == "BDF" else edfio.read_edf
        self.width = 3 if kind == "BDF" else 2
        with open(path, "rb") as file:
            start = file.read(256)
            check_start(kind, start)
            start = start.replace(b"\0", b" ")
            self._header = bytearray(start + _mended(signal_table(file, int(start[_SIGNAL_COUNT]), self.held)))
        if (stated := int(start[_HEADER_BYTES])) != len(self._header):
            raise FileError(
                f"Its header states {stated} bytes and has {len(self._header)}, so it is unknown where the samples "
                "start. Export it again."
            )
        if float(start[_RECORD_SECONDS]) == 0:
            self._header[_RECORD_SECONDS] = b"1".ljust(8)
        self.n_stated = int(start[_RECORD_COUNT])
        self.edf = self._parse(0, b"")
        self.counts = [signal.samples_per_data_record for signal in self.edf.signals]
        check_counts(self.counts)
        self.record_size = self.width * sum(self.counts)
        self.n_records = (self.held - len(self._header)) // self.record_size

    def check_length(self) -> None:
        """A recorder that was not stopped leaves a count of -1 or a wrong one, and perhaps a part of a record."""
        n_begun = -((len(self._header) - self.held) // self.record_size)
        due = len(self._header) + max(self.n_stated, n_begun) * self.record_size
        if self.n_records < 1:
            check_claim(due, self.held)
        check_cut(self.path, due, self.held)

    def pieces(self) -> Iterator[tuple[slice, Any]]:
        """Runs of records, and edfio's signals for each."""
        step = max(1, _PIECE_BYTES // self.record_size)
        with open(self.path, "rb") as file:
            file.seek(len(self._header))
            for first in range(0, self.n_records, step):
                n_records = min(step, self.n_records - first)
                edf = self._parse(n_records, file.read(n_records * self.record_size))
                yield slice(first, first + n_records), edf.signals

    def _parse(self, n_records: int, records: bytes) -> Any:
        self._header[_RECORD_COUNT] = b"%-8d" % n_records
        return self._read(bytes(self._header) + records, header_encoding="latin-1")


def _mended(table: bytes) -> bytes:
    """The signals' headers without what some programs write: zeros for spaces, decimal commas, `32767.0` and `8e3`."""
    source, mended = io.BytesIO(table), bytearray()
    for index, width in enumerate(_SIGNAL_FIELDS):
        for _ in range(len(table) // 256):
            field = source.read(width).partition(b"\0")[0].strip()
            if index in _LIMIT_FIELDS:
                field = re.sub(rb"(?<=\d)\.0*$", b"", field.replace(b",", b"."))
                if re.fullmatch(rb"[-+\d.]+[eE][-+]?\d", field) and len(whole := b"%d" % float(field)) <= width:
                    field = whole if float(field).is_integer() else field
            mended += re.sub(rb"^[EB]DF Annotations$", _NOTES.encode(), field).ljust(width)
    return bytes(mended)


def open_edf(path: str, options: Options) -> Contents:
    kind = os.path.splitext(path)[1][1:].upper()
    with parsing(kind):
        file = _File(path, kind)
    file.check_length()
    notes = [index for index, signal in enumerate(file.edf.signals) if signal.label == _NOTES]
    indices = [index for index in range(len(file.counts)) if index not in notes]
    if not (indices and file.n_records):
        raise FileError("It holds no samples. Check that the recording ran.")
    signals = [file.edf.signals[index] for index in indices]
    sensors = [signal.transducer_type for signal in signals]
    columns = signal_columns(
        [signal.label for signal in signals],
        sensors,
        [signal.physical_dimension for signal in signals],
        [file.counts[index] for index in indices],
    )
    discontinuous = file.edf.reserved[3:5] == "+D"

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        chosen = [indices[column] for column in wanted]
        count = max(file.counts[index] for index in chosen)
        sfreq = count / file.edf.data_record_duration
        check_size(len(wanted), count * file.n_records)
        with parsing(kind):
            values, records = _load(file, chosen, notes, count)
            starts, listed = _annotations(records)
            if discontinuous:
                return Samples(values, sfreq, *_discontinuities(starts, listed, count, sfreq))
            start = starts[0] if starts and math.isfinite(starts[0]) else 0
            inside = _inside(listed, start, values.shape[1] / sfreq)
        warn_of_outside(path, len(listed) - len(inside))
        return Samples(values, sfreq, in_samples(inside, sfreq))

    return Contents(kind, columns, load, as_written=not discontinuous and all(map(_is_our_sensor, sensors)))


def _load(file: _File, chosen: list[int], notes: list[int], count: int) -> tuple[NDArray[np.float64], list[bytes]]:
    """The chosen signals at `count` samples a record, and the annotations of each record."""
    values = np.empty((len(chosen), file.n_records * count))
    annotations: list[bytes] = []
    for records, signals in file.pieces():
        for row, index in zip(values, chosen, strict=True):
            own_count = file.counts[index]
            row[records.start * own_count : records.stop * own_count] = signals[index].digital
        if notes:
            cells = np.hstack([signals[index].digital.reshape(records.stop - records.start, -1) for index in notes])
            annotations += map(bytes, cells[..., None].view(np.uint8)[..., : file.width].reshape(len(cells), -1))
    for row, index in zip(values, chosen, strict=True):
        signal, own = file.edf.signals[index], row[: file.n_records * file.counts[index]]
        if file.width == 3 and signal.label == "Status":
            row[:] = own[np.arange(len(row)) * len(own) // len(row)].astype(np.int64) & _BIOSEMI_TRIGGER_BITS
            continue
        # edfio's own `data` silently gives counts where it cannot parse a limit.
        gain = (signal.physical_max - signal.physical_min or 1) / (signal.digital_max - signal.digital_min or 1)
        own *= gain
        own += signal.physical_min - signal.digital_min * gain
        if len(own) < len(row):
            from scipy.signal import resample

            row[:] = resample(own, len(row))
    return values, annotations


def _annotations(records: list[bytes]) -> tuple[list[float], list[Event]]:
    """The times of the records, with NaN for any that is not stated, and the events, in seconds."""
    starts: list[float] = []
    events: list[Event] = []
    of_channels: dict[Event, None] = {}  # MNE writes an event once for each of its channels, as `label@@C3`.
    for record in records:
        lists = _ANNOTATION_LIST.findall(record)
        is_timed = bool(lists) and lists[0][2].startswith(b"\x14")
        starts.append(float(lists[0][0]) if is_timed else math.nan)
        for onset, duration, texts in lists:
            for text in filter(None, texts.split(b"\x14")):
                label, has_channel, _ = _decoded(text).partition("@@")
                event = Event(float(onset), float(duration or 0), label)
                if has_channel:
                    of_channels[event] = None
                else:
                    events.append(event)
    return starts, sorted([*events, *of_channels], key=lambda event: event[:2])


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")  # Against the standard, but common.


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
    matches = {signal.label: pattern.fullmatch(signal.transducer_type) for signal in _File(path, "BDF").edf.signals}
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
        # These formats keep their own time, and a counter or marker of another rate would be resampled.
        if column.role is Role.TIME or (count != eeg_count and column.role not in (Role.EEG, Role.UNKNOWN)):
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
    if not 0 < n_signals <= MAX_CHANNELS:
        raise FileError(f"It claims {n_signals} channels, and 1 to {MAX_CHANNELS} can be read.")
    return file.read(256 * n_signals)
