"""The traps of games on the square.

A hyperbolic sink gets an ellipse, as `_solvers/traps.py` explains. A sink on a switch of constant
f gets a segment of the switch. Any other attracting point gets a small disc.
"""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.labels import SINK
from jaxpgg._numerics.rows import put, ranks, taken
from jaxpgg._solvers.planar.degenerate_points import NEARBY
from jaxpgg._solvers.planar.jobs import REACHED
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.traps import RADII, SAFE_IN_THE_PLANE, Obstacles, Traps, by_game, ellipsoids

# The most attracting points of one game that get a trap.
TRAPS = 6
# A segment is an ellipse that is too thin in f to hold any state off the switch.
_SEGMENT = np.diag([1e22, 1])


def _discs(skeleton: Skeleton, rows: Integers) -> Traps:
    """If only one side of a point attracts, the disc lies on that side."""
    points = taken(skeleton.points, rows)
    one_sided = points.attracting_side.any(axis=1)
    radius = points.gap * np.select([one_sided, points.type == SINK], [NEARBY / 2, REACHED], NEARBY)
    forms = np.tile(np.eye(2), (len(rows), 1, 1))
    return Traps(points.place + points.attracting_side, forms, radius**2)


def _ellipses(skeleton: Skeleton, rows: Integers) -> Traps:
    points = skeleton.points
    sinks = taken((points.game, points.place, points.matrix), rows)
    lines = [(game, np.concatenate(curves)) for game, curves in skeleton.inner_lines.items()]
    obstacles: Obstacles = [(points.game, points.place), *lines]
    return ellipsoids(skeleton.system, skeleton.params, *sinks, obstacles)


def _segments(skeleton: Skeleton, rows: Integers) -> Traps:
    """Each reaches as far as orbits slide along the switch, and slide towards the sink."""
    sinks = skeleton.points.place[rows]
    z = np.clip(sinks[:, 1:] + np.append(RADII, -RADII), 0, 1)
    move = z - sinks[:, 1:]
    place = np.stack([np.repeat(sinks[:, 0], z.shape[1]), z.ravel()], axis=1)
    game = np.repeat(skeleton.points.game[rows], z.shape[1])
    (gain_below, exit_below), (gain_above, exit_above) = (
        side.rates.T.reshape(2, *z.shape) for side in skeleton.on_both_sides(game, place, 1 - place)
    )
    slides = (gain_below > 0) & (gain_above < 0)
    # Filippov's mix of the two sides, but for a positive factor.
    exit_rate = gain_below * exit_above - gain_above * exit_below
    holds = (slides & (move * exit_rate < 0)) | (np.abs(move) < RADII[0] / 2)
    reach = np.where(holds, 1, np.abs(move)).min(axis=1)
    has_one_f = skeleton.planes[skeleton.points.game[rows], 2] == 0
    level = np.where(has_one_f & (reach > 10 * RADII[0]), (SAFE_IN_THE_PLANE * reach) ** 2, 0)
    return Traps(sinks, np.tile(_SEGMENT, (len(rows), 1, 1)), level)


def traps_of(skeleton: Skeleton, games: Flags) -> tuple[Traps, Integers]:
    """(game, trap) for these games, and the rest point of each trap, or -1."""
    points = skeleton.points
    rows = np.flatnonzero(points.attracts & games[points.game])
    rows = rows[ranks(points.game[rows]) < TRAPS]
    traps = _discs(skeleton, rows)
    # A spiral on a switch turns infinitely fast, and has no Jacobian.
    hyperbolic = (points.type[rows] == SINK) & ~np.isinf(points.eigenvalues[rows, 0].imag)
    for larger, on_switch in ((_ellipses, False), (_segments, True)):
        some = np.flatnonzero(hyperbolic & (points.on_switch[rows] == on_switch))
        if len(some):
            found = larger(skeleton, rows[some])
            put(traps, some[found.level > 0], taken(found, found.level > 0))
    held = np.full((len(skeleton), TRAPS), -1)
    held[points.game[rows], ranks(points.game[rows])] = rows
    return by_game(traps, points.game[rows], len(skeleton), TRAPS), held
