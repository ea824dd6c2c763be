"""Packets built from the formats' descriptions, apart from the emulator's, and ways to serve them."""

import subprocess
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

from fastbci.sources._emulator.terminal import Emulator

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
# A starved emulator does send in bursts.
ignore_bursts = pytest.mark.filterwarnings("ignore:Samples from .* come in bursts")
PATIENT = {"buffer": 600, "timeout": 60}


def import_brainflow():
    with warnings.catch_warnings(action="ignore"):
        if sys.version_info < (3, 12):
            pytest.importorskip("pkg_resources", reason="on Python 3.11, BrainFlow needs setuptools<81")
        brainflow = pytest.importorskip("brainflow")
        brainflow.BoardShim.disable_board_logger()
    return brainflow


def cyton(counter, counts, stop=0xC0, aux=bytes(6)):
    data = b"".join(int(count).to_bytes(3, "big", signed=True) for count in counts)
    return bytes([0xA0, counter % 256]) + data + aux + bytes([stop])


def p2(counter, counts):
    return bytes([0xA5, 0x5A, 2, counter % 256]) + np.array(counts, ">u2").tobytes() + b"\x0f"


def p3(counter, counts):
    packet = [counter % 64 * 2, 0]
    for a, b in np.reshape(counts, (-1, 2)):
        packet += [a % 128, b % 128, a // 128 * 16 + b // 128]
    return bytes([*packet[:-1], packet[-1] + 128])


def chords(counter, counts):
    return bytes([0xC7, 0x7C, counter % 256]) + np.array(counts, ">u2").tobytes() + b"\x01"


def thinkgear(payload):
    return bytes([0xAA, 0xAA, len(payload), *payload, 255 - sum(payload) % 256])


def thinkgear_raw(count):
    return thinkgear(b"\x80\x02" + int(count).to_bytes(2, "big", signed=True))


def parse(parser, *pieces):
    """All that `parser` makes of the pieces and of the silence after them."""
    chunks = [chunk for piece in (*filter(None, pieces), b"") if (chunk := parser.feed(piece)).size]
    return np.hstack(chunks) if chunks else np.empty((parser.n_channels, 0))


def one_by_one(data):
    return [data[at : at + 1] for at in range(len(data))]


def take(source, n_times):
    chunks = []
    for chunk in source:
        chunks.append(chunk)
        n_times -= chunk.shape[1]
        if n_times <= 0:
            break
    return np.hstack(chunks)


@contextmanager
def serving(board, signal=None, faults=None):
    with Emulator(board, signal, faults) as emulator:
        thread = threading.Thread(target=emulator.serve)
        thread.start()

        def unplug():
            emulator.stop()
            thread.join()
            emulator.close()

        emulator.unplug = unplug
        try:
            yield emulator
        finally:
            unplug()


@contextmanager
def started(*arguments, **options):
    """The `fastbci` command in a process of its own, with pipes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-m", "fastbci", *map(str, arguments)]
    with subprocess.Popen(command, text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
