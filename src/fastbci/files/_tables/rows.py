"""Parsing the rows of a table of text.

NumPy parses a block of lines at a time. A block that it refuses is tried again in small pieces. A piece that
it refuses is parsed cell by cell, which forgives what can be forgiven and otherwise names the line.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, count, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbci.errors import FileError
from fastbci.files._columns.contents import Samples
from fastbci.files._columns.label_columns import MISSING
from fastbci.files._columns.limits import MAX_CHANNELS, check_size
from fastbci.files._tables.dialect import COMMA_SPACE, SPACES, clock_seconds, is_number
from fastbci.files._tables.preamble import Head, is_comment, text_blocks

_SWAP_MARKS = str.maketrans(",.", ".,")
_DAY = 86400.0
_PIECE = 32  # Lines. With fewer, calling NumPy costs more than it saves.


def read_columns(text: str, head: Head, names: list[str], wanted: list[int], as_text: set[int]) -> Samples:
    """The wanted columns of a table with a row for each sample."""
    codes: dict[str, int] = defaultdict(count().__next__)
    converters: dict[int, Callable[[str], float]] = dict.fromkeys(as_text, codes.__getitem__)
    clocks = [column for column in wanted if column not in as_text and head.is_clock(column)]
    converters.update(dict.fromkeys(clocks, _clock))
    parser = _Parser(head, names, wanted, converters)
    n_lines = text.count("\n") + (not text.endswith("\n")) - head.first_line
    check_size(len(wanted), n_lines)
    values, n_rows = np.empty((len(wanted), n_lines)), 0
    cut_lines: list[int] = []
    for first_line, lines, block in _data_blocks(text, head, cut_lines):
        rows = parser.parse(first_line, lines, block)
        values[:, n_rows : n_rows + len(rows)] = rows.T
        n_rows += len(rows)
    values = np.ascontiguousarray(values[:, :n_rows])  # Blank lines and comments gave no rows.
    for column in clocks:
        seconds = values[wanted.index(column)]
        seconds[1:] += _DAY * np.cumsum(np.abs(np.diff(seconds) + _DAY) < _DAY / 4)  # Past midnight.
    doubts = [
        f"Its last line, {line}, is cut short, as after a crash. The {values.shape[1]:,} rows before it were read."
        for line in cut_lines
    ]
    return Samples(values, words=[_as_written(word, head) for word in codes], doubts=doubts)


def read_channel_rows(text: str, head: Head) -> tuple[list[str], NDArray[np.float64]]:
    """The names and samples of a table with a row for each channel. A row may start with its name."""
    names: list[str] = []
    rows: list[NDArray[np.float64]] = []
    dialect = head.dialect
    for first_line, lines, _ in _data_blocks(text, head):
        for number, line in enumerate(lines, first_line + 1):
            if is_comment(line) or not any(cells := dialect.cells(line)):
                continue
            while not cells[-1]:
                cells.pop()
            names.append("" if head.numeric[0] else cells.pop(0))
            if len(names) > MAX_CHANNELS:
                raise FileError(f"It has over {MAX_CHANNELS} rows, too many for channels. Turn it round.")
            check_size(len(names), len(cells))
            rows.append(_numbers(head, cells, number))
            if len(rows[-1]) != len(rows[0]):
                raise FileError(
                    f"Line {number} has {len(rows[-1])} samples, and the first channel has "
                    f"{len(rows[0])}. Give every channel the same number."
                )
    return names, np.array(rows)


def _numbers(head: Head, cells: list[str], line: int) -> NDArray[np.float64]:
    if head.dialect.decimal == ".":
        with suppress(ValueError):
            return np.array(cells, dtype=np.float64)
    return np.array([_number(head, cell, line, f"column {i + 1}") for i, cell in enumerate(cells)])


def _data_blocks(text: str, head: Head, cut_lines: list[int] | None = None) -> Iterator[tuple[int, list[str], str]]:
    """Blocks of data, each as the index of its first line, its lines, and its text.

    With `cut_lines`, a last line that is cut short is left out, and its number is added there.
    """
    first_line = 0
    for block, following in pairwise(chain(text_blocks(text), [""])):
        lines = block.split("\n")
        n_lines = len(lines) - 1
        stop = len(lines)
        if cut_lines is not None and not following and (cut := _cut_line(lines, head)) is not None:
            stop = cut
            cut_lines.append(first_line + cut + 1)
        skipped = max(0, head.first_line - first_line)
        if skipped or stop < len(lines):
            lines = lines[skipped:stop]
            block = "\n".join(lines)
        if block and not block.isspace():
            yield first_line + skipped, lines, block
        first_line += n_lines


def _cut_line(lines: list[str], head: Head) -> int | None:
    """The index of the last line that holds anything, if it is cut short."""
    last = next((index for index in reversed(range(len(lines))) if lines[index].strip()), None)
    if last is None or is_comment(lines[last]) or not any(cells := head.dialect.cells(lines[last])):
        return None
    has_ending = last < len(lines) - 1  # An editor may have added it, but it shows that no digits are missing.
    cut = len(cells) < head.fewest_cells if has_ending else _is_cut_short(lines[last], head)
    return last if cut else None


def _is_cut_short(line: str, head: Head) -> bool:
    """Whether a last line without a line ending lacks cells, or digits that every other row has."""
    cells = head.dialect.cells(line)
    last = head.fewest_cells - 1
    if len(cells) != head.fewest_cells or not cells[last]:
        return len(cells) <= head.fewest_cells
    cell, others = cells[last], [row[last] for row in head.rows[:-1]]
    if len(others) < 3:
        return False
    if not head.numeric[last]:
        return cell not in others and any(other.startswith(cell) for other in others)
    digits = {len(_last_digits(other)) for other in others}
    fixed = len(digits) == 1 and not any(other.isdigit() and len(other) < 10 for other in others)
    return not is_number(cell) or (fixed and (len(_last_digits(cell)) < min(digits) or _lost_mark(cell, others)))


def _last_digits(cell: str) -> str:
    return re.split("[.,]", cell)[-1]


def _lost_mark(cell: str, others: list[str]) -> bool:
    return _last_digits(cell) == cell and _last_digits(others[0]) != others[0]


def _clock(cell: str) -> float:
    seconds = clock_seconds(cell)
    if math.isnan(seconds) and cell.strip().lower() not in MISSING:
        raise ValueError
    return seconds


def _as_written(word: str, head: Head) -> str:
    """A text cell as the file has it. The parser sees a file of decimal commas with its marks swapped."""
    word = word.strip()
    if len(word) > 1 and word[0] == word[-1] == head.dialect.quote:
        word = word[1:-1]
    return word.translate(_SWAP_MARKS) if head.dialect.decimal == "," else word


def _number(head: Head, cell: str, line: int, column: str) -> float:
    try:
        return head.dialect.number(cell)
    except ValueError:
        if is_number(cell):
            remedy = f"Write all numbers with {head.dialect.decimal!r} as the decimal mark, and no other"
        else:
            remedy = "Put a number there, empty the cell to mark a lost sample, or delete the line"
        raise FileError(f"Line {line} has {cell[:40]!r} in {column}. {remedy}.") from None


class _Parser:
    def __init__(
        self, head: Head, names: list[str], wanted: list[int], converters: dict[int, Callable[[str], float]]
    ) -> None:
        self.head, self.names, self.wanted, self.converters = head, names, wanted, converters
        self.in_pieces = False  # The last block had odd lines, so the next is likely to have some too.

    def parse(self, first_line: int, lines: list[str], block: str) -> NDArray[np.float64]:
        """The wanted cells of a block, `(n_rows, n_wanted)`."""
        if not self.in_pieces:
            with suppress(ValueError):
                return self._by_numpy(lines, block)
        self.in_pieces = False
        pieces = []
        for start in range(0, len(lines), _PIECE):
            piece = lines[start : start + _PIECE]
            try:
                pieces.append(self._by_numpy(piece, "\n".join(piece)))
            except ValueError:
                self.in_pieces = True
                rows = (self._row(number, line) for number, line in enumerate(piece, first_line + start + 1))
                pieces.append(np.array([row for row in rows if row]).reshape(-1, len(self.wanted)))
        return np.concatenate(pieces)

    def _by_numpy(self, lines: list[str], block: str) -> NDArray[np.float64]:
        """Raises ValueError unless all lines have one width. They may all lack the cells that can be left out."""
        head = self.head
        if not block or block.isspace():
            return np.empty((0, len(self.wanted)))
        width = head.width
        if head.fewest_cells < width:
            width = min(max(len(head.dialect.cells(lines[0])), head.fewest_cells), width)
        present = [column for column in self.wanted if column < width]
        found = self._of_width(lines, block, width, present)
        if present == self.wanted:
            return found
        rows = np.empty((len(found), len(self.wanted)))
        for place, column in enumerate(self.wanted):
            rows[:, place] = found[:, present.index(column)] if column < width else self._cell("", 0, column)
        return rows

    def _of_width(self, lines: list[str], block: str, width: int, wanted: list[int]) -> NDArray[np.float64]:
        dialect = self.head.dialect
        delimiter = dialect.delimiter
        if dialect.grouped or (any(mark in block for mark in "#%/") and any(map(is_comment, lines))):
            raise ValueError
        if delimiter == COMMA_SPACE:
            block, delimiter = block.replace(COMMA_SPACE, "\t"), "\t"
        if dialect.decimal == ",":
            if delimiter == ",":
                raise ValueError
            lines = block.translate(_SWAP_MARKS).split("\n")
        elif delimiter != dialect.delimiter:
            lines = block.split("\n")
        converters: dict[Any, Callable[[str], float]] = {
            column: self.converters[column] for column in wanted if column in self.converters
        }
        # A field for each cell makes NumPy check the rows' width. An unwanted one takes any text, and no room.
        stored = set(wanted)
        rows = np.loadtxt(
            lines,
            dtype=[("", "f8" if column in stored else "U0") for column in range(width)],
            delimiter=None if delimiter == SPACES else delimiter,
            comments=None,
            quotechar=dialect.quote,
            converters=converters,
            ndmin=1,
        )
        if dialect.quote in block and len(rows) != sum(bool(line.strip()) for line in lines):
            raise ValueError  # An open quote swallowed lines.
        numbers = np.frombuffer(rows, np.float64).reshape(len(rows), len(wanted))
        in_file_order = sorted(wanted)
        return numbers if wanted == in_file_order else numbers[:, np.searchsorted(in_file_order, wanted)]

    def _row(self, number: int, line: str) -> list[float]:
        """The wanted cells of one line; none if it is blank or a comment."""
        head = self.head
        if is_comment(line) or not any(cells := head.dialect.cells(line)):
            return []
        if len(cells) < head.fewest_cells or any(cells[head.width :]):
            raise FileError(
                f"Line {number} has {len(cells)} cells, where other rows have {head.width}: {line[:60]!r}. "
                "Mend or delete that line."
            )
        cells += [""] * (head.width - len(cells))
        return [self._cell(cells[column], number, column) for column in self.wanted]

    def _cell(self, cell: str, line: int, column: int) -> float:
        place = f"the column {self.names[column]}"
        if column not in self.converters:
            return _number(self.head, cell, line, place)
        try:
            return self.converters[column](cell.translate(_SWAP_MARKS) if self.head.dialect.decimal == "," else cell)
        except ValueError:
            raise FileError(
                f"Line {line} has {cell[:40]!r} in {place}. Put a time there, or delete the line."
            ) from None
