"""The basins of one game: the fate of each start on a grid, and the boundary between them."""

from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._arrays import Floats
from jaxpgg._errors import ComputationError, InputError, warn
from jaxpgg._model.declaration import check_count
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.ledger import has_ledger
from jaxpgg._model.product_square import ProductLayout
from jaxpgg._model.square import on_simplex
from jaxpgg._model.states import count_on_grid, grid_starts
from jaxpgg._quantities.arrival import arrival_variables
from jaxpgg._results.labelling import (
    code_attributes,
    frequency_variables,
    result_for,
    state_variables,
)
from jaxpgg._solvers.arrivals import ARRIVAL, arrivals
from jaxpgg._solvers.choice import require_exact_shares, solver_of
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.outcomes import FINE, FOR_PICTURES

MAX_RESOLUTION = 4000
# The most starts on the grid of several populations.
_MOST_STARTS = 8_000_000


def _checked_resolution(games: Games, given: int) -> int:
    space = games.space
    if not games.strategies.is_one_simplex:
        fits = (k for k in range(MAX_RESOLUTION, 1, -1) if count_on_grid(k, space) <= _MOST_STARTS)
        return check_count("resolution", given, 2, next(fits))
    if space.size > 3:
        raise InputError(
            f"A grid of starts needs two or three strategies; got {space.size}. `analyze` gives "
            "the shares of any game, and a portrait its faces."
        )
    return check_count("resolution", given, 2, MAX_RESOLUTION)


def _state_variables(games: Games, dim: str, states: Floats) -> dict[str, Any]:
    if games.strategies.is_one_simplex:
        return state_variables(dim, states.T, games.strategies)
    return frequency_variables(games, (dim,), states)


def basins(game: Game, resolution: int = 200, *, arrival: float | None = None) -> xr.Dataset:
    """The fate of each start whose x, y and z are multiples of 1/resolution, edges included.

    With two or three strategies of your own, x, y and z are the first, the second and the third.
    An arrival is then that of the cooperative ones together, or else of the first. Several
    populations, or one with an environment, have `frequency` and `environment` in place of x, y and
    z. In three dimensions or more they need a lower resolution than the default.

    Returns:
        A Dataset of x, y, z and `fate` along `start`. With `arrival`, it has the time, spending and
        revenue until x reaches that level, which are infinite if it never does.

    Raises:
        InputError: the resolution is not from 2 to 4,000, or there are over three strategies.

    Example:
        >>> jaxpgg.basins(jaxpgg.Game(delta=0.55), resolution=3).sizes["start"]
        10
    """
    games = batch_of(game)
    strategies = games.strategies
    resolution = _checked_resolution(games, resolution)
    level = None if arrival is None else ARRIVAL.check_one(arrival)
    states = grid_starts(resolution, games.space)
    fates = solver_of(games).fates(games, states[:, : len(strategies)], FOR_PICTURES)[0]
    if undecided := np.count_nonzero(fates == strategies.fates.index("undecided")):
        warn(f"{undecided:,} of {len(fates):,} starts are undecided.")
    variables = _state_variables(games, "start", states) | {
        "fate": ("start", fates, code_attributes(strategies.fates))
    }
    if level is None:
        return result_for(game, "basins", {"resolution": resolution}, variables)
    found = arrivals(games, states, level, FOR_PICTURES.max_steps)
    if unknown := np.count_nonzero(np.isnan(found.arrival_time)):
        warn(f"Whether they arrive is unknown for {unknown:,} of {len(fates):,} starts.")
    for variable, column in zip(arrival_variables(has_ledger(games)), found, strict=False):
        variables[variable.name] = "start", column, {"long_name": variable.meaning}
    return result_for(game, "basins", {"resolution": resolution, "arrival": level}, variables)


def boundary(game: Game) -> xr.Dataset:
    """Points along the boundaries between basins, as x, y, z and f. A single basin has none.

    Under the paper's schemes there is one curve, from z = 0 to N, with cooperation on the side of
    larger f. Under other rules `curve` numbers the curves, each of which runs with the flow.

    Returns:
        A Dataset along `point`.

    Raises:
        InputError: the game has over two dimensions, or its rule has several steps.
        ComputationError: the game is one of those whose shares have to be sampled.

    Example:
        >>> float(jaxpgg.boundary(jaxpgg.Game(delta=0.8, n=2, compulsory=True)).f[0].round(6))
        0.25
    """
    games = batch_of(game)
    solver = require_exact_shares(game, "`basins` works for any rule.")
    if (found := solver.basin_boundary(games, FINE)) is None:
        raise ComputationError(
            "This game's basins are not divided by separatrices alone. `basins` works for any game."
        )
    places = np.concatenate([np.empty((0, 2)), *found.curves])
    if games.strategies.is_one_simplex:
        variables = _state_variables(games, "point", on_simplex(places))
        variables["f"] = "point", places[:, 0]
    else:
        variables = _state_variables(games, "point", ProductLayout().states_at(places))
    if not isinstance(solver, ClosedForms):
        if "curve" in game.set:
            raise InputError(
                "cannot use the name 'curve' in a boundary, whose result has it", "set"
            )
        numbers = np.repeat(np.arange(len(found.curves)), [len(curve) for curve in found.curves])
        variables["curve"] = ("point", numbers, {"long_name": "number of the curve"})
    return result_for(game, "boundary", {}, variables)
