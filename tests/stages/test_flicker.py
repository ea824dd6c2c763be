"""CCA, TDCA and Threshold, against scikit-learn, LAPACK and the papers' definitions."""

import numpy as np
import pytest
from references import windows
from scipy import linalg, signal
from sklearn.cross_decomposition import CCA

import fastbci as fb
from fastbci.sources.evoked import EvokedSimulator, simulate_flicker

SFREQ = 250
WEIGHTS = np.arange(1, 4) ** -1.25 + 0.25


def sub_bands(x, lowest, n_bands=3):
    notches = [signal.tf2sos(*signal.iirnotch(hum, 30, SFREQ)) for hum in (50, 60)]
    passes = [signal.butter(4, (m * lowest - 2, 90), "bandpass", fs=SFREQ, output="sos") for m in range(1, n_bands + 1)]
    return [signal.sosfilt(np.vstack([*notches, sos]), x - x[..., :1]) for sos in passes]


def sinusoids(frequency, length, harmonics=3):
    tones = [k * frequency for k in range(1, harmonics + 1) if k * frequency < SFREQ / 2]
    phases = 2 * np.pi * np.outer(np.arange(length) / SFREQ, tones)
    return np.hstack([np.sin(phases), np.cos(phases)])


def centred(x, axis):
    return x - x.mean(axis=axis, keepdims=True)


def squared_correlation(window, reference):
    bases = linalg.orth(centred(window.T, 0), 1e-7), linalg.orth(centred(reference, 0))
    return linalg.svdvals(bases[0].T @ bases[1])[0] ** 2


@pytest.mark.parametrize(
    ("n_channels", "length", "frequencies", "harmonics"),
    [
        (8, 250, range(8, 16), 3),
        (1, 125, [10.5], 1),
        (3, 251, [13, 17, 21], 2),
        (5, 77, [7.5, 9, 11, 12, 14, 19, 23, 31, 44], 8),
        (37, 300, [12, 15], 5),
    ],
)
def test_cca_scores_are_weighted_squared_canonical_correlations(isa, rng, n_channels, length, frequencies, harmonics):
    x = rng.normal(size=(n_channels, 700)) + 3000 + np.sin(2 * np.pi * frequencies[0] / SFREQ * np.arange(700))
    stages = [fb.Window(length / SFREQ, 0.6), fb.CCA(frequencies, harmonics)]
    decisions = fb.Decoder(stages, SFREQ).decode(x)
    references = [sinusoids(frequency, length, harmonics) for frequency in frequencies]
    squares = [
        [[squared_correlation(window, each) for each in references] for window in windows(band, length, 150)]
        for band in sub_bands(x, min(frequencies))
    ]
    lost = decisions.scores == 0  # to a harmonic, which only the shortest window confuses with a target
    assert lost.mean() < 0.1 if length == 77 else not lost.any()
    np.testing.assert_allclose(decisions.scores, np.where(lost, 0, np.average(squares, 0, WEIGHTS)), atol=1e-9)
    np.testing.assert_array_equal(decisions.labels, np.take(frequencies, decisions.scores.argmax(axis=1)))


def test_cca_agrees_with_scikit_learn(rng):
    x = rng.normal(size=(4, 250)) + 0.4 * np.sin(2 * np.pi * 13 / SFREQ * np.arange(250))
    score = fb.Decoder([fb.Window(1), fb.CCA([13], bands=1)], SFREQ).decode(x).scores[0, 0]
    ours, theirs = CCA(1, tol=1e-14).fit_transform(sub_bands(x, 13, 1)[0].T, sinusoids(13, 250))
    assert score == pytest.approx(np.corrcoef(ours.T, theirs.T)[0, 1] ** 2, abs=1e-9)


def test_channels_that_add_no_direction_change_nothing(isa, rng):
    x, decoder = rng.normal(size=(4, 1000)), fb.recipe("ssvep", SFREQ, frequencies=[9, 11])
    more = np.vstack([x[:1] * 0 + 187500, x[:2], x[:1], x[2:], -x.sum(axis=0)])
    np.testing.assert_allclose(decoder.decode(more).scores, decoder.decode(x).scores, atol=1e-9)
    assert not decoder.decode(x * 0).scores.any()


def test_a_repeated_top_correlation_is_found_exactly(isa):
    """Each sinusoid on a channel of its own gives six correlations of 1."""
    x = sinusoids(12, 5000).T
    scores = fb.recipe("ssvep", SFREQ, frequencies=[12], bands=1).decode(x).scores[-10:]
    np.testing.assert_allclose(scores, 1, atol=1e-9)


def test_ssvep_streams_without_a_fit_and_its_labels_are_the_frequencies():
    person = EvokedSimulator(8, SFREQ)
    person.look_at(13)
    decoder = fb.recipe("ssvep", SFREQ, channels=person.channels, frequencies=np.array([21, 8.5, 13.0]))
    assert decoder.classes == (8.5, 13, 21)
    assert np.mean(decoder.stream().push(person.generate(5000)).labels == 13) > 0.9


def test_a_threshold_learned_at_rest_gives_no_command_there():
    person = EvokedSimulator(8, SFREQ)  # At rest they have strong alpha, just where one target flickers.
    decoder = fb.recipe("ssvep", SFREQ, frequencies=[10, 15, 17], threshold="auto").fit(person.generate(60 * SFREQ))
    assert np.mean(np.equal(decoder.decode(person.generate(60 * SFREQ)).labels, None)) > 0.97
    person.look_at(15)
    assert np.mean(decoder.decode(person.generate(20 * SFREQ)).labels == 15) > 0.8
    with pytest.raises(fb.FastBCIError, match="at least 20 s"):
        decoder.fit(person.generate(5 * SFREQ))


