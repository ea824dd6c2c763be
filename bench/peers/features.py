"""Stages from features to features, scores and decisions. There are two classes."""

from collections import deque

import numpy as np
from pyriemann.tangentspace import TangentSpace as RiemannTangentSpace
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_kernels
from sklearn.svm import SVC

from fastbci._training.inner_folds import inner_folds

from .base import Peer, merged, with_signs

LOST_VARIANCE = 1e-8


def table(x, y):
    """Windows in rows, and their labels."""
    return x.reshape(-1, x.shape[-1]), np.repeat(y, x.shape[1])


def folds_of(x, y):
    """The same three folds of whole trials as ours, so that the two sides make the same choices."""
    return inner_folds(np.repeat(y, x.shape[1]), np.repeat(np.arange(len(x)), x.shape[1]), 3, 0, "")


def times(x, matrix):
    """One product, where NumPy would make one for each trial."""
    return x @ matrix if x.ndim < 3 else (x.reshape(-1, x.shape[-1]) @ matrix).reshape(*x.shape[:-1], -1)


def of_function(matrices, function):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ vectors.mT


class TangentSpace(Peer):
    uses = "pyRiemann's mean, batched `eigh`"

    def mean(self, matrices):
        return RiemannTangentSpace().fit(matrices).reference_

    def fit(self, x, y):
        n = round((x.shape[-1] / self.layout.bands) ** 0.5)
        bands = x.reshape(-1, self.layout.bands, n, n).swapaxes(0, 1)
        means = np.array([self.mean(band) for band in bands])
        self.whiteners = of_function(means, lambda values: values**-0.5)
        rows, columns = np.triu_indices(n)
        self.upper, self.weights = rows * n + columns, np.where(rows < columns, 2**0.5, 1)

    def __call__(self, x):
        matrices = x.reshape(*x.shape[:-1], *self.whiteners.shape)
        logarithms = of_function(self.whiteners @ matrices @ self.whiteners, np.log)
        return merged(merged(logarithms).take(self.upper, axis=-1) * self.weights)


class Scale(Peer):
    def fit(self, x, y):
        if self.stage.method == "zscore":
            self.centre, self.scale = x.mean(axis=(0, 1)), 1 / x.std(axis=(0, 1))
        else:
            low, high = x.min(axis=(0, 1)), x.max(axis=(0, 1))
            self.centre, self.scale = (low + high) / 2, 2 / (high - low)

    def __call__(self, x):
        return (x - self.centre) * self.scale


class Linear(Peer):
    def __call__(self, x):
        return times(x, self.matrix) + self.offset

    def set_margin(self, weights, bias):
        self.matrix, self.offset = np.outer(weights, [-0.5, 0.5]), bias * np.array([-0.5, 0.5])


class PCA(Linear):
    uses = "`eigh` of the smaller Gram matrix"

    def fit(self, x, y):
        mean, count = x.mean(axis=(0, 1)), self.stage.components
        rows = table(x, y)[0] - mean
        is_wide = len(rows) < len(mean)
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows))
        if isinstance(count, float):
            count = np.searchsorted(np.cumsum(values) / values.sum(), count) + 1
        axes = rows.T @ (vectors[:, :count] / np.sqrt(values[:count])) if is_wide else vectors[:, :count]
        self.matrix = with_signs(axes.T).T
        self.offset = -mean @ self.matrix


def discriminant(x, y):
    """Fisher's direction, by Cholesky or else a pseudo-inverse; the classes' centre; and their difference."""
    rows, labels = table(x, y)
    means = np.array([x[y == label].mean(axis=(0, 1)) for label in (0, 1)])
    rows = rows - means[labels]
    scale = np.einsum("ij,ij->j", rows, rows) ** -0.5
    rows *= scale
    difference = (means[1] - means[0]) * scale
    if len(rows) < len(scale):
        values, vectors = np.linalg.eigh(rows @ rows.T)
        values, vectors = values[values > LOST_VARIANCE], vectors[:, values > LOST_VARIANCE]
        solved = (vectors @ (rows @ difference @ vectors / values**2)) @ rows
    else:
        gram = rows.T @ rows
        factor, failed = linalg.lapack.dpotrf(gram)
        if failed or factor.diagonal().min() ** 2 < LOST_VARIANCE:
            values, vectors = np.linalg.eigh(gram)
            solved = vectors @ (difference @ vectors / np.where(values > LOST_VARIANCE, values, np.inf))
        else:
            solved = linalg.cho_solve((factor, False), difference)
    return solved * scale * len(rows), means.mean(axis=0), means[1] - means[0]


