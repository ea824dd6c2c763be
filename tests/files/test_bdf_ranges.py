"""A live recording gives back what came, as MNE and edfio read it. All signals are simulated."""

import os

import mne
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci.cli.main import main
from fastbci.errors import FastBCIWarning, FileError
from fastbci.files import _bdf_writer as bdf_writer
from fastbci.files._bdf_writer import BDFWriter
from fastbci.files._edf_ranges import coarsest_step
from fastbci.sources._recorder import writer_for
from fastbci.sources._replay import SimulatedSource

edfio = pytest.importorskip("edfio")

TIMES = np.arange(3000)
LATER = TIMES >= 1010
NOISE = np.random.default_rng(0).normal(0, 10, (2, len(TIMES)))
GAINS = {"loud at first": np.where(TIMES < 1000, 1000, 1), "channels of two scales": [[1], [1e4]]}
SIGNALS = {
    "plain": NOISE,
    "an offset that moves": NOISE + 180_000 + 10_000 * LATER,
    "an offset that jumps far": NOISE - 3e6 * LATER,
    "a large offset": NOISE + 2e9,
    "drift": NOISE + 5 * TIMES + TIMES**2 / 10,
    "a rail": np.where(LATER & (TIMES < 2000), -750_000, NOISE),
    "a rail at first": np.where(LATER, NOISE, 750_000),
    "zeros at first": NOISE * LATER,
    "flat at first": np.where(LATER, NOISE, 30),
    "lost at first": np.where(LATER, NOISE, np.nan),
    "a spike": NOISE + 715_897 * (TIMES == 2000),
    **{name: NOISE * gain for name, gain in GAINS.items()},
}


def record(path, signal, **settings):
    with BDFWriter(path, 250, ["C3", "C4"], **settings) as writer:
        writer.mark(1, 2, "left")
        for chunk in np.array_split(signal, 97, axis=1):
            writer.write(chunk)


def by_each_reader(path, n_times=None):
    yield mne.io.read_raw_bdf(path, verbose="warning").get_data(units="uV")[:, :n_times]
    yield np.array([signal.data[:n_times] for signal in edfio.read_bdf(path).signals])


def marked(path, label):
    recording = fb.read(path, unit="uV")
    spans = [(event.onset, event.onset + event.duration) for event in recording.events if event.label == label]
    return sorted({sample for start, end in spans for sample in range(round(start * 250), round(end * 250))})


@pytest.mark.parametrize("scale", [1e-15, 1e-6, 1e-3, 1, 1e3, 1e9])
@pytest.mark.parametrize("name", SIGNALS)
def test_any_scale_and_course_come_back(tmp_path, name, scale):
    signal = SIGNALS[name] * scale
    record(tmp_path / "a.bdf", signal)
    real = np.isfinite(signal[0])
    for back in by_each_reader(tmp_path / "a.bdf", len(TIMES)):
        assert (np.abs(back - signal) / GAINS.get(name, 1))[:, real].max() < 0.6 * scale  # The noise is 10.
    assert fb.read(tmp_path / "a.bdf", unit="uV").events == ((1, 2, "left"),)
    assert os.listdir(tmp_path) == ["a.bdf"]


def test_eeg_after_a_far_fainter_noise_comes_back(tmp_path):
    signal = NOISE * np.where(TIMES < 1000, 1e-12, 1)
    record(tmp_path / "a.bdf", signal)
    assert_allclose(fb.read(tmp_path / "a.bdf", unit="uV").data, signal, rtol=0, atol=0.02)


def test_whole_counts_of_24_bits_come_back_exactly(tmp_path):
    counts = np.rint(NOISE / 5) + (2**23 - 100) * LATER
    record(tmp_path / "a.bdf", counts)
    assert_array_equal(np.rint(fb.read(tmp_path / "a.bdf", unit="uV").data), counts)


def test_the_last_record_may_change_the_range_too(tmp_path):
    with BDFWriter(tmp_path / "a.bdf", 250, ["C3", "C4"]) as writer:
        writer.write(NOISE[:, :20] * 1e-6)
    assert writer.closed
    assert_allclose(fb.read(tmp_path / "a.bdf", unit="V").data, NOISE[:, :20], rtol=0, atol=0.01)


def test_a_value_past_a_known_converter_comes_back(tmp_path):
    signal = NOISE + 5000 * (TIMES == 2000)
    record(tmp_path / "a.bdf", signal, limit=250)
    assert_allclose(fb.read(tmp_path / "a.bdf").data, signal, rtol=0, atol=0.03)


