"""Which plots describe a decoder. A plot of other features than its own could contradict its score."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from fastbci.evaluation import plots
from fastbci.evaluation._summary import Result
from fastbci.evaluation.plots._epochs import letters
from fastbci.evaluation.plots._features import has_own_features
from fastbci.evaluation.plots._signals import has_own_maps
from fastbci.stages import LDA, PCA, STPCA, Covariance, LDAReduce
from fastbci.stages._spectra import Spectral


class Plot(NamedTuple):
    title: str
    draw: Callable[[Any], Any]
    caption: str


SIDE_BY_SIDE = Plot(
    "Side by side",
    plots.sweep,
    "Lines are 95 % intervals. With several subjects, dots are subjects and the diamond is their mean.",
)
OWN_TRIALS = Plot(
    "Own trials",
    plots.own_trials,
    "At zero, the own training trials are signal without labels. Bands are 95 % intervals.",
)
_CONFUSION = Plot("Confusion", plots.confusion, "What was decided for each class, on the tested signal.")
_VOTES = Plot("Vote length", plots.votes, "A longer vote is steadier and slower. The band is the 95 % interval.")
_LATER = Plot(
    "Later trials",
    plots.later_day,
    "If the curves rise as later trials are trained on, the signal drifts, so train again in each session.",
)
_LAGS = Plot("Lags", plots.lags, "The same folds with each number of delayed copies of the channels.")
_WEIGHTS = Plot(
    "LDA weights", plots.weights, "A vector has large weights if it tells the classes apart, or varies little."
)
_SCATTER = Plot(
    "LDA scatter",
    plots.scatter,
    "The decoder's features in the first fold. Classes that part only on the left are memorised, not learned.",
)
_COMPONENTS = Plot(
    "Components",
    plots.components,
    "How many components the decoder's features need, judged by ten nearest neighbours on held-out windows.",
)
_SPECTROGRAMS = Plot("Spectrograms", plots.spectrograms, "All trials, in the channels where the classes differ most.")
_SCALP = Plot(
    "Scalp",
    plots.scalp,
    "What the decoder uses, nose up. The front corners suggest the eyes, and the rim suggests muscles.",
)
_RESPONSES = Plot(
    "Mean responses",
    plots.responses,
    "All epochs of up to four classes, in the channels where those differ most. Bands are two standard errors on "
    "either side.",
)
_LETTERS = Plot("Letters", letters, "The scores of each tested letter's flashes were added up.")


def plots_of(result: Result) -> Iterator[Plot]:
    variant, has_every_class = result.details.variant, all(result.trials.values())
    if variant.epoch:
        yield _RESPONSES
    if result.letters:
        yield _LETTERS
    if result.n_others:
        yield OWN_TRIALS
    if has_every_class:
        yield from [_CONFUSION] if variant.epoch else [_VOTES, _CONFUSION]
    if not variant.epoch and not variant.saved and any(stage.needs_labels for stage in variant.stages):
        yield from _that_fit_again(result)


def _that_fit_again(result: Result) -> Iterator[Plot]:
    kinds = [type(stage) for stage in result.details.variant.stages]
    yield _LATER
    if {STPCA, Covariance} & {*kinds}:
        yield _LAGS
    if STPCA in kinds and kinds[kinds.index(STPCA) + 1] is LDA:
        yield _WEIGHTS
    if {LDA, LDAReduce, PCA} & {*kinds} and has_own_features(result):
        if {LDA, LDAReduce} & {*kinds}:
            yield _SCATTER
        if {LDAReduce, PCA} & {*kinds}:
            yield _COMPONENTS
    if any(issubclass(kind, Spectral) for kind in kinds):
        yield _SPECTROGRAMS
    if has_own_maps(result.details.variant.stages):
        yield _SCALP