class LDA(Linear):
    def fit(self, x, y):
        if self.learned:
            self.matrix, self.offset = np.array(self.learned["weights"]).T, np.array(self.learned["bias"])
        elif self.stage.shrinkage:
            fitted = LinearDiscriminantAnalysis("lsqr", self.stage.shrinkage, [0.5, 0.5]).fit(*table(x, y))
            self.set_margin(fitted.coef_[0], fitted.intercept_[0])
        else:
            weights, centre, _ = discriminant(x, y)
            self.set_margin(weights, -weights @ centre)


class LDAReduce(Linear):
    def fit(self, x, y):
        weights, centre, difference = discriminant(x, y)
        self.matrix = with_signs(weights[None] / np.sqrt(weights @ difference)).T
        self.offset = -centre @ self.matrix


class Logistic(Linear):
    uses = "`LogisticRegression`"

    def fit(self, x, y):
        fitted = LogisticRegression(C=self.stage.C, class_weight="balanced", solver="newton-cg", tol=1e-7)
        fitted.fit(*table(x, y))
        self.set_margin(fitted.coef_[0], fitted.intercept_[0])


class QDA(Peer):
    def fit(self, x, y):
        rows, labels = table(x, y)
        means = np.array([rows[labels == label].mean(axis=0) for label in (0, 1)])
        own = np.array([np.atleast_2d(np.cov(rows[labels == label].T, bias=True)) for label in (0, 1)])
        factors = np.linalg.cholesky(own + self.stage.shrinkage * (own.mean(axis=0) - own))
        whiteners = np.linalg.inv(factors)
        self.matrix, self.offset = np.vstack(whiteners).T, -np.matvec(whiteners, means).ravel()
        self.constants = np.log(0.5) - np.log(factors.diagonal(0, 1, 2)).sum(axis=1)

    def __call__(self, x):
        whitened = (times(x, self.matrix) + self.offset).reshape(*x.shape[:-1], 2, -1)
        return self.constants - 0.5 * np.vecdot(whitened, whitened)


class KNN(Peer):
    uses = "distances by one product"

    def fit(self, x, y):
        rows, labels = table(x, y)
        self.matrix, self.squares, self.votes = -2 * rows.T, np.vecdot(rows, rows), np.eye(2)[labels] / self.stage.k

    def __call__(self, x):
        nearest = np.argpartition(times(x, self.matrix) + self.squares, self.stage.k)[..., : self.stage.k]
        return self.votes[nearest].sum(axis=-2)


class SVM(Linear):
    uses = "`SVC` on a ready kernel, scored by products"

    def fit(self, x, y):
        (rows, labels), stage = table(x, y), self.stage
        self.gamma = 1 / (rows.shape[1] * rows.var())
        settings = {"degree": stage.degree, "gamma": self.gamma, "coef0": 1}
        gram = pairwise_kernels(rows, metric=stage.kernel, filter_params=True, **settings)

        def machine(cost, train):
            return SVC(C=cost, kernel="precomputed", class_weight="balanced").fit(gram[train][:, train], labels[train])

        def accuracy(cost):
            folds = folds_of(x, y)
            return sum(machine(cost, train).score(gram[test][:, train], labels[test]) for train, test in folds)

        fitted = machine(stage.C or self.learned.get("C") or max((0.01, 0.1, 1, 10), key=accuracy), slice(None))
        vectors, weights = rows[fitted.support_], 2 * fitted.dual_coef_[0]
        self.set_margin(weights @ vectors if stage.kernel == "linear" else weights, 2 * fitted.intercept_[0])
        self.vectors, self.squares = self.gamma * vectors.T, self.gamma * np.vecdot(vectors, vectors)

    def __call__(self, x):
        if self.stage.kernel == "poly":
            base = times(x, self.vectors) + 1
            x = base * base * base if self.stage.degree == 3 else base**self.stage.degree
        elif self.stage.kernel == "rbf":
            x = np.exp(2 * times(x, self.vectors) - self.squares - self.gamma * np.vecdot(x, x)[..., None])
        return super().__call__(x)


