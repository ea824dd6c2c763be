"""Lines of numbers, as an Arduino sketch prints them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from fastbci._utils.validation import real_number
from fastbci.errors import InputError
from fastbci.sources._base import Chunk
from fastbci.sources._serial.port import Port
from fastbci.sources._serial.reader import Parser, SerialSource

_NAME = re.compile(rb"(?<![^\s,;])[A-Za-z_]\w*:[ \t]*")
_SEPARATOR = re.compile(rb"[ \t]*[,;][ \t]*|[ \t]+")
_NUMBER = re.compile(rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_SAMPLE_LIKE = re.compile(rb"\d|\b(?:nan|inf|ovf)\b")  # The last three are Arduino's unprintable floats.
_MAX_LINE_BYTES = 4096
_AGREEING_LINES = 3  # that fix the number of channels


class TextParser:
    """One sample a line. A line with the wrong numbers is a lost sample; one with none is a message."""

    cycle = 1

    def __init__(self, scale: float = 1.0) -> None:
        self.n_channels = self.lost = self.skipped = 0
        self._scale = scale
        self._rest = b""
        self._cut = True  # The first line may have lost its start, and still read as a number.
        self._opening: list[list[float]] = []

    def feed(self, data: bytes) -> Chunk:
        *lines, self._rest = (self._rest + data).split(b"\n")
        rows: list[list[float]] = []
        for line in lines:
            row = None if self._cut else self._numbers(line)
            if row is None:
                self.skipped += len(line) + 1
            if not self.n_channels:
                rows += self._open_with(row)
            elif row is not None and len(row) == self.n_channels:
                rows.append(row)
            elif _SAMPLE_LIKE.search(line) or self._cut:
                rows.append([math.nan] * self.n_channels)
                self.lost += 1
            self._cut = False
        if len(self._rest) > _MAX_LINE_BYTES:
            self.forget()
        return np.array(rows, dtype=np.float64).reshape(len(rows), self.n_channels).T.copy()

    def forget(self) -> None:
        self.skipped += len(self._rest)
        self._cut |= bool(self._rest)
        self._rest = b""

    def _numbers(self, line: bytes) -> list[float] | None:
        if len(line) > _MAX_LINE_BYTES:
            return None
        fields = _SEPARATOR.split(_NAME.sub(b"", line).strip().removesuffix(b","))
        if not all(map(_NUMBER.fullmatch, fields)):
            return None
        row = [float(field) * self._scale for field in fields]
        return row if all(map(math.isfinite, row)) else None

    def _open_with(self, row: list[float] | None) -> list[list[float]]:
        if row is None or (self._opening and len(row) != len(self._opening[0])):
            self._opening = []
        if row is not None:
            self._opening.append(row)
        if len(self._opening) < _AGREEING_LINES:
            return []
        self.n_channels = len(self._opening[0])
        return self._opening


@dataclass(eq=False, repr=False, kw_only=True)
class TextSource(SerialSource):
    """The lines give the number of channels, and the user gives the rate. Nothing is sent."""

    sfreq: float = 0.0  # has to be given
    scale: float | None = None

    _remedy = "Check that the sketch prints one line of numbers for each sample, and the setting baud."

    def __post_init__(self) -> None:
        if not self.sfreq:
            port = self.address or "PORT"
            raise InputError(f"Lines of text do not tell their rate. Give it in Hz: text:{port},sfreq=256.")
        self.sfreq = real_number("sfreq", self.sfreq)
        self._scale = self._scale_or_counts("text", self.scale)
        super().__post_init__()

    def _start(self, port: Port) -> tuple[Parser, float]:
        return self._detect(port, [TextParser(self._scale)]), self.sfreq
