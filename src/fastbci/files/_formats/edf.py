"""EDF, BDF and GDF. MNE reads the samples; the header is read here for what MNE drops or takes on trust."""

import os
import re
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Pause
from fastbci._utils.extras import require
from fastbci.errors import FileError
from fastbci.files._columns.contents import Column, Contents, Options, Role, Samples, voltage_unit
from fastbci.files._columns.limits import MAX_CHANNELS, check_claim, check_size, option, parsing, warn
from fastbci.files._columns.mne_raw import annotations_of
from fastbci.files._columns.roles import eeg_columns, role_of
from fastbci.files._formats.scratch import Scratch
from fastbci.files._formats.truncation import check_cut, cut_copy, warn_of_outside
from fastbci.recording import Event

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 0: ""}
_GDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_RECORD_COUNT_AT = 236
_NO_GDF_EVENTS = b"\x01" + bytes(7)
_ANNOTATION_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")
INPUT_SENSOR = "EEG, input "  # and a number, in what fastbci records from an amplifier
_BIOSEMI_TRIGGER_BITS = 0xFFFF  # The higher bits of Status report the battery and the electrodes.


@dataclass
class _Header:
    kind: str
    size: int
    names: list[str]
    sensors: list[str]
    units: list[str]
    counts: list[int]  # Samples in a record, for each signal.
    widths: list[int]  # Bytes in a sample.
    n_records: int
    discontinuous: bool = False
    due: int = 0  # The bytes that the file would have, had it not been cut short.
    n_events: int = 0  # In the table at the end of a GDF file.

    @property
    def record_size(self) -> int:
        return sum(count * width for count, width in zip(self.counts, self.widths, strict=True))


def open_edf(path: str, options: Options) -> Contents:
    mne = require("mne", "files", "Reading EDF, BDF and GDF")
    kind = os.path.splitext(path)[1][1:].upper()
    with parsing(kind):
        header = _read_header(path, kind)
        check_cut(path, header.due, os.path.getsize(path))
        raw = _open(mne, path, header)
        if not header.discontinuous:  # MNE drops the events that lie outside the samples.
            n_listed = header.n_events if kind == "GDF" else _count_annotations(path, header)
            warn_of_outside(path, n_listed - len(raw.annotations))
        signals = [index for index, name in enumerate(header.names) if name not in _ANNOTATIONS]
        columns = [
            _column(name, header.names[index], header.sensors[index], header.units[index])
            for name, index in zip(raw.ch_names, signals, strict=True)
        ]
    counts = [header.counts[index] for index in signals]
    eeg_count = max((counts[index] for index in eeg_columns(columns)), default=0)
    for column, count in zip(columns, counts, strict=True):
        # These formats keep their own time, and MNE would resample a counter or marker of another rate.
        if column.role is Role.TIME or (count != eeg_count and column.role not in (Role.EEG, Role.UNKNOWN)):
            column.role = Role.OTHER

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        names = [columns[index].name for index in wanted]
        count = max(counts[index] for index in wanted)
        check_size(len(wanted), count * header.n_records)
        with parsing(kind):
            # MNE brings all that it opens to the highest rate, and does that well only in one piece.
            part = raw
            if len(set(counts)) > 1:
                part = _open(mne, path, header, include=names, preload=True)
            rows = [part.ch_names.index(name) for name in names]
            values = part.get_data(rows, verbose="error")
            # MNE knows only some spellings of a unit, so its factors are undone.
            values /= part._raw_extras[0]["units"][rows, None]
            for row, name in zip(values, names, strict=True):
                if header.kind == "BDF" and name == "Status":
                    row[:] = row.astype(np.int64) & _BIOSEMI_TRIGGER_BITS
            samples = Samples(values, part.info["sfreq"], annotations_of(part))
            if header.kind == "GDF":  # Its events count samples at the file's rate.
                scale = count / max(counts)
                samples.events = [Event(a * scale, b * scale, c) for a, b, c in annotations_of(raw)]
            if header.discontinuous:
                samples.events, samples.pauses = _discontinuities(path, header, count, part.info["sfreq"])
        return samples

    is_ours = not header.discontinuous and all(_is_our_sensor(header.sensors[index]) for index in signals)
    return Contents(header.kind, columns, load, as_written=is_ours)