class SFS(Peer):
    uses = "a search over all features at once"

    def fit(self, x, y):
        self.selected = np.array(self.learned.get("selected") or self.search(*table(x, y), folds_of(x, y)))

    def search(self, rows, labels, folds):
        """Each chosen feature is regressed out of the others, so a further one adds one term to the LDA's margin."""
        states, selected, reached = [], [], 0
        for train, test in folds:
            means = np.array([rows[train & (labels == label)].mean(axis=0) for label in (0, 1)])
            signed = (rows[test] - means.mean(axis=0)) * (2 * labels[test, None] - 1)
            weights = 0.5 / np.bincount(labels[test])[labels[test]] / len(folds)
            states.append((rows[train] - means[labels[train]], signed, means[1] - means[0], weights, 0 * weights))
        while len(selected) != self.stage.max_features:
            accuracies, terms = 0, []
            for within, signed, difference, weights, margins in states:
                terms.append(signed * (difference / (np.einsum("ij,ij->j", within, within) + 1e-12)))
                accuracies += weights @ (margins[:, None] + terms[-1] > 0)
            best = int(accuracies.round(12).argmax())
            if accuracies[best] < reached + self.stage.gain:
                break
            selected, reached = [*selected, best], accuracies[best]
            for (within, signed, difference, _, margins), term in zip(states, terms, strict=True):
                margins += term[:, best]
                slopes = within[:, best] @ within / (within[:, best] @ within[:, best])
                for each in (within, signed, difference):
                    each -= each[..., best, None] * slopes
        return selected

    def __call__(self, x):
        return x.take(self.selected, axis=-1)


class Vote(Peer):
    def __call__(self, x):
        counts = np.cumsum(np.eye(2)[x.argmax(axis=-1)], axis=-2)
        counts[..., self.stage.length :, :] -= counts[..., : -self.stage.length, :]
        return counts / counts.sum(axis=-1, keepdims=True)

    def live(self):
        votes, counts = deque(), [0, 0]

        def push(scores):
            votes.append(scores.argmax())
            counts[votes[-1]] += 1
            if len(votes) > self.stage.length:
                counts[votes.popleft()] -= 1
            return [count / len(votes) for count in counts]

        return push


class Threshold(Peer):
    """Rows compare scores, which a threshold leaves as they are."""

    def __call__(self, x):
        if not isinstance(self.stage.threshold, str):
            self.labels = np.where(x.max(axis=-1) > self.stage.threshold, x.argmax(axis=-1), -1)
        return x


class Evidence(Peer):
    """It decodes with the weights that ours learned."""

    def steps(self, x):
        margins = self.learned["factor"] * (x[..., 1] - x[..., 0]) + self.learned["bias"][1] - self.learned["bias"][0]
        return self.learned["discount"] * np.clip(margins, -4, 4)

    def adder(self):
        retention = float(np.exp(-self.layout.hop / self.layout.sfreq / self.stage.memory))
        enough, total = float(np.log(self.stage.confidence / (1 - self.stage.confidence))), 0.0

        def add(step):
            nonlocal total
            reached = retention * total + step
            total = 0.0 if abs(reached) >= enough else reached
            return reached

        return add

    def probabilities(self, margins):
        return 1 / (1 + np.exp(np.multiply.outer(margins, [1, -1])))

    def __call__(self, x):
        return self.probabilities(list(map(self.adder(), self.steps(x).tolist())))

    def live(self):
        add = self.adder()
        return lambda scores: self.probabilities(add(self.steps(scores)))


class Probability(Evidence):
    """For a smoothed value, with the weights that ours learned."""

    @property
    def retention(self):
        return float(np.exp(-self.layout.hop / self.layout.sfreq / self.stage.smooth))

    def steps(self, x):
        margins = self.learned["factor"] * (x[..., 1] - x[..., 0])
        return self.learned["gain"] * (1 - self.retention) * np.clip(margins, -4, 4)

    def adder(self):
        retention, total = self.retention, 0.0

        def add(step):
            nonlocal total
            total = retention * total + step
            return total

        return add

    def __call__(self, x):
        return self.probabilities(signal.lfilter([1], [1, -self.retention], self.steps(x)))
