"""No label at rest: untrained, fitted on rest, and with a class for rest. All signals are simulated."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from peak_reference import PeakTest
from references import windows
from scipy import signal

import fastbci as fb
from fastbci.estimators import DecoderClassifier
from fastbci.sources.evoked import EvokedSimulator, simulate_flicker

SFREQ = 250
STORED = Path(__file__).parents[1] / "stored_models"


def labelled(decisions):
    return np.mean(np.not_equal(decisions.labels, None))


def knows_rest(decoder):
    return decoder.stages[-1].knows_rest(decoder.learned[-1])


@pytest.mark.parametrize(("n_channels", "length"), [(1, 500), (3, 251), (8, 500), (11, 250)])
def test_the_best_target_is_given_where_numpy_finds_its_peak_clear(isa, rng, n_channels, length):
    targets, times = [13, 17, 20], np.arange(60 * SFREQ) / SFREQ
    swelling = (times % 20) / 20 * 0.8 / np.sqrt(n_channels)
    x = rng.normal(size=(n_channels, len(times))) + swelling * np.sin(2 * np.pi * np.repeat(targets, 5000) * times)
    found = fb.recipe("ssvep", SFREQ, frequencies=targets, length=length / SFREQ, hop=0.2).decode(x)
    plain = fb.Decoder([fb.Window(length / SFREQ, 0.2), fb.CCA(targets)], SFREQ).decode(x)

    notches = [signal.tf2sos(*signal.iirnotch(hum, 30, SFREQ)) for hum in (50, 60)]
    band = signal.sosfilt(
        np.vstack([*notches, signal.butter(4, (11, 90), "bandpass", fs=SFREQ, output="sos")]), x - x[:, :1]
    )
    tests = {each: PeakTest(each, targets, SFREQ, length, n_channels) for each in targets}
    clear = [tests[best].is_clear(own) for best, own in zip(plain.labels, windows(band, length, 50), strict=True)]
    assert 0.1 < np.mean(clear) < 0.9
    np.testing.assert_array_equal(found.labels, np.where(clear, plain.labels, None))
    np.testing.assert_array_equal(found.scores, plain.scores)


@pytest.mark.parametrize("slope", [0, 0.5, 1], ids=["white", "pink", "brown"])
@pytest.mark.parametrize(
    ("sfreq", "n_channels", "length", "frequencies"),
    [(250, 8, 2, [13, 17, 21]), (128, 1, 1, [7.5, 15]), (1000, 3, 0.5, [20, 25, 30]), (250, 24, 4, range(14, 26))],
)
def test_noise_and_hum_get_few_labels(rng, slope, sfreq, n_channels, length, frequencies):
    n = 200 * sfreq
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=(n_channels, n))) / np.arange(1, n // 2 + 2) ** slope)
    hum = 20 * noise.std() * np.sin(2 * np.pi * 59.95 / sfreq * np.arange(n))
    assert labelled(fb.recipe("ssvep", sfreq, frequencies=frequencies, length=length).decode(noise + hum)) <= 0.015


@pytest.mark.parametrize("sfreq", [128, 250, 2048])
@pytest.mark.parametrize(("length", "noise"), [(2, 0), (2, 1), (1, 0.3)])
def test_a_single_window_of_flicker_gets_its_label(rng, sfreq, length, noise):
    times = np.arange(length * sfreq) / sfreq
    for frequency in (7.5, 13, 15):
        x = np.sin(2 * np.pi * frequency * times) + noise * rng.normal(size=(1, len(times)))
        decoder = fb.recipe("ssvep", sfreq, frequencies=[7.5, 13, 15], length=length)
        assert decoder.decode(x).labels.tolist() == [frequency]


def test_a_windows_label_does_not_depend_on_the_hop():
    person = EvokedSimulator()
    person.look_at(8.5)
    x = person.generate(30 * SFREQ)
    fine, coarse = (fb.recipe("ssvep", SFREQ, frequencies=[8.5, 17], hop=hop).decode(x) for hop in (0.02, 1))
    assert 0 < labelled(coarse) < 1
    np.testing.assert_array_equal(fine.labels[::50], coarse.labels)


@pytest.mark.parametrize("level", [0, 187_500])
def test_one_flat_channel_silences_an_unfitted_decoder(level):
    person = EvokedSimulator()
    person.look_at(17)
    x, decoder = person.generate(10 * SFREQ), fb.recipe("ssvep", SFREQ, frequencies=[13, 17])
    assert labelled(decoder.decode(x)) == 1
    x[2] = level
    assert labelled(decoder.decode(x)) == 0


@pytest.mark.parametrize(
    ("frequencies", "threshold", "expected"),
    [
        ([13, 17, 21], "peak", True),
        ([7.5, 15], "peak", True),
        ([8, 17], "peak", False),
        ([12, 17], "peak", False),
        ([5, 17], "peak", False),  # by its second harmonic
        ([10, 17], 0.5, False),
        ([13, 17], None, False),
    ],
)
def test_untrained_it_knows_rest_only_outside_the_alpha_band(frequencies, threshold, expected):
    assert (
        knows_rest(fb.recipe("ssvep", SFREQ, channels=["Oz"], frequencies=frequencies, threshold=threshold)) is expected
    )


@pytest.mark.parametrize("labels", [None, ["rest"]])
def test_fitting_on_rest_learns_a_strong_alpha_rhythm(labels, tmp_path):
    person, decoder = EvokedSimulator(), fb.recipe("ssvep", SFREQ, frequencies=[10, 15, 17])
    rest, later = person.generate(60 * SFREQ), person.generate(120 * SFREQ)
    assert labelled(decoder.decode(later)) > 0.05
    assert not knows_rest(decoder.fit(rest[:, : 5 * SFREQ], labels))
    assert "fit on rest" in decoder.learned[-1]["summary"]
    decoder.fit(rest, labels).save(tmp_path / "me.fbci")
    assert knows_rest(fb.load(tmp_path / "me.fbci"))
    assert labelled(decoder.decode(later)) < 0.02
    person.look_at(15)
    assert np.mean(decoder.decode(person.generate(20 * SFREQ)).labels == 15) > 0.8


@pytest.mark.parametrize("threshold", ["peak", "auto", -1, None])
@pytest.mark.parametrize(("rest", "idle"), [("rest", None), ("0", "0"), ("0", 0)])
def test_a_class_for_rest_has_no_frequency_and_is_never_a_label(rest, idle, threshold):
    trials, indices = simulate_flicker(EvokedSimulator(), [(None, 0), (12, 0), (17, 0)], 11, 3)
    labels = np.take([rest, "1", "2"], indices)
    *before, last = fb.recipe("ssvep", SFREQ, frequencies=[12, 17], threshold=threshold).stages
    stages = [*before, replace(last, idle=idle)]
    decoder = fb.Decoder(stages, SFREQ).fit(trials, labels)
    assert knows_rest(decoder) is isinstance(threshold, str)
    assert decoder.learned[1]["summary"] == "Targets: 1 is 12 Hz, 2 is 17 Hz."
    assert set(decoder.decode(np.hstack([*trials, 0 * trials[0]])).labels) - {None} == {"1", "2"}
    # Cued trials take the best target.
    best = DecoderClassifier(stages, SFREQ).fit(trials, labels).predict(trials)
    assert rest not in best
    assert np.mean((best == labels)[labels != rest]) > 0.9


def test_trials_of_targets_alone_do_not_teach_rest():
    trials, labels = simulate_flicker(EvokedSimulator(), [(10, 0), (17, 0)], 12, 3)
    assert not knows_rest(fb.recipe("ssvep", SFREQ, frequencies=[10, 17]).fit(trials, labels))
    with pytest.raises(fb.FastBCIError, match="not among the labels"):
        fb.recipe("ssvep", SFREQ, frequencies=[10, 17], idle="pause").fit(trials, labels)


def test_a_released_recipe_gets_the_default_and_stored_models_keep_their_own(rng):
    copy = fb.recipe(STORED / "pickles-2b2a93d/ssvep.toml", SFREQ, frequencies=[13, 17])
    assert labelled(copy.decode(rng.normal(size=(3, 60 * SFREQ)))) <= 0.015
    assert not knows_rest(fb.load(STORED / "format-2/ssvep.fbci"))
    assert not knows_rest(fb.load(STORED / "format-2/cca-threshold.fbci"))
    assert knows_rest(pickle.loads((STORED / "pickles-2b2a93d/evoked.pickle").read_bytes())["ssvep"])
