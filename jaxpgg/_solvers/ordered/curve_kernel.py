"""The basin boundary of one game, as points."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered import curve
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies, scaled_game_of
from jaxpgg._solvers.ordered.skeleton import skeleton_of
from jaxpgg._solvers.outcomes import Resolution


@Kernel
def curve_kernel(
    params: Params, *, bits: int, two_strategies: bool, steps: Resolution
) -> tuple[Array, Array]:
    skeleton = skeleton_of(scaled_game_of(params, bits), two_strategies)
    if two_strategies:
        g, z = jax.nn.sigmoid(skeleton.logit_r)[None], jnp.zeros(1)
    else:
        g, z = curve.boundary_points(skeleton, *steps)
    return skeleton.regime.bistable, jnp.stack(
        [jnp.where(skeleton.game.punishes, g, 1 - g), z], axis=1
    )


def boundary_curve(games: Games, steps: Resolution) -> Floats:
    """Rows of (f, z) for the first game, from z = 0 to z = 1. None unless it is bistable."""
    rule, columns = institution_of(games)
    params = taken(columns, 0)
    bistable, points = curve_kernel(
        params, bits=rule.bits, two_strategies=has_two_strategies(games), steps=steps
    )
    # Steps that were rejected, or that crept up to an end, add nothing.
    moved = np.abs(np.diff(points, axis=0, append=np.inf)).max(axis=1) > 1e-9
    moved[0] = True
    return points[moved & bistable]
