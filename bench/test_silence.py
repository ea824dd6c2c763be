import numpy as np
import pytest
from soak import CHAINS, CHANNELS, SFREQ, trained

from fastbci.sources.simulator import Simulator


@pytest.mark.parametrize("name", CHAINS)
def test_silence_is_no_slower_than_signal(race, name):
    """Filters decay towards denormal numbers in silence, and those are slow on many processors."""
    decoder, live = trained(name), Simulator(CHANNELS, SFREQ).generate(3600 * SFREQ)
    silent = live * (np.arange(live.shape[1]) < 10 * SFREQ)
    work = f"An hour of silence after 10 s of signal, {name}"
    quiet, busy = race(work, "an hour of signal", lambda: decoder.decode(silent), lambda: decoder.decode(live))
    assert len(quiet) == len(busy)
    assert np.isfinite(quiet.scores).all()
