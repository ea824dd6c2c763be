"""On the command line a channel's number counts from 1, or it is refused."""

import json
import re

import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write


@pytest.fixture(autouse=True)
def recordings(tmp_path, rng, monkeypatch):
    """Simulated noise. The EOG comes first, and does not count."""
    monkeypatch.chdir(tmp_path)
    events = [(2 * k, 2, "ab"[k % 2]) for k in range(8)]
    for name in ("a.npz", "b.npz"):
        write(fb.Recording(rng.normal(0, 20, (4, 1600)), 100, ["EOG", "C3", "Cz", "C4"], events), name)
    (tmp_path / "power.toml").write_text('stage = [{type = "Window", length = 1}, {type = "LogVariance"}]')


def invoke(command):
    return CliRunner().invoke(main, command.split(), catch_exceptions=False)


def notes(result):
    return [line for line in result.stderr.splitlines() if line.startswith("Channels")]


READING = [
    "info a.npz",
    "clean a.npz -o c.npz",
    "train a.npz --recipe csp-lda -o a.fbci",
    "evaluate a.npz --recipe csp-lda",
]
LIVE = ["record --source a.npz --fast -o a.bdf", "run power.toml --source a.npz --fast"]


@pytest.mark.parametrize("command", READING)
def test_a_bare_number_for_a_file_is_refused_with_both_spellings(command):
    result = invoke(f"{command} --channels 1,2")
    assert result.exit_code
    assert re.search("from 0, write --channels Cz,C4.*from 1, write --channels C3,Cz", " ".join(result.stderr.split()))


@pytest.mark.parametrize("command", LIVE)
def test_a_bare_number_on_a_source_keeps_its_meaning(command):
    (shown,) = notes(invoke(f"{command} --channels 1,2 --json"))
    assert shown.endswith(": 1 is C3, 2 is Cz")


@pytest.mark.parametrize("command", READING + LIVE)
def test_a_named_number_is_the_same_electrode_for_every_command(command):
    result = invoke(f"{command} --channels T7=1,T8=3 --json")
    assert result.exit_code == 0
    (shown,) = notes(result)
    assert shown.endswith(": 1 is C3 (as T7), 3 is C4 (as T8)")
    assert [json.loads(line) for line in result.stdout.splitlines()]


def test_info_does_not_call_a_renamed_channel_left_out():
    assert json.loads(invoke("info a.npz --channels T7=1,Cz --json").stdout)["left_out"] == ["EOG", "C4"]


def test_names_need_no_note_and_a_renamed_input_shows_both():
    assert notes(invoke("info a.npz --channels C3,C4")) == []
    assert notes(invoke("record --source a.npz --fast -o a.bdf --channels C3,T8=C4")) == []
    (note,) = notes(invoke("record --source a.npz --fast -o b.bdf --channels C3,T8=3"))
    assert note.endswith(": 3 is C4 (as T8)")


def test_the_numbers_of_training_get_no_advice_to_rename_other_electrodes():
    invoke("train a.npz --recipe csp-lda --channels Cz,C4 -o a.fbci")
    result = invoke("run a.fbci --source b.npz --fast --channels 1,2")
    assert re.search("needs .*Cz, C4.*--channels .*C3, Cz", result.stderr)
    assert "leave --channels out" in result.stderr


def test_python_prints_nothing(capsys):
    invoke("info a.npz --channels T7=1")
    assert fb.read("a.npz", [1, 2]).channels == ("Cz", "C4")
    assert capsys.readouterr() == ("", "")
