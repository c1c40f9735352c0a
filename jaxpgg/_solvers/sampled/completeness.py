"""The proof that a search has found every rest point, where the field is polynomial.

The simplex is covered with cubes, on which `flow/cube.py` gives the equations. Each cube is
cut into cells until each passes one of two tests.

- It holds no rest point if one strategy earns more than another all over it, or if some other
  combination of the equations has coefficients of one sign.
- It holds just one if a known rest point lies in it, and the Jacobian of such combinations has a
  dominant diagonal all over it.

The combinations come from the inverse of the mean Jacobian, as in `_numerics/common_roots.py`.

Cells that never pass hold a multiple root, a line, or a rest point that the search missed. So their
middles are handed back as seeds. The work grows fast with the dimension, and has a budget.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.state_space import support_of
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.bernstein import SPLIT, splitter
from jaxpgg._numerics.rows import joined, pairs_by_rank, ranks, taken
from jaxpgg._solvers.flow.cube import cubes_of, is_polynomial

# One polynomial may have so many coefficients, and the cells of one game so many in all.
LONGEST = 10_000
BUDGET = 1_000_000
# A cell is cut at most this often along each coordinate.
_MOST_SPLITS = 30
# The cells of a game that become seeds.
_SEEDS = 16


class _Cells(NamedTuple):
    """`table` is (cell, value or rounding, strategy, i_1, ..., i_d)."""

    game: Integers
    table: Floats
    low: Floats
    width: Floats


class Proof(NamedTuple):
    """`game` and `states` are the seeds in the games that are not `complete`."""

    complete: Flags
    game: Integers
    states: Floats


def _one_signed(values: Floats, rounding: Floats) -> Flags:
    """Along the last axis. An exact 0 is allowed, since those lie on the border of the face."""
    low, high = (values - rounding).min(axis=-1), (values + rounding).max(axis=-1)
    return np.asarray((low >= 0) & (high > 0) | (high <= 0) & (low < 0))


def _is_dominated(cells: _Cells, are_velocities: bool) -> Flags:
    """Whether two polynomials are never equal, or a velocity is never 0."""
    values, rounding = cells.table.reshape(*cells.table.shape[:3], -1).swapaxes(0, 1)
    found = np.asarray(_one_signed(values, rounding).any(axis=1)) & are_velocities
    for one, other in itertools.combinations(range(values.shape[1]), 2):
        found |= _one_signed(
            values[:, one] - values[:, other], rounding[:, one] + rounding[:, other]
        )
    return found


def _tested(cells: _Cells) -> tuple[Flags, Flags, Integers]:
    """Which cells hold no rest point, which at most one, and along which axis each varies most."""
    count, dimension = cells.low.shape
    values, rounding = cells.table.swapaxes(0, 1)
    gaps = values[:, 1:] - values[:, :1]
    rises = [gaps.take(-1, 2 + axis) - gaps.take(0, 2 + axis) for axis in range(dimension)]
    jacobian = np.stack([rise.reshape(count, dimension, -1).mean(axis=2) for rise in rises], axis=2)
    inverse = np.linalg.pinv(jacobian)
    combined = inverse @ gaps.reshape(count, dimension, -1)
    error = np.abs(inverse) @ (rounding[:, 1:] + rounding[:, :1]).reshape(count, dimension, -1)
    # Differences of neighbouring coefficients bound a slope.
    margin = -2 * dimension * error.max(axis=2)
    for axis in range(dimension):
        steps = np.diff(combined.reshape(gaps.shape), axis=2 + axis).reshape(count, dimension, -1)
        least, largest = steps.min(axis=2), steps.max(axis=2)
        margin += np.where(np.arange(dimension) == axis, least, -np.maximum(largest, -least))
    variation = [
        np.abs(np.diff(gaps, axis=2 + axis)).reshape(count, -1).max(axis=1)
        for axis in range(dimension)
    ]
    is_empty = np.asarray(_one_signed(combined, error).any(axis=1))
    return is_empty, (margin > 0).all(axis=1), np.argmax(variation, axis=0)


def _holds_one_of(cells: _Cells, game: Integers, places: Floats) -> Flags:
    found = np.zeros(len(cells.game), bool)
    for rows, known in pairs_by_rank(cells.game, game):
        within = (places[known] - cells.low[rows]) / cells.width[rows]
        found[rows] |= ((within >= 0) & (within <= 1)).all(axis=1)
    return found


def _halved(cells: _Cells, axis: int) -> _Cells:
    count = len(cells.game)
    size = cells.table.shape[-1]
    later = size ** (cells.low.shape[1] - 1 - axis)
    if later > 1:
        table = splitter(size - 1) @ cells.table.reshape(-1, size, later)
    else:
        table = cells.table.reshape(-1, size) @ splitter(size - 1).T
    table = table.reshape(count, -1, 2, size * later).swapaxes(1, 2)
    low, width = (np.repeat(part, 2, axis=0) for part in (cells.low, cells.width))
    low[1::2, axis] += SPLIT * cells.width[:, axis]
    width[:, axis] *= np.tile([SPLIT, 1 - SPLIT], count)
    return _Cells(np.repeat(cells.game, 2), table.reshape(-1, *cells.table.shape[1:]), low, width)


def _open_cells(
    cells: _Cells, game: Integers, places: Floats, spent: Integers, are_velocities: bool
) -> tuple[Integers, Floats]:
    """The games and the middles of some cells that pass no test. It adds to what is `spent`."""
    dimension = cells.low.shape[1]
    size = cells.table[0, 0].size
    found = [(game[:0], places[:0])]
    for depth in range(_MOST_SPLITS * dimension + 1):
        spent += size * np.bincount(cells.game, minlength=len(spent))
        cells = taken(cells, ~_is_dominated(cells, are_velocities))
        if not len(cells.game):
            break
        is_empty, is_single, axes = _tested(cells)
        is_open = ~is_empty & ~(is_single & _holds_one_of(cells, game, places))
        given_up = (spent[cells.game] > BUDGET) | (depth == _MOST_SPLITS * dimension)
        rows = np.flatnonzero(is_open & given_up)
        # A missed rest point is most likely in a cell that can hold only one.
        rows = rows[np.lexsort((~is_single[rows], cells.game[rows]))]
        rows = rows[ranks(cells.game[rows]) < _SEEDS]
        found.append((cells.game[rows], cells.low[rows] + cells.width[rows] / 2))
        is_open &= ~given_up
        if not is_open.any():
            break
        cells = joined(
            _halved(taken(cells, is_open & (axes == axis)), axis)
            for axis in np.unique(axes[is_open]).tolist()
        )
    return joined(found)


def proof_of(
    system: SimplexSystem, params: Params, game: Integers, states: Floats, has_line: Flags
) -> Proof:
    """For the rest points at these states, and the lines that `has_line` flags as (game, face)."""
    games = len(has_line)
    size = system.space.size
    seeds = [(game[:0], states[:0])]
    coefficients = (system.payoffs.n + 2 * system.mutates) ** (size - 1)
    if not is_polynomial(system) or coefficients > LONGEST:
        return Proof(np.zeros(games, bool), *seeds[0])
    supports = support_of((states > 0) | system.mutates)
    spent = np.zeros(games, int)
    complete = np.ones(games, bool)
    for cube in cubes_of(system):
        face = cube.strategies
        support = sum(1 << strategy for strategy in face)
        rows = np.flatnonzero(complete)
        if not len(rows):
            break
        both = np.stack(cube.equations(system, taken(params, rows)), axis=1)
        corner = np.zeros((len(rows), len(face) - 1))
        cells = _Cells(rows, both, corner, corner + 1)
        # A whole face may be at rest, and is then listed as a line.
        is_level = (np.ptp(both[:, 0], axis=1) == 0).reshape(len(rows), -1).all(axis=1)
        cells = taken(cells, ~(is_level & has_line[rows, support]))
        if len(cells.game):
            own = supports == support
            left, places = _open_cells(
                cells, game[own], cube.places(states[own][:, face]), spent, system.mutates
            )
            complete[left] = False
            seeds.append((left, np.zeros((len(left), size))))
            seeds[-1][1][:, face] = cube.frequencies(places)
    return Proof(complete, *joined(seeds))
