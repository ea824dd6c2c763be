"""Reading and writing each format, and each command that works on files. The peers check nothing that they read."""

import gzip
import json
import re
import subprocess
import sys
import zipfile
from functools import partial

import edfio
import h5py
import hdf5storage
import mne
import numpy as np
import openpyxl
import polars as pl
import pytest
import pyxdf
from click.testing import CliRunner
from scipy.io import loadmat, savemat

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write

from .decoders import Case, recipe_case
from .racing import Race, assert_close
from .simulation import LARGE, SMALL, Shape, recording_of

pytestmark = pytest.mark.files

LONG = Shape(64, 500, 150)  # ten minutes
FEW = ["E3", "E11", "E40"]
FOLDS = 4


def as_raw(recording):
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.data * 1e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*recording.events, strict=True)))


def write_edf(recording, path):
    file, signal = (edfio.Edf, edfio.EdfSignal) if path.suffix == ".edf" else (edfio.Bdf, edfio.BdfSignal)
    rows = zip(recording.data, recording.channels, strict=True)
    signals = [signal(row, recording.sfreq, label=name, physical_dimension="uV") for row, name in rows]
    file(signals, annotations=[edfio.EdfAnnotation(*event) for event in recording.events]).write(path)


def write_table(recording, path):
    times, labels = np.arange(recording.data.shape[1]) / recording.sfreq, [event.label for event in recording.events]
    onsets = [round(event.onset * recording.sfreq) for event in recording.events]
    events = pl.repeat(None, len(times), dtype=pl.String, eager=True).scatter(onsets, labels)
    table = pl.DataFrame({"time": times, **dict(zip(recording.channels, recording.data, strict=True)), "event": events})
    table.write_csv(path, separator="\t" if path.suffix == ".tsv" else ",")


def write_npz(recording, path):
    np.savez(path, data=recording.data, sfreq=recording.sfreq, channels=recording.channels)


def write_fif(recording, path):
    as_raw(recording).save(path, fmt="double", overwrite=True, verbose="error")


def export(recording, path):
    as_raw(recording).export(path, verbose="error")


def write_mat(recording, path, save=savemat):
    save(str(path), {"data": recording.data, "fs": float(recording.sfreq)})


def write_gzip(recording, path):
    write_table(recording, plain := path.with_suffix(""))
    path.write_bytes(gzip.compress(plain.read_bytes(), 1))


