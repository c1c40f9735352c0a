"""The kernel that steps sampled orbits of any game, until each has an ending or no steps left.

After each step it tries the traps, the test of `stopping.py`, and the two tests of `cycles.py`.
Orbits that creep take steps of the stiff method instead, and are not tested for turns.

Every array has the lanes along its last axis, so that a CPU takes several orbits in each
instruction. For a GPU, `_numerics/scalars.py` writes the same step out entry by entry.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import by_owner, padded
from jaxpgg._engine.devices import current_devices, is_accelerator
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.rows import added, taken
from jaxpgg._numerics.scalars import written_out
from jaxpgg._numerics.stepping import State, Stepping, controlled
from jaxpgg._solvers.flow.in_logs import LogIntegrator, depths, raised_frequencies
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

# The steps between two refills of the lanes. On an accelerator, a refill takes many launches.
_ROUND_STEPS = 3
_WIDE_ROUND_STEPS = 6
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


def _integrator(system: SimplexSystem, params: Params, wide: bool) -> LogIntegrator:
    """Its rates are divided by the *activity*, which `_model/mean_payoffs.py` explains.

    The integrals of the frequencies are still over the model's own time.
    """

    def field(params: Params, logs: Array) -> State:
        x = raised_frequencies(system.space, logs)
        rates, activity = system.log_rates(params, x)
        divided = rates / activity, x / activity
        # On a GPU, XLA would fuse the stages into a launch whose registers overflow.
        return jax.lax.optimization_barrier(divided) if wide else divided

    return LogIntegrator(system, params, field, rolled=not wide)


def _begun(
    system: SimplexSystem, stopping: Stopping, wide: bool, game: tuple[Params, Traps], start: Array
) -> _Orbit:
    """From its steps, the support that is known to take part in its turns, and its logs."""
    budget = start[0]
    known = start[1].astype(jnp.int32)
    logs = start[2:]
    none = jnp.zeros_like(logs)
    lasts = known >> np.arange(len(logs), dtype=np.int32)[:, None] & 1
    # Known participants get a made-up record below `ignored`, so the plane counts them.
    dives = Dives(none, lasts * (stopping.closing.ignored - 1), none[0])
    first = _integrator(system, game[0], wide).begin((logs, none))
    first, turn = turn_from(first, dives, stopping.closing, stopping.closing.patience)
    return _Orbit(first, turn, dives, none[0], budget, none[0] + OPEN)


def _finished(_: object, orbit: _Orbit) -> Array:
    return (orbit.ending != OPEN) | (orbit.steps >= orbit.budget)


def _step(
    integrator: LogIntegrator, stopping: Stopping, orbit: _Orbit
) -> tuple[Stepping, Turn, Array]:
    """The motion and the turn after an explicit step, and whether the turn has closed."""
    trial, ratio, switch = integrator.trial(orbit.motion, stopping.tolerance)
    clock_error = jnp.abs(added(trial.error[1]) / added(trial.state[1]))
    clock_ratio = clock_error / stopping.clock_tolerance
    ratio = jnp.where(clock_ratio > ratio, clock_ratio, ratio)
    crossing = return_of(orbit.turn, trial.state[0], stopping.closing)
    motion, kept = controlled(orbit.motion, trial, stored(ratio), crossing=crossing.after(switch))
    motion = motion._replace(state=(stored(motion.state[0]), motion.state[1]))
    lands = kept & crossing.lands
    return turned(motion, orbit.turn, lands, orbit.dives, orbit.steps, stopping.closing)


def _stiff_step(
    integrator: LogIntegrator, stopping: Stopping, orbit: _Orbit
) -> tuple[Stepping, Turn, Array]:
    motion, _ = controlled(orbit.motion, *integrator.stiff_trial(orbit.motion, stopping.tolerance))
    return motion, orbit.turn, jnp.asarray(False)


def _advance(
    system: SimplexSystem,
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
    system: SimplexSystem,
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
        one_game = len(games[1].level) == 1
        begun, advance = (
            partial(_begun, system, stopping, wide),
            partial(_advance, system, stopping, stiff, wide),
        )
        # Written out, the stiff method would take many minutes to compile, and an inflow would
        # overfill the registers.
        if wide and one_game and not stiff and system.keeps_faces and system.payoffs.is_short:
            begun, advance = (partial(written_out, one) for one in (begun, advance))

        def load(numbers: Array) -> tuple[tuple[Params, Traps], _Orbit]:
            columns = stored(take(starts, numbers).T)
            if one_game:
                game = taken(games, 0)
            else:
                game = jax.tree.map(lambda rows: jnp.moveaxis(rows, 0, -1), take(games, columns[0]))
            return game, begun(game, columns[1:])

        loop = Loop(advance, _finished, result)
        blank = jnp.zeros((len(starts), 3 + 2 * size))
        # The table is filled up with starts that have no steps.
        count = live * jnp.sum(starts[:, 1] > 0, dtype=jnp.int32)
        steps = _WIDE_ROUND_STEPS if wide else _ROUND_STEPS
        return run_packed(loop, load, count, blank, lanes, steps, wide, mapped=False, stacked=True)

    if len(live) > 1:
        return jax.vmap(of_row)(*batch, live)
    # Under `vmap`, each turn of the loop would choose between its old state and its new one.
    return of_row(*jax.tree.map(lambda a: a[0], (*batch, live)))[None]


class _Row(NamedTuple):
    """How many games, starts and lanes a row of the kernel has."""

    games: int
    starts: int
    lanes: int


def _games_in_a_row() -> int:
    """Each lane that games share holds a copy of a table, which must be a short and fixed one.

    An accelerator takes many rows side by side, and so has no need to share.
    """
    return 1 if is_accelerator(current_devices()[0]) else 64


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
    system: SimplexSystem,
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
    size = system.space.size
    games = params, traps or no_traps(len(params["scale"]), TRAPS, system.space.dimension)
    starts = np.column_stack([*np.broadcast_arrays(game, steps, known), logs])
    together = _games_in_a_row() if table.is_short and not table.live else 1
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
