"""Confirming that an orbit has come to rest, and hurrying one that only creeps.

An orbit has come to rest if its rare strategies are dying out for good, and the others stand at a
known rest point that repels nothing, or on a known line of rest points.

A rare strategy with a negative growth rate there dies out exponentially. One whose growth rate is 0
is called *neutral*, and moves only like a power of the time. The orbit then creeps along the
*centre manifold*, on which the frequencies u of the neutral strategies obey

    u_j' = u_j (B u)_j.

Whether they all die depends on the proportions to which they settle. This equation keeps its orbits
if all of u is multiplied by one factor. So whenever they are so rare that the orbit would stand
still for ages, they are *lifted* together, and followed further. They are dying for good once all
have been falling, with none gaining on the most frequent of them, several times in a row.

Creeping is stiff, since the other directions stay fast. So is the drift along what would be a line
of rest points without mutation. The stiff method follows both in steps that grow with the time.

Every rate is compared with the size of its own terms, as `System.rate_sizes` explains.
"""

from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.state_space import present_in, support_of
from jaxpgg._numerics.rows import pairs_by_rank
from jaxpgg._solvers.flow.local import field_at
from jaxpgg._solvers.sampled.rest_points import FoundPoints
from jaxpgg._solvers.sampled.stopping import DEEP

# An orbit this near to a rest point, in the logs of those who are present, has reached it.
_REACHED = 1e-3
# A start on a face may end at a point that repels, but others pass it. So it must come nearer.
_AT_A_SADDLE = 1e-6
# A state is on a line if each rate is below this part of its terms, times the least frequency. A
# rare strategy that is still on its way moves the others in proportion to its frequency.
_ON_A_LINE = 1e-3
# The rounding of a rate, as a part of its terms.
_ROUNDING = 1e-13
# As parts of their terms: a growth rate within the first of 0 is neutral, and an orbit creeps if
# all its rates are below the second.
_NEUTRAL = 1e-5
_CREEPING = 2e-2
# A strategy gains on another if it falls more slowly, by more than this part of the rate.
_GAINING = 1e-2
# This far behind another, in logs, a strategy still shows whether it gains.
_CLOSE_BEHIND = 4.0
# How often in a row the neutral strategies must be seen to fall without one gaining.
_CALM_LOOKS = 4
# The depth to which neutral strategies are lifted. In the ages that this skips, the dying would
# sink in proportion to their growth rates. The slowest is put at the second depth.
_LIFTED = -10.0
_SUNK = -500.0
# A lift of more than this is a stall. So many laps from a stall to the same stall show a cycle.
_STALL = 50.0
_LAPS = 2
# To read their rates, rare strategies are raised together to one depth, and each to another.
_READABLE = -40.0
_DEEPEST_READABLE = -300.0


class Place(NamedTuple):
    """Where each orbit rests: the row of its rest `point` or -1, or else whether `on_line`.

    `growth` is the growth rate there of each strategy that is rare, or 0 if that is neutral.
    `all_neutral` says that no strategy at all would grow or die there, not even an absent one.
    """

    point: Integers
    on_line: Flags
    states: Floats
    growth: Floats
    all_neutral: Flags

    @property
    def is_known(self) -> Flags:
        return (self.point >= 0) | self.on_line


class Look(NamedTuple):
    """What a look at each orbit shows, and the `logs` and the count `calm` to go on with.

    `lift` is how far its neutral strategies were lifted.
    """

    rests: Flags
    place: Place
    creeps: Flags
    logs: Floats
    calm: Integers
    lift: Floats


class Laps(NamedTuple):
    """The evidence of a heteroclinic cycle through a point at which orbits stand still for ages.

    An orbit *stalls* when its neutral strategies need a great lift. One of the faces on which it
    has stalled is its `anchor`. `returns` is how often it has stalled there again, and `seen` is
    the support of the strategies that have been frequent since it last did.
    """

    stalls: Integers
    anchor: Integers
    returns: Integers
    seen: Integers

    def after(self, lift: Floats, face: Integers, populations: int) -> tuple["Laps", Integers]:
        """Also the support of each orbit's cycle, or 0 if the evidence is not yet enough."""
        stalled = lift > _STALL
        stalls = self.stalls + stalled
        # A lap leaves the anchor's face, and needs two dimensions.
        has_left = (self.seen & ~face > 0) & (np.bitwise_count(self.seen) >= populations + 2)
        lapped = stalled & (face == self.anchor) & has_left
        # The first stalls may lie on the way to the cycle. So the anchor moves, ever more seldom.
        moves = stalled & ~lapped & (np.bitwise_count(stalls) == 1)
        returns = np.where(moves, 0, self.returns + lapped)
        anchor = np.where(moves, face, self.anchor)
        seen = np.where(moves | lapped, face, self.seen)
        return Laps(stalls, anchor, returns, seen), np.where(returns >= _LAPS, self.seen, 0)


def _raised_to(level: float, depths: Floats, some: Flags) -> tuple[Floats, Floats]:
    """With some strategies raised together until the most frequent reaches a level, and how far."""
    first = np.where(some, depths, -np.inf).max(axis=1, keepdims=True)
    first = np.where(first > -np.inf, np.minimum(first, level), level)
    return np.where(some, depths - first + level, depths), level - first[:, 0]


