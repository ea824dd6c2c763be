"""What every source has in common."""

import math
import threading
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from fastbci._ext.engine import Tap
from fastbci._timing.live_stamps import SampleTimes
from fastbci._utils.channel_names import numbered as numbered
from fastbci._utils.shutdown import Closing
from fastbci._utils.validation import real_number
from fastbci.errors import FastBCIWarning, InputError, SourceError
from fastbci.sources._marker_delivery import MarkerFeed, Markers

Chunk = NDArray[np.float64]

BUFFER_S = 2.0  # How long a consumer may stay away before samples count as stale.
TIMEOUT_S = 4.0  # without a sample, before the device is given up
_LAST_READ_S = 1.0  # that closing waits for a listener's thread. No read of a working source takes as long.
_RAIL_SHARE = 0.995  # of the converter's range
_NAMES_SHOWN = 4  # of a source's channels in its repr, which is to fit a line


@dataclass(frozen=True)
class Stats:
    """A source's counts since it was opened, as `Source.stats` gives them.

    Attributes:
        samples: The number of samples that were delivered, lost ones included.
        lost: The number of those that were NaN.
        overruns: How often more than `buffer` seconds passed between two reads.
        skipped_bytes: The number of bytes on a serial port that were part of no packet.
        reconnects: How often the device came back after it was lost.
        rate: The samples per second by the computer's clock, or NaN at first.
        railed: The channels whose newest sample is at an end of the converter's range, where that range is known.

    Examples:
        >>> with fb.open_source("sim", fast=True) as source:
        ...     chunk = next(iter(source))
        ...     print(source.stats.samples, source.stats.lost)
        10 0
    """

    samples: int
    lost: int
    overruns: int
    skipped_bytes: int
    reconnects: int
    rate: float
    railed: tuple[str, ...]


