"""The stationary distribution of the full chain, in which each probability keeps its digits.

The distribution π solves π Q = 0, where Q holds the rates between states. A sparse LU would solve
that, but it subtracts, and so gives noise for the probabilities far below the largest.

The algorithm of Grassmann, Taksar and Heyman (1985) never subtracts. It removes one state k at a
time, and turns each visit to k into a jump to where that visit would end:

    q_ij += q_ik q_kj / d_k,    with the pivot d_k = Σ_j q_kj over the states that are left.

The weights then follow in reverse order, as w_k = Σ_i w_i q_ik / d_k. `dissection.py` gives an
order in which nearly all of this is products of dense matrices.

The state that is left at the end is an added one, the *satellite*. It exchanges with one state,
the *anchor*, at the rate 1 either way. That changes no ratio of probabilities, and gives the anchor
the weight 1. So if the anchor is a likely state, no weight overflows.

Two kinds of error are bounded.

- Rounding. By the Markov chain tree theorem, a relative change ε in the rates out of m states
  changes each probability by at most 2mε of itself (O'Cinneide, 1993). Each pivot makes such a
  change, in the states of its front.
- Underflow. A flow that is lost changes w_k by at most that flow, times the time t_k that is spent
  in k on the way to the satellite. From any start, t_k ≤ (1 + Σ_i t_i q_ik) / d_k.
"""

from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.state_space import StateSpace
from jaxpgg._solvers.finite.dissection import Fronts, dissection_of
from jaxpgg._solvers.finite.fixation import UNIT_ROUNDOFF, normalised

# Errors are relative to each probability, or to this if it is smaller.
_LEAST_PROBABILITY = 1e-250
# So many pivots are taken one by one, and more by halves.
_PANEL = 16
# The roundings that a pivot adds to a rate: 16 within its panel, 12 in the products of the halves,
# 28 in its own pairwise sum, and a few in divisions, in joining fronts and in the weights.
_ROUNDINGS = 64
# The error from underflow that is accepted, and the anchors that are tried in each type of float.
_MOST_UNDERFLOW = 1e-12
_ANCHORS = 3


class Stationary(NamedTuple):
    """The probabilities, and a bound on their relative error if the rates are exact."""

    distribution: Floats
    error: Floats


class _Factor(NamedTuple):
    """Of some fronts: their states, q_ik as (game, front, i, k), and d_k as (game, front, 1, k)."""

    states: Integers
    inflows: Floats
    pivots: Floats


def _eliminate(rates: Floats, pivots: Floats, start: int, stop: int) -> None:
    """Remove these slots from (front, from, to), whose rows and columns are up to date.

    Row k becomes q_kj / d_k, and column k becomes q_ik. The later slots are left to the caller.
    """
    if stop - start > _PANEL:
        middle = (start + stop) // 2
        first = slice(start, middle)
        second = slice(middle, stop)
        _eliminate(rates, pivots, start, middle)
        rates[:, second, middle:] += rates[:, second, first] @ rates[:, first, middle:]
        rates[:, stop:, second] += rates[:, stop:, first] @ rates[:, first, second]
        _eliminate(rates, pivots, middle, stop)
        return
    least = np.finfo(rates.dtype).tiny
    # With 1 on the diagonal, one product adds the earlier jumps to a row or to a column.
    np.einsum("fkk->fk", rates)[:, start:stop] = 1
    for k in range(start, stop):
        own = slice(k, k + 1)
        so_far = slice(start, k + 1)
        row = rates[:, own, k + 1 :]
        updated = rates[:, own, so_far] @ rates[:, so_far, k + 1 :] if k > start else row
        pivot = np.add.reduce(updated, 2, keepdims=True, initial=least, out=pivots[:, :, own])
        np.divide(updated, pivot, out=row)
        if k > start:
            rates[:, k + 1 :, own] = rates[:, k + 1 :, so_far] @ rates[:, so_far, own]


