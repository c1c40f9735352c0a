"""Rest points on a face, from seeds, by Newton's method in the logs of the frequencies.

In logs no step leaves the face, and a point that lies at 1e-30 from an edge is as easy to find as
any other. On a line of rest points the Jacobian J is singular, so each step solves

    (JᵀJ + damping) move = -Jᵀ residuals,

as in the method of Levenberg and Marquardt. With so little damping it is Newton's step at a simple
root, and the shortest way onto a line otherwise.
"""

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
# A seed has converged if its last step and its residuals are below these, relative to its logs.
_LAST_STEP = 1e-6
_LAST_RESIDUAL = 1e-9


def _solve(matrix: Array, side: Array) -> Array:
    """Gauss-Jordan elimination, for positive definite matrices as (row, column, lane).

    Written out, it runs along the lanes, and needs no library on any device.
    """
    rows = jnp.concatenate([matrix, side[:, None]], axis=1)
    for pivot in range(len(side)):
        scaled = rows[pivot] / rows[pivot, pivot]
        is_pivot = np.arange(len(side)) == pivot
        rows = jnp.where(is_pivot[:, None, None], scaled, rows - rows[:, pivot, None] * scaled)
    return rows[:, -1]


def _roots(system: System, params: Params, seeds: Array) -> tuple[Array, Array]:
    """Within this function, arrays are (strategy, seed)."""
    face = -jnp.inf < seeds.T
    unit = np.eye(system.space.size)[:, :, None]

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
        # A step may change a log by 1, or by half its size, and is otherwise cut short.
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
