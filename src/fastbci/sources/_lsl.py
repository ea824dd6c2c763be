"""A stream on the Lab Streaming Layer as a source. Emotiv and Muse headsets come in this way."""

import math
from contextlib import suppress
from time import perf_counter, sleep
from typing import Any

import numpy as np

from fastbci._timing.clock import Clock, Loss
from fastbci._timing.live_stamps import OTHER_CLOCK_S
from fastbci.errors import InputError, SourceError
from fastbci.files._columns.contents import MICROVOLTS_IN, Options, Role, voltage_unit
from fastbci.files._columns.roles import eeg_columns, unique, with_role
from fastbci.files._columns.stream_header import eeg_streams
from fastbci.sources._base import BUFFER_S, TIMEOUT_S, Chunk, LiveSource, switch, warn
from fastbci.sources._lsl_config import clock_lead
from fastbci.sources._lsl_connection import Connection

_POLL_S = 0.1  # A wait in liblsl cannot be interrupted, so Ctrl-C and close take effect this often.
_PULL_SAMPLES = 1024
_OFFSET_S = 1.0  # between two looks at the sender's clock
_NEIGHBOURS_S = 0.5  # between two looks at the other streams, which is as often as liblsl asks for them

_QUIET_S = 1.0  # Samples wait no longer than this for the next stamp to settle a doubt.
_COUNTED_S = 0.25  # Stamps show a longer loss, and a counter that leaps so far may have been set.
_LONGEST_GAP_S = 60.0  # A larger jump may be a clock that was set, and must not fill the memory.


