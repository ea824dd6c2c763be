"""The operations that check a model's raw input."""

from typing import NamedTuple

from fastbci.arguments.values import Floats
from fastbci.model.operations import Operation
from fastbci.model.wire import integers, reals


class Spread(NamedTuple):
    """A measure's limits and its typical value, for each channel."""

    low: Floats
    typical: Floats
    high: Floats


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

    def encode(self) -> bytes:
        timing = integers(self.tick, self.block, self.ringing) + reals(self.decay, self.unseen_factor)
        return timing + reals(*self.tick_step, *self.step, *self.level, self.centre, self.reach, *self.shape)
