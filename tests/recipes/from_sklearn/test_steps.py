"""Each step and setting, against the libraries themselves, on windows that neither training nor the import saw."""

import warnings

import mne
import numpy as np
import pytest
from mne.decoding import CSP, LinearModel, Scaler, Vectorizer
from pyriemann import spatialfilters
from pyriemann.classification import MDM, FgMDM, TSClassifier
from pyriemann.estimation import Covariances, ERPCovariances, XdawnCovariances
from pyriemann.spatialfilters import Xdawn
from pyriemann.tangentspace import TangentSpace
from scipy.special import softmax
from sklearn import feature_selection as selection
from sklearn import linear_model as linear
from sklearn import preprocessing as scalers
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis as QDA
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier as KNN
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC, NuSVC

import fastbci as fb
from fastbci.errors import InputError

CHANNELS, N_TIMES, SFREQ = ["C3", "Cz", "C4", "P3", "P4"], 30, 100
mne.set_log_level("error")


def simulated(labels, seed):
    """Classes that overlap, and differ in their sources' strengths and in a waveform. In µV."""
    person, rng = np.random.default_rng(0), np.random.default_rng(seed)
    n = len(CHANNELS)
    index = np.arange(120) % len(labels)
    strengths, waves = person.lognormal(0, 0.15, (4, n, 1)), person.normal(0, 0.2, (4, n, N_TIMES))
    sources = strengths[index] * rng.normal(size=(len(index), n, N_TIMES)) + waves[index]
    return 5 * (np.eye(n) + person.normal(0, 0.3, (n, n))) @ sources + 2, np.array(labels)[index]


with warnings.catch_warnings(action="ignore"):  # It is deprecated, and trained pipelines still have it.
    PASSIVE_AGGRESSIVE = getattr(linear, "PassiveAggressiveClassifier", linear.SGDClassifier)()


def fitted(steps, x, y):
    with warnings.catch_warnings(action="ignore"):  # of the libraries' convergence
        return make_pipeline(*(clone(step) if hasattr(step, "fit") else step for step in steps)).fit(x, y)


def imported(pipeline, **settings):
    return fb.from_sklearn(pipeline, SFREQ, before=[fb.Window(N_TIMES / SFREQ)], channels=CHANNELS, **settings)


def assert_same(pipeline, decoder, x, scale=1.0):
    decisions = decoder.decode(np.hstack(list(x)))
    x, ours, last = scale * x, decisions.scores, pipeline[-1]
    assert decisions.labels.tolist() == pipeline.predict(x).tolist()
    if isinstance(last, MDM | FgMDM):
        distances = pipeline.transform(x)
        np.testing.assert_allclose(np.sqrt(-ours), distances, rtol=1e-8)
        np.testing.assert_allclose(softmax(ours, axis=1), pipeline.predict_proba(x), atol=1e-8, rtol=0)
    elif isinstance(last, KNN):
        np.testing.assert_allclose(ours, pipeline.predict_proba(x), atol=1e-8, rtol=0)
    elif isinstance(last, TSClassifier):
        np.testing.assert_allclose(softmax(ours, axis=1), pipeline.predict_proba(x), atol=1e-8, rtol=0)
    elif (theirs := pipeline.decision_function(x)).ndim == 1:
        np.testing.assert_allclose(ours[:, 1] - ours[:, 0], theirs, atol=1e-8, rtol=0)
    else:
        by_wins = isinstance(last, SVC | NuSVC) and not last.break_ties
        np.testing.assert_allclose(ours, theirs.round() if by_wins else theirs, atol=1e-8, rtol=0)


def name_of(steps):
    return " ".join(" ".join(map(str, steps)).split())[:100]


