"""A table of payoffs, with or without names along its top and down its side."""

from collections.abc import Sequence
from itertools import product
from os import PathLike
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._text.files import LineError, Row, read_rows
from jaxpgg._text.spreadsheet import Sheet, is_number


def _counting(first: int, count: int) -> tuple[str, ...]:
    return tuple(map(str, range(first, first + count)))


def _without_margins(rows: list[Row]) -> list[Row]:
    """The table alone: without comments, a title, or empty cells to its left and right."""
    rows = [row for row in rows if not row.is_comment]
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise ValueError("it holds no numbers")
    while sum(map(bool, rows[0].cells)) == 1 and not any(map(is_number, rows[0].cells)):
        rows.pop(0)
    filled = [np.flatnonzero(list(map(bool, row.cells))) for row in rows]
    left = min(places[0] for places in filled)
    return [
        Row(line, cells[left : places[-1] + 1])
        for (line, cells), places in zip(rows, filled, strict=True)
    ]


def _has_header(rows: list[Row]) -> bool:
    """Names may be numbers, if the corner is empty or they are the 0, 1, 2 that pandas writes."""
    first = rows[0].cells
    has_empty_corner = not first[0] and len(first) == len(rows)
    return (
        not any(map(is_number, first)) or has_empty_corner or first == _counting(0, len(rows) - 1)
    )


def _has_header_if_oblong(rows: list[Row]) -> bool:
    """Whether the first row holds names, where the number of rows cannot tell that."""
    line, first = rows[0]
    if first == _counting(0, len(first)) and len(rows) > 2:
        raise LineError(
            line,
            "this row is ambiguous: it may hold payoffs, or the numbers that pandas gives to "
            "columns. Name the columns",
        )
    return not first[0] or not any(map(is_number, first))


def _check_lengths(rows: list[Row], square: bool) -> None:
    for line, cells in rows:
        if square and len(cells) != len(rows):
            problem = f"it has {len(rows)} rows, and this one has {len(cells)} payoffs"
            raise LineError(line, f"the matrix must be square, but {problem}")
        if len(cells) != len(rows[0].cells):
            raise LineError(
                line, f"it has {len(cells)} payoffs, and the first row has {len(rows[0].cells)}"
            )
        if "" in cells:
            raise LineError(line, "a payoff is missing")


def _check_no_pairs(rows: list[Row], delimiter: str) -> None:
    """Textbooks write both players' payoffs in one cell, as 4,4, which looks like a decimal comma.

    Spreadsheets with decimal commas divide their cells by semicolons or tabs, and few of their
    tables have a comma in every cell. Between semicolons, even those are taken for decimals, unless
    each cell is the mirror image of the one across the diagonal, as in a symmetric game.
    """
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    parts = [[cell.replace(" ", "").split(",") for cell in row.cells] for row in rows]
    pairs = product(range(len(rows)), repeat=2)
    mirrored = len(parts[0]) == len(rows) and all(
        parts[i][j] == parts[j][i][::-1] for i, j in pairs
    )
    everywhere = len(commas) == len(rows) * len(parts[0])
    if commas and (delimiter == "," or (everywhere and (mirrored or delimiter != ";"))):
        line, cell = commas[0]
        raise LineError(
            line,
            f"{cell!r} is ambiguous: it may be a pair of payoffs, or one number with a decimal "
            "comma. Give the row player's payoff alone, and write decimals with a point",
        )


def _payoffs(rows: list[Row], delimiter: str) -> Floats:
    _check_no_pairs(rows, delimiter)
    sheet = Sheet([], rows[0], rows, delimiter)
    columns = range(len(rows[0].cells))
    style = sheet.number_style(columns)
    return np.column_stack([sheet.numbers(k, "a payoff", style) for k in columns])


def _check_distinct(names: Sequence[str], lines: Sequence[int]) -> None:
    for place, name in enumerate(names):
        if name in names[:place]:
            raise LineError(lines[place], f"the name {name!r} is repeated")


def places_among(names: Sequence[str], others: Sequence[str]) -> list[int] | None:
    """The place of each name among the others, if they match. Case counts only if it must."""
    for spelled in (str, str.casefold):
        wanted = list(map(spelled, names))
        given = list(map(spelled, others))
        if sorted(wanted) == sorted(set(given)):
            return list(map(given.index, wanted))
    return None


class Table(NamedTuple):
    """The names of the rows and those of the columns, either of which may be none."""

    side: Sequence[str]
    top: Sequence[str]
    values: Floats


def read_payoff_table(path: str | PathLike[str], option: str, square: bool) -> Table:
    """The table in a file. Raises ValueError for one that cannot be used."""
    rows, delimiter = read_rows(path, option)
    rows = _without_margins(rows)
    header = rows.pop(0) if (_has_header if square else _has_header_if_oblong)(rows) else None
    side: tuple[str, ...] = ()
    if (header and not header.cells[0]) or not any(is_number(row.cells[0]) for row in rows):
        side = tuple(row.cells[0] for row in rows)
        rows = [Row(line, cells[1:]) for line, cells in rows]
    _check_lengths(rows, square)
    _check_distinct(side, [row.line for row in rows])
    values = _payoffs(rows, delimiter)
    if header is None:
        return Table(side, (), values)

    width = values.shape[1]
    has_corner = bool(side) and len(header.cells) > width
    top = header.cells[1:] if has_corner else header.cells
    if len(top) != width:
        problem = f"{len(top)} names head {width} {'rows' if square else 'columns'}"
        raise LineError(header.line, f"the matrix must be square: {problem}" if square else problem)
    _check_distinct(top, [header.line] * len(top))
    # Where rows have no names, pandas numbers them from 0, and R from 1.
    is_numbered = side in (_counting(0, len(rows)), _counting(1, len(rows)))
    return Table(() if is_numbered and not all(map(is_number, top)) else side, top, values)
