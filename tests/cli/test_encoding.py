"""Commands whose output cannot encode all that they print."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write


@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_what_an_encoding_lacks_is_spelt_out(tmp_path, rng, encoding):
    path = tmp_path / "한.npz"
    write(fb.Recording(rng.normal(0, 20, (2, 500)), 100, ["C3", "C4"], [(1, 1, "왼")]), path)
    runner = CliRunner(charset=encoding)
    text = runner.invoke(main, ["info", str(path)], catch_exceptions=False).stdout
    assert "uV" in text
    assert "\\uc67c" in text
    assert json.loads(runner.invoke(main, ["info", str(path), "--json"]).stdout)["events"][0]["label"] == "왼"
    np.save(tmp_path / "square.npy", np.zeros((20, 20)))
    assert "20" in runner.invoke(main, ["info", str(tmp_path / "square.npy")], catch_exceptions=False).stderr
    for name in main.list_commands(None):
        assert runner.invoke(main, [name, "--help"], catch_exceptions=False).exit_code == 0
