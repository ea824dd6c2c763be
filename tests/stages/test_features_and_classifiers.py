import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from references import as_trials, blobs
from scipy.linalg import eigh
from scipy.special import log_softmax, softmax
from sklearn import decomposition, preprocessing
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import fastbci as fb
from fastbci._training.inner_folds import inner_folds
from fastbci.stages import _classifiers as classifiers


def fitted(features, labels, *stages):
    return fb.Decoder([fb.Window(1), fb.Flatten(), *stages], 1).fit(as_trials(features), labels)


def scores(features, labels, *stages, on=None):
    return fitted(features, labels, *stages).decode((features if on is None else on).T).scores


def indices(labels):
    folds = inner_folds(labels, np.arange(len(labels)), 3, 0, "")
    return [(np.flatnonzero(train), np.flatnonzero(test)) for train, test in folds]


def test_lda_scores_are_the_papers_discriminants(isa, rng):
    x, y = blobs(rng, n_features=21, counts=[50, 90, 70])
    covariance = np.mean([np.cov(x[y == k].T, bias=True) for k in range(3)], axis=0)
    means = np.array([x[y == k].mean(axis=0) for k in range(3)])
    weights = np.linalg.solve(covariance, means.T)
    np.testing.assert_allclose(np.diff(scores(x, y, fb.LDA())), np.diff(x @ weights - np.diag(means @ weights) / 2))


@pytest.mark.parametrize(
    ("n_features", "shrinkage"), [(6, 0), (6, 0.3), (6, "auto"), (6, 1), (150, 0.1), (150, "auto")]
)
@pytest.mark.parametrize(
    ("priors", "theirs"), [("equal", [1 / 3] * 3), ("empirical", None), ([1, 1, 2], [0.25, 0.25, 0.5])]
)
def test_lda_equals_scikit_learns(rng, n_features, shrinkage, priors, theirs):
    x, y = blobs(rng, n_features=n_features, counts=[20, 40, 30])
    peer = LinearDiscriminantAnalysis("lsqr", shrinkage, theirs).fit(x, y)
    np.testing.assert_allclose(
        np.diff(scores(x, y, fb.LDA(shrinkage, priors))), np.diff(peer.decision_function(x)), atol=1e-7
    )


@pytest.mark.parametrize("n_features", [30, 200])
def test_lda_with_constant_repeated_and_too_many_features_equals_scikit_learns(rng, n_features):
    x, y = blobs(rng, n_features=n_features, counts=40)
    x[:, 0], x[:, 1], x[:, 2] = 0, 0.5, x[:, 3]
    train = np.concatenate([np.flatnonzero(y == k)[:20] for k in range(3)])
    peer = LinearDiscriminantAnalysis().fit(x[train], y[train])
    ours = fitted(x[train], y[train], fb.LDA())
    np.testing.assert_array_equal(ours.decode(x.T).labels, peer.predict(x))
    assert not np.array(ours.learned[2]["weights"])[:, :2].any()


def test_sums_over_many_blocks_lose_nothing_to_a_large_mean(rng):
    x, y = blobs(rng, counts=300)
    near, far = (np.diff(scores(x + shift, y, fb.LDA())) for shift in (0, 1e7))
    np.testing.assert_allclose(far, near, atol=1e-6)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_lda_reduction_weighs_the_means_of_the_classes_equally(rng, n_classes):
    x, y = blobs(rng, n_classes, counts=[50, 80, 60, 40][:n_classes])
    count = min(2, n_classes - 1)
    peer = LinearDiscriminantAnalysis("eigen").fit(x, y)
    directions = eigh(np.cov(peer.means_.T), peer.covariance_)[1][:, ::-1][:, :count]
    expected = (x - peer.means_.mean(axis=0)) @ directions
    ours = fitted(x, y, fb.LDAReduce(count)).transform(x.T)
    np.testing.assert_allclose(ours * np.sign(ours[0] * expected[0]), expected, atol=1e-9)
    with pytest.raises(fb.FastBCIError, match=f"Use at most {n_classes - 1}"):
        fitted(x, y, fb.LDAReduce(n_classes))


