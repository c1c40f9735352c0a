"""Which slot of the table of attractors stands for what, in a game on the square."""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SINK, SUPPORT_AT
from jaxpgg._model.strategies import N, Q, R, U, V
from jaxpgg._numerics.rows import ranks, taken
from jaxpgg._solvers.attractors import Attractors, empty_attractors
from jaxpgg._solvers.planar.lines import attracting_curves, attracting_edges
from jaxpgg._solvers.planar.perimeter import EDGES
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.skeleton import NEUTRAL_LOOP, Skeleton

MOST_CYCLES = 3
# Every game has these slots: four of their own, one for each edge of the square in the order of
# the perimeter, and one for each cycle. The rest points that may attract come after them.
UNDECIDED, LOOP, CLOSED_ORBITS, INNER_LINE, FIRST_EDGE = range(5)
FIRST_CYCLE = FIRST_EDGE + len(EDGES)
FIRST_POINT = FIRST_CYCLE + MOST_CYCLES
# All of the edge z = 1 is one state, so every rest point on it has that edge's slot.
APEX = FIRST_EDGE + EDGES.index("N")
# The kind and the support of each of those slots.
_FIXED = (
    (Kind.UNDECIDED, 0),
    (Kind.LOOP, Q),
    (Kind.CLOSED_ORBITS, Q),
    (Kind.LINE, Q),
    (Kind.LINE, R),
    (Kind.LINE, V),
    (Kind.POINT, N),
    (Kind.LINE, U),
    *[(Kind.CYCLE, Q)] * MOST_CYCLES,
)
_SUPPORTS = np.array(list(SUPPORT_AT.values()))


def supports_of(skeleton: Skeleton) -> Integers:
    """For each rest point, in the game's own strategies."""
    return skeleton.layout.own_support(_SUPPORTS)[skeleton.points.name]


def _may_attract(points: Points) -> Flags:
    unknown = (points.behaviour == CENTRE) | (points.corner & (points.behaviour == NON_HYPERBOLIC))
    return (points.behaviour == SINK) | points.attracting_side.any(axis=1) | unknown


def slots_of(skeleton: Skeleton) -> Integers:
    """For each rest point, its slot. That is UNDECIDED for one that cannot attract."""
    points = skeleton.points
    slots = np.where(points.complement[:, 1] == 0, APEX, UNDECIDED)
    rows = np.flatnonzero(_may_attract(points) & (slots != APEX))
    slots[rows] = FIRST_POINT + ranks(points.game[rows])
    return slots


def table_of(skeleton: Skeleton, with_means: bool = True) -> Attractors:
    """With all that the rest points tell, and no shares yet."""
    points = skeleton.points
    slots = slots_of(skeleton)
    table = empty_attractors(
        len(skeleton), max(slots.max() + 1, FIRST_POINT), skeleton.games.strategies
    )
    kinds, supports = np.transpose(_FIXED)
    table.kind[:, :FIRST_POINT] = kinds
    table.support[:, :FIRST_POINT] = skeleton.layout.own_support(supports)
    table.sink[:, LOOP] = skeleton.loop_attraction > NEUTRAL_LOOP
    table.sink[:, INNER_LINE] = attracting_curves(skeleton)
    table.sink[:, FIRST_EDGE:FIRST_CYCLE] = attracting_edges(skeleton)
    attracts = (points.behaviour == SINK) | points.attracting_side.any(axis=1)
    table.sink[points.game[attracts], slots[attracts]] = True
    # One corner stands for the apex.
    is_apex = points.corner & (points.edge == EDGES.index("N"))
    rows = np.flatnonzero((slots >= FIRST_POINT) | is_apex)
    game, place, complement, rates = taken(
        (points.game, points.place, points.complement, points.rates), rows
    )
    table.kind[game, slots[rows]] = Kind.POINT
    table.support[game, slots[rows]] = supports_of(skeleton)[rows]
    if with_means:
        table.means[game, slots[rows]] = skeleton.means_at(game, place, complement, rates[:, 1])
    return table
