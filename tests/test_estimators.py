"""The estimators inside scikit-learn, with MNE's Epochs, and in a process pool. The trials are simulated."""

import pickle

import mne
import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor
from scipy.special import softmax
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import fastbci as fb
from fastbci.estimators import DecoderClassifier, DecoderTransformer
from fastbci.recipes import recipe_names
from fastbci.sources.simulator import simulate_trials

SFREQ, NAMES = 128, ["C3", "C4", "P3", "P4", "O1", "O2"]
ALL_X, ALL_Y = simulate_trials(16, 4, n_channels=6, sfreq=SFREQ, n_tasks=3)
ALL_Y = np.array(ALL_Y)
X, Y, UNSEEN, TRUTH = ALL_X[:24], ALL_Y[:24], ALL_X[24:], ALL_Y[24:]
POWER = [fb.Bandpass(8, 30), fb.Window(1.0, 0.5), fb.LogVariance()]


@pytest.fixture(scope="module")
def pool():
    yield 2
    get_reusable_executor().shutdown()


@pytest.fixture
def epochs():
    """In volts, with a bad channel and a trigger channel after the good ones."""
    info = mne.create_info([*NAMES, "Fz", "STI"], SFREQ, ["eeg"] * 7 + ["stim"])
    info["bads"] = ["Fz"]
    names, codes = np.unique(Y, return_inverse=True)
    events = np.column_stack([np.arange(len(X)) * 1000, 0 * codes, 9 - codes])
    data = np.concatenate([X * 1e-6, np.ones_like(X[:, :2])], axis=1)
    return mne.EpochsArray(data, info, events, event_id={str(n): 9 - i for i, n in enumerate(names)}, verbose="error")


@pytest.mark.parametrize("name", recipe_names())
def test_every_recipe_gives_probabilities_and_its_own_decoder(name):
    settings = {"frequencies": [19, 22]} if name in ("ssvep", "tdca") else {}  # those of the tasks' rhythms
    model = DecoderClassifier(name, SFREQ, settings=settings).fit(X, Y)
    probabilities = model.predict_proba(UNSEEN)
    assert probabilities.min() >= 0
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(model.predict(UNSEEN), model.classes_[probabilities.argmax(axis=1)])
    if name not in ("embed-lda", "p300", "tdca"):  # They see shapes in time, and not these rhythms.
        assert log_loss(TRUTH, probabilities) < np.log(3)  # better than knowing nothing
    plain = fb.recipe(name, SFREQ, **settings).fit(X, Y)
    assert (model.decoder_.stages, model.decoder_.learned) == (plain.stages, plain.learned)
    ours, theirs = (each.decode(UNSEEN[0], markers=None if plain.hop else [0]) for each in (model.decoder_, plain))
    np.testing.assert_array_equal(ours.scores, theirs.scores)


def test_one_window_gives_the_probabilities_of_scikit_learn():
    model = DecoderClassifier([fb.Window(4.0), fb.LogVariance(), fb.LDA()], SFREQ).fit(X, Y)
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(np.log(X.var(axis=2)), Y)
    np.testing.assert_allclose(model.predict_proba(UNSEEN), peer.predict_proba(np.log(UNSEEN.var(axis=2))), atol=1e-8)


@pytest.mark.parametrize("ending", [[], [fb.Vote(2)], [fb.Evidence()]])
def test_a_label_comes_from_all_of_the_trial(ending):
    model = DecoderClassifier([*POWER, fb.LDA(), *ending], SFREQ).fit(X, Y)
    mixed = np.hstack([*X[Y[0] == Y][:3], X[Y[0] != Y][0]])
    assert model.predict([mixed]) == [Y[0]]
    windows = fb.Decoder([*POWER, fb.LDA()], SFREQ).fit(X, Y).decode(mixed)
    assert windows[-1].label != Y[0]
    if ending == [fb.Vote(2)]:
        shares = [np.mean(windows.labels == label) for label in model.classes_]
        np.testing.assert_allclose(model.predict_proba([mixed])[0], shares, atol=1 / len(windows))
    else:
        np.testing.assert_allclose(model.predict_proba([mixed])[0], softmax(windows.scores, axis=1).mean(axis=0))


