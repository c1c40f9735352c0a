"""The skeleton of games whose rule has a straight switch, glued from those of its two sides.

Each side of the switch is a smooth game with a skeleton of its own. The rest points of the whole
game are of three kinds.

- A rest point of one side is kept if it lies on that side.
- Where the switch meets an invariant edge, there is a rest point if the flow along the edge turns.
- Inside, there is one where the two sides' fields are opposed. Their cross product is then 0. It is
  a smooth function along the switch, so it is interpolated, and subdivision finds all its roots.

`sliding.py` gives the types of the last two kinds. The rest points do not count as isolated if one
of a side's own lies on the switch, or if the switch passes through a corner of the square.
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
from jaxpgg._solvers.planar.perimeter import ALONG, FORWARDS, Perimeter, placed, roots_along
from jaxpgg._solvers.planar.points import ABSENT, RIM, Points, inner_rows, order_of, typed
from jaxpgg._solvers.planar.polynomial_skeleton import skeleton_of
from jaxpgg._solvers.planar.polynomials import INTERPOLATED_DEGREE, Local, tail_of
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.sliding import type_switch_points, weights_at
from jaxpgg._solvers.settings import Sampling

# A rest point of one side lies on the switch if its relative gap is below this.
_ON_THE_SWITCH = 1e-7
# The patches along the switch halve so many times towards each end. Where the flow enters through
# the edges, rest points lie very near to them.
_HALVINGS = {True: 8, False: 26}
# As parts of the terms of the cross product: its rounding, and the most that interpolation may add.
_ROUNDING = 1e-9
_LARGEST_ERROR = 1e-6


@dataclass(frozen=True)
class GluedSkeleton(Skeleton):
    """`sides` has the skeleton below the switch, and the one above it."""

    sides: tuple[Skeleton, Skeleton]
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


Sides = tuple[Skeleton, Skeleton]


def _gaps(planes: Floats, game: Integers, place: Floats, complement: Floats) -> Floats:
    return relative_gaps(planes[game], weights_at(planes[game], place, complement))


def _local(
    sides: Sides, planes: Floats, game: Integers, place: Floats, complement: Floats
) -> Local:
    below, above = (side.local(game, place, complement) for side in sides)
    return merged(_gaps(planes, game, place, complement) < 0, below, above)


def _own_points(sides: Sides, planes: Floats) -> tuple[Points, Points]:
    """The rows of each side that lie on that side, and those that lie on the switch."""
    kept, on_switch = [], []
    for sign, side in zip((-1, 1), sides, strict=True):
        points = side.points
        gaps = sign * _gaps(planes, points.game, points.place, points.complement)
        gaps = np.where(points.edge == RIM, sign, gaps)
        # Even a game that fails keeps its corners.
        is_tied = points.corner & (np.abs(gaps) < _ON_THE_SWITCH)
        kept.append(taken(points, (gaps >= _ON_THE_SWITCH) | is_tied & (sign < 0)))
        on_switch.append(taken(points, np.abs(gaps) < _ON_THE_SWITCH))
    return joined(kept), joined(on_switch)


def _on_edge(sides: Sides, planes: Floats, edge: int) -> tuple[Perimeter, Integers]:
    """Where the switch meets an edge and the flow turns, and the games in which that is unclear."""
    ends = (weights_at(planes, *placed(edge, t, 1 - t)) for t in np.indices((2, len(planes)))[0])
    first, last = ((planes * weights).sum(axis=1) for weights in ends)
    game = np.flatnonzero(first * last < 0)
    t, not_t = (np.abs(end / (last - first + (first == last)))[game] for end in (first, last))
    flows = []
    for move in FORWARDS[edge] * 10 * _ON_THE_SWITCH * np.array([[-1], [1]]) * t * not_t:
        local = _local(sides, planes, game, *placed(edge, t + move, not_t - move))
        rate, rounding = (part[:, ALONG[edge]] for part in (local.rates, local.rounding))
        flows.append((FORWARDS[edge] * np.sign(rate) * (np.abs(rate) > rounding)).astype(int))
    before, after = flows
    none = game < 0
    rows = Perimeter(game, 0 * game + edge, none, *placed(edge, t, not_t), after, none)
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
        return inner_rows(games, np.zeros((0, 2)), games < 0), games
    # The middle is no round number, since roots like those.
    half = np.append(0, 0.5 ** np.arange(_HALVINGS[sides[0].system.keeps_faces], 0, -1))
    breaks = np.concatenate([0.9871 * half, 1 - half[-2::-1]])
    nodes, to_coefficients = interpolation(INTERPOLATED_DEGREE)
    t = breaks[:-1, None] + np.diff(breaks)[:, None] * nodes
    game, each = np.repeat(games, t.size), np.tile(t.ravel(), len(games))
    places = places_along(planes[game], each, 1 - each)
    below, above = (_fields_along(side, game, *places).reshape(-1, *t.shape, 2) for side in sides)
    cross = below[..., 0] * above[..., 1] - below[..., 1] * above[..., 0]
    terms = (np.abs(below).max(axis=3) * np.abs(above).max(axis=3)).max(axis=2)
    error = tail_of(cross)
    rounding = np.broadcast_to((error + _ROUNDING * terms)[..., None], cross.shape)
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
    """With each point's new neighbours. No gap reaches across the switch."""
    places = points.place, points.complement
    rows = Perimeter(
        points.game, points.edge, points.corner, *places, points.after, points.game < 0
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
    turns = np.isin(4 * on_switch.game + on_switch.edge, 4 * found.game + found.edge)
    is_plain = turns & on_switch.outer & ~on_switch.corner & (on_switch.type != ABSENT)
    return any_in(on_switch.game, ~is_plain, count)


def glued_skeleton(
    games: Games, layout: Layout | None, sampling: Sampling, fineness: int = 1
) -> GluedSkeleton:
    """For games that are alike. They need a `layout` only if their edges are invariant."""
    below, above = (
        skeleton_of(side, layout, sampling, fineness=fineness)
        if layout and keeps_faces(games)
        else entered_skeleton(side, sampling)
        for side in (side_of(games, -1), side_of(games, 1))
    )
    sides = below, above
    planes = below.layout.to_square(planes_of(games))
    edges = [0] if below.two_strategies else range(4 * below.system.keeps_faces)
    parts = [_on_edge(sides, planes, edge) for edge in edges]
    parts += [] if below.two_strategies else [_inside(sides, planes)]
    found, unclear = joined(parts)
    found = taken(found, np.argsort(found.game, kind="stable"))
    points, on_switch = _own_points(sides, planes)
    if len(found.game):
        lower, upper = (side.local(found.game, found.place, found.complement) for side in sides)
        new = typed(found, lower, len(games), below.two_strategies)
        new = new._replace(on_switch=found.game >= 0, after=found.after, uncertainty=0 * new.place)
        type_switch_points(planes[new.game], lower, upper, new, np.arange(len(new.game)))
        points = joined([points, new])
    points = _linked_up(_in_order(points), planes, below)
    isolated = below.isolated & above.isolated & ~below.has_curve & ~above.has_curve
    isolated &= planes.any(axis=1) & ~_is_unclear(
        on_switch, taken(found, found.edge >= 0), len(games)
    )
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
