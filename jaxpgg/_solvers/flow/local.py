"""The vector field at given states, and the types of rest points from its Jacobian."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers, Tree
from jaxpgg._engine.batches import by_owner
from jaxpgg._engine.devices import spread
from jaxpgg._engine.kernels import BriefKernel, Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SINK, SOURCE, TYPES
from jaxpgg._model.ledger import MeteredTable, has_ledger
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._model.systems import alike_games, simplex_system_of
from jaxpgg._numerics.rows import in_order
from jaxpgg._solvers.flow.on_switch import Mix, beside, lies_on, mix_of, sliding_jacobian
from jaxpgg._solvers.structure import Equilibrium, Line

# A rate below this part of its own terms counts as 0.
_ZERO = 1e-12
# At a multiple root the bound is wider, since such a root is found only to about 1e-7.
_ZERO_AT_A_MULTIPLE_ROOT = 1e-6
# An edge of rest points is tested for invaders at this many places, and then bisected so often.
_PLACES_ALONG_AN_EDGE = 1025
_BISECTIONS = 24


def over_alike(games: Games, most: int, work: Callable[[Games], Tree]) -> Tree:
    """work(at most so many games of one system), joined into a table with a row for each game."""
    parts = alike_games(games, most)
    return in_order(parts, list(spread(lambda rows: work(games.take(rows)), parts)))


class Field(NamedTuple):
    """Each is (state, strategy). `System.rate_sizes` explains the `sizes`."""

    velocity: AnyArray
    growth: AnyArray
    payoffs: AnyArray
    sizes: AnyArray


class Linearised(NamedTuple):
    """For each rest point."""

    # Of all the frequencies.
    jacobian: Floats
    # On the state space, by rising real part.
    eigenvalues: NDArray[np.complex128]
    type: Integers
    # How many of the eigenvalues that are 0 belong to the point's own face.
    flat: Integers


@BriefKernel
def field_kernel(batch: tuple[Params, Array], live: Array, *, system: System) -> Field:
    def at(params: Params, states: Array) -> Field:
        x = states.T
        growth = system.terms(params, x)[0]
        payoffs = system.mean_payoffs(params, x)
        return Field(
            system.velocity(params, x).T, growth.T, payoffs.T, system.rate_sizes(params, x).T
        )

    return jax.vmap(at)(*batch)


@BriefKernel
def jacobian_kernel(
    batch: tuple[Params, Array], live: Array, *, system: System
) -> tuple[Array, Array]:
    """The Jacobian, and the sizes of the rates' terms."""

    def at(params: Params, states: Array) -> tuple[Array, Array]:
        x = states.T
        along = jax.linearize(partial(system.velocity, params), x)[1]
        jacobian = jax.vmap(along, out_axes=1)(jnp.eye(len(x))[..., None] + jnp.zeros_like(x))
        return jnp.moveaxis(jacobian, -1, 0), system.rate_sizes(params, x).T

    return jax.vmap(at)(*batch)


@Kernel
def ledger_kernel(batch: tuple[Params, Point], live: Array, *, system: SquareSystem) -> Array:
    """(point, 2): spending and revenue."""
    return jnp.stack(jax.vmap(system.ledger_rates)(*batch), axis=1)


@BriefKernel
def accounts_kernel(batch: tuple[Params, Array], live: Array, *, table: MeteredTable) -> Array:
    """The same on a simplex, as (row, state, 2)."""
    return jax.vmap(lambda params, x: jnp.stack(table.ledger_rates(params, x.T), axis=1))(*batch)


def _rows_of(params: Params) -> int:
    """How many rows a batch has. Each holds a game's params, which may be a long table."""
    numbers = sum(column[0].size for column in params.values())
    return 1 << int(np.clip(16 - numbers.bit_length(), 0, 5))


def field_at(system: System, params: Params, game: Integers, states: Floats) -> Field:
    """For states in the order of their games, each of which is a row of the params."""
    if not len(game):
        return Field(states, states, states, states)
    return by_owner(field_kernel, params, game, (states,), (_rows_of(params), 64), system=system)


def _on_switch(system: System, params: Params, game: Integers, states: Floats) -> Integers:
    return np.flatnonzero(system.switches and lies_on(params["plane"][game], states))


def mix_at(system: System, params: Params, game: Integers, states: Floats) -> Mix:
    """For states on a switch."""
    sides = beside(params["plane"][game], states)
    return mix_of(*(field_at(system, params, game, side).velocity for side in sides))


def _at_rest(
    system: System,
    params: Params,
    game: Integers,
    states: Floats,
    amounts: Callable[[Integers, Floats], Floats],
) -> Floats:
    """amounts(games, states). At a rest point on a switch they are a mix of both sides'."""
    found = np.array(amounts(game, states))
    if len(rows := _on_switch(system, params, game, states)):
        game, states = game[rows], states[rows]
        sides = (amounts(game, side) for side in beside(params["plane"][game], states))
        found[rows] = mix_at(system, params, game, states).of(*sides)
    return found


