"""Finding channels by the names that people use for them."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

from fastbci.errors import InputError, suggest

# As the commands take them, or a list of the same items, or each electrode's input.
Channels = str | Iterable[str | int] | Mapping[str, str | int] | None

_SITE = r"[acfimnopt][a-z]{0,2}(?:z|\d{1,2}h?)"
_DERIVATION = re.compile(rf"{_SITE}-({_SITE}|avg?|car)(?:-\d+)?")


class Choice(NamedTuple):
    """An item of `channels`: the channel that is `wanted`, and the `name` that it is to get, if any."""

    wanted: str | int
    name: str | None = None


def plain_name(name: str) -> str:
    """The electrode in a channel's name: `C3..`, `EEG C3`, `EEG.C3` and `C3-REF` all give `c3`."""
    name = re.sub(r"^eeg[ ._:-]+", "", name.strip().lower())
    return re.sub(r"-(ref|le)$", "", name).strip(". ")


def find_channels(wanted: Iterable[str | int], available: Sequence[str]) -> list[int]:
    """The index in `available` of each wanted name or index. An exact name wins over a plain one.

    `O1` also finds `O1-Pz`, if Pz is the reference of all derivations.
    """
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
        plain = list(map(plain_name, available))
        references = {found[1] for found in map(_DERIVATION.fullmatch, plain) if found}
        derivation = f"{plain_name(channel)}-{references.pop()}" if len(references) == 1 else None
        matches = [i for i, name in enumerate(plain) if name == derivation]
    if not matches:
        raise InputError(f"There is no channel {channel!r}. {suggest(channel, available)}")
    if len(matches) > 1:
        names = " and ".join(repr(available[i]) for i in matches)
        raise InputError(f"The channel name {channel!r} fits {names}. Give the full name or the index.")
    return matches[0]


def parse_choices(channels: Channels, available: Sequence[str]) -> list[Choice]:
    """The items of `"C3=3,C4"`, `["C3=3", "C4"]` or `{"C3": 3}`. A channel's own name is never taken apart."""
    if isinstance(channels, Mapping) and all(isinstance(name, str) and name for name in channels):
        return [Choice(wanted, name) for name, wanted in channels.items()]
    if isinstance(channels, Mapping) or not isinstance(channels, Iterable):
        raise InputError(f'channels is such as "C3,C4", ["C3", "C4"] or {{"C3": 3, "C4": 7}}, not {channels!r}.')
    if isinstance(channels, str):
        channels = [channels] if channels in available else channels.rstrip(", ").split(",")
    choices = []
    for item in channels:
        if not isinstance(item, str) or item in available:
            choices.append(Choice(item))
            continue
        name, equals, wanted = (part.strip() for part in item.partition("="))
        if not name or (equals and not wanted):
            raise InputError(f"`channels` takes names, as in C3,C4 or C3=3,C4=7, not {item!r}.")
        choices.append(Choice(wanted, name) if equals else Choice(name))
    return choices


def is_input_number(wanted: str | int, available: Sequence[str]) -> bool:
    """Digits are an input's number, unless a channel has them as its name."""
    if not isinstance(wanted, str):
        return isinstance(wanted, Integral)
    return wanted not in available and bool(re.fullmatch(r"\d{1,9}", wanted, re.ASCII))


def find_input(wanted: str | int, available: Sequence[str]) -> int:
    """The index of a channel that is given by its name, or by its number from 1."""
    if not is_input_number(wanted, available):
        return _find(wanted, available)
    if not 1 <= int(wanted) <= len(available):
        raise InputError(f"There is no input {wanted}: the inputs are 1 to {len(available)}.")
    return int(wanted) - 1


def check_distinct(names: Sequence[str], rows: Sequence[int]) -> None:
    for place, (name, row) in enumerate(zip(names, rows, strict=True)):
        if name in names[:place] or row in rows[:place]:
            raise InputError(f"`channels` has {name!r} or its input twice. Give each once.")


def note_numbers(counting: str, resolved: Sequence[tuple[str | int, str, str]]) -> None:
    """Log the channel that each number stood for, and the name that it got."""
    pairs = [f"{number} is {own}" + f" (as {name})" * (name != own) for number, own, name in resolved]
    if pairs:
        logging.getLogger(__name__).info("Channels, counted %s: %s", counting, ", ".join(pairs))


def numbered(n_channels: int) -> tuple[str, ...]:
    """Names for the inputs of an amplifier, which cannot know where its electrodes are."""
    return tuple(f"ch{k + 1}" for k in range(n_channels))