def mend_gdf(path: str, options: Options, scratch: Scratch) -> str:
    """The file, or a copy of the whole records of one that was cut short, which MNE would refuse."""
    with parsing("GDF"):
        header = _read_header(path, "GDF")
    held = os.path.getsize(path)
    if header.due <= held:
        return path
    check_cut(path, header.due, held)
    warn(
        path, f"Its events were due at its end, and are lost. Name a table of them, as in {option('events', 'a.tsv')}."
    )
    size = header.size + header.n_records * header.record_size
    return cut_copy(path, size, scratch, {_RECORD_COUNT_AT: struct.pack("<q", header.n_records), size: _NO_GDF_EVENTS})


def recorded_inputs(path: str) -> dict[str, int]:
    """The amplifier's input that each channel was on, for a BDF file that says so."""
    if not (path.lower().endswith(".bdf") and os.path.isfile(path)):
        return {}
    header = _read_header(path, "BDF")
    matches = (re.fullmatch(rf"{INPUT_SENSOR}(\d+)", sensor, re.ASCII) for sensor in header.sensors)
    return {name: int(match[1]) for name, match in zip(header.names, matches, strict=True) if match}


def _is_our_sensor(sensor: str) -> bool:
    return sensor == "EEG" or sensor.startswith(INPUT_SENSOR)


def _column(name: str, stated_name: str, sensor: str, unit: str) -> Column:
    """`name` is MNE's, which numbers the channels that share a stated name."""
    declared = Role.EEG if _is_our_sensor(sensor) else Role.UNKNOWN
    role = role_of(stated_name, declared)
    if role is Role.UNKNOWN and unit and voltage_unit(unit) is None:
        role = Role.OTHER
    return Column(name, role, unit)


def _open(mne: Any, path: str, header: _Header, **more: Any) -> Any:
    if header.kind == "GDF":
        return mne.io.read_raw_gdf(path, stim_channel=None, verbose="error", **more)
    reader = mne.io.read_raw_bdf if header.kind == "BDF" else mne.io.read_raw_edf
    stim = "Status" if header.kind == "BDF" and "Status" in more.get("include", header.names) else None
    more.update(stim_channel=stim, exclude_after_unique=True, verbose="error")
    try:
        return reader(path, **more)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        return reader(path, encoding="latin1", **more)  # Against the standard, but common.


def _read_header(path: str, kind: str) -> _Header:
    held = os.path.getsize(path)
    with open(path, "rb") as file:
        start = file.read(256)
        check_claim(256, held)
        found = {b"0": "EDF", b"\xff": "BDF", b"G": "GDF"}.get(start[:1])
        if found != kind:
            remedy = f"It is {found}: rename it to end in .{found.lower()}" if found else "Check its ending"
            raise FileError(f"It does not start as {kind} files do. {remedy}.")
        header = _gdf_header(start, file, held) if kind == "GDF" else _edf_header(kind, start, file, held)
        if min(header.counts) < 1:
            raise FileError("Its header gives a signal no samples. The file is damaged: export it again.")
        # A recorder that was not stopped leaves -1 or a wrong count, and perhaps a part of a record.
        n_stated = header.n_records
        n_whole, spare = divmod(held - header.size, header.record_size)
        if kind == "GDF" and 0 <= n_stated <= n_whole:
            header.n_events, header.due = _gdf_event_table(start, file, header, held)
        else:
            header.n_records = n_whole
            n_due = n_stated if n_stated >= n_whole else n_whole + bool(spare)
            header.due = header.size + n_due * header.record_size
            if kind == "GDF" and n_stated < 0:  # It was never closed, so its table of events is missing too.
                header.due = header.size + (n_whole + 1) * header.record_size
            if n_whole < 1:
                check_claim(header.due, held)
    if header.n_records < 1 or set(header.names) <= set(_ANNOTATIONS):
        raise FileError("It holds no samples. Check that the recording ran.")
    return header


def _signal_table(file: BinaryIO, n_signals: int, held: int) -> bytes:
    check_claim(256 * (n_signals + 1), held)
    if not 0 < n_signals <= MAX_CHANNELS:
        raise FileError(f"It claims {n_signals} channels, and 1 to {MAX_CHANNELS} can be read.")
    return file.read(256 * n_signals)


def _fields(table: bytes, offset: int, width: int) -> list[str]:
    """One field of every signal. `offset` is where it would start in a file of one signal."""
    n_signals = len(table) // 256
    starts = range(offset * n_signals, (offset + width) * n_signals, width)
    return [table[at : at + width].split(b"\0")[0].strip().decode("latin-1") for at in starts]


