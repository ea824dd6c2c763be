"""Decoders as scikit-learn estimators, for arrays of trials and for MNE's Epochs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fastbci._fitting import fit_steps, trials_for
from fastbci._math.probability import softmax_factor
from fastbci._model.loading import feature_names
from fastbci._training.chain import Step, settings_of
from fastbci._training.fit import model_and_scorer, model_of
from fastbci._training.held_out import held_out_scores
from fastbci._training.intake.from_mne import is_epochs
from fastbci._training.intake.in_memory import gather_trials
from fastbci._training.intake.trials import Trials
from fastbci._training.run_trials import run_trials
from fastbci._training.training import Training
from fastbci._utils.validation import Floats, Integers, wrong_channel_count
from fastbci.decoder import Decoder, model_in, with_model
from fastbci.errors import FastBCIError, FastBCIWarning, InputError
from fastbci.recipes import changed, read_recipe
from fastbci.stages.base import Stage

__all__ = ["DecoderClassifier", "DecoderTransformer"]

Recipe = str | os.PathLike[str] | Sequence[Stage]

_OTHER_UNIT = 1e4  # No two sessions differ this much in size, but volts and µV do.


class _DecoderEstimator(BaseEstimator):  # type: ignore[misc]
    decoder_: Decoder

    def __init__(
        self, recipe: Recipe, sfreq: float | None, channels: Sequence[str] | None, settings: Mapping[str, Any] | None
    ) -> None:
        self.recipe, self.sfreq, self.channels, self.settings = recipe, sfreq, channels, settings

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the estimator's parameters.

        Args:
            deep: Whether to include each stage's settings, named as in `Window__lags`.

        Returns:
            The values by name.
        """
        params = super().get_params(deep=False)
        if deep:
            with suppress(FastBCIError):  # scikit-learn leaves complaints to fit.
                for table in map(settings_of, self._read()[0]):
                    params |= {f"{table['type']}__{key}": value for key, value in table.items() if key != "type"}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change the estimator's parameters.

        Args:
            **params: The new values. A stage's setting is named as in `Window__lags`, and is added to `settings`.

        Returns:
            The estimator itself.
        """
        nested = {key.replace("__", "."): params.pop(key) for key in list(params) if "__" in key}
        super().set_params(**params)
        if nested:
            kept = {key: value for key, value in (self.settings or {}).items() if key not in nested}
            self.settings = kept | nested
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array, tags.input_tags.allow_nan = False, True, True
        return tags

    def _read(self) -> tuple[list[Stage], dict[str, Any]]:
        """The stages with their settings, and the decoder's other keywords."""
        if isinstance(self.recipe, str | os.PathLike):
            stages, options = read_recipe(self.recipe)
        elif isinstance(self.recipe, list | tuple) and all(isinstance(stage, Stage) for stage in self.recipe):
            stages, options = list(self.recipe), {}
        else:
            raise InputError(f"recipe is a name, a path, or a list of stages such as LDA(), not {self.recipe!r}.")
        if not isinstance(self.settings, Mapping | None):
            raise InputError(f'settings is a dict such as {{"Window.lags": 3}}, not {self.settings!r}.')
        return changed(stages, options, self.settings or {})

    def _plan(self, x: list[Any], stages: Sequence[Stage], options: Mapping[str, Any]) -> Decoder:
        """The decoder to fit on `x`."""
        first = x[0]
        if self.sfreq is None and not is_epochs(first):
            raise InputError(f"An array does not say its sampling rate. Give it: {type(self).__name__}(sfreq=250).")
        sfreq = first.info["sfreq"] if self.sfreq is None else self.sfreq
        return Decoder(stages, sfreq, channels=self.channels, **options)

    def _fit(self, plan: Decoder, x: list[Any], y: Any) -> list[Step]:
        trials = trials_for(plan, plan.channels, x, y)
        steps = fit_steps(plan, trials)
        self._size = _size(trials)
        return steps

    def _run(self, decoder: Decoder, x: Any) -> list[Floats]:
        """Each trial's scores, features or signal, as from a stream of its own. Bad signal has no scores."""
        model, given = model_in(decoder), _checked(x)
        trials = gather_trials(given, None, None, None, decoder.sfreq, decoder.channels, marked=model.marked)
        if (size := _size(trials)) and self._size and not 1 / _OTHER_UNIT < size / self._size < _OTHER_UNIT:
            warnings.warn(
                f"These trials are {size / self._size:.0e} times the size of those in fit. Are they in another unit? "
                "Epochs are taken in µV, and arrays as they are.",
                FastBCIWarning,
                stacklevel=3,
            )
        if trials.n_channels != model.n_channels:
            raise wrong_channel_count(model.n_channels, trials.signals[0].shape, "trial")
        if not model.span:
            # Epochs that start late were padded back to time 0.
            first = -len(given[0].times) if is_epochs(given[0]) else 0
            return [decoder.transform(signal[:, first:]) for signal in trials.signals]
        stretches = trials.trials
        if model.marked:
            offset = model.epoch_offset
            stretches = [t._replace(start=t.start + offset, stop=t.start + offset + model.span) for t in stretches]
        parts: list[list[Floats]] = [[] for _ in stretches]
        for index, part in run_trials(model, trials.signals, stretches):
            parts[index].append(part.values[part.sound] if model.class_names else part.values)
        for number, own in enumerate(parts):
            if not own:
                raise InputError(
                    f"Trial {number} has no whole window: it has shape {trials.signals[number].shape}, and a window "
                    f"needs {model.span} samples without a long gap. Use longer trials or a shorter window."
                )
        return [np.concatenate(own) for own in parts]


