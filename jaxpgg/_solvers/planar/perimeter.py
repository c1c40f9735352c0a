"""The rest points on the edges of the square, and the flow between them.

Along an edge one coordinate moves, at a rate that is a polynomial in it. So the rest points are
that polynomial's roots, all of which `_numerics/bernstein.py` finds.

The *perimeter* runs anticlockwise from D: along z = 0, f = 1, z = 1 and f = 0. Its rest points and
its four corners cut it into *pieces*.
"""

from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._numerics.bernstein import Roots, basis, first_sign, roots_within
from jaxpgg._numerics.rows import any_in, joined, library_of, taken
from jaxpgg._solvers.planar.polynomials import Polynomials

EDGES = ("CD", "NC", "N", "DN")
# For each edge: the coordinate that varies along it, and whether that rises along the perimeter.
ALONG = np.array([0, 1, 0, 1])
FORWARDS = np.array([1, 1, -1, -1])
# The value of the other coordinate on each edge.
FIXED_AT = np.array([0.0, 1, 1, 0])


class Perimeter(NamedTuple):
    """The points in their order, by game. A corner belongs to the edge that starts there.

    `after` is the flow on the piece after the point: 1 anticlockwise, -1 clockwise, and 0 at rest.
    A `multiple` root is one that rounding cannot tell from two or more.
    """

    game: AnyArray
    edge: AnyArray
    corner: AnyArray
    place: AnyArray
    complement: AnyArray
    after: AnyArray
    multiple: AnyArray


def roots_along(values: Floats, rounding: Floats, breaks: Floats) -> Roots:
    """The roots along a row of patches, from (game, patch, coefficient).

    A change of sign from one patch to the next counts as a root too, as it is on a switch.
    """
    patches, size = values.shape[1:]
    found = roots_within(values.reshape(-1, size), rounding.reshape(-1, size))
    game, patch = np.divmod(found.row, patches)
    low = breaks[game, patch]
    high = breaks[game, patch + 1]
    inside = Roots(
        game, low + (high - low) * found.t, 1 - high + (high - low) * found.not_t, found.multiple
    )
    signs = np.sign(values) * (np.abs(values) > rounding)
    left = signs[:, :-1, -1]
    right = signs[:, 1:, 0]
    game, patch = np.nonzero(left * right <= 0)
    t = breaks[game, patch + 1]
    return joined([inside, Roots(game, t, 1 - t, (left * right == 0)[game, patch])])


def payoffs_on_edge(polynomials: Polynomials, edge: int) -> tuple[Floats, Floats]:
    """The table along an edge, as (game, patch, 4, coefficient), and the breaks between patches."""
    table = polynomials.table
    end = -int(FIXED_AT[edge])
    if ALONG[edge] == 0:
        return table[:, :, end, :, :, end], polynomials.f_breaks
    return table[:, end, :, :, end], library_of(table).tile(polynomials.z_breaks, (len(table), 1))


def on_edge(polynomials: Polynomials, edge: int) -> tuple[Floats, Floats, Floats]:
    """The rate of the coordinate that varies, its rounding, and the breaks between patches."""
    table, breaks = payoffs_on_edge(polynomials, edge)
    if ALONG[edge] == 0:
        to_c, to_d, c_rounding, d_rounding = np.moveaxis(table, 2, 0)
        return to_c - to_d, c_rounding + d_rounding, breaks
    # Only cooperators play on f = 1, and only defectors on f = 0. Z is minus what they earn.
    player = int(FIXED_AT[edge] == 0)
    return -table[:, :, player], table[:, :, player + 2], breaks


def heading_of(values: Floats, rounding: Floats) -> Floats:
    """From (game, patch, coefficient): the sign beside t = 0, or 0 if rounding hides them all."""
    return first_sign((values * (abs(values) > rounding)).reshape(len(values), -1).T)


