"""The branches of the saddles' stable and unstable manifolds, and where each one ends.

A saddle inside the square has four branches, and one on an edge has one that leaves the edge. A
branch starts a short way along its eigenvector. An unstable one is followed forwards in time until
it reaches a sink, and a stable one backwards until it reaches a source.

The stepper's own estimate of its error is no error bar, because a branch that passes close to
another saddle magnifies every error. So each branch is followed twice, in two fields that are
*rotated* a little to the left and to the right. Orbits of a rotated field can cross the true
orbits in one direction only. The rotation is far larger than the errors of the steps, so the two
runs enclose the true branch. If they end at one place then so does it, and their areas bound its
area, however sensitive the game is.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import joined, put, taken
from jaxpgg._solvers.planar.density import Density
from jaxpgg._solvers.planar.orbit_steps import ON_SECTION, UNFINISHED, Job, Section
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

# The tolerances that are tried in turn. The first only tells where a branch ends, not its area.
ROUGH = 2e-4
FINE = 1e-7
FINEST = 1e-10
# The angle of the rotation for each unit of tolerance, and how much longer a rough step may be.
_ROTATION = 15
_ROUGH_LONGEST = 2
# A branch is followed more finely if its area is less certain than this.
_AREA_ERROR = 4e-7


class Branches(NamedTuple):
    """A row for each branch. `point` is its saddle, and `time` is 1 if it is unstable and else -1.

    From an inner saddle, `direction` is the eigenvector in logits. From one on an edge, it has the
    change of the logit along the edge for each unit of distance from the edge, and the sign of the
    way inwards. `room` is about how far the branch stays straight.
    """

    point: Integers
    game: Integers
    time: Floats
    direction: Floats
    room: Floats


class BranchEnds(NamedTuple):
    """The rest point that each branch reaches, or whose ray it crosses, or -1 if that is unknown.

    `radius` is where on the ray it crossed, and otherwise NaN. `area` is Green's integral along the
    branch, in the direction of the flow.
    """

    point: Integers
    radius: Floats
    area: Floats
    error: Floats


def no_ends(count: int) -> BranchEnds:
    return BranchEnds(np.full(count, -1), *np.full((3, count), np.nan))


def _from_inside(points: Points, rows: Integers) -> Branches:
    """For each saddle: a stable branch, the unstable one on its left, and their opposites."""
    weight = (points.place * points.complement)[rows]
    matrix = points.jacobian[rows] * weight[:, None]
    matrix /= np.abs(matrix).max(axis=(1, 2), keepdims=True, initial=0)
    (a, b), (c, d) = matrix.transpose(1, 2, 0)
    spread = np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
    directions = []
    for rate in ((a + d) / 2 - spread, (a + d) / 2 + spread):
        # Either row of the matrix gives the eigenvector. The longer result has more digits.
        one = np.stack([b, rate - a], axis=1)
        other = np.stack([rate - d, c], axis=1)
        direction = np.where((np.hypot(*one.T) > np.hypot(*other.T))[:, None], one, other)
        directions.append(direction / np.hypot(*direction.T)[:, None])
    stable, unstable = directions
    angle = stable[:, 1] * unstable[:, 0] - stable[:, 0] * unstable[:, 1]
    unstable = unstable * np.sign(angle)[:, None]
    # A branch bends within the distance to the nearest other rest point, and sooner if the two
    # eigenvectors are nearly parallel.
    room = np.ones(len(rows))
    logits = points.logits
    for shift in range(1, np.bincount(points.game[points.inner]).max(initial=0)):
        for other in np.clip([rows - shift, rows + shift], 0, len(logits) - 1):
            apart = np.abs(logits[other] - logits[rows]).max(axis=1)
            room = np.where(
                (points.game[other] == points.game[rows]) & (other != rows),
                np.minimum(room, apart),
                room,
            )
    room *= np.sqrt(np.abs(angle))
    direction = np.stack([stable, unstable, -stable, -unstable], axis=1).reshape(-1, 2)
    each = np.repeat(rows, 4)
    return Branches(
        each, points.game[each], np.tile([-1.0, 1], 2 * len(rows)), direction, np.repeat(room, 4)
    )


def _from_edges(points: Points, rows: Integers, n: int) -> Branches:
    """The branch that leaves each saddle on an edge. Payoffs vary over 1/n beside it."""
    along = ALONG[points.edge[rows]]
    each = np.arange(len(rows))
    inwards = (points.complement - points.place)[rows, 1 - along]
    matrix = points.matrix[rows]
    spread = matrix[each, 1 - along, 1 - along] - matrix[each, along, along]
    direction = np.empty((len(rows), 2))
    direction[each, along] = inwards * points.jacobian[rows, along, 1 - along] / spread
    direction[each, 1 - along] = inwards
    room = np.minimum(points.gap[rows], 1 / (n + np.abs(direction[each, along])))
    return Branches(rows, points.game[rows], points.before[rows].astype(float), direction, room)


def branches_of(skeleton: Skeleton, games: Flags) -> Branches:
    """Those of inner saddles come first, four to a saddle."""
    points = skeleton.points
    saddles = (points.behaviour == SADDLE) & ~points.corner & games[points.game]
    inner, outer = (np.flatnonzero(saddles & kind) for kind in (points.inner, ~points.inner))
    return joined([_from_inside(points, inner), _from_edges(points, outer, skeleton.group_size)])


def starts_of(points: Points, branches: Branches, offset: float, rotation: float = 0) -> Floats:
    """The logits at which the branches start, `offset` of their room away from their saddles.

    With a rotation, a start is also shifted to that side by more than its own error. That error
    comes from the bend of the branch, and from the uncertainty of the saddle's place.
    """
    saddles = taken(points, branches.point)
    du, dv = branches.direction.T
    slow = saddles.type != SADDLE  # along a centre manifold, a start too near is lost in rounding
    length = np.where(slow, max(offset, 1e-4), offset) * branches.room
    weight = np.where(saddles.uncertainty > 0, saddles.place * saddles.complement, 1)
    across = np.where(saddles.inner[:, None], np.abs(branches.direction[:, ::-1]), 1)
    shift = np.sign(rotation) * (
        3 * length**2 / branches.room + 0.01 * (across * saddles.uncertainty / weight).sum(axis=1)
    )
    logits = (
        saddles.logits
        + length[:, None] * branches.direction
        + shift[:, None] * np.stack([-dv, du], axis=1)
    )
    rows = np.flatnonzero(~saddles.inner)
    edge = saddles.edge[rows]
    along = ALONG[saddles.edge[rows]]
    logits[rows, along] = (
        saddles.logits[rows, along] + length[rows] * branches.direction[rows, along]
    ) - FORWARDS[edge] * shift[rows]
    logits[rows, 1 - along] = branches.direction[rows, 1 - along] * logit(length[rows])
    return logits


def area_between(first: Floats, second: Floats) -> Floats:
    """The integral of (1 - z)² df along a straight line between two rows of logits."""
    a, b = expit(-first[:, 1]), expit(-second[:, 1])
    return (expit(second[:, 0]) - expit(first[:, 0])) * (a * a + a * b + b * b) / 3


def sliver(density: Density | None, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Green's integral along a short straight line, under any law of the starts, and its error."""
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
            boxes_round(skeleton, skeleton.points.behaviour == kind, radius)
            for kind in (SINK, SOURCE)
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
        """`side` is 1 to rotate the field to the left, -1 to the right, or 0 for the true field."""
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
        return jobs._replace(
            rotation=side * _ROTATION * jobs.tolerance, longest=longest * jobs.longest
        )

    def reached(self, branches: Branches, ending: Integers) -> Integers:
        """The rest point in whose box each branch ended, or -1."""
        return self._held[(branches.time > 0).astype(int), branches.game, ending]

    def _enclosed(
        self,
        branches: Branches,
        tolerance: float,
        max_steps: int,
        sections: Section | None,
        centre: Integers,
    ) -> tuple[BranchEnds, Flags]:
        """Follow each branch in both rotated fields. Also says which ended in either run."""
        both = joined([branches, branches])
        jobs = joined(self.jobs(branches, tolerance, side, max_steps) for side in (1, -1))
        jobs = jobs if sections is None else with_sections(jobs, joined([sections, sections]))
        found = follow(self.skeleton, both.game, jobs)
        landed = found.ending == ON_SECTION
        end = np.where(landed, np.tile(centre, 2), self.reached(both, found.ending))
        # The straight pieces from the saddle to the start, and from the end to its rest point.
        first, last = (
            sliver(self.skeleton.density, *ends)
            for ends in ((self.logits[both.point], jobs.start), (found.logits, self.logits[end]))
        )
        area = first[0] + found.area + last[0]
        radius = np.where(
            landed, distance_along(jobs.section, found.logits) if jobs.section else 0, np.nan
        )
        end, other = end.reshape(2, -1)
        area, radius = (a.reshape(2, -1) for a in (area * both.time, radius))
        error = (
            np.abs(area[0] - area[1]) / 2
            + 2 * tolerance
            + (first[1] + last[1]).reshape(2, -1).max(axis=0)
            + 8 * (REACHED * self.skeleton.points.gap[end]) ** 2
        )
        agreed = (end == other) & (np.isnan(radius[0]) == np.isnan(radius[1]))
        ended = (found.ending != UNFINISHED).reshape(2, -1)
        ends = BranchEnds(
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
        centre: Integers,
        rough: bool = False,
    ) -> BranchEnds:
        """Follow each branch as finely as it takes to know its end and, if `measured`, its area.

        A branch may end on its row of `sections`, which is the ray from the rest point `centre`.
        The ROUGH tolerance is tried only if that is asked for.
        """
        count = len(measured)
        ends = no_ends(count)
        worth_refining = np.ones(count, bool)
        for tolerance, growth in ((ROUGH, 0.5), (FINE, 1), (FINEST, 4))[not rough :]:
            unsettled = (ends.point < 0) | (
                measured & (ends.error > _AREA_ERROR) & np.isnan(ends.radius)
            )
            rows = np.flatnonzero(worth_refining & unsettled & ~(measured & (tolerance == ROUGH)))
            if len(rows):
                some = (
                    taken(branches, rows),
                    tolerance,
                    int(growth * max_steps),
                    taken(sections, rows),
                    centre[rows],
                )
                found, worth_refining[rows] = self._enclosed(*some)
                put(ends, rows[found.point >= 0], taken(found, found.point >= 0))
        return ends
