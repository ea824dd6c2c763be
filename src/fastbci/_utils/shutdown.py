"""Ending a `with` block: by closing what it opened, and quietly on Ctrl-C or when asked to terminate."""

import ctypes
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

_CTRL_C_EVENT, _CTRL_BREAK_EVENT = 0, 1  # Windows' other events are closing the console, logging off and shutting down.
_CONSOLE_GRACE_S = 4.5  # Windows ends a process 5 s after its console was closed.


class Closing(ABC):
    """Is closed at the end of a `with` block."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class Stop:
    """Turns Ctrl-C and a request to terminate into a quiet end of the `with` block.

    On Windows, Ctrl-Break and closing the console count as Ctrl-C.
    Inside `deferred`, the first one only sets `asked`, so that no write is cut in half.
    """

    def __init__(self) -> None:
        self.asked = self._deferring = False
        self._previous: dict[int, Any] = {}
        self._console = ExitStack()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                # Under nohup a hang-up is ignored, and stays so.
                if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
                    self._previous[number] = signal.signal(number, self._handle)
            if sys.platform == "win32":
                self._console.enter_context(_console_events_as_ctrl_c())
        return self

    def _handle(self, *details: object) -> None:
        again, self.asked = self.asked, True
        if again or not self._deferring:
            raise KeyboardInterrupt

    @contextmanager
    def deferred(self) -> Iterator[None]:
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> bool:
        self._console.close()
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        return kind is KeyboardInterrupt


@contextmanager
def _console_events_as_ctrl_c() -> Iterator[None]:
    """Windows calls the handler on a thread of its own. Once the console is closed, its return ends the process."""
    finished = threading.Event()

    def handle(event: int) -> bool:
        if event == _CTRL_C_EVENT:
            return False
        signal.raise_signal(signal.SIGINT)  # No other signal wakes time.sleep there.
        if event != _CTRL_BREAK_EVENT:
            finished.wait(_CONSOLE_GRACE_S)
        return True

    windows: Any = ctypes  # These names exist only there.
    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    set_handler = windows.windll.kernel32.SetConsoleCtrlHandler
    set_handler(handler, True)
    try:
        yield
    finally:
        finished.set()  # First, because removing a handler can wait for it to return.
        set_handler(handler, False)
