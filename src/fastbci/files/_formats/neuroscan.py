"""Neuroscan's .cnt, which MNE reads. Its header does not say whether samples have 16 or 32 bits, and may miscount them.

A header of 900 bytes and 75 for each channel is followed by the samples, and those by a table of events.
"""

import os
import struct
from typing import BinaryIO, NamedTuple

import numpy as np

from fastbci.files._columns.contents import Contents, Options
from fastbci.files._columns.limits import check_channels, check_claim, parsing, warn
from fastbci.files._formats.mne_files import read_with_mne
from fastbci.files._formats.scratch import Scratch
from fastbci.files._formats.truncation import cut_copy

_SETUP_BYTES, _CHANNEL_BYTES = 900, 75
_CHANNEL_COUNT_AT, _SAMPLE_COUNT_AT, _TABLE_POINTER_AT = 370, 864, 886
_NO_EVENTS = b"\x01" + bytes(8)
_LARGEST_POINTER = 2**31  # In a larger file, the pointer to the events has overflowed.
_N_STRETCHES, _STRETCH = 16, 64  # The samples that show their width.
_QUIETER = 16  # In 32 bits, the upper half changes about 65,536 times less than the lower one.


class _Layout(NamedTuple):
    width: int  # Bytes in a sample.
    n_times: int
    n_stated: int
    end: int  # Of the samples.
    has_events: bool


def open_neuroscan(path: str, options: Options) -> Contents:
    return read_with_mne(path, "read_raw_cnt", data_format=f"int{8 * _layout(path).width}")


def mend_count(path: str, options: Options, scratch: Scratch) -> str:
    """The file, or a copy whose header counts its samples, and which has a table of events."""
    layout = _layout(path)
    count = {_SAMPLE_COUNT_AT: struct.pack("<I", layout.n_times)}
    if layout.has_events:
        return path if layout.n_times == layout.n_stated else cut_copy(path, os.path.getsize(path), scratch, count)
    warn(path, "It is cut short, so its events are lost. Copy it again, or name a table, as in `events='a.tsv'`.")
    table = {_TABLE_POINTER_AT: struct.pack("<I", layout.end), layout.end: _NO_EVENTS}
    return cut_copy(path, layout.end, scratch, count | table)


def _layout(path: str) -> _Layout:
    held = os.path.getsize(path)
    check_claim(_SETUP_BYTES, held)
    with parsing("Neuroscan"), open(path, "rb") as file:
        setup = file.read(_SETUP_BYTES)
        n_channels = struct.unpack_from("<H", setup, _CHANNEL_COUNT_AT)[0]
        n_stated, pointer = (struct.unpack_from("<I", setup, at)[0] for at in (_SAMPLE_COUNT_AT, _TABLE_POINTER_AT))
        check_channels(n_channels)
        start = _SETUP_BYTES + _CHANNEL_BYTES * n_channels
        check_claim(start + 4 * n_channels, held)
        if held >= _LARGEST_POINTER:
            return _Layout(_width(file, start, held, n_channels), n_stated, n_stated, held, True)
        end = min(pointer, held) if pointer > start else held
        exact = [width for width in (2, 4) if n_stated * n_channels * width == end - start]
        width = exact[0] if exact and end == pointer else _width(file, start, end, n_channels)
        n_times = (end - start) // (n_channels * width)
        file.seek(end)
        table = file.read(len(_NO_EVENTS))
        has_events = len(table) == len(_NO_EVENTS) and file.tell() + struct.unpack_from("<I", table, 1)[0] <= held
    # Some files have filler after their samples. A count that would leave out most of them is no count.
    n_times = n_stated if n_times / 2 < n_stated <= n_times else n_times
    return _Layout(width, n_times, n_stated, start + n_times * n_channels * width, has_events)


def _width(file: BinaryIO, start: int, end: int, n_channels: int) -> int:
    """Read as 32 bits, samples of 16 fill both halves alike."""
    n_frames = (end - start) // (4 * n_channels)
    length = min(n_frames, _STRETCH)
    upper = lower = 0.0
    for first in np.linspace(0, n_frames - length, _N_STRETCHES).astype(int).tolist():
        file.seek(start + 4 * n_channels * first)
        frames = np.frombuffer(file.read(4 * n_channels * length), "<i4").reshape(length, n_channels)
        changes = np.diff(frames.astype(np.float64), axis=0)
        in_upper_half = np.rint(changes / 2**16)
        upper += np.abs(in_upper_half).sum()
        lower += np.abs(changes - in_upper_half * 2**16).sum()
    return 4 if _QUIETER * upper < lower else 2
