"""The pie menu: a bar for each class, which grows with the decisions until it reaches its slice."""

from collections.abc import Iterable
from typing import Any

from fastbci._utils.validation import real_number
from fastbci.errors import InputError

DWELL_S = 1.5  # At 1 s, even the simulated person gets about one selection in forty wrong.
PAUSE_S = 1.0  # to see what was selected, and to change task
# Without shrinking, stray decisions would add up to a selection however rare they are.
_SHRINK = 0.5  # of the speed of growth
_ROUNDING = 1e-9


class PieMenu:
    """A menu with a slice and a bar for each class. A slice is selected when its bar reaches it.

    The bar of the decided class grows, and the others shrink at half that speed. A selection empties all bars.
    The menu draws nothing, and has no clock or thread.

    Args:
        classes: Two or more labels, one for each slice.
        dwell: The seconds of decisions for its class that a bar needs; by default 1.5. Longer is slower and surer.
        pause: The seconds for which the bars stay empty after a selection; by default 1.

    Attributes:
        bars (list[float]): The length of each class's bar, from 0 to 1.
        waiting (float): The seconds that are left of the pause.

    Examples:
        >>> from fastbci.control import PieMenu
        >>> menu = PieMenu(["left", "right"], dwell=1.0)
        >>> menu.update("right", 0.5), menu.bars
        (None, [0.0, 0.5])
        >>> menu.update("right", 0.5)
        1
    """

    def __init__(self, classes: Iterable[Any], dwell: float = DWELL_S, pause: float = PAUSE_S) -> None:
        self.classes = tuple(classes)
        if len(set(self.classes)) < max(2, len(self.classes)) or None in self.classes:
            raise InputError(f"A pie needs two or more classes that differ, but it was given {self.classes!r}.")
        self.dwell = real_number("dwell", dwell, ends="[)")
        self.pause = real_number("pause", pause, ends="[)")
        self.reset()

    def reset(self, wait: float = 0.0) -> None:
        """Empty the bars.

        Args:
            wait: The seconds of decisions to ignore from now on.
        """
        self.bars = [0.0] * len(self.classes)
        self.waiting = wait

    def update(self, label: Any, seconds: float) -> int | None:
        """Count one decision.

        Args:
            label: The decision's label. None is no command, and shrinks every bar.
            seconds: The time that the decision stands for, which is the decoder's hop in seconds.

        Returns:
            The index of the slice that it selects, or None.
        """
        if label is not None and label not in self.classes:
            raise InputError(f"The pie has no slice for {label!r}. Its classes are {self.classes!r}.")
        counted = real_number("seconds", seconds) - self.waiting
        self.waiting = max(0.0, -counted)
        if counted < _ROUNDING:
            return None
        growth = counted / self.dwell if self.dwell else 1.0
        chosen = None if label is None else self.classes.index(label)
        self.bars = [
            bar + growth if index == chosen else max(0.0, bar - _SHRINK * growth) for index, bar in enumerate(self.bars)
        ]
        if chosen is None or self.bars[chosen] < 1 - _ROUNDING:
            return None
        self.reset(self.pause)
        return chosen
