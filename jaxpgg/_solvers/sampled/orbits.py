"""The kernel that steps sampled orbits of any game, until each has an ending or no steps left.

After each step it tries the traps, the test of `stopping.py`, and the two tests of `cycles.py`.
Orbits that creep take steps of the stiff method instead, and are not tested for turns.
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
from jaxpgg._solvers.sampled.stopping import (
    AT_REST,
    IN_LOOP,
    ON_CYCLE,
    OPEN,
    TRAPS,
    as_bits,
    every,
    rest_of,
)
from jaxpgg._solvers.traps import Traps, no_traps, trap_at

# The starts of one game in a row, and its lanes. They share its table, which stays in the cache.
# A game with few starts would leave most lanes idle.
_MANY = (4096, 128)
_FEW = (128, 16)
_ROUND_STEPS = 4
# Each lane holds a monomial for each composition, so a long table gets few lanes.
_LONG_TABLE = 4096
# An orbit whose log falls past this has stood still for ages. It stops, with an empty support, so
# that it can be looked at before its logs lose their digits.
_ABYSS = -1e12


class Stopping(NamedTuple):
    """The tolerance of the steps, and when an orbit may stop.

    Before `least_steps`, none stops in a trap or at rest. The time of a turn is right only if its
    error is held to the `clock_tolerance`.
    """

    tolerance: float
    closing: Closing
    least_steps: int = 0
    clock_tolerance: float = np.inf


class Followed(NamedTuple):
    """Each orbit's ending and last logs, and its last turn's integrals of frequencies and width.

    `seen` is the support of the strategies that are present, or have come back from being rare.
    """

    ending: Any
    logs: Any
    sums: Any
    width: Any
    seen: Any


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


def _step(
    integrator: LogIntegrator, stopping: Stopping, orbit: _Orbit
) -> tuple[Stepping, Turn, Array]:
    """The motion and the turn after an explicit step, and whether the turn has closed."""
    trial, ratio, _ = integrator.trial(orbit.motion, stopping.tolerance)
    clock_error = jnp.abs(added(trial.error[1]) / added(trial.state[1]))
    clock_ratio = clock_error / stopping.clock_tolerance
    ratio = jnp.where(clock_ratio > ratio, clock_ratio, ratio)
    crossing = return_of(orbit.turn, trial.state[0], stopping.closing)
    motion, kept = controlled(orbit.motion, trial, ratio, crossing=crossing)
    lands = kept & crossing.lands
    return turned(motion, orbit.turn, lands, orbit.dives, orbit.steps, stopping.closing)


def _stiff_step(
    integrator: LogIntegrator, stopping: Stopping, orbit: _Orbit
) -> tuple[Stepping, Turn, Array]:
    motion, _ = controlled(orbit.motion, *integrator.stiff_trial(orbit.motion, stopping.tolerance))
    return motion, orbit.turn, jnp.asarray(False)


def _advance(
    system: System,
    stopping: Stopping,
    stiff: bool,
    wide: bool,
    game: tuple[Params, Traps],
    orbit: _Orbit,
) -> _Orbit:
    params, traps = game
    integrator = _integrator(system, params, wide and not stiff)
    motion, turn, closes = (_stiff_step if stiff else _step)(integrator, stopping, orbit)
    depth = depths(system.space, motion.state[0])
    dives = orbit.dives.after(depth)
    # The rates of the integrals are the frequencies over the activity, so they give back both.
    inactivity = added(motion.rates[1][system.space.simplices[0]])
    x = motion.rates[1] / inactivity
    ending = jnp.full_like(orbit.ending, OPEN)
    if system.keeps_faces:
        # An activity below a hundredth means that it is beside a vertex where all earn the same.
        ending = rest_of(system, depth, motion.rates[0] / params["scale"], x, inactivity < 100)
    ending = trap_at(traps, [x[row] for row in system.space.free_strategies()[0]], ending)
    ending = jnp.where(orbit.steps < stopping.least_steps, OPEN, ending)
    ending = jnp.where(closes, ON_CYCLE + as_bits(turn.peak > stopping.closing.ignored), ending)
    if system.keeps_faces:
        stays_shallow = (motion.state[0] > _ABYSS) | (orbit.motion.state[0] <= _ABYSS)
        ending = jnp.where((ending == OPEN) & ~every(stays_shallow), AT_REST, ending)
        ending = jnp.where(dives.loops, IN_LOOP + dives.seen(depth), ending)
    # Of an orbit that has finished, only the result need stay as it is.
    state, width, ending = choose(
        _finished(None, orbit),
        (orbit.motion.state, orbit.turn.width, orbit.ending),
        (motion.state, turn.width, ending.astype(jnp.int32)),
    )
    motion = motion._replace(state=state)
    return _Orbit(motion, turn._replace(width=width), dives, orbit.steps + 1, orbit.budget, ending)


@Kernel
def simplex_kernel(
    batch: tuple[tuple[Params, Traps], Array, Array, Array],
    live: Array,
    stopping: Stopping,
    *,
    system: System,
    lanes: int,
    stiff: bool,
    wide: bool,
) -> Followed:
    """A row has one game's params and traps, and three columns with an entry for each start.

    Those are its steps, its logs, and the support that is known to take part in its turns.
    """

    def result(_: object, orbit: _Orbit) -> Followed:
        logs, sums = orbit.motion.state
        seen = orbit.dives.seen(depths(system.space, logs))
        return Followed(orbit.ending, tuple(logs), tuple(sums), orbit.turn.width, seen)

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

        loop = Loop(partial(_advance, system, stopping, stiff, wide), _finished, result)
        blank = Followed(0 * budgets + OPEN, columns, columns, columns[0], 0 * budgets)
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
    game: Integers,
    logs: Floats,
    steps: int,
    stopping: Stopping,
    traps: Traps | None = None,
    known: Integers | int = 0,
    stiff: bool = False,
) -> Followed:
    """For starts in the order of their games."""
    traps = traps or no_traps(len(params["scale"]), TRAPS, system.space.dimension)
    columns = np.full(len(game), steps, np.int32), logs, np.full(len(game), known, np.int32)
    assert isinstance(system.payoffs, SimplexTable)
    many = (np.bincount(game)[game] > _FEW[0]) & (system.payoffs.co_players.size < _LONG_TABLE)
    # Few games need the stiff method, and so it is compiled in one size alone.
    many &= not stiff
    ending, seen = np.empty((2, len(game)), int)
    found = Followed(ending, logs.copy(), logs.copy(), np.empty(len(game)), seen)
    for rows, (width, lanes) in ((many, _MANY), (~many, _FEW)):
        if rows.any():
            static = {"system": system, "lanes": lanes, "stiff": stiff}
            part = by_owner(
                simplex_kernel,
                (params, traps),
                game[rows],
                taken(columns, rows),
                (1, width),
                stopping,
                **static,
            )
            logs, sums = np.stack(part.logs, axis=1), np.stack(part.sums, axis=1)
            put(found, rows, part._replace(logs=logs, sums=sums))
    return found
