"""The values of some other numbers, within a box, at which the least δ is smallest or largest.

The smallest serves `free=`, and the largest `worst_case=`. The box is scaled to the unit box. The
best few points of a lattice in it are moved by Adam (Kingma and Ba, 2015), with steps that shrink
and are projected back into the box. The method is local, and proves no optimum.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import optax

from jaxpgg._arrays import Column, Floats, Integers
from jaxpgg._engine.precision import float64
from jaxpgg._model.parameters import domain_of
from jaxpgg._model.payoff_table import smooth_numbers
from jaxpgg._studies.search.bracket import least_delta
from jaxpgg._studies.search.problem import Problem
from jaxpgg._studies.search.survey import WIDTH

# The range of each number, by its name.
Box = Mapping[str, tuple[float, float]]
_STARTS = 4
_FIRST_STEP = 0.2
# A lattice has every value of a whole number that has up to so many.
_MOST_WHOLE_VALUES = 33


class _Effort(NamedTuple):
    """`last_step` and `difference` are lengths in the unit box, and `width` is a bracket's."""

    steps: int
    last_step: float
    difference: float
    width: float


_EXACT = _Effort(steps=70, last_step=2e-5, difference=1e-3, width=WIDTH / 10)
# Sampled shares are costly, and too rough to reward small steps.
_SAMPLED = _Effort(steps=14, last_step=1e-2, difference=4e-2, width=5e-4)


class Descent(NamedTuple):
    """The best numbers for each cell, and the least δ and the numbers at each step towards them."""

    best: dict[str, Column]
    deltas: Floats
    steps: dict[str, Column]


def numbers_at(box: Box, points: Floats) -> dict[str, Column]:
    """The numbers for which points (..., number) of the unit box stand."""
    numbers = {}
    for (name, (low, high)), part in zip(box.items(), np.moveaxis(points, -1, 0), strict=True):
        value = np.clip(low * (1 - part) + high * part, low, high)
        numbers[name] = np.round(value).astype(np.int64) if domain_of(name).whole else value
    return numbers


def lattice(box: Box, points: int) -> Floats:
    """About this many points in the unit box, its corners included."""
    side = max(3, round(points ** (1 / len(box))))
    axes = []
    for name, (low, high) in box.items():
        has_few_values = domain_of(name).whole and high - low < max(side, _MOST_WHOLE_VALUES)
        axes.append(np.linspace(0, 1, int(high - low) + 1 if has_few_values else side))
    return np.array(list(itertools.product(*axes)))


@dataclass(frozen=True)
class _Cost:
    """The least δ times `sign`, as a function on the unit box. Each point belongs to a cell."""

    problem: Problem
    box: Box
    sign: int
    effort: _Effort

    def __call__(self, cells: Integers, points: Floats) -> Floats:
        """The cost at each point, which is infinite where no δ meets the goal."""
        there = self.problem.take(cells, **numbers_at(self.box, points))
        return self.sign * least_delta(there, self.effort.width, thorough=False).succeeds

    def _difference(self, cells: Integers, points: Floats, costs: Floats, axis: int) -> Floats:
        name, (low, high) = list(self.box.items())[axis]
        shift = np.zeros(len(self.box))
        shift[axis] = max(self.effort.difference, 1 / (high - low) if domain_of(name).whole else 0)
        sides = np.clip([points - shift, points + shift], 0, 1)
        values = self(np.tile(cells, 2), np.concatenate(sides)).reshape(2, -1)
        values = np.where(np.isfinite(values), values, costs)
        return (values[1] - values[0]) / (sides[1] - sides[0])[:, axis]

    def gradient(self, cells: Integers, points: Floats, costs: Floats) -> Floats:
        """The cost's gradient: by the implicit function theorem, or else by differences."""
        gradient = np.full(points.shape, np.nan)
        here = self.problem.take(cells, **numbers_at(self.box, points))
        if here.has_slopes:
            everyone = np.arange(len(cells))
            by_delta = here.judge(everyone, self.sign * costs, here.range.varied).slope
            for axis, (name, (low, high)) in enumerate(self.box.items()):
                if name in smooth_numbers(here.cells):
                    slope = here.implicit_slope(everyone, self.sign * costs, by_delta, name)
                    gradient[:, axis] = self.sign * (high - low) * slope
        for axis in range(len(self.box)):
            if len(rows := np.flatnonzero(np.isnan(gradient[:, axis]))):
                gradient[rows, axis] = self._difference(
                    cells[rows], points[rows], costs[rows], axis
                )
        return gradient / here.unit[:, None]


def _starts(cost: _Cost) -> tuple[Floats, Floats]:
    """The best points of a lattice as (cell, start, number), and their costs."""
    cells = len(cost.problem)
    points = lattice(cost.box, 9 * len(cost.box) ** 2)
    costs = cost(np.repeat(np.arange(cells), len(points)), np.tile(points, (cells, 1)))
    costs = costs.reshape(cells, -1)
    best = np.argsort(costs, axis=1, kind="stable")[:, :_STARTS]
    return points[best], np.take_along_axis(costs, best, axis=1)


def _adam(cost: _Cost, cells: Integers, points: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """The path of each start as (start, step, number), and the costs along it."""
    effort = cost.effort
    lengths = optax.exponential_decay(_FIRST_STEP, effort.steps, effort.last_step / _FIRST_STEP)
    optimiser = optax.adam(lengths, b1=0.5, b2=0.9)
    state = optimiser.init(points)
    going = np.isfinite(costs)
    path = [(points.copy(), costs.copy())]
    for _ in range(effort.steps):
        if not len(rows := np.flatnonzero(going)):
            break
        gradient = np.zeros_like(points)
        gradient[rows] = cost.gradient(cells[rows], points[rows], costs[rows])
        updates, state = optimiser.update(gradient, state)
        moved = np.clip(points + np.asarray(updates), 0, 1)
        going &= np.abs(moved - points).max(axis=1) > effort.last_step / 100
        if len(rows := np.flatnonzero(going)):
            tried = cost(cells[rows], moved[rows])
            # A step to where the goal cannot be met is not taken, and the next will be shorter.
            taken = rows[tried < np.inf]
            points[taken] = moved[taken]
            costs[taken] = tried[tried < np.inf]
        going &= np.isfinite(costs)
        path.append((points.copy(), costs.copy()))
    return np.stack([at for at, _ in path], axis=1), np.stack([paid for _, paid in path], axis=1)


def descend(problem: Problem, box: Box, sign: int) -> Descent:
    """Minimise the least δ over the box if `sign` is 1, and maximise it if that is -1."""
    effort = _SAMPLED if problem.goal.is_sampled(problem.cells) else _EXACT
    cost = _Cost(problem, box, sign, effort)
    starts, first_costs = _starts(cost)
    everyone = np.arange(len(problem))
    count = starts.shape[1]
    with float64():
        paths, costs = _adam(
            cost, np.repeat(everyone, count), starts.reshape(-1, len(box)), first_costs.ravel()
        )
    winner = everyone * count + costs.min(axis=1).reshape(-1, count).argmin(axis=1)
    best = paths[winner, costs[winner].argmin(axis=1)]
    deltas = np.where(np.isfinite(costs[winner]), sign * costs[winner], np.nan)
    return Descent(numbers_at(box, best), deltas, numbers_at(box, paths[winner]))
