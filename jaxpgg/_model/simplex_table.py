"""Mean payoffs of any number of strategies, from the payoff table.

The mean is a polynomial in the frequencies, with one monomial for each composition of co-players.
Its coefficients are the table's entries times their multinomial coefficients, and kernels take
them as data.

In each composition, the payoff of the most numerous strategy is first taken from all. That
changes no dynamics, and leaves nothing to cancel near a vertex or along a neutral edge.
"""

from dataclasses import dataclass
from functools import partial, reduce
from operator import mul

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import MeanPayoffs, Means, Params
from jaxpgg._model.payoff_table import (
    LiveTable,
    difference,
    live_table,
    reads_frequencies,
    sampled_tables,
)
from jaxpgg._model.state_space import StateSpace


def _relative(table: AnyArray, co_players: Integers) -> tuple[AnyArray, AnyArray]:
    """From (..., strategy, composition): the differences, and what was taken from all."""
    common = table[..., co_players.argmax(axis=1), np.arange(len(co_players))]
    return difference(table, common[..., None, :]), common


@dataclass(frozen=True)
class SimplexTable(MeanPayoffs):
    """It takes one state, as (strategy,), or many, as (strategy, lane).

    params["table"] has a row of coefficients for each strategy, then one for the common part, and
    one for the activity. A `live` rule has params["numbers"] and params["active"] in its place.
    """

    space: StateSpace
    n: int
    live: LiveTable | None = None

    @property
    def co_players(self) -> Integers:
        return self.space.co_players(self.n)

    def _monomials(self, x: Array) -> Array:
        counts = self.co_players
        if counts[0].sum() <= len(x):
            # In a small group, a monomial is the product of one frequency for each co-player.
            players = np.array([np.repeat(np.arange(len(x)), row) for row in counts])
            return reduce(mul, (x[column] for column in players.T))
        # In a large one, it is the product of one power for each strategy.
        powers = jnp.stack([jnp.ones_like(x), x])
        while len(powers) < self.n:
            powers = jnp.concatenate([powers, powers[: self.n - len(powers)] * (powers[-1] * x)])
        return reduce(mul, (powers[column, strategy] for strategy, column in enumerate(counts.T)))

    def means(self, params: Params, x: Array) -> Means:
        if self.live is None:
            means = params["table"] @ self._monomials(x)
            return Means(means[:-2], means[-2], means[-1])
        if x.ndim > 1:
            return jax.vmap(partial(self.means, params), -1, -1)(x)
        relative, common, chances = self._live_terms(self.live, params, x)
        return Means((relative * chances).sum(axis=1), common @ chances, params["active"] @ chances)

    def sizes(self, params: Params, x: Array) -> Array:
        if self.live is None:
            return jnp.abs(params["table"][:-2]) @ self._monomials(x)
        if x.ndim > 1:
            return jax.vmap(partial(self.sizes, params), -1, -1)(x)
        # A live rule may subtract numbers as large as its payoffs, out of our sight.
        relative, common, chances = self._live_terms(self.live, params, x)
        return (jnp.abs(relative) + jnp.abs(common)) @ chances

    def _live_terms(self, live: LiveTable, params: Params, x: Array) -> tuple[Array, Array, Array]:
        """At one state: the two parts of the table, and the chance of each composition."""
        relative, common = _relative(live.table(params["numbers"], x), self.co_players)
        return relative, common, self._monomials(x) * self.space.orderings(self.co_players)


def simplex_table_of(games: Games) -> tuple[SimplexTable, dict[str, Floats], Floats]:
    """For games of one n: their mean payoffs, the params, and each game's widest gap in payoffs."""
    n = int(games.numbers["n"][0])
    co_players = games.space.co_players(n)
    relative, common = _relative(sampled_tables(games, co_players), co_players)
    gaps = np.abs(relative).max(axis=(1, 2))
    widest = gaps.max(axis=1)
    # If all strategies always earn the same, there is no activity to divide by.
    active = ((gaps > 0) | (widest == 0)[:, None]).astype(float)
    if reads_frequencies(games):
        live = live_table(games, co_players)
        numbers = np.stack([games.numbers[name] for name in live.names], axis=1).astype(float)
        return SimplexTable(games.space, n, live), {"numbers": numbers, "active": active}, widest
    rows = np.concatenate([relative[:, 0], common, active[:, None]], axis=1)
    return SimplexTable(games.space, n), {"table": games.space.orderings(co_players) * rows}, widest