def _censored(fronts: Fronts, given: Floats, anchors: Integers, factors: list[_Factor]) -> Floats:
    """The jumps between the border states of these fronts. Their factors are added to the list."""
    jumps = [_censored(half, given, anchors, factors) for half, _ in fronts.halves]
    count, size = fronts.states.shape
    rates = np.zeros((len(given), count, size, size), given.dtype)
    flat = rates.reshape(len(given), -1)
    flat[:, fronts.entries] = given.reshape(len(given), -1).take(fronts.rates, axis=1)
    inner = slice(fronts.pivots)
    border = slice(fronts.pivots, None)
    # The last slot is the satellite. A slot that is not needed leads to it, and is never entered.
    is_anchor = fronts.states[:, inner] == anchors[:, None, None]
    rates[..., -1, inner] = is_anchor
    rates[..., inner, -1] = is_anchor | (fronts.states[:, inner] == given.shape[-1])
    for _, slots in fronts.halves:
        rows = (np.arange(len(slots))[:, None] // 2 * size + slots) * size
        entries = (rows[:, :, None] + slots[:, None]).ravel()
        for of_game, added in zip(flat, jumps.pop(0), strict=True):
            np.add.at(of_game, entries, added.ravel())

    pivots = np.empty((len(given), count, 1, fronts.pivots), rates.dtype)
    _eliminate(
        rates.reshape(-1, size, size), pivots.reshape(-1, 1, fronts.pivots), 0, fronts.pivots
    )
    factors.append(_Factor(fronts.states, rates[..., inner].copy(), pivots))
    through = rates[..., border, inner] @ rates[..., inner, border]
    through += rates[..., border, border]
    return through


def _weights_and_times(factors: list[_Factor], count: int, dtype: type[np.floating]) -> Floats:
    """w and the bound on t, as (2, game, state)."""
    found = np.zeros((len(factors[0].pivots), count + 1, 2), dtype)
    for states, inflows, pivots in reversed(factors):
        inner = pivots.shape[-1]
        known = found.take(states, axis=1)
        known[:, :, -1] = 1, 0
        known[:, :, :inner, 1] = 1
        own = known[:, :, :inner] + inflows[:, :, inner:].mT @ known[:, :, inner:]
        own /= pivots.mT
        visits = np.divide(inflows[:, :, :inner], pivots, dtype=dtype).mT
        np.einsum("gfkk->gfk", visits)[:] = 1
        for k in range(inner - 2, -1, -1):
            own[:, :, k : k + 1] = visits[:, :, k : k + 1, k:] @ own[:, :, k:]
        found[:, states[:, :inner]] = own
        found[:, -1] = 0
    return found[:, :-1].transpose(2, 0, 1).copy()


def _solved(factors: list[_Factor], leaving: Floats) -> Stationary:
    """`leaving` has each state's total rate. The error is NaN if too much may be lost."""
    dtype = factors[0].pivots.dtype.type
    weights, times = _weights_and_times(factors, leaving.shape[1], dtype)
    distribution = weights / weights.sum(axis=1, keepdims=True)
    # Each product of the elimination may lose the least float, times a state's total rate.
    products = sum(one.inflows[0].size * one.states.shape[1] for one in factors)
    lost = np.finfo(dtype).tiny * products * (1 + leaving.max(axis=1, keepdims=True))
    underflow = (lost * times / np.maximum(distribution, _LEAST_PROBABILITY)).max(axis=1)
    changed = sum(one.inflows[0].size for one in factors)
    # The total, by which the weights are divided, errs no more than they do.
    error = 2 * (changed * _ROUNDINGS * UNIT_ROUNDOFF + _MOST_UNDERFLOW)
    return Stationary(distribution, np.where(underflow < _MOST_UNDERFLOW, error, np.nan))


def _by_elimination(last: Fronts, rates: Floats) -> Stationary:
    """Where too much underflows, it tries a likelier anchor, and then a float of a wider range."""
    leaving = rates.sum(axis=(1, 2)) - rates.trace(axis1=1, axis2=2)
    # The state that is left most slowly is often a likely one.
    anchors = leaving.argmin(axis=1)
    distribution = np.empty(leaving.shape)
    error = np.full(len(rates), np.nan)
    for dtype in (np.float64, np.longdouble):
        games = np.flatnonzero(np.isnan(error))
        for _ in range(_ANCHORS):
            if not len(games):
                break
            factors: list[_Factor] = []
            _censored(last, np.ascontiguousarray(rates[games], dtype), anchors[games], factors)
            distribution[games], error[games] = _solved(factors, leaving[games])
            failed = np.isnan(error[games])
            if failed.any():
                weights, _ = _weights_and_times(factors, leaving.shape[1], np.longdouble)
                weights = np.nan_to_num(weights)
                anchors[games] = weights.argmax(axis=1)
                failed &= weights.max(axis=1) > 2
            games = games[failed]
    distribution[np.isnan(error)] = np.nan
    return Stationary(distribution, error)


def stationary_distribution(states: Integers, rates: Floats, space: StateSpace) -> Stationary:
    """For each game, from the `transition_rates`. It is NaN where no float has the range."""
    if states.shape[1] > 2:
        populations = tuple(int(states[0, rows].sum()) for rows in space.simplices)
        with np.errstate(all="ignore"):
            return _by_elimination(dissection_of(populations, space.sizes), rates)
    # With two strategies the flows between neighbours balance.
    forth = np.log(rates[:, 0, 1, :-1])
    back = np.log(rates[:, 1, 0, 1:])
    logs = np.pad(np.cumsum(forth - back, axis=1), [(0, 0), (1, 0)])
    rounded = np.abs(np.hstack([forth, back, logs])).sum(axis=1) + len(states)
    return Stationary(normalised(logs), 8 * rounded * UNIT_ROUNDOFF)
