"""The tables of recording programs: real ones, and simulated ones in the layouts of other versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci import Event

SIGNAL = np.random.default_rng(1).normal(4000, 20, (16, 600)).round(2)
OLD = "%OpenBCI Raw EEG Data\n%Number of channels = {}\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
NEW = "%OpenBCI Raw EXG Data\n%Number of channels = {}\n%Sample Rate = 250 Hz\n%Board = OpenBCI_GUI$Board\n"


def rows(n_channels, tail, delimiter=", ", skip=()):
    return "".join(
        delimiter.join([str(i % 256), *(f"{value:.2f}" for value in SIGNAL[:n_channels, i]), *tail(i)]) + "\n"
        for i in range(SIGNAL.shape[1])
        if i not in skip
    )


def clock(i):
    return f"12:00:{i / 250:06.3f}"


def old_tail(i):
    return ["0.040", "0.420", "0.238", clock(i), str(1557936053000 + 4 * i)]


def brainflow_tail(i, n_other=13):
    return [*["0.5"] * n_other, f"{1.7e9 + i / 250:.6f}", "3.0" if i == 100 else "0.0"]


def new_tail(i):
    return [*brainflow_tail(i), f"2023-11-14 {clock(i)}"]


@pytest.fixture
def read(tmp_path):
    def read(text, *args, **options):
        (tmp_path / "device.txt").write_text(text)
        return fb.read(tmp_path / "device.txt", *args, **options)

    return read


LAYOUTS = {
    "old": (8, OLD.format(8) + rows(8, old_tail)),
    "old, Daisy": (16, OLD.format(16) + rows(16, old_tail)),
    "old, no channel count": (8, "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n" + rows(8, old_tail)),
    "old, no header": (8, rows(8, old_tail)),
    "old, clock text only": (8, rows(8, lambda i: old_tail(i)[:4])),
    "old, no time": (4, OLD.format(4) + rows(4, lambda i: old_tail(i)[:3])),
    "old, sensors on some rows": (8, OLD.format(8) + rows(8, lambda i: old_tail(i)[:3] * (i % 3 == 0))),
    "old, decimal commas": (8, OLD.format(8) + rows(8, lambda i: old_tail(i)[:3]).replace(".", ",")),
    "old, first sample zero": (8, OLD.format(8) + f"0{', 0.00' * 11}, {clock(0)}, 0\n" + rows(8, old_tail)),
    "new, zeros for names": (8, NEW.format(8) + ", ".join(["0"] * 25) + "\n" + rows(8, new_tail)),
    "new, fewer zeros for names": (8, NEW.format(8) + "0,0,0,0,0,0,0,0,0\n" + rows(8, new_tail)),
    "new, no names": (8, NEW.format(8) + rows(8, new_tail)),
    "new, no header": (8, rows(8, new_tail)),
    "BrainFlow, Cyton": (8, rows(8, brainflow_tail, "\t")),
    "BrainFlow, 16 channels": (16, rows(16, brainflow_tail, "\t")),
    "BrainFlow, Ganglion": (4, rows(4, lambda i: brainflow_tail(i, 8), "\t")),
}


@pytest.mark.parametrize(("n_channels", "text"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_version_gives_its_eeg_and_nothing_else(read, n_channels, text):
    recording = read(text)
    assert_array_equal(recording.data, SIGNAL[:n_channels])
    assert recording.sfreq == 250


@pytest.mark.parametrize("last", ["88, 4001.2", rows(8, old_tail).split("\n")[0][:-4]], ids=["cells", "stamp"])
def test_a_recording_that_a_crash_cut_short_gives_its_whole_rows(read, last):
    with pytest.warns(fb.FastBCIWarning, match="last line, 605, is cut short"):
        assert_array_equal(read(OLD.format(8) + rows(8, old_tail) + last).data, SIGNAL[:8])


def test_a_marker_keeps_its_sample_after_a_jump_of_the_counter(read):
    recording = read(rows(8, brainflow_tail, "\t", skip=[50, 51, 52, 255, 256]))
    expected = SIGNAL[:8].copy()
    expected[:, [50, 51, 52, 255, 256]] = np.nan
    assert_array_equal(recording.data, expected)
    assert recording.events == (Event(0.4, 0, "3"),)


def test_stamps_show_a_whole_turn_of_the_counter(read):
    recording = read(OLD.format(8) + rows(8, old_tail, skip=range(200, 456)))
    assert recording.gaps == ((0.8, 1.0, 1.024),)


def test_an_unknown_brainflow_board_asks_for_the_channels(read):
    text = rows(4, lambda i: brainflow_tail(i, 4), "\t")
    with pytest.raises(fb.FastBCIError, match=r"`channels=\['ch2', 'ch3'\]`"):
        read(text)
    assert_array_equal(read(text, ["ch2", "ch3"]).data, SIGNAL[:2])


@pytest.mark.parametrize("rate", ["128", "eeg_128;mot_32;pm_0.1"])
def test_emotiv_csv_gives_electrodes_markers_and_interpolated_samples_as_gaps(read, rate):
    text = f"title:demo, start timestamp:1700000000.0, headset type:EPOCX, sampling rate:{rate}, version:2.1,\n"
    text += "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.F7,EEG.RawCq,EEG.Battery,EEG.MarkerHardware,"
    text += "MarkerIndex,MarkerType,MarkerValueInt,CQ.AF3,POW.AF3.Theta\n"
    for i, (af3, f7, quality) in enumerate(SIGNAL[:3].T):
        marker = "1,1,22" if i == 64 else ",,"
        text += f"{1.7e9 + i / 128:.6f},{i % 128},{int(i == 32)},{af3},{f7},{quality},4,0,{marker},4,\n"
    recording = read(text)
    assert (recording.channels, recording.sfreq) == (("EEG.AF3", "EEG.F7"), 128)
    assert_array_equal(recording.data[:, 33:], SIGNAL[:2, 33:])
    assert (recording.events, recording.gaps) == ((Event(0.5, 0, "22"),), ((0.25, 1 / 128, 1 / 128),))


def test_both_real_openbci_layouts_agree_with_numpy(data):
    paths = sorted((data / "formats/openbci").iterdir())
    expected = np.loadtxt(paths[0], comments="%", delimiter=",", usecols=range(1, 9)).T
    for recording in map(fb.read, paths):
        assert_array_equal(recording.data, expected)
        assert (recording.sfreq, recording.gaps, recording.events) == (250, (), ())


def test_real_brainflow_has_one_jump_of_its_counter(data):
    path = data / "formats/brainflow/cyton_Test.csv"
    recording = fb.read(path)
    assert_array_equal(recording.data, np.insert(np.loadtxt(path)[:, 1:9].T, [3] * 34, np.nan, axis=1))
    assert recording.sfreq == 250


def test_real_muse_pauses_are_short_gaps_that_keep_their_length(data):
    for path in (data / "muse_mental_state").iterdir():
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        recording = fb.read(path)
        assert (recording.channels, recording.sfreq) == (("TP9", "AF7", "AF8", "TP10"), 256)
        assert_array_equal(recording.data[:, np.isfinite(recording.data[0])], table[:, 1:5].T)
        steps = np.diff(table[:, 0])
        assert_allclose([gap.true_duration for gap in recording.gaps], steps[steps > 1], rtol=0.02)
        assert all(gap.duration == 1 for gap in recording.gaps)


def test_real_arff_agrees_with_scipy(data):
    from scipy.io.arff import loadarff

    path = data / "emotiv_eye_state/EEG_Eye_State.arff"
    table, _ = loadarff(path)
    recording = fb.read(path, sfreq=128)
    assert_array_equal(recording.data, [table[name] for name in table.dtype.names[:14]])
    labels = [event.label for event in recording.events for _ in range(round(event.duration * 128))]
    assert labels == table["eyeDetection"].astype(str).tolist()


def test_real_feature_tables_take_labels_from_a_column_or_a_file(data):
    folder = data / "bci3_v_psd"
    table = np.loadtxt(folder / "train_subject2_psd01.csv", delimiter=",")
    train = fb.read(folder / "train_subject2_psd01.csv", sfreq=16, label="last", unit="uV")
    assert_array_equal(train.data, table[:, :96].T)
    labels = folder / "labels_subject2_psd.csv"
    test = fb.read(folder / "test_subject2_psd04.csv", sfreq=16, label=labels, unit="uV")
    assert len(test.channels) == 96
    for recording, expected in ((train, table[:, 96]), (test, np.loadtxt(labels))):
        found = [int(event.label) for event in recording.events for _ in range(round(event.duration * 16))]
        assert_array_equal(found, expected)


def test_real_channels_in_rows(data):
    path = data / "keirn_aunon/EEG_example.dat"
    assert_array_equal(fb.read(path, sfreq=250).data, np.loadtxt(path))
