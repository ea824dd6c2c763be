"""The device's side of each protocol, for the emulator: commands in, replies and packets out."""

import re
import struct
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from fastbci.errors import InputError
from fastbci.sources._base import Chunk
from fastbci.sources._serial import chords, cyton, openeeg, thinkgear


class Board(ABC):
    """A board that streams from power-on and takes no commands, unless a subclass says otherwise."""

    spec: str  # what `open_source` needs, with {} for the port
    sfreq: float
    n_channels: int
    baud: int | None = None  # At any other, both sides get noise. None suits all, as USB and Bluetooth do.
    streaming = True
    counter = 0
    starts = 0  # times that a command has started the stream

    def receive(self, data: bytes) -> bytes:
        """Act on bytes from the host, and return the reply."""
        return b""

    def tick(self) -> bytes:
        """Act on the passing of time, and return what that makes the board say."""
        return b""

    @abstractmethod
    def packets(self, sample: Chunk) -> list[bytes]:
        """What the board sends for one sample `(n_channels,)` in µV."""

    def _count(self, cycle: int = 256) -> int:
        self.counter += 1
        return (self.counter - 1) % cycle


def _digitize(sample: Chunk, scale: float | NDArray[np.float64], bits: int, zero: int = 0) -> list[int]:
    half = 2 ** (bits - 1)
    return (np.clip(np.rint(sample / scale), -half, half - 1).astype(int) + zero).tolist()


class CytonBoard(Board):
    """`firmware` is the major version: 1, 2 or 3."""

    spec = "cyton:{}"
    streaming = False

    def __init__(self, n_channels: int = 8, firmware: int = 3) -> None:
        self.n_channels, self.sfreq = n_channels, cyton.PACKET_RATE * 8 / n_channels
        self.gains = [24] * n_channels
        self._firmware = firmware
        self._converter_rate = cyton.PACKET_RATE  # `~` sets it, and `v` keeps it.
        self._command = b""

    def receive(self, data: bytes) -> bytes:
        return b"".join(self._obey(bytes([byte])) for byte in data)

    def _obey(self, key: bytes) -> bytes:
        if self._command == b"~":
            return self._set_rate(key)
        if self._command or key == b"x":
            self._command += key
            return self._set_channel() if key == b"X" or len(self._command) == 9 else b""
        if key == b"~" and self._firmware >= 3:
            self._command = key
        if key == b"b":
            self._start()
        if key in b"sv":
            self.streaming = False
        if key in b"vd":
            self.gains = [24] * self.n_channels
        if key == b"v":
            return self._banner()
        if key == b"d" and not self.streaming:
            return b"updating channel settings to default$$$"
        return b"v3.1.5$$$" if key == b"V" and self._firmware >= 3 else b""

    def _banner(self) -> bytes:
        daisy = b"On Daisy ADS1299 Device ID: 0x3E\n" * (self.n_channels == 16)
        version = {1: b"", 2: b"Firmware: v2.0.1\n", 3: b"Firmware: v3.1.2\n"}[self._firmware]
        chips = b"On Board ADS1299 Device ID: 0x3E\n%bLIS3DH Device ID: 0x33\n" % daisy
        return b"OpenBCI V3 8-16 channel\n%b%b$$$" % (chips, version)

    def _start(self) -> None:
        if self._converter_rate != cyton.PACKET_RATE:  # The radio carries no other, so the converter is set up anew.
            self._converter_rate = cyton.PACKET_RATE
            self.gains = [24] * self.n_channels
        self.streaming, self.counter, self.starts = True, 0, self.starts + 1

    def _set_rate(self, key: bytes) -> bytes:
        self._command = b""
        if key not in b"0123456~":
            return b"Failure: invalid sample value$$$"
        if key != b"~":
            self._converter_rate = 16000 / 2 ** int(key)
            self.gains = [24] * self.n_channels
        return b"Success: Sample rate is %dHz$$$" % self._converter_rate

    def _set_channel(self) -> bytes:
        command, self._command = self._command, b""
        if len(command) < 9:
            return b"Failure: too few chars$$$"
        if not command.endswith(b"X"):
            return b"Failure: Err: 9th char not X$$$"
        channel = max(0, cyton.CHANNEL_KEYS.find(command[1]))
        if channel < self.n_channels:
            self.gains[channel] = dict(enumerate(cyton.GAINS, ord("0"))).get(command[3], 24)
        if self.streaming:
            return b""
        if self._firmware == 1:
            return b"updating channel settings\r\n"  # No $$$ ends it.
        confirmation = b"Channel set for %d\r\n$$$" if self._firmware == 2 else b"Success: Channel set for %d$$$"
        return confirmation % (channel + 1)

    def packets(self, sample: Chunk) -> list[bytes]:
        counts = _digitize(sample, cyton.microvolts_per_count(1) / np.array(self.gains), 24)
        if self.n_channels == 8:
            return [self._packet(counts)]
        # The pair that opens a stream is invalid on a real board, so it carries nothing here.
        opening = [self._packet([0] * 8), self._packet([0] * 8)] if self.counter == 0 else []
        return [*opening, self._packet(counts[8:]), self._packet(counts[:8])]

    def _packet(self, counts: list[int]) -> bytes:
        data = b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
        return b"\xa0%c%b%b\xc0" % (self._count(), data, bytes(6))


