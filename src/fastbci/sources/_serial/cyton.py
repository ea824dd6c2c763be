"""OpenBCI Cyton, with or without a Daisy."""

import re
import time
from dataclasses import dataclass

from fastbci._ext.parsers import PacketParser
from fastbci.errors import InputError, SourceError
from fastbci.sources._serial.port import Port
from fastbci.sources._serial.reader import Parser, SerialSource

GAINS = (1, 2, 4, 6, 8, 12, 24)  # in the order of their codes
CHANNEL_KEYS = b"12345678QWERTYUI"
PACKET_RATE = 250.0
FULL_SCALE = 2**23 - 1
_RESET_GAIN = 24
_QUIET_S = 0.15
_V1_BYTE_S = 0.01  # Firmware v1 answers each byte of a command with a line, and is given time for that.
_FAILURE = rb"(?:Failure|Timeout)[ -~]*?\$\$\$"
# Only clean text counts: with the Daisy's line garbled, 16 channels would pass for 8.
_BANNER = rb"OpenBCI[ -~\t\r\n]*?\$\$\$"
_PACKET = rb"\xa0.{31}[\xc0-\xc6]"
_CONFIRMATION = rb"(?:Success|Channel set)[ -~\r\n]*?\$\$\$"  # Firmware v2 leaves out "Success".


def microvolts_per_count(gain: int) -> float:
    return 4.5e6 / gain / FULL_SCALE


@dataclass(eq=False, repr=False, kw_only=True)
class CytonSource(SerialSource):
    """8 channels at 250 Hz, or with a Daisy 16 at 125 Hz. Opening resets the board."""

    gain: int = 24

    _remedy = (
        "Check that the board is switched to PC, charged and in range, that the dongle's switch is at "
        "GPIO 6, and that this is the dongle's port."
    )
    _stop_command = b"s"

    def __post_init__(self) -> None:
        if self.gain not in GAINS:
            raise InputError(f"The Cyton's gain is one of {', '.join(map(str, GAINS))}, not {self.gain!r}.")
        self.limits = (-4.5e6 / self.gain, 4.5e6 / self.gain)
        super().__post_init__()

    def _start(self, port: Port) -> tuple[Parser, float]:
        self._halt(port)  # The board may be streaming for an earlier program.
        banner = self._ask(port, b"v", _BANNER, "its banner")
        n_channels = 16 if b"Daisy" in banner else 8
        if self.gain != _RESET_GAIN:
            self._set_gains(port, n_channels, is_v1=b"Firmware" not in banner)
        port.write(b"b")
        return PacketParser("cyton", n_channels, microvolts_per_count(self.gain)), PACKET_RATE * 8 / n_channels

    def _halt(self, port: Port) -> None:
        for _ in range(2):  # The radio may lose a command.
            port.write(self._stop_command)
            if port.falls_quiet(_QUIET_S, self.timeout / 4):
                return
        raise SourceError(
            f"The device on {port.name} keeps sending when told to stop, so it may be no Cyton. {self._remedy}"
        )

    def _set_gains(self, port: Port, n_channels: int, is_v1: bool) -> None:
        # A reset keeps a rate that an earlier program set. The next start returns to 250 Hz and to gain 24,
        # so that start has to come before the gains.
        self._ask(port, b"b", _PACKET, "samples")
        self._halt(port)
        for key in CHANNEL_KEYS[:n_channels]:
            command = b"x%c0%d0110X" % (key, GAINS.index(self.gain))
            if is_v1:
                self._tell_v1(port, command)
            else:
                self._ask(port, command, _CONFIRMATION, "a confirmation of the gain")

    def _tell_v1(self, port: Port, command: bytes) -> None:
        """Firmware v1 confirms nothing, so only its silence shows that it has finished."""
        for byte in command:
            port.write(bytes([byte]))
            time.sleep(_V1_BYTE_S)
        port.falls_quiet(_QUIET_S, self.timeout)

    def _ask(self, port: Port, command: bytes, answer: bytes, meaning: str) -> bytes:
        port.write(command)
        match, heard = port.read_until(answer + b"|" + _FAILURE, self.timeout)
        if match and not re.search(_FAILURE, match[0]):
            return match[0]
        if match:
            problem = f'answered "{match[0].decode().removesuffix("$$$")}"'
        elif heard:
            problem = f"sent noise ({heard[:16]!r}) in place of {meaning}"
        else:
            problem = f"was silent for {self.timeout:g} s in place of sending {meaning}"
        raise SourceError(f"The Cyton on {port.name} {problem}. {self._remedy}")
