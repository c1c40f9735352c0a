"""Optimal control: the schedule δ(t) with which a start reaches a level for the least cost.

The problem is to minimise a cost J, the effort ∫ δ² dt or the spending, over the schedule and its
length T, subject to g = logit(level) - logit(x(T)) ≤ 0.

The schedule is linear between equally spaced times, so it is a few dozen numbers. A kernel
integrates the orbit in even steps, and differentiates J and g through those steps. SciPy's SLSQP
does the rest, by sequential quadratic programming (Nocedal and Wright, Numerical Optimization,
chapter 18).
"""

from functools import partial
from operator import mul
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._engine.kernels import BriefKernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits
from jaxpgg._model.steering import Schedule
from jaxpgg._model.system import AnySystem, SimplexSystem, SquareSystem
from jaxpgg._numerics.stepping import State, Stepping, explicit_trial
from jaxpgg._solvers.flow.integrators import integrator_for

# A schedule has so many linear pieces, and so many first guesses are improved.
PIECES = 32
GUESSES = 4
_STEPS_IN_A_PIECE = 2
# A round is one run of the optimiser, on a cost that is scaled to about 1. Another follows until
# a round changes the cost by less than this part.
_ROUNDS = 5
_ITERATIONS = 100
_TOLERANCE = 1e-8
_UNCHANGED = 1e-5
# In logits. A schedule that ends this near to the level counts as arriving, until it is replayed.
_NEARLY = 1e-2
# A schedule may be this part of its longest, and no shorter.
_SHORTEST = 1e-6
# A start on an edge is moved in to this logit or log, which is as good as the edge.
_EDGE = 140.0
# The two totals of an orbit.
_COST, _REACHED = range(2)


class Problem(NamedTuple):
    """The `start` is from `coordinates_of`. `tops` are the largest δ and reward weight to use."""

    start: Floats
    level: float
    tops: dict[str, float]
    counts_spending: bool


class Attempt(NamedTuple):
    """A schedule, its cost by the optimiser's own steps, and how much its last round moved that.

    The cost is infinite if the schedule does not arrive, and the change if that round failed.
    """

    schedule: Schedule
    cost: float
    change: float


def effort_of(times: AnyArray, deltas: AnyArray) -> AnyArray:
    """The integral of δ², for a δ that is linear between these times."""
    first, last = deltas[:-1], deltas[1:]
    return ((times[1:] - times[:-1]) * (first * first + first * last + last * last)).sum() / 3


def _schedule_of(names: tuple[str, ...], numbers: AnyArray) -> Schedule:
    """The numbers are T, and then the values of each of the names."""
    values = dict(zip(names, numbers[1:].reshape(len(names), -1), strict=True))
    return Schedule(numbers[0] * np.linspace(0, 1, PIECES + 1), values)


def coordinates_of(system: AnySystem, state: Floats) -> Floats:
    """Logits or logs. Where no face is invariant, a log can change far too fast for even steps.

    No frequency rounds to 0 there, so the frequencies themselves serve.
    """
    if system.keeps_faces:
        return integrator_for(system).coordinates_of(system, state)
    return state[: system.space.size]


class _OnSquare(NamedTuple):
    """What the steps need to know of a system whose coordinates are the two logits."""

    system: SquareSystem

    def rates(self, params: Params, coordinates: State) -> tuple[State, Array]:
        """Those of the coordinates and of the spending, in the model's own time."""
        at = from_logits(*coordinates)
        return self.system.own_time_rates(params, at), self.system.ledger_rates(params, at)[0]

    def odds_of_x(self, params: Params, coordinates: State) -> Array:
        end = from_logits(*coordinates)
        return end.f * end.not_z / (end.z + end.not_f * end.not_z)


