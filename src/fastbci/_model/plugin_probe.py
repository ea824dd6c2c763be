"""A plug-in's answers to made-up input. A model stores them, and so can tell when the function has changed.

Stored models depend on how the input is made and the answers are summed, so neither may change.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastbci._utils.validation import Floats

# Each run is noise of one size around the real input's mean, in standard deviations of that input. Nearly any function
# accepts the small ones, and the large ones reach its limits and thresholds.
SIZES = (1.0, 0.3, 0.03, 0.0, 3.0, 30.0)
SAMPLES, WINDOWS = 256, 8  # calls in a run, over which the state carries on
MOST_SUMS = 32  # that a run's outputs are added into

# Another machine rounds differently. An answer may be off by a share of its terms, plus many times what it moves when
# the input is nudged, which is large where the function is ill-conditioned.
SHARE, NUDGE, NUDGES = 1e-6, 1e-7, 100.0

# Takes one input, and gives the function's outputs. Each one that is started has a new state.
Start = Callable[[], Callable[[Floats], Any]]


class Inputs(NamedTuple):
    """All that a probe holds of the training input: two numbers for each channel, or for each feature."""

    mean: list[float]
    spread: list[float]
    shape: list[int]
    n_calls: int

    def run(self, size: float, nudged: bool = False) -> Iterator[Floats]:
        mean, spread = (np.reshape(each, [-1, 1][: len(self.shape)]) for each in (self.mean, self.spread))
        noise, nudges = np.random.RandomState(0), np.random.RandomState(1)  # NumPy keeps only these streams fixed.
        for _ in range(self.n_calls):
            x = mean + size * spread * noise.standard_normal(self.shape)
            if nudged:
                x += NUDGE * (max(size, 1) * spread + NUDGE * np.abs(mean)) * nudges.standard_normal(self.shape)
            yield x


class Answer(NamedTuple):
    size: float
    sums: list[float]
    tolerances: list[float]


class Probe(NamedTuple):
    name: str
    inputs: Inputs
    answers: list[Answer]

    def is_met_by(self, start: Start) -> bool:
        for size, sums, tolerances in self.answers:
            terms = _terms(start, self.inputs.run(size))
            if terms is None or terms.shape[1] != len(sums) or np.any(np.abs(terms.sum(axis=0) - sums) > tolerances):
                return False
        return True


def take_probe(name: str, start: Start, inputs: Inputs) -> Probe:
    """A run has no answer if the function refuses it. A function that draws random numbers has none at all."""
    answers = []
    for size in SIZES:
        terms, again, nudged = (_terms(start, inputs.run(size, each)) for each in (False, False, True))
        if terms is None or nudged is None or terms.shape != nudged.shape:
            continue
        if again is None or not np.array_equal(terms, again):
            return Probe(name, inputs, [])
        tolerances = np.sum(SHARE * np.abs(terms) + NUDGES * np.abs(nudged - terms), axis=0)
        answers.append(Answer(size, terms.sum(axis=0).tolist(), tolerances.tolist()))
    return Probe(name, inputs, answers)


def read_probe(stored: Any) -> Probe:
    """From its JSON. It raises TypeError or ValueError if that is damaged."""
    name, (mean, spread, shape, n_calls), answers = stored
    inputs = Inputs([*map(float, mean)], [*map(float, spread)], shape, n_calls)
    answers = [Answer(float(size), [*map(float, sums)], [*map(float, most)]) for size, sums, most in answers]
    is_whole = [len(mean)] == [len(spread)] == shape[:1] and all(len(a.sums) == len(a.tolerances) for a in answers)
    is_bounded = type(n_calls) is int and 0 < n_calls <= SAMPLES and len(answers) <= len(SIZES)
    if not (is_whole and is_bounded and all(type(size) is int for size in shape)):
        raise ValueError(name)
    return Probe(name, inputs, answers)


def _terms(start: Start, inputs: Iterator[Floats]) -> Floats | None:
    """The outputs of a run with random weights, as a column for each sum. None if the function refuses an input."""
    function = start()
    try:
        outputs = np.array([np.array(function(x), dtype=np.float64).ravel() for x in inputs])
    except Exception:
        return None
    if not outputs.size or not np.all(np.abs(outputs) < 1e150):
        return None
    n_sums = min(outputs.shape[1], MOST_SUMS)
    weighted = outputs * np.random.RandomState(2).standard_normal(outputs.shape)
    return np.pad(weighted, [(0, 0), (0, -outputs.shape[1] % n_sums)]).reshape(-1, n_sums)
