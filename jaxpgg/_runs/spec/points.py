"""A list of games, from a file or from Python, as a column for each option that varies.

Real files also hold titles, remarks and earlier results. Nothing is dropped in silence: whatever is
left out is named in a warning, and a column that may be a mistyped option is refused.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from jaxpgg._arrays import Column
from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.declaration import ANY_NUMBER, Domain
from jaxpgg._model.game import Game, dynamics_in
from jaxpgg._model.parameters import CHOICES, NUMBERS, OPTIONS, check_choice, domain_of
from jaxpgg._model.reserved import is_result_name
from jaxpgg._model.user_rule import UserRule, check_scheme, enrol, names_a_file
from jaxpgg._results.table.layout import FORM, LAYOUT
from jaxpgg._results.text import option_called, option_name
from jaxpgg._results.variables import BY_COLUMN
from jaxpgg._solvers.settings import SAMPLING_OPTIONS
from jaxpgg._text.files import LineError, Row, faults_of
from jaxpgg._text.spreadsheet import NumberStyle, Sheet, is_number, read_sheet

Columns = dict[str, Column]
# These hold for a whole scan, so they cannot be columns.
_SETTINGS = (*SAMPLING_OPTIONS, "dynamics", "process")
_CHOICE_WORDS = {"yes", "no"} | {str(v).lower() for one in CHOICES.values() for v in one.values}


def _holds_values(cells: Iterable[str]) -> bool:
    """Whether any of these cells could be the value of an option, and so is no mere remark."""
    words = set(map(str.lower, cells))
    return any(is_number(word) or word in _CHOICE_WORDS or names_a_file(word) for word in words)


def _option_places(sheet: Sheet, own: Collection[str]) -> dict[str, int]:
    """The place of each option's column."""
    places: dict[str, int] = {}
    for place, cell in enumerate(sheet.header.cells):
        option = option_called(cell, own)
        if option in places:
            raise LineError(sheet.header.line, f"there are two columns for {option}")
        if option:
            places[option] = place
    return places


def _report_other_columns(sheet: Sheet, own: Collection[str]) -> None:
    is_result = "format_version" in sheet.header.cells
    results = []
    for place, cell in enumerate(sheet.header.cells):
        name = option_name(cell)
        cells = sheet.column(place)
        if option_called(cell, own) or (place and not name):
            continue
        if not name:
            numbering = [list(map(str, range(first, first + len(cells)))) for first in (0, 1)]
            if any(cells) and cells not in numbering:
                warn("The first column of the points has no name, and was left out.")
        elif name in _SETTINGS and not is_result:
            warn(
                f"The column {cell!r} of the points was left out: it is one setting for all the "
                f"games, so give it as `{name}=`."
            )
        elif is_result_name(name.removeprefix("mean_")) or cell in (*BY_COLUMN, LAYOUT, FORM):
            results.append(cell)
        elif _holds_values(cells):
            hint = suggestion(name, (*OPTIONS, *own))
            raise LineError(sheet.header.line, f"the column {cell!r} is not an option. {hint}")
        else:
            warn(f"The column {cell!r} of the points is not an option, and was left out.")
    if results:
        names = ", ".join(results)
        warn(f"These columns of the points are named like results, and were left out: {names}.")


def _games_only(sheet: Sheet, places: Collection[int]) -> Sheet:
    """The sheet without its comments. A game in a comment or above the header gets a warning."""

    def looks_like_a_game(row: Row) -> bool:
        cells = row.uncommented.cells
        return _holds_values(cells[place] for place in places if place < len(cells))

    for row in sheet.title:
        if all(map(is_number, filter(None, row.cells))):
            raise LineError(
                row.line,
                f"these numbers come before the header, which is on line {sheet.header.line}",
            )
        if any(row.cells[max(places) :]) and looks_like_a_game(row):
            warn(f"Line {row.line} of the points comes before the header, and was left out.")
    rows = []
    for row in sheet.rows:
        # In a first column of labels, "# 1" is a game's label and starts no comment.
        if not row.is_comment or (0 not in places and looks_like_a_game(row)):
            rows.append(row)
        elif looks_like_a_game(row):
            warn(f"Line {row.line} of the points starts with #, so its game was left out.")
    if not rows:
        raise LineError(sheet.header.line, "no games follow the header")
    return replace(sheet, rows=rows)


def _choices(sheet: Sheet, place: int, name: str, rules: Collection[str]) -> Column:
    cells = sheet.column(place)
    checked: dict[str, str | bool] = {}
    for cell in dict.fromkeys(cells):
        if name == "scheme" and cell not in rules and names_a_file(cell):
            raise sheet.fault_at(
                place, cell, f"{cell!r} is code, which runs only if you name it with `scheme=`"
            )
        try:
            checked[cell] = cell if cell in rules else check_choice(name, cell)
        except InputError as error:
            raise sheet.fault_at(place, cell, str(error)) from None
    return np.array([checked[cell] for cell in cells])


def _numbers(sheet: Sheet, place: int, name: str, domain: Domain, style: NumberStyle) -> Column:
    values = sheet.numbers(place, name, style, domain.whole)
    try:
        return domain.check(name, values)
    except InputError as error:
        raise LineError(sheet.rows[np.argmin(domain.allows(values))].line, str(error)) from None


