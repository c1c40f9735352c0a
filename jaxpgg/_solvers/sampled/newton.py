"""Rest points on a face, from seeds, by damped Gauss-Newton steps in the logs."""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import System
from jaxpgg._numerics.rows import added
from jaxpgg._solvers.flow.integrator import depths

_ITERATIONS = 48
# Enough to land on a line of rest points, and too little to slow the way to a simple one.
_DAMPING = 1e-12
_LAST_STEP, _LAST_RESIDUAL = 1e-6, 1e-9


def _solve(matrix: Array, side: Array) -> Array:
    """For positive definite matrices (row, column, lane). Written out, it needs no library."""
    rows = jnp.concatenate([matrix, side[:, None]], axis=1)
    for pivot in range(len(side)):
        scaled, is_pivot = rows[pivot] / rows[pivot, pivot], np.arange(len(side)) == pivot
        rows = jnp.where(is_pivot[:, None, None], scaled, rows - rows[:, pivot, None] * scaled)
    return rows[:, -1]


def _roots(system: System, params: Params, seeds: Array) -> tuple[Array, Array]:
    """Within, arrays are (strategy, seed)."""
    face, unit = -jnp.inf < seeds.T, np.eye(system.space.size)[:, :, None]

    def normalised(logs: Array) -> Array:
        below = depths(system.space, jnp.where(face, logs, -jnp.inf))
        return system.space.in_each_simplex(lambda own: own - jnp.log(added(jnp.exp(own))), below)

    def is_largest(own: Array) -> Array:
        return np.arange(len(own))[:, None] == jnp.argmax(own, axis=0)

    def residuals(logs: Array) -> Array:
        return jnp.where(face, system.residuals(params, normalised(logs)), 0)

    def improve(carry: Any, _: None) -> Any:
        logs = carry[0]
        left, along = jax.linearize(residuals, logs)
        # Only ratios count, so the most frequent strategy stays as it is.
        free = face & ~system.space.in_each_simplex(is_largest, normalised(logs))
        jacobian = jax.vmap(along, out_axes=1)(unit * free)
        normal = added(row * row[:, None] for row in jacobian)
        diagonal = added(jacobian * jacobian)
        damping = _DAMPING * (diagonal + 1e-8 * added(diagonal)) + 1e-280
        move = -_solve(normal + unit * damping, added(jacobian * left[:, None]))
        reach = reduce(jnp.maximum, jnp.abs(move) / (1 + jnp.abs(logs) / 2))
        moved = jnp.where(face, normalised(logs + move / jnp.maximum(reach, 1)), 0)
        return (moved, reach, reduce(jnp.maximum, jnp.abs(left) / (1 + jnp.abs(logs)))), None

    start = jnp.where(face, seeds.T, 0), jnp.ones(len(seeds)), jnp.ones(len(seeds))
    logs, last_step, residual = lax.scan(improve, start, length=_ITERATIONS)[0]
    return jnp.exp(normalised(logs)).T, (last_step < _LAST_STEP) & (residual < _LAST_RESIDUAL)


@Kernel
def newton_kernel(
    batch: tuple[Params, Array], live: Array, *, system: System
) -> tuple[Array, Array]:
    """From rows of seeds, as logs: the state that each leads to, and whether it is at rest."""
    return jax.vmap(partial(_roots, system))(*batch)