def test_qda_equals_scikit_learns(isa, rng):
    x, y = blobs(rng, counts=[50, 80, 60])
    expected = QuadraticDiscriminantAnalysis().fit(x, y).decision_function(x)
    np.testing.assert_allclose(scores(x, y, fb.QDA(priors="empirical")), expected)


def test_qda_is_lda_at_full_shrinkage_and_ignores_lost_directions(rng):
    x, y = blobs(rng)
    np.testing.assert_allclose(np.diff(scores(x, y, fb.QDA(1))), np.diff(scores(x, y, fb.LDA())), atol=1e-9)
    padded = np.c_[x, x[:, 0], np.ones(len(x))]
    np.testing.assert_allclose(np.diff(scores(padded, y, fb.QDA())), np.diff(scores(x, y, fb.QDA())), atol=1e-8)


@pytest.mark.parametrize("k", [1, 10, 100])
def test_knn_equals_scikit_learns(isa, rng, k):
    x, y = blobs(rng, counts=67)
    peer, ours = (
        KNeighborsClassifier(k).fit(x[:100], y[:100]),
        fitted(x[:100], y[:100], fb.KNN(k, "empirical")).decode(x.T),
    )
    np.testing.assert_allclose(ours.scores, peer.predict_proba(x))
    np.testing.assert_array_equal(ours.labels, peer.predict(x))


@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf"])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_svm_equals_scikit_learns(isa, rng, kernel, n_classes):
    x, y = blobs(rng, n_classes)
    x -= 3
    peer, ours = (
        SVC(C=0.5, kernel=kernel, coef0=1, break_ties=True).fit(x, y),
        fitted(x, y, fb.SVM(kernel, 0.5)).decode(x.T),
    )
    np.testing.assert_allclose(
        ours.scores[:, 1] if n_classes == 2 else ours.scores, peer.decision_function(x), atol=1e-9
    )
    np.testing.assert_array_equal(ours.labels, peer.predict(x))


def test_the_cost_of_an_svm_is_that_of_a_grid_search(rng):
    x, y = blobs(rng)
    search = GridSearchCV(SVC(gamma=0.1, break_ties=True), {"C": [0.01, 0.1, 1, 10]}, cv=indices(y)).fit(x, y)
    assert fitted(x, y, fb.SVM("rbf", gamma=0.1)).learned[2]["C"] == search.best_params_["C"] > 0.01


def test_an_svm_tries_no_higher_cost_once_its_margin_is_hard(rng, monkeypatch):
    y = np.arange(60) % 2
    x = 0.2 * (rng.normal(size=(60, 300)) + 0.2 * y[:, None])
    search = GridSearchCV(SVC(kernel="linear"), {"C": [0.01, 0.1, 1, 10]}, cv=indices(y)).fit(x, y)
    costs, fit = [], classifiers._fit_within
    monkeypatch.setattr(classifiers, "_fit_within", lambda svm, *rest: costs.append(svm.C) or fit(svm, *rest))
    learned = fitted(x, y, fb.SVM()).learned[2]
    assert learned["C"] == search.best_params_["C"]
    assert "summary" not in learned
    assert max(costs) == 1


@pytest.mark.filterwarnings("ignore::FutureWarning")  # Later versions of scikit-learn call 1 / C alpha.
@pytest.mark.parametrize("n_classes", [2, 3])
def test_logistic_regression_equals_scikit_learns(rng, n_classes):
    x, y = blobs(rng, n_classes)
    expected = LogisticRegression(C=0.3, tol=1e-10, max_iter=5000).fit(x, y).predict_proba(x)
    np.testing.assert_allclose(softmax(scores(x, y, fb.Logistic(0.3)), axis=1), expected, atol=1e-5)


