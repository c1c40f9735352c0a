"""Scans of generic games, in which the host has nothing to do for each game.

A game is *generic* if its rest points are isolated and hyperbolic, and it has no cycle. Nearly all
the games of a usual scan are. Five kernels take a batch of them from their numbers to their shares,
and hand their results on within the device:

1. `table_kernel` evaluates a user's rule for every group.
2. `polynomial_kernel` writes the mean payoffs in the Bernstein basis.
3. `point_kernel` finds the rest points, proves them complete, and types them.
4. `basin_kernel` traces the branches, and adds up Green's integrals.
5. `share_kernel` makes the table of attractors, and what a scan keeps of it.

They say which games they have settled. The others go to the host, which knows what to do with
degenerate points, lines and cycles, and has room for any number of them. It also takes every
game of a small study, which would spend far longer on compiling these kernels than on its games.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Integers
from jaxpgg._engine.batches import Batch, over_batches
from jaxpgg._engine.devices import current_devices
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import in_parts
from jaxpgg._engine.precision import float64
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.labels import SINK
from jaxpgg._model.layout import Layout, layouts_of
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.payoff_table import numbers_of_rule
from jaxpgg._model.square import Point, on_simplex
from jaxpgg._model.square_patches import SquarePatches
from jaxpgg._model.square_table import SquareTable, size_for
from jaxpgg._model.strategies import Strategies
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import has_closed_form
from jaxpgg._model.traced_tables import steady_table
from jaxpgg._model.user_rule import MAX_RULE_GROUP_SIZE
from jaxpgg._numerics.rows import chosen, in_order, put, taken
from jaxpgg._solvers.attractors import Attractors, Shares, sets_in, shares_of
from jaxpgg._solvers.outcomes import Regimes, Tick
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton, Room
from jaxpgg._solvers.planar.basins import FIRST_STEPS
from jaxpgg._solvers.planar.kernel_basins import basins_in_kernel
from jaxpgg._solvers.planar.kernel_points import Capacity, KernelPoints, points_in_kernel
from jaxpgg._solvers.planar.kernel_tables import OnSquare, polynomial_kernel, table_kernel
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.polynomials import Polynomials
from jaxpgg._solvers.planar.slots import APEX, slots_of
from jaxpgg._solvers.settings import Study

_ROOM = Room(inner_points=3, inner_saddles=1, edge_saddles=4, boxes=3)
_CAPACITY = Capacity(points=12, on_an_edge=3, cells=32, splits=10, room=_ROOM, encloses=True)
_NO_FIELD: tuple[SquareSystem, Params, int] = (SquareSystem(SquareTable(0)), {}, 0)
# The coefficients of a batch, and of the part of it that a processor's cache holds.
_IN_A_BATCH = 2**20
_IN_CACHE = 2**15
_MOST_GAMES = 2048
# On patches, every eigenvalue must be this many times their remainder.
_CLEAR = 1e4
# An accelerator takes parts that are this many times as large.
_WIDENING = 128
# The games of a study, times n². The host solves fewer than this in about a second.
WORTH_COMPILING = 100_000


def _games_with(size: int, coefficients: int) -> int:
    """The power of two of games whose tables of this size have about so many coefficients."""
    games = int(np.clip(coefficients // (4 * size**2), 1, _MOST_GAMES))
    return 1 << games.bit_length() - 1


def _skeleton(
    found: KernelPoints, layout: Layout, square: tuple[SquareSystem, Params, AnyArray] = _NO_FIELD
) -> BareSkeleton:
    """`square` is the system, its params and the size of a group, which only orbits need."""
    no_curves = jnp.zeros_like(found.isolated)
    return BareSkeleton(layout, *square, found.points, no_curves, found.isolated, None, _ROOM)


def _plain_layout(two_strategies: bool) -> Layout:
    return Layout((0, 1) if two_strategies else (0, 1, 2))


@Kernel
def point_kernel(
    polynomials: Polynomials,
    live: AnyArray,
    is_sound: AnyArray,
    *,
    two_strategies: bool,
    wide: bool,
) -> tuple[KernelPoints, Regimes]:
    """The rest points and the spelled regimes. Only the generic games count as `isolated`."""

    def of_part(rows: AnyArray, live: AnyArray) -> tuple[KernelPoints, Regimes]:
        table, f_breaks, is_sound = rows
        some = polynomials._replace(table=table, f_breaks=f_breaks)
        found = points_in_kernel(some, live & is_sound, two_strategies, _CAPACITY, wide)
        regimes = _skeleton(found, _plain_layout(two_strategies)).regimes
        return found._replace(isolated=regimes.complete & ~regimes.on_threshold), regimes

    size = _games_with(polynomials.table.shape[-2], _IN_CACHE) * (_WIDENING if wide else 1)
    size = min(size, len(live))
    found, regimes = in_parts(
        of_part, (polynomials.table, polynomials.f_breaks, is_sound), live, size
    )
    # Each part has numbered its games and its points from 0.
    points = found.points
    width = len(points.game) // len(live)
    each: AnyArray = jnp.arange(len(points.game))
    first = each - each % (size * width)
    points = points._replace(
        game=each // width, previous=first + points.previous, following=first + points.following
    )
    return found._replace(points=points), regimes


@Kernel
def basin_kernel(
    found: KernelPoints,
    params: Params,
    group_size: AnyArray,
    *,
    system: SquareSystem,
    two_strategies: bool,
    wide: bool,
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The share of each slot of `slots.py`, its error, and the games that were traced."""
    skeleton = _skeleton(found, _plain_layout(two_strategies), (system, params, group_size))
    basins = basins_in_kernel(skeleton, FIRST_STEPS, wide)
    traced = basins.traced
    if "remainder" in params:
        # The patches must agree with the exact table on the type of every rest point.
        points = skeleton.points
        slowest = jnp.abs(points.eigenvalues.real).min(axis=1)
        is_faint = slowest < _CLEAR * params["remainder"][points.game]
        traced &= ~skeleton.has(is_faint & (points.outer | points.inner))
    return basins.attractors.share, basins.error, traced


