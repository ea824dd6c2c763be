"""How a table of text is spelt: its delimiter, its decimal mark, and what each cell means."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from fastbci.files._columns.cells import MISSING

COMMENTS = ("#", "%", "//")
SPACES = " "  # As a delimiter, any run of white space.
COMMA_SPACE = ", "  # Parts numbers with decimal commas in OpenBCI's files from such locales.

_NUMBER = re.compile(r"[+\-−]?(\d[\d.,' \xa0\u202f]{0,40}|[.,]\d{1,40})(?<![, ])([eE][+-]?\d{1,4})?|[+-]?inf")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}' \xa0\u202f]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_CLOCK = re.compile(r"(?:(\d\d?):)?(\d\d):(\d\d(?:[.,]\d{1,12})?)(?: ?([AaPp])[Mm])?$")


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    decimal: str = "."
    grouped: bool = False  # Thousands are parted by the other mark.
    quote: str = '"'

    def cells(self, line: str) -> list[str]:
        """The cells of a line, without their quotes and the space around them."""
        delimiter = self.delimiter
        if delimiter == COMMA_SPACE:
            line, delimiter = line.replace(COMMA_SPACE, "\t"), "\t"
        if self.quote in line:
            if delimiter == SPACES:
                line = line.replace("\t", " ").strip()
            try:
                rows = csv.reader([line], delimiter=delimiter, quotechar=self.quote, skipinitialspace=True)
                return [cell.strip() for cell in next(rows)]
            except csv.Error:
                pass  # A cell longer than any number or label: it is refused where it is used.
        return line.split() if delimiter == SPACES else [cell.strip() for cell in line.split(delimiter)]

    def number(self, cell: str) -> float:
        """The value of a cell, or NaN if it is missing. Raises ValueError for anything else."""
        if cell.lower() in MISSING:
            return math.nan
        cell = cell.replace("−", "-")
        if _GROUPED[self.decimal].fullmatch(cell):
            other = "," if self.decimal == "." else "."
            if other in cell and self.decimal not in cell and not self.grouped:
                raise ValueError  # 1,234 among decimal points: either mark would be a guess.
            cell = re.sub(rf"[{other}' \xa0\u202f]", "", cell)
        if "_" in cell:
            raise ValueError  # Python would take 1_0 for ten.
        return float(cell.replace(self.decimal, "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any dialect."""
    return _NUMBER.fullmatch(cell) is not None


def parse_date(text: str) -> datetime:
    """A date without a zone is taken as UTC, as MNE takes those of recordings."""
    date = datetime.fromisoformat(text)
    return date.replace(tzinfo=date.tzinfo or UTC)


def clock_seconds(cell: str) -> float:
    """A time of day, or an ISO date and time, in seconds. NaN for anything else."""
    cell = cell.strip()
    if cell[4:5] == "-":
        with suppress(ValueError, OverflowError):
            return parse_date(cell).timestamp()
    if found := _CLOCK.search(cell[-40:]):
        hours = int(found[1] or 0)
        if found[4]:
            hours = hours % 12 + 12 * (found[4].lower() == "p")
        return hours * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
    return math.nan


def find_delimiter(lines: list[str], quote: str = '"') -> str:
    """The delimiter of some rows of data.

    A comma also parts decimals and a space also pads cells, so rarer characters are tried first. One is
    taken if most rows have it and it finds about as many numbers as any other does.
    """
    numbers = {}
    for delimiter in ("\t", ";", "|", COMMA_SPACE, ",", SPACES):
        if delimiter == COMMA_SPACE and not _has_decimal_commas(lines):
            continue
        present = sum(delimiter in line or (delimiter == SPACES and "\t" in line) for line in lines)
        if present > len(lines) / 2:
            dialect = Dialect(delimiter, quote=quote)
            numbers[delimiter] = sum(
                is_number(cell) and " " not in cell for line in lines[-5:] for cell in dialect.cells(line)[:64]
            )
    most = max(numbers.values(), default=0)
    return next((delimiter for delimiter, count in numbers.items() if count >= 0.4 * most), ",")


def _has_decimal_commas(lines: list[str]) -> bool:
    cells = [cell for line in lines[-3:] for cell in line.split(COMMA_SPACE) if ":" not in cell]
    return any("," in cell for cell in cells) and not any("." in cell or cell.count(",") > 1 for cell in cells)


def find_decimal(cells: list[str]) -> tuple[str, bool] | None:
    """The decimal mark of some numbers, and whether thousands are grouped. None if they cannot tell."""
    commas = [cell for cell in cells if "," in cell]
    points = [cell for cell in cells if "." in cell]
    if not commas:
        return ".", False
    for cell in commas:
        if "." in cell:
            return ("," if cell.rfind(",") > cell.rfind(".") else "."), True
    if not all(map(_GROUPED["."].fullmatch, commas)):
        return ",", bool(points) and all(map(_GROUPED[","].fullmatch, points))
    if points or any(cell.count(",") > 1 for cell in commas):
        return ".", True
    # Every comma has three digits after it. Three decimals would also give values such as 0,512 or
    # 1234,567, but not in a channel that stays between 1 and 999.
    return None
