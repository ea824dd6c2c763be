"""Runs each Python example. Those with another program's library run where only loopback can be reached."""

import re
import runpy
from pathlib import Path

import pytest
from netns import run_isolated

import fastbci as fb
from fastbci.sources.simulator import simulate_trials

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_search_saves_its_best_decoder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLES / "sklearn_search.py")
    lags, percent = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert fb.load("best.fbci").stages[0].lags == lags
    assert percent > 70


def test_the_plug_ins_decode(capsys):
    runpy.run_path(EXAMPLES / "plugin_stages.py")
    assert int(capsys.readouterr().out.partition("%")[0]) > 65


def test_the_onnx_network_gives_commands_for_the_task_and_hardly_any_at_rest(capsys):
    pytest.importorskip("onnxruntime")
    example = runpy.run_path(EXAMPLES / "onnx_network.py")
    railed = example["trials"][-1].copy()
    railed[3] = 187_500
    assert not example["decoder"].decode(railed).sound.any()
    counts = re.findall(r"(\w+): (\d+) commands", capsys.readouterr().out)
    assert sum(label == "arithmetic" and int(count) > 0 for label, count in counts) >= 4
    assert sum(int(count) for label, count in counts if label == "rest") <= 1


def test_moabb_evaluates_both_estimators(tmp_path, monkeypatch):
    for name in ("HOME", "TMPDIR"):  # MOABB and MNE make folders and settings there.
        monkeypatch.setenv(name, str(tmp_path))
    output = run_isolated(EXAMPLES / "moabb_evaluation.py", needs="moabb", timeout=600)
    scores = dict(line.split() for line in output.splitlines()[-2:])
    assert sorted(scores) == ["auto", "tangent"]
    assert all(0 < float(score) < 1 for score in scores.values())


def test_moabb_evaluates_p300_and_ssvep(tmp_path, monkeypatch):
    for name in ("HOME", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    output = run_isolated(EXAMPLES / "moabb_evoked.py", needs="moabb", timeout=600)
    scores = dict(line.split() for line in output.splitlines()[-3:])
    assert sorted(scores) == ["p300", "ssvep", "tdca"]
    assert all(0 < float(score) < 1 for score in scores.values())


def test_brainflow_feeds_a_stream():
    output = run_isolated(EXAMPLES / "brainflow_board.py", needs="brainflow")
    assert output.count("Log power") >= 3
    assert "nan" not in output


def test_the_ezmsg_step_gives_the_offline_decisions():
    trials, labels = simulate_trials(10, 4, n_tasks=2)
    expected = fb.recipe("csp-lda", 250).fit(trials[:-1], labels[:-1]).decode(trials[-1])
    lines = run_isolated(EXAMPLES / "ezmsg_step.py", needs="ezmsg").splitlines()
    assert lines == [f"Sample {d.sample}: {d.label} (truly {labels[-1]})" for d in expected] != []


def test_the_lsl_decoder_decodes_the_outlet_command(tmp_path):
    stages = [fb.Window(0.1), fb.LogVariance(), fb.LDA()]
    fb.Decoder(stages, 250, channels=["C4", "C3"]).fit(*simulate_trials(3, 2, 2, n_tasks=2)).save(tmp_path / "me.fbci")
    program = """
        import subprocess, sys
        sender = subprocess.Popen([sys.executable, "-m", "fastbci", "outlet", "--source", "sim", "--name", "amp"])
        try:
            subprocess.run([sys.executable, sys.argv[1], "me.fbci", "amp", "2"], check=True)
        finally:
            sender.kill()
    """
    assert "Sample " in run_isolated(program, EXAMPLES / "lsl_decoder.py", cwd=tmp_path)


def test_the_game_opens_the_door_that_is_attended_to(capsys):
    runpy.run_path(EXAMPLES / "game_loop.py")
    assert capsys.readouterr().out == "Door R opens.\n"
