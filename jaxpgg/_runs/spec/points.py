"""A list of games from a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.declaration import ANY_NUMBER, Domain
from jaxpgg._model.parameters import CHOICES, OPTIONS, WORDS, check_choice, domain_of
from jaxpgg._model.reserved import is_result_name
from jaxpgg._model.user_rule import names_a_file
from jaxpgg._results.text import GROUPED, option_name, read_text

Row = tuple[int, list[str]]
_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 50
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def _fault(line: int, problem: str) -> InputError:
    return InputError(f"line {line}: {problem}", "points")


def _rows(text: str, delimiter: str) -> list[Row]:
    """The rows that hold something, with their line numbers and without trailing empty cells."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            # Without the space, # starts a spreadsheet's error, such as #N/A, and no comment.
            if cells and not cells[0].lower().startswith(("# ", "sep=")):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise _fault(reader.line_num, str(error)) from None
    return rows


def _find_header(text: str, known: Mapping[str, str]) -> tuple[str, int]:
    """The delimiter and the line that name the most options."""
    head = "\n".join(text.split("\n", _LINES_BEFORE_HEADER)[:_LINES_BEFORE_HEADER])
    best, found = 0, None
    for delimiter in _DELIMITERS:
        for line, cells in _rows(head, delimiter):
            score = sum(option_name(cell) in known for cell in cells)
            if score > best:
                # In a single column nothing is divided, and a comma can only be a decimal one.
                best = score
                found = (delimiter if len(cells) > 1 or delimiter != "," else ";", line)
                if len(cells) == 1 and head.split("\n")[line - 1].rstrip().endswith(","):
                    found = (",", line)
    if found is None:
        first = next(iter(head.strip().splitlines()), "")[:60]
        hint = suggestion(re.split("[,;\t|]", first)[0], known.values())
        raise InputError(
            f"has no header row that names an option; it starts {first!r}. {hint}", "points"
        )
    return found


def _holds_remarks(place: int, games: list[Row]) -> bool:
    """Whether no cell of a column could be the value of an option whose name was mistyped."""
    cells = {cells[place].lower() for _, cells in games if place < len(cells)}
    return not any(_NUMBER.fullmatch(cell) or cell in WORDS or names_a_file(cell) for cell in cells)


def _header(row: Row, games: list[Row], known: Mapping[str, str]) -> dict[str, int]:
    """The place of each option's column. Remarks, and our own results, are passed over."""
    line, places = row[0], dict[str, int]()
    for place, cell in enumerate(row[1]):
        name = option_name(cell)
        if name in known:
            if places.setdefault(known[name], place) != place:
                raise _fault(line, f"there are two columns for {known[name]}")
        elif not name or is_result_name(name):
            continue
        elif _holds_remarks(place, games):
            warn(f"The column {cell!r} of the points is not an option, and was left out.")
        else:
            raise _fault(
                line, f"the column {cell!r} is not an option. {suggestion(name, known.values())}"
            )
    return places


def _number(
    name: str, domain: Domain, line: int, cell: str, decimal_marks: Collection[str], delimiter: str
) -> float:
    if not _NUMBER.fullmatch(cell):
        raise _fault(line, f"{name} must be {domain}; got {cell!r}")
    if GROUPED.fullmatch(cell):
        mark = cell[-4]
        # A point is a decimal one, unless the file shows signs of a locale that groups with it.
        doubt = "," in decimal_marks or (
            delimiter == ";" and domain.whole and "." not in decimal_marks
        )
        if doubt if mark == "." else decimal_marks != {","}:
            raise _fault(
                line,
                f"{name} = {cell!r} is ambiguous: {mark!r} may mark decimals or thousands. Write "
                f"{cell.replace(mark, '')} or {cell.replace(mark, '.')}0.",
            )
    return float(cell.replace(",", "."))


def _choices(name: str, cells: list[tuple[int, str]], rules: Collection[str]) -> NDArray[Any]:
    checked: dict[str, Any] = {}
    for line, cell in cells:
        if cell in checked:
            continue
        if name == "scheme" and cell not in rules and names_a_file(cell):
            raise _fault(line, f"{cell!r} is code, which runs only if you name it with --scheme")
        try:
            checked[cell] = cell if cell in rules else check_choice(name, cell)
        except InputError as error:
            raise _fault(line, str(error)) from None
    return np.array([checked[cell] for _, cell in cells])


def _numbers(
    name: str, domain: Domain, cells: list[tuple[int, str]], marks: Collection[str], delimiter: str
) -> NDArray[Any]:
    values = [_number(name, domain, *cell, marks, delimiter) for cell in cells]
    try:
        return domain.check(name, values)
    except InputError as error:
        raise _fault(
            cells[int(np.argmin(domain.allows(np.array(values))))][0], str(error)
        ) from None


def read_points(
    path: str | PathLike[str], own: Collection[str] = (), rules: Collection[str] = ()
) -> dict[str, NDArray[Any]]:
    """A column for each option in the file. `own` and `rules` are what the user named elsewhere."""
    text = read_text(path, "points").replace("\N{MINUS SIGN}", "-")
    known = {option_name(name): name for name in (*OPTIONS, *own)}
    delimiter, header_line = _find_header(text, known)
    rows = _rows(text, delimiter)
    for line, cells in rows:
        if line < header_line and all(_NUMBER.fullmatch(cell) for cell in cells):
            raise _fault(
                line, f"these numbers come before the header, which is on line {header_line}"
            )
    header, *games = (row for row in rows if row[0] >= header_line)
    places = _header(header, games, known)
    if not games:
        raise _fault(header_line, "no games follow the header")
    unnamed = [place for place, cell in enumerate(header[1]) if not cell and place > 0]
    for line, cells in games:
        if len(cells) > len(header[1]) or any(
            cells[place] for place in unnamed if place < len(cells)
        ):
            hint = " With decimal commas, divide the columns by semicolons." * (delimiter == ",")
            raise _fault(line, f"there are more values than the header has names.{hint}")
        for name, place in places.items():
            if place >= len(cells) or not cells[place]:
                raise _fault(line, f"{name} is missing")
    columns = {
        name: [(line, cells[place]) for line, cells in games] for name, place in places.items()
    }
    plain = (
        cell
        for name in columns.keys() - CHOICES.keys()
        for _, cell in columns[name]
        if not GROUPED.fullmatch(cell)
    )
    marks = set("".join(plain)) & {",", "."}
    return {
        name: _choices(name, cells, rules)
        if name in CHOICES
        else _numbers(name, ANY_NUMBER if name in own else domain_of(name), cells, marks, delimiter)
        for name, cells in columns.items()
    }
