"""`fastbci devices`, `emulate` and `record`."""

import json
import re
import signal

import mne
import numpy as np
import pytest
import serial
from click.testing import CliRunner
from numpy.testing import assert_allclose
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo
from wire import PATIENT, ignore_bursts, needs_pty, serving, started, take, wait_until

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write
from fastbci.sources._emulator.boards import CytonBoard
from fastbci.sources.simulator import Simulator

pytestmark = ignore_bursts


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_devices_lists_ports_without_opening_them(monkeypatch):
    port = ListPortInfo("COM7", skip_link_detection=True)
    port.vid, port.pid, port.description = 0x0403, 0x6015, "FT231X \x1b[2J"
    monkeypatch.setattr(list_ports, "comports", lambda: [port])
    monkeypatch.setattr(serial, "Serial", None)
    (listed,) = json.loads(invoke("devices", "--json").stdout)
    assert (listed["usb_id"], listed["guess"]) == ("0403:6015", "cyton:COM7")
    assert "FT231X \\x1b[2J" in invoke("devices").stdout
    monkeypatch.setattr(list_ports, "comports", list)
    assert "fastbci emulate" in invoke("devices").stdout


@needs_pty
def test_emulate_serves_a_recording_and_removes_its_link(tmp_path):
    data = Simulator(3).generate(2000)
    write(fb.Recording(data, 250, ("C3", "Cz", "C4")), tmp_path / "a.npz")
    link = tmp_path / "port"
    options = ["--from", tmp_path / "a.npz", "--channels", "C4,C3", "--link", link, "--json"]
    with started("emulate", "cyton", *options) as process:
        with fb.open_source(json.loads(process.stdout.readline())["source"], **PATIENT) as source:
            assert_allclose(take(source, 50)[:, :50], np.pad(data[[2, 0], :50], [(0, 6), (0, 0)]), atol=0.012)
        process.terminate()
        assert process.wait(120) == 0
    assert not link.is_symlink()


def test_record_keeps_the_samples_gaps_and_events_of_a_recording(tmp_path):
    data = Simulator(2).generate(777)
    data[:, 100:110] = np.nan
    write(fb.Recording(data, 250, ("C3", "C4"), ((1.0, 0.5, "left"),)), tmp_path / "a.npz")
    result = invoke("record", "--source", tmp_path / "a.npz", "--fast", "-o", tmp_path / "a.bdf", "--json")
    assert json.loads(result.stdout).items() >= {"samples": 777, "lost": 10, "markers": 1}.items()
    recording = fb.read(tmp_path / "a.bdf")
    assert_allclose(recording.data, data, atol=0.012)
    assert recording.events == ((1.0, 0.5, "left"),)


def test_record_overwrites_only_when_asked_and_only_once_the_source_works(tmp_path):
    path = tmp_path / "a.bdf"
    path.write_text("precious")
    assert "--overwrite" in invoke("record", "--source", "sim", "-o", path).stderr
    assert "does not exist" in invoke("record", "--source", f"cyton:{tmp_path}/x", "-o", path, "--overwrite").stderr
    assert path.read_text() == "precious"
    assert invoke("record", "--source", "sim", "--fast", "--seconds", 2, "-o", path, "--overwrite").exit_code == 0
    assert fb.read(path).data.shape == (8, 500)


@pytest.mark.parametrize(
    "arguments",
    ["record --source sim -o a.bdf --seconds 1 --marker-seconds nan", "emulate cyton --seconds 1 --drop nan"],
)
def test_nan_is_within_no_range(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "'nan' is not a number" in invoke(*arguments.split()).stderr


@needs_pty
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_recording_and_its_typed_markers_survive(tmp_path, ending):
    path, board, data = tmp_path / "a.bdf", CytonBoard(), Simulator().generate(60_000)
    with serving(board, data) as emulator:
        options = ["--source", f"cyton:{emulator.port},timeout=60", "--channels", "C3=2,C4=1", "-o", path]
        with started("record", *options, "--marker-seconds", 0.1) as process:
            print("left hand", "bad\x14", sep="\n", file=process.stdin, flush=True)
            wait_until(lambda: path.exists() and b"left hand" in path.read_bytes())
            size = path.stat().st_size
            wait_until(lambda: path.stat().st_size > size)
            process.send_signal(getattr(signal, ending))
            status = process.wait(120)
            if ending == "SIGINT":
                assert (status, "1 markers" in process.stdout.read()) == (0, True)
                assert "left out" in process.stderr.read()
                wait_until(lambda: not board.streaming)
    raw = mne.io.read_raw_bdf(path, verbose="error")
    assert (raw.ch_names, raw.annotations.description[0]) == (["C3", "C4"], "left hand")
    assert_allclose(raw.get_data(units="uV")[:, :125], data[[1, 0], :125], atol=0.012)


def test_a_full_disk_leaves_a_readable_file_and_a_remedy(tmp_path):
    resource = pytest.importorskip("resource")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    options = ["--source", "sim", "--fast", "-o", tmp_path / "a.bdf"]
    with started("record", *options, preexec_fn=limit_files) as process:
        _, errors = process.communicate(timeout=120)
    raw = mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="warning")
    assert process.returncode == 1
    assert re.search(f"first {raw.n_times / 250:g} s.*Make room", errors)
    assert 50_000 - (tmp_path / "a.bdf").stat().st_size < 8 * 250 * 3
    assert_allclose(raw.get_data(units="uV"), Simulator().generate(raw.n_times), atol=0.012)
