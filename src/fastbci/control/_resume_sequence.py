"""The sequence of selections that ends a pause."""

import math

# Selections at random make the sequence once in so many tries, or less often. A decoder that ends with `Evidence` and
# knows rest selects once in minutes of it, or less. Any other may select twenty times a minute, for hours.
_ODDS_WHEN_QUIET, _ODDS = 80, 5000
_LEAST_STEPS = 4
_PATIENCE_S = 12.0  # for each step, beside the time that a selection needs


class ResumeSequence:
    """`steps` are the slices to select in turn, of which `done` have been.

    No slice follows itself, so a decoder that leans to one class gets no further than one step. A wrong selection
    starts it again, and so does a long wait, so that stray selections do not add up.
    """

    def __init__(self, n_slices: int, quiet: bool) -> None:
        length = math.ceil(math.log(_ODDS_WHEN_QUIET if quiet else _ODDS, n_slices))
        self.steps = [0]
        for step in range(max(length, _LEAST_STEPS) - 1):
            # The stride changes every second step: a decoder that wavers between two of several classes fails too.
            stride = 1 + step // 2 % (n_slices - 1)
            self.steps.append((self.steps[-1] + stride) % n_slices)
        self.reset()

    def reset(self) -> None:
        self.done, self._waited = 0, 0.0

    def wait(self, seconds: float, dwell: float = 0.0, pause: float = 0.0) -> None:
        """Count so many seconds of signal. A step may take longer at a slow pace, and a bar often has a setback."""
        self._waited += seconds
        if self._waited > _PATIENCE_S + 2 * dwell + pause:
            self.reset()

    def select(self, index: int) -> bool:
        """Whether this selection completes the sequence."""
        self.done = self.done + 1 if index == self.steps[self.done] else 0
        self._waited = 0.0
        complete = self.done == len(self.steps)
        if complete:
            self.reset()
        return complete
