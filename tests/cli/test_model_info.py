"""`fastbci info` on models. Their training signals are simulated."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci._model import plugins
from fastbci._model.operations import ChannelMap
from fastbci._model.writer import build_model, with_inputs
from fastbci.cli.main import main
from fastbci.decoder import model_in, with_model

STORED = Path(__file__).parents[1] / "stored_models"


def info(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("version", [1, 2])
def test_every_stored_model_is_described_as_it_loads(version):
    folder = STORED / f"format-{version}"
    found = [json.loads(line) for line in info(folder / "*.fbci", "--json").stdout.splitlines()]
    assert len(found) == len(list(folder.glob("*.fbci"))) > 10
    for model in found:
        decoder = fb.load(model["file"])
        assert (model["format_version"], model["sfreq"], model["plugins"]) == (version, decoder.sfreq, [])
        assert (tuple(model["channels"]), tuple(model["classes"])) == (decoder.channels, decoder.classes)
        assert [stage["type"] for stage in model["stages"]] == [type(stage).__name__ for stage in decoder.stages]
        assert tuple(model["learned"]) == decoder.learned
    text = info(folder / "*.fbci").stdout
    assert text.count("Signal    not checked") == (len(found) if version == 1 else 0)
    assert "Auto chose mu and beta rhythms." in text


def test_text_has_the_inputs_stages_and_what_was_learned(tmp_path, rng):
    stages = [fb.Window(1.0, hop=0.5), fb.Welch(band=(8, 12)), fb.LDA()]
    decoder = fb.Decoder(stages, 100, channels=["C3", "C4"]).fit(rng.normal(size=(8, 2, 300)), ["a", "\x1b[2J"] * 4)
    decoder = with_model(decoder, with_inputs(model_in(decoder), [3, 7]))
    decoder.save(tmp_path / "no ending")
    text = " ".join(info(tmp_path / "no ending").stdout.split())
    rows, columns = len(decoder.learned[-1]["weights"]), len(decoder.learned[-1]["weights"][0])
    for part in ("Rate 100 Hz", "C3 on input 3, C4 on input 7", r"Classes \x1b[2J, a", "1 s, every 0.5 s", "3. LDA("):
        assert part in text
    assert f"weights: {rows} × {columns} values" in text


def test_a_model_is_described_without_its_plug_in(tmp_path):
    @fb.plugin("filter")
    def Amplify(sample, gain=2.0):
        return gain * sample

    fb.Decoder([Amplify(gain=3.0)], 100, channels=["C3"]).save(tmp_path / "a.fbci")
    assert json.loads(info(tmp_path / "a.fbci", "--json").stdout)["plugins"] == [{"name": "Amplify", "installed": True}]
    del plugins.defined["amplify"]
    result = info(tmp_path / "a.fbci")
    assert result.exit_code == 0
    assert "Amplify, not installed" in result.stdout
    assert "1. Amplify(gain=3)" in result.stdout


def test_a_damaged_model_is_called_one(tmp_path):
    description = {"stages": [7], "learned": [], "classes": []}
    odd = build_model([ChannelMap(np.eye(1))], 1, description=description).data
    for data in (odd, odd[:40], b"C3,C4\n1,2\n"):
        (tmp_path / "a.fbci").write_bytes(data)
        result = info(tmp_path / "a.fbci")
        assert (result.exit_code, result.stdout) == (1, "")
        assert "model is damaged" in result.stderr or "not a fastbci model" in result.stderr
