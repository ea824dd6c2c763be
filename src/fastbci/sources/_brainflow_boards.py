"""What BrainFlow's descriptions of its boards leave out: how their counters count, and whose names are real."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

_LONGEST_GAP_S = 60.0  # A larger step is a counter that restarted or went back.
_LARGEST_COUNT = 2**24  # The Unicorn's counter passes through a float32, which skips numbers from here on.
_TURN_SLACK = 0.25  # of a cycle: how early a stamp may be and still show a whole turn


@dataclass(frozen=True)
class Counter:
    """The meaning of a board's row of package numbers."""

    cycle: int  # after how many numbers it repeats
    step: int = 1  # from one package to the next
    samples: int = 1  # in a package, all with its number
    stale_repeats: bool = False  # whether a repeated number marks a sample of which half is old

    def jumps(self, numbers: list[float]) -> bool:
        """Whether `missing` could find anything. For the few samples of a live chunk this is much faster."""
        return any((after - before) % self.cycle > self.step for before, after in pairwise(numbers))

    def missing(self, numbers: NDArray[np.float64], stamps: NDArray[np.float64], sfreq: float) -> NDArray[np.int64]:
        """How many samples were lost between each sample and the next.

        The counter is blind to whole turns, so where it jumps, the stamps add them. Where it does not, a late
        stamp is a stall.
        """
        with np.errstate(invalid="ignore"):  # A file may hold anything.
            packages = np.diff(numbers) % self.cycle // self.step
            has_jumped = (packages > 1) & (numbers[1:] <= _LARGEST_COUNT)
            counted = (packages - 1) * self.samples
            turn = self.cycle // self.step * self.samples
            unexplained = np.diff(stamps) * sfreq - counted
            turns = np.fmax(np.floor(unexplained / turn + _TURN_SLACK), 0)
        longest = _LONGEST_GAP_S * sfreq
        missing = np.minimum(counted + turns * turn, longest)
        return np.where(has_jumped & (counted <= longest), missing, 0).astype(np.int64)


_BYTE = Counter(256)
# Firmware 3 counts 0 to 99 or 100 to 199. Firmware 2 counts 1 to 100 or 101 to 200, with a single sample 0 between.
_GANGLION = Counter(100, samples=2)
_MUSE = Counter(2**16, samples=12)

# Each was read in the board's driver. Other boards' numbers may be made up by the driver, and are not used.
COUNTERS = {
    "synthetic": _BYTE,
    "cyton": _BYTE,
    "cyton_daisy": Counter(256, step=2, stale_repeats=True),  # The number is that of the first of two packets.
    "freeeeg32": _BYTE,
    "ganglion": _GANGLION,
    "ganglion_native": _GANGLION,
    "muse_2016": _MUSE,
    "muse_2016_bled": _MUSE,
    "muse_2": _MUSE,
    "muse_2_bled": _MUSE,
    "muse_s": _MUSE,
    "muse_s_bled": _MUSE,
    "unicorn": Counter(2**32),
}

# BrainFlow gives the Ultracortex's default positions to several boards whose electrodes can go anywhere.
DEFAULT_MONTAGE = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
