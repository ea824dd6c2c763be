"""XDF: a real file, and simulated ones for markers, losses and several streams."""

import gzip
import struct

import numpy as np
import pytest
import pyxdf
from numpy.testing import assert_array_equal
from senders import chunk, muse_lsl, samples_chunk, xdf

import fastbci as fb

SIGNAL = np.random.default_rng(7).normal(0, 20, (3, 2000)).astype("<f4")
TIMES = 1000 + np.arange(2000) / 250


def stream(number, name, kind, times, rows, sfreq=250, labels=("C3", "C4", "AUX"), claimed=None):
    rows = [[row] if isinstance(row, str) else row for row in rows]
    text = isinstance(rows[0], list)
    channels = "".join(f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(rows[0])}"
        f"</channel_count><nominal_srate>{sfreq}</nominal_srate><channel_format>"
        f"{'string' if text else 'float32'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return chunk(2, number, header.encode()) + samples_chunk(number, times, rows, claimed)


def onsets(recording):
    return [(round(event.onset * recording.sfreq), event.label) for event in recording.events]


@pytest.fixture
def read(tmp_path):
    def read(*streams, times=TIMES):
        (tmp_path / "a.xdf").write_bytes(xdf(stream(9, "amp", "EEG", times, SIGNAL.T), *streams))
        return fb.read(tmp_path / "a.xdf")

    return read


def test_a_real_file_gives_pyxdfs_samples(data):
    path = data / "formats/xdf/eeglab_test.xdf"
    recording = fb.read(path)
    assert_array_equal(recording.data, pyxdf.load_xdf(path)[0][0]["time_series"].T)
    assert recording.sfreq == 1000


@pytest.mark.parametrize("name", ["a.xdf", "a.xdf.gz"])
def test_markers_keep_their_samples_across_a_loss(tmp_path, name, capfd):
    kept = np.delete(np.arange(2000), np.s_[500:525])
    markers = stream(1, "cues", "Markers", TIMES[[250, 510, 1500]], ["left", "unseen", "right"], 0)
    content = xdf(markers, stream(2, "amp", "EEG", TIMES[kept], SIGNAL.T[kept]))
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    recording = fb.read(tmp_path / name)
    assert (recording.channels, recording.gaps) == (("C3", "C4"), ((2, 0.1, 0.1),))
    assert_array_equal(recording.data[:, kept], SIGNAL[:2, kept])
    assert onsets(recording) == [(250, "left"), (510, "unseen"), (1500, "right")]
    assert capfd.readouterr() == ("", "")


def test_one_of_several_eeg_streams_is_chosen_by_name(tmp_path):
    path = tmp_path / "a.xdf"
    path.write_bytes(xdf(stream(1, "ann", "EEG", TIMES, SIGNAL.T), stream(2, "bo", "EEG", TIMES, -SIGNAL.T)))
    with pytest.raises(fb.FastBCIError, match="`select='ann'`"):
        fb.read(path)
    assert_array_equal(fb.read(path, select="bo").data, -SIGNAL[:2])


def test_a_chunk_that_claims_too_much_is_refused(tmp_path):
    (tmp_path / "a.xdf").write_bytes(xdf(stream(1, "amp", "EEG", TIMES, SIGNAL.T, claimed=2**31)))
    with pytest.raises(fb.FastBCIError, match="header claims"):
        fb.read(tmp_path / "a.xdf")


@pytest.mark.parametrize("name", ["a.xdf", "a.xdf.gz"])
def test_a_real_file_that_is_cut_short_gives_its_whole_chunks(data, tmp_path, name):
    path = data / "formats/xdf/eeglab_test.xdf"
    content = gzip.compress(path.read_bytes()) if name.endswith("gz") else path.read_bytes()
    whole = fb.read(path).data
    for share in (0.3, 0.5, 0.9):
        (tmp_path / name).write_bytes(content[: int(share * len(content))])
        with pytest.warns(fb.FastBCIWarning, match="cut short"):
            part = fb.read(tmp_path / name).data
        assert part.shape[1] > (share - 0.15) * whole.shape[1]
        assert_array_equal(part, whole[:, : part.shape[1]])


@pytest.mark.parametrize("tail", [b"\4", b"\4\xff\0", b"\1\x40\3\0", bytes(5000)], ids=len)
def test_what_a_crash_leaves_at_the_end_is_dropped_with_a_warning(read, tail):
    with pytest.warns(fb.FastBCIWarning, match="cut short.*2,000 samples"):
        assert_array_equal(read(tail).data, SIGNAL[:2])


def test_damage_within_a_file_is_refused(read):
    with pytest.raises(fb.FastBCIError, match="damaged at byte"):
        read(b"\7junk", stream(1, "cues", "Markers", [1001], ["a"], 0))


