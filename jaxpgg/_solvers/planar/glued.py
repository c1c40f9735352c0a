"""The skeleton of games whose rule has a straight switch, glued from those of its two sides.

A skeleton is a table of all the rest points with their types, whose columns `points.py` explains.
The switch is the plane a·x = 0 of `_model/switch.py`, and `planes` has each game's row a.

Each side of the switch is a smooth game with a skeleton of its own. The rest points of the whole
game are of three kinds.

- A rest point of one side is kept if it lies on that side.
- Where the switch meets an invariant edge, there is a rest point if the flow along the edge turns.
- Inside, there is one where the two sides' fields are opposed: a pseudo-equilibrium of Filippov's
  sliding flow. Their cross product is then 0. It is a smooth function along the switch, so it is
  interpolated, and subdivision finds all its roots.

`sliding.py` gives the types of the last two kinds. The rest points do not count as isolated if one
of a side's own lies on the switch, if the switch passes through a corner of the square, or if it is
curved. Such a game is sampled.
"""

from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.layout import Layout
from jaxpgg._model.switch import cuts, places_along, planes_of, relative_gaps, side_of
from jaxpgg._model.systems import keeps_faces, laid_out_system
from jaxpgg._numerics.enclosure import interpolation
from jaxpgg._numerics.rows import any_in, joined, merged, taken
from jaxpgg._solvers.flow.local import field_at
from jaxpgg._solvers.planar.bare_skeleton import room_for
from jaxpgg._solvers.planar.entered_skeleton import entered_skeleton, with_gaps_in_logits
from jaxpgg._solvers.planar.perimeter import ALONG, EDGES, FORWARDS, Perimeter, placed, roots_along
from jaxpgg._solvers.planar.points import ABSENT, RIM, Points, inner_rows, order_of, typed
from jaxpgg._solvers.planar.polynomial_skeleton import skeleton_of
from jaxpgg._solvers.planar.polynomials import INTERPOLATED_DEGREE, Local, tail_of
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.sliding import type_switch_points, weights_at
from jaxpgg._solvers.settings import Sampling

# A rest point of one side lies on the switch if its `_level` is nearer than this to 0.
_ON_THE_SWITCH = 1e-7
# The patches along the switch halve so many times towards each end. Where the flow enters through
# the edges, rest points lie very near to them.
_HALVINGS = 8
_HALVINGS_IF_ENTERED = 26
# The first half of those patches is shrunk by this factor, since roots like the round number 1/2.
_OFF_CENTRE = 0.9871
# The rounding of the cross product, as a part of its terms.
_ROUNDING = 1e-9
# If interpolation errs by more than this part of those terms, a root may be missed.
_LARGEST_ERROR = 1e-6
Sides = tuple[Skeleton, Skeleton]


@dataclass(frozen=True)
class GluedSkeleton(Skeleton):
    """`sides` has the skeleton below the switch, and the one above it."""

    sides: Sides
    own_planes: Floats

    @property
    def planes(self) -> Floats:
        return self.own_planes

    def on_both_sides(self, game: Integers, place: Floats, complement: Floats) -> list[Local]:
        return [side.local(game, place, complement) for side in self.sides]

    def local(self, game: Integers, place: Floats, complement: Floats) -> Local:
        return _local(self.sides, self.planes, game, place, complement)

    def of_other(self, games: Games) -> Skeleton:
        return glued_skeleton(games, self.layout, self.sampling, self.fineness)


def _level(planes: Floats, game: Integers, place: Floats, complement: Floats) -> Floats:
    """It is 0 on the switch, and tends to -1 below it and to 1 above it."""
    return relative_gaps(planes[game], weights_at(planes[game], place, complement))


def _local(
    sides: Sides, planes: Floats, game: Integers, place: Floats, complement: Floats
) -> Local:
    below, above = (side.local(game, place, complement) for side in sides)
    return merged(_level(planes, game, place, complement) < 0, below, above)


def _own_points(sides: Sides, planes: Floats) -> tuple[Points, Points]:
    """The rows of each side that lie on that side, and those that lie on the switch."""
    kept = []
    on_switch = []
    for sign, side in zip((-1, 1), sides, strict=True):
        points = side.points
        depth = sign * _level(planes, points.game, points.place, points.complement)
        # Each side has a row for the rim of `entered_skeleton.py`. Only the upper one is kept.
        depth = np.where(points.edge == RIM, sign, depth)
        is_on_it = np.abs(depth) < _ON_THE_SWITCH
        # A perimeter needs its four corners, so one on the switch is taken from the side below.
        is_needed = points.corner & is_on_it & (sign < 0)
        kept.append(taken(points, (depth >= _ON_THE_SWITCH) | is_needed))
        on_switch.append(taken(points, is_on_it))
    return joined(kept), joined(on_switch)


