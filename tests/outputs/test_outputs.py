import json
import os
import select
import socket
import subprocess
import sys
import threading
import time

import pytest
from desktop import PATIENCE, Log, display, serial_line
from netns import run_isolated
from wire import needs_pty, wait_until

from fastbci.errors import FastBCIError, InputError, SourceError
from fastbci.outputs import Output, Outputs
from fastbci.outputs import _kinds as kinds
from fastbci.outputs._kinds import Selection


@needs_pty
def test_a_serial_device_gets_its_commands_and_a_stop_as_soon_as_nothing_is_heard(monkeypatch):
    monkeypatch.setattr(kinds, "_RESTART_S", 0)
    with serial_line() as (port, read_line), Outputs([f"serial:{port},baud=115200"], {"left": "L"}, stop="S") as out:
        out.send("left")
        assert [read_line(), read_line()] == ["L", "S"]
        out.send("vorwärts")
        assert read_line() == "vorwärts"


@needs_pty
def test_the_first_command_waits_for_an_arduino_to_restart():
    bootloader_s = 1.6  # All that comes in this time is lost.
    with serial_line() as (port, read_line):
        began = time.monotonic()
        with Outputs([f"serial:{port}"], stale=None) as outputs:
            ready = time.monotonic()  # Nothing can be selected before this, so nothing grows stale in a queue.
            outputs.send("left")
            assert read_line() == "left"
    assert ready - began > bootloader_s


@needs_pty
def test_a_serial_device_can_reply_without_end(monkeypatch):
    monkeypatch.setattr(kinds, "_RESTART_S", 0)
    near, far = os.openpty()
    os.set_blocking(near, False)
    with Outputs([f"serial:{os.ttyname(far)}"]):
        unsent = 200_000  # more than a terminal holds
        while unsent > 0:
            assert select.select([], [near], [], 20)[1], "the device is blocked"
            unsent -= os.write(near, b"ok\r\n" * 256)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fastbci")]
    os.close(near)
    os.close(far)


@needs_pty
def test_a_command_that_was_cut_short_does_not_spoil_the_stop(monkeypatch):
    def cut_short(data):
        write(data[:4])
        raise SourceError("It does not read.")

    monkeypatch.setattr(kinds, "_RESTART_S", 0)
    with serial_line() as (port, read_line):
        device = kinds.SerialDevice(port)
        write, device._port.write = device._port.write, cut_short
        with pytest.raises(OSError, match="does not read"):
            device.send(Selection("forward", "forward", 0))
        device._port.write = write
        device.stop("stop", "It failed.")
        assert read_line() == "forw"
        assert read_line() == "stop"
        device.close()


def test_udp_gets_a_datagram_for_each_command_and_the_stop_three_times():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as device:
        device.bind(("127.0.0.1", 0))
        device.settimeout(PATIENCE)
        with Outputs([f"udp:127.0.0.1:{device.getsockname()[1]}"]) as outputs:
            outputs.send("left")
        assert [device.recv(99) for _ in range(4)] == [b"left\n", *[b"stop\n"] * 3]


def test_json_has_a_line_for_each_selection_and_one_stop(capsys):
    with Outputs("json", {"a": "go"}, stale=None) as outputs:
        outputs.stop("Nothing has been sent yet.")
        outputs.send("a", 1.5)
        outputs.stop("Why.")
        outputs.stop("Again.")
    assert list(map(json.loads, capsys.readouterr().out.splitlines())) == [
        {"time": 1.5, "selected": "a", "command": "go"},
        {"stopped": "Why.", "command": "stop"},
    ]


def test_a_blocked_output_delays_neither_the_caller_nor_the_others():
    class Blocked(Output):
        def send(self, selection):
            assert gate.wait(PATIENCE)

    gate, log = threading.Event(), Log()
    with Outputs([Blocked(), log], stale=None) as outputs:
        outputs.send("a")
        outputs.send("b")
        wait_until(lambda: log.commands == ["a", "b"])
        gate.set()


