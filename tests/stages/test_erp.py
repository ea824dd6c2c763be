"""The two halves of ERP, against pyRiemann and a plain block-Toeplitz matrix, and the scale of their sum."""

import numpy as np
import pytest
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import toeplitz
from scipy.special import expit
from sklearn.covariance import ledoit_wolf_shrinkage, oas

import fastbci as fb
from fastbci._math.erp import block_means, toeplitz_lda, xdawn
from fastbci._math.riemann import mean_whitener
from fastbci._model import operations as op
from fastbci._model.writer import build_model
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball


@pytest.fixture(scope="module")
def oddball():
    recording = simulate_oddball(EvokedSimulator(7, 250), 360)
    filtered = fb.Decoder([fb.Bandpass(1, 20)], 250).transform(recording)
    epochs = np.array([filtered[:, round(event.onset * 250) :][:, :201] for event in recording.events])
    return epochs, np.array([event.label == "target" for event in recording.events], dtype=int)


def test_the_operation_gives_pyriemanns_tangent_vectors_and_then_the_linear_scores(isa, oddball, rng):
    epochs, labels = oddball
    means = block_means(epochs, 2)
    peer = XdawnCovariances(3, estimator=lambda x: oas(x.T)[0], xdawn_estimator="scm").fit(means, labels)
    filters, responses = xdawn(means, labels, 3)
    signs = np.sign(np.sum(filters * peer.Xd_.filters_, axis=1, keepdims=True))
    np.testing.assert_allclose(signs * filters, peer.Xd_.filters_, atol=1e-8)

    filters, responses, matrices = signs * filters, signs * responses, peer.transform(means)
    weights = rng.normal(size=(2, *means.shape[1:]))
    beside = np.vstack([0 * filters, filters]), np.vstack([responses, 0 * responses])
    operations = [op.Framing(201, 201), op.Prototypes(2, *beside, mean_whitener(matrices), weights)]
    features = fb.Stream(build_model(operations, 7)).push(np.hstack(list(epochs)))
    np.testing.assert_allclose(features[:, :-2], TangentSpace().fit_transform(matrices), atol=1e-6)
    np.testing.assert_allclose(features[:, -2:], np.einsum("kct,nct->nk", weights, means), atol=1e-9)


def test_the_lda_solves_the_tapered_autocovariance(oddball):
    epochs, labels = block_means(oddball[0][:, :3], 8), oddball[1]
    means = np.array([epochs[labels == label].mean(axis=0) for label in (0, 1)])
    scale = (epochs - means[labels]).std(axis=(0, 2))[:, None]
    noise = (epochs - means[labels]) / scale

    def block(a, b):
        lagged = np.mean([np.correlate(epoch[a], epoch[b], "full") for epoch in noise], axis=0) / 25
        return toeplitz(lagged[24:], lagged[24::-1])

    shrinkage = ledoit_wolf_shrinkage(noise.reshape(len(noise), -1))
    covariance = (1 - shrinkage) * np.block([[block(a, b) for b in range(3)] for a in range(3)]) + shrinkage * np.eye(
        75
    )
    expected = np.linalg.solve(covariance, ((means[1] - means[0]) / scale).ravel()).reshape(3, 25) / scale
    weights, bias = toeplitz_lda(epochs, labels)
    np.testing.assert_allclose(weights[1] - weights[0], expected, atol=1e-9)
    assert bias[1] - bias[0] == pytest.approx(-np.sum(expected * means.mean(axis=0)))


def test_scores_are_log_likelihood_ratios_though_targets_are_rare():
    person = EvokedSimulator(8, 128, seed=2)
    decoder = fb.recipe("p300", 128).fit(simulate_oddball(person, 900), classes=["other", "target"])
    later = simulate_oddball(person, 3000, seed=1)
    scores, is_target = decoder.decode(later).scores, np.array([event.label == "target" for event in later.events])
    claimed = expit(scores[:, 1] - scores[:, 0] + np.log(1 / 5))
    for low, high in [(0, 0.1), (0.1, 0.5), (0.5, 1)]:
        own = (low <= claimed) & (claimed < high)
        assert own.sum() > 100
        assert is_target[own].mean() == pytest.approx(claimed[own].mean(), abs=0.07)


def test_shuffled_labels_claim_little(oddball, rng):
    epochs, labels = oddball
    decoder = fb.Decoder([fb.Epoch(), fb.ERP()], 250).fit(epochs[:300], rng.permutation(labels[:300]))
    scores = np.array([decoder.decode(epoch, markers=[0]).scores[0] for epoch in epochs[300:]])
    assert np.abs(np.diff(scores)).mean() < 0.3


def test_too_few_epochs_or_a_flat_signal_are_named(oddball):
    epochs, labels = oddball
    with pytest.raises(fb.FastBCIError, match="Class 1 has 2"):
        fb.recipe("p300", 250).fit(epochs[:12], [0] * 10 + [1] * 2)
    with pytest.raises(fb.FastBCIError, match="constant"):
        fb.recipe("p300", 250).fit(epochs * 0 + 5, labels)
