"""Finding channels by the names that people use for them."""

import logging
import re
from collections.abc import Iterable, Sequence
from numbers import Integral

from fastbci.errors import InputError, suggest


def plain_name(name: str) -> str:
    """The electrode in a channel's name: `C3..`, `EEG C3`, `EEG.C3` and `C3-REF` all give `c3`."""
    name = re.sub(r"^eeg[ ._:-]+", "", name.strip().lower())
    return re.sub(r"-(ref|le)$", "", name).strip(". ")


def find_channels(wanted: Iterable[str | int], available: Sequence[str]) -> list[int]:
    """The index in `available` of each wanted name or index. An exact name wins over a plain one."""
    return [_find(channel, available) for channel in wanted]


def _find(channel: str | int, available: Sequence[str]) -> int:
    count = len(available)
    if isinstance(channel, Integral) and not isinstance(channel, bool):
        if not -count <= int(channel) < count:
            raise InputError(f"There is no channel {channel}: the {count} channels are 0 to {count - 1}.")
        return int(channel) % count
    if not isinstance(channel, str):
        raise InputError(f"A channel is given by its name or its index, not by {channel!r}.")
    matches = [i for i, name in enumerate(available) if name == channel] or [
        i for i, name in enumerate(available) if plain_name(name) == plain_name(channel)
    ]
    if not matches:
        raise InputError(f"There is no channel {channel!r}. {suggest(channel, available)}")
    if len(matches) > 1:
        names = " and ".join(repr(available[i]) for i in matches)
        raise InputError(f"The channel name {channel!r} fits {names}. Give the full name or the index.")
    return matches[0]


def note_numbers(counting: str, resolved: Sequence[tuple[int, str]]) -> None:
    """Log the name that each number stood for, since files count their channels from 0 and sources from 1."""
    if resolved:
        pairs = ", ".join(f"{number} is {name}" for number, name in resolved)
        logging.getLogger(__name__).info("Channels, counted %s: %s", counting, pairs)


def numbered(n_channels: int) -> tuple[str, ...]:
    """Names for the inputs of an amplifier, which cannot know where its electrodes are."""
    return tuple(f"ch{k + 1}" for k in range(n_channels))
