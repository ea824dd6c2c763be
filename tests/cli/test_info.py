import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write
from fastbci.recording import Gap


def info(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)])


@pytest.fixture
def path(tmp_path):
    """Simulated: one good channel, one flat, one on its rail throughout and one clipped."""
    data = np.random.default_rng(11).normal(0, 20, (5, 1000))
    data[1], data[2] = 0, -187_500.02
    data[3] = np.clip(100 * np.sin(np.arange(1000) / 10), -200, 80)
    data[:, 300:400] = np.nan
    events = [(1, 2, "left"), (5, 2, "left"), (8, 0, "\x1b[2J[bold]")]
    write(fb.Recording(data, 100, ["C3", "Cz", "C4", "Pz", "ECG"], events, [Gap(3, 1, 60)]), tmp_path / "a.npz")
    return tmp_path / "a.npz"


def test_json_has_the_rate_channels_events_gaps_and_faults(path):
    found = json.loads(info(path, "--json").stdout)
    assert (found["sfreq"], found["channels"], found["left_out"]) == (100, ["C3", "Cz", "C4", "Pz"], ["ECG"])
    assert (found["flat"], found["railed"]) == (["Cz"], ["C4", "Pz"])
    assert found["events"][0] == {"onset": 1, "duration": 2, "label": "left"}
    assert found["gaps"] == [{"onset": 3, "duration": 1, "true_duration": 60}]


def test_text_says_the_same_and_cannot_command_the_terminal(path):
    text = " ".join(info(path).stdout.split())
    for part in ("Rate 100 Hz", "Flat Cz", "Railed C4, Pz", "1 with 60.000 s lost", "left 2 1.000 2.000"):
        assert part in text
    assert r"\x1b[2J[bold]" in text


def test_the_reading_options_reach_the_reader(tmp_path):
    table = np.column_stack([np.random.default_rng(12).normal(0, 0.02, (200, 3)), np.arange(200) // 100])
    np.savetxt(tmp_path / "a.txt", table.T)
    options = "--sfreq 50 --unit mV --label last --channels ch3,ch1 --orientation channels,times --json"
    found = json.loads(info(tmp_path / "a.txt", *options.split()).stdout)
    assert (found["channels"], found["duration"], len(found["events"])) == (["ch3", "ch1"], 4, 2)
    assert found["quality"][0]["std"] == pytest.approx(1000 * table[:, 2].std())


def test_it_says_what_was_guessed_and_nothing_where_the_file_says_all(path):
    table = np.column_stack([np.arange(500) / 250, np.random.default_rng(13).normal(0, 20, (500, 2))])
    np.savetxt(path.with_name("a.txt"), table)
    text = " ".join(info(path.with_name("a.txt")).stdout.split())
    for part in ("Guessed ch1 only rises", "taken as EEG: ch2, ch3.", "250 Hz is what its time stamps give"):
        assert part in text
    assert json.loads(info(path, "--json").stdout)["guesses"] == []


def test_an_unreadable_file_does_not_hide_the_others(path):
    result = info(path.with_name("none.edf"), path, "--json")
    assert (result.exit_code, json.loads(result.stdout)["n_times"]) == (1, 1000)
    assert "There is no file" in result.stderr


def test_folders_and_patterns_stand_for_their_files(path, tmp_path):
    def listed(*arguments):
        lines = map(json.loads, info(*arguments, "--json").stdout.splitlines())
        return [(Path(line["file"]).name, line["kind"]) for line in lines]

    for name in ("models [1]", "empty"):
        (tmp_path / name).mkdir()
    fb.Decoder([fb.CAR()], 100, channels=["C3", "C4"]).save(tmp_path / "models [1]/m.fbci")
    (tmp_path / "README.txt").write_text("Notes")
    assert listed(tmp_path) == [("a.npz", "recording"), ("m.fbci", "model")]
    assert listed(tmp_path / "models [1]", tmp_path / "*.npz") == [("m.fbci", "model"), ("a.npz", "recording")]
    result = info(tmp_path / "empty", path, "--json")
    assert (result.exit_code, json.loads(result.stdout)["n_times"]) == (1, 1000)
    assert "holds no recording" in result.stderr


def test_a_workbook_is_called_excel_also_in_an_archive(tmp_path, rng):
    book = openpyxl.Workbook()
    for row in [["C3", "C4"], *rng.normal(0, 20, (50, 2)).tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.xlsx", "a.xlsx")
    for name in ("a.xlsx", "a.zip"):
        assert "Format    Excel\n" in info(tmp_path / name, "--sfreq", 100).stdout


def test_a_real_flat_last_second_shows_without_condemning_the_channel(data):
    found = json.loads(info(data / "eegmat/Subject00_2.edf", "--json").stdout)
    assert (found["flat"], found["railed"], found["left_out"]) == ([], [], ["ECG ECG"])
    assert all(0.5 < channel["flat"] * found["duration"] < 2.5 for channel in found["quality"])
