"""Limit cycles, from Poincaré's return map on a ray that starts at an inner rest point.

A start at the radius s on the ray goes once round the point, and comes back at some radius P(s).
The *growth* of that turn is ln(P(s) / s). A cycle is a radius at which the growth is 0.

The growth is computed at radii from very near the point to very far. Between two radii where it has
opposite signs lies a cycle, which false position then finds. More radii are added where the growth
dips towards 0, since two cycles may lie close together, and where a turn fails to come back.

The cycles divide the ray into *rings*, in each of which all orbits drift the same way. So where an
orbit crosses the ray tells its attractor, however slowly it spirals. This is a search and not a
proof: it can miss two cycles that are about to merge.

Radii are distances in the logits of f and z. Cycles and rings are numbered from the inside out, so
ring k lies just inside cycle k. Thresholds that are given no reason here were found by trial.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import ranks, taken
from jaxpgg._solvers.attractors import Attractors
from jaxpgg._solvers.planar.jobs import (
    boxes_round,
    distance_along,
    jobs_from,
    logits_along,
    with_sections,
)
from jaxpgg._solvers.planar.orbit_steps import MARKS, ON_SECTION, Job, Section
from jaxpgg._solvers.planar.orbits import Followed, follow
from jaxpgg._solvers.planar.skeleton import NEUTRAL_LOOP, Skeleton
from jaxpgg._solvers.planar.slots import (
    CLOSED_ORBITS,
    FIRST_CYCLE,
    FIRST_POINT,
    LOOP,
    MOST_CYCLES,
    UNDECIDED,
    slots_of,
)

# The error allowed in a step of a turn, in logits.
TOLERANCE = 1e-10
# A ray runs up, down, right or left in the logits.
_DIRECTIONS = np.array([[0.0, 1], [0, -1], [1, 0], [-1, 0]])
# The radii tried at first, the rounds that add more, the rounds of false position for a cycle, and
# the steps that one turn may take.
_RADII = 20
_REFINEMENTS = 7
_CYCLE_STEPS = 10
_TURN_STEPS = 1500
# In logits. Beside a loop of edges the ray must reach where every side of a turn is near an edge.
_NEAREST = 5e-4
_FARTHEST = 30
_FARTHEST_IN_A_LOOP = 1500
# A turn that ends this near its start is closed: this part of its radius, plus this distance.
_CLOSED = 1e-7, 2e-9
# Orbits are followed with a switch smoothed, which bends the smallest turns across it.
_CLOSED_ACROSS_A_SWITCH = 2e-4
_NEAREST_ON_A_SWITCH = 0.02
# The growth that stands for an orbit which reaches the point before it returns.
_INTO_THE_POINT = 50
# In place of a slot: the orbits of a ring drift outwards, beyond what the map knows.
ESCAPES = -1


class ReturnMaps(NamedTuple):
    """A row for each ray. Its `section` reaches as far as the map is known, in forward time.

    As (ray, cycle), from the inside out: each cycle's `radius`, or inf if there is no such cycle,
    the share of the starts inside it, called its `area`, and that area's `error`. As (ray, ring):
    the `slot` in which orbits end, or ESCAPES, and whether they drift `outwards`.
    """

    point: Integers
    game: Integers
    section: Section
    radius: Floats
    area: Floats
    error: Floats
    slot: Integers
    outwards: Flags

    @property
    def cycles(self) -> Integers:
        """How many each ray has. That is also the number of its outermost ring."""
        return np.isfinite(self.radius).sum(axis=1)

    @property
    def outermost(self) -> Integers:
        """For each ray, the slot of the ring outside all its cycles."""
        return self.slot[np.arange(len(self.game)), self.cycles]

    def slot_at(self, ray: Integers, radius: Floats) -> Integers:
        return self.slot[ray, (self.radius[ray] < radius[:, None]).sum(axis=1)]


class Rays:
    """A ray from each of some rest points.

    A return map needs a ray that the flow crosses in one sense only. Of four directions, each point
    takes the one on which that holds out to the greatest radius.
    """

    def __init__(self, skeleton: Skeleton, rows: Integers) -> None:
        points = skeleton.points
        self.skeleton = skeleton
        self.rows = rows
        self.game = points.game[rows]
        farthest = np.where(
            np.isnan(skeleton.loop_attraction[self.game]), _FARTHEST, _FARTHEST_IN_A_LOOP
        )
        # The ray starts nearer if another rest point, or an edge, is close by.
        nearest = _NEAREST * np.clip(4 * points.gap[rows], 1e-6, 1)
        origin = points.logits[rows]
        nearest = np.where(points.on_switch[rows], _NEAREST_ON_A_SWITCH, nearest)
        # The radii lie closer together where cycles are likely, which is near 1.
        low, high = np.arcsinh(np.log([nearest, farthest]) / 2)
        self.radii = np.exp(2 * np.sinh(np.linspace(low, high, _RADII, axis=1)))

        # For each point, direction and radius: to which side does the flow cross the ray?
        moves = _DIRECTIONS[:, None] * self.radii[:, None, :, None]
        logits = (origin[:, None, None] + moves).reshape(-1, 2)
        game = np.repeat(self.game, 4 * _RADII)
        rates = skeleton.local(game, expit(logits), expit(-logits)).rates
        rates = rates.reshape(moves.shape)
        senses = np.sign(_DIRECTIONS[:, :1] * rates[..., 1] - _DIRECTIONS[:, 1:] * rates[..., 0])
        crossed = np.logical_and.accumulate(senses * senses[..., :1] > 0, axis=2)
        best = crossed.sum(axis=2).argmax(axis=1)
        if (on_switch := points.on_switch[rows]).any():
            # A spiral on a switch is met along the switch, if that has a constant f.
            best[on_switch & (skeleton.planes[self.game, 2] == 0)] = 0
        each = np.arange(len(rows))
        self.crossed = crossed[each, best]
        self.section = Section(
            origin=origin,
            direction=_DIRECTIONS[best],
            low=np.zeros(len(rows)),
            high=np.full(len(rows), np.inf),
            sense=senses[each, best, 0],
        )

        self._slip = _CLOSED_ACROSS_A_SWITCH if skeleton.system.switches else _CLOSED[1]
        self._boxes = [boxes_round(skeleton, points.behaviour == kind) for kind in (SINK, SOURCE)]
        saddles = np.flatnonzero(points.inner & (points.behaviour == SADDLE))
        # A turn that goes round a saddle too is no turn round this point alone. So the saddles are
        # marked. Unused marks lie far away, and a last column, which is never read, takes the rest.
        self._marks = np.full((len(skeleton), MARKS + 1, 2), 1e100)
        game = points.game[saddles]
        self._marks[game, np.minimum(ranks(game), MARKS)] = points.logits[saddles]

    def is_open(self, radii: Floats, growth: Floats) -> Flags:
        """Whether a turn misses its start by more than the steps' errors could."""
        return np.abs(growth) > _CLOSED[0] + self._slip / radii

    def jobs(self, ray: Integers, radius: Floats, time: Floats) -> Job:
        """One turn from each of these radii."""
        game = self.game[ray]
        section = taken(self.section, ray)
        boxes = np.where(time[:, None, None] > 0, *(boxes[game] for boxes, _ in self._boxes))
        start = logits_along(section, radius)
        jobs = jobs_from(self.skeleton, game, start, time, boxes, TOLERANCE, _TURN_STEPS)
        return with_sections(
            jobs, section._replace(sense=section.sense * time), self._marks[game, :MARKS]
        )

    def turn(
        self, ray: Integers, radius: Floats, time: Floats, timed: bool = False
    ) -> tuple[Floats, Followed]:
        """The growth of each turn, or NaN unless it goes round this point alone.

        For a turn backwards it is the growth of the forward turn that ends at this radius. That has
        the same sign and the same zeros.
        """
        jobs = self.jobs(ray, radius, time)
        found = follow(self.skeleton, self.game[ray], jobs, timed)
        returned = np.maximum(distance_along(taken(self.section, ray), found.logits), 1e-300)
        held = np.where(time > 0, *(held[self.game[ray], found.ending] for _, held in self._boxes))
        growth = np.where(
            found.ending == ON_SECTION,
            np.log(returned / radius),
            np.where(held == self.rows[ray], -_INTO_THE_POINT, np.nan),
        )
        return time * np.where(found.winding != 0, np.nan, growth), found

    def growth(self, radii: Floats, wanted: Flags) -> Floats:
        """(ray, radius), from a turn forwards or, where that fails, backwards."""
        growth = np.full(radii.shape, np.nan)
        for time in (1.0, -1.0):
            ray, column = np.nonzero(wanted & np.isnan(growth))
            growth[ray, column] = self.turn(ray, radii[ray, column], np.full(len(ray), time))[0]
        return growth