class _OnSimplex(NamedTuple):
    """The same for logs or frequencies, as `coordinates_of` gives them."""

    system: SimplexSystem

    def _frequencies(self, coordinates: State) -> Array:
        stacked = jnp.stack(coordinates)
        return jax.nn.softmax(stacked) if self.system.keeps_faces else stacked

    def rates(self, params: Params, coordinates: State) -> tuple[State, Array]:
        system = self.system
        x = self._frequencies(coordinates)
        rates = system.log_rates(params, x)[0] if system.keeps_faces else system.velocity(params, x)
        return tuple(rates), system.payoffs.ledger_rates(params, x)[0]

    def odds_of_x(self, params: Params, coordinates: State) -> Array:
        x = self._frequencies(coordinates)
        return (x * params["in_x"]).sum() / (x * ~params["in_x"]).sum()


def _totals(
    system: AnySystem,
    params: Params,
    start: Array,
    schedule: Schedule,
    counts_spending: bool,
    rolled: bool,
) -> Array:
    """J and logit x(T). The unknowns are the coordinates, and the spending if it counts."""
    chart = _OnSquare(system) if isinstance(system, SquareSystem) else _OnSimplex(system)
    steps = PIECES * _STEPS_IN_A_PIECE
    count = len(start) + 1
    moves = jnp.isfinite(start)

    def field(ends: Any, part: Array, state: State) -> State:
        """Within one step, whose time runs from 0 to 1, and which has these values at its ends."""
        now = {**params, **{name: a + part * (b - a) for name, (a, b) in ends.items()}}
        rates, spent = chart.rates(now, state[:-1])
        rates = *map(mul, moves, rates), spent if counts_spending else jnp.zeros(())
        return tuple(schedule.t[-1] / steps * rate for rate in rates)

    # The state and its rates are carried as one array, which a GPU updates in one launch.
    def step(carry: Array, given: Any) -> tuple[Array, None]:
        size, ends = given
        now = Stepping(tuple(carry[:count]), tuple(carry[count:]), size)
        trial = explicit_trial(partial(field, ends), now, rolled=rolled)
        return jnp.stack([*trial.state, *trial.rates]), None

    # Each row gives the values at the end of a step.
    places = np.arange(steps + 1) / _STEPS_IN_A_PIECE
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(PIECES + 1)), 0)
    before = weights[np.maximum(np.arange(steps + 1) - 1, 0)]
    ends = {name: (before @ v, weights @ v) for name, v in schedule.values.items()}
    # The first step has the size 0. It only finds the rates at the start.
    sizes = np.minimum(np.arange(steps + 1.0), 1)
    first = jnp.pad(jnp.clip(start, -_EDGE, _EDGE), (0, count + 1))
    *end, spending = lax.scan(step, first, (sizes, ends))[0][:count]
    cost = spending if counts_spending else effort_of(schedule.t, schedule.values["delta"])
    return jnp.stack([cost, jnp.log(chart.odds_of_x(params, tuple(end)))])


@BriefKernel
def control_kernel(
    params: Params,
    start: Array,
    numbers: Array,
    *,
    system: AnySystem,
    names: tuple[str, ...],
    counts_spending: bool,
    wide: bool,
) -> tuple[Array, Array]:
    """The Jacobian of the totals by the numbers of a schedule, and the totals themselves."""

    def totals(numbers: Array) -> tuple[Array, Array]:
        schedule = _schedule_of(names, numbers)
        found = _totals(system, params, start, schedule, counts_spending, rolled=not wide)
        return found, found

    return jax.jacfwd(totals, has_aux=True)(numbers)


