"""Following an orbit until x reaches a level, or until it is certain that it never will.

The steps are in divided time. The model's own time, the spending and the revenue are integrals
along the orbit. So an orbit that lingers near N, where the two times differ by any factor, takes no
more steps than another.

The level is approached as in Newton's method: no step goes past the time at which logit x would
reach the level at its present rate. The last short stretch is a straight line.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits, on_square
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow.integrator import LogitIntegrator

OPEN, ARRIVED, NEVER = range(3)
# Of the orbit's own pace. The last part of the way is a straight line, which errs by its square.
_LAST_PART = 1e-4
# On the square. So near a sink, and far nearer than to the level, an orbit stays.
_AT_SINK = 1e-6
# Nearer to N than this logit, the clock is not kept.
_DEEPEST = 140


class Goal(NamedTuple):
    """The x to reach, the error allowed in a step, and the steps after which the answer is open."""

    level: AnyArray
    tolerance: AnyArray
    max_steps: AnyArray


class Progress(NamedTuple):
    """An orbit so far. Its unknowns are the logits, the time, the spending and the revenue.

    `peaks` has the largest x in the first half of the allowed steps, and in the second. `deepest`
    is the largest logit z.
    """

    current: Stepping
    steps: Array
    peaks: State
    deepest: Array


class Outcome(NamedTuple):
    """`totals` are the time, the spending and the revenue at the arrival."""

    status: AnyArray
    totals: AnyArray
    peaks: AnyArray


def _integrator(system: SquareSystem, params: Params, rolled: bool = False) -> LogitIntegrator:
    def field(params: Params, at: Point) -> State:
        pace = 1 / system.payoffs.chance_to_play(params, at)
        return *system.logit_rates(params, at), pace, *system.divided_ledger(params, at)

    return LogitIntegrator(system, params, field, rolled)


def _way_left(goal: Goal, current: Stepping) -> tuple[Array, Array, Array]:
    """x, the divided time to the level at the present rate, and whether that is all but nothing."""
    at = from_logits(*current.state[:2])
    gain, exit_rate, *_ = current.rates
    x = at.f * at.not_z
    rest = at.z + at.not_f * at.not_z
    growth = (at.not_f * gain - at.z * exit_rate) / rest
    gap = jnp.log(goal.level / (1 - goal.level) * rest / x)
    time = jnp.where(growth > 0, gap / growth, jnp.inf)
    pace = jnp.abs(gain) + jnp.abs(exit_rate) + 0.1 / current.size
    return x, time, jnp.abs(time) * pace < _LAST_PART


def begin(system: SquareSystem, fixed: tuple[Params, Goal], u: Array, v: Array) -> Progress:
    zero = jnp.zeros_like(u)
    current = _integrator(system, fixed[0]).begin((u, v, zero, zero, zero))
    return Progress(current, zero, (zero, zero), v)


def _advance(
    system: SquareSystem, rolled: bool, fixed: tuple[Params, Goal], now: Progress
) -> Progress:
    """No step passes the point where x would reach the level at its present rate."""
    params, goal = fixed
    x, time, there = _way_left(goal, now.current)
    current, _ = _integrator(system, params, rolled).step(now.current, goal.tolerance, time)
    late = 2 * now.steps >= goal.max_steps
    peaks = jnp.maximum(now.peaks[0], x * ~late), jnp.maximum(now.peaks[1], x * late)
    moved = Progress(current, now.steps + 1, peaks, jnp.maximum(now.deepest, current.state[1]))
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


def _status(
    system: SquareSystem, ordered: bool, fixed: tuple[Params, Goal], now: Progress
) -> Array:
    params, goal = fixed
    (u, v, *_), (gain, exit_rate, *_) = now.current.state, now.current.rates
    at = from_logits(u, v)
    x, _, there = _way_left(goal, now.current)
    # Along an edge x never turns back.
    never = (u == -jnp.inf) | (v == jnp.inf)
    never |= (v == -jnp.inf) & (gain <= 0) | (u == jnp.inf) & (exit_rate >= 0)
    if ordered:
        # Once u and w both fall they always will, and x falls with them.
        own = jnp.where(params["reward_weight"] > 0, -at.f, at.not_f)
        never |= (gain < 0) & (own * gain < exit_rate)
    never |= _stays_at_a_sink(system, params, now, goal.level - x)
    return jnp.where(
        there & (now.deepest < _DEEPEST), ARRIVED, jnp.where(never & ~there, NEVER, OPEN)
    )


def until_arrival(system: SquareSystem, ordered: bool, rolled: bool) -> Loop:
    """For a start below the level. `ordered` says that the rule is one of the paper's two."""

    def finished(fixed: tuple[Params, Goal], now: Progress) -> Array:
        stopped = _way_left(fixed[1], now.current)[2] | (now.steps >= fixed[1].max_steps)
        return stopped | (_status(system, ordered, fixed, now) != OPEN)

    def result(fixed: tuple[Params, Goal], now: Progress) -> Outcome:
        time = _way_left(fixed[1], now.current)[1]
        state, rates, _ = now.current
        totals = tuple(
            value + time * rate for value, rate in zip(state[2:], rates[2:], strict=True)
        )
        return Outcome(_status(system, ordered, fixed, now), totals, now.peaks)

    return Loop(partial(_advance, system, rolled), finished, result)
