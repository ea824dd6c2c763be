import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from wire import take

import fastbci as fb
from fastbci.errors import FastBCIError, FastBCIWarning
from fastbci.files import write
from fastbci.sources.simulator import Simulator


def test_a_recording_is_replayed_whole_with_its_gaps(tmp_path):
    signal = Simulator(2).generate(333)
    signal[:, 50:53] = np.nan
    path = tmp_path / "a,b=c.npz"
    write(fb.Recording(signal, 250, ("C3", "C4")), path)
    for spec in (f"{path},fast=true", path):
        with fb.open_source(spec, buffer=600) as source:
            began = time.perf_counter()
            assert_array_equal(np.hstack(list(source)), signal)
        assert (source.sfreq, source.channels, source.stats.lost) == (250, ("C3", "C4"), 3)
    assert time.perf_counter() - began >= 332 / 250  # A busy machine can only make it longer.


def test_a_file_that_states_no_rate_takes_one(tmp_path):
    signal = Simulator(2).generate(100)
    np.savetxt(tmp_path / "a.csv", signal.T / 1e3, delimiter=",", header="C3,C4", comments="")
    with fb.open_source(f"{tmp_path / 'a.csv'},sfreq=200,unit=mV", fast=True) as source:
        assert source.sfreq == 200
        assert_allclose(np.hstack(list(source)), signal)


def test_a_host_sets_the_simulated_task():
    person = Simulator(4, 128, seed=2)
    with fb.open_source("sim,n_channels=4,sfreq=128,seed=2", fast=True) as source:
        source.simulator.task = person.task = 3
        samples = take(source, 300)
    assert_allclose(samples, person.generate(samples.shape[1]))


def test_a_slow_consumer_of_the_simulator_meets_an_overrun():
    with fb.open_source("sim", buffer=600) as source:
        take(source, 1)
        source.buffer = 0.04
        time.sleep(0.2)
        with pytest.warns(FastBCIWarning, match="Overrun"):
            chunk = take(source, 1)
    assert np.isfinite(chunk[0]).sum() == 10
    assert source.stats.lost == chunk.shape[1] - 10


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cyotn:COM3", "Did you mean 'cyton'"),
        ("cyton", "needs a port"),
        ("COM3", "cyton:COM3"),
        ("", "neither a file nor"),
        ("cyton:p,gian=8", "Did you mean 'gain'"),
        ("cyton:p,gain=7", "1, 2, 4, 6, 8, 12, 24, not 7"),
        ("cyton:p,baud=fast", "baud .*whole number"),
        ("cyton:p,reconnect=maybe", "true or false"),
        ("openeeg:p,scale=nan", "scale .*number above 0"),
        ("chords:p,board=UNO", "UNO-R"),
        ("text:p", "sfreq=256"),
        ("sim:3", "takes no address"),
        ("sim,seed=-1", "seed .*whole number"),
        ("absent.edf", "absent.edf"),
        (3, "given as text"),
    ],
)
def test_a_bad_spec_names_its_remedy(spec, message):
    with pytest.raises(FastBCIError, match=message):
        fb.open_source(spec)
