"""Mean payoffs of any number of strategies, from the payoff table.

The mean is a polynomial in the frequencies, with one monomial for each composition of co-players.
Its coefficients are the table's entries times their multinomial coefficients, and kernels take
them as data. `_numerics/forms.py` evaluates it.

In each composition, the payoff of the most numerous strategy is first taken from all of its
population. That changes no dynamics, and leaves nothing to cancel near a vertex or along a neutral
edge.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import MeanPayoffs, Means, Params
from jaxpgg._model.payoff_table import difference, reads_frequencies, sampled_tables
from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.switch import planes_of
from jaxpgg._model.traced_tables import LiveTable, live_table
from jaxpgg._numerics.forms import Forms


def _most_numerous(space: StateSpace, co_players: Integers) -> Integers:
    """(population, composition): a strategy of each."""
    return np.stack([rows.start + co_players[:, rows].argmax(axis=1) for rows in space.simplices])


def _for_each_strategy(space: StateSpace, rows: Array) -> Array:
    """From (population, ...). One population's row is left to broadcast."""
    if len(rows) == 1:
        return rows
    return jnp.stack(
        [row for row, size in zip(rows, space.sizes, strict=True) for _ in range(size)]
    )


def _relative(table: Floats, space: StateSpace, co_players: Integers) -> tuple[Floats, Floats]:
    """From (..., strategy, composition): the differences, and what was taken in each population."""
    common = table[..., _most_numerous(space, co_players), np.arange(len(co_players))]
    return difference(table, np.repeat(common, space.sizes, axis=-2)), common


@lru_cache(maxsize=32)
def _forms(space: StateSpace, n: int) -> Forms:
    return Forms(space.co_players(n))


@dataclass(frozen=True)
class SimplexTable(MeanPayoffs):
    """It takes one state, as (strategy,), or many, as (strategy, lane).

    params["table"] has a row of coefficients for each strategy, then one for the activity, and
    one for the common part of each population. A `live` rule has params["numbers"] and
    params["active"] in its place, and in params["largest"] the sizes that its coefficients reach in
    a sample of states. If it has a switch, that is params["plane"], and params["side"] may hold it
    to one side.
    """

    space: StateSpace
    n: int
    live: LiveTable | None = None
    has_ledger: ClassVar[bool] = False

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
            first_common = self.space.size + 1
            means = forms(params["table"][:first_common], x)
            common = forms(params["table"][first_common:], x)
            return Means(means[:-1], _for_each_strategy(self.space, common), means[-1])
        relative, common = self._live_coefficients(self.live, params, x)
        activity = forms(params["active"][None] * self.space.orderings(self.co_players), x)
        return Means(forms(relative, x), forms(common, x), activity[0])

    def sizes(self, params: Params, x: Array) -> Array:
        forms = self.forms
        if self.live is None:
            return forms(jnp.abs(params["table"][: self.space.size]), x)
        # A live rule may subtract numbers out of our sight, as large as its payoffs in any state.
        relative, common = self._live_coefficients(self.live, params, x)
        return forms(jnp.abs(relative) + jnp.abs(common), x) + forms(params["largest"], x)

    def ledger_rates(self, params: Params, x: Array) -> tuple[Array, ...]:
        """The rate of each account that it keeps. Only a table of `ledger.py` keeps any."""
        return ()

    def _live_coefficients(self, live: LiveTable, params: Params, x: Array) -> tuple[Array, Array]:
        """The relative and the common ones at these frequencies, as (row, composition, ...)."""
        table = live.at(params, x)
        shape = 1, -1, *[1] * (x.ndim - 1)
        commons = []
        for rows, most in zip(
            self.space.simplices, _most_numerous(self.space, self.co_players), strict=True
        ):
            common = table[rows.start]
            for strategy in range(rows.start + 1, rows.stop):
                common = jnp.where(most.reshape(shape[1:]) == strategy, table[strategy], common)
            commons.append(common)
        common = _for_each_strategy(self.space, jnp.stack(commons))
        orderings = self.space.orderings(self.co_players).reshape(shape)
        return difference(table, common) * orderings, common * orderings


def simplex_table_of(games: Games) -> tuple[SimplexTable, dict[str, Floats], Floats]:
    """For games of one n: their mean payoffs, the params, and each game's widest gap in payoffs."""
    co_players = games.co_players
    relative, common = _relative(sampled_tables(games, co_players), games.space, co_players)
    gaps = np.abs(relative).max(axis=(1, 2))
    widest = gaps.max(axis=1)
    # If all strategies always earn the same, there is no activity to divide by.
    active = ((gaps > 0) | (widest == 0)[:, None]).astype(float)
    if reads_frequencies(games):
        live = live_table(games)
        numbers = np.stack([games.numbers[name] for name in live.names], axis=1).astype(float)
        largest = games.space.orderings(co_players) * np.abs(relative).max(axis=1)
        params = {"numbers": numbers, "active": active, "largest": largest}
        params |= {"plane": planes_of(games)} if live.switches else {}
        return SimplexTable(games.space, games.n, live), params, widest
    rows = np.concatenate([relative[:, 0], active[:, None], common[:, 0]], axis=1)
    return (
        SimplexTable(games.space, games.n),
        {"table": games.space.orderings(co_players) * rows},
        widest,
    )
