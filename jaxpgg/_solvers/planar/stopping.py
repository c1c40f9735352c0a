"""The kernel that steps sampled orbits on the square, and the tests that stop them.

An orbit stops when it enters a trap. In games that have them, it also stops at a line of rest
points, at a corner that is not hyperbolic, or far enough into an attracting heteroclinic cycle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.rows import unstacked
from jaxpgg._numerics.stepping import Stepping
from jaxpgg._solvers.flow.in_logits import LogitIntegrator
from jaxpgg._solvers.planar.perimeter import ALONG
from jaxpgg._solvers.planar.traps import TRAPS
from jaxpgg._solvers.traps import Traps, trap_at

# An ending is the number of a trap, or one of these. Edges and corners are as on the perimeter.
OPEN = -1
AT_EDGE = TRAPS
AT_CORNER = TRAPS + 4
ON_CURVE = TRAPS + 8
IN_LOOP = TRAPS + 9
# In logits: near enough to stay at a line, at a corner that may attract, and in a loop that does.
_AT_LINE = 21.0
_AT_CORNER = 60.0
_IN_LOOP = 500.0
# For each edge, the sign of the logit that is infinite there. For each corner, both signs.
_SIDES = (-1, 1, 1, -1)
_CORNERS = ((-1, -1), (1, -1), (1, 1), (-1, 1))
# The steps between two refills of the lanes.
_ROUND_STEPS = 4


class Goals(NamedTuple):
    """What an orbit of one game can run into. All but the traps are flags.

    There is one for each edge that is at rest, one for each corner that is not hyperbolic, one for
    an inner line of rest points, and one for an attracting heteroclinic cycle.
    """

    traps: Traps
    edges: AnyArray
    corners: AnyArray
    curve: AnyArray
    loop: AnyArray


class Orbit(NamedTuple):
    current: Stepping
    steps: Array
    ending: Array


def _has_stopped(system: SquareSystem, params: Params, current: Stepping) -> Array:
    """Whether it is all but on a line of rest points, along which the Jacobian is singular."""

    def rates(u: Array, v: Array) -> tuple[Array, Array]:
        return system.logit_rates(params, from_logits(u, v))

    (a, b), (c, d) = jax.jacfwd(rates, (0, 1))(*current.state)
    speed = jnp.abs(current.rates[0]) + jnp.abs(current.rates[1])
    pull = -(a + d)
    return (speed == 0) | (speed < 1e-4 * pull) & (jnp.abs(a * d - b * c) < 1e-2 * pull**2)


def _ending(
    system: SquareSystem, lines: bool, params: Params, goals: Goals, current: Stepping
) -> Array:
    state, rates, _ = current
    at = from_logits(*state)
    ending = trap_at(goals.traps, (at.f, at.z), jnp.int8(OPEN))
    if not lines:
        return ending
    for edge, (along, side) in enumerate(zip(ALONG.tolist(), _SIDES, strict=True)):
        depth, closing = side * state[1 - along], side * rates[1 - along]
        # If it still moves along the edge, it is only passing.
        stays = (depth > _AT_LINE) & (jnp.abs(rates[along]) < 1e-4 * closing)
        ending = jnp.where(goals.edges[edge] & stays, jnp.int8(AT_EDGE + edge), ending)
    for corner, sides in enumerate(_CORNERS):
        f, z = (
            (side * y > _AT_CORNER) & (side * rate > 0)
            for side, y, rate in zip(sides, state, rates, strict=True)
        )
        ending = jnp.where(goals.corners[corner] & f & z, jnp.int8(AT_CORNER + corner), ending)
    far_out = jnp.abs(state[0]) + jnp.abs(state[1]) > _IN_LOOP
    ending = jnp.where(goals.loop & far_out, jnp.int8(IN_LOOP), ending)
    on_curve = goals.curve & _has_stopped(system, params, current)
    return jnp.where((ending == OPEN) & on_curve, jnp.int8(ON_CURVE), ending)


@Kernel
def ending_kernel(
    batch: tuple[tuple[Params, Goals], Array, Array],
    live: Array,
    tolerance: Array,
    *,
    system: SquareSystem,
    lines: bool,
    lanes: int,
    wide: bool,
) -> tuple[Array, Array, Array]:
    """A row has one game's params and goals and, for each start, its steps and its logits.

    With `lines` all the goals count, and otherwise only the traps. It returns each start's ending
    and its last logits.
    """
    (params, goals), budgets, logits = batch
    rows = (system.payoffs.by_columns(params), jax.tree.map(unstacked, goals))
    width = budgets.shape[1]

    def begin(game: tuple[Params, Goals], u: Array, v: Array, steps: Array) -> Orbit:
        current = LogitIntegrator(system, game[0], system.logit_rates).begin((u, v))
        return Orbit(current, steps, _ending(system, lines, *game, current))

    def finished(_: object, orbit: Orbit) -> Array:
        return (orbit.ending != OPEN) | (orbit.steps <= 0)

    def advance(game: tuple[Params, Goals], orbit: Orbit) -> Orbit:
        integrator = LogitIntegrator(system, game[0], system.logit_rates)
        current, _ = integrator.step(orbit.current, tolerance)
        moved = Orbit(current, orbit.steps - 1, _ending(system, lines, *game, current))
        return choose(finished(None, orbit), orbit, moved)

    def result(_: object, orbit: Orbit) -> tuple[Array, ...]:
        return orbit.ending, *orbit.current.state

    first = jax.vmap(jax.vmap(begin, (None, 0, 0, 0)))(
        rows, logits[..., 0], logits[..., 1], budgets
    )
    wanted = (live[:, None] & ~finished(None, first)).ravel()
    first = jax.tree.map(jnp.ravel, first)

    def load(numbers: Array) -> tuple[tuple[Params, Goals], Orbit]:
        return take(rows, numbers // width), take(first, numbers)

    found = run_packed(
        Loop(advance, finished, result),
        load,
        wanted,
        result(None, first),
        lanes,
        _ROUND_STEPS,
        wide,
    )
    return jax.tree.map(lambda column: column.reshape(-1, width), found)
