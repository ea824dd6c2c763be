import csv
from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci.files import write
from fastbci.files._bdf_writer import BDFWriter
from fastbci.recording import Gap

ERRORS = {"edf": 0.002, "bdf": 1e-5, "fif": 1e-12, "csv": 0, "tsv": 0, "npz": 0}  # µV


@pytest.fixture
def recording():
    """Simulated, with gaps at both ends, a shortened pause, and a length that fills no whole record."""
    data = np.random.default_rng(8).normal(0, 20, (3, 2013))
    for start, stop in ((0, 2), (100, 101), (500, 750), (1000, 1250), (2010, 2013)):
        data[:, start:stop] = np.nan
    events = [(0.2, 1.5, "left | 50%"), (0.2, 0, "=1+1"), (1, 3, "仰卧"), (7, 1.052, "-1")]
    return fb.Recording(data, 250, ["C3", "odd one", "-Cz"], events, [Gap(2, 1, 700.5)])


@pytest.mark.parametrize("ending", ERRORS)
def test_samples_events_and_gaps_come_back(tmp_path, recording, ending):
    write(recording, tmp_path / f"a.{ending}")
    back = fb.read(tmp_path / f"a.{ending}")
    assert (back.channels, back.sfreq, back.gaps) == (recording.channels, 250, recording.gaps)
    assert_allclose(back.data, recording.data, rtol=0, atol=ERRORS[ending])
    assert sorted(back.events) == sorted(recording.events)
    assert [path.name for path in tmp_path.iterdir()] == [f"a.{ending}"]


@pytest.mark.parametrize("ending", ERRORS)
@pytest.mark.parametrize(("sfreq", "n_times"), [(173.61, 700), (250.5, 1), (16, 32), (2048, 4096)])
def test_any_rate_and_length_come_back(tmp_path, ending, sfreq, n_times):
    data = np.random.default_rng(9).normal(0, 20, (2, n_times)) * [[1], [0]]
    write(fb.Recording(data, sfreq, ["ch1", "ch2"]), tmp_path / f"a.{ending.upper()}")
    back = fb.read(tmp_path / f"a.{ending.upper()}")
    assert back.sfreq == pytest.approx(sfreq, rel=1e-7)
    assert_allclose(back.data, data, rtol=0, atol=ERRORS[ending])


@pytest.mark.parametrize("ending", ["edf", "bdf", "fif", "npz"])
def test_a_gap_of_unknown_length_stays_unknown(tmp_path, recording, ending):
    write(replace(recording, gaps=[Gap(4, 1, None)]), tmp_path / f"a.{ending}")
    assert fb.read(tmp_path / f"a.{ending}").gaps[3] == (4, 1, None)


@pytest.mark.parametrize("ending", ["edf", "bdf", "fif"])
def test_mne_sees_no_invented_sample_as_good(tmp_path, recording, ending):
    write(recording, tmp_path / f"a.{ending}")
    raw = mne.io.read_raw(tmp_path / f"a.{ending}", verbose="error")
    good = raw.get_data(reject_by_annotation="omit", verbose="error") * 1e6
    assert_allclose(good, recording.data[:, np.isfinite(recording.data[0])], atol=0.002)