ROWS = np.arange(2000)
STAMPS = {
    "bursts": 1000 + (ROWS // 120 * 120 + 119) / 250 + ROWS % 120 * 2e-6,
    "a stall": np.where((ROWS > 600) & (ROWS < 900), TIMES[900], TIMES),
    "jitter": TIMES + np.random.default_rng(1).normal(0, 0.001, 2000),
}


@pytest.mark.parametrize("times", STAMPS.values(), ids=STAMPS)
def test_markers_stay_on_their_samples_however_those_arrive(read, times):
    recording = read(stream(1, "cues", "Markers", TIMES[[10, 700, 1500]], ["a", "b", "c"], 0), times=times)
    assert (recording.gaps, onsets(recording)) == ((), [(10, "a"), (700, "b"), (1500, "c")])


@pytest.mark.parametrize(("step", "gap"), [(0.2, 0), (3, 250), (500, 250)])
def test_markers_follow_a_clock_that_steps_back(read, step, gap):
    times = TIMES - step * (ROWS >= 1000)
    recording = read(stream(1, "cues", "Markers", times[[100, 1900]], ["a", "b"], 0), times=times)
    assert onsets(recording) == [(100, "a"), (1900 + gap, "b")]


def test_a_time_that_comes_twice_is_settled_by_the_order_of_the_markers_or_gets_a_warning(read):
    times = TIMES - 3 * (ROWS >= 1000)
    with pytest.warns(fb.FastBCIWarning, match="1 of the 2 .*twice"):
        recording = read(stream(1, "cues", "Markers", times[[900, 1100]], ["a", "b"], 0), times=times)
    assert onsets(recording) == [(900, "a"), (1350, "b")]


def test_markers_without_a_place_are_counted_in_a_warning(read):
    markers = stream(1, "cues", "Markers", [990, 1001, 1020], ["early", "left", "late"], 0)
    with pytest.warns(fb.FastBCIWarning, match=r"2 of the 3 .*\(early, late\).*before"):
        assert onsets(read(markers)) == [(250, "left")]
    with pytest.warns(fb.FastBCIWarning, match="3 of the 3 markers.*another clock.*--lsltime"):
        assert read(markers, times=TIMES + 1.7e9).events == ()


@pytest.mark.parametrize(("start", "marked"), [(0, 1031), (1.7e9, 1.7e9 + 1001)])
def test_clock_offsets_apply_only_to_stamps_by_that_clock(read, start, marked):
    offsets = [chunk(4, 9, struct.pack("<dd", time, 30 + 1e-6 * (time - 1000))) for time in (1000, 1005, 1010)]
    recording = read(*offsets, stream(1, "cues", "Markers", [marked], ["a"], 0), times=start + TIMES)
    assert onsets(recording) == [(250, "a")]


def test_a_marker_keeps_all_its_strings(read):
    markers = stream(1, "cues", "Markers", TIMES[[250, 500]], [["cue", "left"], ["", "right"]], 0)
    assert onsets(read(markers)) == [(250, "cue/left"), (500, "right")]


@pytest.mark.parametrize("stated", [0, 0.5, 250])
def test_a_repeated_marker_counts_each_time(read, stated):
    markers = stream(1, "cues", "Markers", TIMES[[250, 750, 750, 1250]], np.ones((4, 1), "<f4"), stated)
    assert onsets(read(markers)) == [(250, "1"), (750, "1"), (750, "1"), (1250, "1")]


@pytest.mark.parametrize("idle", [0, 255])
def test_a_sampled_trigger_line_marks_only_its_pulses(read, idle):
    line = np.full((2000, 1), idle, "<f4")
    line[250:260] = line[750:760] = 3
    assert onsets(read(stream(1, "line", "Triggers", TIMES, line))) == [(250, "3"), (750, "3")]


@pytest.mark.parametrize("beside", [np.arange(20), np.linspace(0.3, 0.9, 20).round(1)], ids=["trial", "reaction time"])
def test_a_measurement_beside_a_marker_does_not_split_its_class(read, beside):
    labels = ["left", "right"] * 10
    rows = [[label, str(number)] for label, number in zip(labels, beside, strict=True)]
    assert [event.label for event in read(stream(1, "cues", "Markers", TIMES[::100], rows, 0)).events] == labels


@pytest.mark.parametrize(("name", "kind"), [("Unity", "LSL_Marker"), ("cues", "")])
def test_codes_are_markers_under_any_name_that_says_so(read, name, kind):
    codes = np.array([[1, 0], [2, 0], [0, 2]], "<f4")
    recording = read(stream(1, name, kind, TIMES[[5, 50, 500]], codes, 0, labels=("sentiment", "side")))
    assert onsets(recording) == [(5, "1"), (50, "2"), (500, "0/2")]


@pytest.mark.parametrize(("values", "expected"), [([1, 2], [(5, "1"), (50, "2")]), ([0.81, 0.83], [])])
def test_single_whole_numbers_are_markers_under_any_name(read, values, expected):
    sent = stream(1, "Game", "", TIMES[[5, 50]], np.array(values, "<f4")[:, None], 0, labels=("value",))
    assert onsets(read(sent)) == expected


def test_an_analogue_line_gives_no_markers(read):
    with pytest.warns(fb.FastBCIWarning, match="most samples"):
        assert read(stream(1, "photodiode", "Triggers", TIMES, SIGNAL[:1].T)).events == ()


@pytest.mark.parametrize("name", ["a.xdf", "a.csv"])
def test_a_muse_lsl_files_gaps_have_their_true_length(tmp_path, rng, name):
    stamps, numbers = muse_lsl(rng, 40, [*range(100, 600, 50), *range(700, 712)])
    rows = rng.normal(0, 20, (len(stamps), 4)).astype("<f4")
    header = (
        b"<info><name>Muse</name><type>EEG</type><channel_count>4</channel_count><nominal_srate>256</nominal_srate>"
        b"<channel_format>float32</channel_format><source_id>Muse00</source_id>"
        b"<desc><manufacturer>Muse</manufacturer></desc></info>"
    )
    (tmp_path / "a.xdf").write_bytes(xdf(chunk(2, 1, header), samples_chunk(1, stamps, rows)))
    np.savetxt(tmp_path / "a.csv", np.c_[stamps, rows], "%.3f", ",", header="timestamps,TP9,AF7,AF8,TP10", comments="")
    assert_array_equal(np.flatnonzero(np.isfinite(fb.read(tmp_path / name).data[0])), numbers)
