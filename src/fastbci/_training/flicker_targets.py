"""Which class is which flickering target."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from fastbci._training.intake.trials import Trials
from fastbci._utils.labels import idle_among
from fastbci.errors import InputError

CLOSE = 0.02  # of a frequency. A label that is further off does not name it, unless it lacks only the decimals.
LEAST_HZ = 4.0  # Lower numbers with decimals are more likely phases.
MOST_SHOWN = 8

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"


def paired(trials: Trials, frequencies: Sequence[float], rest: Any) -> dict[Any, float]:
    """The frequency of each class but rest: the one that its label names, or else the one at its place in the list."""
    if not trials.labelled:
        return {label: label for label in trials.classes}
    idle = idle_among(trials.classes, rest)
    labels = [label for label in trials.in_listed_order if label != idle]
    named = {label: found for label in labels if (found := _named_by(label, frequencies)) is not None}
    if labels and len(named) == len(labels) and Counter(named.values()) <= Counter(frequencies):
        return named

    by_place = dict(zip(labels, frequencies, strict=False))
    if _are_frequencies(labels, named, by_place):
        raise InputError(
            f"The labels {_shown(labels)} seem to name frequencies, but do not match {_shown(frequencies)} Hz one "
            "for one. Correct the frequencies, or rename the labels."
        )
    if len(labels) != len(frequencies):
        raise InputError(
            f"There are {len(frequencies)} frequencies, but there are {len(labels)} classes: {_shown(labels)}. "
            "Give one frequency for each, in that order. Call a class for rest 'rest', or say which it is (`rest`)."
        )
    return by_place


def pairing_summary(pairs: dict[Any, float]) -> str:
    return "Targets: " + ", ".join(f"{label} is {frequency:g} Hz" for label, frequency in pairs.items()) + "."


def _numbers(label: Any, unit: str = "") -> list[float]:
    return [float(text.replace(",", ".")) for text in re.findall(f"({_NUMBER}){unit}", str(label).lower())]


def _in_hertz(label: Any) -> list[float]:
    return _numbers(label, "[ _-]?hz")


def _named_by(label: Any, frequencies: Sequence[float]) -> float | None:
    """The one frequency that a number in the label is close to, and at least twice as close as to any other."""
    found = set()
    for number in _in_hertz(label) or _numbers(label):
        (distance, nearest), *others = sorted((abs(each - number), each) for each in set(frequencies))
        is_close = distance <= CLOSE * nearest or number in (math.floor(nearest), math.floor(nearest + 0.5))
        if is_close and all(further >= 2 * distance for further, _ in others):
            found.add(nearest)
    return found.pop() if len(found) == 1 else None


def _are_frequencies(labels: Sequence[Any], named: dict[Any, float], by_place: dict[Any, float]) -> bool:
    """Whether the labels' numbers are more than codes, so that pairing by place would contradict them."""
    if any(map(_in_hertz, labels)):
        return True
    numbers = {label: own[0] for label in labels if len(own := _numbers(label)) == 1}
    values = sorted(numbers.values())
    counts_up = len(values) > 1 and values == [math.floor(values[0]) + k for k in range(len(values))]  # as codes do
    if not values or counts_up:
        return False
    if values[0] >= LEAST_HZ and not all(value.is_integer() for value in values):
        return True
    matching = [label for label in numbers if label in named]
    return 2 * len(matching) > len(labels) or any(named[label] != by_place.get(label) for label in matching)


def _shown(items: Sequence[Any]) -> str:
    return ", ".join(map(str, items[:MOST_SHOWN])) + ", ..." * (len(items) > MOST_SHOWN)
