"""Compiled plug-ins are kept between processes, and never outlive a change."""

import json
import os
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest

from fastbci._model.plugin_cache import frozen_jit

SCRIPT = """
import json, sys
import numpy as np
import fastbci as fb
from numba.core import event
import helpers

@fb.plugin("filter")
def Gain(sample, factor=1.0, weights=[1.0]):
    sample[0] = helpers.shifted(sample[0]) * factor * weights[0]
    return sample

with event.install_recorder("numba:run_pass") as passes:
    result = fb.Decoder([Gain(float(sys.argv[1]))], 100).transform(np.ones((1, 2)))
print(json.dumps([result[0, 0], bool(passes.buffer)]))
"""


@pytest.fixture
def run(tmp_path):
    """The plug-in's result in a new process, and whether Numba compiled anything for it."""
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")

    def in_new_process(shift, factor, extra=""):
        helper = f"import numba\nSHIFT = {shift}\n@numba.njit\ndef shifted(x):\n    return x + SHIFT\n"
        (tmp_path / "helpers.py").write_text(helper + extra, encoding="utf-8")
        command = [sys.executable, "-B", "-W", "error", str(tmp_path / "script.py"), str(factor)]
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return tuple(json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout))

    return in_new_process


def test_a_second_process_compiles_nothing_unless_a_helper_or_a_setting_changed(run):
    assert run(shift=1, factor=2) == (4, True)
    assert run(shift=1, factor=2) == (4, False)
    assert run(shift=2, factor=2) == (6, True)
    assert run(shift=2, factor=3) == (9, True)


def test_nothing_is_cached_where_an_overload_could_change_unseen(run, tmp_path):
    overload = "import numpy, numba.extending\nnumba.extending.overload(numpy.polyfit)(lambda x: None)\n"
    assert run(shift=1, factor=2, extra=overload) == (4, True)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cache_that_cannot_be_read_or_written_does_no_harm(run, tmp_path):
    run(shift=1, factor=2)
    first, second = (tmp_path / "cache").rglob("*.nbi")
    first.write_bytes(b"damaged")
    second.unlink()
    second.mkdir()
    assert run(shift=1, factor=2) == (4, True)


def digest_of(source, **names):
    exec(textwrap.dedent(source), names)
    return frozen_jit(names["function"]).digest


def test_the_digest_follows_all_that_the_function_reads():
    source = """
        def make(enclosed):
            def function(x):
                return np.array([helper(each) + TABLE[0] + enclosed + 2 for each in x])
            return function
        function = make(3)
    """
    names = {"np": np, "TABLE": np.zeros(5000), "helper": numba.njit(lambda x: x + 1)}
    changed_table = np.where(np.arange(5000) == 2500, 1.0, 0.0)
    digests = [
        digest_of(source, **names),
        *(digest_of(source.replace(*change), **names) for change in ["23", ("(3)", "(3.0)"), "+-"]),
        digest_of(source, **names | {"TABLE": changed_table}),
        digest_of(source, **names | {"helper": numba.njit(lambda x: x + 2)}),
        digest_of(source, **names | {"helper": numba.njit(lambda x, default=1: x + default)}),
        digest_of(source, **names | {"helper": numba.njit(lambda x, default=2: x + default)}),
        digest_of(source, **names | {"helper": numba.njit(lambda x: x + 1, fastmath=True)}),
    ]
    assert len(set(digests) - {None}) == len(digests)
    assert digest_of("\n\n" + source, **names, unread=1) == digests[0]


@pytest.mark.parametrize(
    "helper", [numba.vectorize(lambda x: x + 1), numba.extending.register_jitable(lambda x: x + 1), object()]
)
def test_what_reads_something_unknown_is_not_cached(helper):
    assert digest_of("def function(x): return helper(x)", helper=helper) is None