class LSLSource(LiveSource):
    """The stream with this name or source id or, without one, the only EEG stream.

    Its metadata gives the channels' names, kinds and units. `unit` overrules the last, and without
    `eeg_only` every channel is delivered.
    """

    def __init__(
        self,
        name: str,
        *,
        unit: str | None = None,
        eeg_only: bool = True,
        buffer: float = BUFFER_S,
        timeout: float = TIMEOUT_S,
        reconnect: bool = False,
    ) -> None:
        super().__init__(name, buffer=buffer, timeout=timeout, reconnect=reconnect)
        unit, eeg_only = Options(unit=unit).unit, switch("eeg_only", eeg_only)
        self._connection = Connection(name, "EEG", eeg_streams, self.timeout)
        header = self._header = self._connection.header
        self._name, self.sfreq, columns = header.name, header.sfreq, header.columns
        eeg = eeg_columns(columns)
        if header.is_text or not 0 < header.sfreq < math.inf or not (name or header.is_eeg or eeg):
            self.close()
            raise InputError(
                f"The LSL stream {self._name!r} is of type {header.kind!r}, and has no EEG at a steady rate. "
                "Name the amplifier's stream."
            )
        self._rate_is_named = self._is_validated = False
        self._next_look = 0.0
        self._counters = with_role(columns, Role.COUNTER)
        self._start()

        self._rows = eeg if eeg_only and eeg else list(range(len(columns)))
        names = unique(column.name for column in columns)
        self.channels = tuple(names[row] for row in self._rows)
        self._invented, self._valid = with_role(columns, Role.INTERPOLATED), with_role(columns, Role.VALID)
        units = [unit if unit and (row in eeg or not eeg) else voltage_unit(columns[row].unit) for row in self._rows]
        self._scale = np.array([[MICROVOLTS_IN[known or "uV"]] for known in units])
        if unknown := [row for row, known in zip(self._rows, units, strict=True) if not known and row in (eeg or [0])]:
            stated = columns[unknown[0]].unit
            warn(
                f"The LSL stream {self._name!r} gives {f'the unit {stated!r}' if stated else 'no unit'}, so its "
                f"values are taken as µV. Say what they are, as in lsl:{self._name},unit=uV."
            )

    @property
    def _inlet(self) -> Any:
        return self._connection.inlet

    def _start(self) -> None:
        """With an inlet that has just been opened."""
        self._pulled = np.empty((_PULL_SAMPLES, self._header.n_channels), dtype=self._inlet.value_type)
        self._clock = Clock(self.sfreq, self._header.packets)
        self._held: list[Chunk] = []  # samples that the clock has yet to settle, as they came
        self._held_stamps: list[float] = []
        self._last_number = self._last_step = math.nan  # of the counter
        self._newest_stamp, self._heard = math.nan, perf_counter()
        self._offset, self._next_offset, self._times_are_provisional = math.nan, 0.0, True

    def _release(self) -> None:
        self._connection.close()

    def _read(self) -> Chunk | None:
        if self._inlet is None:
            return self._ride_out()
        try:
            return self._receive(self._inlet)
        except SourceError as error:
            self._begin_outage(error, str(error).rpartition(". ")[0], since=self._heard)
            return self._ride_out()

    def _receive(self, inlet: Any) -> Chunk | None:
        asked = perf_counter()
        away, released = asked - self._heard, self._clock.settled
        losses: list[Loss] = []
        while self._clock.settled == released:
            if self._closed:
                return None
            try:
                stamps = self._pull(inlet)
            except RuntimeError:
                if not self._held:
                    raise SourceError(f"The LSL stream {self._name!r} has gone. Start its sender again.") from None
                losses = self._clock.flush()  # What has come is still good; the next read meets the failure again.
                break
            quiet = perf_counter() - max(asked, self._heard)
            if stamps:
                self._held_stamps += stamps
                losses = self._clock.feed(stamps)
            elif self._held and quiet > min(_QUIET_S, self.timeout):
                losses = self._clock.flush()
            elif quiet > self.timeout:
                raise SourceError(
                    f"The LSL stream {self._name!r} has been silent for {self.timeout:g} s. Check its amplifier."
                )
        chunk = self._assemble(self._take_held(self._clock.settled - released), losses, first_row=released)
        self._blank_stale(chunk, away)
        self._check_rate()
        self.arrived = self._heard
        if self.reconnect and self._heard > self._next_look:
            self._next_look = self._heard + _NEIGHBOURS_S
            self._connection.note_neighbours()
        return chunk

    def _pull(self, inlet: Any) -> list[float]:
        """Wait a moment for samples, hold all that have come, and return their stamps."""
        first, stamp = inlet.pull_sample(_POLL_S)
        if first is None:
            return []
        self._heard, stamps = perf_counter(), [stamp]
        parts = [np.array([first], dtype=np.float64)]
        with suppress(RuntimeError):  # The next pull meets the failure again.
            while more := inlet.pull_chunk(0.0, _PULL_SAMPLES, self._pulled)[1]:
                parts.append(self._pulled[: len(more)].copy())
                stamps += more
                if len(more) < _PULL_SAMPLES:
                    break
        if self._counters and (places := self._counted_losses(np.vstack(parts)[:, self._counters[0]].tolist())):
            parts = [np.insert(np.vstack(parts), places, np.nan, axis=0)]
            stamps = np.insert(stamps, places, np.nan).tolist()
        self._held += parts
        return stamps

    def _counted_losses(self, numbers: list[float]) -> list[int]:
        """For each number that a counter of single samples leaves out, the place of the sample after it."""
        places: list[int] = []
        for place, number in enumerate(numbers):
            step = number - self._last_number
            if self._last_step == 1 and 1 < step <= _COUNTED_S * self.sfreq:
                places += [place] * round(step - 1)
            self._last_number, self._last_step = number, step
        return places

    def _take_held(self, n_times: int) -> Chunk:
        """The oldest held samples, as `(n_channels, n_times)`."""
        held = np.vstack(self._held, dtype=np.float64)
        self._held = [held[n_times:]] if n_times < len(held) else []
        self._newest_stamp, self._held_stamps = self._held_stamps[n_times - 1], self._held_stamps[n_times:]
        return held[:n_times].T

    def _assemble(self, values: Chunk, losses: list[Loss], first_row: int) -> Chunk:
        """The delivered channels in µV, with a column of NaN for each sample that is lost or made up."""
        values = self._header.calibrated(values)
        chunk = values[self._rows] * self._scale
        lost = ~np.isfinite(chunk).all(axis=0)
        for row in self._invented:
            lost |= values[row] > 0.5
        for row in self._valid:
            self._is_validated |= bool((values[row] > 0).any())  # A channel that is always 0 was not filled in.
            lost |= (values[row] == 0) & self._is_validated
        chunk[:, lost] = np.nan
        self._lost += int(np.count_nonzero(lost))
        for row, missing in reversed(losses):
            gap = self._gap(min(missing, round(_LONGEST_GAP_S * self.sfreq)))
            chunk = np.hstack([chunk[:, : row - first_row], gap, chunk[:, row - first_row :]])
        return chunk

    def _time_of_newest(self) -> float:
        """By the sender's stamp, which a slow network does not move."""
        if self._inlet is None or math.isnan(self._newest_stamp):
            return math.nan
        now = perf_counter()  # `arrived` may be too early, since more samples were pulled after the first.
        if self._times_are_provisional or now > self._next_offset:
            self._offset, self._next_offset = self._connection.clock_offset(), now + _OFFSET_S
        if math.isnan(self._offset):
            return now
        if self._times_are_provisional:
            self._times_are_provisional = False
            self._times.restart()
        time = self._newest_stamp + self._offset - clock_lead()
        delay = now - time
        if abs(delay) < OTHER_CLOCK_S:
            self._sender_shift = 0.0
            return time
        # Some senders stamp by the calendar. The quickest chunk so far then ties their clock to ours.
        if not 0 <= delay - self._sender_shift < OTHER_CLOCK_S:
            self._sender_shift = delay
        return time + self._sender_shift

    def _check_rate(self) -> None:
        rate = self._clock.other_rate
        if rate and not self._rate_is_named:
            self._rate_is_named = True
            warn(
                f"The LSL stream {self._name!r} states {self.sfreq:g} Hz, but its time stamps show about "
                f"{rate:.1f} Hz, so times and frequencies are wrong. Check that it is the raw signal, that its sender "
                "states the amplifier's rate, and that the link does not lose samples all the time."
            )

    def _ride_out(self) -> Chunk | None:
        """Look for the stream again, and give the time since the last sample as NaN, so that a host stays alive."""
        sleep(_POLL_S)
        if self._connection.reopen():
            header = self._connection.header
            if (header.sfreq, header.columns) != (self.sfreq, self._header.columns):
                self.close()
                raise InputError(f"The LSL stream {self._name!r} came back with other channels or rate. Start again.")
            self._header = header
            self._start()
            self._note_reconnect()
        if self._closed:
            self._release()
            return None
        self.arrived = perf_counter()
        return self._gap(max(1, self._owed()))
