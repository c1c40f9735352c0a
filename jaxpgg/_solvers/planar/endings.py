"""How an orbit of any rule ends: in a trap, on a line of rest points, or enclosed."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.coordinates import from_logits
from jaxpgg._model.field import logit_rates
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.steppers import State
from jaxpgg._solvers.flow import integrator
from jaxpgg._solvers.planar.cycles import Enclosure
from jaxpgg._solvers.planar.equilibria import EDGES, INNER
from jaxpgg._solvers.planar.traps import TRAPS, Traps, trap_at

# An ending is the number of a trap, FIRST_LINE plus that of an edge, or one of the last two.
FIRST_LINE = TRAPS
ENCLOSED = FIRST_LINE + len(EDGES)
UNDECIDED = ENCLOSED + 1
ENDINGS = UNDECIDED + 1
# An orbit this near a line of rest points, in logits, and closing in at this rate, stays there.
_AT_LINE, _CLOSING = 21.0, 1e-5


class Attractors(NamedTuple):
    """What is known of a game before any orbit is followed."""

    traps: Traps
    enclosure: Enclosure
    at_rest: Array


class Orbit(NamedTuple):
    current: integrator.Integrator
    steps: Array
    enclosed: Array
    ending: Array


def _arrival(attractors: Attractors, params: Params, current: integrator.Integrator) -> Array:
    at = from_logits(current.state[0], current.state[1])
    ending = trap_at(attractors.traps, at.f, at.z)
    for edge, (axis, side) in enumerate([(1, -1), (1, 1), (0, -1), (0, 1)]):
        near = (side * current.state[axis] > _AT_LINE) & (
            side * current.rates[axis] > _CLOSING * params["c"]
        )
        # Beside a corner, the orbit may only be passing on its way along the next edge.
        settled = (jnp.abs(current.state[1 - axis]) < _AT_LINE) | (
            jnp.abs(current.rates[1 - axis]) < 1e-8 * params["c"]
        )
        ending = jnp.where(
            attractors.at_rest[edge] & near & settled, jnp.int8(FIRST_LINE + edge), ending
        )
    return ending


def _crosses_inside(
    enclosure: Enclosure, before: integrator.Integrator, after: integrator.Integrator, passed: Array
) -> Array:
    crosses = (before.state[1] > enclosure.v) != (after.state[1] > enclosure.v)
    bulge = passed * jnp.maximum(jnp.abs(before.rates[0]), jnp.abs(after.rates[0])) / 2
    least, most = (
        pick(before.state[0], after.state[0]) - enclosure.u for pick in (jnp.minimum, jnp.maximum)
    )
    return crosses & (least > 0) & (most + bulge < enclosure.radius)


def begin(rule: Rule, params: Params, attractors: Attractors, state: State) -> Orbit:
    current = integrator.initialise(logit_rates, rule, params, state)
    return Orbit(
        current,
        jnp.int32(0),
        attractors.enclosure.everywhere,
        _arrival(attractors, params, current),
    )


def until_it_ends(
    rule: Rule, params: Params, attractors: Attractors, tolerance: Array, max_steps: Array
) -> Loop:
    # An enclosed orbit goes on while it may yet reach an inner sink, whose x is known.
    may_settle = (jnp.asarray(INNER)[attractors.traps.slot] & (attractors.traps.level > 0)).any()

    def finished(_: Any, orbit: Orbit) -> Array:
        return (orbit.ending >= 0) | (orbit.enclosed & ~may_settle) | (orbit.steps >= max_steps)

    def advance(_: Any, orbit: Orbit) -> Orbit:
        going = ~finished(None, orbit)
        current, passed = integrator.step(logit_rates, rule, params, orbit.current, tolerance)
        crosses = going & _crosses_inside(attractors.enclosure, orbit.current, current, passed)
        ending = jnp.where(going, _arrival(attractors, params, current), orbit.ending)
        return Orbit(current, orbit.steps + 1, orbit.enclosed | crosses, ending)

    def result(_: Any, orbit: Orbit) -> Array:
        otherwise = jnp.where(orbit.enclosed, jnp.int8(ENCLOSED), jnp.int8(UNDECIDED))
        return jnp.where(orbit.ending >= 0, orbit.ending, otherwise)

    return Loop(advance, finished, result)
