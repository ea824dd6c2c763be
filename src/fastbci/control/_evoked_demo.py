"""A simulated person at a P300 speller and before flickering targets, streamed as a host would stream them."""

import string
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastbci.control._speller import Speller
from fastbci.decoder import Decoder
from fastbci.sources.evoked import EvokedSimulator

SYMBOLS = string.ascii_uppercase + "123456789_"  # a grid of six by six
LIT_BY = [*(SYMBOLS[6 * row : 6 * row + 6] for row in range(6)), *(SYMBOLS[column::6] for column in range(6))]
FLASH_SECONDS = 0.2  # from one flash to the next
MOST_REPETITIONS = 15  # of all rows and columns, before a letter is given up
CHUNK_SECONDS = 0.04


class Letter(NamedTuple):
    wanted: str | None  # None for a person who looks away
    selected: str | None
    seconds: float


def spell(decoder: Decoder, person: EvokedSimulator, wanted: list[str | None], seed: int) -> Iterator[Letter]:
    """Rows and columns flash in random order until the speller is sure."""
    stream, speller, rng = decoder.stream(), Speller(SYMBOLS), np.random.default_rng(seed)
    for letter in wanted:
        first, selected = stream.samples, None
        for code in np.concatenate([rng.permutation(len(LIT_BY)) for _ in range(MOST_REPETITIONS)]):
            stream.mark(stream.samples, code)
            person.flash(attended=letter is not None and letter in LIT_BY[code])
            for decision in stream.push(person.generate(round(FLASH_SECONDS * person.sfreq))):
                selected = speller.add(LIT_BY[decision.code], decision) or selected
            if selected:
                break
        else:
            speller.reset()
        yield Letter(letter, selected, (stream.samples - first) / person.sfreq)


class Gaze(NamedTuple):
    frequency: float | None
    right: float  # the share of windows with the right command, which at rest is none
    wrong: float


def gaze(decoder: Decoder, person: EvokedSimulator, frequency: float | None, seconds: float) -> Gaze:
    person.look_at(frequency)
    stream, size = decoder.stream(), round(CHUNK_SECONDS * person.sfreq)
    chunks = (person.generate(size) for _ in range(round(seconds / CHUNK_SECONDS)))
    labels = [decision.label for chunk in chunks for decision in stream.push(chunk)]
    wrong = sum(label not in (None, frequency) for label in labels)
    return Gaze(frequency, labels.count(frequency) / len(labels), wrong / len(labels))
