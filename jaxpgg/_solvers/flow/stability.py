"""How firmly full cooperation resists invaders."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING
from jaxpgg._model.square import on_square
from jaxpgg._model.state_space import support_of
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import simplex_system_of, square_system_of
from jaxpgg._numerics.rows import pieces_of
from jaxpgg._solvers.flow.local import field_at, linearised, over_alike

_CORNER_BATCH = 256
_VERTEX_BATCH = 4096


@Kernel
def corner_kernel(params: Params, live: Array, *, system: SquareSystem) -> Array:
    """How far below 0 the eigenvalues at C are: that along the edge z = 0, and the larger one."""

    def margins(one: Params) -> Array:
        def on_the_edge(f: Array) -> Array:
            return jnp.stack(system.logit_rates(one, on_square(f, jnp.zeros(()))))

        rates = jax.vmap(on_the_edge)(jnp.array([1, 0.5, 0]))
        gain, exit_rate = rates[0]
        # The unit is c, unless the rule's payoffs are far smaller than that.
        largest = jnp.abs(rates).max()
        unit = jnp.where((largest > 0) & (largest < 1e-3 * one["c"]), largest, one["c"])
        return jnp.stack([gain, jnp.minimum(gain, -exit_rate)]) / unit

    return jax.vmap(margins)(params)


def _at_the_corner(games: Games) -> Floats:
    parts = []
    for rows in pieces_of(np.arange(len(games)), _CORNER_BATCH):
        system, params = square_system_of(games.take(rows))
        parts.append(in_batches(corner_kernel, params, _CORNER_BATCH, system=system))
    return np.concatenate(parts)[:, games.space.dimension - 1]


def _at_the_vertices(games: Games) -> Floats:
    vertices = games.space.vertices()
    vertices = vertices[games.strategies.wins(support_of(vertices > 0))]
    system, params = simplex_system_of(games)
    game = np.repeat(np.arange(len(games)), len(vertices))
    states = np.tile(vertices, (len(games), 1))
    largest = linearised(system, params, game, states).eigenvalues.real.max(axis=1)
    if system.has_inflow.any():
        # At an open end of an environment's range, a vertex need not be at rest.
        speed = np.abs(field_at(system, params, game, states).velocity).max(axis=1)
        largest = np.where(speed > ROUNDING * params[system.scale][game], speed, largest)
    largest = largest.reshape(len(games), -1)
    return -largest.min(axis=1) / params[system.scale]


def stability_margins(games: Games) -> Floats:
    """How far below 0 the eigenvalues of the best cooperative vertex are, in units of the rates."""
    if is_usual(games):
        return _at_the_corner(games)
    return over_alike(games, _VERTEX_BATCH, _at_the_vertices)
