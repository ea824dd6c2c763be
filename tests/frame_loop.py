"""A host's loop at 60 Hz on an emulated Cyton, whose true sampling times are known."""

import time

import numpy as np
from wire import PATIENT, serving

import fastbci as fb
from fastbci.sources._emulator.boards import CytonBoard
from fastbci.sources._emulator.terminal import Faults

SFREQ = 250


class TimedCyton(CytonBoard):
    """The emulator asks for `tick` just before it starts its clock. Sample k is then taken at `taken(k)`."""

    _timed_starts, began = 0, None

    def tick(self):
        if self.starts != self._timed_starts:
            self._timed_starts, self.began = self.starts, time.perf_counter()
        return super().tick()

    def taken(self, sample):
        return self.began + (sample + 1) / SFREQ


def timing_errors(n_frames, burst=0.0):
    """The seconds by which each frame's marker, and the stamp of its decision, is later than the truth."""
    board, decoder = TimedCyton(), fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], SFREQ)
    flips, found = [], []
    with (
        serving(board, np.zeros((8, SFREQ)), Faults(burst=burst)) as emulator,
        fb.open_source(f"cyton:{emulator.port}", **PATIENT) as source,
    ):
        live = decoder.listen(source)
        live.poll(0.5)
        while len(found) < n_frames:
            if len(flips) < n_frames:
                flips.append(time.perf_counter())
                live.mark(code=len(flips) - 1)
            time.sleep(1 / 60)
            found += live.poll()
    assert sorted(decision.code for decision in found) == list(range(n_frames))
    markers = [board.taken(decision.marker) - flips[decision.code] for decision in found]
    stamps = [decision.stamp - board.taken(decision.sample - 1) for decision in found]
    return np.array(markers), np.array(stamps)
