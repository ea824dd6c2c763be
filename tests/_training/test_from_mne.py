"""Raw and Epochs, as an MNE user would pass them. The signals are simulated."""

import mne
import numpy as np
import pytest

import fastbci as fb
from fastbci.errors import FastBCIWarning, InputError
from fastbci.estimators import DecoderClassifier
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball
from fastbci.sources.simulator import Simulator, simulate_trials

TRIALS, LABELS = simulate_trials(6, 3, 4, 128, n_tasks=2)
EVENTS = [(3 * k, 3, label) for k, label in enumerate(LABELS)]
RECORDING = fb.Recording(np.hstack(list(TRIALS)), 128, Simulator(4).channels, EVENTS)
CLASSES = sorted(set(LABELS))


def raw_of(recording, bads=()):
    raw = recording.to_mne()
    trigger = mne.io.RawArray(
        np.zeros((1, raw.n_times)), mne.create_info(["STI"], raw.info["sfreq"], "stim"), verbose=0
    )
    raw.add_channels([trigger], force_update_info=True)
    raw.info["bads"] = list(bads)
    return raw


def epochs_of(raw, tmin, tmax):
    return mne.Epochs(raw, tmin=tmin, tmax=tmax, baseline=None, verbose="error")


def test_a_raw_is_a_recording_in_microvolts_without_its_bad_channels():
    raw, good = raw_of(RECORDING, ["C4"]), RECORDING.pick(["C3", "P3", "P4"])
    ours, theirs = (fb.recipe("csp-lda", 128, components=2).fit(x, classes=CLASSES) for x in (raw, good))
    assert ours.channels == good.channels
    np.testing.assert_allclose(ours.decode(raw).scores, theirs.decode(good).scores, atol=1e-6)
    assert ours.decode(raw).sound.all()
    with pytest.warns(fb.FastBCIWarning, match="C3, which MNE has marked bad"):
        ours.decode(raw_of(RECORDING, ["C3"]))


def test_a_channel_that_is_bad_in_one_run_is_left_out_of_all():
    runs = [raw_of(RECORDING, ["P3"]), raw_of(RECORDING, ["C3"])]
    assert fb.recipe("tangent", 128).fit(runs, classes=CLASSES).channels == ("C4", "P4")


@pytest.mark.parametrize("tmin", [0, 0.5])
def test_epochs_bring_their_labels_and_give_a_decision_each(tmin):
    epochs, first = epochs_of(raw_of(RECORDING, ["C4"]), tmin, 3 - 1 / 128), round(tmin * 128)
    arrays = TRIALS[:, [0, 2, 3], first:]
    ours, theirs = fb.recipe("tangent", 128).fit(epochs), fb.recipe("tangent", 128).fit(arrays, LABELS)
    decisions = ours.decode(epochs)
    np.testing.assert_allclose(decisions.scores, [theirs.decode(x).scores[-1] for x in arrays], atol=1e-5)
    np.testing.assert_array_equal([decisions.markers, decisions.codes], epochs.events[:, [0, 2]].T)
    assert ours.classes == tuple(CLASSES)
    assert fb.recipe("tangent", 128).fit(epochs, epochs.events[:, 2]).classes == (1, 2)
    assert fb.Decoder([fb.Window(1), fb.LogVariance()], 128).transform(epochs).shape == (12, 3 - (tmin > 0), 3)


def test_an_epochs_time_0_is_its_marker():
    recording = simulate_oddball(EvokedSimulator(4, 125), 120)
    epochs = epochs_of(raw_of(recording), -0.2, 0.9)  # MNE drops the first, which has no baseline.
    markers, labels = np.arange(25, 3000, 25), [event.label for event in recording.events[1:]]
    stages = [fb.Epoch(-0.12, 0.8), fb.Flatten(), fb.LDA()]
    trimmed = fb.Recording(recording.data, 125, recording.channels, recording.events[1:])
    expected = fb.Decoder(stages, 125).fit(trimmed, classes=labels).decode(recording, markers=markers).scores
    np.testing.assert_allclose(fb.Decoder(stages, 125).fit(epochs).decode(epochs).scores, expected, atol=1e-6)
    np.testing.assert_array_equal(
        DecoderClassifier(stages).fit(epochs).predict(epochs) == "target", expected.argmax(axis=1)
    )


def test_another_rate_and_epochs_that_are_too_short_are_named():
    with pytest.raises(fb.FastBCIError, match="made for 250 Hz"):
        fb.recipe("tangent", 250).fit(raw_of(RECORDING), classes=CLASSES)
    decoder = fb.recipe("tangent", 128).fit(RECORDING, classes=CLASSES)
    with pytest.raises(fb.FastBCIError, match="Cut longer epochs"):
        decoder.decode(epochs_of(raw_of(RECORDING), 0, 1))


def test_events_count_from_the_start_of_acquisition_as_in_mne():
    info = mne.create_info(["Cz"], 100, "eeg")
    raw = mne.io.RawArray(1e-6 * np.arange(500.0)[None], info, first_samp=1000, verbose="error")
    events, decoder = np.array([[1100, 0, 1], [1300, 0, 1]]), fb.Decoder([fb.Epoch(0, 0.05), fb.Flatten()], 100)
    expected = 1e6 * mne.Epochs(raw, events, tmin=0, tmax=0.04, baseline=None, verbose="error").get_data(
        verbose="error"
    )
    assert np.allclose(decoder.transform(raw, markers=events), expected[:, 0])


def test_epochs_that_end_before_time_zero_keep_their_marker_there():
    raw = mne.io.RawArray(1e-6 * np.arange(500.0)[None], mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    epochs = mne.Epochs(raw, np.array([[100, 0, 1]]), tmin=-0.5, tmax=-0.1, baseline=None, verbose="error")
    found = fb.Decoder([fb.Epoch(-0.3, -0.27), fb.Flatten()], 100).transform(epochs)
    assert np.allclose(found.ravel(), [70, 71, 72])


def test_epochs_that_start_after_the_decoders_epoch_are_refused_with_that_cause():
    late = epochs_of(simulate_oddball(EvokedSimulator(), 40).to_mne(), 0.1, 1)
    with pytest.warns(FastBCIWarning, match="left out"), pytest.raises(InputError, match="tmin no later than"):
        fb.recipe("p300", 250).fit(late, classes=["other", "target"])
