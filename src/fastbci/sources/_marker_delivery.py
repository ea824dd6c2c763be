"""Handing a source's markers to a listener's stream, and saying which gave no decision."""

import re
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Protocol

from fastbci._ext import engine
from fastbci._timing.live_stamps import SampleTimes
from fastbci.errors import FastBCIWarning

Markers = str | Iterable[str] | None

# The engine's codes are numbers. From this one down, each stands for a text.
FIRST_TEXT_CODE = -(10**17)
MOST_TEXTS = 100_000  # Past this, as when each holds a time, the oldest are forgotten.


class MarkerFeed(Protocol):
    def arrived(self, n_samples: int) -> Iterator[tuple[int, str]]:
        """The sample and label of each new marker, now that the source has given so many samples."""

    def __len__(self) -> int:
        """The number of markers that it holds back, since their samples have not come."""


class Marking:
    def __init__(self, tap: engine.Tap, feed: MarkerFeed | None) -> None:
        self.feed, self._tap = feed, tap
        self._code_of: dict[str, int] = {}
        self._n_texts = self._late = self._lost = 0
        self.timed: deque[tuple[float, int]] = deque()  # the host's times and codes, which any thread may append

    def take(self, n_samples: int, first: int, times: SampleTimes) -> None:
        """Before the chunk that ends the source's first `n_samples` goes to the stream, which began at `first`."""
        for sample, label in self.feed.arrived(n_samples) if self.feed is not None else ():
            if sample >= first or first == 0:  # Otherwise it was for whoever read the source before.
                self._tap.mark(sample - first, self._code(label))
        for _ in range(len(self.timed)):
            time, code = self.timed.popleft()
            if time <= times.newest:
                self._tap.mark(times.sample_at(time) - first, code)
            else:  # A gap may yet come before it.
                self.timed.append((time, code))

    def report(self) -> None:
        stream = self._tap.stream
        if stream.markers_late > self._late:
            warn(engine.LATE)
        if stream.epochs_lost > self._lost:
            warn(engine.LOST)
        self._late, self._lost = stream.markers_late, stream.epochs_lost

    def report_end(self) -> None:
        held_back = len(self.timed) + (0 if self.feed is None else len(self.feed))
        if waiting := self._tap.stream.markers_waiting + held_back:
            warn(f"The source ended before the epochs of {waiting} markers did, so they give no decision.")

    def _code(self, label: str) -> int:
        """A label that is a whole number is its own code."""
        if re.fullmatch(r"0|-?[1-9][0-9]{0,15}", label):
            return int(label)
        if label not in self._code_of:
            if len(self._code_of) == MOST_TEXTS:
                del self._tap.texts[self._code_of.pop(next(iter(self._code_of)))]
            code = self._code_of[label] = FIRST_TEXT_CODE - self._n_texts
            self._tap.texts[code] = label
            self._n_texts += 1
        return self._code_of[label]


def warn(message: str) -> None:
    warnings.warn(message, FastBCIWarning, stacklevel=4)
