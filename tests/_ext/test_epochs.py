"""Markers and epochs in the engine, against plain slicing and against windows."""

import pickle
import threading
import warnings

import numpy as np
import pytest
from references import random_chunks

import fastbci as fb
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball

SFREQ = 100
PATIENCE = 2 * SFREQ


def cutter(n_channels=3, **epoch):
    return fb.Decoder([fb.Epoch(**epoch), fb.Flatten()], SFREQ, channels=[f"E{k}" for k in range(n_channels)])


@pytest.fixture(scope="module")
def p300():
    person = EvokedSimulator(4, SFREQ)
    decoder = fb.recipe("p300", SFREQ).fit(simulate_oddball(person, 240), classes=["other", "target"])
    return decoder, simulate_oddball(person, 150).data


@pytest.mark.parametrize(
    ("start", "stop", "delay"), [(0, 0.8, 0), (-0.2, 0.5, 0), (0.14, 0.15, 0.05), (-1, -0.5, -0.1)]
)
def test_an_epoch_is_the_samples_around_its_marker(isa, rng, start, stop, delay):
    x, markers = rng.normal(size=(3, 3000)), rng.integers(120, 2900, 400)
    first, end = round((start - delay) * SFREQ), round((stop - delay) * SFREQ)
    expected = [x[:, marker + first : marker + end].ravel() for marker in markers]
    np.testing.assert_array_equal(cutter(start=start, stop=stop, delay=delay).transform(x, markers=markers), expected)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore:.*epoch.* has a long gap")
def test_markers_in_any_order_early_or_late_give_the_results_of_decode(p300, seed):
    """The signal has short and long gaps and a railed electrode, so the verdict on each epoch is compared too."""
    rng, (decoder, x) = np.random.default_rng(seed), p300
    x = x.copy()
    for first in rng.integers(0, 3000, 8):
        x[:, first : first + rng.choice([1, 2, 3, 40, 300], p=[0.3, 0.3, 0.2, 0.1, 0.1])] = np.nan
    x[1, (railed := rng.integers(500, 2500)) : railed + 100] = 5000
    markers = rng.integers(-20, x.shape[1] - 80, 300)
    whole = decoder.decode(x, markers=markers)
    assert 0 < whole.sound.sum() < len(whole) < len(markers)

    longest_chunk, found = 60, []
    comes_at = markers + decoder.span + rng.integers(-600, PATIENCE - longest_chunk, len(markers))
    stream, waiting = decoder.stream(), set(range(len(markers)))
    for chunk in [*random_chunks(x, rng, longest_chunk), x[:, :0]]:
        ended = stream.samples == x.shape[1]
        for index in rng.permutation([k for k in waiting if comes_at[k] <= stream.samples or ended]):
            stream.mark(markers[index], index)
            waiting.remove(index)
        found += stream.push(chunk)
    found.sort(key=lambda decision: decision.code)
    assert [(d.code, d.marker, d.sample, d.label, d.sound) for d in found] == [
        (d.code, d.marker, d.sample, d.label, d.sound) for d in whole
    ]
    np.testing.assert_array_equal([decision.scores for decision in found], whole.scores)
    assert stream.markers_late == 0
    assert len(found) + stream.epochs_lost + stream.markers_waiting == len(markers)


@pytest.mark.filterwarnings("ignore:.*epoch.* has a long gap")
def test_an_epoch_has_the_features_and_the_verdict_of_a_window_at_its_place(rng):
    trials, labels = rng.normal(size=(40, 3, 80)) * [[1], [2], [3]], [0, 1] * 20
    rest = [fb.LogVariance(), fb.LDA()]
    epochs = fb.Decoder([fb.Bandpass(2, 30), fb.Epoch(0, 0.8), *rest], SFREQ).fit(trials, labels)
    windows = fb.Decoder([fb.Bandpass(2, 30), fb.Window(0.8, 0.01), *rest], SFREQ).fit(trials, labels)
    x = rng.normal(size=(3, 2500)) * [[1], [2], [3]]
    x[:, 300:302] = x[:, 600:640] = np.nan
    x[2, 1200:1400] *= 50
    expected, found = windows.decode(x), epochs.decode(x, markers=np.arange(2421))
    np.testing.assert_array_equal(found.samples, expected.samples)
    np.testing.assert_array_equal(found.sound, expected.sound)
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-9)
    assert 100 < np.sum(~found.sound) < 1000


def test_a_marker_is_in_time_until_two_seconds_after_its_epoch(rng):
    stream, x = cutter().stream(), rng.normal(size=(3, 1000))
    stream.push(x)
    last = 1000 - 80 - PATIENCE
    stream.mark(last)
    with pytest.warns(fb.FastBCIWarning, match="over 2 s after"):
        stream.mark(last - 1)
    assert (stream.markers_waiting, stream.markers_late) == (1, 1)
    np.testing.assert_array_equal(stream.push(np.empty((3, 0), dtype=int)), [x[:, last : last + 80].ravel()])
    assert "markers late: 1" in repr(stream)


