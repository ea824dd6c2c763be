"""EDF, GDF and the formats that MNE reads: real samples, and simulated files for what those lack."""

import shutil
import struct

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci import Event
from fastbci.files._columns.contents import Options
from fastbci.files._reading import read_with_contents

SIGNAL = np.random.default_rng(4).normal(0, 20, (2, 1000))


def signal(label, values=SIGNAL[0], sfreq=100, unit="uV"):
    return edfio.EdfSignal(values, sfreq, label=label, physical_dimension=unit)


def saved(path, *signals, **more):
    edfio.Edf(list(signals), **more).write(path)
    return path


def patch(path, offset, text):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(text)] = text
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "n_channels"),
    [
        ("eegmmidb/S001R04.edf", 64),
        ("eegmat/Subject00_2.edf", 20),
        ("formats/bdf/test.bdf", 66),
        ("formats/brainvision/test.vhdr", 26),
        ("formats/eeglab/test_raw_2021.set", 3),
    ],
)
def test_real_files_give_mnes_values_in_microvolts(data, name, n_channels):
    recording, raw = fb.read(data / name), mne.io.read_raw(data / name, verbose="error")
    assert (len(recording.channels), recording.sfreq) == (n_channels, raw.info["sfreq"])
    assert_allclose(recording.data, raw.get_data(list(recording.channels)) * 1e6, rtol=1e-12, atol=1e-9)
    for event, note in zip(recording.events, raw.annotations, strict=name.endswith("edf")):
        assert event[:2] == pytest.approx((note["onset"], note["duration"]), abs=1e-5)
        assert event.label == note["description"]


def test_channels_are_found_by_their_plain_names(data):
    assert fb.read(data / "eegmmidb/S001R04.edf", ["c4", "C3"]).channels == ("C4..", "C3..")
    path = data / "eegmat/Subject00_2.edf"
    assert fb.read(path, ["C3", "ECG ECG"]).channels == ("EEG C3", "ECG ECG")
    with pytest.raises(fb.FastBCIError, match=r"Subject00_2.edf: There is no channel 'C33'"):
        fb.read(path, ["C33"])


def test_the_gdf_unit_that_mne_misses_is_applied(data):
    recording = fb.read(data / "formats/gdf/biosig_sample.gdf")
    assert_allclose(recording.data.std(axis=1), 4, atol=1)
    labels = [event.label for event in recording.events]
    assert (labels.count("769"), labels.count("770")) == (20, 20)


def test_emotiv_gives_14_electrodes_and_its_interpolated_samples_as_gaps(data):
    path = data / "emotiv_testbench_edf/KIRI2.edf"
    recording = fb.read(path)
    assert len(recording.channels) == 14
    invented = mne.io.read_raw(path, verbose="error").get_data("INTERPOLATED")[0] > 0
    assert_array_equal(np.isnan(recording.data[0]), invented)


def test_biosemi_triggers_and_utf8_notes_become_events(data):
    raw = mne.io.read_raw(data / "formats/bdf/test.bdf", verbose="error")
    [(sample, _, code)] = mne.find_events(raw, mask=0xFFFF, verbose="error")
    [event] = fb.read(data / "formats/bdf/test.bdf").events
    assert (event.onset * 2048, event.label) == (sample, str(code))
    assert fb.read(data / "formats/edf/test_utf8_annotations.edf").events[1] == (2, 0.5, "仰卧")


@pytest.mark.parametrize(("unit", "factor"), [("uv", 1), ("", 1), ("mV", 1e3), ("V", 1e6), ("nV", 1e-3)])
def test_each_spelling_of_a_unit_gives_microvolts(tmp_path, unit, factor):
    values = SIGNAL[0] * (1e3 if unit == "V" else 1)  # A header cannot state tens of microvolts in volts.
    path = saved(tmp_path / "a.edf", signal("C3", values / factor, unit=unit))
    if unit == "V":
        with pytest.warns(fb.FastBCIWarning, match="`unit="):
            recording = fb.read(path)
    else:
        recording = fb.read(path)
    assert_allclose(recording.data[0], values, atol=np.ptp(values) / 1e4)


def test_a_faster_ecg_does_not_resample_the_eeg(tmp_path):
    path = saved(tmp_path / "a.edf", signal("ECG", np.tile(SIGNAL[1], 5), 500), signal("C3"))
    recording = fb.read(path)
    assert recording.sfreq == 100
    assert_allclose(recording.data, SIGNAL[:1], atol=0.01)