@pytest.mark.parametrize("counts", [[20, 100], [20, 100, 50]])
def test_the_default_priors_are_scikit_learns_balanced_class_weights(rng, counts):
    x, y = blobs(rng, len(counts), counts=counts)
    x -= 3
    peer = LogisticRegression(class_weight="balanced", tol=1e-10, max_iter=5000).fit(x, y)
    ours = softmax(scores(x, y, fb.Logistic()), axis=1)
    np.testing.assert_allclose(ours, peer.predict_proba(x), atol=1e-5)

    peer = SVC(C=0.5, class_weight="balanced", break_ties=True).fit(x, y)
    ours = scores(x, y, fb.SVM("rbf", 0.5))
    np.testing.assert_allclose(ours[:, 1] if len(counts) == 2 else ours, peer.decision_function(x), atol=1e-6)

    shares = KNeighborsClassifier(10).fit(x, y).predict_proba(x) / counts
    np.testing.assert_allclose(scores(x, y, fb.KNN()), shares / shares.sum(axis=1, keepdims=True), atol=1e-12)


@pytest.mark.parametrize("stages", [[fb.Logistic()], [fb.SVM()], [fb.KNN()], [fb.SFS(), fb.LDA()]], ids=str)
def test_a_rare_class_is_found_about_as_often_as_a_common_one(rng, stages):
    """The rare class has fewer windows than KNN has neighbours. The best possible recall is 0.89."""
    y, new = np.repeat([0, 1], [300, 9]), np.arange(2000) % 2
    x, later = (rng.normal(size=(len(each), 3)) + each[:, None] * [0, 1.7, 1.7] for each in (y, new))
    found = scores(x, y, *stages, on=later).argmax(axis=1)
    assert min(np.mean(found[new == k] == k) for k in (0, 1)) > 0.7


def test_an_svm_thins_the_common_class_and_keeps_the_rare_one(rng, monkeypatch):
    monkeypatch.setattr(classifiers, "MOST_WINDOWS", 500)
    y = rng.permutation(np.repeat([0, 1], [2800, 200]))
    for priors, counts in [("equal", [300, 200]), ("empirical", [467, 100])]:
        assert np.bincount(y[classifiers._thinned_by_priors(y, priors)]).tolist() == counts


def test_an_svm_with_equal_priors_chooses_its_cost_by_balanced_accuracy(rng):
    y = rng.permutation(np.repeat([0, 1], [30, 270]))
    x = rng.normal(size=(300, 4)) + y[:, None]
    machine, grid = SVC(gamma=0.3, class_weight="balanced"), {"C": [0.01, 0.1, 1, 10]}
    balanced, plain = (
        GridSearchCV(machine, grid, cv=indices(y), scoring=scoring).fit(x, y).best_params_["C"]
        for scoring in ("balanced_accuracy", "accuracy")
    )
    assert fitted(x, y, fb.SVM("rbf", gamma=0.3)).learned[2]["C"] == balanced != plain


@pytest.mark.parametrize("kind", [fb.KNN, fb.Logistic, fb.SVM])
def test_priors_are_checked_and_a_pickle_without_them_keeps_its_results(rng, kind):
    x, y = blobs(rng, counts=[24, 48, 24])
    old = kind()
    del vars(old)["priors"]
    restored = pickle.loads(pickle.dumps(old))
    assert restored == kind(priors="empirical")
    np.testing.assert_allclose(scores(x, y, restored), scores(x, y, kind(priors=[1, 2, 1])))
    with pytest.raises(fb.FastBCIError, match="priors cannot be 'balanced'"):
        kind(priors="balanced")
    with pytest.raises(fb.FastBCIError, match="2 priors for 3 classes"):
        fitted(x, y, kind(priors=[1, 2]))


@pytest.mark.parametrize("name", ["format-1/stft-svm", "format-1/dft-lda-knn", "format-1/tangent", "format-2/tangent"])
def test_a_stored_model_reports_the_priors_that_it_was_fitted_with(name):
    assert fb.load(Path(__file__).parents[1] / f"stored_models/{name}.fbci").stages[-1].priors == "empirical"


def test_an_svm_that_chooses_its_cost_bounds_its_work_and_says_so(rng, monkeypatch):
    x, y = rng.normal(size=(900, 20)), np.arange(900) % 2
    assert "summary" not in fitted(x[:100], y[:100], fb.SVM()).learned[2]
    monkeypatch.setattr(classifiers, "MOST_WINDOWS", 300)
    monkeypatch.setattr(classifiers, "MOST_VISITS", 200 * 3000)
    learned = fitted(x, y, fb.SVM()).learned[2]
    assert learned["n_support"] <= 300
    assert re.search(r" 300 of 900 .*skipped costs of 1 ", learned["summary"])
    assert "stopped before it converged" in fitted(1000 * x, y, fb.SVM()).learned[2]["summary"]
    given = fitted(x, y, fb.SVM(C=1)).learned[2]
    assert given["n_support"] > 600
    assert "summary" not in given