class Source(Closing):
    """A live signal, which `open_source` returns. Iterating waits for each chunk `(n_channels, n_times)`, a new array.

    Each lost sample is a column of NaN, so column `k` of the whole signal was sampled `k / sfreq` seconds after the
    first. A serial source reads its port only while you iterate, or once a listener is polled. `Decoder.listen` checks
    the rate and the order of the channels; `Stream.push` takes the chunks without such a check.

    To add a kind of source, write a subclass that sets `sfreq` and `channels`. Its `_read` waits for the next chunk,
    sets `arrived` and returns the chunk, or None at the end. Its `_release`, if it has one, frees the device.

    Args:
        buffer: The seconds that may pass between reads before older samples are dropped; by default 2.

    Attributes:
        sfreq: The sampling rate, in Hz.
        channels: A name for each row. An amplifier's inputs are `ch1`, `ch2` and so on.
        unit: `"µV"`, unless the device gives counts and has no `scale`.
        limits: The lowest and highest value of the converter, or None if they are not known.
        problem: None, or a sentence while the device itself reports a bad signal, such as a loss of skin contact.
        arrived (float): The value of `time.perf_counter()` when the newest chunk came.

    Examples:
        >>> with fb.open_source("sim", fast=True) as source:
        ...     for chunk in source:
        ...         if source.stats.samples >= source.sfreq:  # one second
        ...             break
        >>> source
        <SimulatedSource: 8 channels (C3, C4, ..., F4) at 250 Hz, 1.0 s read, closed>
    """

    sfreq: float
    channels: tuple[str, ...]
    unit = "µV"
    limits: tuple[float, float] | None = None
    problem: str | None = None
    _has_clock = True  # Its samples come in real time.
    _times_are_provisional = False  # They go by arrival, until the sender's stamps can be used.
    _sender_shift = 0.0  # the seconds that were added to the sender's stamps, since it reads another clock than LSL's

    def __init__(self, buffer: float = BUFFER_S) -> None:
        self.arrived = math.nan
        self.buffer = real_number("buffer", buffer)
        self._samples = self._lost = self._overruns = self._skipped = self._reconnects = 0
        self._first = (math.nan, 0)
        self._newest: Chunk | None = None
        self._closed = False
        self._reader: threading.Thread | None = None  # the last thread to read
        self._owner: threading.Thread | None = None  # a polled listener's, which is then the only one that may

    @abstractmethod
    def _read(self) -> Chunk | None:
        """Wait for at least one column. None means that the source has ended."""

    def _release(self) -> None:
        """Give back what the source holds."""

    def __repr__(self) -> str:
        title = " ".join(filter(None, [type(self).__name__, str(getattr(self, "address", ""))]))
        if not all(hasattr(self, name) for name in ("sfreq", "channels", "_samples")):
            return f"<{title}: not open>"  # A debugger shows a source whose opening failed.
        names = list(self.channels)
        if len(names) > _NAMES_SHOWN:
            names = [*names[: _NAMES_SHOWN - 2], "...", names[-1]]
        noun = "channel" if len(self.channels) == 1 else "channels"
        parts = [f"{len(self.channels)} {noun} ({', '.join(names)}) at {self.sfreq:g} Hz"]
        parts.append(f"{self.stats.samples / self.sfreq:.1f} s read")
        if self._lost:
            parts.append(f"{self._lost} samples lost")
        if self._closed:
            parts.append("closed")
        return f"<{title}: {', '.join(parts)}>"

    def __iter__(self) -> Iterator[Chunk]:
        return self._counted(self._read)

    def _chunks_through(self, tap: Tap) -> Iterator[Chunk]:
        """As iterating. A source that reads in compiled code may push each chunk's start into `tap` on the way.

        It gives an empty chunk when its device has stalled.
        """
        return iter(self)

    def _wait_through(self, tap: Tap) -> None:
        """Such a source may also wait for the next chunk here, so that its decision can go ahead of it."""

    def _open_markers(self, markers: Markers, classes: Iterable[str]) -> MarkerFeed | None:
        """See `Decoder.listen`. None where the source has no markers of its own, and none are asked for."""
        if isinstance(markers, str) and markers.partition(":")[0].lower() == "lsl":
            from fastbci.sources._marker_feeds import FromLSL

            return FromLSL(markers.partition(":")[2], self)
        return self._own_markers(markers, classes)

    def _own_markers(self, markers: Markers, classes: Iterable[str]) -> MarkerFeed | None:
        if markers is not None:
            raise InputError(
                f"Only a replayed recording has events of its own, so markers cannot be {markers!r:.60} here. "
                "Name an LSL stream of markers, as in lsl:NAME."
            )
        return None

    def _time_of_newest(self) -> float:
        """A value of `perf_counter` by which the newest sample had been taken; NaN if that says nothing."""
        return perf_counter() if math.isnan(self.arrived) else self.arrived  # A plug-in may not set it.

    @cached_property
    def _times(self) -> SampleTimes:
        """The clock of the samples, for markers and stamps alike."""
        return SampleTimes(self.sfreq)

    def _time_chunk(self) -> SampleTimes:
        """Tell the clock of the chunk that has just come. Whoever needs the clock does so for each."""
        if not math.isnan(time := self._time_of_newest()):
            self._times.add(self._samples - 1, time)
        return self._times

    def _note_reconnect(self) -> None:
        self._reconnects += 1
        self._times.restart()  # An outage's length is too vague to carry the clock over it.

    def _claim(self) -> None:
        """Before each read."""
        thread = threading.current_thread()
        if self._owner is not None and self._owner is not thread:
            raise InputError(
                "This source is read in the background, since a listener's `poll` or `async for` was used. Take the "
                "decisions from that listener. For the samples too, use its `chunks` from the start."
            )
        self._reader = thread

    def _hand_to(self, owner: threading.Thread) -> None:
        reader = self._reader
        self._claim()
        if reader is not None and reader is not self._reader and reader.is_alive():
            self._reader = reader
            raise InputError(f"The thread {reader.name!r} reads this source. Poll from that one, or let it end first.")
        self._owner = owner

    def _counted(self, read: Callable[[], Chunk | None]) -> Iterator[Chunk]:
        while not self._closed:
            self._claim()
            if (chunk := read()) is None:
                return
            if not self._samples:
                self._first = (self.arrived, chunk.shape[1])
            self._samples += chunk.shape[1]
            self._newest = chunk if chunk.shape[1] else self._newest
            yield chunk

    @property
    def stats(self) -> Stats:
        """The counts of samples, losses and faults so far."""
        return self._stats(0)

    def _stats(self, ahead: int) -> Stats:
        """`ahead` counts the samples whose decision has gone ahead of their chunk."""
        samples, (since, before) = self._samples + ahead, self._first
        rate = (samples - before) / (self.arrived - since) if self.arrived > since else math.nan
        counts = (samples, self._lost, self._overruns, self._skipped, self._reconnects)
        return Stats(*counts, rate, self._railed())

    def _railed(self) -> tuple[str, ...]:
        if self.limits is None or self._newest is None:
            return ()
        low, high = self.limits
        railed = np.abs(self._newest[:, -1] - (low + high) / 2) >= _RAIL_SHARE * (high - low) / 2
        return tuple(self.channels[i] for i in np.flatnonzero(railed))

    def _gap(self, n_times: int) -> Chunk:
        self._lost += n_times
        return np.full((len(self.channels), n_times), np.nan)

    def _blank(self, columns: Chunk) -> None:
        self._lost += int(np.count_nonzero(~np.isnan(columns[0])))
        columns[:] = np.nan

    def _overrun(self, away: float) -> None:
        self._overruns += 1
        if self._overruns == 1:
            warn(
                f"Overrun: no chunk was read for {away:.1f} s, so older samples were replaced by NaN. "
                f"Do less between reads, or raise the setting buffer (now {self.buffer:g} s)."
            )

    def close(self) -> None:
        """Stop the device and release it, as the end of a `with` block does. Iteration then ends."""
        if not self._closed:
            self._closed = True
            self._await_owner()  # So that the device is not taken from under a read, unless only that ends the read.
            self._release()
            self._await_owner()

    def _await_owner(self) -> None:
        if self._owner is not None and self._owner is not threading.current_thread():
            self._owner.join(_LAST_READ_S)


