"""The live path on a pseudo-terminal, beside BrainFlow. The amplifier is emulated by another process."""

import multiprocessing
import os
import resource
import select
import sys
import tempfile
import threading
import time
import warnings
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastbci as fb
from fastbci._ext.parsers import PacketParser
from fastbci.cli.main import main
from fastbci.sources._emulator.boards import CytonBoard
from fastbci.sources._serial.cyton import microvolts_per_count
from fastbci.sources.simulator import Simulator, simulate_trials

SFREQ, WINDOW, HOP, LAGS = 250, 50, 10, 2
N_TIMES = int(float(os.environ.get("FASTBCI_LIVE_SECONDS", 12)) * SFREQ)
ROUNDS = 3
WARM_UP = SFREQ
STEP = microvolts_per_count(24)
SIGNAL = np.rint(Simulator().generate(N_TIMES + SFREQ) / STEP) * STEP

pytestmark = pytest.mark.filterwarnings("ignore:Samples from .* come in bursts")


def packets():
    board = CytonBoard()
    return [board.packets(sample)[0] for sample in SIGNAL.T]


def play_cyton(pipe):
    """Stream at the true rate once asked, and report when each packet was written."""
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    board, stream, written = CytonBoard(), packets(), []
    pipe.send(os.ttyname(far))
    while not board.streaming:
        os.write(near, board.receive(os.read(near, 100)))
    began = time.monotonic()
    for packet in stream:
        time.sleep(max(0, began + (len(written) + 1) / SFREQ - time.monotonic()))
        written.append(time.monotonic())
        os.write(near, packet)
    pipe.send(written)
    select.select([pipe], [], [])


@contextmanager
def amplifier():
    """The port, and a function that waits for the times of writing."""
    context = multiprocessing.get_context("fork")
    here, there = context.Pipe()
    process = context.Process(target=play_cyton, args=(there,))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # BLAS has idle threads.
        process.start()
    try:
        yield here.recv(), lambda: np.array(here.recv())
    finally:
        process.kill()
        process.join()


@contextmanager
def brainflow_on(port):
    with warnings.catch_warnings(action="ignore"):
        import brainflow

        brainflow.BoardShim.disable_board_logger()
    parameters = brainflow.BrainFlowInputParams()
    parameters.serial_port = port
    board = brainflow.BoardShim(brainflow.BoardIds.CYTON_BOARD, parameters)
    board.prepare_session()
    try:
        board.start_stream()
        yield board
    finally:
        board.release_session()


