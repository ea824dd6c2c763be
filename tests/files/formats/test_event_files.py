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


@pytest.mark.parametrize("text", ["name\ttype\nC3\t\0\0EEG\n", 'name\ttype\tlow_cutoff\nC3\t"EEG\t1\nCz\tEOG"\t1\n'])
def test_a_faulty_table_of_channels_gives_a_warning_and_the_recording(path, text):
    table(path, text, "sub-01_task-mi_channels.tsv")
    with pytest.warns(fb.FastBCIWarning, match="channels beside it is not read"):
        assert fb.read(path).channels == RECORDING.channels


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


@pytest.mark.parametrize(
    "text",
    [
        "sep=,\nonset,duration,label\n1.5,2,left\n6,2,right\n",
        "sep=|\n1.5|2|left\n6|2|right\n",
        "Session,3\nStart time,10:30\nTime of each event\nonset,duration,label\n1.5,2,left\n6,2,right\n",
        "Cues of session 3,,\n1.5,2,left\n6,2,right\n",
        "onset,duration,label\n[ms],[s],\n1500,2,left\n6000,2,right\n",
        "onset,duration,label\n-,-,-\n1.5,2,left\n6,2,right\n",
        "onset,duration,label\nsamples,samples,\n150,200,left\n600,200,right\n",
        'onset (ms),duration (ms),label\n"1,500","2,000",left\n"6,000","2,000",right\n',
        "onset (ms);duration (ms);label\n1.500;2.000;left\n6.000;2.000;right\n",
        "onset;duration;label\n1,500;2,000;left\n6,000;2,000;right\n",
        "onset (ms),end (ms),label\n1 500 ms,3 500 ms,left\n6'000,8'000,right\n",
        'label,onset,duration\n"left,1.5,2\nright,6,2\n',
        "onset,duration,label,\n1.5,2,left,\n#NOTE\n#3,2,skipped,\nonset,duration,label,\n6,2,right,\n",
    ],
)
def test_a_table_as_people_save_it_gives_its_events(path, text):
    assert fb.read(path, events=table(path, text)).events == EVENTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,label\n#REF!,a\n2,b\n", "'#REF!'"),
        ("onset;label\n1;a\n#BEZUG!;b\n", "'#BEZUG!'"),
        ("onset,label\n1,a\n#####,b\n", "'#####'"),
        ("#DIV/0!,a\n2,b\n", "'#DIV/0!'"),
        ("onset,duration,label\n0,5,1,left\n", "more cells"),
        ("onset,duration,label,note\n0,5,1,left,\n2,1,right,\n", "more cells"),
        ("0,5,1,left\n2,1,right\n", "Decimal commas"),
        ('onset,label\n1,"a\n2,b\n3,c"\n', "quote in line 2"),
        ("onset\tlabel\n5\ta\n1,500\tb\n", "decimals or thousands"),
        ("sample,duration (s)\n100,2\n", "mix samples and time"),
        ("onset_ms,duration\n1500,2\n", "has no unit"),
        ("label,onset\na,1\nb,2\nTotal,3\n", "adds up"),
        ("onset,label\n2020-01-01 10:00:00,a\n", "no date"),
    ],
)
def test_an_ambiguous_row_is_named_and_never_dropped(path, text, message):
    with pytest.raises(fb.FastBCIError, match=message):
        fb.read(path, events=table(path, text))


def test_labels_may_start_as_comments_do_and_have_several_words(path):
    for text, label in (("label,onset\n# a note\n#1,2\n", "#1"), ("onset (s)  label\n2  left hand\n", "left hand")):
        assert fb.read(path, events=table(path, text)).events == ((2, 0, label),)


@pytest.mark.parametrize("described", [True, False])
def test_bids_tables_without_entities_apply_to_the_whole_data_set(path, tmp_path, described):
    if described:
        (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n1\t0\tall\n")
    (tmp_path / "channels.tsv").write_text("name\ttype\nC3\tEEG\nCz\tEOG\nC4\tEEG\n")
    table(path, "onset\n5\n", "physioevents.tsv")
    assert (fb.read(path).events, fb.read(path).channels) == (((1, 0, "all"),), ("C3", "C4"))


@pytest.mark.parametrize("name", ["notes.txt", "notes.csv", "a-annot.fif", "notes.fif"])
@pytest.mark.parametrize(("ending", "delay"), [("_raw.fif", 2.25), (".edf", 2), (".bdf", -1)])
def test_an_origin_after_or_before_the_recordings_date_moves_the_cues_as_in_mne(tmp_path, name, ending, delay):
    began, path = 1.6e9, tmp_path / f"a{ending}"
    raw = RECORDING.to_mne().set_meas_date(began)
    raw.crop(1).save(path) if ending.endswith("fif") else raw.export(path, verbose="error")
    notes = mne.Annotations([1.5, 5], [2, 2], ["left", "right"], orig_time=began + delay)
    notes.save(tmp_path / name, verbose="error")
    placed = mne.io.read_raw(path, verbose="error").set_annotations(notes)
    expected = placed.annotations.onset - placed.first_time
    assert [event.onset for event in fb.read(path, events=tmp_path / name).events] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["notes.txt", "notes.csv", "a-annot.fif"])
def test_annotations_without_an_origin_count_from_the_first_sample(path, name):
    mne.Annotations(*zip(*EVENTS, strict=True)).save(path.parent / name)
    assert fb.read(path, events=path.parent / name).events == EVENTS


def test_an_origin_cannot_be_placed_in_a_recording_without_a_date(path):
    mne.Annotations(*zip(*EVENTS, strict=True), orig_time=1.6e9).save(path.parent / "notes.txt")
    with pytest.warns(fb.FastBCIWarning, match="no date"):
        assert fb.read(path, events=path.parent / "notes.txt").events == EVENTS