class P2Board(Board):
    spec, sfreq, n_channels = "openeeg:{}", openeeg.SFREQ, 6

    def packets(self, sample: Chunk) -> list[bytes]:
        counts = _digitize(sample, openeeg.NOMINAL_SCALE, 10, openeeg.ZERO)
        return [struct.pack(">3sB6HB", b"\xa5\x5a\x02", self._count(), *counts, 0x0F)]


class P3Board(P2Board):
    def __init__(self, n_channels: int = 6) -> None:
        self.n_channels = n_channels

    def packets(self, sample: Chunk) -> list[bytes]:
        counts = _digitize(sample, openeeg.NOMINAL_SCALE, 10, openeeg.ZERO)
        aux = b"mEEGv1.0\0"[self.counter // 8 % 9] if self.counter % 8 == 0 else 0
        packet = bytearray([self._count(64) << 1, aux])
        for first, second in zip(counts[::2], counts[1::2], strict=True):
            packet += bytes([first & 0x7F, second & 0x7F, first >> 7 << 4 | second >> 7])
        packet[-1] |= 0x80
        return [bytes(packet)]


class ThinkGearBoard(Board):
    spec, sfreq, n_channels = "thinkgear:{}", thinkgear.SFREQ, 1
    on_skin = True

    def packets(self, sample: Chunk) -> list[bytes]:
        payloads = [struct.pack(">BBh", 0x80, 2, *_digitize(sample, thinkgear.NOMINAL_SCALE, 16))]
        if self._count(512) == 511:  # The summary comes once a second.
            fault = 0 if self.on_skin else 200
            payloads.append(b"\x02%c\x83\x18%b\x04\x32\x05\x32" % (fault, bytes(24)))
        return list(map(_thinkgear_packet, payloads))


def _thinkgear_packet(payload: bytes) -> bytes:
    return b"\xaa\xaa%c%b%c" % (len(payload), payload, thinkgear.checksum(payload))


class ChordsBoard(Board):
    """`sfreq` is for a sketch that was built with another rate than the board's usual one."""

    SCALE = 0.5  # µV a count; the emulator's choice, as the protocol has none
    spec = f"chords:{{}},scale={SCALE}"
    streaming = False

    def __init__(self, name: str = "UNO-R3", n_channels: int | None = None, sfreq: float | None = None) -> None:
        counts, self._bits, self.sfreq = chords.BOARDS[name]
        self._name, self.n_channels, self._line = name, n_channels or counts[0], b""
        if sfreq is not None:
            self.sfreq = sfreq
            self.spec += f",sfreq={sfreq:.12g}"

    def receive(self, data: bytes) -> bytes:
        *lines, self._line = re.split(rb"\r?\n", self._line[-64:] + data)
        return b"".join(map(self._obey, lines))

    def _obey(self, line: bytes) -> bytes:
        if line in (b"START", b"STOP"):
            self.streaming = line == b"START"
            self.starts += self.streaming
            return b""
        replies = {b"WHORU": self._name.encode(), b"STATUS": b"RUNNING" if self.streaming else b"STOPPED"}
        return replies.get(line, b"UNKNOWN COMMAND") + b"\r\n"

    def packets(self, sample: Chunk) -> list[bytes]:
        zero = 2 ** (self._bits - 1)
        # The NPG Lite rescales its readings without clamping them, so they can pass the top of its range.
        bits = 16 if self._name == "NPG-LITE" else self._bits
        counts = [max(count, 0) for count in _digitize(sample, self.SCALE, bits, zero)]
        return [struct.pack(f">2sB{len(counts)}HB", b"\xc7\x7c", self._count(), *counts, 1)]


class TextBoard(Board):
    def __init__(self, n_channels: int = 1, sfreq: float = 256.0) -> None:
        self.n_channels, self.sfreq = n_channels, sfreq
        self.spec = f"text:{{}},sfreq={sfreq:.12g},scale=1"

    def packets(self, sample: Chunk) -> list[bytes]:
        return [",".join(f"{value:.2f}" for value in sample).encode() + b"\r\n"]


# The channel counts that each protocol can carry, its usual one first.
PROTOCOLS = {
    "cyton": (8,),
    "daisy": (16,),
    "openeeg": (6,),
    "openeeg-p3": (6, 2, 4),
    "thinkgear": (1,),
    "chords": (6, 3, 8, 16),
    "text": (3, *range(1, 257)),
}


def make_board(protocol: str, n_channels: int | None = None, sfreq: float = 256.0) -> Board:
    """A board of one of `PROTOCOLS`. Only lines of text can have any rate."""
    counts = PROTOCOLS[protocol]
    count = counts[0] if n_channels is None else n_channels
    if count not in counts:
        choices = "1 to 256" if protocol == "text" else " or ".join(map(str, sorted(counts)))
        raise InputError(f"The {protocol} protocol carries {choices} channels, not {count}.")
    if protocol in ("cyton", "daisy"):
        return CytonBoard(count)
    if protocol == "chords":
        return ChordsBoard({3: "NPG-LITE", 6: "UNO-R3", 8: "NANO-CLASSIC", 16: "MEGA-2560-R3"}[count])
    if protocol == "text":
        return TextBoard(count, sfreq)
    if protocol == "openeeg-p3":
        return P3Board(count)
    return P2Board() if protocol == "openeeg" else ThinkGearBoard()


def board_for(protocol: str, n_channels: int, sfreq: float) -> Board:
    """The smallest board of a protocol that has room for so many channels, or else its largest."""
    roomy = [count for count in PROTOCOLS[protocol] if count >= n_channels]
    return make_board(protocol, min(roomy, default=max(PROTOCOLS[protocol])), sfreq)