def test_channels_of_two_rates_and_many_pieces_give_mnes_values(tmp_path, monkeypatch):
    monkeypatch.setattr("fastbci.files._columns.stored_samples._PIECE_BYTES", 1000)
    notes = [
        edfio.EdfAnnotation(*note) for note in [(-1, 3, "early"), (4, 1, "x@@C3"), (4, 1, "x@@C4"), (9, 5, "late")]
    ]
    path = saved(tmp_path / "a.edf", signal("C3"), signal("C4", SIGNAL[1, :400], 40), annotations=notes)
    recording = fb.read(path)
    assert_allclose(recording.data, mne.io.read_raw(path, preload=True, verbose="error").get_data() * 1e6, atol=1e-9)
    assert recording.events == ((0, 2, "early"), (4, 1, "x"), (9, 1, "late"))


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
@pytest.mark.parametrize(
    ("standard", "written"),
    [
        (b"-100.5  ", b"-100,5  "),
        (b"-100.5  ", b"-100.5\0\0"),
        (b"30000   ", b"30000.00"),
        (b"-30000  ", b"-3.0e4  "),
        (b"BDF Annotations", b"EDF Annotations"),
        ("Füße\x14".encode(), "Füße\x14\0\0".encode("latin-1")),
    ],
)
def test_common_breaches_of_the_standard_change_nothing(tmp_path, kind, standard, written):
    ranges = {"physical_range": (-100.5, 100), "digital_range": (-30000, 30000)}
    signals = [getattr(edfio, f"{kind}Signal")(SIGNAL[0], 100, label="C3", **ranges)]
    content = getattr(edfio, kind)(signals, annotations=[edfio.EdfAnnotation(2, 1, "Füße")]).to_bytes()
    assert standard in content or (kind == "Edf" and written in content)
    (tmp_path / f"a.{kind}").write_bytes(content.replace(standard, written))
    recording = fb.read(tmp_path / f"a.{kind}")
    assert_allclose(recording.data, SIGNAL[:1], atol=0.01)
    assert recording.events == ((2, 1, "Füße"),)


@pytest.mark.parametrize("stated", [b"0  ", b"256", b"768"])
def test_a_header_that_misstates_its_length_is_refused(tmp_path, stated):
    path = saved(tmp_path / "a.edf", signal("C3"))
    patch(path, 184, stated)
    with pytest.raises(fb.FastBCIError, match="has 512"):
        fb.read(path)


def test_the_records_of_a_discontinuous_file_are_parted(tmp_path):
    notes = [edfio.EdfAnnotation(0, 0, "room" * 9)]
    path = saved(tmp_path / "a.edf", signal("C3"), annotations=notes)
    patch(path, 192, b"EDF+D")
    size = (path.stat().st_size - 768) // 10
    lists = {0: b"+0\x14\x14\0+1\x152\x14early", 8: b"+899.5\x14\x14\0+900\x14late", 9: b"+900.5\x14"}
    for record, text in lists.items():
        patch(path, 768 + record * size + 200, (text + b"\x14").ljust(size - 200, b"\0"))
    recording = fb.read(path)
    assert recording.gaps == ((8, 1, 891.5),)
    assert recording.events == (Event(1, 2, "early"), Event(9.5, 0, "late"))
    assert_allclose(recording.data[0, 900:], SIGNAL[0, 800:], atol=0.01)


@pytest.mark.parametrize(("offset", "claim"), [(236, b"99999999"), (252, b"9999"), (256 + 216, b"99999999")])
def test_a_header_that_claims_too_much_is_refused(tmp_path, offset, claim):
    path = saved(tmp_path / "a.edf", signal("C3"))
    patch(path, offset, claim)
    with pytest.raises(fb.FastBCIError, match=r"header claims.* 2,512"):
        fb.read(path)


def test_a_recording_that_was_never_closed_gives_its_whole_records(tmp_path):
    path = saved(tmp_path / "a.edf", signal("C3"))
    patch(path, 236, b"-1      ")
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.warns(fb.FastBCIWarning, match="cut short"):
        assert_allclose(fb.read(path).data, SIGNAL[:1, :900], atol=0.01)


