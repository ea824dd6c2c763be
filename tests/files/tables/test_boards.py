"""Simulated files of BrainFlow's boards, as their owners change them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastbci as fb

N = np.arange(1200)
EEG = np.random.default_rng(0).normal(900, 20, (16, len(N))).round(2)
ZEROS = 0 * N
CLASSES = N // 400


def openbci(n_channels, step, sfreq):
    others = [*[ZEROS] * 3, ZEROS + 192, *[ZEROS] * 9]
    return n_channels, sfreq, [N * step % 256, *EEG[:n_channels], *others, 1.7e9 + N / sfreq, ZEROS]


BOARDS = {
    "Cyton": openbci(8, 1, 250),
    "Daisy": openbci(16, 2, 125),
    "Ganglion": (4, 200, [N // 2 % 100, *EEG[:4], *[ZEROS] * 8, 1.7e9 + N // 2 / 100, ZEROS]),
    "Muse 2": (4, 256, [N // 12, *EEG[:5], 1.7e9 + N / 256, ZEROS]),
    "Crown": (8, 256, [N % 32, *EEG[:8], ZEROS, 1.7e9 + N / 256, ZEROS]),
    "Unicorn": (8, 250, [*EEG[:8], *[ZEROS] * 6, ZEROS + 60, N + 1, ZEROS + 1, 1.7e9 + N / 250, ZEROS]),
}
boards = pytest.mark.parametrize(("n_channels", "sfreq", "columns"), BOARDS.values(), ids=BOARDS)


@pytest.fixture
def read(tmp_path):
    def read(columns, heading=(), rows=N, **options):
        lines = ["\t".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)]
        (tmp_path / "a.csv").write_text("\t".join(heading) + "\n" * bool(heading) + "".join(lines[row] for row in rows))
        return fb.read(tmp_path / "a.csv", **options)

    return read


@boards
@pytest.mark.parametrize("classes", [CLASSES, ZEROS + 1, np.array(["rest", "left", "right"])[CLASSES]])
def test_a_class_may_be_added_wherever_it_parts_no_electrodes(read, n_channels, sfreq, columns, classes):
    first_eeg = int(columns[0][0] == 0)
    plain = read(columns)
    for place in (0, first_eeg, first_eeg + n_channels, len(columns) - 2, len(columns) - 1, len(columns)):
        recording = read([*columns[:place], classes, *columns[place:]], label=place)
        assert_array_equal(recording.data, EEG[:n_channels])
        assert (recording.sfreq, recording.channels) == (sfreq, plain.channels)
        assert [event.label for event in recording.events] == list(dict.fromkeys(map(str, classes)))


@boards
def test_added_numbers_are_pointed_out_and_added_words_are_labels(read, n_channels, sfreq, columns):
    with pytest.warns(fb.FastBCIWarning, match=f"label='ch{len(columns) + 2}'"):
        assert_array_equal(read([ZEROS + 7, *columns, CLASSES]).data, EEG[:n_channels])
    assert len(read([*columns, np.array(["a", "b", "c"])[CLASSES]]).events) == 3


@boards
@pytest.mark.parametrize("classes", [CLASSES, np.array(["a", "b", "c"])[CLASSES]])
def test_a_class_may_be_added_with_pandas(read, n_channels, sfreq, columns, classes):
    numbers = list(map(str, range(len(columns))))
    for heading, table in (
        ([*numbers, "label"], [*columns, classes]),
        (["", *numbers, "label"], [N, *columns, classes]),
    ):
        recording = read(table, heading)
        assert_array_equal(recording.data, EEG[:n_channels])
        assert (recording.sfreq, len(recording.events)) == (sfreq, 3)


@boards
@pytest.mark.parametrize("times", [2, 3])
def test_rows_that_all_stand_several_times_are_read_once(read, n_channels, sfreq, columns, times):
    recording = read([*columns[:-1], 3 * (N == 100)], rows=N.repeat(times))
    assert_array_equal(recording.data, EEG[:n_channels])
    assert (recording.sfreq, recording.events) == (sfreq, ((100 / sfreq, 0, "3"),))


@pytest.mark.parametrize(
    "rows", [np.r_[:50, 49:700, 699:1200], np.r_[:500, 400:900, 850:1200]], ids=["single", "blocks"]
)
def test_some_rows_may_stand_twice(read, tmp_path, rows):
    np.savetxt(tmp_path / "labels.txt", CLASSES[rows] * (rows > 0), "%d")
    recording = read(BOARDS["Cyton"][2], rows=rows, label=tmp_path / "labels.txt")
    assert_array_equal(recording.data, EEG[:8])
    assert recording.events == ((0, 1.6, "0"), (1.6, 1.6, "1"), (3.2, 1.6, "2"))


def test_equal_samples_of_one_packet_are_no_repeats(read):
    columns = list(BOARDS["Ganglion"][2])
    columns[1] = np.rint(EEG[0] / 30)
    for rows in (N, N.repeat(2)):
        assert_array_equal(read(columns, rows=rows, channels=["EXG Channel 0"]).data[0], columns[1])


def test_a_ganglion_on_wifi_is_not_a_cyton_with_a_column_added(read):
    columns = [N % 256, *EEG[:4], *[ZEROS] * 3, ZEROS + 192, *[ZEROS] * 14, 1.7e9 + N / 1600, ZEROS]
    assert_array_equal(read(columns).data, EEG[:4])


def test_trials_that_were_cut_from_a_stream_keep_their_rate_and_pauses(read):
    samples = N + 300 * (N // 200)
    columns = list(BOARDS["Daisy"][2])
    columns[0], columns[-2] = 2 * samples % 256, 1.7e9 + samples // 25 / 5
    recording = read(columns)
    assert (recording.sfreq, [gap.true_duration for gap in recording.gaps]) == (125, [pytest.approx(2.4)] * 5)
