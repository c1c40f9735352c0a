"""The branches of the saddles' stable and unstable manifolds, and where each one ends.

A saddle inside the square has four branches, and one on an edge has one that leaves the edge. A
branch starts a short way along its eigenvector. An unstable one is followed forwards in time until
it reaches a sink, and a stable one backwards until it reaches a source.

The stepper's own estimate of its error is no error bar, because a branch that passes close to
another saddle magnifies every error. So each branch is followed twice, in two fields that are
*rotated* a little to the left and to the right. Orbits of a rotated field can cross the true
orbits in one direction only. The rotation is far larger than the errors of the steps, so the two
runs enclose the true branch. If they end at one place then so does it, and their areas bound its
area, however sensitive the game is. Such families of fields are due to Duff (1953).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.density import Law
from jaxpgg._model.labels import SADDLE, SINK, SOURCE
from jaxpgg._numerics.logits import expit
from jaxpgg._numerics.rows import chosen, fellows, joined, library_of, looked_up, merged, put, taken
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.jobs import (
    REACHED,
    boxes_round,
    distance_along,
    jobs_at_pace,
    with_sections,
)
from jaxpgg._solvers.planar.orbit_steps import ON_SECTION, UNFINISHED, Job, Section
from jaxpgg._solvers.planar.orbits import Followed, follow
from jaxpgg._solvers.planar.perimeter import ALONG, FIXED_AT, FORWARDS
from jaxpgg._solvers.planar.points import ABSENT, BASE, RIM, Points
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.sliding import directions_on_switch
from jaxpgg._solvers.planar.stand_ins import bends_of

# The tolerances that are tried in turn. The first only tells where a branch ends, not its area.
ROUGH = 2e-4
FINE = 1e-7
FINEST = 1e-10
# Each with its share of the steps that are allowed.
LADDER = ((ROUGH, 0.5), (FINE, 1), (FINEST, 4))
# The angle of the rotation for each unit of tolerance, and how much longer a rough step may be.
_ROTATION = 15
_ROUGH_LONGEST = 2
# A branch is followed more finely if its area is less certain than this, or than its part of what
# all the branches of its game may have together.
_AREA_ERROR = 4e-7
_GAME_ERROR = 9.5e-7


class Branches(NamedTuple):
    """A row for each branch. `point` is its saddle, and `time` is 1 if it is unstable and else -1.

    From an inner saddle, `direction` is the eigenvector in logits. From one on an edge, it has the
    change of the logit along the edge for each unit of distance from the edge, and the sign of the
    way inwards. `room` is about how far the branch stays straight.

    A spare row has the `time` 0.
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


def _from_inside(points: Points, rows: Integers, real: Flags, games: int) -> Branches:
    """For each saddle: a stable branch, the unstable one on its left, and their opposites."""
    xp = library_of(rows)
    weight = (points.place * points.complement)[rows]
    matrix = points.jacobian[rows] * weight[:, None]
    matrix /= xp.abs(matrix).max(axis=(1, 2), keepdims=True, initial=0)
    (a, b), (c, d) = matrix.transpose(1, 2, 0)
    spread = xp.sqrt(xp.maximum((a - d) ** 2 / 4 + b * c, 0))
    directions = []
    for rate in ((a + d) / 2 - spread, (a + d) / 2 + spread):
        # Either row of the matrix gives the eigenvector. The longer result has more digits.
        one = xp.stack([b, rate - a], axis=1)
        other = xp.stack([rate - d, c], axis=1)
        direction = xp.where((xp.hypot(*one.T) > xp.hypot(*other.T))[:, None], one, other)
        directions.append(direction / xp.hypot(*direction.T)[:, None])
    stable, unstable = directions
    angle = stable[:, 1] * unstable[:, 0] - stable[:, 0] * unstable[:, 1]
    unstable = unstable * xp.sign(angle)[:, None]
    # A branch bends within the distance to the nearest other rest point, and sooner if the two
    # eigenvectors are nearly parallel.
    logits = points.logits
    others = fellows(points.game, games)[rows]
    apart = xp.abs(logits[others] - logits[rows, None]).max(axis=2)
    room = xp.where(others == rows[:, None], 1, apart).min(axis=1, initial=1)
    room *= xp.sqrt(xp.abs(angle))
    direction = xp.stack([stable, unstable, -stable, -unstable], axis=1).reshape(-1, 2)
    time = (real[:, None] * np.array([-1.0, 1, -1, 1])).ravel()
    each = xp.repeat(rows, 4)
    return Branches(each, points.game[each], time, direction, xp.repeat(room, 4))


def _is_along(points: Points) -> Flags:
    """(point, coordinate): whether it is the one that varies along the point's edge."""
    return looked_up(ALONG, points.edge)[:, None] == np.arange(2)


