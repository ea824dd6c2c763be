"""Typing markers into `fastbci record`, on a pseudo-terminal."""

import os
import select
import signal
import sys
from types import SimpleNamespace

import pytest
from wire import needs_pty, started, wait_until

import fastbci as fb
from fastbci.cli._prompt import Prompt

pytestmark = needs_pty


class Screen:
    """The lowest line of a terminal, where a carriage return lets text overwrite what is there."""

    def __init__(self, descriptor):
        self.descriptor, self.received = descriptor, b""

    def text(self):
        while select.select([self.descriptor], [], [], 0)[0]:
            self.received += os.read(self.descriptor, 4096)
        return self.received.decode(errors="ignore")

    def line(self):
        shown = ""
        for part in self.text().rpartition("\n")[2].split("\r"):
            shown = part + shown[len(part) :]
        return shown

    def wait_for_redraws(self):
        before = self.text().count("|")
        wait_until(lambda: self.text().count("|") > before + 12)


@pytest.fixture
def terminal():
    ours, theirs = os.openpty()
    yield Screen(ours), theirs
    os.close(ours)
    os.close(theirs)


def test_a_half_typed_marker_stays_can_be_edited_and_the_terminal_is_restored(terminal, tmp_path):
    termios = pytest.importorskip("termios")
    screen, tty = terminal
    usual, path = termios.tcgetattr(tty), tmp_path / "a.bdf"
    options = {"stdin": tty, "stderr": tty, "env": os.environ | {"PYTHONUTF8": "1", "COLUMNS": "80"}}
    with started("record", "--source", "sim", "-o", path, **options) as process:
        wait_until(lambda: "0 markers" in screen.text() and termios.tcgetattr(tty) != usual)
        os.write(screen.descriptor, b"a long name for the left ha")
        screen.wait_for_redraws()
        assert screen.line().startswith("Marker: a long name for the left ha | ")
        os.write(screen.descriptor, "\x15left foot\x17hané\x7f\x1b[Ad\r\r左手\rhal".encode())
        wait_until(lambda: "2 markers" in screen.line() and "Marker: hal " in screen.line())
        process.send_signal(signal.SIGINT)
        wait_until(lambda: "'hal' was left out" in screen.text())
        assert process.wait(120) == 0
    assert [event.label for event in fb.read(path).events] == ["left hand", "左手"]
    assert termios.tcgetattr(tty) == usual


def test_on_a_mock_of_windows_the_status_rests_until_enter(terminal, monkeypatch):
    screen, tty = terminal
    keys, taken = [], []
    with open(tty, closefd=False) as keyboard, open(tty, "w", closefd=False) as console, monkeypatch.context() as patch:
        patch.setitem(sys.modules, "msvcrt", SimpleNamespace(kbhit=lambda: keys and keys.pop()))
        for name, value in {"platform": "win32", "stdin": keyboard, "stderr": console}.items():
            patch.setattr(sys, name, value)
        patch.setattr("click.echo", lambda text, **options: os.write(tty, text.encode()))
        with Prompt("Marker", taken.append, lambda: "status") as prompt:
            prompt.draw()
            wait_until(lambda: screen.line() == "status")
            keys.append(True)
            wait_until(lambda: not screen.line().strip())
            prompt.draw()
            os.write(screen.descriptor, b"le")
            wait_until(lambda: screen.line().strip() == "le")
            os.write(screen.descriptor, b"ft\n")
            wait_until(lambda: taken == ["left"])
            prompt.draw()
            wait_until(lambda: screen.line() == "status")
