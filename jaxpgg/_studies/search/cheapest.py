"""The constant δ at which a start arrives for the least cost.

The cost is infinite where the start does not arrive, and may have several dips. So its minimum is
found without derivatives: by a sweep, with further values between the bifurcations, and then by
ever finer sweeps round the best value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import ranks
from jaxpgg._quantities.declaration import Values
from jaxpgg._solvers.status import FOUND, INFEASIBLE, NOT_CONVERGED
from jaxpgg._studies.search.goals import ARRIVAL_ERROR
from jaxpgg._studies.search.problem import Problem
from jaxpgg._studies.search.survey import SWEEP, WIDTH, beside, between_bifurcations

# From some cells and a δ for each to their costs. A cost is NaN where it is undecided.
Cost = Callable[[Integers, Floats], Floats]
# So many finer sweeps follow the first, each with so many values.
_ZOOMS = 8
_POINTS = 9
# Two costs are told apart if they differ by this many times their error.
_CLEARLY = 2
# The distances from the answer, in the problem's unit, at which it is checked.
_DISTANCES = np.geomspace(WIDTH, 4, 24)


class Least(NamedTuple):
    """The cheapest δ of each cell.

    `cost` is infinite if no δ served, and `sweep` has the δs and the costs of the first sweep.
    """

    delta: Floats
    cost: Floats
    undecided: Flags
    sweep: tuple[Floats, Floats]


def _costs_at(cost: Cost, deltas: Floats) -> Floats:
    """The costs at an array of δs, whose first axis runs over the cells."""
    cells = np.repeat(np.arange(len(deltas)), deltas[0].size)
    return cost(cells, deltas.ravel()).reshape(deltas.shape)


def _cheapest(costs: Floats) -> Integers:
    return np.nan_to_num(costs, nan=np.inf, posinf=np.inf).argmin(axis=1)


def least_of(cost: Cost, top: Floats, further: Floats | None = None) -> Least:
    """The least cost of each cell, for δ from 0 to its `top`. `further` δs join the sweep."""
    grid = np.linspace(0, top, SWEEP + 1, axis=1)
    costs = _costs_at(cost, grid)
    sweep = grid, costs
    if further is not None:
        grid = np.sort(np.hstack([grid, further]), axis=1)
        costs = _costs_at(cost, grid)
    for _ in range(_ZOOMS):
        low, high = beside(grid, _cheapest(costs))
        grid = np.linspace(low, high, _POINTS, axis=1)
        costs = _costs_at(cost, grid)
    best = np.arange(len(top)), _cheapest(costs)
    return Least(grid[best], costs[best], np.isnan(sweep[1].sum(axis=1)), sweep)


def _in_every_stretch(problem: Problem) -> Floats | None:
    """(cell, any): δs between the bifurcations. Under the paper's schemes no window can close."""
    if problem.thresholds is not None:
        return None
    cell, delta = between_bifurcations(problem, problem.ceiling)
    # The rows are filled up with the largest δ.
    further = np.repeat(problem.ceiling[:, None], np.bincount(cell).max(initial=0), axis=1)
    further[cell, ranks(cell)] = delta
    return further


def _checked(problem: Problem, cost: Cost, least: Least) -> tuple[Floats, Flags]:
    """The nearest δ on each side that clearly costs more, and whether any clearly costs less."""
    offsets = problem.unit[:, None, None] * np.stack([-_DISTANCES, _DISTANCES])
    around = np.clip(least.delta[:, None, None] + offsets, 0, problem.ceiling[:, None, None])
    costs = _costs_at(cost, around)
    lowest = least.cost[:, None, None]
    margin = _CLEARLY * ARRIVAL_ERROR * np.nan_to_num(lowest, posinf=0)
    dearer = costs > lowest + margin
    nearest = np.where(dearer.any(axis=2), dearer.argmax(axis=2), -1)
    ends = np.take_along_axis(around, nearest[..., None], 2)[..., 0]
    return ends, np.asarray((costs < lowest - margin).any(axis=(1, 2)))


def least_spending(problem: Problem, path_length: int) -> Values:
    """The variables of a search for the δ that arrives with the least total spending."""

    def cost(rows: Integers, delta: Floats) -> Floats:
        time, spending, _ = problem.goal.arrivals(problem.games(rows, delta))
        return np.where(time > (problem.goal.deadline or np.inf), np.inf, spending)

    least = least_of(cost, problem.ceiling, _in_every_stretch(problem))
    ends, beaten = _checked(problem, cost, least)
    found = np.isfinite(least.cost) & ~beaten
    never = np.isinf(least.cost) & ~least.undecided & ~beaten
    delta = np.where(found, least.delta, np.nan)
    spending = np.where(found, least.cost, np.nan)
    path = np.full((2, len(problem), path_length), np.nan)
    path[..., : SWEEP + 1] = np.stack(least.sweep)[..., :path_length]
    return {
        "delta": delta,
        "bracket": np.where(found[:, None], ends, np.nan),
        "feasible": np.isfinite(least.cost),
        "status": np.select([found, never], [FOUND, INFEASIBLE], NOT_CONVERGED),
        "attained": found,
        "threshold": np.full(len(problem), np.nan),
        "delta_error": np.abs(ends - delta[:, None]).max(axis=1),
        "delta_low": np.where(found, ends[:, 0], np.nan),
        "delta_high": np.where(found, ends[:, 1], np.nan),
        "value": spending,
        "value_error": ARRIVAL_ERROR * spending,
        "value_below": np.full(len(problem), np.nan),
        "path": path[0],
        "path_value": path[1],
    }
