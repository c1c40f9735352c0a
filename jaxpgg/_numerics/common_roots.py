"""The common roots of two polynomials p and q on the unit square, by subdivision.

On a cell, a polynomial lies between its least and its largest Bernstein coefficient. That gives two
tests.

- The cell holds no root if some combination of p and q has coefficients of one sign.
- It holds at most one if the Jacobian of two such combinations has a dominant diagonal all over the
  cell. Newton's method then looks for that root.

The best combinations come from the inverse of the mean Jacobian on the cell, since they are nearly
the two coordinates themselves. A cell that passes neither test is cut into four. Each polynomial
comes with another that bounds its rounding, so the tests hold in spite of that.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.bernstein import SPLIT, splitter, surface_at
from jaxpgg._numerics.rows import joined, taken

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


def _one_signed(values: Floats, rounding: Floats) -> Flags:
    """From (coefficient, cell). An exact 0 is allowed: those lie on the border of the square."""
    alike = (values >= rounding).all(axis=0) | (values <= -rounding).all(axis=0)
    return np.logical_and(alike, values.any(axis=0))


def _newton(table: Floats) -> tuple[Floats, Flags]:
    """From the middle of each cell, and never outside it."""
    place = np.full((2, len(table)), 0.5)
    rooted = np.zeros(len(table), bool)
    rows = np.arange(len(table))
    table = np.ascontiguousarray(table.T)
    for step in range(_NEWTON_STEPS):
        if not len(rows):
            break
        s, t = before = place[:, rows]
        (p, q), (a, c), (b, d) = surface_at(table[:, :, :2], s, 1 - s, t, 1 - t)
        with np.errstate(all="ignore"):
            move = np.nan_to_num(np.stack([d * p - b * q, a * q - c * p]) / (a * d - b * c))
        place[:, rows] = moved = np.clip(before - move, 0, 1)
        # Its error is the square of its last step, so one that is this short is the last.
        ends = (np.abs(moved - before).max(axis=0) < 1e-8) | (step == _NEWTON_STEPS - 1)
        ends |= np.abs(before - move - moved).max(axis=0) > 0.5 ** (step + 1)  # it points outside
        if ends.any():
            s, t = moved[:, ends]
            values = surface_at(table.compress(ends, -1), s, 1 - s, t, 1 - t)[0]
            rooted[rows[ends]] = (np.abs(values[:2]) <= values[2:]).all(axis=0)
            rows = rows[~ends]
            table = table.compress(~ends, -1)
    return place.T, rooted


def _examined(cells: Cells) -> tuple[Found, Cells, Flags]:
    """The roots that are now isolated, the cells to split, and which of those are flat."""
    shape = cells.table.shape[2:]
    p, q, p_rounding, q_rounding = np.ascontiguousarray(
        cells.table.reshape(-1, 4, np.prod(shape)).transpose(1, 2, 0)
    )
    empty = (
        _one_signed(p, p_rounding)
        | _one_signed(q, q_rounding)
        | _one_signed(p - q, p_rounding + q_rounding)
    )
    # `compress` keeps the cells along the fastest axis, which a mask as an index does not.
    p, q, p_rounding, q_rounding = (a.compress(~empty, 1) for a in (p, q, p_rounding, q_rounding))
    cells = taken(cells, ~empty)
    scale = np.maximum((np.abs(p) + np.abs(q)).max(axis=0), np.finfo(float).tiny)
    # The mean Jacobian, from the values at the cell's corners. Its adjugate gives the combinations.
    corners = np.stack([p, q])[:, [0, shape[1] - 1, -shape[1], -1]] / scale
    a, c = corners[:, 2] + corners[:, 3] - corners[:, 0] - corners[:, 1]
    b, d = corners[:, 1] + corners[:, 3] - corners[:, 0] - corners[:, 2]
    turn = np.where(a * d < b * c, -1, 1) / scale
    first, second = turn * (d * p - b * q), turn * (a * q - c * p)
    first_rounding = (np.abs(d) * p_rounding + np.abs(b) * q_rounding) / scale
    second_rounding = (np.abs(a) * q_rounding + np.abs(c) * p_rounding) / scale
    empty = _one_signed(first, first_rounding) | _one_signed(second, second_rounding)
    flat = (np.abs(first) + np.abs(second) <= first_rounding + second_rounding).all(axis=0)

    # Differences of neighbouring coefficients bound a slope: here its least, and its largest size.
    def slopes(values: Floats, rounding: Floats, axis: int) -> tuple[Floats, Floats]:
        steps = np.diff(values.reshape(*shape, -1), axis=axis)
        slack = 2 * rounding.max(axis=0)
        return steps.min(axis=(0, 1)) - slack, np.abs(steps).max(axis=(0, 1)) + slack

    along = slopes(first, first_rounding, 0)[0], slopes(second, second_rounding, 1)[0]
    across = slopes(first, first_rounding, 1)[1] * slopes(second, second_rounding, 0)[1]
    single = np.flatnonzero(~empty & (along[0] > 0) & (along[0] * along[1] > across))
    place, rooted = _newton(cells.table[single])
    done = single[rooted]
    empty[done] = True
    place = cells.low[done] + cells.width[done] * place[rooted]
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
