"""Hands selections to outputs without waiting for them, and stops devices when the signal does."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from fastbci._ext.engine import Decision
from fastbci._utils.shutdown import Closing
from fastbci._utils.validation import real_number
from fastbci.errors import InputError, SourceError
from fastbci.outputs._kinds import Output, Selection, open_output

STOP_COMMAND = "stop"
STALE_S = 0.5
_WATCH_S = 0.1  # between looks at the clock, while a device is moving
_QUICK_S = 0.1  # An output that has been at its commands for longer is slow, and `send` no longer waits for it.
_STOP_S = 5.0  # that a stop may take, with the call before it. A serial port gives up on each after about 2 s.
_CLOSE_S = 10.0  # that an output may take to finish


class Outputs(Closing):
    """Sends selections to devices and programs, and stops them when the signal does. Use it in a `with` block.

    Each output has a thread of its own, so a slow one delays neither decoding nor the others. An output that has had a
    selection gets the stop command when `stop` is called, when the signal is stale, when another output fails, and on
    closing. A `Controller` makes all calls but `check` for you.

    Each of these stops, and a selection of the stop, drops the selections that still wait for an output. Only the one
    under way is finished. `keys` and `json` move nothing, and lose nothing. A stop that fails, or has not been sent
    after 5 s, is a `SourceError` from `check` or `close`.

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
        self._failures: deque[str] = deque()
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
        self._stop_if_stale()
        self.heard = time.monotonic()

    def begin(self, classes: tuple[Any, ...]) -> None:
        """Tell each output that a decoder is about to run.

        Args:
            classes: The decoder's classes.
        """
        for lane in self._lanes:
            lane.put(_Call("begin", classes))

    def decide(self, decision: Decision) -> None:
        """Pass a decision to the outputs that want every one, such as `lsl-decisions`.

        Args:
            decision: The decision, whether or not it selects.
        """
        for lane in self._lanes:
            if lane.wants_decisions:
                lane.put(_Call("decide", decision))

    def send(self, name: str, seconds: float = 0.0) -> None:
        """Send a selection's command to every output, without waiting for it to be carried out.

        Only a selection within 0.1 s of the last waits, up to the end of that time, for the outputs to catch up.

        Args:
            name: The class, key or move that was selected.
            seconds: The time of the selection, in seconds of signal.
        """
        command = self.commands.get(name, self.stop_command if name == STOP_COMMAND else name)
        if not command.isprintable():  # A line break in a class's name would be two commands.
            raise InputError(f"{name!r} cannot be sent as it is. Give it a command of printable text.")
        self.alive()
        is_stop = name == STOP_COMMAND or command == self.stop_command
        for lane in self._lanes:
            lane.put(_Call("send", Selection(name, command, seconds), is_stop))

    def stop(self, reason: str) -> None:
        """Drop the selections that wait, and send the stop command to each output that had one since its last stop.

        Args:
            reason: A sentence on why, for outputs that report it.
        """
        for lane in self._lanes:
            lane.put(_Call("stop", reason, is_stop=True))

    def check(self) -> None:
        """Raise `SourceError`, once, if an output has failed or a stop is late. The other outputs have been stopped."""
        self._stop_if_stale()
        for lane in self._lanes:
            lane.report_stop_older_than(_STOP_S)
        if failures := [self._failures.popleft() for _ in range(len(self._failures))]:
            raise SourceError(" ".join(failures))

    def _stop_if_stale(self) -> None:
        if time.monotonic() - self.heard > self.stale:
            self.stop("The signal is stale.")

    def _fail(self, message: str) -> None:
        if message not in self._failures.copy():
            self._failures.append(message)
        self.stop(message)

    def close(self) -> None:
        """Stop every output and close it, as the end of a `with` block does. It then raises what `check` would."""
        self.stop("The run has ended.")
        lanes, self._lanes = self._lanes, []
        for lane in lanes:
            lane.put(_Call("close"))
        deadline = time.monotonic() + _CLOSE_S
        for lane in lanes:
            lane.join(max(0.0, deadline - time.monotonic()))
            lane.report_stop_older_than(0.0)
        self.check()


