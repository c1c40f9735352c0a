"""All that is known of some games before any orbit is followed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers, Tree
from jaxpgg._engine.devices import batch_growth, spread
from jaxpgg._lazy import lazy_property
from jaxpgg._model import labels
from jaxpgg._model.game import Games
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.rows import any_in, joined, ranks, taken
from jaxpgg._solvers.flow.kernels import ledger_at
from jaxpgg._solvers.outcomes import Regimes
from jaxpgg._solvers.planar.interior import Interior, interior_of
from jaxpgg._solvers.planar.leading_terms import decide_behaviour
from jaxpgg._solvers.planar.perimeter import perimeter_of
from jaxpgg._solvers.planar.points import Points, points_of, type_by_signs
from jaxpgg._solvers.planar.polynomials import Polynomials, polynomials_of
from jaxpgg._solvers.planar.sliding import type_switch_points

_MOST_GAMES, _NUMBERS_AT_ONCE = 4096, 2**21
# Rest points are found on the host, whose memory limits how many games go to a device together.
_MOST_GROWTH = 16
# A loop of edges whose gain is within this of 0 neither attracts nor repels.
NEUTRAL_GAIN = 1e-11
_ROOM = np.array(list(labels.PLACES.values()))


@dataclass(frozen=True)
class Skeleton:
    """Games of one n. `curves` are the inner lines of rest points, by game."""

    games: Games
    rule: Rule
    params: Params
    polynomials: Polynomials
    points: Points
    curves: dict[int, list[Floats]]
    isolated: Flags
    # Whether its attractors' means are of spending and revenue, in place of x and z.
    metered: bool = False

    def __len__(self) -> int:
        return len(self.games)

    def observed(self, game: Integers, place: Floats, rest: Floats) -> Floats:
        """(point, 2): what is averaged, at rows of (f, z)."""
        if not (self.metered and len(game)):
            return np.stack([place[:, 0] * rest[:, 1], place[:, 1]], axis=1)
        return ledger_at(self.rule, taken(self.params, game), place, rest)

    def has(self, flags: Flags) -> Flags:
        """For each game, whether one of its points is flagged."""
        return any_in(self.points.game, flags, len(self))

    def count(self, values: Flags | Floats | Integers) -> Floats:
        return np.bincount(self.points.game, values, len(self)).astype(float)

    @lazy_property
    def edges_at_rest(self) -> Flags:
        """(game, edge)."""
        points, found = self.points, np.zeros((len(self), 4), bool)
        found[points.game[points.corner], points.edge[points.corner]] = (
            points.after[points.corner] == 0
        )
        return found & (np.arange(4) < (1 if self.games.compulsory else 4))

    @lazy_property
    def has_curve(self) -> Flags:
        return np.isin(np.arange(len(self)), list(self.curves))

    @lazy_property
    def has_line(self) -> Flags:
        return self.edges_at_rest.any(axis=1) | self.has_curve

    @lazy_property
    def may_circle(self) -> Flags:
        """The points that a closed orbit could surround."""
        return self.points.inner & (self.points.acts != SADDLE)

    @lazy_property
    def is_decided(self) -> Flags:
        """The games whose rest points are all isolated, and behave in a known way."""
        return ~self.has_line & ~self.has(self.points.acts == NON_HYPERBOLIC)

    @lazy_property
    def proved(self) -> Flags:
        """Subdivision found them all. As checks, the indices sum to 0 on the square mirrored in
        its edges, and each corner's type agrees with the flow on its edges.
        """
        points = self.points
        copies = np.select([points.inner, points.corner], [4, 1], 2)
        total = self.count(copies * np.where(points.acts == SADDLE, -1, 1))
        by_edges = type_by_signs(-points.before.astype(float), points.after.astype(float))
        sound = (total == 0) & ~self.has(points.corner & (points.acts != by_edges))
        return self.isolated & (self.games.compulsory | ~self.is_decided | sound)

    @lazy_property
    def loop_gain(self) -> Floats:
        """Where the perimeter is one loop, the log of its pull: it attracts if this is positive."""
        points = self.points
        loops = ~self.has(~points.inner & (~points.corner | (points.before * points.after != 1)))
        real = np.where(
            (loops[points.game] & points.corner)[:, None],
            points.eigenvalues.real,
            [-1, 1][: points.eigenvalues.shape[1]],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = self.count(np.log(np.abs(real[:, 0])) - np.log(np.abs(real[:, -1])))
        return np.where(loops, np.nan_to_num(gain), np.nan)

    @lazy_property
    def order(self) -> Integers:
        """The points by game and place, and within a place by rising f or z."""
        points = self.points
        along = np.where(points.inner, np.arange(len(points.game)), points.place.sum(axis=1))
        return np.lexsort((along, points.name, points.game))

    @lazy_property
    def slots(self) -> Integers:
        """Each point's slot among SLOT_PLACES, or -1 if its place has no more."""
        name, slots = self.points.name[self.order], np.empty(len(self.order), int)
        rank = ranks(self.points.game[self.order] * len(_ROOM) + name)
        slots[self.order] = np.where(
            rank < _ROOM[name], (np.cumsum(_ROOM) - _ROOM)[name] + rank, -1
        )
        return slots

    @property
    def regimes(self) -> Regimes:
        points, number = self.points, np.full(len(self), labels.FIRST_SPELLED)
        digits = (points.type + 1) * labels.DIGIT_BASE ** np.maximum(self.slots, 0)
        np.add.at(number, points.game, digits * (self.slots >= 0))
        degenerate = self.has(np.isin(points.type, (NON_HYPERBOLIC, CENTRE))) | self.has_line
        return Regimes(number, degenerate, self.proved & ~self.has(self.slots < 0))


def skeleton_of(games: Games, edges_only: bool = False) -> Skeleton:
    """For games of one n."""
    rule, params, polynomials = polynomials_of(games)
    none = np.zeros(0, int)
    interior, curves, isolated = (
        (Interior(none, np.zeros((0, 2)), none > 0, none > 0), {}, np.ones(len(games), bool))
        if edges_only or games.compulsory
        else interior_of(polynomials, rule.switches)
    )
    perimeter = perimeter_of(polynomials, games.compulsory)
    points = points_of(polynomials, perimeter, interior, rule.switches, games.compulsory)
    if points.on_switch.any():
        type_switch_points(polynomials, points, games.compulsory)
    for game, lines in curves.items():
        rows = points.game == game
        apart = np.abs(points.place[rows, None] - np.concatenate(lines)).max(axis=2).min(axis=1)
        points.gap[rows] = np.minimum(points.gap[rows], apart / 2)
    if (points.type == NON_HYPERBOLIC).any():
        decide_behaviour(polynomials, points, games.compulsory)
    return Skeleton(games, rule, params, polynomials, points, curves, isolated)


def over_skeletons(
    games: Games, work: Callable[[Skeleton, Integers], Tree], edges_only: bool = False
) -> Tree:
    """work(skeleton, its rows among the games), joined into a table with a row for each game."""
    sizes, parts, growth = games.numbers["n"], [], min(batch_growth(), _MOST_GROWTH)
    for n in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == n)
        most = growth * np.clip(_NUMBERS_AT_ONCE // (4 * min(n, 256) ** 2), 1, _MOST_GAMES)
        parts += np.split(rows, range(most, len(rows), most))
    found = list(spread(lambda rows: work(skeleton_of(games.take(rows), edges_only), rows), parts))
    return found[0] if len(found) == 1 else taken(joined(found), np.argsort(np.concatenate(parts)))
