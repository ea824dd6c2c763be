"""Others in `evaluate` and in the commands, on simulated recordings."""

import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from sessions import session

import fastbci as fb
from fastbci._training.intake.dataset import Input
from fastbci._training.other_files import read_others
from fastbci.cli.main import main
from fastbci.errors import InputError
from fastbci.evaluation import plots
from fastbci.evaluation._scoring import run_fold
from fastbci.files import write

PEOPLE = {f"S{k}": [session(2 * k + run, effect=0.2) for run in range(2)] for k in range(3)}


@pytest.fixture(scope="module")
def left_out():
    return fb.evaluate("tangent", PEOPLE, leave_one_out=True)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, runs in PEOPLE.items():
        Path(name).mkdir()
        for number, recording in enumerate(runs):
            write(recording, f"{name}/{number}.npz")


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_leaving_one_out_scores_what_fit_gives_with_the_rest(left_out):
    first, second = PEOPLE["S1"]
    rest, result = [PEOPLE["S0"], PEOPLE["S2"]], left_out[1]
    decoder = fb.recipe("tangent", 100).fit(second, classes=["a", "b"], others=rest)
    by_hand = fb.evaluate(decoder, first, refit=False)[0].details.outcomes[0].scored
    assert [list(each.windows) for each in result.details.outcomes[0].scored] == [list(e.windows) for e in by_hand]
    assert result.n_others == 2
    baseline = left_out.baselines[1]
    assert (baseline.subject, baseline.decision) == ("S1", fb.evaluate("tangent", PEOPLE["S1"])[0].decision)
    assert left_out.rows()[2:4] == [result, baseline]
    assert "tangent against tangent, without others" in repr(left_out)
    again = pickle.loads(pickle.dumps(left_out))
    assert repr(again) == repr(left_out)
    assert not again.baselines[1].details.dataset().trials.others


def without_labels(result):
    return plots.own_trials(result).axes[0].lines[1].get_ydata()[0]


def test_a_baseline_that_cannot_be_fitted_is_no_failure(monkeypatch):
    def only_with_others(decoder, trials, *rest):
        if not trials.others:
            raise InputError("Too few trials.")
        return run_fold(decoder, trials, *rest)

    monkeypatch.setattr("fastbci.evaluation._workers.run_fold", only_with_others)
    evaluation = fb.evaluate("tangent", PEOPLE["S0"], others=[PEOPLE["S1"]])
    assert (len(evaluation), list(evaluation.baselines), evaluation.failures) == (1, [], [])


def test_the_score_without_labels_uses_none(left_out):
    def swapped(recording):
        return replace(recording, events=[e._replace(label="ba"["ab".index(e.label)]) for e in recording.events])

    (result,) = fb.evaluate("tangent", list(map(swapped, PEOPLE["S1"])), others=[PEOPLE["S0"], PEOPLE["S2"]])
    assert without_labels(left_out[1]) > 70
    assert without_labels(result) == pytest.approx(100 - without_labels(left_out[1]))


def test_the_plot_has_both_curves_from_no_trial_to_all(left_out):
    _, helped, alone = plots.own_trials(left_out[0]).axes[0].lines
    assert list(helped.get_xdata()) == [0, 4, 8, 12]
    assert list(alone.get_xdata()) == [4, 8, 12]
    assert alone.get_ydata()[-1] == pytest.approx(100 * left_out.baselines[0].decision.value)
    with pytest.raises(InputError, match="`others`"):
        plots.own_trials(fb.evaluate("tangent", PEOPLE["S0"]))


@pytest.mark.filterwarnings("default::fastbci.FastBCIWarning")
def test_a_tested_persons_files_never_reach_the_others(files, left_out):
    def scores(done):
        return [(result["n_others"], result["window"]["value"]) for result in json.loads(done.stdout)["results"]]

    expected = [(2, pytest.approx(result.window.value)) for result in left_out]
    assert scores(run("evaluate S0 S1 --subjects S[0-9] --others . --recipe tangent --json --jobs 2")) == expected[:2]
    by_another_path = run("evaluate S0 --others S1/../S0 S1 S2/*.npz --recipe tangent --json")
    assert scores(by_another_path) == expected[:1]
    assert re.search(r"\b2 of .*person's own", by_another_path.stderr)
    shutil.copy("S0/1.npz", "S1/copy.npz")
    assert "S1 holds the same samples" in run("evaluate S0 --others S1 --recipe tangent").stderr
    assert "No others are left" in run("train S0 --others S0/0.npz -o me.fbci").stderr


def test_train_starts_from_a_minute_without_events(files):
    write(replace(PEOPLE["S0"][0], events=()), "minute.npz")
    done = run("train minute.npz --others S1 S2 -o me.fbci")
    assert "rests wholly on 2 others (48 trials)" in done.stdout
    assert fb.evaluate("me.fbci", PEOPLE["S0"][1], refit=False)[0].decision.value > 0.7


def test_files_of_one_class_are_one_person_together(files):
    for name, seed in (("a", 10), ("b", 11)):
        write(
            session(seed, name * 8, pause=0, channels=("C3", "Cz", "C4") if name == "a" else ("Cz", "C3", "C4")),
            f"{name}.npz",
        )
    assert "Trust in 1 other (2 trials)" in run("train S0 --others a=a.npz b=b.npz --recipe tangent -o me.fbci").stdout


def test_other_recipes_and_saved_models_refuse_others(files):
    for command in ("train -o me.fbci", "evaluate"):
        assert "The recipe csp-lda" in run(f"{command} S0 --recipe csp-lda --others S1").stderr
    assert "takes several" in run("evaluate S0 --leave-one-out").stderr
    run("train S0 -o me.fbci")
    assert "tested as it is" in run("evaluate S1 --model me.fbci --others S2").stderr


def test_others_are_checked_before_anything_is_recorded():
    entries, decoder = {"ann": [Input(PEOPLE["S1"][0])]}, fb.recipe("tangent", 100)
    assert read_others(entries, decoder, ["C4", "C3"], ["a", "b"]) == {"ann": [PEOPLE["S1"][0]]}
    with pytest.raises(InputError, match="ann: It has no channel O1"):
        read_others(entries, decoder, ["C3", "O1"], ["a", "b"])
    with pytest.raises(InputError, match=r"None of the others.* a, rest"):
        read_others(entries, decoder, ["C3"], ["a", "rest"])
    with pytest.raises(InputError, match="shorter than a window"):
        read_others(entries, fb.recipe("tangent", 100, length=4), ["C3"], ["a", "b"])


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_ctrl_c_while_workers_start_prints_no_traceback(files):
    command = [sys.executable, "-m", "fastbci", "evaluate", "S0", "--repeats", "500", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        while process.poll() is None and len(children.read_text().split()) < 4:  # two trackers and two workers
            time.sleep(0.01)
        time.sleep(0.2)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.communicate(timeout=60)[1].strip() == "Aborted!"
