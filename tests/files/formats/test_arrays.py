"""NumPy and MATLAB files. The five-task file is simulated, in the layout of the real one."""

import io
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import fastbci as fb
from fastbci import Event

RNG = np.random.default_rng(5)
TRIALS = RNG.normal(0, 20, (4, 3, 100))
SIGNAL = RNG.normal(0, 20, (3, 600))


def trials_of(recording):
    spans = [(round(e.onset * recording.sfreq), round(e.duration * recording.sfreq)) for e in recording.events]
    return np.array([recording.data[:, start : start + length] for start, length in spans])


@pytest.fixture(params=["npz", "mat"])
def save(request, tmp_path):
    def save(**arrays):
        path = tmp_path / f"arrays.{request.param}"
        np.savez(path, **arrays) if request.param == "npz" else savemat(path, arrays)
        return path

    return save


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0), (0, 2, 1)])
def test_trials_become_events_with_gaps_between(save, axes):
    path = save(X=TRIALS.transpose(axes), y=[1.0, 1.0, 2.0, 1.0], fs=100, ch_names=["C3", "Cz", "EOG"])
    recording = fb.read(path)
    assert recording.channels == ("C3", "Cz")
    assert recording.events == tuple(Event(2 * i, 1, label) for i, label in enumerate("1121"))
    assert recording.gaps == ((1, 1, None), (3, 1, None), (5, 1, None))
    assert_array_equal(trials_of(recording), TRIALS[:, :2])


