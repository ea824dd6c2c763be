"""`poll` and `async for`, on simulated signals."""

import asyncio
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from wire import PATIENT, ignore_bursts, import_brainflow, needs_pty, serving, wait_until

import fastbci as fb
from fastbci.errors import FastBCIWarning, InputError, SourceError
from fastbci.files import write
from fastbci.sources import Source, _mailbox
from fastbci.sources._emulator.boards import CytonBoard

pytestmark = ignore_bursts
WINDOWS = fb.Decoder([fb.Window(0.04), fb.LogVariance()], 250)
SIGNAL = np.random.default_rng(0).normal(0, 20, size=(8, 500))


class Fed(Source):
    """The test says when samples come, and when the source ends or fails."""

    sfreq, channels = 250, ("Cz",)

    def __init__(self):
        super().__init__()
        self._coming = queue.Queue()

    def feed(self, n_times):
        """Returns once the listener's thread has dealt with them."""
        self._coming.put(SIGNAL[:1, :n_times])
        self._coming.join()

    def end(self, error=None):
        self._coming.put(error)

    def _read(self):
        if self._samples:
            self._coming.task_done()
        item, self.arrived = self._coming.get(), time.perf_counter()
        if isinstance(item, Exception):
            raise item
        return item

    _release = end


def polled(source, decoder=WINDOWS, stale=None):
    live = decoder.listen(source)
    live.stale = stale
    assert live.poll() == []
    return live


def samples_of(decisions):
    return [decision.sample for decision in decisions]


def listener_threads():
    return [thread for thread in threading.enumerate() if thread.name == "fastbci listener"]


@pytest.mark.parametrize("fast", [True, False])
def test_polling_a_replay_gives_all_its_features_and_then_its_end(fast, tmp_path):
    write(fb.Recording(SIGNAL[:2, :250], 250, ["C3", "C4"]), path := tmp_path / "a.bdf")
    with fb.open_source(str(path), fast=fast, buffer=600) as source:
        live, found = WINDOWS.listen(source), []
        live.stale = None
        while not live.ended:
            found += live.poll(0.01)
        assert_array_equal([decision.scores for decision in found], WINDOWS.transform(fb.read(path).data))
        with pytest.raises(SourceError, match="has ended"):
            live.poll()


def test_an_error_comes_after_the_decisions_before_it_and_stays():
    with Fed() as source:
        live = polled(source)
        source.feed(20)
        source.end(SourceError("Unplugged."))
        wait_until(lambda: not listener_threads())
        assert (samples_of(live.poll()), live.ended) == ([10, 20], False)
        for ask in (live.poll, live.poll, lambda: next(live), lambda: asyncio.run(live.__anext__())):
            with pytest.raises(SourceError, match="Unplugged"):
                ask()
        assert live.ended


def test_a_host_that_was_away_gets_no_stale_command_but_the_answer_to_each_marker(monkeypatch):
    with Fed() as source, Fed() as other:
        live, epochs = polled(source, stale=100), polled(other, fb.Decoder([fb.Epoch(0, 0.04), fb.Flatten()], 250), 100)
        epochs.mark(5, code=7)
        source.feed(30)
        other.feed(30)
        monkeypatch.setattr(_mailbox, "perf_counter", lambda: time.perf_counter() + 101)
        with pytest.warns(FastBCIWarning, match="3 decisions were dropped"):
            assert live.poll() == []
        assert ([decision.code for decision in epochs.poll()], epochs.dropped) == ([7], 0)
        monkeypatch.undo()
        source.feed(10)
        assert (samples_of(live.poll()), live.dropped) == ([40], 3)


def test_a_host_that_stops_asking_costs_bounded_memory(monkeypatch):
    monkeypatch.setattr(_mailbox, "MOST_WAITING_BYTES", 5 * 8)
    with Fed() as source:
        live = polled(source)
        source.feed(500)
        assert live.dropped == 45
        with pytest.warns(FastBCIWarning, match="dropped"):
            assert samples_of(live.poll()) == [460, 470, 480, 490, 500]