class _Call(NamedTuple):
    method: str
    argument: Any = None
    is_stop: bool = False

    @property
    def is_command(self) -> bool:
        return self.method in ("send", "stop")

    @property
    def is_move(self) -> bool:
        return self.method == "send" and not self.is_stop


class _Lane(threading.Thread):
    """One output and the calls that wait for it. It watches the clock itself, as the reader may be blocked."""

    def __init__(self, owner: Outputs, output: Output, label: str) -> None:
        super().__init__(name=f"fastbci output {label}", daemon=True)
        self.wants_decisions = type(output).decide is not Output.decide
        self._owner, self._output, self._label = owner, output, label
        self._changed = threading.Condition()  # guards all that follows
        self._waiting: deque[_Call] = deque()
        self._stops_asked: deque[float] = deque()  # when, for each stop that is not yet sent; inf once it is reported
        self._moving = False  # A selection has come since the last stop.
        self._busy = False  # The output is inside a command, or has just left one.
        self._slow_after = 0.0
        self._n_stops = 0
        self.start()

    def put(self, call: _Call) -> None:
        with self._changed:
            if call.method == "stop" and not self._moving:
                return
            if call.is_move and not self._output._keeps_selections:
                # A replay at full speed outruns even a quick output, which would then lose moves by chance.
                n_stops = self._n_stops
                self._changed.wait_for(self._has_caught_up, self._slow_after - time.monotonic())
                if self._n_stops > n_stops:  # This move has waited too.
                    return
            if call.is_command:
                self._moving = call.method == "send"
                if self._has_caught_up():
                    self._slow_after = time.monotonic() + _QUICK_S
            if call.is_stop:
                self._put_stop(call)
            else:
                self._waiting.append(call)
            self._changed.notify_all()

    def _has_caught_up(self) -> bool:
        return not self._busy and not any(call.is_command for call in self._waiting)

    def _put_stop(self, stop: _Call) -> None:
        """Drop the moves that wait, and go ahead of the decisions."""
        if not self._output._keeps_selections:
            # With no command before it, a move counts as under way, though this thread may have yet to wake.
            under_way = None if self._busy else next((call for call in self._waiting if call.is_move), None)
            self._waiting = deque(call for call in self._waiting if not call.is_move or call is under_way)
        commands = [index for index, call in enumerate(self._waiting) if call.is_command]
        self._waiting.insert(commands[-1] + 1 if commands else 0, stop)
        self._stops_asked.append(time.monotonic())
        self._n_stops += 1

    def report_stop_older_than(self, seconds: float) -> None:
        with self._changed:
            is_late = bool(self._stops_asked) and time.monotonic() - self._stops_asked[0] >= seconds
            if is_late:
                self._stops_asked = deque(math.inf for _ in self._stops_asked)
        if is_late:
            self._fail_to_stop("it did not take the stop in time")

    def run(self) -> None:
        while True:
            self._owner._stop_if_stale()
            if (call := self._next()) is not None:
                self._perform(call)
                if call.method == "close":
                    return

    def _next(self) -> _Call | None:
        """None when it is time to look at the clock."""
        with self._changed:
            if not self._waiting:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait(_WATCH_S if self._moving else None)
            call = self._waiting.popleft() if self._waiting else None
            self._busy = call is not None and call.is_command
            self._changed.notify_all()
            return call

    def _perform(self, call: _Call) -> None:
        arguments = {"stop": (self._owner.stop_command, call.argument), "close": ()}.get(call.method, (call.argument,))
        try:
            getattr(self._output, call.method)(*arguments)
        except Exception as error:  # A host's output may raise anything, and the others must still stop.
            cause = str(error).rstrip(".") or type(error).__name__
            if call.is_stop:
                self._fail_to_stop(cause)
            else:
                self._owner._fail(f"The output {self._label} failed: {cause}. Check it, and start again.")
        if call.is_stop:
            self.report_stop_older_than(_STOP_S)
            with self._changed:
                self._stops_asked.popleft()

    def _fail_to_stop(self, cause: str) -> None:
        self._owner._fail(f"The output {self._label} failed to stop: {cause}. Stop its device by hand.")