LOGISTIC, TANGENT = linear.LogisticRegression(), [Covariances(), TangentSpace()]
METRICS = ["riemann", "logeuclid", "euclid"]
ON_SIGNAL = [
    [CSP(3), LDA()],
    [CSP(3, reg="ledoit_wolf", log=True, norm_trace=True, cov_est="epoch"), LDA()],
    [CSP(3, reg=0.1, log=False, rank="full"), LDA()],
    [CSP(2, rank={"eeg": 4}, info=mne.create_info(CHANNELS, SFREQ, "eeg")), LinearModel(LOGISTIC)],
    [CSP(3, transform_into="csp_space"), *TANGENT, LOGISTIC],
    [Scaler(scalings="mean"), Vectorizer(), LOGISTIC],
    [Scaler(scalings="median", with_mean=False), CSP(3), LDA()],
    [Scaler(scalings="median", with_std=False), CSP(3), LDA()],
    [Vectorizer(), LDA(solver="lsqr", shrinkage="auto")],
    [Vectorizer(), scalers.StandardScaler(), PCA(10), SVC()],
    [Xdawn(1), Vectorizer(), LDA(solver="eigen", shrinkage=0.2)],
    *([Covariances(name), TangentSpace(), LOGISTIC] for name in ("scm", "cov", "oas", "lwf", "corr")),
    *([XdawnCovariances(1, estimator=name), TangentSpace(), LOGISTIC] for name in ("scm", "cov", "oas", "lwf", "corr")),
    [XdawnCovariances(1, applyfilters=False, estimator="oas"), MDM()],
    [ERPCovariances(estimator="lwf"), MDM()],
    [ERPCovariances(svd=2), TangentSpace(), LOGISTIC],
    [Covariances("oas"), spatialfilters.CSP(3), LDA()],
    [Covariances(), spatialfilters.CSP(3, log=False), MDM()],
    [Covariances(), Vectorizer(), scalers.StandardScaler(), LOGISTIC],
    *([Covariances(), TangentSpace(metric), scalers.StandardScaler(), LOGISTIC] for metric in METRICS),
    *([Covariances(), kind(metric)] for metric in METRICS for kind in (MDM, FgMDM)),
    [Covariances(), MDM({"mean": "logeuclid", "distance": "riemann"})],
    [Covariances(), TangentSpace({"mean": "harmonic", "map": "riemann"}), LOGISTIC],
    [Covariances(), MDM(), LDA()],
    [Covariances(), TSClassifier()],
    [make_pipeline(Covariances(), "passthrough"), make_pipeline(TangentSpace(), None), LOGISTIC],
    [*TANGENT, GridSearchCV(make_pipeline(PCA(), LDA()), {"pca__n_components": [3, 9]}, cv=2)],
]
ON_FEATURES = [
    [scalers.StandardScaler(with_mean=False), LDA()],
    [scalers.StandardScaler(with_std=False), LOGISTIC],
    [scalers.RobustScaler(unit_variance=True), LOGISTIC],
    [scalers.MinMaxScaler((-1, 2)), LOGISTIC],
    [scalers.MaxAbsScaler(), LOGISTIC],
    [PCA(0.8, whiten=True), LOGISTIC],
    [selection.SelectKBest(k=4), LOGISTIC],
    [selection.VarianceThreshold(0.06), LOGISTIC],
    [selection.RFE(LOGISTIC, step=4), LOGISTIC],
    [selection.SelectFromModel(LOGISTIC), LOGISTIC],
    [LDA(), KNN(3)],
    [LDA(solver="eigen", n_components=1), QDA()],
    [QDA(reg_param=0.1)],
    [linear.RidgeClassifier()],
    [linear.RidgeClassifierCV()],
    [linear.LogisticRegression(fit_intercept=False)],
    [linear.SGDClassifier(random_state=0)],
    [linear.Perceptron()],
    [PASSIVE_AGGRESSIVE],
    [LinearSVC()],
    *([SVC(kernel=kernel, coef0=0.3)] for kernel in ("linear", "poly", "rbf", "sigmoid")),
    [SVC(gamma="auto", break_ties=True, class_weight="balanced")],
    [NuSVC()],
    [KNN(4)],  # An even number has ties.
    [KNN(4, weights="distance")],
]


@pytest.mark.parametrize(("labels", "unit"), [(["right", "left"], "V"), ([7, 2, 30, 4], None)])
@pytest.mark.parametrize("steps", ON_SIGNAL + [TANGENT + steps for steps in ON_FEATURES], ids=name_of)
def test_labels_and_scores_are_the_pipelines(steps, labels, unit):
    scale, (x, y) = 1e-6 if unit else 1.0, simulated(labels, 1)
    pipeline = fitted(steps, scale * x, y)
    has_no_scale = getattr(steps[0], "with_std", True) is False
    decoder = imported(pipeline, unit=unit or ("µV" if has_no_scale else None))
    assert decoder.classes == tuple(sorted(labels))
    assert decoder.learned[1]["probe_classes"] == sorted(labels)
    assert_same(pipeline, decoder, simulated(labels, 2)[0], scale)


@pytest.mark.parametrize(
    "steps",
    [
        [CSP(3), SVC(kernel="sigmoid")],
        [XdawnCovariances(1, estimator="lwf"), FgMDM()],
        [Covariances("corr"), TangentSpace(), KNN(weights="distance")],
    ],
    ids=name_of,
)
def test_every_instruction_set_runs_the_operations_that_only_imports_use(steps, isa):
    pipeline = fitted(steps, *simulated([1, 2, 3], 1))
    assert_same(pipeline, imported(pipeline), simulated([1, 2, 3], 2)[0])


@pytest.mark.parametrize(
    "estimate",
    [
        *(Covariances(name, assume_centered=True) for name in ("scm", "oas", "lwf")),
        Covariances("cov", bias=True),
        Covariances("cov", ddof=2),
    ],
)
def test_the_settings_of_an_estimator_count(estimate):
    pipeline = make_pipeline(estimate, MDM()).fit(*simulated([0, 1], 1))
    assert_same(pipeline, imported(pipeline), simulated([0, 1], 2)[0])


def test_a_tie_of_wins_goes_to_the_first_class_as_in_libsvm():
    x, y = simulated([0, 1, 2, 3], 1)
    pipeline = fitted([*TANGENT, SVC(kernel="linear")], x, np.random.default_rng(0).permutation(y))
    x = simulated([0, 1, 2, 3], 2)[0]
    assert np.any(pipeline.predict(x) != pipeline.decision_function(x).argmax(axis=1))
    assert_same(pipeline, imported(pipeline), x)


