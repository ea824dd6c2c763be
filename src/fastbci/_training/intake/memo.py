"""What stages that learn nothing gave for each trial, kept so that folds and sweeps run them once."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from numpy.typing import NDArray

from fastbci._utils.validation import Floats

MOST_VALUES = 1 << 24  # 128 MB. What would take more is computed again for each fold.

Stretch = tuple[int, int, int]  # a signal's index, a start and a stop
Blocks = dict[Stretch, list[Floats]]


class Memo:
    """A model's output for a stretch depends on no other trial and on no label, so every fold may share it."""

    def __init__(self, signals: Sequence[NDArray[Any]]) -> None:
        self._signals = signals
        self._of_model: dict[bytes, Blocks] = {}  # in the order of their last use
        self._sizes: dict[bytes, int] = {}

    def blocks(
        self,
        model: bytes,
        signals: Sequence[NDArray[Any]],
        sizes: dict[Stretch, int],
        run: Callable[[list[Stretch]], Iterable[tuple[Stretch, Floats]]],
    ) -> Blocks | None:
        """The output for each stretch in `sizes`, or None if it cannot be kept. `run` gives what is missing.

        `model` is a model's file, or other bytes that name all that the output depends on besides the signal.
        """
        # A fold that leaves out a glitch has a signal of its own.
        if len(signals) != len(self._signals) or any(signals[k] is not self._signals[k] for k, _, _ in sizes):
            return None
        kept = self._of_model.get(model, {})
        missing = [stretch for stretch in sizes if stretch not in kept]
        size = self._sizes.get(model, 0) + sum(sizes[stretch] for stretch in missing)
        if size > MOST_VALUES:
            return None
        self._of_model.pop(model, None)
        self._sizes.pop(model, None)
        while size + sum(self._sizes.values()) > MOST_VALUES:
            oldest = next(iter(self._of_model))
            del self._of_model[oldest], self._sizes[oldest]
        kept |= {stretch: [] for stretch in missing}
        for stretch, block in run(missing) if missing else ():
            block.flags.writeable = False
            kept[stretch].append(block)
        self._of_model[model], self._sizes[model] = kept, size
        return kept
