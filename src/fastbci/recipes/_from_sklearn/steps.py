"""The steps that can be imported, a row each. They are known by name, so neither MNE nor pyRiemann is imported."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastbci._model import operations as op
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.recipes._from_sklearn import features, riemann
from fastbci.recipes._from_sklearn.features import Operations, Shape

Convert = Callable[[Any, Shape], Operations]
WINDOWS, COVARIANCES, FEATURES, ANY = "windows", "covariances", "features", "anything"


def _decision_function(step: Any, x: Floats) -> Floats:
    scores = step.decision_function(x)
    return np.column_stack([-scores, scores]) / 2 if scores.ndim == 1 else scores


def _svc_scores(step: Any, x: Floats) -> Floats:
    return _decision_function(copy.copy(step).set_params(decision_function_shape="ovr"), x)


def _minus_squares(step: Any, x: Floats) -> Floats:
    return -(step.transform(x) ** 2)


def _root(covariance: Floats) -> Floats:
    values, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.abs(values))


def _size(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Row(NamedTuple):
    takes: str
    transform: Convert | None = None  # as a step before the last
    classify: Convert | None = None  # as the last
    scores: Callable[[Any, Floats], Floats] = _decision_function  # as the step itself gives them
    # What the step remembers of the training signal, if that was its input: a matrix that mixes white noise into
    # something like it, or only its size.
    remembers: Callable[[Any], Any] = lambda step: None
    keeps_values: bool = False  # whether it only picks or rearranges them, so that the next step can remember instead


def _scaler_spread(step: Any) -> Any:
    spread = step.scaler_.scale_ if isinstance(step.scalings, str) else step.with_std * step.scaler_.std_
    return None if spread is None else np.diag(spread)


_SELECTORS = "SelectKBest SelectPercentile SelectFpr SelectFdr SelectFwe GenericUnivariateSelect VarianceThreshold"
_SEARCHING_SELECTORS = "SelectFromModel RFE RFECV SequentialFeatureSelector"
_LINEAR = "LogisticRegression LogisticRegressionCV RidgeClassifier RidgeClassifierCV LinearSVC"
_ONLINE = "SGDClassifier Perceptron PassiveAggressiveClassifier"

_ROWS = {
    ("mne", "CSP"): Row(
        WINDOWS, features.mne_csp, remembers=lambda s: np.linalg.pinv(s.filters_) * np.sqrt(np.mean(s.mean_))
    ),
    ("mne", "Scaler"): Row(WINDOWS, features.mne_scaler, remembers=_scaler_spread),
    ("mne", "Vectorizer"): Row(ANY, lambda step, shape: [op.Flatten()], keeps_values=True),
    ("pyriemann", "Covariances"): Row(WINDOWS, riemann.covariances),
    ("pyriemann", "ERPCovariances"): Row(WINDOWS, riemann.covariances, remembers=lambda s: _size(s.P_)),
    ("pyriemann", "XdawnCovariances"): Row(WINDOWS, riemann.xdawn_covariances, remembers=lambda s: _size(s.P_)),
    ("pyriemann", "Xdawn"): Row(WINDOWS, riemann.xdawn, remembers=lambda s: _size(s.evokeds_)),
    ("pyriemann", "CSP"): Row(COVARIANCES, riemann.csp, remembers=lambda s: np.linalg.pinv(s.filters_)),
    ("pyriemann", "TangentSpace"): Row(COVARIANCES, riemann.tangent_space, remembers=lambda s: _root(s.reference_)),
    ("pyriemann", "MDM"): Row(
        COVARIANCES, riemann.mdm_distances, riemann.mdm, _minus_squares, lambda s: _root(s.covmeans_.mean(axis=0))
    ),
    ("pyriemann", "FgMDM"): Row(
        COVARIANCES, None, riemann.fgmdm, _minus_squares, lambda s: _root(s._fgda._ts.reference_)
    ),
    ("sklearn", "StandardScaler"): Row(
        FEATURES, features.standard_scaler, remembers=lambda s: _size(s.scale_ if s.with_std else 0)
    ),
    ("sklearn", "RobustScaler"): Row(
        FEATURES, features.robust_scaler, remembers=lambda s: _size(s.scale_ if s.with_scaling else 0)
    ),
    ("sklearn", "MinMaxScaler"): Row(FEATURES, features.min_max_scaler, remembers=lambda s: _size(s.data_range_)),
    ("sklearn", "MaxAbsScaler"): Row(FEATURES, features.max_abs_scaler, remembers=lambda s: _size(s.max_abs_)),
    ("sklearn", "PCA"): Row(FEATURES, features.pca, remembers=lambda s: _size(np.sqrt(s.explained_variance_))),
    ("sklearn", f"{_SELECTORS} {_SEARCHING_SELECTORS}"): Row(FEATURES, features.selector, keeps_values=True),
    ("sklearn", "LinearDiscriminantAnalysis"): Row(
        FEATURES, features.lda_reduction, features.linear_classifier, remembers=lambda s: _size(s.means_)
    ),
    ("sklearn", "QuadraticDiscriminantAnalysis"): Row(
        FEATURES, None, features.qda, remembers=lambda s: _size(s.means_)
    ),
    ("sklearn", f"{_LINEAR} {_ONLINE}"): Row(FEATURES, None, features.linear_classifier),
    ("sklearn", "SVC NuSVC"): Row(FEATURES, None, features.svc, _svc_scores, lambda s: _size(s.support_vectors_)),
    ("sklearn", "KNeighborsClassifier"): Row(
        FEATURES, None, features.neighbours, lambda s, x: s.predict_proba(x), lambda s: _size(s._fit_X)
    ),
}
ROWS = {(library, name): row for (library, names), row in _ROWS.items() for name in names.split()}

# The attribute in which each wrapper keeps what it fitted.
_WRAPPERS = {
    ("sklearn", "GridSearchCV"): "best_estimator_",
    ("sklearn", "RandomizedSearchCV"): "best_estimator_",
    ("sklearn", "HalvingGridSearchCV"): "best_estimator_",
    ("sklearn", "HalvingRandomSearchCV"): "best_estimator_",
    ("sklearn", "FrozenEstimator"): "estimator",
    ("mne", "LinearModel"): "model_",
    ("pyriemann", "TSClassifier"): "_pipe",
}


def _name(step: Any) -> tuple[str, str]:
    """A subclass may do anything, so it does not count as its base."""
    return type(step).__module__.partition(".")[0], type(step).__name__


def steps_in(estimator: Any) -> Iterator[Any]:
    """The steps that do the work, out of nested pipelines and searches."""
    name = _name(estimator)
    if name == ("sklearn", "Pipeline"):
        for _, step in estimator.steps:
            if step not in (None, "passthrough"):
                yield from steps_in(step)
    elif name in _WRAPPERS:
        if not hasattr(estimator, _WRAPPERS[name]):
            raise InputError(f"The {name[1]} holds no fitted estimator. Fit it first, and a search with refit=True.")
        yield from steps_in(getattr(estimator, _WRAPPERS[name]))
    elif name in ROWS:
        yield estimator
    else:
        raise InputError(
            f"fastbci cannot import {name[1]}, from {type(estimator).__module__}. The reference of from_sklearn lists "
            "the steps that it can. Filters go in `before`, and fastbci.Call runs any function on each window."
        )


def row_of(step: Any) -> Row:
    return ROWS[_name(step)]


def classes_of(step: Any) -> tuple[Any, ...]:
    """The labels of the last step, as plain values."""
    classes = getattr(step, "classes_", None)
    if row_of(step).classify is None or not isinstance(classes, np.ndarray) or len(classes) < 2:
        raise InputError(
            f"The pipeline has to end with a classifier of two or more classes, but its {type(step).__name__} is not "
            "fitted, or is no classifier."
        )
    return tuple(label.item() if isinstance(label, np.generic) else label for label in classes)


def training_mixture(steps: list[Any], n_channels: int, usual_size: float) -> Floats | None:
    """A matrix that mixes white noise into something like the training signal, where the first steps remember it."""
    first, *later = (step for step in steps if not row_of(step).keeps_values)
    if _name(first)[1] != "Covariances":
        remembered = row_of(first).remembers(first)
    else:
        remembered = row_of(later[0]).remembers(later[0])
        if remembered is not None and np.ndim(remembered) == 0:  # the size of squares
            remembered = np.sqrt(remembered)
        if remembered is not None and first.estimator == "corr":
            remembered = usual_size * remembered
    if remembered is None or not np.any(remembered):
        return None
    return remembered * np.eye(n_channels) if np.ndim(remembered) == 0 else remembered


def operations_of(steps: list[Any], windows: Floats) -> list[Operations]:
    """Each step's operations. A few windows pass through the steps, to show the shape that each takes."""
    converted, x, given = [], windows, WINDOWS
    for index, step in enumerate(steps):
        name, row, is_last = type(step).__name__, row_of(step), index == len(steps) - 1
        convert = row.classify if is_last else row.transform
        if convert is None:
            raise InputError(f"fastbci can import {name} only as the last step. Leave out the steps after it.")
        if row.takes not in (given, ANY):
            raise InputError(
                f"{name} takes {row.takes}, but would get {given}. The pipeline has to start from windows "
                "(n_channels, n_times): put the steps that made its input first, such as Covariances or Vectorizer."
            )
        try:
            operations = [] if row.takes == ANY and given != WINDOWS else convert(step, x.shape[1:])
            x = np.asarray(step.predict(x) if is_last else step.transform(x.copy()))
        except InputError:
            raise
        except (ValueError, AttributeError, TypeError) as error:
            raise InputError(
                f"{name} fails on windows of {windows.shape[1]} channels and {windows.shape[2]} samples. It has to be "
                f"fitted, on the channels and the length that `before` gives. It says: {error}"
            ) from error
        converted.append(operations)
        if x.ndim < 3:
            given = FEATURES
        elif any(operation.kind > op.Framing.kind for operation in operations):
            given = COVARIANCES
    return converted
