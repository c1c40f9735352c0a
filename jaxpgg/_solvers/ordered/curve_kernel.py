"""The basin boundary of one game, as points."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.rules import Params, rule_of_one
from jaxpgg._solvers.interface import Resolution
from jaxpgg._solvers.ordered import curve
from jaxpgg._solvers.ordered.skeleton import skeleton_of
from jaxpgg._solvers.ordered.system import system_of


@Kernel
def curve_kernel(
    params: Params, *, bits: int, compulsory: bool, steps: Resolution
) -> tuple[Array, Array]:
    skeleton = skeleton_of(system_of(params, bits), compulsory)
    if compulsory:
        g, z = jax.nn.sigmoid(skeleton.logit_r)[None], jnp.zeros(1)
    else:
        g, z = curve.boundary_points(skeleton, *steps)
    return skeleton.regime.bistable, jnp.stack(
        [jnp.where(skeleton.system.punishes, g, 1 - g), z], axis=1
    )


def boundary_curve(games: Games, steps: Resolution) -> Floats:
    """Rows of (f, z) for the first game, from z = 0 to z = 1. None unless it is bistable."""
    rule, params = rule_of_one(games)
    bistable, points = curve_kernel(
        params, bits=rule.bits, compulsory=games.compulsory, steps=steps
    )
    # Steps that were rejected, or that crept up to an end, add nothing.
    moved = np.abs(np.diff(points, axis=0, append=np.inf)).max(axis=1) > 1e-9
    moved[0] = True
    return points[moved & bistable]
