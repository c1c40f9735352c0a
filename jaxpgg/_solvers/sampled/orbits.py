"""The kernel that steps sampled orbits of any game, until each has an ending or no steps left.

After each step it tries the traps, the test of `stopping.py`, and the two tests of `cycles.py`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import by_owner
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.simplex_table import SimplexTable
from jaxpgg._model.system import System
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.rows import added, put, taken
from jaxpgg._numerics.stepping import State, Stepping, controlled
from jaxpgg._solvers.flow.integrator import LogIntegrator, depths, raised_frequencies
from jaxpgg._solvers.sampled.cycles import Closing, Dives, Turn, return_of, turn_from, turned
from jaxpgg._solvers.sampled.stopping import DEEP, IN_LOOP, ON_CYCLE, OPEN, as_bits, rest_of
from jaxpgg._solvers.traps import Traps, trap_at

# The starts of one game in a row, and its lanes. They share its table, which stays in the cache.
# A game with few starts would leave most lanes idle.
_MANY = (4096, 128)
_FEW = (128, 16)
_ROUND_STEPS = 4
# Each lane holds a monomial for each composition, so a long table gets few lanes.
_LONG_TABLE = 4096


class Stopping(NamedTuple):
    """The tolerance of the steps, and when an orbit may stop.

    Before `least_steps`, none stops in a trap or at rest.
    """

    tolerance: float
    slowest_rate: float
    closing: Closing
    least_steps: int


class Followed(NamedTuple):
    """Each orbit's ending and last logs, and its frequencies' integrals over its last turn."""

    ending: Any
    logs: Any
    sums: Any


class _Orbit(NamedTuple):
    # Its unknowns are the logs, and the integrals of the frequencies since the turn began.
    motion: Stepping
    turn: Turn
    dives: Dives
    steps: Array
    budget: Array
    ending: Array


def _integrator(system: System, params: Params, wide: bool) -> LogIntegrator:
    """Its rates are divided by the *activity*, which `_model/mean_payoffs.py` explains.

    The integrals of the frequencies are still over the model's own time.
    """

    def field(params: Params, logs: Array) -> State:
        x = raised_frequencies(system.space, logs)
        rates, activity = system.log_rates(params, x)
        divided = rates / activity, x / activity
        # On a GPU, XLA would fuse these quotients into a launch whose registers overflow. Without
        # invariant faces the activity is 1, and there are no quotients.
        return jax.lax.optimization_barrier(divided) if wide and system.keeps_faces else divided

    return LogIntegrator(system, params, field)


def _finished(_: object, orbit: _Orbit) -> Array:
    return (orbit.ending != OPEN) | (orbit.steps >= orbit.budget)


def _advance(
    system: System, stopping: Stopping, wide: bool, game: tuple[Params, Traps], orbit: _Orbit
) -> _Orbit:
    params, traps = game
    trial, ratio, _ = _integrator(system, params, wide).trial(orbit.motion, stopping.tolerance)
    crossing = return_of(orbit.turn, trial.state[0], stopping.closing)
    motion, kept = controlled(orbit.motion, trial, ratio, crossing=crossing)
    lands = kept & crossing.lands
    motion, turn, closes = turned(
        motion, orbit.turn, lands, orbit.dives, orbit.steps, stopping.closing
    )
    depth = depths(system.space, motion.state[0])
    dives = orbit.dives.after(depth)
    # The rates of the integrals are the frequencies over the activity, so they give back both.
    inactivity = added(motion.rates[1][system.space.simplices[0]])
    x = motion.rates[1] / inactivity
    rates = motion.rates[0] / params["scale"]
    # An activity below a hundredth means that the orbit is beside a vertex where all earn the same.
    ending = rest_of(system, depth, rates, x, inactivity < 100, jnp.asarray(stopping.slowest_rate))
    ending = trap_at(traps, [x[row] for row in system.space.free_strategies()[0]], ending)
    ending = jnp.where(orbit.steps < stopping.least_steps, OPEN, ending)
    ending = jnp.where(closes, ON_CYCLE + as_bits(turn.peak > stopping.closing.ignored), ending)
    if system.keeps_faces:
        looping = as_bits((dives.record < DEEP) | (depth > DEEP))
        ending = jnp.where(dives.loops, IN_LOOP + looping, ending)
    # Of an orbit that has finished, only the result need stay as it is.
    state, ending = choose(
        _finished(None, orbit),
        (orbit.motion.state, orbit.ending),
        (motion.state, ending.astype(jnp.int32)),
    )
    return _Orbit(motion._replace(state=state), turn, dives, orbit.steps + 1, orbit.budget, ending)


@Kernel
def simplex_kernel(
    batch: tuple[tuple[Params, Traps], Array, Array, Array],
    live: Array,
    stopping: Stopping,
    *,
    system: System,
    lanes: int,
    wide: bool,
) -> Followed:
    """A row has one game's params and traps, and three columns with an entry for each start.

    Those are its steps, its logs, and the support that is known to take part in its turns.
    """

    def result(_: object, orbit: _Orbit) -> Followed:
        return Followed(orbit.ending, *map(tuple, orbit.motion.state))

    def of_game(
        game: tuple[Params, Traps], budgets: Array, logs: Array, known: Array, wanted: Array
    ) -> Followed:
        columns = tuple(logs.T)

        def load(numbers: Array) -> tuple[tuple[Params, Traps], _Orbit]:
            starts = jnp.stack(take(columns, numbers))
            steps = jnp.zeros_like(numbers)
            none = jnp.zeros_like(starts)
            lasts = take(known, numbers) >> np.arange(system.space.size)[:, None] & 1
            # Known participants get a made-up record below `ignored`, so the plane counts them.
            dives = Dives(none, lasts * (stopping.closing.ignored - 1), none[0])
            first = _integrator(system, game[0], wide).begin((starts, none))
            return game, _Orbit(
                *turn_from(first, dives, stopping.closing, stopping.closing.patience),
                dives,
                steps,
                take(budgets, numbers),
                steps + OPEN,
            )

        loop = Loop(partial(_advance, system, stopping, wide), _finished, result)
        blank = Followed(0 * budgets + OPEN, columns, columns)
        return run_packed(
            loop, load, wanted & (budgets > 0), blank, lanes, _ROUND_STEPS, wide, mapped=False
        )

    if len(live) > 1:
        return jax.vmap(of_game)(*batch, live)
    # Under `vmap`, each turn of the loop would choose between its old state and its new one.
    return jax.tree.map(lambda a: a[None], of_game(*jax.tree.map(lambda a: a[0], (*batch, live))))


def follow(
    system: System,
    params: Params,
    traps: Traps,
    game: Integers,
    logs: Floats,
    steps: int,
    stopping: Stopping,
    known: Integers | int = 0,
) -> Followed:
    """For starts in the order of their games."""
    columns = np.full(len(game), steps, np.int32), logs, np.full(len(game), known, np.int32)
    assert isinstance(system.payoffs, SimplexTable)
    many = (np.bincount(game)[game] > _FEW[0]) & (system.payoffs.co_players.size < _LONG_TABLE)
    found = Followed(np.empty(len(game), int), np.empty_like(logs), np.empty_like(logs))
    for rows, (width, lanes) in ((many, _MANY), (~many, _FEW)):
        if rows.any():
            some = (params, traps), game[rows], taken(columns, rows)
            ending, *parts = by_owner(
                simplex_kernel, *some, (1, width), stopping, system=system, lanes=lanes
            )
            put(found, rows, Followed(ending, *(np.stack(part, axis=1) for part in parts)))
    return found
