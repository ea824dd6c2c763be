import numpy as np
from numpy.testing import assert_allclose

import fastbci as fb
from fastbci.sources._emulator.boards import CytonBoard
from fastbci.sources._emulator.terminal import fit_to_board


def test_a_recording_at_another_rate_keeps_its_frequencies():
    def wave(sfreq):
        return 60_000 + 20 * np.sin(2 * np.pi * 10 * np.arange(4 * sfreq) / sfreq)

    fitted = fit_to_board(fb.Recording(wave(160)[None], 160, ("C3",)), CytonBoard())
    assert_allclose(fitted[0, 50:-50], wave(250)[50:-50], atol=0.1)
