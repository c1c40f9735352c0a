"""Which kinds of attractor each game has, as a bit for each of OUTCOMES."""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.labels import SINK, SOURCE
from jaxpgg._solvers.outcomes import no_tick
from jaxpgg._solvers.planar.attractors import (
    FIRST_CYCLE,
    FIRST_POINT,
    LOOP,
    UNDECIDED,
    Slots,
    empty_slots,
)
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.nests import nests_of
from jaxpgg._solvers.planar.sampling import sample
from jaxpgg._solvers.planar.skeleton import NEUTRAL_GAIN, Skeleton, skeleton_of
from jaxpgg._solvers.settings import Sampling

_STARTS = 64


def _bits(slots: Slots, present: Flags) -> Integers:
    return np.bitwise_or.reduce(np.where(present, 1 << slots.kind, 0), axis=1)


def sinks_and_loops(skeleton: Skeleton) -> Integers:
    """Those that need no orbit."""
    (slots, slot_of), sinks = empty_slots(skeleton), skeleton.points.acts == SINK
    present = np.zeros(slots.share.shape, bool)
    present[skeleton.points.game[sinks], slot_of[sinks]] = True
    present[:, LOOP] = skeleton.loop_gain > NEUTRAL_GAIN
    return _bits(slots, present)


def _needs_orbits(skeleton: Skeleton) -> Flags:
    # Round a sink on a switch, a search for two cycles costs more than it is likely to find.
    circles = skeleton.points.acts == SOURCE if skeleton.rule.switches else True
    return skeleton.has(skeleton.may_circle & circles) | ~skeleton.is_decided


def cycles_and_lines(skeleton: Skeleton) -> Integers:
    """The attractors that only orbits show."""
    found, rows = np.zeros(len(skeleton), int), np.flatnonzero(_needs_orbits(skeleton))
    if not len(rows):
        return found
    some = skeleton_of(skeleton.games.take(rows))
    basins = basins_of(some)
    left = ~basins.traced
    if some.rule.switches:
        nests_of(some, left, basins.slots, empty_slots(some)[1])
        left &= ~some.is_decided
    if left.any():
        sample(some, left, basins.slots, Sampling("orbits", _STARTS), no_tick)
    present = basins.slots.share > 0
    present[:, FIRST_CYCLE:FIRST_POINT] |= ~np.isnan(
        basins.slots.means[:, FIRST_CYCLE:FIRST_POINT, 0]
    )
    # A stray start that is slow says nothing of a further attractor.
    present[:, UNDECIDED] = basins.slots.share[:, UNDECIDED] > 0.1
    # So near a loop that rounding hides it, a cycle is the loop.
    present[:, LOOP] &= ~(some.loop_gain < -NEUTRAL_GAIN)
    found[rows] = _bits(basins.slots, present) & ~sinks_and_loops(some)
    return found
