"""A stream on the Lab Streaming Layer as a source. Emotiv and Muse headsets come in this way."""

import math
import re
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np

from fastbci._timing.clock import Clock, Loss, PacketStamps
from fastbci.errors import InputError, SourceError
from fastbci.files._columns.contents import MICROVOLTS_IN, Column, Options, Role, voltage_unit
from fastbci.files._columns.limits import listing
from fastbci.files._columns.roles import eeg_columns, stream_column, unique, with_role
from fastbci.sources._base import BUFFER_S, TIMEOUT_S, Chunk, LiveSource, switch, warn
from fastbci.sources._lsl_config import import_pylsl
from fastbci.sources._marker_feeds import ClockOffset

_SEARCH_S = 1.0  # liblsl's own default. In less, a second stream of the same name might not answer.
_POLL_S = 0.1  # A wait in liblsl cannot be interrupted, so Ctrl-C and close take effect this often.
_PULL_SAMPLES = 1024

_QUIET_S = 1.0  # Samples wait no longer than this for the next stamp to settle a doubt.
_LONGEST_GAP_S = 60.0  # A larger jump may be a clock that was set, and must not fill the memory.

# When its packet counter jumps by d, muse-lsl advances its stamps by d + 1 packets, though d - 1 were lost.
_MUSE_LSL = PacketStamps(size=12, overshoot=24)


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
        self._pylsl, self._name = import_pylsl(), name
        self._rate_is_named = False
        found = self._find(self.timeout)
        self._name, self._identity = found.name(), found.source_id()
        self._layout = self._connect(found)
        self.sfreq, columns = self._layout

        eeg = eeg_columns(columns)
        self._rows = eeg if eeg_only and eeg else list(range(len(columns)))
        names = unique(column.name for column in columns)
        self.channels = tuple(names[row] for row in self._rows)
        self._invented = with_role(columns, Role.INTERPOLATED)
        factors = [_microvolts_in(unit if unit and row in eeg else columns[row].unit) for row in self._rows]
        if unit and not eeg:
            factors = [_microvolts_in(unit)] * len(factors)
        self._scale = np.array([[factor or 1.0] for factor in factors])
        unknown = [row for row, factor in zip(self._rows, factors, strict=True) if not factor and row in (eeg or [0])]
        if unknown:
            stated = columns[unknown[0]].unit
            warn(
                f"The LSL stream {self._name!r} gives {f'the unit {stated!r}' if stated else 'no unit'}, so its "
                f"values are taken as µV. Say what they are, as in lsl:{self._name},unit=uV."
            )

    def _find(self, patience: float, identity: str | None = None) -> Any:
        deadline = perf_counter() + patience
        while True:
            seen = self._pylsl.resolve_streams(_SEARCH_S)
            if self._name:
                found = [info for info in seen if self._name in (info.name(), info.source_id())]
            else:
                found = [info for info in seen if info.type().upper() in ("EEG", "EXG")]
            found = [info for info in found if identity in (None, info.source_id())]
            if found or perf_counter() >= deadline:
                break
        if len(found) == 1:
            return found[0]
        wanted = f"named {self._name!r}" if self._name else "of type EEG"
        if found:
            choices = listing([f"{info.name()} on {info.hostname()} (id {info.source_id()!r})" for info in found])
            raise InputError(f"Several LSL streams are {wanted}: {choices}. Choose by name or by id, as in lsl:ID.")
        others = f"Those that did: {listing(sorted(info.name() for info in seen))}." if seen else "Nor did any other."
        raise SourceError(
            f"No LSL stream {wanted} answered in {patience:g} s. {others} "
            "Start the program that sends it, and check that no firewall is between."
        )

    def _connect(self, found: Any) -> tuple[float, list[Column]]:
        """Open the inlet, and return the stream's rate and channels."""
        if found.channel_format() == self._pylsl.cf_string or not 0 < found.nominal_srate() < math.inf:
            raise InputError(
                f"The LSL stream {self._name!r} is of type {found.type()!r}, and has no numbers at a steady rate. "
                "Name the amplifier's stream."
            )
        try:
            # liblsl's own recovery would hide the outage.
            inlet = self._pylsl.StreamInlet(found, recover=False)
            info = inlet.info(self.timeout)
            inlet.open_stream(self.timeout)
        except RuntimeError as error:
            raise SourceError(
                f"The LSL stream {self._name!r} was found, but does not answer: {error} Check the firewall."
            ) from None
        self._pulled = np.empty((_PULL_SAMPLES, info.channel_count()), dtype=inlet.value_type)
        self._clock = Clock(info.nominal_srate(), _MUSE_LSL if _is_muse_lsl(info) else None)
        self._held: list[Chunk] = []  # samples that the clock has yet to settle, as they came
        self._held_stamps: list[float] = []
        self._newest_stamp, self._clock_offset = math.nan, ClockOffset()
        self._heard = perf_counter()
        self._inlet: Any = inlet
        return info.nominal_srate(), _described(info)

    def _release(self) -> None:
        self._inlet = None  # pylsl destroys an inlet with its last reference.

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
        if away > self.buffer:
            stale = chunk[:, : max(0, chunk.shape[1] - round(self.buffer * self.sfreq))]
            if stale.size:
                self._blank(stale)
                self._overrun(away)
        self._check_rate()
        self.arrived = self._heard
        return chunk

    def _pull(self, inlet: Any) -> list[float]:
        """Wait a moment for samples, hold all that have come, and return their stamps."""
        first, stamp = inlet.pull_sample(_POLL_S)
        if first is None:
            return []
        self._heard, stamps = perf_counter(), [stamp]
        self._held.append(np.array([first], dtype=np.float64))
        with suppress(RuntimeError):  # The next pull meets the failure again.
            while more := inlet.pull_chunk(0.0, _PULL_SAMPLES, self._pulled)[1]:
                self._held.append(self._pulled[: len(more)].copy())
                stamps += more
                if len(more) < _PULL_SAMPLES:
                    break
        return stamps

    def _take_held(self, n_times: int) -> Chunk:
        """The oldest held samples, as `(n_channels, n_times)`."""
        held = np.vstack(self._held, dtype=np.float64)
        self._held = [held[n_times:]] if n_times < len(held) else []
        self._newest_stamp, self._held_stamps = self._held_stamps[n_times - 1], self._held_stamps[n_times:]
        return held[:n_times].T

    def _assemble(self, values: Chunk, losses: list[Loss], first_row: int) -> Chunk:
        """The delivered channels in µV, with a column of NaN for each sample that is lost or made up."""
        chunk = values[self._rows] * self._scale
        lost = ~np.isfinite(chunk).all(axis=0)
        for row in self._invented:
            lost |= values[row] > 0.5
        if count := int(np.count_nonzero(lost)):
            chunk[:, lost] = np.nan
            self._lost += count
        for row, missing in reversed(losses):
            gap = self._gap(min(missing, round(_LONGEST_GAP_S * self.sfreq)))
            chunk = np.hstack([chunk[:, : row - first_row], gap, chunk[:, row - first_row :]])
        return chunk

    def _time_of_newest(self) -> float:
        return math.nan if self._inlet is None else self._newest_stamp + self._clock_offset.of(self._inlet)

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
        with suppress(SourceError):
            # By its id too, so that a neighbour's headset of the same name is not taken for it.
            if self._connect(self._find(0, self._identity)) != self._layout:
                self.close()
                raise InputError(f"The LSL stream {self._name!r} came back with other channels or rate. Start again.")
            self._reconnects += 1
        if self._closed:
            self._release()
            return None
        self.arrived = perf_counter()
        return self._gap(max(1, self._owed()))


def _is_muse_lsl(info: Any) -> bool:
    """BlueMuse names its streams for the headset, and stamps each packet on arrival."""
    is_named_so = info.name() == info.desc().child_value("manufacturer") == "Muse"
    return is_named_so and info.source_id().startswith("Muse") and info.nominal_srate() == 256


def _described(info: Any) -> list[Column]:
    """The stream's channels, judged as they would be in an XDF file of it."""
    columns, node = [], info.desc().child("channels").child("channel")
    while not node.empty():
        columns.append(stream_column(node.child_value("label"), node.child_value("type"), node.child_value("unit")))
        node = node.next_sibling("channel")
    if len(columns) != info.channel_count():
        return [stream_column() for _ in range(info.channel_count())]
    return columns


def _microvolts_in(unit: str) -> float | None:
    if re.fullmatch(r"-?\d", unit, re.ASCII):  # a power of ten of volts, as MNE-LSL writes it
        return 10.0 ** (int(unit) + 6)
    return MICROVOLTS_IN.get(voltage_unit(unit) or "")