def test_a_continuous_signal_is_read_either_way_round_with_its_labels(save):
    for array in (SIGNAL, SIGNAL.T, SIGNAL.astype(">f8")):
        recording = fb.read(save(eeg=array, labels=np.arange(600) // 200), sfreq=100)
        assert_array_equal(recording.data, SIGNAL)
        assert recording.events == (Event(0, 2, "0"), Event(2, 2, "1"), Event(4, 2, "2"))


@pytest.mark.parametrize("more", [{}, {"event_durations": [0, 0]}])
def test_listed_events_need_no_stored_rate_or_durations(save, more):
    path = save(data=SIGNAL, event_onsets=[1, 2.5], event_labels=["a", "b"], **more)
    assert fb.read(path, sfreq=100).events == (Event(1, 0, "a"), Event(2.5, 0, "b"))
    with pytest.warns(fb.FastBCIWarning, match="event_onsets may hold events"):
        fb.read(save(data=SIGNAL, event_onsets=[1, 2.5], **more), sfreq=100)


def test_each_ambiguity_names_its_option(save):
    with pytest.raises(fb.FastBCIError, match="`sfreq="):
        fb.read(save(data=SIGNAL))
    with pytest.raises(fb.FastBCIError, match="`orientation='trials,channels,times'`"):
        fb.read(save(data=TRIALS), sfreq=100)
    assert len(fb.read(save(data=TRIALS), sfreq=100, orientation="trials, channels, samples").events) == 4
    with pytest.raises(fb.FastBCIError, match="does not fit data of 3 axes"):
        fb.read(save(data=TRIALS), sfreq=100, orientation="channels,times")
    path = save(one=SIGNAL, two=-SIGNAL, sfreq=100)
    with pytest.raises(fb.FastBCIError, match=r"one \(3, 600\), two \(3, 600\).*`select='one'`"):
        fb.read(path)
    with pytest.raises(fb.FastBCIError, match="Did you mean 'two'"):
        fb.read(path, select="tow")
    assert_array_equal(fb.read(f"{path}::two").data, -SIGNAL)


def test_labels_of_another_length_are_refused(save):
    with pytest.raises(fb.FastBCIError, match="4 trials, but there are 5 labels"):
        fb.read(save(x=TRIALS, cue=range(5)), sfreq=100, label="cue", orientation="trials,channels,times")


def test_the_fields_of_a_structure_are_found(tmp_path):
    names = np.array(["C3", "Cz", "C4"], dtype=object)
    savemat(tmp_path / "a.mat", {"run": {"data": SIGNAL.T, "srate": 200, "channels": names}})
    recording = fb.read(tmp_path / "a.mat")
    assert (recording.channels, recording.sfreq) == (("C3", "Cz", "C4"), 200)


@pytest.mark.parametrize("nested", [True, False])
def test_the_five_task_file_gives_one_subject(tmp_path, nested):
    trials = np.random.default_rng(6).normal(0, 5, (4, 7, 2500)).astype(np.float32)
    cells = np.empty((4, 4), object)
    for i, trial in enumerate(trials):
        cells[i] = [f"subject {1 + i // 2}", ["baseline", "letter-composing"][i % 2], "trial 1", None]
        cells[i, 3] = trial
    row = np.empty((1, 4), object)
    for i in range(4):
        row[0, i] = cells[i : i + 1]
    savemat(tmp_path / "eegdata.mat", {"data": row if nested else cells})
    with pytest.raises(fb.FastBCIError, match=r"subject 1, subject 2.*`select=.subject 1.`"):
        fb.read(tmp_path / "eegdata.mat")
    recording = fb.read(tmp_path / "eegdata.mat", select="2")
    assert (recording.channels, recording.sfreq) == (("C3", "C4", "P3", "P4", "O1", "O2"), 250)
    assert [event.label for event in recording.events] == ["baseline", "letter-composing"]
    assert_array_equal(trials_of(recording), trials[2:, :6])
    assert_array_equal(trials_of(fb.read(f"{tmp_path}/eegdata.mat::subject 1", ["EOG"])), trials[:2, 6:])


def test_real_trials_get_their_own_labels(data):
    path = data / "bci2_iii/bci2_iii_576.npz"
    with np.load(path) as arrays:
        for part in ("train", "test"):
            recording = fb.read(path, select=f"x_{part}", sfreq=128, unit="uV")
            assert_array_equal(trials_of(recording), arrays[f"x_{part}"])
            assert_array_equal([int(event.label) for event in recording.events], arrays[f"y_{part}"])


def test_an_array_that_claims_more_than_it_holds_is_refused(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (64, 10**7)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("data.npy", header.getvalue())
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    for name in ("a.npz", "a.npy"):
        with pytest.raises(fb.FastBCIError, match="claims 5,120,000,000 bytes"):
            fb.read(tmp_path / name, sfreq=250)


def test_pickled_objects_are_never_loaded(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    np.savez(tmp_path / "a.npz", data=SIGNAL, notes=np.array([Touch()]))
    assert_array_equal(fb.read(tmp_path / "a.npz", sfreq=100).data, SIGNAL)
    assert not (tmp_path / "touched").exists()


def test_a_matlab_element_that_claims_too_much_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"x": SIGNAL})
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(content.replace(SIGNAL.nbytes.to_bytes(4, "little"), b"\0\0\0\x70", 1))
    with pytest.raises(fb.FastBCIError, match="header claims"):
        fb.read(tmp_path / "a.mat", sfreq=100)


def test_a_compressed_matlab_file_with_a_flat_reference_keeps_it(tmp_path):
    signal = SIGNAL * [[0], [1], [1]]
    savemat(tmp_path / "a.mat", {"note": "odd length", "x": signal, "fs": 100}, do_compression=True)
    assert_array_equal(fb.read(tmp_path / "a.mat").data, signal)


def test_a_damaged_flag_is_refused_before_scipy_crashes_on_it(tmp_path):
    savemat(tmp_path / "a.mat", {"x": SIGNAL, "fs": 100})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[145] |= 8  # The first variable is now complex, with no imaginary part.
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(fb.FastBCIError, match="damaged at byte"):
        fb.read(tmp_path / "a.mat")


def test_pickled_trials_are_named_in_the_refusal(tmp_path):
    np.savez(tmp_path / "a.npz", X=np.fromiter([SIGNAL, SIGNAL[:, :100]], object), y=[1, 2], fs=100)
    with pytest.raises(fb.FastBCIError, match="contents of X are pickled"):
        fb.read(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["data", "signals"])  # A name of four letters lies inside its tag.
@pytest.mark.parametrize("ending", ["npy", "mat"])
@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<i2"])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_large_array_is_copied_out_of_its_file_in_any_layout(tmp_path, name, ending, dtype, transposed):
    signal = np.random.default_rng(2).normal(0, 200, (5, 20_001)).astype(dtype)
    stored, path = np.ascontiguousarray(signal.T if transposed else signal), tmp_path / f"a.{ending}"
    np.save(path, stored) if ending == "npy" else savemat(path, {"note": "x", name: stored, "z": {"kept": 1}})
    whole, some = fb.read(path, sfreq=100), fb.read(path, ["ch4", "ch2"], sfreq=100)
    path.write_bytes(bytes(path.stat().st_size))
    assert whole.data.flags.carray
    assert np.array_equal(whole.data, signal)
    assert np.array_equal(some.data, signal[[3, 1]])


@pytest.mark.parametrize("names", [["C3"], ["C3", "C4"]])
@pytest.mark.parametrize("n_events", [0, 1, 2])
def test_openvibes_converted_file_has_its_rate_names_and_stimulations(tmp_path, names, n_events):
    samples = np.random.default_rng(3).normal(0, 20, (1000, len(names)))
    stims = np.array([[7.0, 769, 0], [9.5, 33025, 1]])[:n_events]
    variables = {"samples": samples, "sampleTime": 5 + np.arange(1000)[:, None] / 125, "samplingFreq": 125.0}
    savemat(tmp_path / "a.mat", variables | {"channelNames": np.array(names, object), "stims": stims})
    recording = fb.read(tmp_path / "a.mat")
    assert (recording.sfreq, list(recording.channels)) == (125, names)
    assert np.array_equal(recording.data, samples.T)
    assert recording.events == ((2, 0, "769"), (4.5, 1, "33025"))[:n_events]


def test_text_without_a_shape_is_refused_before_scipy_crashes_on_it(tmp_path):
    savemat(tmp_path / "a.mat", {"note": "x", "data": np.ones((2, 100))})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[128 + 8 + 16 + 4] = 0  # After the header, the matrix's tag and its flags: the size of its shape.
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(fb.FastBCIError, match="damaged at byte 152"):
        fb.read(tmp_path / "a.mat")
