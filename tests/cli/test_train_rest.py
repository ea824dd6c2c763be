"""`fastbci train` makes a model that knows rest, and `run --send` uses it. Signals are simulated unless real."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from sessions import session

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write

pytestmark = pytest.mark.filterwarnings("default::fastbci.FastBCIWarning")


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)


def trained(line):
    done = run(f"train -o me.fbci --json {line}")
    assert done.exit_code == 0, done.output
    return fb.load("me.fbci"), json.loads(done.stdout)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(session(0, "ab" * 10, seconds=4, pause=4), "pauses.npz")
    write(session(0, ["a", "b", "rest"] * 10, seconds=4, pause=0), "named.npz")
    write(session(1, "a", seconds=120, effect=0), "calm.npz")


def test_pauses_become_rest_which_sends_nothing_while_the_tasks_are_sent():
    decoder, printed = trained("pauses.npz --rest pauses --set false_per_minute=0.2")
    assert decoder.stages[-1] == fb.Evidence(idle="rest", false_per_minute=0.2)
    assert printed["trials"] == {"a": 10, "b": 10, "rest": 19}
    assert (printed["false_per_minute"], printed["answered"] > 0.9, printed["right"]) == (0, True, 1)
    assert run("run me.fbci --source calm.npz --fast --send json").stdout == ""
    write(session(2, "abba", seconds=4, pause=4), "new.npz")
    lines = map(json.loads, run("run me.fbci --source new.npz --fast --send json").stdout.splitlines())
    assert {(line["time"] // 8, line["selected"]) for line in lines if "selected" in line} == set(enumerate("abba"))
    (result,) = json.loads(run("evaluate new.npz --model me.fbci --json").stdout)["results"]
    assert (result["trials"]["rest"], result["live"]["answered"], result["live"]["false_per_minute"]) == (3, 1, 0)


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ("", fb.Evidence(idle="rest")),
        ("--classes a --rest b", fb.Evidence(idle="b")),
        ("--no-rest", fb.Vote(40)),
        ("--classes a,b", fb.Vote(40)),
    ],
)
def test_a_class_called_rest_or_named_as_rest_ends_the_recipe_with_evidence(options, last):
    assert trained(f"named.npz --recipe stpca {options}")[0].stages[-1] == last


def test_train_prints_the_rate_and_the_shares_or_that_there_are_no_commands():
    printed = run("train named.npz -o a.fbci").stdout
    assert all(word in printed for word in ("a minute at rest", "answered", "right"))
    assert "no commands" in run("train pauses.npz -o b.fbci").stdout


def test_a_model_that_adapts_gives_decisions_and_no_commands():
    assert "adapts" in run("train named.npz --recipe tangent --set adapt=30 -o me.fbci").stdout
    stages = [*fb.recipe("tangent", 100, adapt=30).stages, fb.Evidence(idle="rest")]
    recording = fb.read("named.npz")
    fb.Decoder(stages, recording.sfreq).fit(recording, classes=["a", "b", "rest"]).save("me.fbci")
    assert "adapts" in run("run me.fbci --source named.npz --fast --send json").stderr


def test_one_file_a_class_gives_decisions_and_no_commands():
    decoder, _ = trained("rest=calm.npz sums=pauses.npz --recipe tangent")
    assert set(decoder.decode(fb.read("calm.npz")).labels) >= {"rest"}
    assert "single stretch" in run("run me.fbci --source calm.npz --fast --send json --cued").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("named.npz --rest pauses --classes a,b,rest --no-rest", "not both"),
        ("named.npz --rest b", "--classes b=b+rest"),
        ("named.npz --rest rest --set adapt=30", "adapts cannot rest"),
        ("named.npz --rest rset", "Did you mean 'rest'"),
        ("a=calm.npz b=named.npz --rest pauses", "No pause"),
        ("named.npz --recipe p300 --rest rest", "needs no rest"),
        ("named.npz --recipe stpca --set Vote.length=9", "--no-rest"),
    ],
)
def test_a_rest_that_cannot_be_is_refused(line, message):
    done = run(f"train -o me.fbci {line}")
    assert (bool(done.exit_code), message in done.stderr) == (True, True)


def test_real_rest_keeps_the_rate_and_real_cues_are_answered(data):
    n_false, minutes, answered = 0, 0.0, []
    for person in (1, 2, 4, 7, 10):
        *known, unseen = (data / f"eegmmidb/S{person:03}R{number:02}.edf" for number in (4, 8, 12))
        channels = "FC3,FCz,FC4,C3,Cz,C4,CP3,CPz,CP4"
        run(f"train --classes T1,T2 --interval 0.5,4 --rest T0 --channels {channels} -o {person}.fbci", *known)
        (result,) = fb.evaluate(f"{person}.fbci", unseen, interval=(0.5, 4), refit=False)
        n_false, minutes = n_false + result.live.false_per_minute, minutes + 1  # A run has a minute of rest.
        answered.append(result.live.answered)
    assert n_false / minutes <= 1
    assert np.mean(answered) > 0.1


def test_flicker_in_the_alpha_band_sends_commands_only_after_the_training_that_is_printed():
    flicker = "ssvep --set frequencies=[10,17] --source sim,flicker=17 --fast --seconds 8 --send json"
    assert "fastbci train rest.bdf --recipe ssvep --set 'frequencies=[10,17]'" in run(f"run {flicker}").stderr
    run("record --source sim --fast --seconds 40 -o rest.bdf")
    for number, files in enumerate(["rest.bdf", "rest=rest.bdf"]):
        run(f"train {files} --recipe ssvep --set frequencies=[10,17] -o {number}.fbci")
        done = run(f"run {number}.fbci --source sim,flicker=17 --fast --seconds 8 --send json")
        assert json.loads(done.stdout.splitlines()[0])["selected"] == "17"


def test_a_recipe_that_ends_with_probability_keeps_it_unless_rest_is_asked_for(tmp_path):
    (tmp_path / "steer.toml").write_text('stage = [{type = "Auto"}, {type = "Probability", smooth = 1}]')
    assert trained("named.npz --recipe steer.toml")[0].stages[-1] == fb.Probability(1)
    assert trained("named.npz --recipe steer.toml --rest rest --overwrite")[0].stages[-1] == fb.Evidence(idle="rest")
