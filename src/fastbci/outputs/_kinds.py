"""Each kind of output, and the text that names one."""

import json
import re
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, NamedTuple

from fastbci._ext.engine import Decision
from fastbci._utils.extras import require
from fastbci.errors import InputError, SourceError, suggest
from fastbci.sources._lsl_config import import_pylsl
from fastbci.sources.lsl_outlets import DecisionOutlet, MarkerOutlet, ValueOutlet

_BAUD = 9600
_RESTART_S = 2.0  # Opening its port restarts an Arduino, whose bootloader swallows commands for most of this time.
_REPLIES_S = 0.05  # between emptyings of a serial device's replies
_STOP_DATAGRAMS = 3  # UDP may drop one, and no other command will follow it.


class Selection(NamedTuple):
    """One selection, as an `Output` gets it.

    Attributes:
        name: The class, key or move that was selected.
        command: The text to send for it.
        time: When it was selected, in seconds of signal.

    Examples:
        >>> from fastbci.outputs import Selection
        >>> Selection("left", "L", 2.0).command
        'L'
    """

    name: str
    command: str
    time: float


class Output:
    """The base class for an output of your own. Override the methods that you need, and give an instance to `Outputs`.

    The calls come in order, from one thread. If one raises an error, all outputs are stopped. A stop does not wait its
    turn: the selections that were still to come before it are dropped.

    Examples:
        >>> from fastbci.outputs import Output, Outputs
        >>> class Motor(Output):
        ...     def send(self, selection):
        ...         print("Driving", selection.command)
        ...     def stop(self, command, reason):
        ...         print("Braking.", reason)
        >>> with Outputs([Motor()], stale=None) as outputs:
        ...     outputs.send("forward")
        Driving forward
        Braking. The run has ended.
    """

    _keeps_selections = False  # even at a stop

    def begin(self, classes: tuple[Any, ...]) -> None:
        """Prepare for a decoder that is about to run.

        Args:
            classes: The decoder's classes.
        """

    def decide(self, decision: Decision) -> None:
        """Take note of a decision.

        Args:
            decision: Each decision in turn, whether or not it selects.
        """

    def send(self, selection: Selection) -> None:
        """Act on a selection.

        Args:
            selection: What was selected, and the command for it.
        """

    def stop(self, command: str, reason: str) -> None:
        """End whatever the last selection began, because selections have stopped.

        Args:
            command: The stop command.
            reason: A sentence on why they have stopped.
        """

    def close(self) -> None:
        """Release whatever the output holds."""


class Keystrokes(Output):
    """Presses a key where the command names one, such as left or space, and otherwise types the command."""

    _keeps_selections = True  # A stop types nothing, and a dropped letter would spoil a text that was spelled rightly.

    def __init__(self, address: str) -> None:
        _no_address("keys", address)
        if find_spec("pynput") is None:
            require("pynput", "keys", "Sending keystrokes")
        try:
            from pynput import keyboard
        except ImportError as error:  # pynput connects to the desktop as it is imported.
            raise SourceError(
                "Keystrokes need a desktop, and none answers. On Linux, run in an X11 session with DISPLAY set."
            ) from error
        self._named, self._keyboard = keyboard.Key.__members__, keyboard.Controller()

    def send(self, selection: Selection) -> None:
        if selection.command in self._named:
            self._keyboard.tap(self._named[selection.command])
        else:
            self._keyboard.type(selection.command)


class SerialDevice(Output):
    """Opening waits until the device can have restarted, so that no command is lost or grows stale in a queue."""

    def __init__(self, address: str) -> None:
        from fastbci.sources._serial.port import Port

        match = re.fullmatch(r"([^,]+)(?:, *baud=([1-9]\d{0,8}))?", address, re.ASCII)
        if not match:
            raise InputError(f"A serial output is serial:PORT or serial:PORT,baud=115200, not serial:{address}.")
        self._port = Port(match[1], int(match[2] or _BAUD))
        self._cut_short = False
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._discard_replies, name=f"fastbci replies {match[1]}", daemon=True)
        self._listener.start()
        try:
            time.sleep(_RESTART_S)
        except BaseException:
            self.close()
            raise

    def _discard_replies(self) -> None:
        """A board with USB of its own stops at its next print once nobody reads, and then obeys no stop."""
        with suppress(SourceError):  # The next write meets the failure too, and reports it.
            while not self._closing.wait(_REPLIES_S):
                self._port.falls_quiet(0.0, _REPLIES_S)

    def send(self, selection: Selection) -> None:
        self._write(selection.command)

    def stop(self, command: str, reason: str) -> None:
        self._write(command)

    def _write(self, command: str) -> None:
        line = f"{command}\n"
        if self._cut_short:  # Part of the last command may have arrived, and must not run into this one.
            line = f"\n{line}"
        self._cut_short = True
        try:
            self._port.write(line.encode())
        except SourceError as error:  # Its remedy is for amplifiers.
            raise OSError("the device was unplugged, or does not read") from error
        self._cut_short = False

    def close(self) -> None:
        self._closing.set()
        self._listener.join()
        self._port.close()


