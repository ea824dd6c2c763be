"""Public data sets' MATLAB files, simulated as their descriptions and MOABB's loaders have them, and BCI2000."""

import hdf5storage
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

import fastbci as fb

COUNTS = np.random.default_rng(10).integers(-300, 300, (1000, 3)).astype(np.int16)
SIGNAL = COUNTS / 10
NAMES = np.array(["C3", "Cz", "C4"], dtype=object)
STARTS, CLASSES = np.array([101.0, 501.0]), np.array([1.0, 2.0])
PULSES = np.zeros(1000)
PULSES[[100, 500]] = CLASSES
RUN = {"X": SIGNAL, "trial": STARTS, "y": CLASSES, "fs": 100.0}
BERLIN = {"cnt": COUNTS, "mrk": {"pos": STARTS, "y": CLASSES}, "nfo": {"fs": 100.0, "clab": NAMES}}


def cell(*items):
    return np.fromiter(items, object, len(items))


def cues(recording):
    return [(round(event.onset * recording.sfreq), event.label) for event in recording.events]


@pytest.fixture(params=["5", "7.3"])
def save(request, tmp_path):
    def save(variables):
        path = tmp_path / "a.mat"
        path.unlink(missing_ok=True)
        if request.param == "5":
            savemat(path, variables, do_compression=True)
        else:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        return path

    return save


@pytest.mark.parametrize(
    "variables",
    [
        BERLIN,
        BERLIN | {"mrk": {"pos": STARTS, "y": np.eye(2)}},
        {"data": RUN},
        {"data": {"X": SIGNAL, "trial": STARTS[:1], "y": PULSES, "y_stim": PULSES, "fs": 100.0}},
        {"s": SIGNAL, "HDR": {"TRIG": STARTS, "Classlabel": CLASSES, "SampleRate": 100.0}},
        {"run": cell({"eeg": SIGNAL, "header": {"SampleRate": 100.0, "EVENT": {"POS": STARTS, "TYP": CLASSES}}})},
        {"y": SIGNAL, "trig": PULSES, "fs": 100.0},
        {"o": {"data": SIGNAL, "marker": PULSES, "sampFreq": 100.0, "chnames": NAMES}},
        {"eeg": SIGNAL, "labels": PULSES, "fs_Hz": 100.0},
    ],
    ids=["berlin", "one-hot", "bnci", "speller", "biosig", "epfl", "g.tec", "markers", "pulses"],
)
def test_each_layout_gives_microvolts_and_its_cues(save, variables):
    recording = fb.read(save(variables))
    assert_allclose(recording.data, SIGNAL.T)
    assert (recording.sfreq, cues(recording)) == (100, [(100, "1"), (500, "2")])


def test_runs_are_joined_with_a_gap_or_selected(save):
    rest = RUN | {"X": -SIGNAL, "trial": np.empty(0), "y": np.empty(0)}
    path = save({"data": cell(rest, RUN)})
    assert cues(fb.read(path)) == [(1200, "1"), (1600, "2")]
    assert fb.read(path).gaps == ((10, 1, None),)
    assert_array_equal(fb.read(path, select="data.1").data, SIGNAL.T)
    with pytest.raises(fb.FastBCIError, match=r"Choose from: data\.0, data\.1"):
        fb.read(path, select="data.2")


def test_the_unnamed_eog_of_the_graz_sets_is_left_out(save):
    path = save({"data": RUN | {"X": np.c_[SIGNAL, -SIGNAL], "artifacts": np.zeros(2)}})
    assert fb.read(path).channels == ("C3", "Cz", "C4")


def test_withheld_classes_are_counted_and_can_be_given(save, tmp_path):
    path = save(BERLIN | {"mrk": {"pos": STARTS, "y": np.array([1, np.nan])}})
    with pytest.warns(fb.FastBCIWarning, match="1 of its 2 .*no class.*`label="):
        assert cues(fb.read(path)) == [(100, "1")]
    savemat(tmp_path / "true.mat", {"true_y": CLASSES, "test_idx": 2})
    assert cues(fb.read(path, label=tmp_path / "true.mat")) == [(100, "1"), (500, "2")]


