"""The cooperative share of one game of any rule, for use under `jit`, `vmap` and `grad`.

It is found in two passes, both of them pure JAX.

1. With the numbers held fixed, the kernels' own method finds the rest points, and which attractor
   lies on each side of each branch. None of that changes as the numbers move a little.
2. The share is then written as a smooth function of the numbers. The rest points move by the
   implicit function theorem, and the branches that divide the basins are traced again from them.

Only the second pass is differentiated, in forward mode and to any order. The share is NaN for a
game with a cycle, a line of rest points or a multiple root, unless nothing cooperative attracts.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpgg._arrays import AnyArray
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import numbers_of_rule
from jaxpgg._model.square import from_logits
from jaxpgg._model.square_table import SquareTable, size_for
from jaxpgg._model.strategies import Strategies
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import has_closed_form, whole_group_size
from jaxpgg._model.traced_tables import steady_tabulator
from jaxpgg._model.user_rule import MAX_RULE_GROUP_SIZE
from jaxpgg._numerics.forward import differentiated_forwards
from jaxpgg._numerics.logits import expit
from jaxpgg._numerics.rows import changed, chosen, taken
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton, Room
from jaxpgg._solvers.planar.basins import SECOND_STEPS, lengths_of
from jaxpgg._solvers.planar.branches import Branches, Tracer, area_between
from jaxpgg._solvers.planar.degenerate_points import with_behaviour
from jaxpgg._solvers.planar.kernel_basins import basins_in_kernel
from jaxpgg._solvers.planar.kernel_points import Capacity, points_in_kernel
from jaxpgg._solvers.planar.kernel_tables import OnSquare, on_the_square, tables_and_growth
from jaxpgg._solvers.planar.orbit_steps import BOXES
from jaxpgg._solvers.planar.orbits import run_within
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.polynomials import interpolated
from jaxpgg._solvers.planar.slopes import jobs_for_slopes
from jaxpgg._solvers.planar.slots import codes_of

_CAPACITY = Capacity(
    points=28,
    on_an_edge=6,
    cells=2000,
    splits=36,
    room=Room(inner_points=8, inner_saddles=4, edge_saddles=8, boxes=BOXES),
    encloses=False,
)
_MOST_BOUNDARIES = 8
# A layout must suit the game with each traced number moved by about this part of itself, too.
_PROBE = 1e-3


class Setting(NamedTuple):
    """All that fixes the compiled code."""

    layout: Layout
    system: SquareSystem
    strategies: Strategies


class Outline(NamedTuple):
    """What the first pass finds.

    `winning` flags the pieces of the perimeter beside which orbits end in cooperation. Each of the
    `boundaries` has cooperation on one side only: on its left if its `sign` is 1. The share is
    `known` if all this is, and is 0 anyway if the game is `hopeless`.
    """

    points: Points
    group_size: AnyArray
    winning: AnyArray
    boundaries: Branches
    sources: AnyArray
    sign: AnyArray
    known: AnyArray
    hopeless: AnyArray


def _skeleton(
    setting: Setting, params: Params, points: Points, isolated: AnyArray, group_size: AnyArray
) -> BareSkeleton:
    no_curve = jnp.zeros(1, bool)
    layout, system, _ = setting
    return BareSkeleton(
        layout, system, params, group_size, points, no_curve, isolated, None, _CAPACITY.room
    )


@partial(jax.jit, static_argnums=0)
def _outline(setting: Setting, square: OnSquare, group_size: AnyArray) -> Outline:
    two_strategies = len(setting.layout.order) == 2
    found = points_in_kernel(square.polynomials, square.is_sound, two_strategies, _CAPACITY, False)
    points = with_behaviour(square.polynomials, found.points, two_strategies)
    skeleton = _skeleton(setting, square.params, points, found.isolated, group_size)
    basins = basins_in_kernel(skeleton, SECOND_STEPS, wide=False)
    (codes,) = codes_of(skeleton, basins.attractors.share.shape[1])
    wins = setting.strategies.wins(codes)
    sign = wins[basins.sides] @ jnp.array([1.0, -1]) * (basins.branches.time != 0)
    rows, real = chosen(sign, sign != 0, 1, min(_MOST_BOUNDARIES, len(sign)))
    return Outline(
        points=points,
        group_size=group_size,
        winning=wins[basins.beside],
        boundaries=taken(basins.branches, rows),
        sources=jnp.asarray(basins.ends.point)[rows],
        sign=sign[rows] * real,
        known=found.isolated[0] & basins.traced[0] & (jnp.count_nonzero(sign) == real.sum()),
        # If an inner point could win, so would the slot of an inner line, which every game has.
        hopeless=found.on_edges[0] & ~wins.any(),
    )


def _shifts(system: SquareSystem, params: Params, points: Points) -> AnyArray:
    """(point, 2): zeros, with the derivatives that the logits of the rest points have."""
    rates_at = jax.vmap(system.logit_rates, (None, 0))
    logits = points.logits
    free = jnp.isfinite(logits)

    def residual(shifts: AnyArray) -> AnyArray:
        rates = rates_at(taken(params, 0), from_logits(*(logits + shifts).T))
        return jnp.where(free, jnp.stack(rates, axis=1), shifts)

    def solve_linear(linear: Callable[[AnyArray], AnyArray], sides: AnyArray) -> AnyArray:
        (a, c), (b, d) = (linear(jnp.broadcast_to(unit, free.shape)).T for unit in np.eye(2))
        g, z = sides.T
        return (jnp.stack([d * g - b * z, a * z - c * g]) / (a * d - b * c)).T

    return lax.custom_root(residual, jnp.zeros(free.shape), lambda _, zeros: zeros, solve_linear)


@partial(jax.jit, static_argnums=0)
def _smooth_share(setting: Setting, params: Params, outline: Outline) -> AnyArray:
    points = outline.points
    branches = outline.boundaries
    shifts = _shifts(setting.system, params, points)
    logits = points.logits + shifts
    moved = points._replace(place=expit(logits), complement=expit(-logits))
    # Between two winning pieces a point's move cancels, even if it has no derivative.
    is_border = outline.winning != outline.winning[points.previous]
    each = jnp.arange(len(logits))
    moved = changed(points, each, moved, is_border)
    share = jnp.where(outline.winning, lengths_of(moved, None), 0).sum()
    known = outline.known
    if len(branches.game):
        skeleton = _skeleton(setting, params, points, known[None], outline.group_size)
        tracer = Tracer(skeleton)
        jobs = jobs_for_slopes(tracer, branches)
        jobs = jobs._replace(start=jobs.start + shifts[branches.point])
        wanted = (outline.sign != 0) & known
        found = run_within(skeleton, "stiff", branches.game, jobs, wanted, wide=False)
        area = area_between(logits[branches.point], jobs.start) + found.area
        area += area_between(found.logits, logits[outline.sources])
        # The branches were traced against the flow.
        share -= jnp.where(wanted, outline.sign * area, 0).sum()
        known &= (~wanted | (tracer.reached(branches, found.ending) == outline.sources)).all()
    # As a factor, NaN reaches the derivatives too.
    return jnp.where(outline.hopeless, 0, share * jnp.where(known, 1, jnp.nan))


def _layout_for(games: Games, numbers: Params) -> Layout:
    """One that suits the game, and the games beside it in the numbers that are traced."""
    columns = {}
    for place, (name, value) in enumerate(numbers.items()):
        if isinstance(value, jax.core.Tracer) and name in games.numbers:
            (usual,) = games.numbers[name]
            columns[name] = [usual, usual - _PROBE * np.sqrt(2 + place) * (usual or -1)]
        elif name in games.numbers:
            columns[name] = [value]
    with jax.ensure_compile_time_eval():
        return layout_of(games.varied(**columns))


def _closed_form(games: Games, numbers: Params) -> tuple[SquareSystem, OnSquare]:
    institution, params = institution_of(games, numbers)
    params = {name: jnp.asarray(value)[None] for name, value in params.items()}
    n = numbers["n"]
    if not isinstance(n, jax.core.Tracer) and n <= MAX_RULE_GROUP_SIZE:
        return SquareSystem(institution), on_the_square(params, rule=institution, n=int(n))
    polynomials = interpolated(institution, params, 2**institution.bits)
    return SquareSystem(institution), OnSquare(polynomials, params, None, jnp.ones(1, bool))


def traceable_share(games: Games, numbers: Params, moving: tuple[str, ...]) -> AnyArray:
    """With these numbers, of which the `moving` ones may be traced, and n under a closed form."""
    is_closed = has_closed_form(games)
    if not is_closed:
        games = games.varied(n=whole_group_size(games, numbers))
    layout = layout_of(games) if is_closed else _layout_for(games, numbers)

    def on_square(values: AnyArray, traced_n: Params) -> tuple[SquareSystem, OnSquare]:
        now = {**numbers, **dict(zip(moving, values, strict=True)), **traced_n}
        if is_closed:
            return _closed_form(games, now)
        with jax.ensure_compile_time_eval():
            own = {name: jnp.asarray([now[name]], float) for name in numbers_of_rule(games)}
            tables = tables_and_growth(steady_tabulator(games), own)
        system = SquareSystem(SquareTable(size_for(games.n + layout.raised)))
        return system, on_the_square(tables, rule=layout, n=games.n)

    values = jnp.stack([jnp.asarray(numbers[name], float) for name in moving])
    traced_n = {"n": numbers["n"]} if isinstance(numbers["n"], jax.core.Tracer) else {}
    system, square = on_square(lax.stop_gradient(values), traced_n)
    setting = Setting(layout, system, games.strategies)
    outline = _outline(setting, square, jnp.asarray(numbers["n"] + layout.raised))

    def share(values: AnyArray, traced_n: Params, outline: Outline) -> AnyArray:
        return _smooth_share(setting, on_square(values, traced_n)[1].params, outline)

    return differentiated_forwards(share)(values, traced_n, outline)
