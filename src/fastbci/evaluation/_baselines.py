"""What others are worth: the same folds without them, without own labels, and with fewer own trials."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from fastbci._training.intake.trials import Trial, Trials
from fastbci._training.others import without_labels
from fastbci.decoder import Decoder
from fastbci.errors import InputError
from fastbci.evaluation._scoring import Outcome, run_fold
from fastbci.evaluation._splits import Fold


def with_baselines(outcome: Outcome, decoder: Decoder, trials: Trials, fold: Fold) -> Outcome:
    if not trials.others:
        return outcome
    return outcome._replace(
        without_others=attempt(decoder, replace(trials, others=()), fold),
        without_labels=attempt(decoder, trials, fold, n_each=0),
    )


def attempt(decoder: Decoder, trials: Trials, fold: Fold, n_each: int | None = None) -> Outcome | None:
    """The fold with the labels of only the first `n_each` trials of each class, or None where that cannot be fitted.

    With none, the fold's training trials are bare signal.
    """
    if n_each == 0:
        trials, fold = without_labels(trials), Fold([trial._replace(label=0) for trial in fold.train], fold.test)
    elif n_each:
        fold = Fold(_first_of_each_class(fold.train, n_each), fold.test)
    try:
        return run_fold(decoder, trials, fold)
    except InputError:
        return None


def _first_of_each_class(trials: Sequence[Trial], count: int) -> list[Trial]:
    seen: Counter[int] = Counter()
    kept = []
    for trial in trials:
        seen[trial.label] += 1
        if seen[trial.label] <= count:
            kept.append(trial)
    return kept
