"""Classifiers that need every training window at once. The engine scores them."""

import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from fastbci._math.gaussian import Priors, class_priors
from fastbci._math.logistic import logistic_regression
from fastbci._math.probability import softmax_factor
from fastbci._math.transfer import size_of
from fastbci._model import operations as op
from fastbci._training.inner_folds import inner_folds, thinned
from fastbci._training.training import Fit, Operations, Table, Training
from fastbci._training.transfer import account, transfer_on_tangents
from fastbci._utils.validation import Floats, Integers, Mask
from fastbci.errors import InputError
from fastbci.stages._discriminants import WithPriors

# The costs that an SVM tries. Of equally good ones the least wins, for its wider margin.
COSTS = (0.01, 0.1, 1.0, 10.0)
COST_FOLDS = 3
# An SVM's time grows faster than the square of its windows, and with the cost where classes overlap. These two
# limits hold the choice of a cost to a few seconds. A step of the solver visits every window once.
MOST_WINDOWS = 2000
MOST_VISITS = 200_000_000
MOST_IN_GRAM = 4000  # windows, whose kernel matrix takes 128 MB
TRUST_FOLDS = 5  # on which a logistic regression is weighed against the others
LEAST_SHARE = 1e-300  # stands for a share of zero under a logarithm

_WITHOUT_PRIORS = {"priors": "empirical"}  # how these stages were fitted before they had the setting


@dataclass(frozen=True)
class KNN(WithPriors):
    """Classify by the k nearest neighbours: each class scores its share of the nearest training windows.

    Args:
        k: The number of neighbours, by Euclidean distance.
        priors: As in `LDA`. A neighbour counts for its class's prior divided by that class's number of training
            windows, so a class with fewer than `k` windows can win too. The shares sum to 1.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.KNN(k=3)]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).decode(trials[-1]).labels.tolist()
        ['task', 'task']
    """

    k: int = 10
    priors: Priors = "equal"
    earlier_defaults = _WITHOUT_PRIORS
    score_kind = "shares"

    def __post_init__(self) -> None:
        self._count("k")
        self._check_priors()

    def fit(self, training: Training) -> Operations:
        features, labels, _ = training.table()
        if self.k > len(features):
            raise InputError(f"KNN's k is {self.k}, but there are {len(features)} training windows. Use at most that.")
        n_classes = len(training.classes)
        shares: list[op.Operation] = [op.Distances(features), op.Nearest(self.k, n_classes, labels)]
        weights = _class_weights(self.priors, labels)
        return shares if np.all(weights == 1) else [*shares, *_weighted_shares(weights)]


@dataclass(frozen=True)
class Logistic(WithPriors):
    """Classify by logistic regression. The softmax of the scores is each class's probability.

    Directly after `TangentSpace`, it can also learn from `others`. Its scores are then added to those of a classifier
    trained on them, and scaled on held-out trials.

    Args:
        C: The inverse strength of the penalty on the weights, `|w|² / (2 C)`.
        priors: As in `LDA`. It weights each class's errors: `"equal"` is scikit-learn's `class_weight="balanced"`.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.Logistic()]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).decode(trials[-1]).labels.tolist()
        ['task', 'task']
    """

    C: float = 1.0
    priors: Priors = "equal"
    earlier_defaults = _WITHOUT_PRIORS
    weighs_others = True
    score_kind = "log-probabilities"

    def __post_init__(self) -> None:
        self._number("C")
        self._check_priors()

    def fit(self, training: Training) -> Fit | Operations:
        table = training.table()
        if training.trials.others:
            return self._with_others(training, table)
        return op.FeatureMap(*self._regression(table.features, table.labels))

    def _with_others(self, training: Training, table: Table) -> Fit:
        features, labels, trials = table
        transferred = transfer_on_tangents(training, table)
        if not training.trials.labelled:
            return Fit(op.FeatureMap(*transferred.alone()), account(training, transferred, 1.0))
        held_out = np.zeros_like(transferred.scores)
        for train, test in inner_folds(labels, trials, TRUST_FOLDS, training.overlap, "Logistic with others"):
            weights, bias = self._regression(features[train], labels[train])
            held_out[test] = features[test] @ weights.T + bias
        independent = training.n_independent(table)
        share = transferred.share(held_out, labels, independent)
        own = (1 - share) / size_of(held_out)
        factor = softmax_factor(own * held_out + share * transferred.scores, labels, independent)
        weights, bias = self._regression(features, labels)
        weights = own * weights + share * np.hstack(transferred.weights)
        bias = own * bias + share * transferred.bias
        return Fit(
            op.FeatureMap(factor * weights, factor * bias), account(training, transferred, share, held_out, labels)
        )

    def _regression(self, features: Floats, labels: Integers) -> tuple[Floats, Floats]:
        return logistic_regression(features, labels, self.C * _class_weights(self.priors, labels)[labels])


