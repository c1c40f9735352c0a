"""The cooperative share of one game, for use under `jit`, `vmap` and `grad`."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.mean_payoffs import Params
from jaxpgg._numerics.forward import differentiated_forwards
from jaxpgg._numerics.loop import choose, run_alone
from jaxpgg._solvers.ordered import boundary
from jaxpgg._solvers.ordered.explicit import EXPLICIT
from jaxpgg._solvers.ordered.scaled_game import scaled_game_of
from jaxpgg._solvers.ordered.skeleton import (
    Skeleton,
    is_cooperative,
    share_of_upper,
    skeleton_of,
    start_branches,
)
from jaxpgg._solvers.ordered.stiff import stiff_tracing


def _integrals(tracing: boundary.Tracing, skeleton: Skeleton, wanted: Array) -> boundary.Integral:
    started = start_branches(tracing, skeleton, wanted)
    return jax.vmap(partial(run_alone, tracing.loop))(*started)


@jax.jit(static_argnames=("bits", "two_strategies", "moving"))
def traced_share(params: Params, bits: int, two_strategies: bool, moving: tuple[str, ...]) -> Array:
    def share(values: Array, fixed: Params) -> Array:
        game = scaled_game_of({**fixed, **dict(zip(moving, values, strict=True))}, bits)
        skeleton, integrals = skeleton_of(game, two_strategies), None
        if not two_strategies:
            quick = _integrals(EXPLICIT, skeleton, jnp.asarray(True))
            failed = jnp.isinf(quick.error).any()
            integrals = choose(
                failed, _integrals(stiff_tracing(rolled=True), skeleton, failed), quick
            )
        return share_of_upper(skeleton, integrals)[0] * is_cooperative(skeleton.regime.upper)

    fixed = {name: value for name, value in params.items() if name not in moving}
    return differentiated_forwards(share)(jnp.stack([params[name] for name in moving]), fixed)
