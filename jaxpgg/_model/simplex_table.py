"""Mean payoffs of any number of strategies, from the payoff table.

The mean is a polynomial in the frequencies, with one monomial for each composition of co-players.
Its coefficients are the table's entries times their multinomial coefficients, and kernels take
them as data. `_numerics/forms.py` evaluates it.

In each composition, the payoff of the most numerous strategy is first taken from all. That
changes no dynamics, and leaves nothing to cancel near a vertex or along a neutral edge.
"""

from dataclasses import dataclass
from functools import lru_cache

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
from jaxpgg._model.switch import planes_of
from jaxpgg._numerics.forms import Forms


def _relative(table: AnyArray, co_players: Integers) -> tuple[AnyArray, AnyArray]:
    """From (..., strategy, composition): the differences, and what was taken from all."""
    common = table[..., co_players.argmax(axis=1), np.arange(len(co_players))]
    return difference(table, common[..., None, :]), common


@lru_cache(maxsize=32)
def _forms(space: StateSpace, n: int) -> Forms:
    return Forms(space.co_players(n))


@dataclass(frozen=True)
class SimplexTable(MeanPayoffs):
    """It takes one state, as (strategy,), or many, as (strategy, lane).

    params["table"] has a row of coefficients for each strategy, then one for the activity, and
    one for the common part. A `live` rule has params["numbers"] and params["active"] in its place,
    and in params["largest"] the sizes that its coefficients reach in a sample of states. If it
    has a switch, that is params["plane"], and params["side"] may hold it to one side.
    """

    space: StateSpace
    n: int
    live: LiveTable | None = None

    @property
    def switches(self) -> bool:  # type: ignore[override]
        return self.live is not None and self.live.switches

    @property
    def co_players(self) -> Integers:
        return self.space.co_players(self.n)

    @property
    def forms(self) -> Forms:
        return _forms(self.space, self.n)

    @property
    def is_short(self) -> bool:
        return self.forms.is_short

    def means(self, params: Params, x: Array) -> Means:
        # The common part is evaluated by itself, so that it costs nothing where it is not used.
        forms = self.forms
        if self.live is None:
            means, common = forms(params["table"][:-1], x), forms(params["table"][-1:], x)
            return Means(means[:-1], common[0], means[-1])
        relative, common = self._live_coefficients(self.live, params, x)
        activity = forms(params["active"][None] * self.space.orderings(self.co_players), x)
        return Means(forms(relative, x), forms(common, x)[0], activity[0])

    def sizes(self, params: Params, x: Array) -> Array:
        forms = self.forms
        if self.live is None:
            return forms(jnp.abs(params["table"][:-2]), x)
        # A live rule may subtract numbers out of our sight, as large as its payoffs in any state.
        relative, common = self._live_coefficients(self.live, params, x)
        return forms(jnp.abs(relative) + jnp.abs(common), x) + forms(params["largest"], x)

    def _live_coefficients(self, live: LiveTable, params: Params, x: Array) -> tuple[Array, Array]:
        """The relative and the common ones at these frequencies, as (row, composition, ...)."""
        table = live.at(params, x)
        shape = 1, -1, *[1] * (x.ndim - 1)
        most_numerous = self.co_players.argmax(axis=1).reshape(shape)
        common = table[:1]
        for strategy in range(1, len(table)):
            common = jnp.where(most_numerous == strategy, table[strategy], common)
        orderings = self.space.orderings(self.co_players).reshape(shape)
        return difference(table, common) * orderings, common * orderings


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
        largest = games.space.orderings(co_players) * np.abs(relative).max(axis=1)
        params = {"numbers": numbers, "active": active, "largest": largest}
        params |= {"plane": planes_of(games)} if live.switches else {}
        return SimplexTable(games.space, n, live), params, widest
    rows = np.concatenate([relative[:, 0], active[:, None], common], axis=1)
    return SimplexTable(games.space, n), {"table": games.space.orderings(co_players) * rows}, widest
