"""Polynomials on [0, 1] in the Bernstein basis, whose coefficients bound their values.

All of this is NumPy over many polynomials at once. Each has sums and products of its own,
so that no result depends on its neighbours.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers

# Not a half, since roots like round numbers and should not fall on the border of a cell.
SPLIT = 0.4871302159
_MOST_SPLITS = 200


@cache
def binomials(degree: int) -> Floats:
    return np.array([comb(degree, k) for k in range(degree + 1)], float)


def _basis_by_rows(degree: int, t: Floats, not_t: Floats) -> Floats:
    rising, falling = np.ones((2, degree + 1, *np.shape(t)))
    for k in range(degree):
        rising[k + 1], falling[-k - 2] = rising[k] * t, falling[-k - 1] * not_t
    return rising * falling * binomials(degree).reshape(-1, *[1] * np.ndim(t))


def basis(degree: int, t: Floats, not_t: Floats) -> Floats:
    """(..., degree + 1)."""
    return np.ascontiguousarray(np.moveaxis(_basis_by_rows(degree, t, not_t), 0, -1))


def value_and_slope(table: Floats, t: Floats, not_t: Floats) -> tuple[Floats, Floats]:
    """From (coefficient, ..., point)."""
    degree = len(table) - 1
    first, *others = _basis_by_rows(degree - 1, t, not_t)
    lower, upper = first * table[0], first * table[1]
    for k, weight in enumerate(others, start=1):
        lower += weight * table[k]
        upper += weight * table[k + 1]
    return not_t * lower + t * upper, degree * (upper - lower)


def surface_at(
    table: Floats, s: Floats, not_s: Floats, t: Floats, not_t: Floats
) -> tuple[Floats, Floats, Floats]:
    """From (j, i, polynomial, point): the values, and the slopes in s (along i) and in t."""
    in_t, by_t = value_and_slope(table, t, not_t)
    return *value_and_slope(in_t, s, not_s), value_and_slope(by_t, s, not_s)[0]


def halves(degree: int, t: Floats) -> Floats:
    """(..., 2, degree + 1, degree + 1): the matrices that restrict to [0, t] and to [t, 1]."""
    matrices, row = (
        np.zeros((*t.shape, 2, degree + 1, degree + 1)),
        np.zeros((*t.shape, degree + 1)),
    )
    row[..., 0] = 1
    for k in range(degree + 1):
        matrices[..., 0, k, :] = row
        matrices[..., 1, degree - k, degree - k :] = row[..., : k + 1]
        row = row * (1 - t[..., None]) + np.roll(row, 1, axis=-1) * t[..., None]
    return matrices


@cache
def splitter(degree: int) -> Floats:
    """`halves` at SPLIT, with one above the other."""
    return halves(degree, np.array(SPLIT)).reshape(-1, degree + 1)


def product(one: Floats, other: Floats) -> Floats:
    """Of two rows of polynomials of one degree."""
    degree = one.shape[-1] - 1
    one, other = one * binomials(degree), other * binomials(degree)
    total = np.zeros((*one.shape[:-1], 2 * degree + 1))
    for k in range(degree + 1):
        total[..., k : k + degree + 1] += one[..., k, None] * other
    return total / binomials(2 * degree)


class Roots(NamedTuple):
    """A `multiple` root is a place at which the value is within rounding of 0: a multiple one."""

    row: Integers
    t: Floats
    not_t: Floats
    multiple: Flags


def _only_root(values: Floats) -> Floats:
    """The logit of the root, for coefficients that change sign once.

    Against the logit, the log of the later terms over the earlier has a slope from 1 to the degree.
    """
    degree = values.shape[1] - 1
    first = np.take_along_axis(values, (values != 0).argmax(axis=1)[:, None], axis=1)
    with np.errstate(divide="ignore"):
        logs = (np.log(np.abs(values)) + np.log(binomials(degree))).T
    later, powers = (np.sign(values) != np.sign(first)).T, np.arange(degree + 1.0)[:, None]
    sides = np.stack([np.where(later, -np.inf, logs), np.where(later, logs, -np.inf)], axis=1)
    logit, low, high = (np.full(len(values), start) for start in (0.0, -np.inf, np.inf))
    rows = np.arange(len(values))
    for _ in range(80):
        if not len(rows):
            break
        terms = sides[:, :, rows] + powers[:, None] * logit[rows]
        top = terms.max(axis=0)
        weights = np.exp(terms - top)
        total = sum(weights)
        gap = np.diff(top + np.log(total), axis=0)[0]
        step = gap / np.diff(sum(weights * powers[:, None]) / total, axis=0)[0]
        bounds = logit[rows] - gap, logit[rows] - gap / degree
        low[rows] = np.maximum(low[rows], np.minimum(*bounds))
        high[rows] = np.minimum(high[rows], np.maximum(*bounds))
        newton, settled = logit[rows] - step, np.abs(step) < 1e-9
        inside = settled | ((newton >= low[rows]) & (newton <= high[rows]))
        logit[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        rows = rows[~settled]
    return logit


def roots_within(values: Floats, rounding: Floats) -> Roots:
    """Every root strictly between 0 and 1. A coefficient within its noise counts as 0.

    There are no more roots than changes of sign, so a cell is split until it has at most one.
    """
    found = []
    cells, row = np.stack([values, rounding], axis=2), np.arange(len(values))
    before, width, after = np.zeros(len(row)), np.ones(len(row)), np.zeros(len(row))
    for splits in range(_MOST_SPLITS + 1):
        clear = (np.abs(cells[..., 0]) > cells[..., 1]).T
        signs = np.sign(cells[..., 0].T) * clear
        between = np.logical_or.accumulate(clear) & np.logical_or.accumulate(clear[::-1])[::-1]
        changes = (signs[1:] * signs[:-1] < 0).sum(axis=0) + 2 * (between & ~clear).sum(axis=0)
        one = changes == 1
        logit = _only_root(cells[one, :, 0] * clear.T[one])
        t, not_t = before[one] + width[one] * expit(logit), after[one] + width[one] * expit(-logit)
        found.append((row[one], t, not_t, np.zeros(len(t), bool)))
        cells, row, before, width, after = (
            a[changes > 1] for a in (cells, row, before, width, after)
        )
        if not len(row):
            break
        cells = (splitter(values.shape[1] - 1) @ cells).reshape(len(row), 2, -1, 2)
        lower, upper = SPLIT * width, (1 - SPLIT) * width
        zero = (np.abs(cells[:, 1, 0, 0]) <= cells[:, 1, 0, 1]) | (splits == _MOST_SPLITS)
        found.append((row[zero], (before + lower)[zero], (after + upper)[zero], zero[zero]))
        cells, row = np.concatenate([cells[:, 0], cells[:, 1]]), np.tile(row, 2)
        before, after = np.append(before, before + lower), np.append(after + upper, after)
        width = np.append(lower, upper)
    return Roots(*map(np.concatenate, zip(*found, strict=True)))
