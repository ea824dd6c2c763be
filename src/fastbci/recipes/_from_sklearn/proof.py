"""Probe windows, and the proof on them that operations give what a pipeline's steps give."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from fastbci._ext import engine
from fastbci._model import operations as op
from fastbci._model.pipeline import Pipeline
from fastbci._model.writer import build_model
from fastbci._utils.validation import Floats, Integers
from fastbci.errors import InputError
from fastbci.recipes._from_sklearn.features import Operations
from fastbci.recipes._from_sklearn.steps import row_of

AGREEMENT = 1e-8  # as a share of a window's largest value
N_PROBES = 32
N_TRIES, MOST_ROUNDS = 16, 200  # in the search for a class that no probe gives
STEP_SIZES = np.geomspace(0.03, 1, 6)


def random_probes(mixture: Floats, n_times: int, rng: np.random.Generator) -> Floats:
    """Windows of mixed sources with random strengths and offsets, and some noise of each channel's own."""
    n_channels, n_sources = mixture.shape
    sources = rng.normal(size=(N_PROBES, n_sources, n_times)) + rng.normal(0, 0.2, (N_PROBES, n_sources, 1))
    strengths = rng.lognormal(0, 0.4, (N_PROBES, n_sources, 1)) * rng.lognormal(0, 0.4, (N_PROBES, 1, 1))
    faint = 0.01 * np.linalg.norm(mixture) / np.sqrt(n_channels)
    return mixture @ (strengths * sources) + rng.normal(0, faint, (N_PROBES, n_channels, n_times))


def with_every_class(probes: Floats, operations: Operations, rng: np.random.Generator) -> Floats:
    """The probes, and for each class that they miss, the window that a search brought nearest to giving it."""
    scores_of, leads_of = _runner(operations, probes.shape), _leads(operations, probes.shape)
    scores, leads, found = scores_of(probes), leads_of(probes), [probes]
    for label in np.setdiff1d(np.arange(scores.shape[1]), scores.argmax(axis=1)):
        best = probes[leads[:, label].argmax()]
        for _ in range(MOST_ROUNDS):
            changes = _random_changes(best, rng)
            gains = leads_of(best + STEP_SIZES[0] * changes)[:, label] - leads_of(best[None])[0, label]
            uphill = np.tensordot(gains, changes, 1) / (np.linalg.norm(gains) or 1)
            tried = best + np.multiply.outer([0, *STEP_SIZES], uphill)
            best = tried[leads_of(tried)[:, label].argmax()]
            if scores_of(best[None]).argmax() == label:
                break
        found.append(best[None])
    return np.concatenate(found)


def _random_changes(window: Floats, rng: np.random.Generator) -> Floats:
    """Mixtures of the window's channels, which move its covariance, and of noise, which moves its waveform."""
    n = len(window)
    mixed = rng.normal(0, 0.5 / np.sqrt(n), (N_TRIES // 2, n, n)) @ window
    noise = window.std() * rng.normal(0, 0.5, (N_TRIES // 2 - 1, *window.shape))
    return np.concatenate([mixed, noise, [window / 2]])


def _with_margins(operations: Operations) -> Operations:
    """An SVC's wins hide its margins. With ties broken they show, as in its `decision_function`."""
    *earlier, last = operations
    return [*earlier, op.PairVotes(last.n_classes) if isinstance(last, op.PairWins) else last]


def _leads(operations: Operations, shape: Sequence[int]) -> Callable[[Floats], Floats]:
    """How far each class is ahead of the best other. Neighbours' shares are coarse, so their distances count."""
    last = operations[-1]
    run = _runner(operations[:-1] if isinstance(last, op.Nearest) else _with_margins(operations), shape)

    def leads(windows: Floats) -> Floats:
        scores = run(windows)
        if isinstance(last, op.Nearest):
            nearest = (np.sort(scores[:, last.labels == label])[:, : last.k] for label in range(last.n_classes))
            scores = -np.column_stack([distances.mean(axis=1) for distances in nearest])
        second, first = np.sort(scores)[:, -2:].T[..., None]
        return scores - np.where(scores == first, second, first)

    return leads


def prove(pipeline: Any, steps: list[Any], converted: list[Operations], probes: Floats) -> Integers:
    """Refuse unless each step's output and the labels agree. Gives each probe's class."""
    theirs = probes
    for index, (step, operations) in enumerate(zip(steps, accumulate(converted), strict=True)):
        is_last = index == len(steps) - 1
        theirs = row_of(step).scores(step, theirs) if is_last else np.asarray(step.transform(theirs.copy()))
        ours = _runner(_with_margins(operations), probes.shape)(probes)
        if not (error := _relative_error(ours, theirs.reshape(len(probes), -1))) <= AGREEMENT:
            raise InputError(
                f"The imported {type(step).__name__} differs from the original by {error:.2g} on probe windows, and "
                f"{AGREEMENT:g} is allowed. Fit it on float64, and with shrinkage if its covariances are nearly "
                "singular. Otherwise this version of it computes something that fastbci does not know."
            )
    labels = _runner(operations, probes.shape)(probes).argmax(axis=1)
    if not np.array_equal(steps[-1].classes_[labels], pipeline.predict(probes.copy())):
        raise InputError("The pipeline's labels are not those of its highest scores, so fastbci cannot import it.")
    return labels


def _relative_error(ours: Floats, theirs: Floats) -> float:
    if ours.shape != theirs.shape:
        return np.inf
    sizes = np.abs(theirs).max(axis=1)
    sizes = np.maximum(sizes, np.median(sizes) or 1)  # One margin alone may be near zero by chance.
    return float(np.max(np.abs(ours - theirs).max(axis=1) / sizes))


def _runner(operations: Operations, shape: Sequence[int]) -> Callable[[Floats], Floats]:
    """What the engine gives for each of some windows, with the operations merged as in a model."""
    _, n_channels, n_times = shape
    pipeline = reduce(Pipeline.then, [op.Framing(n_times, n_times), *operations], Pipeline(n_channels))
    if len(pipeline.on_windows) == 1:
        pipeline = pipeline.then(op.Flatten())
    model = build_model(pipeline.operations, n_channels)
    return lambda windows: engine.run_whole(model, np.hstack(list(windows)), 1)
