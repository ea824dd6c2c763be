"""XDF, as LabRecorder writes it. pyxdf reads the streams; their time stamps are left to the clock model."""

import gzip
import io
import logging
import os
import struct
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastbci._utils.extras import require
from fastbci.errors import FileError, InputError, suggest
from fastbci.files._columns.contents import Contents, Markers, Options, Samples
from fastbci.files._columns.limits import check_channels, check_claim, check_size, listing, parsing, warn
from fastbci.files._columns.stored_samples import contents_of
from fastbci.files._columns.stream_header import StreamHeader, eeg_streams
from fastbci.files._columns.stream_markers import MarkerReader

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4  # Chunk tags.
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 1 << 23  # of a chunk, which hold all that is checked
_OTHER_CLOCK_S = 1e6  # Stamps that lie so far from the measurements of their sender's clock are not by that clock.
_MARKER_VALUES = 8  # Python holds a marker's string in the room of so many numbers.


def open_xdf(path: str, options: Options) -> Contents:
    pyxdf = require("pyxdf", "files", "Reading XDF")
    with parsing("XDF"), _refusing_damage():
        survey = _survey(path)
        headers = {number: header for number, header in survey.headers.items() if survey.counts[number]}
        if survey.is_cut and not headers:
            raise FileError("It is cut short before its first samples. Copy it again, if the original is whole.")
        chosen = _choose(headers, options.select)
        signal = headers.pop(chosen)
        others = {number: header for number, header in headers.items() if header.is_markers or _may_send_codes(header)}
        check_size(signal.n_channels, survey.counts[chosen])
        check_size(_MARKER_VALUES, sum(header.n_channels * survey.counts[number] for number, header in others.items()))
        with _opened(path, survey.whole_bytes) as file:
            loaded, _ = pyxdf.load_xdf(
                file,
                [chosen, *others],
                synchronize_clocks=survey.is_on_lsl_clock(chosen),
                dejitter_timestamps=False,  # That would stretch the signal over any loss of under a second.
            )
        streams = {stream["info"]["stream_id"]: stream for stream in loaded}
        samples = Samples(
            signal.calibrated(streams[chosen]["time_series"].T),
            signal.sfreq or None,
            packets=signal.packets,
            stamps=streams[chosen]["time_stamps"],
        )
        for number, header in others.items():
            _add_markers(samples, header, streams[number])
    if survey.is_cut:
        warn(
            path,
            f"It is cut short after {survey.whole_bytes:,} bytes, as when a recorder crashes. The "
            f"{samples.values.shape[1]:,} samples before that were read. If it is a copy, copy it again.",
        )
    return contents_of("XDF", signal.columns, samples)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """pyxdf skips what it cannot parse and only logs that. With a handler, it also prints nothing."""
    thread, reports = threading.get_ident(), io.StringIO()
    logger, handler = logging.getLogger("pyxdf"), logging.StreamHandler(reports)
    handler.setLevel(logging.ERROR)
    handler.addFilter(lambda record: record.thread == thread and "footer" not in record.getMessage())
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    if first := reports.getvalue().partition("\n")[0]:
        raise FileError(f"It is damaged: pyxdf {first.partition(', scanning')[0]}. Copy it again.")


class _WholePart(io.RawIOBase):
    """The first `size` bytes of an open file. pyxdf would take a last chunk that is cut short for damage."""

    def __init__(self, file: io.BufferedIOBase, size: int) -> None:
        self._file, self._size = file, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(memoryview(buffer)[: max(0, self._size - self._file.tell())])


@contextmanager
def _opened(path: str, size: int | None = None) -> Iterator[io.BufferedIOBase]:
    """The file, unpacked if it is compressed, and ending after `size` bytes."""
    with open(path, "rb") as stored:
        file: io.BufferedIOBase = gzip.GzipFile(fileobj=stored) if stored.peek(2).startswith(_GZIP) else stored
        yield file if size is None else io.BufferedReader(_WholePart(file, size))


