"""When each sample of a live stream was taken, judged by when its newest samples were stamped or came."""

import math
from collections import deque
from itertools import combinations

SPANS_KEPT = 15  # of a second each
SPANS_TO_LEARN = 4  # With fewer, the stated rate is better than a measured one.
MOST_RATE_ERROR = 0.05  # as a share. More than that is a stall or a clock that was set, and no drift.
FLOOR_SPANS = 4  # The floor is that of the newest few, so that it follows a change within seconds.
FIRST_FLOOR_SPANS = 2  # Until the rate is measured, older ones would carry its error further.
OTHER_CLOCK_S = 30.0  # A time that lies further from the newest sample's was read from another clock.


class SampleTimes:
    """A sample is never stamped before it is taken, but often later. So the most punctual of each second is kept, as
    in `clock.py`, and the line under them is the samples' clock. Its slope follows the amplifier's true rate.

    Sample k was taken at `origin + k * period`. `origin` is infinite until a sample has been added.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self.period = sfreq, 1 / sfreq
        self._punctual: deque[tuple[int, float]] = deque(maxlen=SPANS_KEPT)  # a sample and its time
        self.restart()

    def restart(self) -> None:
        """The count of samples may have slipped against the time, so only the rate still holds."""
        self._punctual.clear()
        self.origin, self.newest = math.inf, -math.inf
        self._span_end, self._span_origin = -math.inf, math.inf

    def add(self, sample: int, time: float) -> None:
        self.newest = time
        if sample >= self._span_end:
            self._begin_span(sample, time)
        elif (origin := time - sample * self.period) < self._span_origin:
            self._punctual[-1], self._span_origin = (sample, time), origin
            self.origin = min(self.origin, origin)

    def sample_at(self, time: float) -> int:
        """The nearest sample. Some sample has to have been added."""
        return round((time - self.origin) / self.period)

    def _begin_span(self, sample: int, time: float) -> None:
        span, can_learn = sample // self._sfreq, len(self._punctual) >= SPANS_TO_LEARN
        if can_learn and (len(self._punctual) < SPANS_KEPT or span % SPANS_TO_LEARN == 0):  # A rate changes slowly.
            self._learn_period()
        self._punctual.append((sample, time))
        recent = list(self._punctual)[-(FLOOR_SPANS if can_learn else FIRST_FLOOR_SPANS) :]
        origins = [own_time - own_sample * self.period for own_sample, own_time in recent]
        self.origin, self._span_origin = min(origins), origins[-1]
        self._span_end = (span + 1) * self._sfreq

    def _learn_period(self) -> None:
        """The median slope between whole seconds' most punctual samples, which a stall or two cannot move."""
        pairs = combinations(self._punctual, 2)
        slopes = sorted([(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairs if b[0] - a[0] >= self._sfreq])
        middle = len(slopes) // 2
        measured = (slopes[middle] + slopes[~middle]) / 2
        self.period = measured if abs(measured * self._sfreq - 1) < MOST_RATE_ERROR else 1 / self._sfreq