class UDPDevice(Output):
    def __init__(self, address: str) -> None:
        match = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):(\d{1,5})", address, re.ASCII)
        if not match or not 0 < int(match[3]) < 2**16:
            raise InputError(f"A UDP output is udp:HOST:PORT, with a port from 1 to 65535, not udp:{address}.")
        try:
            found = socket.getaddrinfo(match[1] or match[2], int(match[3]), type=socket.SOCK_DGRAM)
            # Nothing tells whether a datagram arrived, and small devices mostly listen on IPv4 alone.
            best = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            self._socket, self._address = socket.socket(best[0], socket.SOCK_DGRAM), best[4]
        except (OSError, UnicodeError) as error:
            raise SourceError(f"Cannot send to udp:{address}: {error}. Check the host's name.") from error

    def send(self, selection: Selection) -> None:
        self._socket.sendto(f"{selection.command}\n".encode(), self._address)

    def stop(self, command: str, reason: str) -> None:
        for _ in range(_STOP_DATAGRAMS):
            self._socket.sendto(f"{command}\n".encode(), self._address)

    def close(self) -> None:
        self._socket.close()


class LSLMarkers(Output):
    def __init__(self, address: str) -> None:
        self._outlet = MarkerOutlet(address)

    def send(self, selection: Selection) -> None:
        self._outlet.send(selection.command)

    def stop(self, command: str, reason: str) -> None:
        self._outlet.send(command)

    def close(self) -> None:
        self._outlet.close()


class LSLDecisions(Output):
    """Its streams have a channel for each class, so they appear only once there is a decoder."""

    _kind: type[DecisionOutlet | ValueOutlet] = DecisionOutlet

    def __init__(self, address: str) -> None:
        if not address:
            raise InputError("An LSL output needs a name for its stream, as in lsl-decisions:fastbci.")
        import_pylsl()
        self._name = address
        self._outlet: DecisionOutlet | ValueOutlet | None = None

    def begin(self, classes: tuple[Any, ...]) -> None:
        self.close()
        self._outlet = self._kind(self._name, classes)

    def decide(self, decision: Decision) -> None:
        if self._outlet is not None:
            self._outlet.send(decision)

    def close(self) -> None:
        if self._outlet is not None:
            self._outlet.close()
        self._outlet = None


class JSONLines(Output):
    _keeps_selections = True  # It is the record of what was selected.

    def __init__(self, address: str) -> None:
        _no_address("json", address)

    def send(self, selection: Selection) -> None:
        self._write(time=round(selection.time, 6), selected=selection.name, command=selection.command)

    def stop(self, command: str, reason: str) -> None:
        self._write(stopped=reason, command=command)

    def _write(self, **fields: object) -> None:
        sys.stdout.write(json.dumps(fields) + "\n")
        sys.stdout.flush()


_KINDS: dict[str, Callable[[str], Output]] = {
    "keys": Keystrokes,
    "serial": SerialDevice,
    "udp": UDPDevice,
    "lsl": LSLMarkers,
    "lsl-decisions": LSLDecisions,
    "json": JSONLines,
}


def open_output(spec: str) -> Output:
    kind, _, address = str(spec).partition(":")
    if kind not in _KINDS:
        raise InputError(f"{kind!r} is not a kind of output. {suggest(kind, _KINDS)}")
    return _KINDS[kind](address)


def _no_address(kind: str, address: str) -> None:
    if address:
        raise InputError(f"The output {kind} takes no address, but it was given {address!r}. Write just {kind}.")
