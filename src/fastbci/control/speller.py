"""From the decisions on flashes to a symbol. The host shows the flashes."""

import math
from collections.abc import Hashable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

from fastbci._ext.engine import Decision
from fastbci.arguments.values import real_number
from fastbci.errors import InputError

Symbol = TypeVar("Symbol", bound=Hashable)

MOST_STEP = 6.0  # The largest log-likelihood ratio that one flash may claim, about 400 to 1. An artifact claims more.
CHANCE_OF_NOTHING = 0.5  # before any flash, that the person is waiting for no symbol at all


class Speller(Generic[Symbol]):
    """Adds up the evidence for each of `symbols`, and selects one as soon as its probability reaches `confidence`.

    That the person is not looking at all is one of the possibilities, so rest selects nothing. `target` is the index
    of the class of attended flashes in the decoder's `classes`. The default suits ("other", "target") and (0, 1).

        speller = Speller("ABCDEFGHI")
        for decision in decoder.listen(source, markers="lsl:Flashes"):
            if (symbol := speller.add(lit_by[decision.code], decision)) is not None:
                print(symbol)
    """

    def __init__(self, symbols: Iterable[Symbol], confidence: float = 0.99, *, target: int = 1) -> None:
        self.symbols = tuple(symbols)
        self._index = {symbol: index for index, symbol in enumerate(self.symbols)}
        if len(self.symbols) < 2 or len(self._index) < len(self.symbols) or None in self._index:
            raise InputError(f"A speller needs two or more different symbols, but it was given {self.symbols!r:.80}.")
        if target not in (0, 1):
            raise InputError(f"target is 0 or 1, the index of the attended class in decoder.classes, not {target!r}.")
        self.confidence, self._target = real_number("confidence", confidence, 0.5, 1), int(target)
        self._evidence = np.zeros(len(self.symbols))  # each one's log-likelihood ratio against nothing
        self._selected_at = -math.inf  # the sample

    @property
    def probabilities(self) -> dict[Symbol, float]:
        """Each symbol's probability so far. What they lack of 1 is that of no symbol."""
        return dict(zip(self.symbols, self._posterior().tolist(), strict=True))

    def add(self, lit: Iterable[Symbol], decision: Decision | float) -> Symbol | None:
        """Take the decision on a flash that lit these symbols. Returns the symbol that it selects, or None.

        A number stands for the flash's log-likelihood ratio. Unsound decisions count for nothing. After a selection the
        evidence starts afresh, and flashes that were shown before it are passed over, since they were of that symbol.
        """
        rows = list({self._row(symbol) for symbol in lit})
        if isinstance(decision, Decision):
            ratio = self._ratio(decision)
            if not decision.sound or (decision.marker is not None and decision.marker < self._selected_at):
                return None
        else:
            ratio = real_number("A flash's score", decision, -math.inf)
        self._evidence[rows] += min(max(ratio, -MOST_STEP), MOST_STEP)

        posterior = self._posterior()
        if posterior.max() < self.confidence:
            return None
        self.reset()
        if isinstance(decision, Decision):
            self._selected_at = decision.sample
        return self.symbols[int(posterior.argmax())]

    def reset(self) -> None:
        """Forget all flashes. Call it when a round is given up, since rest piles up evidence against every symbol."""
        self._evidence[:] = 0
        self._selected_at = -math.inf

    def _posterior(self) -> Any:
        of_nothing = math.log(len(self.symbols) * CHANCE_OF_NOTHING / (1 - CHANCE_OF_NOTHING))
        return np.exp(self._evidence - np.logaddexp.reduce(self._evidence, initial=of_nothing))

    def _row(self, symbol: Symbol) -> int:
        if symbol not in self._index:
            raise InputError(f"The flash lit {symbol!r}, which is not among the speller's symbols.")
        return self._index[symbol]

    def _ratio(self, decision: Decision) -> float:
        if len(decision.scores) != 2:
            raise InputError(
                f"A speller takes decisions between two classes, but this one has {len(decision.scores)} scores. "
                "Train on attended flashes against all others."
            )
        return float(decision.scores[self._target] - decision.scores[1 - self._target])