def test_epochs_that_cannot_be_cut_are_counted_and_named(p300):
    decoder, x = p300
    x = x[:, :1000].copy()
    x[:, 500:510] = np.nan
    with pytest.warns(fb.FastBCIWarning, match="3 of 5 markers.* 2 with .*gap.* 1 with .*ends after.* -1, 450, 990"):
        decisions = decoder.decode(x, markers=[700, -1, 450, 100, 990])
    assert (decisions.markers.tolist(), decisions.codes.tolist()) == ([700, 100], [0, 3])
    assert decisions.times.tolist() == [7.8, 1.8]

    stream = decoder.stream()
    stream.mark(450)
    with pytest.warns(fb.FastBCIWarning, match="long gap"):
        assert not stream.push(x)
    assert (stream.epochs_lost, stream.markers_waiting) == (1, 0)


def test_a_problem_ends_while_no_marker_comes(p300):
    decoder, x = p300
    stream = decoder.stream()
    stream.push(x[:, :300] * [[1], [0], [1], [1]])
    assert "flat" in stream.problem
    stream.push(x[:, 300:1500])
    assert stream.problem is None


@pytest.mark.parametrize("start", [0, 0.1])
def test_other_offsets_than_in_training_are_no_problem_behind_a_band_pass(rng, start):
    person, offsets = EvokedSimulator(4, SFREQ), rng.normal(0, 20_000, (4, 1))
    decoder = fb.recipe("p300", SFREQ, start=start).fit(simulate_oddball(person, 60), classes=["other", "target"])
    x, markers = person.generate(1000), range(100, 900, 50)
    expected, found = decoder.decode(x, markers=markers), decoder.decode(x + offsets, markers=markers)
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-6)
    assert found.sound.all()


def test_markers_may_come_from_another_thread(rng):
    stream, x, found = cutter().stream(), rng.normal(size=(3, 200_000)), 0
    marking = threading.Thread(target=lambda: [stream.mark(10**7 + k) for k in range(20_000)])
    marking.start()
    while marking.is_alive() and stream.samples < 9 * 10**6:
        stream.push(x)
    marking.join()
    with warnings.catch_warnings(action="error"):
        while stream.markers_waiting:
            found += len(stream.push(x))
    assert found == 20_000


def test_decisions_keep_their_markers_in_slices_and_pickles(p300):
    decoder, x = p300
    stream = decoder.stream()
    for marker, code in [(300, -7), (100, 2**50), (100, 5)]:
        stream.mark(marker, code)
    decisions = pickle.loads(pickle.dumps(stream.push(x.astype(np.int32))))[1:]
    assert (decisions.markers.tolist(), decisions.codes.tolist()) == ([100, 300], [5, -7])
    sample, _, _ = decision = pickle.loads(pickle.dumps(decisions[1]))
    assert (sample, decision.marker, decision.code, decision.sound) == (380, 300, -7, True)


def test_a_loaded_model_takes_a_delay_for_its_markers(p300, tmp_path):
    decoder, x = p300
    decoder.save(tmp_path / "me.fbci")
    fb.load(tmp_path / "me.fbci", delay=0.05, tolerance=2).save(tmp_path / "late.fbci")
    late, markers = fb.load(tmp_path / "late.fbci"), np.arange(100, 2000, 20)
    np.testing.assert_array_equal(late.decode(x, markers=markers + 5).scores, decoder.decode(x, markers=markers).scores)
    assert (late.stages[1], late.tolerance) == (fb.Epoch(0, 0.8, 0.05), 2)
    with pytest.raises(fb.FastBCIError, match=r"milliseconds\? Then use 0\.05"):
        fb.load(tmp_path / "me.fbci", delay=50)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: cutter().stream().mark(1.5), "not seconds"),
        (lambda: cutter().stream().mark(2**63), "whole number"),
        (lambda: cutter().stream().mark(float("nan")), "whole number"),
        (lambda: cutter().stream().mark(1, "row"), "code .*whole number"),
        (lambda: cutter().transform(np.ones((3, 200))), r"markers=\[0\]"),
        (lambda: cutter().transform(np.ones((3, 200)), markers=np.ones((5, 3))), "first_samp"),
        (lambda: cutter().transform(np.ones((3, 200)), markers=[0.25]), "not seconds"),
        (lambda: fb.Decoder([fb.CAR()], SFREQ).stream().mark(0), "takes no markers"),
        (lambda: fb.Decoder([fb.CAR()], SFREQ).transform(np.ones((3, 9)), markers=[0]), "takes no markers"),
        (lambda: fb.Epoch(0, 800), "milliseconds"),
        (lambda: fb.Epoch(0.5, 0.2), "not after its start"),
        (lambda: fb.Decoder([fb.Epoch(), fb.Flatten(), fb.LDA(), fb.Vote(3)], SFREQ), "Speller"),
        (lambda: fb.recipe("p300", SFREQ).fit(np.ones((8, 2, 50)), [0, 1] * 4), "starts at its marker"),
        (lambda: fb.recipe("p300", SFREQ).fit(np.ones((8, 2, 90)), [0, 1] * 4, interval=(0.1, 0.9)), "start and stop"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(fb.FastBCIError, match=message):
        mistake()
