"""Scores on trials that the stages were not fitted on, for those that need a true scale."""

from dataclasses import replace

import numpy as np

from fastbci.arguments.values import Integers
from fastbci.errors import InputError
from fastbci.fitting.chain import fit_chain
from fastbci.fitting.folds import stretches, trial_folds
from fastbci.fitting.training import Table, Training

HELD_OUT_FOLDS = 3


def held_out_scores(training: Training, user: str) -> Table:
    """Each trial's scores, from the stages so far as fitted without that trial. `user` is for errors."""
    if not training.trials.labelled:
        raise InputError(f"{user} needs labelled trials of your own, and there are none. Record some, or use Vote.")
    stages, tables, n_trials = [stage.as_fitted(training) for stage in training.stages], [], 0
    for train, test in trial_folds(training.trials, HELD_OUT_FOLDS, training.framing.span, user):
        table = replace(fit_chain(stages, training.anew(train))[-1].training, trials=test).table()
        tables.append(table._replace(trials=table.trials + n_trials))
        n_trials += len(test.trials)
    return Table(*map(np.concatenate, zip(*tables, strict=True)))


def held_out_stretch_numbers(training: Training, user: str) -> Integers:
    """For each trial of `held_out_scores`, the number of the stretch of time that it is part of."""
    folds = trial_folds(training.trials, HELD_OUT_FOLDS, training.framing.span, user)
    return stretches([test.trials for _, test in folds])
