"""The lost samples that a column of sample or packet numbers shows."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Pause
from fastbci._timing.file_stamps import Stamps, some_of

_LARGEST_PACKET = 64  # Samples. A number that stays for longer is that of a second or a trial.
_OUT_OF_ORDER = 8  # A counter that falls by no more steps has not wrapped.
_LARGEST_NUMBER = 2.0**53  # Beyond it, a float does not hold every whole number.
_LONGEST_TURN = 1 << 16  # A counter that falls from higher was started again, unless it had run out of bits.
_LONGEST_GAP_S = 60.0  # A larger step is a counter that restarted or went back.
_LARGEST_COUNT = 2**24  # The Unicorn's counter passes through a float32, which skips numbers from here on.
_TURN_SLACK = 0.25  # of a cycle: how early a stamp may be and still show a whole turn


@dataclass(frozen=True)
class Counter:
    """A counter whose way of counting is known, so that each new number can be judged as it comes."""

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


class Count(NamedTuple):
    """Where a counter jumps, and after how many samples it wraps. One that does neither may only number the rows."""

    pauses: list[Pause]
    turn: float = math.inf


def are_invalid(validation: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The samples that a driver made up, by its channel that is 1 for real ones. BDF does not keep 0 exactly."""
    return np.abs(validation) < 0.5


def count_losses(counter: NDArray[np.float64]) -> Count | None:
    """What a counter of any step, wrap and packet size shows, or None if these values are none."""
    rows = np.flatnonzero(np.abs(counter) < _LARGEST_NUMBER)
    numbers = np.rint(counter if len(rows) == len(counter) else counter[rows])
    is_new = np.diff(numbers, prepend=np.nan) != 0
    if not is_new.all():
        rows, numbers = rows[is_new], numbers[is_new]
    if len(rows) < 2:
        return None
    lengths = np.diff(rows)
    size = int(np.median(some_of(lengths)))

    # A Ganglion may begin each turn with a packet 0 of one sample, whatever number comes next.
    is_zero = numbers == 0
    has_extra = bool(size == 2 and is_zero[1:-1].any() and (lengths[is_zero[:-1]] == 1).all())
    if has_extra:
        rows, numbers = rows[~is_zero], numbers[~is_zero]
        lengths = np.diff(rows)
    steps = np.diff(numbers)
    step = float(np.median(some_of(steps))) if len(steps) else 0.0
    is_ordinary = (steps == step) & (lengths == size)
    if step <= 0 or size > _LARGEST_PACKET or np.mean(is_ordinary) < (0.6 if size == 1 else 0.8):
        return None

    modulus = _modulus(numbers, steps, step, size)
    lengths[0] = max(lengths[0], size)  # The file may begin within a packet.
    odd = np.flatnonzero(~is_ordinary)
    jumps = steps[odd] % modulus if modulus else np.where(steps[odd] < 0, np.nan, steps[odd])
    lost = np.rint(jumps / step) * size + has_extra * (steps[odd] < 0) - lengths[odd]
    is_loss = ~(lost <= 0)
    pauses = list(map(Pause, rows[odd[is_loss] + 1].tolist(), lost[is_loss].tolist()))
    return Count(pauses, modulus / step * size + has_extra if modulus else math.inf)


def without_false_jumps(count: Count, stamps: Stamps, sfreq: float | None) -> Count:
    """`count` without the two kinds of jump that need not be losses, where the stamps show that no time passed.

    A counter that also numbers other packets, as NeuroSky's of each second, skips alike at an even pace. And a
    sample that comes out of order looks like the loss of nearly a turn.
    """
    if not count.pauses or not sfreq:
        return count
    rows, lost = np.array([pause.row for pause in count.pauses]), np.array([pause.lost for pause in count.pauses])
    is_false = np.zeros(len(rows), dtype=bool)
    if len(rows) > 1:
        skip, spacing = np.median(lost), np.median(np.diff(rows))
        is_paced = (np.diff(rows) == spacing) & (lost[1:] == skip)
        is_throughout = spacing < 2 * sfreq and np.count_nonzero(is_paced) + 1 > len(stamps) / spacing / 2
        if is_throughout and is_paced.any() and np.median(np.diff(stamps[rows])[is_paced]) * sfreq < spacing + skip / 2:
            is_false = lost == skip
    for index in np.flatnonzero(lost >= count.turn - _OUT_OF_ORDER):
        row, reach = rows[index], int(count.turn)
        start, stop = max(0, row - reach), min(len(stamps), row + reach)
        delays = stamps[start:stop] * sfreq - np.arange(start, stop)
        is_false[index] |= delays[row - start :].min() - delays[: row - start].min() < count.turn / 4
    return Count([count.pauses[index] for index in np.flatnonzero(~is_false)], count.turn)


def _modulus(numbers: NDArray[np.float64], steps: NDArray[np.float64], step: float, size: int) -> float | None:
    drops, counts = np.unique(steps[steps < -_OUT_OF_ORDER * step], return_counts=True)
    if not len(drops):
        drops, counts = np.unique(steps[steps < 0], return_counts=True)
        if not len(drops) or numbers.max() > 2 * _OUT_OF_ORDER * step:
            return None
    top = float(numbers.max())
    bits = 2.0 ** math.ceil(math.log2(max(top, 1) + 1))
    if top >= _LONGEST_TURN:
        return bits if top > 0.999 * bits else None
    if counts.max() > 1:
        return step - float(drops[np.argmax(counts)])
    # One wrap does not show whether samples were lost in it, so only the usual sizes are believed.
    if size == 2 and np.ptp(numbers) < 100:  # A Ganglion numbers its packets from 0, 1 or 101.
        return 100.0
    if top in (128, 200) and numbers.min() == 0:  # Emotiv's TestBench and OpenBCI's old GUI count up to these.
        return top + 1
    widest = step - float(drops[0])
    if widest % 50 == 0 or widest == bits / 2 == top:
        return widest
    return bits if bits in (64, 128, 256, 65536) else None
