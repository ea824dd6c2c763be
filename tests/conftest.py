import os
import signal
from pathlib import Path

import numpy as np
import pytest

from fastbci._ext import engine

# A shell's background job ignores Ctrl-C, and so would its children. The tests that press it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("FASTBCI_DATA")
    if not folder:
        pytest.skip("needs the public recordings: set FASTBCI_DATA to their folder")
    return Path(folder)


@pytest.fixture(params=engine.instruction_sets())
def isa(request, monkeypatch):
    """Runs a test at every instruction set that the machine has."""
    monkeypatch.setenv("FASTBCI_ISA", request.param)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)
