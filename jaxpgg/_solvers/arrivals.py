"""The time, spending and revenue until x reaches a level, for many games and starts."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, with_owners
from jaxpgg._engine.kernels import Kernel, SmallKernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.attractor_codes import UNDECIDED
from jaxpgg._model.declaration import Domain, Parameter
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import logits_of
from jaxpgg._model.strategies import C
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import square_system_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.arrival import ARRIVED, NEVER, OPEN, Goal, Outcome, begin, until_arrival
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.outcomes import FOR_PICTURES

ARRIVAL = Parameter("arrival", "The x that counts as arriving.", 0.99, Domain(1e-6, 0.999999))
TOLERANCE = 1e-8
_ROUND_STEPS = 6


class Arrivals(NamedTuple):
    """Infinite for a start that never arrives, and NaN where that is unknown."""

    arrival_time: Floats
    total_spending: Floats
    total_revenue: Floats


@Kernel
def arrival_kernel(
    batch: tuple[Params, Array],
    live: Array,
    goal: Goal,
    *,
    system: SquareSystem,
    ordered: bool,
    rolled: bool,
    lanes: int,
    wide: bool,
) -> Outcome:
    params, logits = batch
    loop = until_arrival(system, ordered, rolled)
    fixed = (
        system.payoffs.by_columns(params),
        jax.tree.map(lambda one: jnp.full(len(live), one), goal),
    )
    first = jax.vmap(partial(begin, system))(fixed, logits[:, 0], logits[:, 1])
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(jax.vmap(loop.result), fixed, first))
    return run_packed(loop, partial(take, (fixed, first)), live, blank, lanes, _ROUND_STEPS, wide)


_small_arrival_kernel = SmallKernel(arrival_kernel.function)


def _followed(games: Games, game: Integers, states: Floats, goal: Goal, few: bool) -> Outcome:
    system, params = square_system_of(games, ledger=True)
    size, lanes = (64, 8) if few else batch_and_lanes(params, 8192, 256)
    kernel = _small_arrival_kernel if few else arrival_kernel
    static = {
        "system": system,
        "ordered": isinstance(solver_of(games), ClosedForms),
        "rolled": few,
        "lanes": lanes,
    }
    return with_owners(kernel, params, game, (logits_of(states),), size, goal, **static)


def arrivals(
    games: Games, states: Floats, level: float, max_steps: int, few: bool = False
) -> Arrivals:
    """Of each game from one start, or of one game from each start.

    If the orbits are `few`, they get a kernel that compiles faster and runs slower.
    """
    count = max(len(games), len(states))
    totals = np.zeros((3, count))
    rows = np.flatnonzero(np.broadcast_to(states[:, 0] < level, count))
    if not len(rows):
        return Arrivals(*totals)
    game, start = rows % len(games), rows % len(states)
    status, found, (early, late) = _followed(
        games, game, states[start], Goal(level, TOLERANCE, float(max_steps)), few
    )
    # On a cycle or a line, x must also have stopped gaining on the level.
    stalled = (late > 0) & (1e3 * (late - early) < level - late)
    if len(left := np.flatnonzero((status == OPEN) & stalled)):
        some = games.take(np.unique(game[left])), states[np.unique(start[left])]
        ends = solver_of(games).ends(*some, FOR_PICTURES).ravel()
        status[left[~np.isin(ends, (C, UNDECIDED))]] = NEVER
    totals[:, rows] = np.where(status == ARRIVED, found, np.where(status == NEVER, np.inf, np.nan))
    return Arrivals(*totals)