def write_zip(recording, path):
    write_edf(recording, member := path.with_suffix(".edf"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(member, member.name)


def write_workbook(recording, path):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [recording.channels, *recording.data.T.tolist()]:
        sheet.append(row)
    book.save(path)


def open_edf(path, channels=None):
    """The samples and the events."""
    file = edfio.read_bdf(path) if str(path).endswith(".bdf") else edfio.read_edf(path)
    signals = [file.get_signal(name) for name in channels] if channels else file.signals
    return np.array([signal.data for signal in signals]), file.annotations


def read_edf(path, channels=None):
    return open_edf(path, channels)[0]


def read_mne(path, to_microvolts=1e6):
    return mne.io.read_raw(path, verbose="error").get_data() * to_microvolts


def read_table(path):
    table = pl.read_csv(path, separator="\t" if path.suffix == ".tsv" else ",")
    return table.drop("time", "event").to_numpy().T


def read_hdf5(path):
    with h5py.File(path) as file:
        return file["data"][()].T


def read_zip(path):
    with zipfile.ZipFile(path) as archive:
        return read_edf(archive.read(archive.namelist()[0]))


def read_workbook(path):
    book = openpyxl.load_workbook(path, read_only=True)
    rows = list(book.active.iter_rows(min_row=2, values_only=True))
    book.close()
    return np.array(rows).T


def read_xdf(path):
    streams = pyxdf.load_xdf(path)[0]
    return max((np.asarray(stream["time_series"]) for stream in streams), key=np.size).T.astype(float)


def read_bci2000(path):
    content = path.read_bytes()
    start, n_channels, n_states = map(int, re.findall(rb"(?:Len|Ch)= *(\d+)", content[: content.index(b"\n")]))
    kind = re.search(rb"DataFormat= *(\w+)", content[:start])
    row = np.dtype([("samples", kind[1].decode() if kind else "<i2", n_channels), ("states", "u1", n_states)])
    gain, offset = (
        np.array(re.search(name + rb"= *\d+ +(.*)", content[:start])[1].split()[:n_channels], float)[:, None]
        for name in (b"SourceChGain", b"SourceChOffset")
    )
    return (np.frombuffer(content, row, offset=start)["samples"].T - offset) * gain


BOTH = [SMALL, LARGE]
# The file's ending, what makes the file, the peer and its name, the shapes, and keywords for both readers.
READERS = {
    "edf": ("edf", write_edf, read_edf, "edfio", [*BOTH, LONG._replace(channels=32)], {}),
    "edf-3-channels": ("edf", write_edf, read_edf, "edfio", [LONG], {"channels": FEW}),
    "bdf": ("bdf", write_edf, read_edf, "edfio", BOTH, {}),
    "fif": ("fif", write_fif, read_mne, "MNE", BOTH, {}),
    "brainvision": ("vhdr", export, read_mne, "MNE", BOTH, {}),
    "eeglab": ("set", export, read_mne, "MNE", BOTH, {}),
    "npz": ("npz", write_npz, lambda path: dict(np.load(path))["data"], "`np.load`", BOTH, {}),
    "npy": ("npy", lambda recording, path: np.save(path, recording.data), np.load, "`np.load`", BOTH, {}),
    "mat": ("mat", write_mat, lambda path: loadmat(path)["data"], "`loadmat`", BOTH, {}),
    "mat-7.3": ("mat", partial(write_mat, save=hdf5storage.savemat), read_hdf5, "h5py", BOTH, {}),
    "csv": ("csv", write_table, read_table, "polars", BOTH, {}),
    "tsv": ("tsv", write_table, read_table, "polars", [SMALL], {}),
    "csv.gz": ("csv.gz", write_gzip, read_table, "polars", BOTH, {}),
    "zip": ("zip", write_zip, read_zip, "`zipfile` and edfio", BOTH, {}),
    "xlsx": ("xlsx", write_workbook, read_workbook, "openpyxl", [SMALL._replace(n_trials=4)], {}),
}
# Formats that none of these libraries writes: a public recording, the peer and its name.
SAMPLES = {
    "gdf": ("formats/gdf/biosig_sample.gdf", partial(read_mne, to_microvolts=1), "MNE"),  # MNE leaves it in µV.
    "xdf": ("formats/xdf/eeglab_test.xdf", read_xdf, "pyxdf"),
    "bci2000": ("p300_bci2000/bp2calib.dat", read_bci2000, "`np.frombuffer`, with no events"),
}
WRITERS = {
    "edf": (write_edf, "edfio"),
    "bdf": (write_edf, "edfio"),
    "fif": (write_fif, "MNE"),
    "npz": (write_npz, "`np.savez`"),
    "csv": (write_table, "polars"),
    "tsv": (write_table, "polars"),
}


@pytest.mark.parametrize(
    ("name", "shape"),
    [pytest.param(name, shape, id=f"read-{name}-{shape}") for name, row in READERS.items() for shape in row[4]],
)
def test_format_in(run_row, tmp_path, name, shape):
    ending, make, peer, beside, _, keywords = READERS[name]
    make(recording_of(shape), path := tmp_path / f"signal.{ending}")
    rate = {"sfreq": shape.sfreq} if ending in ("npy", "xlsx") else {}
    run_row(Race(lambda: fb.read(path, **keywords, **rate).data, partial(peer, path, **keywords), beside, assert_close))


@pytest.mark.filterwarnings("ignore::fastbci.FastBCIWarning")
@pytest.mark.parametrize("name", SAMPLES, ids="read-{}".format)
def test_sample_in(run_row, data, name):
    path, peer, beside = SAMPLES[name]
    run_row(Race(lambda: fb.read(data / path).data, partial(peer, data / path), beside, assert_close))


@pytest.mark.parametrize(
    ("ending", "shape"), [pytest.param(name, at, id=f"write-{name}-{at}") for name in WRITERS for at in BOTH]
)
def test_format_out(run_row, tmp_path, ending, shape):
    recording, (peer, beside) = recording_of(shape), WRITERS[ending]
    ours, theirs = tmp_path / f"ours.{ending}", tmp_path / f"theirs.{ending}"

    def compare(*_):
        assert_close(fb.read(ours).data, fb.read(theirs).data, 1e-4)  # EDF has 16 bits.

    run_row(Race(partial(write, recording, ours, overwrite=True), partial(peer, recording, theirs), beside, compare))


def command(*arguments):
    """In this process, so that neither side counts its imports."""

    def run():
        done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


def program(*arguments, folder=None):
    return partial(subprocess.check_output, [sys.executable, *map(str, arguments)], cwd=folder, text=True)


def read_trials(path):
    x, events = open_edf(path)
    return np.array(np.split(x, len(events), axis=1)), np.array([event.text for event in events])


def info_race(path, shape):
    def peer():
        x, events = open_edf(path)
        railed = np.mean((x == x.max(axis=1, keepdims=True)) | (x == x.min(axis=1, keepdims=True)), axis=1)
        flat = np.mean(x[:, 1:] == x[:, :-1], axis=1)
        return len(x), railed, flat, np.unique([event.text for event in events], return_counts=True)

    def compare(ours, theirs):
        assert len(json.loads(ours)["channels"]) == theirs[0]

    return Race(command("info", path, "--json"), peer, "edfio, and shares of railed and flat samples", compare)


def new_process_race(path, shape):
    peer = f"import edfio; print(len([signal.data.std() for signal in edfio.read_edf({str(path)!r}).signals]))"

    def compare(ours, theirs):
        assert len(json.loads(ours)["channels"]) == int(theirs)

    ours = program("-m", "fastbci", "info", path, "--json")
    return Race(ours, program("-c", peer), "a new process with edfio", compare)


def clean_race(path, shape):
    case = Case("", (fb.Highpass(0.5), fb.SFA([0, -1])), shape)
    ours, theirs = path.with_name("ours.bdf"), path.with_name("theirs.bdf")
    channels = recording_of(shape).channels

    def peer():
        x, events = open_edf(path)
        highpass, sfa = case.peer().peers
        x = highpass(x)
        sfa.fit(x[None], None)
        write_edf(fb.Recording(sfa(x), shape.sfreq, channels, [tuple(event) for event in events]), theirs)

    def compare(*_):
        assert_close(fb.read(ours).data, fb.read(theirs).data, 1e-3)

    cleaning = command("clean", path, "-o", ours, "--overwrite", "--remove", "0,-1")
    return Race(cleaning, peer, f"edfio; {case.peer()}", compare)


def train_race(path, shape):
    case, model = recipe_case("csp-lda", shape), path.with_name("ours.fbci")

    def peer():
        chain = case.peer().fit(*read_trials(path))
        np.savez(path.with_name("theirs.npz"), chain.peers[1].filters, chain.peers[-1].matrix, chain.peers[-1].offset)
        return chain

    def compare(_, chain):
        x = read_edf(path)
        assert np.corrcoef(fb.load(model).decode(x).scores[:, 1], chain(x)[:, 1])[0, 1] > 0.99

    training = command("train", path, "--recipe", "csp-lda", "-o", model, "--overwrite")
    return Race(training, peer, f"edfio; {case.peer()}", compare)


def evaluate_race(path, shape):
    case = recipe_case("csp-lda", shape)

    def compare(ours, theirs):
        (result,) = json.loads(ours)["results"]
        assert result["trial"]["value"] == pytest.approx(theirs, abs=0.07)

    ours = command("evaluate", path, "--recipe", "csp-lda", "--folds", FOLDS, "--json")
    return Race(ours, lambda: case.peer().accuracy(*read_trials(path), FOLDS), f"edfio; {case.peer()}", compare)


def run_race(path, shape):
    case, model, training = recipe_case("csp-lda", shape), path.with_name("ours.fbci"), read_trials(path)
    fb.Decoder(case.stages, shape.sfreq, channels=recording_of(shape).channels).fit(*training).save(model)
    chain = case.peer().fit(*training)

    def peer():
        rows = chain(read_edf(path))
        decisions = zip(chain.classes[rows.argmax(axis=1)].tolist(), rows.tolist(), strict=True)
        return "\n".join(json.dumps({"label": label, "scores": scores}) for label, scores in decisions)

    def compare(*printed):
        ours, theirs = ([json.loads(line)["label"] for line in text.splitlines()] for text in printed)
        assert ours == theirs

    return Race(command("run", model, "--source", path, "--fast"), peer, f"edfio; {chain}; all at once", compare)


COMMANDS = {
    "info": info_race,
    "info-new-process": new_process_race,
    "clean": clean_race,
    "train": train_race,
    "evaluate": evaluate_race,
    "run": run_race,
}


@pytest.mark.parametrize(
    ("make", "shape"),
    [pytest.param(make, at, id=f"command-{name}-{at}") for name, make in COMMANDS.items() for at in BOTH],
)
def test_cli(run_row, tmp_path, make, shape):
    write_edf(recording_of(shape), path := tmp_path / "signal.edf")
    run_row(make(path, shape))


PLUGIN = """
import numpy as np
import fastbci as fb

@fb.plugin("filter")
def Clip(sample):
    return np.minimum(np.maximum(sample, -5.0), 5.0)

print(fb.Decoder([Clip()], 250).transform(np.arange(-9.0, 15).reshape(2, 12)).tolist())
"""
NUMBA = """
import numpy as np
import numba

@numba.njit(cache=True)
def clip(sample):
    return np.minimum(np.maximum(sample, -5.0), 5.0)

print(np.array([clip(sample) for sample in np.arange(-9.0, 15).reshape(2, 12).T]).T.tolist())
"""


@pytest.mark.parametrize("scripts", [pytest.param((PLUGIN, NUMBA), id="plugin-second-process")])
def test_first_use(run_row, tmp_path, scripts):
    sides = []
    for name, script in zip(("ours.py", "theirs.py"), scripts, strict=True):
        (tmp_path / name).write_text(script)
        sides.append(program(name, folder=tmp_path))
        sides[-1]()  # the first process
    run_row(Race(*sides, "a second process with Numba's `cache=True`", np.testing.assert_equal))
