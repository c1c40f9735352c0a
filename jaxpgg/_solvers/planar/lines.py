"""Which lines of rest points attract along some stretch.

Along such a line one eigenvalue is 0, and the other one says whether orbits beside it come nearer.
On an edge that eigenvalue has the sign of one payoff, which is a polynomial along the edge. So the
edge attracts somewhere if that polynomial changes sign, or has the right sign at an end. On an
inner line the eigenvalue is the trace of the Jacobian, which is tested at the line's known points.
"""

from collections.abc import Mapping

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.perimeter import heading_of, payoffs_on_edge, roots_along
from jaxpgg._solvers.planar.polynomials import Polynomials

# For each edge: whose payoff tells (0 is a cooperator's and 1 a defector's), and the sign that it
# has where the edge attracts. The apex earns 0, and so do all who are at rest together with it.
_TELLING = ((0, 1), (1, -1), (0, -1), (0, -1))
# A trace below this part of the Jacobian's entries is rounding.
_LEAST_TRACE = 1e-6


def pull_of_edge(
    polynomials: Polynomials, games: Integers, edge: int
) -> tuple[Floats, Floats, Floats]:
    """A polynomial that is positive where an edge at rest attracts, its rounding and its breaks."""
    player, sign = _TELLING[edge]
    table, breaks = taken(payoffs_on_edge(polynomials, edge), games)
    return sign * table[:, :, player], table[:, :, player + 2], breaks


def attracting_edges(skeleton: BareSkeleton, polynomials: Polynomials) -> Flags:
    """(game, edge): whether the edge is at rest, and some stretch of it attracts."""
    found = skeleton.edges_at_rest.copy()
    if skeleton.two_strategies:
        return found
    for edge in np.flatnonzero(found.any(axis=0)).tolist():
        games = np.flatnonzero(found[:, edge])
        values, rounding, breaks = pull_of_edge(polynomials, games, edge)
        found[games, edge] = heading_of(values, rounding) > 0
        roots = roots_along(values, rounding, breaks)
        found[games[roots.row[~roots.multiple]], edge] = True
    return found


def attracting_curves(polynomials: Polynomials, lines: Mapping[int, list[Floats]]) -> Flags:
    """For each game, whether some stretch of an inner line of rest points attracts."""
    found = np.zeros(len(polynomials.table), bool)
    for game, curves in lines.items():
        places = np.concatenate([curve[1:-1] for curve in curves])
        local = polynomials.at(np.full(len(places), game), places, 1 - places)
        jacobian = (places * (1 - places))[:, :, None] * local.jacobian
        least = _LEAST_TRACE * np.abs(jacobian).max(axis=(1, 2))
        found[game] = (np.trace(jacobian, axis1=1, axis2=2) < -least).any()
    return found
