import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from references import windows
from sklearn.linear_model import LogisticRegression

import fastbci as fb
from fastbci.evaluation._benchmark.latency import hops


@pytest.fixture
def filtered(signals):
    return fb.Decoder([fb.Bandpass(8, 30)], 160).transform(signals["eegmmidb"][:, :19_900])  # The file ends in zeros.


def covariances(ready):
    """NumPy's batched product, which is faster than any of pyRiemann's estimators."""
    centred = ready - ready.mean(axis=-1, keepdims=True)
    return centred @ centred.mT / ready.shape[-1]


@pytest.mark.parametrize(("channels", "lags", "target"), [(6, 2, 15), (64, 0, 9)])
def test_batch(race, filtered, channels, lags, target):
    x = filtered[:channels]
    decoder = fb.Decoder([fb.Window(2, 0.25, lags), fb.Covariance(), fb.TangentSpace()], 160).fit(x)
    ready = np.ascontiguousarray(windows(x, 320, 40, lags))
    space = TangentSpace().fit(covariances(ready))
    work = f"Tangent features, {channels * (lags + 1)} dimensions"
    ours, theirs = race(
        work,
        "pyRiemann",
        lambda: decoder.transform(x),
        lambda: space.transform(covariances(ready)),
        target,
        len(ready),
        21,
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-6)  # pyRiemann's own mean stops near 1e-8.


def test_one_hop(race, filtered):
    x = filtered[:6]
    trials, stages = (
        np.array_split(x, 2, axis=1),
        [fb.Window(2, 0.25, 2), fb.Covariance(), fb.TangentSpace(), fb.Logistic()],
    )
    decoder = fb.Decoder(stages, 160).fit(trials, [0, 1])
    matrices = np.vstack([covariances(windows(trial, 320, 40, 2)) for trial in trials])
    space = TangentSpace().fit(matrices)
    peer = LogisticRegression(tol=1e-9, max_iter=5000).fit(
        space.transform(matrices), np.repeat([0, 1], len(matrices) // 2)
    )
    chunks, ready = hops(x, 322, 40), np.ascontiguousarray(windows(x, 320, 40, 2))

    def ours():
        push = decoder.stream().push
        return [push(chunk)[0].label for chunk in chunks]

    def theirs():
        return [peer.predict(space.transform(covariances(window)[None]))[0] for window in ready]

    results = race("One tangent hop, 18 dimensions", "pyRiemann and scikit-learn", ours, theirs, 30, len(chunks), 7)
    assert results[0] == results[1]
