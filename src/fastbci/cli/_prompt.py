"""A status line that the user can type under, without a redraw wiping what is half typed."""

import math
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

from fastbci.cli._live import STATUS_S, StatusLine, in_foreground
from fastbci.cli._output import printable, say

_PATIENCE_S = 5.0  # for the prompt to end, and to put the terminal's settings back


class Prompt(StatusLine):
    """Gives `take` each line of standard input, from a thread of its own. On a terminal, that thread also draws."""

    def __init__(self, title: str, take: Callable[[str], None], describe: Callable[[], str]) -> None:
        super().__init__(describe)
        self._title, self._take = title, take
        self._typed = ""
        self._waiting: deque[Callable[[], None]] = deque()  # to print at the next redraw
        self._ended = threading.Event()
        self._on_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
        self._reader = threading.Thread(target=self._edit_lines if self._on_terminal else self._read_lines, daemon=True)
        if self._on_terminal:
            self._due = math.inf

    def __enter__(self) -> Self:
        self._reader.start()
        return super().__enter__()

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        if self._on_terminal:
            self._reader.join(_PATIENCE_S)
        super().__exit__(*error)
        with suppress(OSError):  # The terminal may have been closed.
            self._print_waiting()
            if self._typed.strip():
                say(f"{self._title} {self._typed.strip()!r} was left out, because Enter was not pressed.", err=True)

    def above(self, write: Callable[[], None]) -> None:
        if self._on_terminal:
            self._waiting.append(write)
        else:
            super().above(write)

    def _print_waiting(self) -> None:
        while self._waiting:
            self._waiting.popleft()()

    def _read_lines(self) -> None:
        with suppress(OSError, ValueError, AttributeError):  # Standard input may be closed, or no file.
            if sys.stdin.isatty() and not in_foreground(sys.stdin.fileno()):
                return
            # A buffered reader holds a lock while it waits, which stops the interpreter from exiting.
            with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
                for line in lines:
                    if text := line.decode(errors="replace").strip():
                        self._take(text)

    def _edit_lines(self) -> None:
        from prompt_toolkit.application import create_app_session
        from prompt_toolkit.output import create_output

        output: Any = create_output(sys.stderr)
        output.enable_cpr = False  # Asking where the cursor is would hold up a terminal that does not answer.
        with create_app_session(output=output), suppress(OSError, EOFError):  # The terminal may be closed.
            session = self._session(output)
            while not self._ended.is_set():
                if in_foreground(sys.stdin.fileno()):
                    self._typed = session.prompt(default=self._typed, handle_sigint=False)
                    if not self._ended.is_set():  # It was Ctrl-Z. After `bg`, the recording goes on without a prompt.
                        os.kill(0, signal.SIGTSTP)
                self._ended.wait(STATUS_S)

    def _session(self, output: Any) -> Any:
        """A prompt that goes on after Enter, and returns what is half typed at the end or at Ctrl-Z."""
        from prompt_toolkit import PromptSession
        from prompt_toolkit.application import run_in_terminal
        from prompt_toolkit.key_binding import KeyBindings

        def leave(_: object) -> None:
            if not session.app.is_done:
                session.app.exit(result=session.default_buffer.text)

        def enter(_: object) -> None:
            typed = session.default_buffer.text.encode(errors="replace").decode()
            session.default_buffer.reset(append_to_history=True)
            for line in filter(None, map(str.strip, typed.splitlines())):  # Several may have been pasted.
                self._take(line)
                self.above(partial(say, f"{self._title}: {line}", err=True))

        def after_render(app: object) -> None:
            if self._ended.is_set():
                leave(app)
            elif self._waiting and not session.app.is_done:
                run_in_terminal(self._print_waiting)

        keys = KeyBindings()
        keys.add("enter")(enter)
        keys.add("c-c")(_interrupt)
        keys.add("c-d")(lambda _: None)
        if sys.platform != "win32":
            keys.add("c-z")(leave)
        session: PromptSession[str] = PromptSession(
            lambda: f"{printable(self._describe())}\n{self._title}: ",
            key_bindings=keys,
            refresh_interval=STATUS_S,
            erase_when_done=True,
            output=output,
        )
        session.app.after_render += after_render
        return session


def _interrupt(_: object) -> None:
    """The prompt gets Ctrl-C as a key, so it sends the signal that the terminal would have sent."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        os.kill(os.getpid(), signal.SIGINT)
