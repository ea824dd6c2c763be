"""One rule for every command that writes a file under a name that the user gives."""

import numpy as np
import pytest
from click.testing import CliRunner

import fastbci as fb
from fastbci.cli.main import main
from fastbci.files import write
from fastbci.sources.simulator import simulate_trials


@pytest.mark.parametrize(
    "line",
    [
        "evaluate in.npz --recipe csp-lda --folds 2 --report out.html",
        "train in.npz --recipe csp-lda -o out.fbci",
        "clean in.npz -o out.bdf",
        "clean in.npz --plot out.svg",
        "record --source in.npz --fast --seconds 1 -o out.bdf",
    ],
)
def test_a_file_is_refused_before_the_work_or_replaced_with_its_permissions(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / line.split()[-1]
    path.touch(0o600)
    path.write_text("precious")
    mode = path.stat().st_mode
    refused = CliRunner().invoke(main, line.split())  # The input is still missing, so no work can have begun.
    assert (refused.exit_code, "--overwrite" in refused.stderr, path.read_text()) == (1, True, "precious")

    trials, labels = simulate_trials(n_per_task=4, seconds=3, n_channels=4, n_tasks=2)
    events = [(3 * k, 3, label) for k, label in enumerate(labels)]
    write(fb.Recording(np.hstack(trials), 250, ["C3", "C4", "P3", "P4"], events), "in.npz")
    replaced = CliRunner().invoke(main, [*line.split(), "--overwrite"])
    assert replaced.exit_code == 0, replaced.output
    assert (path.stat().st_size > 1000, path.stat().st_mode) == (True, mode)
