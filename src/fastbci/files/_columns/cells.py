"""How labels and numbers are spelt in a cell of a table, or a field of a header."""

import math
import re

MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "-nan", "null"})
_NUMBER = re.compile(r"[+-]?\d{1,15}([.,]\d*)?([eE][+-]?\d{1,3})?", re.ASCII)


def to_number(text: str) -> float:
    """A number with either decimal mark, since programs write it in the computer's locale. NaN for anything else."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def label_text(value: object) -> str:
    """A label as a string: `7`, `7.0` and `7.0000000e+000` are all "7", and a missing one is empty."""
    text = " ".join(str(value).split())
    if _NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return "" if text.lower() in MISSING else text


def to_cell(text: str) -> str:
    """`text` on one line, such that a spreadsheet does not run it as a formula and `|` can part a list."""
    text = re.sub(r"[%|\x00-\x1f\x7f]|^ | $", lambda match: f"%{ord(match[0]):02X}", text)
    # A spreadsheet set to part cells at semicolons would start a new cell after one.
    text = re.sub(r";(?=[\s\"]*[=+\-@])", "%3B", text)
    return f"'{text}" if re.match(r"'*[=+\-@]", text) else text


def from_cell(text: str) -> str:
    """`text` without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if re.match(r"'+[=+\-@]", text) else text
