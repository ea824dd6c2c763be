"""The pie keyboard: a selected slice's keys spread over the whole pie, until one is left."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import accumulate, pairwise

from fastbci._utils.validation import real_number, whole_number
from fastbci.errors import InputError

SPACE, BACKSPACE, BACK = "space", "backspace", "back"

# Per 100 letters of English text, rounded. Words average 4.5 letters, and about one key in twenty is taken back.
_LETTERS = (
    8.2, 1.5, 2.8, 4.3, 12.7, 2.2, 2.0, 6.1, 7.0, 0.15, 0.8, 4.0, 2.4,
    6.7, 7.5, 1.9, 0.1, 6.0, 6.3, 9.1, 2.8, 1.0, 2.4, 0.15, 2.0, 0.07,
)  # fmt: skip
ENGLISH = {SPACE: 22.0, **dict(zip("abcdefghijklmnopqrstuvwxyz", _LETTERS, strict=True)), BACKSPACE: 6.0}
_MISTAKES = 0.1  # The share of pies that are taken to be reached by mistake. It keeps the way back short.
_MOST_KEYS = 100

# A pie is the edges of its slices among the keys. Keys `start` to `stop` give (start, ..., stop); where the last two
# edges are equal, the last slice holds only the way back.
Edges = tuple[int, ...]
Layout = Callable[[int, int], Edges]


class KeyTree:
    """Leads to one of the keys of `weights` through selections among `n_slices` slices."""

    def __init__(self, n_slices: int, weights: Mapping[str, float], *, even: bool = False) -> None:
        self.n_slices = whole_number("n_slices", n_slices, 2)
        if not 2 <= len(weights) <= _MOST_KEYS:
            raise InputError(f"A keyboard has 2 to {_MOST_KEYS} keys, but weights has {len(weights)}.")
        self._keys = tuple(weights)
        self._weights = [real_number(f"The weight of {key!r}", weight) for key, weight in weights.items()]
        self._layout = (_even_layout if even else _weighted_layout)(self._weights, self.n_slices)
        self.reset()

    def reset(self) -> None:
        """Show the first pie. The text stays."""
        self._shown = (0, len(self._keys))

    @property
    def slices(self) -> list[tuple[str, ...]]:
        """The keys on each slice now. Near the end of a character, some slices may be empty."""
        return [self._keys[a:b] + (BACK,) * back for a, b, back in self._cut(*self._shown)]

    def select(self, index: int) -> str | None:
        """Select a slice. Returns the key that this types, if it types one."""
        if whole_number("A slice's index", index, 0) >= self.n_slices:
            raise InputError(f"There is no slice {index}: the {self.n_slices} slices count from 0.")
        keys = self.slices[index]
        if len(keys) > 1:
            self._shown = self._cut(*self._shown)[index][:2]
        if len(keys) != 1:
            return None
        self.reset()
        return None if keys[0] == BACK else keys[0]

    def path(self, key: str) -> list[int]:
        """Find the selections that type a key, starting from the first pie.

        Args:
            key: One of the keys.

        Returns:
            The index of each slice to select, in turn.
        """
        if key not in self._keys:
            raise InputError(f"The keyboard has no key {key!r}. It has: {' '.join(self._keys)}.")
        position, path = self._keys.index(key), []
        start, stop, back = 0, len(self._keys), False
        while stop - start + back > 1:
            cut = self._cut(start, stop)
            path.append(next(index for index, (a, b, _) in enumerate(cut) if a <= position < b))
            start, stop, back = cut[path[-1]]
        return path

    @property
    def selections_per_character(self) -> float:
        """The mean number of selections for a key, weighted by the keys' use, when no selection is wrong."""
        costs = (weight * len(self.path(key)) for key, weight in zip(self._keys, self._weights, strict=True))
        return sum(costs) / sum(self._weights)

    def _cut(self, start: int, stop: int) -> list[tuple[int, int, bool]]:
        """For each slice its keys' range, and whether it holds the way back. That is always on the last slice."""
        *others, last = pairwise(self._layout(start, stop))
        empty = [(stop, stop)] * (self.n_slices - len(others) - 1)
        return [*((a, b, False) for a, b in others + empty), (*last, stop - start < len(self._keys))]


