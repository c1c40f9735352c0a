"""Rest points on a face, from seeds, by Newton's method in the logs of the frequencies.

In logs no step leaves the face, and a point that lies at 1e-30 from an edge is as easy to find as
any other. With F the residuals and J their Jacobian, each step solves

    least |J move + F|² + |damping × move|²,

as in the method of Levenberg and Marquardt. The damping shrinks with F (Yamashita and Fukushima
2001). So this is Newton's step at a simple root, and the shortest way onto a line of rest points.

Small residuals prove nothing: under weak mutation they are small all along what was a line of rest
points. So each residual is measured by the size of its own terms, and two tests follow.

1. A state is a *root* only if every residual is within the rounding of those terms. It is then an
   exact rest point of a game that differs from the given one by rounding alone.
2. A root is *simple* if Newton's method contracts towards it from all that rounding leaves open.
   By Kantorovich's theorem the given game then has exactly one rest point there.

A root that is not simple is a multiple root, or lies on a line of rest points.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._engine.batches import by_owner
from jaxpgg._engine.kernels import BriefKernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.linear import least_squares
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.rows import added
from jaxpgg._solvers.flow.in_logs import depths

_ITERATIONS = 48
# The rounding of a residual, as a part of the size of its terms.
_ROUNDING = 1e-14
# The damping is this part of the misfit, plus the rounding.
_DAMPING = 1e-3
# An equation counts as at least this steep, for the size of its terms.
_LEAST_SLOPE = 1e-6
# The second test moves this many times as far as rounding leaves open, and within these bounds.
_MARGIN = 8
_LEAST_MOVE = 1e-9
_LARGEST_MOVE = 1e-2


class Iterate(NamedTuple):
    """Logs whose frequencies sum to 1, and the residuals there with their Jacobian and sizes.

    `misfit` is the largest residual over its size, among the strategies that are `free` to move.
    """

    logs: AnyArray
    residuals: AnyArray
    jacobian: AnyArray
    sizes: AnyArray
    free: AnyArray
    misfit: AnyArray

    @property
    def is_root(self) -> Flags:
        return self.misfit <= _ROUNDING


def _best_iterate(
    system: SimplexSystem, iterations: Array, params: Params, seeds: Array
) -> Iterate:
    """Within this function, the last axis of every array runs over the seeds."""
    space = system.space
    face = -jnp.inf < seeds.T
    unit = np.eye(space.size)[:, :, None]

    def residuals(logs: Array) -> tuple[Array, tuple[Array, Array]]:
        """Also their sizes, and the logs once their frequencies sum to 1."""
        below = depths(space, jnp.where(face, logs, -jnp.inf))
        logs = space.in_each_simplex(lambda own: own - jnp.log(added(jnp.exp(own))), below)
        values, sizes = system.residuals(params, logs)
        return jnp.where(face, values, 0), (jnp.where(face, sizes, 0), logs)

    def improve(_: int, carry: tuple[Array, Iterate]) -> tuple[Array, Iterate]:
        logs, best = carry
        left, along, (sizes, normalised) = jax.linearize(residuals, logs, has_aux=True)
        logs = jnp.where(face, normalised, 0)
        jacobian = stored(jax.vmap(along, out_axes=1)(unit * face))
        # The logs are rounded too, which the Jacobian carries into the residuals.
        sizes += added(jnp.abs(jacobian).swapaxes(0, 1) * (1 + jnp.abs(logs))[:, None])
        sizes = jnp.where(sizes == 0, 1, sizes)
        # Only ratios count. So the most frequent strategy stays, and is at rest if the others are.
        free = face & ~space.is_largest(normalised)
        misfit = stored(reduce(jnp.maximum, jnp.where(free, jnp.abs(left) / sizes, 0)))
        here = Iterate(normalised, left, jacobian, sizes, free, misfit)
        # Each equation is divided by its slopes, so that the damping means the same in all.
        slopes = added(jnp.abs(jacobian).swapaxes(0, 1)) + _LEAST_SLOPE * sizes
        scaled = jnp.where(free, left / slopes, 0)
        equations = jnp.where(free[:, None] & free, jacobian / slopes[:, None], 0)
        damped = jnp.concatenate([stored(equations), unit * (_DAMPING * misfit + _ROUNDING)])
        move = -least_squares(damped, jnp.concatenate([scaled, 0 * scaled])[:, None])[:, 0]
        # A step may change a log by 1, or by half its size, and is otherwise cut short.
        reach = reduce(jnp.maximum, jnp.abs(move) / (1 + jnp.abs(logs) / 2))
        moved = logs + move / jnp.maximum(reach, 1)
        # On a line, rounding would move a root along the line and off it again.
        return moved, choose(misfit < best.misfit, here, best)

    first = jnp.where(face, seeds.T, 0)
    nothing = Iterate(seeds.T, first, first * unit, first, face, jnp.full(len(seeds), jnp.inf))
    best = lax.fori_loop(0, iterations, improve, (first, nothing))[1]
    return jax.tree.map(lambda column: jnp.moveaxis(column, -1, 0), best)


@BriefKernel
def newton_kernel(
    batch: tuple[Params, Array], live: Array, iterations: Array, *, system: SimplexSystem
) -> Iterate:
    """From rows of seeds, as logs: the iterate of each that has the least misfit."""
    return jax.vmap(partial(_best_iterate, system, iterations))(*batch)


def newton(
    system: SimplexSystem,
    params: Params,
    game: Integers,
    seeds: Floats,
    iterations: int = _ITERATIONS,
) -> Iterate:
    """For seeds in the order of their games. The first iterate is the seed itself."""
    count = np.int32(iterations)
    shape = 6 if system.payoffs.is_short else 1, 32
    return by_owner(newton_kernel, params, game, (seeds,), shape, count, system=system)


def uncertainty_of(system: SimplexSystem, params: Params, game: Integers, roots: Iterate) -> Floats:
    """How far, in logs, each simple root may lie from its rest point. For other roots it is inf.

    Rounding leaves most open along the singular vector of J that has the least singular value. So
    the root is moved that way, and one step with its own Jacobian must undo most of the move.
    """
    rounding = _ROUNDING * np.where(roots.free, roots.sizes, 1)
    both_free = roots.free[:, :, None] & roots.free[:, None]
    # A strategy that is not free gets an equation of its own, which holds it firmly in place.
    held = np.eye(system.space.size) * ~roots.free[:, None] / _ROUNDING
    scaled = np.where(both_free, roots.jacobian / rounding[..., None], held)
    left, gains, right = np.linalg.svd(scaled)
    gains = np.maximum(gains, _MARGIN / _LARGEST_MOVE)
    length = np.maximum(_MARGIN / gains[:, -1], _LEAST_MOVE)
    move = length[:, None] * right[:, -1] * roots.free
    moved = newton(system, params, game, roots.logs + move, iterations=1)
    change = np.where(roots.free, moved.residuals - roots.residuals, 0) / rounding
    step = np.einsum("rki,rk,rjk,rj->ri", right, 1 / gains, left, change)
    contracts = np.linalg.norm(step - move, axis=1) <= length / 4
    return np.where(contracts & (length < _LARGEST_MOVE), length, np.inf)
