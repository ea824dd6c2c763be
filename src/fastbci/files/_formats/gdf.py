"""GDF. MNE reads the samples; the header is read here for what MNE drops or takes on trust."""

import os
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from fastbci._timing.events import Event
from fastbci._utils.extras import require
from fastbci.errors import FileError
from fastbci.files._columns.contents import Contents, Options, Samples
from fastbci.files._columns.limits import check_claim, check_size, parsing, warn
from fastbci.files._columns.mne_raw import annotations_of
from fastbci.files._formats.edf import check_counts, check_start, signal_columns, signal_table
from fastbci.files._formats.scratch import Scratch
from fastbci.files._formats.truncation import check_cut, cut_copy, warn_of_outside

_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 0: ""}
_SAMPLE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_RECORD_COUNT_AT = 236
_NO_EVENTS = b"\x01" + bytes(7)


@dataclass
class _Header:
    size: int
    names: list[str]
    units: list[str]
    counts: list[int]  # Samples in a record, for each signal.
    record_size: int
    n_records: int
    due: int = 0  # The bytes that the file would have, had it not been cut short.
    n_events: int = 0  # In the table at the end.


def open_gdf(path: str, options: Options) -> Contents:
    mne = require("mne", "files", "Reading GDF")
    with parsing("GDF"):
        header = _read_header(path)
        raw = mne.io.read_raw_gdf(path, stim_channel=None, verbose="error")
        warn_of_outside(path, header.n_events - len(raw.annotations))
    counts = header.counts
    columns = signal_columns(header.names, [""] * len(counts), header.units, counts)

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        wanted_names = [raw.ch_names[index] for index in wanted]
        count = max(counts[index] for index in wanted)
        check_size(len(wanted), count * header.n_records)
        # MNE scales some units to volts, and does not say which. From a copy without units, it gives the stored values.
        no_units = {256 + 96 * len(counts): bytes(8 * len(counts))}
        # It brings all that it opens to the highest rate, and does that well only in one piece.
        subset = {"include": wanted_names, "preload": True} if len(set(counts)) > 1 else {}
        with Scratch(path) as scratch, parsing("GDF"):
            copy = cut_copy(path, os.path.getsize(path), scratch, no_units)
            part = mne.io.read_raw_gdf(copy, stim_channel=None, verbose="error", **subset)
            values = part.get_data([part.ch_names.index(name) for name in wanted_names], verbose="error")
        scale = count / max(counts)  # Events count samples at the file's rate.
        events = [Event(onset * scale, length * scale, label) for onset, length, label in annotations_of(raw)]
        return Samples(values, part.info["sfreq"], events)

    return Contents("GDF", columns, load)


def mend_gdf(path: str, options: Options, scratch: Scratch) -> str:
    """The file, or a copy of the whole records of one that was cut short, which MNE would refuse."""
    with parsing("GDF"):
        header = _read_header(path)
    held = os.path.getsize(path)
    if header.due <= held:
        return path
    check_cut(path, header.due, held)
    warn(path, "Its events were due at its end, and are lost. Name a table of them, as in `events='a.tsv'`.")
    size = header.size + header.n_records * header.record_size
    return cut_copy(path, size, scratch, {_RECORD_COUNT_AT: struct.pack("<q", header.n_records), size: _NO_EVENTS})


def _read_header(path: str) -> _Header:
    held = os.path.getsize(path)
    with open(path, "rb") as file:
        start = file.read(256)
        check_start("GDF", start)
        version = float(start[4:8])
        n_signals = struct.unpack_from("<I" if version < 1.9 else "<H", start, 252)[0]
        table = signal_table(file, n_signals, held)
        header = _parse_header(version, start, table)
        n_stated = header.n_records
        n_whole = (held - header.size) // header.record_size
        if 0 <= n_stated <= n_whole:
            header.n_events, header.due = _event_table(version, file, header, held)
        else:  # A recorder that was not stopped leaves -1 or a wrong count, and no table of events.
            header.n_records = n_whole
            header.due = header.size + max(n_stated, n_whole + 1) * header.record_size
            if n_whole < 1:
                check_claim(header.due, held)
    if header.n_records < 1:
        raise FileError("It holds no samples. Check that the recording ran.")
    return header


def _fields(table: bytes, offset: int, width: int) -> list[str]:
    """One field of every signal. `offset` is where it would start in a file of one signal."""
    n_signals = len(table) // 256
    starts = range(offset * n_signals, (offset + width) * n_signals, width)
    return [table[at : at + width].split(b"\0")[0].strip().decode("latin-1") for at in starts]


def _parse_header(version: float, start: bytes, table: bytes) -> _Header:
    n_signals = len(table) // 256
    if version < 1.9:
        size = struct.unpack_from("<q", start, 184)[0]
        units = _fields(table, 96, 8)
    else:
        size = 256 * struct.unpack_from("<H", start, 184)[0]
        codes = struct.unpack_from(f"<{n_signals}H", table, 102 * n_signals)
        units = [_UNITS.get(code, "other") or text for code, text in zip(codes, _fields(table, 96, 6), strict=True)]
    counts = list(struct.unpack_from(f"<{n_signals}i", table, 216 * n_signals))
    check_counts(counts)
    types = struct.unpack_from(f"<{n_signals}i", table, 220 * n_signals)
    record_size = sum(count * _SAMPLE_BYTES.get(code, 1) for count, code in zip(counts, types, strict=True))
    n_records = struct.unpack_from("<q", start, _RECORD_COUNT_AT)[0]
    return _Header(size, _fields(table, 0, 16), units, counts, record_size, n_records)


def _event_table(version: float, file: BinaryIO, header: _Header, held: int) -> tuple[int, int]:
    """The number of events, and the byte at which their table ends."""
    first = file.seek(header.size + header.n_records * header.record_size)
    table = file.read(8)
    if len(table) < 8:
        return 0, first + 8 * bool(table)
    count = int.from_bytes(table[4:] if version < 1.94 else table[1:4], "little")
    end = file.tell() + count * (12 if table[0] == 3 else 6)
    if end > held:
        return 0, end
    positions = np.frombuffer(file.read(4 * count), "<u4")
    return int(np.count_nonzero(positions)), end  # They count from 1. OpenViBE starts the table with a blank at 0.
