"""Speed as ratios to a peer, measured side by side on one thread. `make bench` runs it."""

import os
import statistics
import time
from pathlib import Path

import pytest
from references import openbci
from threadpoolctl import threadpool_info, threadpool_limits

import fastbci as fb
from fastbci._ext import engine

ROWS = []


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("FASTBCI_DATA"):
        pytest.skip("needs the public recordings: set FASTBCI_DATA to their folder")
    return Path(os.environ["FASTBCI_DATA"])


@pytest.fixture(scope="session")
def signals(data):
    return {"eegmmidb": fb.read(data / "eegmmidb/S001R04.edf").data, "raw OpenBCI": openbci(data)}


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def report():
    """Adds a row to the table of ratios. The test fails at its end if a ratio is below its target."""
    misses = []

    def add(work, beside, ratio, target, note=""):
        ROWS.append((work, beside, f"{ratio:.3g}x", "" if target is None else f"{target:.3g}x", note))
        if target is not None and not ratio >= target:
            misses.append(f"{work}: {ratio:.3g}x beside {beside}, and the target is {target:.3g}x")

    yield add
    assert not misses


@pytest.fixture
def race(benchmark, report):
    """Times `ours` and `theirs` in turns, and reports the ratio of their medians.

    Returns the last result of each, for the test to compare. `count` is the windows in one call.
    """

    def run(work, beside, ours, theirs, target, count=1, rounds=15):
        times, results = [], [ours(), theirs()]

        def their_turn():
            results[1] = None
            start = time.perf_counter()
            results[1] = theirs()
            times.append(time.perf_counter() - start)

        results[0] = benchmark.pedantic(ours, setup=their_turn, rounds=rounds)
        our_time, their_time = benchmark.stats.stats.median, statistics.median(times)
        benchmark.extra_info.update(beside=beside, ratio=their_time / our_time)
        note = f"{our_time / count * 1e6:.3g} and {their_time / count * 1e6:.3g} µs"
        if count == 1:
            note = f"{our_time * 1e3:.3g} and {their_time * 1e3:.4g} ms"
        report(work, beside, their_time / our_time, target, note)
        return results

    return run


def pytest_terminal_summary(terminalreporter):
    # OpenBLAS takes older kernels on a processor that it does not know, which would flatter our ratios.
    kernels = sorted({library["architecture"] for library in threadpool_info() if library.get("architecture")})
    terminalreporter.section(f"ratios on {engine.instruction_set()}, with BLAS for {', '.join(kernels) or 'any core'}")
    for row in [("Work", "Beside", "Ratio", "Target", "Ours and theirs"), ("---",) * 5, *ROWS]:
        terminalreporter.line(f"| {' | '.join(row)} |")
