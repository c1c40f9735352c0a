"""Running `orbit_steps.py` for many orbits of many games at once.

Most orbits are finished by the explicit stepper. One that is not is probably stiff, and goes on
with the Rosenbrock method.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, with_owners
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square_patches import SquarePatches
from jaxpgg._model.square_table import SquareTable
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.rows import changed, library_of, merged, taken, unstacked
from jaxpgg._numerics.stepping import State
from jaxpgg._solvers.planar import orbit_steps
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.orbit_steps import UNFINISHED, Job, Progress, Stepper
from jaxpgg._solvers.planar.skeleton import Skeleton

# The steps between two refills of the lanes, and how many lanes there are.
_ROUND_STEPS = 8
_LANES_ON_PATCHES = 16
_LANES = {"explicit": 64, "stiff": 8}
# An orbit that the explicit stepper has not finished in so many steps goes on with the stiff one.
_EXPLICIT_STEPS = 250
# The steps of a drawn path that one call of its kernel takes.
PATH_STEPS = 1024


class Followed(NamedTuple):
    """Where each orbit ended. A timed one has its `time`, and means of x, z and any ledger."""

    ending: Integers
    logits: Floats
    area: Floats
    time: Floats
    means: Floats
    winding: Floats
    steps: Floats


def _by_columns(system: SquareSystem, params: Params, jobs: Job) -> tuple[Params, Job]:
    return system.payoffs.by_columns(params), jax.tree.map(unstacked, jobs)


def _run(
    system: SquareSystem,
    stepper: Stepper,
    params: Params,
    game: Array,
    jobs: Job,
    wanted: Array,
    lanes: int,
    wide: bool,
) -> Progress:
    """In a kernel. Each job that is `wanted` is followed with its game's row of the params."""
    payoffs = system.payoffs
    loop = orbit_steps.until_it_ends(system, stepper, rolled=not wide)
    begin = partial(orbit_steps.begin, system, stepper)
    columns, jobs = _by_columns(system, params, jobs)

    def load(rows: Array) -> tuple[tuple[Params, Job], Progress]:
        own, job = take(columns, take(game, rows)), take(jobs, rows)
        if not payoffs.takes_lanes:
            return (own, job), jax.vmap(begin)(own, job)
        own = jax.tree.map(lambda rows: jnp.moveaxis(rows, 0, -1), own)
        own = {**own, **payoffs.shared(params)}
        return (own, job), begin(own, job)

    shapes = jax.eval_shape(lambda: loop.result(*load(game)))
    nothing = jax.tree.map(lambda column: jnp.zeros(column.shape, column.dtype), shapes)
    return run_packed(
        loop, load, wanted, nothing, lanes, _ROUND_STEPS, wide, mapped=not payoffs.takes_lanes
    )


@Kernel
def follow_kernel(
    batch: tuple[Params, Job],
    live: Array,
    *,
    system: SquareSystem,
    stepper: Stepper,
    lanes: int,
    wide: bool,
) -> Progress:
    params, jobs = batch
    return _run(system, stepper, params, jnp.arange(len(live)), jobs, live, lanes, wide)


@Kernel
def follow_slope_kernel(
    batch: tuple[Params, Job, Params, Array],
    live: Array,
    *,
    system: SquareSystem,
    lanes: int,
    wide: bool,
) -> tuple[Progress, State]:
    """Also the derivatives of the last state, along tangents of the params and the start."""
    params, jobs, tangent, start_tangent = batch
    game = jnp.arange(len(live))

    def solved(system: SquareSystem) -> tuple[Progress, State]:
        def last(moving: Params, start: Array) -> tuple[State, Progress]:
            moved = jobs._replace(start=start)
            found = _run(system, "stiff", {**params, **moving}, game, moved, live, lanes, wide)
            return found.state, found

        given = {name: params[name] for name in tangent}, jobs.start
        _, slopes, found = jax.jvp(last, given, (tangent, start_tangent), has_aux=True)
        return found, slopes

    if not (wide and isinstance(system.payoffs, SquareTable)):
        return solved(system)
    # A GPU's registers need the table as arrays. A CPU would then repeat each stage many times.
    as_arrays = replace(system, payoffs=replace(system.payoffs, as_arrays=True))
    return lax.platform_dependent(cpu=partial(solved, system), default=partial(solved, as_arrays))


@Kernel
def path_kernel(
    batch: tuple[Params, Job], live: Array, stride: Array, *, system: SquareSystem
) -> tuple[Array, Array, Array]:
    """The logits after each step, the ending, and the size of the step to go on with."""
    stepper: Stepper = "timed" if system.switches else "stiff"

    def path(params: Params, job: Job) -> tuple[Array, Array, Array]:
        def step(carry: tuple[Progress, Array, Array]) -> tuple[Progress, Array, Array]:
            now, count, logits = carry
            now = orbit_steps.advance(system, stepper, (params, job), now, stride)
            return now, count + 1, logits.at[count].set(jnp.stack(now.state[:2]))

        def going(carry: tuple[Progress, Array, Array]) -> Array:
            return (carry[1] < PATH_STEPS) & (carry[0].ending == UNFINISHED)

        begun = (
            orbit_steps.begin(system, stepper, params, job),
            jnp.int32(0),
            jnp.full((PATH_STEPS, 2), jnp.nan),
        )
        last, _, logits = lax.while_loop(going, step, begun)
        return logits, last.ending, last.size

    return jax.vmap(path)(*_by_columns(system, *batch))