def _dips(rays: Rays, radii: Floats, growth: Floats) -> Flags:
    """Where the growth comes so near to 0 that it may change sign twice between its neighbours."""
    size = np.abs(growth)
    dips = np.zeros(growth.shape, bool)
    lower, here, upper = size[:, :-2], size[:, 1:-1], size[:, 2:]
    alike = (growth[:, :-2] * growth[:, 1:-1] > 0) & (growth[:, 2:] * growth[:, 1:-1] > 0)
    alike &= np.maximum(lower, upper) < _INTO_THE_POINT
    # A dip is less than a third as high as a neighbour, and is low in itself.
    dips[:, 1:-1] = (
        alike
        & (here < np.minimum(lower, upper))
        & (3 * here < np.maximum(lower, upper))
        & (here < 0.5)
    )
    return dips & rays.is_open(radii, growth)


def _known(growth: Floats) -> Flags:
    """A map counts only as far out as every turn has come back."""
    return np.logical_and.accumulate(~np.isnan(growth), axis=1)


def _profile(rays: Rays) -> tuple[Floats, Floats]:
    """(ray, radius): rising radii, and the growth at each. It is NaN from where it is unknown."""
    radii = rays.radii
    growth = rays.growth(rays.radii, rays.crossed)
    each = np.arange(len(radii))[:, None]
    for _ in range(_REFINEMENTS):
        known = _known(growth)
        dips = _dips(rays, radii, growth)
        # The innermost dip, or 0 if there is none.
        dip = (dips & known).argmax(axis=1)
        count = known.sum(axis=1)
        # Each round halves the gap after the last known turn, and both gaps beside that dip.
        lower = np.stack([count - 1, dip - 1, dip], axis=1)
        upper = np.minimum(lower + 1, radii.shape[1] - 1)
        added = np.sqrt(radii[each, lower] * radii[each, upper])
        wanted = (lower >= 0) & (upper > lower) & np.isfinite(added)
        wanted[:, 2] &= dip > 0
        radii = np.hstack([radii, np.where(wanted, added, np.inf)])
        growth = np.hstack([growth, rays.growth(added, wanted)])
        order = np.argsort(radii, axis=1)
        radii, growth = radii[each, order], growth[each, order]
    # A dip that is still not resolved may hide two cycles, so the map ends before it.
    growth[_dips(rays, radii, growth)] = np.nan
    return radii, np.where(_known(growth), growth, np.nan)


