"""Files count their channels from 0 and sources from 1, so the commands say what a number stood for."""

import json
import re

import pytest
from click.testing import CliRunner
from wire import needs_pty

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write

FILE = "from 0 .*file.*: 1 is Cz, 2 is C4$"
SOURCE = "from 1 .*source.*: 1 is C3, 2 is Cz$"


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


@pytest.mark.parametrize(
    ("command", "note"),
    [
        ("info a.npz b.npz", FILE),
        ("clean a.npz -o c.npz", FILE),
        ("train a.npz b.npz --recipe csp-lda -o a.fbci", FILE),
        pytest.param("emulate cyton --from a.npz --seconds 0.01", FILE, marks=needs_pty),
        ("record --source a.npz --fast -o a.bdf", SOURCE),
        ("run power.toml --source a.npz --fast", SOURCE),
    ],
)
def test_numbers_are_named_once_and_standard_output_stays_json(command, note):
    result = invoke(f"{command} --channels 1,2 --json")
    assert result.exit_code == 0
    (shown,) = notes(result)
    assert re.search(note, shown)
    assert [json.loads(line) for line in result.stdout.splitlines()]


def test_names_need_no_note_and_a_renamed_input_shows_both():
    assert notes(invoke("info a.npz --channels C3,C4")) == []
    assert notes(invoke("record --source a.npz --fast -o a.bdf --channels C3,T8=C4")) == []
    (note,) = notes(invoke("record --source a.npz --fast -o b.bdf --channels C3,T8=3"))
    assert note.endswith(": 3 is C4 (as T8)")


def test_the_numbers_of_training_get_no_advice_to_rename_other_electrodes():
    invoke("train a.npz --recipe csp-lda --channels 1,2 -o a.fbci")
    result = invoke("run a.fbci --source b.npz --fast --channels 1,2")
    assert re.search("needs .*Cz, C4.*--channels .*C3, Cz", result.stderr)
    assert "leave --channels out" in result.stderr


def test_python_prints_nothing(capsys):
    invoke("info a.npz --channels 1,2")
    assert fb.read("a.npz", [1, 2]).channels == ("Cz", "C4")
    assert capsys.readouterr() == ("", "")
