"""The stationary distribution of the full chain, in which each probability keeps its digits.

The distribution π solves π Q = 0, where Q holds the rates between states. A sparse LU would solve
that quickly, but it subtracts, and so gives noise for the probabilities far below the largest.

Here the states with the same count of the last strategy form a level. A step changes that count by
at most one, so Q is block tridiagonal. The levels are censored one after another: a level is
removed, and each visit to it becomes a jump within the next level, to where the visit would end.
The last level is solved alone, and the others follow from it, in reverse order. Every pivot is a
sum of rates, as in the algorithm of Grassmann, Taksar and Heyman (1985), so nothing cancels.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from jaxpgg._arrays import Floats, Integers
from jaxpgg._solvers.finite.fixation import log_stationary, log_sum, normalised

# A matrix up to this size is inverted pivot by pivot, and a larger one by halves.
_LEAF = 32
# In logs: how far above the least float a probability must be for its flows to count in full.
_SAFETY = 50


class _Moves(NamedTuple):
    """Some of the moves from each state, as (move, state). An impossible one stays in place."""

    target: Integers
    rate: Floats
    rate_back: Floats


def _moves(states: Integers, rates: Floats, changes: list[tuple[int, int]]) -> _Moves:
    """The moves in which one player changes from the first strategy of a pair to the second."""
    target = np.tile(np.arange(len(states)), (len(changes), 1))
    rate_back = np.zeros(target.shape)
    for move, (old, new) in enumerate(changes):
        # Such a move keeps the order of the states: it maps those with `old` onto those with `new`.
        sources = np.flatnonzero(states[:, old])
        targets = np.flatnonzero(states[:, new])
        target[move, sources] = targets
        rate_back[move, sources] = rates[new, old, targets]
    return _Moves(target, np.array([rates[change] for change in changes]), rate_back)


def _sojourn_times(within: Floats, leaving: Floats) -> Floats:
    """[i, j]: the mean time spent in j before a set of states is left, from a start in i.

    `within` holds the rates inside the set, and its diagonal is ignored. `leaving` holds the rates
    out of it. The result is the inverse of the matrix with -within off the diagonal, and each
    state's total rate on it.
    """
    size = len(leaving)
    if size <= _LEAF:
        work = np.concatenate([within, leaving[:, None], np.eye(size, dtype=within.dtype)], axis=1)
        for pivot in range(size):
            row = work[pivot] / work[pivot, pivot + 1 : size + 1].sum()
            work += work[:, pivot, None] * row
            work[pivot] = row
        return work[:, size + 1 :]
    # The first half is censored, which leaves a chain on the second: a Schur complement.
    half = size // 2
    across = within[:half, half:]
    back = within[half:, :half]
    first = _sojourn_times(within[:half, :half], leaving[:half] + across.sum(axis=1))
    enters = np.dot(first, across)
    visits = np.dot(back, first)
    second = _sojourn_times(
        within[half:, half:] + np.dot(back, enters), leaving[half:] + visits @ leaving[:half]
    )
    times = np.empty_like(within)
    times[half:, half:] = second
    times[half:, :half] = np.dot(second, visits)
    times[:half, half:] = np.dot(enters, second)
    times[:half, :half] = first + np.dot(enters, times[half:, :half])
    return times


class _Levels(NamedTuple):
    """The levels in the order of their removal, and the moves within and between them."""

    slices: list[slice]
    inside: _Moves
    to_previous: _Moves
    to_next: _Moves


def _levels(states: Integers, rates: Floats) -> _Levels:
    last = states.shape[1] - 1
    starts = np.flatnonzero(np.diff(states[:, last], prepend=-1, append=-1))
    slices = [slice(start, stop) for start, stop in pairwise(starts)]
    inside = _moves(states, rates, [(a, b) for a in range(last) for b in range(last) if a != b])
    up = _moves(states, rates, [(other, last) for other in range(last)])
    down = _moves(states, rates, [(last, other) for other in range(last)])
    # The final level is solved in logs, which have the widest range but are slow. With three
    # strategies that can be the long edge without the last. With more, only its vertex is cheap.
    return (
        _Levels(slices[::-1], inside, up, down) if last == 2 else _Levels(slices, inside, down, up)
    )


def _jumps_through(times: Floats, moves: _Moves, level: slice, removed: slice) -> Floats:
    """The rates of the jumps within a level that replace its visits to a removed one."""
    # An impossible move points anywhere, since its rates are 0.
    targets = np.clip(moves.target[:, level] - removed.start, 0, len(times) - 1)
    # [i, j]: the chance that a visit which begins in i ends with a step to j.
    endings = np.zeros((len(times), level.stop - level.start), times.dtype)
    for target, rate_back in zip(targets, moves.rate_back[:, level], strict=True):
        endings += times.take(target, axis=1) * rate_back
    return np.einsum("ms,msj->sj", moves.rate[:, level], endings[targets])


def _log_weights(levels: _Levels, dtype: type[np.floating]) -> Floats:
    """The log of each state's stationary weight, with the elimination done in this type."""
    inside, to_next = levels.inside, levels.to_next
    times: list[Floats] = []
    for place, level in enumerate(levels.slices):
        size = level.stop - level.start
        within: Floats = np.zeros((size, size), dtype)
        within[np.arange(size), inside.target[:, level] - level.start] = inside.rate[:, level]
        if place:
            within += _jumps_through(times[-1], levels.to_previous, level, levels.slices[place - 1])
        if level is not levels.slices[-1]:
            times.append(_sojourn_times(within, to_next.rate[:, level].sum(axis=0, dtype=dtype)))

    logs = np.full(inside.target.shape[1], -np.inf)
    logs[level] = log_stationary(np.log(within).astype(float))
    for level in reversed(levels.slices[:-1]):
        # A state's weight is the flow into its level, times the time then spent in that state.
        inflow = log_sum(logs[to_next.target[:, level]] + np.log(to_next.rate_back[:, level]), 0)
        logs[level] = log_sum(inflow[:, None] + np.log(times.pop()).astype(float), axis=0)
    return logs - log_sum(logs)