def _signs(rays: Rays, radii: Floats, growth: Floats) -> tuple[Floats, Flags]:
    """The drift at each radius, and which rays cross a family of closed orbits.

    The drift is 1 outwards, -1 inwards, 0 on closed orbits, and NaN where it is unknown.
    """
    signs = np.sign(growth) * rays.is_open(radii, growth)
    still = np.logical_and.accumulate(signs == 0, axis=1)
    # Orbits count as closed if all turns close, from the point to a fair radius or to the last.
    closed = still[:, 0] & ((still & (radii > 0.3)).any(axis=1) | ~(np.abs(signs) == 1).any(axis=1))
    if rays.skeleton.system.switches:
        closed &= ~np.isin(rays.skeleton.points.behaviour[rays.rows], (SINK, SOURCE))
    signs[closed[:, None] & ~still] = np.nan
    # Elsewhere a turn that seems closed lies close to a cycle, or close to the point. It takes the
    # sign of the next open turn outside it.
    for column in reversed(range(signs.shape[1] - 1)):
        signs[:, column] = np.where(signs[:, column] == 0, signs[:, column + 1], signs[:, column])
    signs[signs == 0] = np.nan
    signs[closed] = np.where(still[closed], 0, np.nan)
    return signs, closed


def _cycles(
    rays: Rays, ray: Integers, ends: Floats, time: Floats
) -> tuple[Floats, Followed, Floats]:
    """The radius of the cycle between two radii, its turn, and the error of its area.

    `time` is the direction in which the cycle attracts, so that errors die out along it.
    """
    low, high = np.log(ends.T)
    at_low, at_high = (rays.turn(ray, end, time)[0] for end in ends.T)
    slope = np.abs(at_high - at_low) / (high - low)
    stale = np.zeros(len(ray))
    for step in range(_CYCLE_STEPS):  # false position, in its Illinois form
        with np.errstate(all="ignore"):
            part = np.nan_to_num(np.clip(at_low / (at_low - at_high), 0, 1), nan=0.5)
        middle = low + part * (high - low)
        growth, found = rays.turn(ray, np.exp(middle), time, timed=step == _CYCLE_STEPS - 1)
        inside = np.where(growth * time > 0, 1, -1)
        weight = np.where(inside == stale, 0.5, 1)
        stale = inside.astype(float)
        low, at_low = np.where(inside > 0, [middle, growth], [low, at_low * weight])
        high, at_high = np.where(inside > 0, [high, at_high * weight], [middle, growth])
    radius = np.exp(middle)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The radius errs by about the growth that is left, and the steps' errors, over the slope.
        # The area goes with the square of the radius, and a factor of 2 is added for safety.
        slip = (np.abs(growth) + 30 * TOLERANCE / radius) / np.minimum(slope, 1)
        return radius, found, 4 * np.abs(found.area) * slip + 30 * TOLERANCE


