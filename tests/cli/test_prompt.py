"""Typing markers into `fastbci record`, on a pseudo-terminal."""

import os
import re
import select
import signal
import subprocess
import sys

import pytest
from wire import needs_pty, started, wait_until

import fastbci as fb

pytestmark = needs_pty

# A shell's part in job control: it runs its arguments in the foreground, and after Ctrl-Z does `bg` and then `fg`.
SHELL = """
import fcntl, os, signal, subprocess, sys, termios, time
fcntl.ioctl(0, termios.TIOCSCTTY)
job = subprocess.Popen(sys.argv[1:], process_group=0)
signal.signal(signal.SIGTTOU, signal.SIG_IGN)
os.tcsetpgrp(0, job.pid)
try:
    assert os.WIFSTOPPED(os.waitpid(job.pid, os.WUNTRACED)[1])
    assert termios.tcgetattr(0)[3] & termios.ECHO
    os.tcsetpgrp(0, os.getpgrp())
    job.send_signal(signal.SIGCONT)
    time.sleep(1)
    assert os.waitpid(job.pid, os.WUNTRACED | os.WNOHANG) == (0, 0)
    print("in front again", file=sys.stderr, flush=True)
    os.tcsetpgrp(0, job.pid)
    sys.exit(job.wait(120))
finally:
    job.kill()
"""


class Terminal:
    def __init__(self):
        self.ours, self.tty = os.openpty()
        self.received = b""
        self.options = {"stdin": self.tty, "stderr": self.tty, "env": os.environ | {"PYTHONUTF8": "1"}}

    def text(self):
        while select.select([self.ours], [], [], 0)[0]:
            self.received += os.read(self.ours, 4096)
        return self.received.decode(errors="ignore")

    def type(self, keys, until):
        self.received = b""
        os.write(self.ours, keys.encode(errors="surrogateescape"))
        wait_until(lambda: until in self.text())


@pytest.fixture
def terminal():
    made = Terminal()
    yield made
    os.close(made.ours)
    os.close(made.tty)


@pytest.mark.parametrize("ending", ["key", "signal"])
def test_markers_can_be_edited_and_the_terminal_is_restored(terminal, tmp_path, ending):
    termios = pytest.importorskip("termios")
    usual, path = termios.tcgetattr(terminal.tty), tmp_path / "a.bdf"
    with started("record", "--source", "sim", "-o", path, **terminal.options) as process:
        terminal.type("", until="0 markers")
        terminal.type("\x04a long name", until="name")
        terminal.type("\x15left foot\x17hané\x7fd\r\r左手\rboundary\r\udcff\rhal", until="Warning")
        assert re.search(r"\x1b\[J(\x1b\[[?\d]*[a-z])*Marker: left hand", terminal.text())  # after erasing the prompt
        if ending == "signal":
            process.send_signal(signal.SIGTERM)
        terminal.type("\x03" * (ending == "key"), until="'hal' was left out")
        assert process.wait(120) == 0
    assert [event.label for event in fb.read(path).events] == ["left hand", "左手", "?"]
    assert termios.tcgetattr(terminal.tty) == usual


def test_a_recording_goes_on_in_the_background_and_keeps_what_was_half_typed(terminal, tmp_path):
    record = [sys.executable, "-m", "fastbci", "record", "--source", "sim", "-o", tmp_path / "a.bdf"]
    with subprocess.Popen([sys.executable, "-c", SHELL, *record], start_new_session=True, **terminal.options) as shell:
        try:
            terminal.type("", until="0 markers")
            terminal.type("le\x1a", until="in front again")
            wait_until(lambda: "Marker: le" in terminal.text().partition("in front again")[2])
            terminal.type("ft\r", until="Marker: left")
            os.write(terminal.ours, b"\x03")
            assert shell.wait(120) == 0
        finally:
            shell.kill()
    assert [event.label for event in fb.read(tmp_path / "a.bdf").events] == ["left"]
