"""Markers for a source: a replayed recording's events, or a stream on the Lab Streaming Layer."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from fastbci._timing.live_stamps import OTHER_CLOCK_S
from fastbci.errors import InputError, suggest
from fastbci.files._columns.contents import Role
from fastbci.files._columns.roles import with_role
from fastbci.files._columns.stream_header import StreamHeader
from fastbci.files._columns.stream_markers import FEWEST_OF_A_LINE, MarkerReader
from fastbci.recording import Recording
from fastbci.sources._lsl_config import clock_lead
from fastbci.sources._lsl_connection import Connection
from fastbci.sources._marker_delivery import warn

_SEARCH_S = 4.0
_LOOK_S = 0.1  # between two looks at whether the sender has gone, or is back
_FIRST_WAIT_S = 0.5  # for the samples that would show a stream to be a trigger line


class Replayed:
    """A recording's events of these labels, each given once the replay has reached it."""

    def __init__(self, recording: Recording, labels: Iterable[str], is_default: bool) -> None:
        wanted, present = set(labels), sorted({event.label for event in recording.events})
        if not is_default and (unknown := sorted(wanted - set(present))):
            raise InputError(f"The recording has no event {unknown[0]!r}. {suggest(unknown[0], present)}")
        chosen = [event for event in recording.events if event.label in wanted]
        self._waiting = deque((round(event.onset * recording.sfreq), event.label) for event in chosen)
        self._length = recording.data.shape[1]

    def __len__(self) -> int:
        return len(self._waiting)

    def arrived(self, n_samples: int) -> Iterator[tuple[int, str]]:
        while self._waiting and (self._waiting[0][0] <= n_samples or n_samples >= self._length):
            yield self._waiting.popleft()


class FromLSL:
    """The markers of the stream with this name or source id or, without one, of the only stream of type Markers.

    Each is placed by its time stamp on the clock of the source's samples, and not by when it arrived.
    """

    def __init__(self, name: str, source: Any) -> None:
        self._source, self._connection = source, Connection(name, "Markers", _marker_streams, _SEARCH_S, keep=True)
        self._name = self._connection.header.name
        self._start()
        self._waiting: list[tuple[float, str]] = []  # with their sender's stamps

    def __len__(self) -> int:
        self._pull()
        return len(self._waiting)

    def __bool__(self) -> bool:
        """More may always come."""
        return True

    def _start(self) -> None:
        """With an inlet that has just been opened. Of a signal, the trigger channels are read."""
        header = self._connection.header
        if header.is_markers or not header.sfreq or (header.n_channels == 1 and not header.is_eeg):
            self._readers = [MarkerReader(header)]
        else:
            self._readers = [MarkerReader(header, [channel]) for channel in with_role(header.columns, Role.MARKER)]
        if not self._readers:
            raise InputError(f"The LSL stream {self._name!r} is a signal, and not markers. Name the stimuli's.")
        self._unread: list[tuple[list[Any], float]] = []
        self._taken: list[tuple[list[Any], float]] = []
        self._wait_until = math.inf if header.sfreq else 0.0
        self._next_look, self._has_gone = 0.0, False

    def arrived(self, n_samples: int) -> Iterator[tuple[int, str]]:
        """Those whose stimulus lies among the source's first `n_samples`, which its clock has been told of."""
        self._pull()
        times, offset = self._source._times, self._connection.clock_offset()
        if not self._waiting or not math.isfinite(offset + times.newest) or self._source._times_are_provisional:
            return
        waiting, self._waiting = self._waiting, []
        for stamp, label in waiting:
            time = stamp + offset - clock_lead()
            if not abs(time - times.newest) < OTHER_CLOCK_S:  # It may be by the clock that the samples' sender reads.
                time += self._source._sender_shift
            if not abs(time - times.newest) < OTHER_CLOCK_S:
                warn(
                    f"A marker of the LSL stream {self._name!r} is stamped over {OTHER_CLOCK_S:g} s from the samples, "
                    "and is left out. Have both programs stamp with LSL's local_clock()."
                )
            elif time > times.newest:
                self._waiting.append((stamp, label))
            else:
                yield times.sample_at(time), label

    def _pull(self) -> None:
        connection, now = self._connection, perf_counter()
        inlet = connection.inlet
        self._drain(inlet)
        if self._unread:
            self._wait_until = min(self._wait_until, now + _FIRST_WAIT_S)
            if now >= self._wait_until or len(self._unread) >= FEWEST_OF_A_LINE or self._has_gone:
                self._read()
        if now < self._next_look:
            return
        self._next_look = now + _LOOK_S
        if self._has_gone and connection.reopen():
            self._start()
            self._drain(inlet)  # liblsl may have moved it to the new stream meanwhile. The new inlet may get these too.
            self._taken = self._unread.copy()
        elif not self._has_gone and connection.has_gone():
            self._has_gone = True
            connection.search_again()
            warn(f"The LSL stream {self._name!r} has gone. Waiting for it; there are no markers until it is back.")

    def _drain(self, inlet: Any) -> None:
        while True:
            try:
                values, stamp = inlet.pull_sample(0.0)
            except UnicodeDecodeError:
                warn(f"A marker of the LSL stream {self._name!r} is not UTF-8 text, and is left out.")
                continue
            except RuntimeError:
                return
            if values is None:
                return
            if (values, stamp) not in self._taken:
                self._unread.append((values, stamp))

    def _read(self) -> None:
        connection = self._connection
        rows, stamps = zip(*self._unread, strict=True)
        values = np.array(rows, dtype=object if connection.header.is_text else connection.inlet.value_type)
        self._unread, self._wait_until = [], 0.0
        for reader in self._readers:
            self._waiting += reader.read(np.array(stamps), values)
            if reader.doubt:
                warn(f"{reader.doubt} Send a code for each stimulus.")
        self._readers = [reader for reader in self._readers if not reader.doubt]


def _marker_streams(headers: Sequence[StreamHeader]) -> list[StreamHeader]:
    typed_so = [header for header in headers if header.is_typed_as_markers]
    return [header for header in typed_so if header.kind == "markers"] or typed_so
