"""The limits of the signal check, where training is so long that only a sample of it is measured."""

import numpy as np
from numpy.testing import assert_allclose

import fastbci as fb
from fastbci._training import fit, signal_check


def test_a_sample_gives_the_limits_of_the_whole(rng, monkeypatch):
    trials, labels = rng.normal(size=(300, 4, 600)), np.arange(300) % 2
    trials *= np.geomspace(1, 4, 300)[:, None, None]  # a drift, of which a sample from the start would miss the end
    trials[:, :, 300:] *= 2  # and a pattern within the trials
    trials[:, 0, 77::131] = np.nan
    checks = []
    monkeypatch.setattr(fit, "signal_check", lambda training: checks.append(signal_check.signal_check(training)))
    for most in (signal_check.MOST_BLOCKS, 10**9):
        monkeypatch.setattr(signal_check, "MOST_BLOCKS", most)
        fb.Decoder([fb.Window(1), fb.LogVariance(), fb.LDA()], 100).fit(trials, labels)
    sampled, whole = ([*check.tick_step, *check.step, *check.level] for check in checks)
    assert not np.array_equal(sampled, whole)
    assert_allclose(sampled, whole, rtol=0.1)
