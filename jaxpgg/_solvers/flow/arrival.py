"""Following an orbit until x reaches a level, or until it is certain that it never will.

The steps are in divided time. The model's own time, the spending and the revenue are integrals
along the orbit. So an orbit that lingers near N, where the two times differ by any factor, takes no
more steps than another.

The level is approached as in Newton's method: no step goes past the time at which logit x would
reach the level at its present rate. The last short stretch is a straight line.

On the square, each step also tests whether the orbit will never arrive. On a simplex that is left
to the solver of the game, which knows its attractors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits, on_square
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow.integrator import Integrator
from jaxpgg._solvers.flow.integrators import integrator_for

OPEN, ARRIVED, NEVER = range(3)
# The last stretch is at most this part of the time in which the orbit's rates change. It is taken
# as a straight line, which errs by the square of this part.
_LAST_PART = 1e-4
# On the square, an orbit stays at a sink that is this near, and far nearer than the level.
_AT_SINK = 1e-6
# Where the clock runs this much faster than the divided time, as right beside N, it is not kept.
_SLOWEST = 1e60


class Goal(NamedTuple):
    """The x to reach, the error allowed in a step, and the steps after which the answer is open."""

    level: AnyArray
    tolerance: AnyArray
    max_steps: AnyArray


# What does not change along an orbit.
Fixed = tuple[Params, Goal]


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


@dataclass(frozen=True)
class Course:
    """How orbits are followed to a level. It is a static argument of kernels.

    If it is `rolled`, the stages of a step are a loop, which compiles faster and runs slower.
    """

    system: System
    rolled: bool

    def by_columns(self, params: Params) -> Params:
        """The params of many games, in the form that is fastest under `vmap`."""
        return params

    def _never_arrives(self, params: Params, now: Progress, room: Array) -> Array:
        """Whether that is certain. `room` is how far x lies below the level."""
        return jnp.zeros_like(room, bool)

    def _logs_in(self, state: State) -> AnyArray:
        """What the solver needs of an orbit's last state, to tell if it will never arrive."""
        return state[0]

    def _integrator(self, params: Params, rolled: bool = False) -> Integrator:
        return integrator_for(self.system).with_totals(self.system, params, rolled)

    def _way_left(self, fixed: Fixed, current: Stepping) -> tuple[Array, Array, Array]:
        """x, the divided time to the level at the present rate, and whether that is negligible."""
        params, goal = fixed
        integrator = self._integrator(params)
        x, rest = integrator.x_and_rest(current.state)
        growth, speed = integrator.speeds(current)
        gap = jnp.log(goal.level / (1 - goal.level) * rest / x)
        time = jnp.where(growth > 0, gap / growth, jnp.inf)
        return x, time, jnp.abs(time) * (speed + 0.1 / current.size) < _LAST_PART

    def begin(self, fixed: Fixed, start: Array) -> Progress:
        """For a start below the level."""
        zero = jnp.zeros_like(start[0])
        integrator = self._integrator(fixed[0])
        current = integrator.begin((*integrator.unknowns_at(start), zero, zero, zero))
        return Progress(current, zero, (zero, zero), current.rates[-3])

    def advance(self, fixed: Fixed, now: Progress) -> Progress:
        """No step passes the point where x would reach the level at its present rate."""
        params, goal = fixed
        x, time, there = self._way_left(fixed, now.current)
        current, _ = self._integrator(params, self.rolled).step(now.current, goal.tolerance, time)
        late = 2 * now.steps >= goal.max_steps
        peaks = jnp.maximum(now.peaks[0], x * ~late), jnp.maximum(now.peaks[1], x * late)
        moved = Progress(current, now.steps + 1, peaks, jnp.maximum(now.slowest, current.rates[-3]))
        return choose(there | (now.steps >= goal.max_steps), now, moved)

    def _status(self, fixed: Fixed, now: Progress) -> Array:
        params, goal = fixed
        x, _, there = self._way_left(fixed, now.current)
        never = self._never_arrives(params, now, goal.level - x)
        return jnp.where(
            there & (now.slowest < _SLOWEST), ARRIVED, jnp.where(never & ~there, NEVER, OPEN)
        )

    def finished(self, fixed: Fixed, now: Progress) -> Array:
        stopped = self._way_left(fixed, now.current)[2] | (now.steps >= fixed[1].max_steps)
        return stopped | (self._status(fixed, now) != OPEN)

    def result(self, fixed: Fixed, now: Progress) -> Outcome:
        time = self._way_left(fixed, now.current)[1]
        state, rates, _ = now.current
        totals = tuple(
            value + time * rate for value, rate in zip(state[-3:], rates[-3:], strict=True)
        )
        return Outcome(self._status(fixed, now), totals, now.peaks, self._logs_in(state))


@dataclass(frozen=True)
class CourseOnSquare(Course):
    """It is `ordered` under the paper's two schemes, whose flow preserves order."""

    system: SquareSystem
    ordered: bool

    def by_columns(self, params: Params) -> Params:
        return self.system.payoffs.by_columns(params)

    def _never_arrives(self, params: Params, now: Progress, room: Array) -> Array:
        u, v = now.current.state[:2]
        gain, exit_rate = now.current.rates[:2]
        at = from_logits(u, v)
        # Along an edge x never turns back.
        never = (u == -jnp.inf) | (v == jnp.inf)
        never |= (v == -jnp.inf) & (gain <= 0) | (u == jnp.inf) & (exit_rate >= 0)
        if self.ordered:
            # Once u and w both fall they always will, and x falls with them.
            own = jnp.where(params["reward_weight"] > 0, -at.f, at.not_f)
            never |= (gain < 0) & (own * gain < exit_rate)
        return never | _stays_at_a_sink(self.system, params, now, room)

    def _logs_in(self, state: State) -> AnyArray:
        return ()
