"""Trapping regions: ellipsoids round sinks, which an orbit that enters never leaves.

An orbit takes for ever to reach a sink, but its fate is known once it is inside such a region.
With J the Jacobian at the sink, Lyapunov's equation

    Jᵀ P + P J = -I

has a positive definite solution P. The *height* V = mᵀ P m of a move m away from the sink then
falls along the linearised flow. It falls along the true flow too, but only up to some height.

That height is found by checking V' on a mesh of rays from the sink. The trap stops well short of
the lowest point at which the check fails. This is a check, not a proof.

Moves are measured in the system's own chart, so the same code serves every dimension.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._engine.batches import with_owners
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.state_space import sobol_points
from jaxpgg._model.system import System
from jaxpgg._numerics.rows import added, joined, pairs_by_rank, put, ranks

# The mesh along each ray, as parts of its length.
RADII = np.concatenate([np.geomspace(1e-7, 0.02, 32, endpoint=False), np.geomspace(0.02, 1, 32)])
_RAYS = 48
# V must fall at least this part as fast as it does along the linearised flow.
_LEAST_FALL = 0.02
# Lyapunov's equation is too ill-conditioned if a sink's rates lie further apart than this.
_STIFFEST = 1e9
# The trap's radius, as a part of that at which the check fails. In the plane the rays are dense.
# In more dimensions a failure may hide between them, so the margin is wider.
SAFE_IN_THE_PLANE = 0.8
_SAFE_IN_SPACE = 0.25

# Sets of places, each with the game of all its places, or with a column of games.
Obstacles = list[tuple[Integers | int, Floats]]


class Traps(NamedTuple):
    """A trap holds the places whose `height` above its centre is below its level."""

    centre: AnyArray
    form: AnyArray
    level: AnyArray

    def height(self, place: AnyArray) -> AnyArray:
        """The first axes of the centre, the form and the place are the coordinates.

        The sum is written out, so that in a kernel it fuses with the step before it.
        """
        move = [place[i] - centre for i, centre in enumerate(self.centre)]
        return sum(
            move[i] * sum(self.form[i][j] * move[j] for j in range(len(move)))
            for i in range(len(move))
        )


def no_traps(games: int, width: int, dimension: int) -> Traps:
    """(game, trap). A trap with the level 0 holds nothing."""
    shapes = (dimension,), (dimension, dimension), ()
    return Traps(*(np.zeros((games, width, *shape)) for shape in shapes))


def by_game(traps: Traps, game: Integers, games: int, width: int) -> Traps:
    """From a row for each trap, in the order of their games, to (game, trap)."""
    table = no_traps(games, width, traps.centre.shape[1])
    put(table, (game, ranks(game)), traps)
    return table


def trap_at(traps: Traps, place: AnyArray, otherwise: Array) -> Array:
    """In a kernel: the number of the trap of one game that holds this place, if one does."""
    for number, trap in enumerate(map(Traps._make, zip(*traps, strict=True))):
        inside = trap.height(place) < trap.level
        otherwise = jnp.where(inside, jnp.asarray(number, otherwise.dtype), otherwise)
    return otherwise


def _lyapunov_forms(jacobians: Floats) -> Floats:
    """P for each J, with Lyapunov's equation written as one linear system in P's entries."""
    count, size, _ = jacobians.shape
    unit = np.eye(size)
    left = np.einsum("pki,jl->pijkl", jacobians, unit)
    right = np.einsum("ik,plj->pijkl", unit, jacobians)
    equations = (left + right).reshape(count, size * size, -1)
    return np.linalg.solve(equations, -unit.ravel()).reshape(jacobians.shape)


@cache
def _directions(dimension: int) -> Floats:
    """(ray, coordinate): unit vectors that point every way."""
    if dimension == 1:
        return np.array([[1.0], [-1.0]])
    if dimension == 2:
        angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)
    points = next(sobol_points(dimension, _RAYS, 0, _RAYS)).T - 0.5
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _rays(system: System, centres: Floats, forms: Floats, highest: Floats) -> Floats:
    """(trap, ray, coordinate): moves that end at the height `highest`, or far across the space."""
    heights, axes = np.linalg.eigh(forms)
    # These are evenly spread once the ellipsoid is stretched into a ball, however thin it is.
    semi_axes = np.sqrt(highest[:, None] / np.maximum(heights, np.finfo(float).tiny))
    rays = _directions(centres.shape[1]) @ (axes * semi_axes[:, None]).swapaxes(1, 2)
    if centres.shape[1] <= 2:
        return rays
    # From a sink on a face, most of those point out of the space. These point into it.
    aims = np.vstack([np.eye(system.space.size), next(system.space.starts(32, 2, 32))])
    return np.concatenate([rays, system.to_chart(aims) - centres[:, None]], axis=1)


def _lowest_failure(system: System, params: Params, trap: Traps, rays: Array, rate: Array) -> Array:
    """At most the trap's level. Along the linearised flow, V' is -rate |m|²."""

    def height_if_failing(move: Array) -> Array:
        place = system.pressed_inside(trap.centre + move)
        move = place - trap.centre
        pull = added(row * part for row, part in zip(trap.form, move, strict=True))
        rise = 2 * added(pull * system.chart_velocity(params, place))
        height = added(pull * move)
        falls = rise < -_LEAST_FALL * rate * added(move * move)
        # A point that was pressed almost onto the sink shows only rounding.
        return jnp.where(falls | (height < trap.level * RADII[0] ** 2 / 4), trap.level, height)

    def on_ring(radius: Array) -> Array:
        # With the rays along the last axis, a CPU vectorises over them.
        return jax.vmap(height_if_failing, in_axes=1)(radius * rays.T).min()

    # A long payoff table takes much memory at each point, so its rings go one at a time.
    is_long = sum(jnp.size(value) for value in params.values()) > 512
    return lax.map(on_ring, jnp.asarray(RADII), batch_size=1 if is_long else len(RADII)).min()


@Kernel
def level_kernel(
    batch: tuple[Params, Traps, Array, Array], live: Array, *, system: System
) -> Array:
    return jax.vmap(partial(_lowest_failure, system))(*batch)


def _lowest_obstacle(traps: Traps, game: Integers, obstacles: Obstacles) -> Floats:
    """For each trap, the least height of an obstacle of its game, other than its own centre."""
    owners, places = joined((np.full(len(places), own), places) for own, places in obstacles)
    order = np.argsort(owners, kind="stable")
    lowest = np.full(len(game), np.inf)
    for rows, obstacle in pairs_by_rank(game, owners[order]):
        some = Traps(traps.centre[rows].T, traps.form[rows].T, traps.level[rows])
        height = some.height(places[order[obstacle]].T)
        lowest[rows] = np.minimum(lowest[rows], np.where(height > 0, height, np.inf))
    return lowest


def ellipsoids(
    system: System,
    params: Params,
    game: Integers,
    sinks: Floats,
    jacobians: Floats,
    obstacles: Obstacles,
) -> Traps:
    """A trap for each sink. Its level is 0 if the sink is too stiff, or the check fails beside it.

    Args:
        game, sinks, jacobians: for each sink, its row of the params, its place in the system's
            chart, and the Jacobian there.
        obstacles: every rest point, since a trap may hold none but its own.
    """
    rate = np.abs(jacobians).max(axis=(1, 2))
    stiff = -np.linalg.eigvals(jacobians).real.max(axis=1) * _STIFFEST <= rate
    scaled = jacobians / rate[:, None, None]
    forms = _lyapunov_forms(np.where(stiff[:, None, None], -np.eye(sinks.shape[1]), scaled))
    # No coordinate can move by more than 1, so no place is higher than this.
    highest = np.abs(forms).sum(axis=(1, 2))
    traps = Traps(sinks, forms, highest)
    columns = traps, _rays(system, sinks, forms, highest), rate
    in_the_plane = sinks.shape[1] <= 2
    batch = 16 if in_the_plane else 4
    level = with_owners(level_kernel, params, game, columns, batch, system=system)
    level = np.minimum(level, _lowest_obstacle(traps, game, obstacles))
    safe = SAFE_IN_THE_PLANE if in_the_plane else _SAFE_IN_SPACE
    resolved = ~stiff & (level > 100 * highest * RADII[0] ** 2)
    return traps._replace(level=np.where(resolved, safe**2 * level, 0))