def nearest_turns(polynomials: Polynomials) -> Floats:
    """(game, edge): how near to 0 the rate comes at its extremes. At 0 that is a fold."""
    found = np.full((len(polynomials.table), len(EDGES)), np.inf)
    for edge in range(len(EDGES)):
        values, rounding, _ = on_edge(polynomials, edge)
        _, patches, size = values.shape
        values = values.reshape(-1, size)
        rounding = rounding.reshape(-1, size)
        turns = roots_within(np.diff(values), rounding[:, 1:] + rounding[:, :-1])
        heights = (basis(values.shape[1] - 1, turns.t, turns.not_t) * values[turns.row]).sum(axis=1)
        np.minimum.at(found[:, edge], turns.row // patches, np.abs(heights))
    return found


def placed(edge: int, t: AnyArray, not_t: AnyArray) -> tuple[Floats, Floats]:
    """(f, z) and their complements, from the coordinate along an edge."""
    xp = library_of(t)
    fixed = xp.full(t.shape, FIXED_AT[edge])
    order = 1 - 2 * ALONG[edge]
    return xp.stack([t, fixed][::order], axis=-1), xp.stack([not_t, 1 - fixed][::order], axis=-1)


def _points_of(polynomials: Polynomials, edge: int, searched: bool) -> Perimeter:
    """The corner at which an edge starts, and the rest points on it if it is `searched`."""
    values, rounding, breaks = on_edge(polynomials, edge)
    values = values * searched
    count = len(values)
    direction = FORWARDS[edge]
    # On an edge with no root, any coefficient that is clear of rounding gives the flow.
    heading = heading_of(values, rounding)
    roots = roots_along(values, rounding, breaks)
    everyone = np.arange(count)
    ends = (
        Roots(everyone, np.full(count, t), np.full(count, 1 - t), everyone < 0) for t in (0.0, 1.0)
    )
    stops = joined([roots, *ends])
    stops = taken(stops, np.lexsort((-direction * stops.not_t, direction * stops.t, stops.row)))
    first = np.diff(stops.row, prepend=-1) > 0
    last = np.diff(stops.row, append=count) > 0
    flow = heading[stops.row] * direction
    # On the other edges, the flow on each piece is that at its middle.
    pieces = np.flatnonzero(~last & any_in(roots.row, roots.row >= 0, count)[stops.row] & searched)
    middles = ((a[pieces] + a[pieces + 1]) / 2 for a in (stops.t, stops.not_t))
    local = polynomials.at(stops.row[pieces], *placed(edge, *middles))
    rate = local.rates[:, ALONG[edge]]
    flow[pieces] = direction * np.sign(rate) * (np.abs(rate) > local.rounding[:, ALONG[edge]])
    # Stops with nothing but rounding between them are one point, or part of a corner.
    starts = np.flatnonzero(first | (np.roll(flow, 1) != 0))
    sizes = np.diff(starts, append=len(flow))
    corner = first[starts]
    kept = first[starts] | ~last[starts + sizes - 1]
    t, not_t = (
        np.where(corner, a[starts], np.add.reduceat(a, starts) / sizes)
        for a in (stops.t, stops.not_t)
    )
    after = np.where(last, 0, flow)[starts + sizes - 1].astype(int)
    multiple = np.logical_or.reduceat(stops.multiple, starts) | (sizes > 1)
    found = Perimeter(
        stops.row[starts],
        np.full(len(t), edge),
        corner,
        *placed(edge, t, not_t),
        after,
        multiple & ~corner,
    )
    return taken(found, kept)


def perimeter_of(polynomials: Polynomials, two_strategies: bool) -> Perimeter:
    """A game of two strategies has only D, the points on z = 0, and C."""
    edges = range(2 if two_strategies else 4)
    found = joined(_points_of(polynomials, edge, edge == 0 or not two_strategies) for edge in edges)
    return taken(found, np.argsort(found.game, kind="stable"))