def test_neighbours_that_priors_weigh_still_give_probabilities():
    uneven = (Y[0] == Y) | (np.arange(len(Y)) < len(Y) // 2)
    plain, equal = (
        DecoderClassifier([*POWER, fb.KNN(25, priors)], SFREQ).fit(X[uneven], Y[uneven]).predict_proba(UNSEEN)
        for priors in ("empirical", "equal")
    )
    np.testing.assert_allclose(equal.sum(axis=1), 1)
    commonest = sorted(set(Y)).index(Y[0])
    assert equal[:, commonest].mean() < plain[:, commonest].mean()


def test_an_svm_that_learned_noise_claims_nothing(rng):
    noise, labels = rng.normal(size=(120, 4, 16)), np.arange(120) % 2
    model = DecoderClassifier([fb.Window(0.125), fb.Flatten(), fb.SVM(C=10)], SFREQ).fit(noise[:60], labels[:60])
    assert log_loss(labels[60:], model.predict_proba(noise[60:])) < 0.8
    assert log_loss(labels[60:], softmax([model.decoder_.decode(x).scores[0] for x in noise[60:]], axis=1)) > 1
    with pytest.warns(fb.FastBCIWarning, match="not calibrated"):
        model.fit(noise[:4], labels[:4])


@pytest.mark.parametrize("labels", [np.arange(24) % 3 * 7, np.arange(24) % 2 == 0, Y.astype(object), list(Y)])
def test_labels_come_back_as_they_were_given(labels):
    model = DecoderClassifier([*POWER, fb.KNN(1)], SFREQ).fit(X, labels)
    assert model.predict(X).tolist() == list(labels)
    assert model.score(X, labels) == 1


def test_epochs_bring_their_rate_channels_and_labels_in_microvolts(epochs, tmp_path):
    model = DecoderClassifier([*POWER, fb.LDA()]).fit(epochs)
    expected = DecoderClassifier([*POWER, fb.LDA()], SFREQ).fit(X, Y).predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(epochs.copy().reorder_channels(NAMES[::-1])), expected, atol=1e-9)
    model.decoder_.save(tmp_path / "me.fbci")
    assert fb.load(tmp_path / "me.fbci").channels == tuple(NAMES)
    assert fb.load(tmp_path / "me.fbci").classes == tuple(np.unique(Y))
    with pytest.warns(fb.FastBCIWarning, match="1e-06 times the size"):
        model.predict(epochs.get_data(NAMES))
    with pytest.raises(ValueError, match=r"250 Hz.*128 Hz"):
        DecoderClassifier("csp-lda", 250).fit(epochs)


def test_cross_validation_in_a_pool_equals_the_serial_one(epochs, pool):
    model = DecoderClassifier("csp-lda", SFREQ)
    serial = cross_val_score(model, X, Y, cv=3)
    assert serial.mean() > 0.7
    np.testing.assert_array_equal(cross_val_score(model, X, Y, cv=3, n_jobs=pool), serial)
    np.testing.assert_array_equal(cross_val_score(DecoderClassifier("csp-lda"), epochs, Y, cv=3), serial)


def test_a_plug_in_that_no_import_finds_reaches_the_pool(pool):
    @fb.plugin("filter")
    def First(sample, count=1):
        return sample[:count]

    model = DecoderClassifier([First(), *POWER, fb.LDA()], SFREQ).set_params(First__count=4)
    options = {"cv": 2, "scoring": "neg_log_loss"}
    expected = cross_val_score(DecoderClassifier([*POWER, fb.LDA()], SFREQ), X[:, :4], Y, **options)
    np.testing.assert_allclose(cross_val_score(model, X, Y, n_jobs=pool, **options), expected)


def test_a_grid_search_reaches_stage_settings_through_a_pipeline():
    grid = {"decoderclassifier__Bandpass__low": [8, 55], "decoderclassifier__Bandpass__high": [60]}
    search = GridSearchCV(make_pipeline(DecoderClassifier([*POWER, fb.LDA()], SFREQ)), grid, cv=3).fit(X, Y)
    assert search.best_estimator_[-1].decoder_.stages[0] == fb.Bandpass(8, 60)
    assert search.best_estimator_.get_params()["decoderclassifier__Bandpass__high"] == 60
    useless = DecoderClassifier([fb.Bandpass(55, 60), *POWER[1:], fb.LDA()], SFREQ)
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(cross_val_score(useless, X, Y, cv=3).mean())


def test_settings_leave_the_original_alone():
    model = DecoderClassifier("stpca", SFREQ, settings={"lags": 1, "max_gap": 0})
    changed = clone(model).set_params(Vote__length=5).fit(X, Y).decoder_
    assert (changed.stages[0].lags, changed.stages[-1], changed.max_gap) == (1, fb.Vote(5), 0)
    assert model.get_params()["Vote__length"] == 40


def test_the_transformer_feeds_another_classifier():
    features = DecoderTransformer([fb.Window(2.0), fb.LogVariance()], SFREQ).fit_transform(X)
    np.testing.assert_allclose(features, np.log(X.reshape(24, 6, 2, -1).var(axis=3)).mean(axis=2))
    np.testing.assert_allclose(DecoderTransformer([fb.CAR()], SFREQ).fit_transform(X), X - X.mean(1, keepdims=True))
    pipeline = make_pipeline(DecoderTransformer(sfreq=SFREQ), LogisticRegression()).fit(X, Y)
    assert pipeline.score(UNSEEN, TRUTH) > 0.7
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pipeline)).predict(UNSEEN), pipeline.predict(UNSEEN))


