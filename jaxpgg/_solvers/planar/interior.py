"""The rest points inside the square, where cooperators and defectors both earn what the apex does.

They are the common roots of two polynomials, which `_numerics/common_roots.py` isolates by
subdivision. Cells that it cannot decide mean one of two things. A small cluster of them is a
multiple root. A long chain is a curve of rest points, which is then found point by point.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.bernstein import basis, product, roots_within
from jaxpgg._numerics.common_roots import Cells, Found, common_roots
from jaxpgg._numerics.rows import joined, taken
from jaxpgg._solvers.planar.perimeter import roots_along
from jaxpgg._solvers.planar.polynomials import Polynomials

# A curve of rest points is sought along these values of f and of z. They miss round numbers.
_SCAN_LINES = (np.arange(96) + 0.4871) / 96
# Undecided cells that fit in this are one multiple root.
_CLUSTER = 2e-3


class Interior(NamedTuple):
    """A row for each point. A `multiple` root is one that rounding cannot tell from two or more."""

    game: Integers
    place: Floats
    multiple: Flags
    on_switch: Flags


def _vanishes(polynomials: Polynomials, game: Integers, place: Floats, slack: float) -> Flags:
    """Whether both rates are within `slack` times their rounding of 0."""
    local = polynomials.at(game, place, 1 - place)
    return np.logical_and(*(np.abs(local.rates) <= slack * local.rounding).T)


def _cells(polynomials: Polynomials) -> Cells:
    game, column, row = np.indices(polynomials.table.shape[:3]).reshape(3, -1)
    low, high = (
        np.stack([polynomials.f_breaks[game, column + k], polynomials.z_breaks[row + k]], axis=1)
        for k in (0, 1)
    )
    return Cells(game, polynomials.table.reshape(-1, *polynomials.table.shape[3:]), low, high - low)


def _simple_roots(polynomials: Polynomials, roots: Found) -> Found:
    """The roots without repeats, and without those that rounding cannot tell from an edge."""
    roots = taken(roots, np.lexsort((roots.place[:, 1], roots.place[:, 0].round(9), roots.owner)))
    kept = np.ones(len(roots.owner), bool)
    kept[1:] = (np.diff(roots.owner) > 0) | (
        np.abs(np.diff(roots.place, axis=0)).max(axis=1) > 1e-10
    )
    for axis in (0, 1):
        projected = roots.place.copy()
        projected[:, axis] = projected[:, axis].round()
        near = np.flatnonzero(np.abs(projected - roots.place)[:, axis] < 1e-5)
        kept[near] &= ~_vanishes(polynomials, roots.owner[near], projected[near], 1)
    return taken(roots, kept & ((roots.place > 0) & (roots.place < 1)).all(axis=1))


def _points_at_rest(polynomials: Polynomials, game: int) -> Floats:
    """Where lines of constant f and of constant z meet a curve of rest points, in one game."""
    cells = _cells(
        polynomials._replace(table=polynomials.table[[game]], f_breaks=polynomials.f_breaks[[game]])
    )
    found = []
    for axis, kind in itertools.product((0, 1), repeat=2):
        table = cells.table[:, kind::2] if axis == 0 else cells.table[:, kind::2].swapaxes(2, 3)
        part = (_SCAN_LINES - cells.low[:, axis, None]) / cells.width[:, axis, None]
        cell, line = np.nonzero((part >= 0) & (part < 1))
        weights = basis(table.shape[2] - 1, part[cell, line], 1 - part[cell, line])
        values, rounding = (weights[:, None, None] @ table[cell])[:, :, 0].swapaxes(0, 1)
        roots = roots_within(values, rounding)
        cell = cell[roots.row]
        other = 1 - axis
        along = cells.low[cell, other] + cells.width[cell, other] * roots.t
        found.append(np.stack([_SCAN_LINES[line[roots.row]], along][:: 1 - 2 * axis], axis=1))
    places = np.concatenate(found)
    places = places[((places > 1e-4) & (places < 1 - 1e-4)).all(axis=1)]
    return places[_vanishes(polynomials, np.full(len(places), game), places, 30)]


def _clusters(places: Floats, reach: float) -> list[Floats]:
    """Groups that are linked by steps of at most `reach`."""
    from scipy.sparse import coo_array  # these are slow to import, and seldom needed
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    pairs = KDTree(places).query_pairs(reach, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places),) * 2)
    count, labels = connected_components(links, directed=False)
    return [places[labels == label] for label in range(count)]


def _in_order(places: Floats) -> Floats:
    """The points of one curve from one end, each followed by the nearest that is left."""
    left = np.unique(places.round(9), axis=0)
    at = np.hypot(*(left - left.mean(axis=0)).T).argmax()
    path = []
    while len(left):
        path.append(left[at])
        left = np.delete(left, at, axis=0)
        at = np.hypot(*(left - path[-1]).T).argmin() if len(left) else at
    curve = np.array(path if tuple(path[0][::-1]) < tuple(path[-1][::-1]) else path[::-1])
    ends = []
    for end, inner in (curve[:2], curve[:-3:-1]):  # on to the edge, if that is near
        direction = end - inner
        reach = (np.abs((direction > 0) - end) / np.maximum(np.abs(direction), 1e-300)).min()
        ends.append(
            np.clip(end + direction * reach, 0, 1).round(9)
            if reach * np.hypot(*direction) < 0.02
            else end
        )
    return np.vstack([ends[0], curve, ends[1]])


def _undecided(
    polynomials: Polynomials, game: int, cells: Found
) -> tuple[list[Floats], list[Floats], bool]:
    """One game's multiple roots and curves of rest points, and whether that is all there is."""
    groups = _clusters(cells.place, max(_CLUSTER / 2, 3 * cells.width.max()))
    small = [g for g in groups if np.ptp(g, axis=0).max() + cells.width.max() < _CLUSTER]
    # One that touches an edge is the point there, which is then not hyperbolic.
    roots = [g.mean(axis=0) for g in small if np.minimum(g, 1 - g).min() > 2 * cells.width.max()]
    if len(small) == len(groups):
        return roots, [], True
    pieces = _clusters(at_rest, 0.025) if len(at_rest := _points_at_rest(polynomials, game)) else []
    curves = [_in_order(piece) for piece in pieces if np.ptp(piece, axis=0).max() > 0.02]
    return roots, curves, bool(curves) and bool(cells.flat.all())


