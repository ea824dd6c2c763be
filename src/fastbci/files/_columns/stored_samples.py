"""From samples as a file stores them to rows of floats, touching only the wanted channels and those only once."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event, Pause
from fastbci.files._columns.cells import label_text
from fastbci.files._columns.contents import Column, Contents, Samples
from fastbci.files._columns.limits import check_size

INT24 = "<i3"  # NumPy has no such type.
_PIECE_BYTES = 1 << 23  # Of a file that are mapped at a time, and count as the process's memory.
_CACHED_TIMES = 4096  # Records of one sample each stay in the cache while one channel after another is taken.
_CACHED_VALUES = 1 << 15


class Signal(NamedTuple):
    """A channel's place in each record. Its values are `gain * stored + shift`."""

    first_byte: int
    dtype: str
    n_samples: int
    width: int  # Bytes from one sample to the next.
    gain: float = 1.0
    shift: float = 0.0


class Records(NamedTuple):
    """A file that holds records of `size` bytes, after a header of `start` bytes."""

    path: str
    start: int
    size: int
    n_records: int

    def read(self, wanted: Sequence[tuple[Signal, NDArray[Any]]]) -> None:
        """Fill the contiguous array beside each signal, which has room for just its values."""
        for records, piece in self._pieces():
            for signal, array in wanted:
                target, strides = array.reshape(self.n_records, -1)[records], (self.size, signal.width)
                if signal.dtype == INT24:  # With the byte before it as the lowest of four, which the shift drops.
                    target[:] = np.ndarray(target.shape, "<i4", piece, signal.first_byte, strides) >> 8
                else:
                    target[:] = np.ndarray(target.shape, signal.dtype, piece, 1 + signal.first_byte, strides)
                if signal.gain != 1:
                    target *= signal.gain
                if signal.shift:
                    target += signal.shift

    def raw_bytes(self, first_byte: int, n_bytes: int) -> tuple[Signal, NDArray[np.uint8]]:
        """What to pass to `read` for the same bytes of each record, `(n_records, n_bytes)`."""
        return Signal(first_byte, "u1", n_bytes, 1), np.empty((self.n_records, n_bytes), np.uint8)

    def _pieces(self) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
        """Runs of records, each with its bytes and the one before them."""
        step = min(max(_PIECE_BYTES // self.size, 1), _CACHED_TIMES)
        with open(self.path, "rb") as file:
            for first in range(0, self.n_records, step):
                n_records = min(step, self.n_records - first)
                piece = np.memmap(file, np.uint8, "r", self.start + first * self.size - 1, n_records * self.size + 1)
                yield slice(first, first + n_records), piece


def copy_rows(source: NDArray[Any], target: NDArray[np.float64], rows: list[int] | None = None) -> None:
    """`target[:] = source[rows]`. Where the channels are interleaved, NumPy would read all of `source` for each row."""
    is_interleaved = abs(source.strides[0]) < abs(source.strides[1])
    if not (rows or is_interleaved):
        target[:] = source
        return
    step = max(_CACHED_VALUES // max(len(source if is_interleaved else target), 1), 64)
    for start in range(0, source.shape[1], step):
        target[:, start : start + step] = source[rows or slice(None), start : start + step]


def join_runs(runs: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
    """Arrays of channels by samples, end to end."""
    edges = [0, *accumulate(run.shape[1] for run in runs)]
    check_size(len(runs[0]), edges[-1])
    values = np.empty((len(runs[0]), edges[-1]))
    for run, (start, stop) in zip(runs, pairwise(edges), strict=True):
        copy_rows(run, values[:, start:stop])
    return values


def join_trials(trials: Sequence[NDArray[Any]] | NDArray[Any], labels: list[str], sfreq: float | None) -> Samples:
    """Trials end to end, with an event on each and a pause of unknown length between them."""
    lengths = [trial.shape[1] for trial in trials]
    starts = np.cumsum([0, *lengths[:-1]]).tolist()
    found = zip(starts, lengths, map(label_text, labels), strict=True)
    events = [Event(start, length, label) for start, length, label in found if label]
    return Samples(join_runs(list(trials)), sfreq, events, [Pause(start, math.nan) for start in starts[1:]])


def contents_of(kind: str, columns: list[Column], samples: Samples, **more: Any) -> Contents:
    """The contents of a file whose samples are all in one array, with `more` of their fields."""

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        check_size(len(wanted), samples.values.shape[1])
        stored, whole = samples.values, wanted == list(range(len(columns)))
        if not (whole and stored.dtype == np.float64 and stored.flags.carray):
            samples.values = np.empty((len(wanted), stored.shape[1]))
            copy_rows(stored, samples.values, None if whole else wanted)
        return samples

    return Contents(kind, columns, load, **more)
