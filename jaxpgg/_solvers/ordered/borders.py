"""The closed forms behind diagrams: regimes and their borders, for many games."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.rules import Params, rule_of
from jaxpgg._solvers.interface import Borders
from jaxpgg._solvers.ordered.regime import regime_of
from jaxpgg._solvers.ordered.system import system_of, thresholds

_BORDERS = ("c/n", "c", "c/2", "delta_in", "delta_out", "k")
_BATCH = 16384


@Kernel
def border_kernel(
    params: Params, live: Array, *, bits: int, compulsory: bool
) -> tuple[Array, Array]:
    system = system_of(params, bits)
    at = thresholds(system)
    for_q = (jnp.where(at.q_in < 1, limit, jnp.nan) for limit in (at.q_in, at.q_out))
    limits: Any = (at.r_in, 1, 0.5, *for_q)
    levels = [system.delta - limit for limit in limits] + [system.surplus]
    return regime_of(system, compulsory).number, jnp.stack(
        levels[: 2 if compulsory else None], axis=1
    )


def borders_of(games: Games) -> Borders:
    rule, params = rule_of(games)
    regimes, levels = in_batches(
        border_kernel, params, _BATCH, bits=rule.bits, compulsory=games.compulsory
    )
    return Borders(regimes, dict(zip(_BORDERS, levels.T, strict=False)))