def _followed(last: Progress) -> Followed:
    columns: AnyArray = last
    u, v, *integrals, area = columns.state
    xp = library_of(u)
    with np.errstate(invalid="ignore"):
        means = (
            xp.stack(integrals[1:], axis=1) / integrals[0][:, None]
            if integrals
            else xp.full((len(u), 2), np.nan)
        )
    logits = xp.stack([u, v], axis=1)
    time = integrals[0] if integrals else 0 * u
    return Followed(
        columns.ending.astype(int), logits, area, time, means, columns.winding, columns.steps
    )


def run_within(
    skeleton: BareSkeleton,
    stepper: Stepper,
    game: AnyArray,
    jobs: Job,
    wanted: AnyArray,
    wide: bool,
) -> Followed:
    """Inside a kernel, with one stepper. The stiff one gets few orbits, and so few lanes."""
    lanes = min(_LANES[stepper], len(game))
    if isinstance(skeleton.system.payoffs, SquareTable):
        lanes = batch_and_lanes(skeleton.params, 0, lanes)[1]
    elif isinstance(skeleton.system.payoffs, SquarePatches):
        lanes = min(lanes, _LANES_ON_PATCHES)
    return _followed(
        _run(skeleton.system, stepper, skeleton.params, game, jobs, wanted, lanes, wide)
    )


def _run_from_host(
    skeleton: Skeleton, stepper: Stepper, game: Integers, jobs: Job, wanted: Flags
) -> Followed:
    """The same in kernels of its own. An orbit that is not `wanted` stays at its start."""
    none = np.zeros(len(game))
    ledger = 2 * (stepper == "metered")
    found = Followed(
        ending=np.full(len(game), UNFINISHED),
        logits=jobs.start,
        area=none,
        time=none,
        means=np.full((len(game), 2 + ledger), np.nan),
        winding=none,
        steps=none,
    )
    rows = np.flatnonzero(wanted)
    if not len(rows):
        return found
    size, lanes = batch_and_lanes(skeleton.params, 2048, 64)
    static = {"system": skeleton.system, "stepper": stepper, "lanes": lanes}
    params = skeleton.params_with_ledger if ledger else skeleton.params
    last = with_owners(follow_kernel, params, game[rows], (taken(jobs, rows),), size, **static)
    return changed(found, rows, _followed(last), rows >= 0)


def explicit_then_stiff(
    run: Callable[[Stepper, Integers, Job, Flags], Followed], game: Integers, jobs: Job
) -> Followed:
    """Follow each job whose time runs at all, with `run_within` or from the host."""
    xp = library_of(jobs.start)
    wanted = jobs.time != 0
    briefly = jobs._replace(max_steps=xp.minimum(jobs.max_steps, _EXPLICIT_STEPS))
    first = run("explicit", game, briefly, wanted)
    is_stiff = wanted & (first.ending == UNFINISHED) & (jobs.max_steps > first.steps)
    further = jobs._replace(start=first.logits, max_steps=jobs.max_steps - first.steps)
    later = run("stiff", game, further, is_stiff)
    sums = {
        name: getattr(first, name) + getattr(later, name) for name in ("area", "winding", "steps")
    }
    return merged(is_stiff, later._replace(**sums), first)


def follow(skeleton: Skeleton, game: Integers, jobs: Job, timed: bool = False) -> Followed:
    """Follow each job to its end. If they are `timed`, the orbits' time averages are kept too."""
    run = partial(_run_from_host, skeleton)
    if timed or skeleton.system.switches:
        return run("metered" if skeleton.ledger else "timed", game, jobs, game >= 0)
    return explicit_then_stiff(run, game, jobs)


def follow_with_slopes(
    skeleton: Skeleton, game: Integers, jobs: Job, tangent: Params, start_tangent: Floats
) -> tuple[Followed, Floats]:
    """Also the derivatives of u, v and Green's integral at the end."""
    size, lanes = batch_and_lanes(skeleton.params, 1024, 32)
    columns = jobs, taken(tangent, game), start_tangent
    last, slopes = with_owners(
        follow_slope_kernel,
        skeleton.params,
        game,
        columns,
        size,
        system=skeleton.system,
        lanes=lanes,
    )
    return _followed(last), np.stack(slopes, axis=1)


def paths(skeleton: Skeleton, game: Integers, jobs: Job, stride: float) -> list[Floats]:
    """The logits along each orbit, at most `stride` apart on the square."""
    found = [start[None] for start in jobs.start]
    rows = np.arange(len(game))
    while len(rows):
        logits, ending, size = with_owners(
            path_kernel, skeleton.params, game[rows], (jobs,), 4, stride, system=skeleton.system
        )
        for row, path in zip(rows, logits, strict=True):
            found[row] = np.vstack([found[row], path[~np.isnan(path[:, 0])]])
        jobs = jobs._replace(start=logits[:, -1], size=size, max_steps=jobs.max_steps - PATH_STEPS)
        going = (ending == UNFINISHED) & (jobs.max_steps > 0)
        jobs = taken(jobs, going)
        rows = rows[going]
    return [path[np.diff(path, axis=0, prepend=np.inf).any(axis=1)] for path in found]