def _from_edges(points: Points, rows: Integers, real: Flags, n: int) -> Branches:
    """The branch that leaves each saddle on an edge. Payoffs vary over 1/n beside it."""
    xp = library_of(rows)
    saddles = taken(points, rows)
    along = _is_along(saddles)
    inwards = xp.where(along, 0, saddles.complement - saddles.place).sum(axis=1)
    rates = xp.diagonal(saddles.matrix, axis1=1, axis2=2)
    spread = xp.where(along, -rates, rates).sum(axis=1)
    pull = xp.where(along[:, 0], saddles.jacobian[:, 0, 1], saddles.jacobian[:, 1, 0])
    slope = inwards * pull / spread
    direction = xp.where(along, slope[:, None], inwards[:, None])
    room = xp.minimum(saddles.gap, 1 / (n + xp.abs(slope)))
    return Branches(rows, saddles.game, 1.0 * real * saddles.before, direction, room)


def saddles_of(skeleton: BareSkeleton) -> tuple[Flags, Flags]:
    """The saddles that have branches inside the square: the inner ones, and those on edges."""
    points = skeleton.points
    saddles = (points.behaviour == SADDLE) & ~points.corner & (points.type != ABSENT)
    return saddles & points.inner, saddles & points.outer


def _from_stand_ins(points: Points, games: Flags) -> Branches:
    """On the host: the orbit that enters at the rim, and both halves of one that touches a line.

    Beside a line, the `direction` across it has the size of the parabola's bend.
    """
    wanted = games[points.game] & (points.type == ABSENT)
    rims = np.flatnonzero(wanted & (points.edge == RIM))
    ones = np.ones(len(rims))
    found = [Branches(rims, points.game[rims], ones, np.zeros((len(rims), 2)), ones)]
    rows = np.flatnonzero(wanted & (points.behaviour == SADDLE))
    touches = taken(points, rows)
    rise, drift = bends_of(touches)
    inwards = (1 - 2 * FIXED_AT[touches.edge]) * rise / drift
    for time in (1.0, -1.0):
        direction = np.where(_is_along(touches), time * np.sign(drift)[:, None], inwards[:, None])
        room = np.minimum(touches.gap, np.abs(inwards) ** -0.5)
        found.append(Branches(rows, touches.game, np.full(len(rows), time), direction, room))
    return joined(found)


def _mended_on_switch(skeleton: Skeleton, inner: Branches, outer: Branches) -> list[Branches]:
    """The branches of a saddle on a switch are no eigenvectors. From an edge, one slides."""
    points = skeleton.points
    rows = points.on_switch[inner.point]
    saddles = taken(points, inner.point[rows][::4])
    if rows.any():
        below, above = skeleton.on_both_sides(saddles.game, saddles.place, saddles.complement)
        planes = skeleton.planes[saddles.game]
        directions = directions_on_switch(planes, below.rates, above.rates, saddles)
        inner.direction[rows] = directions.reshape(-1, 2)
    inner.room[rows] = points.gap[inner.point[rows]]
    rows = points.on_switch[outer.point]
    outer.direction[rows] = np.where(_is_along(points)[outer.point], 0, outer.direction)[rows]
    outer.room[rows] = points.gap[outer.point[rows]]
    return [inner, outer]


def along_eigenvectors(skeleton: BareSkeleton, games: Flags) -> list[Branches]:
    """The branches of these games' inner saddles, four to a saddle, and of those on edges."""
    points = skeleton.points
    room = skeleton.room
    inner, outer = (
        chosen(points.game, saddles & games[points.game], len(games), most)
        for saddles, most in zip(
            saddles_of(skeleton), (room.inner_saddles, room.edge_saddles), strict=True
        )
    )
    with np.errstate(invalid="ignore", divide="ignore"):  # on a switch, which the host mends
        return [
            _from_inside(points, *inner, len(games)),
            _from_edges(points, *outer, skeleton.group_size),
        ]