@dataclass(eq=False, repr=False)
class LiveSource(Source):
    """A device or a stream at `address`, which may fall silent or go away. The other fields are its settings."""

    address: str
    _: KW_ONLY
    buffer: float = BUFFER_S
    timeout: float = TIMEOUT_S
    reconnect: bool = False

    def __post_init__(self) -> None:
        super().__init__(self.buffer)
        self.timeout, self.reconnect = real_number("timeout", self.timeout), switch("reconnect", self.reconnect)

    def _blank_stale(self, chunk: Chunk, away: float) -> None:
        """After `away` seconds without a read, keep only the newest `buffer` seconds."""
        if away > self.buffer and (n_stale := chunk.shape[1] - round(self.buffer * self.sfreq)) > 0:
            self._blank(chunk[:, :n_stale])
            self._overrun(away)

    def _begin_outage(self, error: SourceError, cause: str, since: float) -> None:
        """Raise `error` or, with `reconnect`, start to count the time from `since` as lost."""
        if not self.reconnect:
            self.close()
            raise error
        self._release()
        self._outage = (since, self._samples)
        warn(f"{cause}. Waiting for it; the time until then counts as lost.")

    def _owed(self) -> int:
        """The columns that the outage has lasted until `arrived`, less those that were delivered for it."""
        since, delivered = self._outage
        return round((self.arrived - since) * self.sfreq) - (self._samples - delivered)


def warn(message: str) -> None:
    warnings.warn(message, FastBCIWarning, stacklevel=2)


def switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"The setting {name} must be true or false, not {value!r}.")
    return bool(value)
