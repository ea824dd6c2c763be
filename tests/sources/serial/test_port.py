"""The port, on a board that does not read, and on a mock of pyserial. Windows itself is never run."""

import os
import threading
import time
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo
from wire import needs_pty

from fastbci.errors import SourceError
from fastbci.sources._serial import port


class MockSerial:
    """Notes each assignment on which pyserial would configure the port. `deaf` is a board that does not read."""

    is_open, deaf, waiting, queued = True, False, b"", b""

    def __init__(self, name, baudrate, timeout=None, **settings):
        vars(self).update(baudrate=baudrate, timeout=timeout, configured=[], unplugged=threading.Event())

    def __setattr__(self, name, value):
        if hasattr(serial.SerialBase, name):
            self.configured.append(name)
        vars(self)[name] = value

    in_waiting = property(lambda self: len(self.waiting))
    out_waiting = property(lambda self: len(self.queued))

    def read(self, size):
        if size > len(self.waiting):
            time.sleep(self.timeout)
        data, self.waiting = self.waiting[:size], self.waiting[size:]
        return data

    def write(self, data):
        self.queued += data * self.deaf

    def reset_output_buffer(self):
        self.queued = b""

    def flush(self):
        assert not self.queued, "this would wait for ever"

    def close(self):
        if self.queued:
            self.unplugged.wait(60)
        self.is_open = False


@pytest.fixture
def windows(monkeypatch):
    realpath = os.path.realpath

    def guarded(path, **options):
        assert "COM" not in str(path).upper()[:7], "this would open the port"
        return realpath(path, **options)

    monkeypatch.setattr(port, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(serial, "Serial", MockSerial)
    monkeypatch.setattr(os.path, "realpath", guarded)
    monkeypatch.setattr(port, "_WRITE_TIMEOUT_S", 0.05)


def test_only_a_change_of_baud_configures_an_open_port(windows):
    opened = port.Port("COM3", 115200)
    for timeout in (0.0, 0.03, 0.05):
        opened._serial.waiting = b"abc"
        assert opened.read(timeout) == b"abc"
        began = time.perf_counter()
        assert opened.read(timeout) == b""
        assert time.perf_counter() - began >= timeout
        opened.write(b"v")
    opened.set_baud(115200)
    assert opened._serial.configured == []
    opened.set_baud(57600)
    assert opened._serial.configured == ["baudrate"]


def test_com_ports_are_listed_and_recognized_without_realpath(windows, monkeypatch):
    dongle = ListPortInfo("COM12", skip_link_detection=True)
    dongle.vid, dongle.pid = port.CYTON_USB_ID
    monkeypatch.setattr(list_ports, "comports", lambda: [dongle])
    assert port.describe_ports()[0]["guess"] == "cyton:COM12"
    assert [port.may_be_cyton(name) for name in ("COM12", "com12", r"\\.\COM12", "COM1")] == [True] * 3 + [False]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
def test_a_cyton_is_known_by_both_of_its_names_on_macos(monkeypatch):
    dongle = ListPortInfo("/dev/cu.usbserial-DM01", skip_link_detection=True)
    dongle.vid, dongle.pid = port.CYTON_USB_ID
    monkeypatch.setattr(list_ports, "comports", lambda: [dongle])
    names = ("cu.usbserial-DM01", "tty.usbserial-DM01", "tty.usbserial-DM02")
    assert [port.may_be_cyton(f"/dev/{name}") for name in names] == [True, True, False]


def test_a_board_that_does_not_read_fails_each_write_and_is_owed_only_the_newest(windows):
    opened = port.Port("COM3", 115200)
    opened._serial.deaf = True
    for command in (b"forward\n", b"stop\n"):
        with pytest.raises(SourceError, match=r"does not read.*Reset"):
            opened.write(command)
    assert opened._serial.queued == b"stop\n"
    opened.close()
    assert not opened._serial.is_open


def test_closing_does_not_wait_for_a_driver_that_keeps_its_unsent_bytes(windows, monkeypatch):
    monkeypatch.setattr(MockSerial, "reset_output_buffer", lambda self: None)
    opened = port.Port("COM3", 115200)
    opened._serial.queued = b"s"
    opened.close()
    assert opened._serial.is_open
    opened._serial.unplugged.set()


@needs_pty
def test_a_terminal_that_nobody_reads_fails_the_write_and_closes(monkeypatch):
    monkeypatch.setattr(port, "_WRITE_TIMEOUT_S", 0.05)
    near, far = os.openpty()
    opened = port.Port(os.ttyname(far), 115200)
    with pytest.raises(SourceError, match="does not read"):
        opened.write(bytes(1 << 20))
    opened.close()
    port.Port(os.ttyname(far), 115200).close()  # It is not left locked.
    os.close(near)
    os.close(far)
