"""Pairing labels with frequencies, and telling a target from another's harmonic. All signals are simulated."""

import numpy as np
import pytest

import fastbci as fb
from fastbci.sources.evoked import EvokedSimulator, simulate_flicker

SFREQ = 250


def flicker(rng, frequency, seconds, sizes=(1,)):
    phases = 2 * np.pi * frequency / SFREQ * np.arange(seconds * SFREQ)
    response = sum(size * np.sin(k * phases + k) for k, size in enumerate(sizes, 1))
    return rng.normal(size=(3, len(phases))) + np.outer([1, 0.5, 0.2], response)


@pytest.mark.parametrize(
    ("frequencies", "expected"),
    [
        ([12, 8.571, 6.667], {"12Hz": 12, "6.66Hz": 6.667, "8,57 Hz": 8.571}),
        ([12, 8.571, 6.667], {"f7": 6.667, "f8": 8.571, "f12": 12}),
        ([21, 13, 17], {"stim_13": 13, "stim_17": 17, "stim_21": 21}),
        ([21, 13, 17], {13: 13, 17.0: 17}),
        ([17, 13], {"led1_13": 13, "led2_17": 17}),
        ([17, 13], {"17: 13 Hz": 13, "13: 17 Hz": 17}),
        ([13, 21, 17], {1: 13, 2: 21, 3: 17}),
        ([13, 21, 17], {"33025": 13, "33026": 21, "33027": 17}),
        ([13, 21, 17], {"11": 13, "12": 21, "13": 17}),
        ([12, 8.571, 6.667], {"9": 12, "10": 8.571, "11": 6.667}),
        ([12, 8.571, 6.667], {"S 2": 12, "S 10": 8.571, "T 1": 6.667}),
        ([12, 8.571, 6.667], {-2: 12, -1: 8.571, 10: 6.667}),
        ([17, 13], {"left": 17, "right": 13}),
    ],
)
def test_a_label_gets_the_frequency_that_it_names_or_else_the_one_at_its_place(rng, frequencies, expected):
    trials = [flicker(rng, frequency, 2) for frequency in expected.values()]
    decoder = fb.recipe("ssvep", SFREQ, frequencies=frequencies).fit(trials, list(expected))
    assert [decoder.decode(trial)[0].label for trial in trials] == list(expected)
    assert all(f"{label} is {hz:g} Hz" in decoder.learned[1]["summary"] for label, hz in expected.items())


def test_codes_are_paired_in_the_order_in_which_they_are_listed(rng):
    x = np.hstack([flicker(rng, frequency, 2) for frequency in (13, 21, 17)])
    recording = fb.Recording(x, SFREQ, list("abc"), [(0, 2, "2"), (2, 2, "3"), (4, 2, "4")])
    decoder = fb.recipe("ssvep", SFREQ, frequencies=[13, 17, 21], hop=2).fit(recording, classes=["2", "4", "3"])
    assert decoder.decode(recording).labels.tolist() == ["2", "3", "4"]


@pytest.mark.parametrize("name", ["ssvep", "tdca"])
@pytest.mark.parametrize(
    ("labels", "frequencies"),
    [
        (["13Hz", "17Hz"], [13, 21]),
        (["13Hz", "13.1Hz"], [13, 21]),
        (["10.1Hz", "15Hz"], [10, 10.2]),
        (["6.66", "8.57"], [13, 17]),
        (["stim_13", "stim_17", "stim_25"], [13, 17, 21]),
        (["17", "left"], [13, 17]),
    ],
)
def test_labels_that_contradict_the_frequencies_are_refused(rng, name, labels, frequencies):
    with pytest.raises(fb.FastBCIError, match="do not match"):
        fb.recipe(name, SFREQ, frequencies=frequencies).fit(rng.normal(size=(2 * len(labels), 2, 500)), 2 * labels)


def test_tdca_pairs_labels_that_share_a_frequency_and_leaves_rest_out():
    targets = {"17Hz a": (17, 0), "rest": (None, 0), "13Hz 0": (13, 0), "13Hz 3.14": (13, 3.14)}
    trials, indices = simulate_flicker(EvokedSimulator(), list(targets.values()), 6, 1.2)
    labels = np.take(list(targets), indices)
    looking = labels != "rest"
    decoder = fb.recipe("tdca", SFREQ, frequencies=[17, 13, 13]).fit(trials, labels)
    without = fb.recipe("tdca", SFREQ, frequencies=[13, 17, 13]).fit(trials[looking], labels[looking])
    assert decoder.learned[1]["frequencies"] == [13, 13, 17, 0]
    for trial in trials[:8]:
        ours, theirs = (each.decode(trial, markers=[0])[0] for each in (decoder, without))
        np.testing.assert_allclose(ours.scores, [*theirs.scores, -1], atol=1e-9)


@pytest.mark.parametrize("sizes", [(0.8,), (0.8, 0.4, 0.2), (0.6, 1.2, 0.3)], ids=["pure", "falling", "second"])
@pytest.mark.parametrize("frequencies", [[7.5, 15], [10, 15, 20, 30], [6, 12, 24], [6.667, 20]], ids=str)
def test_a_target_is_told_from_its_harmonic_in_both_directions(isa, rng, frequencies, sizes):
    for frequency in frequencies:
        found = fb.recipe("ssvep", SFREQ, frequencies=frequencies).decode(flicker(rng, frequency, 30, sizes))
        assert np.mean(np.take(frequencies, found.scores.argmax(axis=1)) == frequency) > 0.95
        assert np.mean(found.labels == frequency) > 0.8
        assert set(found.labels) <= {frequency, None}


@pytest.mark.parametrize("name", ["ssvep", "tdca"])
def test_a_target_at_the_mains_is_refused(name):
    for settings in ({"frequencies": [13, 50]}, {"frequencies": [59]}, {"frequencies": [60], "mains": 60}):
        with pytest.raises(fb.FastBCIError, match="hum"):
            fb.recipe(name, SFREQ, **settings)
    assert fb.recipe(name, SFREQ, frequencies=[60], mains=50).stages[1].frequencies == (60,)
