"""The inner branches of the saddles' stable and unstable manifolds, and where each one ends.

A branch is followed twice, in fields that veer a little to the left and to the right. The veer is
far larger than the steps' errors, so the two runs enclose the true branch. If they end at one
place then so does it, and their areas bound its area, however sensitive the game is.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import joined, put, taken
from jaxpgg._solvers.planar.density import Density
from jaxpgg._solvers.planar.following import ON_SECTION, UNFINISHED, Job, Section
from jaxpgg._solvers.planar.orbits import (
    REACHED,
    boxes_round,
    distance_along,
    follow,
    jobs_from,
    with_sections,
)
from jaxpgg._solvers.planar.perimeter import ALONG, FORWARDS
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.skeleton import Skeleton

# Tolerances, and the veer for each unit of tolerance.
ROUGH, FINE, FINEST = 2e-4, 1e-7, 1e-10
_VEER, _ROUGH_LONGEST = 15, 2
# A branch is followed more finely if its area is less certain than this.
_AREA_ERROR = 4e-7


class Branches(NamedTuple):
    """`time` is 1 along an unstable branch and -1 along a stable one.

    `way` leaves the saddle: in logits from inside, and else a logit along the edge for each unit of
    distance from it. `room` is how far that holds to first order.
    """

    point: Integers
    game: Integers
    time: Floats
    way: Floats
    room: Floats


class Ends(NamedTuple):
    """The rest point that a branch reaches, or whose nest it enters: -1 if unknown.

    In a nest it has a `radius`, which is otherwise NaN. `area` is taken with the flow.
    """

    point: Integers
    radius: Floats
    area: Floats
    error: Floats


def _from_inside(points: Points, rows: Integers) -> Branches:
    """For each saddle: a stable branch, the unstable one on its left, and their opposites."""
    weight = (points.place * points.rest)[rows]
    matrix = points.jacobian[rows] * weight[:, None]
    matrix /= np.abs(matrix).max(axis=(1, 2), keepdims=True, initial=0)
    (a, b), (c, d) = matrix.transpose(1, 2, 0)
    spread = np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
    ways = []
    for rate in ((a + d) / 2 - spread, (a + d) / 2 + spread):
        one, other = np.stack([b, rate - a], axis=1), np.stack([rate - d, c], axis=1)
        way = np.where((np.hypot(*one.T) > np.hypot(*other.T))[:, None], one, other)
        ways.append(way / np.hypot(*way.T)[:, None])
    stable, unstable = ways
    angle = stable[:, 1] * unstable[:, 0] - stable[:, 0] * unstable[:, 1]
    unstable = unstable * np.sign(angle)[:, None]
    room, logits = np.ones(len(rows)), points.logits
    for shift in range(1, np.bincount(points.game[points.inner]).max(initial=0)):
        for other in np.clip([rows - shift, rows + shift], 0, len(logits) - 1):
            apart = np.abs(logits[other] - logits[rows]).max(axis=1)
            room = np.where(
                (points.game[other] == points.game[rows]) & (other != rows),
                np.minimum(room, apart),
                room,
            )
    room *= np.sqrt(np.abs(angle))
    way, each = (
        np.stack([stable, unstable, -stable, -unstable], axis=1).reshape(-1, 2),
        np.repeat(rows, 4),
    )
    return Branches(
        each, points.game[each], np.tile([-1.0, 1], 2 * len(rows)), way, np.repeat(room, 4)
    )


def _from_edges(points: Points, rows: Integers, n: int) -> Branches:
    along, each = ALONG[points.edge[rows]], np.arange(len(rows))
    inwards, matrix = (points.rest - points.place)[rows, 1 - along], points.matrix[rows]
    spread = matrix[each, 1 - along, 1 - along] - matrix[each, along, along]
    way = np.empty((len(rows), 2))
    way[each, along], way[each, 1 - along] = (
        inwards * points.jacobian[rows, along, 1 - along] / spread,
        inwards,
    )
    room = np.minimum(points.gap[rows], 1 / (n + np.abs(way[each, along])))
    return Branches(rows, points.game[rows], points.before[rows].astype(float), way, room)


def branches_of(skeleton: Skeleton, games: Flags) -> Branches:
    """Those of inner saddles come first, four to a saddle."""
    points = skeleton.points
    saddles = (points.acts == SADDLE) & ~points.corner & games[points.game]
    inner, outer = (np.flatnonzero(saddles & kind) for kind in (points.inner, ~points.inner))
    return joined([_from_inside(points, inner), _from_edges(points, outer, skeleton.group_size)])


def starts_of(points: Points, branches: Branches, offset: float, veer: float = 0) -> Floats:
    """In logits, at this part of its room. With a veer, shifted beyond the errors of the start."""
    saddles, (du, dv) = taken(points, branches.point), branches.way.T
    slow = saddles.type != SADDLE  # along a centre manifold, a start too near is lost in rounding
    length = np.where(slow, max(offset, 1e-4), offset) * branches.room
    weight = np.where(saddles.blur > 0, saddles.place * saddles.rest, 1)
    across = np.where(saddles.inner[:, None], np.abs(branches.way[:, ::-1]), 1)
    shift = np.sign(veer) * (
        3 * length**2 / branches.room + 0.01 * (across * saddles.blur / weight).sum(axis=1)
    )
    logits = (
        saddles.logits
        + length[:, None] * branches.way
        + shift[:, None] * np.stack([-dv, du], axis=1)
    )
    rows = np.flatnonzero(~saddles.inner)
    edge, along = saddles.edge[rows], ALONG[saddles.edge[rows]]
    logits[rows, along] = (
        saddles.logits[rows, along] + length[rows] * branches.way[rows, along]
    ) - FORWARDS[edge] * shift[rows]
    logits[rows, 1 - along] = branches.way[rows, 1 - along] * logit(length[rows])
    return logits


def area_between(first: Floats, second: Floats) -> Floats:
    """The integral of (1 - z)² df along a straight line between two rows of logits."""
    a, b = expit(-first[:, 1]), expit(-second[:, 1])
    return (expit(second[:, 0]) - expit(first[:, 0])) * (a * a + a * b + b * b) / 3


def sliver(density: Density | None, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """As `area_between` for any starts, with a bound on what a spread that is not even adds."""
    if density is None:
        return area_between(first, second), np.zeros(len(first))
    (left, high), (right, low) = (
        (density.below(expit(u), expit(-u)), density.above(expit(v), expit(-v)))
        for u, v in (first.T, second.T)
    )
    return (right - left) * (high + low) / 2, np.abs((right - left) * (high - low)) / 2


class Tracer:
    """Follows branches of one skeleton to its sinks and its sources."""

    def __init__(self, skeleton: Skeleton, radius: Floats | None = None) -> None:
        self.skeleton, self.logits = skeleton, skeleton.points.logits
        (sinks, to_sink), (sources, to_source) = (
            boxes_round(skeleton, skeleton.points.acts == kind, radius) for kind in (SINK, SOURCE)
        )
        self._pace = np.abs(skeleton.points.eigenvalues.real).max(axis=1) / 3
        self._boxes, self._held = np.stack([sources, sinks]), np.stack([to_source, to_sink])

    def jobs(
        self,
        branches: Branches,
        tolerance: float,
        side: int,
        max_steps: int,
        offset: float | None = None,
    ) -> Job:
        """`side` is 1 to veer to the left, -1 to the right, or 0."""
        starts = starts_of(self.skeleton.points, branches, offset or np.sqrt(tolerance), side)
        boxes = self._boxes[(branches.time > 0).astype(int), branches.game]
        jobs = jobs_from(
            self.skeleton,
            branches.game,
            starts,
            branches.time,
            boxes,
            tolerance,
            max_steps,
            self._pace[branches.point],
        )
        longest = _ROUGH_LONGEST if tolerance == ROUGH else 1
        return jobs._replace(veer=side * _VEER * jobs.tolerance, longest=longest * jobs.longest)

    def reached(self, branches: Branches, ending: Integers) -> Integers:
        return self._held[(branches.time > 0).astype(int), branches.game, ending]

    def _enclosed(
        self,
        branches: Branches,
        tolerance: float,
        max_steps: int,
        sections: Section | None,
        nest: Integers,
    ) -> tuple[Ends, Flags]:
        """With the branches that a finer tolerance could help."""
        both = joined([branches, branches])
        jobs = joined(self.jobs(branches, tolerance, side, max_steps) for side in (1, -1))
        jobs = jobs if sections is None else with_sections(jobs, joined([sections, sections]))
        found = follow(self.skeleton, both.game, jobs)
        landed = found.ending == ON_SECTION
        end = np.where(landed, np.tile(nest, 2), self.reached(both, found.ending))
        first, last = (
            sliver(self.skeleton.density, *ends)
            for ends in ((self.logits[both.point], jobs.start), (found.logits, self.logits[end]))
        )
        area = first[0] + found.area + last[0]
        radius = np.where(
            landed, distance_along(jobs.section, found.logits) if jobs.section else 0, np.nan
        )
        (end, other), (area, radius) = (
            end.reshape(2, -1),
            (a.reshape(2, -1) for a in (area * both.time, radius)),
        )
        error = (
            np.abs(area[0] - area[1]) / 2
            + 2 * tolerance
            + (first[1] + last[1]).reshape(2, -1).max(axis=0)
            + 8 * (REACHED * self.skeleton.points.gap[end]) ** 2
        )
        agreed = (end == other) & (np.isnan(radius[0]) == np.isnan(radius[1]))
        ended = (found.ending != UNFINISHED).reshape(2, -1)
        ends = Ends(
            np.where(agreed, end, -1),
            radius.mean(axis=0),
            area.mean(axis=0),
            np.where(np.isnan(radius[0]), error, np.inf),
        )
        return ends, ended.any(axis=0)

    def ends(
        self,
        branches: Branches,
        measured: Flags,
        max_steps: int,
        sections: Section | None,
        nest: Integers,
        rough: bool,
    ) -> Ends:
        """Each as finely as it takes to know its end and, if `measured`, its area."""
        count = len(measured)
        ends = Ends(np.full(count, -1), *np.full((3, count), np.nan))
        hopeful = np.ones(count, bool)
        for tolerance, growth in ((ROUGH, 0.5), (FINE, 1), (FINEST, 4))[not rough :]:
            unsettled = (ends.point < 0) | (
                measured & (ends.error > _AREA_ERROR) & np.isnan(ends.radius)
            )
            rows = np.flatnonzero(hopeful & unsettled & ~(measured & (tolerance == ROUGH)))
            if len(rows):
                some = (
                    taken(branches, rows),
                    tolerance,
                    int(growth * max_steps),
                    taken(sections, rows),
                    nest[rows],
                )
                found, hopeful[rows] = self._enclosed(*some)
                put(ends, rows[found.point >= 0], taken(found, found.point >= 0))
        return ends