class PieKeyboard(KeyTree):
    """A keyboard for a few mental tasks: the selected slice's keys spread over the pie, until one is left and typed.

    The keys stay in order, so that each is easy to find, and the slices are cut so that frequent keys take fewer
    selections. Every pie but the first ends with `"back"`, which starts the character again. It draws nothing itself.

    Args:
        n_slices: The number of slices, 2 or more.
        weights: From 2 to 100 keys in their order round the pie, each with how often it is used. A key is a character,
            `"space"` or `"backspace"`. The default has those two and the letters, at their frequencies in English.
        even: Whether to put equal numbers of keys on the slices, whatever their weights.

    Attributes:
        text (str): What has been typed.

    Examples:
        >>> from fastbci.control import PieKeyboard
        >>> keyboard = PieKeyboard(3)
        >>> [keyboard.select(index) for index in keyboard.path("h")]
        [None, None, 'h']
        >>> keyboard.text, round(keyboard.selections_per_character, 2)
        ('h', 2.96)
    """

    def __init__(self, n_slices: int, weights: Mapping[str, float] = ENGLISH, *, even: bool = False) -> None:
        for key in weights:
            if key not in (SPACE, BACKSPACE) and not (isinstance(key, str) and len(key) == 1):
                raise InputError(f'A key is one character, "{SPACE}" or "{BACKSPACE}", not {key!r}.')
        super().__init__(n_slices, weights, even=even)
        self.text = ""

    def select(self, index: int) -> str | None:
        """Select a slice, whose keys then spread over the whole pie.

        Args:
            index: The slice's index, from 0.

        Returns:
            The key that this types, or None if it types none.
        """
        key = super().select(index)
        if key is not None:
            self.text = self.text[:-1] if key == BACKSPACE else self.text + (" " if key == SPACE else key)
        return key


def _even_layout(weights: list[float], n_slices: int) -> Layout:
    def layout(start: int, stop: int) -> Edges:
        count = stop - start + (stop - start < len(weights))
        parts = min(n_slices, count)
        # Rounding down leaves the larger slices last, so the others are always smaller than the pie.
        return (*(start + count * part // parts for part in range(parts)), stop)

    return layout


def _weighted_layout(weights: list[float], n_slices: int) -> Layout:
    """Dynamic programming over ranges of keys, as for an optimal search tree. A cost is weight times selections."""
    sums = [0.0, *accumulate(weights)]

    @cache
    def split(start: int, stop: int, most: int) -> tuple[float, Edges]:
        """The cheapest way to lay these keys on at most so many slices, and where each slice starts."""
        best = (pie(start, stop)[0] if stop - start > 1 else 0.0, (start,))
        return min([best, *several(start, stop, most)])

    def several(start: int, stop: int, most: int) -> list[tuple[float, Edges]]:
        edges = range(start + 1, stop) if most > 1 else ()
        ways = ((split(start, edge, most - 1), split(edge, stop, 1)) for edge in edges)
        return [(head[0] + tail[0], head[1] + tail[1]) for head, tail in ways]

    @cache
    def pie(start: int, stop: int) -> tuple[float, int, Edges]:
        """The cost of the pie of these keys, the selections on its way back, and its edges."""
        weight = sums[stop] - sums[start]
        if stop - start == len(weights):
            cost, starts = min(several(start, stop, n_slices))
            return weight + cost, 0, (*starts, stop)
        alone = [(0.0, (start,))] if stop - start == 1 else several(start, stop, n_slices - 1)
        cost, starts = min(alone, default=(math.inf, ()))
        ways = [(cost + _MISTAKES * weight, 1, (*starts, stop, stop))]
        for edge in range(start + 1, stop):
            (cost, starts), (rest, steps, _) = split(start, edge, n_slices - 1), pie(edge, stop)
            ways.append((cost + rest + _MISTAKES * weight * (steps + 1), steps + 1, (*starts, edge, stop)))
        cost, steps, edges = min(ways)
        return weight + cost, steps, edges

    return lambda start, stop: pie(start, stop)[2]
