"""Following an orbit until x reaches a level, or until it is certain that it never will.

The steps are in divided time. The model's own time, the spending and the revenue are integrals
along the orbit. So an orbit that lingers near N, where the two times differ by any factor, takes no
more steps than another.

The level is approached as in Newton's method: no step goes past the time at which logit x would
reach the level at its present rate. The last short stretch is a straight line.

On the square, each step also tests whether the orbit will never arrive. On a simplex that is left
to the solver of the game, which knows its attractors.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits, on_square
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow.integrator import Integrator
from jaxpgg._solvers.flow.integrators import integrator_for

OPEN, ARRIVED, NEVER = range(3)
# Of the orbit's own pace. The last part of the way is a straight line, which errs by its square.
_LAST_PART = 1e-4
# On the square. So near a sink, and far nearer than to the level, an orbit stays.
_AT_SINK = 1e-6
# Where the clock runs this much faster than the divided time, as right beside N, it is not kept.
_SLOWEST = 1e60


class Goal(NamedTuple):
    """The x to reach, the error allowed in a step, and the steps after which the answer is open."""

    level: AnyArray
    tolerance: AnyArray
    max_steps: AnyArray


class Progress(NamedTuple):
    """An orbit so far. Its unknowns are the coordinates, the time, the spending and the revenue.

    `peaks` has the largest x in the first half of the allowed steps, and in the second. `slowest`
    is the largest rate of the clock.
    """

    current: Stepping
    steps: Array
    peaks: State
    slowest: Array


class Outcome(NamedTuple):
    """`totals` are the time, the spending and the revenue at the arrival.

    On a simplex, `logs` holds those of the last state.
    """

    status: AnyArray
    totals: AnyArray
    peaks: AnyArray
    logs: AnyArray


def _integrator(system: System, params: Params, rolled: bool = False) -> Integrator:
    return integrator_for(system).with_totals(system, params, rolled)


def _way_left(
    system: System, fixed: tuple[Params, Goal], current: Stepping
) -> tuple[Array, Array, Array]:
    """x, the divided time to the level at the present rate, and whether that is all but nothing."""
    params, goal = fixed
    integrator = _integrator(system, params)
    x, rest = integrator.x_and_rest(current.state)
    growth, speed = integrator.speeds(current)
    gap = jnp.log(goal.level / (1 - goal.level) * rest / x)
    time = jnp.where(growth > 0, gap / growth, jnp.inf)
    return x, time, jnp.abs(time) * (speed + 0.1 / current.size) < _LAST_PART


def begin(system: System, fixed: tuple[Params, Goal], start: Array) -> Progress:
    zero = jnp.zeros_like(start[0])
    integrator = _integrator(system, fixed[0])
    current = integrator.begin((*integrator.unknowns_at(start), zero, zero, zero))
    return Progress(current, zero, (zero, zero), current.rates[-3])


def _advance(system: System, rolled: bool, fixed: tuple[Params, Goal], now: Progress) -> Progress:
    """No step passes the point where x would reach the level at its present rate."""
    params, goal = fixed
    x, time, there = _way_left(system, fixed, now.current)
    current, _ = _integrator(system, params, rolled).step(now.current, goal.tolerance, time)
    late = 2 * now.steps >= goal.max_steps
    peaks = jnp.maximum(now.peaks[0], x * ~late), jnp.maximum(now.peaks[1], x * late)
    moved = Progress(current, now.steps + 1, peaks, jnp.maximum(now.slowest, current.rates[-3]))
    return choose(there | (now.steps >= goal.max_steps), now, moved)


def _stays_at_a_sink(system: SquareSystem, params: Params, now: Progress, room: Array) -> Array:
    """Whether Newton's step to a rest point is tiny, and that point is a sink.

    On an edge, only the flow along the edge counts.
    """

    def field(f: Array, z: Array) -> State:
        gain, exit_rate = system.logit_rates(params, on_square(f, z))
        return f * (1 - f) * gain, z * (1 - z) * exit_rate

    place = from_logits(*now.current.state[:2])[::2]
    one = jnp.ones_like(room)
    (rates, (a, c)), (_, (b, d)) = (
        jax.jvp(field, place, way) for way in ((one, 0 * one), (0 * one, one))
    )
    has_f, has_z = map(jnp.isfinite, now.current.state[:2])
    rates = (rates[0] * has_f, rates[1] * has_z)
    b = b * (has_f & has_z)
    a = jnp.where(has_f, a, -1)
    c = c * (has_f & has_z)
    d = jnp.where(has_z, d, -1)
    step = jnp.abs(d * rates[0] - b * rates[1]) + jnp.abs(a * rates[1] - c * rates[0])
    return (a + d < 0) & (step < (a * d - b * c) * jnp.minimum(_AT_SINK, 1e-3 * room))


def _never_arrives(
    system: SquareSystem, ordered: bool, params: Params, now: Progress, room: Array
) -> Array:
    """`room` is how far x lies below the level."""
    (u, v, *_), (gain, exit_rate, *_) = now.current.state, now.current.rates
    at = from_logits(u, v)
    # Along an edge x never turns back.
    never = (u == -jnp.inf) | (v == jnp.inf)
    never |= (v == -jnp.inf) & (gain <= 0) | (u == jnp.inf) & (exit_rate >= 0)
    if ordered:
        # Once u and w both fall they always will, and x falls with them.
        own = jnp.where(params["reward_weight"] > 0, -at.f, at.not_f)
        never |= (gain < 0) & (own * gain < exit_rate)
    return never | _stays_at_a_sink(system, params, now, room)


def _status(system: System, ordered: bool, fixed: tuple[Params, Goal], now: Progress) -> Array:
    params, goal = fixed
    x, _, there = _way_left(system, fixed, now.current)
    never = jnp.zeros_like(there)
    if isinstance(system, SquareSystem):
        never = _never_arrives(system, ordered, params, now, goal.level - x)
    return jnp.where(
        there & (now.slowest < _SLOWEST), ARRIVED, jnp.where(never & ~there, NEVER, OPEN)
    )


def until_arrival(system: System, ordered: bool, rolled: bool) -> Loop:
    """For a start below the level. `ordered` says that the rule is one of the paper's two."""

    def finished(fixed: tuple[Params, Goal], now: Progress) -> Array:
        stopped = _way_left(system, fixed, now.current)[2] | (now.steps >= fixed[1].max_steps)
        return stopped | (_status(system, ordered, fixed, now) != OPEN)

    def result(fixed: tuple[Params, Goal], now: Progress) -> Outcome:
        time = _way_left(system, fixed, now.current)[1]
        state, rates, _ = now.current
        totals = tuple(
            value + time * rate for value, rate in zip(state[-3:], rates[-3:], strict=True)
        )
        logs = () if isinstance(system, SquareSystem) else state[0]
        return Outcome(_status(system, ordered, fixed, now), totals, now.peaks, logs)

    return Loop(partial(_advance, system, rolled), finished, result)
