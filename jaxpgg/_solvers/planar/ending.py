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


class Chart(NamedTuple):
    """What is known of a game before any orbit is followed."""

    traps: Traps
    enclosure: Enclosure
    at_rest: Array


class Journey(NamedTuple):
    walker: integrator.Walker
    steps: Array
    enclosed: Array
    ending: Array


def _arrival(chart: Chart, params: Params, walker: integrator.Walker) -> Array:
    at = from_logits(walker.state[0], walker.state[1])
    ending = trap_at(chart.traps, at.f, at.z)
    for edge, (axis, side) in enumerate([(1, -1), (1, 1), (0, -1), (0, 1)]):
        near = (side * walker.state[axis] > _AT_LINE) & (
            side * walker.rates[axis] > _CLOSING * params["c"]
        )
        # Beside a corner, the orbit may only be passing on its way along the next edge.
        settled = (jnp.abs(walker.state[1 - axis]) < _AT_LINE) | (
            jnp.abs(walker.rates[1 - axis]) < 1e-8 * params["c"]
        )
        ending = jnp.where(
            chart.at_rest[edge] & near & settled, jnp.int8(FIRST_LINE + edge), ending
        )
    return ending


def _crosses_inside(
    enclosure: Enclosure, before: integrator.Walker, after: integrator.Walker, passed: Array
) -> Array:
    crosses = (before.state[1] > enclosure.v) != (after.state[1] > enclosure.v)
    bulge = passed * jnp.maximum(jnp.abs(before.rates[0]), jnp.abs(after.rates[0])) / 2
    least, most = (
        pick(before.state[0], after.state[0]) - enclosure.u for pick in (jnp.minimum, jnp.maximum)
    )
    return crosses & (least > 0) & (most + bulge < enclosure.radius)


def begin(rule: Rule, params: Params, chart: Chart, state: State) -> Journey:
    walker = integrator.set_out(logit_rates, rule, params, state)
    return Journey(
        walker, jnp.int32(0), chart.enclosure.everywhere, _arrival(chart, params, walker)
    )


def until_it_ends(
    rule: Rule, params: Params, chart: Chart, tolerance: Array, max_steps: Array
) -> Loop:
    # An enclosed orbit goes on while it may yet reach an inner sink, whose x is known.
    may_settle = (jnp.asarray(INNER)[chart.traps.slot] & (chart.traps.level > 0)).any()

    def finished(_: Any, journey: Journey) -> Array:
        return (
            (journey.ending >= 0) | (journey.enclosed & ~may_settle) | (journey.steps >= max_steps)
        )

    def advance(_: Any, journey: Journey) -> Journey:
        going = ~finished(None, journey)
        walker, passed = integrator.step(logit_rates, rule, params, journey.walker, tolerance)
        crosses = going & _crosses_inside(chart.enclosure, journey.walker, walker, passed)
        ending = jnp.where(going, _arrival(chart, params, walker), journey.ending)
        return Journey(walker, journey.steps + 1, journey.enclosed | crosses, ending)

    def result(_: Any, journey: Journey) -> Array:
        otherwise = jnp.where(journey.enclosed, jnp.int8(ENCLOSED), jnp.int8(UNDECIDED))
        return jnp.where(journey.ending >= 0, journey.ending, otherwise)

    return Loop(advance, finished, result)