@dataclass(frozen=True)
class SVM(WithPriors):
    """Classify by a support vector machine for each pair of classes, as scikit-learn's `SVC`. Put `Scale` before it.

    Two classes score minus and plus the margin. With more, each scores its number of wins, plus a fraction from its
    margins that breaks ties.

    To bound the time, an SVM that chooses `C` trains on at most about 2,000 evenly spaced windows, which the classes
    share by their priors, and skips costs that converge slowly. `Decoder.learned` says when it did. Giving `C` lifts
    both limits.

    Args:
        kernel: `"linear"`, `"poly"` for `(gamma x'y + 1)^degree`, or `"rbf"` for `exp(-gamma |x - y|²)`.
        C: The cost of an error. None chooses from 0.01, 0.1, 1 and 10, over three inner folds that keep trials whole.
        degree: The degree of the polynomial kernel, up to 16.
        gamma: The kernel's scale. The default is `1 / (n_features * variance)`.
        priors: The weight of each class's errors, as in `Logistic`.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.Scale(), fb.SVM(C=1)]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).decode(trials[-1]).labels.tolist()
        ['task', 'task']
    """

    kernel: str = "linear"
    C: float | None = None
    degree: int = 3
    gamma: float | None = None
    priors: Priors = "equal"
    earlier_defaults = _WITHOUT_PRIORS

    def __post_init__(self) -> None:
        self._choice("kernel", ["linear", "poly", "rbf"])
        self._count("degree", most=16)
        for name in ("C", "gamma"):
            if getattr(self, name) is not None:
                self._number(name)
        self._check_priors()

    def fit(self, training: Training) -> Fit:
        table = training.table()
        gamma = self.gamma or 1 / float(table.features.shape[1] * table.features.var() or 1)
        if self.C is None:
            machine, vectors, limits = self._with_best_cost(table, gamma, training.overlap)
        elif len(table.labels) <= MOST_IN_GRAM:
            machine = self._machine(self.C, gamma, table.labels).fit(self._gram(table.features, gamma), table.labels)
            vectors, limits = table.features[machine.support_], []
        else:
            machine = self._machine(self.C, gamma, table.labels, self.kernel).fit(table.features, table.labels)
            vectors, limits = machine.support_vectors_, []
        n_classes = len(training.classes)
        learned = {"C": machine.C, "gamma": gamma, "n_support": len(vectors)}
        if limits:
            learned["summary"] = f"To bound its time, the SVM {', and '.join(limits)}. Give C to lift the limits."

        # scikit-learn has turned the one margin of two classes to favour the second.
        ending = op.FeatureScale(1, np.zeros(2, int), np.array([-1, 1])) if n_classes == 2 else op.PairVotes(n_classes)
        return Fit([*pair_margins(machine, self.kernel, gamma, vectors), ending], learned)

    def _machine(self, cost: float, gamma: float, labels: Integers, kernel: str = "precomputed") -> Any:
        from sklearn.svm import SVC

        by_class = _class_weights(self.priors, labels)
        weights = None if np.all(by_class == 1) else dict(enumerate(by_class))  # Given any, SVC takes longer to start.
        return SVC(
            C=cost, kernel=kernel, degree=self.degree, gamma=gamma, coef0=1, class_weight=weights, break_ties=True
        )

    def _gram(self, features: Floats, gamma: float) -> Floats:
        """One matrix product is several times as fast as libsvm's loops, and serves every fit."""
        from sklearn.metrics import pairwise_kernels

        settings = {"degree": self.degree, "gamma": gamma, "coef0": 1}
        return np.asarray(pairwise_kernels(features, metric=self.kernel, filter_params=True, **settings))

    def _with_best_cost(self, table: Table, gamma: float, overlap: int) -> tuple[Any, Floats, list[str]]:
        """The fitted machine, its support vectors, and a phrase for each limit that it met."""
        kept = _thinned_by_priors(table.labels, self.priors)
        features, labels = table.features[kept], table.labels[kept]
        folds = inner_folds(table.labels, table.trials, COST_FOLDS, overlap, "An SVM without a given C")
        gram = self._gram(features, gamma)
        accuracies = self._accuracies(gram, labels, [(train[kept], test[kept]) for train, test in folds], gamma)
        cost = max(accuracies, key=accuracies.__getitem__, default=COSTS[0])
        machine = self._machine(cost, gamma, labels)
        converged = _fit_within(machine, gram, labels, len(COSTS) * COST_FOLDS * MOST_VISITS)

        limits = []
        if len(labels) < len(table.labels):
            limits.append(f"trained on {len(labels)} of {len(table.labels)} windows")
        if len(accuracies) < len(COSTS):
            limits.append(f"skipped costs of {COSTS[len(accuracies)]:g} and more, which were slow to converge")
        if not converged:
            limits.append("stopped before it converged, which Scale before it usually prevents")
        return machine, features[machine.support_], limits

    def _accuracies(
        self, gram: Floats, labels: Integers, folds: list[tuple[Mask, Mask]], gamma: float
    ) -> dict[float, float]:
        """Each cost's accuracy, summed over the folds, up to the first cost that does not converge."""
        say = _class_weights(self.priors, labels)[labels]
        accuracies: dict[float, float] = {}
        parts = [(gram[np.ix_(train, train)], gram[np.ix_(test, train)]) for train, test in folds]
        right, is_settled = np.zeros(len(folds)), np.zeros(len(folds), dtype=bool)
        for cost in COSTS:
            for k in np.flatnonzero(~is_settled):
                (train, test), (known, unknown) = folds[k], parts[k]
                machine = self._machine(cost, gamma, labels[train])
                if not _fit_within(machine, known, labels[train], MOST_VISITS):
                    return accuracies
                right[k] = np.average(machine.predict(unknown) == labels[test], weights=say[test])
                # The cost only bounds the coefficients. Where none reaches it, a higher one gives the same machine.
                is_settled[k] = np.abs(machine.dual_coef_).max() < cost * machine.class_weight_.min()
            accuracies[cost] = right.sum()
        return accuracies


