"""Scores on trials that the stages were not fitted on, for those that need a true scale."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fastbci._training.chain import fit_chain
from fastbci._training.inner_folds import trial_folds
from fastbci._training.intake.copies import find_copies, in_time_order, places_of
from fastbci._training.intake.trials import Trial
from fastbci._training.run_trials import run_trials
from fastbci._training.training import Table, Training
from fastbci._utils.validation import Floats, Integers
from fastbci.errors import InputError

HELD_OUT_FOLDS = 3
NO_TRIAL = -1


class HeldOutStream(NamedTuple):
    """A row for each hop of the held-out signal, with the trial that the middle of its window lies in, or -1."""

    scores: Floats
    labels: Integers
    trials: Integers


def held_out_folds(training: Training, user: str) -> list[Training]:
    """For each fold, its trials, with the stages so far as fitted without them. `user` is for errors."""
    if not training.trials.labelled:
        raise InputError(f"{user} needs labelled trials of your own, and there are none. Record some, or use Vote.")
    stages = [stage.as_fitted(training) for stage in training.stages]
    trials = training.trials.with_memo()
    if not trials.held_out:  # Those of a fold of `evaluate` are in order already.
        places = places_of(find_copies(trials.signals, training.sfreq))
        trials = replace(trials, trials=in_time_order(trials.trials, places))
    return [
        replace(fit_chain(stages, training.anew(train))[-1].training, trials=test)
        for train, test in trial_folds(trials, HELD_OUT_FOLDS, training.framing.span, user)
    ]


def held_out_scores(training: Training, user: str) -> Table:
    return table_of(held_out_folds(training, user))


def table_of(folds: Sequence[Training]) -> Table:
    """Each trial's scores, with the trials numbered fold after fold."""
    tables, n_trials = [], 0
    for fold in folds:
        table = fold.table()
        tables.append(table._replace(trials=table.trials + n_trials))
        n_trials += len(fold.trials.trials)
    return Table(*map(np.concatenate, zip(*tables, strict=True)))


def stream_of(folds: Sequence[Training]) -> HeldOutStream:
    """The folds' signal as one stream, with the changes of task and the pauses that live use has too."""
    known = sorted({trial for fold in folds for trial in (*fold.trials.trials, *fold.trials.held_out)})
    parts, number_of = [], {trial: number for number, trial in enumerate(known)}
    for fold in folds:
        model, span, hop = fold.spaced_model(), fold.framing.span, fold.framing.hop
        groups = _with_pauses(sorted(number_of[trial] for trial in fold.trials.trials), known, span)
        stretches = [stretch for stretch, _ in groups]
        for index, own in groupby(run_trials(model, fold.trials.signals, stretches), key=itemgetter(0)):
            ends, scores = map(np.concatenate, zip(*((part.samples, part.values) for _, part in own), strict=True))
            stretch, numbers = groups[index]
            times, rows = _each_hop(ends - span + span // 2, stretch, span, hop)
            labels, trials = np.full((2, len(times)), NO_TRIAL)
            for number in numbers:
                during = slice(*np.searchsorted(times, [known[number].start, known[number].stop]))
                labels[during], trials[during] = known[number].label, number
            parts.append(HeldOutStream(scores[rows], labels, trials))
    return HeldOutStream(*map(np.concatenate, zip(*parts, strict=True)))


def _with_pauses(numbers: Sequence[int], known: Sequence[Trial], margin: int) -> list[tuple[Trial, list[int]]]:
    """Those of the `known` trials, widened by up to `margin` but not into others, and joined where they meet."""
    groups: list[tuple[Trial, list[int]]] = []
    for number in numbers:
        signal, start, stop, _ = known[number]
        earlier = [each.stop for each in known[max(number - 1, 0) : number] if each.signal == signal]
        later = [each.start for each in known[number + 1 : number + 2] if each.signal == signal]
        first, last = min(max([start - margin, 0, *earlier]), start), max(min([stop + margin, *later]), stop)
        members = [number]
        if groups and groups[-1][0].signal == signal and groups[-1][0].stop >= first:
            before, its_members = groups.pop()
            first, last, members = before.start, max(before.stop, last), [*its_members, number]
        groups.append((Trial(signal, first, last, NO_TRIAL), members))
    return groups


def _each_hop(middles: Integers, stretch: Trial, span: int, hop: int) -> tuple[Integers, Integers]:
    """A time for each hop of the stretch that some window covers, and the row of the window that is nearest to it.

    So the training windows stand in for the live ones between them. The first and the last also do for those that a
    cut trial lacks, and the trial keeps its length.
    """
    times = np.arange(stretch.start + min(hop, span) // 2, middles[-1] + span - span // 2, hop)
    rows = np.searchsorted((middles[:-1] + middles[1:]) / 2, times)
    covered = np.abs(middles[rows] - times) <= span / 2
    return times[covered], rows[covered]
