"""Many starts of many games, each followed until it is trapped or has come to rest on a line."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.coordinates import from_logits
from jaxpgg._model.field import logit_rates
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.rows import unstacked
from jaxpgg._numerics.stepping import Stepping
from jaxpgg._solvers.flow import integrator
from jaxpgg._solvers.planar.perimeter import ALONG
from jaxpgg._solvers.planar.traps import TRAPS, Traps

# An ending is the number of a trap, or one of these. Edges and corners are as on the perimeter.
OPEN, AT_EDGE, AT_CORNER, ON_CURVE, IN_LOOP = -1, TRAPS, TRAPS + 4, TRAPS + 8, TRAPS + 9
# In logits: near enough to stay at a line, at a corner that may attract, and in a loop that does.
_AT_LINE, _AT_CORNER, _IN_LOOP = 21.0, 60.0, 500.0
_SIDES = (-1, 1, 1, -1)
_CORNERS = ((-1, -1), (1, -1), (1, 1), (-1, 1))
_ROUND_STEPS = 4


class Goals(NamedTuple):
    """What an orbit of a game can run into: traps, lines of rest points, corners and a loop."""

    traps: Traps
    edges: Any
    corners: Any
    curve: Any
    loop: Any


class Orbit(NamedTuple):
    current: Stepping
    steps: Array
    ending: Array


def _has_stopped(rule: Rule, params: Params, current: Stepping) -> Array:
    """Whether it is all but on a line of rest points, along which the Jacobian is singular."""
    (a, b), (c, d) = jax.jacfwd(lambda u, v: logit_rates(rule, params, from_logits(u, v)), (0, 1))(
        *current.state
    )
    speed, pull = jnp.abs(current.rates[0]) + jnp.abs(current.rates[1]), -(a + d)
    return (speed == 0) | (speed < 1e-4 * pull) & (jnp.abs(a * d - b * c) < 1e-2 * pull**2)


def _ending(rule: Rule, lines: bool, params: Params, goals: Goals, current: Stepping) -> Array:
    (state, rates, _), at, ending = current, from_logits(*current.state), jnp.int8(OPEN)
    for number, trap in enumerate(map(Traps._make, zip(*goals.traps, strict=True))):
        ending = jnp.where(
            trap.height(at.f - trap.f, at.z - trap.z) < trap.level, jnp.int8(number), ending
        )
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
    ending = jnp.where(
        goals.loop & (jnp.abs(state[0]) + jnp.abs(state[1]) > _IN_LOOP), jnp.int8(IN_LOOP), ending
    )
    return jnp.where(
        (ending == OPEN) & goals.curve & _has_stopped(rule, params, current),
        jnp.int8(ON_CURVE),
        ending,
    )


@Kernel
def ending_kernel(
    batch: tuple[Params, Goals, Array, Array],
    live: Array,
    tolerance: Array,
    *,
    rule: Rule,
    lines: bool,
    lanes: int,
    wide: bool,
) -> tuple[Array, Array, Array]:
    """A row has one game's params and goals, a count of steps for each start, and their logits.

    With `lines`, all the goals count, and otherwise only the traps.
    """
    params, goals, budgets, logits = batch
    rows, width = (rule.by_columns(params), jax.tree.map(unstacked, goals)), budgets.shape[1]

    def begin(game: tuple[Params, Goals], u: Array, v: Array, steps: Array) -> Orbit:
        current = integrator.initialise(logit_rates, rule, game[0], (u, v))
        return Orbit(current, steps, _ending(rule, lines, *game, current))

    def finished(_: object, orbit: Orbit) -> Array:
        return (orbit.ending != OPEN) | (orbit.steps <= 0)

    def advance(game: tuple[Params, Goals], orbit: Orbit) -> Orbit:
        current, _ = integrator.step(logit_rates, rule, game[0], orbit.current, tolerance)
        moved = Orbit(current, orbit.steps - 1, _ending(rule, lines, *game, current))
        return choose(finished(None, orbit), orbit, moved)

    def result(_: object, orbit: Orbit) -> tuple[Array, ...]:
        return orbit.ending, *orbit.current.state

    first = jax.vmap(jax.vmap(begin, (None, 0, 0, 0)))(
        rows, logits[..., 0], logits[..., 1], budgets
    )
    wanted, first = (live[:, None] & ~finished(None, first)).ravel(), jax.tree.map(jnp.ravel, first)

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
