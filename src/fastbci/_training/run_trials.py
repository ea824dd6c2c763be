"""Running trials through a model as they would pass live. All rules for gaps and resets are the engine's."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbci._ext import engine
from fastbci._training.intake.stretches import are_whole
from fastbci._training.intake.trials import Trial
from fastbci._utils.validation import Floats

# Values, of samples or of features, that pass through at a time. It bounds the memory that fitting takes.
BLOCK_VALUES = 1 << 17


def run_trials(
    model: engine.Model, signals: Sequence[NDArray[Any]], trials: Sequence[Trial], adapting: bool = False
) -> Iterator[tuple[int, engine.Trace]]:
    """Each trial's index with its windows, in one or more parts. Their samples count as the trial's signal does.

    Filters and the signal check run from the start of each signal. Windows, votes and evidence start anew with
    each trial, so none holds a sample from outside it. With `adapting`, adaptation carries on from trial to trial.
    """
    if model.marked:
        yield from _run_epochs(model, signals, trials)
        return
    stream = engine.Stream(model)
    step = max(min(BLOCK_VALUES // model.n_channels, max(BLOCK_VALUES // model.n_outputs, 64) * model.hop), 1)
    for lane in _lanes(trials):
        signal, origin = signals[trials[lane[0]].signal], stream.samples
        engine.restart(stream)
        for index in lane:
            _, start, stop, _ = trials[index]
            engine.skip(stream, signal[:, stream.samples - origin : start])
            if not adapting:
                engine.forget(stream)
            for first in range(start, stop, step):
                part = engine.trace(stream, signal[:, first : min(first + step, stop)])
                if len(part.samples):
                    yield index, engine.Trace(part.samples - origin, *part[1:])


def filter_trials(
    model: engine.Model | None, signals: Sequence[NDArray[Any]], trials: Sequence[Trial]
) -> Iterator[tuple[Trial, Floats | None]]:
    """Each trial with what a model without windows gives for it, or with None if it has a lost sample.

    Without a model, the samples are the trial's own, and are not to be changed.
    """
    if model is None:
        for trial in sorted(trials):
            samples = np.asarray(signals[trial.signal][:, trial.start : trial.stop], dtype=np.float64)
            yield trial, samples if not samples.size or are_whole(samples[None])[0] else None
        return
    stream: engine.Stream[Any] = engine.Stream(model)
    step = max(BLOCK_VALUES // max(model.n_channels, model.n_outputs), 1)
    for lane in _lanes(trials):
        signal, done = signals[trials[lane[0]].signal], 0
        engine.restart(stream)
        for trial in (trials[index] for index in lane):
            for first in range(done, trial.start, step):
                stream.push(signal[:, first : min(first + step, trial.start)])
            lost, done = stream.samples_lost, trial.stop
            samples = stream.push(signal[:, trial.start : trial.stop])
            yield trial, samples if stream.samples_lost == lost else None


def _run_epochs(
    model: engine.Model, signals: Sequence[NDArray[Any]], trials: Sequence[Trial]
) -> Iterator[tuple[int, engine.Trace]]:
    """A trial is one epoch, so one pass over a signal serves all of its trials, however they overlap."""
    stream = engine.Stream(model)
    in_time = sorted(range(len(trials)), key=trials.__getitem__)
    for number, own in groupby(in_time, key=lambda index: trials[index].signal):
        origin = stream.samples
        engine.restart(stream)
        for index in own:
            _, start, stop, _ = trials[index]
            stream.mark(origin + start - model.epoch_offset, index)
            yield from _epochs_until(stream, signals[number], origin, stop)
        # An epoch that ends in a short gap waits for the gap's end.
        yield from _epochs_until(stream, signals[number], origin, stop + model.max_gap + 1)


def _epochs_until(
    stream: engine.Stream, signal: NDArray[Any], origin: int, stop: int
) -> Iterator[tuple[int, engine.Trace]]:
    indices, found = engine.trace_epochs(stream, signal[:, stream.samples - origin : stop])
    found = engine.Trace(found.samples - origin, *found[1:])
    for row, index in enumerate(indices.tolist()):
        yield index, found if len(indices) == 1 else engine.Trace._make(column[row : row + 1] for column in found)


def _lanes(trials: Sequence[Trial]) -> list[list[int]]:
    """The trials' indices in rows that one pass over a signal can serve. Trials that overlap need several."""
    of_signal: dict[int, list[list[int]]] = {}
    for index in sorted(range(len(trials)), key=trials.__getitem__):
        lanes = of_signal.setdefault(trials[index].signal, [])
        free = next((lane for lane in lanes if trials[lane[-1]].stop <= trials[index].start), None)
        if free is None:
            lanes.append([index])
        else:
            free.append(index)
    return [lane for lanes in of_signal.values() for lane in lanes]
