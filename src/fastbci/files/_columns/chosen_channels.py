"""The columns of a file that `channels` asks for, and the names that they get."""

import re
from collections.abc import Sequence

from fastbci._utils.channel_names import (
    Channels,
    Choice,
    check_distinct,
    find_channels,
    find_input,
    is_input_number,
    note_numbers,
    parse_choices,
)
from fastbci.errors import InputError


class ChosenChannels:
    """Names are found at once. Numbers count among the EEG, which is known only when the values have been seen."""

    def __init__(self, channels: Channels, names: Sequence[str]) -> None:
        self._names = names
        self._is_text = isinstance(channels, str)
        self._choices = [] if channels is None else parse_choices(channels, names)
        self.by_name = {
            choice.wanted: find_channels([choice.wanted], names)[0]
            for choice in self._choices
            if not self._is_number(choice)
        }
        self.needs_eeg = channels is None or any(map(self._is_number, self._choices))

    def _is_number(self, choice: Choice) -> bool:
        if choice.name:
            return not isinstance(choice.wanted, str) or is_input_number(choice.wanted, self._names)
        return not isinstance(choice.wanted, str) or self._is_bare_number(choice)

    def _is_bare_number(self, choice: Choice) -> bool:
        return self._is_text and not choice.name and bool(re.fullmatch(r"-?[0-9]{1,9}", str(choice.wanted)))

    def among(self, eeg: list[int]) -> tuple[list[int], list[str]]:
        """The columns and their names."""
        eeg_names = [self._names[column] for column in eeg]
        if not self._choices:
            return eeg, eeg_names
        if any(map(self._is_bare_number, self._choices)):
            raise self._ambiguous(eeg_names)
        columns, names = [], []
        numbers: dict[str, list[tuple[str | int, str, str]]] = {"from 0": [], "from 1": []}
        for choice in self._choices:
            if not self._is_number(choice):
                column = self.by_name[choice.wanted]
            elif choice.name:
                column = eeg[find_input(choice.wanted, eeg_names)]
                numbers["from 1"].append((choice.wanted, self._names[column], choice.name))
            else:
                column = eeg[find_channels([choice.wanted], eeg_names)[0]]
                numbers["from 0"].append((choice.wanted, self._names[column], self._names[column]))
            columns.append(column)
            names.append(choice.name or self._names[column])
        check_distinct(names, columns)
        for start, resolved in numbers.items():
            note_numbers(f"{start} among a file's EEG", resolved)
        return columns, names

    def _ambiguous(self, eeg_names: list[str]) -> InputError:
        """Python's indices count from 0 and an amplifier's inputs from 1, and text does not show which is meant."""
        remedies = []
        for first in (0, 1):
            items = []
            for choice in self._choices:
                item = f"{choice.name}={choice.wanted}" if choice.name else str(choice.wanted)
                if self._is_bare_number(choice):
                    index = int(item) - first * (int(item) >= 0)
                    if not -len(eeg_names) <= index < len(eeg_names) or 0 <= int(item) < first:
                        break
                    item = eeg_names[index]
                    item = f"{item}={item}" if item.isdigit() else item
                items.append(item)
            else:
                remedies.append(f"Counting from {first}, write `channels={','.join(items)!r}`.")
        remedy = " ".join(remedies) or f"It has only {len(eeg_names)} EEG channels."
        return InputError(f"A bare number could count from 0 or from 1, so name the channels. {remedy}")
