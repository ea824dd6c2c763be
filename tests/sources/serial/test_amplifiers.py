"""The real reader against the emulator, on pseudo-terminals."""

import errno
import os
import threading
import time
import warnings

import numpy as np
import pytest
import serial
from numpy.testing import assert_allclose, assert_array_equal
from wire import PATIENT, ignore_bursts, import_brainflow, needs_pty, serving, take, wait_until

from fastbci import open_source
from fastbci.errors import FastBCIWarning, InputError, SourceError
from fastbci.sources._emulator import boards
from fastbci.sources._emulator.boards import CytonBoard, make_board
from fastbci.sources._emulator.terminal import Faults
from fastbci.sources._serial import chords, port

pytestmark = [needs_pty, ignore_bursts]


def signal_for(board, n_times=4000):
    return np.random.default_rng(0).normal(0, 40, (board.n_channels, n_times))


@pytest.mark.parametrize(
    ("board", "step"),
    [
        (make_board("cyton"), 0.0224),
        (make_board("daisy"), 0.0224),
        (make_board("openeeg"), 0.488),
        (make_board("openeeg-p3", 2), 0.488),
        (make_board("openeeg-p3", 4), 0.488),
        (make_board("openeeg-p3", 6), 0.488),
        (make_board("thinkgear"), 0.22),
        (make_board("chords"), 0.5),
        (boards.ChordsBoard("GIGA-R1"), 0.5),
        (boards.ChordsBoard("NPG-LITE", 3), 0.5),
        (boards.ChordsBoard("NPG-LITE", 6), 0.5),
        (make_board("text", 2, 160), 0.01),
    ],
    ids=lambda each: f"{type(each).__name__}{each.n_channels}" if isinstance(each, boards.Board) else "",
)
def test_each_protocol_carries_a_signal_to_within_half_a_count(board, step):
    signal = signal_for(board, 200)
    with (
        serving(board, signal) as emulator,
        open_source(board.spec.format(emulator.port), **PATIENT) as source,
    ):
        samples = take(source, 40)
        assert (source.sfreq, len(source.channels), source.unit) == (board.sfreq, board.n_channels, "µV")
        assert (source.stats.samples, source.stats.lost) == (samples.shape[1], np.isnan(samples[0]).sum())
    looped = np.tile(signal, 2)
    assert any(np.abs(looped[:, k : k + 40] - samples[:, :40]).max() <= step / 2 for k in range(200))


@pytest.mark.parametrize("n_channels", [8, 16])
def test_brainflow_reads_the_same_samples(n_channels):
    brainflow = import_brainflow()
    board = CytonBoard(n_channels)
    board_id = brainflow.BoardIds.CYTON_BOARD if n_channels == 8 else brainflow.BoardIds.CYTON_DAISY_BOARD
    with serving(board, signal_for(board) * 1000) as emulator:
        with open_source(f"cyton:{emulator.port}", **PATIENT) as source:
            ours = take(source, 140)[:, :140]
        parameters = brainflow.BrainFlowInputParams()
        parameters.serial_port = emulator.port
        peer = brainflow.BoardShim(board_id, parameters)
        peer.prepare_session()
        try:
            peer.start_stream()
            wait_until(lambda: peer.get_board_data_count() > 141)
            theirs = peer.get_board_data()[brainflow.BoardShim.get_eeg_channels(board_id)]
        finally:
            peer.release_session()
    invalid_pair = n_channels == 16
    assert_allclose(ours, theirs[:, invalid_pair : invalid_pair + 140], rtol=1e-6)


@pytest.mark.parametrize("n_channels", [8, 16])
def test_a_faulty_line_gives_only_true_samples_in_their_places(n_channels):
    board = CytonBoard(n_channels)
    signal, faults = signal_for(board), Faults(drop=0.03, stray=0.02, missing=0.02, seed=1)
    with (
        serving(board, signal, faults) as emulator,
        open_source(f"cyton:{emulator.port}", **PATIENT) as source,
    ):
        samples = take(source, 280)[:, :280]
        assert source.stats.skipped_bytes > 0
    kept = ~np.isnan(samples[0])
    assert 0.6 < kept.mean() < 1
    first = np.abs(signal[:, :10] - samples[:, :1]).max(axis=0).argmin()
    assert_allclose(samples[:, kept], signal[:, first : first + 280][:, kept], atol=0.012)


def test_the_gain_is_set_on_every_channel_and_railed_channels_are_named():
    board = CytonBoard(16)
    signal = np.full((16, 1), 300_000.0)
    signal[9] = -1e6
    with (
        serving(board, signal) as emulator,
        open_source(f"cyton:{emulator.port},gain=8", **PATIENT) as source,
    ):
        assert_allclose(take(source, 3)[:, 0], np.maximum(signal[:, 0], -562_500), atol=0.07)
        assert board.gains == [8] * 16
        assert source.stats.railed == ("ch10",)


def test_a_streaming_board_is_restarted_and_closing_stops_it():
    board = CytonBoard()
    signal = signal_for(board)
    with serving(board, signal, Faults(state="streaming")) as emulator:
        wait_until(lambda: board.counter > 20)
        with open_source(f"cyton:{emulator.port}", **PATIENT) as source:
            first = next(iter(source))
            copy = first.copy()
            take(source, 10)
        assert_array_equal(first, copy)
        assert_allclose(first[:, 0], signal[:, 0], atol=0.012)
        assert list(source) == []
        wait_until(lambda: not board.streaming)


def test_pyserials_own_read_gives_the_same_samples():
    board = CytonBoard()
    signal = signal_for(board)
    with serving(board, signal) as emulator, open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        source._port._descriptors = []  # as on Windows
        assert_allclose(take(source, 20)[:, :20], signal[:, :20], atol=0.012)
        emulator.unplug()
        with pytest.raises(SourceError, match="unplugged"):
            take(source, 10**6)


