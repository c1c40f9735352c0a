"""The best schedule of incentives for one game and one start."""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.declaration import Domain
from jaxpgg._model.game import Game, Games, batch_with_institution
from jaxpgg._model.parameters import MAX_RATIO
from jaxpgg._model.square import logits_of
from jaxpgg._model.states import Start, check_start
from jaxpgg._model.steering import Schedule, steerable
from jaxpgg._results.labelling import result_for, state_variables
from jaxpgg._solvers import control
from jaxpgg._solvers.arrivals import ARRIVAL, arrivals
from jaxpgg._solvers.flow.orbits import trajectory
from jaxpgg._solvers.outcomes import FOR_PICTURES
from jaxpgg._studies.orbit import TIME
from jaxpgg._studies.search.cheapest import least_of

OBJECTIVES = ("effort", "spending")
# In units of c.
DEFAULT_CAP = 3.0
# A schedule may take this many times as long as its guess, and leaves this part of a deadline.
_SLOWER = 8
_SPARE = 1e-4
# It has converged if its last round, and its replay, change the cost by less than this part.
_SETTLED = 2e-3
_SAMPLES_IN_A_PIECE = 4


class _Costs(NamedTuple):
    effort: float
    total_spending: float
    total_revenue: float
    arrival_time: float


def _guesses(
    sweep: tuple[Floats, Floats], times: Floats, tops: dict[str, float], fallback: float
) -> Schedule:
    """Constant schedules: the cheapest of the sweep, and larger ones up to the cap."""
    deltas = sweep[0][0]
    costs = np.nan_to_num(sweep[1][0], nan=np.inf, posinf=np.inf)
    first = costs.argmin() if np.isfinite(costs).any() else len(costs) // 3
    chosen = np.round(
        np.linspace(min(first, len(costs) * 3 // 4), len(costs) - 1, control.GUESSES)
    ).astype(int)
    lengths = np.where(np.isfinite(costs[chosen]), times[chosen], fallback)
    ramp = np.linspace(0, 1, control.PIECES + 1)
    values = {"delta": np.outer(deltas[chosen], 1 + 0 * ramp)}
    if "reward_weight" in tops:
        values["reward_weight"] = np.stack(
            [0.5 + 0 * ramp, 1 - ramp, 0.1 + 0 * ramp, 0.9 + 0 * ramp]
        )
    return Schedule(np.outer(lengths, ramp), values)


def _candidates(
    games: Games, problem: control.Problem, guesses: Schedule, deadline: float | None
) -> list[tuple[Schedule, _Costs, bool]]:
    """Those of the optimiser's answers that arrive in a replay, and whether each converged."""
    system, params = steerable(games)
    longest = (
        _SLOWER * guesses.t[:, -1]
        if deadline is None
        else np.full(control.GUESSES, deadline * (1 - _SPARE))
    )
    attempts = control.control_kernel(params, problem, guesses, longest, system=system)
    replays = control.replay_kernel(
        params, attempts.schedule, problem.start, problem.level, system=system
    )
    found = []
    for place, (time, spending, revenue) in enumerate(replays.tolist()):
        if time <= (deadline or np.inf):
            attempt = jax.tree.map(itemgetter(place), attempts)
            plan = control.until(attempt.schedule, time)
            costs = _Costs(control.effort_of(plan.t, plan.values["delta"]), spending, revenue, time)
            cost = spending if problem.counts_spending else costs.effort
            found.append(
                (
                    plan,
                    costs,
                    max(attempt.change, abs(attempt.cost - cost)) <= _SETTLED * cost + 1e-9,
                )
            )
    return found


def _variables(games: Games, state: Floats, plan: Schedule) -> tuple[dict[str, Any], Floats]:
    """The schedule and the path, at times that include all of the schedule's own."""
    places = np.arange((len(plan.t) - 1) * _SAMPLES_IN_A_PIECE + 1) / _SAMPLES_IN_A_PIECE
    times = np.interp(places, np.arange(len(plan.t)), plan.t)
    path = trajectory(games, state, times, plan).states if len(times) > 1 else state[None]
    values = {name: ("t", np.interp(times, plan.t, column)) for name, column in plan.values.items()}
    return values | state_variables("t", path.T), times


def schedule(
    game: Game,
    start: Start,
    *,
    arrival: float = 0.99,
    max_delta: float | None = None,
    minimise: str = "effort",
    deadline: float | None = None,
) -> xr.Dataset:
    """The delta(t), and under the hybrid rule the w(t), that brings x to a level at least cost.

    The optimum is local: the best of several starts of an optimiser. Every cost is that of a fresh,
    tight integration of the schedule that is returned.

    Args:
        game: its own delta is not used, and its reward weight only for the best constant.
        start, arrival: the state at first, and the x to reach.
        max_delta: the cap on delta. Default: 3c.
        minimise: "effort", the integral of delta squared, or "spending", which needs a deadline.
        deadline: the latest time to arrive.

    Returns:
        A Dataset of `delta`, x, y and z along `t`, with delta linear between those times. It has
        the `effort`, `total_spending`, `total_revenue` and `arrival_time`, and the same for the
        best `constant_delta`. `attrs["status"]` is "found", "not_converged" if it arrives but
        may not be the best nearby, or "infeasible", with no times, if none that was tried does.

    Raises:
        InputError: a keyword is outside its domain.

    Example:
        >>> best = jaxpgg.schedule(jaxpgg.Game(delta=0), (0.1, 0.6, 0.3))
        >>> round(float(best.effort), 1), bool(best.effort < best.constant_effort)
        (8.0, True)
    """
    games = batch_with_institution(game, "A schedule")
    state = check_start(start, games.space)
    level = ARRIVAL.check_one(arrival)
    cap = Domain(high=MAX_RATIO * game.c, above_low=True).check_one(
        "max_delta", DEFAULT_CAP * game.c if max_delta is None else max_delta
    )
    deadline = None if deadline is None else TIME.check_one("deadline", deadline)
    if minimise not in OBJECTIVES:
        raise InputError(
            f"cannot be {minimise!r}. {suggestion(str(minimise), OBJECTIVES)}", "minimise"
        )
    if minimise == "spending" and deadline is None:
        raise InputError(
            "is required for the least spending, which may be to wait for ever", "deadline"
        )

    def of_constants(deltas: Floats) -> Floats:
        time, spending, revenue = arrivals(
            games.varied(delta=deltas), state[None], level, FOR_PICTURES.max_steps
        )
        return np.stack([np.where(np.isfinite(time), deltas**2, 1) * time, spending, revenue, time])

    def cost_of(_: Integers, deltas: Floats) -> Floats:
        costs = of_constants(deltas)
        return np.where(costs[3] > (deadline or np.inf), np.inf, costs[OBJECTIVES.index(minimise)])

    least = least_of(cost_of, np.array([cap]))
    tops = {"delta": cap} | ({"reward_weight": 1.0} if game.scheme == "hybrid" else {})
    found = []
    constant = _Costs(*[np.nan] * 4)
    constant_delta = np.nan
    if np.isfinite(least.cost[0]):
        constant = _Costs(*of_constants(least.delta)[:, 0])
        constant_delta = float(least.delta[0])
        times = np.unique([0, constant.arrival_time])
        held = {name: np.full(len(times), games.numbers[name][0]) for name in tops}
        found = [
            (
                Schedule(times, held | {"delta": np.full(len(times), constant_delta)}),
                constant,
                least.cost[0] == 0,
            )
        ]
    if state[0] > 0 and least.cost[0] != 0:
        guesses = _guesses(
            least.sweep, of_constants(least.sweep[0][0])[3], tops, deadline or 10 / game.c
        )
        problem = control.Problem(logits_of(state), level, tops, minimise == "spending")
        found += _candidates(games, jax.tree.map(np.asarray, problem), guesses, deadline)
    nothing = (
        Schedule(np.zeros(0), {name: np.zeros(0) for name in tops}),
        _Costs(*[np.nan] * 4),
        False,
    )
    plan, costs, _ = min(found, key=lambda one: one[1][OBJECTIVES.index(minimise)], default=nothing)
    cost = costs[OBJECTIVES.index(minimise)]
    converged = any(
        one[2] and one[1][OBJECTIVES.index(minimise)] <= cost * (1 + _SETTLED) for one in found
    )
    status, note = "found", "This optimum is local: the best of several starts of the optimiser."
    if not found:
        status = "infeasible"
        note = f"No schedule that was tried reaches x = {level:g}"
        note += f"{f' by t = {deadline:g}' if deadline else ''}, with δ up to {cap:g}."
        note = (
            note if state[0] else "The start has no cooperators, and none can arise by imitation."
        )
    elif not converged:
        status = "not_converged"
        note = "The search did not converge. This schedule arrives, but one near it may cost less."
        warn(note)
    empty = dict.fromkeys((*tops, *"xyz"), ("t", np.zeros(0))), np.zeros(0)
    variables, times = _variables(games, state, plan) if found else empty
    variables |= {name: ((), value) for name, value in costs._asdict().items()}
    variables |= {f"constant_{name}": ((), value) for name, value in constant._asdict().items()}
    variables |= {"feasible": ((), bool(found)), "constant_delta": ((), constant_delta)}
    settings = {
        "start": state.tolist(),
        "arrival": level,
        "max_delta": cap,
        "minimise": minimise,
        "deadline": deadline,
    }
    result = result_for(game, "schedule", settings, variables, {"t": times}, without=tops)
    return result.assign_attrs(status=status, note=note)
