"""Finding the stretches of a training signal that no head gives: jumps, and electrodes that were dead for a while."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._ext import engine
from fastbci._model.dependencies import channels_read
from fastbci._model.signal_check import tick_samples
from fastbci._timing.events import runs
from fastbci._training.intake.trials import Trials
from fastbci._training.run_trials import BLOCK_VALUES
from fastbci._training.training import Training
from fastbci._utils.validation import Floats, Integers, Mask

# Sizes are standard deviations of the steps between samples in a tick, as multiples of a class's median.
LEAST_JUMP = 20.0  # Blinks stay below this.
SURE_JUMP = 300.0  # No muscle reaches this. Between the two, a size that most trials have is part of the task.
ABOVE_USUAL_PEAK = 4.0
PEAK_TICKS = 50  # A long trial counts as one for each this many ticks.
DEAD = 1 / 20
DEAD_TICKS = 3  # in a row. A coarse converter, or a clipped blink, can stand still for less.
LEAST_TICKS = 20  # of a class, to know what is usual for it
MOST_SHARE = 0.5  # of a class that may be left out. What fills more of it is how that class looks.


class _Ticks(NamedTuple):
    sizes: Floats  # (n_channels, n_ticks)
    edges: Integers  # in samples, one more than ticks


class Screened(NamedTuple):
    trials: Trials
    left_out: str = ""  # a sentence
    grave: bool = False  # Files often end with a flat stretch, and that needs no warning.


def without_glitches(training: Training, span: int, tolerance: float) -> Screened:
    """The trials with each glitch as a gap.

    Filters ring after a glitch, so those between the trials become gaps too. `span` is the samples that a
    window needs. No signal is changed in place.
    """
    trials, tick = training.trials, tick_samples(training.sfreq)
    rows = np.flatnonzero(channels_read(training.pipeline.on_signal, trials.n_channels))
    ends = {trial.signal: trial.stop for trial in sorted(trials.trials, key=lambda trial: trial.stop)}
    ticks = {number: _ticks(trials.signals[number][:, :end], rows, tick) for number, end in ends.items() if end >= tick}
    usual = [bounds for label in range(len(trials.classes) or 1) if (bounds := _bounds(trials, label, ticks))]
    if not usual:
        return Screened(trials)
    low = np.min([low for low, _ in usual], axis=0) / tolerance
    high = np.max([high for _, high in usual], axis=0) * tolerance

    marked: dict[int, Mask] = {}
    counts, jumps = np.zeros(len(rows)), False
    for number, (sizes, edges) in ticks.items():
        jumping = sizes > high[:, None]
        faulty = jumping | _in_runs(sizes < low[:, None], DEAD_TICKS)
        if faulty.any():
            marked[number] = np.repeat(faulty.any(axis=0), np.diff(edges))
            counts, jumps = counts + faulty.sum(axis=1), jumps or bool(jumping.any())
    if not marked:
        return Screened(trials)

    labels = [trial.label for trial in trials.trials]
    lost = [_unusable(marked[k][start:stop], span) if k in marked else 0 for k, start, stop, _ in trials.trials]
    lengths = [trial.stop - trial.start for trial in trials.trials]
    row = rows[counts.argmax()]
    where = f"most in {trials.channels[row].rstrip('.') if trials.channels else f'channel {row + 1}'}"
    if np.any(np.bincount(labels, lost) > MOST_SHARE * np.bincount(labels, lengths)):
        too_many = (
            f"Jumps or dead stretches, {where}, spoil over half of a class, so none is left out, and the signal check "
            "may accept such faults. Check that lead and record again, or leave the channel out."
        )
        return Screened(trials, too_many, grave=True)
    signals = [_with_gaps(each, marked[k]) if k in marked else each for k, each in enumerate(trials.signals)]
    if not sum(lost):
        return Screened(replace(trials, signals=signals))
    sentence = (
        f"Jumps or dead stretches were left out of training. They cost {sum(lost) / training.sfreq:.3g} s in "
        f"{np.count_nonzero(lost)} of {len(lost)} trials ({sum(lost) / sum(lengths):.1%} of the signal), {where}."
    )
    return Screened(replace(trials, signals=signals), sentence, jumps)


def _unusable(marked: Mask, span: int) -> int:
    """The samples of a trial that are marked, or that the marks leave in a run too short for a window."""
    if not marked.any():
        return 0
    starts, stops = runs(~marked)
    lengths = stops - starts
    return len(marked) - int(lengths[lengths >= span].sum())


def kept_parts(signal: NDArray[Any], rows: Integers, multiple: int) -> Iterator[tuple[Floats, Integers]]:
    """These rows without the lost samples, in parts of bounded size, each with its samples' places in the signal."""
    step = max(BLOCK_VALUES // len(rows) // multiple, 1) * multiple
    for first in range(0, signal.shape[1], step):
        part = signal[rows, first : first + step].astype(np.float64, copy=False)
        kept = (np.abs(part) <= engine.MAX_MAGNITUDE).all(axis=0)
        yield (part if kept.all() else part[:, kept]), first + np.flatnonzero(kept)


def _ticks(signal: NDArray[Any], rows: Integers, tick: int) -> _Ticks:
    sizes, starts = [np.empty((len(rows), 0))], [np.empty(0, dtype=np.int64)]
    for part, places in kept_parts(signal, rows, tick):
        sizes.append(engine.measure(part, tick).tick_steps)
        starts.append(places[: sizes[-1].shape[1] * tick : tick])
        if rest := len(places) % tick:  # What is left over is measured with the samples before it.
            last = part[:, -tick - 1 :]
            sizes.append(engine.measure(last, last.shape[1]).tick_steps)
            starts.append(places[-rest:][:1])
    return _Ticks(np.hstack(sizes), np.r_[0, np.concatenate(starts)[1:], signal.shape[1]])


def _bounds(trials: Trials, label: int, ticks: dict[int, _Ticks]) -> tuple[Floats, Floats] | None:
    """For each channel, the sizes below which a class's ticks are dead, and above which they are jumps."""
    pieces = []
    for signal, start, stop, own_label in trials.trials:
        if own_label == label and signal in ticks:
            first, last = np.searchsorted(ticks[signal].edges[:-1], [start, stop])
            own = ticks[signal].sizes[:, first:last]
            pieces += [own[:, k : k + PEAK_TICKS] for k in range(0, own.shape[1], PEAK_TICKS)]
    if sum(piece.shape[1] for piece in pieces) < LEAST_TICKS:
        return None
    median, upper = np.quantile(np.hstack(pieces), [0.5, 0.9], axis=1)
    # A channel that is dead for most of the time has a dead median. Its live part and its neighbours show that.
    alive = np.minimum(upper, np.median(median))
    median = np.where(median < DEAD * alive, alive, median)
    peak = np.quantile([piece.max(axis=1) for piece in pieces], 0.75, axis=0, method="lower")
    high = np.clip(ABOVE_USUAL_PEAK * peak, LEAST_JUMP * median, SURE_JUMP * median)
    return DEAD * median, np.where(median > 0, high, np.inf)


def _in_runs(flags: Mask, length: int) -> Mask:
    """The flags that lie in a run of at least `length` along their row."""
    if not flags.any():
        return flags
    from scipy.ndimage import binary_opening

    return np.asarray(binary_opening(flags, np.ones((1, length))))


def _with_gaps(signal: NDArray[Any], marked: Mask) -> Floats:
    copy = signal.astype(np.float64)
    copy[:, np.flatnonzero(marked)] = np.nan
    return copy
