"""The operations that check a model's raw input."""

from typing import NamedTuple

from fastbci._model.encoding import integers, reals
from fastbci._model.operations import Operation
from fastbci._utils.validation import Floats, Integers

TICK_SECONDS = 0.1
LEAST_TICK = 8  # samples; a standard deviation of fewer says little
BLOCK_TICKS = 4  # Two blocks and the part of one before them take 1.2 s, so a fault is found within 1.5 s.


def tick_samples(sfreq: float) -> int:
    return max(round(min(TICK_SECONDS * sfreq, 2.0**20)), LEAST_TICK)


class Spread(NamedTuple):
    """A measure's limits and its typical value, for each channel."""

    low: Floats
    typical: Floats
    high: Floats


class Swaps(NamedTuple):
    """How swapped leads are found. `LeadLimits` in the core's leads.hpp explains each field."""

    channels: Integers
    block: int
    rest: int
    tapers: Floats  # (n_tapers, segment)
    precision: Floats
    asymmetry: Floats
    residuals: Floats
    weights: Floats  # of the pairs, row by row, and then of the mirror

    def encode(self) -> bytes:
        leads = integers(len(self.channels), self.channels)
        timing = integers(*self.tapers.shape[::-1], self.block, self.rest)
        return leads + timing + reals(self.tapers, self.precision, self.asymmetry, self.residuals, self.weights)


class LeadCheck(Operation, kind=8):
    """Tells a loose lead from a burst of muscle, and finds swapped ones. It follows a SignalCheck."""

    burst_blocks: int
    burst_level: Floats
    swaps: Swaps | None

    def encode(self) -> bytes:
        swaps = self.swaps.encode() if self.swaps else integers(0)
        return integers(self.burst_blocks) + reals(self.burst_level) + swaps


class SignalCheck(Operation, kind=7):
    """What the input has to be like. `Limits` in the core's check.hpp explains each field."""

    tick: int
    block: int
    ringing: int
    decay: float
    unseen_factor: float
    tick_step: Spread
    step: Spread
    level: Spread
    centre: Floats
    reach: Floats
    shape: Spread
    leads: LeadCheck | None = None  # an operation of its own in the file

    def encode(self) -> bytes:
        timing = integers(self.tick, self.block, self.ringing) + reals(self.decay, self.unseen_factor)
        return timing + reals(*self.tick_step, *self.step, *self.level, self.centre, self.reach, *self.shape)