@dataclass
class _Survey:
    """What the heads of a file's chunks tell, by the number of each stream."""

    whole_bytes: int = 0
    is_cut: bool = True
    counts: Counter[int] = field(default_factory=Counter)
    headers: dict[int, StreamHeader] = field(default_factory=dict)
    first_stamps: dict[int, float] = field(default_factory=dict)
    first_measured: dict[int, float] = field(default_factory=dict)

    def add(self, head: bytes, length: int) -> None:
        """Note a chunk, checking the sizes that pyxdf would allocate on trust."""
        check_size(1, length / 8)
        tag, stream = int.from_bytes(head[:2], "little"), int.from_bytes(head[2:6], "little")
        content = io.BytesIO(head[6:])
        if tag == _STREAM_HEADER:
            self.headers[stream] = StreamHeader(head[6:])
            check_channels(self.headers[stream].n_channels or 1)  # A stream without any may lie beside the EEG.
        elif tag == _SAMPLES:
            n_samples = _length(content) or 0  # pyxdf reports a damaged one.
            width = self.headers[stream].n_channels if stream in self.headers else 0
            check_claim(n_samples * (1 + width), length)
            self.counts[stream] += n_samples
            if content.read(1) == b"\x08":
                self.first_stamps.setdefault(stream, struct.unpack("<d", content.read(8))[0])
        elif tag == _CLOCK_OFFSET:
            self.first_measured.setdefault(stream, struct.unpack("<d", content.read(8))[0])

    def is_on_lsl_clock(self, stream: int) -> bool:
        """If not, as with Unix time, pyxdf would extend the drift of LSL's clock over decades and move the stamps."""
        stamp = self.first_stamps.get(stream, 0.0)
        return abs(stamp - self.first_measured.get(stream, stamp)) < _OTHER_CLOCK_S


def _survey(path: str) -> _Survey:
    survey = _Survey()
    with _opened(path) as file, suppress(EOFError):  # gzip raises it too, where it is cut short.
        if file.read(4) != b"XDF:":
            raise FileError("It does not start as XDF files do. Check its ending.")
        survey.whole_bytes = file.tell()
        while (length := _length(file)) is not None:
            head = file.read(min(length, _HEAD_BYTES))
            unread = length - len(head)
            while unread and (skipped := len(file.read(min(unread, _HEAD_BYTES)))):
                unread -= skipped
            if unread or not length:
                raise EOFError
            survey.add(head, length)
            survey.whole_bytes = file.tell()
        is_at_end = file.tell() == survey.whole_bytes
        file.seek(survey.whole_bytes)
        if any(file.read(_HEAD_BYTES)):  # A crash can leave zeros where the rest was to go.
            raise FileError(f"It is damaged at byte {survey.whole_bytes:,}. Copy it again.")
        survey.is_cut = not is_at_end
    return survey


def _length(file: io.BufferedIOBase) -> int | None:
    """A number that begins with its own size, or None if there is none."""
    size = file.read(1)
    return int.from_bytes(file.read(size[0]), "little") if size in (b"\x01", b"\x04", b"\x08") else None


def _may_send_codes(header: StreamHeader) -> bool:
    """Whether it sends one number now and then. If those are whole they are markers, whatever its name."""
    return header.n_channels == 1 and not header.sfreq


def _choose(headers: dict[int, StreamHeader], select: str | int | None) -> int:
    signals = {number: header for number, header in headers.items() if not header.is_text}
    if select is not None:
        found = [number for number, header in signals.items() if str(select) in (header.name, str(number))]
        if not found:
            names = [header.name for header in signals.values()]
            raise InputError(f"It has no stream of numbers {select!r}. {suggest(str(select), names)}")
    else:
        eeg = eeg_streams(list(signals.values()))
        found = [number for number, header in signals.items() if header in eeg]
    if len(found) == 1:
        return found[0]
    if not signals:
        raise FileError("It has no stream with numeric samples. Check that the amplifier was recorded.")
    found = found or list(signals)
    held = listing([f"{signals[number].name} (number {number})" for number in found])
    first = signals[found[0]].name
    raise InputError(f"It does not have just one EEG stream: {held}. Choose, as in `select={first!r}`.")


def _add_markers(samples: Samples, header: StreamHeader, stream: dict[str, Any]) -> None:
    values = np.asarray(stream["time_series"], dtype=object if header.is_text else None)
    if header.is_markers or np.all(values == np.rint(values)):
        reader = MarkerReader(header, is_whole=True)
        found = reader.read(stream["time_stamps"], values)
        stamps, labels = np.array([stamp for stamp, _ in found]), [label for _, label in found]
        samples.markers.append(Markers(header.name, stamps, labels))
        samples.doubts += filter(None, [reader.doubt])
