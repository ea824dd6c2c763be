"""Packed files, workbooks, the recordings of a folder, and files that are no recording."""

import bz2
import gzip
import lzma
import pickle
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci._training.intake.dataset import expand
from fastbci.files import write

SIGNAL = np.random.default_rng(8).normal(0, 20, (2, 1000)).round(4)
RECORDING = fb.Recording(SIGNAL, 100, ["C3", "C4"], [(1, 2, "left")])


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.glob("fastbci-*"))


def content_of(folder, name):
    write(RECORDING, folder / name)
    content = (folder / name).read_bytes()
    (folder / name).unlink()
    return content


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.edf", "a.npz", "a.fif"])
@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip"])
def test_a_packed_file_reads_as_the_file_itself(tmp_path, name, ending):
    content, path = content_of(tmp_path, name), tmp_path / f"{name}.{ending}"
    if ending == "zip":
        zipped(path, {f"day 1/{name}": content, "README.txt": "Notes", f"__MACOSX/._{name}": "\0"})
    else:
        path.write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[ending].compress(content))
    recording = fb.read(path)
    assert_allclose(recording.data, SIGNAL, atol=0.01)
    assert recording.events == RECORDING.events


def test_a_zipped_set_of_files_is_one_recording(data, tmp_path):
    members = {path.name: path.read_bytes() for path in (data / "formats/brainvision").iterdir()}
    recording, plain = fb.read(zipped(tmp_path / "a.zip", members)), fb.read(data / "formats/brainvision/test.vhdr")
    assert_array_equal(recording.data, plain.data)
    assert recording.events == plain.events


def test_one_of_several_members_is_chosen_with_its_events(tmp_path):
    content = content_of(tmp_path, "a.edf")
    path = zipped(tmp_path / "a.zip", {"a.edf": content, "b.edf": content, "b_events.tsv": "onset\tlabel\n5\tup\n"})
    with pytest.raises(fb.FastBCIError, match=r"several recordings: a.edf, b.edf\. .*`select='a.edf'`"):
        fb.read(path)
    assert [event.label for event in fb.read(f"{path}::b.edf").events] == ["left", "up"]


def test_a_compressed_table_that_is_cut_short_gives_only_whole_rows(tmp_path):
    packed = gzip.compress(("C3,C4\n" + "".join(f"{a},{b}\n" for a, b in SIGNAL.T)).encode())
    for size in range(3000, 3012):
        (tmp_path / "a.csv.gz").write_bytes(packed[:size])
        with pytest.warns(fb.FastBCIWarning, match=r"a\.csv\.gz: It is cut short"):
            recording = fb.read(tmp_path / "a.csv.gz", sfreq=100)
        assert_array_equal(recording.data, SIGNAL[:, : max(300, recording.data.shape[1])])


def test_unpacking_stops_at_the_limit_on_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTBCI_MAX_GB", "0.001")
    content = b"1,2\n" * 1_000_000
    for name in ("a.csv.gz", "a.fif.gz"):
        (tmp_path / name).write_bytes(gzip.compress(content, 1))
    for name in ("a.zip", "a.xlsx"):
        zipped(tmp_path / name, {"a.csv": content})
    for path in tmp_path.iterdir():
        with pytest.raises(fb.FastBCIError, match=r"Unpacked, it would take .* FASTBCI_MAX_GB"):
            fb.read(path)


def test_messages_name_the_packed_file(tmp_path):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(b"C3,C4\n" + b"1,2\n" * 500 + b"1,oops\n1,2\n"))
    with pytest.raises(fb.FastBCIError) as caught:
        fb.read(path, sfreq=100)
    assert str(caught.value).startswith(str(path))
    assert "fastbci-" not in str(caught.value)


def test_a_sheet_reads_as_a_table(tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("empty")
    book.active.append(["time", "C3", "C4", "label"])
    for row, values in enumerate(SIGNAL.T.tolist()):
        book.active.append([row / 100, *values, *["left, fast"] * (100 <= row < 300)])
    book.save(tmp_path / "a.xlsx")
    recording = fb.read(tmp_path / "a.xlsx")
    assert_array_equal(recording.data, SIGNAL)
    assert (recording.sfreq, recording.events) == (100, ((1, 2, "left, fast"),))
    book.create_sheet("notes").append(["A good day"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(fb.FastBCIError, match="several sheets: Sheet, notes"):
        fb.read(tmp_path / "a.xlsx")
    assert_array_equal(fb.read(tmp_path / "a.xlsx", select="Sheet").data, SIGNAL)


def test_a_folder_gives_its_recordings_and_not_what_describes_or_repeats_them(tmp_path):
    recordings = [
        "a.csv",
        "b.csv.gz",
        "c-1_stim.tsv",
        "d.vhdr",
        "e_raw.fif",
        "f.mff/signal1.bin",
        "sub-1_task-x_eeg.edf",
    ]
    others = ["a.csv.gz", "a_events.tsv", "d.eeg", "d.vmrk", "e-eve.fif", "f.mff/log.txt", "code.tar.gz", "~$c.xlsx"]
    others += ["sub-1_task-x_events.tsv", "sub-1_task-x_channels.tsv", "sub-1_scans.tsv", "participants.tsv"]
    others += ["notes.xlsx"]
    for name in recordings + others:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1")
    zipped(tmp_path / "download.zip", {"a.csv": "1"})
    zipped(tmp_path / "z.zip", {"z.csv": "1"})
    assert [Path(path).name for path in expand(str(tmp_path))] == [
        *(name.split("/")[0] for name in recordings),
        "z.zip",
    ]


def test_a_folder_of_workbooks_alone_gives_them(tmp_path):
    (tmp_path / "a.xlsx").write_text("1")
    assert expand(str(tmp_path)) == [str(tmp_path / "a.xlsx")]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.fdt", SIGNAL.tobytes(), r"EEGLAB .* a\.set"),
        ("a.dat", pickle.dumps(SIGNAL), "pickle.*numpy.savez"),
        ("a.npy", pickle.dumps(SIGNAL), "pickle"),
        ("a.csv", gzip.compress(b"1,2"), r"Add \.gz"),
        ("a.xls", b"\xd0\xcf\x11\xe0\0\0", r"Save it as \.csv"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.mat", b"\n<!DOCTYPE html>", "web page"),
        ("a.png", b"\x89PNG\r\n", "picture"),
        ("a.bin", bytes(range(256)), "binary"),
        ("a.zip", b"PK\x03\x04 cut", "zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_says_what_the_file_is(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(fb.FastBCIError, match=f"{name}.*{message}"):
        fb.read(tmp_path / name)


def test_a_recording_with_the_wrong_ending_is_told_its_own(tmp_path):
    (tmp_path / "a.rec").write_bytes(content_of(tmp_path, "a.edf"))
    with pytest.raises(fb.FastBCIError, match=r"EDF.*Rename.*\.edf"):
        fb.read(tmp_path / "a.rec")