def _payoffs_at(sinks: Points, apex: Params | None) -> AnyArray:
    """The population's mean payoff at rest points, which is the apex's unless that is absent."""
    payoff = jnp.where(sinks.place[:, 1] == 0, -sinks.rates[:, 1], 0)
    if apex is None:
        return payoff
    table = SquareTable(apex["payoffs"].shape[-1])

    def of_apex(params: Params, place: AnyArray, complement: AnyArray) -> AnyArray:
        at = Point(place[0], complement[0], place[1], complement[1])
        played, alone = table.if_played(params, at)
        chance = table.chance_to_play(params, at)
        return chance * played + (1 - chance) * alone

    return payoff + jax.vmap(of_apex)(taken(apex, sinks.game), sinks.place, sinks.complement)


def _table_of(
    skeleton: BareSkeleton, share: AnyArray, apex: Params | None, strategies: Strategies
) -> Attractors:
    """With a slot for each sink, from the shares of the slots of `slots.py`."""
    points = skeleton.points
    count = len(skeleton)
    most = skeleton.room.boxes
    rows, real = chosen(points.game, points.behaviour == SINK, count, most)
    sinks = taken(points, rows)
    slot = slots_of(skeleton)[rows]
    # All the sinks on the edge z = 1 are one state.
    at_apex = (real & (slot == APEX)).reshape(count, most)
    real &= ~(at_apex & (jnp.cumsum(at_apex, axis=1) > 1)).ravel()
    states = skeleton.layout.from_square(on_simplex(sinks.place, sinks.complement))
    means = jnp.full((len(rows), len(strategies) + 3), jnp.nan).at[:, : len(strategies)].set(0)
    means = means.at[:, : states.shape[1]].set(states)
    table = Attractors(
        kind=jnp.where(real, Kind.POINT, Kind.UNDECIDED),
        support=skeleton.supports[rows] * real,
        sink=real,
        share=share[sinks.game, slot] * real,
        means=means.at[:, len(strategies)].set(_payoffs_at(sinks, apex)),
        state=means[:, :0],
    )
    return jax.tree.map(lambda column: column.reshape(count, most, *column.shape[1:]), table)


