"""The simple linear decoders that `Auto` weighs against each other, with their held-out scores."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastbci._math.moments import csp_filters, principal_axes
from fastbci._math.probability import balanced_accuracy, class_weights, softmax_factor
from fastbci._math.riemann import mean_whitener, tangent_vectors
from fastbci._utils.validation import Floats, Integers, Mask

Band = tuple[float, float]
Folds = Sequence[tuple[Mask, Mask]]

RIDGE = 0.02  # as a share of the features' total variance, so it means the same for any unit and size
CSP_FILTERS, CSP_SHRINKAGE = 6, 0.05
# The reference only has to lie amid the windows, so a rough mean of a few serves.
MEAN_WINDOWS, MEAN_TOLERANCE = 64, 0.05
# Held-out agreement is noisy on few trials, so the first choice stays unless another leads by this much.
HANDICAP = 0.1


class Expert(NamedTuple):
    """Its scores are weights @ features + bias, scaled so that the held-out ones have unit size."""

    held_out: Floats
    weights: Floats
    bias: Floats
    whitener: Floats | None = None  # for features in a tangent space
    tangents: Floats | None = None  # of the training windows, where that space is of all channels


class Choice(NamedTuple):
    name: str
    members: list[tuple[Band | None, Expert, float]]  # each with its band and its weight

    @property
    def held_out(self) -> Floats:
        return np.sum([weight * expert.held_out for _, expert, weight in self.members], axis=0)

    @property
    def bands(self) -> list[Band]:
        return list(dict.fromkeys(band for band, _, _ in self.members if band))

    @property
    def whiteners(self) -> list[tuple[int, Floats]]:
        """Each with the index of its band."""
        return [(self.bands.index(band), e.whitener) for band, e, _ in self.members if band and e.whitener is not None]

    def with_transferred(
        self,
        own_models: Sequence[tuple[Band, Expert]],
        weights: Sequence[Floats],
        bias: Floats,
        scores: Floats,
        share: float,
    ) -> "Choice":
        """With that share for another decoder, whose `scores` have unit size.

        It has `weights` on each own model's features. An own model that is no member becomes one, with no say of its
        own, unless the share is zero.
        """
        added = {id(expert): own for (_, expert), own in zip(own_models, weights, strict=True)}
        known = {id(expert) for _, expert, _ in self.members}
        added_models = [(band, expert, 0.0) for band, expert in own_models if share and id(expert) not in known]
        own_size, members = np.sqrt(np.mean(self.held_out**2)) or 1.0, []
        for band, expert, weight in [*self.members, *added_models]:
            own = (1 - share) * weight / own_size
            held_out, mixed, offset = own * expert.held_out, own * expert.weights, own * expert.bias
            if id(expert) in added:
                held_out = held_out + share * scores / len(own_models)
                mixed = mixed + share * added[id(expert)]
                offset = offset + share * bias / len(own_models)
            members.append((band, expert._replace(held_out=held_out, weights=mixed, bias=offset), 1.0))
        return Choice(self.name, members)

    def accuracy(self, labels: Integers) -> float:
        return balanced_accuracy(self.held_out, labels)

    def classifier(self, labels: Integers, independent: float) -> tuple[Floats, Floats]:
        """The weights on all members' features, and the bias, whose softmax is each class's probability."""
        factor = softmax_factor(self.held_out, labels, independent)
        weights = np.hstack([factor * weight * expert.weights for _, expert, weight in self.members])
        return weights, np.sum([factor * weight * expert.bias for _, expert, weight in self.members], axis=0)


def choose(choices: Sequence[Choice], labels: Integers, handicap: float = HANDICAP) -> Choice:
    merits = np.array([agreement(choice.held_out, labels) for choice in choices])
    merits[1:] -= handicap
    return choices[int(merits.argmax())]


def ridge(features: Floats, labels: Integers) -> tuple[Floats, Floats]:
    """Ridge regression on the class indicators, with every class weighing the same."""
    share = class_weights(labels)
    mean, n_classes = share @ features, labels.max() + 1
    rows = (features - mean) * np.sqrt(share)[:, None]
    targets = (np.eye(n_classes)[labels] - 1 / n_classes) * np.sqrt(share)[:, None]
    weights = penalised(rows, targets)
    return weights, -weights @ mean


def penalised(rows: Floats, targets: Floats) -> Floats:
    """The weights `(n_targets, n_features)` of a ridge regression on rows that are centred and weighted."""
    if len(rows) < rows.shape[1]:
        return _penalised_solve(rows @ rows.T, targets).T @ rows
    return _penalised_solve(rows.T @ rows, rows.T @ targets).T


def _penalised_solve(products: Floats, right: Floats) -> Floats:
    """The products, of the rows or of the columns, are overwritten."""
    from scipy.linalg.lapack import dposv

    products.flat[:: len(products) + 1] += RIDGE * np.trace(products) or 1.0
    return np.asarray(dposv(products.T, right, overwrite_a=True)[1]) if len(right) else right


def _ridge_on_products(products: Floats, labels: Integers) -> tuple[Floats, Floats]:
    """`ridge` from the products between the rows of features. Its weights are on a row's products with those."""
    share = class_weights(labels)
    root, n_classes, with_mean = np.sqrt(share)[:, None], labels.max() + 1, products @ share
    products = products - with_mean
    products -= (with_mean - share @ with_mean)[:, None]
    products *= root * root.T
    weights = (root * _penalised_solve(products, (np.eye(n_classes)[labels] - 1 / n_classes) * root)).T
    weights -= weights.sum(axis=1, keepdims=True) * share
    return weights, -weights @ with_mean