def test_after_a_reset_nothing_comes_from_the_signal_before_it():
    with Fed() as source:
        live = polled(source, fb.Decoder([fb.Window(0.2, 0.04), fb.LogVariance()], 250))
        source.feed(65)
        live.reset()
        source.feed(10)  # The thread was waiting for these already.
        source.feed(60)
        assert samples_of(live.poll()) == [125, 135]


@pytest.mark.parametrize("fast", [True, False])
def test_cancelling_and_breaking_off_lose_nothing(fast):
    async def host(live):
        found, n_cancelled = [], 0
        while len(found) < 20:
            for timeout in (0, 1e-4, 0.005):
                try:
                    found.append(await asyncio.wait_for(anext(live), timeout))
                except TimeoutError:
                    n_cancelled += 1
            task = asyncio.ensure_future(anext(live))
            await asyncio.sleep(0.002)
            task.cancel()
            with suppress(asyncio.CancelledError):
                found.append(await task)
            async for decision in live:
                found.append(decision)
                break
        return found, n_cancelled

    with fb.open_source("sim", fast=fast, buffer=600) as source:
        live = WINDOWS.listen(source)
        live.stale = None
        (first, n_cancelled), (second, _) = asyncio.run(host(live)), asyncio.run(host(live))
    assert n_cancelled
    assert samples_of(first + second) == list(range(10, 10 * len(first + second) + 1, 10))


def test_closing_the_source_ends_async_for_and_the_thread():
    async def host(source):
        asyncio.get_running_loop().call_later(0.1, source.close)
        live = WINDOWS.listen(source)
        live.stale = None
        return [decision async for decision in live], live.ended

    assert asyncio.run(host(fb.open_source("sim", buffer=600)))[1]
    wait_until(lambda: not listener_threads())


def test_a_program_that_never_closes_its_source_ends():
    program = """
import fastbci as fb
fb.Decoder([fb.Window(0.04), fb.LogVariance()], 250).listen(fb.open_source("sim")).poll(0.1)
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)


@needs_pty
def test_iterating_before_and_after_polling_loses_nothing_and_other_readers_are_refused():
    with serving(CytonBoard(), SIGNAL) as emulator, fb.open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        live = WINDOWS.listen(source)
        live.stale, decisions, chunks = None, iter(live), live.chunks()
        found = [*next(chunks)[1], *islice(decisions, 5), *live.poll(60), *islice(decisions, 3), next(live)]
        found += live.poll(60)
        assert samples_of(found) == list(range(10, 10 * len(found) + 1, 10))
        for reader in (chunks, live.chunks(), iter(source), WINDOWS.listen(source)):
            with pytest.raises(InputError, match="poll"):
                next(reader)
        with pytest.raises(InputError, match="poll"):
            WINDOWS.listen(source).poll()
        emulator.unplug()
        with pytest.raises(SourceError, match="unplugged"):
            list(live)
    wait_until(lambda: not listener_threads())


def test_polling_is_refused_while_another_thread_iterates():
    with Fed() as source:
        live = WINDOWS.listen(source)
        (iterating := threading.Thread(target=list, args=[live], name="decoding")).start()
        source.feed(10)
        with pytest.raises(InputError, match="'decoding' reads this source"):
            live.poll()
    iterating.join()


def test_a_brainflow_board_is_polled_and_marked():
    import_brainflow()
    with fb.open_source("brainflow:synthetic", **PATIENT) as source:
        live = fb.Decoder([fb.Epoch(0, 0.04), fb.Flatten()], source.sfreq).listen(source)
        live.poll()
        wait_until(lambda: source.stats.samples > 100)
        live.mark(code=3, at=(now := time.perf_counter()))
        (decision,) = live.poll(60)
        assert decision.code == 3
        assert now < decision.stamp < time.perf_counter()
    wait_until(lambda: not listener_threads())
