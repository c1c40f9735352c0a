"""Running `orbit_steps.py` for many orbits of many games at once.

Most orbits are finished by the explicit stepper. One that is not is probably stiff, and goes on
with the Rosenbrock method.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, with_owners
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square_table import SquareTable
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.rows import put, ranks, taken, unstacked
from jaxpgg._numerics.stepping import State
from jaxpgg._solvers.planar import orbit_steps
from jaxpgg._solvers.planar.orbit_steps import (
    BOXES,
    MARKS,
    UNFINISHED,
    Job,
    Progress,
    Section,
    Stepper,
)
from jaxpgg._solvers.planar.skeleton import Skeleton

_ROUND_STEPS = 8
# An orbit that the explicit stepper has not finished in so many steps goes on with the stiff one.
_EXPLICIT_STEPS = 250
# An orbit has reached a rest point once it is within this part of the point's gap.
REACHED = 1e-4
PATH_STEPS = 1024


class Followed(NamedTuple):
    """Where each orbit ended. If it was timed, its `means` are those of x, z and any ledger."""

    ending: Integers
    logits: Floats
    area: Floats
    means: Floats
    winding: Floats
    steps: Floats


def _by_columns(system: SquareSystem, params: Params, jobs: Job) -> tuple[Params, Job]:
    return system.payoffs.by_columns(params), jax.tree.map(unstacked, jobs)


def _run(
    system: SquareSystem,
    loop: Loop,
    stepper: Stepper,
    lanes: int,
    wide: bool,
    params: Params,
    jobs: Job,
    live: Array,
) -> Progress:
    fixed = _by_columns(system, params, jobs)
    first = jax.vmap(partial(orbit_steps.begin, system, stepper))(*fixed)
    wanted = live & ~loop.finished(fixed, first)
    load = partial(take, (fixed, first))
    return run_packed(loop, load, wanted, loop.result(fixed, first), lanes, _ROUND_STEPS, wide)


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
    loop = orbit_steps.until_it_ends(system, stepper, rolled=not wide)
    return _run(system, loop, stepper, lanes, wide, *batch, live)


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
    is_table = isinstance(system.payoffs, SquareTable)
    if wide and isinstance(system.payoffs, SquareTable):
        system = replace(system, payoffs=replace(system.payoffs, as_arrays=True))
    loop = orbit_steps.until_it_ends(system, "stiff", rolled=not wide or is_table)

    def last(moving: Params, start: Array) -> tuple[State, Progress]:
        found = _run(
            system,
            loop,
            "stiff",
            lanes,
            wide,
            {**params, **moving},
            jobs._replace(start=start),
            live,
        )
        return found.state, found

    given = {name: params[name] for name in tangent}, jobs.start
    _, slopes, found = jax.jvp(last, given, (tangent, start_tangent), has_aux=True)
    return found, slopes


@Kernel
def path_kernel(
    batch: tuple[Params, Job], live: Array, stride: Array, *, system: SquareSystem
) -> tuple[Array, Array, Array]:
    """The logits after each step, the ending, and the size of the step to go on with."""

    def path(params: Params, job: Job) -> tuple[Array, Array, Array]:
        def step(carry: tuple[Progress, Array, Array]) -> tuple[Progress, Array, Array]:
            now, count, logits = carry
            now = orbit_steps.advance(system, "stiff", (params, job), now, stride)
            return now, count + 1, logits.at[count].set(jnp.stack(now.state[:2]))

        def going(carry: tuple[Progress, Array, Array]) -> Array:
            return (carry[1] < PATH_STEPS) & (carry[0].ending == UNFINISHED)

        begun = (
            orbit_steps.begin(system, "stiff", params, job),
            jnp.int32(0),
            jnp.full((PATH_STEPS, 2), jnp.nan),
        )
        last, _, logits = lax.while_loop(going, step, begun)
        return logits, last.ending, last.size

    return jax.vmap(path)(*_by_columns(system, *batch))


def _followed(last: Progress) -> Followed:
    u, v, *integrals, area = map(np.asarray, last.state)
    with np.errstate(invalid="ignore"):
        means = (
            np.stack(integrals[1:], axis=1) / integrals[0][:, None]
            if integrals
            else np.full((len(u), 2), np.nan)
        )
    return Followed(
        ending=np.asarray(last.ending, int),
        logits=np.stack([u, v], axis=1),
        area=area,
        means=means,
        winding=np.asarray(last.winding),
        steps=np.asarray(last.steps),
    )


def follow(skeleton: Skeleton, game: Integers, jobs: Job, timed: bool = False) -> Followed:
    """Follow each job to its end. If they are `timed`, the orbits' time averages are kept too."""
    if not len(game):
        none = np.zeros(0)
        pairs = np.zeros((0, 2))
        return Followed(game, pairs, none, pairs, none, none)
    size, lanes = batch_and_lanes(skeleton.params, 2048, 64)

    def run(stepper: Stepper, game: Integers, jobs: Job) -> Followed:
        static = {"system": skeleton.system, "stepper": stepper, "lanes": lanes}
        params = skeleton.params_with_ledger if stepper == "metered" else skeleton.params
        return _followed(with_owners(follow_kernel, params, game, (jobs,), size, **static))

    if timed or skeleton.system.switches:
        return run("metered" if skeleton.ledger else "timed", game, jobs)
    found = run(
        "explicit", game, jobs._replace(max_steps=np.minimum(jobs.max_steps, _EXPLICIT_STEPS))
    )
    if len(rows := np.flatnonzero((found.ending == UNFINISHED) & (jobs.max_steps > found.steps))):
        first = taken(found, rows)
        further = taken(jobs, rows)._replace(
            start=first.logits, max_steps=jobs.max_steps[rows] - first.steps
        )
        later = run("stiff", game[rows], further)
        sums = {
            name: getattr(first, name) + getattr(later, name)
            for name in ("area", "winding", "steps")
        }
        put(found, rows, later._replace(**sums))
    return found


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


