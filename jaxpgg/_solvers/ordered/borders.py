"""The closed forms behind diagrams: regimes and their borders, for many games."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._solvers.ordered.regime import regime_of
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies, scaled_game_of, thresholds
from jaxpgg._solvers.outcomes import Borders

_BORDERS = ("c/n", "c", "c/2", "delta_in", "delta_out", "k")
_BATCH = 16384


@Kernel
def border_kernel(
    params: Params, live: Array, *, bits: int, two_strategies: bool
) -> tuple[Array, Array]:
    game = scaled_game_of(params, bits)
    at = thresholds(game)
    for_q = (jnp.where(at.q_in < 1, limit, jnp.nan) for limit in (at.q_in, at.q_out))
    limits: Any = (at.r_in, 1, 0.5, *for_q)
    levels = [game.delta - limit for limit in limits] + [game.surplus]
    return regime_of(game, two_strategies).number, jnp.stack(
        levels[: 2 if two_strategies else None], axis=1
    )


def borders_of(games: Games) -> Borders:
    rule, params = institution_of(games)
    regimes, levels = in_batches(
        border_kernel, params, _BATCH, bits=rule.bits, two_strategies=has_two_strategies(games)
    )
    return Borders(regimes, dict(zip(_BORDERS, levels.T, strict=False)))
