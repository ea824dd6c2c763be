import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from references import as_trials
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import fastbci as fb
from fastbci._training.inner_folds import inner_folds


def test_forward_selection(race, data):
    arrays = np.load(data / "bci2_iii/bci2_iii_576.npz")
    spectra, labels = fb.Decoder(fb.recipe("stft-sfs-lda", 128).stages[:2], 128), arrays["y_train"].ravel()
    features = np.vstack([spectra.transform(trial[:, 64:320]) for trial in arrays["x_train"]])
    folds = [tuple(map(np.flatnonzero, fold)) for fold in inner_folds(labels, np.arange(140), 3, 0, "")]
    lda = LinearDiscriminantAnalysis("lsqr", priors=[0.5, 0.5])
    ours, theirs = race(
        "`SFS`, 140 trials by 87 features",
        "scikit-learn's `SequentialFeatureSelector`",
        lambda: fb.Decoder([fb.Window(1), fb.Flatten(), fb.SFS()], 1).fit(as_trials(features), labels),
        lambda: SequentialFeatureSelector(lda, tol=0.01, cv=folds).fit(features, labels),
        50,
        rounds=3,
    )
    assert sorted(ours.learned[2]["selected"]) == theirs.get_support(indices=True).tolist()
    reached = cross_val_score(lda, theirs.transform(features), labels, cv=folds).mean()
    assert ours.learned[2]["accuracies"][-1] == pytest.approx(reached)


def test_fitting_auto(race, data):
    runs = [fb.read(data / f"eegmmidb/S002R{run:02}.edf") for run in (4, 8)]
    cues = [(run, event) for run in runs for event in run.events if event.label != "T0"]
    trials = np.array([run.data[:, round((event.onset + 0.5) * 160) :][:, :560] for run, event in cues])
    labels, sos = [event.label for _, event in cues], signal.butter(4, (8, 30), "bandpass", fs=160, output="sos")
    filtered = signal.sosfilt(sos, trials)
    ours, theirs = race(
        "Fitting `auto`, 30 trials of 64 channels",
        "fitting pyRiemann's tangent space and logistic regression",
        lambda: fb.recipe("auto", 160).fit(trials, labels),
        lambda: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()).fit(filtered, labels),
        1 / 10,
        rounds=5,
    )
    decided = [ours.classes[ours.decode(trial).scores.sum(axis=0).argmax()] for trial in trials]
    assert np.mean(theirs.predict(filtered) == decided) > 0.9


def test_fitting_with_others(race, data):
    def runs(person):
        return [fb.read(data / f"eegmmidb/S{person:03}R{run:02}.edf") for run in (4, 8, 12)]

    (*own, _), *others = map(runs, [2, 1, *range(3, 11)])
    trials = {"classes": ["T1", "T2"], "interval": (0.5, 4)}
    helped, alone = race(
        "Fitting `auto` with nine others, 64 channels",
        "fitting it on the 30 own trials alone",
        lambda: fb.recipe("auto", 160, slow=False).fit(own, others=others, **trials),
        lambda: fb.recipe("auto", 160, slow=False).fit(own, **trials),
        1 / 10,
        rounds=3,
    )
    assert helped.learned[0]["trust"] > 0
    assert helped.learned[0]["bands"] == alone.learned[0]["bands"]
