"""Events and channel types in files beside the signal."""

import json

import mne
import numpy as np
import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci._training.intake.dataset import Input, gather
from fastbci.cli.main import main
from fastbci.files import write

SIGNAL = np.random.default_rng(9).normal(0, 20, (3, 1000))
RECORDING = fb.Recording(SIGNAL, 100, ["C3", "Cz", "C4"])
EVENTS = ((1.5, 2, "left"), (6, 2, "right"))


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    write(RECORDING, folder / "sub-01_task-mi_run-1_eeg.edf")
    return folder / "sub-01_task-mi_run-1_eeg.edf"


def table(path, text, name="cues.txt"):
    (path.parent / name).write_text(text, encoding="utf-8")
    return path.parent / name


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffonset\tduration\ttrial_type\tvalue\n1.5\t2\tleft\t1\n6\t2\tn/a\tright\n",
        "Start (ms);End (ms);Hand\n1500,0;3500;left\n6000;8000;right\n",
        ",sample,duration,label\n0,150,200,left\n1,600,200,right\n",
        "# MNE-Annotations\n# onset, duration, description\n1.5,2.0,left\n6.0,2.0,right\n",
        "Reaction time study\n\nonset;duration;label\n% first block\n1,5;2;left\n6;2;right\n",
        "onset (ms)\tend (ms)\tlabel\n1,500.0\t3,500.0\tleft\n6,000.0\t8,000.0\tright\n",
        'onset,duration,label,note\n1.5,2,left,"blinked,\nthen ""slept"""\n6,2,right,\n',
        " 1.5  2 left\n 6    2 right\n",
    ],
)
def test_a_named_table_gives_its_events(path, text):
    assert fb.read(path, events=table(path, text)).events == EVENTS


