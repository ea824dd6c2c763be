"""The range of values over which EDF and BDF spread a channel's 16 or 24 bits."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np
from numpy.typing import NDArray

from fastbci.files._columns.to_recording import PLAUSIBLE_SPREAD

DIGITAL_MAX = 2**23 - 1  # of BDF
CYTON_RANGE = 187_500.0  # µV at gain 24. With this limit, a step of the file is a step of that converter.
_N_STEPS = 2 * DIGITAL_MAX
_COARSE_SHARE = 0.1  # A stored step above this share of a channel's usual change spoils the signal.
_FEWEST_CHANGES = 8  # Fewer may be a spike or a jump on a flat line, and say nothing of a signal.
# Where in a long signal its changes are looked at. Steps of the golden ratio fall in step with no rhythm.
_PLACES = np.sort(np.arange(2048) * (math.sqrt(5) - 1) / 2 % 1)
_LEVEL_SHARE = 1e-5  # of its size, to which a channel is kept until it has shown a signal
_COARSE, _FINE = 1 / 3, 1 / 250  # of the coarsest step: where a range is narrowed, and what a new one aims for
_ROOM, _LEAST_ROOM = 4.0, 1.25  # A new range is so many times as wide as its values, so that it seldom changes.
_LARGEST = 1e90  # The header has room for an exponent of two digits.
_FIELD = 8  # characters in the header for each end


def coarsest_step(values: NDArray[np.float64]) -> float:
    """The largest stored step that keeps this signal, or NaN if the values show none.

    That is a tenth of its usual change from one sample to the next, or its converter's own step if that is more.
    """
    places = (_PLACES * (len(values) - 1)).astype(np.intp) if len(values) > 2 * len(_PLACES) else np.empty(0, np.intp)
    changes = values[places + 1] - values[places]
    if np.count_nonzero(changes) < len(_PLACES) / 4:  # It is short, or mostly flat.
        changes = np.diff(values)
    changes = np.abs(changes[changes != 0])
    if len(changes) < _FEWEST_CHANGES:
        return math.nan
    return float(max(_COARSE_SHARE * np.median(changes), changes.min()))


class ChannelRange:
    """A BDF channel's range while it is recorded, from `low` to `high`. It follows the values that `fit` is given.

    It starts as a Cyton's, or as ±`limit` for a converter that is known, whose steps are then never made finer.
    """

    def __init__(self, limit: float | None = None) -> None:
        self._may_narrow = limit is None
        self.low, self.high = _stated(-(limit or CYTON_RANGE), limit or CYTON_RANGE)
        self._held = np.empty(0)  # the least and the greatest value so far
        self._log_steps, self._n_steps = 0.0, 0  # the sum and count, for the geometric mean of the coarsest steps

    @property
    def step(self) -> float:
        return (self.high - self.low) / _N_STEPS

    def beyond(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """A converter's lowest count lies one step beyond a symmetric range, which is no loss."""
        return (values < self.low - 1.5 * self.step) | (values > self.high + 1.5 * self.step)

    def fit(self, values: NDArray[np.float64]) -> bool:
        """Make room for a record's values, but not at the cost of the signal. Returns whether all earlier ones fit.

        They always do, unless they showed no signal and lie too far from the first that does.
        """
        values = values[np.abs(values) < _LARGEST]
        if not values.size:
            return True
        coarsest = coarsest_step(values)
        extremes = np.r_[self._held, values.min(), values.max()]
        wanted = coarsest
        if math.isnan(coarsest):
            wanted = self._usual_step() if self._n_steps else _LEVEL_SHARE * float(np.abs(extremes).max())
        is_coarse = self._may_narrow and self.step > _COARSE * wanted > 0
        if is_coarse or self.beyond(values).any():
            self._choose(values, coarsest, wanted)
        beyond, earlier_beyond = self.beyond(values), self.beyond(self._held)
        kept = np.r_[self._held[~earlier_beyond], values[~beyond]]
        self._held = np.array([kept.min(), kept.max()]) if kept.size else kept
        if not beyond.any() and not math.isnan(coarsest):
            self._log_steps += math.log(coarsest)
            self._n_steps += 1
        return not earlier_beyond.any()

    def _usual_step(self) -> float:
        return math.exp(self._log_steps / self._n_steps)

    def _choose(self, values: NDArray[np.float64], coarsest: float, wanted: float) -> None:
        widest = _N_STEPS * (self._usual_step() if self._n_steps else coarsest)
        if PLAUSIBLE_SPREAD[0] <= coarsest / _COARSE_SHARE <= PLAUSIBLE_SPREAD[1]:
            widest = max(widest, 2 * CYTON_RANGE)  # EEG in µV has room, however faint the noise was before it.
        widest = math.inf if math.isnan(widest) else widest
        needed = np.r_[self._held, values]
        if np.ptp(needed) > widest:
            signal = self._held if self._n_steps else np.array([np.median(values)])
            needed = np.r_[signal, needed[np.abs(needed - signal.mean()) <= widest / 2]]
        least, most = float(needed.min()), float(needed.max())
        width = min(max(_ROOM * (most - least), _N_STEPS * _FINE * wanted), widest)
        width = max(width, _LEAST_ROOM * (most - least), 1 / _LARGEST)
        low, high = _stated((least + most - width) / 2, (least + most + width) / 2)
        if self.beyond(needed).any() or (self._may_narrow and high - low < (self.high - self.low) / 2):
            self.low, self.high = low, high


def header_text(value: float, rounding: str = ROUND_CEILING) -> str:
    """The nearest number on that side that fits the header. An exponent is the last resort, as few programs read it."""
    for digits in range(_FIELD, 0, -1):
        rounded = Context(digits, rounding).normalize(Decimal(repr(value)))
        for text in (f"{rounded:f}", f"{rounded:e}".replace("+", "")):
            is_plain = "e" not in text
            if len(text) <= _FIELD and (is_plain or not 1e-4 <= abs(value) <= 9_999_999):
                return text
    raise AssertionError(f"{value} is beyond {_LARGEST}")


def _stated(low: float, high: float) -> tuple[float, float]:
    """Rounded outwards to what the header can say."""
    return float(header_text(float(low), ROUND_FLOOR)), float(header_text(float(high), ROUND_CEILING))
