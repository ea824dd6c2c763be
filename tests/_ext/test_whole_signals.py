"""Blocks of windows, threads and the shortcuts for large maps and long filters change no result."""

from pathlib import Path

import numpy as np
import pytest
from references import assert_same_decisions, random_chunks
from scipy import signal

import fastbci as fb
from fastbci._ext import engine
from fastbci._model import operations as op
from fastbci._model.pipeline import Pipeline
from fastbci._model.writer import build_model
from fastbci.errors import InputError
from fastbci.sources.evoked import EvokedSimulator
from fastbci.sources.simulator import simulate_trials

STORED = Path(__file__).parents[1] / "stored_models/format-3"


def run(operations, x):
    """The whole signal's result, after checking that any chunking gives the same bits."""
    model = build_model(operations, len(x))
    whole, stream = engine.Stream(model).push(x), engine.Stream(model)
    parts = [stream.push(chunk) for chunk in random_chunks(x, np.random.default_rng(0))]
    np.testing.assert_array_equal(np.concatenate(parts, axis=0 if model.hop else 1), whole)
    return whole


@pytest.mark.parametrize("n_taps", [192, 193, 194, 257, 258, 1537, 1538, 2050, 12_290, 13_000])
def test_a_long_filter_is_scipys_from_a_steady_start(isa, n_taps):
    rng = np.random.default_rng(n_taps)
    x, taps = rng.normal(size=(9, 2 * n_taps + 700)) + 1000, rng.normal(size=n_taps) / n_taps
    expected = signal.oaconvolve(np.pad(x, [(0, 0), (n_taps - 1, 0)], "edge"), taps[None], "valid", axes=1)
    np.testing.assert_allclose(run([op.Convolution(taps[::-1])], x), expected, atol=1e-11)


@pytest.mark.parametrize("n_taps", [101, 401, 2001])
def test_a_railed_channel_is_exactly_flat_behind_a_long_filter(isa, n_taps):
    x = np.random.default_rng(0).normal(size=(3, 4 * n_taps))
    x[1, n_taps:] = 187_500.1
    assert np.ptp(run([op.Convolution(signal.firwin(n_taps, 0.2))], x)[1, 3 * n_taps :]) == 0


def test_no_sound_decision_holds_the_rounding_errors_of_a_glitch():
    trials, labels = simulate_trials(3, 16, n_channels=4, n_tasks=2)
    stages = [fb.SincBandpass(8, 30, length=7), fb.Window(0.5, 0.02), fb.LogVariance(), fb.LDA()]
    decoder, x = fb.Decoder(stages, 250).fit(trials, labels), np.hstack(trials[:3])
    spiked = x.copy()
    spiked[2, 2050] = 1e25
    clean, found = decoder.decode(x), decoder.decode(spiked)
    assert found.sound[found.samples > 6000].mean() > 0.5
    later = found.sound & (found.samples > 2100)  # The check has seen the glitch by then.
    np.testing.assert_allclose(found.scores[later], clean.scores[later], atol=1e-6)


def test_what_only_saves_time_does_not_count_against_the_limit_on_memory():
    """Each takes nine tenths of the limit the slow way, as it did in the first releases."""
    assert build_model([op.Convolution(np.ones(14_800))], 4096).n_outputs == 4096
    assert build_model([op.Framing(155_000, 1), op.Covariance(1, False, 0)], 512).n_outputs == 512**2


def test_a_matrix_of_rank_one_with_a_small_diagonal_keeps_its_digits(isa):
    matrix = np.outer(np.r_[1, np.full(15, 2.0**-70)], np.r_[2.0**60, np.ones(15)])
    np.fill_diagonal(matrix, 1)
    x = np.eye(16)
    np.testing.assert_allclose(run([op.ChannelMap(matrix)], x), matrix, atol=1e-13)


@pytest.mark.parametrize("n", [16, 19, 70])
def test_references_and_scales_are_the_dense_product(isa, n):
    rng = np.random.default_rng(n)
    average, scale = np.eye(n) - 1 / n, np.diag(rng.uniform(0, 2, n) * (np.arange(n) != 3))
    one, two = np.eye(n) - np.eye(n)[5], np.eye(n) - (np.eye(n)[0] + np.eye(n)[1]) / 2
    nearly, bipolar = average + 1e-9 * np.eye(n, k=3), np.eye(n) - np.eye(n, k=1)
    x, offset = rng.normal(size=(n, 200)), rng.normal(size=n)
    for matrix in [average, scale, scale @ average, average @ scale, one, one.T, two, two.T, nearly, bipolar]:
        np.testing.assert_allclose(run([op.ChannelMap(matrix, offset)], x), matrix @ x + offset[:, None], atol=1e-13)


