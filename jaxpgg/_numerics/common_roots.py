"""The common roots of two polynomials p and q on the unit square, by subdivision.

On a cell, a polynomial lies between its least and its largest Bernstein coefficient. That gives two
tests.

- The cell holds no root if some combination of p and q has coefficients of one sign.
- It holds at most one if the Jacobian of two such combinations has a dominant diagonal all over the
  cell. Newton's method then looks for that root.

The best combinations come from the inverse of the mean Jacobian on the cell, since they are nearly
the two coordinates themselves. A cell that passes neither test is cut into four. Each polynomial
comes with another that bounds its rounding, so the tests hold in spite of that. See Mourrain and
Pavone (2009) for subdivision with such combinations.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._numerics.bernstein import SPLIT, splitter, surface_at
from jaxpgg._numerics.loop import until_settled
from jaxpgg._numerics.rows import joined, largest, least, library_of, taken

# A cell is cut at most this often, which leaves it about 1e-13 wide.
_MOST_SPLITS = 44
# Where the two curves coincide within rounding, a cell is given up at this width.
_SMALLEST_FLAT_CELL = 1e-5
# Cells are taken in parts that fit a processor's cache. An owner may have as many as hold these.
_NUMBERS_AT_ONCE = 2**18
_NUMBERS_FOR_AN_OWNER = 2**21
_NEWTON_STEPS = 16


class Cells(NamedTuple):
    """`table` is (cell, 4, i, j): the two polynomials, and then the rounding of each.

    `low` and `width` place a cell in the plane. Cells of one `owner` share a limit on their number.
    """

    owner: Integers
    table: Floats
    low: Floats
    width: Floats


class Found(NamedTuple):
    """Simple roots and, with a `width`, cells that were not decided.

    In a `flat` cell one polynomial is a multiple of the other, within rounding.
    """

    owner: Integers
    place: Floats
    width: Floats
    flat: Flags


_least = partial(least, axes=2)
_largest = partial(largest, axes=2)


def _one_signed(values: AnyArray, rounding: AnyArray) -> AnyArray:
    """From (i, j, cell). An exact 0 is allowed: those lie on the border of the square."""
    if rounding.shape[:2] == (1, 1):
        return (_least(values) > rounding[0, 0]) | (_largest(values) < -rounding[0, 0])
    low, high = values - rounding, values + rounding
    above = (_least(low) >= 0) & (_largest(high) > 0)
    return above | (_largest(high) <= 0) & (_least(low) < 0)


def signs_exclude(values: AnyArray, rounding: AnyArray) -> AnyArray:
    """From (2, i, j, cell): whether p, q or p - q keeps one sign. That is the cheapest test."""
    (p, q), (p_rounding, q_rounding) = values, rounding
    alone = _one_signed(p, p_rounding) | _one_signed(q, q_rounding)
    return alone | _one_signed(p - q, p_rounding + q_rounding)


def newton(values: AnyArray, rounding: AnyArray, wanted: Flags) -> tuple[AnyArray, AnyArray]:
    """From the middle of each cell, and never outside it. Also says where it found a root."""
    xp = library_of(values)

    def step(number: int, table: Floats, before: Floats) -> tuple[Floats, Flags]:
        s, t = before
        (p, q), (a, c), (b, d) = surface_at(table, s, 1 - s, t, 1 - t)
        with np.errstate(all="ignore"):
            move = xp.nan_to_num(xp.stack([d * p - b * q, a * q - c * p]) / (a * d - b * c))
        moved = xp.clip(before - move, 0, 1)
        # Its error is the square of its last step, so one that is this short is the last.
        settled = xp.maximum(*xp.abs(moved - before)) < 1e-8
        points_outside = xp.maximum(*xp.abs(before - move - moved)) > 0.5 ** (number + 1)
        return moved, settled | points_outside

    def at_place(table: AnyArray) -> AnyArray:
        if table.shape[1:3] == (1, 1):
            return table[:, 0, 0]
        return surface_at(table.swapaxes(0, 2), s, 1 - s, t, 1 - t)[0]

    middles = xp.full((2, len(wanted)), 0.5)
    s, t = place = until_settled(step, values.swapaxes(0, 2), middles, wanted, _NEWTON_STEPS)
    return place, wanted & xp.logical_and(*(xp.abs(at_place(values)) <= at_place(rounding)))


def tested(values: AnyArray, rounding: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """From (2, i, j, cell): which cells hold no root, which at most one, and which are flat."""
    xp = library_of(values)
    (p, q), (p_rounding, q_rounding) = values, rounding
    scale = xp.maximum(_largest(xp.abs(p) + xp.abs(q)), np.finfo(float).tiny)
    # The mean Jacobian, from the values at the cell's corners. Its adjugate gives the combinations.
    corners = [values[:, i, j] / scale for i in (0, -1) for j in (0, -1)]
    a, c = corners[2] + corners[3] - corners[0] - corners[1]
    b, d = corners[1] + corners[3] - corners[0] - corners[2]
    turn = xp.where(a * d < b * c, -1, 1)
    first, second = turn * (d * p - b * q) / scale, turn * (a * q - c * p) / scale
    first_rounding = (xp.abs(d) * p_rounding + xp.abs(b) * q_rounding) / scale
    second_rounding = (xp.abs(a) * q_rounding + xp.abs(c) * p_rounding) / scale
    empty = _one_signed(first, first_rounding) | _one_signed(second, second_rounding)
    flat = _largest(xp.abs(first) + xp.abs(second) - (first_rounding + second_rounding)) <= 0

    # Differences of neighbouring coefficients bound a slope: here its least, and its largest size.
    def slopes(values: Floats, rounding: Floats, axis: int) -> tuple[Floats, Floats]:
        steps = xp.diff(values, axis=axis)
        slack = 2 * _largest(rounding)
        return _least(steps) - slack, _largest(xp.abs(steps)) + slack

    along = slopes(first, first_rounding, 0)[0], slopes(second, second_rounding, 1)[0]
    across = slopes(first, first_rounding, 1)[1] * slopes(second, second_rounding, 0)[1]
    return empty, ~empty & (along[0] > 0) & (along[0] * along[1] > across), flat


def _examined(cells: Cells) -> tuple[Found, Cells, Flags]:
    """The roots that are now isolated, the cells to split, and which of those are flat."""
    table = np.ascontiguousarray(np.moveaxis(cells.table, 0, -1))
    left = ~signs_exclude(*np.split(table, 2))
    # `compress` keeps the cells along the fastest axis, which a mask as an index does not.
    table = table.compress(left, -1)
    cells = taken(cells, left)
    empty, single, flat = tested(*np.split(table, 2))
    values, rounding = np.split(table.compress(single, -1), 2)
    place, rooted = newton(values, rounding, single[single])
    done = np.flatnonzero(single)[rooted]
    empty[done] = True
    place = cells.low[done] + cells.width[done] * place.T[rooted]
    roots = Found(cells.owner[done], place, np.zeros_like(place), np.zeros(len(done), bool))
    return roots, taken(cells, ~empty), flat[~empty]


def _quartered(cells: Cells) -> Cells:
    """Each cell's four parts, with their own coefficients."""
    count, _, across, up = cells.table.shape
    table = splitter(across - 1) @ cells.table
    table = table.reshape(count, -1, up) @ splitter(up - 1).T
    table = table.reshape(count, 4, 2, across, 2, up).transpose(0, 2, 4, 1, 3, 5)
    upper = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    low = cells.low[:, None] + SPLIT * upper * cells.width[:, None]
    width = np.where(upper, 1 - SPLIT, SPLIT) * cells.width[:, None]
    return Cells(
        np.repeat(cells.owner, 4),
        table.reshape(-1, 4, across, up),
        low.reshape(-1, 2),
        width.reshape(-1, 2),
    )


