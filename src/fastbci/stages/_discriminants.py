"""Linear and quadratic discriminant analysis."""

from dataclasses import dataclass

import numpy as np

from fastbci._math.gaussian import LOST_VARIANCE, ClassModel, Priors
from fastbci._math.moments import principal_axes, with_fixed_signs
from fastbci._model.operations import FeatureMap, FeatureScale, SquareSums
from fastbci._training.training import Fit, Operations, Training
from fastbci._utils.validation import real_number
from fastbci.stages.base import Classifier, FeatureStage

QDA_MATRICES = 5  # that a fit holds at once, for each class


class WithPriors(Classifier):
    priors: Priors

    def _check_priors(self) -> None:
        if isinstance(self.priors, str):
            self._choice("priors", ["equal", "empirical"])
        else:
            priors = self._items("priors", self.priors, "[0.3, 0.7]")
            self._store("priors", tuple(real_number(f"Each of {self._title('priors')}", prior) for prior in priors))


@dataclass(frozen=True)
class LDA(WithPriors):
    """Classify by linear discriminant analysis. The scores are log-probabilities, up to a constant.

    Class k scores `x' S⁻¹ m_k - m_k' S⁻¹ m_k / 2 + log(n_classes * prior_k)`, where `m_k` is its mean and `S` is the
    covariance averaged over the classes. Constant features get no weight, and where `S` is singular its pseudo-inverse
    is used.

    Features are measured from the mean of the classes. That changes every class's score alike, and keeps a nearly
    constant feature, such as an amplifier's offset, from drowning their differences in rounding.

    Args:
        shrinkage: How far, from 0 to 1, to move `S` towards a multiple of the identity. `"auto"` is the Ledoit-Wolf
            estimate, which helps where windows are few.
        priors: `"equal"`, so that a long class counts no more than a short one; `"empirical"`, for each class's share
            of the training windows; or a weight for each class, in sorted order.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.LDA(shrinkage="auto")]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).decode(trials[-1]).labels.tolist()
        ['task', 'task']
    """

    shrinkage: float | str = 0.0
    priors: Priors = "equal"
    score_kind = "log-probabilities"

    def __post_init__(self) -> None:
        self._share_or("shrinkage", "auto")
        self._check_priors()

    def fit(self, training: Training) -> Fit:
        model = ClassModel(training.features, len(training.classes), self.priors)
        centre = model.priors @ model.means
        weights = model.solve(model.means - centre, self.shrinkage)
        bias = np.log(len(weights) * model.priors) - 0.5 * np.sum(weights * (model.means + centre), axis=1)
        return Fit(FeatureMap(weights, bias), {"weights": weights, "bias": bias})


@dataclass(frozen=True)
class LDAReduce(FeatureStage):
    """Reduce the features by linear discriminant analysis, to the directions that best separate the classes.

    These have the most variance between the classes for the variance within them, which is scaled to 1. Every class's
    mean counts equally, so a rare class is kept apart as well as a common one. The variance within is pooled over all
    windows.

    Args:
        components: The number of directions, which is at most one fewer than the classes. None keeps all.
        shrinkage: As in `LDA`.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.LDAReduce()]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).transform(trials[0]).shape
        (2, 1)
    """

    components: int | None = None
    shrinkage: float | str = 0.0
    needs_labels = True

    def __post_init__(self) -> None:
        if self.components is not None:
            self._count("components")
        self._share_or("shrinkage", "auto")

    def fit(self, training: Training) -> Fit:
        model = ClassModel(training.features, len(training.classes), "empirical")
        centre = model.means.mean(axis=0)
        between = (model.means - centre) / np.sqrt(len(model.means))
        # Every direction is S⁻¹ times a mixture of the means, so the eigenproblem has the size of the classes.
        solved = model.solve(between, self.shrinkage)
        ratios, mixtures = principal_axes(solved @ between.T)
        rank = min(len(ratios), len(between) - 1)
        count = self._within_rank(self.components or rank, rank, f"the spread between the {len(between)} classes")
        directions = with_fixed_signs(solved.T @ mixtures[:, :count] / np.sqrt(ratios[:count])).T
        return Fit(FeatureMap(directions, -directions @ centre), {"ratios": ratios[:count]})


@dataclass(frozen=True)
class QDA(WithPriors):
    """Classify by quadratic discriminant analysis. The scores are log-probabilities, up to a constant.

    Class k scores `-((x - m_k)' S_k⁻¹ (x - m_k) + log det S_k) / 2 + log prior_k`, where `m_k` is its mean and `S_k`
    its covariance. Directions in which no class varies are left out.

    Args:
        shrinkage: How far, from 0 to 1, to move each class's covariance towards the classes' average.
        priors: As in `LDA`.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.QDA(shrinkage=0.1)]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).decode(trials[-1]).labels.tolist()
        ['task', 'task']
    """

    shrinkage: float = 0.0
    priors: Priors = "equal"
    score_kind = "log-probabilities"

    def __post_init__(self) -> None:
        self._number("shrinkage", 0, 1, "[]")
        self._check_priors()

    def values_held(self, training: Training) -> float:
        return QDA_MATRICES * len(training.classes) * training.n_features**2

    def fit(self, training: Training) -> Operations:
        model = ClassModel(training.features, len(training.classes), self.priors)
        standard = np.array([m.scatter() / m.count * model.scale * model.scale[:, None] for m in model.moments])
        variances, axes = np.linalg.eigh(np.tensordot(model.priors, standard, 1))
        kept = variances > LOST_VARIANCE
        sphere = axes[:, kept] / np.sqrt(variances[kept])
        common = np.sum(np.log(variances[kept])) - 2 * np.sum(np.log(model.scale[model.scale > 0]))

        own, turns = np.linalg.eigh(sphere.T @ standard @ sphere)
        own = np.maximum((1 - self.shrinkage) * own + self.shrinkage, LOST_VARIANCE)
        whiteners = (sphere @ turns / np.sqrt(own)[:, None, :]).mT * model.scale
        offsets = -np.einsum("kij,kj->ki", whiteners, model.means)
        constants = np.log(model.priors) - 0.5 * (np.sum(np.log(own), axis=1) + common)
        n_classes = len(constants)
        return [
            FeatureMap(np.vstack(list(whiteners)), offsets.ravel()),
            SquareSums(n_classes),
            FeatureScale(n_classes, np.arange(n_classes), -0.5, constants),
        ]
