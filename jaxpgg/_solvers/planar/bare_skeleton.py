"""What the rest points of some games tell, on the host or in a kernel.

That is whether they are proved complete, where a cycle could hide, and the number of each regime.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._model import labels
from jaxpgg._model.density import Law
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SOURCE
from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.rows import any_in, fellows, first_of, library_of, looked_up, sums_by
from jaxpgg._solvers.outcomes import Regimes
from jaxpgg._solvers.planar.orbit_steps import BOXES
from jaxpgg._solvers.planar.points import ABSENT, Points

# The digits that a spelled regime has for each place, the first of them, and the worth of each.
_DIGITS = np.array(list(labels.PLACES.values()))
_FIRST_DIGIT = np.cumsum(_DIGITS) - _DIGITS
_WORTH = labels.DIGIT_BASE ** np.arange(_DIGITS.sum())
# The strategies of the square that are present at each place.
_SUPPORTS = np.array(list(labels.SUPPORT_AT.values()))


class Room(NamedTuple):
    """The most that one game may have: of rest points inside, of saddles, and of sinks or sources.

    In a kernel these fix the sizes of the tables.
    """

    inner_points: int
    inner_saddles: int
    edge_saddles: int
    boxes: int


def room_for(points: Points) -> Room:
    """On the host there is room for all of these points, and only the boxes are limited."""
    most = len(points.game)
    return Room(np.bincount(points.game[points.inner]).max(initial=0), most, most, BOXES)


@dataclass(frozen=True)
class BareSkeleton:
    """Of games that have one n and one layout on the square."""

    layout: Layout
    system: SquareSystem
    params: Params
    # That of the games as they lie on the square.
    group_size: AnyArray
    points: Points
    # For each game: whether it has an inner line of rest points, and whether subdivision has
    # isolated all its other rest points.
    has_curve: AnyArray
    isolated: Flags
    # The law of the starts on the square, or None if it is uniform.
    density: Law | None
    room: Room
    # (point, 4): the boxes of the points of `stand_ins.py`, and NaN for the others.
    strips: Floats | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.isolated)

    @property
    def library(self) -> Any:
        return library_of(self.points.place)

    @property
    def two_strategies(self) -> bool:
        """Whether the games have only the edge z = 0."""
        return len(self.layout.order) == 2

    def has(self, flags: Flags) -> Flags:
        """For each game, whether one of its points is flagged."""
        return any_in(self.points.game, flags, len(self))

    def count(self, values: Flags | Floats | Integers) -> Floats:
        """For each game, the sum of these values over its points."""
        return sums_by(self.points.game, values.astype(float), len(self))

    @property
    def supports(self) -> Integers:
        """Of each rest point, in the game's own strategies."""
        return looked_up(self.layout.own_support(_SUPPORTS), self.points.name)

    @property
    def at_apex(self) -> Flags:
        """The points on the edge z = 1, if all of that edge is one state."""
        return (self.points.complement[:, 1] == 0) & self.layout.has_apex

    @lazy_property
    def edges_at_rest(self) -> Flags:
        """(game, edge): whether the whole edge consists of rest points."""
        points = self.points
        at_rest = points.corner & (points.after == 0) & (points.edge < (4, 1)[self.two_strategies])
        return any_in(4 * points.game + points.edge % 4, at_rest, 4 * len(self)).reshape(-1, 4)

    @lazy_property
    def has_line(self) -> Flags:
        return self.edges_at_rest.any(axis=1) | self.has_curve

    @lazy_property
    def may_be_circled(self) -> Flags:
        """The points that a closed orbit could surround: inner ones that are no saddles."""
        return self.points.inner & (self.points.behaviour != SADDLE)

    @lazy_property
    def is_decided(self) -> Flags:
        """The games whose rest points are all isolated, and behave in a known way."""
        return ~self.has_line & ~self.has(self.points.behaviour == NON_HYPERBOLIC)

    @lazy_property
    def proved(self) -> Flags:
        """Whether each game's rest points are proved complete.

        Subdivision must have found them all, and two checks must hold. The square mirrored in its
        edges is a torus, on which the indices of the rest points sum to 0 by the Poincaré-Hopf
        theorem. And each corner's type must agree with the flow along its two edges.

        Where the flow enters through the edges, the indices must sum to 1.
        """
        points = self.points
        if not self.system.keeps_faces:
            is_negative = points.type == (SOURCE if self.two_strategies else SADDLE)
            indices = np.where(is_negative, -1, points.type != ABSENT)
            return self.isolated & (self.count(indices) == 1)
        copies = first_of([points.inner, points.corner, points.outer], [4, 1, 2], 0)
        total = self.count(copies * self.library.where(points.behaviour == SADDLE, -1, 1))
        sound = (total == 0) & ~self.has(points.corner & (points.behaviour != points.type_by_edges))
        return self.isolated & (self.two_strategies | ~self.is_decided | sound)

    @lazy_property
    def has_loop(self) -> Flags:
        """Whether the perimeter is a heteroclinic cycle."""
        points = self.points
        is_broken = points.outer & (~points.corner | (points.before * points.after != 1))
        return ~self.has(is_broken) & self.system.keeps_faces

    @property
    def box_sizes(self) -> Floats:
        """(point, coordinate): each gap on the square, even where it was measured in logits."""
        points = self.points
        stretch = 1 if self.system.keeps_faces else 4 * points.place * points.complement
        return points.gap[:, None] * stretch

    @lazy_property
    def position(self) -> Floats:
        """It orders the points of one place: by rising f or z."""
        points = self.points
        xp = self.library
        return xp.where(points.inner, xp.arange(len(points.game)), points.place.sum(axis=1))

    @lazy_property
    def digits_of(self) -> Integers:
        """Each point's digit in a spelled regime, or -1 if its place has no digit left."""
        xp = self.library
        name = self.points.name
        others = fellows(self.points.game, len(self))
        ahead = self.position[others] - self.position[:, None]
        earlier = (ahead < 0) | (ahead == 0) & (others < xp.arange(len(name))[:, None])
        rank = (earlier & (name[others] == name[:, None])).sum(axis=1)
        return xp.where(rank < looked_up(_DIGITS, name), looked_up(_FIRST_DIGIT, name) + rank, -1)

    @property
    def regimes(self) -> Regimes:
        """Their numbers spell the types of the rest points. Any degenerate game is flagged."""
        points = self.points
        digits = (points.type + 1) * looked_up(_WORTH, self.digits_of) * (self.digits_of >= 0)
        number = labels.FIRST_SPELLED + sums_by(points.game, digits, len(self))
        degenerate = self.has((points.type == NON_HYPERBOLIC) | (points.type == CENTRE))
        unspelled = self.has((self.digits_of < 0) & (points.type != ABSENT))
        return Regimes(number, degenerate | self.has_line, self.proved & ~unspelled)