def cpu_clock():
    """Seconds of processor time in all threads, and seconds on the wall."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return np.array([usage.ru_utime + usage.ru_stime, time.monotonic()])


@pytest.fixture(scope="module")
def decoder():
    stages = [fb.Window(WINDOW / SFREQ, hop=HOP / SFREQ, lags=LAGS), fb.STPCA(), fb.LDA(), fb.Vote(40)]
    return fb.Decoder(stages, sfreq=SFREQ).fit(*simulate_trials(4, 5))


class Measured(NamedTuple):
    latencies: list  # seconds from the writing of a packet
    load: float  # the share of a core


def decided(decoder, decisions_of):
    """Run `decisions_of(source)` on the emulated Cyton, and check them against `decode`."""
    found = []
    with amplifier() as (port, written), fb.open_source(f"cyton:{port}") as source:
        decisions = decisions_of(source)
        began = cpu_clock()
        for decision in decisions:
            found.append((time.monotonic(), decision))
            if decision.sample >= N_TIMES:
                break
        cpu, wall = cpu_clock() - began
        times = written()
    offline = decoder.decode(SIGNAL[:, : found[-1][1].sample])
    assert_allclose([decision.scores for _, decision in found], offline.scores)
    return Measured([at - times[each.sample - 1] for at, each in found if each.sample > WARM_UP], cpu / wall)


def listening(decoder):
    return decided(decoder, decoder.listen)


def pushing(decoder):
    push = decoder.stream().push
    return decided(decoder, lambda source: (decision for chunk in source for decision in push(chunk)))


def only_blocking(decoder):
    """It shows how much of the latency and the load is the machine's."""
    with amplifier() as (port, written):
        descriptor, size, woken = os.open(port, os.O_RDWR | os.O_NOCTTY), 0, []
        os.write(descriptor, b"b")
        began = cpu_clock()
        while size < 33 * N_TIMES:
            size += len(os.read(descriptor, 4096))
            woken.append((time.monotonic(), size // 33))
        cpu, wall = cpu_clock() - began
        times = written()
        os.close(descriptor)
    return Measured([at - times[count - 1] for at, count in woken if count > WARM_UP], cpu / wall)


def brainflow_handing_over(decoder):
    chunks, handed = [], []
    with amplifier() as (port, written), brainflow_on(port) as board:
        # BrainFlow has no call that waits, and is quickest when polled without a pause.
        while len(handed) < N_TIMES:
            if count := board.get_board_data_count():
                chunks.append(board.get_board_data(count))
                handed += [time.monotonic()] * count
        latencies = (np.array(handed[:N_TIMES]) - written()[:N_TIMES])[WARM_UP:]
    assert_allclose(np.hstack(chunks)[1:9, :N_TIMES], SIGNAL[:, :N_TIMES], rtol=1e-6)
    return Measured(list(latencies), 1.0)


def brainflow_with_numpy(decoder):
    weights = np.random.default_rng(0).standard_normal((5, (8 * (LAGS + 1)) ** 2))
    signal, count, closed, features = np.empty_like(SIGNAL), 0, WINDOW + LAGS, []
    votes, tally = np.zeros(40, int), np.array([40, 0, 0, 0, 0])
    with amplifier() as (port, _), brainflow_on(port) as board:
        began = cpu_clock()
        while count < N_TIMES:
            time.sleep(HOP / SFREQ)  # Its cheapest form: one look a hop, at the price of that much latency.
            chunk = board.get_board_data()[1:9]
            signal[:, count : count + chunk.shape[1]] = chunk
            count += chunk.shape[1]
            while closed <= count:
                window = np.vstack([signal[:, closed - WINDOW - k : closed - k] for k in range(LAGS + 1)])
                vectors = np.linalg.svd(window, full_matrices=False)[0]
                features.append((vectors * np.sign(vectors[0])).T)
                slot = len(features) % 40
                tally[votes[slot]] -= 1
                votes[slot] = (weights @ features[-1].ravel()).argmax()
                tally[votes[slot]] += 1
                closed += HOP
        cpu, wall = cpu_clock() - began
    assert_allclose(features[0], fb.stpca(signal[:, : WINDOW + LAGS], WINDOW, HOP, LAGS)[0], atol=1e-5)
    return Measured([], cpu / wall)


def the_command(decoder):
    """`fastbci run --send json` in this process. Its load is taken once it streams, as the others' is."""
    clocks = []
    with tempfile.TemporaryDirectory() as folder, amplifier() as (port, _):
        decoder.save(model := f"{folder}/me.fbci")
        seconds = N_TIMES / SFREQ
        timers = [threading.Timer(at, lambda: clocks.append(cpu_clock())) for at in (1, seconds - 0.5)]
        for timer in timers:
            timer.start()
        arguments = ["run", model, "--source", f"cyton:{port}", "--send", "json", "--cued", "--seconds", str(seconds)]
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert '"selected"' in done.stdout
    cpu, wall = clocks[1] - clocks[0]
    return Measured([], cpu / wall)


@pytest.fixture(scope="module")
def runs(decoder):
    """Every loop, in turns: all of its latencies, and the median of its loads."""
    loops = (listening, pushing, only_blocking, brainflow_handing_over, brainflow_with_numpy, the_command)
    rounds = [[loop(decoder) for loop in loops] for _ in range(ROUNDS)]
    return {
        loop: Measured([each for run in own for each in run.latencies], np.median([run.load for run in own]))
        for loop, own in zip(loops, zip(*rounds, strict=True), strict=True)
    }


@pytest.mark.parametrize(
    ("peer", "beside", "percentile"),
    [
        (only_blocking, "a Python loop that only blocks in `read`", 50),
        (brainflow_handing_over, "BrainFlow handing over the sample", 50),
        (pushing, "a loop over the source's chunks", 50),
        (pushing, "a loop over the source's chunks", 99),
    ],
)
def test_the_latency_of_listen(runs, report, peer, beside, percentile):
    ours, theirs = (np.percentile(runs[loop].latencies, percentile) for loop in (listening, peer))
    work = f"Last byte to decision through `listen`, {'median' if percentile == 50 else 'p99'}, and {peer.__name__}"
    report(work, beside, theirs / ours, f"{ours * 1e3:.3f} and {theirs * 1e3:.3f} ms")


@pytest.mark.parametrize(
    ("loop", "work", "peer", "beside"),
    [
        (listening, "`listen`", only_blocking, "a Python loop that only blocks in `read`"),
        (listening, "`listen`", brainflow_with_numpy, "BrainFlow and a NumPy loop"),
        (the_command, "`fastbci run --send json`", listening, "`listen` alone"),
    ],
)
def test_the_load_of_listen(runs, report, loop, work, peer, beside):
    ours, theirs = runs[loop].load, runs[peer].load
    report(
        f"Processor time of {work}, and {peer.__name__}",
        beside,
        theirs / ours,
        f"{ours:.2%} and {theirs:.2%} of a core",
    )


@pytest.mark.parametrize("piece", [33, 4096])
def test_parsing_packets(piece, report):
    data = b"".join(packets())
    pieces = [data[at : at + piece] for at in range(0, len(data), piece)] + [b""]
    best = sys.float_info.max
    for _ in range(20):
        feed = PacketParser("cyton", 8, STEP).feed
        began = time.perf_counter()
        chunks = [feed(each) for each in pieces]
        best = min(best, time.perf_counter() - began)
    assert_allclose(np.hstack(chunks), SIGNAL, rtol=1e-12)
    report(
        f"Parsing Cyton packets, {piece} bytes a read",
        "the Cyton's rate",
        SIGNAL.shape[1] / SFREQ / best,
    )
