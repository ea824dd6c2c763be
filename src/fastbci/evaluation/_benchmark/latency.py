"""The time from a window's last sample to its result, as a Python host sees it."""

from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from fastbci._ext.engine import Model
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.evaluation._benchmark.pushes import Step, timed_pushes


class Latency(NamedTuple):
    """Microseconds a window, and how many times faster than the signal the decoder runs."""

    median_us: float
    p99_us: float
    max_us: float
    real_time: float

    def __str__(self) -> str:
        return f"median {self.median_us:.1f} µs, p99 {self.p99_us:.1f} µs, max {self.max_us:.1f} µs"


def hops(signal: Floats, span: int, hop: int) -> list[Floats]:
    """The signal as a live source would give it: the first window, and then one hop a chunk."""
    ends = range(span, signal.shape[1] + 1, hop)
    return [np.ascontiguousarray(signal[:, end - hop if end > span else 0 : end]) for end in ends]


def measure_latency(model: Model, signal: Floats, windows: int = 1000) -> Latency:
    """Time about `windows` pushes of one hop each, going through the signal as often as that takes."""
    if signal.shape[1] < model.span:
        raise InputError(f"Timing needs a signal of at least {model.span} samples, not {signal.shape[1]}.")
    first, *chunks = hops(signal[:, : model.span + windows * model.hop], model.span, model.hop)
    chunks = chunks or [np.ascontiguousarray(first[:, np.arange(model.hop) % model.span])]
    steps = (Step(chunk, int(model.marked)) for chunk in [first, *islice(cycle(chunks), windows)])
    seconds = [elapsed for elapsed, _, _ in timed_pushes(model, steps)][1:]
    median, p99, most = (float(value) for value in np.percentile(seconds, [50, 99, 100]) * 1e6)
    return Latency(median, p99, most, model.hop / model.sfreq * windows / sum(seconds))
