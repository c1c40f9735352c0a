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
from jaxpgg._engine.batches import by_owner, padded
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.simplex_table import SimplexTable
from jaxpgg._model.system import System
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.rows import added, taken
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

_ROUND_STEPS = 3
# A game that has no more starts than this would leave most lanes idle, and so it shares them.
_FEW = 512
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
    # These counts are floats, so that they stack with the other numbers of a lane.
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

    return LogIntegrator(system, params, field, rolled=not wide)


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
    motion, kept = controlled(orbit.motion, trial, stored(ratio), crossing=crossing)
    motion = motion._replace(state=(stored(motion.state[0]), motion.state[1]))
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
    depth = stored(depths(system.space, motion.state[0]))
    dives = orbit.dives.after(depth)
    # The rates of the integrals are the frequencies over the activity, so they give back both.
    inactivity = added(motion.rates[1][system.space.simplices[0]])
    x = motion.rates[1] / inactivity
    ending = jnp.full_like(orbit.ending, OPEN, jnp.int32)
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
        (motion.state, turn.width, ending),
    )
    motion = motion._replace(state=state)
    return _Orbit(motion, turn._replace(width=width), dives, orbit.steps + 1, orbit.budget, ending)


@Kernel
def simplex_kernel(
    batch: tuple[tuple[Params, Traps], Array],
    live: Array,
    stopping: Stopping,
    *,
    system: System,
    lanes: int,
    stiff: bool,
    wide: bool,
) -> Array:
    """A row has the params and the traps of some games, and a table of starts.

    That table's columns are the game, the steps, the support that is known to take part in the
    turns, and the logs. The result's are the ending, the width, `seen`, the logs and the sums.
    """
    size = system.space.size

    def result(_: object, orbit: _Orbit) -> Array:
        seen = orbit.dives.seen(depths(system.space, orbit.motion.state[0]))
        numbers = jnp.stack([orbit.ending, orbit.turn.width, seen])
        return jnp.concatenate([numbers, *orbit.motion.state]).T

    def of_row(games: tuple[Params, Traps], starts: Array, live: Array) -> Array:
        def in_lanes(game: Array) -> tuple[Params, Traps]:
            if len(games[1].level) == 1:
                return taken(games, 0)
            return jax.tree.map(lambda rows: jnp.moveaxis(rows, 0, -1), take(games, game))

        def load(numbers: Array) -> tuple[tuple[Params, Traps], _Orbit]:
            columns = stored(take(starts, numbers).T)
            game = in_lanes(columns[0])
            budget, known, logs = columns[1], columns[2], columns[3:]
            none = jnp.zeros_like(logs)
            lasts = known.astype(jnp.int32) >> jnp.arange(size, dtype=jnp.int32)[:, None] & 1
            # Known participants get a made-up record below `ignored`, so the plane counts them.
            dives = Dives(none, lasts * (stopping.closing.ignored - 1), none[0])
            first = _integrator(system, game[0], wide).begin((logs, none))
            first, turn = turn_from(first, dives, stopping.closing, stopping.closing.patience)
            return game, _Orbit(first, turn, dives, none[0], budget, none[0] + OPEN)

        loop = Loop(partial(_advance, system, stopping, stiff, wide), _finished, result)
        blank = jnp.zeros((len(starts), 3 + 2 * size))
        # The table is filled up with starts that have no steps.
        count = live * jnp.sum(starts[:, 1] > 0, dtype=jnp.int32)
        return run_packed(
            loop, load, count, blank, lanes, _ROUND_STEPS, wide, mapped=False, stacked=True
        )

    if len(live) > 1:
        return jax.vmap(of_row)(*batch, live)
    # Under `vmap`, each turn of the loop would choose between its old state and its new one.
    return of_row(*jax.tree.map(lambda a: a[0], (*batch, live)))[None]


class _Row(NamedTuple):
    """How many games, starts and lanes a row of the kernel has."""

    games: int
    starts: int
    lanes: int


def _in_rows(
    row: _Row, games: tuple[Params, Traps], starts: Floats, *shared: Any, **static: Any
) -> Floats:
    owner, starts[:, 0] = np.divmod(starts[:, 0].astype(int), row.games)
    count = row.games * (owner[-1] + 1)
    games = jax.tree.map(
        lambda column: padded(column[:count], count).reshape(-1, row.games, *column.shape[1:]),
        games,
    )
    shape = 1, row.starts
    return by_owner(
        simplex_kernel, games, owner, (starts,), shape, *shared, lanes=row.lanes, **static
    )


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
    alone: bool = False,
) -> Followed:
    """For starts in the order of their games. A game that is studied `alone` shares no lanes."""
    table = system.payoffs
    assert isinstance(table, SimplexTable)
    size = system.space.size
    games = params, traps or no_traps(len(params["scale"]), TRAPS, system.space.dimension)
    starts = np.column_stack([*np.broadcast_arrays(game, steps, known), logs])
    # In shared lanes, each holds a copy of its game's table. That suits only a short, fixed one.
    together = 64 if table.is_short and not table.live else 1
    for_few = _Row(together, 4096, 64) if together > 1 and not stiff else _Row(together, 256, 16)
    for_many = _Row(1, 4096, 128) if not stiff else for_few
    few = np.bincount(game)[game] <= (0 if alone and table.is_short else _FEW)
    parts = [(row, some) for row, some in ((for_few, few), (for_many, ~few)) if some.any()]
    run = partial(_in_rows, system=system, stiff=stiff)
    if len(parts) == 1:
        found = run(parts[0][0], games, starts, stopping)
    else:
        found = np.empty((len(game), 3 + 2 * size))
        for row, some in parts:
            found[some] = run(row, games, starts[some], stopping)
    ending, seen = (found[:, column].astype(int) for column in (0, 2))
    return Followed(ending, found[:, 3:-size], found[:, -size:], found[:, 1], seen)