def starts_of(
    saddles: Points, logits: Floats, branches: Branches, offset: Floats | float, side: int
) -> Floats:
    """The logits at which the branches start, `offset` of their room away from their saddles.

    In a rotated field, a start is also shifted to that side by more than its own error. That error
    comes from the bend of the branch, and from the uncertainty of the saddle's place.
    """
    xp = library_of(logits)
    du, dv = branches.direction.T
    slow = saddles.type != SADDLE  # along a centre manifold, a start too near is lost in rounding
    length = xp.where(slow, xp.maximum(offset, 1e-4), offset) * branches.room
    weight = xp.where(saddles.uncertainty > 0, saddles.place * saddles.complement, 1)
    across = xp.where(saddles.inner[:, None], xp.abs(branches.direction[:, ::-1]), 1)
    shift = side * (
        3 * length**2 / branches.room + 0.01 * (across * saddles.uncertainty / weight).sum(axis=1)
    )
    shift *= ~saddles.on_switch
    ahead = logits + length[:, None] * branches.direction
    from_inside = ahead + shift[:, None] * xp.stack([-dv, du], axis=1)
    along_an_edge = ahead - (looked_up(FORWARDS, saddles.edge) * shift)[:, None]
    off_an_edge = branches.direction * xp.log(length / (1 - length))[:, None]
    if xp is np and (touches := saddles.outer & (saddles.type == ABSENT)).any():
        height = np.abs(branches.direction[touches]) * length[touches, None] ** 2 / 2
        off_an_edge[touches] = np.sign(branches.direction[touches]) * np.log(height)
    from_an_edge = xp.where(_is_along(saddles), along_an_edge, off_an_edge)
    return xp.where(saddles.outer[:, None], from_an_edge, from_inside)


def area_between(first: Floats, second: Floats) -> Floats:
    """The integral of (1 - z)² df along a straight line between two rows of logits."""
    a, b = expit(-first[:, 1]), expit(-second[:, 1])
    return (expit(second[:, 0]) - expit(first[:, 0])) * (a * a + a * b + b * b) / 3