def _edf_header(kind: str, start: bytes, file: BinaryIO, held: int) -> _Header:
    table = _signal_table(file, int(start[252:256].strip(b"\0 ")), held)
    counts = [int(field) for field in _fields(table, 216, 8)]
    return _Header(
        kind,
        256 + len(table),
        _fields(table, 0, 16),
        _fields(table, 16, 80),
        _fields(table, 96, 8),
        counts,
        [3 if kind == "BDF" else 2] * len(counts),
        int(start[236:244].strip(b"\0 ")),
        discontinuous=start[195:197] == b"+D",
    )


def _gdf_header(start: bytes, file: BinaryIO, held: int) -> _Header:
    old = float(start[4:8]) < 1.9
    n_signals = struct.unpack_from("<I" if old else "<H", start, 252)[0]
    table = _signal_table(file, n_signals, held)
    units = _fields(table, 96, 8 if old else 6)
    if not old:
        codes = struct.unpack_from(f"<{n_signals}H", table, 102 * n_signals)
        units = [_GDF_UNITS.get(code, "other") or text for code, text in zip(codes, units, strict=True)]
    types = struct.unpack_from(f"<{n_signals}i", table, 220 * n_signals)
    return _Header(
        "GDF",
        struct.unpack_from("<q", start, 184)[0] if old else 256 * struct.unpack_from("<H", start, 184)[0],
        _fields(table, 0, 16),
        _fields(table, 16, 80),
        units,
        list(struct.unpack_from(f"<{n_signals}i", table, 216 * n_signals)),
        [_GDF_BYTES.get(code, 1) for code in types],
        struct.unpack_from("<q", start, 236)[0],
    )


def _gdf_event_table(start: bytes, file: BinaryIO, header: _Header, held: int) -> tuple[int, int]:
    """The number of events, and the byte at which their table ends."""
    first = file.seek(header.size + header.n_records * header.record_size)
    table = file.read(8)
    if len(table) < 8:
        return 0, first + 8 * bool(table)
    count = int.from_bytes(table[4:] if float(start[4:8]) < 1.94 else table[1:4], "little")
    end = file.tell() + count * (12 if table[0] == 3 else 6)
    if end > held:
        return 0, end
    positions = np.frombuffer(file.read(4 * count), "<u4")
    return int(np.count_nonzero(positions)), end  # They count from 1. OpenViBE starts the table with a blank at 0.


def _annotation_bytes(path: str, header: _Header) -> NDArray[np.uint8]:
    """The bytes of the annotation signals, one row a record."""
    in_notes = np.repeat([name in _ANNOTATIONS for name in header.names], np.multiply(header.counts, header.widths))
    records = np.memmap(path, np.uint8, "r", header.size, (header.n_records, header.record_size))
    return np.take(records, np.flatnonzero(in_notes), axis=1)


def _count_annotations(path: str, header: _Header) -> int:
    lists = _ANNOTATION_LIST.findall(_annotation_bytes(path, header).tobytes())
    texts = [text for _, _, joined in lists for text in joined.split(b"\x14")[:-1]]
    return sum(bool(text) and b"@@" not in text for text in texts)  # MNE merges those that name a channel with @@.


def _discontinuities(path: str, header: _Header, count: int, sfreq: float) -> tuple[list[Event], list[Pause]]:
    """The events and pauses of an EDF+D file, whose records MNE joins as if no time lay between them.

    A record's annotations are lists of `+onset[0x15 duration] 0x14 text 0x14 ... 0x00`. The first list has
    no text and gives the time of the record itself.
    """
    starts, notes = [], []
    for record in _annotation_bytes(path, header):
        lists = _ANNOTATION_LIST.findall(record.tobytes())
        starts.append(float(lists[0][0]) * sfreq)
        for onset, duration, texts in lists:
            for label in filter(None, texts.decode("utf-8", "replace").split("\x14")):
                notes.append((float(onset) * sfreq, float(duration or 0) * sfreq, label))

    def row_at(time: float) -> float:
        record = max(0, int(np.searchsorted(times, time + 1e-6)) - 1)
        return record * count + min(time - starts[record], count)

    times = np.array(starts)
    lost = np.rint(np.diff(times) - count)
    pauses = [Pause((int(record) + 1) * count, float(lost[record])) for record in np.flatnonzero(lost > 0)]
    return [Event(row_at(at), row_at(at + length) - row_at(at), label) for at, length, label in notes], pauses
