"""Training and evaluating on six minutes and on an hour of 64 channels at 500 Hz. The data is simulated."""

import time
import tracemalloc

import numpy as np
import pytest

import fastbci as fb

SFREQ, CHANNELS, TRIAL_SECONDS = 500, [f"E{i + 1}" for i in range(64)], 6


def recording(minutes):
    """Noise in which each of two classes has a stronger channel."""
    data = np.random.default_rng(0).normal(0, 20, (len(CHANNELS), minutes * 60 * SFREQ))
    onsets = range(0, minutes * 60, TRIAL_SECONDS)
    for k, onset in enumerate(onsets):
        data[k % 2, onset * SFREQ : (onset + TRIAL_SECONDS) * SFREQ] *= 2
    return fb.Recording(data, SFREQ, CHANNELS, [(onset, TRIAL_SECONDS, "ab"[k % 2]) for k, onset in enumerate(onsets)])


@pytest.mark.parametrize("recipe", ["csp-lda", "auto"])
def test_evaluating_grows_in_proportion(report, recipe):
    fb.evaluate(recipe, recording(1), folds=2)  # The imports are not to be timed.
    seconds, peaks = [], []
    for minutes in (6, 60):
        signal = recording(minutes)
        start = time.perf_counter()
        (result,) = fb.evaluate(recipe, signal, folds=2)
        seconds.append(time.perf_counter() - start)
        assert sum(result.trials.values()) == len(signal.events)
        assert result.trial.value > 0.95
        tracemalloc.start()
        try:
            fb.evaluate(recipe, signal, folds=2)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        size = signal.data.nbytes
        del signal, result
    assert peaks[1] < size
    work, beside = f"evaluate {recipe} on an hour, 64 channels at 500 Hz", "10 × six minutes"
    report(f"{work}: time", beside, 10 * seconds[0] / seconds[1], f"{seconds[1]:.1f} s for two folds")
    note = f"{peaks[1] / 1e6:.0f} MB beside the recording's {size / 1e6:.0f} MB"
    report(f"{work}: memory", beside, 10 * peaks[0] / peaks[1], note)