def test_real_headers_that_claim_too_much_are_refused(data, tmp_path):
    gdf = tmp_path / "a.gdf"
    for offset in (236, 252, 1280 + 97419 * 8 + 4):
        shutil.copyfile(data / "formats/gdf/biosig_sample.gdf", gdf)
        patch(gdf, offset, b"\xff\xff\xff\x7f")
        with pytest.raises(fb.FastBCIError, match="header claims"):
            fb.read(gdf)
    for name in ("test.eeg", "test.vmrk"):
        shutil.copyfile(data / "formats/brainvision" / name, tmp_path / name)
    header = (data / "formats/brainvision/test.vhdr").read_bytes()
    (tmp_path / "test.vhdr").write_bytes(header.replace(b"NumberOfCh", b"DataPoints=999999999\nNumberOfCh"))
    with pytest.raises(fb.FastBCIError, match="header claims"):
        fb.read(tmp_path / "test.eeg")


def test_a_file_past_the_limit_is_refused_unless_fewer_channels_fit(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.edf", signal("C3"), signal("C4"))
    monkeypatch.setenv("FASTBCI_MAX_GB", "1e-5")
    with pytest.raises(fb.FastBCIError, match="Read fewer channels"):
        fb.read(path)
    assert fb.read(path, ["C4"]).data.shape == (1, 1000)


@pytest.mark.parametrize("ending", ["edf", "bdf", "gdf", "vhdr", "eeg", "set", "fif", "xdf", "npz", "npy", "mat"])
@pytest.mark.parametrize("content", [b"", b"0GDF rubbish" * 100], ids=["empty", "rubbish"])
def test_rubbish_is_refused_by_name(tmp_path, ending, content):
    (tmp_path / f"odd.{ending}").write_bytes(content)
    with pytest.raises(fb.FastBCIError, match=rf"odd\.{ending}"):
        fb.read(tmp_path / f"odd.{ending}")


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(OSError, match="There is no file"):
        fb.read(tmp_path / "none.edf")
    with pytest.raises(fb.FastBCIError, match="is a folder"):
        fb.read(tmp_path)


@pytest.mark.parametrize(("code", "factor"), [(4274, 1e-3), (4275, 1), (4276, 1e3)], ids=["mV", "uV", "nV"])
def test_gdf_2_states_its_units_by_code(tmp_path, code, factor):
    header = bytearray(b"GDF 2.20".ljust(512, b"\0"))
    struct.pack_into("<H", header, 184, 2)
    struct.pack_into("<qIIH", header, 236, 10, 1, 1, 1)
    struct.pack_into("<16s80x6xH4d", header, 256, b"C3".ljust(16), code, -1e6, 1e6, -1e6, 1e6)
    struct.pack_into("<ii", header, 256 + 216, 100, 17)
    events = b"\x01\x01\0\0" + struct.pack("<fIH", 100, 201, 769)
    (tmp_path / "a.gdf").write_bytes(header + (SIGNAL[0] * factor).astype("<f8").tobytes() + events)
    recording = fb.read(tmp_path / "a.gdf")
    assert_allclose(recording.data, SIGNAL[:1])
    assert recording.events == ((2, 0.01, "769"),)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_epochs_become_trials_whose_events_start_at_time_zero(tmp_path, name):
    trials = SIGNAL.reshape(5, 2, 200)
    events = np.column_stack([1000 * np.arange(1, 6), np.zeros(5, int), [1, 2, 2, 1, 1]])
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    epochs = mne.EpochsArray(trials * 1e-6, info, events, -0.5, {"left": 1, "right": 2}, verbose="error")
    if name.endswith(".set"):
        pytest.importorskip("eeglabio")
        epochs.export(tmp_path / name, verbose="error")
    else:
        epochs.save(tmp_path / name, verbose="error")
    recording = fb.read(tmp_path / name)
    assert recording.events[:2] == ((0.5, 1.5, "left"), (3.5, 1.5, "right"))
    assert_allclose(recording.data[:, 300:500], trials[1], rtol=1e-6)


def test_channels_of_one_name_are_both_read(tmp_path):
    path = saved(tmp_path / "a.edf", signal("C3"), signal("T8-P8"), signal("-"), signal("T8-P8", SIGNAL[1]))
    for recording in (fb.read(path), fb.Recording.from_mne(mne.io.read_raw(path, exclude=["-"], verbose="error"))):
        assert recording.channels == ("C3", "T8-P8-0", "T8-P8-1")
        assert_allclose(recording.data[1:], SIGNAL, atol=0.01)


def test_annotations_after_the_last_sample_are_counted(tmp_path):
    notes = [edfio.EdfAnnotation(onset, None, "cue") for onset in (1, 20, 30)]
    with pytest.warns(fb.FastBCIWarning, match="2 events lie outside"):
        assert len(fb.read(saved(tmp_path / "a.edf", signal("C3"), annotations=notes)).events) == 1


def test_the_blank_event_that_openvibe_writes_gets_no_warning(data):
    labels = [event.label for event in fb.read(data / "p300_openvibe/data_sample_8ch.gdf").events]
    assert labels.count("32779") == 700


@pytest.mark.parametrize("limit", [b"-32768.0", b"-32767.5", b"-3276.8 "])
def test_digital_limits_may_be_fractions(tmp_path, limit):
    path = saved(tmp_path / "a.edf", signal("C3"))
    patch(path, 256 + 120, limit)
    assert_allclose(fb.read(path).data, mne.io.read_raw(path, verbose="error").get_data() * 1e6, atol=1e-9)


@pytest.mark.parametrize(("kind", "name"), [("Edf", "Trigger"), ("Bdf", "Status"), ("Edf", "Label")])
@pytest.mark.parametrize("rate", [20, 250, 1000])
def test_codes_of_another_rate_keep_their_own_times(tmp_path, kind, name, rate):
    codes = np.zeros(10 * rate)
    codes[[2 * rate + 1, 2 * rate + 3, 7 * rate]] = 1, 2, 3
    make, ranges = getattr(edfio, f"{kind}Signal"), {"physical_range": (0, 255), "digital_range": (0, 255)}
    signals = [make(SIGNAL[0], 100, label="C3"), make(codes, rate, label=name, **ranges)]
    getattr(edfio, kind)(signals).write(tmp_path / f"a.{kind}")
    recording = fb.read(tmp_path / f"a.{kind}")
    assert_allclose(recording.data, SIGNAL[:1], atol=0.01)
    assert [event.label for event in recording.events] == ["1", "2", "3"]
    assert_allclose([event.onset for event in recording.events], np.flatnonzero(codes) / rate)


@pytest.mark.parametrize("label", ["two\nlines", "two\r\nlines", "a\tb"])
def test_an_annotation_may_have_a_line_break(tmp_path, label):
    notes = [edfio.EdfAnnotation(2, 1, label), edfio.EdfAnnotation(2.5, None, "next")]
    events = fb.read(saved(tmp_path / "a.edf", signal("C3"), annotations=notes)).events
    assert events == ((2, 1, label), (2.5, 0, "next"))


@pytest.mark.parametrize("name", ["formats/gdf/biosig_sample.gdf", "p300_openvibe/data_sample_8ch.gdf"])
def test_real_gdf_files_give_mnes_values_events_and_date(data, tmp_path, name):
    recording, raw = fb.read(data / name), mne.io.read_raw(data / name, verbose="error")
    stored = raw.get_data(list(recording.channels))
    assert_allclose(recording.data, stored * 10 ** np.rint(np.log10(recording.data.std() / stored.std())), atol=1e-9)
    assert_allclose([event.onset for event in recording.events], raw.annotations.onset, atol=1e-6)
    assert sorted(event.label for event in recording.events) == sorted(raw.annotations.description)
    assert read_with_contents(data / name, Options())[1].date == raw.info["meas_date"]


def test_gdf_since_2_21_states_a_records_seconds_as_a_float_and_events_have_their_own_rate(tmp_path):
    header = bytearray(b"GDF 2.51".ljust(512, b"\0"))
    struct.pack_into("<H", header, 184, 2)
    struct.pack_into("<qdH", header, 236, 20, 0.5, 1)
    struct.pack_into("<16s80x6xH4d", header, 256, b"C3".ljust(16), 4275, -1, 1, -1, 1)
    struct.pack_into("<ii", header, 256 + 216, 50, 17)
    events = b"\x03\x01\0\0" + struct.pack("<fIHHI", 1000, 2001, 769, 0, 500)
    (tmp_path / "a.gdf").write_bytes(header + SIGNAL[0].astype("<f8").tobytes() + events)
    recording = fb.read(tmp_path / "a.gdf")
    assert (recording.sfreq, recording.events) == (100, ((2, 0.5, "769"),))
