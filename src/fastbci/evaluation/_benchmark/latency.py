"""The time from a window's last sample to its result, as a Python host sees it."""

from collections.abc import Callable, Iterable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from fastbci._ext.engine import Model, Stream
from fastbci._utils.validation import Floats
from fastbci.errors import InputError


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


def time_each(push: Callable[[Floats], object], chunks: Iterable[Floats]) -> list[float]:
    """The seconds that each chunk takes."""
    seconds = []
    for chunk in chunks:
        start = perf_counter()
        push(chunk)
        seconds.append(perf_counter() - start)
    return seconds


def summarize(seconds: list[float], hop_seconds: float) -> Latency:
    median, p99, most = (float(value) for value in np.percentile(seconds, [50, 99, 100]) * 1e6)
    return Latency(median, p99, most, hop_seconds * len(seconds) / sum(seconds))


def pushing(model: Model) -> Callable[[Floats], object]:
    """The push of a new stream. A model of epochs gets one epoch a chunk, and each one's marker with it."""
    stream: Stream = Stream(model)
    if not model.marked:
        return stream.push
    offset = model.epoch_offset

    def mark_and_push(chunk: Floats) -> object:
        stream.mark(stream.samples - offset)
        return stream.push(chunk)

    return mark_and_push


def measure_latency(model: Model, signal: Floats, windows: int = 1000) -> Latency:
    """Time about `windows` pushes of one hop each, going through the signal as often as that takes."""
    if signal.shape[1] < model.span:
        raise InputError(f"Timing needs a signal of at least {model.span} samples, not {signal.shape[1]}.")
    first, *chunks = hops(signal[:, : model.span + windows * model.hop], model.span, model.hop)
    chunks = chunks or [np.ascontiguousarray(first[:, np.arange(model.hop) % model.span])]
    push = pushing(model)
    push(first)
    seconds = time_each(push, (chunks[i % len(chunks)] for i in range(windows)))
    return summarize(seconds, model.hop / model.sfreq)
