"""Putting any game of two or three strategies on the paper's square.

The square needs a strategy at its apex that behaves like N: it earns 0, and so does a lone player
among its kind. Under the replicator equation, every game can be brought into that form.

1. Taking the apex's payoff from all three strategies changes no orbit. So the apex earns 0.
2. If a lone player among the apex's kind then earns 0 too, that is all.
3. Otherwise both other payoffs are multiplied by 1 - z. That changes the speed of orbits, but not
   their paths. The products are the mean payoffs of a group of n + 1, in which the lone player
   earns 0. Such a game is called *raised*, since the degree of its polynomials went up by one.

Two strategies take the edge z = 0, on which no apex is ever met.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._model.density import Density, Law
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import difference, payoff_tables, tables_and_slopes
from jaxpgg._model.square import logits_of, on_simplex, places_of
from jaxpgg._model.square_table import played_compositions
from jaxpgg._model.state_space import compositions_of, present_in, support_of
from jaxpgg._model.strategies import N, Q, R, U, V

# Where two strategies invade the apex at one rate, every direction there is an eigenvector, and
# the edge z = 1 would be at rest. The rates are parted by this much, which moves shares as little.
# It would also break up a line of rest points, so another apex is taken if there is one.
_PARTING = 1e-10
# The strategies that are tried at the apex, in turn.
APEXES = (2, 0, 1)


def _are_tied(first: Floats, second: Floats) -> Flags:
    """Whether two rates of invasion need parting."""
    return abs(first - second) < _PARTING * abs(first) / 2


@dataclass(frozen=True)
class Layout:
    """`order` has the strategies that take the parts of C, D and N, in the paper's words.

    It is `relative` if the apex's payoff had to be taken from the others, as in step 1.
    """

    order: tuple[int, ...]
    relative: bool = False
    raised: bool = False

    @property
    def error(self) -> float:
        """What parting two equal rates at the apex may add to the error of a share."""
        return 10 * _PARTING if self.raised else 0

    @property
    def has_apex(self) -> bool:
        """Whether the whole edge z = 1 is one state."""
        return True

    @property
    def has_margins(self) -> bool:
        """Whether the square reaches beyond the game's states, as in `product_square.py`."""
        return False

    def contains(self, place: Floats) -> Flags:
        """Whether each (f, z) is a state of the game."""
        return np.ones(place.shape[:-1], bool)

    def states_at(self, place: Floats, complement: Floats | None = None) -> Floats:
        """From (f, z), and perhaps their complements, to states of the game's own space."""
        return self.from_square(on_simplex(place, complement))

    def logits_of(self, states: Floats) -> Floats:
        return logits_of(self.to_square(states))

    def law_of_starts(self, weights: Sequence[float] | None) -> Law | None:
        """From any weights of a Dirichlet law. None stands for uniform starts on the triangle."""
        if weights is None:
            return None
        # With two strategies no start has a z, and any third weight will do.
        x, y, z = [*(weights[strategy] for strategy in self.order), 1.0][:3]
        return Density(x, y, z, x + y)

    def mean_states(self, averages: Floats) -> Floats:
        """From the two time averages that orbits on the square carry, which are of x and z."""
        x, z = averages.T
        return self.from_square(np.column_stack([x, np.maximum(1 - x - z, 0), z]))

    def own_places(self, places: Floats) -> Floats:
        """The (f, z) that the same states have with the strategies in their own order."""
        return places if self.order in ((0, 1), (0, 1, 2)) else places_of(self.states_at(places))

    @property
    def supports(self) -> Integers:
        """Of the inside of the square, and then of each edge, anticlockwise from z = 0."""
        return self.own_support(np.array([Q, R, V, N, U]))

    def from_square(self, states: AnyArray) -> AnyArray:
        """From (..., (x, y, z)) to states of the game's own space."""
        return states[..., np.argsort(self.order)]

    def to_square(self, states: AnyArray) -> AnyArray:
        padding = [(0, 0)] * (states.ndim - 1) + [(0, 3 - len(self.order))]
        return np.pad(states[..., self.order], padding)

    def own_support(self, supports: Integers | int) -> Integers:
        """From supports in (x, y, z) to those in the game's own strategies."""
        return support_of(self.from_square(present_in(supports, 3)))

    def on_square(self, tables: AnyArray, n: int, tangents: bool = False) -> AnyArray:
        """From payoff tables (..., strategy, composition) to those of the square's two players.

        They are in the order of `played_compositions`, for a group of n or, if raised, of n + 1.
        The map is linear but for rounding, so it also serves for the tables' `tangents`.
        """
        co_players = compositions_of(n - 1, len(self.order))
        place = np.zeros((n + 2, n + 2), int)
        place[*co_players[:, self.order[:2]].T] = np.arange(len(co_players))
        c, d = played_compositions(n + self.raised)
        gains = tables[..., np.array(self.order[:2]), :]
        if len(self.order) == 2:
            return gains[..., place[c, d]] * (c + d == n - 1)
        if self.relative:
            apex = tables[..., self.order[2], None, :]
            gains = gains - apex if tangents else difference(gains, apex)
        if not self.raised:
            return gains[..., place[c, d]]
        if not tangents:
            first, second = gains[..., 0, place[0, 0]], gains[..., 1, place[0, 0]]
            parting = _PARTING * first * _are_tied(first, second)
            is_first = (np.arange(2)[:, None] == 0) & (np.arange(len(co_players)) == place[0, 0])
            gains = gains + parting[..., None, None] * is_first
        # The extra co-player is any one of those who play.
        return (c * gains[..., place[c - 1, d]] + d * gains[..., place[c, d - 1]]) / n