@Kernel
def share_kernel(
    found: KernelPoints,
    basins: tuple[AnyArray, AnyArray, AnyArray],
    apex: Params | None,
    *,
    layout: Layout,
    strategies: Strategies,
) -> tuple[AnyArray, Shares, AnyArray]:
    """The games that are settled, the shares of their fates, and their sets of attractors."""
    share, error, traced = basins
    skeleton = _skeleton(found, layout)
    table = _table_of(skeleton, share, apex, strategies)
    fits = skeleton.count(skeleton.points.behaviour == SINK) <= _ROOM.boxes
    shares = shares_of(table, error + layout.error, ~traced, strategies)
    return found.isolated & traced & fits, shares, sets_in(table)


Solved = tuple[Regimes, Shares | None]


class _Front(NamedTuple):
    """The first two kernels, which take the `numbers` of some games to the square."""

    system: SquareSystem
    numbers: Params
    on_square: Callable[[Params], OnSquare]


def _front_of_closed_form(games: Games) -> _Front:
    rule, numbers = institution_of(games)
    on_square = partial(polynomial_kernel.launch, rule=rule, n=games.n, patched=False)
    return _Front(SquareSystem(rule), numbers, on_square)


def _front_of_rule(games: Games, layout: Layout, study: Study, with_shares: bool) -> _Front:
    """If orbits are to be followed on a long table, they read patches in its place."""
    table = steady_table(games, study.key)
    size = size_for(games.n + layout.raised)
    patched = with_shares and len(layout.order) == 3 and not SquareTable(size).takes_lanes
    payoffs = cast(SquarePayoffs, (SquarePatches if patched else SquareTable)(size))

    def on_square(some: Params) -> OnSquare:
        if table.has_steps:
            with float64(), jax.default_device(current_devices()[0]):
                tables = table_kernel.function(jax.tree.map(jnp.asarray, some), rule=table)
        else:
            tables = table_kernel.launch(some, rule=table)
        return polynomial_kernel.launch(tables, rule=layout, n=games.n, patched=patched)

    return _Front(SquareSystem(payoffs), numbers_of_rule(games), on_square)


def _of_one_layout(
    games: Games, layout: Layout, study: Study, with_shares: bool
) -> tuple[Flags, Solved]:
    """Which of these games of one n the kernels settle, and what they find for those."""
    if has_closed_form(games):
        system, numbers, on_square = _front_of_closed_form(games)
    else:
        system, numbers, on_square = _front_of_rule(games, layout, study, with_shares)
    group_size = games.n + layout.raised
    two_strategies = len(layout.order) == 2

    def solve(some: Params, batch: Batch) -> tuple[AnyArray, Solved]:
        square = on_square(some)
        found, regimes = point_kernel.launch(
            square.polynomials, batch.live, square.is_sound, two_strategies=two_strategies
        )
        if not with_shares:
            return found.isolated, (regimes, None)
        basins = basin_kernel.launch(
            found, square.params, np.int64(group_size), system=system, two_strategies=two_strategies
        )
        settled, shares, sets = share_kernel.launch(
            found, basins, square.apex, layout=layout, strategies=games.strategies
        )
        if games.notation.regimes_are_sets:
            regimes = regimes._replace(regime=sets)
        return settled, (regimes, shares)

    return over_batches(solve, numbers, _games_with(size_for(group_size), _IN_A_BATCH))


def generic_first(
    games: Games, study: Study, on_host: Callable[[Games], Any], tick: Tick, with_shares: bool
) -> Any:
    """The regimes, and perhaps the shares. `on_host` gives the same for the games that are left."""

    def solved(some: Games, layout: Layout) -> Any:
        n = some.n
        if n + layout.raised > MAX_RULE_GROUP_SIZE or study.size * n**2 < WORTH_COMPILING:
            return on_host(some)
        settled, found = _of_one_layout(some, layout, study, with_shares)
        tick(int(np.count_nonzero(settled)))
        if not settled.all():
            found = jax.tree.map(np.array, found)
            put(found, ~settled, on_host(some.take(~settled)))
        return found

    sizes = games.numbers["n"]
    parts: list[Integers] = []
    found = []
    for n in np.unique(sizes) if np.ptp(sizes) else sizes[:1]:
        rows = np.flatnonzero(sizes == n)
        some = games if len(rows) == len(games) else games.take(rows)
        for own, layout in layouts_of(some):
            parts.append(rows[own])
            found.append(solved(some if len(own) == len(some) else some.take(own), layout))
    return in_order(parts, found)
