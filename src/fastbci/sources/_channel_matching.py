"""Which of a source's rows is which electrode, and whether a source fits a model."""

import re
from collections.abc import Iterable, Mapping, Sequence

from fastbci._ext import engine
from fastbci._model.loading import description_of
from fastbci._utils.channel_names import find_channels, note_numbers, numbered, plain_name
from fastbci._utils.validation import same_rate
from fastbci.errors import InputError

# As the commands take them, or a list of the same items, or each electrode's input.
Channels = str | Iterable[str | int] | Mapping[str, str | int] | None


def match_rows(model: engine.Model, sfreq: float, available: Sequence[str], channels: Channels) -> dict[str, int]:
    """The name and the source's row of each of the model's channels, in the model's order."""
    if not same_rate(sfreq, model.sfreq):
        raise InputError(
            f"The model expects {model.sfreq:g} Hz, but the source gives {sfreq:g} Hz. "
            "Train on a recording from this source; `fastbci record` makes one."
        )
    wanted, inputs = model.channel_names, description_of(model).get("inputs")
    remembered = dict(zip(wanted, inputs, strict=True)) if inputs else {}
    if remembered and channels is None and is_numbered(available):
        return {name: _find_input(number, available) for name, number in remembered.items()}
    rows = named_rows(available, channels)
    names = list(rows)
    if not wanted:
        if len(names) != model.n_channels:
            raise InputError(
                f"The model expects {model.n_channels} channels, but the source gives {len(names)}: "
                f"{', '.join(names)}. Choose {model.n_channels} with `channels`, in the order of training."
            )
        return rows
    try:
        found = find_channels(wanted, names)
    except InputError as error:
        unnamed = all(name in available for name in names) and is_numbered(available)
        are_listed = channels is not None and not isinstance(channels, Mapping) and len(names) == len(wanted)
        if unnamed and are_listed and not set(wanted) & set(available):  # as in channels="3,7"
            return dict(zip(wanted, rows.values(), strict=True))
        if channels is not None and set(wanted) <= set(available):
            # Advice to rename inputs would feed the model the wrong electrodes.
            raise InputError(
                f"The model needs the channels {', '.join(wanted)}, but `channels` gives {', '.join(names)}. "
                "The source has them all by name, so leave `channels` out."
            ) from None
        cause = "The amplifier only numbers its inputs." if unnamed else str(error)
        shown = remembered or {name: number for number, name in enumerate(wanted, 1)}
        example = ",".join(f"{name}={number}" for name, number in shown.items())
        raise InputError(
            f"The model needs the channels {', '.join(wanted)}. {cause} "
            f"Say which of the source's inputs each is on, as in `channels={example!r}`."
        ) from None
    if len(set(found)) < len(found):
        raise InputError(f"Two of the model's channels fit one of {', '.join(names)}. Give `channels`.")
    return {names[index]: rows[names[index]] for index in found}


def is_numbered(names: Sequence[str]) -> bool:
    return tuple(names) == numbered(len(names))


def named_rows(available: Sequence[str], option: Channels) -> dict[str, int]:
    """For each name that `channels` gives, the source's row. Without it, the source's own names."""
    if option is None:
        return {name: row for row, name in enumerate(available)}
    rows: dict[str, int] = {}
    given: dict[str, str | int] = {}  # For each name, what its input was asked for by.
    if isinstance(option, Mapping):
        rows = {name: _find_input(each, available) for name, each in option.items()}
        if len(set(rows.values())) < len(rows) or not all(isinstance(name, str) for name in rows):
            raise InputError(f"channels gives each electrode's name an input of its own, but it is {option!r}.")
        _note_numbers(option, rows, available)
        return rows
    for position, item in enumerate(_items(option), 1):
        name, equals, wanted = (part.strip() for part in item.partition("="))
        if not name or (equals and not wanted):
            raise InputError(f"`channels` takes names, as in C3,C4 or C3=3,C4=7, not {option!r}.")
        if equals or re.fullmatch(r"\d+", name, re.ASCII):
            row = _find_input(wanted or name, available)
            name = name if equals else available[row]
        elif is_numbered(available) and plain_name(name) not in available:
            row = _find_input(str(position), available)
        else:
            row = _find_input(name, available)
            name = available[row]
        if name in rows or row in rows.values():
            raise InputError(f"`channels` has {item.strip()!r} or its input twice. Give each once.")
        rows[name] = row
        given[name] = wanted or item.strip()
    _note_numbers(given, rows, available)
    return rows


def _note_numbers(given: Mapping[str, str | int], rows: Mapping[str, int], available: Sequence[str]) -> None:
    resolved = []
    for name, wanted in given.items():
        if _is_number(wanted, available):
            own_name = available[rows[name]]
            resolved.append((int(wanted), name if name == own_name else f"{own_name} (as {name})"))
    note_numbers("from 1 on a source", resolved)


def _items(option: Channels) -> list[str]:
    if isinstance(option, str):
        return option.split(",")
    if not isinstance(option, Iterable):
        raise InputError(f'channels is such as "C3,C4", ["C3", "C4"] or {{"C3": 3, "C4": 7}}, not {option!r}.')
    return [str(item) for item in option]


def _is_number(wanted: str | int, available: Sequence[str]) -> bool:
    """Digits are an input's number, unless a channel has them as its name."""
    if not isinstance(wanted, str):
        return True
    return wanted not in available and bool(re.fullmatch(r"\d+", wanted, re.ASCII))


def _find_input(wanted: str | int, available: Sequence[str]) -> int:
    if not _is_number(wanted, available):
        return find_channels([wanted], available)[0]
    if not 1 <= int(wanted) <= len(available):
        raise InputError(f"There is no input {wanted}: the source's inputs are 1 to {len(available)}.")
    return int(wanted) - 1
