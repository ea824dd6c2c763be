"""Simulated files in the layouts of Muse's, Emotiv's, g.tec's and other programs."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci import Event
from fastbci.files._tables.program_matching import WORDS
from fastbci.files._tables.programs import PROGRAMS

SIGNAL = np.random.default_rng(2).normal(800, 20, (16, 600)).round(2)
N = np.arange(600)
ZEROS = np.zeros(600, int)
MARKS = 3 * (N == 100)
SENSORS = np.random.default_rng(3).normal(0, 1, (6, 600)).round(3)


def lines(*columns, delimiter=","):
    return [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(rows, name="a.csv", **options):
        (tmp_path / name).write_text("\n".join(rows) + "\n")
        return fb.read(tmp_path / name, **options)

    return read


def test_every_row_of_the_table_has_a_sign_and_known_words():
    for program in PROGRAMS:
        assert program.heading or program.notes or program.layouts
        assert set(re.findall(r"[a-z.]+", " ".join(program.layouts))) <= set(WORDS)


HEADLESS = {
    "EPOC": (14, 128, [N % 129, *SIGNAL[:14], *(1600 + SENSORS[:2]), N / 128, ZEROS, ZEROS, MARKS, ZEROS]),
    "Unicorn": (8, 250, [*SIGNAL[:8], *SENSORS, ZEROS + 60, N + 1, ZEROS + 1, MARKS]),
    "BrainFlow, Unicorn": (8, 250, [*SIGNAL[:8], *SENSORS, ZEROS + 60, N + 1, ZEROS + 1, 1.7e9 + N / 250, MARKS]),
    "BrainFlow, Muse": (4, 256, [N, *SIGNAL[:5], 1.7e9 + N / 256, MARKS]),
    "BrainFlow, Crown": (8, 256, [N % 32, *SIGNAL[:8], ZEROS, 1.7e9 + N / 256, MARKS]),
}


@pytest.mark.parametrize(("n_channels", "sfreq", "columns"), HEADLESS.values(), ids=HEADLESS)
def test_a_layout_gives_the_eeg_rate_and_markers(read, n_channels, sfreq, columns):
    recording = read(lines(*columns, delimiter="\t"))
    assert_array_equal(recording.data, SIGNAL[:n_channels])
    assert (recording.sfreq, recording.events) == (sfreq, (Event(100 / sfreq, 0, "3"),))


@pytest.mark.parametrize("n_sensors", [0, 3])
def test_enobio_is_scaled_from_nanovolts(read, n_sensors):
    nanovolts = np.rint(SIGNAL[:8] * 1000).astype(int)
    rows = lines(*nanovolts, *SENSORS[:n_sensors], MARKS, 1_700_000_000_000 + 2 * N, delimiter="\t")
    recording = read(rows, "a.easy")
    assert_allclose(recording.data, SIGNAL[:8])
    assert (recording.sfreq, recording.events) == (500, (Event(0.2, 0, "3"),))


def mind_monitor(step, ending=""):
    clock = (np.datetime64("2024-03-01T12:00") + (N * step * 1e3).astype("timedelta64[ms]")).astype(str)
    rows = [row.replace("T", " ") + ending for row in lines(clock, SENSORS[0], *SIGNAL[:5], ZEROS + 60)]
    for at, label in [(256, "/Marker/1"), (128, "blink"), (128, "blink"), (0, "connected")]:
        rows.insert(at, f"{rows[at][:23]},,,,,,,,{label}")
    return ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,Battery,Elements", *rows]


@pytest.mark.parametrize("ending", ["", ","])
def test_mind_monitors_event_rows_are_events_and_not_samples(read, ending, monkeypatch):
    monkeypatch.setattr("fastbci.files._tables.preamble.BLOCK_CHARACTERS", 5000)
    recording = read(mind_monitor(1 / 256, ending))
    assert_array_equal(recording.data, SIGNAL[:4])
    assert recording.events == ((0, 0, "connected"), (0.5, 0, "blink"), (0.5, 0, "blink"), (1, 0, "/Marker/1"))


def test_mind_monitors_row_a_second_is_not_taken_for_its_full_rate(read):
    with pytest.warns(fb.FastBCIWarning, match="only every 1 s.*Constant"):
        assert read(mind_monitor(1)[:100]).sfreq == 1


@pytest.mark.parametrize("first", [12, 300, 590])
def test_an_unnamed_marker_column_may_start_on_any_row(read, first, monkeypatch):
    monkeypatch.setattr("fastbci.files._tables.preamble.BLOCK_CHARACTERS", 1000)
    monkeypatch.setattr("fastbci.files._tables.preamble._HEAD_LINES", 100)
    rows = lines(1.7e9 + N / 256, *SIGNAL[:5])
    rows[first:] = lines(rows[first:], 2 * (N[first:] == 592))
    recording = read(["timestamps,TP9,AF7,AF8,TP10,Right AUX", *rows])
    assert_array_equal(recording.data, SIGNAL[:4])
    assert recording.events == (Event(592 / 256, 0, "2"),)


def test_openvibes_events_of_one_row_each_keep_their_time_and_duration(read):
    cells = [",,"] * 600
    cells[128], cells[129], cells[130] = "768:786,1.0:1.25,0:0.5", "769,1.0078125,0", "769,1.015625,0"
    heading = "Time:128Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration"
    recording = read([heading, *lines(N / 128, N // 32, *SIGNAL[:2], cells)])
    assert sorted(recording.events) == [(1, 0, "768"), (129 / 128, 0, "769"), (130 / 128, 0, "769"), (1.25, 0.5, "786")]


@pytest.mark.parametrize("n_channels", [8, 16])
def test_an_sd_card_gives_microvolts_its_stops_and_its_damaged_lines_as_gaps(read, n_channels):
    counts = np.random.default_rng(4).integers(-2000, 2000, (n_channels, 600))
    digits = [[f"{count & 0xFFFFFF:06X}" for count in channel] for channel in counts]
    rows = lines([f"{i % 400 % 256:02X}" for i in N], *digits)
    rows[::10] = [f"{row},0010,FFF0,1F00" for row in rows[::10]]
    rows[51] = rows[51][:20]
    rows[400:400] = ["%STOP AT", "000025BD", "%START AT", "0000315A"]
    recording = read(["%START AT", "00001C70", *rows, "%Total time mS:", "00005F53", rows[3]], sfreq=250)
    kept = np.isfinite(recording.data[0])
    assert_allclose(recording.data[:, kept], np.delete(counts, 51, axis=1) * 0.02235, rtol=1e-4)
    assert [gap.true_duration for gap in recording.gaps] == [0.004, None]