def _wide_expert(features: Floats, labels: Integers, folds: Folds, whitener: Floats) -> Expert:
    """`linear_expert` for more features than windows, where one matrix of products serves every fold."""
    mean = features.mean(axis=0)
    centred = features - mean
    products, held_out = centred @ centred.T, np.zeros((len(labels), labels.max() + 1))
    for train, test in folds:
        with_trained = products[:, train]
        weights, bias = _ridge_on_products(with_trained[train], labels[train])
        held_out[test] = with_trained[test] @ weights.T + bias
    weights, bias = _ridge_on_products(products, labels)
    weights = weights @ centred
    return _of_unit_size(held_out, weights, bias - weights @ mean, whitener)


def _of_unit_size(held_out: Floats, weights: Floats, bias: Floats, whitener: Floats | None) -> Expert:
    size = np.sqrt(np.mean(held_out**2)) or 1.0
    return Expert(held_out / size, weights / size, bias / size, whitener)


def linear_expert(
    features_from: Callable[[Mask], Floats], labels: Integers, folds: Folds, whitener: Floats | None = None
) -> Expert:
    """`features_from(train)` gives every window's features, with only the `train` windows' labels known."""
    held_out = np.zeros((len(labels), labels.max() + 1))
    for train, test in folds:
        features = features_from(train)
        weights, bias = ridge(features[train], labels[train])
        held_out[test] = features[test] @ weights.T + bias
    weights, bias = ridge(features_from(np.ones(len(labels), dtype=bool)), labels)
    return _of_unit_size(held_out, weights, bias, whitener)


def rhythm_experts(covariances: Floats, labels: Integers, folds: Folds) -> list[Expert]:
    """For one band: the tangent space of all channels and, where they are many, that of a few CSP filters."""
    whitener = rough_whitener(covariances)
    if not len(whitener):
        return []
    tangents = tangent_vectors(covariances, whitener)
    if len(tangents) < tangents.shape[1]:
        of_all = _wide_expert(tangents, labels, folds, whitener)
    else:
        of_all = linear_expert(lambda _: tangents, labels, folds, whitener)
    experts = [of_all._replace(tangents=tangents)]
    if len(whitener) <= CSP_FILTERS:
        return experts

    powers = np.trace(covariances, axis1=1, axis2=2)
    evenly = np.divide(1, powers, out=np.zeros_like(powers), where=powers > 0)  # so that no artifact dominates
    axes = principal_axes(covariances.mean(axis=0))[1]

    def projection(train: Mask) -> tuple[Floats, Floats, Floats]:
        """The filters, every window's covariance behind them, and the whitener of those."""
        weights = np.eye(labels.max() + 1)[labels].T * train
        means = np.tensordot(weights * evenly / weights.sum(axis=1, keepdims=True), covariances, 1)
        filters = csp_filters(axes.T @ means @ axes, CSP_FILTERS, CSP_SHRINKAGE) @ axes.T
        filtered = filters @ covariances @ filters.T
        return filters, filtered, rough_whitener(filtered[train])

    filters, *final = projection(np.ones(len(labels), dtype=bool))

    def features_from(train: Mask) -> Floats:
        return tangent_vectors(*(final if train.all() else projection(train)[1:]))

    return [*experts, linear_expert(features_from, labels, folds, final[1] @ filters)]


def agreement(held_out: Floats, labels: Integers) -> float:
    """The correlation of held-out scores with the classes. It is steadier than accuracy on few trials."""
    share = class_weights(labels)[:, None]
    targets = np.eye(held_out.shape[1])[labels] - 1 / held_out.shape[1]
    scores = held_out - np.sum(share * held_out, axis=0)
    size = np.sqrt(np.sum(share * scores**2) * np.sum(share * targets**2))
    return float(np.sum(share * scores * targets) / size) if size else 0.0


def rough_whitener(covariances: Floats) -> Floats:
    live = covariances[np.trace(covariances, axis1=1, axis2=2) > 0]
    few = live[:: math.ceil(len(live) / MEAN_WINDOWS)] if len(live) else covariances[:1]
    return mean_whitener(few, MEAN_TOLERANCE)