def _on_the_switch(polynomials: Polynomials) -> Interior:
    """The rest points on a switch, where some mix of the two sides' payoffs is 0 for both players.

    There the two sides' vectors of payoffs are parallel and opposed. So their determinant vanishes,
    and that is a polynomial in z.
    """
    middle = polynomials.table.shape[1] // 2
    count = len(polynomials.table)
    below = polynomials.table[:, middle - 1, :, :, -1]
    above = polynomials.table[:, middle, :, :, 0]
    values = product(below[:, :, 0], above[:, :, 1]) - product(below[:, :, 1], above[:, :, 0])
    sizes = [np.abs(side[:, :, :2]).sum(axis=2) for side in (below, above)]
    roundings = [side[:, :, 2:].sum(axis=2) for side in (below, above)]
    rounding = product(sizes[0], roundings[1]) + product(sizes[1], roundings[0])
    roots = roots_along(values, rounding, np.tile(polynomials.z_breaks, (count, 1)))
    roots = taken(roots, np.lexsort((roots.t, roots.row)))
    place = np.stack([polynomials.f_breaks[roots.row, middle], roots.t], axis=1)
    sides = [polynomials.at(roots.row, place, 1 - place, side) for side in (-1, 1)]
    opposed = (sides[0].rates * sides[1].rates).sum(axis=1) < 0
    opposed[1:] &= (np.diff(roots.row) > 0) | (np.diff(roots.t) > 1e-6)
    return taken(Interior(roots.row, place, roots.multiple, np.ones(len(place), bool)), opposed)


def no_interior(games: int) -> tuple[Interior, dict[int, list[Floats]], Flags]:
    """As `interior_of`, for games whose inside is not searched."""
    none = np.zeros(0, bool)
    return Interior(np.zeros(0, int), np.zeros((0, 2)), none, none), {}, np.ones(games, bool)


def interior_of(
    polynomials: Polynomials, switches: bool
) -> tuple[Interior, dict[int, list[Floats]], Flags]:
    """The points by game and by f, each game's curves of rest points, and whether that is all."""
    found = common_roots(_cells(polynomials))
    roots = _simple_roots(polynomials, taken(found, found.width[:, 0] == 0))
    cells = taken(found, found.width[:, 0] > 0)
    parts = [Interior(roots.owner, roots.place, roots.flat, roots.flat)]
    curves = dict[int, list[Floats]]()
    proved = np.ones(len(polynomials.table), bool)
    for game in np.unique(cells.owner).tolist():
        double_roots, lines, proved[game] = _undecided(
            polynomials, game, taken(cells, cells.owner == game)
        )
        curves |= {game: lines} if lines else {}
        flags = np.ones(len(double_roots), bool)
        parts.append(
            Interior(
                np.full(len(double_roots), game), np.reshape(double_roots, (-1, 2)), flags, ~flags
            )
        )
    points = joined(parts)
    if switches:
        switch = polynomials.f_breaks[points.game, polynomials.f_breaks.shape[1] // 2]
        apart = np.abs(points.place[:, 0] - switch) > 1e-9
        proved[points.game[~apart]] = False
        points = joined([taken(points, apart), _on_the_switch(polynomials)])
    return (
        taken(points, np.lexsort((points.place[:, 1], points.place[:, 0].round(9), points.game))),
        curves,
        proved,
    )
