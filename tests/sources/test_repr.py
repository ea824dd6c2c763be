import numpy as np
import pytest
from wire import PATIENT, ignore_bursts, needs_pty, serving, take

import fastbci as fb
from fastbci.files import write
from fastbci.sources._emulator.boards import make_board
from fastbci.sources._serial import chords, cyton, openeeg, text, thinkgear


def test_it_says_what_a_source_gives_and_how_far_it_is(tmp_path, rng):
    data = rng.normal(0, 20, (2, 250))
    data[:, 100:110] = np.nan
    write(fb.Recording(data, 100, ["C3", "C4"]), tmp_path / "a.npz")
    with fb.open_source(tmp_path / "a.npz", fast=True) as source:
        assert repr(source).endswith(": 2 channels (C3, C4) at 100 Hz, 0.0 s read>")
        take(source, 250)
    assert repr(source).endswith("2.5 s read, 10 samples lost, closed>")


@needs_pty
@ignore_bursts
def test_an_amplifier_names_its_port_and_a_few_channels():
    with serving(make_board("cyton")) as emulator, fb.open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        assert repr(source) == f"<CytonSource {emulator.port}: 8 channels (ch1, ch2, ..., ch8) at 250 Hz, 0.0 s read>"


@pytest.mark.parametrize(
    "kind", [chords.ChordsSource, cyton.CytonSource, openeeg.OpenEEGSource, text.TextSource, thinkgear.ThinkGearSource]
)
def test_a_source_whose_opening_failed_has_one_too(kind):
    assert repr(kind.__new__(kind)) == f"<{kind.__name__}: not open>"