def no_sections(count: int) -> Section:
    return Section(np.zeros((count, 2)), np.zeros((count, 2)), *np.zeros((3, count)))


def boxes_round(
    skeleton: Skeleton, chosen: Flags, radius: Floats | None = None
) -> tuple[Floats, Integers]:
    """Boxes round the first few of the chosen rest points of each game.

    Returns their bounds as (game, box, 4), and as (game, ending) the point in each box, or -1.
    The latter has two more columns of -1, so that ON_SECTION and UNFINISHED can index it too.
    """
    points = skeleton.points
    rows = np.flatnonzero(chosen)
    rank = ranks(points.game[rows])
    rows, rank = rows[rank < BOXES], rank[rank < BOXES]
    reach = (REACHED * points.gap[:, None] if radius is None else radius)[rows]
    place, complement = points.place[rows], points.complement[rows]
    if (density := skeleton.density) is not None:
        # Where starts crowd at an edge, a box there must hold as few of them as any other.
        reach = np.where(place * complement == 0, reach ** (1 / min(1, *density)), reach)
    with np.errstate(divide="ignore"):
        low, high = (
            np.log(np.maximum(place + move, 0) / np.maximum(complement - move, 0))
            for move in (-reach, reach)
        )
    boxes = np.zeros((len(skeleton), BOXES, 4))
    held = np.full((len(skeleton), BOXES + 2), -1)
    boxes[points.game[rows], rank] = np.stack([low, high], axis=2).reshape(-1, 4)
    held[points.game[rows], rank] = rows
    return boxes, held


def jobs_from(
    skeleton: Skeleton,
    game: Integers,
    logits: Floats,
    time: Floats | float,
    boxes: Floats,
    tolerance: float,
    max_steps: int,
    pace: Floats | None = None,
) -> Job:
    """Jobs with no rotation and no section. `pace` is the fastest rate at each start, if known."""
    ones = np.ones(len(game))
    if pace is None:
        place = expit(logits)
        complement = expit(-logits)
        local = skeleton.polynomials.at(game, place, complement)
        slopes = np.abs(local.jacobian) * (place * complement)[:, None]
        pace = np.abs(local.rates).sum(axis=1) + slopes.sum(axis=(1, 2))
    size = 0.2 / np.maximum(pace, 1e-100)
    density = jax.tree.map(lambda number: number * ones, skeleton.density)
    return Job(
        start=logits,
        size=size,
        time=time * ones,
        tolerance=tolerance * ones,
        rotation=0 * ones,
        max_steps=max_steps * ones,
        longest=ones,
        boxes=boxes,
        density=density,
    )


def with_sections(jobs: Job, sections: Section, marks: Floats | None = None) -> Job:
    unmarked = np.full((len(jobs.size), MARKS, 2), 1e100)
    return jobs._replace(section=sections, marks=unmarked if marks is None else marks)


def distance_along(sections: Section, logits: Floats) -> Floats:
    return ((logits - sections.origin) * sections.direction).sum(axis=1)
