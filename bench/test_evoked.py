"""One epoch or window from Python. Ours includes the filters on its new samples; the peers' is noted with each."""

import numpy as np
import pytest
from evoked_sets import P300_SETS, openvep
from meegkit.trca import TRCA
from peak_reference import PeakTest
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.cross_decomposition import CCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

import fastbci as fb
from fastbci.evaluation._benchmark.latency import hops

SFREQ, FREQUENCIES = 250, np.arange(8, 16)
WEIGHTS = np.arange(1, 4) ** -1.25 + 0.25


def marked_pushes(decoder, x, markers, offset):
    """A function that decodes each marker by one `mark` and one `push`, of all the samples since the last epoch."""
    chunks = [np.ascontiguousarray(each) for each in np.split(x, markers + offset + decoder.span, axis=1)[:-1]]
    steps = list(zip(markers.tolist(), chunks, strict=True))

    def run():
        stream, decisions = decoder.stream(), []
        for marker, chunk in steps:
            stream.mark(marker)
            decisions.append(stream.push(chunk)[0])
        return decisions

    return run


def test_p300(race, data):
    """pyRiemann gets filtered epochs at half the rate, and plain covariances, which are its fastest."""
    (run,) = P300_SETS["p300_unicorn"](data)[0]
    decoder = fb.recipe("p300", SFREQ).fit(run.recording(run.folds > 0), classes=["other", "target"])
    filtered = fb.Decoder([fb.Bandpass(1, 20)], SFREQ).transform(run.data)
    ready = np.array([filtered[:, marker : marker + 200].reshape(8, 100, 2).mean(axis=2) for marker in run.markers])
    peer = make_pipeline(XdawnCovariances(4, xdawn_estimator="oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    tested = run.folds == 0
    peer.fit(ready[~tested], run.targets[~tested])
    first = run.markers[0] - SFREQ
    ours, theirs = race(
        "One `p300` epoch, 8 channels",
        "pyRiemann's Xdawn pipeline",
        marked_pushes(decoder, run.data[:, first:], run.markers[tested] - first, 0),
        lambda: [peer.decision_function(epoch[None])[0] for epoch in ready[tested]],
        50,
        tested.sum(),
        7,
    )
    area = roc_auc_score(run.targets[tested], [decision.scores[1] for decision in ours])
    assert area > roc_auc_score(run.targets[tested], theirs) - 0.01


class Bank:
    """The notches and the three bands, on chunks, with state."""

    def __init__(self, first):
        self.notch = np.vstack([signal.tf2sos(*signal.iirnotch(hum, 30, SFREQ)) for hum in (50, 60)])
        bands = [signal.butter(4, (8 * m - 2, 90), "bandpass", fs=SFREQ, output="sos") for m in (1, 2, 3)]
        self.filters, self.first = [np.vstack([self.notch, band]) for band in bands], first
        self.states = [np.zeros((len(sos), len(first), 2)) for sos in self.filters]
        self.window = np.zeros((3, len(first), SFREQ))

    def push(self, chunk):
        count, chunk = chunk.shape[1], chunk - self.first
        self.window[..., :-count] = self.window[..., count:]
        for k, sos in enumerate(self.filters):
            self.window[k, :, -count:], self.states[k] = signal.sosfilt(sos, chunk, zi=self.states[k])
        return self.window


def references():
    phases = 2 * np.pi * np.multiply.outer(np.arange(SFREQ) / SFREQ, np.outer(FREQUENCIES, [1, 2, 3]))
    waves = np.concatenate([np.sin(phases), np.cos(phases)], axis=2).swapaxes(0, 1)
    return waves - waves.mean(axis=1, keepdims=True)


def batched_cca(window, bases):
    """All bands and frequencies at once. This is faster than QR or SVD."""
    centred = window - window.mean(axis=2, keepdims=True)
    whitened = np.linalg.solve(np.linalg.cholesky(centred @ centred.mT), centred @ bases)
    each = whitened.reshape(3, 8, len(FREQUENCIES), 6).swapaxes(1, 2)
    return WEIGHTS @ np.linalg.eigvalsh(each.mT @ each)[..., -1] / WEIGHTS.sum()


def sklearn_cca(window, waves):
    pairs = (CCA(1).fit_transform(band.T, own) for band in window for own in waves)
    squares = np.reshape([np.corrcoef(a[:, 0], b.ravel())[0, 1] ** 2 for a, b in pairs], (3, -1))
    return WEIGHTS @ squares / WEIGHTS.sum()


@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
@pytest.mark.parametrize(
    ("peer", "hop", "n_windows", "target"),
    [("batched NumPy", 0.25, 200, 8), ("batched NumPy", 1, 50, 8), ("ready", 0.25, 200, None), ("CCA", 0.25, 12, 500)],
)
def test_ssvep(race, data, peer, hop, n_windows, target):
    """NumPy also tests the best target's peak, as the recipe does. scikit-learn gives only the scores."""
    decoder = fb.recipe("ssvep", SFREQ, channels=list("ABCDEFGH"), frequencies=FREQUENCIES, length=1, hop=hop)
    x = openvep(data)[0].data[:, 2000:][:, : SFREQ + (n_windows - 1) * decoder.hop]
    chunks, waves = hops(x, SFREQ, decoder.hop), references()
    bases = np.hstack(list(np.linalg.qr(waves)[0]))
    peaks = [PeakTest(frequency, FREQUENCIES, SFREQ, SFREQ, 8) for frequency in FREQUENCIES]
    bank = Bank(x[:, :1])
    ready = [bank.push(chunk).copy() for chunk in chunks]

    def ours():
        push = decoder.stream().push
        return [push(chunk)[0] for chunk in chunks]

    def decide(window):
        scores = batched_cca(window, bases)
        best = scores.argmax()
        return scores, FREQUENCIES[best] if peaks[best].is_clear(window[0]) else None

    def with_filters():
        bank = Bank(x[:, :1])
        return [decide(bank.push(chunk)) for chunk in chunks]

    beside, theirs = {
        "batched NumPy": ("`sosfilt` and batched NumPy", with_filters),
        "ready": ("batched NumPy on filtered windows", lambda: [decide(each) for each in ready]),
        "CCA": (
            "scikit-learn's `CCA` on filtered windows",
            lambda: [(sklearn_cca(each, waves), None) for each in ready],
        ),
    }[peer]
    found, expected = race(f"One `ssvep` window, every {hop:g} s", beside, ours, theirs, target, n_windows, 9)
    scores, labels = zip(*expected, strict=True)
    np.testing.assert_allclose([each.scores for each in found], scores, atol=1e-2 if peer == "CCA" else 1e-7)
    if peer != "CCA":
        assert [each.label for each in found] == [
            label if each.sound else None for each, label in zip(found, labels, strict=True)
        ]


def test_tdca(race, data):
    """meegkit filters each epoch itself. Both sides get the same trials, cut to the epoch and what comes before it."""
    *trained, tested = (np.array([run.data[:, at : at + 285] for at in run.markers]) for run in openvep(data))
    *labels, truth = (run.labels for run in openvep(data))
    trials, labels = np.vstack(trained), np.concatenate(labels)
    decoder = fb.recipe("tdca", SFREQ, frequencies=np.repeat(FREQUENCIES, 4)).fit(trials, labels)
    bank = [[(8 * m - 2, 90), (8 * m - 4, 100)] for m in (1, 2, 3)]
    peer = TRCA(SFREQ, bank, ensemble=True).fit(trials[..., 35:].T, labels)
    ready = [np.ascontiguousarray(trial[:, 35:].T[..., None]) for trial in tested[:16]]
    # Each trial begins where the last one ended, so that no step between them rings in the filters.
    joined = np.hstack(list(np.diff(tested[:16], prepend=tested[:16, :, :1]))).cumsum(axis=1)
    ours, theirs = race(
        "One `tdca` epoch, 32 targets",
        "meegkit's ensemble TRCA",
        marked_pushes(decoder, joined, 285 * np.arange(16), 35),
        lambda: [peer.predict(epoch)[0] for epoch in ready],
        200,
        16,
        9,
    )
    assert np.mean([decision.label for decision in ours] == truth[:16]) >= np.mean(theirs == truth[:16])