def _on_edge(sides: Sides, planes: Floats, edge: int) -> tuple[Perimeter, Integers]:
    """The rest points at which the switch meets an edge, and the games in which that is unclear.

    There is one if the flow along the edge has opposite signs just before and just after it.
    """
    ends = (np.full(len(planes), t) for t in (0.0, 1.0))
    first, last = ((planes * weights_at(planes, *placed(edge, t, 1 - t))).sum(axis=1) for t in ends)
    # a·x is linear along the edge, so its root follows from its values at the two ends.
    game = np.flatnonzero(first * last < 0)
    t, not_t = (np.abs(end[game] / (last - first)[game]) for end in (first, last))

    def flow_beside(side: int) -> Integers:
        """1 is anticlockwise, -1 is clockwise, and 0 is within rounding."""
        move = FORWARDS[edge] * 10 * _ON_THE_SWITCH * side * t * not_t
        local = _local(sides, planes, game, *placed(edge, t + move, not_t - move))
        rate, rounding = (part[:, ALONG[edge]] for part in (local.rates, local.rounding))
        return (FORWARDS[edge] * np.sign(rate) * (np.abs(rate) > rounding)).astype(int)

    before, after = map(flow_beside, (-1, 1))
    place, complement = placed(edge, t, not_t)
    none = np.zeros(len(game), bool)
    rows = Perimeter(game, np.full_like(game, edge), none, place, complement, after, multiple=none)
    return taken(rows, before != after), game[before * after == 0]


def _fields_along(side: Skeleton, game: Integers, place: Floats, complement: Floats) -> Floats:
    """Beside an edge through which the flow enters, only the velocity itself is smooth."""
    if side.system.keeps_faces:
        return side.local(game, place, complement).rates
    states = side.states_at(place, complement)
    return field_at(*side.on_its_simplex, game, states).velocity[:, :2]


def _inside(sides: Sides, planes: Floats) -> tuple[Perimeter, Integers]:
    """The rest points on the switch, and the games in which they may not be all."""
    games = np.flatnonzero(cuts(planes))
    if not len(games):
        return inner_rows(games, np.zeros((0, 2)), np.zeros(0, bool)), games
    halvings = _HALVINGS if sides[0].system.keeps_faces else _HALVINGS_IF_ENTERED
    half = np.append(0, 0.5 ** np.arange(halvings, 0, -1))
    breaks = np.concatenate([_OFF_CENTRE * half, 1 - half[-2::-1]])

    # Interpolate the cross product on each patch, with t running from 0 to 1 along the switch.
    nodes, to_coefficients = interpolation(INTERPOLATED_DEGREE)
    t = breaks[:-1, None] + np.diff(breaks)[:, None] * nodes
    game = np.repeat(games, t.size)
    each = np.tile(t.ravel(), len(games))
    places = places_along(planes[game], each, 1 - each)
    below, above = (_fields_along(side, game, *places).reshape(-1, *t.shape, 2) for side in sides)
    cross = below[..., 0] * above[..., 1] - below[..., 1] * above[..., 0]
    terms = (np.abs(below).max(axis=3) * np.abs(above).max(axis=3)).max(axis=2)
    error = tail_of(cross)
    rounding = np.broadcast_to((error + _ROUNDING * terms)[..., None], cross.shape)

    # At a root the fields are parallel. It is a rest point only if they are opposed.
    roots = roots_along(cross @ to_coefficients.T, rounding, np.tile(breaks, (len(games), 1)))
    game = games[roots.row]
    place, complement = places_along(planes[game], roots.t, roots.not_t)
    below, above = (_fields_along(side, game, place, complement) for side in sides)
    opposed = (below * above).sum(axis=1) < 0
    is_rough = ~(error.max(axis=1) <= _LARGEST_ERROR * terms.max(axis=1))
    rows = inner_rows(game, place, roots.multiple)._replace(complement=complement)
    return taken(rows, opposed), np.append(games[is_rough], game[opposed & roots.multiple])


def _in_order(points: Points) -> Points:
    """As `Points` wants them, with the inner ones by rising f and then z."""
    f, z = points.place.T * points.inner
    points = taken(points, np.lexsort((z, f)))
    return taken(points, order_of(points))


