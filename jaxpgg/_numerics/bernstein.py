"""Polynomials on [0, 1] in the Bernstein basis, and all their roots.

    p(t) = Σ_k c_k C(d, k) t^k (1 - t)^(d - k)

The basis functions are not negative and sum to 1, so p lies between its least and its largest
coefficient. It also has no more roots than its coefficients have changes of sign, which is
Descartes' rule. De Casteljau's algorithm gives the coefficients on a part of the interval. So
splitting until each part has at most one change of sign isolates every root, however close two are
(Lane and Riesenfeld 1981).

All of this works on many polynomials at once, and much of it in a kernel too. Each polynomial has
sums and products of its own, so that no result depends on its neighbours. Each t comes with 1 - t,
which keeps its digits near t = 1.
"""

import operator
from functools import cache
from math import comb
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.logits import expit
from jaxpgg._numerics.loop import until_settled
from jaxpgg._numerics.rows import LONGEST_WRITTEN_OUT, added, largest, least, library_of, taken

# Not a half, since roots like round numbers and should not fall on the border of a cell.
SPLIT = 0.4871302159
_MOST_SPLITS = 200
_NEWTON_STEPS = 80
# With so few terms, their monomials cost less than choosing the direction of a scheme.
_FEW_TERMS = 8


@cache
def binomials(degree: int) -> Floats:
    return np.array([comb(degree, k) for k in range(degree + 1)], float)


@cache
def raising(degree: int, to: int) -> Floats:
    """The matrix that multiplies a form in (a, b) by (a + b)^(to - degree)."""
    matrix = np.zeros((degree + 1, to + 1))
    for power in range(degree + 1):
        matrix[power, power : power + to - degree + 1] = binomials(to - degree)
    return matrix


def elevation(degree: int, to: int) -> Floats:
    """The same in the Bernstein basis: it gives a polynomial's coefficients at a higher degree."""
    return raising(degree, to).T * binomials(degree) / binomials(to)[:, None]


def horner(coefficients: AnyArray, a: Array, b: Array) -> Array:
    """In a kernel: Σ_k coefficients[k] a^k b^(d - k), with k along the first axis.

    This is Horner's scheme in a / b or in b / a, whichever is smaller, so that nothing overflows.
    Each of a and b broadcasts against the last axes of a coefficient.
    """
    degree = len(coefficients) - 1
    if degree < _FEW_TERMS:
        return added(a**k * b ** (degree - k) * term for k, term in enumerate(coefficients))
    if degree >= LONGEST_WRITTEN_OUT:
        return jnp.einsum("k...,k...->...", _monomials(a, b, degree), coefficients)
    flipped = a > b
    larger = jnp.where(flipped, a, b)
    ratio = jnp.where(flipped, b, a) / larger
    terms = list(coefficients)
    total = jnp.where(flipped, terms[0], terms[-1])
    for k in range(1, degree + 1):
        total = total * ratio + jnp.where(flipped, terms[k], terms[degree - k])
    return stored(total * larger**degree)


def _monomials(a: Array, b: Array, degree: int) -> Array:
    """a^k b^(degree - k), with each power built from its binary digits by repeated squaring."""
    powers = np.arange(degree + 1).reshape(-1, *[1] * a.ndim)
    result = jnp.ones((), a.dtype)
    for digit in range(degree.bit_length()):
        of_a = powers >> digit & 1
        of_b = powers[::-1] >> digit & 1
        result *= jnp.where(of_a, a, 1) * jnp.where(of_b, b, 1)
        a, b = a * a, b * b
    return result


def _basis_by_rows(degree: int, t: Floats, not_t: Floats) -> Floats:
    rising, falling = np.ones((2, degree + 1, *np.shape(t)))
    for k in range(degree):
        rising[k + 1] = rising[k] * t
        falling[-k - 2] = falling[-k - 1] * not_t
    return rising * falling * binomials(degree).reshape(-1, *[1] * np.ndim(t))


def basis(degree: int, t: Floats, not_t: Floats) -> Floats:
    """(..., degree + 1): the value of each basis function."""
    return np.ascontiguousarray(np.moveaxis(_basis_by_rows(degree, t, not_t), 0, -1))


def _basis_and_slopes(degree: int, t: Array, not_t: Array) -> Array:
    """(2, coefficient, ...), in a kernel."""
    lower = _monomials(t, not_t, degree - 1) * binomials(degree - 1).reshape(-1, *[1] * t.ndim)
    nothing = jnp.zeros_like(lower[:1])
    left, right = jnp.concatenate([lower, nothing]), jnp.concatenate([nothing, lower])
    return jnp.stack([not_t * left + t * right, degree * (right - left)])


