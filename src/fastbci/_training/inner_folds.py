"""Dealing trials and windows to folds, for `evaluate` and for stages that choose something by cross-validation."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from fastbci._training.intake.trials import Trial, Trials
from fastbci._utils.validation import Integers, Mask
from fastbci.errors import InputError

FEW_WINDOWS = 100  # Thinning leaves a class this many, so that a rare one still reaches every fold.


def in_runs(n_items: int, n_folds: int) -> Integers:
    """The fold of each item. Neighbours in time resemble each other, so a fold takes a run of them."""
    return np.arange(n_items) * n_folds // max(n_items, 1)


def folds_by_class(labels: Integers, n_folds: int) -> Integers:
    """The fold of each item, where every class is dealt in runs of its own."""
    folds = np.zeros(len(labels), dtype=np.int64)
    for label in np.unique(labels):
        folds[labels == label] = in_runs(int(np.sum(labels == label)), n_folds)
    return folds


def deal(groups: Iterable[Sequence[Sequence[Trial]]], n_folds: int) -> list[list[Trial]]:
    """Each fold's trials. Every group is dealt in runs of its items, each of which is trials that stay together."""
    folds: list[list[Trial]] = [[] for _ in range(n_folds)]
    for group in groups:
        for fold, item in zip(in_runs(len(group), n_folds), group, strict=True):
            folds[fold] += item
    return folds


def time_blocks(trials: Sequence[Trial], count: int) -> list[list[Trial]]:
    """Runs of trials of any class. They are dealt from the last, so that the later blocks are the longer."""
    backwards = deal([[[trial] for trial in reversed(trials)]], count)
    return [block[::-1] for block in reversed(backwards) if block]


def inner_folds(labels: Integers, trials: Integers, n_folds: int, overlap: int, user: str) -> list[tuple[Mask, Mask]]:
    """(train, test) masks over windows in trial order, with every class on both sides of each.

    A class's trials are dealt out whole, in runs, and there are fewer folds if a class has too few. A class with
    a single trial is cut in time instead, and the `overlap` windows on each side of a test block, which share
    samples with it, are not trained on. `user` names the stage for the error.
    """
    counts = [len(np.unique(trials[labels == label])) for label in np.unique(labels)]
    n_folds = min([n_folds, *(count for count in counts if count > 1)])
    train, test = np.ones((n_folds, len(labels)), dtype=bool), np.zeros((n_folds, len(labels)), dtype=bool)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        names, trial = np.unique(trials[own], return_inverse=True)
        if len(names) > 1:
            fold, guard = in_runs(len(names), n_folds)[trial], 0
        else:
            fold, guard = in_runs(len(own), n_folds), overlap
        for k in range(n_folds):
            block = np.flatnonzero(fold == k)
            test[k, own[block]] = True
            if len(block):
                train[k, own[max(block[0] - guard, 0) : block[-1] + 1 + guard]] = False
            if not len(block) or not train[k, own].any():
                raise InputError(
                    f"{user} cross-validates over {n_folds} folds, but one class has only {len(own)} windows, in a "
                    "single trial. Record more trials of each class, or a longer one."
                )
    return list(zip(train, test, strict=True))


def trial_folds(trials: Trials, n_folds: int, span: int, user: str) -> list[tuple[Trials, Trials]]:
    """(train, test) trials. A class with fewer trials than folds has each cut into pieces of at least `span`."""
    groups = []
    for label, name in enumerate(trials.classes):
        own = [trial for trial in trials.trials if trial.label == label and trial.stop - trial.start >= span]
        if len(own) >= n_folds:
            groups.append([[trial] for trial in own])
        elif long := [trial for trial in own if trial.stop - trial.start >= n_folds * span]:
            groups += [[[piece] for piece in _equal_pieces(trial, n_folds)] for trial in long]
        else:
            raise InputError(
                f"{user} holds out one of {n_folds} folds at a time, but class {name!r} has only {len(own)} short "
                f"trials. Record at least {n_folds} trials of each class, or longer ones."
            )
    parts = deal(groups, n_folds)
    rests = [[trial for other in parts if other is not part for trial in other] for part in parts]
    return [(replace(trials, trials=a), replace(trials, trials=b)) for a, b in zip(rests, parts, strict=True)]


def _equal_pieces(trial: Trial, count: int) -> list[Trial]:
    size = (trial.stop - trial.start) // count
    return [trial._replace(start=trial.start + k * size, stop=trial.start + (k + 1) * size) for k in range(count)]


def stretches(parts: list[list[Trial]]) -> Integers:
    """A number for each trial of each part in turn, shared by those of one class and part that follow each other.

    A signal drifts, so such neighbours resemble each other whatever their label means. They are one observation.
    """
    trials = [trial for part in parts for trial in part]
    kinds = np.array([(k, trial.label) for k, part in enumerate(parts) for trial in part])
    in_time = sorted(range(len(trials)), key=trials.__getitem__)
    changes = np.diff(kinds[in_time], axis=0).any(axis=1)
    numbers = np.zeros(len(trials), dtype=np.int64)
    numbers[in_time[1:]] = np.cumsum(changes)
    return numbers


def stretch_counts(trials: Trials, across_signals: bool = False) -> Counter[int]:
    """For each class, in how many stretches of time it was recorded, with another class or a new signal between them.

    With `across_signals`, the signals are taken as following each other without a break.
    """
    in_rows = groupby(
        sorted(trials.trials),
        key=lambda trial: (trial.label, across_signals or trials.of_one_recording or trial.signal),
    )
    return Counter(label for (label, _), _ in in_rows)


def single_stretch(trials: Trials) -> str | None:
    """A sentence, if some class is one stretch of time. No test on such signal can show that its labels matter."""
    counts = stretch_counts(trials) if trials.labelled and len(trials.classes) > 1 else Counter()
    single = [repr(trials.classes[label]) for label in sorted(counts) if counts[label] == 1]
    if not single:
        return None
    which = "Each class is" if len(single) == len(counts) else f"Class {' and '.join(single)} is"
    return (
        f"{which} a single stretch of signal, and any two stretches differ, whatever the person did. Record the "
        "classes in turns, or each at least twice."
    )


def thinned(labels: Integers, most: int) -> Mask:
    """A mask of about `most` windows, evenly spaced in each class, or of all where there are no more."""
    kept = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        count = min(max(len(own) * most // len(labels), FEW_WINDOWS), len(own))
        kept[own[np.arange(count) * len(own) // count]] = True
    return kept
