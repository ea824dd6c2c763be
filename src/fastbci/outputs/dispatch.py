"""Hands selections to outputs without waiting for them, and stops devices when the signal does."""

import math
import queue
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, Self

from fastbci._ext.engine import Decision
from fastbci.arguments.values import real_number
from fastbci.errors import InputError, SourceError
from fastbci.outputs.kinds import Output, Selection, open_output

STALE_S = 0.5
STOP_COMMAND = "stop"
_WATCH_S = 0.1  # between looks at the clock, while a device is moving
_CLOSE_S = 10.0  # that an output may take to finish


class Outputs:
    """Sends selections to devices and programs, and stops them when the signal does. Use it in a `with` block.

    Each output has a thread of its own, so a slow one delays neither decoding nor the others. An output that has had a
    selection gets the stop command when `stop` is called, when the signal is stale, when another output fails, and on
    closing. A `Controller` makes all calls but `check` for you.

    Args:
        outputs: Each is an `Output`, or a text as for `--send`: `"keys"`, `"serial:PORT"`, `"udp:HOST:PORT"`,
            `"lsl:NAME"`, `"lsl-decisions:NAME"` or `"json"`.
        commands: The text to send for a selection's name. Other names are sent as they are.
        stop: The stop command; by default `"stop"`. A selection named `"stop"` sends it too, unless it is in
            `commands`.
        stale: The seconds without a call of `alive` after which the signal is stale; by default 0.5. None is never.

    Examples:
        >>> from fastbci.outputs import Outputs
        >>> with Outputs(["json"], {"left": "L"}, stale=None) as outputs:
        ...     outputs.send("left", seconds=2.0)
        {"time": 2.0, "selected": "left", "command": "L"}
        {"stopped": "The run has ended.", "command": "stop"}
    """

    def __init__(
        self,
        outputs: Iterable[str | Output] = (),
        commands: Mapping[str, str] | None = None,
        *,
        stop: str = STOP_COMMAND,
        stale: float | None = STALE_S,
    ) -> None:
        self.commands, self.stop_command = dict(commands or {}), stop
        for command in (*self.commands.values(), stop):
            if not isinstance(command, str) or not command or not command.isprintable():
                raise InputError(f"A command is one line of printable text, not {command!r}.")
        self.stale = math.inf if stale is None else real_number("stale", stale)
        self.heard = time.monotonic()
        self._failures: queue.SimpleQueue[SourceError] = queue.SimpleQueue()
        self._lanes: list[_Lane] = []
        with ExitStack() as undo:
            undo.callback(self.close)
            for output in [outputs] if isinstance(outputs, str) else outputs:
                self.add(output)
            undo.pop_all()

    def add(self, output: str | Output) -> None:
        """Add one more output.

        Args:
            output: An `Output`, or a text as for the constructor.
        """
        if isinstance(output, Output):
            self._lanes.append(_Lane(self, output, type(output).__name__))
        else:
            self._lanes.append(_Lane(self, open_output(output), output))

    def alive(self) -> None:
        """Say that a fresh chunk of signal has come."""
        self.heard = time.monotonic()

    def begin(self, classes: tuple[Any, ...]) -> None:
        """Tell each output that a decoder is about to run.

        Args:
            classes: The decoder's classes.
        """
        self._call("begin", classes)

    def decide(self, decision: Decision) -> None:
        """Pass a decision to the outputs that want every one, such as `lsl-decisions`.

        Args:
            decision: The decision, whether or not it selects.
        """
        for lane in self._lanes:
            if lane.wants_decisions:
                lane.calls.put(("decide", decision))

    def send(self, name: str, seconds: float = 0.0) -> None:
        """Send a selection's command to every output, without waiting for them.

        Args:
            name: The class, key or move that was selected.
            seconds: The time of the selection, in seconds of signal.
        """
        command = self.commands.get(name, self.stop_command if name == STOP_COMMAND else name)
        if not command.isprintable():  # A line break in a class's name would be two commands.
            raise InputError(f"{name!r} cannot be sent as it is. Give it a command of printable text.")
        self.alive()
        self._call("send", Selection(name, command, seconds))

    def stop(self, reason: str) -> None:
        """Send the stop command to each output that has had a selection since its last stop.

        Args:
            reason: A sentence on why, for outputs that report it.
        """
        self._call("stop", reason)

    def check(self) -> None:
        """Raise `SourceError`, once, if an output has failed. The other outputs were stopped when it happened."""
        if not self._failures.empty():
            raise self._failures.get()

    def _call(self, method: str, argument: object) -> None:
        for lane in self._lanes:
            lane.calls.put((method, argument))

    def _fail(self, error: SourceError) -> None:
        if self._failures.empty():
            self._failures.put(error)
            self.stop(str(error))

    def close(self) -> None:
        """Stop every output and close it, as the end of a `with` block does."""
        self.stop("The run has ended.")
        self._call("close", None)
        lanes, self._lanes = self._lanes, []
        for lane in lanes:
            lane.join(_CLOSE_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.close()
        if kind is None:
            self.check()


class _Lane(threading.Thread):
    """One output and the calls that wait for it. It watches the clock itself, as the reader may be blocked."""

    def __init__(self, owner: Outputs, output: Output, label: str) -> None:
        super().__init__(name=f"fastbci output {label}", daemon=True)
        self.calls: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.wants_decisions = type(output).decide is not Output.decide
        self._owner, self._output, self._label = owner, output, label
        self._moving = False
        self._waiting: list[tuple[str, Any]] = []
        self.start()

    def run(self) -> None:
        method = ""
        while method != "close":
            method, argument = self._next()
            try:
                self._perform(method, argument)
            except Exception as error:  # A host's output may raise anything, and the others must still stop.
                cause = str(error).rstrip(".") or type(error).__name__
                self._owner._fail(SourceError(f"The output {self._label} failed: {cause}. Check it, and start again."))
                # Selections that queued behind the failure are too old to act on.
                self._waiting = [call for call in self._all_waiting() if call[0] != "send"]

    def _all_waiting(self) -> list[tuple[str, Any]]:
        while not self.calls.empty():
            self._waiting.append(self.calls.get())
        return self._waiting

    def _next(self) -> tuple[str, Any]:
        if self._waiting:
            return self._waiting.pop(0)
        while True:
            with suppress(queue.Empty):
                return self.calls.get(timeout=_WATCH_S if self._moving else None)
            if time.monotonic() - self._owner.heard > self._owner.stale:
                return "stop", "The signal is stale."

    def _perform(self, method: str, argument: Any) -> None:
        if method == "close":
            self._output.close()
        elif method != "stop":
            self._moving |= method == "send"
            getattr(self._output, method)(argument)
        elif self._moving:
            self._moving = False
            self._output.stop(self._owner.stop_command, argument)
