"""The states of several populations, or of one with an environment, and who meets whom there.

Each population has some seats in a group. A player's co-players are drawn independently: for the
other seats of its own population, and for all the seats of each other one.

The players of different populations would thus need different lists of co-players. To have one
list, all the seats are filled, and the player then takes the place of one of its own population,
chosen at random. That changes no mean. The payoff table holds the average over that choice.

The level e of an environment is kept like a last population with the two frequencies e and 1 - e.
It has no seats.
"""

import math
from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._model.state_space import StateSpace, counts_in


@dataclass(frozen=True)
class ProductSpace(StateSpace):
    """`seats` has a number for each population, or "n"."""

    seats: tuple[int | str, ...]

    @property
    def players(self) -> int:
        return sum(self.sizes[: len(self.seats)])

    def seats_for(self, n: int) -> list[int]:
        return [n if seats == "n" else int(seats) for seats in self.seats]

    @property
    def depends_on_n(self) -> bool:
        return "n" in self.seats

    def count_of_groups(self, n: int) -> int:
        pairs = zip(self.seats_for(n), self.sizes, strict=False)
        return math.prod(math.comb(seats + size - 1, seats) for seats, size in pairs)

    def co_players(self, n: int) -> Integers:
        # A lone population needs no common list.
        seats = self.seats_for(n) if len(self.seats) > 1 else [n - 1]
        counts = counts_in(seats, self.sizes)
        return np.pad(counts, [(0, 0), (0, self.size - self.players)])

    def _replaced(self, co_players: Integers) -> tuple[Integers, Floats]:
        """(strategy, composition, way): whose place a player takes, and the chance of that."""
        ways = max(np.count_nonzero(co_players[:, rows], axis=1).max() for rows in self.simplices)
        replaced = np.zeros((self.size, len(co_players), ways), int)
        chances = np.zeros(replaced.shape)
        for rows in self.simplices:
            counts = co_players[:, rows]
            order = np.argsort(-counts, axis=1, kind="stable")[:, :ways]
            present = np.take_along_axis(counts, order, axis=1)
            # A way that has no chance repeats the first, so that its group is a real one.
            replaced[rows] = rows.start + order[:, :1]
            replaced[rows, :, : order.shape[1]] = rows.start + np.where(
                present, order, order[:, :1]
            )
            seats = counts[0].sum()
            chances[rows, :, : order.shape[1]] = present / seats if seats else 1 / order.shape[1]
        return replaced, chances

    def groups(self, co_players: Integers) -> Integers:
        """Here each composition has several groups in a row, one for each way to join it."""
        if len(self.seats) == 1:
            return super().groups(co_players)
        unit = np.eye(self.size, dtype=int)
        joined = super().groups(co_players)[:, :, None] - unit[self._replaced(co_players)[0]]
        return (joined * (np.arange(self.size) < self.players)).reshape(self.size, -1, self.size)

    def averaged(self, payoffs: AnyArray, co_players: Integers) -> AnyArray:
        if len(self.seats) == 1:
            return payoffs
        chances = self._replaced(co_players)[1]
        ways = payoffs.reshape(*chances.shape, *payoffs.shape[2:])
        chances = chances.reshape(*chances.shape, *[1] * (payoffs.ndim - 2))
        return sum(ways[:, :, way] * chances[:, :, way] for way in range(chances.shape[2]))
