"""A list of games from a CSV file, however a spreadsheet saved it."""

import re
from collections.abc import Collection, Mapping
from os import PathLike

import numpy as np

from jaxpgg._arrays import Column
from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.declaration import ANY_NUMBER, Domain
from jaxpgg._model.parameters import CHOICES, OPTIONS, WORDS, check_choice, domain_of
from jaxpgg._model.reserved import is_result_name
from jaxpgg._model.user_rule import names_a_file
from jaxpgg._results.spreadsheet import NUMBER, LineError, Sheet, sheet_of
from jaxpgg._results.text import option_name, read_text

Columns = dict[str, Column]


def _holds_remarks(cells: list[str]) -> bool:
    """Whether no cell of a column could be the value of an option whose name was mistyped."""
    words = set(map(str.lower, cells))
    return not any(NUMBER.fullmatch(word) or word in WORDS or names_a_file(word) for word in words)


def _places(sheet: Sheet, known: Mapping[str, str]) -> dict[str, int]:
    """The place of each option's column. Remarks, and our own results, are passed over."""
    line, places = sheet.header.line, dict[str, int]()
    for place, cell in enumerate(sheet.header.cells):
        name = option_name(cell)
        if name in known:
            if places.setdefault(known[name], place) != place:
                raise LineError(line, f"there are two columns for {known[name]}")
        elif not name or is_result_name(name):
            continue
        elif _holds_remarks(sheet.column(place)):
            warn(f"The column {cell!r} of the points is not an option, and was left out.")
        else:
            hint = suggestion(name, known.values())
            raise LineError(line, f"the column {cell!r} is not an option. {hint}")
    return places


def _choices(sheet: Sheet, place: int, name: str, rules: Collection[str]) -> Column:
    cells, checked = sheet.column(place), dict[str, str | bool]()
    for cell, (line, _) in zip(cells, sheet.rows, strict=True):
        if cell in checked:
            continue
        if name == "scheme" and cell not in rules and names_a_file(cell):
            raise LineError(
                line, f"{cell!r} is code, which runs only if you name it with `scheme=`"
            )
        try:
            checked[cell] = cell if cell in rules else check_choice(name, cell)
        except InputError as error:
            raise LineError(line, str(error)) from None
    return np.array([checked[cell] for cell in cells])


def _numbers(sheet: Sheet, place: int, name: str, domain: Domain, marks: set[str]) -> Column:
    values = sheet.numbers(place, name, marks, domain.whole, str(domain))
    try:
        return domain.check(name, values)
    except InputError as error:
        raise LineError(sheet.rows[np.argmin(domain.allows(values))].line, str(error)) from None


def _columns(
    sheet: Sheet, known: Mapping[str, str], own: Collection[str], rules: Collection[str]
) -> Columns:
    for line, cells in sheet.title:
        if all(map(NUMBER.fullmatch, cells)):
            raise LineError(
                line, f"these numbers come before the header, which is on line {sheet.header.line}"
            )
    places = _places(sheet, known)
    if not sheet.rows:
        raise LineError(sheet.header.line, "no games follow the header")
    sheet.check_widths()
    for name, place in places.items():
        if "" in (column := sheet.column(place)):
            raise LineError(sheet.rows[column.index("")].line, f"{name} is missing")
    marks = sheet.decimal_marks(place for name, place in places.items() if name not in CHOICES)
    return {
        name: _choices(sheet, place, name, rules)
        if name in CHOICES
        else _numbers(sheet, place, name, ANY_NUMBER if name in own else domain_of(name), marks)
        for name, place in places.items()
    }


def read_points(
    path: str | PathLike[str], own: Collection[str] = (), rules: Collection[str] = ()
) -> Columns:
    """A column for each option in the file. `own` and `rules` are what the user named elsewhere."""
    text, known = read_text(path, "points"), {option_name(name): name for name in (*OPTIONS, *own)}
    try:
        sheet = sheet_of(text, lambda cells: sum(option_name(cell) in known for cell in cells))
        if sheet is not None:
            return _columns(sheet, known, own, rules)
    except LineError as error:
        raise InputError(str(error), "points") from None
    first = next(iter(text.strip().splitlines()), "")[:60]
    hint = suggestion(re.split("[,;\t|]", first)[0], known.values())
    raise InputError(
        f"has no header row that names an option; it starts {first!r}. {hint}", "points"
    )