def test_a_given_threshold_changes_only_the_labels(rng):
    x, settings = rng.normal(size=(4, 5000)), {"frequencies": [9, 11]}
    plain = fb.recipe("ssvep", SFREQ, **settings, threshold=None).decode(x)
    middle = np.median(plain.scores.max(axis=1))
    found = fb.recipe("ssvep", SFREQ, **settings, threshold=middle).decode(x)
    np.testing.assert_array_equal(found.scores, plain.scores)
    np.testing.assert_array_equal(found.labels, np.where(plain.scores.max(axis=1) > middle, plain.labels, None))


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_railed_amplifier_passes_no_given_threshold(rng, unit):
    """The notches ring at these targets' harmonics long after the signal has stopped."""
    x = rng.normal(0, 10, (4, 30 * SFREQ))
    x[:, 5 * SFREQ : 20 * SFREQ] = [[187_500], [-187_500], [1234.5], [-0.1]]
    decoder = fb.recipe("ssvep", SFREQ, frequencies=[17, 20, 25], threshold=0.3, length=1)
    found = decoder.decode(unit * x)
    assert found.scores.max() > 0.3
    assert set(found.labels) == {None}
    assert found.sound[(found.times <= 5) | (found.times > 24)].all()


def papers_tdca(train, labels, test, frequencies, lags, n_components):
    """On one band, with each response set beside its projection as a matrix twice as long."""

    def delayed(x):
        return centred(np.concatenate([x[..., d : x.shape[-1] - lags + d] for d in range(lags + 1)], axis=1), 2)

    train, test = delayed(train), delayed(test)
    train, test = train - train.mean(axis=0), test - train.mean(axis=0)
    bases = [linalg.orth(centred(sinusoids(frequency, train.shape[2]), 0)) for frequency in frequencies]
    beside = [lambda x, q=q: np.concatenate([x, x @ q @ q.T], axis=-1) for q in bases]
    classes = [own(train[labels == k]) for k, own in enumerate(beside)]
    between = sum(len(x) * x.mean(axis=0) @ x.mean(axis=0).T for x in classes)
    within = sum(each @ each.T for x in classes for each in centred(x, 0))
    filters = linalg.eigh(between, within + 1e-9 * np.trace(within) / len(within) * np.eye(len(within)))[1]
    filters = filters[:, -n_components:].T

    def cosine(a, b):
        return np.sum(a * b) / np.linalg.norm(a) / np.linalg.norm(b)

    templates = [filters @ x.mean(axis=0) for x in classes]
    return [[cosine(own(filters @ x), t) for own, t in zip(beside, templates, strict=True)] for x in test]


@pytest.mark.parametrize(
    ("n_channels", "lags", "components", "stop"), [(8, 5, 8, 0.94), (3, 0, 2, 0.5), (5, 2, 11, 0.6)]
)
def test_tdca_follows_its_paper_and_sees_phase(isa, n_channels, lags, components, stop):
    targets = [(frequency, phase) for frequency in (11, 13) for phase in (0, np.pi / 2, np.pi)]
    trials, labels = simulate_flicker(EvokedSimulator(n_channels, SFREQ), targets, 8, 1)
    labels, frequencies = np.array(labels), [frequency for frequency, _ in targets]
    settings = {"frequencies": frequencies, "lags": lags, "components": components, "stop": stop, "start": 0.16}
    decoder = fb.recipe("tdca", SFREQ, **settings).fit(trials[:36], labels[:36])
    scores = np.array([decoder.decode(trial, markers=[0]).scores[0] for trial in trials[36:]])

    bands = [band[..., 40 : round(stop * SFREQ)] for band in sub_bands(trials, 11)]
    expected = [papers_tdca(band[:36], labels[:36], band[36:], frequencies, lags, components) for band in bands]
    np.testing.assert_allclose(scores, np.average(expected, 0, WEIGHTS), atol=1e-6)
    if n_channels == 8:
        assert np.mean(scores.argmax(axis=1) == labels[36:]) > 0.8


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("ssvep", {}, r"--set frequencies=\[13,17,21\]"),
        ("ssvep", {"frequencies": [10, 10]}, "Use TDCA"),
        ("ssvep", {"frequencies": [120]}, "too fast"),
        ("ssvep", {"frequencies": [0.1]}, "less than one period"),
        ("ssvep", {"frequencies": "13"}, "has to be a list"),
        ("ssvep", {"frequencies": [8, 9], "length": 0.14}, "every target would fit"),
        ("ssvep", {"frequencies": [8, 9], "harmonics": 9}, "at most 8"),
        ("ssvep", {"frequencies": [8, 9], "threshold": "rest"}, "auto"),
        ("tdca", {"frequencies": [8, 9, 10]}, "3 frequencies.* 2 classes: 0, 1"),
        ("tdca", {"frequencies": [8, 9]}, "two epochs of each class"),
    ],
)
def test_a_mistake_is_named(rng, name, settings, message):
    with pytest.raises(fb.FastBCIError, match=message):
        fb.recipe(name, SFREQ, **settings).fit(rng.normal(size=(3, 32, 600)), [0, 1, 1])


@pytest.mark.parametrize("threshold", ["peak", "auto"])
@pytest.mark.parametrize("level", [0.0, 187_500.0])
def test_no_threshold_is_learned_from_a_dead_amplifier(level, threshold):
    with pytest.raises(fb.FastBCIError, match="flat or railed"):
        fb.recipe("ssvep", SFREQ, frequencies=[13, 17], threshold=threshold).fit(np.full((2, 8000), level))