def population_payoff(system: System, params: Params, game: Integers, states: Floats) -> Floats:
    def payoffs(game: Integers, states: Floats) -> Floats:
        return (field_at(system, params, game, states).payoffs * states).sum(axis=1)

    return _at_rest(system, params, game, states, payoffs)


def ledger_at(games: Games, game: Integers, states: Floats) -> Floats:
    """(state, 2): the spending and the revenue for each head, in a unit of the model's own time.

    The games must be alike, and the states in the order of their games. A game that has no
    institution gets NaN.
    """
    if not (len(game) and has_ledger(games)):
        return np.full((len(game), 2), np.nan)
    system, params = simplex_system_of(games, ledger=True)

    def accounts(game: Integers, own: Floats) -> Floats:
        shape = _rows_of(params), 64
        return by_owner(accounts_kernel, params, game, (own,), shape, table=system.payoffs)

    return _at_rest(system, params, game, states[:, : system.space.size], accounts)


def types_of(eigenvalues: NDArray[np.complex128]) -> Integers:
    """From (point, eigenvalue), in which whatever counts as 0 is exactly 0."""
    signs = np.sign(eigenvalues.real)
    cases = {
        CENTRE: ((signs == 0) & (eigenvalues.imag != 0)).all(axis=1),
        NON_HYPERBOLIC: (signs == 0).any(axis=1),
        SINK: signs.max(axis=1) < 0,
        SOURCE: signs.min(axis=1) > 0,
    }
    return np.select(list(cases.values()), list(cases), SADDLE)


def _jacobians(
    system: System, params: Params, game: Integers, states: Floats
) -> tuple[Floats, Floats, Floats]:
    """The Jacobians, the `rate_sizes`, and any stand-in for an infinite eigenvalue."""

    def at(game: Integers, states: Floats) -> tuple[Floats, Floats]:
        shape = _rows_of(params), 16
        return by_owner(jacobian_kernel, params, game, (states,), shape, system=system)

    jacobian, sizes = map(np.array, at(game, states))
    fast = np.zeros(len(game))
    if len(rows := _on_switch(system, params, game, states)):
        game, states = game[rows], states[rows]
        planes = params["plane"][game]
        sides = (at(game, side)[0] for side in beside(planes, states))
        mix = mix_at(system, params, game, states)
        jacobian[rows], fast[rows] = sliding_jacobian(planes, states, mix, *sides)
    return jacobian, sizes, fast


def linearised(
    system: System, params: Params, game: Integers, states: Floats, multiple: Flags | bool = False
) -> Linearised:
    """At rest points, of which the `multiple` roots have an eigenvalue of 0 along their own face.

    On an invariant face the Jacobian is triangular in blocks. So its eigenvalues are those along
    the face, and the growth rate of each absent strategy. Taken this way, a tiny growth rate keeps
    all its digits.
    """
    space = system.space
    jacobian, sizes, fast = _jacobians(system, params, game, states[:, : space.size])
    present = (states > 0) | system.has_inflow
    multiple = np.broadcast_to(multiple, len(game))
    values = np.zeros((len(game), space.dimension), complex)
    flat = np.zeros(len(game), int)
    # A strategy is absent (0), a coordinate (1), or takes up what the coordinates gain (2). With
    # the most frequent one in that last part, a slow motion beside a face keeps its digits.
    roles = present.astype(int) + space.is_largest(states.T).T
    kinds = roles @ 3 ** np.arange(space.size)
    for first in np.unique(kinds, return_index=True)[1]:
        role = roles[first]
        rows = kinds == kinds[first]
        face = np.argsort(role, kind="stable")[np.count_nonzero(role == 0) :]
        along = np.linalg.eigvals(space.along_face(jacobian[rows], face))
        terms = sizes[rows][:, face].max(axis=1, keepdims=True)
        least = np.abs(along).min(axis=1, keepdims=True, initial=np.inf)
        zero = np.abs(along) <= np.maximum(least, _ZERO_AT_A_MULTIPLE_ROOT * terms)
        zero &= multiple[rows, None]
        # Rounding gives a double eigenvalue a small imaginary part, and a centre a small real one.
        turns = np.abs(along.imag) > 1e-7 * np.abs(along)
        neutral = turns & (np.abs(along.real) <= _ZERO * terms)
        along = np.where(zero, 0, along.real * ~neutral + 1j * along.imag * turns)
        across = np.diagonal(jacobian[rows], axis1=1, axis2=2)[:, role == 0]
        across = across * (np.abs(across) > _ZERO * sizes[rows][:, role == 0])
        values[rows] = np.hstack([along, across])
        flat[rows] = zero.sum(axis=1)
    slides = np.flatnonzero(fast)
    values[slides, np.abs(values[slides]).argmax(axis=1)] = np.copysign(np.inf, fast[slides])
    return Linearised(jacobian, np.sort(values, axis=1), types_of(values), flat)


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
