"""XDF, as LabRecorder writes it. pyxdf reads the streams; their time stamps are left to the clock model."""

import gzip
import io
import logging
import os
import re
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
from fastbci.files._columns.contents import Column, Contents, Options
from fastbci.files._columns.label_columns import label_text
from fastbci.files._columns.limits import MAX_CHANNELS, check_claim, check_size, listing, parsing, warn
from fastbci.files._columns.roles import stream_column
from fastbci.files._columns.stamped_markers import Markers, StampedSamples
from fastbci.files._formats.arrays import contents_of

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4  # Chunk tags.
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 1 << 20  # of a chunk, which hold all that is checked
_OTHER_CLOCK_S = 1e6  # Stamps that lie so far from the measurements of their sender's clock are not by that clock.
_LEAST_SAMPLED_RATE = 5.0  # Hz. Cues can come at a steady pace too, but more slowly.
_ABOUT_MARKERS = re.compile(r"marker|event|trigger|stimul|(?<![a-z])(stim|cue)", re.IGNORECASE)
_ABOUT_TIME = re.compile(r"(?<![a-z])time|time(stamp)?s?(?![a-z])", re.IGNORECASE)
_JUDGED_MARKERS = 1000
_MOST_CODES = 12  # So many numbers may be classes, however few the markers are. A speller has 12 rows and columns.
_MARKER_VALUES = 8  # Python holds a marker's string in the room of so many numbers.


def open_xdf(path: str, options: Options) -> Contents:
    pyxdf = require("pyxdf", "files", "Reading XDF")
    with parsing("XDF"), _refusing_damage():
        survey = _survey(path)
        with _opened(path, survey.whole_bytes) as file:
            streams = [stream for stream in pyxdf.resolve_streams(file) if survey.counts[stream["stream_id"]]]
        if survey.is_cut and not streams:
            raise FileError("It is cut short before its first samples. Copy it again, if the original is whole.")
        signal = _choose(streams, options.select)
        others = [stream for stream in streams if stream is not signal]
        markers = [stream for stream in others if _is_markers(stream) or _may_send_codes(stream)]
        check_size(signal["channel_count"], survey.counts[signal["stream_id"]])
        check_size(_MARKER_VALUES, sum(one["channel_count"] * survey.counts[one["stream_id"]] for one in markers))
        with _opened(path, survey.whole_bytes) as file:
            loaded, _ = pyxdf.load_xdf(
                file,
                [stream["stream_id"] for stream in (signal, *markers)],
                synchronize_clocks=survey.is_on_lsl_clock(signal["stream_id"]),
                dejitter_timestamps=False,  # That would stretch the signal over any loss of under a second.
            )
        by_id = {stream["info"]["stream_id"]: stream for stream in loaded}
        markers = [one for one in markers if _is_markers(one) or _are_whole(by_id[one["stream_id"]]["time_series"])]
        stream = by_id[signal["stream_id"]]
        samples = StampedSamples(
            stream["time_series"].T,
            signal["nominal_srate"] or None,
            stamps=stream["time_stamps"],
            markers=[_markers(by_id[marker["stream_id"]]) for marker in markers],
        )
    if survey.is_cut:
        warn(
            path,
            f"It is cut short after {survey.whole_bytes:,} bytes, as when a recorder crashes. The "
            f"{len(samples.stamps):,} samples before that were read. If it is a copy, copy it again.",
        )
    return contents_of("XDF", _columns(stream["info"], signal["channel_count"]), samples)


