"""The decisions that wait for a host with a loop of its own, and the thread that reads the source meanwhile."""

import atexit
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from time import perf_counter
from types import TracebackType
from typing import Any

from fastbci._ext.engine import Decision
from fastbci.errors import SourceError
from fastbci.sources._marker_delivery import warn

MOST_WAITING = 10_000  # decisions
MOST_WAITING_BYTES = 64 << 20  # of their scores, which may be thousands of features each


class Mailbox:
    """`step` reads one chunk and gives its decisions, or None at the end. `restart` resets the stream.

    A source without a clock gets no thread. It is read while the host asks, so it cannot run ahead.
    A decision stays here until the moment that it is handed over, which is why a cancelled wait loses none.
    """

    def __init__(
        self,
        source: Any,
        step: Callable[[], Iterable[Decision] | None],
        restart: Callable[[], None],
        n_scores: int,
        stale: float | None,
    ) -> None:
        self._source, self._step, self._restart = source, step, restart
        self._room = max(1, min(MOST_WAITING, MOST_WAITING_BYTES // (8 * n_scores)))
        self.stale, self.dropped = stale, 0
        self.ended = False  # and the host has been told
        self._lock = threading.RLock()  # guards all that follows
        self._changed = threading.Condition(self._lock)
        self._waiting: deque[tuple[float, Decision]] = deque()  # each with the time from which it ages
        self._wakers: set[Callable[[], object]] = set()  # of coroutines
        self._is_over = self._reset_asked = self._has_warned = False
        self._error: BaseException | None = None
        self._traceback: TracebackType | None = None  # as it was at first, since each raise adds to the error's own
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if self._source._has_clock:
            self._thread = threading.Thread(target=self._run, name="fastbci listener", daemon=True)
            self._source._hand_to(self._thread)
            atexit.register(self._source.close)  # A thread must not be inside a driver while Python ends.
            self._thread.start()

    # The host's side.

    def poll(self, timeout: float) -> list[Decision]:
        if self.ended and self._error is None:
            raise SourceError("The source has ended, so no more decisions come. Stop asking once `ended` is true.")
        return self._wait_for(MOST_WAITING, timeout)

    def wait_for_one(self) -> Decision | None:
        """None at the end."""
        return next(iter(self._wait_for(1, math.inf)), None)

    def _wait_for(self, most: int, timeout: float) -> list[Decision]:
        deadline = perf_counter() + timeout
        while not (taken := self.take(most)) and not self.ended and (left := deadline - perf_counter()) > 0:
            if self._thread is not None:
                with self._lock:
                    self._changed.wait_for(self._has_news, min(left, threading.TIMEOUT_MAX))
        return taken

    async def await_one(self) -> Decision | None:
        import asyncio

        loop, woken = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # The loop may have been closed under its task.
                loop.call_soon_threadsafe(woken.set)

        with self._lock:
            self._wakers.add(wake)
        try:
            await asyncio.sleep(0)  # Other tasks get their turn even while decisions never run out.
            while not (taken := self.take(1)) and not self.ended:
                await (asyncio.sleep(0) if self._thread is None else woken.wait())
                woken.clear()
        finally:
            with self._lock:
                self._wakers.remove(wake)
        return taken[0] if taken else None

    def take(self, most: int) -> list[Decision]:
        """Those that are ready. The source's end or error comes after the last of them."""
        if self._thread is None and not self._has_news():
            self._advance()
        with self._lock:
            self._drop_stale()
            if self.dropped and not self._has_warned:
                self._has_warned = True
                warn(
                    f"{self.dropped} decisions were dropped, since they had grown stale or too many had piled up. "
                    "Ask more often, or raise the listener's `stale`. Its `dropped` counts them."
                )
            if self._waiting:
                return [self._waiting.popleft()[1] for _ in range(min(most, len(self._waiting)))]
            self.ended = self._is_over
            if self._error is not None:
                raise self._error.with_traceback(self._traceback)
            return []

    def reset(self, discard: bool) -> None:
        """With `discard`, no decision from before is handed over, not even one that is being made."""
        with self._lock:
            if discard:
                self._waiting.clear()
            if discard and self._thread is not None:
                self._reset_asked = True
            else:
                self._restart()

    def _has_news(self) -> bool:
        return bool(self._waiting) or self._is_over

    def _drop_stale(self) -> None:
        while self._waiting and self.stale is not None and perf_counter() - self._waiting[0][0] > self.stale:
            self._waiting.popleft()
            self.dropped += 1

    # The source's side.

    def _run(self) -> None:
        try:
            while not self._is_over:
                self._advance()
        except BaseException as error:  # A host that is never told would wait for ever.
            self._end(error)
        finally:
            atexit.unregister(self._source.close)

    def _advance(self) -> None:
        try:
            decisions = self._step()
        except Exception as error:
            return self._end(error)
        if decisions is None:
            return self._end(None)
        with self._lock:
            if self._reset_asked:
                self._reset_asked = False
                self._restart()
            else:
                self.put(decisions)

    def put(self, decisions: Iterable[Decision]) -> None:
        with self._lock:
            for decision in decisions:
                # An epoch's decision answers a marker of the host's, and is as true later.
                if decision.stamp is None or decision.marker is not None:
                    self._waiting.append((math.inf, decision))
                else:
                    self._waiting.append((min(decision.stamp, perf_counter()), decision))
            self._drop_stale()
            while len(self._waiting) > self._room and self._source._has_clock:
                self._waiting.popleft()
                self.dropped += 1
            if self._waiting:
                self._wake()

    def _end(self, error: BaseException | None) -> None:
        with self._lock:
            self._error, self._traceback, self._is_over = error, error.__traceback__ if error else None, True
            self._wake()

    def _wake(self) -> None:
        self._changed.notify_all()
        for wake in list(self._wakers):
            wake()