def log_rates_at(points: FoundPoints, game: Integers, logs: Floats) -> tuple[Floats, Floats]:
    """The rates of the logs and their sizes, but for a positive factor beside a vertex."""
    system = points.system
    depths = system.space.depths(logs)
    if system.keeps_faces:
        depths, _ = _raised_to(_READABLE, depths, depths < DEEP)
    states = system.space.states_at(np.maximum(depths, _DEEPEST_READABLE))
    field = field_at(system, points.params, game, states)
    return field.velocity / states, field.sizes


def nearest_point(
    points: FoundPoints, candidates: Integers, game: Integers, states: Floats, reach: Floats | float
) -> Integers:
    """For each state: the nearest of these rest points on its face within reach, or -1."""
    found = np.full(len(game), -1)
    nearest = np.zeros(len(game)) + reach
    farthest = np.where(points.local.eigenvalues.real.max(axis=1) > 0, _AT_A_SADDLE, np.inf)
    with np.errstate(divide="ignore"):
        logs, of_points = (np.maximum(np.log(some), -1e3) for some in (states, points.states))
    if not points.system.keeps_faces:
        # Under a sharp choice, the steps do not follow a frequency that is lost in rounding.
        logs, of_points = (np.log(some + 1e-12) for some in (states, points.states))
    for rows, candidate in pairs_by_rank(game, points.game[candidates]):
        apart = np.abs(of_points[candidates[candidate]] - logs[rows]).max(axis=1)
        nearer = (apart < nearest[rows]) & (apart < farthest[candidates[candidate]])
        found[rows[nearer]] = candidates[candidate[nearer]]
        nearest[rows[nearer]] = apart[nearer]
    return found


def place_of(
    points: FoundPoints, candidates: Integers, game: Integers, logs: Floats, face: Integers
) -> Place:
    """Where orbits would rest if only this face were left."""
    present = present_in(face, logs.shape[1])
    space = points.system.space
    # A strategy that is present must not round to 0.
    depths = np.maximum(space.depths(logs), _DEEPEST_READABLE)
    states = space.states_at(np.where(present, depths, -np.inf))
    point = nearest_point(points, candidates, game, states, _REACHED)
    states[point >= 0] = points.states[point[point >= 0]]
    field = field_at(points.system, points.params, game, states)
    rarest = np.where(present, states, 1).min(axis=1, keepdims=True)
    still = np.abs(field.velocity) <= (_ON_A_LINE * rarest + _ROUNDING) * states * field.sizes
    on_line = points.has_line[game, face] & still.all(axis=1) & (point < 0)
    moves = ~present & (np.abs(field.growth) > _NEUTRAL * field.sizes)
    growth = field.growth * (moves & (logs > -np.inf))
    return Place(point, on_line, states, growth, ~moves.any(axis=1))


def _caught_up(
    depths: Floats, first: Integers, behind: Flags, gain: Floats, stalls: Flags
) -> Floats:
    """With the neutral strategies that may yet overtake the first put close behind it.

    They could take ages to get there. If one gains clearly, it comes before any that tie.
    """
    gaining = gain > _GAINING
    is_only_one = gaining.sum(axis=1) == 1
    tied = (np.abs(gain) <= _GAINING) & ~gaining.any(axis=1, keepdims=True)
    chasing = behind & (tied | (gaining & (is_only_one & stalls)[:, None]))
    lead = np.take_along_axis(depths, first, axis=1)
    with np.errstate(invalid="ignore"):
        return np.where(
            chasing, lead + _raised_to(-_CLOSE_BEHIND, depths - lead, chasing)[0], depths
        )


def look_at(
    points: FoundPoints, candidates: Integers, game: Integers, logs: Floats, calm: Integers
) -> Look:
    """For orbits that the steps have not ended. `candidates` are the points that may hold one."""
    depths = points.system.space.depths(logs)
    rates, sizes = log_rates_at(points, game, logs)
    rare = (depths < DEEP) & points.system.keeps_faces
    place = place_of(points, candidates, game, logs, support_of(~rare))
    holds = place.is_known & (place.growth <= 0).all(axis=1)
    neutral = rare & (depths > -np.inf) & (place.growth == 0)

    # The *first* is the most frequent of the neutral strategies.
    first = np.where(neutral, depths, -np.inf).argmax(axis=1)[:, None]
    first_rate = np.take_along_axis(rates, first, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = np.where(neutral, np.take_along_axis(depths, first, axis=1) - depths, 0)
        gain = np.where(neutral, 1 - rates / first_rate, 0)
    # One that ties with the first can gain only in proportion to its own frequency.
    falls = (first_rate[:, 0] < 0) & (gain <= _GAINING * np.exp(-gap)).all(axis=1)
    calm = np.where(holds, (calm + 1) * falls, calm)
    rests = holds & (~neutral.any(axis=1) | (calm >= _CALM_LOOKS))

    # Beside a vertex at which all earn the same, the divided time keeps the orbit moving.
    stalls = holds & ~(place.all_neutral & points.system.space.is_vertex(place.states))
    lifted, lift = _raised_to(_LIFTED, depths, neutral & stalls[:, None])
    behind = (gap > _CLOSE_BEHIND) & (holds & (first_rate[:, 0] < 0))[:, None]
    lifted = _caught_up(lifted, first, behind, gain, stalls)
    slowest = np.where(place.growth < 0, place.growth, -np.inf).max(axis=1, keepdims=True)
    sinks = (place.growth < 0) & (lift[:, None] > 0)
    lifted[sinks] = (_SUNK * place.growth / slowest)[sinks]
    is_slow = np.abs(rates * ~rare).max(axis=1) <= _CREEPING * (sizes * ~rare).max(axis=1)
    return Look(rests, place, is_slow | stalls | (holds & falls), lifted, calm, lift)
