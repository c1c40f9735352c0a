"""Looking for the first success, where more δ may be worse.

The goal holds where a quantity q(δ) reaches a level, and that may be so only in a narrow window. A
window opens at a bifurcation, where q may jump, or else round a peak of q. So there are three
stages, each for all cells at once, and each only below the first success so far:

1. A sweep tries evenly spaced values.
2. The rest points, which cost far less than q, are followed on a much finer grid. Each stretch
   between two of their bifurcations is tried at both ends and in the middle.
3. Wherever the values and the slopes of q show a peak between two tries, that peak is climbed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.user_rule import UserRule
from jaxpgg._numerics.changes import Samples, refined
from jaxpgg._numerics.rows import joined, pieces_of, ranks, taken
from jaxpgg._solvers.interface import ProvedRestPoints
from jaxpgg._studies.search.problem import Problem

# The width of a finished bracket, in the problem's unit. It is half of what the manual promises.
WIDTH = 5e-7
# A sweep has this many intervals, and tries this many values in one batch.
SWEEP = 48
_SWEEP_AT_ONCE = 8
# The rest points are found at so many values at first. A user's rule may depend on δ in any way,
# so it gets as many as in `bifurcations`, where that is cheap.
_USUAL_GRID = 4 * SWEEP
_FINE_GRID = 2048
_LARGEST_GROUP_FOR_FINE_GRID = 32
# Dividing the gaps adds about so many values to a cell at most, and so many cells go together.
_MOST_ADDED = 1000
_CELLS_AT_ONCE = 64
# A stretch is tried at these parts of its length. Right beside a bifurcation, orbits are slow.
_IN_A_STRETCH = np.array([0.01, 0.5, 0.99])
# Each step of a climb tries so many values.
_CLIMB = 7
# A climb ends where those differ by less than this part of the quantity, and of what it lacks.
_FLAT = 1e-3


class Tries(NamedTuple):
    """A row for each try, with the goal's quantity and its slope, which are NaN if unknown."""

    cell: Integers
    delta: Floats
    value: Floats
    slope: Floats


def _tried(problem: Problem, cell: Integers, delta: Floats) -> Tries:
    if not len(cell):
        return Tries(cell, delta, delta, delta)
    verdict = problem.judge(cell, delta, problem.range.varied if problem.has_slopes else None)
    return Tries(cell, delta, verdict.value, verdict.slope)


def _first_success(problem: Problem, tries: Tries) -> Floats:
    """The least δ that succeeded in each cell, or inf if none did."""
    first = np.full(len(problem), np.inf)
    holds = tries.value >= problem.goal.level
    np.minimum.at(first, tries.cell[holds], tries.delta[holds])
    return first


def _up_to_first_success(problem: Problem, tries: Tries) -> Tries:
    """The tries up to each cell's first success, sorted by cell and by δ, and each once."""
    _, order = np.unique(np.column_stack([tries.cell, tries.delta]), axis=0, return_index=True)
    tries = taken(tries, order)
    return taken(tries, tries.delta <= _first_success(problem, tries)[tries.cell])


def _sweep(problem: Problem) -> Iterator[Tries]:
    """A search for the least n tries every whole number."""
    intervals = round(problem.ceiling[0]) if problem.range.varied == "n" else SWEEP
    grid = np.linspace(0, problem.ceiling, intervals + 1, axis=1)
    cells = np.arange(len(problem))
    for first in range(0, intervals + 1, _SWEEP_AT_ONCE):
        deltas = grid[cells, first : first + _SWEEP_AT_ONCE]
        yield (tries := _tried(problem, np.repeat(cells, deltas.shape[1]), deltas.ravel()))
        cells = cells[np.isinf(_first_success(problem, tries)[cells])]


def _grid_sizes(problem: Problem, thorough: bool) -> Integers:
    """For each cell: at how many values its rest points are found at first."""
    is_own = isinstance(problem.cells.scheme, UserRule)
    is_cheap = isinstance(problem.solver, ProvedRestPoints)
    is_small = problem.by_scenario("n").max(axis=1) <= _LARGEST_GROUP_FOR_FINE_GRID
    return np.where(is_small & (thorough and is_own and is_cheap), _FINE_GRID, _USUAL_GRID)


