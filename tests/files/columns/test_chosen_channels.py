"""Choosing and naming a file's channels, in simulated noise."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastbci as fb
from fastbci.errors import InputError
from fastbci.files import write
from fastbci.sources._channel_matching import named_rows

EEG = np.random.default_rng(0).normal(0, 20, (4, 300))


@pytest.fixture
def saved(tmp_path):
    def save(names):
        write(fb.Recording(EEG[: len(names)], 100, names), tmp_path / "a.npz")
        return tmp_path / "a.npz"

    return save


@pytest.mark.parametrize("channels", ["C3=4, C4=2", ["C3=4", "C4=ch2"], {"C3": 4, "C4": "ch2"}])
def test_a_file_and_its_replay_give_the_same_names_to_the_same_rows(tmp_path, channels):
    np.save(tmp_path / "a.npy", EEG)
    recording = fb.read(tmp_path / "a.npy", channels, sfreq=100)
    assert recording.channels == ("C3", "C4")
    assert_array_equal(recording.data, EEG[[3, 1]])
    with fb.open_source(tmp_path / "a.npy", sfreq=100) as source:
        assert named_rows(source.channels, channels) == {"C3": 3, "C4": 1}


@pytest.mark.parametrize(
    "channels", ["C3=0", "C3=3", "C3=1,C4=1", "C3=1,C3=2", "C3=", "9", {1: 1}, {}, [[0]], {"C3": [1]}]
)
def test_a_bad_choice_is_refused(saved, channels):
    with pytest.raises(InputError):
        fb.read(saved(["O1", "O2"]), channels)


def test_digits_in_text_are_refused_even_where_they_are_names(saved):
    path = saved(["1", "2", "3"])
    with pytest.raises(InputError, match="from 0, write `channels='2=2,3=3'`"):
        fb.read(path, "1,2", unit="uV")
    assert fb.read(path, "2=2,3=3").channels == fb.read(path, ["2", "3"]).channels == ("2", "3")


def test_an_electrode_is_found_where_all_share_one_reference(saved):
    recording = fb.read(saved(["EEG O1-Pz", "EEG O2-Pz", "EEG CM-Pz", "ECG1-ECG2"]), ["o2", "O1"])
    assert_array_equal(recording.data, EEG[[1, 0]])


@pytest.mark.parametrize("names", [["O1-P3", "O2-P4"], ["O1-A2", "O2-A1"], ["O1-alpha", "O2-alpha"]])
def test_a_bipolar_derivation_is_not_its_first_electrode(saved, names):
    with pytest.raises(InputError, match="no channel 'O1'"):
        fb.read(saved(names), ["O1"])
