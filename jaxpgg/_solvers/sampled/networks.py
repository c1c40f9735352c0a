"""Whether orbits that go from saddle to saddle lie near a single loop, or near a network.

The *invasion graph* has a node for each rest point that attracts within its own face. An arrow
leads from the point I to the point J if

- J has strategies that I lacks, and each of them can invade I;
- each strategy of I that J lacks dies out at J.

An orbit can then run from I to J. In a single loop, one arrow leads on from each saddle. In a
network, some saddle has several, each of which leads back to it in the end. That is a property of
the flow, whichever of those ways an orbit takes. Hofbauer and Schreiber (2022) define such graphs.

A strategy may lie dormant for ages before an orbit turns to it. So a network is named after all
the saddles that lead to each other, and not only after those that an orbit was seen to visit.
"""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.state_space import support_of
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.flow.local import field_at
from jaxpgg._solvers.sampled.rest_points import FoundPoints

# A growth rate below this part of its own terms counts as 0.
_NEUTRAL = 1e-12


def _components(arrows: Flags) -> Integers:
    """A number for each node, which is the same for nodes that lead to each other."""
    from scipy.sparse.csgraph import connected_components  # It is slow to import.

    return connected_components(arrows, connection="strong")[1]


def network_round(points: FoundPoints, game: int, support: int) -> int:
    """For orbits on which these strategies come and go: their network's support, or else 0."""
    if points.system.space.face(support).dimension < 3:
        return 0
    rows = np.flatnonzero(points.game == game)
    absent = points.states[rows] == 0
    field = field_at(points.system, points.params, points.game[rows], points.states[rows])
    invaders = support_of(absent & (field.growth > _NEUTRAL * field.sizes))
    dying = support_of(absent & (field.growth < -_NEUTRAL * field.sizes))
    unstable = (points.local.eigenvalues[rows].real > 0).sum(axis=1)
    is_node = unstable == np.bitwise_count(invaders)
    faces, invaders, dying = taken((support_of(~absent), invaders, dying), is_node)

    # These are (from, to).
    gained = faces & ~faces[:, None]
    lost = faces[:, None] & ~faces
    arrows = (gained > 0) & (gained & ~invaders[:, None] == 0) & (lost & ~dying == 0)
    is_inside = faces & ~support == 0
    inner = arrows & is_inside & is_inside[:, None]
    component = _components(inner)
    ways_on = (inner & (component == component[:, None])).sum(axis=1)
    for fork in np.flatnonzero(ways_on > 1):
        if np.bitwise_or.reduce(faces[component == component[fork]]) == support:
            whole = _components(arrows)
            return int(np.bitwise_or.reduce(faces[whole == whole[fork]]))
    return 0