def test_cues_past_the_end_are_counted(save):
    with pytest.warns(fb.FastBCIWarning, match="1 event lies outside"):
        assert cues(fb.read(save(BERLIN | {"cnt": COUNTS[:400]}))) == [(100, "1")]


def test_a_stated_unit_overrules_the_layouts_scale(save):
    assert_array_equal(fb.read(save(BERLIN), unit="uV").data, COUNTS.T)


def test_a_column_of_trial_numbers_is_not_taken_for_a_layout(save):
    halves = np.arange(1000.0) // 500
    assert fb.read(save(RUN | {"trial": halves, "y": halves})).events == ((0, 5, "0"), (5, 5, "1"))


def test_each_letter_of_a_wadsworth_speller_is_a_run(save):
    codes = np.roll(PULSES, 10).reshape(2, 500)
    states = {"StimulusCode": codes, "Flashing": np.sign(codes), "StimulusType": codes // 2}
    recording = fb.read(save({"Signal": SIGNAL.reshape(2, 500, 3), **states}))
    assert cues(recording) == [(110, "1"), (110, "other"), (750, "2"), (750, "target")]
    assert_array_equal(recording.data[:, 740:], SIGNAL[500:].T)


def test_fieldtrips_trials_get_their_classes(save):
    trials = cell(SIGNAL[:400].T, SIGNAL[400:].T)
    recording = fb.read(save({"data": {"trial": trials, "label": NAMES, "fsample": 100.0, "trialinfo": CLASSES}}))
    assert (recording.channels, recording.events) == (tuple(NAMES), ((0, 4, "1"), (5, 6, "2")))


def test_the_limit_holds_for_a_compressed_structure(save, monkeypatch):
    path = save({"data": RUN | {"spare": np.zeros(200_000)}})
    monkeypatch.setenv("FASTBCI_MAX_GB", "0.001")
    with pytest.raises(fb.FastBCIError, match="FASTBCI_MAX_GB"):
        fb.read(path)


def test_a_real_unicorn_speller_gives_its_flashes(data):
    recording, variables = fb.read(data / "p300_unicorn/S1.mat"), loadmat(data / "p300_unicorn/S1.mat")
    trigger = variables["trig"].ravel()
    assert_array_equal(recording.data, variables["y"].T)
    assert cues(recording) == [(row, str(trigger[row])) for row in np.flatnonzero(trigger)]


def bci2000(path, sample_type="int16"):
    """A state vector of 3 bytes, in which the code starts at bit 5 and so spans all three."""
    lines = [
        "[ State Vector Definition ]",
        "Feedback 1 0 0 0\r\nStimulusType 1 0 0 4\r\nStimulusCode 16 0 0 5",
        "[ Parameter Definition ]",
        "Source int SamplingRate= 0.1kHz // rate",
        "Source list ChannelNames= 3 C3 EEG%20Cz EOG % %",
        "Source floatlist SourceChOffset= 3 7 0 0 0 % %",
        "Source floatlist SourceChGain= { a b c } 0.1 0.0001mV 0.1muV 0.003 % % // gains",
    ]
    first = f"BCI2000V= 1.1 HeaderLen= 600 SourceCh= 3 StatevectorLen= 3 DataFormat= {sample_type}"
    vectors = np.zeros(1000, "<u4")
    vectors[100:110], vectors[500:510], vectors[700:800] = 3 << 5, 40000 << 5 | 1 << 4, 1
    samples = (COUNTS + np.array([7, 0, 0])).astype(sample_type, order="C")
    rows = np.c_[samples.view("u1"), vectors.view("u1").reshape(-1, 4)[:, :3]]
    path.write_bytes("\r\n".join([first, *lines, ""]).ljust(600).encode() + rows.tobytes())
    return path


@pytest.mark.parametrize("sample_type", ["int16", "int32", "float32"])
def test_bci2000_gives_scaled_channels_and_its_states(tmp_path, sample_type):
    recording = fb.read(bci2000(tmp_path / "a.dat", sample_type))
    assert (recording.channels, recording.sfreq) == (("C3", "EEG Cz"), 100)
    assert_allclose(recording.data, SIGNAL.T[:2])
    assert cues(recording) == [(100, "3"), (100, "other"), (500, "40000"), (500, "target"), (700, "Feedback=1")]


def test_bci2000_that_is_cut_short_gives_its_whole_samples(tmp_path):
    path = bci2000(tmp_path / "a.dat")
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.warns(fb.FastBCIWarning, match="cut short"):
        assert_allclose(fb.read(path).data, SIGNAL.T[:2, :999])


@pytest.mark.skipif(not hasattr(mne.io, "read_raw_bci2k"), reason="needs an MNE that reads BCI2000")
def test_a_real_bci2000_speller_agrees_with_mne(data):
    path = data / "p300_bci2000/bp2calib.dat"
    recording, raw = fb.read(path), mne.io.read_raw_bci2k(path, preload=True, verbose="error")
    assert_array_equal(recording.data, raw.get_data("eeg"))  # Its gains are 1.
    flashes = [(row, str(code)) for row, _, code in mne.find_events(raw, verbose="error")]
    assert [cue for cue in cues(recording) if cue[1].isdigit()] == flashes
    assert [label for _, label in cues(recording)].count("target") == 5 * 15 * 2  # letters, repetitions, row and column


def test_fieldtrips_events_start_at_time_zero(save):
    times = np.arange(-50, 450) / 100
    trials = {"trial": cell(SIGNAL[:500].T, SIGNAL[500:].T), "time": cell(times, times), "trialinfo": CLASSES}
    recording = fb.read(save({"data": trials | {"label": NAMES, "fsample": 100.0}}))
    assert recording.events == ((0.5, 4.5, "1"), (6.5, 4.5, "2"))


def test_biosigs_names_leave_out_the_eog(save):
    header = {"SampleRate": 100.0, "TRIG": STARTS, "Classlabel": CLASSES, "Label": cell("# 1", "# 2", "EOG-left")}
    assert_allclose(fb.read(save({"s": SIGNAL, "HDR": header})).data, SIGNAL.T[:2])


def test_a_speller_with_its_flashes_in_rows_of_the_signal(save):
    eeg = np.tile(SIGNAL.T, (3, 1))[:8]
    rows = np.vstack([np.arange(1000) / 256, eeg, 5 * PULSES, PULSES == 2])
    path = save({"s1": {"train": rows, "test": rows}})
    recording = fb.read(path, select="train")
    assert (recording.sfreq, recording.channels[:2]) == (256, ("Fz", "Cz"))
    assert_allclose(recording.data, eeg)
    assert cues(recording) == [(100, "1"), (500, "2")]
    assert cues(fb.read(path, select="s1.test", label="y_stim")) == [(100, "5"), (500, "10")]


@pytest.mark.parametrize(
    ("more", "name"),
    [({"events": np.c_[STARTS, CLASSES]}, "events"), ({"EEG": {"event": cell({"at": 1.0}, {"at": 5.0})}}, "EEG.event")],
)
def test_events_in_an_unknown_layout_are_not_passed_over_in_silence(save, more, name):
    with pytest.warns(fb.FastBCIWarning, match=f"variable {name} may hold events.*`events="):
        fb.read(save({"data": SIGNAL, "fs": 100.0} | more))


def test_the_idle_level_of_a_chosen_bci2000_state_is_no_class(data):
    path = data / "p300_bci2000/bp2calib.dat"
    kinds = [event.label for event in fb.read(path, label="StimulusType").events]
    assert (len(kinds), kinds.count("target"), kinds.count("other")) == (1050, 150, 900)
    codes = [int(event.label) for event in fb.read(path, label="StimulusCode").events]
    assert np.bincount(codes).tolist() == [0] + [75] * 14
