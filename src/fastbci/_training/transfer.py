"""Running the others through a user's stages, and weighing what they teach against the user's own decoder."""

from collections.abc import Sequence
from dataclasses import replace
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from fastbci._math.ensemble import agreement, rough_whitener
from fastbci._math.probability import balanced_accuracy, class_weights, softmax_factor
from fastbci._math.riemann import tangent_vectors
from fastbci._math.transfer import Examples, SourceModel, at_whitener, learn, on_channels, size_of, trust
from fastbci._model.operations import Framing, Tangent
from fastbci._training.inner_folds import folds_by_class, single_stretch, thinned
from fastbci._training.intake.trials import Trial
from fastbci._training.others import Other
from fastbci._training.run_trials import run_trials
from fastbci._training.training import Table, Training
from fastbci._utils.validation import Floats, Integers
from fastbci.errors import InputError

HOP_SHARE = 1 / 3  # of a window. Closer windows of the others repeat each other, and only cost time.
ROW_WINDOWS = 3  # that are averaged into one row
MOST_WINDOWS = 600  # of one person. Past this, they are spaced more widely.
MOST_ROWS = 4000  # of all the others, since the work grows with the cube of the rows
LEAST_SESSION_WINDOWS = 30  # for a recording to be centred on its own
FAR_APART = 0.5  # The variance between sessions over that within. Runs of one sitting mostly stay below it.
TIME_PARTS = 3  # in which a single other with one session is held out


class Transferred(NamedTuple):
    """The others' decoder on the user's tangent features. Its `scores` on the user's windows have unit size."""

    weights: list[Floats]  # for each band
    bias: Floats
    scores: Floats
    source_model: SourceModel
    can_be_judged: bool  # False where an own class is a single stretch, on which any decoder may agree by drift alone

    def alone(self) -> tuple[Floats, Floats]:
        """The weights and the bias whose softmax is each class's probability, as it is among the others."""
        held_out, labels = self.source_model.held_out, self.source_model.labels
        factor = softmax_factor(held_out, labels, len(labels))
        return factor * np.hstack(self.weights), factor * self.bias

    def share(self, own: Floats, labels: Integers, independent: float) -> float:
        """Its share of a sum with the user's own decoder, whose held-out scores are `own`."""
        if not self.can_be_judged:
            return 0.0
        return trust(agreement(own, labels), agreement(self.scores, labels), self.source_model.agreement, independent)


def transfer(
    branches: Sequence[Training], whiteners: Sequence[Floats], tangents: Sequence[Floats], labels: Integers
) -> Transferred:
    """`branches` end with covariances. For each of their bands, the user has a whitener and its tangent vectors."""
    source_model = _fit_source_model(branches)
    weights = [at_whitener(source_model.weights[:, band], whitener) for band, whitener in enumerate(whiteners)]
    scores = np.sum([features @ own.T for features, own in zip(tangents, weights, strict=True)], axis=0)
    centre = class_weights(labels) @ scores
    size = size_of(scores - centre)
    can_be_judged = not single_stretch(branches[0].trials)
    return Transferred(
        [own / size for own in weights], -centre / size, (scores - centre) / size, source_model, can_be_judged
    )


