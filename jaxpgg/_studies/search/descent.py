"""Optax on the least delta as a function of other numbers in a box, from several starts."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import optax

from jaxpgg._arrays import Column, Floats, Integers
from jaxpgg._engine.precision import float64
from jaxpgg._model.parameters import domain_of
from jaxpgg._studies.search.bracket import WIDTH, least_delta
from jaxpgg._studies.search.question import Question

Box = Mapping[str, tuple[float, float]]
STARTS = 4
_FIRST_STEP = 0.2
_MOST_WHOLE_VALUES = 33


class _Effort(NamedTuple):
    """`last_step` and `difference` are in the unit box, and `width` is a bracket's."""

    steps: int
    last_step: float
    difference: float
    width: float


_EXACT, _SAMPLED = _Effort(70, 2e-5, 1e-3, WIDTH / 10), _Effort(14, 1e-2, 4e-2, 5e-4)


class Descent(NamedTuple):
    """The best place of each cell, and the least delta and the place of its start at each step."""

    place: dict[str, Column]
    deltas: Floats
    places: dict[str, Column]


def numbers_at(box: Box, unit: Floats) -> dict[str, Column]:
    """From (..., number) in the unit box."""
    numbers = {}
    for (name, (low, high)), part in zip(box.items(), np.moveaxis(unit, -1, 0), strict=True):
        value = np.clip(low * (1 - part) + high * part, low, high)
        numbers[name] = np.round(value).astype(np.int64) if domain_of(name).whole else value
    return numbers


def lattice(box: Box, points: int) -> Floats:
    """About this many points in the unit box, corners included, and every value of a short n."""
    side = max(3, round(points ** (1 / len(box))))
    counts = [
        int(high - low) + 1
        if domain_of(name).whole and high - low < max(side, _MOST_WHOLE_VALUES)
        else side
        for name, (low, high) in box.items()
    ]
    return np.array(list(itertools.product(*(np.linspace(0, 1, count) for count in counts))))


def _least(question: Question, cells: Integers, box: Box, unit: Floats, effort: _Effort) -> Floats:
    """inf where no delta meets the goal."""
    return least_delta(question.take(cells, **numbers_at(box, unit)), effort.width).succeeds


def _gradient(
    question: Question, cells: Integers, box: Box, unit: Floats, least: Floats, effort: _Effort
) -> Floats:
    """Implicit where the goal's quantity is smooth, and by differences at jumps and elsewhere."""
    gradient, rows = np.full(unit.shape, np.nan), np.arange(len(cells))
    here = question.take(cells, **numbers_at(box, unit))
    if question.goal.is_smooth(question.cells) and question.varied != "n":
        by_delta = here.judge(rows, least, here.varied).slope
        for axis, (name, (low, high)) in enumerate(box.items()):
            if name in question.solver.smooth_numbers(question.cells):
                slope = here.judge(rows, least, name).slope
                gradient[:, axis] = -(high - low) * slope / np.where(by_delta > 0, by_delta, np.nan)
    for axis, (name, (low, high)) in enumerate(box.items()):
        if len(rows := np.flatnonzero(np.isnan(gradient[:, axis]))):
            shift = (
                max(effort.difference, domain_of(name).whole / (high - low))
                * np.eye(len(box))[axis]
            )
            sides = np.clip([unit[rows] - shift, unit[rows] + shift], 0, 1)
            values = _least(
                question, np.tile(cells[rows], 2), box, np.concatenate(sides), effort
            ).reshape(2, -1)
            values = np.where(np.isfinite(values), values, least[rows])
            gradient[rows, axis] = (values[1] - values[0]) / (sides[1] - sides[0])[:, axis]
    return gradient / here.unit[:, None]


def descend(question: Question, box: Box, sign: int) -> Descent:
    """Minimise the least delta over the box if `sign` is 1, and maximise it if -1."""
    effort = _SAMPLED if question.goal.is_sampled(question.cells) else _EXACT
    design, everyone = lattice(box, 9 * len(box) ** 2), np.arange(len(question))
    first = sign * _least(
        question, np.repeat(everyone, len(design)), box, np.tile(design, (len(question), 1)), effort
    )
    first = first.reshape(len(question), -1)
    chosen = np.argsort(first, axis=1, kind="stable")[:, :STARTS]
    cells, unit = np.repeat(everyone, chosen.shape[1]), design[chosen.ravel()]
    cost = np.take_along_axis(first, chosen, axis=1).ravel()
    best = unit.copy()
    best_cost = cost.copy()
    going = np.isfinite(cost)
    history = [(cost.copy(), unit)]

    schedule = optax.exponential_decay(_FIRST_STEP, effort.steps, effort.last_step / _FIRST_STEP)
    optimiser = optax.adam(schedule, b1=0.5, b2=0.9)
    with float64():
        state = optimiser.init(unit)
    for _ in range(effort.steps):
        if not len(rows := np.flatnonzero(going)):
            break
        gradient = np.zeros_like(unit)
        gradient[rows] = sign * _gradient(
            question, cells[rows], box, unit[rows], sign * cost[rows], effort
        )
        with float64():
            updates, state = optimiser.update(gradient, state)
            moved = np.array(
                optax.projections.projection_box(optax.apply_updates(unit, updates), 0, 1)
            )
        going &= np.abs(moved - unit).max(axis=1) > effort.last_step / 100
        if len(rows := np.flatnonzero(going)):
            tried = sign * _least(question, cells[rows], box, moved[rows], effort)
            # A step to where the goal cannot be met is taken back, and the next will be shorter.
            rows, tried = rows[tried < np.inf], tried[tried < np.inf]
            unit = unit.copy()
            unit[rows], cost[rows] = moved[rows], tried
        better = cost < best_cost
        best[better], best_cost[better] = unit[better], cost[better]
        going &= np.isfinite(cost)
        history.append((cost.copy(), unit))

    winner = everyone * chosen.shape[1] + best_cost.reshape(chosen.shape).argmin(axis=1)
    costs, units = (np.stack(part, axis=1)[winner] for part in zip(*history, strict=True))
    return Descent(
        numbers_at(box, best[winner]),
        np.where(np.isfinite(costs), sign * costs, np.nan),
        numbers_at(box, units),
    )
