"""Arduino and similar boards with Upside Down Labs' Chords firmware."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fastbci._ext.parsers import PacketParser
from fastbci._utils.validation import real_number
from fastbci.errors import InputError, SourceError, suggest
from fastbci.sources._serial.port import Port, may_be_cyton
from fastbci.sources._serial.reader import Parser, SerialSource


class BoardModel(NamedTuple):
    channel_counts: tuple[int, ...]
    bits: int
    sfreq: float


BOARDS = {
    **dict.fromkeys(("UNO-R3", "GENUINO-UNO", "UNO-CLONE"), BoardModel((6,), 10, 250.0)),
    **dict.fromkeys(("NANO-CLASSIC", "NANO-CLONE"), BoardModel((8,), 10, 250.0)),
    **dict.fromkeys(("MEGA-2560-R3", "MEGA-2560-CLONE"), BoardModel((16,), 10, 250.0)),
    "UNO-R4": BoardModel((6,), 14, 500.0),
    "RPI-PICO-RP2040": BoardModel((3,), 12, 500.0),
    "STM32F4-BLACK-PILL": BoardModel((8,), 12, 500.0),
    "STM32G4-CORE-BOARD": BoardModel((16,), 12, 500.0),
    "ESP32-S3": BoardModel((16,), 12, 500.0),
    "GIGA-R1": BoardModel((6,), 16, 500.0),
    "NPG-LITE": BoardModel((3, 6), 12, 500.0),
}
_BAUDS = (230400, 115200)
# The UNO sketches of 2024 take all that comes before 1 s of silence as one command, and only then obey it.
_COMMAND_S = 1.25
_NAME = rb"(?m)^([A-Z][A-Z0-9-]{3,})\r?\n"
_LISTEN_S = 0.1


@dataclass(eq=False, repr=False, kw_only=True)
class ChordsSource(SerialSource):
    """The board's name gives its channels and its usual rate. With `scale`, the middle of its range is 0 µV."""

    scale: float | None = None
    board: str | None = None
    sfreq: float = None  # type: ignore[assignment]  # Without it, opening sets the board's usual rate.

    _usual_baud = _BAUDS[0]
    _remedy = "Check that the board runs the Chords firmware, and that this is its port."

    def __post_init__(self) -> None:
        if self.board is not None and self.board not in BOARDS:
            raise InputError(f"There is no Chords board {self.board!r}. {suggest(str(self.board), BOARDS)}")
        self._given_sfreq = None if self.sfreq is None else real_number("sfreq", self.sfreq)
        self._scale = self._scale_or_counts("chords", self.scale)
        self._bauds = _BAUDS if self.baud is None else (self.baud,)
        super().__post_init__()

    def _start(self, port: Port) -> tuple[Parser, float]:
        self._stop_command = b""
        if self.board is None:
            _refuse_cyton(port)
        self._stop_command = b"STOP\n"
        board = BOARDS[self._identify(port)]
        zero = 0 if self.scale is None else 2 ** (board.bits - 1)
        self.limits = (-zero * self._scale, (2**board.bits - 1 - zero) * self._scale)
        port.write(b"START\n")
        parsers = [PacketParser("chords", count, self._scale, zero, board.bits) for count in board.channel_counts]
        return self._detect(port, parsers), self._given_sfreq or board.sfreq

    def _identify(self, port: Port) -> str:
        answers = b""
        # Many boards restart when the port opens, and miss the first commands.
        attempts = max(len(self._bauds), math.ceil(self.timeout / _COMMAND_S))
        for attempt in range(attempts):
            port.set_baud(self._bauds[attempt % len(self._bauds)])
            self._make_ready(port)
            port.write(b"WHORU\n")
            match, heard = port.read_until(_NAME, _COMMAND_S)
            if match and (name := self.board or match[1].decode()) in BOARDS:
                return name
            if match:
                raise SourceError(
                    f"The board on {port.name} calls itself {name}, which is unknown. Name one with the same "
                    f"channels, bits and rate in the setting board. {suggest(name, BOARDS)}"
                )
            answers = heard or answers
        problem = f"answered {answers[:16]!r}" if answers else "was silent"
        raise SourceError(f"The device on {port.name} {problem} when asked for its name. {self._remedy}")

    def _make_ready(self, port: Port) -> None:
        """Leave the board stopped, with nothing before the next command that would spoil it."""
        port.write(b"\n")  # This ends any noise from another baud rate. The sketches of 2024 trim it off.
        if not port.falls_quiet(_LISTEN_S / 2, _LISTEN_S):
            port.write(self._stop_command)
            port.discard_for(_COMMAND_S)


def _refuse_cyton(port: Port) -> None:
    """To a Cyton, the letters of the Chords commands mean opening files on its SD card."""
    _, heard = port.read_until(rb".{512}", _LISTEN_S)
    if may_be_cyton(port.name) or PacketParser("cyton", 8).feed(heard).size:
        raise SourceError(
            f"The device on {port.name} may be a Cyton, which Chords commands would upset. Use "
            f"cyton:{port.name}, or if it is a Chords board, name it: chords:{port.name},board=UNO-R3."
        )
