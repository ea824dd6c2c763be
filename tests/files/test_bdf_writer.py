import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci.errors import FileError, InputError
from fastbci.files._bdf_writer import BDFWriter
from fastbci.sources._serial.cyton import microvolts_per_count

NAMES = ["C3", "C4"]


def noise(n_times):
    return np.random.default_rng(0).normal(0, 30, (2, n_times))


@pytest.mark.parametrize("sfreq", [125, 160, 250, 256, 500, 512, 1000, 173.61])
def test_mne_reads_the_samples_the_rate_and_the_markers(tmp_path, sfreq):
    signal = noise(1234)
    with BDFWriter(tmp_path / "a.bdf", sfreq, NAMES) as writer:
        writer.mark(0.5, 0.25, "Größe ✓")
        for chunk in np.array_split(signal, 97, axis=1):
            writer.write(chunk)
    raw = mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="warning")
    assert raw.ch_names == NAMES
    assert raw.info["sfreq"] == (sfreq if sfreq % 1 == 0 else pytest.approx(sfreq, rel=1e-7))
    assert_allclose(raw.get_data(units="uV")[:, :1234], signal, atol=0.012)
    first = raw.annotations[0]
    assert (first["onset"], first["duration"], first["description"]) == (0.5, 0.25, "Größe ✓")


def test_cyton_counts_are_kept_exactly_and_edfio_agrees(tmp_path):
    edfio = pytest.importorskip("edfio")
    counts = np.random.default_rng(0).integers(1 - 2**23, 2**23, (2, 500))
    with BDFWriter(tmp_path / "a.bdf", 250, NAMES) as writer:
        writer.write(counts * microvolts_per_count(24))
    assert_array_equal([signal.digital[:500] for signal in edfio.read_bdf(tmp_path / "a.bdf").signals], counts)


def test_gaps_and_the_length_come_back(tmp_path):
    signal = noise(1001)
    signal[:, [0, 7, 9, *range(200, 600), 1000]] = np.nan
    with BDFWriter(tmp_path / "a.bdf", 250, NAMES) as writer:
        writer.write(signal)
    recording = fb.read(tmp_path / "a.bdf")
    assert_allclose(recording.data, signal, atol=0.012)
    assert recording.events == ()


def test_no_lost_sample_passes_for_real_and_no_marker_is_dropped_however_many_there_are(tmp_path):
    signal = noise(1000)
    signal[:, 300:700:2] = np.nan
    labels = [f"{k:0120}" for k in range(90)]
    with BDFWriter(tmp_path / "a.bdf", 250, NAMES) as writer:
        for k, label in enumerate(labels):
            writer.mark(k / 100, 0, label)
        writer.write(signal)
    recording = fb.read(tmp_path / "a.bdf")
    assert recording.data.shape == signal.shape
    assert np.isnan(recording.data[np.isnan(signal)]).all()
    assert [event.label for event in recording.events] == labels


def test_the_file_is_whole_before_it_is_closed(tmp_path):
    with BDFWriter(tmp_path / "a.bdf", 250, NAMES) as writer:
        writer.write(noise(999))
        assert 999 - 250 < mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="warning").n_times <= 999


def test_an_existing_file_is_kept(tmp_path):
    (tmp_path / "a.bdf").write_text("precious")
    with pytest.raises(FileError, match="overwrite"):
        BDFWriter(tmp_path / "a.bdf", 250, NAMES)
    assert (tmp_path / "a.bdf").read_text() == "precious"


def test_text_that_would_break_the_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="ASCII"):
        BDFWriter(tmp_path / "a.bdf", 250, ["Stirn-µ"])
    with BDFWriter(tmp_path / "a.bdf", 250, NAMES) as writer, pytest.raises(InputError, match="printable"):
        writer.mark(0, 0, "a\x14b")


@pytest.mark.parametrize("label", ["boundary", "32766", "bad_acq_skip"])
def test_a_marker_that_would_be_read_back_as_a_gap_is_refused(tmp_path, label):
    with BDFWriter(tmp_path / "a.bdf", 250, NAMES) as writer, pytest.raises(InputError, match="break in the signal"):
        writer.mark(1, 0, label)
