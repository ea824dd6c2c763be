"""Which sample of a live stream was taken at a given time, judged by when its newest samples were stamped or came."""

from collections import deque
from itertools import combinations
from statistics import median

SPANS_KEPT = 15  # of a second each
SPANS_TO_LEARN = 4  # With fewer, the stated rate is better than a measured one.
MOST_RATE_ERROR = 0.05  # as a share. More than that is a stall or a clock that was set, and no drift.
LEAST_FLOOR_SPANS = 4  # The floor is that of the newest few, so that it follows a change within seconds.


class SampleTimes:
    """A sample is never stamped before it is taken, but often later. So the most punctual of each second is kept, as
    in `clock.py`, and the line under them is the samples' clock. Its slope follows the amplifier's true rate.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._punctual: deque[tuple[int, float]] = deque(maxlen=SPANS_KEPT)  # a sample and its time
        self.newest = float("-inf")

    def add(self, sample: int, time: float) -> None:
        self.newest = time
        if not self._punctual or sample // self._sfreq != self._punctual[-1][0] // self._sfreq:
            self._punctual.append((sample, time))
        elif time - sample / self._sfreq < self._punctual[-1][1] - self._punctual[-1][0] / self._sfreq:
            self._punctual[-1] = sample, time

    def sample_at(self, time: float) -> int:
        """The nearest sample. Some sample has to have been added."""
        period = self._period()
        recent = list(self._punctual)[-LEAST_FLOOR_SPANS:]
        return round(max(sample + (time - own) / period for sample, own in recent))

    def _period(self) -> float:
        """The median slope between whole seconds' most punctual samples, which a stall or two cannot move."""
        whole, stated = list(self._punctual)[:-1], 1 / self._sfreq
        if len(whole) < SPANS_TO_LEARN:
            return stated
        pairs = [(a, b) for a, b in combinations(whole, 2) if b[0] - a[0] >= self._sfreq]
        measured = median((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairs)
        return measured if abs(measured / stated - 1) < MOST_RATE_ERROR else stated