def test_no_cell_is_a_formula(tmp_path, recording):
    labels = ["=1+1", "+a", "@b", "\t=c", "'=d", "a;=e", " =f", "x\n=g"]
    write(replace(recording, events=[(i / 10, 0, label) for i, label in enumerate(labels)]), tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    texts = [part for cell in rows[0] + [row[-2] for row in rows] for part in cell.split(";")]
    assert not [text for text in texts if text.strip().startswith(("=", "+", "-", "@"))]
    assert [event.label for event in fb.read(tmp_path / "a.csv").events] == labels


def test_an_existing_file_is_kept_unless_asked_and_survives_a_failure(tmp_path, recording):
    path = tmp_path / "a.edf"
    path.write_text("precious")
    with pytest.raises(fb.FastBCIError, match=r"exists.*overwrite"):
        write(recording, path)
    with pytest.raises(fb.FastBCIError, match="16 ASCII characters"):
        write(replace(recording, channels=["a" * 17, "b", "c"]), path, overwrite=True)
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("precious", 1)
    write(recording, path, overwrite=True)
    assert fb.read(path).data.shape == recording.data.shape


@pytest.mark.parametrize("ending", ERRORS)
def test_a_missing_folder_is_reported(tmp_path, recording, ending):
    with pytest.raises(fb.FastBCIError, match="Cannot write"):
        write(recording, tmp_path / "none" / f"a.{ending}")


def test_an_unknown_ending_lists_the_formats(tmp_path, recording):
    with pytest.raises(fb.FastBCIError, match=r"End it in \.edf"):
        write(recording, tmp_path / "a.xlsx")


def test_a_spike_that_costs_edf_its_detail_is_refused_and_bdf_keeps_both(tmp_path, recording):
    recording.data[0, 50] = 715_897
    with pytest.raises(fb.FastBCIError, match=r"range of C3 is too wide.*\.bdf"):
        write(recording, tmp_path / "a.edf")
    assert not list(tmp_path.iterdir())
    write(recording, tmp_path / "a.bdf")
    assert_allclose(fb.read(tmp_path / "a.bdf").data, recording.data, rtol=0, atol=0.03)


def test_edf_takes_a_signal_that_fills_its_own_16_bits(tmp_path):
    counts = np.random.default_rng(0).integers(-2, 3, (1, 1000))
    counts[0, :2] = -(2**15), 2**15 - 1
    write(fb.Recording(counts * 0.2197, 250, ["Fp1"]), tmp_path / "a.edf")
    assert_array_equal(np.rint(fb.read(tmp_path / "a.edf").data / 0.2197), counts)


def test_a_live_recording_reads_back_with_its_lost_samples(tmp_path, recording):
    with BDFWriter(tmp_path / "a.bdf", 250, recording.channels) as writer:
        writer.mark(1, 3, "left")
        writer.write(recording.data)
    back = fb.read(tmp_path / "a.bdf")
    assert_array_equal(np.isnan(back.data), np.isnan(recording.data))
    assert_allclose(back.data, recording.data, atol=0.012)
    assert (back.channels, back.events) == (recording.channels, ((1, 3, "left"),))


@pytest.mark.parametrize("ending", ["csv", "tsv"])
def test_a_table_gives_back_many_short_gaps_that_stand_for_longer_ones(tmp_path, ending):
    data = np.random.default_rng(3).normal(0, 20, (2, 1000)) * [[1], [1e-4]]
    data[:, 5::10] = np.nan
    gaps = [Gap(row / 250, 1 / 250, (1 + row) / 250) for row in range(5, 1000, 10)]
    recording = fb.Recording(data, 250, ["Cz", "EEG.faint"], [(3.0, 0, "cue")], gaps)
    write(recording, tmp_path / f"a.{ending}")
    back = fb.read(tmp_path / f"a.{ending}", unit="uV")
    assert_array_equal(back.data, data)
    assert_allclose(back.gaps, gaps)
    assert back.events == recording.events


def test_a_table_holds_every_digit_for_another_reader(tmp_path, rng):
    signal = rng.normal(0, 20, (2, 5000)) * 10.0 ** rng.integers(-300, 300, (2, 5000))
    signal[:, 4090:4100] = np.nan
    write(fb.Recording(signal, 250, ["C3", "C4"], [(18, 1, 'a, "b"')]), tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        rows = list(csv.reader(file))[1:]
    np.testing.assert_array_equal([[float(cell or "nan") for cell in row[1:3]] for row in rows], signal.T)
    assert [float(row[0]) for row in rows] == [round(n / 250, 9) for n in range(5000)]
    assert [(n, *row[3:]) for n, row in enumerate(rows) if row[3:] != ["", ""]] == [(4500, 'a, "b"', "1.0")]


def test_write_stands_beside_read(tmp_path):
    recording = fb.Recording(np.arange(20.0).reshape(2, 10), 10, ["C3", "C4"])
    fb.write(recording, tmp_path / "a.bdf")
    np.testing.assert_allclose(fb.read(tmp_path / "a.bdf").data, recording.data, atol=0.05)
