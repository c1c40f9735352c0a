"""Where the search for rest points starts.

Each face gets evenly spread seeds. On an edge the rest points are the roots of one polynomial,
which are computed directly, and take the place of some seeds.
"""

from functools import cache

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.dynamics import MUTATION_RATE
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING
from jaxpgg._model.simplex_table import SimplexTable
from jaxpgg._model.state_space import StateSpace, present_in
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.bernstein import roots_within
from jaxpgg._numerics.rows import ranks

# The seeds on a face, by its dimension. Without invariant faces, the inside gets the most.
_SEEDS = (1, 8, 16, 32, 32, 64)
# Each strategy beyond this many doubles the number of faces, and halves the seeds inside each.
_MANY = 6
# Seeds crowd a little towards the faces, where rest points do.
_SPREAD = 0.7


@cache
def _spread_over(face: StateSpace, count: int) -> Floats:
    if face.dimension == 0:
        return np.ones((1, face.size))
    return next(face.starts(count, 0, count, [_SPREAD] * face.size))


def _on_edge(table: SimplexTable, params: Params, pair: list[int], seeds: Floats) -> None:
    """Every root of the two payoffs' difference takes the place of a seed."""
    counts = table.co_players
    on_edge = np.flatnonzero(counts[:, pair].sum(axis=1) == table.n - 1)
    on_edge = on_edge[np.argsort(counts[on_edge, pair[0]])]
    orderings = table.space.orderings(counts[on_edge])
    first, second = (params["table"][:, k, on_edge] / orderings for k in pair)
    roots = roots_within(first - second, ROUNDING * (np.abs(first) + np.abs(second)))
    order = np.argsort(roots.row, kind="stable")
    order = order[(rank := ranks(roots.row[order])) < seeds.shape[1]]
    places = np.stack([roots.t[order], roots.not_t[order]], axis=1)
    seeds[roots.row[order], rank[rank < seeds.shape[1]]] = places


def _seeds_on(face: StateSpace, system: SimplexSystem) -> int:
    count = _SEEDS[min(face.dimension, len(_SEEDS) - 1)]
    if face.size == system.space.size:
        return count if system.keeps_faces else _SEEDS[-1]
    return count >> max(system.space.size - _MANY, 0) if face.dimension > 2 else count


def seeds_of(system: SimplexSystem, params: Params) -> Floats:
    """(game, seed, strategy), as frequencies."""
    space = system.space
    found = []
    for support in space.faces():
        face = np.flatnonzero(present_in(support, space.size)).tolist()
        shape = space.face(support)
        spread = _spread_over(shape, _seeds_on(shape, system))
        seeds = np.tile(spread, (len(params["scale"]), 1, 1))
        if system.has_polynomial_payoffs and shape.dimension == 1:
            _on_edge(system.payoffs, params, face, seeds)
        found.append(np.zeros((*seeds.shape[:2], system.space.size)))
        found[-1][..., face] = seeds
    seeds = np.concatenate(found, axis=1)
    if system.keeps_faces:
        return seeds
    # Under a sharp choice, a saddle may lie so near to a face that it would draw a shallower seed.
    rare = np.clip(params[MUTATION_RATE.name] / params["scale"], 1e-30, 1e-2)
    return np.maximum(seeds, rare[:, None, None] * ~system.may_rest_at_0)