def test_a_training_window_is_its_own_only_neighbour():
    x, y = simulated([0, 1, 2], 1)
    decoder = imported(fitted([Vectorizer(), KNN(weights="distance")], x, y))
    np.testing.assert_array_equal(decoder.decode(np.hstack(list(x))).scores, np.eye(3)[y])


def test_a_search_around_the_pipeline_gives_its_best():
    x, y = simulated([False, True], 1)
    search = GridSearchCV(make_pipeline(CSP(), LDA()), {"csp__n_components": [1, 4]}, cv=2).fit(x, y)
    assert_same(search.best_estimator_, imported(search), x)


def test_mnes_constant_scalings():
    x, y = simulated([0.0, 1.0], 1)
    pipeline = fitted([Scaler(mne.create_info(CHANNELS, SFREQ, "eeg")), Vectorizer(), LOGISTIC], 1e-6 * x, y)
    assert_same(pipeline, imported(pipeline, unit="V"), x, 1e-6)


@pytest.mark.parametrize(
    "steps",
    [
        [Vectorizer(), scalers.StandardScaler(), PCA(8, whiten=True), LDA()],
        [Vectorizer(), PCA(8), LDA(), QDA()],
        [Scaler(scalings="mean"), CSP(3), SVC()],
        [*TANGENT, LOGISTIC],
        [XdawnCovariances(1), MDM()],
    ],
    ids=name_of,
)
def test_a_pipeline_that_was_fitted_on_single_precision(steps):
    x, y = simulated([0, 1], 1)
    pipeline = fitted(steps, x.astype(np.float32), y)
    assert_same(pipeline, imported(pipeline), x)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([*TANGENT, RandomForestClassifier(2)], "RandomForestClassifier"),
        ([*TANGENT, scalers.Normalizer(), LDA()], "Normalizer"),
        ([Covariances("hub"), MDM()], "Covariances with estimator='hub'"),
        ([Covariances(), TangentSpace(tsupdate=True), LDA()], "TangentSpace with tsupdate=True"),
        ([Covariances(), FgMDM(tsupdate=True)], "FgMDM with tsupdate=True"),
        ([Covariances(), MDM("logdet")], "MDM with metric='logdet'"),
        ([*TANGENT, scalers.MinMaxScaler(clip=True), LDA()], "MinMaxScaler with clip=True"),
        ([*TANGENT, KNN(p=1)], "KNeighborsClassifier with p=1"),
        ([*TANGENT, KNN(metric="cosine")], "metric='cosine'"),
        ([*TANGENT, SVC(kernel=lambda a, b: a @ b.T)], "SVC with kernel="),
        (TANGENT, "end with a classifier"),
        ([*TANGENT, GridSearchCV(LDA(), {"tol": [0.1]}, refit=False)], "refit=True"),
    ],
)
def test_what_is_lacking_is_refused_by_name(steps, words):
    with pytest.raises(InputError, match=words):
        imported(fitted(steps, *simulated([0, 1], 1)))


@pytest.mark.parametrize(
    "steps",
    [
        [CSP(norm_trace=True), LDA()],
        [Scaler(mne.create_info(CHANNELS, SFREQ, "eeg")), Vectorizer(), LOGISTIC],
        [Vectorizer(), selection.SelectKBest(), LDA()],
        [Covariances(), Vectorizer(), scalers.StandardScaler(), LOGISTIC],
        [Covariances(), spatialfilters.CSP(), LDA()],
        [XdawnCovariances(1), MDM()],
    ],
    ids=name_of,
)
def test_a_pipeline_of_volts_has_to_say_so(steps):
    x, y = simulated([0, 1], 1)
    with pytest.raises(InputError, match="volts"):
        imported(fitted(steps, 1e-6 * x, y))


def test_a_pipeline_of_ready_covariances_is_told_what_to_add():
    x, y = simulated([0, 1], 1)
    classifier = MDM().fit(Covariances().transform(x), y)
    with pytest.raises(InputError, match="MDM takes covariances"):
        imported(classifier)
    pipeline = make_pipeline(Covariances(), classifier)
    assert_same(pipeline, imported(pipeline), x)


def test_a_step_that_computes_something_else_fails_the_proof():
    pipeline = fitted([*TANGENT, KNN()], *simulated([0, 1], 1))
    honest = pipeline[1].transform
    pipeline[1].transform = lambda x: honest(x) + 1e-6
    with pytest.raises(InputError, match="TangentSpace differs"):
        imported(pipeline)


def test_other_labels_than_the_highest_scores_fail_the_proof():
    x, y = simulated([0, 1], 1)
    pipeline = fitted([*TANGENT, LDA(priors=[1 - 1e-12, 1e-12])], x, y)
    pipeline[-1].predict = lambda x: np.zeros(len(x), int)  # It is wrong only where no random probe goes.
    with pytest.raises(InputError, match="labels"):
        imported(pipeline)
