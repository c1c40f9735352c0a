"""The vector field at given states, and the types of rest points from its Jacobian."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers, Tree
from jaxpgg._engine.batches import batch_and_lanes, by_owner, with_owners
from jaxpgg._engine.devices import spread
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SINK, SOURCE, TYPES
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._model.systems import alike_games
from jaxpgg._numerics.rows import in_order
from jaxpgg._solvers.structure import CENTRE_DAMPING, Equilibrium, Line

# An eigenvalue below this part of a game's rates counts as 0.
_ZERO = 1e-12
# Along a point's own face the bound is wider, since a double root is found only to about 1e-8.
_ZERO_ALONG_A_FACE = 1e-7
# An edge of rest points is tested for invaders at this many places, and then bisected so often.
_PLACES_ALONG_AN_EDGE = 1025
_BISECTIONS = 24


def over_alike(games: Games, most: int, work: Callable[[Games], Tree]) -> Tree:
    """work(at most so many games of one system), joined into a table with a row for each game."""
    parts = alike_games(games, most)
    return in_order(parts, list(spread(lambda rows: work(games.take(rows)), parts)))


class Field(NamedTuple):
    """Each is (state, strategy)."""

    velocity: AnyArray
    growth: AnyArray
    payoffs: AnyArray


class Linearised(NamedTuple):
    """For each rest point."""

    # Of all the frequencies.
    jacobian: Floats
    # On the state space, by rising real part.
    eigenvalues: NDArray[np.complex128]
    type: Integers
    # Whether an eigenvalue along the point's own face is 0, as it is on a line of rest points.
    degenerate: Flags


@Kernel
def field_kernel(batch: tuple[Params, Array], live: Array, *, system: System) -> Field:
    def at(params: Params, states: Array) -> Field:
        x = states.T
        growth = system.terms(params, x)[0]
        return Field(system.velocity(params, x).T, growth.T, system.mean_payoffs(params, x).T)

    return jax.vmap(at)(*batch)


@Kernel
def jacobian_kernel(batch: tuple[Params, Array], live: Array, *, system: System) -> Array:
    return jax.vmap(jax.jacfwd(system.velocity, 1))(*batch)


@Kernel
def ledger_kernel(batch: tuple[Params, Point], live: Array, *, system: SquareSystem) -> Array:
    """(point, 2): spending and revenue."""
    return jnp.stack(jax.vmap(system.ledger_rates)(*batch), axis=1)


def field_at(system: System, params: Params, game: Integers, states: Floats) -> Field:
    """For states in the order of their games, each of which is a row of the params."""
    if not len(game):
        return Field(states, states, states)
    shape = batch_and_lanes(params, 32, 1)[0], 64
    return by_owner(field_kernel, params, game, (states,), shape, system=system)


def population_payoff(system: System, params: Params, game: Integers, states: Floats) -> Floats:
    return (field_at(system, params, game, states).payoffs * states).sum(axis=1)


def _types(eigenvalues: NDArray[np.complex128]) -> Integers:
    signs = np.sign(eigenvalues.real)
    cases = {
        CENTRE: ((signs == 0) & (eigenvalues.imag != 0)).all(axis=1),
        NON_HYPERBOLIC: (signs == 0).any(axis=1),
        SINK: signs.max(axis=1) < 0,
        SOURCE: signs.min(axis=1) > 0,
    }
    return np.select(list(cases.values()), list(cases), SADDLE)


def linearised(system: System, params: Params, game: Integers, states: Floats) -> Linearised:
    """On an invariant face the Jacobian is triangular in blocks.

    So its eigenvalues are those along the face, and the growth rate of each absent strategy.
    Taken this way, a tiny growth rate keeps all its digits.
    """
    size = batch_and_lanes(params, 256, 1)[0]
    jacobian = with_owners(jacobian_kernel, params, game, (states,), size, system=system)
    present = (states > 0) | (not system.keeps_faces)
    scale = params[system.scale][game, None]
    values = np.zeros((len(game), system.space.dimension), complex)
    degenerate = np.zeros(len(game), bool)
    for face in np.unique(present, axis=0):
        rows = (present == face).all(axis=1)
        along = np.linalg.eigvals(system.space.along_face(jacobian[rows], np.flatnonzero(face)))
        # Beside a smaller face all rates may be small, and are still far from rounding.
        room = np.minimum(1, states[rows][:, face].min(axis=1, keepdims=True) * 1e3)
        zero = np.abs(along) < scale[rows] * np.maximum(_ZERO_ALONG_A_FACE * room, _ZERO)
        across = np.diagonal(jacobian[rows], axis1=1, axis2=2)[:, ~face]
        values[rows] = np.hstack([np.where(zero, 0, along), across])
        degenerate[rows] = zero.any(axis=1)
    turning = np.abs(values.imag)
    neutral = np.abs(values.real) <= np.maximum(_ZERO * scale, CENTRE_DAMPING * turning)
    # Rounding gives a double eigenvalue a small imaginary part.
    turns = turning > 1e-7 * np.abs(values)
    values = np.where(neutral, 0, values.real) + 1j * values.imag * turns
    return Linearised(jacobian, np.sort(values, axis=1), _types(values), degenerate)


def equilibrium_at(
    name: str, state: Floats, kind: int, eigenvalues: Sequence[complex]
) -> Equilibrium:
    """x, y, z and f are those of the triangle, which four strategies or more do not have."""
    x, y, z = np.pad(state, (0, 1))[:3].tolist() if len(state) <= 3 else [np.nan] * 3
    rates = tuple(complex(rate.real + 0.0, rate.imag + 0.0) for rate in eigenvalues)
    attracts = None if max(rate.real for rate in rates) == 0 else bool(kind == SINK)
    f = x / (x + y) if x + y else np.nan
    return Equilibrium(name, x, y, z, f, TYPES[kind], rates, attracts, tuple(state.tolist()))


def edge_at_rest(system: System, params: Params, name: str, ends: Floats) -> Line:
    """An edge of one game that consists of rest points, from the states at its two ends.

    It attracts where every absent strategy dies out. That is reported if it is one stretch.
    """
    absent = ends[:, : system.space.size].sum(axis=0) == 0

    def resists(parts: Floats) -> Flags:
        states = (np.outer(1 - parts, ends[0]) + np.outer(parts, ends[1]))[:, : len(absent)]
        growth = field_at(system, params, np.zeros(len(parts), int), states).growth
        return np.asarray((growth[:, absent] < 0).all(axis=1))

    parts = np.clip(np.linspace(0, 1, _PLACES_ALONG_AN_EDGE), 1e-9, 1 - 1e-9)
    changes = np.flatnonzero(np.diff(resists(parts), prepend=False, append=False))
    stretch = None if len(changes) else (0.0, 0.0)
    if len(changes) == 2 and absent.any():
        places = np.pad(parts, 1, mode="edge")
        outside = places[changes + np.array([0, 1])]
        inside = places[changes + np.array([1, 0])]
        for _ in range(_BISECTIONS):
            middle = (outside + inside) / 2
            held = resists(middle)
            outside = np.where(held, outside, middle)
            inside = np.where(held, middle, inside)
        stretch = tuple(inside.round(8).tolist())
    first, last = (tuple(end.tolist()) for end in ends)
    return Line(name, (first, last), stretch)
