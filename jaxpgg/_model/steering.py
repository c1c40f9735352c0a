"""A game whose delta, and perhaps its reward weight, follow the clock."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.payoff_table import LiveTable, live_table
from jaxpgg._model.square import Point
from jaxpgg._model.square_table import SquareTable, coefficients, size_for
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import square_system_of
from jaxpgg._model.user_rule import definition_of
from jaxpgg._numerics.forward import differentiated_forwards
from jaxpgg._numerics.rows import taken


class Schedule(NamedTuple):
    """Values at rising times. They are linear in between, and stay as they are after the last."""

    t: AnyArray
    values: dict[str, AnyArray]


def at_time(params: Params, time: Array) -> Params:
    """Params with a "schedule" follow it."""
    if "schedule" not in params:
        return params
    times, values = params["schedule"]
    return {**params, **{name: jnp.interp(time, times, column) for name, column in values.items()}}


@dataclass(frozen=True)
class LiveSquareTable(SquarePayoffs):
    """A user's rule that is called inside the kernel, since its table changes with delta."""

    live: LiveTable
    layout: Layout
    n: int

    def _table(self, params: Params) -> Array:
        # In reverse mode, an infinite payoff of a kind that is absent would give a NaN gradient.
        @differentiated_forwards
        def table(numbers: Array) -> Array:
            return self.live.table(numbers, jnp.ones(len(self.layout.order)))

        numbers = jnp.stack([jnp.asarray(params[name], float) for name in self.live.names])
        return self.layout.on_square(table(numbers), self.n)

    def _means(self, table: Array, at: Point) -> tuple[Array, Array]:
        size = size_for(self.n)
        return SquareTable(size, as_arrays=True).if_played(coefficients(table, self.n, size), at)

    def chance_to_play(self, params: Params, at: Point) -> Array:
        return at.not_z * jnp.polyval(jnp.ones(self.n - 1), at.z)

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(self._table(params), at)

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        without = self._table({**params, "delta": 0.0})
        return self._means(jnp.abs(self._table(params) - without), at)


def steerable(game: Games) -> tuple[SquareSystem, dict[str, AnyArray]]:
    """The system and the params of one game of the paper's form. "delta" may be replaced."""
    if isinstance(definition_of(game.scheme), Budget):
        system, params = square_system_of(game)
        return system, taken(params, 0)
    n = int(game.numbers["n"][0])
    live = live_table(game, game.space.co_players(n))
    return SquareSystem(LiveSquareTable(live, layout_of(game), n)), taken(dict(game.numbers), 0)