def test_bids_events_are_inherited_and_the_nearest_table_wins(path, tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-mi_events.tsv").write_text("onset\tduration\ttrial_type\n1\tn/a\tall\n")
    table(path, "onset\tduration\ttrial_type\n1\t0\tother run\n", "sub-01_task-mi_run-2_events.tsv")
    assert fb.read(path).events == ((1, 0, "all"),)
    table(path, "onset\tduration\ttrial_type\tvalue\n2\t1\tcue\t7\n", "sub-01_task-mi_run-1_events.tsv")
    assert fb.read(path).events == ((2, 1, "cue"),)
    assert fb.read(path, label="value").events == ((2, 1, "7"),)


def test_an_event_that_the_file_has_too_is_there_once(tmp_path):
    path = tmp_path / "a.edf"
    write(fb.Recording(SIGNAL, 100, RECORDING.channels, [(1.5, 0, "left"), (9, 0, "end")]), path)
    table(path, "onset\tduration\ttrial_type\n1.5\t2\tleft\n6\t2\tright\n", "a_events.tsv")
    assert fb.read(path).events == (*EVENTS, (9, 0, "end"))


def test_bids_channel_types_leave_out_what_is_no_electrode_and_mark_what_is_bad(path):
    rows = "name\ttype\tunits\tstatus\nC3\tEEG\tµV\tgood\nCz\tEOG\tµV\tgood\nC4\tEEG\tµV\tbad\n"
    table(path, rows, "sub-01_task-mi_channels.tsv")
    assert (fb.read(path).channels, fb.read(path).bad_channels) == (("C3", "C4"), ("C4",))
    assert (fb.read(path, ["Cz", "C4"]).channels, fb.read(path, ["C4"]).bad_channels) == (("Cz", "C4"), ())


def test_events_that_cannot_be_placed_are_counted(path):
    with pytest.warns(fb.FastBCIWarning, match="2 events lie outside.*cues.txt.*seconds"):
        assert len(fb.read(path, events=table(path, "onset,label\n-3,a\n1,b\n1700000000,c\n")).events) == 1
    with pytest.warns(fb.FastBCIWarning, match="cues.txt has no onset for 1 of"):
        fb.read(path, events=table(path, "onset,label\nn/a,a\n1,b\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [("when,what\n1,a\n", "no column of onsets"), ("onset\nsoon\n", "'soon'"), ("onset,end\n2,1\n", "ends before")],
)
def test_a_table_that_cannot_be_used_is_refused(path, text, message):
    with pytest.raises(fb.FastBCIError, match=message):
        fb.read(path, events=table(path, text))


def test_onsets_move_with_their_samples_when_a_pause_is_shortened(tmp_path):
    path = tmp_path / "a.csv"
    times = np.arange(1000) / 100 + 60 * (np.arange(1000) >= 500)
    np.savetxt(path, np.c_[times, SIGNAL.T], delimiter=",", header="time,C3,Cz,C4", comments="")
    for text in ("onset\n1\n65\n67\n", "sample\n100\n500\n700\n"):
        recording = fb.read(path, events=table(path, text))
        columns = [round(event.onset * 100) for event in recording.events]
        assert recording.data[0, columns].tolist() == SIGNAL[0, [100, 500, 700]].tolist()


def test_mnes_events_count_from_the_start_of_the_acquisition(tmp_path):
    RECORDING.to_mne().crop(2).save(tmp_path / "a_raw.fif", verbose="error")
    mne.write_events(tmp_path / "a-eve.fif", np.array([[300, 0, 1], [750, 0, 2]]))
    assert fb.read(tmp_path / "a_raw.fif").events == ((1, 0, "1"), (5.5, 0, "2"))


def test_real_events_beside_a_fif_file_are_mnes(data):
    listed = mne.read_events(data / "ssvep_exo/subject01_run1-eve.fif")
    events = fb.read(data / "ssvep_exo/subject01_run1_raw.fif").events
    assert [[round(event.onset * 256), 0, int(event.label)] for event in events] == listed.tolist()


def test_commands_take_a_table_of_events(path):
    cues = table(path, "1.5,2,left\n6,2,right\n")
    result = CliRunner().invoke(main, ["info", str(path), "--events", str(cues), "--no-timestamps", "--json"])
    assert [tuple(event.values()) for event in json.loads(result.stdout)["events"]] == list(EVENTS)


@pytest.mark.parametrize("text", ["onset,label\n1.51,left\n5.99,right\n", "sample,label\n151,left\n600,right\n"])
def test_a_table_that_repeats_events_neither_doubles_nor_shortens_them(tmp_path, text):
    path = tmp_path / "a.npz"
    write(fb.Recording(SIGNAL, 100, RECORDING.channels, EVENTS), path)
    assert fb.read(path, events=table(path, text)).events == EVENTS


def test_cues_under_two_labels_keep_both_with_a_warning(tmp_path):
    RECORDING.to_mne().set_annotations(mne.Annotations(*zip(*EVENTS, strict=True))).save(tmp_path / "a_raw.fif")
    mne.write_events(tmp_path / "a-eve.fif", np.array([[150, 0, 1], [600, 0, 2]]))
    with pytest.warns(fb.FastBCIWarning, match="2 events of a-eve.fif.*`classes=.'1', '2'.`"):
        assert sorted(event.label for event in fb.read(tmp_path / "a_raw.fif").events) == ["1", "2", "left", "right"]


@pytest.mark.parametrize("name", ["notes.txt", "a-annot.fif"])
def test_mnes_dated_annotations_count_from_the_start_of_the_acquisition(tmp_path, name):
    raw = RECORDING.to_mne().set_meas_date(1.6e9 + 0.5).crop(1)
    raw.save(tmp_path / "a_raw.fif")
    raw.set_annotations(mne.Annotations(*zip(*EVENTS, strict=True))).annotations.save(tmp_path / name)
    assert fb.read(tmp_path / "a_raw.fif", events=tmp_path / name).events == EVENTS


def test_cues_under_two_labels_are_one_set_of_classes():
    markers = [(1.5, 0.01, "Stimulus/S  1"), (6, 0.01, "Stimulus/S  2")]
    inputs = [Input(fb.Recording(SIGNAL, 100, RECORDING.channels, [*markers, *EVENTS]))]
    dataset = gather(inputs)
    assert dataset.counts() == {"left": 1, "right": 1}
    assert "same cues" in dataset.cautions[0]
    assert gather(inputs, ["Stimulus/S  1", "Stimulus/S  2"], (0, 1)).classes == ("Stimulus/S  1", "Stimulus/S  2")


@pytest.mark.parametrize("name", ["a_events.tsv", "a-eve.fif"])
def test_a_faulty_file_beside_a_recording_does_not_keep_it_from_being_read(tmp_path, name):
    path = tmp_path / "a.npz"
    write(fb.Recording(SIGNAL, 100, RECORDING.channels, EVENTS), path)
    table(path, "when\twhat\n1\ta\n", name)
    with pytest.warns(fb.FastBCIWarning, match=f"events beside it are not read.*{name}"):
        assert fb.read(path).events == EVENTS
