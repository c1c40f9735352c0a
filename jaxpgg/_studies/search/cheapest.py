"""The constant delta at which a start arrives for the least cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._quantities.declaration import Values
from jaxpgg._solvers.status import FOUND, INFEASIBLE, NOT_CONVERGED
from jaxpgg._studies.search.bracket import SWEEP
from jaxpgg._studies.search.goals import ARRIVAL_ERROR
from jaxpgg._studies.search.question import Question

_POINTS, _ZOOMS = 9, 8
# Two costs are told apart if they differ by this many times their error.
_CLEARLY = 2


class Least(NamedTuple):
    """For each cell. The cost is infinite if no delta served, and `sweep` has the first tries."""

    delta: Floats
    cost: Floats
    undecided: Flags
    sweep: tuple[Floats, Floats]


def least_of(cost: Callable[[Integers, Floats], Floats], top: Floats) -> Least:
    """From 0 to `top`: the best of a sweep, refined between its neighbours."""
    cells, low, high, tries = np.arange(len(top)), np.zeros_like(top), top, []
    for count in (SWEEP + 1, *[_POINTS] * _ZOOMS):
        grid = np.linspace(low, high, count, axis=1)
        costs = cost(np.repeat(cells, count), grid.ravel()).reshape(grid.shape)
        tries.append((grid, costs))
        best = np.nan_to_num(costs, nan=np.inf, posinf=np.inf).argmin(axis=1)
        low, high = (grid[cells, np.clip(best + side, 0, count - 1)] for side in (-1, 1))
    return Least(grid[cells, best], costs[cells, best], np.isnan(tries[0][1].sum(axis=1)), tries[0])


def least_spending(question: Question, path_length: int) -> Values:
    """The bracket's ends are the nearest deltas, either side, that are seen afresh to cost more."""
    goal, cells, top = question.goal, np.arange(len(question)), question.ceiling

    def cost(rows: Integers, delta: Floats) -> Floats:
        time, spending, _ = goal.arrivals(question.games(rows, delta))
        return np.where(time > (goal.deadline or np.inf), np.inf, spending)

    least = least_of(cost, top)
    gaps = question.unit[:, None] * np.geomspace(5e-7, 4, 24)
    around = np.clip(least.delta[:, None, None] + np.stack([-gaps, gaps], 1), 0, top[:, None, None])
    costs = cost(np.repeat(cells, around[0].size), around.ravel()).reshape(around.shape)
    margin = (_CLEARLY * ARRIVAL_ERROR * np.nan_to_num(least.cost, posinf=0))[:, None, None]
    dearer = costs > least.cost[:, None, None] + margin
    nearest = np.where(dearer.any(axis=2), dearer.argmax(axis=2), -1)
    ends = np.take_along_axis(around, nearest[..., None], 2)[..., 0]
    beaten = (costs < least.cost[:, None, None] - margin).any(axis=(1, 2))
    found = np.isfinite(least.cost) & ~beaten
    never = np.isinf(least.cost) & ~least.undecided & ~beaten
    path = np.full((2, len(cells), path_length), np.nan)
    path[..., : SWEEP + 1] = np.stack(least.sweep)[..., :path_length]
    unknown = np.where(found, 0, np.nan)
    return {
        "delta": least.delta + unknown,
        "bracket": ends + unknown[:, None],
        "feasible": np.isfinite(least.cost),
        "status": np.select([found, never], [FOUND, INFEASIBLE], NOT_CONVERGED),
        "attained": found,
        "threshold": np.full(len(cells), np.nan),
        "delta_error": np.abs(ends - least.delta[:, None]).max(axis=1) + unknown,
        "value": least.cost + unknown,
        "value_error": ARRIVAL_ERROR * least.cost + unknown,
        "path": path[0],
        "path_value": path[1],
    }
