"""The best schedule of incentives for one game and one start.

The best constant δ is found first, by a sweep. `_solvers/control.py` then improves several constant
schedules, and the cheapest of all those that arrive is the answer.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logit

from jaxpgg._arrays import Document, Flags, Floats, Integers
from jaxpgg._errors import ComputationError, InputError, suggestion, warn
from jaxpgg._model.declaration import Domain
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.parameters import MAX_RATIO
from jaxpgg._model.states import Start, check_start, counted_in_x
from jaxpgg._model.steering import Schedule, require_steerable, steerable
from jaxpgg._model.systems import keeps_faces
from jaxpgg._numerics.rows import taken
from jaxpgg._results.labelling import frequency_variables, result_for
from jaxpgg._solvers import control
from jaxpgg._solvers.arrivals import ARRIVAL, arrivals
from jaxpgg._solvers.flow.orbits import trajectory
from jaxpgg._solvers.outcomes import FOR_PICTURES
from jaxpgg._studies.orbit import TIME
from jaxpgg._studies.search.cheapest import Least, least_of

OBJECTIVES = ("effort", "spending")
# The default cap on δ, in units of c.
DEFAULT_CAP = 3.0
# A schedule may take this many times as long as its guess.
_SLOWER = 8
# The optimiser leaves this part of a deadline unused, so that its replay is still in time.
_SPARE = 1e-4
# It has converged if its last round, and its replay, change the cost by less than this part.
_SETTLED = 2e-3
_SAMPLES_IN_A_PIECE = 4
# A replay looks at so many times, and then as closely between the two round the arrival.
_REPLAY_SAMPLES = 512
_REPLAYS = 2
# What is reported of a schedule. The first two are the OBJECTIVES.
_COSTS = ("effort", "total_spending", "total_revenue", "arrival_time")
_UNKNOWN = (np.nan,) * len(_COSTS)


class _Question(NamedTuple):
    """The checked options. `tops` are the largest values of what a schedule may steer."""

    game: Games
    start: Floats
    level: float
    tops: dict[str, float]
    objective: str
    deadline: float | None

    @property
    def in_x(self) -> Flags:
        return counted_in_x(self.game.strategies)

    @property
    def is_hopeless(self) -> bool:
        """Whether x is 0, and no strategy that is absent can ever appear."""
        return not self.start @ self.in_x and keeps_faces(self.game)

    def of_constants(self, deltas: Floats) -> Floats:
        """(cost, delta): each of _COSTS under each of these constant δ."""
        games = self.game.varied(delta=deltas)
        time, spending, revenue = arrivals(
            games, self.start[None], self.level, FOR_PICTURES.max_steps, few=True
        )
        effort = np.where(np.isfinite(time), deltas**2, 1) * time
        return np.stack([effort, spending, revenue, time])

    def objective_of_constants(self, _: Integers, deltas: Floats) -> Floats:
        costs = self.of_constants(deltas)
        late = costs[-1] > (self.deadline or np.inf)
        return np.where(late, np.inf, costs[OBJECTIVES.index(self.objective)])


class _Candidate(NamedTuple):
    """A schedule that arrives in time, its _COSTS, and whether nothing near it is better."""

    schedule: Schedule
    costs: Sequence[float]
    converged: bool


def _constant(question: _Question, least: Least) -> _Candidate:
    """The cheapest constant δ, as a schedule. Nothing can improve on one that costs nothing."""
    costs = question.of_constants(least.delta)[:, 0]
    times = np.unique([0, costs[-1]])
    held = question.game.varied(delta=least.delta).numbers
    values = {name: np.full(len(times), held[name][0]) for name in question.tops}
    return _Candidate(Schedule(times, values), costs.tolist(), least.cost[0] == 0)


def _guesses(question: _Question, least: Least) -> Schedule:
    """Constant schedules to start from: the sweep's cheapest, and larger ones up to the cap."""
    (deltas,), (costs,) = least.sweep
    costs = np.nan_to_num(costs, nan=np.inf, posinf=np.inf)
    cheapest = costs.argmin() if np.isfinite(costs).any() else len(costs) // 3
    first = min(cheapest, len(costs) * 3 // 4)
    chosen = np.linspace(first, len(costs) - 1, control.GUESSES).round().astype(int)
    if_never = question.deadline or 10 / question.game.numbers["c"][0]
    lengths = np.where(np.isfinite(costs), question.of_constants(deltas)[-1], if_never)[chosen]
    ramp = np.linspace(0, 1, control.PIECES + 1)
    values = {"delta": np.outer(deltas[chosen], np.ones_like(ramp))}
    if "reward_weight" in question.tops:
        # Half and half, rewards and then fines, mostly fines, and mostly rewards.
        values["reward_weight"] = np.stack(np.broadcast_arrays(0.5, 1 - ramp, 0.1, 0.9))
    return Schedule(np.outer(lengths, ramp), values)


def _replayed(question: _Question, plan: Schedule) -> tuple[float, float, float] | None:
    """The time, spending and revenue until a schedule first arrives, by tight adaptive steps.

    An orbit that has not arrived after twice the schedule's length, or runs out of steps, is
    given up.
    """
    goal = logit(question.level)
    times = np.linspace(0, 2 * plan.t[-1], _REPLAY_SAMPLES + 1)
    for _ in range(_REPLAYS):
        try:
            states, totals, _ = trajectory(question.game, question.start, np.append(0, times), plan)
        except ComputationError:
            return None
        with np.errstate(divide="ignore"):
            ahead = np.log((states[1:] @ question.in_x) / (states[1:] @ ~question.in_x)) - goal
        if not (ahead >= 0).any():
            return None
        after = max(int(np.argmax(ahead >= 0)), 1)
        round_it = slice(after - 1, after + 1)
        columns = times[round_it], *totals[1:][round_it].T
        early, late = times.take([after - 2, after + 1], mode="clip")
        times = np.linspace(early, late, len(times))
    time, spending, revenue = (float(np.interp(0, ahead[round_it], one)) for one in columns)
    return time, spending, revenue


def _optimised(question: _Question, guesses: Schedule) -> Iterator[_Candidate]:
    """Those of the optimiser's answers that arrive in time when they are replayed."""
    game, start, level, tops, objective, deadline = question
    system, params = steerable(game)
    params["in_x"] = question.in_x[: game.space.size]
    coordinates = control.coordinates_of(system, start)
    problem = control.Problem(coordinates, level, tops, objective == "spending")
    longest = _SLOWER * guesses.t[:, -1]
    if deadline is not None:
        longest[:] = deadline * (1 - _SPARE)
    attempts = [
        control.improved(system, params, problem, taken(guesses, row), longest[row])
        for row in range(control.GUESSES)
    ]
    best = int(np.argmin([attempt.cost for attempt in attempts]))
    if "reward_weight" in tops and np.isfinite(attempts[best].cost):
        attempts.append(control.shifted(system, params, problem, attempts[best], longest[best]))
    for attempt in attempts:
        replay = _replayed(question, attempt.schedule) if np.isfinite(attempt.cost) else None
        if replay is not None and replay[0] <= (deadline or np.inf):
            time, spending, revenue = replay
            plan = control.until(attempt.schedule, time)
            costs = control.effort_of(plan.t, plan.values["delta"]), spending, revenue, time
            cost = costs[OBJECTIVES.index(objective)]
            doubt = max(attempt.change, abs(attempt.cost - cost))
            yield _Candidate(plan, costs, doubt <= _SETTLED * cost + 1e-9)


def _best(question: _Question, found: list[_Candidate]) -> tuple[_Candidate, str, str]:
    """The cheapest candidate, with the result's status and its note."""
    if not found:
        note = "The start has no cooperators, and none can arise by imitation."
        if not question.is_hopeless:
            by = f" by t = {question.deadline:g}" if question.deadline else ""
            note = (
                f"No schedule that was tried reaches x = {question.level:g}{by}, with δ up to "
                f"{question.tops['delta']:g}."
            )
        empty = Schedule(np.zeros(0), dict.fromkeys(question.tops, np.zeros(0)))
        return _Candidate(empty, _UNKNOWN, False), "infeasible", note
    column = OBJECTIVES.index(question.objective)
    best = min(found, key=lambda one: one.costs[column])
    if any(
        one.converged and one.costs[column] <= best.costs[column] * (1 + _SETTLED) for one in found
    ):
        return best, "found", "This optimum is local: the best of several starts of the optimiser."
    note = "The search did not converge. This schedule arrives, but one near it may cost less."
    warn(note)
    return best, "not_converged", note


def _along(question: _Question, plan: Schedule) -> tuple[Document, Floats]:
    """The variables along t, and those times, which include all of the schedule's own."""
    if len(plan.t) < 2:
        # The start has arrived already, or no schedule was found.
        times = plan.t
        values = plan.values
        path = np.tile(question.start, (len(plan.t), 1))
    else:
        # A constant schedule is a single piece.
        in_a_piece = _SAMPLES_IN_A_PIECE * (control.PIECES if len(plan.t) == 2 else 1)
        places = np.arange((len(plan.t) - 1) * in_a_piece + 1) / in_a_piece
        times = np.interp(places, np.arange(len(plan.t)), plan.t)
        values = {name: np.interp(times, plan.t, column) for name, column in plan.values.items()}
        path = trajectory(question.game, question.start, times, plan).states
    variables = {name: ("t", column) for name, column in values.items()}
    return variables | frequency_variables(question.game, ("t",), path), times


def _checked_question(
    game: Game,
    start: Start,
    arrival: float,
    max_delta: float | None,
    minimise: str,
    deadline: float | None,
) -> _Question:
    games = batch_of(game)
    require_steerable(game)
    state = check_start(start, games.space, games.strategies)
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

    tops = {"delta": cap} | ({"reward_weight": 1.0} if game.scheme == "hybrid" else {})
    return _Question(games, state, level, tops, minimise, deadline)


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
        start, arrival: the state at first, and the x to reach. With strategies of your own, x is
            the sum of the cooperative ones, or else the first, and the result has `frequency`.
        max_delta: the cap on delta. Default: 3c.
        minimise: "effort", the integral of delta squared, or "spending", which needs a deadline.
        deadline: the latest time to arrive.

    Returns:
        A Dataset of `delta`, x, y and z along `t`, with delta linear between those times. It has
        the `effort`, `total_spending`, `total_revenue` and `arrival_time`, and the same for the
        best `constant_delta`. `attrs["status"]` is "found", "not_converged" if it arrives but
        may not be the best nearby, or "infeasible", with no times, if none that was tried does.

    Raises:
        InputError: a keyword is outside its domain, or the rule never reads delta.

    Example:
        >>> best = jaxpgg.schedule(jaxpgg.Game(delta=0), (0.1, 0.6, 0.3))
        >>> round(float(best.effort), 1), bool(best.effort < best.constant_effort)
        (8.0, True)
    """
    question = _checked_question(game, start, arrival, max_delta, minimise, deadline)
    cap = question.tops["delta"]

    least = least_of(question.objective_of_constants, np.array([cap]))
    constants = [_constant(question, least)] if np.isfinite(least.cost[0]) else []
    can_improve = not question.is_hopeless and least.cost[0] != 0
    others = list(_optimised(question, _guesses(question, least))) if can_improve else []
    best, status, note = _best(question, constants + others)
    variables, times = _along(question, best.schedule)
    numbers = [*best.costs, *(constants[0].costs if constants else _UNKNOWN)]
    names = [*_COSTS, *(f"constant_{name}" for name in _COSTS)]
    variables |= {name: ((), value) for name, value in zip(names, numbers, strict=True)}
    variables["feasible"] = (), status != "infeasible"
    variables["constant_delta"] = (), float(least.delta[0]) if constants else np.nan
    settings = {
        "start": question.start.tolist(),
        "arrival": question.level,
        "max_delta": cap,
        "minimise": minimise,
        "deadline": question.deadline,
    }
    result = result_for(game, "schedule", settings, variables, {"t": times}, without=question.tops)
    return result.assign_attrs(status=status, note=note)