class GarbledDaisy(CytonBoard):
    def receive(self, data):
        return super().receive(data).replace(b"Daisy", b"Da\x93sy")


@pytest.mark.parametrize(
    ("kind", "board", "state", "message"),
    [
        ("cyton", CytonBoard(), "silent", "was silent.*switched to PC"),
        ("cyton", CytonBoard(), "noise", "sent noise.*switched to PC"),
        ("cyton", GarbledDaisy(16), None, "sent noise"),
        ("cyton", CytonBoard(), "failure", "Device failed to poll Host.*switched to PC"),
        ("cyton", make_board("openeeg"), None, "may be no Cyton|sent noise"),
        ("openeeg", make_board("thinkgear"), None, "no valid samples.*baud"),
        ("thinkgear", make_board("thinkgear"), "silent", "silent.*paired"),
        ("text", make_board("text"), "noise", "no valid samples.*baud"),
        ("chords", make_board("chords"), "silent", "silent.*Chords firmware"),
    ],
)
def test_a_device_that_does_not_answer_properly_gets_a_remedy(kind, board, state, message):
    settings = {"text": {"scale": 1, "sfreq": 256}, "chords": {"scale": 1}}.get(kind, {})
    with serving(board, faults=Faults(state=state)) as emulator:
        with pytest.raises(SourceError, match=message):
            take(open_source(f"{kind}:{emulator.port}", timeout=1.5, **settings), 1)
        port.Port(emulator.port, 9600).close()  # It is not left locked.


def test_chords_commands_are_not_sent_to_what_may_be_a_cyton(monkeypatch):
    monkeypatch.setattr(chords, "may_be_cyton", lambda name: True)
    near, far = os.openpty()
    os.set_blocking(near, False)
    with pytest.raises(SourceError, match="may be a Cyton"):
        open_source(f"chords:{os.ttyname(far)},scale=1")
    with pytest.raises(BlockingIOError):
        os.read(near, 100)
    os.close(near)
    os.close(far)


def test_a_protocol_without_a_scale_says_so_and_gives_counts():
    with serving(make_board("chords"), np.zeros((6, 1))) as emulator:
        with pytest.warns(FastBCIWarning, match="no µV scale.*scale="):
            source = open_source(f"chords:{emulator.port}", **PATIENT)
        with source:
            assert (source.unit, take(source, 1)[0, 0]) == ("count", 512)


def test_a_missing_port_and_a_plain_file_get_a_remedy(tmp_path):
    with pytest.raises(SourceError, match=r"does not exist.*fastbci devices"):
        open_source(f"cyton:{tmp_path / 'gone'}")
    (tmp_path / "plain").touch()
    with pytest.raises(SourceError, match="as a serial port"):
        open_source(f"cyton:{tmp_path / 'plain'}")


def test_a_busy_port_gets_a_remedy_and_its_first_reader_goes_on():
    with serving(CytonBoard()) as emulator, open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        with pytest.raises(SourceError, match=r"busy.*Close"):
            open_source(f"cyton:{emulator.port}")
        assert np.isfinite(take(source, 20)).all()


def test_a_forbidden_port_gets_a_remedy(monkeypatch):
    def forbid(*args, **more):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "Serial", forbid)
    with pytest.raises(SourceError, match=r"denied.*dialout"):
        open_source("cyton:locked")


def test_the_latency_timer_is_lowered(tmp_path, monkeypatch):
    (tmp_path / "timer").write_text("16\n")
    monkeypatch.setattr(port, "_timer_path", lambda name: str(tmp_path / "timer"))
    with serving(CytonBoard()) as emulator:
        port.Port(emulator.port, 115200).close()
    assert (tmp_path / "timer").read_text() == "1"


def test_closing_from_another_thread_ends_the_iteration():
    with serving(CytonBoard()) as emulator, open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        reading = threading.Thread(target=take, args=(source, 10**9), daemon=True)
        reading.start()
        wait_until(lambda: source.stats.samples > 10)
        source.close()
        reading.join(120)
        assert not reading.is_alive()


def test_unplugging_gets_a_remedy():
    with serving(CytonBoard()) as emulator, open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        take(source, 5)
        emulator.unplug()
        with pytest.raises(SourceError, match=r"unplugged.*reconnect"):
            take(source, 10**6)


@pytest.mark.parametrize("n_channels", [8, 16])
def test_reconnecting_fills_the_outage_with_nan_and_refuses_another_device(tmp_path, n_channels):
    link, began = tmp_path / "port", time.perf_counter()
    with serving(CytonBoard(), np.full((8, 1), 10.0)) as emulator:
        link.symlink_to(emulator.port)
        source = open_source(f"cyton:{link}", reconnect=True, **PATIENT)
        take(source, 10)
        link.unlink()  # Before the terminal's name is free for another program.
    with source, serving(CytonBoard(n_channels), np.full((n_channels, 1), 20.0)) as emulator:
        with warnings.catch_warnings(record=True, action="always") as caught:
            while source.stats.lost < 100:
                take(source, 1)
        assert any("unplugged" in str(warning.message) for warning in caught)
        link.symlink_to(emulator.port)
        if n_channels == 16:
            with pytest.raises(InputError, match="came back with 16 channels"):
                take(source, 10**6)
            return
        while np.isnan(value := take(source, 1)[0, -1]):
            pass
        assert (value, source.stats.reconnects) == (pytest.approx(20, abs=0.012), 1)
        assert source.stats.samples <= (time.perf_counter() - began) * 250 + 2
