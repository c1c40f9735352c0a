"""The thresholds of many games: as borders for a regime diagram, and as landmarks for a search."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._solvers.ordered.classification import over_games
from jaxpgg._solvers.ordered.regime import regime_of
from jaxpgg._solvers.ordered.scaled_game import leverage_of, scaled_game_of, thresholds
from jaxpgg._solvers.outcomes import Borders

_BORDERS = ("c/n", "c", "c/2", "delta_in", "delta_out", "k")
_BATCH = 16384
_LANDMARK_BATCH = 8192


@Kernel
def border_kernel(
    params: Params, live: Array, *, bits: int, two_strategies: bool
) -> tuple[Array, Array]:
    """The regime, and for each of _BORDERS a number that changes sign there."""
    game = scaled_game_of(params, bits)
    at = thresholds(game)
    for_q = (jnp.where(at.q_in < 1, limit, jnp.nan) for limit in (at.q_in, at.q_out))
    limits: Any = (at.r_in, 1, 0.5, *for_q)
    levels = [game.delta - limit for limit in limits] + [game.surplus]
    levels = levels[:2] if two_strategies else levels
    return regime_of(game, two_strategies).number, jnp.stack(levels, axis=1)


def borders_of(games: Games) -> Borders:
    regimes, levels = over_games(border_kernel, games, _BATCH)
    return Borders(regimes, dict(zip(_BORDERS, levels.T, strict=False)))


@Kernel
def landmark_kernel(params: Params, live: Array, *, bits: int, two_strategies: bool) -> Array:
    """The values of δ that `ClosedForms.landmarks` lists."""
    game = scaled_game_of(params, bits)
    at = thresholds(game)
    one = jnp.ones_like(game.r)
    wide = game.punishes | two_strategies
    break_even = jnp.where(wide, 1, jnp.maximum(game.sigma - game.r + 1, 1))
    marks = [
        jnp.where(wide, at.r_in, at.q_in),
        jnp.where(wide, 1, at.q_out),
        at.r_in,
        one,
        break_even,
    ]
    return jnp.stack(marks, axis=1) * (params["c"] / leverage_of(params))[:, None]


def landmarks(games: Games) -> Floats:
    return over_games(landmark_kernel, games, _LANDMARK_BATCH)
