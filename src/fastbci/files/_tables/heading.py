"""The columns of a table, from the names in its heading and the cells under them, and the rate that it states."""

import math
import re
from urllib.parse import unquote

from fastbci.files._columns.cells import from_cell
from fastbci.files._columns.contents import Column, Role, voltage_unit
from fastbci.files._columns.roles import LARGEST_CLASS, TEXT_ROLES, is_position, role_of, with_role
from fastbci.files._tables.preamble import LONGEST_NOTE, Head
from fastbci.files._tables.programs import Program

_BRACKETED = re.compile(r"(.{0,200}?) ?[(\[]([^()\[\]]{1,60})[)\]]")
_TIME_WITH_RATE = re.compile(r"(?:s at |^time:)(\d{1,6}(?:[.,]\d+)?) ?hz", re.IGNORECASE)
_NOTED_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|frequency)?|\bsfreq|\bsrate|\bfs)(?: ?[(\[]hz[)\]])?"
    r"(?:[\s\"._]{0,40}[:=,;\t]| ?\.{2,40})[\s\"]{0,9}"
    r"(?:eeg_)?(\d{1,6}(?:\.\d+|,\d+(?= ?hz))?)(?![\d.]|e[+-]?\d) ?(k?)",
    re.IGNORECASE,
)
_UNIT_SUFFIX = re.compile(r"(.+?)[ _/]+([muµμn]V)")
_TIME_UNIT = re.compile(r"(?:^|[\W_])(?:(ms|msec|millis\w*)|([uµ]s|micros\w*)|(ns)|(s|secs?|seconds))\W*$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # As East Asian keyboards type them.
_ABOUT_EVENTS = re.compile("event|marker|label|class|annotation|trigger|stim", re.IGNORECASE)
_MOST_CANDIDATES = 4  # Each is parsed as text, which is slow.


def rate_in_heading(head: Head) -> float | None:
    """The rate in a name such as `Time:128Hz`."""
    found = next(filter(None, map(_TIME_WITH_RATE.search, head.names or ())), None)
    return float(found[1].replace(",", ".")) or None if found else None


def rate_in_notes(notes: list[str]) -> float | None:
    """The rate in a line such as `%Sample Rate = 250 Hz` or `sampling rate:eeg_128;mot_32`."""
    for line in notes:
        if (found := _NOTED_RATE.search(line[:LONGEST_NOTE])) and not re.match(r"sample\W*\d", found[0], re.IGNORECASE):
            return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) or None
    return None


def named_column(heading: str, unit: str = "") -> Column:
    """The column under a heading such as `C3`, `C3 (mV)`, `C3_mV` or `time [ms]`."""
    name = from_cell(" ".join(heading[:300].split())).translate(_WIDE_BRACKETS)
    if (found := _BRACKETED.fullmatch(name) or _UNIT_SUFFIX.fullmatch(name)) and voltage_unit(found[2]):
        name, unit = unquote(found[1]), found[2]
    role = role_of(name, Role.EEG if voltage_unit(unit) else Role.UNKNOWN)
    if found and role_of(found[1]) in (Role.TIME, Role.DURATION):
        role, unit = role_of(found[1]), _TIME_WITH_RATE.sub("s", found[2])
    if role is Role.TIME:
        named = _TIME_UNIT.search((unit or name).lower())
        unit = ("ms", "us", "ns", "s")[named.lastindex - 1] if named and named.lastindex else ""
    return Column(name, role, unit)


def heading_columns(head: Head, program: Program | None) -> list[Column]:
    names = head.names or _names_in_notes(head) or [""] * head.width
    units = [*(head.units or ()), *[""] * head.width]
    columns = [named_column(name, unit) for name, unit in zip(names, units, strict=False)]
    while not columns[-1].name and head.is_empty(len(columns) - 1):
        columns.pop()  # A delimiter at the end of each line, which must not become the "last" column.
    for column in columns:
        for pattern, role in program.roles.items() if program else ():
            if re.fullmatch(pattern, column.name.lower()):
                column.role = role
        # A number, as in `Channel 9`, is all that some programs call any column, whatever it holds.
        column.doubtful = not is_position(column.name) and not column.unit and not (program and program.sfreq)
    candidates = _label_candidates(head, columns)
    if program:  # Its own columns are known, but people add a column of words to them.
        candidates = [index for index in candidates if not head.numeric[index] and not head.is_empty(index)]
    candidates = candidates[:_MOST_CANDIDATES]
    for index, column in enumerate(columns):
        empty = head.is_empty(index)
        if index in candidates:
            column.role = Role.CANDIDATE
        elif head.is_clock(index) and column.role is not Role.ONSET:
            column.role, column.unit = Role.TIME, "s"
        elif not head.numeric[index] and not empty and not column.name:
            column.role = Role.LABEL
        elif column.role not in (Role.EEG, *TEXT_ROLES) and (empty or not head.numeric[index]):
            column.role = Role.OTHER
        elif index == 0 and head.names and not column.name:
            column.role = Role.COUNTER  # pandas leaves its index without a heading.
    if head.nominal and not with_role(columns, Role.LABEL):
        columns[head.nominal[-1]].role = Role.LABEL
    times = with_role(columns, Role.TIME)
    best = min(times, key=lambda index: (not head.numeric[index], not any(head.values(index))), default=None)
    for index in times:
        columns[index].role = Role.TIME if index == best else Role.OTHER
    return columns


def _label_candidates(head: Head, columns: list[Column]) -> list[int]:
    """The named columns that would be left out, though their cells could be classes."""
    has_eeg = bool(with_role(columns, Role.EEG))
    candidates = []
    for index, column in enumerate(columns):
        about_events = column.role is Role.OTHER and _ABOUT_EVENTS.search(column.name)
        if not column.name or not (column.role is Role.UNKNOWN or about_events) or head.is_clock(index):
            continue
        if head.is_empty(index) or not head.numeric[index] or (has_eeg and _are_codes(head.values(index))):
            candidates.append(index)
    return sorted(candidates, key=lambda index: head.numeric[index])


def _are_codes(values: list[float]) -> bool:
    present = [value for value in values if not math.isnan(value)]
    whole = all(value % 1 == 0 and abs(value) < LARGEST_CLASS for value in present)
    return whole and len(set(present)) <= len(values) / 3


def _names_in_notes(head: Head) -> list[str] | None:
    """The names in a first line such as `title:a, sampling:128, labels:COUNTER AF3 F7`."""
    for line in head.notes:
        if (found := re.search(r"\blabels:([^,;]*)", line)) and len(found[1].split()) == head.n_filled:
            return found[1].split() + [""] * (head.width - head.n_filled)
    return None
