"""Optimal control: the schedule δ(t) with which a start reaches a level for the least cost.

The problem is to minimise a cost J, the effort ∫ δ² dt or the spending, over the schedule and its
length T, subject to g = logit(level) - logit(x(T)) ≤ 0.

The schedule is linear between equally spaced times, so it is a few dozen numbers. The orbit is
integrated in even steps, and J and g are differentiated through those steps. The constraint is met
by the augmented Lagrangian method (Nocedal and Wright, Numerical Optimization, chapter 17). Each
round minimises J + max(0, λ + ρg)² / 2ρ by L-BFGS, and then sets λ to max(0, λ + ρg).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits
from jaxpgg._model.steering import Schedule
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.loop import run_alone
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.flow import arrival

# A schedule has so many linear pieces, and so many first guesses are improved.
PIECES = 32
GUESSES = 4
_STEPS_IN_A_PIECE = 2
# The penalty ρ, for a cost that is scaled to about 1, and the number of updates of λ.
_PENALTY = 0.15
_ROUNDS = 12
# A round ends after so many evaluations, or at a step this small. L-BFGS remembers so many steps.
_EVALUATIONS = 200
_TOLERANCE = 1e-7
_MEMORY = 30
# A start on an edge is moved in to this logit, which the optimiser cannot tell from the edge.
_EDGE = 140.0
_REPLAY_TOLERANCE = 1e-11
_REPLAY_STEPS = 200_000


class Problem(NamedTuple):
    """The `start` is in logits. `tops` are the largest δ, and reward weight, that may be used."""

    start: AnyArray
    level: AnyArray | float
    tops: Params
    counts_spending: AnyArray | bool


class Attempt(NamedTuple):
    """A schedule, its cost by the optimiser's own steps, and how much its last round moved that."""

    schedule: Schedule
    cost: Array
    change: Array


def effort_of(times: AnyArray, deltas: AnyArray) -> AnyArray:
    """The integral of δ², for a δ that is linear between these times."""
    first, last = deltas[:-1], deltas[1:]
    return ((times[1:] - times[:-1]) * (first * first + first * last + last * last)).sum() / 3


def _cost_and_shortfall(
    system: SquareSystem, params: Params, problem: Problem, schedule: Schedule
) -> tuple[Array, Array]:
    """J and g. The state is the two logits and the spending.

    The steps are scanned. Under `vmap`, `diffeqsolve` checks its loop counters in a callback to the
    host. A kernel with a callback cannot be cached, nor compiled for a GPU that is not present.
    """
    import diffrax

    from jaxpgg._numerics.steppers import FlatTsit5

    stepper = FlatTsit5()
    steps = PIECES * _STEPS_IN_A_PIECE
    moves = jnp.isfinite(problem.start)

    @diffrax.ODETerm
    def field(part: Any, state: tuple[Array], ends: Any) -> tuple[Array]:
        """Within one step, whose time runs from 0 to 1, and which has these values at its ends."""
        now = {**params, **{name: a + part * (b - a) for name, (a, b) in ends.items()}}
        at = from_logits(*state[0][:2])
        rates = moves * jnp.stack(system.own_time_rates(now, at))
        return (schedule.t[-1] / steps * jnp.append(rates, system.ledger_rates(now, at)[0]),)

    # Taking a step again for the gradient is quicker than storing all that it computed.
    @partial(jax.checkpoint, prevent_cse=False)
    def step(carry: Any, ends: Any) -> tuple[Any, None]:
        state, _, _, rate, _ = stepper.step(field, 0.0, 1.0, carry[0], ends, carry[1], False)
        return (state, rate), None

    places = np.arange(steps + 1) / _STEPS_IN_A_PIECE
    values = {k: jnp.interp(places, np.arange(PIECES + 1), v) for k, v in schedule.values.items()}
    ends = {name: (v[:-1], v[1:]) for name, v in values.items()}
    start = (jnp.append(jnp.clip(problem.start, -_EDGE, _EDGE), 0),)
    rate = stepper.init(field, 0.0, 1.0, start, taken(ends, 0))
    ((u, v, spending),), _ = lax.scan(step, (start, rate), ends)[0]
    end = from_logits(u, v)
    odds = end.f * end.not_z / (end.z + end.not_f * end.not_z)
    effort = effort_of(schedule.t, schedule.values["delta"])
    cost = jnp.where(problem.counts_spending, spending, effort)
    return cost, jnp.log(problem.level / (1 - problem.level) / odds)


