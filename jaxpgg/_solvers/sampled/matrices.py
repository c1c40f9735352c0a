"""All the rest points of a matrix game under the replicator equation, by linear algebra.

A state x is at rest if all the strategies that are present earn the same:

    (A x)_i = (A x)_j   for all i and j in the support of x.

On each face these equations are linear. If they fix x, and x is positive, it is the one rest point
inside that face. If they leave x free, their solutions that are not negative form a polytope. Its
corners are the solutions that are the only ones on a smaller face. The polytope reaches inside the
face if each of the face's strategies is present at some corner. It is then a line of rest points,
or a surface.

Each equation and each unknown is scaled by its own largest entry, so that nothing depends on how
far apart the payoffs lie.
"""

from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.dynamics import REPLICATOR
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import difference
from jaxpgg._model.state_space import present_in
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.rows import joined, taken

# In scaled equations, a singular value below this is rounding.
_ZERO = 1e-12
# Rows and columns are scaled in turn, this many times.
_SCALINGS = 3


class Solutions(NamedTuple):
    """A row for each state that alone solves some equations inside a face."""

    game: Integers
    states: Floats


def is_linear(system: SimplexSystem) -> bool:
    """Whether one population meets in pairs, and moves by the replicator equation alone."""
    is_matrix = system.has_polynomial_payoffs and system.payoffs.n == 2
    return is_matrix and system.dynamics == REPLICATOR and system.keeps_faces


def _only_solutions(gaps: Floats) -> tuple[Floats, Flags]:
    """From (game, equation, strategy): the positive state that alone solves them, or else NaN.

    It also tells whether they leave a state free.
    """
    games, _, size = gaps.shape
    # With at least as many equations as unknowns, there is a singular value for each.
    gaps = np.concatenate([gaps, np.zeros((games, size, size))], axis=1)
    units = np.ones((games, 1, size))
    for _ in range(_SCALINGS):
        rows = np.abs(gaps).max(axis=2, keepdims=True)
        gaps = gaps / np.where(rows > 0, rows, 1)
        columns = np.abs(gaps).max(axis=1, keepdims=True)
        gaps = gaps / np.where(columns > 0, columns, 1)
        units = units / np.where(columns > 0, columns, 1)
    _, singular, vectors = np.linalg.svd(gaps, full_matrices=False)
    solution = vectors[:, -1] * np.sign(vectors[:, -1, :1])
    firmness = singular[:, :-1].min(axis=1, initial=1)
    is_free = firmness <= _ZERO
    # Equations that are nearly dependent magnify the rounding of their solution.
    is_positive = solution.min(axis=1) * firmness > _ZERO / 100
    is_only = is_positive & ~is_free & (singular[:, -1] <= _ZERO)
    weights = np.where(is_only[:, None], solution * units[:, 0], np.nan)
    return weights / weights.sum(axis=1, keepdims=True), is_free


def _solutions_on(gaps: Floats, face: Flags) -> tuple[Solutions, Flags]:
    """As `_only_solutions`, for the states that have just these strategies."""
    found, is_free = _only_solutions(gaps[:, :, face])
    games = np.flatnonzero(~np.isnan(found[:, 0]))
    states = np.zeros((len(games), len(face)))
    states[:, face] = found[games]
    return Solutions(games, states), is_free


def rest_points_of(
    system: SimplexSystem, params: Params
) -> tuple[Solutions, dict[tuple[int, int], Floats]]:
    """The points, and by game and by the support of a face, the corners of each polytope."""
    space = system.space
    # With one co-player, the table's compositions are the matrix's columns in some order.
    matrix = params["table"][:, : space.size, space.co_players(2).argmax(axis=0)]
    faces = {support: present_in(support, space.size) for support in space.faces()}
    points = []
    polytopes = {}
    for support, face in faces.items():
        # Each strategy is compared with that whose payoffs are smallest, which loses least.
        order = np.argsort(np.abs(matrix[:, face] * face).max(axis=2), axis=1)
        rows = np.take_along_axis(matrix[:, face], order[..., None], axis=1)
        gaps = difference(rows[:, 1:], rows[:, :1])
        solutions, is_free = _solutions_on(gaps, face)
        points.append(solutions)
        if not is_free.any():
            continue
        smaller = (faces[other] for other in faces if other & support == other)
        corners = joined(_solutions_on(gaps[is_free], other)[0] for other in smaller)
        for place, game in enumerate(np.flatnonzero(is_free).tolist()):
            if (own := corners.states[corners.game == place])[:, face].any(axis=0).all():
                polytopes[game, support] = own
    found = joined(points)
    return taken(found, np.argsort(found.game, kind="stable")), polytopes