@pytest.mark.parametrize("n_features", [8, 400])
@pytest.mark.parametrize("components", [3, 0.95])
def test_pca_equals_scikit_learns(isa, rng, n_features, components):
    x, y = blobs(rng, n_features=n_features)
    expected = decomposition.PCA(components, svd_solver="full").fit_transform(x)
    np.testing.assert_allclose(fitted(x, y, fb.PCA(components)).transform(x.T), expected, atol=1e-8)


def test_scaling_equals_scikit_learns_and_zeroes_a_constant(rng):
    x, y = blobs(rng)
    x[:, 2] = 0.1
    for method, peer in [
        ("zscore", preprocessing.StandardScaler()),
        ("range", preprocessing.MinMaxScaler((-1, 1))),
    ]:
        expected = peer.fit_transform(x) * (np.arange(6) != 2)
        np.testing.assert_allclose(fitted(x, y, fb.Scale(method)).transform(x.T), expected, atol=1e-12)


def test_merged_maps_equal_the_steps_one_by_one(rng):
    x, y = blobs(rng, n_features=12)
    steps = [preprocessing.StandardScaler(), decomposition.PCA(5), preprocessing.MinMaxScaler((-1, 1))]
    peer = make_pipeline(*steps, LinearDiscriminantAnalysis("lsqr")).fit(x, y)
    ours = scores(x, y, fb.Scale("range"), fb.Scale(), fb.PCA(5), fb.Scale("range"), fb.LDA())
    np.testing.assert_allclose(log_softmax(ours, axis=1), peer.predict_log_proba(x), atol=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_forward_selection_equals_scikit_learns(rng, n_classes):
    peer = LinearDiscriminantAnalysis("lsqr", priors=[1 / n_classes] * n_classes)
    for _ in range(3):
        x, y = blobs(rng, n_classes, n_features=14, counts=[60, 21, 45][:n_classes])
        ours = fitted(x, y, fb.SFS())
        selected, reached = ours.learned[2]["selected"], [0, *ours.learned[2]["accuracies"]]
        # Step by step, since scikit-learn's selector lets rounding choose between equal features.
        for step in range(len(selected) + 1):
            accuracy = {
                j: cross_val_score(
                    peer, x[:, [*selected[:step], j]], y, cv=indices(y), scoring="balanced_accuracy"
                ).mean()
                for j in sorted(set(range(14)) - set(selected[:step]))
            }
            best = max(accuracy, key=lambda j: round(accuracy[j], 9))
            assert (accuracy[best] - reached[step] >= 0.01) == (step < len(selected))
            if step < len(selected):
                assert (selected[step], reached[step + 1]) == (best, pytest.approx(accuracy[best]))
        np.testing.assert_array_equal(ours.transform(x.T), x[:, selected])


def test_forward_selection_skips_copies_and_constants(rng):
    x, y = blobs(rng, n_features=3)
    selected = fitted(np.c_[np.ones(len(x)), x, x], y, fb.SFS(gain=0)).learned[2]["selected"]
    assert len(selected) == len(set(selected)) > 1
    assert set(selected) <= {1, 2, 3}
    assert len(fitted(x, y, fb.SFS(gain=0, max_features=1)).learned[2]["selected"]) == 1


@pytest.mark.parametrize("length", [1, 4, 40])
def test_a_vote_counts_the_last_labels_and_a_tie_goes_to_the_first_class(rng, length):
    x, y = blobs(rng)
    single, voted = (fitted(x, y, fb.LDA(), *ending).decode(x.T) for ending in ([], [fb.Vote(length)]))
    counts = np.array([np.bincount(single.labels[: i + 1][-length:], minlength=3) for i in range(len(x))])
    np.testing.assert_array_equal(voted.labels, counts.argmax(axis=1))
    np.testing.assert_allclose(voted.scores, counts / counts.sum(axis=1, keepdims=True))