def _improved(
    system: SquareSystem, params: Params, problem: Problem, guess: Schedule, longest: Array
) -> Attempt:
    """The local optimum that is reached from one guess."""
    import equinox
    import optimistix

    # Each number is its top times the squared sine of an angle. So it keeps within its bounds, and
    # can reach them. A guess starts a little inside, since the slope is 0 at a bound.
    tops = longest, problem.tops
    parts, unravel = ravel_pytree(jax.tree.map(jnp.divide, (guess.t[-1], guess.values), tops))
    first = jnp.arcsin(jnp.sqrt(jnp.clip(parts, 0.01, 0.97)))
    deltas = guess.values["delta"]
    scale = jnp.where(
        problem.counts_spending, deltas.mean() * guess.t[-1] / 3, effort_of(guess.t, deltas)
    )

    solver: Any = optimistix.LBFGS(_TOLERANCE, _TOLERANCE, history_length=_MEMORY)
    # The default line search rejects more steps, and each one costs a whole orbit.
    search: Any = optimistix.BacktrackingArmijo(decrease_factor=0.3, slope=1e-4)
    solver = equinox.tree_at(lambda given: given.search, solver, search)

    def schedule_of(angles: Array) -> Schedule:
        length, values = jax.tree.map(lambda a, top: top * jnp.sin(a) ** 2, unravel(angles), tops)
        return Schedule(length * jnp.linspace(0, 1, PIECES + 1), values)

    def lagrangian(angles: Array, multiplier: Array) -> tuple[Array, tuple[Array, Array]]:
        cost, shortfall = _cost_and_shortfall(system, params, problem, schedule_of(angles))
        updated = jnp.maximum(multiplier + _PENALTY * shortfall, 0)
        return cost / scale + updated**2 / (2 * _PENALTY), (cost, updated)

    def one_round(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        found = optimistix.minimise(
            lagrangian, solver, *carry, has_aux=True, max_steps=_EVALUATIONS, throw=False
        )
        cost, multiplier = found.aux
        return (found.value, multiplier), cost

    (angles, _), costs = lax.scan(one_round, (first, jnp.zeros(())), length=_ROUNDS)
    return Attempt(schedule_of(angles), costs[-1], jnp.abs(costs[-1] - costs[-2]))


@Kernel
def control_kernel(
    params: Params, problem: Problem, guesses: Schedule, longest: Array, *, system: SquareSystem
) -> Attempt:
    """The guesses are improved side by side, at little more than the cost of one."""
    return jax.vmap(partial(_improved, system, params, problem))(guesses, longest)


@Kernel
def replay_kernel(
    params: Params, schedules: Schedule, start: Array, level: Array, *, system: SquareSystem
) -> Array:
    """The time, spending and revenue until each schedule arrives, or NaN, by adaptive steps."""

    def replay(schedule: Schedule) -> Array:
        fixed = (
            {**params, "schedule": schedule},
            arrival.Goal(level, _REPLAY_TOLERANCE, _REPLAY_STEPS),
        )
        loop = arrival.until_arrival(system, ordered=False)
        # An orbit that has not arrived after twice the schedule's length is given up.
        late = loop._replace(
            finished=lambda fixed, now: (
                loop.finished(fixed, now) | (now.current.state[2] > 2 * schedule.t[-1])
            )
        )
        found = run_alone(late, fixed, arrival.begin(system, fixed, start[0], start[1]))
        return jnp.where(found.status == arrival.ARRIVED, jnp.stack(found.totals), jnp.nan)

    return jax.vmap(replay)(schedules)


def until(schedule: Schedule, time: float) -> Schedule:
    """The same schedule, cut short or held so that it ends at this time."""
    times = np.append(schedule.t[schedule.t < time * (1 - 1e-12)], time)
    return Schedule(
        times, {name: np.interp(times, schedule.t, v) for name, v in schedule.values.items()}
    )