def _cycles_on(
    rays: Rays, radii: Floats, signs: Floats, first_open: Floats, ray: Integers, column: Integers
) -> tuple[Floats, Floats, Floats, Floats]:
    """The radius, area, error and means of the cycle after each of these radii of these rays."""
    points = rays.skeleton.points
    # Column 0 is the rest point. A cycle right after it is too small to be seen, and is given the
    # point's means and no area. It lies somewhere inside the first turn that is clearly open, and
    # the square of that turn's radius bounds its area.
    centres = points.game, points.place, points.complement, points.rates[:, 1]
    means = rays.skeleton.means_at(*taken(centres, rays.rows[ray]))
    radius = radii[ray, 1]
    area = np.zeros(len(ray))
    error = first_open[ray] ** 2
    if (seen := column > 0).any():
        ends = np.stack([radii[ray, column], radii[ray, column + 1]], axis=1)[seen]
        radius[seen], turns, error[seen] = _cycles(rays, ray[seen], ends, signs[ray, column][seen])
        area[seen] = np.abs(turns.area)
        means[seen] = rays.skeleton.means_over_turns(
            rays.game[ray[seen]], turns.logits, turns.time, turns.means
        )
    # A cycle whose turn failed gets an error that makes its game be sampled.
    return radius, area, np.nan_to_num(error, nan=1), means


def _drift_along(rays: Rays) -> tuple[Floats, Floats, Flags, Floats]:
    """Rising radii from 0, `_signs` for those, and the radius of each ray's first open turn.

    At the radius 0, the drift is that of the rest point itself.
    """
    radii, growth = _profile(rays)
    signs, closed = _signs(rays, radii, growth)
    first_open = np.where(rays.is_open(radii, growth), radii, np.inf).min(axis=1)
    behaviour = rays.skeleton.points.behaviour[rays.rows]
    at_centre = np.select([behaviour == SINK, behaviour == SOURCE], [-1, 1], signs[:, 0])
    radii = np.column_stack([np.zeros(len(radii)), radii])
    return radii, np.column_stack([at_centre, signs]), closed, first_open