def _stretches(
    problem: Problem, cells: Integers, top: Floats, sizes: Integers
) -> tuple[Integers, Floats]:
    """The cell of each stretch between two bifurcations up to `top`, and its ends as two rows."""

    def sample(cell: Integers, at: Floats) -> Samples:
        labels, margins = problem.solver.local_labels(problem.games(cell, at * problem.unit[cell]))
        # A cell's label is a checksum over its scenarios.
        labels = labels.reshape(len(cell), -1)
        label = labels @ (2 * np.arange(labels.shape[1]) + 1)
        return Samples(at, label, np.zeros(len(cell), bool), margins.reshape(len(cell), -1))

    # The grid has both ends of the range. Its other values are never round, since thresholds are.
    counts = np.ceil(top[cells] / problem.ceiling[cells] * sizes[cells]).astype(int) + 2
    cell = np.repeat(cells, counts)
    parts = np.clip((ranks(cell) - 0.5129) / sizes[cell], 0, 1)
    at = parts * problem.ceiling[cell] / problem.unit[cell]
    cell, found = refined(sample, cell, at, WIDTH, _MOST_ADDED)
    lasts = np.flatnonzero((np.diff(cell) != 0) | (np.diff(found.label) != 0))
    ends = np.stack([np.append(0, lasts + 1), np.append(lasts, len(cell) - 1)])
    return cell[ends[0]], found.at[ends] * problem.unit[cell[ends]]


def between_bifurcations(
    problem: Problem, top: Floats, thorough: bool = True
) -> tuple[Integers, Floats]:
    """Cells, and for each a δ below its `top` that lies in a stretch between two bifurcations."""
    cells = np.flatnonzero(top > 0)
    if not (len(cells) and problem.is_infinite):
        return cells[:0], top[:0]
    sizes = _grid_sizes(problem, thorough)
    parts = pieces_of(cells, _CELLS_AT_ONCE)
    owners, ends = zip(*(_stretches(problem, part, top, sizes) for part in parts), strict=True)
    low, high = np.concatenate(ends, axis=1)
    delta = (low[:, None] + (high - low)[:, None] * _IN_A_STRETCH).ravel()
    cell = np.repeat(np.concatenate(owners), len(_IN_A_STRETCH))
    return taken((cell, delta), delta < top[cell])


def _peaks(tries: Tries) -> tuple[Integers, Integers]:
    """The rows of the tries before and after each peak."""
    rows = np.arange(len(tries.cell))
    first, end = (np.searchsorted(tries.cell, tries.cell, side) for side in ("left", "right"))
    before, after, beyond = (np.clip(rows + shift, first, end - 1) for shift in (-1, 1, 2))
    value = np.nan_to_num(tries.value, nan=-np.inf)
    # The quantity rises somewhere after a try, and falls somewhere before the next.
    rises = (tries.slope > 0) | (value[after] > value)
    falls = (tries.slope[after] < 0) | (value[after] < value)
    in_a_gap = rises & falls & (after > rows)
    # With no slope to go by, a try is higher than its neighbours, or shares the top with one.
    stands_out = ~(np.abs(tries.slope) > 0) & (value >= value[after])
    stands_out &= (value > value[before]) | (before == rows)
    stands_out &= (value > np.minimum(value[after], value[beyond])) | (after == rows)
    is_peak = in_a_gap | stands_out
    return np.where(stands_out, before, rows)[is_peak], after[is_peak]


def _climb(problem: Problem, tries: Tries) -> Iterator[Tries]:
    """Ever finer sweeps round each peak, until one succeeds or the peak is seen to be too low."""
    level = problem.goal.level
    before, after = _peaks(tries)
    cell = tries.cell[before]
    low, high = tries.delta[before], tries.delta[after]
    going = tries.value[after] < level
    while (going := going & (high - low > WIDTH * problem.unit[cell])).any():
        cell = cell[going]
        grid = np.linspace(low[going], high[going], _CLIMB, axis=1)
        yield (found := _tried(problem, np.repeat(cell, _CLIMB), grid.ravel()))
        values = np.nan_to_num(found.value, nan=-1e300).reshape(grid.shape)
        low, high = beside(grid, values.argmax(axis=1))
        top = values.max(axis=1)
        going = (top < level) & (np.ptp(values, axis=1) > _FLAT * np.minimum(level - top, abs(top)))


def beside(grid: Floats, best: Integers) -> Floats:
    """In each row of a grid, the values before and after the `best` column, as two rows."""
    return np.take_along_axis(grid, np.clip(best[:, None] + [-1, 1], 0, grid.shape[1] - 1), 1).T


def survey(problem: Problem, thorough: bool) -> Tries:
    """The tries of each cell by rising δ, up to its first success."""

    def with_decided(more: Tries) -> Tries:
        """A try that was aimed at a bifurcation may be undecided, which says nothing of others."""
        return _up_to_first_success(problem, joined([tries, taken(more, ~np.isnan(more.value))]))

    tries = _up_to_first_success(problem, joined(_sweep(problem)))
    if problem.range.varied == "n":
        return tries
    top = np.minimum(_first_success(problem, tries), problem.ceiling)
    tries = with_decided(_tried(problem, *between_bifurcations(problem, top, thorough)))
    return with_decided(joined([tries, *_climb(problem, tries)]))
