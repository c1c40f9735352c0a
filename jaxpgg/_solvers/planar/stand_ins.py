"""Points that stand in for an edge of rest points, so that its basin can be traced like any other.

Beside such an edge, let s run along it and let d be the distance from it. To leading order,

    s' = A(s) d,    d' = T(s) d.

The roots of T cut the edge into stretches. One on which T < 0 takes in the orbits beside it, as a
sink would. One on which T > 0 sends orbits out, as a source would. So each stretch gets a sink or a
source in its middle, whose box is a thin strip along all of it. The flow along the edge is taken to
lead from the sources to the sinks.

At a root of T, one orbit is tangent to the edge:

    d = T' (s - root)² / (2 A).

If that parabola lies inside the square, the orbit touches the edge and leaves it again. Its two
halves are then a stable and an unstable branch, and the root stands for a saddle. Otherwise orbits
only hop from one stretch to the next, and the root is passed like a corner.
"""

import numpy as np
from scipy.special import logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import joined, ranks, taken
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.lines import pull_of_edge
from jaxpgg._solvers.planar.perimeter import ALONG, EDGES, FIXED_AT, FORWARDS, placed, roots_along
from jaxpgg._solvers.planar.points import ABSENT, PASSING, LocalField, Points, order_of
from jaxpgg._solvers.planar.polynomials import Polynomials

# A strip is this thin, and stops this far short of a root of T. It then lies well below the
# parabola, unless that is flatter than the last number.
_DEPTH = 1e-13
_MARGIN = 1e-4
_FLATTEST = 1e-4


def _strips(edge: int, start: Floats, end: Floats) -> Floats:
    """The boxes of stretches between these values of the coordinate along an edge."""
    low, high = np.minimum(start, end), np.maximum(start, end)
    along = logit([low + _MARGIN * (low > 0), high - _MARGIN * (high < 1)])
    across = np.array([-np.inf, logit(_DEPTH)] if FIXED_AT[edge] == 0 else [-logit(_DEPTH), np.inf])
    across = np.repeat(across[:, None], len(low), axis=1)
    return np.vstack([along, across][:: 1 - 2 * ALONG[edge]]).T


def _new_rows(points: Points, local: LocalField, edge: int, game: Integers, t: Floats) -> Points:
    """Rows for points of an edge, with the field there. `rates` tells the sign of T."""
    place, complement = placed(edge, t, 1 - t)
    field = local(game, place, complement)
    blank = taken(points, np.zeros(len(game), int))
    return blank._replace(
        game=game,
        edge=0 * game + edge,
        corner=game < 0,
        on_switch=game < 0,
        place=place,
        complement=complement,
        uncertainty=0 * place,
        rates=field.rates,
        jacobian=field.jacobian,
        eigenvalues=0 * blank.eigenvalues,
        type=0 * game + ABSENT,
        attracting_side=0 * place,
    )


def bends_of(points: Points) -> tuple[Floats, Floats]:
    """At roots of T: T' and A, with s as a logit."""
    each = np.arange(len(points.game))
    along = ALONG[points.edge]
    inwards = 1 - 2 * FIXED_AT[points.edge]
    weight = (points.place * points.complement)[each, along]
    return (
        inwards * points.jacobian[each, 1 - along, along] * weight,
        inwards * points.jacobian[each, along, 1 - along],
    )


def _on_one_edge(
    skeleton: BareSkeleton, polynomials: Polynomials, local: LocalField, edge: int
) -> tuple[Points, Floats, Integers]:
    """The new rows, their strips, and the games whose edge is too degenerate for this method."""
    games = np.flatnonzero(skeleton.edges_at_rest[:, edge])
    roots = roots_along(*pull_of_edge(polynomials, games, edge))
    game = np.concatenate([games, games[roots.row], games])
    t = np.concatenate([0.0 * games, roots.t, 0.0 * games + 1])
    game, t = taken((game, t), np.lexsort((t, game)))
    first = np.flatnonzero(np.diff(game) == 0)
    lengths = t[first + 1] - t[first]
    middles = _new_rows(skeleton.points, local, edge, game[first], t[first] + lengths / 2)
    leaves = (1 - 2 * FIXED_AT[edge]) * middles.rates[:, 1 - ALONG[edge]]
    sense = np.sign(leaves).astype(int)
    middles = middles._replace(
        behaviour=np.where(leaves < 0, SINK, SOURCE), before=-sense, after=sense, gap=lengths / 2
    )
    # A root lies at the start of each stretch but the first of its game.
    later = np.flatnonzero(ranks(game[first]) > 0)
    touches = _new_rows(skeleton.points, local, edge, game[first[later]], t[first[later]])
    rise, drift = bends_of(touches)
    flow = FORWARDS[edge] * sense[later - 1]
    touches = touches._replace(
        behaviour=np.where(rise * drift > 0, SADDLE, PASSING),
        before=flow,
        after=flow,
        gap=np.minimum(lengths[later], lengths[later - 1]) / 2,
    )
    is_unclear = (np.abs(rise) <= _FLATTEST * np.abs(drift)) | (
        np.abs(drift) <= 1e-8 * np.abs(rise)
    )
    degenerate = [
        games[roots.row[roots.multiple]],
        touches.game[is_unclear],
        middles.game[(lengths < 4 * _MARGIN) | (sense == 0)],
    ]
    strips = np.vstack([_strips(edge, t[first], t[first + 1]), np.full((len(later), 4), np.nan)])
    return joined([middles, touches]), strips, np.concatenate(degenerate)


def _linked_up(points: Points, failed: Flags) -> Points:
    """The points with their neighbours on the perimeter, and the flow past a line's corners."""
    each = np.arange(len(points.game))
    first = np.searchsorted(points.game, points.game)
    ring = np.bincount(points.game, points.outer, len(failed)).astype(int)[points.game]
    previous, following = (
        np.where(points.outer, first + (each - first + step) % ring, each) for step in (-1, 1)
    )
    stands_in = points.type == ABSENT
    before = np.where(points.corner & stands_in[previous], points.after[previous], points.before)
    after = np.where(points.corner & stands_in[following], points.before[following], points.after)
    # At such a corner T is the eigenvalue along the other edge, so the flow goes on round it.
    ends_a_line = points.corner & (stands_in[previous] != stands_in[following])
    passes = ends_a_line & (before == after) & (points.eigenvalues != 0).any(axis=1)
    return points._replace(
        previous=previous,
        following=following,
        before=before,
        after=after,
        behaviour=np.where(passes & ~failed[points.game], PASSING, points.behaviour),
    )


def with_stand_ins(
    skeleton: BareSkeleton, polynomials: Polynomials, local: LocalField
) -> tuple[Points, Floats]:
    """The rest points with their stand-ins among them, and each row's strip or else NaN.

    A game whose line cannot be treated so keeps a point that is NON_HYPERBOLIC.
    """
    parts = [(skeleton.points, np.full((len(skeleton.points.game), 4), np.nan))]
    degenerate = [np.zeros(0, int)]
    for edge in np.flatnonzero(skeleton.edges_at_rest.any(axis=0)).tolist():
        if EDGES[edge] != "N" or not skeleton.layout.has_apex:
            rows, strips, games = _on_one_edge(skeleton, polynomials, local, edge)
            parts.append((rows, strips))
            degenerate.append(games)
    points, strips = joined(parts)
    points, strips = taken((points, strips), order_of(points))
    failed = np.isin(np.arange(len(skeleton)), np.concatenate(degenerate))
    return _linked_up(points, failed), strips