def _class_weights(priors: Priors, labels: Integers) -> Floats:
    """What a window of each class counts for, with a mean of 1 over the windows. Exactly 1 where all count alike."""
    counts = np.bincount(labels)
    weights: Floats = class_priors(priors, counts.tolist()) * len(labels) / counts
    return np.ones(len(counts)) if np.abs(weights - 1).max() <= 1e-12 else weights


def _weighted_shares(weights: Floats) -> list[op.Operation]:
    """From shares s to w s / sum(w s). The engine divides by subtracting logarithms."""
    n_classes = len(weights)
    parts_and_sum = op.FeatureMap(np.vstack([np.diag(weights), weights]), np.zeros(n_classes + 1))
    sum_over_parts = op.FeatureMap(np.column_stack([-np.eye(n_classes), np.ones(n_classes)]), np.zeros(n_classes))
    return [parts_and_sum, op.Logarithm(LEAST_SHARE), sum_over_parts, op.Exponential(1.0)]


def _thinned_by_priors(labels: Integers, priors: Priors) -> Mask:
    """About MOST_WINDOWS windows, shared by the priors. What a rare class cannot fill goes to the others."""
    counts = np.bincount(labels)
    shares, room = class_priors(priors, counts.tolist()), MOST_WINDOWS
    kept = np.zeros(len(labels), dtype=bool)
    in_turn = np.argsort(counts / shares)
    for turn, label in enumerate(in_turn):
        own = labels == label
        kept[own] = thinned(labels[own], round(room * shares[label] / shares[in_turn[turn:]].sum()))
        room -= int(kept[own].sum())
    return kept


def _fit_within(machine: Any, features: Floats, labels: Integers, visits: int) -> bool:
    """Fit an `SVC` with at most this many visits to a window, and say whether it converged."""
    from sklearn.exceptions import ConvergenceWarning

    machine.max_iter = visits // len(labels)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        machine.fit(features, labels)
    return bool(machine.fit_status_ == 0)


def pair_margins(machine: Any, kernel: str, gamma: float, vectors: Floats) -> list[op.Operation]:
    """From features to the margin of each pair of classes in an `SVC`, whose kernel may have been precomputed."""
    weights, bias = _pair_weights(machine), machine.intercept_
    if kernel == "linear":
        return [op.FeatureMap(weights @ vectors, bias)]
    if kernel == "rbf":
        return [op.Distances(vectors), op.Exponential(gamma), op.FeatureMap(weights, bias)]
    products = op.FeatureMap(gamma * vectors, np.full(len(vectors), float(machine.coef0)))
    curve = op.Power(machine.degree) if kernel == "poly" else op.HyperbolicTangent()
    return [products, curve, op.FeatureMap(weights, bias)]


def _pair_weights(machine: Any) -> Floats:
    """Each support vector's weight in the margin of each pair of classes, from libsvm's packed form."""
    owner = np.repeat(np.arange(len(machine.n_support_)), machine.n_support_)
    return np.array(
        [
            (owner == i) * machine.dual_coef_[j - 1] + (owner == j) * machine.dual_coef_[i]
            for i, j in combinations(range(len(machine.n_support_)), 2)
        ]
    )