def _linked_up(points: Points, planes: Floats, like: Skeleton) -> Points:
    """The points with their new neighbours on the perimeter, and with new gaps.

    Boxes and first steps round a point are sized by its gap, and rely on a smooth field. So no gap
    may reach further than about half-way to the switch.
    """
    rows = Perimeter(
        points.game,
        points.edge,
        points.corner,
        points.place,
        points.complement,
        points.after,
        multiple=np.zeros_like(points.corner),
    )
    field = Local(points.rates, 0 * points.rates, points.jacobian)
    linked = typed(rows, field, len(planes), like.two_strategies)
    weights = weights_at(planes[points.game], points.place, points.complement)
    if like.system.keeps_faces:
        room = np.abs((planes[points.game] * weights).sum(axis=1)) / 2
    else:
        linked = with_gaps_in_logits(linked, len(planes))
        room = np.abs(relative_gaps(planes[points.game], weights)) / 2
    return points._replace(
        previous=linked.previous,
        following=linked.following,
        before=linked.before,
        gap=np.where(points.on_switch, linked.gap, np.minimum(linked.gap, room)),
    )


def _is_unclear(on_switch: Points, found: Perimeter, count: int) -> Flags:
    """The games with a side's own rest point on the switch, unless it is a turn on an edge."""
    # Each key stands for one of the four edges of one game.
    turns = np.isin(4 * on_switch.game + on_switch.edge, 4 * found.game + found.edge)
    is_plain = turns & on_switch.outer & ~on_switch.corner & (on_switch.type != ABSENT)
    return any_in(on_switch.game, ~is_plain, count)


def _found_on_switch(sides: Sides, planes: Floats) -> tuple[Perimeter, Integers]:
    """The places of the rest points on the switch, and the games in which some may be missing."""
    if sides[0].two_strategies:
        parts = [_on_edge(sides, planes, 0)]
    else:
        invariant = range(len(EDGES)) if sides[0].system.keeps_faces else ()
        parts = [*(_on_edge(sides, planes, edge) for edge in invariant), _inside(sides, planes)]
    found, unclear = joined(parts)
    return taken(found, np.argsort(found.game, kind="stable")), unclear


def _typed_on_switch(sides: Sides, planes: Floats, found: Perimeter) -> Points:
    """Rows that are made as if for the side below, and then get their types from both sides."""
    below, above = (side.local(found.game, found.place, found.complement) for side in sides)
    points = typed(found, below, len(planes), sides[0].two_strategies)._replace(
        on_switch=np.ones_like(found.corner),
        after=found.after,
        uncertainty=np.zeros_like(found.place),
    )
    type_switch_points(planes[found.game], below, above, points, np.arange(len(found.game)))
    return points


def glued_skeleton(
    games: Games, layout: Layout | None, sampling: Sampling, fineness: int = 1
) -> GluedSkeleton:
    """For games that are alike. They need a `layout` only if their edges are invariant."""

    def of_side(side: int) -> Skeleton:
        if layout and keeps_faces(games):
            return skeleton_of(side_of(games, side), layout, sampling, fineness=fineness)
        return entered_skeleton(side_of(games, side), sampling)

    below, above = sides = of_side(-1), of_side(1)
    planes = below.layout.to_square(planes_of(games))
    found, unclear = _found_on_switch(sides, planes)
    points, own_on_switch = _own_points(sides, planes)
    if len(found.game):
        points = joined([points, _typed_on_switch(sides, planes, found)])
    points = _linked_up(_in_order(points), planes, below)

    isolated = below.isolated & above.isolated & ~below.has_curve & ~above.has_curve
    isolated &= planes.any(axis=1)  # A curved switch has a plane of zeros.
    isolated &= ~_is_unclear(own_on_switch, taken(found, found.edge >= 0), len(games))
    isolated[unclear] = False
    system, params = laid_out_system(games, below.layout)
    if not system.keeps_faces:
        params = {**params, "rim": np.maximum(below.params["rim"], above.params["rim"])}
    return GluedSkeleton(
        layout=below.layout,
        system=system,
        params=params,
        group_size=below.group_size,
        points=points,
        has_curve=np.zeros(len(games), bool),
        isolated=isolated,
        density=below.density,
        room=room_for(points),
        games=games,
        sampling=sampling,
        sides=sides,
        own_planes=planes,
        fineness=fineness,
    )
