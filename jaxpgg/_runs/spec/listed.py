"""A list of games from Python: columns, a DataFrame, or a sequence of dicts or of Games."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpgg._arrays import Column
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.declaration import ANY_NUMBER
from jaxpgg._model.game import Game, dynamics_in
from jaxpgg._model.parameters import CHOICES, NUMBERS, OPTIONS, check_choice, domain_of
from jaxpgg._model.user_rule import UserRule, check_scheme, enrol
from jaxpgg._results.text import option_called
from jaxpgg._runs.spec.points import Columns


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
            problem = f"lacks {lacking[0]} in game {place}, though another game gives it"
            raise InputError(problem, "points")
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


def _choices(name: str, column: object, rules: dict[str, UserRule]) -> Column:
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
            columns[name] = _choices(name, column, rules)
        else:
            columns[name] = (ANY_NUMBER if name in own else domain_of(name)).check(name, column)
    shapes = sorted({column.shape for column in columns.values()})
    if len(shapes) != 1 or len(shapes[0]) != 1 or shapes[0] == (0,):
        raise InputError(f"must have flat columns of one length, above 0; got {shapes}", "points")
    return columns