def _is_trustworthy(logs: Floats, levels: _Levels, dtype: type[np.floating]) -> bool:
    """Flows too small for the type were lost. That is harmless unless one links two peaks."""
    if np.isnan(logs).any():
        return False
    target = np.concatenate([moves.target for moves in levels[1:]])
    rate = np.concatenate([moves.rate for moves in levels[1:]])
    floor = float(np.log(np.finfo(dtype).tiny)) + _SAFETY - np.log(rate[rate > 0].min())
    safe = logs > floor
    if safe.all():
        return True
    move, source = np.nonzero(safe & safe[target])
    links = coo_array((np.ones(len(source)), (source, target[move, source])), (len(logs),) * 2)
    _, region = csgraph.connected_components(links, directed=False)
    peaks = np.isfinite(logs) & (logs >= logs[target].max(axis=0))
    return bool(safe[peaks].all() and np.ptp(region[peaks]) == 0)


def _by_elimination(states: Integers, rates: Floats) -> Floats:
    levels = _levels(states, rates)
    for dtype in (np.float64, np.longdouble):
        with np.errstate(all="ignore"):
            logs = _log_weights(levels, dtype)
        if _is_trustworthy(logs, levels, dtype):
            return np.exp(logs)
    return np.full(len(states), np.nan)


def stationary_distribution(states: Integers, rates: Floats) -> Floats:
    """(game, state), from the `transition_rates`. It is NaN where no float has the range."""
    if states.shape[1] > 2:
        return np.array([_by_elimination(states, one) for one in rates])
    # With two strategies each level is one state, and the flows between neighbours balance.
    logs = np.zeros((len(rates), len(states)))
    np.cumsum(np.log(rates[:, 0, 1, :-1]) - np.log(rates[:, 1, 0, 1:]), axis=1, out=logs[:, 1:])
    return normalised(logs)
