"""Optimal control: the schedule with which a start reaches a level for the least cost.

The schedule is linear between equally spaced times, and its length is free. The level is a
constraint, met by an augmented Lagrangian, and L-BFGS follows gradients through diffrax's solve.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxpgg._arrays import Floats
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits
from jaxpgg._model.steering import Schedule
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.loop import run_alone
from jaxpgg._numerics.minimising import minimised
from jaxpgg._solvers.flow import arrival

PIECES, GUESSES = 32, 4
_STEPS_IN_A_PIECE = 2
_ROUNDS, _EVALUATIONS = 12, 200
_PENALTY = 0.15
# In logits: an edge, as far as the optimiser can tell.
_EDGE = 140.0
_REPLAY_TOLERANCE, _REPLAY_STEPS = 1e-11, 200_000


class Problem(NamedTuple):
    """`tops` are the largest delta, and reward weight, that a schedule may use."""

    start: Any
    level: Any
    tops: dict[str, Any]
    counts_spending: Any


class Attempt(NamedTuple):
    """A schedule, its cost by the optimiser's own steps, and how much its last round moved that."""

    schedule: Schedule
    cost: Any
    change: Any


def effort_of(times: Any, deltas: Any) -> Any:
    """The integral of delta squared."""
    first, last = deltas[:-1], deltas[1:]
    return ((times[1:] - times[:-1]) * (first * first + first * last + last * last)).sum() / 3


def _cost_and_shortfall(
    system: SquareSystem, params: Params, problem: Problem, schedule: Schedule
) -> Any:
    import diffrax

    from jaxpgg._numerics.steppers import FlatTsit5

    length, inside = schedule.t[-1], jnp.isfinite(problem.start)

    def field(part: Array, state: tuple[Array], _: None) -> tuple[Array]:
        # The times are evenly spaced, so that no search among them is needed.
        weights = jnp.maximum(1 - jnp.abs(part * PIECES - jnp.arange(PIECES + 1)), 0)
        now = {**params, **{name: (weights * v).sum() for name, v in schedule.values.items()}}
        at = from_logits(*state[0][:2])
        rates = inside * jnp.stack(system.own_time_rates(now, at))
        return (length * jnp.append(rates, system.ledger_rates(now, at)[0]),)

    steps = PIECES * _STEPS_IN_A_PIECE
    u, v, spending = diffrax.diffeqsolve(
        diffrax.ODETerm(field),  # type: ignore[arg-type]
        FlatTsit5(),
        0.0,
        1.0,
        1 / steps,
        (jnp.append(jnp.clip(problem.start, -_EDGE, _EDGE), 0),),
        max_steps=steps + 1,
        adjoint=diffrax.RecursiveCheckpointAdjoint(steps + 1),
        throw=False,
    ).ys[0][0]
    at = from_logits(u, v)
    odds = at.f * at.not_z / (at.z + at.not_f * at.not_z)
    cost = jnp.where(
        problem.counts_spending, spending, effort_of(schedule.t, schedule.values["delta"])
    )
    return cost, jnp.log(problem.level / (1 - problem.level) / odds)


def _improved(
    system: SquareSystem, params: Params, problem: Problem, guess: Schedule, longest: Array
) -> Attempt:
    tops = longest, problem.tops
    first, unravel = ravel_pytree(
        jax.tree.map(
            lambda value, top: jnp.arcsin(jnp.sqrt(jnp.clip(value / top, 0.01, 0.97))),
            (guess.t[-1], guess.values),
            tops,
        )
    )
    deltas = guess.values["delta"]
    scale = jnp.where(
        problem.counts_spending, deltas.mean() * guess.t[-1] / 3, effort_of(guess.t, deltas)
    )

    def schedule_of(angles: Array) -> Schedule:
        """The square of a sine keeps each number within its bounds, and can reach them."""
        length, values = jax.tree.map(
            lambda angle, top: top * jnp.sin(angle) ** 2, unravel(angles), tops
        )
        return Schedule(length * jnp.linspace(0, 1, PIECES + 1), values)

    def one_round(carry: tuple[Array, Array], _: None) -> Any:
        angles, price = carry

        def objective(angles: Array) -> tuple[Array, Array]:
            cost, shortfall = _cost_and_shortfall(system, params, problem, schedule_of(angles))
            raised = jnp.maximum(price + _PENALTY * shortfall, 0)
            return cost / scale + raised**2 / (2 * _PENALTY), jnp.stack([cost, raised])

        angles, (cost, price) = minimised(objective, angles, jnp.full(2, jnp.nan), _EVALUATIONS)
        return (angles, price), cost

    (angles, _), costs = lax.scan(one_round, (first, jnp.zeros(())), length=_ROUNDS)
    return Attempt(schedule_of(angles), costs[-1], jnp.abs(costs[-1] - costs[-2]))


@Kernel
def control_kernel(
    params: Params, problem: Problem, guesses: Schedule, longest: Array, *, system: SquareSystem
) -> Attempt:
    return jax.vmap(partial(_improved, system, params, problem))(guesses, longest)


@Kernel
def replay_kernel(
    params: Params, schedules: Schedule, start: Array, level: Array, *, system: SquareSystem
) -> Array:
    """(schedule, 3): the time, spending and revenue until it arrives, or NaN. In adaptive steps."""

    def replay(schedule: Schedule) -> Array:
        fixed = (
            {**params, "schedule": schedule},
            arrival.Goal(level, _REPLAY_TOLERANCE, _REPLAY_STEPS),
        )
        loop = arrival.until_arrival(system, ordered=False)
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
    times: Floats = np.append(schedule.t[schedule.t < time * (1 - 1e-12)], time)
    return Schedule(
        times, {name: np.interp(times, schedule.t, v) for name, v in schedule.values.items()}
    )
