"""Tables as spreadsheets save them: their numbers, and columns under a header.

Numbers may have a decimal point or a decimal comma. A cell such as 1.250 is 1.25 in one country and
1250 in another. It is read only if the rest of the table shows which is meant.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from os import PathLike

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._errors import warn
from jaxpgg._text.files import LineError, Row, read_rows

_MOST_TITLE_ROWS = 50

_DECIMAL = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|inf)", re.ASCII)
_FRACTION = re.compile(r"([+-]?\d+)/0*([1-9]\d*)", re.ASCII)
# One mark before exactly three digits, which may separate thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return bool(_DECIMAL.fullmatch(cell) or _FRACTION.fullmatch(cell))


@dataclass(frozen=True)
class NumberStyle:
    """How one table writes its numbers. `marks` are the decimal marks that it certainly uses."""

    marks: frozenset[str]
    delimiter: str

    def _may_separate_thousands(self, mark: str, whole: bool) -> bool:
        if mark == ",":
            return self.marks != {","}
        # A point is a decimal one, unless the file shows signs of a country that groups with it.
        return "," in self.marks or (self.delimiter == ";" and whole and "." not in self.marks)

    def read(self, cell: str, name: str, whole: bool = False) -> float:
        """The number in a cell, or a ValueError that calls the cell by `name`."""
        if fraction := _FRACTION.fullmatch(cell):
            return float(fraction[1]) / float(fraction[2])
        if not _DECIMAL.fullmatch(cell):
            raise ValueError(f"{name} must be a number; got {cell!r}")
        if _GROUPED.fullmatch(cell) and self._may_separate_thousands(mark := cell[-4], whole):
            raise ValueError(
                f"{name} = {cell!r} is ambiguous: {mark!r} may mark decimals or thousands. Write "
                f"{cell.replace(mark, '')}, with no mark for thousands, or "
                f"{cell.replace(mark, '.')}0."
            )
        return float(cell.replace(",", "."))


@dataclass(frozen=True)
class Sheet:
    """A list of games, a schedule or a result. `title` holds the rows above its header."""

    title: list[Row]
    header: Row
    rows: list[Row]
    delimiter: str

    def column(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def fault_at(self, place: int, cell: str, problem: str) -> LineError:
        """An error about the first row that has this cell in this column."""
        return LineError(self.rows[self.column(place).index(cell)].line, problem)

    def check_filled(self, place: int, name: str) -> None:
        if "" in self.column(place):
            raise self.fault_at(place, "", f"{name} is missing")

    def check_quotes(self) -> None:
        """Refuse a quotation mark that is left open, and so swallows whole rows after it."""
        width = sum(map(bool, self.header.cells))
        for line, cells in (self.header, *self.rows):
            for swallowed in "".join(cells).split("\n")[1:]:
                parts = [part.strip(' "') for part in swallowed.split(self.delimiter)]
                if not any(map(is_number, parts)):
                    continue
                problem = (
                    f"a quotation mark makes {swallowed[:40]!r}, on a later line, part of one cell"
                )
                if len(parts) >= width:
                    raise LineError(line, f"{problem}. Close the quotation, or remove the mark.")
                warn(f"On line {line}, {problem}.")

    def check_widths(self) -> None:
        """Refuse a value in a column with no name. The first is exempt: pandas numbers its rows."""
        named = {0, *(place for place, name in enumerate(self.header.cells) if name)}
        for line, cells in self.rows:
            if any(cell for place, cell in enumerate(cells) if place not in named):
                problem = "there are more values than the header has names."
                if self.delimiter == ",":
                    problem += " With decimal commas, divide the columns by semicolons."
                raise LineError(line, problem)

    def number_style(self, places: Iterable[int]) -> NumberStyle:
        """The style of the numbers in these columns."""
        cells = set(chain.from_iterable(map(self.column, places)))
        certain = "".join(cell for cell in cells if not _GROUPED.fullmatch(cell))
        return NumberStyle(frozenset(mark for mark in ",." if mark in certain), self.delimiter)

    def numbers(self, place: int, name: str, style: NumberStyle, whole: bool = False) -> Floats:
        """A column of numbers, with NaN for an empty cell. Each distinct cell is read once."""
        cells = self.column(place)
        values = dict.fromkeys(cells, np.nan)
        for cell in filter(None, values):
            try:
                values[cell] = style.read(cell, name, whole)
            except ValueError as error:
                raise self.fault_at(place, cell, str(error)) from None
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def read_sheet(
    path: str | PathLike[str], option: str | None, score: Callable[[Sequence[str]], int], names: str
) -> Sheet:
    """The header is the early row whose cells get the highest `score`, which must be above 0.

    `names` says what a header must name, for the ValueError that is raised if no row does.
    """
    # If names or remarks hold semicolons, a file of commas is taken for one of those at first.
    for tried in ("", ","):
        rows, delimiter = read_rows(path, option, tried)
        if headers := [row for row in rows[:_MOST_TITLE_ROWS] if score(row.uncommented.cells)]:
            break
    else:
        start = delimiter.join(rows[0].cells)[:60] if rows else ""
        raise ValueError(f"it starts {start!r}, and has no header row that names {names}")
    # NumPy writes its header as a comment, so a comment serves if no other row does.
    header = max(headers, key=lambda row: (not row.is_comment, score(row.uncommented.cells)))
    place = rows.index(header)
    title = [row for row in rows[:place] if not row.is_comment]
    body = rows[place + 1 :]
    if len(header.cells) == 1 and delimiter == ",":
        # One column needs no delimiter, so its commas are decimal marks.
        body = [Row(line, (",".join(cells),)) for line, cells in body]
        delimiter = ";"
    return Sheet(title, header.uncommented, body, delimiter)
