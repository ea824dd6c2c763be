"""A status line that the user can type into, without a redraw wiping what is half typed."""

import codecs
import os
import re
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, Self

import click
from rich.cells import cell_len

from fastbci.cli._live import StatusLine, in_foreground, line_width
from fastbci.cli._output import say

_POLL_S = 0.05  # between looks at the keyboard and at whether the command has ended
_PATIENCE_S = 1.0  # for the reader to end. It stays blocked if Ctrl-C discarded the keys that it was about to read.
_READ_BYTES = 4096
# An arrow or a function key sends an escape sequence, which counts as one key.
_KEY = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1bO.|.", re.DOTALL)
_ENTER, _BACKSPACE, _ERASE_LINE, _ERASE_WORD = ("\r", "\n"), ("\x7f", "\b"), "\x15", "\x17"


class Prompt(StatusLine):
    """Gives `take` each line of standard input, from a thread of its own.

    On a terminal it echoes the keys itself, as part of the status line. Windows' console keeps its own editing,
    and there the status rests from the first key until Enter.
    """

    def __init__(self, title: str, take: Callable[[str], None], describe: Callable[[], str]) -> None:
        super().__init__(self._line)
        self._title, self._take, self._status = title, take, describe
        self._typed = ""
        self._keyboard: _Keyboard | None = None
        self._resting = False
        self._ended = threading.Event()
        self._lock = threading.RLock()  # Both threads draw.

    def __enter__(self) -> Self:
        on_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
        if on_terminal and sys.platform != "win32":
            self._keyboard = _Keyboard(sys.stdin.fileno())
        self._reader = threading.Thread(target=self._read, args=(on_terminal,), daemon=True)
        self._reader.start()
        return super().__enter__()

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        if self._keyboard:
            try:
                self._reader.join(_PATIENCE_S)
            finally:
                self._keyboard.restore()
        super().__exit__(*error)
        if self._typed.strip():
            with suppress(OSError):  # The terminal may have been closed.
                say(f"{self._title} {self._typed.strip()!r} was left out, because Enter was not pressed.", err=True)

    def draw(self) -> None:
        with self._lock:
            if self._resting:
                return
            super().draw()
            if self._keyboard and self._width:
                click.echo(self._field(), nl=False, err=True)  # This leaves the cursor after the typed text.

    def clear(self) -> None:
        with self._lock:
            super().clear()

    def _line(self) -> str:
        if not self._keyboard:
            return self._status()
        return f"{self._field()} | {self._status()}"

    def _field(self) -> str:
        """The title and the typed text, or as much of their end as fits."""
        room = line_width()
        field = f"{self._title}: {self._typed}"[-room:]
        while field and cell_len(field) > room:
            field = field[1:]
        return field

    def _read(self, on_terminal: bool) -> None:
        with suppress(OSError, ValueError, AttributeError):  # Standard input may be closed, or no file.
            if self._keyboard:
                self._read_keys(self._keyboard)
            else:
                self._read_lines(sys.stdin.fileno(), on_console=on_terminal)

    def _read_keys(self, keyboard: "_Keyboard") -> None:
        decode = codecs.getincrementaldecoder(sys.stdin.encoding)(errors="replace").decode
        while not self._ended.is_set() and (data := keyboard.read()) is not None:
            if data:
                with self._lock:
                    for key in _KEY.findall(decode(data)):
                        self._press(key)
                    self.draw()

    def _press(self, key: str) -> None:
        if key in _ENTER:
            line, self._typed = self._typed.strip(), ""
            if line:
                self._take(line)
                self.clear()
                say(f"{self._title}: {line}", err=True)
        elif key in _BACKSPACE:
            self._typed = self._typed[:-1]
        elif key == _ERASE_LINE:
            self._typed = ""
        elif key == _ERASE_WORD:
            self._typed = re.sub(r"\S*\s*$", "", self._typed)
        elif key.isprintable():
            self._typed += key

    def _read_lines(self, descriptor: int, on_console: bool) -> None:
        if os.isatty(descriptor) and not in_foreground(descriptor):
            return
        # A buffered reader holds a lock while it waits, which stops the interpreter from exiting.
        with open(descriptor, "rb", buffering=0, closefd=False) as lines:
            while True:
                if on_console:
                    self._rest_at_first_key()
                line = lines.readline()
                self._resting = False
                if not line:
                    return
                if text := line.decode(errors="replace").strip():
                    self._take(text)

    def _rest_at_first_key(self) -> None:
        console: Any = import_module("msvcrt")  # It exists only on Windows.
        while not console.kbhit():
            time.sleep(_POLL_S)
        with self._lock:
            self._resting = True
            self.clear()


class _Keyboard:
    """A POSIX terminal whose keys come one by one and without an echo, until `restore`. Ctrl-C still works."""

    def __init__(self, terminal: int) -> None:
        self._terminal = terminal
        self._termios: Any = import_module("termios")  # Windows has none.
        self._usual: list[Any] | None = None

    def read(self) -> bytes | None:
        """The keys that come within a short wait, or None once the terminal is closed."""
        if not in_foreground(self._terminal):
            time.sleep(_POLL_S)
            return b""
        try:
            self._take_over()
        except self._termios.error:
            return None
        ready, _, _ = select.select([self._terminal], [], [], _POLL_S)
        if not ready or not in_foreground(self._terminal):
            return b""
        return os.read(self._terminal, _READ_BYTES) or None

    def restore(self) -> None:
        if self._usual and in_foreground(self._terminal):
            with suppress(self._termios.error):  # The terminal may have been closed.
                self._termios.tcsetattr(self._terminal, self._termios.TCSANOW, self._usual)

    def _take_over(self) -> None:
        """At first, and again after Ctrl-Z and `fg`, when the shell has put its own settings back."""
        termios, tty = self._termios, import_module("tty")
        settings = termios.tcgetattr(self._terminal)
        if settings[tty.LFLAG] & (termios.ICANON | termios.ECHO):
            self._usual = self._usual or settings
            tty.setcbreak(self._terminal, termios.TCSANOW)
