"""The serial reader: it blocks on a port, feeds a parser, and keeps the time line true.

A counter measures a gap only up to its cycle, and some protocols have none. So its `Receiver` also keeps
a lag: the time that has passed, less the time that the delivered columns cover. Samples that were
merely held up pay that back as soon as they come. What remains was lost.
"""

import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Protocol

import numpy as np

from fastbci._ext.engine import Tap
from fastbci._ext.receiver import BURST_S, QUIET_S, Receiver
from fastbci._utils.validation import real_number, whole_number
from fastbci.errors import InputError, SourceError
from fastbci.sources._base import Chunk, LiveSource, Stats, numbered, warn
from fastbci.sources._serial.port import LATENCY_REMEDY, Port, kernel_name

_MAX_DRAIN_BYTES = 1 << 20
_SETTLE_S = 0.1  # How long to watch whether late samples are still catching up.
_PROOF_SAMPLES = 4  # that a parser must find before its format is taken to be the device's
_RETRY_S = 0.25
_BURST_SHARE, _REVIEW_S = 0.75, 2.0
_RATE_TOLERANCE, _RATE_AFTER_S = 0.015, 20.0  # Tight enough to tell 250 Hz from 256 Hz.


class Parser(Protocol):
    """Turns bytes into samples, and does no input or output."""

    @property
    def n_channels(self) -> int: ...
    @property
    def cycle(self) -> int:
        """The samples after which the counter repeats; 1 without a counter."""

    @property
    def lost(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    def feed(self, data: bytes) -> Chunk:
        """The samples that these bytes complete. No bytes mean that the line has fallen quiet."""

    def forget(self) -> None:
        """Drop what is unfinished."""


@dataclass(eq=False, repr=False, kw_only=True)
class SerialSource(LiveSource):
    """An amplifier on a serial port. A protocol implements `_start`, and sets the attributes below.

    Its own settings are further fields, which its `__post_init__` checks before this one opens the port.
    """

    baud: int | None = None

    _usual_baud = 115200
    _remedy = ""  # what to check when no samples come
    _stop_command = b""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.address:
            raise InputError("The source needs a port, as in cyton:/dev/ttyUSB0. `fastbci devices` lists them.")
        self._baud = self._usual_baud if self.baud is None else whole_number("baud", self.baud, 1)
        self._warned: set[str] = set()
        self._port: Port | None = None
        self._connect()
        self.channels = numbered(self._parser.n_channels)

    @abstractmethod
    def _start(self, port: Port) -> tuple[Parser, float]:
        """Make the device stream. Returns its parser and its sampling rate."""

    def _scale_or_counts(self, kind: str, scale: float | None) -> float:
        """The µV in a count, for a protocol that has no scale of its own. Without one, samples stay counts."""
        if scale is not None:
            return real_number("scale", scale)
        self.unit = "count"
        warn(
            f"The {kind} protocol has no µV scale, so samples are in the device's own counts. "
            f"Give the µV in one count as a setting: {kind}:PORT,scale=0.5."
        )
        return 1.0

    def _connect(self) -> None:
        self._port = port = Port(self.address, self._baud)
        self._early: Chunk | None = None
        try:
            parser, sfreq = self._start(port)
            if hasattr(self, "channels") and (parser.n_channels, sfreq) != (len(self.channels), self.sfreq):
                raise InputError(
                    f"The device on {self.address} came back with {parser.n_channels} channels at {sfreq:g} "
                    f"Hz, not {len(self.channels)} at {self.sfreq:g} Hz. Start again with this device."
                )
        except BaseException:
            self._release()
            raise
        self._parser, self.sfreq = parser, sfreq
        self._line = Receiver(parser, sfreq, self.buffer, self.timeout, port.read, perf_counter)
        self._parser_lost = self._parser_skipped = 0
        self._reviewed = self._line.clock

    def _release(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            if hasattr(self, "_line"):
                self._line.let_go()
            try:
                if self._stop_command:
                    with suppress(SourceError):
                        port.write(self._stop_command)
            finally:
                port.close()

    def _detect(self, port: Port, candidates: Sequence[Parser]) -> Parser:
        """The first parser to find samples in what the device sends. Those become the first chunk."""
        found: list[list[Chunk]] = [[] for _ in candidates]
        deadline, heard = perf_counter() + self.timeout, False
        while perf_counter() < deadline:
            data = port.read(QUIET_S)
            heard |= bool(data)
            for parser, chunks in zip(candidates, found, strict=True):
                if (chunk := parser.feed(data)).shape[1]:
                    chunks.append(chunk)
                    if sum(part.shape[1] for part in chunks) - parser.lost >= _PROOF_SAMPLES:
                        self._early = np.hstack(chunks)
                        return parser
        raise self._no_samples(heard)

    def _no_samples(self, heard: bool) -> SourceError:
        problem = "sends bytes, but no valid samples came" if heard else "has been silent"
        return SourceError(f"The device on {self.address} {problem} for {self.timeout:g} s. {self._remedy}")

    def _chunks_through(self, tap: Tap) -> Iterator[Chunk]:
        return self._counted(partial(self._read, tap))

    def _wait_through(self, tap: Tap) -> None:
        self._claim()
        if self._port is None or self._early is not None:
            return
        try:
            self._line.wait(_descriptor(self._port), tap)
        except SourceError:  # Reading meets it again, and deals with it.
            return
        self.arrived = self._line.clock

    @property
    def stats(self) -> Stats:
        return self._stats(self._line.waiting)

    def _read(self, tap: Tap | None = None) -> Chunk | None:
        port = self._port
        if port is None:
            return self._ride_out()
        try:
            if self._early is None:
                return self._receive(port, tap)
            chunk, self._early, self.arrived = self._early, None, self._line.clock
            self._tally()
            return chunk
        except SourceError as error:
            if self._closed:
                return None
            self._begin_outage(error, str(error).partition(". ")[0], since=self._line.clock - self._line.lag)
            return self._ride_out()

    def _receive(self, port: Port, tap: Tap | None) -> Chunk:
        line = self._line
        line.wait(_descriptor(port), tap)
        chunk = line.receive()
        if chunk is None:
            raise self._no_samples(line.heard)
        if line.doubtful:
            chunk = self._catch_up(port, chunk, line.elapsed, line.watched)
        if self._parser.lost != self._parser_lost or self._parser.skipped != self._parser_skipped:
            self._tally()
        self.arrived = line.clock
        if self.arrived - self._reviewed > _REVIEW_S:
            self._review(self.arrived)
        return chunk

    def _tally(self) -> None:
        self._lost += self._parser.lost - self._parser_lost
        self._skipped += self._parser.skipped - self._parser_skipped
        self._parser_lost, self._parser_skipped = self._parser.lost, self._parser.skipped

    def _catch_up(self, port: Port, chunk: Chunk, elapsed: float, watched: bool) -> Chunk:
        """`chunk` and whatever was held up behind it, with NaN for what is lost or stale.

        `watched` says that the reader was at the port, so that the chunk has only just arrived.
        """
        chunks, flowing = [chunk], True
        while self._line.lag > self._line.doubt:
            before = self._line.lag
            chunks.append(self._collect(port))
            flowing = chunks[-1].shape[1] > 0
            if before - self._line.lag < _SETTLE_S / 2:
                break
        chunk = np.hstack(chunks)

        # If the device is still silent, these samples came before the gap, which the next ones will close.
        if watched or flowing:
            if self._line.lag > self._line.doubt and (self._samples or not watched):
                chunk = self._insert_gap(chunk, watched)
                self._times.restart()
            self._line.lag = 0.0
        if elapsed > self.buffer:
            fresh = max(0, round((self.buffer - self._line.lag) * self.sfreq))
            stale = chunk[:, : max(0, chunk.shape[1] - fresh)]
            if not watched or not np.isnan(stale).all():
                self._blank(stale)
                self._overrun(elapsed)
        return chunk

    def _collect(self, port: Port) -> Chunk:
        chunks, until = [], perf_counter() + _SETTLE_S
        while (left := until - perf_counter()) > 0:
            if data := port.read(left):
                chunks.append(self._parser.feed(data))
        if data := _drain(port):
            chunks.append(self._parser.feed(data))
        chunk = np.hstack([np.empty((len(self.channels), 0)), *chunks])
        if chunk.shape[1]:
            now = perf_counter()
            self._line.lag += now - self._line.clock - chunk.shape[1] / self.sfreq
            self._line.clock = now
        return chunk

    def _insert_gap(self, chunk: Chunk, watched: bool) -> Chunk:
        """Add the whole counter cycles that the lag stands for. Samples of uncertain time become NaN."""
        cycle = self._parser.cycle
        missing = round(self._line.lag * self.sfreq / cycle) * cycle
        breaks = np.flatnonzero(np.isnan(chunk[0]))
        if cycle > 1 and breaks.size:
            uncertain = int(breaks[-1])
        elif cycle > 1 and abs(missing / self.sfreq - self._line.lag) > self._line.doubt / 4:
            return chunk  # The counter ran on, and no whole number of cycles fits: the device paused.
        else:
            uncertain = 0 if watched else chunk.shape[1]
        self._blank(chunk[:, :uncertain])
        return np.hstack([self._gap(missing), chunk])

    def _review(self, now: float) -> None:
        if self._line.bursts > max(_BURST_SHARE * self._line.arrivals, 1):
            remedy = LATENCY_REMEDY.format(name=kernel_name(self.address))
            self._warn_once(
                "bursts",
                f"Samples from {self.address} come in bursts, which delays decisions by {BURST_S * 1e3:g} ms "
                f"or more. If it is an FTDI bridge, {remedy}.",
            )
        self._line.arrivals = self._line.bursts = 0
        self._reviewed = now
        if now - self._first[0] > _RATE_AFTER_S and abs(self.stats.rate / self.sfreq - 1) > _RATE_TOLERANCE:
            self._warn_once(
                "rate",
                f"The device on {self.address} samples at {self.stats.rate:.1f} Hz, not {self.sfreq:g}. "
                "Check its firmware, and give the true rate as the setting sfreq where there is one.",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)

    def _ride_out(self) -> Chunk | None:
        """Try the port again, and give the time since the last sample as NaN, so that a host stays alive."""
        while not self._closed:
            time.sleep(_RETRY_S)  # There is no port to block on.
            with suppress(SourceError):
                self._connect()
                self._note_reconnect()
            if self._closed:  # by another thread, meanwhile
                break
            self.arrived = perf_counter()
            early = 0 if self._early is None else self._early.shape[1]
            missing = self._owed() - early
            if missing > 0:
                return self._gap(missing)
            if self._port is not None:
                return self._read()
        self._release()
        return None


def _descriptor(port: Port) -> int:
    descriptors = getattr(port, "_descriptors", None)
    return descriptors[0] if descriptors else -1


def _drain(port: Port) -> bytes:
    data = b""
    with suppress(SourceError):  # What has come is still good; the next read meets the failure again.
        while len(data) < _MAX_DRAIN_BYTES and (more := port.read(0.0)):
            data += more
    return data
