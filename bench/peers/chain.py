"""The peer of a whole decoder, put together from those of its stages."""

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import StratifiedKFold

import fastbci as fb

from . import evoked, features, signals, windows
from .base import Layout

AUTO_BANK = fb.FilterBank([(8, 13), (13, 30), (8, 30)], order=2)


class RoughTangentSpace(features.TangentSpace):
    uses = "batched `eigh` at the arithmetic mean"

    def mean(self, matrices):
        return matrices.mean(axis=0)


class Ridge(features.Linear):
    uses = "`RidgeClassifier`: three fixed bands, with no CSP and no held-out fits"

    def fit(self, x, y):
        fitted = RidgeClassifier().fit(*features.table(x, y))
        self.set_margin(fitted.coef_.ravel(), fitted.intercept_[0])


PEERS = {
    **dict.fromkeys([fb.Bandpass, fb.Highpass, fb.Lowpass, fb.Notch], signals.Sections),
    **dict.fromkeys([fb.Welch, fb.STFT, fb.DFT], windows.Spectrum),
    **{
        getattr(fb, name): peer
        for module in (signals, windows, features, evoked)
        for name, peer in vars(module).items()
        if name in fb.__all__
    },
    fb.Auto: Ridge,
}


def run(peers, x):
    for peer in peers:
        x = peer(x)
    return x


def fit(peers, x, y):
    learning = [peer for peer in peers if peer.fit]
    for peer in peers[: peers.index(learning[-1]) + 1] if learning else []:
        if peer.fit:
            peer.fit(x, y)
        if peer is not learning[-1]:
            x = peer(x)


def best_classes(peers, trials):
    """By the mean probability of each trial's windows. With a `Vote`, that only settles a tie of their votes."""
    votes = bool(peers) and isinstance(peers[-1], features.Vote)
    scores = run(peers[:-1] if votes else peers, trials)
    pooled = softmax(scores, axis=-1).mean(axis=1)
    if votes:
        pooled += np.eye(2)[scores.argmax(axis=-1)].sum(axis=1)
    return pooled.argmax(axis=1)


class Chain:
    """Markers come every `period` samples, from the first."""

    def __init__(self, stages, sfreq, period, learned=None):
        self.layout, self.peers = Layout(sfreq), []
        for stage, own in zip(stages, learned or [{}] * len(stages), strict=True):
            self.add(stage, period, own)

    def add(self, stage, period, learned):
        layout, sfreq = self.layout, self.layout.sfreq
        if isinstance(stage, fb.Window):
            layout.length, layout.lags = round(stage.length * sfreq), stage.lags
            layout.hop = round((stage.hop or stage.length) * sfreq)
            return
        if isinstance(stage, fb.Epoch):
            layout.start, layout.hop = round(stage.start * sfreq), period
            layout.length = round(stage.stop * sfreq) - layout.start
            return
        if isinstance(stage, fb.Auto):
            for part in (AUTO_BANK, fb.Window(stage.window, stage.hop), fb.Covariance(1e-3)):
                self.add(part, period, {})
            self.peers.append(RoughTangentSpace(stage, layout, {}))
        if isinstance(stage, fb.CCA | fb.TDCA):
            self.peers.append(evoked.FlickerBank(stage, layout, {}))
        peer = PEERS[type(stage)](stage, layout, learned)
        if self.peers and isinstance(peer, signals.Sections) and isinstance(self.peers[-1], signals.Sections):
            self.peers[-1].sos = np.vstack([self.peers[-1].sos, peer.sos])
        else:
            self.peers.append(peer)

    def __str__(self):
        return "; ".join(dict.fromkeys(peer.uses for peer in self.peers if peer.uses != "NumPy")) or "NumPy"

    def fit(self, trials, labels):
        self.classes, y = np.unique(labels, return_inverse=True)
        fit(self.peers, trials, y)
        return self

    def __call__(self, x):
        return run(self.peers, x)

    def stream(self):
        first, *others = (peer.live() for peer in self.peers)
        return (lambda chunk: run(others, first(chunk))) if others else first

    def predict(self, trials):
        return self.classes[best_classes(self.peers, trials)]

    def accuracy(self, trials, labels, folds):
        """The share of held-out trials that are right. The first stages, which learn nothing, run only once."""
        fixed = next((i for i, peer in enumerate(self.peers) if peer.fit), len(self.peers))
        x, y, right = run(self.peers[:fixed], trials), np.unique(labels, return_inverse=True)[1], 0
        for train, test in StratifiedKFold(folds).split(y, y):
            fit(self.peers[fixed:], x[train], y[train])
            right += np.sum(best_classes(self.peers[fixed:], x[test]) == y[test])
        return right / len(y)
