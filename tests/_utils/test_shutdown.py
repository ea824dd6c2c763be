"""The console events of Windows, on a mock of its API. Windows itself is never run."""

import ctypes
import threading
import time
from types import SimpleNamespace

import pytest

from fastbci._utils import shutdown
from fastbci._utils.shutdown import Stop

CTRL_C, CTRL_BREAK, CLOSE, LOGOFF, SHUTDOWN = 0, 1, 2, 5, 6


@pytest.fixture
def handlers(monkeypatch):
    registered = []

    def set_handler(handler, add):
        (registered.append if add else registered.remove)(handler)
        return 1

    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=set_handler)
    monkeypatch.setattr(shutdown, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(shutdown, "_CONSOLE_GRACE_S", 60)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    return registered


@pytest.mark.parametrize("event", [CTRL_BREAK, CLOSE, LOGOFF, SHUTDOWN])
def test_a_console_event_ends_the_block_before_it_ends_the_process(handlers, event):
    happened = []

    def windows(handler):
        handled = handler(event)
        if not handled or event != CTRL_BREAK:
            happened.append("killed")

    with Stop() as stop, stop.deferred():
        thread = threading.Thread(target=windows, args=(handlers[0],))
        thread.start()
        while not stop.asked and not happened:
            time.sleep(0.01)
        time.sleep(0.05)  # A device takes a while to stop.
        happened.append("stopped")
    thread.join()
    assert happened == (["stopped"] if event == CTRL_BREAK else ["stopped", "killed"])
    assert not handlers


def test_ctrl_c_is_left_to_python(handlers):
    with Stop() as stop:
        assert not handlers[0](CTRL_C)
    assert not stop.asked
