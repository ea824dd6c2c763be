"""Columns that are no electrodes are told by their values, and electrodes that work badly are kept."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastbci as fb
from fastbci.files import write

RNG = np.random.default_rng(5)
N = np.arange(3000)
EEG = RNG.normal(0, 20, (3, 3000)).round(2)
IMPOSTORS = {
    "class": N // 500 % 2,
    "one pulse": 7 * (N == 300),
    "band power": RNG.uniform(1e3, 1e5, 12).repeat(250),
    "battery": 90.5 - 0.2 * (N > 1000),
    "slower gyroscope": RNG.normal(0, 50, 600).repeat(5),
    "accelerometer": RNG.normal(1, 0.01, 3000),
    "thermometer": 36 + np.random.default_rng(6).normal(0, 0.001, 3000).cumsum(),
}
POOR_ELECTRODES = {
    "dead": 0 * N,
    "railed": 0 * N - 187500.02,
    "from rail to rail": np.where(N // 400 % 2, 187500.0, -187500.0),
    "mostly railed": np.where(N < 200, np.rint(EEG[0]), 255),
    "coarse": np.rint(EEG[0] / 30),
    "shorted": EEG[0] / 40,
}


@pytest.fixture
def read(tmp_path):
    def read(heading, *columns):
        np.savetxt(tmp_path / "a.csv", np.transpose(columns), "%.10g", ",", header=heading, comments="")
        return fb.read(tmp_path / "a.csv", sfreq=250)

    return read


@pytest.mark.parametrize("heading", ["", "EEG.AF3,EEG.T7,EEG.Level,EEG.Pz", "ch1,ch2,ch3,ch4"])
@pytest.mark.parametrize("values", IMPOSTORS.values(), ids=IMPOSTORS)
def test_what_is_no_electrode_is_left_out_with_a_warning(read, heading, values):
    with pytest.warns(fb.FastBCIWarning, match=r"column (ch3|EEG\.Level) .* left out"):
        assert_array_equal(read(heading, *EEG[:2], values, EEG[2]).data, EEG)


@pytest.mark.parametrize("heading", ["", "C3,Cz,C4,Pz", "ch1,ch2,ch3,ch4", "EEG C3,EEG C4,EEG Cz,EEG ear"])
@pytest.mark.parametrize("values", POOR_ELECTRODES.values(), ids=POOR_ELECTRODES)
def test_a_poor_electrode_is_kept(read, heading, values):
    assert len(read(heading, *EEG, values).channels) == 4


def test_a_constant_beyond_other_sensors_is_no_dead_electrode(read):
    with pytest.warns(fb.FastBCIWarning):
        assert read("", N % 256, EEG[0], IMPOSTORS["class"], 0 * N).channels == ("ch2",)


def test_an_unnamed_counter_shows_losses_unless_it_skips_evenly(read):
    assert len(read("", N + 4 * (N > 700) + 4 * (N > 900), *EEG).gaps) == 2
    with pytest.warns(fb.FastBCIWarning, match="ch1 counts.*skip"):
        assert read("", (N + N // 512 * 4) % 100, *EEG).gaps == ()


def test_a_prefix_does_not_make_an_electrode_in_a_typed_format(tmp_path):
    edfio = pytest.importorskip("edfio")
    named = {"EEG.AF3": EEG[0], "EEG.T7": EEG[1], "EEG.Level": 0 * N + 90.0, "EEG.Power": IMPOSTORS["band power"]}
    signals = [edfio.EdfSignal(values, 250, label=name, physical_dimension="uV") for name, values in named.items()]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    with pytest.warns(fb.FastBCIWarning, match=r"EEG\.(Level|Power)"):
        assert fb.read(tmp_path / "a.edf").channels == ("EEG.AF3", "EEG.T7")


@pytest.mark.parametrize("ending", ["csv", "npz", "bdf", "fif"])
def test_what_write_stored_as_eeg_comes_back_whatever_it_holds(tmp_path, ending):
    names = ("ch1", "EEG.foo", "Alpha", "LeftTemp", "EEG ear")
    write(fb.Recording([EEG[0], N // 500 % 2, EEG[1], EEG[2], N % 256], 250, names), tmp_path / f"a.{ending}")
    assert fb.read(tmp_path / f"a.{ending}").channels == names


def test_columns_of_one_name_are_all_read(read):
    assert read("T8-P8,T8-P8,T8-P8", *EEG).channels == ("T8-P8", "T8-P8-2", "T8-P8-3")


@pytest.mark.parametrize(("valid", "gaps"), [(N // 25 != 10, ((1, 0.1, 0.1),)), (0 * N, ())])
def test_samples_that_a_unicorn_calls_invalid_are_lost(read, valid, gaps):
    heading = ",".join(f"EEG {number}" for number in range(1, 9)) + ",ACC X,CNT,VALID"
    assert read(heading, *EEG, *EEG, *EEG[:2], 0 * N, N, valid).gaps == gaps


RAILED = {
    "at 10 bits": 0 * N + 511,
    "in mV": 0 * N - 187.5,
    "at either end": np.where(N // 400 % 2, 800, -800),
    "at either end of 10 bits": np.where(N // 400 % 2, 511, -512),
}


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("values", RAILED.values(), ids=RAILED)
def test_a_railed_electrode_keeps_its_place_in_an_unnamed_array(tmp_path, values, place):
    signal = np.insert(EEG, place, values, axis=0)
    np.save(tmp_path / "a.npy", signal)
    assert_array_equal(fb.read(tmp_path / "a.npy", sfreq=250).data, signal)


def test_a_rail_is_known_by_the_columns_that_share_it(read):
    assert len(read("", 0 * N + 800, *EEG, 0 * N - 800).channels) == 5
    assert len(read("", *np.clip(EEG * 20, -800, 800), 0 * N + 800).channels) == 4
    assert len(read("", *np.rint(EEG + 512), 1023 * (N // 700 % 2)).channels) == 4


@pytest.mark.parametrize("values", [0 * N + 769, 769 + N // 500 % 2, 255 * (N // 500 % 2), 1 - 2 * (N // 500 % 2)])
def test_large_or_signed_classes_are_no_rail(read, values):
    with pytest.warns(fb.FastBCIWarning, match="labels"):
        assert_array_equal(read("", *EEG, values).data, EEG)


@pytest.mark.parametrize(
    "sensors", ["CNT,BAT,VALID", "Battery Level,Counter,Validation Indicator", "Counter,BAT,ValidationIndicator"]
)
def test_unicorn_recorders_columns_may_come_in_any_order(read, sensors):
    heading = ",".join(f"EEG {number}" for number in range(1, 9)) + f",{sensors},DT,STATUS"
    middle = [N, 0 * N + 60][:: -1 if sensors.startswith("Bat") else 1]
    recording = read(heading, *EEG, *EEG, *EEG[:2], *middle, N // 25 != 10, 0 * N + 4, 0 * N)
    assert (len(recording.channels), recording.gaps) == (8, ((1, 0.1, 0.1),))