class _Damage(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.thread = threading.get_ident()
        self.reports: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread and "footer" not in (report := record.getMessage()):
            self.reports.append(report)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """pyxdf skips what it cannot parse and only logs that. With a handler, it also prints nothing."""
    logger, damage = logging.getLogger("pyxdf"), _Damage()
    logger.addHandler(damage)
    try:
        yield
    finally:
        logger.removeHandler(damage)
    if damage.reports:
        raise FileError(f"It is damaged: pyxdf {damage.reports[0].partition(', scanning')[0]}. Copy it again.")


class _Beginning(io.RawIOBase):
    """The first `size` bytes of an open file."""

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
        yield file if size is None else io.BufferedReader(_Beginning(file, size))


@dataclass
class _Survey:
    """What the heads of a file's chunks tell, by the number of each stream."""

    whole_bytes: int = 0
    is_cut: bool = True
    counts: Counter[int] = field(default_factory=Counter)
    widths: dict[int, int] = field(default_factory=dict)
    first_stamps: dict[int, float] = field(default_factory=dict)
    first_measured: dict[int, float] = field(default_factory=dict)

    def add(self, head: bytes, length: int) -> None:
        """Note a chunk, checking the sizes that pyxdf would allocate on trust."""
        check_size(1, length / 8)
        tag, stream = int.from_bytes(head[:2], "little"), int.from_bytes(head[2:6], "little")
        content = io.BytesIO(head[6:])
        if tag == _STREAM_HEADER:
            found = re.search(rb"<channel_count>\s*(\d+)", head)
            self.widths[stream] = int(found[1]) if found else 0
            if self.widths[stream] > MAX_CHANNELS:
                raise FileError(f"It claims {self.widths[stream]} channels; the limit is {MAX_CHANNELS}.")
        elif tag == _SAMPLES:
            n_samples = _length(content) or 0  # pyxdf reports a damaged one.
            check_claim(n_samples * (1 + self.widths.get(stream, 0)), length)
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


def _is_markers(stream: dict[str, Any]) -> bool:
    if stream["channel_format"] == "string":
        return True
    is_typed_so = (stream["type"] or "").lower().startswith(("marker", "event", "trigger", "stim"))
    is_named_so = _ABOUT_MARKERS.search(f"{stream['name']} {stream['type']}") is not None
    return is_typed_so or (is_named_so and not stream["nominal_srate"])


def _may_send_codes(stream: dict[str, Any]) -> bool:
    """Whether it sends one number now and then. If those are whole they are markers, whatever its name."""
    return bool(stream["channel_count"] == 1 and not stream["nominal_srate"])


def _are_whole(values: Any) -> bool:
    return bool(np.all(values == np.rint(values)))


def _choose(streams: list[dict[str, Any]], select: str | int | None) -> dict[str, Any]:
    signals = [stream for stream in streams if stream["channel_format"] != "string"]
    if select is not None:
        found = [stream for stream in signals if str(select) in (stream["name"], str(stream["stream_id"]))]
        if not found:
            names = [str(stream["name"]) for stream in signals]
            raise InputError(f"It has no stream of numbers {select!r}. {suggest(str(select), names)}")
    else:
        found = [stream for stream in signals if (stream["type"] or "").upper() in ("EEG", "EXG")]
    if len(found) == 1:
        return found[0]
    if not signals:
        raise FileError("It has no stream with numeric samples. Check that the amplifier was recorded.")
    held = listing([f"{stream['name']} (number {stream['stream_id']})" for stream in found or signals])
    first = (found or signals)[0]["name"]
    raise InputError(f"It does not have just one EEG stream: {held}. Choose, as in `select={first!r}`.")


def _columns(info: dict[str, Any], n_channels: int) -> list[Column]:
    try:
        described = info["desc"][0]["channels"][0]["channel"]
    except (TypeError, LookupError):
        described = []
    if len(described) != n_channels:
        described = [{}] * n_channels
    columns = []
    for channel in described:
        name, kind, unit = (((channel or {}).get(key) or [""])[0] or "" for key in ("label", "type", "unit"))
        columns.append(stream_column(name, kind, unit))
    return columns


def _markers(stream: dict[str, Any]) -> Markers:
    """A stream's markers. The values of one that has several are joined by slashes, but for times and measurements."""
    info, stamps, series = stream["info"], stream["time_stamps"], stream["time_series"]
    columns = _columns(info, len(series[0]))
    kept = [index for index, column in enumerate(columns) if not _ABOUT_TIME.search(column.name)] or [0]
    kept[1:] = [index for index in kept[1:] if not _is_measurement([row[index] for row in series[:_JUDGED_MARKERS]])]
    rate = float(info["nominal_srate"][0])
    rows = np.arange(len(stamps))
    if rate > 0 and isinstance(series, np.ndarray):
        # Many senders state a rate, and yet send only when something happens.
        is_sampled = rate >= _LEAST_SAMPLED_RATE and len(stamps) > max(2, np.ptp(stamps) * rate / 2)
        rows = _changes(series[:, kept]) if is_sampled else np.flatnonzero(series[:, kept].any(axis=1))
    labels = {row: "/".join(filter(None, (label_text(series[row][index]) for index in kept))) for row in rows.tolist()}
    if isinstance(series, np.ndarray):  # Zeros fill up a marker that has fewer codes than the stream has channels.
        labels = {row: re.sub("(/0)+$", "", label) for row, label in labels.items()}
    labels = {row: label for row, label in labels.items() if label}
    return Markers(info["name"][0] or "", stamps[list(labels)], list(labels.values()))


def _is_measurement(values: list[Any]) -> bool:
    """Whether these are numbers that would make a class of each marker, as a trial's number or a reaction time."""
    try:
        numbers = [float(value) for value in values]
    except ValueError:
        return False
    has_fractions = any(number % 1 > 0 for number in numbers)
    return has_fractions or len(set(numbers)) > max(_MOST_CODES, len(numbers) / 4)


def _changes(lines: np.ndarray) -> np.ndarray:
    """The rows at which sampled trigger lines take a value other than their idle one."""
    is_idle = ~lines.any(axis=1)
    is_as_at_first = (lines == lines[0]).all(axis=1)
    if not is_idle.any() and is_as_at_first.mean() > 0.75:  # Lines that never are 0 rest at another level.
        is_idle = is_as_at_first
    is_new = np.append(True, (lines[1:] != lines[:-1]).any(axis=1))
    return np.flatnonzero(is_new & ~is_idle)