class _Search:
    """The optimiser's view of a problem, round one schedule.

    In its units the cost is about 1, and so are its second derivatives.
    """

    def __init__(
        self, system: AnySystem, params: Params, problem: Problem, near: Schedule, longest: float
    ) -> None:
        from scipy.optimize import Bounds

        self.names = tuple(problem.tops)
        self.kernel = partial(
            control_kernel,
            params,
            problem.start,
            system=system,
            names=self.names,
            counts_spending=problem.counts_spending,
        )
        self.goal = np.log(problem.level / (1 - problem.level))
        length = min(near.t[-1], longest)
        size = max(near.values["delta"].mean(), 1e-3 * problem.tops["delta"])
        self.scale = length * (size / 3 if problem.counts_spending else size**2)
        sizes = [size if name == "delta" else 1 for name in self.names]
        self.unit = np.append(length, np.repeat(sizes, PIECES + 1) * np.sqrt(PIECES / 2))
        tops = np.append(longest, np.repeat(list(problem.tops.values()), PIECES + 1))
        least = np.append(_SHORTEST * longest, np.zeros(len(tops) - 1))
        self.bounds = Bounds(least / self.unit, tops / self.unit)
        self.first = np.append(length, [near.values[name] for name in self.names]) / self.unit
        self._latest: tuple[Floats, Any] = np.zeros(0), None

    def _evaluated(self, x: Floats, which: int) -> tuple[float, Floats]:
        if not np.array_equal(x, self._latest[0]):
            self._latest = x.copy(), self.kernel(x * self.unit)
        slopes, totals = self._latest[1]
        return totals[which], slopes[which] * self.unit

    def _cost(self, x: Floats) -> tuple[float, Floats]:
        cost, slope = self._evaluated(x, _COST)
        return cost / self.scale, slope / self.scale

    def _shortfall(self, x: Floats) -> tuple[float, Floats]:
        """A smooth measure of how far the orbit ends below the level. It is 0 if it arrives."""
        reached, slope = self._evaluated(x, _REACHED)
        gap = max(self.goal + _NEARLY - reached, 0)
        return np.hypot(1, gap) - 1, -gap / np.hypot(1, gap) * slope

    def optimum(self) -> tuple[Schedule, float, bool]:
        """The best schedule, its cost or NaN if none arrives, and whether SLSQP succeeded."""
        from scipy.optimize import minimize

        def arrives(x: Floats) -> bool:
            return self._evaluated(x, _REACHED)[0] > self.goal - _NEARLY

        x = self.first
        succeeded = False
        if not arrives(x):
            options = {"maxfun": _ITERATIONS}
            x = minimize(self._shortfall, x, jac=True, bounds=self.bounds, options=options).x
        if arrives(x):
            constraint = {
                "type": "ineq",
                "fun": lambda x: self._evaluated(x, _REACHED)[0] - self.goal,
                "jac": lambda x: self._evaluated(x, _REACHED)[1],
            }
            found = minimize(
                self._cost,
                x,
                method="SLSQP",
                jac=True,
                bounds=self.bounds,
                constraints=constraint,
                options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
            )
            x = found.x
            succeeded = found.success
        cost = self._evaluated(x, _COST)[0] if arrives(x) else np.nan
        tops = self.bounds.ub * self.unit
        return _schedule_of(self.names, np.clip(x * self.unit, 0, tops)), cost, succeeded


def improved(
    system: AnySystem, params: Params, problem: Problem, guess: Schedule, longest: float
) -> Attempt:
    """The local optimum that is reached from one guess."""
    attempt = Attempt(guess, np.inf, np.inf)
    for _ in range(_ROUNDS):
        search = _Search(system, params, problem, attempt.schedule, longest)
        schedule, cost, succeeded = search.optimum()
        if np.isnan(cost):
            break
        change = abs(cost - attempt.cost)
        attempt = Attempt(schedule, cost, change if succeeded else np.inf)
        if change <= _UNCHANGED * cost:
            break
    return attempt


def shifted(
    system: AnySystem, params: Params, problem: Problem, best: Attempt, longest: float
) -> Attempt:
    """Move the reward weights earlier or later by whole pieces, as long as that lowers the cost.

    The best weight jumps between 1 and 0. Each piece that may hold the jump has its local optimum.
    """
    for shift in (1, -1):
        for _ in range(PIECES):
            times, values = best.schedule
            weights = values["reward_weight"].take(np.arange(PIECES + 1) + shift, mode="clip")
            guess = Schedule(times, values | {"reward_weight": weights})
            attempt = improved(system, params, problem, guess, longest)
            if not attempt.cost < best.cost * (1 - _UNCHANGED):
                break
            best = attempt
    return best


def until(schedule: Schedule, time: float) -> Schedule:
    """The same schedule, cut short or held so that it ends at this time."""
    times = np.append(schedule.t[schedule.t < time * (1 - 1e-12)], time)
    return Schedule(
        times, {name: np.interp(times, schedule.t, v) for name, v in schedule.values.items()}
    )
