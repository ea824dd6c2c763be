"""A serial port, whose every failure comes with its remedy."""

import errno
import os
import re
import select
import struct
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import serial

from fastbci.errors import SourceError

if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)  # pyserial's SerialException is an OSError.

CYTON_USB_ID = (0x0403, 0x6015)
# A USB id names the bridge chip or the board's maker, so these are guesses.
_GUESS_BY_VENDOR = {0x2341: "chords", 0x2A03: "chords", 0x1A86: "chords", 0x2E8A: "chords", 0x303A: "chords"}
_GUESS_BY_ID = {CYTON_USB_ID: "cyton", (0x0403, 0x6001): "openeeg"}
_READ_BYTES = 4096  # what a terminal driver hands over at a time
_WRITE_TIMEOUT_S = 2.0
_BITS_PER_BYTE = 10  # at 8N1
_DRAIN_S = 0.001  # between looks at whether written bytes have left
_CLOSE_S = 0.5  # that a driver is given to let go of bytes that it cannot send
# pyserial's own timeout is set once. On Windows each assignment configures the port anew, which can lose bytes.
_READ_STEP_S = 0.01
_IOSSDATALAT = 0x80085400  # macOS: _IOW('T', 0, unsigned long), the receive latency in µs

LATENCY_REMEDY = {
    "linux": "write 1 to /sys/bus/usb-serial/devices/{name}/latency_timer as root",
    "win32": "set Latency Timer to 1 in Device Manager, under the port's Port Settings, Advanced",
}.get(sys.platform, "set the latency timer of its driver to 1 ms")


