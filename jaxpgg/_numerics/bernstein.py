"""Polynomials on [0, 1] in the Bernstein basis, and all their roots.

    p(t) = Σ_k c_k C(d, k) t^k (1 - t)^(d - k)

The basis functions are not negative and sum to 1, so p lies between its least and its largest
coefficient. It also has no more roots than its coefficients have changes of sign, which is
Descartes' rule. De Casteljau's algorithm gives the coefficients on a part of the interval. So
splitting until each part has at most one change of sign isolates every root, however close two are.

All of this is NumPy over many polynomials at once. Each has sums and products of its own, so that
no result depends on its neighbours. Each t comes with 1 - t, which keeps its digits near t = 1.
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
        rising[k + 1] = rising[k] * t
        falling[-k - 2] = falling[-k - 1] * not_t
    return rising * falling * binomials(degree).reshape(-1, *[1] * np.ndim(t))


def basis(degree: int, t: Floats, not_t: Floats) -> Floats:
    """(..., degree + 1): the value of each basis function."""
    return np.ascontiguousarray(np.moveaxis(_basis_by_rows(degree, t, not_t), 0, -1))


def value_and_slope(table: Floats, t: Floats, not_t: Floats) -> tuple[Floats, Floats]:
    """Of polynomials that are given as (coefficient, ..., point), by de Casteljau's last step."""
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
    matrices = np.zeros((*t.shape, 2, degree + 1, degree + 1))
    row = np.zeros((*t.shape, degree + 1))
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
    """The products of two rows of polynomials, which have one degree."""
    degree = one.shape[-1] - 1
    one, other = one * binomials(degree), other * binomials(degree)
    total = np.zeros((*one.shape[:-1], 2 * degree + 1))
    for k in range(degree + 1):
        total[..., k : k + degree + 1] += one[..., k, None] * other
    return total / binomials(2 * degree)


class Roots(NamedTuple):
    """A row for each root. A `multiple` one is a place at which p is within rounding of 0."""

    row: Integers
    t: Floats
    not_t: Floats
    multiple: Flags


def _only_root(values: Floats) -> Floats:
    """The logit of the root, for coefficients that change sign once.

    The terms before the change and those after it are two positive sums, and the root makes them
    equal. Against the logit of t, the log of their ratio has a slope between 1 and the degree. That
    brackets the root at each step of Newton's method.
    """
    degree = values.shape[1] - 1
    first = np.take_along_axis(values, (values != 0).argmax(axis=1)[:, None], axis=1)
    with np.errstate(divide="ignore"):
        logs = (np.log(np.abs(values)) + np.log(binomials(degree))).T
    later = (np.sign(values) != np.sign(first)).T
    powers = np.arange(degree + 1.0)[:, None]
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
        newton = logit[rows] - step
        settled = np.abs(step) < 1e-9
        inside = settled | ((newton >= low[rows]) & (newton <= high[rows]))
        logit[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        rows = rows[~settled]
    return logit


def roots_within(values: Floats, rounding: Floats) -> Roots:
    """Every root strictly between 0 and 1. A coefficient within its rounding counts as 0.

    There are no more roots than changes of sign, so a cell is split until it has at most one.
    """
    found = []
    cells = np.stack([values, rounding], axis=2)
    row = np.arange(len(values))
    before, width, after = np.zeros(len(row)), np.ones(len(row)), np.zeros(len(row))
    for splits in range(_MOST_SPLITS + 1):
        clear = (np.abs(cells[..., 0]) > cells[..., 1]).T
        signs = np.sign(cells[..., 0].T) * clear
        between = np.logical_or.accumulate(clear) & np.logical_or.accumulate(clear[::-1])[::-1]
        # A coefficient that is lost in rounding, between two that are clear, could hide two
        # changes.
        changes = (signs[1:] * signs[:-1] < 0).sum(axis=0) + 2 * (between & ~clear).sum(axis=0)
        one = changes == 1
        logit = _only_root(cells[one, :, 0] * clear.T[one])
        t = before[one] + width[one] * expit(logit)
        not_t = after[one] + width[one] * expit(-logit)
        found.append((row[one], t, not_t, np.zeros(len(t), bool)))
        cells, row, before, width, after = (
            a[changes > 1] for a in (cells, row, before, width, after)
        )
        if not len(row):
            break
        cells = (splitter(values.shape[1] - 1) @ cells).reshape(len(row), 2, -1, 2)
        lower = SPLIT * width
        upper = (1 - SPLIT) * width
        zero = (np.abs(cells[:, 1, 0, 0]) <= cells[:, 1, 0, 1]) | (splits == _MOST_SPLITS)
        found.append((row[zero], (before + lower)[zero], (after + upper)[zero], zero[zero]))
        cells = np.concatenate([cells[:, 0], cells[:, 1]])
        row = np.tile(row, 2)
        before = np.append(before, before + lower)
        after = np.append(after + upper, after)
        width = np.append(lower, upper)
    return Roots(*map(np.concatenate, zip(*found, strict=True)))