def _among_pure_groups(games: Games) -> Integers:
    return (games.n - 1) * np.eye(3, dtype=int)


def _lone_gains(tables: Floats) -> Floats:
    """(game, resident, strategy): a lone player's gain, from the payoffs beside pure groups."""
    residents = np.diagonal(tables, axis1=1, axis2=2)
    return difference(tables.swapaxes(1, 2), residents[..., None])


def layouts_of(
    games: Games, together: bool = False, apexes: Sequence[int] = APEXES
) -> Iterator[tuple[Integers, Layout]]:
    """For games of one n: each layout with its rows or, `together`, one layout that suits all."""
    if games.strategies.optional or games.space.size == 2:
        yield np.arange(len(games)), Layout(tuple(range(games.space.size)))
        return
    gains = _lone_gains(payoff_tables(games, _among_pure_groups(games), checked=False))
    suits = np.count_nonzero(gains, axis=2) == 0
    first, second = gains[:, ~np.eye(3, dtype=bool)].reshape(-1, 3, 2).transpose(2, 0, 1)
    # Best is an apex that suits as it is, and next best a raised one whose rates need no parting.
    serves = np.hstack([suits[:, apexes], ~_are_tied(first, second)[:, apexes]])
    if together:
        serves[:] = serves.all(axis=0)
    choices = np.where(serves.any(axis=1), serves.argmax(axis=1), len(apexes))
    for choice in np.unique(choices).tolist():
        raised, place = divmod(choice, len(apexes))
        apex = apexes[place]
        order = (*(strategy for strategy in range(3) if strategy != apex), apex)
        yield np.flatnonzero(choices == choice), Layout(order, True, bool(raised))


def layout_of(games: Games) -> Layout:
    """One layout that suits all these games, which have one n."""
    return next(layouts_of(games, together=True))[1]


def unsettles_apex(games: Games, layout: Layout, tangent: Params) -> Flags:
    """Whether numbers that move along this tangent end a lone player's tie with the apex.

    The layout does not suit the games beside these, and their shares have no derivative.
    """
    if layout.raised or not layout.relative:
        return np.zeros(len(games), bool)
    slopes = tables_and_slopes(games, _among_pure_groups(games), tangent)[1]
    return np.count_nonzero(_lone_gains(slopes)[:, layout.order[2]], axis=1) > 0
