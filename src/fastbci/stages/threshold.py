"""No command for a window that matches no class well."""

from dataclasses import dataclass

import numpy as np

from fastbci.errors import InputError
from fastbci.fitting.held_out import held_out_scores
from fastbci.fitting.training import Fit, Table, Training
from fastbci.model import operations as op
from fastbci.stages.base import Stage

# Standard deviations above the mean. A best correlation has the long upper tail of a maximum, and of Gumbel's
# distribution one value in 300 lies further out.
SPREADS = 4.0
LEAST_WINDOWS = 10  # that do not overlap, to know a spread


@dataclass(frozen=True)
class Threshold(Stage):
    """Gives no command, the label None, unless the best class's score is above `threshold`. The scores stay the same.

    A decoder that was fitted on no signal checks only that no channel is flat, so a loose electrode or clipped hum can
    still pass its threshold. Fit it on half a minute of rest for the whole signal check.

    Args:
        threshold: A score, in the unit of the classifier's scores. With "auto", each class gets a threshold of its own
            from the training windows that are not of that class: four standard deviations above their mean score.
            After `CCA`, those may be half a minute of rest, without labels. With None, every window gives a command.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(1, 500))
        >>> decoder = fb.Decoder([fb.Window(2), fb.CCA([13, 17]), fb.Threshold(0.5)], 250)
        >>> print(decoder.decode(noise)[0].label)
        None
    """

    threshold: float | str | None = None
    takes = ("scores",)
    gives = "decisions"

    def __post_init__(self) -> None:
        if isinstance(self.threshold, str):
            self._choice("threshold", ["auto"])
        elif self.threshold is not None:
            self._number("threshold", -np.inf)

    @property
    def learns(self) -> bool:  # type: ignore[override]
        return self.threshold == "auto"

    def fit(self, training: Training) -> Fit:
        n_classes = len(training.classes)
        if self.threshold is None:
            advice = 'For none at rest, set threshold = "auto" and fit on half a minute of rest.'
            return Fit([], {"summary": f"Every window gives a command. {advice}"})
        if not isinstance(self.threshold, str):
            return Fit(op.Threshold(np.full(n_classes, self.threshold)))

        table = _unbiased_scores(training)
        thresholds = np.empty(n_classes)
        for label in range(n_classes):
            others = Table(*(column[table.labels != label] for column in table))
            if training.n_independent(others) < LEAST_WINDOWS:
                seconds = LEAST_WINDOWS * training.framing.span / training.sfreq
                raise InputError(
                    f"Threshold learns what scores are usual while the person does not look at a target. It needs "
                    f"at least {seconds:.3g} s of that, or {LEAST_WINDOWS} trials. Record more rest."
                )
            usual = others.features[:, label]
            if np.ptp(usual) == 0:
                raise InputError(
                    "Threshold cannot learn what scores are usual, since they are the same in every window. The signal "
                    "may be flat or railed. Check the electrodes, and record the rest again."
                )
            thresholds[label] = usual.mean() + SPREADS * usual.std(ddof=1)
        extent = " to ".join(dict.fromkeys(f"{value:.2f}" for value in (thresholds.min(), thresholds.max())))
        summary = f"A command needs a score above its class's threshold: {extent}."
        return Fit(op.Threshold(thresholds), {"thresholds": thresholds, "summary": summary})


def _unbiased_scores(training: Training) -> Table:
    """Scores of windows that the stages before did not learn from. Signal without labels is of no class."""
    if any(stage.learns for stage in training.stages):
        return held_out_scores(training, "Threshold")
    table = training.table()
    return table if training.trials.labelled else table._replace(labels=np.full_like(table.labels, -1))
