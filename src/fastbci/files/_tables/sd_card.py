"""What an OpenBCI Cyton writes to its SD card: a line for each sample, of counts in hexadecimal."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fastbci._timing.events import Pause
from fastbci.files._columns.contents import Column, Contents, Role, Samples
from fastbci.files._columns.limits import check_size

_MICROVOLTS_A_COUNT = 4.5e6 / 24 / (2**23 - 1)  # A reference of 4.5 V, the default gain, and 24 bits.
_USUAL_SFREQ = 250.0
_BLOCK_BYTES = 1 << 20
_ROW = rb"(?m)^([0-9A-F]{2}(?:,[0-9A-F]{6}){%d})(?=[,\r\n])"
_STOP, _FOOTER = b"%STOP AT", b"%Total time"


def open_sd_card(path: str) -> Contents | None:
    """The contents, or None for any other file."""
    with open(path, "rb") as file:
        start = file.read(8192)
    n_channels = next((count for count in (16, 8) if len(re.findall(_ROW % count, start)) > 2), 0)
    if not n_channels or not re.search(rb"[A-F]", b"".join(re.findall(_ROW % n_channels, start))):
        return None
    columns = [Column("Sample Index", Role.COUNTER)]
    columns += [Column(f"EXG Channel {index}", Role.EEG) for index in range(n_channels)]

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        packed, pauses = bytearray(), []
        row_size = 1 + 3 * n_channels
        for block in _blocks(path):
            for index, stretch in enumerate(block.split(_STOP)):
                if index:
                    pauses.append(Pause(len(packed) // row_size, math.nan))
                # A damaged line does not match, and the counter then shows it as a lost sample.
                digits = b"".join(re.findall(_ROW % n_channels, stretch)).replace(b",", b"")
                packed += bytes.fromhex(digits.decode())
            check_size(len(wanted), len(packed) // row_size)
        rows = np.frombuffer(packed, np.uint8).reshape(-1, row_size)
        values = np.empty((len(wanted), len(rows)))
        for row, column in zip(values, wanted, strict=True):
            if column == 0:
                steps = np.diff(rows[:, 0], prepend=rows[:1, 0])
                # The counter starts again after a stop, which says nothing of the stop's length.
                steps[[pause.row for pause in pauses if pause.row < len(rows)]] = 1
                row[:] = np.cumsum(steps, dtype=np.uint8)
            else:
                high, middle, low = rows[:, 3 * column - 2 : 3 * column + 1].T
                row[:] = (high.view(np.int8) * 65536.0 + middle * 256.0 + low) * _MICROVOLTS_A_COUNT
        # With a Daisy, the card may be written faster than the radio sends, so the user has to say.
        return Samples(values, pauses=pauses, usual_sfreq=_USUAL_SFREQ if n_channels == 8 else None)

    guess = "The file does not state its gain, so it was scaled for the default of 24."
    return Contents("OpenBCI SD card", columns, load, guesses=[guess])


def _blocks(path: str) -> Iterator[bytes]:
    """Whole lines, up to the footer. The rest of the file is whatever the card held before."""
    with open(path, "rb") as file:
        while block := file.read(_BLOCK_BYTES):
            samples, footer, _ = (block + file.readline(1024)).partition(_FOOTER)
            yield samples
            if footer:
                return
