"""Small tables that people edit: of events, and BIDS's of channels. Each row is read, or named in an error."""

import math
import re
from collections.abc import Collection
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event
from fastbci.errors import FileError
from fastbci.files._columns.cells import MISSING, label_text
from fastbci.files._columns.limits import listing, warn
from fastbci.files._tables.dialect import COMMENTS, SPACES, Dialect, find_decimal, find_delimiter, is_number, parse_date

# Headings in order of preference, in lower case and without a unit.
_ONSETS = ("onset", "onsets", "onset_time", "start", "start_time", "time", "times", "timestamp", "seconds", "t")
_SAMPLES = ("sample", "samples", "sample_index")
_DURATIONS = ("duration", "durations", "length")
_ENDS = ("end", "stop", "offset", "end_time", "stop_time")
_LABELS = ("trial_type", "label", "class", "condition", "description", "event_type", "event", "marker", "type", "value")
_HEADLESS = {1: ["onset"], 2: ["onset", "label"], 3: ["onset", "duration", "label"]}
_SECONDS_IN = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_SECONDS_IN |= dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3)
_SECONDS_IN |= dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6) | dict.fromkeys(("min", "minutes"), 60.0)
_UNITS = (*_SECONDS_IN, "sample", "samples")

_QUOTED_CELL = re.compile(r'(?<![^\s,;])"[^"]*(""[^"]*)*"(?![^\s,;])')
_AS_IN_A_ROW = re.compile(r"\n *-?\d[\d.]*[,;\t ]|[,;\t]-?\d[\d.]*[,;\t\n]")
_FAILED_FORMULA = re.compile(r"#(#{2,}|[^\sa-z\d#][^\sa-z]+)")  # `#REF!`, `#WERT!`, or `####` in a narrow column.
_TOTAL = re.compile("(grand )?total|sum", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_IN_THOUSANDS = re.compile(r"-?(\d{1,3}|[1-9]\d{0,2}([.,]\d{3})+)")


def read_table(name: str, text: str, keys: Collection[str]) -> tuple[list[str], list[list[str]]]:
    """The heading, which has one of `keys` or is empty, and the rows under it. Titles and comments are left out."""
    text = re.sub(r"(?m)^# *(?=onset,)", "", text)  # MNE writes the heading as a comment.
    text = _QUOTED_CELL.sub(lambda cell: _on_one_line(name, cell), text)
    stated = re.match(r'\s*"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)  # Excel's way to name the delimiter.
    lines = [line for line in text[stated.end() if stated else 0 :].split("\n") if line.strip(' \t,;|"')]
    headings = []
    for index, line in enumerate(lines):
        delimiter = stated[1] if stated else next((mark for mark in "\t;,|" if mark in line), SPACES)
        cells = [cell for cell in _cells(line, delimiter) if cell]
        if delimiter != SPACES and len(cells) > 1 and is_number(cells[0]):
            break
        if not _is_marked(line) and not any(map(is_number, cells)) and any(_key(cell)[0] in keys for cell in cells):
            n_known = len({_key(cell)[0] for cell in cells} & {*keys, *_DURATIONS, *_ENDS, *_LABELS})
            headings.append(((delimiter != SPACES, n_known, -index), delimiter))
    if not headings:
        delimiter = stated[1] if stated else find_delimiter([line for line in lines if re.match(r"\W?\s*\d", line)])
        return [], [_cells(line, delimiter) for line in lines if not _is_comment(line, delimiter, 0)]
    (_, _, rank), delimiter = max(headings)  # A title may hold such a word too.
    heading = _cells(lines[-rank], delimiter)
    key_column = next(index for index, cell in enumerate(heading) if _key(cell)[0] in keys)
    rows = [_cells(line, delimiter) for line in lines[1 - rank :] if not _is_comment(line, delimiter, key_column)]
    if delimiter == SPACES and len(heading) > 1:  # The last cell may be several words.
        rows = [[*row[: len(heading) - 1], " ".join(row[len(heading) - 1 :])] for row in rows]
    return heading, [row for row in rows if row != heading]


def _on_one_line(name: str, cell: re.Match[str]) -> str:
    if "\n" in cell[0] and _AS_IN_A_ROW.search(cell[0]):
        line = cell.string.count("\n", 0, cell.start()) + 1
        raise FileError(f"A quote in line {line} of {name} is closed only in a later row. Remove it, or close it.")
    return cell[0].replace("\n", " ")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = re.sub(r" +(?=[(\[]\w+[)\]])", "", line)  # A unit belongs to its heading.
    if line.count('"') % 2:  # A lone quote would take the rest of the line.
        return [cell.lstrip('"') for cell in Dialect(delimiter, quote="\0").cells(line)]
    return Dialect(delimiter).cells(line)


def _is_marked(line: str) -> bool:
    return line.lstrip(' \t"').startswith((*COMMENTS, "```"))


def _is_comment(line: str, delimiter: str, onset_column: int) -> bool:
    """A row may start as a comment does: with a formula that failed, or a label such as `#1`."""
    if not _is_marked(line):
        return False
    cells = _cells(line, delimiter)
    if _FAILED_FORMULA.fullmatch(cells[0]):
        is_certain = cells[0].endswith(("!", "?", "N/A"))  # Otherwise it may be a `#NOTE`.
        return not (is_certain or (delimiter != SPACES and any(cells[1:])))
    return not (delimiter != SPACES and 0 < onset_column < len(cells) and is_number(cells[onset_column]))


def _key(heading: str) -> tuple[str, str]:
    """A heading in lower case without its unit, and that unit."""
    key = re.sub(r"[\W_]+", "_", heading.lower()).strip("_")
    stem, _, unit = key.rpartition("_")
    return (stem.removesuffix("_in"), unit) if stem and unit in _UNITS else (key, "")


class EventTable:
    """A table's `events`, whose onsets may be NaN. They count samples, or seconds from `origin` if it has dates."""

    def __init__(self, name: str, text: str, label: object) -> None:
        self.name = name
        self.origin: datetime | None = None
        self._heading, self._rows = read_table(name, text, (*_ONSETS, *_SAMPLES))
        self._heading = self._heading or self._usual_heading()
        self._keys, self._units = map(list, zip(*map(_key, self._heading), strict=True))
        starts = self._columns((*_ONSETS, *_SAMPLES))
        self._timing = starts[:1] + self._columns((*_DURATIONS, *_ENDS))[:1]
        self._fit_rows()
        onset_unit = self._units[self._timing[0]]
        self.in_samples = onset_unit.startswith("sample") if onset_unit else self._keys[self._timing[0]] in _SAMPLES
        self.label_used = label in self._heading
        labels = self._labels([self._heading.index(str(label))] if self.label_used else self._label_columns())
        self.events = list(map(Event, *self._times(), labels))
        *others, last = self.events or [Event(0, 0, "")]
        if _TOTAL.match(last.label) and math.isclose(last.onset, sum(event.onset for event in others)):
            raise FileError(f"The last row of {name}, {last.label}, adds up the others. Remove it.")

    def _usual_heading(self) -> list[str]:
        """For a table without one. Only titles, in a cell of their own, may stand above its rows."""
        while len(self._rows) > 1 and not any(self._rows[0][1:]) and not _may_be_onset(self._rows[0][0]):
            del self._rows[0]
        first = self._rows[0] if self._rows else ["0"]
        width = max(len(row) - next((i for i, cell in enumerate(row[::-1]) if cell), 0) for row in [first, *self._rows])
        if _may_be_onset(first[0]) and width in _HEADLESS:
            return _HEADLESS[width]
        raise FileError(
            f"The events in {self.name} have no column of onsets, only {listing(first)}. Name one `onset`, for "
            "seconds from the first sample, or `sample`, for samples from 0. Decimal commas need semicolons."
        )

    def _fit_rows(self) -> None:
        """Give each row the heading's width, and take a row of units."""
        width = len(self._heading)
        usual = max(width, min(map(len, self._rows), default=0))  # Every row may end in a delimiter.
        n_named = max(index for index, cell in enumerate(self._heading) if cell) + 1
        for number, row in enumerate(self._rows, 1):
            has_split_number = any(re.fullmatch(r"-?\d+,\d+", ",".join(row[i : i + 2])) for i in self._timing)
            if any(row[width:]) or (has_split_number and (len(row) > usual or any(row[n_named:]))):
                raise FileError(
                    f"Event {number} of {self.name} has more cells than the {n_named} columns: {listing(row)}. "
                    "Write decimals with points, or save it with semicolons, and put a label with a comma in quotes."
                )
        self._rows = [row + [""] * (width - len(row)) for row in self._rows]
        units = [_key(cell.lower().removeprefix("in "))[0] for cell in self._rows[0]] if self._rows else []
        if units and (units[self._timing[0]] in _UNITS or not any(units)):  # A dash stands for no unit.
            self._units = [new if new in _UNITS else old for new, old in zip(units, self._units, strict=False)]
            del self._rows[0]

    def _times(self) -> tuple[list[float], list[float]]:
        onsets = self._timing[0]
        dialect = self._number_dialect()
        is_dated = any(_DATE.fullmatch(row[onsets]) for row in self._rows)
        starts, *rest = (self._numbers(column, dialect, is_dated) for column in self._timing)
        lengths = rest[0] if rest else np.zeros(len(starts))
        unit = self._units[onsets]
        if _SECONDS_IN.get(unit, 1) != 1 and (lengths > 0).any() and not self._units[self._timing[1]]:
            heading = self._heading[self._timing[1]]
            raise FileError(
                f"The onsets of {self.name} are in {unit}, but its {heading} has no unit. Head it {heading} ({unit})."
            )
        if rest and self._keys[self._timing[1]] in _ENDS:
            lengths = lengths - starts
        if (lengths < 0).any():
            raise FileError(f"Event {np.argmax(lengths < 0) + 1} of {self.name} ends before it starts. Correct it.")
        return starts.tolist(), np.nan_to_num(lengths).tolist()

    def _number_dialect(self) -> Dialect:
        """Where `1,500` or `1.500` could be either, its unit decides: events do not all lie in the first second."""
        onsets, *lengths = ([row[i] for row in self._rows if is_number(row[i])] for i in self._timing)
        cells = onsets + (lengths[0] if lengths else [])
        marks = set(re.findall("[.,]", "".join(cells)))
        is_fine = self.in_samples or _SECONDS_IN.get(self._units[self._timing[0]], 1) < 1
        if is_fine and len(marks) == 1 and marks & set("".join(onsets)) and all(map(_IN_THOUSANDS.fullmatch, cells)):
            return Dialect(decimal="." if "," in marks else ",", grouped=True)
        found = find_decimal(cells)
        if found is None and any("," in cell for cell in onsets) and any(re.fullmatch(r"[1-9]\d*", c) for c in onsets):
            raise FileError(
                f"The comma in {next(cell for cell in onsets if ',' in cell)!r} of {self.name} could mark decimals "
                "or thousands. Save the file with decimal points and no separator of thousands."
            )
        return Dialect(",", *(found or (",", False)))

    def _numbers(self, column: int, dialect: Dialect, is_dated: bool) -> NDArray[np.float64]:
        heading, unit = self._heading[column], self._units[column]
        if unit and unit.startswith("sample") != self.in_samples:
            raise FileError(f"The onsets and the {heading} of {self.name} mix samples and time. Give both in one.")
        parse = self._since_origin if is_dated and self._keys[column] not in _DURATIONS else dialect.number
        numbers = np.empty(len(self._rows))
        for index, row in enumerate(self._rows):
            try:
                numbers[index] = parse(re.sub(rf"(?<=\d) ?{unit}$", "", row[column]))  # Its own unit may follow.
            except ValueError:
                raise FileError(
                    f"Event {index + 1} of {self.name} has the {heading} {row[column][:40]!r}. "
                    "Give a number, counting from the recording's first sample."
                ) from None
        return numbers * _SECONDS_IN.get(unit, 1.0)

    def _since_origin(self, cell: str) -> float:
        if cell.lower() in MISSING:
            return math.nan
        date = parse_date(cell)
        self.origin = self.origin or date
        return (date - self.origin).total_seconds()

    def _columns(self, keys: tuple[str, ...]) -> list[int]:
        found = [index for key in keys for index, own in enumerate(self._keys) if own == key]
        return sorted(found, key=lambda index: self._units[index].startswith("sample"))

    def _label_columns(self) -> list[int]:
        timing = (*_ONSETS, *_SAMPLES, *_DURATIONS, *_ENDS)
        others = [index for index, key in enumerate(self._keys) if key and key not in timing]
        if (known := self._columns(_LABELS)) or len(others) < 2:
            return known or others
        names = [self._heading[index] for index in others]
        warn(
            self.name,
            f"Any of {listing(names)} could hold the labels, and {names[0]} is used. "
            f"Choose one, as in `label={names[-1]!r}`.",
        )
        return others[:1]

    def _labels(self, columns: list[int]) -> list[str]:
        """For each row, the first of these columns that is filled."""
        return [next((row_label for i in columns if (row_label := _label(row[i]))), "event") for row in self._rows]


def _may_be_onset(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING or bool(_FAILED_FORMULA.fullmatch(cell) or _DATE.fullmatch(cell))


def _label(cell: str) -> str:
    """As `label_text`, but with the spaces of a label such as BrainVision's `S  1`, so that it equals the file's."""
    return cell if "  " in cell else label_text(cell)