class Port:
    """An open port, 8N1, locked against other programs that ask for a lock."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        try:
            self._serial = serial.Serial(
                name, baud, exclusive=True, timeout=_READ_STEP_S, write_timeout=_WRITE_TIMEOUT_S
            )
        except (*_FAILURES, ValueError, OverflowError) as error:
            raise SourceError(_why_not_open(name, error)) from error
        self._descriptors = [] if sys.platform == "win32" else [self._serial.fileno()]
        self._stalled = False  # The last write did not get through.
        self._lower_latency()

    def _lower_latency(self) -> None:
        # Most ports have no such timer. Where one stays high, the reader sees bursts and warns.
        with suppress(ValueError, *_FAILURES):
            if sys.platform == "linux":
                self._serial.set_low_latency_mode(True)
            elif sys.platform == "darwin":
                import fcntl

                fcntl.ioctl(self._descriptors[0], _IOSSDATALAT, struct.pack("L", 1))
        if (latency_timer(self.name) or 1) > 1:
            with suppress(OSError), open(_timer_path(self.name), "w") as file:
                file.write("1")

    def read(self, timeout: float) -> bytes:
        """Block until there are bytes, and return them. Empty after `timeout` seconds without any."""
        try:
            if not self._descriptors:
                return self._read_portably(timeout)
            # pyserial's own read needs the count in advance, which takes two more system calls.
            ready = select.select(self._descriptors, (), (), timeout)[0]
            if not ready or not self._descriptors:  # Another thread may have closed the port.
                return b""
            data = os.read(ready[0], _READ_BYTES)
        except BlockingIOError:
            return b""
        except _FAILURES as error:
            raise self._gone() from error
        if not data:
            raise self._gone()
        return data

    def _read_portably(self, timeout: float) -> bytes:
        """A wait lasts a whole number of `_READ_STEP_S`, but ends with the first byte."""
        if not self._serial.is_open:
            raise self._gone()
        deadline, data = time.perf_counter() + timeout, b""
        while not data and time.perf_counter() < deadline:
            data = self._serial.read(1)
        return data + self._serial.read(self._serial.in_waiting)

    def read_until(self, pattern: bytes, timeout: float) -> tuple[re.Match[bytes] | None, bytes]:
        """The first match of `pattern` within `timeout` seconds, if any, and the last of what was read."""
        deadline, data = time.perf_counter() + timeout, b""
        while True:
            left = deadline - time.perf_counter()
            data = data[-_READ_BYTES:] + self.read(max(left, 0.0))
            if (match := re.search(pattern, data, re.DOTALL)) or left <= 0:
                return match, data

    def falls_quiet(self, quiet: float, timeout: float) -> bool:
        """Discard input until there is none for `quiet` seconds. False if it goes on past `timeout`."""
        deadline = time.perf_counter() + timeout
        while self.read(quiet):
            if time.perf_counter() > deadline:
                return False
        return True

    def discard_for(self, seconds: float) -> None:
        """Let `seconds` pass, and discard the input that comes in them."""
        deadline = time.perf_counter() + seconds
        while (left := deadline - time.perf_counter()) > 0:
            self.read(left)

    def write(self, data: bytes) -> None:
        """Send `data`, and wait a limited time until it has left. It replaces what a failed write left unsent."""
        if not self._serial.is_open:
            raise self._gone()
        try:
            if self._stalled:
                self._serial.reset_output_buffer()
            self._stalled = True
            self._serial.write(data)
            self._drain(len(data))
            self._stalled = False
        except serial.SerialTimeoutException as error:
            raise SourceError(
                f"The device on {self.name} does not read what is sent to it. Reset it, and start again."
            ) from error
        except _FAILURES as error:
            raise self._gone() from error

    def _drain(self, n_bytes: int) -> None:
        # pyserial's flush would do, but it has no time limit.
        on_the_wire = n_bytes * _BITS_PER_BYTE / self._serial.baudrate
        deadline = time.perf_counter() + on_the_wire + _WRITE_TIMEOUT_S
        while self._serial.out_waiting:
            if time.perf_counter() > deadline:
                raise serial.SerialTimeoutException
            time.sleep(_DRAIN_S)

    def set_baud(self, baud: int) -> None:
        try:
            if baud != self._serial.baudrate:
                self._serial.baudrate = baud
        except (*_FAILURES, ValueError) as error:
            raise SourceError(_why_not_open(self.name, error)) from error

    def close(self) -> None:
        """Let go of the port, without waiting for bytes that the device does not read."""
        self._descriptors = []  # The system may give the number to another file.
        if self._discard_unsent():
            self._close_now()
            return
        # Bytes that are already with the USB controller cannot be called back, and Linux waits 30 s for them.
        closing = threading.Thread(target=self._close_now, name=f"fastbci closing {self.name}", daemon=True)
        closing.start()
        closing.join(_CLOSE_S)

    def _discard_unsent(self) -> bool:
        """Returns whether nothing is left that closing would wait for."""
        with suppress(*_FAILURES):
            if self._serial.is_open and self._serial.out_waiting:
                self._serial.reset_output_buffer()
                return not self._serial.out_waiting
        return True

    def _close_now(self) -> None:
        with suppress(*_FAILURES):
            self._serial.close()

    def _gone(self) -> SourceError:
        return SourceError(
            f"The device on {self.name} was unplugged, or another program is reading it. Plug it in and "
            "start again; `reconnect=True` rides this out."
        )


def _why_not_open(name: str, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial keeps the cause only as text, and a busy port is "denied".
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return f"The port {name} does not exist. Plug the device in; `fastbci devices` lists the ports."
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return f"The port {name} is busy. Close the program that uses it, such as a serial monitor."
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"Permission to open {name} is denied. Join the group that owns it (on most Linux systems: "
            "sudo usermod -aG dialout $USER), then log in again."
        )
    return (
        f"Cannot use {name} as a serial port: {text}. Check the name and the baud rate; "
        "`fastbci devices` lists the ports."
    )


def kernel_name(name: str) -> str:
    """The system's own name for a port, by whichever link or spelling it was given."""
    if sys.platform == "win32":  # There realpath opens the port, which can restart an Arduino.
        return name.removeprefix("\\\\.\\").upper()
    # macOS has two files for each port, tty.NAME and cu.NAME, and pyserial lists only the second.
    return re.sub(r"^tty\.", "cu.", os.path.basename(os.path.realpath(name)))


def _timer_path(name: str) -> str:
    return f"/sys/bus/usb-serial/devices/{kernel_name(name)}/latency_timer"


def latency_timer(name: str) -> int | None:
    """How many ms an FTDI bridge holds bytes back, where the system tells."""
    try:
        with open(_timer_path(name)) as file:
            return int(file.read())
    except (OSError, ValueError):
        return None


def may_be_cyton(name: str) -> bool:
    """Whether the port has the USB id of the Cyton's dongle, which other FTDI X-series bridges share."""
    from serial.tools.list_ports import comports

    bridges = (port.device for port in comports() if (port.vid, port.pid) == CYTON_USB_ID)
    return kernel_name(name) in map(kernel_name, bridges)


def describe_ports() -> list[dict[str, Any]]:
    """What the system tells of each serial port, and which source may be on it. None is opened."""
    from serial.tools.list_ports import comports

    return [_describe(port) for port in sorted(comports())]


def _describe(port: Any) -> dict[str, Any]:
    kind = _GUESS_BY_ID.get((port.vid, port.pid)) or _GUESS_BY_VENDOR.get(port.vid)
    return {
        "port": port.device,
        "description": "" if port.description == "n/a" else port.description,
        "usb_id": None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
        "serial_number": port.serial_number,
        "guess": kind and f"{kind}:{port.device}",
        "permitted": os.name == "nt" or os.access(port.device, os.R_OK | os.W_OK),
        "latency_timer_ms": latency_timer(port.device),
    }