@pytest.mark.parametrize(("n_inputs", "n_outputs"), [(1, 40), (7, 15), (30, 32), (200, 97), (130, 301)])
def test_maps_and_distances_of_a_block_are_numpys(isa, n_inputs, n_outputs):
    rng = np.random.default_rng(n_outputs)
    x, matrix, offset = (rng.normal(size=shape) for shape in [(n_inputs, 150), (n_outputs, n_inputs), n_outputs])
    rows = [op.Framing(1, 1), op.Flatten()]
    np.testing.assert_allclose(run([*rows, op.FeatureMap(matrix, offset)], x), x.T @ matrix.T + offset, atol=1e-12)
    np.testing.assert_allclose(run([*rows, op.Distances(matrix)], x), ((x.T[:, None] - matrix) ** 2).sum(2), rtol=1e-13)


def test_the_exponential_is_numpys(isa):
    x = np.r_[np.random.default_rng(0).uniform(-599, 599, 999), 0, 1e-300, 600, 1e30][None]
    expected = np.where(x < 600, np.exp(-x), 0)
    np.testing.assert_allclose(run([op.Framing(1, 1), op.Flatten(), op.Exponential(1)], x).T, expected, rtol=1e-15)


def test_a_map_to_few_channels_goes_before_the_filters_that_it_can():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6, 500)) + 100
    sections = np.repeat([[[0.3, 0.5], [0.1, -2], [0.2, 1], [-0.5, -1.2], [0.1, 0.5]]], 6, axis=2)
    bank = [op.ChannelMap(np.tile(np.eye(6), (2, 1))), op.Biquads(sections), op.Convolution(rng.normal(size=5))]
    across = rng.normal(size=(2, 12))
    within = across * np.repeat(np.eye(2), 6, axis=1)
    for matrix, n_filtered in [(within, 2), (across, 12)]:
        pipeline = Pipeline(6)
        for operation in [*bank, op.ChannelMap(matrix)]:
            pipeline = pipeline.then(operation)
        assert pipeline.on_signal[1].sections.shape[2] == n_filtered
        np.testing.assert_allclose(run(pipeline.operations, x), matrix @ run(bank, x), atol=1e-10)


@pytest.mark.parametrize(
    "stages",
    [
        [fb.Window(0.2, 0.04, lags=1), fb.STPCA(), fb.LDA(), fb.Vote(7)],
        [fb.Window(1, 0.1), fb.Covariance(), fb.TangentSpace(), fb.Logistic(), fb.Evidence(idle=0)],
        [fb.Window(1, 0.1), fb.Covariance(), fb.TangentSpace(adapt=5), fb.LDA()],
        [fb.Window(1, 0.1), fb.Welch(0.2), fb.Scale(), fb.SVM("rbf", C=1)],
    ],
)
@pytest.mark.filterwarnings("ignore::fastbci.FastBCIWarning")
def test_threads_give_the_decisions_of_a_stream(stages):
    trials, labels = simulate_trials(6, 4, n_channels=4, n_tasks=2)
    decoder = fb.Decoder([fb.Bandpass(1, 40), *stages], 250).fit(trials, np.unique(labels, return_inverse=True)[1])
    x = np.hstack(trials)
    x[:, 3000:3002] = x[:, 5000:5100] = np.nan
    x[1, 8000:8500] = 0
    whole = decoder.stream().push(x)
    assert 0 < whole.sound.mean() < 1
    for threads in (2, 5):
        shared = decoder.decode(x.astype(">f8") if threads == 5 else x, threads=threads)
        assert_same_decisions([shared], whole)
        np.testing.assert_array_equal(shared.sound, whole.sound)
    with pytest.raises(InputError, match="threads"):
        decoder.decode(x, threads=0)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.fbci")), ids=lambda path: path.stem)
def test_threads_give_the_decisions_of_every_stored_model(path):
    decoder, x = fb.load(path), np.tile(np.load(path.with_name("signal.npy")), 6)
    markers = None if decoder.hop else np.arange(100, 400, 30)
    assert_same_decisions([decoder.decode(x, markers=markers, threads=3)], decoder.decode(x, markers=markers))


def test_threads_keep_a_label_that_the_scores_do_not_show():
    person, decoder = EvokedSimulator(), fb.recipe("ssvep", 250, frequencies=[8.5, 13, 17])
    rest = person.generate(30 * 250)
    person.look_at(13)
    x = np.hstack([rest, person.generate(30 * 250)])
    whole = decoder.decode(x)
    assert {None, 13} <= set(whole.labels)
    assert_same_decisions([decoder.decode(x, threads=2)], whole)


def test_very_many_markers_may_come_in_descending_order():
    stream = fb.Decoder([fb.Epoch(0, 0.01), fb.Flatten()], sfreq=100, channels=["Pz"]).stream()
    samples = np.arange(200_000)
    for sample in samples[::-1].tolist():
        stream.mark(sample)
    np.testing.assert_array_equal(stream.push(samples[None])[:, 0], samples)
