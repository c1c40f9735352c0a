"""Whole orbits of one game: against the model's own time, and as curves to draw."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import padded
from jaxpgg._engine.kernels import Kernel, SmallKernel
from jaxpgg._errors import ComputationError
from jaxpgg._model.game import Games
from jaxpgg._model.ledger import has_ledger
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.steering import Schedule, steerable
from jaxpgg._model.system import System
from jaxpgg._model.systems import system_of
from jaxpgg._numerics.rows import taken
from jaxpgg._numerics.stepping import Stepping
from jaxpgg._solvers.flow.integrators import integrator_for
from jaxpgg._solvers.outcomes import Resolution

# The error allowed in a step: of an orbit whose numbers are reported, and of one that is drawn.
TOLERANCE = 1e-11
_DRAWING_TOLERANCE = 1e-5
MAX_STEPS = 5_000_000


class Trajectory(NamedTuple):
    """At each time: the state, and the spending and revenue so far if there is an institution."""

    states: Floats
    totals: Floats
    # Whether a strategy that is absent stays so.
    keeps_faces: bool


@Kernel
def trajectory_kernel(
    params: Params, start: Array, times: Array, *, system: System
) -> tuple[Array, Array]:
    """At each of the rising times: the unknowns, and whether that time was reached."""
    integrator, first = integrator_for(system).in_own_time(system, params, start)

    def advance(carry: tuple[Stepping, Array, Array]) -> tuple[Stepping, Array, Array]:
        now, steps, left = carry
        now, passed = integrator.step(now, TOLERANCE, left)
        return now, steps + 1, left - passed

    def until_next(
        carry: tuple[Stepping, Array], duration: Array
    ) -> tuple[tuple[Stepping, Array], tuple[Array, Array]]:
        now, steps, left = lax.while_loop(
            lambda inner: (inner[2] > 0) & (inner[1] < MAX_STEPS), advance, (*carry, duration)
        )
        return (now, steps), (jnp.hstack(now.state), left <= 0)

    begun = integrator.begin(first), jnp.asarray(0)
    return lax.scan(until_next, begun, jnp.diff(times, prepend=0.0))[1]


# An orbit under a schedule is short, and a user's rule is compiled into its kernel.
_scheduled_kernel = SmallKernel(trajectory_kernel.function)


def _in_few_lengths(values: Floats, least: int) -> Floats:
    """Padded to a power of two, since each length is compiled anew."""
    return padded(np.asarray(values, float), max(least, 1 << (len(values) - 1).bit_length()))


def trajectory(
    game: Games, start: Floats, times: Floats, schedule: Schedule | None = None
) -> Trajectory:
    """For times that rise from 0. Raises ComputationError if the steps run out."""
    asked = times
    system: System
    if schedule is None:
        system, columns = system_of(game, ledger=has_ledger(game))
        params = taken(columns, 0)
    else:
        system, params = steerable(game)
        params["schedule"] = jax.tree.map(lambda column: _in_few_lengths(column, 64), schedule)
        # A step must not pass over a short pulse.
        times = np.union1d(times, schedule.t[schedule.t < times[-1]])
    integrator = integrator_for(system)
    kernel = trajectory_kernel if schedule is None else _scheduled_kernel
    unknowns, reached = kernel(
        params,
        integrator.coordinates_of(system, start),
        _in_few_lengths(times, 1024),
        system=system,
    )
    if not (reached := reached[: len(times)]).all():
        raise ComputationError(
            f"The orbit needs over {MAX_STEPS:,} steps to pass t = {times[reached][-1]:g}. "
            "Ask for less time."
        )
    states, totals = integrator.states_at(system, unknowns[np.searchsorted(times, asked)])
    states = game.reported(states)
    states[0] = start
    return Trajectory(states, totals, system.keeps_faces)


@Kernel
def lines_kernel(
    batch: tuple[Array, Array],
    live: Array,
    params: Params,
    *,
    system: System,
    resolution: Resolution,
) -> Array:
    """The coordinates along the orbit from each start, forwards (+1) or backwards (-1) in time."""

    def line(start: Array, direction: Array) -> Array:
        integrator, first = integrator_for(system).in_divided_time(system, params, start, direction)

        def advance(now: Stepping, _: None) -> tuple[Stepping, Array]:
            longest = integrator.time_to_move(now, resolution.stride)
            return integrator.step(now, _DRAWING_TOLERANCE, longest)[0], jnp.hstack(now.state)

        return lax.scan(advance, integrator.begin(first), length=resolution.steps)[1]

    return jax.vmap(line)(*batch)
