"""Which of two classes of stimuli is the attended one."""

from collections.abc import Sequence
from typing import Any


def find_target(classes: Sequence[Any], counts: Sequence[int] = (0, 0)) -> int | None:
    """The index of the class called target, or else of the rarer one, or else of 1 beside 0. None if nothing tells."""
    if len(classes) != 2:
        return None
    names = [str(label).lower() for label in classes]
    if names.count("target") == 1:
        return names.index("target")
    if counts[0] != counts[1]:
        return int(counts[1] < counts[0])
    return 1 if names in (["0", "1"], ["-1", "1"], ["0.0", "1.0"], ["false", "true"]) else None
