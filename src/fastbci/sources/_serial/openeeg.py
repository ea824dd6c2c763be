"""OpenEEG ModularEEG and Olimex EEG-SMT, in the formats P2 and P3."""

from dataclasses import dataclass

from fastbci._ext.parsers import PacketParser
from fastbci._utils.validation import real_number
from fastbci.sources._serial.port import Port
from fastbci.sources._serial.reader import Parser, SerialSource

NOMINAL_SCALE = 0.488  # µV a count, with the trimmers set for ±250 µV
ZERO = 512
SFREQ = 256.0


@dataclass(eq=False, repr=False, kw_only=True)
class OpenEEGSource(SerialSource):
    """The format and the number of channels are found from the stream. Nothing is sent."""

    scale: float = NOMINAL_SCALE
    sfreq: float = SFREQ

    _usual_baud = 57600
    _remedy = "Check that it has power, that its firmware sends P2 or P3, and the setting baud."

    def __post_init__(self) -> None:
        self.scale, self.sfreq = real_number("scale", self.scale), real_number("sfreq", self.sfreq)
        self.limits = (-ZERO * self.scale, (ZERO - 1) * self.scale)
        super().__post_init__()

    def _start(self, port: Port) -> tuple[Parser, float]:
        formats = (("p2", 6), ("p3", 6), ("p3", 4), ("p3", 2))
        return self._detect(port, [PacketParser(*each, self.scale, ZERO) for each in formats]), self.sfreq