def test_scikit_learn_can_calibrate_a_recipe_that_claims_too_much():
    model = DecoderClassifier("embed-lda", SFREQ)
    calibrated = CalibratedClassifierCV(model, cv=3).fit(X, Y).predict_proba(UNSEEN)
    assert log_loss(TRUTH, calibrated) < log_loss(TRUTH, model.fit(X, Y).predict_proba(UNSEEN))


def test_a_fitted_classifier_survives_pickling():
    model = DecoderClassifier("stpca", SFREQ).fit(X, Y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("kind", [DecoderClassifier, DecoderTransformer])
def test_the_conventions_of_scikit_learn_hold(kind):
    for check in ("no_attributes_set_in_init", "parameters_default_constructible", "get_params_invariance"):
        getattr(estimator_checks, f"check_{check}")(kind.__name__, kind())
    with pytest.raises(NotFittedError):
        getattr(kind(), "predict" if kind is DecoderClassifier else "transform")(X)


def test_bad_input_gets_a_clear_error():
    fitted = DecoderClassifier([*POWER, fb.LDA()], SFREQ).fit(X, Y)
    for call, message in [
        (lambda: DecoderClassifier().fit(X, Y), "sampling rate"),
        (lambda: DecoderClassifier("csp-lda", SFREQ).fit(X), "learns from labels"),
        (lambda: DecoderClassifier(POWER, SFREQ).fit(X, Y), "end before a classifier"),
        (lambda: DecoderClassifier([fb.LDA], SFREQ).fit(X, Y), "list of stages"),
        (lambda: DecoderClassifier("stpca", SFREQ).set_params(Window__lag=1).fit(X, Y), "mean 'Window.lags'"),
        (lambda: DecoderTransformer("auto", SFREQ).fit(X, Y), "no features"),
        (lambda: DecoderTransformer([fb.CAR()], SFREQ).fit_transform([X[0], X[1, :, 1:]]), "differ in length"),
        (lambda: fitted.predict(X[0]), r"has shape \(6, 512\)"),
        (lambda: fitted.predict(X[:, :3]), "expects 6 channels"),
        (lambda: fitted.predict([X[0], X[1, :, :100]]), "Trial 1 has no whole window"),
        (lambda: fitted.predict(X * np.nan), "Trial 0 has no whole window"),
    ]:
        with pytest.raises(fb.FastBCIError, match=message):
            call()


def test_epochs_channels_that_are_only_typed_as_eeg_are_left_out_unless_named():
    others = ["COUNTER", "MARKER", "GYROX", "CQ_AF3", "ECG ECG"]
    data = np.concatenate([X[:, :5], X], axis=1) * 1e-6
    typed = mne.EpochsArray(data, mne.create_info([*others, *NAMES[:5], "left ear"], SFREQ, "eeg"), verbose="error")
    assert DecoderTransformer(POWER).fit(typed).decoder_.channels == (*NAMES[:5], "left ear")
    assert DecoderTransformer(POWER, channels=["C3", "GYROX"]).fit(typed).decoder_.channels == ("C3", "GYROX")


@pytest.mark.parametrize("ending", [[fb.LDA()], [fb.KNN(3)], [fb.LDA(), fb.Vote(3)]], ids=repr)
def test_bad_windows_are_left_out_and_a_trial_without_a_good_one_has_equal_probabilities(ending):
    classifier = DecoderClassifier([*POWER, *ending], SFREQ).fit(X, Y)
    flat, half = UNSEEN[:3].copy(), UNSEEN[:3].copy()
    flat[:, 0] = half[:, 0, 2 * SFREQ :] = 0
    np.testing.assert_array_equal(classifier.predict_proba(flat), 1 / 3)
    np.testing.assert_allclose(classifier.predict_proba(half), classifier.predict_proba(half[..., : 2 * SFREQ]))


@pytest.mark.parametrize("framing", [fb.Window(0.5, 0.1), fb.Epoch(0, 1)])
def test_a_bad_trial_does_not_spoil_the_next(framing):
    model = DecoderClassifier([framing, fb.LogVariance(), fb.LDA()], SFREQ).fit(X, Y)
    trials = UNSEEN[:6].copy()
    trials[::2] *= 1000
    together = model.predict_proba(trials)
    np.testing.assert_array_equal(together, np.vstack([model.predict_proba(trial[None]) for trial in trials]))
    assert np.ptp(together[::2]) == 0 < np.ptp(together[1::2], axis=1).min()


def test_features_come_as_a_data_frame_with_the_names_of_the_stages():
    pytest.importorskip("pandas")
    model = DecoderTransformer(POWER, SFREQ, channels=NAMES)
    frame = clone(model).set_output(transform="pandas").fit_transform(X)
    assert list(frame.columns) == NAMES
    np.testing.assert_array_equal(frame, model.fit_transform(X))
    assert DecoderTransformer("tangent", SFREQ).fit(X).get_feature_names_out()[-1] == "feature 21"
    with pytest.raises(ValueError, match="no features"):
        DecoderTransformer([fb.CAR()], SFREQ).fit(X).get_feature_names_out()
