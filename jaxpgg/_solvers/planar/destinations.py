"""Where given starts end. On an edge an orbit simply runs to the next rest point."""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.state_space import support_of
from jaxpgg._numerics.rows import put, ranks
from jaxpgg._solvers.attractors import PAYOFF, Attractors, empty_attractors
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.planar.perimeter import ALONG, FORWARDS
from jaxpgg._solvers.planar.sampling import PlanarFollower
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.slots import table_of
from jaxpgg._solvers.sampler import destinations_of

# A start this near to a rest point on its edge stays at that point, stable or not.
_AT_REST = 1e-12


def _edge_ends(skeleton: Skeleton, states: Floats) -> Integers:
    """(game, start): the point that a state on an edge runs to, or -1 if the edge is at rest."""
    points = skeleton.points
    x, y, z = states.T
    ends = np.full((len(skeleton), len(states)), -1)
    for edge, here, position in (
        (3, x == 0, -z),
        (1, y == 0, z),
        (0, z == 0, x / np.where(x > 0, x + y, 1)),
    ):
        rows = np.flatnonzero(points.edge == edge)
        starts = np.flatnonzero(here)
        rank = ranks(points.game[rows])
        for some in (rows[rank == k] for k in range(rank.max(initial=-1) + 1)):
            past = position[starts] - FORWARDS[edge] * points.place[some, ALONG[edge], None]
            target = np.select(
                [points.after[some] > 0, points.after[some] < 0], [points.following[some], some], -1
            )
            at = np.ix_(points.game[some], starts)
            ends[at] = np.where(past >= 0, target[:, None], ends[at])
            ends[at] = np.where(
                (np.abs(past) <= _AT_REST) & ~points.corner[some, None], some[:, None], ends[at]
            )
    return ends


def _from_edges(skeleton: Skeleton, states: Floats) -> Attractors:
    """A start stays put at a vertex, and on an edge that is at rest."""
    found = empty_attractors(len(skeleton), len(states), skeleton.games.strategies)
    at_vertex = np.count_nonzero(states, axis=1) == 1
    found.kind[:] = np.where(at_vertex, Kind.POINT, Kind.LINE)
    found.support[:] = support_of(states > 0)
    found.means[..., :PAYOFF] = states
    reached = _edge_ends(skeleton, skeleton.layout.to_square(states))
    moves = (reached >= 0) & ~at_vertex
    point = reached[moves]
    points = skeleton.points
    found.kind[moves] = Kind.POINT
    found.support[moves] = skeleton.supports[point]
    found.means[moves, :PAYOFF] = skeleton.states_at(points.place[point], points.complement[point])
    return found


def is_inner(states: Floats) -> Flags:
    """Whether all three strategies are present."""
    return np.count_nonzero(states, axis=1) == 3


def destinations_in(
    skeleton: Skeleton, states: Floats, precision: Precision, with_means: bool
) -> Attractors:
    inner = is_inner(states)
    parts = [(~inner, _from_edges(skeleton, states[~inner]))]
    if inner.any():
        everyone = np.ones(len(skeleton), bool)
        follower = PlanarFollower(skeleton, everyone, table_of(skeleton, with_means), precision)
        parts.append((inner, destinations_of(follower, states[inner], with_means)))
    found = empty_attractors(len(skeleton), len(states), skeleton.games.strategies, with_means)
    for starts, part in parts:
        put(found, (slice(None), starts), part if with_means else part.without_means())
    return found
