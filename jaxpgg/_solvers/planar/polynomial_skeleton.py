"""The skeleton of games whose edges are invariant, from their payoffs as polynomials.

Under any dynamics of imitation, a state is at rest if all who are present earn the same. So the
rest points are those of the replicator equation, and only their eigenvalues differ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers, Tree
from jaxpgg._engine.devices import batch_growth, spread
from jaxpgg._lazy import lazy_property
from jaxpgg._model.game import Games
from jaxpgg._model.labels import NON_HYPERBOLIC
from jaxpgg._model.layout import Layout, layout_of, layouts_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import is_live
from jaxpgg._model.user_rule import MAX_RULE_GROUP_SIZE
from jaxpgg._numerics.rows import in_order, pieces_of, taken
from jaxpgg._solvers.planar.bare_skeleton import room_for
from jaxpgg._solvers.planar.degenerate_points import with_behaviour
from jaxpgg._solvers.planar.interior import Interior, interior_of, no_interior
from jaxpgg._solvers.planar.lines import attracting_curves, attracting_edges
from jaxpgg._solvers.planar.perimeter import perimeter_of
from jaxpgg._solvers.planar.points import Points, points_of
from jaxpgg._solvers.planar.polynomials import Local, Polynomials, is_faithful, polynomials_of
from jaxpgg._solvers.planar.skeleton import Skeleton, rates_and_jacobian
from jaxpgg._solvers.planar.sliding import type_switch_points
from jaxpgg._solvers.planar.stand_ins import with_stand_ins
from jaxpgg._solvers.settings import Sampling

# Rest points are found on the host, whose memory limits how many games go together: this many,
# or as many as have so many coefficients. An accelerator gets at most _MOST_GROWTH times more.
_MOST_GAMES = 4096
_NUMBERS_AT_ONCE = 2**21
_MOST_GROWTH = 16
# The patches of a rule that reads the frequencies have as many as a group of about this size.
_LIVE_SIZE = 100
_UNIFORM = Sampling()


@dataclass(frozen=True)
class PolynomialSkeleton(Skeleton):
    polynomials: Polynomials
    # For each game that has some, the inner lines of rest points, as rows of (f, z).
    curves: dict[int, list[Floats]]
    solves_degenerate_games = True

    @classmethod
    def searched(
        cls,
        games: Games,
        layout: Layout,
        square: tuple[SquareSystem, Params, Polynomials],
        group_size: int,
        sampling: Sampling,
        fineness: int,
        edges_only: bool = False,
    ) -> Self:
        """Find the rest points of games from their system, params and polynomials on the square."""
        system, params, polynomials = square
        two_strategies = games.space.dimension == 1
        if edges_only or two_strategies:
            interior, curves, isolated = no_interior(len(games))
        else:
            interior, curves, isolated = interior_of(polynomials, system.switches)
        if is_live(games) or polynomials.table.shape[2] > 1:
            isolated &= is_faithful(polynomials)
        points = _typed_points(system, params, polynomials, interior, curves, two_strategies)
        return cls(
            layout=layout,
            system=system,
            params=params,
            group_size=group_size,
            points=points,
            has_curve=np.isin(np.arange(len(games)), list(curves)),
            isolated=isolated,
            density=layout.law_of_starts(sampling.density),
            room=room_for(points),
            games=games,
            polynomials=polynomials,
            curves=curves,
            sampling=sampling,
            fineness=fineness,
        )

    def local(self, game: Integers, place: Floats, complement: Floats) -> Local:
        return _local(self.system, self.params, self.polynomials, game, place, complement)

    def of_other(self, games: Games) -> Skeleton:
        return skeleton_of(games, self.layout, self.sampling, fineness=self.fineness)

    @property
    def inner_lines(self) -> dict[int, list[Floats]]:
        return self.curves

    @property
    def planes(self) -> Floats:
        return _planes(self.params)

    def on_both_sides(self, game: Integers, place: Floats, complement: Floats) -> list[Local]:
        return [self.polynomials.at(game, place, complement, side) for side in (-1, 1)]

    @property
    def attracting_lines(self) -> Flags:
        inner = attracting_curves(self.polynomials, self.curves)
        return np.column_stack([inner, attracting_edges(self, self.polynomials)])

    @lazy_property
    def for_basins(self) -> Skeleton:
        if self.two_strategies or self.system.switches or not self.edges_at_rest.any():
            return self
        points, strips = with_stand_ins(self, self.polynomials, self.local)
        found = replace(self, points=points, strips=strips)
        # The stand-ins have no part in the proof.
        vars(found)["proved"] = self.proved
        return found


def _planes(params: Params) -> Floats:
    """The switch of the adaptive rule."""
    f = params["switch"]
    return np.stack([1 - f, -f, 0 * f], axis=1)


def _local(
    system: SquareSystem,
    params: Params,
    polynomials: Polynomials,
    game: Integers,
    place: Floats,
    complement: Floats,
) -> Local:
    """The polynomials give the replicator equation, and the rounding under any dynamics."""
    local = polynomials.at(game, place, complement)
    if system.is_replicator:
        return local
    rates, jacobian = rates_and_jacobian(system, params, game, place, complement)
    # Rates that the polynomials take for 0 are so under every dynamics.
    rates *= np.abs(local.rates) > local.rounding
    beta = params["beta"][game, None]
    return Local(rates, system.dynamics.typical_rate(local.rounding, beta), jacobian)


def _typed_points(
    system: SquareSystem,
    params: Params,
    polynomials: Polynomials,
    interior: Interior,
    curves: dict[int, list[Floats]],
    two_strategies: bool,
) -> Points:
    """The rest points on the perimeter and these inner ones, with their types."""
    local = partial(_local, system, params, polynomials)
    perimeter = perimeter_of(polynomials, two_strategies)
    points = points_of(polynomials, local, perimeter, interior, system.switches, two_strategies)
    if len(rows := np.flatnonzero(points.on_switch)):
        at = taken((points.game, points.place, points.complement), rows)
        below, above = (polynomials.at(*at, side) for side in (-1, 1))
        type_switch_points(_planes(params)[at[0]], below, above, points, rows)
    # No gap reaches to a line of rest points.
    for game, lines in curves.items():
        rows = points.game == game
        apart = np.abs(points.place[rows, None] - np.concatenate(lines)).max(axis=2).min(axis=1)
        points.gap[rows] = np.minimum(points.gap[rows], apart / 2)
    if (points.type == NON_HYPERBOLIC).any():
        points = with_behaviour(polynomials, points, two_strategies)
    return points


def skeleton_of(
    games: Games,
    layout: Layout | None = None,
    sampling: Sampling = _UNIFORM,
    edges_only: bool = False,
    fineness: int = 1,
) -> PolynomialSkeleton:
    """For games of one population and one n. With `edges_only`, no inner point is sought."""
    layout = layout or layout_of(games)
    square = polynomials_of(games, layout, fineness)
    return PolynomialSkeleton.searched(
        games, layout, square, games.n + layout.raised, sampling, fineness, edges_only
    )


def over_parts(games: Games, work: Callable[[Games, Integers], Tree]) -> Tree:
    """work(some games of one n, their rows), joined into a table with a row for each game."""
    sizes = games.numbers["n"]
    growth = min(batch_growth(), _MOST_GROWTH)
    parts: list[Integers] = []
    for n in np.unique(sizes).tolist():
        size = _LIVE_SIZE if is_live(games) else min(n, MAX_RULE_GROUP_SIZE)
        most = growth * np.clip(_NUMBERS_AT_ONCE // (4 * size**2), 1, _MOST_GAMES)
        parts += pieces_of(np.flatnonzero(sizes == n), most)
    return in_order(parts, list(spread(lambda rows: work(games.take(rows), rows), parts)))


def over_skeletons(
    games: Games,
    work: Callable[[PolynomialSkeleton, Integers], Tree],
    sampling: Sampling = _UNIFORM,
    edges_only: bool = False,
) -> Tree:
    """The same for work(a skeleton, its rows). Each game gets the layout that suits it best."""

    def of_part(some: Games, rows: Integers) -> Tree:
        layouts = list(layouts_of(some))
        found = [
            work(skeleton_of(some.take(own), layout, sampling, edges_only), rows[own])
            for own, layout in layouts
        ]
        return in_order([own for own, _ in layouts], found)

    return over_parts(games, of_part)
