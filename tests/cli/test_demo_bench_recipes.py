import json

import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci._ext import engine
from fastbci.cli.main import main
from fastbci.files import write
from fastbci.recipes import recipe_names
from fastbci.sources.simulator import simulate_trials


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_every_command_has_examples_in_its_help():
    for name in main.list_commands(None):
        assert f"fastbci {name}" in run(name, "--help").partition("Example")[2]


def test_the_demo_is_neither_trivial_nor_chance():
    result = json.loads(run("demo", "--json"))
    accuracies = [row["accuracy"] for row in result["votes"]]
    assert result["simulated"]
    assert accuracies == sorted(accuracies)
    assert 0.35 < accuracies[0] < 0.75
    assert accuracies[-1] > 0.85


def test_the_demo_says_that_it_is_simulated():
    output = run("demo", "--seed", 1)
    assert output.startswith("Simulated EEG")
    assert "Latency per window: median" in output


def test_bench_measures_a_shape():
    result = json.loads(run("bench", "--channels", 3, "--window", 20, "--hop", 30, "--seconds", 0.05, "--json"))
    assert (result["channels"], result["span"], result["hop"]) == (3, 22, 30)
    assert result["median_us"] <= result["max_us"]
    assert {"windows", "p99_us", "real_time", "sfreq", "railed"} <= set(result)
    assert result["instruction_set"] == engine.instruction_set()


@pytest.mark.parametrize("name", ["sfa-stpca", "csp-welch-svm", "tangent", "fbcsp", "embed-lda"])
def test_bench_measures_a_model(tmp_path, name):
    fb.recipe(name, 250).fit(*simulate_trials(3, 3, n_tasks=2)).save(tmp_path / "me.fbci")
    output = run("bench", tmp_path / "me.fbci", "--seconds", 0.02)
    assert all(words in output for words in ("Simulated EEG", "back to back", "Signal check"))
    assert "its own shape" in run("bench", tmp_path / "me.fbci", "--channels", 3, code=1)
    assert "its own shape" in run("bench", tmp_path / "me.fbci", "--hop", 3, code=1)


def test_bench_fits_a_recipe_and_shows_a_railed_electrode(tmp_path):
    result = json.loads(run("bench", "tangent", "--channels", 4, "--sfreq", 128, "--seconds", 0.02, "--json"))
    assert (result["channels"], result["span"], result["hop"]) == (4, 256, 32)
    assert 0 < result["railed"]["median_us"] <= result["railed"]["max_us"]
    (tmp_path / "mine.toml").write_text(run("recipes", "csp-lda"))
    assert "One electrode railed" in run("bench", tmp_path / "mine.toml", "--seconds", 0.02)
    assert "its own windows" in run("bench", "stpca", "--lags", 1, code=1)
    assert "Did you mean 'tangent'" in run("bench", "tangnet", code=1)


def test_bench_saves_the_times_of_a_recording_and_overwrites_only_when_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(fb.Recording(simulate_trials(1, 4, 2)[0][0], 250, ["C3", "C4"]), "me.bdf")
    arguments = ["bench", "--recording", "me.bdf", "-o", "times.json", "--plot", "times.png"]
    assert "A recording of 4 s" in run(*arguments)
    saved = json.loads((tmp_path / "times.json").read_text())
    assert len(saved["times_us"]) == (1000 - 52) // 10 + 1
    assert (tmp_path / "times.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(*arguments, code=1)
    assert json.loads((tmp_path / "times.json").read_text()) == saved
    run(*arguments, "--overwrite")


def test_bench_measures_a_function_by_its_name():
    result = json.loads(run("bench", "numpy:cov", "--window", 30, "--hop", 7, "--seconds", 0.02, "--json"))
    assert (result["span"], result["hop"], result["stages_us"]) == (30, 7, {})
    assert "Cannot import" in run("bench", "numpy:nothing", code=1)


def test_recipes_are_listed_and_a_printed_one_is_the_same_decoder(tmp_path):
    assert [row["name"] for row in json.loads(run("recipes", "--json"))] == recipe_names()
    listing = run("recipes")
    for name in recipe_names():
        assert name in listing
        (tmp_path / "mine.toml").write_text(run("recipes", name))
        needed = {"frequencies": [13, 17]} if name in ("ssvep", "tdca") else {}
        assert fb.recipe(tmp_path / "mine.toml", 250, **needed).stages == fb.recipe(name, 250, **needed).stages
    assert "Did you mean 'stpca'" in run("recipes", "stpac", code=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [('[[stage]]\ntype = "LDA"', "impossible order"), ('max_gap = 2020-01-01\n[[stage]]\ntype = "CAR"', "max_gap")],
)
def test_a_recipe_file_is_checked_whole(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    assert message in run("recipes", tmp_path / "mine.toml", "--json", code=1)
