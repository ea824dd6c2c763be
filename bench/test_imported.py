"""One window through an imported pipeline, beside that pipeline's own `predict`."""

import mne
import numpy as np
import pytest
from mne.decoding import CSP
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from references import windows
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import fastbci as fb

PIPELINES = {
    "CSP-LDA": lambda: make_pipeline(CSP(6), LinearDiscriminantAnalysis()),
    "TangentSpace": lambda: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()),
    "MDM": lambda: make_pipeline(Covariances(), MDM()),
    "Xdawn": lambda: make_pipeline(XdawnCovariances(estimator="lwf"), TangentSpace(), LogisticRegression()),
}


@pytest.mark.parametrize("channels", [8, 64])
@pytest.mark.parametrize("name", PIPELINES)
def test_one_window(race, signals, name, channels):
    """Both get each whole window of 2 s, already filtered and in their own unit."""
    x = fb.Decoder([fb.Bandpass(8, 30)], 160).transform(signals["eegmmidb"][:channels, :19_900])
    ready = np.ascontiguousarray(windows(x, 320, 320))
    volts = 1e-6 * ready
    with mne.use_log_level("error"):
        pipeline = PIPELINES[name]().fit(volts, np.arange(len(ready)) % 2)
    names = [f"E{k}" for k in range(channels)]
    decoder = fb.from_sklearn(pipeline, 160, before=[fb.Window(2)], channels=names, unit="V")

    def ours():
        push = decoder.stream().push
        return [push(window)[0].label for window in ready]

    def theirs():
        return [pipeline.predict(window[None])[0] for window in volts]

    results = race(f"imported-{name}-{channels}", "its own `predict`", ours, theirs, len(ready))
    assert results[0] == results[1]