def _entered_in(table: Attractors, game: Integers, means: Floats, states: Floats) -> Integers:
    """Write attracting cycles into the table. Returns their slots, or UNDECIDED if none is left."""
    slot = FIRST_CYCLE + ranks(game)
    fits = slot < FIRST_POINT
    table.means[game[fits], slot[fits]] = means[fits]
    table.state[game[fits], slot[fits]] = states[fits]
    return np.where(fits, slot, UNDECIDED)


def _rings(
    rays: Rays, at_centre: Floats, cycle_slot: Integers, reach: Floats, closed: Flags
) -> tuple[Integers, Flags]:
    """(ray, ring): the slot to which each ring's orbits drift, and whether that is outwards."""
    skeleton = rays.skeleton
    outwards = (at_centre[:, None] * (-1) ** np.arange(MOST_CYCLES + 1)) > 0
    within = np.column_stack([slots_of(skeleton)[rays.rows], cycle_slot[:, :-1]])
    slot = np.where(outwards, cycle_slot, within)
    reaches_a_loop = reach >= rays.radii[:, -1]
    reaches_a_loop &= skeleton.loop_attraction[rays.game] > -NEUTRAL_LOOP
    slot[(slot == ESCAPES) & reaches_a_loop[:, None]] = LOOP
    slot[closed] = CLOSED_ORBITS
    outwards[closed] = False
    return slot, outwards


def return_maps_of(skeleton: Skeleton, games: Flags, table: Attractors) -> ReturnMaps:
    """For each point of these games that a cycle could surround.

    A game with more than MARKS inner saddles gets no map. The means of the attracting cycles are
    written into the table.
    """
    points = skeleton.points
    simple = skeleton.count(points.inner & (points.behaviour == SADDLE)) <= MARKS
    rows = np.flatnonzero(skeleton.may_be_circled & (games & simple)[points.game])
    rays = Rays(skeleton, rows)

    # 1. Find the drift along each ray.
    radii, signs, closed, first_open = _drift_along(rays)

    # 2. Each change of the drift is a cycle. The map ends before one that there is no room for.
    changes = (signs[:, 1:] * signs[:, :-1] < 0) & ~closed[:, None]
    signs[:, 1:][np.cumsum(changes, axis=1) > MOST_CYCLES] = np.nan
    reach = np.where(np.isnan(signs), 0, radii).max(axis=1, initial=0)
    ray, column = np.nonzero(changes & ~np.isnan(signs[:, 1:]))
    cycle = ray, ranks(ray)
    radius = np.full((len(rows), MOST_CYCLES), np.inf)
    area, error = np.zeros((2, len(rows), MOST_CYCLES))
    found = _cycles_on(rays, radii, signs, first_open, ray, column)
    radius[cycle], area[cycle], error[cycle], means = found

    # 3. Each attracting cycle gets a slot of the table.
    states = skeleton.states_at_logits(logits_along(taken(rays.section, ray), radius[cycle]))
    states[column == 0] = np.nan  # Such a cycle is too small to be seen.
    attracts = signs[ray, column] > 0
    cycle_slot = np.full((len(rows), MOST_CYCLES + 1), ESCAPES)
    cycle_slot[taken(cycle, attracts)] = _entered_in(
        table, *taken((rays.game[ray], means, states), attracts)
    )

    # 4. The drift alternates from ring to ring.
    slot, outwards = _rings(rays, signs[:, 0], cycle_slot, reach, closed)
    section = rays.section._replace(high=reach)
    return ReturnMaps(rows, rays.game, section, radius, area, error, slot, outwards)


def is_whole(maps: ReturnMaps) -> Flags:
    """Whether a map reaches a heteroclinic cycle along the edges, give or take rounding."""
    return maps.section.high >= 0.999 * _FARTHEST_IN_A_LOOP
