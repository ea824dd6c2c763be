"""Combining the scores of consecutive windows into steadier decisions."""

from dataclasses import dataclass

import numpy as np

from fastbci.errors import InputError, suggest
from fastbci.fitting.held_out import held_out_scores, held_out_stretch_numbers
from fastbci.fitting.training import Fit, Operations, Training
from fastbci.maths.calibration import calibrate
from fastbci.maths.evidence import fading_sums, separation, unseen_overlap
from fastbci.model import operations as op
from fastbci.stages.base import Stage

# The largest log-likelihood ratio that one window may claim, about 50 to 1. Artifacts claim far more.
MOST_STEP = 4.0
# The standard errors by which held-out trials have to beat chance. A plain test would ask for half as many. But
# folds share their training trials, and on public motor imagery weaker decoders were often undone by the next run.
LEAST_SEPARATION = 5.0
TRUST_POWER = 4  # how fast the weight is restored above that: to a half at 6 standard errors, and nine tenths at 9


@dataclass(frozen=True)
class Vote(Stage):
    """Smooth the decisions by a majority vote over the most recent windows.

    Each class scores its share of the votes. A tie goes to the class that sorts first.

    Args:
        length: The number of windows that vote. At the start of a stream, those that have come so far do.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(10, 3, 250))
        >>> trials[5:, 0] *= 2  # The task raises the power of channel 0.
        >>> labels = ["rest"] * 5 + ["task"] * 5
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.LDA(), fb.Vote(5)]
        >>> fb.Decoder(stages, sfreq=250).fit(trials, labels).decode(trials[-1]).labels.tolist()
        ['task', 'task']
    """

    length: int
    takes = ("scores",)
    gives = "decisions"

    def __post_init__(self) -> None:
        self._count("length")

    def fit(self, training: Training) -> Operations:
        return op.Vote(self.length)


@dataclass(frozen=True)
class Evidence(Stage):
    """Add up the windows' scores, and give a label only once one class is probable enough.

    Until then the label is None, which means no command. A decision clears the evidence, so a state that is held
    repeats its command. The scores are the classes' probabilities.

    To find the weight of a window, the earlier stages are fitted three more times, so that every trial has scores from
    a decoder that did not see it. `Decoder.learned` has the result of each step:

    1. `factor` and `bias` scale those scores into log-likelihoods.
    2. `discount` allows for overlapping windows, which repeat each other. It is fitted within the trials. Where they
    are too short to show the overlap, the rest is worked out from the windows' length and hop.
    3. `separation` is the number of standard errors by which the held-out trials beat chance. Consecutive trials of one
    class in a fold count as one observation, and a single long trial as three. The discount is multiplied by
    `1 - (5 / separation)⁴`.

    At a separation of 5 or less, or if the evidence cannot grow to `confidence`, no command is ever given, and a
    `summary` says why.

    Args:
        confidence: The probability that a class has to reach, between 0.5 and 1.
        memory: The time constant with which evidence fades, in seconds.
        idle: The label of a class, such as rest, that gives no command. Without one, rest eventually gives false
            commands.

    Examples:
        >>> trials = np.random.default_rng(0).normal(size=(30, 2, 500))
        >>> trials[1::2, 0] *= 2  # The task raises the power of channel 0.
        >>> stages = [fb.Window(0.5), fb.LogVariance(), fb.LDA(), fb.Evidence(idle="rest")]
        >>> decoder = fb.Decoder(stages, sfreq=250).fit(trials, ["rest", "task"] * 15)
        >>> set(decoder.decode(trials[0]).labels), "task" in decoder.decode(trials[1]).labels
        ({None}, True)
    """

    confidence: float = 0.95
    memory: float = 4.0
    idle: str | float | None = None
    takes = ("scores",)
    gives = "decisions"

    def __post_init__(self) -> None:
        self._number("confidence", 0.5, 1)
        self._number("memory")
        if isinstance(self.idle, np.generic):
            self._store("idle", self.idle.item())
        if not isinstance(self.idle, str | int | float | None):
            raise InputError(f"Evidence's idle has to be one of the labels, but it is {self.idle!r}.")

    def fit(self, training: Training) -> Fit:
        idle, framing = self._idle_index(training), training.framing
        retention = np.exp(-framing.hop / training.sfreq / self.memory)
        table = held_out_scores(training, "Evidence")
        scores, labels, trials = table
        independent = training.n_independent(table)

        # First one window's scores become log-likelihoods, and then their running sum is discounted.
        factor, bias = calibrate(scores, labels, independent, biased=True)
        steps = factor * scores + bias
        steps = np.maximum(steps - steps.max(axis=1, keepdims=True), -MOST_STEP)
        discount = min(calibrate(fading_sums(steps, trials, retention), labels, independent, biased=False)[0], 1.0)
        discount *= unseen_overlap(labels, trials, retention, framing.hop / framing.span)

        # A separation just above the least may owe much to luck, so it is trusted only in part.
        found = separation(steps, labels, held_out_stretch_numbers(training, "Evidence")[trials])
        discount *= 1 - (LEAST_SEPARATION / max(found, LEAST_SEPARATION)) ** TRUST_POWER

        learned = {"factor": factor, "bias": bias, "discount": discount, "separation": found}
        if reason := self._why_silent(found, discount, retention, len(bias)):
            learned["summary"] = reason
        step = (discount * factor, discount * bias, discount * MOST_STEP)
        return Fit(op.Evidence(*step, retention, self.confidence, idle), learned)

    def _why_silent(self, found: float, discount: float, retention: float, n_classes: int) -> str | None:
        if found <= LEAST_SEPARATION:
            return (
                "The held-out trials are not clearly above chance, so Evidence will never give a command. They are "
                f"{max(found, 0):.1f} standard errors above it, and {LEAST_SEPARATION:g} are needed. Record more "
                "trials, and alternate the classes."
            )
        # Evidence stops growing where as much fades as the largest step adds.
        needed = np.log((n_classes - 1) * self.confidence / (1 - self.confidence))
        if discount * MOST_STEP <= (1 - retention) * needed:
            return (
                f"The held-out trials are too weak to reach a confidence of {self.confidence:g}, so Evidence will "
                "never give a command. Record more trials, lower the confidence or lengthen the memory."
            )
        return None

    def _idle_index(self, training: Training) -> int:
        names = [str(label) for label in training.classes]
        if self.idle is None:
            return -1
        if self.idle in training.classes:
            return training.classes.index(self.idle)
        if str(self.idle) in names:
            return names.index(str(self.idle))
        raise InputError(
            f"Evidence's idle class {self.idle!r} is not among the labels. {suggest(str(self.idle), names)}"
        )
