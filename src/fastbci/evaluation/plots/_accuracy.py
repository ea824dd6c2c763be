"""Plots of accuracy on held-out trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastbci.errors import InputError
from fastbci.evaluation._comparison import Findings, by_value
from fastbci.evaluation._metrics import Accuracy, vote_accuracy
from fastbci.evaluation._scoring import Fitted, Scored, run_fold
from fastbci.evaluation._splits import USUAL_FOLDS, cut, later_trials, share_of_each_class, training_for
from fastbci.evaluation._summary import Result, summarize
from fastbci.evaluation.plots._canvas import checked, new_axes, new_figure, of_windows, plain
from fastbci.stages._windows import Window

MOST_VOTE = 100
MOST_WRITTEN = 12  # classes, beyond which the figures in a confusion matrix would be too small to read
MOVED_SHARES = (0, 0.2, 0.4, 0.6)  # of the later trials. Those after the last share are the test of every curve.
LAGS = range(5)
MOST_DIMENSIONS = 48  # STPCA's features grow with the square of channels times lags, and LDA's work with their cube.


def votes(result: Result) -> Any:
    """Accuracy against the number of consecutive windows that vote, with its 95 % interval.

    Args:
        result: One result of an evaluation, such as `evaluation[0]`.

    Examples:
        >>> from fastbci.evaluation import plots
        >>> from fastbci.sources.simulator import simulate_trials
        >>> result = fb.evaluate("csp-lda", *simulate_trials(3, seconds=3), sfreq=250)[0]
        >>> plots.votes(result).savefig("votes.png")
    """
    outcomes = of_windows(result).details.outcomes
    scored = [each for outcome in outcomes for each in outcome.scored]
    lengths = _vote_lengths(scored)
    axes = _accuracy_axes(result.chance, "Windows in the vote")
    draw_curve(axes, lengths, [vote_accuracy(scored, len(result.classes), length) for length in lengths])
    span, hop = np.mean([(outcome.span, outcome.hop) for outcome in outcomes], axis=0) / result.details.sfreq
    seconds = axes.secondary_xaxis("top", functions=(lambda m: span + (m - 1) * hop, lambda t: (t - span) / hop + 1))
    seconds.set_xlabel("Signal (s)")
    return axes.figure


def later_day(result: Result) -> Any:
    """Accuracy against vote length, as the first of the later trials move into training.

    The later trials are the test set, or else the last file, or else each class's second half. Every curve
    is tested on the same last two fifths of them. Where a class has only one, they are cut into blocks.

    Args:
        result: One result of an evaluation, such as `evaluation[0]`.

    Examples:
        >>> from fastbci.evaluation import plots
        >>> from fastbci.sources.simulator import simulate_trials
        >>> result = fb.evaluate("csp-lda", *simulate_trials(6, seconds=3), sfreq=250)[0]
        >>> plots.later_day(result).savefig("later_day.png")
    """
    details = of_windows(result).details
    dataset, guard = details.dataset(), details.split.guard
    later, units = later_trials(dataset, details.split), f"{details.split.unit}s"
    if np.bincount([trial.label for trial in later]).min() < 2:
        later, units = cut(later, USUAL_FOLDS), "blocks"
    test, curves = share_of_each_class(later, MOVED_SHARES[-1], 1), {}
    for share in MOVED_SHARES:
        held = share_of_each_class(later, share, 1)
        if (moved := len(later) - len(held)) not in curves:
            train = training_for(dataset, held, guard)
            curves[moved] = Fitted(details.variant.decoder(dataset.sfreq), dataset.trials, train).score(test)
    if len(curves) < 2 or not all(curves.values()):
        raise InputError("Too few later trials hold a window to move some into training. Record more.")
    axes = _accuracy_axes(result.chance, f"Windows in the vote, on the last {len(test)} {units}")
    for moved, scored in curves.items():
        lengths = _vote_lengths(scored)
        accuracies = [vote_accuracy(scored, len(result.classes), length) for length in lengths]
        draw_curve(axes, lengths, accuracies, band=False, label=f"{moved} of {len(later)}")
    axes.legend(title=f"Later {units} trained on", frameon=False, ncols=2)
    return axes.figure


def confusion(result: Result) -> Any:
    """What was decided for each true class, as a share of that class.

    Args:
        result: One result of an evaluation, such as `evaluation[0]`.

    Examples:
        >>> from fastbci.evaluation import plots
        >>> from fastbci.sources.simulator import simulate_trials
        >>> result = fb.evaluate("csp-lda", *simulate_trials(3, seconds=3), sfreq=250)[0]
        >>> plots.confusion(result).savefig("confusion.png")
    """
    in_order = by_value(checked(result).classes)
    rows = [result.classes.index(name) for name in in_order]
    table, names = 100 * result.confusion[np.ix_(rows, rows)], [plain(name) for name in in_order]
    columns, silent = names, 100 - table.sum(axis=1)
    if silent.max() > 1e-6:
        table, columns = np.column_stack([table, silent]), [*names, "no command"]
    axes = new_figure(6, np.clip(0.4 * len(names), 3.8, 5.2)).subplots()
    image = axes.imshow(table, cmap="Blues", vmin=0, vmax=100)
    if len(names) <= MOST_WRITTEN:
        for (row, column), share in np.ndenumerate(table):
            axes.text(column, row, f"{share:.0f}", ha="center", va="center", color="white" if share > 55 else "black")
    else:
        axes.figure.colorbar(image)
    named_rows = range(0, len(names), -(-len(names) // MOST_WRITTEN))
    named_columns = [*named_rows, *range(len(names), len(columns))]
    axes.set_xticks(named_columns, [columns[k] for k in named_columns], rotation=30, ha="right")
    axes.set_yticks(named_rows, [names[k] for k in named_rows])
    axes.set(xlabel="Decided (% of the true class)", ylabel="True")
    return axes.figure


def lags(result: Result) -> Any:
    """Accuracy of decisions against the lags of the time embedding, on the same folds.

    Args:
        result: One result of an evaluation, such as `evaluation[0]`.

    Examples:
        >>> from fastbci.evaluation import plots
        >>> from fastbci.sources.simulator import simulate_trials
        >>> result = fb.evaluate("stpca", *simulate_trials(3, seconds=3), sfreq=250, channels=[0, 1])[0]
        >>> plots.lags(result).savefig("lags.png")
    """
    details = of_windows(result).details
    window = next((stage for stage in details.variant.stages if isinstance(stage, Window)), None)
    if window is None:
        raise InputError(f"{result.recipe} has no lags. The recipes stpca and tangent have.")
    dataset, found, refusal = details.dataset(), {window.lags: result.decision}, None
    for count in LAGS:
        if count in found or (count > window.lags and dataset.trials.n_channels * (count + 1) > MOST_DIMENSIONS):
            continue
        try:
            variant = details.variant.changed({"Window.lags": count})
            outcomes = [run_fold(variant.decoder(dataset.sfreq), dataset.trials, fold) for fold in details.split.folds]
            found[count] = summarize(None, variant, details.split, outcomes, dataset, details.dataset).decision
        except InputError as error:
            refusal = error
    if len(found) < 2:
        costly = f"Lags on {dataset.trials.n_channels} channels take long. Use fewer, or sweep the lags."
        raise InputError(f"{result.recipe} cannot have lags: {str(refusal).partition(',')[0]}." if refusal else costly)
    axes = _accuracy_axes(result.chance, "Lags")
    draw_curve(axes, sorted(found), [found[count] for count in sorted(found)])
    return axes.figure


def sweep(evaluation: Findings) -> Any:
    """Each recipe's and setting's accuracy of decisions: with its interval, or with a dot for each subject.

    Args:
        evaluation: A whole evaluation.

    Examples:
        >>> from fastbci.evaluation import plots
        >>> from fastbci.sources.simulator import simulate_trials
        >>> evaluation = fb.evaluate("csp-lda", *simulate_trials(3, seconds=3), sfreq=250, sweep={"hop": [0.5, 1]})
        >>> plots.sweep(evaluation).savefig("sweep.png")
    """
    if not isinstance(evaluation, Findings):
        raise InputError(f"sweep takes a whole evaluation, not {type(evaluation).__name__}.")
    groups = evaluation.by_recipe()
    axes = new_figure(6, 1.2 + 0.35 * len(groups)).subplots()
    for row, own in enumerate(groups.values()):
        values = [100 * result.decision.value for result in own]
        if len(own) == 1:
            axes.hlines(row, 100 * own[0].decision.low, 100 * own[0].decision.high, color="C0")
        else:
            axes.plot(values, [row] * len(own), "o", color="C0", alpha=0.35, markersize=5, clip_on=False)
        axes.plot(np.mean(values), row, "D", color="C0" if len(own) == 1 else "black", clip_on=False)
    for chance in {result.chance for result in evaluation}:
        axes.axvline(100 * chance, color="gray", linestyle=":")
    axes.set_yticks(range(len(groups)), [plain(name) for name in groups])
    axes.set(xlim=(0, 100), ylim=(len(groups) - 0.5, -0.5), xlabel="Accuracy of decisions (%); dotted is chance")
    axes.spines[["top", "right"]].set_visible(False)
    return axes.figure


def _vote_lengths(scored: Sequence[Scored]) -> list[int]:
    """Up to the vote that a typical trial has room for."""
    longest = min(int(np.median([each.places.max() + 1 for each in scored])), MOST_VOTE)
    return np.unique(np.linspace(1, longest, 15).round().astype(int)).tolist()


def _accuracy_axes(chance: float, xlabel: str) -> Any:
    axes = new_axes(xlabel=xlabel, ylabel="Accuracy (%); dotted is chance", ylim=(0, 102))
    axes.axhline(100 * chance, color="gray", linestyle=":")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return axes


def draw_curve(
    axes: Any, x: Sequence[float], accuracies: list[Accuracy], style: str = "o-", band: bool = True, **line_options: Any
) -> None:
    value, low, high = 100 * np.array(accuracies).T
    (line,) = axes.plot(x, value, style, markersize=3.5, **line_options)
    if band:
        draw = axes.fill_between if len(x) > 1 else axes.vlines
        draw(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0 if len(x) > 1 else 8)
