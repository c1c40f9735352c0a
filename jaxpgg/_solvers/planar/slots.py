"""Which slot of the table of attractors stands for what, in a game on the square."""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SINK
from jaxpgg._model.layout import Layout
from jaxpgg._numerics.rows import changed, first_of, ranks_among, taken
from jaxpgg._solvers.attractors import Attractors, empty_attractors
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.perimeter import EDGES
from jaxpgg._solvers.planar.points import ABSENT, PASSING, Points
from jaxpgg._solvers.planar.skeleton import NEUTRAL_LOOP, Skeleton

MOST_CYCLES = 3
# Every game has these slots: four of their own, one for each edge of the square in the order of
# the perimeter, and one for each cycle. The rest points that may attract come after them.
UNDECIDED, LOOP, CLOSED_ORBITS, INNER_LINE, FIRST_EDGE = range(5)
FIRST_CYCLE = FIRST_EDGE + len(EDGES)
FIRST_POINT = FIRST_CYCLE + MOST_CYCLES
# All of the edge z = 1 is one state, so every rest point on it has that edge's slot.
APEX = FIRST_EDGE + EDGES.index("N")


def _fixed(layout: Layout) -> tuple[Integers, Integers]:
    """The kind and the support of each of those slots."""
    inside, *edges = layout.supports
    kinds = [Kind.UNDECIDED, Kind.LOOP, Kind.CLOSED_ORBITS, *[Kind.LINE] * 5]
    kinds[APEX] = Kind.POINT if layout.has_apex else Kind.LINE
    supports = [0, *[inside] * 3, *edges, *[inside] * MOST_CYCLES]
    return np.array(kinds + [Kind.CYCLE] * MOST_CYCLES), np.array(supports)


def may_attract(points: Points) -> Flags:
    is_degenerate = (points.behaviour == NON_HYPERBOLIC) | (points.behaviour == PASSING)
    unknown = (points.behaviour == CENTRE) | (points.corner & is_degenerate)
    return points.attracts | unknown


def slots_of(skeleton: BareSkeleton) -> Integers:
    """For each rest point, its slot. That is UNDECIDED for one that cannot attract."""
    points = skeleton.points
    at_apex = skeleton.at_apex
    stands_in = points.type == ABSENT
    own = may_attract(points) & ~at_apex & ~stands_in
    rank = ranks_among(points.game, own, len(skeleton))
    cases = [stands_in & (points.behaviour == SINK), at_apex, own]
    return first_of(cases, [FIRST_EDGE + points.edge, APEX, FIRST_POINT + rank], UNDECIDED)


def codes_of(skeleton: BareSkeleton, slots: int) -> Integers:
    """(game, slot): the code of the attractor that each slot stands for."""
    xp = skeleton.library
    codes = np.full(slots, code_for(int(Kind.UNDECIDED), 0))
    codes[:FIRST_POINT] = code_for(*_fixed(skeleton.layout))
    slot = slots_of(skeleton)
    places = skeleton.points.game * slots + slot
    own = code_for(int(Kind.POINT), 0) | skeleton.supports
    codes = changed(xp.tile(codes, len(skeleton)), places, own, slot >= FIRST_POINT)
    return codes.reshape(-1, slots)


def table_of(skeleton: Skeleton, with_means: bool = True) -> Attractors:
    """The table of attractors, with all that the rest points tell and no shares yet."""
    points = skeleton.points
    slots = slots_of(skeleton)
    table = empty_attractors(
        len(skeleton), max(slots.max() + 1, FIRST_POINT), skeleton.games.strategies
    )
    table.kind[:, :FIRST_POINT], table.support[:, :FIRST_POINT] = _fixed(skeleton.layout)
    table.sink[:, LOOP] = skeleton.loop_attraction > NEUTRAL_LOOP
    table.sink[:, INNER_LINE:FIRST_CYCLE] = skeleton.attracting_lines
    attracts = points.attracts & skeleton.layout.contains(points.place)
    table.sink[points.game[attracts], slots[attracts]] = True
    # One corner stands for the apex.
    is_apex = points.corner & (points.edge == EDGES.index("N")) & skeleton.layout.has_apex
    rows = np.flatnonzero((slots >= FIRST_POINT) | is_apex)
    game, place, complement, rates = taken(
        (points.game, points.place, points.complement, points.rates), rows
    )
    table.kind[game, slots[rows]] = Kind.POINT
    table.support[game, slots[rows]] = skeleton.supports[rows]
    if with_means:
        table.means[game, slots[rows]] = skeleton.means_at(game, place, complement, rates[:, 1])
    return table
