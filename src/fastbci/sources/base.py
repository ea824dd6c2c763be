"""What every source has in common."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from fastbci._ext.engine import Tap
from fastbci.arguments.channels import numbered as numbered
from fastbci.errors import FastBCIWarning, InputError, SourceError
from fastbci.listening.markers import MarkerFeed, Markers
from fastbci.system.stopping import Closing

Chunk = NDArray[np.float64]

BUFFER_S = 2.0  # How long a consumer may stay away before samples count as stale.
TIMEOUT_S = 4.0  # without a sample, before the device is given up
_RAIL_SHARE = 0.995  # of the converter's range
_NAMES_SHOWN = 4  # of a source's channels in its repr, which is to fit a line


@dataclass(frozen=True)
class Stats:
    """A source's counts so far."""

    samples: int  # columns delivered, lost ones included
    lost: int  # columns of NaN
    overruns: int  # times that the consumer stayed away for longer than the buffer
    skipped_bytes: int  # bytes that were part of no packet
    reconnects: int
    rate: float  # columns a second by the computer's clock; NaN at first
    railed: tuple[str, ...]  # channels whose newest sample is at an end of the converter's range


class Source(Closing):
    """Iterating gives `(n_channels, n)` chunks, each a new array, with a column of NaN for a lost sample.

    Column `k` of all that a source has delivered was sampled `k / sfreq` seconds after the first.
    A new kind of source sets `sfreq` and `channels`, and implements `_read` and, if need be, `_release`.
    """

    sfreq: float
    channels: tuple[str, ...]
    unit = "µV"
    limits: tuple[float, float] | None = None  # the converter's range, where that is known
    problem: str | None = None  # a sentence, while the device itself says that its signal is no good

    def __init__(self, buffer: float = BUFFER_S) -> None:
        self.arrived = math.nan  # `time.perf_counter()` when the newest chunk came; `_read` sets it
        self.buffer = positive("buffer", buffer)
        self._samples = self._lost = self._overruns = self._skipped = self._reconnects = 0
        self._first = (math.nan, 0)
        self._newest: Chunk | None = None
        self._closed = False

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
        parts.append(f"{self._samples / self.sfreq:.1f} s read")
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
            from fastbci.sources.markers import FromLSL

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
        """On LSL's clock of this computer, a time by which the newest sample had been taken; NaN if unknown."""
        from fastbci.sources.lsl_outlets import import_pylsl

        return self.arrived + float(import_pylsl().local_clock()) - perf_counter()

    def _counted(self, read: Callable[[], Chunk | None]) -> Iterator[Chunk]:
        while not self._closed and (chunk := read()) is not None:
            if not self._samples:
                self._first = (self.arrived, chunk.shape[1])
            self._samples += chunk.shape[1]
            self._newest = chunk if chunk.shape[1] else self._newest
            yield chunk

    @property
    def stats(self) -> Stats:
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
        """Stop the device and let go of it. Iteration then ends."""
        if not self._closed:
            self._closed = True
            self._release()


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
        self.timeout, self.reconnect = positive("timeout", self.timeout), switch("reconnect", self.reconnect)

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


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"The setting {name} must be a number above 0, not {value!r}.")
    return float(value)


def whole(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
        raise InputError(f"The setting {name} must be a whole number, not {value!r}.")
    return int(value)


def switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"The setting {name} must be true or false, not {value!r}.")
    return bool(value)
