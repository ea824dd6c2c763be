"""Events from columns of labels and markers, and the spelling of text in a spreadsheet's cell."""

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event
from fastbci._utils.text_encoding import read_text
from fastbci.errors import FileError
from fastbci.files._columns.contents import Role
from fastbci.files._columns.roles import role_of

MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "-nan", "null"})
_NUMBER = re.compile(r"[+-]?\d{1,15}([.,]\d*)?([eE][+-]?\d{1,3})?", re.ASCII)
_HIGH_BYTE = 0xFF00  # Trigger lines 9 to 16. BioSemi's stay high if nothing is plugged into them.
_IDLE_SHARE = 0.9  # Of the rows. A level that fills more, between short pulses, is no class.


def label_text(value: object) -> str:
    """A label as a string: `7`, `7.0` and `7.0000000e+000` are all "7", and a missing one is empty."""
    text = " ".join(str(value).split())
    if _NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return "" if text.lower() in MISSING else text


def _label_runs(values: NDArray[np.float64], words: list[str] | None, cuts: Sequence[int]) -> list[Event]:
    """Each run of one value, with its text. With `words`, the values are indices into it."""
    changes = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    rows = np.union1d(changes, np.array(cuts, dtype=np.intp))
    distinct, codes = np.unique(values[rows], return_inverse=True)
    texts = [label_text(words[int(value)] if words is not None else value) for value in distinct.tolist()]
    first_code: dict[str, int] = {}
    codes = np.array([first_code.setdefault(text, code) for code, text in enumerate(texts)])[codes]
    new = (np.diff(codes, prepend=-1) != 0) | np.isin(rows, cuts)  # 7 and 7.0 are one run.
    lengths = np.diff(rows[new], append=len(values))
    found = zip(rows[new].tolist(), lengths.tolist(), codes[new].tolist(), strict=True)
    return [Event(start, length, texts[code]) for start, length, code in found if texts[code]]


def label_events(values: NDArray[np.float64], words: list[str] | None, cuts: Sequence[int] = ()) -> list[Event]:
    """An event, counting rows, for each run of a label. A run also ends before each row in `cuts`.

    Single rows amid zeros are markers, whatever their column is called, and then 0 is no label.
    """
    runs = [run._replace(label=from_cell(run.label)) for run in _label_runs(values, words, cuts)]
    pulses = [run for run in runs if run.label != "0"]
    if 1 < len(pulses) < min(len(runs), (1 - _IDLE_SHARE) * len(values)) and all(run.duration == 1 for run in pulses):
        return [run._replace(duration=0) for run in pulses]
    return runs


def marker_events(values: NDArray[np.float64], words: list[str] | None) -> tuple[list[Event], str]:
    """An event for each run of a marker, and the idle level. A marker on one row has no duration."""
    runs = _label_runs(values if words is not None else values.round(6), words, ())
    rows_of: Counter[str] = Counter()
    for run in runs:
        rows_of[run.label] += int(run.duration)
    stuck, idle = 0, "0"
    if rows_of["0"] < 0.01 * len(values):  # Otherwise zero is the idle level.
        stuck = _stuck_lines(rows_of, len(values))
        idle = _idle_level(runs, rows_of, len(values)) or str(stuck)
    events = [
        Event(onset, length * (length > 1), str(int(label) - stuck) if stuck else from_cell(label))
        for onset, length, label in runs
        if label not in ("0", idle, str(stuck))
    ]
    return events, idle


def _stuck_lines(rows_of: Counter[str], n_rows: int) -> int:
    """The bits above the low byte that are set in every code, if they are trigger lines that nothing drives."""
    codes = [label for label in rows_of if label != "0"]
    if not codes or not all(re.fullmatch("[0-9]{1,9}", code) for code in codes):
        return 0
    stuck = int(np.bitwise_and.reduce([int(code) for code in codes])) & ~0xFF
    return stuck if stuck & _HIGH_BYTE == _HIGH_BYTE or rows_of[str(stuck)] > n_rows / 2 else 0


def _idle_level(runs: list[Event], rows_of: Counter[str], n_rows: int) -> str | None:
    """The level that fills nearly all rows, and that the column returns to after its pulses."""
    for level, count in rows_of.most_common(1):
        n_returns = sum(run.label == level for run in runs) - 1
        if count > _IDLE_SHARE * n_rows and n_returns >= max(1, len(runs) / 4):
            return level
    return None


def timed_events(
    labels: NDArray[np.float64], durations: NDArray[np.float64] | None, words: list[str], sfreq: float, separator: str
) -> list[Event]:
    """The events of a column of labels and one of durations, in which `separator` parts those of one row."""
    events = []
    for row in np.flatnonzero(np.array([bool(word.strip()) for word in words])[labels.astype(np.intp)]):
        names = words[int(labels[row])].split(separator)
        cell = "" if durations is None else words[int(durations[row])]
        lengths = cell.split(separator) if cell.strip() else [""] * len(names)
        if separator != "|":  # Another program's file, in which a spreadsheet may have made 769.0 of 769.
            names = [label_text(name) for name in names]
        try:
            for name, length in zip(names, lengths, strict=True):
                seconds = float(length.strip().replace(",", ".") or 0)
                if not 0 <= seconds < math.inf:
                    raise ValueError
                events.append(Event(int(row), seconds * sfreq, unquote(from_cell(name.strip()))))
        except ValueError:
            raise FileError(
                f"The event {separator.join(names)[:40]!r} in row {row + 1} has the duration "
                f"{separator.join(lengths)[:40]!r}. Give each event a duration in seconds."
            ) from None
    return events


def read_labels(path: str | os.PathLike[str]) -> list[str]:
    """The labels in a file that has one a line, under an optional heading such as `label`."""
    lines = [line.strip().strip('"') for line in read_text(path).split("\n") if line.strip()]
    heading = lines and role_of(lines[0]) is Role.LABEL and lines[0] not in lines[1:]
    return lines[1:] if heading else lines


def file_events(path: str | os.PathLike[str], n_rows: int) -> list[Event]:
    """The events of a file that has a label for each row of a recording."""
    lines = read_labels(path)
    if len(lines) != n_rows:
        raise FileError(f"It has {n_rows} rows, but {os.fspath(path)} has {len(lines)} labels. Give one for each row.")
    return label_events(np.arange(n_rows, dtype=np.float64), lines)


def to_cell(text: str) -> str:
    """`text` on one line, such that a spreadsheet does not run it as a formula and `|` can part a list."""
    text = re.sub(r"[%|\x00-\x1f\x7f]|^ | $", lambda match: f"%{ord(match[0]):02X}", text)
    # A spreadsheet set to part cells at semicolons would start a new cell after one.
    text = re.sub(r";(?=[\s\"]*[=+\-@])", "%3B", text)
    return f"'{text}" if re.match(r"'*[=+\-@]", text) else text


def from_cell(text: str) -> str:
    """`text` without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if re.match(r"'+[=+\-@]", text) else text
