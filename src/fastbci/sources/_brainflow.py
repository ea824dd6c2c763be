"""A board that BrainFlow drives as a source: Ganglion, Muse, Unicorn and many more."""

import math
import os
import warnings
import weakref
from collections.abc import Iterable
from contextlib import suppress
from time import perf_counter, sleep
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.clock import Clock
from fastbci._timing.counter import are_invalid
from fastbci._utils.extras import require
from fastbci._utils.validation import checked_rate, real_number, whole_number
from fastbci.errors import InputError, MissingExtraError, SourceError, suggest
from fastbci.files._tables.boards import board_named
from fastbci.sources._base import BUFFER_S, TIMEOUT_S, Chunk, LiveSource, numbered

_POLL_S = 0.01  # BrainFlow has no call that waits for samples, and each look is three slow calls into it.
_OUTAGE_POLL_S = 0.1  # how often a host gets NaN while the board is away
_RETRY_S = 1.0  # between attempts to open a board that is away
_RING_SAMPLES = 450_000  # BrainFlow's own default: half an hour at 250 Hz
_RELAYS = ("playback_file", "streaming")  # They pass on the rows of their master board.
# BrainFlow gives the Ultracortex's default positions to several boards whose electrodes can go anywhere.
_DEFAULT_MONTAGE = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
# A Knight starts again when its port opens. It takes commands once it streams, and only one at a time.
_KNIGHT, _KNIGHT_START_S, _KNIGHT_COMMAND_S = "neuropawn_knight", 2.0, 1.0

_PORT_REMEDY = "Check serial_port, that you may open it, and that no other program has it."
_REMEDIES = {
    "INVALID_ARGUMENTS_ERROR": "A setting that this board needs, such as serial_port or file, is missing or wrong.",
    "UNABLE_TO_OPEN_PORT_ERROR": _PORT_REMEDY,
    "PORT_ALREADY_OPEN_ERROR": _PORT_REMEDY,
    "ANOTHER_BOARD_IS_CREATED_ERROR": "This program has it open already. Close that source first.",
    "UNSUPPORTED_BOARD_ERROR": "BrainFlow has no driver for it on this system.",
}
_USUAL_REMEDY = "Check that it is switched on and in reach, and that no other program has it."


