"""The operations for MNE's and scikit-learn's steps. Each function takes a fitted step and the shape of its input."""

from typing import Any

import numpy as np

from fastbci._model import operations as op
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages._classifiers import pair_margins
from fastbci.stages._windows import POWER_FLOOR

Shape = tuple[int, ...]
Operations = list[op.Operation]
MOST_DEGREE = 16  # the engine's


def require(step: Any, setting: str, allowed: tuple[Any, ...], value: Any = None) -> Any:
    """The value of a setting, if it is one that the engine can follow."""
    value = getattr(step, setting, allowed[0]) if value is None else value
    if value not in allowed:
        raise InputError(
            f"fastbci cannot import {type(step).__name__} with {setting}={value!r}. "
            f"Fit it with one of: {', '.join(map(repr, allowed))}."
        )
    return value


def doubles(values: Any) -> Floats:
    """A step that was fitted on single precision holds such arrays, and their products would round."""
    return np.asarray(values, dtype=np.float64)


def feature_map(matrix: Any, offset: Any = 0.0) -> op.FeatureMap:
    return op.FeatureMap(doubles(matrix), np.zeros(len(matrix)) + offset)


def each_feature(count: int, scale: Any, offset: Any = 0.0) -> op.FeatureScale:
    return op.FeatureScale(count, np.arange(count), scale, offset)


def _standardized(count: int, centre: Any, spread: Any) -> op.FeatureScale:
    """(x - centre) / spread, where None leaves either out."""
    scale = 1.0 if spread is None else 1 / doubles(spread)
    return each_feature(count, scale, 0.0 if centre is None else -scale * doubles(centre))


def _one_score_each(n_margins: int) -> Operations:
    """Two classes have one margin, in favour of the second. Each gets half, so the softmax is the logistic function."""
    return [op.FeatureScale(1, np.zeros(2, int), np.array([-0.5, 0.5]))] if n_margins == 1 else []


def mne_csp(step: Any, shape: Shape) -> Operations:
    filters = op.ChannelMap(doubles(step.filters_[: step.n_components]))
    if step.transform_into == "csp_space":
        return [filters]
    if step.log is None or step.log:
        return [filters, op.MeanSquare(), op.Logarithm(POWER_FLOOR)]
    return [filters, op.MeanSquare(), _standardized(len(filters.matrix), step.mean_, step.std_)]


def mne_scaler(step: Any, shape: Shape) -> Operations:
    if step.scalings in ("mean", "median"):
        scaling = (standard_scaler if step.scalings == "mean" else robust_scaler)(step.scaler_, shape)[0]
    else:
        scaling = _standardized(shape[0], None, step.scaler_.std_)
    assert isinstance(scaling, op.FeatureScale)
    return [op.ChannelMap(np.diag(scaling.scale), scaling.offset)]


def standard_scaler(step: Any, shape: Shape) -> Operations:
    return [_standardized(shape[0], step.mean_ if step.with_mean else None, step.scale_)]


def robust_scaler(step: Any, shape: Shape) -> Operations:
    return [_standardized(shape[0], step.center_, step.scale_)]


def min_max_scaler(step: Any, shape: Shape) -> Operations:
    require(step, "clip", (False,))
    return [each_feature(shape[0], step.scale_, step.min_)]


def max_abs_scaler(step: Any, shape: Shape) -> Operations:
    require(step, "clip", (False,))
    return [_standardized(shape[0], None, step.scale_)]


def selector(step: Any, shape: Shape) -> Operations:
    return [op.FeatureScale(shape[0], step.get_support(indices=True))]


def pca(step: Any, shape: Shape) -> Operations:
    projection = feature_map(step.components_, -(step.mean_[None] @ step.components_.T)[0])
    if not step.whiten:
        return [projection]
    spread = np.sqrt(step.explained_variance_)
    return [projection, _standardized(len(spread), None, np.maximum(spread, np.finfo(spread.dtype).eps))]


def lda_reduction(step: Any, shape: Shape) -> Operations:
    directions = doubles(step.scalings_[:, : step._max_components].T)
    return [feature_map(directions, -directions @ step.xbar_ if step.solver == "svd" else 0.0)]


def linear_classifier(step: Any, shape: Shape) -> Operations:
    weights = np.atleast_2d(step.coef_.toarray() if hasattr(step.coef_, "toarray") else step.coef_)
    return [feature_map(weights, step.intercept_), *_one_score_each(len(weights))]


def qda(step: Any, shape: Shape) -> Operations:
    n_classes = len(step.classes_)
    whiteners = np.zeros((n_classes, shape[0], shape[0]))  # A class with few trials has fewer rows.
    for whitener, axes, variances in zip(whiteners, step.rotations_, step.scalings_, strict=True):
        whitener[: len(variances)] = (axes * variances**-0.5).T
    whitened = feature_map(np.vstack(list(whiteners)), -np.einsum("kij,kj->ki", whiteners, step.means_).ravel())
    constants = np.log(step.priors_) - 0.5 * doubles([np.sum(np.log(variances)) for variances in step.scalings_])
    scores: Operations = [whitened, op.SquareSums(n_classes), each_feature(n_classes, -0.5, constants)]
    return [*scores, feature_map([[0.5, -0.5], [-0.5, 0.5]])] if n_classes == 2 else scores


def svc(step: Any, shape: Shape) -> Operations:
    if require(step, "kernel", ("linear", "poly", "rbf", "sigmoid")) == "poly":
        require(step, "degree", tuple(range(1, MOST_DEGREE + 1)))
    n_classes, margins = len(step.classes_), pair_margins(step, step.kernel, float(step._gamma), step.support_vectors_)
    if n_classes == 2:
        return [*margins, *_one_score_each(1)]
    return [*margins, (op.PairVotes if step.break_ties else op.PairWins)(n_classes)]


def neighbours(step: Any, shape: Shape) -> Operations:
    if step.metric == "minkowski":
        require(step, "p", (2,))
    require(step, "metric", ("minkowski", "euclidean", "l2"))
    require(step, "metric_params", (None, {}))
    nearest = (
        op.WeightedNearest if require(step, "weights", ("uniform", "distance", None)) == "distance" else op.Nearest
    )
    return [op.Distances(doubles(step._fit_X)), nearest(step.n_neighbors, len(step.classes_), step._y)]
