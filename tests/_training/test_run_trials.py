import numpy as np
from references import windows
from scipy.signal import butter, sosfilt, sosfilt_zi

import fastbci as fb
from fastbci._training.intake.trials import Trial
from fastbci._training.run_trials import run_trials


def test_trials_in_any_order_and_overlap_get_their_windows_of_the_filtered_signal(rng):
    signals = [rng.normal(size=(2, 900)) + 100, rng.normal(size=(2, 500)) - 100]
    trials = [
        Trial(1, 37, 200, 0),
        Trial(0, 400, 700, 1),
        Trial(0, 13, 450, 0),
        Trial(0, 450, 900, 1),
        Trial(0, 0, 9, 0),
    ]
    model = fb.Decoder([fb.Highpass(5), fb.Window(0.2, 0.07, 1), fb.Flatten()], 100).fit(signals[0])._model
    sos, found = butter(4, 5, "highpass", fs=100, output="sos"), dict(run_trials(model, signals, trials))
    assert sorted(found) == [0, 1, 2, 3]
    for index, part in found.items():
        number, start, stop, _ = trials[index]
        filtered, _ = sosfilt(sos, signals[number], zi=sosfilt_zi(sos)[:, None] * signals[number][:, :1])
        expected = windows(filtered[:, start:stop], 20, 7, 1)
        np.testing.assert_allclose(part.values, expected.reshape(len(expected), -1), atol=1e-9)
        assert part.samples.tolist() == list(range(start + 21, stop + 1, 7))


def test_training_windows_across_gaps_are_those_of_a_stream(rng):
    signal = rng.normal(size=(2, 3000))
    signal[:, 500:503] = signal[:, 1200:1290] = np.nan
    features = [fb.Bandpass(5, 30), fb.Window(0.4, 0.1), fb.LogVariance()]
    live = fb.Decoder(features, 250).transform(signal)
    scaled = fb.Decoder([*features, fb.Scale()], 250).fit(signal).transform(signal)
    np.testing.assert_allclose(scaled, (live - live.mean(axis=0)) / live.std(axis=0), atol=1e-9)