class BrainFlowSource(LiveSource):
    """The EEG rows of the board with this name or id in BrainFlow's `BoardIds`.

    The settings from `serial_port` to `master_board` are those of `BrainFlowInputParams`, whose own timeout
    is `search_timeout` here. `scale` is the µV in one unit of BrainFlow's values. Each string in `config`
    goes to `config_board` whenever the board is opened. `sfreq` is the true rate, where BrainFlow states another.
    """

    def __init__(
        self,
        board: str,
        *,
        serial_port: str = "",
        mac_address: str = "",
        serial_number: str = "",
        ip_address: str = "",
        ip_port: int = 0,
        ip_protocol: int = 0,
        other_info: str = "",
        file: str | os.PathLike[str] = "",
        master_board: str | int | None = None,
        search_timeout: int = 0,
        config: str | Iterable[str] = (),
        sfreq: float | None = None,
        scale: float = 1.0,
        buffer: float = BUFFER_S,
        timeout: float = TIMEOUT_S,
        reconnect: bool = False,
    ) -> None:
        super().__init__(board, buffer=buffer, timeout=timeout, reconnect=reconnect)
        self._scale = real_number("scale", scale)
        self._config = list(config) if isinstance(config, Iterable) and not isinstance(config, str) else [config]
        if not all(isinstance(command, str) and command for command in self._config):
            raise InputError(f"The setting config is a command for the board, or a list of them, not {config!r}.")
        self._given_sfreq = None if sfreq is None else checked_rate(sfreq)
        self._brainflow = _import_brainflow()
        self._name, board_id = _find_board(self._brainflow, board)

        params = self._brainflow.BrainFlowInputParams()
        params.serial_port = str(serial_port)
        params.mac_address = str(mac_address)
        params.serial_number = str(serial_number)
        params.ip_address = str(ip_address)
        params.ip_port = whole_number("ip_port", ip_port, 0)
        params.ip_protocol = whole_number("ip_protocol", ip_protocol, 0)
        params.other_info = str(other_info)
        params.file = str(file)
        params.timeout = whole_number("search_timeout", search_timeout, 0)
        if self._name == "playback_file" and not os.path.isfile(params.file):
            raise InputError(f"There is no file {params.file!r} to play back. Name one, as in file=recording.csv.")
        if self._name in _RELAYS:
            if master_board is None:
                raise InputError(f"Say which board made the samples, as in brainflow:{board},master_board=cyton.")
            master, params.master_board = _find_board(self._brainflow, master_board)
            self._describe(master, params.master_board)
        elif master_board is not None:
            raise InputError(f"The setting master_board is only for {' and '.join(_RELAYS)}. Leave it out.")
        else:
            self._describe(self._name, board_id)

        self._board = _shim(self._brainflow, board_id, params)
        self._session: weakref.finalize[Any, Any] | None = None
        self._is_away = False
        self._start()

    def _describe(self, name: str, board_id: int) -> None:
        description = {}
        with suppress(self._brainflow.BrainFlowError):
            description = self._brainflow.BoardShim.get_board_descr(board_id)
        self._rows = description.get("eeg_channels")
        if not self._rows:
            raise InputError(f"BrainFlow's board {name} has no EEG channels. Name an EEG amplifier.")
        self.sfreq = self._given_sfreq or float(description["sampling_rate"])
        names = tuple(filter(None, description.get("eeg_names", "").split(",")))
        are_real = len(names) == len(self._rows) and names[: len(_DEFAULT_MONTAGE)] != _DEFAULT_MONTAGE
        self.channels = names if are_real else numbered(len(self._rows))
        board = board_named(name)
        self._counter, self._valid_row = board.counter, board.row_of("valid")
        self._number_row = description.get("package_num_channel", 0)
        self._stamp_row = description["timestamp_channel"]

    def _start(self) -> None:
        try:
            self._board.prepare_session()
            # This also stops the board of a host that forgets to close the source.
            self._session = weakref.finalize(self, _end_session, self._brainflow, self._board)
            if self._name == "playback_file":
                self._board.config_board("old_timestamps")
            self._configure_and_stream()
            if not self._given_sfreq and self._name not in _RELAYS:
                self.sfreq = float(self._board.get_board_sampling_rate())
        except BaseException as error:
            self._release()
            if not isinstance(error, self._brainflow.BrainFlowError):
                raise
            code = str(error).partition(":")[0]
            remedy = _REMEDIES.get(code, _USUAL_REMEDY)
            raise SourceError(f"BrainFlow cannot open the board {self._name} ({code}). {remedy}") from None
        self._heard = perf_counter()
        self._last_number = self._last_stamp = math.nan
        self._clock = Clock(self.sfreq)

    def _configure_and_stream(self) -> None:
        if not (self._config and self._name.startswith(_KNIGHT)):
            for command in self._config:
                self._send(command)
            self._board.start_stream(_RING_SAMPLES)
            return
        self._board.start_stream(_RING_SAMPLES)
        sleep(_KNIGHT_START_S)
        for command in self._config:
            self._send(command)
            sleep(_KNIGHT_COMMAND_S)
        self._board.get_board_data()  # These samples were taken with other settings.

    def _send(self, command: str) -> None:
        try:
            with suppress(UnicodeDecodeError):  # BrainFlow decodes the answer, which need not be text.
                self._board.config_board(command)
        except self._brainflow.BrainFlowError as error:
            raise SourceError(
                f"BrainFlow's board {self._name} did not take the command {command!r} "
                f"({str(error).partition(':')[0]}). Check the setting config against the board's manual."
            ) from None

    def _release(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session()

    def _read(self) -> Chunk | None:
        if self._is_away:
            return self._ride_out()
        asked = perf_counter()
        away = asked - self._heard
        sleep(max(0.0, _POLL_S - away))
        while (chunk := self._fetch()) is None:
            if self._closed:
                return None
            if perf_counter() - asked > self.timeout:
                self._give_up()
                return self._ride_out()
            sleep(_POLL_S)
        self._blank_stale(chunk, away)
        return chunk

    def _fetch(self) -> Chunk | None:
        """All that BrainFlow has gathered, in µV and with its gaps, or None."""
        try:
            data = self._board.get_board_data()
        except self._brainflow.BrainFlowError:  # The session has ended, which the caller meets as silence.
            return None
        has_overflowed = data.shape[1] >= _RING_SAMPLES
        if self._counter and self._counter.stale_repeats:
            data = data[:, np.diff(data[self._number_row], prepend=self._last_number) != 0]
        if not data.size:
            return None
        self.arrived = self._heard = perf_counter()
        chunk = data[self._rows] * self._scale
        damaged = ~np.isfinite(chunk).all(axis=0)
        if self._valid_row is not None:
            damaged |= are_invalid(data[self._valid_row])
        chunk[:, damaged] = np.nan
        self._lost += int(np.count_nonzero(damaged))
        stamps = data[self._stamp_row]
        missing = self._missing(data[self._number_row], stamps, has_overflowed)
        if missing is not None:
            self._lost += int(missing.sum())
            places = np.repeat(np.arange(len(missing)), missing)
            chunk, stamps = np.insert(chunk, places, np.nan, axis=1), np.insert(stamps, places, np.nan)
        self._check_rate(stamps)
        return chunk

    def _check_rate(self, stamps: Chunk) -> None:
        """BrainFlow states the rate that it has asked for or takes to be usual, and measures none."""
        self._clock.feed(stamps.tolist())
        if rate := self._clock.other_rate:
            self.close()
            raise SourceError(
                f"BrainFlow's board {self._name} should give {self.sfreq:g} Hz, but gives about {rate:.1f} Hz, so "
                "times and frequencies would be wrong. Set the board's rate with the setting config, or state the "
                "true one as the setting sfreq. If the link loses samples all the time, bring the board closer."
            )

    def _missing(self, numbers: Chunk, stamps: Chunk, has_overflowed: bool) -> NDArray[np.int64] | None:
        """How many samples were lost before each of these, or None if none were."""
        last_number, last_stamp = self._last_number, self._last_stamp
        self._last_number, self._last_stamp = numbers[-1], stamps[-1]
        missing = np.zeros(len(numbers), dtype=np.int64)
        if self._counter and self._counter.jumps([last_number, *numbers.tolist()]):
            missing = self._counter.missing(np.append(last_number, numbers), np.append(last_stamp, stamps), self.sfreq)
        if has_overflowed and stamps[0] > last_stamp:
            missing[0] = max(0, round((stamps[0] - last_stamp) * self.sfreq) - 1)
        return missing if missing.any() else None

    def _give_up(self) -> None:
        cause = f"BrainFlow's board {self._name} has been silent for {self.timeout:g} s"
        remedy = "The file has ended, or is not from master_board." if self._name == "playback_file" else _USUAL_REMEDY
        self._begin_outage(SourceError(f"{cause}. {remedy}"), cause, since=self._heard)
        self._is_away, self._retry_at = True, perf_counter()

    def _ride_out(self) -> Chunk | None:
        """Open the board again, and give the time until it sends as NaN, so that a host stays alive."""
        while not self._closed:
            if self._session is None and perf_counter() >= self._retry_at:
                with suppress(SourceError):
                    self._start()
                self._retry_at = perf_counter() + _RETRY_S
            sleep(_OUTAGE_POLL_S)
            if self._session is not None and (chunk := self._fetch()) is not None:
                self._is_away = False
                self._note_reconnect()
                return np.hstack([self._gap(max(0, self._owed() - chunk.shape[1])), chunk])
            self.arrived = perf_counter()
            if self.arrived - self._heard > self.timeout:
                self._release()
            if (owed := self._owed()) > 0:
                return self._gap(owed)
        self._release()
        return None


def _import_brainflow() -> ModuleType:
    with warnings.catch_warnings(action="ignore"):  # On Python 3.11 it imports pkg_resources, which warns.
        brainflow = require("brainflow", "brainflow", "This source")
        try:
            # This loads its library. Its errors often say more than their codes, and the rest is chatter.
            brainflow.BoardShim.set_log_level(brainflow.LogLevels.LEVEL_ERROR)
        except ImportError as error:
            raise MissingExtraError(
                'On this Python, BrainFlow needs setuptools<81: pip install "fastbci[brainflow]"'
            ) from error
        except OSError as error:
            raise MissingExtraError(
                f"BrainFlow cannot load its library ({error}). Build BrainFlow from source for this system."
            ) from error
    return brainflow


def _find_board(brainflow: ModuleType, board: object) -> tuple[str, int]:
    """The short name and the id of a board that is given by either."""
    ids = {_short(member.name): int(member) for member in brainflow.BoardIds if member.name != "NO_BOARD"}
    wanted = str(int(board)) if isinstance(board, int) else _short(str(board))
    for name, board_id in ids.items():
        if wanted in (name, str(board_id)):
            return name, board_id
    problem = f"BrainFlow has no board {board!r}." if wanted else "Name a board, as in brainflow:synthetic."
    raise InputError(f"{problem} {suggest(wanted, ids)}")


def _short(name: str) -> str:
    return name.strip().lower().replace("_board", "")


def _shim(brainflow: ModuleType, board_id: int, params: Any) -> Any:
    """A `BoardShim` without its finalizer, which would end any later session that has the same settings."""
    shim = type("BoardShim", (brainflow.BoardShim,), {"__del__": lambda self: None})
    return shim(board_id, params)


def _end_session(brainflow: ModuleType, board: Any) -> None:
    with suppress(brainflow.BrainFlowError):  # A board that has gone cannot be told to stop.
        board.release_session()
