"""The rest points of the replicator equation with mutation, for two or three strategies.

They are the common roots of polynomials on the corners of `flow/cube.py`, which subdivision
isolates. That is far faster than interval bounds are.
"""

import numpy as np

from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SimplexSystem, System
from jaxpgg._numerics.bernstein import roots_within
from jaxpgg._numerics.common_roots import Cells, common_roots
from jaxpgg._numerics.rows import any_in, joined, taken
from jaxpgg._solvers.flow.cube import cubes_of
from jaxpgg._solvers.flow.isolation import IsolatedRoots, distinct_roots


def roots_in_corners(system: SimplexSystem, params: Params) -> IsolatedRoots:
    count = len(params[System.scale])
    corners = cubes_of(system)
    # The most frequent strategy is at rest if the others are.
    values, rounding = (
        part[:, 1:] for part in joined(one.equations(system, params) for one in corners)
    )
    if system.space.size == 2:
        owner, t, _, is_unclear = roots_within(values[:, 0], rounding[:, 0])
        places = t[:, None]
    else:
        table = np.concatenate([values, rounding], axis=1)
        zeros = np.zeros((len(table), 2))
        owner, places, width, _ = common_roots(
            Cells(np.arange(len(table)), table, zeros, zeros + 1)
        )
        is_unclear = width[:, 0] > 0
    corner, game = np.divmod(owner, count)
    orders = np.argsort([one.strategies for one in corners], axis=1)
    states = np.take_along_axis(corners[0].frequencies(places), orders[corner], axis=1)
    proved = ~any_in(game, is_unclear | (places <= 0).any(axis=1), count)
    return IsolatedRoots(*distinct_roots(*taken((game, states), proved[game])), proved)