class DecoderClassifier(ClassifierMixin, _DecoderEstimator):  # type: ignore[misc]
    """A decoder as a scikit-learn classifier, which gives one label for each trial.

    From MNE's `Epochs` it takes the sampling rate, and the EEG channels that are not marked bad, in µV as live sources
    give them. Channels with names such as `COUNTER` or `ECG` are left out whatever their type. Each trial starts at
    time 0, as in `Decoder.fit`. Arrays are taken as they are. The estimator can be pickled, so `n_jobs` works.

    Args:
        recipe: The name or path of a recipe, or a list of stages that ends with a classifier.
        sfreq: The sampling rate, in Hz. Arrays need it.
        channels: The names of an array's rows, or the channels to take from `Epochs`.
        settings: Changes to the stages, such as `{"Window.lags": 3}`.

    Attributes:
        decoder_ (Decoder): The fitted decoder, ready to save or to stream.
        classes_ (ndarray): The labels, sorted, `(n_classes,)`.

    Examples:
        >>> from fastbci.estimators import DecoderClassifier
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> classifier = DecoderClassifier([fb.Window(0.5), fb.LogVariance(), fb.LDA()], sfreq=250).fit(trials, labels)
        >>> classifier.predict(trials[[0, -1]]).tolist()
        ['rest', 'task']
    """

    def __init__(
        self,
        recipe: Recipe = "auto",
        sfreq: float | None = None,
        *,
        channels: Sequence[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(recipe, sfreq, channels, settings)

    def fit(self, X: Any, y: Iterable[Any] | None = None) -> Self:
        """Train the decoder.

        Args:
            X: An array `(n_trials, n_channels, n_times)`, a list of trials that may differ in length, or `Epochs`.
            y: One label for each trial. For `Epochs`, the default is the names of their events.

        Returns:
            The estimator itself.
        """
        given, (stages, options) = _checked(X), self._read()
        plan = self._plan(given, stages, options)
        if not stages[-1].decides:
            raise InputError("The stages end before a classifier. Add one such as LDA(), or use DecoderTransformer.")
        steps = self._fit(plan, given, y)
        # Vote and Evidence forget a long trial's start, so trials are judged by the scores that come before them.
        if stages[-1].gives == "decisions":
            model, scorer = model_and_scorer(steps, plan.tolerance)
            self.decoder_ = with_model(plan, model)
            self._scorer = with_model(self._plan(given, stages[:-1], options), scorer)
            steps = steps[:-1]
        else:
            self.decoder_ = self._scorer = with_model(plan, model_of(steps, plan.tolerance))
        self._factor = _probability_factor(stages[len(steps) - 1], steps[-1].training)
        self.classes_ = np.array(self.decoder_.classes)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Estimate each class's probability, as the mean over a trial's windows. Each trial gets a new stream.

        Windows that fail the signal check are left out. Where none is left, the classes are equally probable.

        | Last stage | A window's probabilities |
        |---|---|
        | `LDA`, `QDA`, `Logistic`, `Auto`, `ERP` | The softmax of its scores |
        | `KNN` | Its shares of the neighbours, weighted by `priors` and scaled to sum to 1 |
        | `SVM` and any other classifier | The softmax of its scores times a factor, found on held-out trials |
        | `Vote` | One vote, whatever the `length`. The classifier's mean counts as one more, and settles ties |
        | `Evidence` | Those of the classifier before it, so every trial gets a label |

        Finding that factor takes three further fits, if any stage learns. A classifier with many features and few
        trials is overconfident, and scikit-learn's `CalibratedClassifierCV` can correct that.

        Args:
            X: Trials, as in `fit`.

        Returns:
            The probabilities, `(n_trials, n_classes)`.
        """
        check_is_fitted(self)
        scores = self._run(self._scorer, X)
        return self._pooled(np.concatenate(scores), np.array([len(own) for own in scores]))

    def predict(self, X: Any) -> NDArray[Any]:
        """Give each trial its most probable label. Of equally probable ones, as on bad signal, that is the first.

        Args:
            X: Trials, as in `fit`.

        Returns:
            The labels, `(n_trials,)`.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _pooled(self, scores: Floats, counts: Integers) -> Floats:
        """A row for each trial, from the `counts` rows of its windows."""
        if self._factor is None:  # KNN's shares, which its priors may have weighted.
            probabilities = scores / scores.sum(axis=1, keepdims=True)
        else:
            probabilities = softmax(self._factor * scores, axis=1)
        trials, pooled = np.repeat(np.arange(len(counts)), counts), np.zeros((len(counts), len(self.classes_)))
        np.add.at(pooled, trials, probabilities)
        pooled /= np.maximum(counts, 1)[:, None]
        pooled[counts == 0] = 1 / len(self.classes_)
        if self.decoder_.stages[-1].score_kind != "votes":
            return pooled
        # The mean counts as one more vote, which settles a tie and cannot overturn a majority.
        np.add.at(pooled, (trials, scores.argmax(axis=1)), 1)
        return pooled / (counts[:, None] + 1)


class DecoderTransformer(TransformerMixin, _DecoderEstimator):  # type: ignore[misc]
    """A decoder's features as a scikit-learn transformer. A classifier at the end of the stages is dropped.

    It takes arrays and MNE's `Epochs` as `DecoderClassifier` does.

    Args:
        recipe: The name or path of a recipe, or a list of stages. `auto` has no features, and is refused.
        sfreq: The sampling rate, in Hz. Arrays need it.
        channels: The names of an array's rows, or the channels to take from `Epochs`.
        settings: Changes to the stages, such as `{"Window.lags": 3}`.

    Attributes:
        decoder_ (Decoder): The fitted decoder.

    Examples:
        >>> from fastbci.estimators import DecoderTransformer
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 500))
        >>> DecoderTransformer("tangent", sfreq=250).fit_transform(trials).shape
        (10, 6)
    """

    def __init__(
        self,
        recipe: Recipe = "tangent",
        sfreq: float | None = None,
        *,
        channels: Sequence[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(recipe, sfreq, channels, settings)

    def fit(self, X: Any, y: Iterable[Any] | None = None) -> Self:
        """Train the stages.

        Args:
            X: An array `(n_trials, n_channels, n_times)`, a list of trials that may differ in length, or `Epochs`.
            y: One label for each trial, for stages such as `CSP` that need them. `Epochs` bring their own.

        Returns:
            The estimator itself.
        """
        given, (stages, options) = _checked(X), self._read()
        plan = self._plan(given, stages, options)
        if any(stage.decides and "a signal" in stage.takes for stage in plan.stages):
            raise InputError("Auto gives scores and no features. Name another recipe, such as tangent.")
        plan = self._plan(given, [stage for stage in stages if not stage.decides], options)
        self.decoder_ = with_model(plan, model_of(self._fit(plan, given, y), plan.tolerance))
        return self

    def transform(self, X: Any) -> Floats:
        """Compute each trial's features, averaged over its windows.

        Args:
            X: Trials, as in `fit`.

        Returns:
            The features `(n_trials, n_features)` or, without a window, the filtered trials
                `(n_trials, n_channels, n_times)`.
        """
        check_is_fitted(self)
        results = [values.mean(axis=0) if self.decoder_.span else values for values in self._run(self.decoder_, X)]
        if len({values.shape for values in results}) > 1:
            raise InputError("The trials differ in length, so they make no array. Add a Window and features.")
        return np.array(results)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the features, which also lets `set_output` give them as a data frame.

        Args:
            input_features: Not used. Channels are named by `channels`, or by the `Epochs`.

        Returns:
            A name for each column of `transform`, such as `"C3 10 Hz"`, or `"feature 1"` where the stages have none.
        """
        check_is_fitted(self)
        if not self.decoder_.span:
            raise InputError("The stages give a signal, which has no features to name. Add a Window and features.")
        return np.array(feature_names(self.decoder_.stages, model_in(self.decoder_)), dtype=object)


def _probability_factor(classifier: Stage, training: Training) -> float | None:
    """What the fitted classifier's scores are multiplied by to be log-probabilities. None where they are shares."""
    if classifier.score_kind == "shares":
        return None
    if classifier.score_kind == "log-probabilities":
        return 1.0
    # Margins, wins and a plug-in's scores have no scale of their own. Held-out trials give them one.
    try:
        learns = any(stage.learns for stage in training.stages)
        table = held_out_scores(training, "Calibration") if learns else training.table()
    except InputError as error:
        message = f"The probabilities are not calibrated, because fitting on part of the trials failed: {error}"
        warnings.warn(message, FastBCIWarning, stacklevel=3)
        return 1.0
    return softmax_factor(table.features, table.labels, training.n_independent(table))


def _checked(x: Any) -> list[Any]:
    """A list of trials, or of Epochs, as scikit-learn's splitters cut those."""
    if is_epochs(x):
        return [x]
    if isinstance(x, str | bytes) or not isinstance(x, Iterable) or getattr(x, "ndim", 3) not in (1, 3):
        found = f"has shape {x.shape}" if hasattr(x, "shape") else f"is {type(x).__name__}"
        raise InputError(f"X has to be (n_trials, n_channels, n_times), a list of trials, or Epochs, but it {found}.")
    if not (items := [item for item in x if not is_epochs(item) or len(item.events)]):
        raise InputError("X has no trials.")
    return items


def _size(trials: Trials) -> float:
    """The typical step from sample to sample in the first trial, or 0 where it has none."""
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(trials.signals[0][:, trials.trials[0].start :][:, :256].astype(np.float64)))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.median(steps)) if steps.size else 0.0
