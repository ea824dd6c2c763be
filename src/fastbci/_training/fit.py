"""Fitting a whole decoder: refusing what is too large, leaving out glitches and empty directions, and its model."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

from fastbci._ext import engine
from fastbci._model.pipeline import Pipeline
from fastbci._model.plugin_probe import Probe
from fastbci._model.signal_check import SignalCheck
from fastbci._training.chain import Step, fit_chain, made_by, settings_of
from fastbci._training.glitches import Screened, without_glitches
from fastbci._training.inner_folds import single_stretch
from fastbci._training.intake.fingerprint import fingerprint_of
from fastbci._training.intake.trials import Trials
from fastbci._training.rank import projection_for
from fastbci._training.signal_check import signal_check
from fastbci._training.training import Fittable, Training
from fastbci.errors import FastBCIWarning, ModelError


class Plan(Protocol):
    """A decoder, fitted or not."""

    @property
    def stages(self) -> Sequence[Any]: ...
    @property
    def sfreq(self) -> float: ...
    @property
    def max_gap(self) -> float: ...
    @property
    def tolerance(self) -> float: ...


def untrained(trials: Trials, sfreq: float, max_gap: float, classifies: bool) -> Training:
    """The trials before any stage, unless they are too large for a model."""
    # The slack keeps 0.02 s at 250 Hz from rounding down to 4 samples.
    gap_samples = int(min(max_gap * sfreq + 1e-9, 2.0**62))
    engine.within_limit("number of channels", trials.n_channels, engine.MAX_CHANNELS)
    engine.within_limit("longest bridged gap in samples", gap_samples, engine.MAX_SAMPLES)
    if classifies and len(trials.classes) > engine.MAX_CLASSES:
        raise ModelError(
            f"The decoder is too large: its number of classes is {len(trials.classes)}, and the limit is "
            f"{engine.MAX_CLASSES}. Check that the labels name classes, and not single trials."
        )
    return Training(trials, sfreq, gap_samples, Pipeline(trials.n_channels), trials.channels, classifies=classifies)


def fit_decoder(
    stages: Sequence[Fittable], trials: Trials, sfreq: float, max_gap: float, tolerance: float, warn: bool = True
) -> list[Step]:
    """What was left out is said in the summary of the first stage that learns and, with `warn`, in a warning."""
    classifies = stages[-1].decides
    training = untrained(trials, sfreq, max_gap, classifies)

    # The stages before the first that learns say which channels count.
    first = next((k for k, stage in enumerate(stages) if stage.learns), len(stages))
    steps = fit_chain(stages[:first], training)
    if first == len(stages):
        return steps
    training = steps[-1].training if steps else training
    training.require_memory(stages[first].values_held(training))  # before the searches, which take long at such a size
    span = max(stage.samples_needed(sfreq) for stage in stages)
    trials, left_out, grave = without_glitches(training, span, tolerance) if tolerance < math.inf else Screened(trials)
    if warn and grave:
        warnings.warn(left_out, FastBCIWarning, stacklevel=4)
    if sum(stage.learns and "features" in stage.takes for stage in stages) > 1:
        trials = trials.with_memo()  # They all learn from the same features.
    training = replace(training, trials=trials)

    # A decoder that only filters gives its signal back whole.
    projection = projection_for(training) if classifies or span > 1 else None
    if projection:
        steps = fit_chain([projection, *stages], training.anew(trials))[1:]
    else:
        steps += fit_chain(stages[first:], training)
    learned = steps[first].learned
    if added := [sentence for sentence in (left_out, projection and projection.summary) if sentence]:
        summary = " ".join([learned["summary"], *added] if "summary" in learned else added)
        steps[first] = steps[first]._replace(learned={**learned, "summary": summary})
    return steps


def model_of(steps: Sequence[Step], tolerance: float) -> engine.Model:
    """A model with windows also gets the signal check. A filtered signal has no flag to carry its verdict."""
    training = steps[-1].training
    check = signal_check(training) if training.pipeline.on_windows else None
    return _model_of(steps, tolerance, check, may_be_saved=not training.trials.held_out)


def model_and_scorer(steps: Sequence[Step], tolerance: float) -> tuple[engine.Model, engine.Model]:
    """The model of a classifier with `Vote` or the like, and one with the same check that ends before that stage."""
    check = signal_check(steps[-1].training)
    return _model_of(steps, tolerance, check, True), _model_of(steps[:-1], tolerance, check, may_be_saved=False)


def _model_of(steps: Sequence[Step], tolerance: float, check: SignalCheck | None, may_be_saved: bool) -> engine.Model:
    training = steps[-1].training
    classes = training.classes if training.stages[-1].decides else ()
    stages = [settings_of(step.training.stages[-1]) for step in steps]
    learned = [dict(step.learned) for step in steps]
    probes = [each.pop("probe") for each in learned if isinstance(each.get("probe"), Probe)]
    description: dict[str, object] = {"stages": stages, "classes": classes, "learned": learned}
    description["made_by"] = made_by(steps)
    if classes and training.trials.joined:
        description["joined"] = dict(training.trials.joined)
    if probes:
        description["probes"] = probes
    if any(stage.needs_labels for stage in training.stages):
        trials = training.trials
        if single := single_stretch(trials):
            description["single_stretch"] = single
        if classes and may_be_saved:
            labelled = [each for each in (trials, *trials.others) if each.labelled]
            description["fingerprint"] = fingerprint_of(labelled, training.sfreq)
    return training.model(
        *training.pipeline.operations,
        check=check,
        tolerance=tolerance,
        sfreq=training.sfreq,
        channels=training.trials.channels or (),
        classes=[str(label) for label in classes],
        description=description,
    )
