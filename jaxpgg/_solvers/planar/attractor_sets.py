"""Which kinds of attractor each game has, as a bit for each of OUTCOMES. An atlas is made of it."""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.labels import SOURCE
from jaxpgg._solvers.attractors import DOUBTFUL_SHARE, Attractors
from jaxpgg._solvers.outcomes import no_tick
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton, skeleton_of
from jaxpgg._solvers.planar.return_maps import return_maps_of
from jaxpgg._solvers.planar.skeleton import NEUTRAL_LOOP
from jaxpgg._solvers.planar.slots import FIRST_CYCLE, FIRST_POINT, LOOP, UNDECIDED, table_of
from jaxpgg._solvers.planar.solving import sample_games
from jaxpgg._solvers.settings import FOR_REGIMES


def _bits(skeleton: PolynomialSkeleton, table: Attractors, present: Flags) -> Integers:
    outcomes = skeleton.games.strategies.outcome_of(table.code).astype(int)
    return np.bitwise_or.reduce(np.where(present, 1 << outcomes, 0), axis=1)


def sinks_and_loops(skeleton: PolynomialSkeleton) -> Integers:
    """The attractors that need no orbit to be seen."""
    table = table_of(skeleton, with_means=False)
    return _bits(skeleton, table, table.sink)


def _needs_orbits(skeleton: PolynomialSkeleton) -> Flags:
    # Round a sink on a switch, a search for two cycles costs more than it is likely to find.
    circles = skeleton.points.behaviour == SOURCE if skeleton.system.switches else True
    return skeleton.has(skeleton.may_be_circled & circles) | ~skeleton.is_decided


def cycles_and_lines(skeleton: PolynomialSkeleton) -> Integers:
    """The attractors that only orbits show."""
    found = np.zeros(len(skeleton), int)
    rows = np.flatnonzero(_needs_orbits(skeleton))
    if not len(rows):
        return found
    some = skeleton_of(skeleton.games.take(rows), skeleton.layout)
    basins = basins_of(some)
    table = basins.attractors
    left = ~basins.traced
    if some.system.switches:
        return_maps_of(some, left, table)
        left &= ~some.is_decided
    if left.any():
        sample_games(some, left, table, FOR_REGIMES, no_tick)
    present = table.share > 0
    present[:, FIRST_CYCLE:FIRST_POINT] |= ~np.isnan(table.means[:, FIRST_CYCLE:FIRST_POINT, 0])
    present[:, UNDECIDED] = table.share[:, UNDECIDED] > DOUBTFUL_SHARE
    # So near a loop that rounding hides it, a cycle is the loop.
    present[:, LOOP] &= ~(some.loop_attraction < -NEUTRAL_LOOP)
    found[rows] = _bits(some, table, present) & ~sinks_and_loops(some)
    return found
