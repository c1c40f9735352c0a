"""The cooperative share of one game, for use under `jit`, `vmap` and `grad`."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.rules import Params
from jaxpgg._numerics.forward import differentiated_forwards
from jaxpgg._numerics.loop import run_alone
from jaxpgg._solvers.ordered import boundary
from jaxpgg._solvers.ordered.skeleton import (
    is_cooperative,
    share_of_upper,
    skeleton_of,
    start_branches,
)
from jaxpgg._solvers.ordered.system import system_of


@jax.jit(static_argnames=("bits", "compulsory", "moving"))
def traced_share(params: Params, bits: int, compulsory: bool, moving: tuple[str, ...]) -> Array:
    def share(values: Array, fixed: Params) -> Array:
        system = system_of({**fixed, **dict(zip(moving, values, strict=True))}, bits)
        skeleton, integrals = skeleton_of(system, compulsory), None
        if not compulsory:
            branches, traces = start_branches(skeleton, jnp.asarray(boundary.TOLERANCE))
            for loop in boundary.PASSES:
                traces = jax.vmap(lambda b, t, loop=loop: run_alone(loop, b, t))(branches, traces)
            integrals = boundary.integral_of(traces)
        return share_of_upper(skeleton, integrals)[0] * is_cooperative(skeleton.regime.upper)

    fixed = {name: value for name, value in params.items() if name not in moving}
    return differentiated_forwards(share)(jnp.stack([params[name] for name in moving]), fixed)
