"""Fixed maps on channels: picks and references."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fastbci._ext import engine
from fastbci._model.operations import ChannelMap
from fastbci._training.training import Fit, Operations, Rows, Training
from fastbci._utils.channel_names import find_channels
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages.base import SignalStage


def _plain(channel: object) -> str | int:
    if isinstance(channel, str):
        return str(channel)
    if isinstance(channel, Integral) and not isinstance(channel, bool):
        return int(channel)
    raise InputError(f"A channel is given by its name or its index, not by {channel!r}.")


def _picked(rows: Sequence[int], n_channels: int) -> Floats:
    """The matrix that gives these rows."""
    engine.within_limit("number of channels", len(rows), engine.MAX_CHANNELS)
    return np.eye(n_channels)[list(rows)]


def _rows(wanted: tuple[str | int, ...], training: Training) -> list[int]:
    if training.channels is None and (name := next((c for c in wanted if isinstance(c, str)), None)):
        raise InputError(
            f"The channel {name!r} is asked for by name, but the channels have no names here. Use indices, "
            "or give Decoder(..., channels=[...]) and pick before any stage that mixes channels."
        )
    return find_channels(wanted, training.channels or [""] * training.n_channels)


@dataclass(frozen=True)
class Pick(SignalStage):
    """Keep only some of the channels.

    Args:
        channels: Their names, or their indices from 0, in the order wanted. `C3` also finds `C3..` and `EEG C3`.

    Examples:
        >>> decoder = fb.Decoder([fb.Pick(["C4"])], sfreq=250, channels=["C3", "C4"])
        >>> decoder.transform([[1, 2, 3], [4, 5, 6]]).tolist()
        [[4.0, 5.0, 6.0]]
    """

    channels: tuple[str | int, ...]

    def __post_init__(self) -> None:
        self._store("channels", tuple(map(_plain, self._items("channels", self.channels, '["C3", "C4"]'))))

    def fit(self, training: Training) -> Fit:
        rows = _rows(self.channels, training)
        names = training.channels and tuple(training.channels[row] for row in rows)
        return Fit(ChannelMap(_picked(rows, training.n_channels)), rows=Rows(names))


@dataclass(frozen=True)
class Bipolar(SignalStage):
    """A bipolar montage: each output channel is the difference of two input channels.

    Args:
        pairs: A pair `(a, b)` of names or indices for each output channel, which is `a` minus `b`.

    Examples:
        >>> decoder = fb.Decoder([fb.Bipolar([("C3", "Cz")])], sfreq=250, channels=["C3", "Cz"])
        >>> decoder.transform([[4, 5, 6], [1, 1, 1]]).tolist()
        [[3.0, 4.0, 5.0]]
    """

    pairs: tuple[tuple[str | int, str | int], ...]

    def __post_init__(self) -> None:
        example = '[["C3", "Cz"], ["C4", "Cz"]]'
        pairs = [self._items("pair", pair, '["C3", "Cz"]') for pair in self._items("pairs", self.pairs, example)]
        if any(len(pair) != 2 for pair in pairs):
            raise InputError(f"Bipolar's pairs have two channels each, such as {example}, but they are {pairs}.")
        self._store("pairs", tuple(tuple(map(_plain, pair)) for pair in pairs))

    def fit(self, training: Training) -> Fit:
        rows = [_rows(pair, training) for pair in self.pairs]
        for pair, (a, b) in zip(self.pairs, rows, strict=True):
            if a == b:
                raise InputError(f"Bipolar's pair {pair} is one channel twice, which gives zero. Use two channels.")
        names = training.channels and tuple(f"{training.channels[a]}-{training.channels[b]}" for a, b in rows)
        first, second = (_picked(side, training.n_channels) for side in zip(*rows, strict=True))
        return Fit(ChannelMap(first - second), rows=Rows(names))


@dataclass(frozen=True)
class CAR(SignalStage):
    """Common average reference: subtract the mean of all channels from each.

    The rank of the result is one less than its number of channels. After a filter bank, each band has its own mean.

    Examples:
        >>> fb.Decoder([fb.CAR()], sfreq=250).transform([[4, 6, 8], [2, 2, 2]]).tolist()
        [[1.0, 2.0, 3.0], [-1.0, -2.0, -3.0]]
    """

    def fit(self, training: Training) -> Operations:
        n_channels = training.n_channels // training.n_groups
        if n_channels < 2:
            raise InputError("CAR of a single channel is zero. Use at least two channels, or leave CAR out.")
        return ChannelMap(np.kron(np.eye(training.n_groups), np.eye(n_channels) - 1 / n_channels).astype(float))