def read_points(path: str | PathLike[str], own: Collection[str], rules: Collection[str]) -> Columns:
    """A checked column for each option in the file.

    A file may refer to the parameters (`own`) and the `rules` that the user has named elsewhere.
    """

    def options_among(cells: Iterable[str]) -> int:
        return sum(bool(option_called(cell, own)) for cell in cells)

    with faults_of(path, "points"):
        wanted = f"an option. Allowed: {', '.join((*OPTIONS, *own))}."
        sheet = read_sheet(path, "points", options_among, wanted)
        sheet.check_quotes()
        places = _option_places(sheet, own)
        sheet = _games_only(sheet, places.values())
        _report_other_columns(sheet, own)
        sheet.check_widths()
        style = sheet.number_style(place for name, place in places.items() if name not in CHOICES)
        columns = Columns()
        for name, place in places.items():
            sheet.check_filled(place, name)
            if name in CHOICES:
                columns[name] = _choices(sheet, place, name, rules)
            else:
                domain = ANY_NUMBER if name in own else domain_of(name)
                columns[name] = _numbers(sheet, place, name, domain, style)
        return columns


# From Python: columns, a DataFrame, or a sequence of dicts or of Games.


def label_of(name: str, given: object, rules: dict[str, UserRule]) -> str | bool:
    """One value of a choice, as a result records it. A user's rule joins the `rules`."""
    if name != "scheme":
        return check_choice(name, given)
    scheme = check_scheme(given)
    return enrol(scheme, rules) if isinstance(scheme, UserRule) else scheme


def _from_rows(rows: list[Mapping[str, object]]) -> dict[str, list[object]]:
    names = dict.fromkeys(name for row in rows for name in row)
    for place, row in enumerate(rows):
        if lacking := [name for name in names if name not in row]:
            raise InputError(
                f"lacks {lacking[0]} in game {place}, though another game gives it", "points"
            )
    return {name: [row[name] for row in rows] for name in names}


def _from_games(games: list[Game]) -> dict[str, list[object]]:
    """A game that leaves unset a number which another game sets has its default."""
    if any(map(dynamics_in, games)):
        raise InputError(
            "cannot list Games with their own dynamics. Give `dynamics=`, and columns for beta and "
            "mutation_rate.",
            "points",
        )
    rows = [{**game.options(), **game.set} for game in games]
    names = {name for row in rows for name in row} - {"set"}
    defaults = {name: one.default for name, one in (CHOICES | NUMBERS).items()}
    return _from_rows([{k: v for k, v in (defaults | row).items() if k in names} for row in rows])


def _as_columns(points: Any) -> tuple[dict[Any, Any], list[str]]:
    """The columns, and the names of the parameters that Games bring with them."""
    if hasattr(points, "keys"):
        return dict(points), []
    rows = list(points) if isinstance(points, Iterable) else [points]
    if all(isinstance(row, Game) for row in rows):
        return _from_games(rows), sorted({name for game in rows for name in game.set})
    if all(isinstance(row, Mapping) for row in rows):
        return _from_rows(rows), []
    try:
        return {str.strip(name): column for name, column in rows}, []
    except (TypeError, ValueError):
        raise InputError(
            "must be a CSV file, a DataFrame, a dict of columns, or a list of dicts or of Games; "
            f"got {rows[0]!r} as its first item",
            "points",
        ) from None


def _listed_choices(name: str, column: object, rules: dict[str, UserRule]) -> Column:
    """A column of a choice. Text never runs a rule's file, since it may have come from a table."""

    def label(value: object) -> str | bool:
        if isinstance(value, str):
            return value if value in rules else check_choice(name, value)
        return label_of(name, value, rules)

    if isinstance(column, str) or not isinstance(column, Iterable):
        return np.array("")  # This is no column, and its shape will be refused.
    if isinstance(column, pd.Series) and pd.api.types.is_string_dtype(column):
        places, distinct = pd.factorize(column, use_na_sentinel=False)
        return np.array(list(map(label, distinct)))[places]
    return np.array(list(map(label, column)))


def listed_games(points: object, own: Collection[str], rules: dict[str, UserRule]) -> Columns:
    """A checked column for each option. `own` are the parameters that were named elsewhere."""
    given, brought = _as_columns(points)
    own = [*own, *brought]
    columns = Columns()
    for written, column in given.items():
        if (name := option_called(str(written), own)) is None:
            hint = suggestion(str(written), (*OPTIONS, *own))
            raise InputError(f"has a column {written!r}. {hint}", "points")
        if name in columns:
            raise InputError(f"has two columns for {name}", "points")
        if name in CHOICES:
            columns[name] = _listed_choices(name, column, rules)
        else:
            columns[name] = (ANY_NUMBER if name in own else domain_of(name)).check(name, column)
    shapes = sorted({column.shape for column in columns.values()})
    if len(shapes) != 1 or len(shapes[0]) != 1 or shapes[0] == (0,):
        raise InputError(f"must have flat columns of one length, above 0; got {shapes}", "points")
    return columns
