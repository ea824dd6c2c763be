"""The real reader against the ways in which emulated boards and their firmware differ."""

import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from wire import PATIENT, ignore_bursts, needs_pty, serving, take, wait_until

import fastbci as fb
from fastbci import open_source
from fastbci.errors import InputError, SourceError
from fastbci.sources._emulator.boards import ChordsBoard, CytonBoard, ThinkGearBoard, _thinkgear_packet
from fastbci.sources._emulator.terminal import Faults
from fastbci.sources._recorder import writer_for
from fastbci.sources._serial import chords, thinkgear

pytestmark = [needs_pty, ignore_bursts]

STATUS_S = 0.25  # between the status packets of a MindWave's dongle; the emulator's choice
HEADSET_ID = b"\x7b\x04"
READ_STRING_S = 1.0  # Arduino's Serial.readString returns after this much silence.


class MindWaveDongle(ThinkGearBoard):
    """Reports its status until it is told to connect. Its search for the headset takes `search` seconds."""

    baud = 115200
    streaming = False

    def __init__(self, search: float = 0.0, headset_on: bool = True) -> None:
        self.headset_on, self._search = headset_on, search
        self._search_ends: float | None = None
        self._status_due = 0.0

    def receive(self, data: bytes) -> bytes:
        if b"\xc2" not in data:
            return b""
        if self.streaming or self._search_ends is not None:
            return _thinkgear_packet(b"\xd3\x00")  # denied
        self._search_ends = time.perf_counter() + self._search
        return b""

    def tick(self) -> bytes:
        now = time.perf_counter()
        if self._search_ends is not None and now >= self._search_ends:
            return self._end_search()
        if self.streaming or now < self._status_due:
            return b""
        self._status_due = now + STATUS_S
        searching = self._search_ends is not None
        return _thinkgear_packet(b"\xd4\x01%c" % searching)

    def _end_search(self) -> bytes:
        self._search_ends = None
        if not self.headset_on:
            return _thinkgear_packet(b"\xd1\x00")
        self.streaming = True
        self.starts += 1
        return _thinkgear_packet(b"\xd0\x02" + HEADSET_ID)


class Chords2024Board(ChordsBoard):
    """The UNO sketches of October 2024, to which a command is all that comes before a second of silence."""

    _heard = 0.0  # when the last byte came

    def receive(self, data: bytes) -> bytes:
        self._line += data
        self._heard = time.perf_counter()
        return b""

    def tick(self) -> bytes:
        if not self._line or time.perf_counter() - self._heard < READ_STRING_S:
            return b""
        command, self._line = self._line.strip(), b""
        if command == b"STATUS":
            return b"START\r\n" if self.streaming else b"STOP\r\n"
        return self._obey(command) if command in (b"WHORU", b"START", b"STOP") else b""


def steady(board, microvolts):
    return np.full((board.n_channels, 1), float(microvolts))


def first_sample(board, signal, settings="", faults=None):
    with (
        serving(board, signal, faults) as emulator,
        open_source(board.spec.format(emulator.port) + settings, **PATIENT) as source,
    ):
        return take(source, 1)[:, 0]


def overheard(board):
    """Grows by each byte that the board receives."""
    heard, receive = bytearray(), board.receive
    board.receive = lambda data: heard.extend(data) or receive(data)
    return heard


@pytest.mark.parametrize("firmware", [1, 2, 3])
def test_a_cytons_gain_is_set_on_each_firmware(firmware):
    board = CytonBoard(firmware=firmware)
    assert_allclose(first_sample(board, steady(board, 1000), ",gain=8"), 1000, atol=0.04)
    assert board.gains == [8] * 8


def test_a_cyton_that_was_left_at_another_rate_keeps_its_gain():
    board = CytonBoard()
    assert board.receive(b"~4") == b"Success: Sample rate is 1000Hz$$$"
    assert_allclose(first_sample(board, steady(board, 1000), ",gain=8"), 1000, atol=0.04)


@pytest.mark.parametrize(("settings", "linked"), [("", False), (",baud=115200", False), ("", True)])
def test_a_mindwave_dongle_is_found_and_told_to_connect_only_if_it_must_be(settings, linked):
    board = MindWaveDongle(search=0.3)
    heard, faults = overheard(board), Faults(state="streaming" if linked else None)
    assert_allclose(first_sample(board, steady(board, 100), settings, faults), 100, atol=0.11)
    assert heard == (b"" if linked else b"\xc2")