def transfer_on_tangents(training: Training, table: Table) -> Transferred:
    """`transfer` for a chain that ends with the tangent space, and gave this table."""
    *before, tangent = training.pipeline.on_windows
    assert isinstance(tangent, Tangent)
    branch = replace(training, pipeline=training.pipeline._replace(on_windows=tuple(before)))
    whiteners = [whitener for _, whitener in tangent.whiteners]
    ends = np.cumsum([len(whitener) * (len(whitener) + 1) // 2 for whitener in whiteners])
    return transfer([branch], whiteners, np.split(table.features, ends[:-1], axis=1), table.labels)


def account(
    training: Training,
    transferred: Transferred,
    share: float,
    own: Floats | None = None,
    labels: Integers | None = None,
) -> dict[str, Any]:
    """For `Decoder.learned`. `own` are the held-out scores of the user's own decoder, where there are labels."""
    others, source_model = training.trials.others, transferred.source_model
    n_trials = sum(len(other.trials) for other in others)
    among = balanced_accuracy(source_model.held_out, source_model.labels)
    who = f"{len(others)} other{'s' * (len(others) > 1)} ({n_trials} trials)"
    if own is None or labels is None:
        tested = "on each other" if len(others) > 1 else "on their own held-out trials"
        summary = (
            f"With no labelled trials of your own, the decoder rests wholly on {who}. How well it suits you is "
            f"unknown. Tested {tested}, they score {among:.0%}, where chance is {1 / len(training.classes):.0%}."
        )
        if not source_model.weights.any():
            summary += " Their classes do not differ, so the decoder always gives the same label. Use other recordings."
    elif not transferred.can_be_judged:
        summary = f"The {who} get no trust, since your trials cannot test them. {single_stretch(training.trials)}"
    else:
        theirs, yours = balanced_accuracy(transferred.scores, labels), balanced_accuracy(own, labels)
        summary = (
            f"Trust in {who} is {share:.0%}, which is their share of each score. On your held-out windows, the "
            f"balanced accuracy is {theirs:.0%} from their trials alone and {yours:.0%} from yours alone."
        )
    return {"n_others": len(others), "trust": share, "among_others": among, "summary": summary}


def _fit_source_model(branches: Sequence[Training]) -> SourceModel:
    """It does not depend on the user, so the first of the others keeps it for the next fold."""
    others = [other for other in branches[0].trials.others if isinstance(other, Other)]
    people = [_examples(branches, other) for other in others]
    if not branches[0].trials.labelled and not any(person.tangents.any() for person in people):
        raise InputError(
            "There is nothing to learn from: your signal has no labels, and that of the others is constant. "
            "Check their recordings, or record labelled trials."
        )
    taught_by, source_model = others[0].memo.get("source_model", ([], None))
    if list(map(id, taught_by)) != list(map(id, people)):
        source_model = learn([_thinned(person, MOST_ROWS // len(people)) for person in people])
        others[0].memo["source_model"] = people, source_model
    return source_model


def _examples(branches: Sequence[Training], other: Other) -> Examples:
    chains = tuple(operation.encode() for branch in branches for operation in branch.pipeline.on_signal)
    framing, covariance = branches[0].framing, branches[0].pipeline.on_windows[1]
    shape = (framing.length, framing.lags, framing.delay, covariance.encode(), branches[0].max_gap)
    key = (chains, shape, tuple(other.trials), other.classes)
    if key not in other.memo:
        other.memo.clear()  # One set of stages at a time bounds the memory.
        other.memo[key] = _new_examples(branches, other)
    return other.memo[key]


def _new_examples(branches: Sequence[Training], other: Other) -> Examples:
    bands = []
    for branch in branches:  # They all cut the same windows.
        covariances, trials = _covariances(branch, other)
        labels = np.array([other.trials[index].label for index in trials])
        sessions = _sessions([other.trials[index] for index in trials])
        bands += [_centred(band, labels, sessions) for band in covariances.swapaxes(0, 1)]
    places = np.arange(len(trials)) - np.searchsorted(trials, trials)
    firsts = np.flatnonzero(places % ROW_WINDOWS == 0)
    rows = np.add.reduceat(np.stack(bands, axis=1), firsts) / np.diff(firsts, append=len(trials))[:, None, None]
    labels, sessions = labels[firsts], sessions[firsts]
    targets = np.eye(len(other.classes))[labels]
    for own in (sessions == session for session in np.unique(sessions)):
        targets[own] -= class_weights(labels[own]) @ targets[own]
    return Examples(rows, targets, labels, sessions if sessions.any() else folds_by_class(labels, TIME_PARTS))


def _covariances(branch: Training, other: Other) -> tuple[Floats, Integers]:
    """`(n_windows, n_bands, n, n)` in the order of the trials, and each window's trial."""
    framing, covariance = branch.framing, branch.pipeline.on_windows[1]
    room = sum(max(trial.stop - trial.start - framing.span, 0) for trial in other.trials)
    hop = max(round(HOP_SHARE * framing.length), room // MOST_WINDOWS, 1)
    spaced = Framing(framing.length, hop, framing.lags, framing.delay)
    model = branch.model(*branch.pipeline.on_signal, spaced, covariance)
    parts = sorted(run_trials(model, other.signals, other.trials), key=lambda item: item[0])
    if len({other.trials[index].label for index, _ in parts}) < 2:
        raise InputError(
            f"{other.name} has no whole window of {framing.span / branch.sfreq:.3g} s in two of the classes: its "
            "trials are shorter, or gaps cut them. Give an interval, use a shorter window, or leave it out."
        )
    trials = np.repeat([index for index, _ in parts], [len(part.values) for _, part in parts])
    n = isqrt(model.n_outputs // branch.n_groups)
    return np.vstack([part.values for _, part in parts]).reshape(len(trials), branch.n_groups, n, n), trials


def _sessions(windows: Sequence[Trial]) -> Integers:
    """Which windows could be centred on their own: those of each recording that holds every class, and all the rest.

    Centring a recording of one class would erase it.
    """
    signals, labels = np.array([(trial.signal, trial.label) for trial in windows]).T
    sessions, n_classes = np.full(len(windows), -1), len(np.unique(labels))
    for signal in np.unique(signals):
        own = signals == signal
        if own.sum() >= LEAST_SESSION_WINDOWS and len(np.unique(labels[own])) == n_classes:
            sessions[own] = signal
    return np.unique(sessions, return_inverse=True)[1]


def _centred(covariances: Floats, labels: Integers, sessions: Integers) -> Floats:
    """Tangent vectors around the person's mean, at unit size. The user's recordings also have one mean together.

    Sessions that lie far apart are other days or heads, as in a folder of several people. Each then has its own.
    """
    vectors = _around_mean(covariances, labels)
    members = [sessions == session for session in np.unique(sessions)]
    if len(members) > 1:
        between = np.var([vectors[own].mean(axis=0) for own in members], axis=0, ddof=1).sum()
        within = np.mean([vectors[own].var(axis=0).sum() for own in members])
        if between > FAR_APART * within:
            for own in members:
                vectors[own] = _around_mean(covariances[own], labels[own])
    return vectors


def _around_mean(covariances: Floats, labels: Integers) -> Floats:
    whitener, n = rough_whitener(covariances), covariances.shape[1]
    if not len(whitener):  # A constant signal teaches nothing.
        return np.zeros((len(covariances), n * (n + 1) // 2))
    vectors = tangent_vectors(covariances, whitener)
    vectors -= class_weights(labels) @ vectors
    return on_channels(vectors / size_of(vectors), whitener)


def _thinned(person: Examples, most: int) -> Examples:
    if len(person.labels) <= most:
        return person
    kept = thinned(person.labels, most)
    return Examples(person.tangents[kept], person.targets[kept], person.labels[kept], person.parts[kept])
