"""Finding the program that wrote a table, by the signs in its row of `PROGRAMS`.

A layout has a word for each column of a table without a heading. `eeg*8` is eight such columns, `eeg*8|4` is
eight or else four, `marker?` may be absent, and one `...` stands for any number of other columns.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import NamedTuple

from fastbci.files._columns.contents import Column, Role
from fastbci.files._tables.preamble import Head
from fastbci.files._tables.programs import PROGRAMS, Program

_LARGEST_G = 16.0  # Of an accelerometer. Unfiltered EEG in µV goes beyond it.
_UNIX_TIME = 1e9  # Seconds in 2001. No signal or counter is as large.
_LONGEST_NOTE = 4096
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|frequency)?|\bsfreq|\bsrate|\bfs)(?: ?[(\[]hz[)\]])?"
    r"(?:[\s\"._]{0,40}[:=,;\t]| ?\.{2,40})[\s\"]{0,9}(?:eeg_)?(\d{1,6}(?:\.\d+|,\d+(?= ?hz))?)(?![\d.]|e[+-]?\d) ?(k?)",
    re.IGNORECASE,
)


def _counts(values: list[float]) -> bool:
    """The first and last row are passed over, here and below: either may be damaged."""
    return len(values) > 2 and all(value % 1 == 0 and 0 <= value < _UNIX_TIME for value in values[1:-1])


def _rises(values: list[float]) -> bool:
    return len(values) > 3 and all(a < b for a, b in pairwise(values[1:-1]))


def _is_unix_time(values: list[float]) -> bool:
    return any(value > _UNIX_TIME for value in values[-3:])


def _is_small(values: list[float]) -> bool:
    return not any(abs(value) > _LARGEST_G for value in values)


class Word(NamedTuple):
    role: Role
    fits: Callable[[list[float]], bool] = lambda values: True


WORDS = {
    "eeg": Word(Role.EEG, lambda values: not _is_unix_time(values)),
    "raw": Word(Role.EEG, lambda values: not _is_unix_time(values) and not _is_small(values)),
    "counter": Word(Role.COUNTER, _counts),
    "byte": Word(Role.COUNTER, lambda values: _counts(values) and max(values) <= 255),
    "count": Word(Role.COUNTER, lambda values: _counts(values) and _rises(values)),
    "unix": Word(Role.TIME, _is_unix_time),
    "seconds": Word(Role.TIME, _rises),
    "clock": Word(Role.TIME),  # Text such as 12:00:53.329.
    "marker": Word(Role.MARKER),
    "pulses": Word(Role.MARKER, lambda values: values.count(0) > len(values) / 2),
    "interpolated": Word(Role.INTERPOLATED, lambda values: set(values) <= {0, 1}),
    "valid": Word(Role.VALID, _is_small),
    "small": Word(Role.OTHER, _is_small),
    "other": Word(Role.OTHER),
    "...": Word(Role.OTHER),
}


def stated_rate(notes: list[str]) -> float | None:
    """The rate in a line such as `%Sample Rate = 250 Hz` or `sampling rate:eeg_128;mot_32`."""
    for line in notes:
        if (found := _RATE.search(line[:_LONGEST_NOTE])) and not re.match(r"sample\W*\d", found[0], re.IGNORECASE):
            return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) or None
    return None


def recognize(path: str, head: Head) -> tuple[Program | None, list[Column] | None]:
    """The program, if it is known, and the columns, if it is known by a layout."""
    notes = "\n".join(line[:_LONGEST_NOTE] for line in head.notes).lower()
    heading = ",".join(head.names or ())[:_LONGEST_NOTE].lower()
    file_name = os.path.basename(path).lower()
    stated = re.search(r"number of channels\W{1,9}([1-9]\d{0,3})", notes)
    for program in PROGRAMS:
        signs = ((program.heading, heading), (program.notes, notes), (program.file_name, file_name))
        if program.delimiter not in ("", head.dialect.delimiter) or not all(re.search(*sign) for sign in signs):
            continue
        if not program.layouts:
            return program, None
        n_channels = int(stated[1]) if stated and program.notes and int(stated[1]) < head.width else None
        for layout in () if head.names else program.layouts:
            for words in _spellings(layout, head.n_filled, n_channels):
                if all(_fits(word, head, column) for column, word in enumerate(words)):
                    return program, _columns(program, words, head)
    return None, None


def _spellings(layout: str, width: int, n_channels: int | None) -> Iterator[list[str]]:
    """Each way to write a layout out in `width` words. A stated number of channels overrules the layout's."""
    choices = []
    for term in layout.replace("?", "*1|0").split():
        word, _, written = term.partition("*")
        counts = [int(count) for count in (written or "1").split("|")]
        choices.append([[word] * count for count in ([n_channels] if word == "eeg" and n_channels else counts)])
    for choice in product(*choices):
        words = [word for run in choice for word in run]
        if "..." in words:
            at = words.index("...")
            words[at : at + 1] = ["..."] * (width - len(words) + 1)
        if len(words) == width:
            yield words


def _fits(word: str, head: Head, column: int) -> bool:
    if word == "...":
        return True
    if head.is_clock(column) or word == "clock":
        return head.is_clock(column) and word == "clock"
    return (head.numeric[column] or word in ("marker", "other")) and WORDS[word].fits(head.values(column))


def _columns(program: Program, words: list[str], head: Head) -> list[Column]:
    roles = [WORDS[word].role for word in words] + [Role.OTHER] * (head.width - len(words))
    times = [column for column, role in enumerate(roles) if role is Role.TIME]
    times.sort(key=head.is_clock)  # A number is read faster.
    # Where rows differ in width, the time is last in each and so in no one column.
    ragged = head.fewest_cells < len(words)
    for column in times if ragged else times[1:]:
        roles[column] = Role.OTHER
    columns = []
    seen: Counter[Role] = Counter()
    for index, role in enumerate(roles):
        columns.append(Column(program.names.get(role, f"ch{index + 1}").format(seen[role]), role))
        seen[role] += 1
    return columns
