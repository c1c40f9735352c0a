"""The time, spending and revenue until x reaches a level, for many games and starts.

x is the frequency of the cooperative strategies together or, if a game has none, of its first.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, with_owners
from jaxpgg._engine.kernels import Kernel, SmallKernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.attractor_codes import UNDECIDED, Kind
from jaxpgg._model.declaration import Domain, Parameter
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.ledger import has_ledger
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import logits_of
from jaxpgg._model.state_space import support_of
from jaxpgg._model.states import counted_in_x
from jaxpgg._model.strategies import C
from jaxpgg._model.systems import simplex_system_of, square_system_of
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.attractors import Attractors
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.arrival import ARRIVED, NEVER, OPEN, Course, CourseOnSquare, Goal, Outcome
from jaxpgg._solvers.flow.in_logs import LogIntegrator
from jaxpgg._solvers.flow.local import over_alike
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.outcomes import FOR_PICTURES

ARRIVAL = Parameter("arrival", "The x that counts as arriving.", 0.99, Domain(1e-6, 0.999999))
# The error allowed in a step.
TOLERANCE = 1e-8
# The steps between two refills of the lanes.
_ROUND_STEPS = 6
# The orbits of a batch, and its lanes.
_FOR_FEW = 64, 8
_ON_THE_SQUARE = 8192, 256
_ON_A_SIMPLEX = 8192, 32
# On a simplex: the steps of the first try, and how many games go together.
_FIRST_STEPS = 400
_GAMES_AT_ONCE = 2048


class Arrivals(NamedTuple):
    """Infinite for a start that never arrives, and NaN where that is unknown."""

    arrival_time: Floats
    total_spending: Floats
    total_revenue: Floats


@Kernel
def arrival_kernel(
    batch: tuple[Params, Array], live: Array, goal: Goal, *, course: Course, lanes: int, wide: bool
) -> Outcome:
    params, starts = batch
    loop = Loop(course.advance, course.finished, course.result)
    fixed = course.by_columns(params), jax.tree.map(lambda one: jnp.full(len(live), one), goal)
    first = jax.vmap(course.begin)(fixed, starts)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(jax.vmap(loop.result), fixed, first))
    return run_packed(loop, partial(take, (fixed, first)), live, blank, lanes, _ROUND_STEPS, wide)


_small_arrival_kernel = SmallKernel(arrival_kernel.function)


def _has_stalled(peaks: Floats, level: float) -> Flags:
    """Whether x has stopped gaining on the level."""
    early, late = peaks
    return (late > 0) & (1e3 * (late - early) < level - late)


def _ends(games: Games, game: Integers, states: Floats, with_means: bool) -> Attractors:
    """A row for each of these orbits, which are all of one game or all from one start."""
    some = games.take(np.unique(game))
    starts = states[: 1 if len(some) > 1 else None, : len(games.strategies)]
    table = solver_of(games).destinations(some, starts, FOR_PICTURES, with_means)
    return jax.tree.map(lambda column: column.reshape(len(game), *column.shape[2:]), table)


def _totals_of(status: Integers, found: Floats) -> Floats:
    """(orbit, total)."""
    return np.where(status == ARRIVED, found, np.where(status == NEVER, np.inf, np.nan)).T


def _on_the_square(games: Games, game: Integers, states: Floats, goal: Goal, few: bool) -> Floats:
    system, params = square_system_of(games, ledger=True)
    course = CourseOnSquare(system, rolled=few, ordered=isinstance(solver_of(games), ClosedForms))
    size, lanes = _FOR_FEW if few else batch_and_lanes(params, *_ON_THE_SQUARE)
    kernel = _small_arrival_kernel if few else arrival_kernel
    status, found, peaks, _ = with_owners(
        kernel, params, game, (logits_of(states),), size, goal, course=course, lanes=lanes
    )
    if len(left := np.flatnonzero((status == OPEN) & _has_stalled(peaks, goal.level))):
        ends = _ends(games, game[left], states[left], with_means=False).code
        status[left[~np.isin(ends, (C, UNDECIDED))]] = NEVER
    return _totals_of(status, found)


def _stays_below(games: Games, outcome: Outcome, ends: Attractors, level: float) -> Flags:
    """Whether each orbit has come so near to its attractor that it will never arrive."""
    in_x = counted_in_x(games.strategies)
    room = level - ends.frequencies @ in_x
    last = games.reported(games.space.states_at(outcome.logs))
    apart = np.abs(last - ends.frequencies).max(axis=1)
    stalled = _has_stalled(outcome.peaks, level)
    # The place at which an orbit stops on a line, or at a degenerate point, is known only roughly.
    near = np.where(stalled, np.minimum(1e-2, room / 10), np.minimum(1e-6, room / 1e3))
    at_rest = np.isin(ends.kind, (Kind.POINT, Kind.LINE)) & (apart < near)
    periodic = np.isin(ends.kind, (Kind.CYCLE, Kind.CLOSED_ORBITS)) & stalled
    # On a loop or a chaotic attractor, a higher peak may always be still to come.
    dies_out = (ends.kind != Kind.UNDECIDED) & (last @ in_x < 1e-30 * level)
    dies_out &= ends.support & support_of(in_x) == 0
    return at_rest | periodic | dies_out


def _on_a_simplex(games: Games, game: Integers, states: Floats, goal: Goal, few: bool) -> Floats:
    """Most orbits have arrived or come to rest after a few steps. The others then get them all."""
    system, params = simplex_system_of(games, ledger=True)
    params["in_x"] = np.tile(counted_in_x(games.strategies)[: games.space.size], (len(games), 1))
    size, lanes = _FOR_FEW if few else batch_and_lanes(params, *_ON_A_SIMPLEX)
    follow = partial(
        with_owners, arrival_kernel, params, course=Course(system, rolled=True), lanes=lanes
    )
    logs = LogIntegrator.coordinates_of(system, states)
    totals = np.full((len(game), 3), np.nan)
    rows = np.arange(len(game))
    for steps in np.unique([min(_FIRST_STEPS, goal.max_steps), goal.max_steps]):
        outcome = follow(game[rows], (logs[rows],), size, goal._replace(max_steps=float(steps)))
        status = outcome.status
        if len(left := np.flatnonzero(status == OPEN)):
            ends = _ends(games, game[rows[left]], states[rows[left]], with_means=True)
            never = _stays_below(games, taken(outcome, left), ends, goal.level)
            # A few steps may not have gone round a whole cycle.
            if steps < goal.max_steps:
                never &= ~np.isin(ends.kind, (Kind.CYCLE, Kind.CLOSED_ORBITS))
            status[left[never]] = NEVER
        totals[rows] = _totals_of(status, outcome.totals)
        if not len(rows := rows[status == OPEN]):
            break
    return totals


def arrivals(
    games: Games, states: Floats, level: float, max_steps: int, few: bool = False
) -> Arrivals:
    """Of each game from one start, or of one game from each start.

    If the orbits are `few`, they get a kernel that compiles faster and runs slower. A game with
    no institution has NaN for its spending and its revenue.
    """
    goal = Goal(level, TOLERANCE, float(max_steps))
    below = states[:, : len(games.strategies)] @ counted_in_x(games.strategies) < level

    def of_games(some: Games) -> Floats:
        totals = np.zeros((max(len(some), len(states)), 3))
        if len(rows := np.flatnonzero(np.broadcast_to(below, len(totals)))):
            follow = _on_the_square if is_usual(some) else _on_a_simplex
            totals[rows] = follow(some, rows % len(some), states[rows % len(states)], goal, few)
        return totals

    totals = of_games(games) if is_usual(games) else over_alike(games, _GAMES_AT_ONCE, of_games)
    if not has_ledger(games):
        totals[:, 1:] = np.nan
    return Arrivals(*totals.T)