def test_a_dongle_without_a_headset_gets_a_remedy():
    with serving(MindWaveDongle(headset_on=False)) as emulator, pytest.raises(SourceError, match=r"no headset.*Switch"):
        open_source(f"thinkgear:{emulator.port},baud=115200", timeout=3)


def test_a_thinkgear_module_at_57600_baud_is_sent_nothing():
    board = ThinkGearBoard()
    board.baud, heard = 57600, overheard(board)
    assert_allclose(first_sample(board, steady(board, 100)), 100, atol=0.11)
    assert not heard


def test_with_reconnect_a_headset_may_be_switched_on_after_opening():
    board = ThinkGearBoard()
    board.baud, board.streaming = 57600, False
    with (
        serving(board, steady(board, 100)) as emulator,
        warnings.catch_warnings(action="ignore"),
        open_source(f"thinkgear:{emulator.port}", reconnect=True, timeout=0.5) as source,
    ):
        board.streaming = True
        wait_until(lambda: np.isfinite(take(source, 1)).any())


def test_a_headset_off_the_skin_is_a_problem_while_it_lasts_and_warns_each_time():
    board = ThinkGearBoard()
    with (
        serving(board, steady(board, 100)) as emulator,
        open_source(f"thinkgear:{emulator.port}", **PATIENT) as source,
        warnings.catch_warnings(record=True, action="default") as caught,  # which hides a repeated message
    ):
        assert source.problem is None
        for board.on_skin in (False, True, False):
            wait_until(lambda: take(source, 1).size and (source.problem is None) == board.on_skin)
        assert_allclose(np.nanmean(take(source, 600)), 100, atol=0.11)  # This spans another summary.
        assert "not on the skin" in source.problem
    assert sum("not on the skin" in str(warning.message) for warning in caught) == 2


@pytest.mark.parametrize(("count", "railed"), [(9000, ()), (2047, ("ch1",)), (-32768, ("ch1",))])
def test_thinkgear_values_of_16_bits_are_recorded_whole(tmp_path, count, railed):
    board, microvolts = ThinkGearBoard(), count * thinkgear.NOMINAL_SCALE
    with (
        serving(board, steady(board, microvolts)) as emulator,
        open_source(f"thinkgear:{emulator.port}", **PATIENT) as source,
    ):
        writer = writer_for(source, {"Fp1": 0}, tmp_path / "a.bdf")
        writer.write(take(source, 1))
        writer.close()
        assert source.stats.railed == railed
    assert_allclose(fb.read(tmp_path / "a.bdf").data[0, 0], microvolts, atol=0.01)


@pytest.mark.parametrize(("built_with", "sfreq"), [(None, 500), (250, 250)])
def test_an_esp32_s3_has_16_channels_at_the_rate_of_its_sketch(built_with, sfreq):
    board = ChordsBoard("ESP32-S3", sfreq=built_with)
    with (
        serving(board, steady(board, 1000)) as emulator,
        open_source(board.spec.format(emulator.port), **PATIENT) as source,
    ):
        assert (source.sfreq, take(source, 1)[:, 0].tolist()) == (sfreq, [1000] * 16)


def test_a_bad_chords_rate_is_refused_before_the_port_is_opened():
    with pytest.raises(InputError, match=r"sfreq .*number above 0"):
        open_source("chords:nowhere,scale=1,sfreq=0")


@pytest.mark.parametrize(("baud", "state"), [(115200, None), (230400, "streaming")])
def test_an_uno_of_2024_is_started_and_stopped(baud, state):
    board = Chords2024Board()
    board.baud = baud
    with serving(board, steady(board, 100), Faults(state=state)) as emulator:
        with open_source(board.spec.format(emulator.port), timeout=10, buffer=600) as source:
            assert take(source, 1)[:, 0].tolist() == [100] * 6
        wait_until(lambda: not board.streaming)


@pytest.mark.parametrize("n_channels", [3, 6])
def test_an_npg_lites_channels_are_counted_though_one_is_over_range(monkeypatch, n_channels):
    parser = chords.PacketParser
    monkeypatch.setattr(chords, "PacketParser", lambda *layout: parser(*layout[:4], bits=16))  # It refuses no value.
    counts = np.array([4200] + [0x0101] * (n_channels - 1))  # 01 is also the byte that ends a packet.
    signal = (counts[:, None] - 2048) * ChordsBoard.SCALE
    assert_allclose(first_sample(ChordsBoard("NPG-LITE", n_channels), signal), signal[:, 0])