@pytest.mark.parametrize("scale", [1e-6, 1])
@pytest.mark.parametrize("wild", [[3], [2000], range(1000, 2900)])
@pytest.mark.parametrize("size", [1e12, 1e300])
def test_values_that_24_bits_cannot_hold_are_marked_and_spoil_no_others(tmp_path, scale, wild, size):
    signal = NOISE * scale
    signal[0, wild] *= size
    with pytest.warns(FastBCIWarning, match="clipped"):
        record(tmp_path / "a.bdf", signal)
    assert marked(tmp_path / "a.bdf", "BAD_clipped") == list(wild)
    errors = fb.read(tmp_path / "a.bdf", unit="uV").data - signal
    assert np.abs(np.delete(errors, wild, axis=1)).max() < 0.1 * scale


def test_a_wild_constant_at_first_gives_way_to_the_signal(tmp_path):
    signal = np.where(TIMES < 1000, 3e38, NOISE)
    record(tmp_path / "a.bdf", signal)
    assert marked(tmp_path / "a.bdf", "BAD_clipped") == list(range(1000))
    assert_allclose(fb.read(tmp_path / "a.bdf", unit="uV").data[:, 1000:], signal[:, 1000:], rtol=0, atol=0.1)


def test_the_file_is_whole_and_private_while_it_is_rescaled_and_that_is_seldom(tmp_path, monkeypatch):
    def replace(new, old):
        for path in (new, old):
            for back in by_each_reader(path):
                assert_allclose(back, signal[:, : back.shape[1]], rtol=0, atol=0.6)
        copies.append(new)
        real_replace(new, old)

    signal, copies, real_replace = SIGNALS["drift"], [], os.replace
    monkeypatch.setattr(os, "replace", replace)
    (tmp_path / "a.bdf").touch(0o600)
    mode = (tmp_path / "a.bdf").stat().st_mode
    record(tmp_path / "a.bdf", signal, overwrite=True)
    assert (1 <= len(copies) <= 3, (tmp_path / "a.bdf").stat().st_mode) == (True, mode)


def test_a_full_disk_while_rescaling_keeps_what_was_recorded(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(bdf_writer, "_decode", full)
    with pytest.raises(FileError, match=r"No space.*first 4 s"):
        record(tmp_path / "a.bdf", SIGNALS["a rail"])
    assert_allclose(fb.read(tmp_path / "a.bdf").data, NOISE[:, :1000], rtol=0, atol=0.012)
    assert os.listdir(tmp_path) == ["a.bdf"]


def test_record_marks_and_counts_what_a_headset_calls_off_the_skin(tmp_path, monkeypatch):
    off_skin = property(lambda source: "It is off the skin." if source.stats.samples > 250 else None)
    monkeypatch.setattr(SimulatedSource, "problem", off_skin)
    result = CliRunner().invoke(
        main, ["record", "--source", "sim", "--fast", "--seconds", "2", "-o", str(tmp_path / "a.bdf")]
    )
    assert "250 marked BAD" in result.output
    assert marked(tmp_path / "a.bdf", "BAD_device") == list(range(250, 500))


def test_a_problem_of_the_source_is_marked_before_the_file_is_closed(tmp_path):
    source = SimulatedSource(fast=True)
    with writer_for(source, {"C3": 0, "C4": 1}, tmp_path / "a.bdf") as writer:
        for start in range(0, 1000, 10):
            source.problem = "It is off the skin." if 200 <= start < 400 or start >= 900 else None
            writer.write(NOISE[:, start : start + 10])
        expected = [*range(200, 410), *range(900, 1000)]  # with the chunk in which it ended
        assert marked(tmp_path / "a.bdf", "BAD_device") == expected
    raw = mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="warning")
    good = raw.get_data(reject_by_annotation="omit", units="uV", verbose="warning")
    assert_allclose(good, np.delete(NOISE[:, :1000], expected, axis=1), rtol=0, atol=0.012)
    assert writer.bad_samples == len(expected)


@pytest.mark.parametrize("n_flat", [0, 99_000])
def test_the_coarsest_step_of_a_long_signal_is_a_tenth_of_its_median_change(n_flat):
    values = np.random.default_rng(1).normal(0, 5, 100_000) + 50 * np.sin(np.arange(100_000) * np.pi / 5)
    values[:n_flat] = 0
    changes = np.abs(np.diff(values[n_flat:]))
    assert coarsest_step(values) == pytest.approx(np.median(changes) / 10, rel=0.05)
