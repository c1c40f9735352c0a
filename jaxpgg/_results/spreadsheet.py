"""Tables as spreadsheets save them in any locale: for lists of games and for results alike."""

import csv
import io
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 50


class LineError(ValueError):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """The rows that hold something, without trailing empty cells."""

    title: list[Row]
    header: Row
    rows: list[Row]
    delimiter: str

    def column(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def check_widths(self) -> None:
        names = self.header.cells
        unnamed = [place for place, name in enumerate(names) if not name and place > 0]
        for line, cells in self.rows:
            if len(cells) > len(names) or any(cells[k] for k in unnamed if k < len(cells)):
                hint = " With decimal commas, divide the columns by semicolons."
                problem = "there are more values than the header has names."
                raise LineError(line, problem + hint * (self.delimiter == ","))

    def decimal_marks(self, places: Iterable[int]) -> set[str]:
        """Those that these columns of numbers use beyond doubt."""
        marks: set[str] = set()
        for place in places:
            plain = (cell for cell in set(self.column(place)) if not _GROUPED.fullmatch(cell))
            marks |= set(filter("".join(plain).__contains__, ",."))
        return marks

    def numbers(self, place: int, name: str, marks: set[str], whole: bool, wanted: str) -> Floats:
        """A column, with NaN for an empty cell. `wanted` describes its values in a message."""
        cells = self.column(place)
        values = dict.fromkeys(cells, np.nan)
        for cell in filter(None, values):
            if not NUMBER.fullmatch(cell) and cell not in ("inf", "-inf"):
                problem = f"{name} must be {wanted}; got {cell!r}"
            elif _GROUPED.fullmatch(cell) and self._may_group(cell[-4], marks, whole):
                mark = cell[-4]
                problem = (
                    f"{name} = {cell!r} is ambiguous: {mark!r} may mark decimals or thousands. "
                    f"Write {cell.replace(mark, '')}, with no mark for thousands, or "
                    f"{cell.replace(mark, '.')}0."
                )
            else:
                values[cell] = float(cell.replace(",", "."))
                continue
            raise LineError(self.rows[cells.index(cell)].line, problem)
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))

    def _may_group(self, mark: str, marks: set[str], whole: bool) -> bool:
        if mark == ",":
            return marks != {","}
        # A point is a decimal one, unless the file shows signs of a locale that groups with it.
        return "," in marks or (self.delimiter == ";" and whole and "." not in marks)


def _rows(text: str, delimiter: str) -> list[Row]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            # Interned, since most cells of a large result are repeats.
            cells = list(map(sys.intern, map(str.strip, raw)))
            while cells and not cells[-1]:
                cells.pop()
            # Without the space, # starts a spreadsheet's error, such as #N/A, and no comment.
            if cells and not cells[0].lower().startswith(("# ", "sep=")):
                rows.append(Row(reader.line_num, tuple(cells)))
    except csv.Error as error:
        raise LineError(reader.line_num, str(error)) from None
    return rows


def sheet_of(text: str, score: Callable[[Sequence[str]], int]) -> Sheet | None:
    """The header is the row with the highest score, under any delimiter. None if all score 0."""
    text = text.replace("\N{MINUS SIGN}", "-")
    head = text.split("\n", _LINES_BEFORE_HEADER)[:_LINES_BEFORE_HEADER]
    tries = [(row, mark) for mark in _DELIMITERS for row in _rows("\n".join(head), mark)]
    if not any(score(row.cells) for row, _ in tries):
        return None
    (line, cells), delimiter = max(tries, key=lambda tried: score(tried[0].cells))
    if len(cells) == 1 and delimiter == "," and not head[line - 1].rstrip().endswith(","):
        delimiter = ";"  # in a single column nothing is divided, so a comma is a decimal one
    rows = _rows(text, delimiter)
    place = next(place for place, row in enumerate(rows) if row.line == line)
    return Sheet(rows[:place], rows[place], rows[place + 1 :], delimiter)