def _searched(cells: Cells, splits: int) -> Iterator[Found]:
    """Depth first, so that few cells are held at a time."""
    roots, cells, flat = _examined(cells)
    yield roots
    most = np.clip(_NUMBERS_FOR_AN_OWNER // np.prod(cells.table.shape[2:]), 96, 768)
    crowded = np.bincount(cells.owner)[cells.owner] > most
    given_up = (
        crowded
        | (splits == _MOST_SPLITS)
        | (flat & (cells.width.max(axis=1) < _SMALLEST_FLAT_CELL))
    )
    middles = cells.low + cells.width / 2
    yield taken(Found(cells.owner, middles, cells.width, flat), given_up)
    cells = taken(cells, ~given_up) if given_up.any() else cells
    for part in _parts(cells):
        yield from _searched(_quartered(part), splits + 1)


def _parts(cells: Cells) -> Iterator[Cells]:
    """An owner's cells stay together."""
    first_of_owner = np.searchsorted(cells.owner, cells.owner)
    part = first_of_owner * np.prod(cells.table.shape[1:]) // _NUMBERS_AT_ONCE
    for first, last in itertools.pairwise(np.flatnonzero(np.diff(part, prepend=-1, append=-1))):
        yield taken(cells, slice(first, last))


def common_roots(cells: Cells) -> Found:
    """For cells in order of their owners. A root on a border between cells may be found twice."""
    return joined(_searched(cells, 0))
