"""Finding the program that wrote a table, by the signs in its row of `PROGRAMS`.

A layout has a word for each column of a table without a heading. `eeg*8` is eight such columns, `eeg*8|4` is
eight or else four, `marker?` may be absent, and one `...` stands for any number of other columns.

People add a column of classes to such a table, so a layout may also fit all but a few columns.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise, product
from typing import NamedTuple

from fastbci.files._columns.contents import Column, Role
from fastbci.files._columns.roles import LARGEST_G, TEXT_ROLES, UNIX_TIME_S, role_of
from fastbci.files._tables.preamble import LONGEST_NOTE, Head
from fastbci.files._tables.programs import PROGRAMS, Program

_MOST_ADDED = 3  # Columns, such as the person, the trial and the class.
_WIDEST_LAYOUT = 140


def _counts(values: list[float]) -> bool:
    """The first and last row are passed over, here and below: either may be damaged."""
    return len(values) > 2 and all(value % 1 == 0 and 0 <= value < UNIX_TIME_S for value in values[1:-1])


def _rises(values: list[float]) -> bool:
    return len(values) > 3 and all(a < b for a, b in pairwise(values[1:-1]))


def _is_unix_time(values: list[float]) -> bool:
    return any(value > UNIX_TIME_S for value in values[-3:])


def _is_small(values: list[float]) -> bool:
    return not any(abs(value) > LARGEST_G for value in values)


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
    "stop": Word(Role.OTHER, lambda values: all(value // 16 == 0xC for value in values[1:-1])),  # OpenBCI's last byte.
    "small": Word(Role.OTHER, _is_small),
    "other": Word(Role.OTHER),
    "...": Word(Role.OTHER),
}


class _Match(NamedTuple):
    """A layout that fits all of a table but its `added` columns. The least `doubt` wins."""

    doubt: tuple[int, ...]
    program: Program
    words: dict[int, str]  # By column.
    added: tuple[int, ...]


def recognize(path: str, head: Head) -> tuple[Program | None, list[Column] | None]:
    """The program, if it is known, and the columns, if it is known by a layout."""
    notes = "\n".join(line[:LONGEST_NOTE] for line in head.notes).lower()
    heading = ",".join(head.names or ())[:LONGEST_NOTE].lower()
    file_name = os.path.basename(path).lower()
    stated = re.search(r"number of channels\W{1,9}([1-9]\d{0,3})", notes)
    width, additions, fits = head.n_filled, _additions(head), cache(partial(_fits, head=head))
    matches: list[_Match] = []
    for program in PROGRAMS:
        signs = ((program.heading, heading), (program.notes, notes), (program.file_name, file_name))
        if program.delimiter not in ("", head.dialect.delimiter) or not all(re.search(*sign) for sign in signs):
            continue
        if not program.layouts and not matches:
            return program, None
        n_channels = int(stated[1]) if stated and program.notes and int(stated[1]) < head.width else None
        for layout, added in product(program.layouts, additions):
            for words in _spellings(layout, width - len(added), n_channels):
                by_column = dict(zip((column for column in range(width) if column not in added), words, strict=True))
                if all(fits(word, column) for column, word in by_column.items()):
                    matches.append(_Match(_doubt(head, by_column, added), program, by_column, added))
    if not matches:
        return None, None
    best = min(matches, key=lambda match: match.doubt)
    # Among a board's unused rows, the top of a file does not show which column is the added one.
    alike = [match.added for match in matches if match[:2] == best[:2]]
    return best.program, _columns(best, head, {column for added in alike for column in added})


def _additions(head: Head) -> list[tuple[int, ...]]:
    """Each set of columns that somebody may have added, the likeliest first: some at the ends, or one anywhere."""
    width = head.n_filled
    if head.names:  # pandas numbers the columns of an array, and added ones have names.
        named = tuple(column for column, name in enumerate(head.names[:width]) if not name.isdigit())
        return [named] if len(named) <= _MOST_ADDED and len(named) < width <= len(head.names) else []
    if width > _WIDEST_LAYOUT:
        return [()]
    at_ends = [
        (*range(n_first), *range(width - n_added + n_first, width))
        for n_added in range(min(_MOST_ADDED + 1, width))
        for n_first in range(n_added + 1)
    ]
    inside = [(column,) for column in (1, *range(width - 2, 1, -1)) if column < width - 1]
    return [added for added in at_ends + inside if all(_repeats_values(head, column) for column in added)]


def _repeats_values(head: Head, column: int) -> bool:
    """Whether a column has few values, as one of classes has."""
    return len({row[column] for row in head.rows}) <= len(head.rows) / 2


def _doubt(head: Head, words: dict[int, str], added: tuple[int, ...]) -> tuple[int, ...]:
    """What speaks against a layout, the weightiest first. A class must never be taken for an electrode."""
    eeg = [column for column, word in words.items() if WORDS[word].role is Role.EEG]
    counters = [column for column, word in words.items() if WORDS[word].role is Role.COUNTER]
    return (
        not eeg,
        any(_repeats_values(head, column) for column in counters),
        len(added),
        sum(head.numeric[column] for column in added),
        sum(_repeats_values(head, column) for column in eeg) if added else 0,
    )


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


def _fits(word: str, column: int, head: Head) -> bool:
    if word == "...":
        return True
    if head.is_clock(column) or word == "clock":
        return head.is_clock(column) and word == "clock"
    return (head.numeric[column] or word in ("marker", "other")) and WORDS[word].fits(head.values(column))


def _columns(match: _Match, head: Head, maybe_added: set[int]) -> list[Column]:
    """The layout's columns keep the names that they would have alone, and added ones are numbered after them."""
    roles = {column: WORDS[word].role for column, word in match.words.items()}
    times = [column for column, role in roles.items() if role is Role.TIME]
    times.sort(key=head.is_clock)  # A number is read faster.
    # Where rows differ in width, the time is last in each and so in no one column.
    ragged = head.fewest_cells <= max(roles)
    for column in times if ragged else times[1:]:
        roles[column] = Role.OTHER
    roles |= {column: Role.OTHER for column in range(head.width) if column not in roles}
    columns = {}
    seen: Counter[Role] = Counter()
    for number, (column, role) in enumerate(roles.items(), 1):
        name = match.program.names.get(role, f"ch{number}").format(seen[role])
        seen[role] += 1
        if role is Role.OTHER and column in maybe_added:
            name = head.names[column] or name if head.names else name
            role = role_of(name) if role_of(name) in TEXT_ROLES else Role.CANDIDATE
        columns[column] = Column(name, role)
    return [columns[column] for column in range(head.width)]
