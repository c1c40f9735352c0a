"""The coordinates and attributes that make an array a result."""

import json
import platform
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from jaxpgg._arrays import Column, Document, Floats
from jaxpgg._errors import warn
from jaxpgg._model.attractor_codes import FIRST_SET
from jaxpgg._model.form import Form
from jaxpgg._model.game import Game, Games, flat_options
from jaxpgg._model.labels import FIRST_SPELLED, REGIME_CODES, regime_code
from jaxpgg._model.parameters import CHOICES
from jaxpgg._model.strategies import OPTIONAL, Strategies
from jaxpgg._model.user_rule import UserRule
from jaxpgg._quantities.declaration import Variable
from jaxpgg._solvers.choice import form_of_game
from jaxpgg._version import __version__

FORMAT_VERSION = 1


@cache
def versions() -> dict[str, str]:
    """The versions that a result records: of all that could change its last digits."""
    libraries = {name: version(name) for name in ("jax", "diffrax", "numpy", "scipy")}
    return {"jaxpgg": __version__, **libraries, "python": platform.python_version()}


def result_attributes(
    kind: str, specification: Mapping[str, Any], rules: Iterable[object] = ()
) -> Document:
    """The attributes of every result. Those of the `rules` that are a user's own are recorded."""
    recorded = {str(rule): rule.record() for rule in rules if isinstance(rule, UserRule)}
    return {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "specification": json.dumps(dict(specification)),
        "versions": json.dumps(versions()),
    } | ({"rules": json.dumps(recorded)} if recorded else {})


def code_attributes(
    words: Iterable[str], numbers: Iterable[int] | None = None, dtype: DTypeLike = "int8"
) -> Document:
    """The CF convention for integers that stand for words."""
    words = list(words)
    return {
        "flag_values": np.array(list(numbers or range(len(words))), dtype),
        "flag_meanings": " ".join("_".join(word.split()) for word in words),
    }


def regime_attributes(present: Iterable[int], dtype: DTypeLike) -> Document:
    """The codes of the paper's regimes, and of those other regimes that are `present`."""
    numbers = [
        *range(len(REGIME_CODES)),
        *sorted(int(n) for n in present if FIRST_SPELLED <= n < FIRST_SET),
    ]
    return code_attributes(map(regime_code, numbers), numbers, dtype)


def codes_in(variable: Variable, values: Column) -> list[int]:
    """The codes among these values that no declaration lists: the regimes of other rules."""
    if variable.name != "regime" or values.max() < FIRST_SPELLED:
        return []
    return np.unique(values).tolist()


def variable_attributes(variable: Variable, form: Form, codes: Iterable[int] = ()) -> Document:
    """The attributes of a variable whose values hold these `codes_in` them."""
    attributes: Document = {"long_name": variable.meaning}
    if variable.name == "regime":
        return attributes | regime_attributes(codes, variable.dtype) | form.attributes()
    return attributes | code_attributes(variable.codes) if variable.codes else attributes


def coordinate(
    name: str, dims: str | tuple[str, ...], values: ArrayLike, form: Form
) -> tuple[str | tuple[str, ...], ArrayLike, dict[str, str]]:
    meaning = form.meaning(name)
    return dims, values, {"long_name": f"{meaning} {name}"} if meaning else {}


def result_for(
    game: Game,
    kind: str,
    settings: Mapping[str, Any],
    variables: Mapping[str, Any],
    coords: Mapping[str, Any] | None = None,
    without: Collection[str] = (),
    form: Form | None = None,
) -> xr.Dataset:
    """A result about one game. Its options become scalar coordinates, but for those `without`."""
    form = form or form_of_game(game)
    options = {name: value for name, value in flat_options(game).items() if name not in without}
    scalars = {
        name: coordinate(name, (), value, form)
        for name, value in options.items()
        if name in CHOICES or not isinstance(value, str)
    }
    for name in sorted(variables.keys() & options.keys()):
        warn(f"The result lacks its {name}, since a parameter of the rule has that name.")
    return xr.Dataset(
        {name: variable for name, variable in variables.items() if name not in options},
        {**scalars, **(coords or {})},
        result_attributes(kind, options | dict(settings), [game.scheme]) | form.attributes(),
    )


def frequency_variables(games: Games, dims: tuple[str, ...], states: Floats) -> dict[str, Any]:
    """From states along these dimensions: x, y and z or `frequency`, as the notation has them."""
    variables = (
        state_variables(dims, np.moveaxis(states, -1, 0)) if games.strategies.letters else {}
    )
    if games.notation.lists_frequencies:
        players = games.strategies.players
        variables["frequency"] = (*dims, "strategy"), states[..., : len(players)]
        variables["strategy"] = "strategy", list(players)
    if games.strategies.has_environment:
        variables["environment"] = dims, states[..., -2], {"long_name": "level of the environment"}
    return variables


def state_variables(
    dims: str | tuple[str, ...], columns: Iterable[Floats], strategies: Strategies = OPTIONAL
) -> dict[str, Any]:
    """The variables x, y and z of a Dataset. In a game of two strategies, z is none of them."""
    named = zip("xyz", (*strategies.meanings, "none"), columns, strict=False)
    return {name: (dims, column, {"long_name": meaning}) for name, meaning, column in named}