def test_a_failed_output_stops_the_others_and_is_raised():
    class Broken(Output):
        def send(self, selection):
            raise OSError("no route")

    log = Log()
    outputs = Outputs([log, Broken()], stale=None)
    outputs.send("a")
    wait_until(lambda: log.commands == ["a", "stop"])
    with pytest.raises(SourceError, match="Broken failed: no route"), outputs:
        pass


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("seriel:x", "Did you mean 'serial'"),
        ("serial", "serial:PORT"),
        ("serial:x,baud=fast", "serial:PORT"),
        ("udp", "udp:HOST:PORT"),
        ("udp::9000", "udp:HOST:PORT"),
        ("udp:127.0.0.1:70000", "udp:HOST:PORT"),
        ("json:file", "takes no address"),
        ("keys:all", "takes no address"),
        ("lsl-decisions", "needs a name"),
    ],
)
def test_a_bad_output_is_named_and_those_before_it_are_closed(spec, message):
    with pytest.raises(FastBCIError, match=message):
        Outputs([Log(), spec])
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fastbci output")]


def test_a_command_is_one_line():
    with pytest.raises(InputError, match="one line"):
        Outputs([], {"a": "x\ny"})
    with pytest.raises(InputError, match="printable"), Outputs() as outputs:
        outputs.send("x\ny")


TYPIST = """
from Xlib import X, display
from fastbci.outputs import Outputs

screen = display.Display()
window = screen.screen().root.create_window(0, 0, 99, 99, 0, 0, event_mask=X.KeyPressMask | X.ExposureMask)
window.map()
screen.next_event()
window.set_input_focus(X.RevertToParent, X.CurrentTime)
screen.sync()
with Outputs(["keys"], {"blink": "left", "jaw": "ok"}) as outputs:
    for name in ("h", "space", "backspace", "blink", "jaw"):
        outputs.send(name)
    outputs.stop("A stop types nothing.")
    outputs.send("z")
symbol = None
while symbol != ord("z"):
    if (event := screen.next_event()).type == X.KeyPress:
        print(symbol := screen.keycode_to_keysym(event.detail, 0))
"""


def test_a_window_under_xvfb_receives_the_keystrokes():
    pytest.importorskip("Xlib.XK")
    from Xlib.XK import string_to_keysym

    with display() as environment:
        printed = subprocess.check_output([sys.executable, "-c", TYPIST], env=environment, timeout=PATIENCE)
    expected = ["h", "space", "BackSpace", "Left", "o", "k", "z"]
    assert list(map(int, printed.split())) == list(map(string_to_keysym, expected))


def test_lsl_inlets_get_the_selections_and_the_decisions():
    run_isolated("""
        import numpy as np, pylsl, fastbci as fb
        from fastbci.outputs import Outputs

        def inlet(name):
            opened = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
            opened.open_stream(60)
            return opened

        with Outputs(["lsl:picks", "lsl-decisions:bci"], {"a": "go"}) as outputs:
            outputs.begin(("a", "b"))
            picks, labels, scores = inlet("picks"), inlet("bci"), inlet("bci-scores")
            outputs.decide(fb.Decision(10, "b", np.array([0.25, 0.75])))
            outputs.send("a")
            assert [picks.pull_sample(60)[0] for _ in range(2)] == [["go"], ["stop"]]
            assert (labels.pull_sample(60)[0], scores.pull_sample(60)[0]) == (["b"], [0.25, 0.75])
    """)


@pytest.mark.parametrize(("commands", "sent"), [({}, "S"), ({"stop": "H"}, "H")])
def test_selecting_stop_sends_the_stop_command_that_the_device_knows(commands, sent):
    log = Log()
    with Outputs([log], commands, stop="S", stale=None) as outputs:
        outputs.send("stop")
    assert log.commands == [sent, "S"]