def sliver(density: Law | None, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Green's integral along a short straight line, under any law of the starts, and its error."""
    if density is None:
        return area_between(first, second), library_of(first).zeros(len(first))
    (left, high), (right, low) = (
        (density.below(expit(u), expit(-u)), density.above(expit(v), expit(-v)))
        for u, v in (first.T, second.T)
    )
    return (right - left) * (high + low) / 2, np.abs((right - left) * (high - low)) / 2


def along_the_rim(density: Law | None, logits: Floats) -> tuple[Floats, Floats]:
    """Green's integral from where an orbit has left, clockwise to the rim's base, and its error."""
    is_beyond = np.abs(logits) == np.abs(logits).max(axis=1, keepdims=True)
    on_edge = np.where(is_beyond, np.copysign(np.inf, logits), logits)
    area, error = sliver(density, logits, on_edge)
    u, v = on_edge.T
    length = expit(u) if density is None else density.below(expit(u), expit(-u))
    # Above the base, the way back passes all of the edge z = 0.
    return area - np.where(expit(v) > BASE, 1, length), error


def is_unsettled(ends: BranchEnds, measured: Flags, allowed: Floats | float = _AREA_ERROR) -> Flags:
    """Whether a branch should be followed more finely."""
    is_whole = library_of(measured).isnan(ends.radius)
    return (ends.point < 0) | measured & is_whole & (ends.error > allowed)


class Tracer:
    """Sets up the branches of one skeleton, and tells which sink or source each has reached."""

    def __init__(self, skeleton: BareSkeleton, radius: Floats | None = None) -> None:
        xp = skeleton.library
        self.skeleton = skeleton
        self.logits = skeleton.points.logits
        (sinks, to_sink), (sources, to_source) = (
            boxes_round(skeleton, skeleton.points.behaviour == kind, radius)
            for kind in (SINK, SOURCE)
        )
        points = skeleton.points
        # A stand-in has no eigenvalues, but the field's slopes there are as good a guide.
        slopes = xp.abs(points.jacobian * (points.place * points.complement)[:, None]).max(
            axis=(1, 2)
        )
        rates = xp.abs(points.eigenvalues.real).max(axis=1)
        others = slopes + xp.abs(points.rates).sum(axis=1)
        self._pace = xp.where((points.type == ABSENT) | points.on_switch, others, rates) / 3
        self._boxes = xp.stack([sources, sinks])
        self._held = xp.stack([to_source, to_sink])

    def branches(self, games: Flags) -> Branches:
        """Of these games. Those of inner saddles come first, four to a saddle."""
        return joined(along_eigenvectors(self.skeleton, games))

    def jobs(
        self,
        branches: Branches,
        tolerance: Floats | float,
        side: int,
        max_steps: Floats | int,
        offset: float | None = None,
    ) -> Job:
        """`side` is 1 to rotate the field to the left, -1 to the right, or 0 for the true field."""
        xp = self.skeleton.library
        saddles, logits, pace = taken(
            (self.skeleton.points, self.logits, self._pace), branches.point
        )
        starts = starts_of(saddles, logits, branches, offset or xp.sqrt(tolerance), side)
        boxes = self._boxes[(branches.time > 0).astype(int), branches.game]
        jobs = jobs_at_pace(
            self.skeleton, branches.game, starts, branches.time, boxes, tolerance, max_steps, pace
        )
        return jobs._replace(
            remainder=taken(self.skeleton.params.get("remainder"), branches.game),
            rotation=side * _ROTATION * jobs.tolerance,
            longest=xp.where(jobs.tolerance == ROUGH, _ROUGH_LONGEST, jobs.longest),
        )

    def reached(self, branches: Branches, ending: Integers) -> Integers:
        """The rest point in whose box each branch ended, or -1."""
        return self._held[(branches.time > 0).astype(int), branches.game, ending]

    def _with_straight_ends(
        self, saddles: Integers, start: Floats, found: Followed, end: Integers
    ) -> tuple[Floats, Floats]:
        """Green's integral from each saddle to the rest point at its `end`, and an error.

        An orbit starts and stops a short way from those two points. The gaps are straight pieces.
        """
        density = self.skeleton.density
        first = sliver(density, self.logits[saddles], start)
        last = sliver(density, found.logits, self.logits[end])
        if not self.skeleton.system.keeps_faces:
            has_left = self.skeleton.points.edge[end] == RIM
            last = merged(has_left, along_the_rim(density, found.logits), last)
        return first[0] + found.area + last[0], first[1] + last[1]

    def enclosed(
        self,
        run: Callable[[Integers, Job], Followed],
        branches: Branches,
        tolerance: Floats | float,
        max_steps: Floats | int,
        rays: tuple[Section, Integers] | None = None,
    ) -> tuple[BranchEnds, Flags]:
        """`run` each branch in both rotated fields. Also says which ended in either run."""
        xp = self.skeleton.library
        both = joined([branches, branches])
        jobs = joined(self.jobs(branches, tolerance, side, max_steps) for side in (1, -1))
        if rays is not None:
            sections, centre = joined([rays, rays])
            jobs = with_sections(jobs, sections)
        found = run(both.game, jobs)
        end = self.reached(both, found.ending)
        radius = xp.full(len(end), np.nan)
        if rays is not None:
            landed = found.ending == ON_SECTION
            end = np.where(landed, centre, end)
            radius = np.where(landed, distance_along(sections, found.logits), np.nan)
        area, of_ends = self._with_straight_ends(both.point, jobs.start, found, end)
        end, other = end.reshape(2, -1)
        area, radius = (a.reshape(2, -1) for a in (area * both.time, radius))
        error = (
            xp.abs(area[0] - area[1]) / 2
            + 2 * tolerance
            + of_ends.reshape(2, -1).max(axis=0)
            + 8 * (REACHED * self.skeleton.points.gap[end]) ** 2
        )
        agreed = (end == other) & (xp.isnan(radius[0]) == xp.isnan(radius[1]))
        ended = (found.ending != UNFINISHED).reshape(2, -1)
        ends = BranchEnds(
            xp.where(agreed, end, -1),
            radius.mean(axis=0),
            area.mean(axis=0),
            xp.where(xp.isnan(radius[0]), error, np.inf),
        )
        return ends, ended.any(axis=0)


class HostTracer(Tracer):
    """It follows only the branches that are wanted, and knows switches, lines and rims too."""

    skeleton: Skeleton

    def __init__(self, skeleton: Skeleton, finest: bool = False) -> None:
        super().__init__(skeleton)
        # A step that lands on a switch errs by its whole tolerance.
        self._finest = finest or skeleton.system.switches

    def branches(self, games: Flags) -> Branches:
        skeleton = self.skeleton
        found = along_eigenvectors(skeleton, games)
        if skeleton.system.switches:
            found = _mended_on_switch(skeleton, *found)
        if skeleton.strips is not None or not skeleton.system.keeps_faces:
            found.append(_from_stand_ins(skeleton.points, games))
        return joined(found)

    def ends(
        self,
        branches: Branches,
        measured: Flags,
        max_steps: int,
        rays: tuple[Section, Integers] | None = None,
    ) -> BranchEnds:
        """Follow each branch as finely as it takes to know its end and, if `measured`, its area.

        A branch may end on its row of `rays`, which is a section and the rest point that it starts
        from. The ROUGH tolerance is tried only if there are none.
        """
        ends = no_ends(len(measured))
        worth_refining = np.ones(len(measured), bool)
        together = np.bincount(branches.game, measured)[branches.game]
        allowed = np.minimum(_AREA_ERROR, _GAME_ERROR / np.maximum(together, 1))
        first_rung = -1 if self._finest else int(rays is not None)
        for tolerance, growth in LADDER[first_rung:]:
            too_rough = measured & (tolerance == ROUGH)
            rows = np.flatnonzero(
                worth_refining & is_unsettled(ends, measured, allowed) & ~too_rough
            )
            if len(rows):
                found, worth_refining[rows] = self.enclosed(
                    partial(follow, self.skeleton),
                    taken(branches, rows),
                    tolerance,
                    int(growth * max_steps),
                    taken(rays, rows),
                )
                put(ends, rows[found.point >= 0], taken(found, found.point >= 0))
        return ends
