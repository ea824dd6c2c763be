"""NeuroSky ThinkGear: the MindWave and TGAM modules."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fastbci._utils.validation import real_number
from fastbci.errors import SourceError
from fastbci.sources._base import Chunk, warn
from fastbci.sources._serial.port import Port
from fastbci.sources._serial.reader import Parser, SerialSource

NOMINAL_SCALE = 1.8 / 4096 / 2000 * 1e6  # µV a count
SFREQ = 512.0
_SYNC, _EXTENDED, _RAW, _MAX_PAYLOAD = 0xAA, 0x55, 0x80, 169
_RAW_START = b"\xaa\xaa\x04\x80\x02"
# What is left of that after one fault.
_RAW_REMAINS = re.compile(rb"\xaa\xaa\x04.?\x80\x02|\xaa\xaa\x04|\x80\x02", re.DOTALL)
_MAX_REMAINS = 4096
_SIGNAL_FAULT, _OFF_SKIN = 0x02, bytes([200])
_NOT_ON_SKIN = "The headset's contacts are not on the skin."
_CONVERTER_ENDS = (-2048, 2047)  # Many modules saturate here, though a raw value has 16 bits.

# The MindWave's USB dongle: its one command, and the records in which it reports on the radio link.
_CONNECT = b"\xc2"
_LINK_CODES = range(0xD0, 0xD5)
_CONNECTED, _NOT_FOUND = 0xD0, 0xD1
_STANDBY = (0xD4, b"\x00")
_SEARCH_S = 10.0  # for which it looks for a headset

_MODULE_BAUD, _DONGLE_BAUD = 57600, 115200
_MODULE_LISTEN_S = 0.3  # A module never pauses.
_DONGLE_LISTEN_S = 1.2  # An idle dongle sends only a status now and then.
_PROOF_SAMPLES = 4  # that show the baud rate to be right
_READ_S = 0.05


def checksum(payload: bytes) -> int:
    return ~sum(payload) & 0xFF


class ThinkGearParser:
    """Gives the raw samples. There is no counter, so a NaN stands for each raw packet that came damaged.

    `unread` is put before the first bytes that are fed. `on_lifted` is called each time that contact is lost.
    """

    n_channels = cycle = 1

    def __init__(
        self, scale: float = NOMINAL_SCALE, unread: bytes = b"", on_lifted: Callable[[], None] | None = None
    ) -> None:
        self.lost = self.skipped = self.summaries = 0
        self.off_skin = False
        self.link: tuple[int, bytes] | None = None  # the code and value of a dongle's latest report
        self._scale, self._on_lifted = scale, on_lifted
        self._buffer, self._remains = unread, b""
        self._lifts = 0  # that have not been reported yet
        self._started = False

    def feed(self, data: bytes) -> Chunk:
        buffer, at = self._buffer + data, 0
        values: list[float] = []
        while (size := _packet_size(buffer, at, quiet=not data)) is not None:
            if size:
                self._accept(buffer[at + 3 : at + size - 1], values)
            else:
                sync = buffer.find(_SYNC, at + 1)
                size = (len(buffer) if sync < 0 else sync) - at
                self._remains = (self._remains + buffer[at : at + size])[-_MAX_REMAINS:]
                self.skipped += size
            at += size
        self._buffer = buffer[at:]
        self._report_lifts()  # Only now, so that an error in the callback leaves the parser in order.
        return np.array([values], dtype=np.float64)

    def forget(self) -> None:
        self.skipped += len(self._buffer)
        self._buffer = self._remains = b""

    def _accept(self, payload: bytes, values: list[float]) -> None:
        if self._remains and self._started:
            damaged = len(_RAW_REMAINS.findall(self._remains))
            values += [np.nan] * damaged
            self.lost += damaged
        self._remains = b""
        counts = []
        for code, value in _records(payload):
            if code == _RAW and len(value) == 2:
                counts.append(int.from_bytes(value, "big", signed=True))
            elif code == _SIGNAL_FAULT:
                self._note_contact(off_skin=value == _OFF_SKIN)
            elif code in _LINK_CODES:
                self.link = (code, value)
        values += [count * self._scale for count in counts]
        self._started |= bool(counts)
        self.summaries += not counts

    def _note_contact(self, off_skin: bool) -> None:
        if off_skin and not self.off_skin:
            self._lifts += 1
        self.off_skin = off_skin

    def _report_lifts(self) -> None:
        while self._lifts:
            self._lifts -= 1
            if self._on_lifted is not None:
                self._on_lifted()


def _packet_size(buffer: bytes, at: int, quiet: bool) -> int | None:
    """The size of the packet at `at`: 0 if there is none, None if more bytes must decide."""
    if len(buffer) - at < 3:
        return None
    if buffer[at] != _SYNC or buffer[at + 1] != _SYNC or buffer[at + 2] > _MAX_PAYLOAD:
        return 0
    end = at + 4 + buffer[at + 2]
    if end > len(buffer):
        return None
    packet, after = buffer[at:end], buffer[end : end + 3]
    # One sum in 256 fits by chance, so look for the signs of missing and stray bytes as well.
    if checksum(packet[3:-1]) != packet[-1] or _RAW_START in packet[2:]:
        return 0
    raw_sized = len(packet) == len(_RAW_START) + 3
    unusual = packet[-1] == _SYNC or (raw_sized and not packet.startswith(_RAW_START))
    if unusual and len(after) < 3 and not quiet:
        return None
    if packet[-1] == _SYNC and not b"\xaa\xaa".startswith(after[:2]):
        return 0  # Its last byte may be the next packet's first.
    if raw_sized and after and (after[0] != _SYNC or after == b"\xaa\xaa\xaa"):
        mended = (packet[:stray] + packet[stray + 1 :] for stray in range(3, 7))
        if any(each.startswith(_RAW_START) and checksum(each[3:]) == after[0] for each in mended):
            return 0
    return len(packet)


def _records(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """The code and value of each whole record, but for those of the extended levels."""
    at = 0
    while at < len(payload):
        start = at
        while at < len(payload) and payload[at] == _EXTENDED:
            at += 1
        if at + 1 >= len(payload):
            return
        code, extended = payload[at], at > start
        has_length = code >= 0x80
        first = at + 2 if has_length else at + 1
        at = first + (payload[at + 1] if has_length else 1)
        if not extended and at <= len(payload):
            yield code, payload[first:at]


def _warn_lifted() -> None:
    # Python shows the same warning only once, so the time tells one episode from the next.
    warn(f"{_NOT_ON_SKIN} Samples from {time.strftime('%H:%M:%S')} on are not EEG. Adjust the sensor and the ear clip.")


@dataclass(eq=False, repr=False, kw_only=True)
class ThinkGearSource(SerialSource):
    """One channel at 512 Hz. Nothing is sent, except to a device that has reported as a MindWave's dongle."""

    scale: float = NOMINAL_SCALE

    _usual_baud = _MODULE_BAUD
    _remedy = (
        "Check that the headset is on and paired. A module that is set to 9600 or 1200 baud sends no raw "
        "samples: set it to 57600."
    )

    def __post_init__(self) -> None:
        self.scale = real_number("scale", self.scale)
        self.limits = (-(2**15) * self.scale, (2**15 - 1) * self.scale)
        self._headset: ThinkGearParser | None = None
        super().__post_init__()

    @property
    def problem(self) -> str | None:  # type: ignore[override]
        return _NOT_ON_SKIN if self._headset is not None and self._headset.off_skin else None

    def _railed(self) -> tuple[str, ...]:
        if self._newest is not None and np.rint(self._newest[0, -1] / self.scale) in _CONVERTER_ENDS:
            return self.channels
        return super()._railed()

    def _start(self, port: Port) -> tuple[Parser, float]:
        opening = self._headset is None
        try:
            unread = self._find_stream(port)
        except SourceError:
            if not (opening and self.reconnect):
                raise
            # The headset may be switched on later, and reading waits for that.
            port.set_baud(self._baud)
            self._headset = ThinkGearParser(self.scale, on_lifted=_warn_lifted)
            return self._headset, SFREQ
        self._headset = ThinkGearParser(self.scale, unread, _warn_lifted)
        return self._detect(port, [self._headset]), SFREQ

    def _find_stream(self, port: Port) -> bytes:
        """Set the baud rate at which samples come, and return the bytes that were read at it."""
        turns = [(self._baud, self.timeout)]
        if self.baud is None:
            turns = [(_MODULE_BAUD, _MODULE_LISTEN_S), (_DONGLE_BAUD, _DONGLE_LISTEN_S)]
        current = self._baud
        deadline, heard = time.perf_counter() + self.timeout, False
        while time.perf_counter() < deadline:
            for baud, seconds in turns:
                if baud != current:
                    port.set_baud(baud)
                    current = baud
                scout = ThinkGearParser()
                data, streaming = _listen(port, scout, seconds)
                if streaming:
                    return data
                if scout.link is not None:
                    return self._connect_headset(port, scout)
                heard |= bool(data)
        raise self._no_samples(heard)

    def _connect_headset(self, port: Port, dongle: ThinkGearParser) -> bytes:
        """Have a dongle search for its headset, and return the bytes that told of success."""
        deadline, asked = time.perf_counter() + _SEARCH_S + self.timeout, False
        data = b""
        while time.perf_counter() < deadline:
            code = dongle.link[0] if dongle.link else None
            if code == _CONNECTED:
                return data
            if code == _NOT_FOUND and asked:
                break
            if dongle.link == _STANDBY and not asked:
                port.write(_CONNECT)
                asked = True
            data = port.read(_READ_S)
            if dongle.feed(data).size:  # The report of success may have been damaged.
                return data
        raise SourceError(
            f"The MindWave dongle on {port.name} found no headset. Switch the headset on, and check its battery."
        )


def _listen(port: Port, scout: ThinkGearParser, seconds: float) -> tuple[bytes, bool]:
    """Read until samples or a dongle's report come. Returns the bytes, and whether they hold samples."""
    deadline, heard, n_samples = time.perf_counter() + seconds, bytearray(), 0
    while n_samples < _PROOF_SAMPLES and scout.link is None and time.perf_counter() < deadline:
        data = port.read(_READ_S)
        heard += data
        n_samples += int(np.isfinite(scout.feed(data)).sum())
    return bytes(heard), n_samples >= _PROOF_SAMPLES