def value_and_slope(table: AnyArray, t: AnyArray, not_t: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Of polynomials that are given as (coefficient, ..., point), by de Casteljau's last step."""
    degree = len(table) - 1
    weights: AnyArray
    if isinstance(t, Array) and degree >= _FEW_TERMS:
        value, slope = jnp.einsum("ak...,k...->a...", _basis_and_slopes(degree, t, not_t), table)
        return value, slope
    if isinstance(t, Array):
        counts = enumerate(binomials(degree - 1))
        weights = [count * t**k * not_t ** (degree - 1 - k) for k, count in counts]
    else:
        weights = _basis_by_rows(degree - 1, t, not_t)
    lower, upper = (added(map(operator.mul, weights, part)) for part in (table[:-1], table[1:]))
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


def changes_of_sign(values: AnyArray, rounding: AnyArray) -> tuple[Floats, Floats]:
    """From (coefficient, polynomial): how many there may be, and the coefficients that count.

    A coefficient within its rounding counts as 0. Between two that are clear of theirs, it could
    hide two changes.
    """
    xp = library_of(values)
    clear = xp.abs(values) > rounding
    counted = values * clear
    signs = xp.sign(counted)
    rank = np.arange(len(values), dtype=float)[:, None]
    first = least(xp.where(clear, rank, len(values)))
    last = largest(xp.where(clear, rank, -1))
    lost = xp.maximum(last - first + 1 - xp.abs(signs).sum(axis=0), 0)
    return xp.maximum(-signs[1:] * signs[:-1], 0).sum(axis=0) + 2 * lost, counted


def first_sign(values: AnyArray) -> Floats:
    """From (coefficient, ...): that of the first one that is not 0, which p has beside t = 0."""
    xp = library_of(values)
    return xp.sign(xp.take_along_axis(values, (values != 0).argmax(axis=0)[None], axis=0)[0])


def only_root(values: AnyArray, wanted: Flags) -> Floats:
    """The logit of the root, from (coefficient, polynomial), for those that change sign once.

    The terms before the change and those after it are two positive sums, and the root makes them
    equal. Against the logit of t, the log of their ratio has a slope between 1 and the degree. That
    brackets the root at each step of Newton's method.
    """
    xp = library_of(values)
    degree = len(values) - 1
    with np.errstate(divide="ignore"):
        logs = xp.log(xp.abs(values)) + np.log(binomials(degree))[:, None]
    later = xp.sign(values) != first_sign(values)
    powers = np.arange(degree + 1.0)[:, None, None]
    sides = xp.stack([xp.where(later, -np.inf, logs), xp.where(later, logs, -np.inf)], axis=1)

    def step(_: int, sides: Floats, state: Floats) -> tuple[Floats, Flags]:
        logit, low, high = state
        terms = sides + powers * logit
        top = largest(terms)
        weights = xp.exp(terms - top)
        total = added(weights)
        gap = xp.diff(top + xp.log(total), axis=0)[0]
        move = gap / xp.diff(added(weights * powers) / total, axis=0)[0]
        bounds = logit - gap, logit - gap / degree
        low = xp.maximum(low, xp.minimum(*bounds))
        high = xp.minimum(high, xp.maximum(*bounds))
        newton = logit - move
        settled = xp.abs(move) < 1e-9
        inside = settled | ((newton >= low) & (newton <= high))
        return xp.stack([xp.where(inside, newton, (low + high) / 2), low, high]), settled

    start = xp.asarray([[0.0], [-np.inf], [np.inf]]) + xp.zeros(len(wanted))
    return until_settled(step, sides, start, wanted, _NEWTON_STEPS)[0]


def roots_within(values: Floats, rounding: Floats) -> Roots:
    """Every root strictly between 0 and 1. A coefficient within its rounding counts as 0.

    There are no more roots than changes of sign, so a cell is split until it has at most one.
    """
    found = []
    cells = np.stack([values, rounding], axis=2)
    row = np.arange(len(values))
    before = np.zeros(len(row))
    width = np.ones(len(row))
    after = np.zeros(len(row))
    for splits in range(_MOST_SPLITS + 1):
        changes, counted = changes_of_sign(cells[..., 0].T, cells[..., 1].T)
        one = changes == 1
        logit = only_root(counted[:, one], one[one])
        t = before[one] + width[one] * expit(logit)
        not_t = after[one] + width[one] * expit(-logit)
        found.append((row[one], t, not_t, np.zeros(len(t), bool)))
        cells, row, before, width, after = taken((cells, row, before, width, after), changes > 1)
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
