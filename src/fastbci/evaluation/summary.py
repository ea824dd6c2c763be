"""One recipe's figures for one subject."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastbci.arguments.values import Floats
from fastbci.benchmark.latency import Latency
from fastbci.errors import InputError
from fastbci.evaluation.dataset import Dataset, label_text
from fastbci.evaluation.live import Live, live_figures
from fastbci.evaluation.metrics import Accuracy, Tally, bits_per_decision, full_votes
from fastbci.evaluation.scoring import Outcome
from fastbci.evaluation.splits import Split, confound, few_stretches
from fastbci.evaluation.variants import Variant
from fastbci.stages.base import Stage
from fastbci.stages.decisions import Evidence, Vote

BESIDE = ("rhythms_alone", "without_others", "without_labels")


class Details(NamedTuple):
    """What plots and comparisons need. Recordings are read again, so that many subjects do not fill the memory."""

    variant: Variant
    split: Split
    outcomes: list[Outcome]
    decisions: Tally
    sfreq: float
    confounded: bool  # Some class is a single file.
    dataset: Callable[[], Dataset]
    in_stretches: bool = False  # Some class is one or two stretches of time.


@dataclass(frozen=True, eq=False)
class Result:
    """One recipe's scores for one subject. Every class has the same say in each, so chance is one in `classes`."""

    subject: str | None
    recipe: str  # with its changed settings
    settings: dict[str, Any]
    classes: tuple[str, ...]
    split: str
    trials: dict[str, int]  # tested trials, or blocks, of each class
    chance: float
    window: Accuracy  # of single windows
    decision: Accuracy  # of what a stream gives: after Vote or Evidence, where there is one
    trial: Accuracy  # of the class that most of a trial's windows have
    kappa: float
    bits_per_minute: float
    seconds: float  # of signal for one decision
    latency: Latency | None  # of the slowest fold, since Auto may choose differently in each
    confusion: Floats
    summaries: list[list[str]]  # what the stages said in each fold
    details: Details = field(repr=False)
    live: Live | None = None  # of the held-out signal, streamed whole
    rhythms_alone: "Result | None" = None  # where Auto chose slow waves in some fold: the same without them
    n_others: int = 0
    without_others: "Result | None" = None  # where there are others: the same folds on own trials alone
    without_labels: "Result | None" = None  # and on the others, with the own training trials as bare signal

    def rows(self) -> list["Result"]:
        """Itself, and the results that stand beside it."""
        return [self, *(result for name in BESIDE if (result := getattr(self, name)))]

    def as_dict(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if name != "details"}
        values |= {name: (result := getattr(self, name)) and result.as_dict() for name in BESIDE}
        return {name: value._asdict() if hasattr(value, "_asdict") else value for name, value in values.items()}


def summarize(
    subject: str | None, variant: Variant, split: Split, outcomes: list[Outcome], dataset: Dataset, reload: Any
) -> Result:
    classes, last = dataset.classes, variant.stages[-1]
    scored = [each for outcome in outcomes for each in outcome.scored]
    length, n_classes = last.length if isinstance(last, Vote) else 1, len(classes)
    windows = Tally(((each.trial, each.windows) for each in scored), n_classes)
    counts = dict(zip(classes, np.bincount(windows.labels, minlength=n_classes).tolist(), strict=True))
    if not (windows.complete or (variant.saved and scored)):
        raise InputError(
            f"No tested {split.unit} of class {min(counts, key=counts.__getitem__)!r} holds a whole window of "
            f"{outcomes[0].span / dataset.sfreq:g} s. Use a shorter window, a longer interval or fewer folds."
        )
    decisions = Tally(((each.trial, full_votes(each.places, each.decisions, length)) for each in scored), n_classes)
    seconds = _samples_a_decision(outcomes, length, decisions, isinstance(last, Evidence)) / dataset.sfreq
    idle = _idle(last, classes)
    commands = n_classes - (idle is not None)
    streamed = [each for outcome in outcomes for each in outcome.streamed]
    confounded, in_stretches = (not variant.saved and bool(test(dataset)) for test in (confound, few_stretches))
    rhythms_alone = None
    if any(outcome.rhythms_alone for outcome in outcomes):
        plain = (outcome._replace(without_others=None, without_labels=None) for outcome in outcomes)
        without = [outcome.rhythms_alone or outcome for outcome in plain]
        alone = summarize(subject, variant.changed({"Auto.slow": False}), split, without, dataset, reload)
        rhythms_alone = replace(alone, recipe=f"{variant.name}, rhythms alone")

    def baseline(own: list[Outcome | None], title: str) -> Result | None:
        if None in own:
            return None
        result = summarize(subject, variant, split, list(filter(None, own)), dataset, reload)
        return replace(result, recipe=f"{variant.name}, {title}", n_others=0)

    return Result(
        subject=subject,
        recipe=variant.name,
        settings=variant.settings,
        classes=classes,
        split=split.description,
        trials=counts,
        chance=1 / n_classes,
        window=windows.accuracy(),
        decision=decisions.accuracy(),
        trial=Tally(((each.trial, np.array([each.verdict])) for each in scored), n_classes).accuracy(),
        kappa=decisions.kappa(),
        bits_per_minute=bits_per_decision(decisions.accuracy().value, commands) * 60 / seconds,
        seconds=seconds,
        latency=max((outcome.latency for outcome in outcomes if outcome.latency), default=None),
        confusion=decisions.confusion(),
        summaries=[outcome.summaries for outcome in outcomes],
        details=Details(variant, split, outcomes, decisions, dataset.sfreq, confounded, reload, in_stretches),
        live=live_figures(streamed, dataset, idle) if streamed else None,
        rhythms_alone=rhythms_alone,
        n_others=len(dataset.trials.others),
        without_others=baseline([outcome.without_others for outcome in outcomes], "without others"),
        without_labels=baseline([outcome.without_labels for outcome in outcomes], "without own labels"),
    )


def _idle(last: Stage, classes: tuple[str, ...]) -> int | None:
    if not isinstance(last, Evidence) or last.idle is None:
        return None
    return classes.index(name if (name := label_text(last.idle)) in classes else str(last.idle))


def _samples_a_decision(outcomes: list[Outcome], length: int, decisions: Tally, abstains: bool) -> float:
    """The signal that one decision takes. No sample is counted towards two, or the bits would count twice."""
    trials = [(o.span, o.hop, each.places) for o in outcomes for each in o.scored]
    if not abstains:
        return float(np.mean([span + min(length - 1, places.max()) * hop for span, hop, places in trials]))
    if not decisions.answered:
        return np.inf
    samples = sum(np.where(places == 0, span, hop).sum() for span, hop, places in trials)
    a_window = samples / sum(len(places) for _, _, places in trials)
    return float(max(a_window / decisions.answered, *(span for span, _, _ in trials)))
